"""The ascent of a dual that is piecewise quadratic, towards the maximum of one piece."""

from collections.abc import Callable

MOST_PIECES = 50


def rising_share(rises: Callable[[float], bool]) -> float:
    """The share of a move that is just past the best, given where the dual still `rises`."""
    low, high = 0.0, 1.0
    if rises(high):
        return high
    if not rises(low):
        return low
    while high - low > high / 64 > 1e-18:
        middle = (low + high) / 2
        low, high = (middle, high) if rises(middle) else (low, middle)
    return high
