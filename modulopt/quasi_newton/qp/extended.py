"""The model for the longer vector (d, A d), whose inverse Hessian is [I; A] H [I, Aᵀ]."""

import numpy as np

from modulopt._arrays import Vector
from modulopt.constraints.rows import Rows
from modulopt.geometry.metrics import Euclidean
from modulopt.geometry.space import Space
from modulopt.quasi_newton.qp.model import Model
from modulopt.quasi_newton.state import State


class ExtendedModel:
    """Under MPI the entries of the rows belong to the first rank."""

    def __init__(self, model: Model, rows: Rows) -> None:
        self._model = model
        self._rows = rows
        inner = model.space
        self._size = inner.size
        self._own_rows = 0 if inner.comm.rank else rows.count
        shape = (inner.size + self._own_rows,)
        self.space = Space(Euclidean(), shape, inner.dtype, team=inner.comm)

    @property
    def may_be_singular(self) -> bool:
        return self._model.may_be_singular

    @property
    def is_spent(self) -> bool:
        return self._model.is_spent

    def joined(self, of_variables: Vector, of_rows: Vector) -> Vector:
        return np.append(np.broadcast_to(of_variables, self._size), of_rows[: self._own_rows])

    def parts(self, v: Vector) -> tuple[Vector, Vector]:
        of_rows = np.zeros(self._rows.count)
        of_rows[: self._own_rows] = v[self._size :]
        return v[: self._size], self.space.comm.allreduce(of_rows)

    def combined(self, v: Vector) -> Vector:
        """[I, Aᵀ] v."""
        of_variables, of_rows = self.parts(v)
        return of_variables + self._rows.combined(of_rows)

    def step(self, v: Vector) -> Vector:
        d = self._model.step(self.combined(v))
        return self.joined(d, self._rows.times(self.space, d))

    def probed(self) -> Vector:
        """The mask of the entries on which the rank is probed. The rows depend on the others."""
        return np.arange(self.space.size) < self._size

    def variances(self, state: State) -> Vector:
        """A smooth row has far more variance than its entries suggest, so each takes a product."""
        of_rows = np.zeros(self._rows.count)
        for k, unit in enumerate(np.eye(self._rows.count)):
            row = self._rows.combined(unit)
            of_rows[k] = self._model.space.pairing(row, self._model.step(row))
        return self.joined(self._model.variances(state), np.where(of_rows > 0, of_rows, np.inf))
