"""Two corrections that give a pair (s, y) some of what an exact line search would have taught.

*Rescaling.* ⟨y, s⟩ gives the mean curvature along the step, but the next step needs the curvature
at its end. The cubic through the two values and slopes estimates their ratio r, and s is divided
by r.

*Conjugation.* On a quadratic, exact searches make the steps conjugate, so that no BFGS update
undoes an earlier one. Where f looks quadratic, a multiple of the last pair (s̄, ȳ) is subtracted
instead, to the same effect and at no cost in simulations.
"""

from attrs import define

from modulopt._arrays import Vector
from modulopt.linesearch.base import Line, Trial

_RESOLVED = 1e-6  # a smaller relative decrease of f may be mostly noise
_MOST_RATIO = 5.0
_QUADRATIC = 0.2  # how far r, and the symmetry of the Hessian, may be off for f to look quadratic
_NOVELTY = 0.01  # the least share of ⟨y, s⟩ that conjugation must leave
_LEAST_OF_EXPECTED = 0.4  # with Powell's 0.2, designs take a tenth more simulations
_EXACT = 0.01  # r is so near 1 for a pair that is not damped. Damping those costs 13% on CUTEst


@define
class Correction:
    """Store either (s / `curvature_ratio`, y) or (s − `of_step` s̄, y − `of_change` ȳ)."""

    curvature: float  # the inner product of those two
    curvature_ratio: float = 1.0
    of_step: float = 0.0
    of_change: float = 0.0
    measured: float = 1.0  # r, whichever is stored
    formed: tuple[Vector, Vector] | None = None  # the pair itself, if it has been amended already

    @property
    def looks_quadratic(self) -> bool:
        return abs(self.curvature_ratio - 1) < _QUADRATIC

    def conjugated(
        self, s_last_y: float, last_s_y: float, last: float, first: float = 0.0
    ) -> "Correction":
        """Conjugation instead, if it is sound, given ⟨s, ȳ⟩, ⟨s̄, y⟩ and ⟨s̄, ȳ⟩.

        `first` is what ⟨y, s⟩ was, if the pair has already been conjugated against others.
        """
        of_step, of_change = s_last_y / last, last_s_y / last
        whole = self.curvature * self.curvature_ratio
        left = whole - of_step * last_s_y
        asymmetry = (of_step - of_change) * (s_last_y - last_s_y)
        if left > _NOVELTY * (first or whole) and asymmetry < _QUADRATIC**2 * left:
            return Correction(left, 1.0, of_step, of_change, self.measured)
        return self


def from_cubic(line: Line, trial: Trial) -> Correction:
    """The correction that the values of f ask for, after an accepted trial with ⟨y, s⟩ > 0."""
    curvature, decrease = trial.step * (trial.slope - line.slope), line.value - trial.value
    if decrease <= _RESOLVED * abs(line.value):
        return Correction(curvature)
    ratio = 6 * (decrease + trial.step * trial.slope) / curvature - 2
    if not 1 / _MOST_RATIO < ratio < _MOST_RATIO:
        ratio = min(max(ratio, 1 / _MOST_RATIO), _MOST_RATIO)
    return Correction(curvature / ratio, ratio, 0.0, 0.0, ratio)


def damping(line: Line, trial: Trial, expected: float) -> float:
    """Powell's θ, for the pair (s, θ y + (1 − θ) W⁻¹ s). `expected` is ⟨s, W⁻¹ s⟩."""
    curvature = trial.step * (trial.slope - line.slope)
    if not curvature < _LEAST_OF_EXPECTED * expected or not expected > 0:
        return 1.0
    if curvature > 0 and abs(from_cubic(line, trial).curvature_ratio - 1) < _EXACT:
        return 1.0
    return (1 - _LEAST_OF_EXPECTED) * expected / (expected - curvature)
