"""The words for an f that is inexact, or that a cut lies above."""

import math

from modulopt.bundle.answers.convexity import Convexity

_MARGIN = 2  # of the noise that a message advises, over what was seen
_MOST_NOISE = 0.5  # that a message advises

WITHIN_NOISE = "f is minimal to within about its noise, which exceeds the tolerance."
INEXACT = (
    "f seems to be inexact, as it is if subproblems are solved only to a gap, and x is a minimum "
    "to within that error."
)


def violation(convexity: Convexity, is_warm: bool) -> str:
    words = f"A cut lay above f by {convexity.violation:.3g}"
    enough = _MARGIN * convexity.implied_noise
    if 0 < enough < _MOST_NOISE:
        digit = 10 ** math.floor(math.log10(enough))
        words += f", which noise={math.ceil(enough / digit) * digit:.0e} would explain"
    if is_warm:
        return f"{words}. Are all the cuts of warm_start still valid?"
    return f"{words}."
