"""Checks of the numbers that callers pass."""

from collections.abc import Iterable

import numpy as np

from phspn.errors import ModelError

Times = float | Iterable[float]
_Number = int | float | np.integer | np.floating


def read_times(argument: str, times: Times) -> tuple[float, ...]:
    listed = list(times) if isinstance(times, Iterable) and not isinstance(times, str | np.ndarray) else times
    try:
        values = np.array(listed, dtype=float).ravel()
    except (TypeError, ValueError, OverflowError):
        raise ModelError(f"{argument}: expected a time or a list of times, not {times!r}") from None
    if (wrong := values[~(np.isfinite(values) & (values >= 0))]).size:
        raise ModelError(f"{argument}: a time must be finite and not negative, not {wrong[0]:g}")
    return tuple(values.tolist())


def whole_number(argument: str, value: object, least: int = 1) -> int:
    if isinstance(value, _Number) and not isinstance(value, bool) and least <= value <= 1e18 and value == int(value):
        return int(value)
    raise ModelError(f"{argument} must be a whole number from {least} to 1e18, not {value!r}")


def stage_counts(stages: int | Iterable[int]) -> list[int]:
    """One count or several, in rising order and each once."""
    listed = stages if isinstance(stages, Iterable) and not isinstance(stages, str) else [stages]
    return sorted({whole_number("stages", count) for count in listed})
