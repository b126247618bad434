"""Runs of the Fortran M1QN3 3.3 and of Nocedal's 1990 L-BFGS, simulation by simulation.

The first `stable` values of a trace survive rounding noise. Later ones are chaotic.
"""

import numpy as np

import modulopt as mo
from tests import problems
from tests.traces import problem, traces


def assert_reproduces(trace, solver, fun, x0):
    recorded = problems.Recorded(fun)
    result = solver.minimize(recorded, x0)
    ours, theirs = (
        np.array(v[: trace["stable"]], float) for v in (recorded.values, trace["values"])
    )
    np.testing.assert_allclose(ours, theirs, rtol=1e-6)
    assert result.success
    # The count is chaotic: on Powell's function it doubles with the last bits of x0, in any code.
    # So the Fortran's should look like one more draw among ours.
    counts = [solver.minimize(fun, x0 * (1 + k * 1e-15)).simulations for k in range(20)]
    assert min(counts) / 1.4 <= trace["simulations"] <= 1.4 * max(counts)


@traces("M1QN3")
def test_m1qn3(trace):
    fun, x0 = problem(trace)
    metric = (
        mo.FactoredMetric(problems.metric_factor(x0.size)) if trace["metric"] else mo.Euclidean()
    )
    scaling = {"DIS": mo.DiagonalPreconditioner(), "SIS": mo.ScalarPreconditioner()}
    solver = mo.M1QN3(
        inner_product=metric,
        memory=mo.CoreMemory(trace["m"]),
        preconditioner=scaling[trace["scaling"]],
        line_search=mo.Mlis3(curvature=trace["omega2"]),
        expected_decrease=trace["df1"],
        stopping=mo.GradientReduction(),
        tolerance=trace["epsg"],
        x_resolution=trace["dxmin"],
    )
    assert_reproduces(trace, solver, mo.with_gradient(fun, metric), x0)


@traces("VA35")
def test_va35(trace):
    diagonal = mo.UserDiagonal(np.linspace(1, 0.01, trace["n"]))
    solver = mo.VA35(
        memory=mo.CoreMemory(trace["m"]),
        preconditioner=diagonal if trace["diagonal"] else mo.ScalarPreconditioner(),
        line_search=mo.MoreThuente(curvature=trace["curvature"]),
        stopping=mo.GradientOverX(),
        tolerance=trace["eps"],
    )
    assert_reproduces(trace, solver, *problem(trace))
