"""Where a sequence of approximations can look settled and still be wrong, told from the structure of the net."""

from collections.abc import Callable, Iterable

from phspn.analysis.doubts.beats import beat_doubts
from phspn.analysis.doubts.coincidences import jump_doubts, pole_doubts, tie_doubts
from phspn.analysis.doubts.doubt import Doubt
from phspn.analysis.doubts.edges import edge_doubts
from phspn.analysis.doubts.locks import lock_doubts
from phspn.analysis.doubts.onsets import brevity_doubts, early_doubts, onset_doubts
from phspn.analysis.doubts.retries import retry_doubts
from phspn.analysis.doubts.suspicions import haste_suspicions
from phspn.analysis.goal import Goal
from phspn.analysis.problem import Problem
from phspn.analysis.timing import Timing

__all__ = ["Doubt", "doubts", "expansion_doubts"]

Finder = Callable[[Problem, Timing], Iterable[Doubt]]


def doubts(problem: Problem, goal: Goal, *finders: Finder) -> list[Doubt]:
    """What the finders doubt in each part of the problem."""
    found, before = [], 0
    for part in problem.parts:
        timing, after = goal.timing(part.net), len(problem.quantities) - before - len(part.quantities)
        for finder in finders:
            found += [doubt.padded(before, after) for doubt in finder(part, timing) if doubt.until.any()]
        before += len(part.quantities)
    return found


def expansion_doubts(problem: Problem, goal: Goal) -> list[Doubt]:
    blurred = tie_doubts, lock_doubts, jump_doubts, beat_doubts, edge_doubts, onset_doubts, early_doubts, brevity_doubts
    return doubts(problem, goal, retry_doubts, pole_doubts, *blurred, haste_suspicions)
