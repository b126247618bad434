"""Which pair the next one replaces.

The early pairs of an inversion hold its stiff directions, which come back if they are dropped. So
where the pairs are conjugate and still true, the softest one goes, and not the oldest. Softness is
γ = ⟨y, s⟩ / ⟨y, H⁰ y⟩, up to a factor. It rises while pairs remove eigenvalues. On a spectrum with
no gaps it settles, as Lanczos's coefficients do, and more pairs are then useless.
"""

import math

from modulopt._arrays import Vector
from modulopt.quasi_newton.matrix.recursion import FEW_PAIRS, LBFGSMatrix

# The sum of |ln r| over the later steps, at which a pair is stale. On 18 large problems, 1 saves
# 8% of the simulations, and 3 saves 7%.
_STALE = 1.0
_SETTLED = 1.25  # the spread of γ, over so many steps
_SETTLING_STEPS = 8
_LEAST_SETTLED = 16  # pairs
_CHEAP = 2**14  # n m, up to which the pairs cost less time than the interpreter
# A true pair is orthogonal to g: this is ⟨s, g⟩² / ⟨y, s⟩, over the newest ⟨y, s⟩. Without the
# rule, Rosenbrock's function plus 1e9 takes 307 simulations for 76.
_STILL_TRUE = 0.01


class InTurn:
    """The memory fills, and then the oldest pair goes, as in the manuals."""

    def __init__(self, lbfgs: LBFGSMatrix) -> None:
        self._lbfgs = lbfgs

    def choose(self, softness: float, curvature_ratio: float, s_dot_g: Vector) -> None:
        """Set the next slot, after a pair with this γ, and this r of corrections.py."""


class UnlessStale(InTurn):
    """It stops growing while the Hessian has changed much since the oldest pair was made."""

    def choose(self, softness: float, curvature_ratio: float, s_dot_g: Vector) -> None:
        state = self._lbfgs.state
        if self._is_stale_after(curvature_ratio) and self._lbfgs.count >= FEW_PAIRS:
            state.next_slot = state.order[0]

    def _is_stale_after(self, curvature_ratio: float) -> bool:
        drifts = self._lbfgs.state.drifts
        drifts.append(abs(math.log(curvature_ratio)))
        del drifts[: -self._lbfgs.count]
        return sum(drifts) > _STALE


class Softest(UnlessStale):
    """Likewise; but once more pairs do not fit or are useless, the softest goes."""

    def __init__(self, lbfgs: LBFGSMatrix) -> None:
        super().__init__(lbfgs)
        self._least_settled = lbfgs.memory.size
        if lbfgs.memory.by_default:
            (unknowns,) = lbfgs.space.allreduce(lbfgs.space.size)
            self._least_settled = max(_LEAST_SETTLED, _CHEAP // int(unknowns))

    def choose(self, softness: float, curvature_ratio: float, s_dot_g: Vector) -> None:
        lbfgs = self._lbfgs
        state = lbfgs.state
        self._note(softness)
        if self._is_stale_after(curvature_ratio):
            if lbfgs.count >= FEW_PAIRS:
                state.next_slot = state.order[0]
        elif self._has_enough() and self._oldest_is_true(s_dot_g):
            self._give_up_softest()

    def _note(self, softness: float) -> None:
        state = self._lbfgs.state
        state.softnesses.append(softness)
        del state.softnesses[: -self._lbfgs.count]
        state.last_softnesses.append(softness)
        del state.last_softnesses[:-_SETTLING_STEPS]

    def _has_enough(self) -> bool:
        lbfgs = self._lbfgs
        if lbfgs.count == lbfgs.memory.size:
            return True
        last = lbfgs.state.last_softnesses
        return lbfgs.count >= self._least_settled and max(last) <= _SETTLED * min(last)

    def _oldest_is_true(self, s_dot_g: Vector) -> bool:
        lbfgs = self._lbfgs
        oldest = lbfgs.state.order[0]
        slope: float = s_dot_g.item(oldest)
        curvature: float = lbfgs.state.curvatures.item(oldest)
        return slope * (slope / curvature) < _STILL_TRUE * lbfgs.newest_curvature()

    def _give_up_softest(self) -> None:
        """Not the newest. Pairs that have no γ, as those of an old save, leave in turn."""
        state = self._lbfgs.state
        if not 1 < len(state.softnesses) == self._lbfgs.count:
            return
        age = state.softnesses.index(max(state.softnesses[:-1]))
        state.next_slot = state.order[age]
        del state.softnesses[age]
        drift = state.drifts.pop(age)
        if age:
            state.drifts[age] += drift


class SoftestUnderPrior(Softest):
    """Every pair is worth its room here, so the choice waits until the memory is full."""

    def choose(self, softness: float, curvature_ratio: float, s_dot_g: Vector) -> None:
        lbfgs = self._lbfgs
        self._note(lbfgs.state.quotients[-1])
        if self._is_stale_after(curvature_ratio) or lbfgs.count < lbfgs.memory.size:
            return
        # Active bounds keep g from being orthogonal. So the drifts decide, if f has resolved them.
        if curvature_ratio != 1 or self._oldest_is_true(s_dot_g):
            self._give_up_softest()
