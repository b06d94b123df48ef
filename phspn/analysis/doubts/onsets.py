"""The start of a delay, which an approximation sees only as one cell or step."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from phspn.analysis.doubts.doubt import Doubt, counting
from phspn.analysis.problem import Problem
from phspn.analysis.timing import Timing
from phspn.solvers.arrays import Floats
from phspn.statespace.earnings import earnings

_BESIDE = 1e-9
_LEAST_CELLS = 4


def onset_doubts(part: Problem, timing: Timing) -> Iterator[Doubt]:
    """A grid's first cell also takes the weight of the time 0, so its rate of firing is wrong at every stage count."""
    graph = timing.graph
    times = np.array([one.time or 0.0 for one in part.quantities])
    instant = np.array([one.instant for one in part.quantities])
    first = {index for number in graph.start.handovers for index, fate in graph.handovers[number] if fate.fresh}
    for index in first & timing.delays.keys() if instant.any() else ():
        delay = timing.delays[index]
        if len(timing.speeds[index]) and delay.pdf(_BESIDE * delay.mean()) * delay.mean() > 1e-4:
            with np.errstate(divide="ignore", over="ignore"):
                stages = delay.ppf(0.5) / timing.speeds[index][-1] / times
            yield Doubt(
                f"an expansion misses the rate at which {timing.names([index])} fires right after time 0",
                np.where(instant & counting(part, timing, [index]), stages, 0.0),
            )


def early_doubts(part: Problem, timing: Timing, step: float | None = None) -> Iterator[Doubt]:
    """A query time within the first cells of a grid, or the first `step`, sees their shape and not that of the delay.

    At stake is the chance that the delay has ended by then.
    """
    times = np.array([one.time or 0.0 for one in part.quantities])
    for index, delay in timing.delays.items() if times.any() else ():
        if not len(timing.speeds[index]) or delay.atoms()[1].sum() > 1 - 1e-12:
            continue
        speed, at_once = timing.speeds[index][-1], delay.cdf(0.0)
        first = step or _LEAST_CELLS * delay.ppf(at_once + 0.25 * (1 - at_once)) / speed
        # Twice the time, so that the chance over the time also bounds a rising density.
        chances = (delay.cdf(2 * times * speed) - at_once) * timing.held([index]).max()
        if (early := (chances > 0) & (times < first)).any():
            yield Doubt(
                f"a query time is too early in the delay of {timing.names([index])} for these chains to follow it",
                np.divide(first, times, out=np.zeros(len(times)), where=early),
                share=partial(_constant, chances),
                stakes=_stakes(part, timing, times),
            )


def _constant(shares: Floats, _: float) -> Floats:
    return shares


def _stakes(part: Problem, timing: Timing, times: Floats) -> Floats:
    """About the most by which one expiry can change each quantity."""
    if not part.queries:
        return np.ones(len(times))
    per_time, per_expiry = earnings(timing.graph, part.rewards)
    rewards = np.array([one.reward for one in part.quantities])
    spans = np.where([one.kind == "cumulative" for one in part.quantities], times, 1.0)
    means = (law.mean() / speed for index, law in timing.laws.items() for speed in timing.speeds[index][-1:])
    pace = 1 / min(filter(None, means), default=math.inf) + 1 / np.where(times > 0, times, math.inf)
    return np.asarray(spans * (np.ptp(per_time, axis=0)[rewards] + pace * np.abs(per_expiry).max(axis=0)[rewards]))
