"""pyMOTO's stiffest beams for a given volume, by SIMP with a density filter, beside NLopt's MMA."""

from collections.abc import Iterator

import numpy as np
import pymoto
from scipy.optimize import linprog

import modulopt as mo
from benchmarks.applications.comparison import OURS, Comparison, Trace, compare
from benchmarks.constrained_peers import Constrained, mma
from benchmarks.timing import Array, Function

PEER = "NLopt's MMA"
BUDGET = 120
CLOSE = 0.03  # of the peer's least compliance. There are many local minima


def _compliance(width: int, height: int, is_cantilever: bool) -> tuple[Function, Array]:
    """And the row that gives the mean of the filtered density."""
    domain = pymoto.VoxelDomain(width, height)
    left = domain.get_nodenumber(0, np.arange(height + 1))
    load = np.zeros(2 * domain.nnodes)
    if is_cantilever:
        held = np.append(2 * left, 2 * left + 1)
        load[2 * domain.get_nodenumber(width, height // 2) + 1] = -1
    else:  # half of a beam on two supports
        held = np.append(2 * left, 2 * domain.get_nodenumber(width, 0) + 1)
        load[2 * domain.get_nodenumber(0, height) + 1] = -1
    design = pymoto.Signal("x", np.full(domain.nel, 0.5))
    with pymoto.Network() as network:
        density = pymoto.DensityFilter(domain, radius=2.0)(design)
        stiffness = pymoto.MathExpression("1e-6 + inp0^3")(density)
        matrix = pymoto.AssembleStiffness(domain, bc=held)(stiffness)
        displacement = pymoto.LinSolve()(matrix, load)
        compliance = pymoto.EinSum("i,i->")(displacement, load)

    def derivative(signal: pymoto.Signal, seed: Array | float) -> Array:
        network.reset()
        signal.sensitivity = seed
        network.sensitivity()
        return np.array(design.sensitivity)

    def fun(x: Array) -> tuple[float, Array]:
        design.state = x.copy()
        network.response()
        return float(compliance.state), derivative(compliance, 1.0)

    return fun, derivative(density, np.full(domain.nel, 1 / domain.nel))


def _designed(width: int, height: int, is_cantilever: bool, share: float) -> Comparison:
    fun, volume = _compliance(width, height, is_cantilever)
    x0 = np.full(volume.size, share)
    traces = {OURS: Trace(), PEER: Trace()}

    def noted(name: str) -> Function:
        def simulator(x: Array) -> tuple[float, Array]:
            f, g = fun(x)
            traces[name].append(f if volume @ x <= share * (1 + 1e-3) else np.inf)
            return f, g

        return simulator

    box = np.zeros_like(x0), np.ones_like(x0)
    mma(Constrained(noted(PEER), x0, box, volume[None], (np.zeros(1), np.array([share]))), BUDGET)
    limit = mo.LinearConstraint(volume, upper=share)
    solver = mo.M1QN3(max_simulations=BUDGET)
    result = solver.minimize(noted(OURS), x0, bounds=(0, 1), constraints=limit)

    def is_stationary() -> bool:
        """No feasible design is lower by 1e-3 of f, to first order."""
        lowest = linprog(result.g, [volume], [share], bounds=(0, 1)).fun
        return bool(result.g @ result.x - lowest <= 1e-3 * result.f)

    return compare(traces, (1 + CLOSE) * min(traces[PEER]), result, is_stationary)


def beams() -> Iterator[Comparison]:
    yield _designed(40, 20, True, 0.4)
    yield _designed(48, 16, True, 0.5)
    yield _designed(30, 24, True, 0.3)
    yield _designed(48, 16, False, 0.5)
    yield _designed(54, 18, False, 0.35)
