"""A reason to distrust some quantities."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from phspn.solvers.arrays import Floats

STAGES_PER_PERIOD = 16
"""A ripple shows enough of itself to be bounded once the variance of the clocks is 1 / 16 of its period squared."""


class Doubt(NamedTuple):
    message: str
    until: Floats
    """For each quantity, the stage count from which the sequence shows the truth: 0 if unaffected, inf if never."""
    testable: bool = True
    """Whether a simulation can settle it."""
    infinite_passage: bool = False
    """Whether the mean passage time is known to be infinite."""
    share: Callable[[float], Floats] | None = None
    """At a stage count short of `until`, how much of each quantity's range can be hidden, if that is known."""
    suspected: bool = False
    """Whether it is so unlikely that a short simulation which agrees is enough to drop it."""

    def hidden(self, stages: float) -> Floats:
        """The share of each quantity's range that this stage count may be off by, unseen."""
        if not (short := self.until > stages).any():
            return np.zeros(len(short))
        return np.where(short, math.inf if self.share is None else self.share(stages), 0.0)

    def padded(self, before: int, after: int) -> "Doubt":
        """The same doubt among more quantities."""
        own = self.share
        share = None if own is None else lambda stages: np.pad(own(stages), (before, after))
        return self._replace(until=np.pad(self.until, (before, after)), share=share)
