"""A result as SciPy's ``OptimizeResult``."""

from typing import Any

import numpy as np

from modulopt._arrays import Matrix, Vector
from modulopt._extras import require
from modulopt.geometry.base import InnerProduct
from modulopt.running.result import InverseHessian, Result
from modulopt.running.status import Status

_LIMITS = Status.MAX_ITERATIONS, Status.MAX_SIMULATIONS, Status.MAX_SECONDS
_CODES = dict.fromkeys(_LIMITS, 1) | {Status.STOPPED: 99}  # as L-BFGS-B
_LinearOperator: Any = require("scipy.sparse.linalg", "scipy").LinearOperator


class InverseHessianOperator(_LinearOperator):  # type: ignore[misc]
    """W, as a matrix that acts on what ``jac`` returns."""

    def __init__(self, matrix: InverseHessian, metric: InnerProduct, like: Vector) -> None:
        super().__init__(like.dtype, (like.size, like.size))
        self.matrix, self.metric = matrix, metric

    def _matvec(self, v: Vector) -> Vector:
        return np.asarray(self.matrix @ self.metric.gradient(v.ravel()))

    _rmatvec = _matvec

    def todense(self) -> Matrix:
        """The whole matrix."""
        return np.array([self.matvec(unit) for unit in np.eye(self.shape[0])]).T


def answer(result: Result, metric: InnerProduct, **counts: int) -> Any:
    """`metric` maps ``jac`` to the solver's gradient."""
    found = require("scipy.optimize", "scipy").OptimizeResult(
        x=result.x,
        fun=result.f,
        jac=metric.derivative(result.g.ravel()).reshape(result.g.shape),
        success=result.success,
        status=0 if result.success else _CODES.get(result.status, 2),
        message=result.message,
        nit=result.iterations,
        **counts,
        modulopt=result,
    )
    if result.multipliers:
        found.update(v=result.multipliers, constr_violation=result.violation)  # as trust-constr
    if result.inverse_hessian is not None:
        found.hess_inv = InverseHessianOperator(result.inverse_hessian, metric, result.x)
    return found
