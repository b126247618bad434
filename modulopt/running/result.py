"""What a run returns."""

import copy
from abc import ABC, abstractmethod
from typing import Any, Self, TypeVar

import attrs
import numpy as np
from attrs import Factory, frozen

from modulopt._arrays import Vector, numeric_array
from modulopt.layouts.containers import parts_of
from modulopt.layouts.trees import leaves_of
from modulopt.linesearch.base import Verdict
from modulopt.running.pickling import portable
from modulopt.running.status import Status
from modulopt.saving.saves import PathLike

R = TypeVar("R", bound="Result")
VECTORS = "x", "g", "aggregate", "safe_x"  # the attributes, of any result, in the form of x0


class InverseHessian(ABC):
    """The pairs and the preconditioner of a finished run: a warm start, and a matrix W.

    ``W @ g`` maps a gradient, for the solver's inner product, to a step. W never changes, and can
    start any number of runs. A few BFGS pairs make a good preconditioner but a poor estimate of a
    posterior covariance: do not read error bars from W.

    Examples
    --------
    >>> result = mo.M1QN3().minimize(lambda x: (2 * x @ x, 4 * x), [1.0, 2.0])
    >>> result.inverse_hessian @ [1.0, 2.0]
    array([0.25, 0.5 ])
    """

    @property
    @abstractmethod
    def pairs(self) -> int:
        """The number of pairs held."""

    @abstractmethod
    def __matmul__(self, v: Any) -> Any:
        """W v, in the form of `v`. Under MPI every rank must call it, with its own slice."""

    def __call__(self, v: Any) -> Any:
        return self @ v

    @abstractmethod
    def save(self, path: PathLike) -> None:
        """Save this state alone, for a solver's ``load_inverse_hessian``."""

    def mapped(self, on_steps: Any, on_gradients: Any = None) -> "InverseHessian":
        """A warm start for another mesh, from these pairs.

        The run that takes it drops the pairs whose curvature is not positive, and lets its own
        preconditioner learn from the others.

        Parameters
        ----------
        on_steps : callable or matrix
            The interpolation P. A function takes the form of this x, and returns that of the
            other. A matrix acts on the unknowns, flattened and end to end.
        on_gradients : callable or matrix, optional
            The map for changes of g. The default, P again, suits a metric that both meshes
            discretise. With a prior, give B_fine⁻¹ P B_coarse.
        """
        raise NotImplementedError


@frozen(kw_only=True, eq=False, repr=False)
class Result:
    """The end of a run. Its arrays are the caller's own.

    It can always be pickled. An inverse Hessian, a pool of cuts or an extra that cannot, such as
    pairs in a file, is then None.

    Attributes
    ----------
    x, f, g
        The final point, and the simulator's answer there, in the form of x0. f and g are NaN if
        it never gave one.
    iterations, simulations : int
        The counts. The simulation at x0 is included, as are those that failed.
    status : Status
        Why the run ended.
    message : str
        What probably happened, and what to try next.
    criterion : float
        The accuracy reached: the quantity that the solver compares with its tolerance, at x.
    verdict : Verdict or None
        The line search's own reason, if the run ended because it gave up.
    inverse_hessian : InverseHessian or None
        What a quasi-Newton solver has learnt, for a warm start.
    extra
        The third value that the simulator returned at x, if any.
    multipliers : list of ndarray
        An array λ for each of the ``constraints``. At a minimum, ∂f + Σ Aᵀλ is 0 in the variables
        that no bound holds. λ is positive only at an upper limit, and negative only at a lower one.
    violation : float
        The most by which a row of the constraints is beyond a limit.

    Examples
    --------
    >>> mo.M1QN3().minimize(lambda x: ((x - 3) @ (x - 3), 2 * (x - 3)), [3, 3])
    Result(CONVERGED, f=0, criterion=0, iterations=0, simulations=1, x=[3. 3.])
    """

    x: Any
    f: float
    g: Any
    iterations: int
    simulations: int
    status: Status
    message: str
    criterion: float
    verdict: Verdict | None = None
    inverse_hessian: InverseHessian | None = None
    extra: Any = None
    multipliers: list[Vector] = Factory(list)
    violation: float = 0.0

    @property
    def success(self) -> bool:
        """Whether the status is CONVERGED or TARGET_REACHED."""
        return self.status.success

    def _values(self) -> dict[str, Any]:
        return attrs.asdict(self, recurse=False)

    def __reduce__(self) -> tuple[Any, ...]:
        values = {name: portable(value, name in VECTORS) for name, value in self._values().items()}
        return _restored, (type(self), values)

    def __copy__(self) -> Self:
        return _restored(type(self), self._values())

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return _restored(type(self), copy.deepcopy(self._values(), memo))

    def __repr__(self) -> str:
        if parts_of(self.x) is not None:
            names = [name for name, _ in leaves_of(self.x)]
            x = "{" + ", ".join(names if len(names) <= 8 else [*names[:7], "..."]) + "}"
        else:
            x = np.array2string(
                numeric_array(self.x, "x").ravel(), precision=4, threshold=4, edgeitems=2
            )
        return (
            f"{type(self).__name__}({self.status.name}, f={self.f:.8g}, "
            f"criterion={self.criterion:.2g}, iterations={self.iterations}, "
            f"simulations={self.simulations}, x={x})"
        )


def _restored(kind: type[R], values: dict[str, Any]) -> R:
    result = object.__new__(kind)
    for name, value in values.items():
        object.__setattr__(result, name, value)
    return result
