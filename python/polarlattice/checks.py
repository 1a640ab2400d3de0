"""Checks of single numbers, with messages that name the argument."""

import math
import numbers


def _is_a(value: object, kind: type) -> bool:
    """Slow for an abstract kind, so callers try the built-in types first."""
    return isinstance(value, kind) and not isinstance(value, bool)


def real(name: str, value: float, low: float = -math.inf, high: float = math.inf) -> float:
    """`value` as a finite float from `low` to `high`."""
    if type(value) not in (float, int) and not _is_a(value, numbers.Real):
        raise TypeError(f"{name}={value!r} is not a number")
    if not math.isfinite(value):
        raise ValueError(f"{name}={value} is not finite")
    if not low <= value <= high:
        raise ValueError(f"{name}={value} is out of range; use {low:g} to {high:g}")
    return float(value)


def positive(name: str, value: float) -> float:
    if real(name, value) <= 0:
        raise ValueError(f"{name}={value} must be above 0")
    return float(value)


def probability(name: str, value: float) -> float:
    if not 0 < real(name, value) < 1:
        raise ValueError(f"{name}={value} must be above 0 and below 1, such as 1e-3")
    return float(value)


def whole(name: str, value: int, low: int, high: float = math.inf) -> int:
    if type(value) is not int and not _is_a(value, numbers.Integral):
        raise TypeError(f"{name}={value!r} is not an integer")
    if not low <= value <= high:
        allowed = f"{low} to {high}" if math.isfinite(high) else f"{low} or more"
        raise ValueError(f"{name}={value} is out of range; use {allowed}")
    return int(value)
