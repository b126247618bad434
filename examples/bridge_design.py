"""The stiffest bridge that a given amount of material can make, by topology optimisation.

Each square element has a density between 0 and 1. A filter smooths the densities, so that the
design does not follow the mesh. The stiffness is their cube, which makes grey a poor use of
material: this is the SIMP method of Bendsøe. The volume is a linear constraint.

Run it as ``python -m examples.bridge_design FILE``.
"""

import argparse
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray
from scipy import ndimage, sparse
from scipy.sparse.linalg import spsolve

import modulopt as mo
from modulopt import plots

Array = NDArray[np.float64]

POISSON = 0.3
VOID = 1e-6  # the stiffness of an empty element
FILTER = 0.9  # its standard deviation, in elements
CORNERS = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])


def element_stiffness() -> Array:
    """That of a bilinear unit square in plane stress, by Gauss's rule."""
    law = np.array([[1, POISSON, 0], [POISSON, 1, 0], [0, 0, (1 - POISSON) / 2]]) / (1 - POISSON**2)
    signs = 2 * CORNERS - 1
    stiffness = np.zeros((8, 8))
    for point in signs / np.sqrt(3):
        slopes = signs * (1 + signs * point)[:, ::-1] / 2
        strain = np.zeros((3, 8))
        strain[0, 0::2] = strain[2, 1::2] = slopes[:, 0]
        strain[1, 1::2] = strain[2, 0::2] = slopes[:, 1]
        stiffness += strain.T @ law @ strain / 4
    return stiffness


class Bridge:
    """It is pinned at its two lower corners, and carries an even load along its lower edge."""

    def __init__(self, width: int, height: int) -> None:
        self.shape = width, height
        self.element = element_stiffness()
        nodes = np.arange((width + 1) * (height + 1)).reshape(width + 1, height + 1)
        corners = np.stack([nodes[i : i + width, j : j + height] for i, j in CORNERS], axis=-1)
        self.dofs: NDArray[Any] = (2 * corners[..., None] + [0, 1]).reshape(-1, 8)
        self.load = np.zeros(2 * nodes.size)
        self.load[2 * nodes[:, 0] + 1] = -1 / width
        pinned = 2 * nodes[[0, -1], :1] + [0, 1]
        self.free = np.setdiff1d(np.arange(self.load.size), pinned)

    def density(self, x: Array) -> Array:
        """The filter is symmetric, and keeps the mean."""
        return np.asarray(ndimage.gaussian_filter(x, FILTER))

    def displacement(self, stiffness: Array) -> Array:
        entries = np.outer(stiffness, self.element).ravel()
        rows = np.repeat(self.dofs, 8, axis=1).ravel()
        columns = np.tile(self.dofs, 8).ravel()
        matrix = sparse.csc_array((entries, (rows, columns)))
        u = np.zeros_like(self.load)
        u[self.free] = spsolve(matrix[self.free][:, self.free], self.load[self.free])
        return u

    def compliance(self, x: Array) -> tuple[float, Array]:
        """The work of the load. The problem is its own adjoint."""
        density = self.density(x)
        u = self.displacement(VOID + density**3)
        local = u[self.dofs]
        energies = np.sum(local @ self.element * local, axis=1).reshape(self.shape)
        return float(self.load @ u), self.density(-3 * density**2 * energies)


def main(path: str, width: int = 120, height: int = 40, share: float = 0.3) -> mo.Result:
    bridge = Bridge(width, height)
    x0 = np.full(bridge.shape, share)
    volume = mo.LinearConstraint(np.full(bridge.shape, 1 / x0.size), upper=share)
    history = mo.History()
    solver = mo.M1QN3(max_simulations=80, listeners=[history])
    result = solver.minimize(bridge.compliance, x0, bounds=(0, 1), constraints=volume)
    print(f"compliance {result.f:.4g}, after {result.simulations} simulations")
    print(f"1% more of the domain would lower it by {result.multipliers[0][0] / 100:.2g}")

    figure = Figure(figsize=(11, 3), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=[2.4, 1])
    left.imshow(bridge.density(result.x).T, origin="lower", cmap="gray_r", vmin=0, vmax=1)
    left.set(title=f"The stiffest bridge in {share:.0%} of the domain", xticks=[], yticks=[])
    plots.convergence({"M1QN3": history}, "f", ax=right)
    figure.savefig(path, dpi=85)
    return result


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="A bridge designed under a volume limit")
    parser.add_argument("file", help="where to write the picture")
    main(parser.parse_args().file)
