"""Emission tomography: Poisson counts along parallel rays, a penalty that keeps edges, x ≥ 0."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.optimize
from scipy import sparse

import modulopt as mo
from benchmarks.applications.comparison import OURS, Comparison, Trace, compare, is_minimum
from benchmarks.timing import Array

SIDE = 48
SCATTER = 1.0  # counts in each ray
PENALTY, EDGE = 0.3, 0.3
CLOSE = 1e-6  # of the decrease, most of which the first few steps make
PEER = "SciPy's L-BFGS-B"


def _projector(angles: int) -> Any:
    """Each pixel is shared between the two nearest rays of each view."""
    down, across = np.indices((SIDE, SIDE)).reshape(2, -1) - (SIDE - 1) / 2
    views = []
    for angle in np.arange(angles) * np.pi / angles:
        share, ray = np.modf(down * np.cos(angle) + across * np.sin(angle) + SIDE)
        rays = np.append(ray, ray + 1).astype(int)
        pixels = np.tile(np.arange(SIDE**2), 2)
        views.append(sparse.csr_array((np.append(1 - share, share), (rays, pixels))))
    return sparse.vstack(views, format="csr")


def _phantom(rng: np.random.Generator) -> Array:
    down, across = np.indices((SIDE, SIDE)) / SIDE - 0.5
    image = 1.0 * (np.hypot(down / 0.45, across / 0.35) < 1)
    for level in 0, 0, 3, 4, 6:
        centre = rng.uniform(-0.2, 0.2, 2)
        image[np.hypot(down - centre[0], across - centre[1]) < rng.uniform(0.03, 0.1)] = level
    return np.asarray(image.ravel())


def _reconstructed(seed: int, angles: int) -> Comparison:
    rng = np.random.default_rng(seed)
    rays = _projector(angles)
    counts = rng.poisson(rays @ _phantom(rng) + SCATTER)
    along = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(SIDE - 1, SIDE))
    each = sparse.eye_array(SIDE)
    differences = sparse.vstack([sparse.kron(along, each), sparse.kron(each, along)], format="csr")

    def fun(x: Array) -> tuple[float, Array]:
        expected = rays @ x + SCATTER
        jumps = differences @ x
        sizes = np.hypot(jumps, EDGE)
        f = expected.sum() - counts @ np.log(expected) + PENALTY * sizes.sum()
        return float(f), (1 - counts / expected) @ rays + PENALTY * (jumps / sizes) @ differences

    x0 = np.ones(SIDE**2)
    box = scipy.optimize.Bounds(0, np.inf)
    traces = {OURS: Trace(), PEER: Trace()}
    scipy.optimize.minimize(traces[PEER].of(fun), x0, jac=True, method="L-BFGS-B", bounds=box)
    result = mo.M1QN3().minimize(traces[OURS].of(fun), x0, bounds=(0, None))
    initial_f = traces[OURS][0]
    lowest = min(traces[PEER])
    goal = lowest + CLOSE * (initial_f - lowest)
    return compare(traces, goal, result, lambda: is_minimum(fun, result.x, initial_f, box))


def scans() -> Iterator[Comparison]:
    return (_reconstructed(seed, angles) for seed in range(2) for angles in (15, 30, 60))
