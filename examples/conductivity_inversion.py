"""Recover a conductivity field by finite elements, in as many iterations on any mesh.

On the unit square, with u = 0 on the boundary, find the log-conductivity m that minimises

    ½ ∫ (u − u_obs)² + ½ β ∫ (m² + ℓ² |∇m|²)    subject to    −∇·(eᵐ ∇u) = source.

The unknown is a function, and the regularisation is its H¹ norm. In that metric the discrete
problems approach one limit as the mesh is refined, and so do the solver's iterates. In the
Euclidean metric on the nodal values, the condition number grows like 1/h².
"""

import argparse
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray
from scipy.sparse.linalg import splu

import modulopt as mo

Array = NDArray[np.float64]

REGULARISATION, LENGTH, SOURCE = 5e-2, 0.5, 30.0


class Inversion:
    """Linear elements on a grid of `cells` by `cells` squares, each cut in two."""

    def __init__(self, cells: int) -> None:
        index = np.arange((cells + 1) ** 2).reshape(cells + 1, cells + 1)
        a, b, c, d = (
            v.ravel() for v in (index[:-1, :-1], index[1:, :-1], index[:-1, 1:], index[1:, 1:])
        )
        self.triangles = np.concatenate([np.c_[a, b, c], np.c_[d, c, b]])  # the right angle first
        self.interior = index[1:-1, 1:-1].ravel()
        self.size = index.size
        self.element = np.array([[2, -1, -1], [-1, 1, 0], [-1, 0, 1]]) / 2
        ones = np.ones(len(self.triangles))
        self.mass = self.assemble(ones, (1 + np.eye(3)) / (24 * cells**2))
        self.h1 = self.mass + LENGTH**2 * self.assemble(ones, self.element)
        self.load = self.mass @ np.full(self.size, SOURCE)
        x, y = np.indices(index.shape).reshape(2, -1) / cells
        self.truth = np.exp(-12 * ((x - 0.35) ** 2 + (y - 0.6) ** 2)) - 0.5 * x
        self.observed = self.solve(self.factorise(self.conductivity(self.truth)), self.load)

    def assemble(self, coefficients: Array, element: Array) -> Any:
        rows, columns = np.repeat(self.triangles, 3, axis=1), np.tile(self.triangles, 3)
        entries = np.outer(coefficients, element)
        return scipy.sparse.csc_array((entries.ravel(), (rows.ravel(), columns.ravel())))

    def conductivity(self, m: Array) -> Array:
        if np.abs(m).max() > 50:
            raise mo.SimulationFailed  # far outside what the linear solver can take
        return np.asarray(np.exp(m[self.triangles].mean(axis=1)))

    def factorise(self, conductivity: Array) -> Any:
        return splu(self.assemble(conductivity, self.element)[self.interior][:, self.interior])

    def solve(self, stiffness: Any, load: Array) -> Array:
        u = np.zeros(self.size)
        u[self.interior] = stiffness.solve(load[self.interior])
        return u

    def cost(self, m: Array) -> tuple[float, Array]:
        """The objective and its partial derivatives, from one state and one adjoint solve."""
        conductivity = self.conductivity(m)
        stiffness = self.factorise(conductivity)
        u = self.solve(stiffness, self.load)
        residual, pull = self.mass @ (u - self.observed), REGULARISATION * (self.h1 @ m)
        adjoint = self.solve(stiffness, -residual)
        energy = conductivity * np.sum(
            adjoint[self.triangles] @ self.element * u[self.triangles], 1
        )
        derivative = np.bincount(self.triangles.ravel(), np.repeat(energy / 3, 3)) + pull
        return float((u - self.observed) @ residual + m @ pull) / 2, derivative


def invert(problem: Inversion, metric: mo.InnerProduct) -> mo.Result:
    # A scalar preconditioner needs no basis, so nothing in the method depends on the mesh.
    solver = mo.M1QN3(
        inner_product=metric, preconditioner=mo.ScalarPreconditioner(), tolerance=1e-5
    )
    return solver.minimize(mo.with_gradient(problem.cost, metric), np.zeros(problem.size))


def main(meshes: list[int]) -> list[tuple[mo.Result, mo.Result]]:
    print(f"{'':10}{'H1 metric':>26}{'Euclidean metric':>26}")
    print(f"{'unknowns':>10}" + f"{'iterations':>12}{'f':>14}" * 2)
    results = []
    for problem in map(Inversion, meshes):
        pair = invert(problem, mo.MatrixMetric(problem.h1)), invert(problem, mo.Euclidean())
        print(f"{problem.size:10}" + "".join(f"{r.iterations:12}{r.f:14.6e}" for r in pair))
        results.append(pair)
    return results


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="A PDE inversion on finer and finer meshes")
    parser.add_argument("cells", type=int, nargs="*", default=[16, 32, 64], help="along a side")
    main(parser.parse_args().cells)
