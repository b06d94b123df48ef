"""Edges of a density that an expansion blurs: late ones that meet a beat of regular delays, and the one at time 0."""

import heapq
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from fitting import Delay
from phspn.analysis.doubts.doubt import Doubt
from phspn.analysis.problem import Problem
from phspn.analysis.timing import Timing
from phspn.expansion.phases import delay_of
from phspn.solvers.arrays import Floats
from phspn.statespace.earnings import earnings

_STAGES_PER_SQUARE = 16.0
"""An edge that lies k beats after its clock's start shows in the sequence from this many times k^2 stages."""
_EARLY = 2.0
"""Within this many beats, the first few chains show it."""
_BESIDE, _NEGLIGIBLE = 1e-9, 1e-6


def onset_doubts(part: Problem, timing: Timing) -> Iterator[Doubt]:
    """A grid's first cell also takes the weight of the time 0, so its rate of firing is wrong at every stage count."""
    graph = timing.graph
    times = np.array([one.time or 0.0 for one in part.quantities])
    instant = np.array([one.kind == "instant" or (one.kind == "average" and not one.time) for one in part.quantities])
    first = {index for number in graph.start.handovers for index, fate in graph.handovers[number] if fate.fresh}
    for index in first & timing.delays.keys() if instant.any() else ():
        delay = timing.delays[index]
        if len(timing.speeds[index]) and delay.pdf(_BESIDE * delay.mean()) * delay.mean() > 1e-4:
            paid = earnings(graph, part.rewards).per_expiry[graph.running.transitions == index].any(axis=0)
            counting = np.array([one.reward is not None and paid[one.reward] for one in part.quantities])
            with np.errstate(divide="ignore", over="ignore"):
                stages = delay.ppf(0.5) / timing.speeds[index][-1] / times
            yield Doubt(
                f"an expansion misses the rate at which {timing.names([index])} fires right after time 0",
                np.where(instant & counting, stages, 0.0),
            )


class _Cycle(NamedTuple):
    """Regular delays that start one another, so far as they have been followed."""

    duration: float
    variance: float
    fixed: bool
    last: int


def edge_doubts(part: Problem, timing: Timing) -> Iterator[Doubt]:
    """Where in a beat a clock expires depends on where the edges of its law fall, which few stages average out."""
    times = np.array([math.inf if one.time is None else one.time for one in part.quantities])
    for index, cycle in _beats_beside(timing):
        delay, speed = delay_of(timing.graph.net.transitions[index]), timing.speeds[index][-1]
        # The clock may stand still during the rest of the cycle, so only its longest part is counted.
        period = timing.regular[cycle.last] * speed
        # Among fixed delays alone, the search for ties finds what the atoms hide.
        edges, ripples = _edges(delay, period, atoms=not cycle.fixed)
        ripples *= np.exp(-2 * math.pi**2 * (cycle.variance / cycle.duration**2) * edges / speed / cycle.duration)
        late = (edges > _EARLY * period) & (ripples > _NEGLIGIBLE)
        blur = (edges[late] / period) ** (2 if index in timing.delays else 1)
        stages = np.where(times[:, None] * speed > edges[late], _STAGES_PER_SQUARE * blur, 0.0)
        yield Doubt(
            f"these stages may blur where in the beat of {timing.names([cycle.last])} "
            f"the delay of {timing.names([index])} ends",
            stages.max(axis=1, initial=0.0),
            share=partial(_hidden, stages, ripples[late]),
        )


def _hidden(needed: Floats, ripples: Floats, stages: float) -> Floats:
    return np.asarray((needed > stages) @ ripples)


def _beats_beside(timing: Timing) -> Iterator[tuple[int, _Cycle]]:
    """Each clock with the cycles that can start in step with it and go on beside it, each named by its longest part."""
    together, outlived, followers = (defaultdict[int, set[int]](set) for _ in range(3))
    for handover in timing.graph.handovers:
        expired = {index for index, fate in handover if fate.expired} & timing.regular.keys()
        begun = {index for index, fate in handover if fate.fresh or fate.woken or fate.repeated}
        for index, fate in handover:
            followers[index] |= begun if fate.expired else set()
            together[index] |= begun if fate.fresh else set()
            outlived[index] |= expired if fate.kept or fate.paused or fate.asleep or fate.woken else set()
    for index, beside in outlived.items():
        reached, new = set[int](), together[index] & beside - {index}
        while new:
            reached |= new
            new = {later for one in new for later in followers[one]} & beside - reached - {index}
        for longest in sorted(reached) if len(timing.speeds.get(index, ())) else ():
            allowed = {one for one in reached if timing.regular[one] <= timing.regular[longest]}
            if {index, longest} & timing.delays.keys() and (cycle := _cycle(timing, longest, followers, allowed)):
                yield index, cycle


def _cycle(timing: Timing, start: int, followers: Mapping[int, set[int]], allowed: set[int]) -> _Cycle | None:
    """The quickest way from the expiry of this clock to its next one."""
    heap, left = [_Cycle(0.0, 0.0, True, start)], set(allowed)
    while heap:
        path = heapq.heappop(heap)
        if path.last == start and path.duration:
            return path
        for one in followers[path.last] & left:
            left.remove(one)
            law, mean = delay_of(timing.graph.net.transitions[one]), timing.regular[one]
            variance = 0.0 if len(law.atoms()[0]) else (min(law.std() / law.mean(), 1.0) * mean) ** 2
            fixed = path.fixed and one in timing.sharp
            heapq.heappush(heap, _Cycle(path.duration + mean, path.variance + variance, fixed, one))
    return None


def _edges(delay: Delay, period: float, *, atoms: bool) -> tuple[Floats, Floats]:
    """The atoms, corners and bulk of a law, each with about its part in the Fourier coefficient at this period."""
    values, chances = delay.atoms()
    if chances.sum() > 1 - 1e-12:
        return values, chances * atoms
    corners, width = delay.corners(), period / (2 * math.pi)
    before, after = delay.pdf(corners * (1 - _BESIDE)), delay.pdf(corners * (1 + _BESIDE))
    with np.errstate(invalid="ignore"):
        bend = delay.pdf(corners - width) + delay.pdf(corners + width) - before - after
        ripples = np.fmin(width * (np.abs(after - before) + np.abs(bend)), 1.0)
    bulk = math.exp(-0.5 * min(delay.std() / width, 100.0) ** 2)
    return np.concatenate([values, corners, [delay.mean()]]), np.concatenate([chances * atoms, ripples, [bulk]])
