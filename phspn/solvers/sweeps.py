"""Gauss-Seidel sweeps, which bring a positive vector closer to the stationary distribution without subtracting.

A forward sweep uses the old value of a state only if that state leads back to an earlier one. In an expansion few do,
since phases lead forward, so an iteration of forward sweeps has only these *returning* states as its unknowns.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.sparse import csc_array

from phspn.solvers.acceleration import fixed_point
from phspn.solvers.arrays import EPSILON, Floats, Integers
from phspn.solvers.progress import Progress
from phspn.solvers.runs import in_runs, sweep

_MOST_SWEEPS = 2400
_FIRST_SWEEPS = 6


class Sweeper:
    """A sweep sets each state's probability in turn to its inflow over its rate of leaving.

    Sweeps can cycle, so the last two are mixed, which leaves no fixed point but the solution.
    """

    def __init__(self, rates: csc_array) -> None:
        self._runs = in_runs(rates)

    def guess(self) -> Floats:
        """A rough solution."""
        return self._sweeps(self._runs.holding.copy(), [False] * _FIRST_SWEEPS, slice(None))

    def both_ways(self, x: Floats) -> Floats:
        """A sweep in each direction."""
        return self._sweeps(x.copy(), [False, True], slice(None))

    def converge(
        self, guess: Floats, floor: Callable[[Floats], float], tolerance: float, report: Progress
    ) -> tuple[Floats, Floats] | None:
        """The solution and each entry's error, by accelerated forward sweeps, or None if these are too slow."""
        returning, x = np.flatnonzero(self._runs.returning), guess.copy()
        # With few unknowns the acceleration costs little beside a sweep, so it is used oftener and remembers more.
        sweeps, memory = (2, 20) if 4 * len(returning) < len(x) else (4, 8)

        def step(values: Floats) -> Floats:
            x[returning] = values
            return self._sweeps(x, [False] * sweeps, returning, inertia=0.1)

        start = guess[returning] / guess[returning].sum()
        found = fixed_point(step, start, floor, tolerance, _MOST_SWEEPS // sweeps, report, memory=memory)
        if found is None:
            return None
        error = np.zeros(len(x))
        for whole, part in zip((x, error), found, strict=True):
            whole[returning] = part
            sweep(self._runs, whole, False)
        total = x.sum()
        x /= total
        error /= total
        error += (error.sum() + 4 * EPSILON * math.sqrt(len(x))) * x
        return x, error

    def _sweeps(self, x: Floats, backward: list[bool], wanted: Integers | slice, inertia: float = 1.0) -> Floats:
        """Sweep x in place, and return its `wanted` entries as a distribution. `inertia` weighs the sweep before."""
        for direction in backward[:-1]:
            sweep(self._runs, x, direction)
        mean = inertia * x[wanted]
        sweep(self._runs, x, backward[-1])
        mean += x[wanted]
        mean *= 1 / mean.sum()
        return mean
