"""Real MPI programs on uneven slices, one of three being empty, against Python on whole vectors."""

import numpy as np
import pytest

import modulopt as mo
from tests.native.programs import built, on_ranks, rows

pytestmark = [
    pytest.mark.usefixtures("in_scratch"),
    pytest.mark.parametrize(
        "ranks", [*(pytest.param(k, marks=pytest.mark.slow) for k in (1, 2)), 3]
    ),
]

K = np.arange(20.0)
B = 0.5 ** abs(K - K[:, None])
CASES = {
    "k:": mo.M1QN3(),
    "bwk:--solver va35 --disk": mo.VA35(
        inner_product=mo.DiagonalMetric(1 + K), memory=mo.CoreMemory()
    ),
    "bs:--norm sup": mo.M1QN3(norm="sup"),
    "bpik:": mo.M1QN3(preconditioner=mo.OperatorPreconditioner(B, inverse=np.linalg.inv(B))),
    "lck:": mo.M1QN3(),
    "abk:--solver n1cv2": mo.N1CV2(),
}


def in_python(features, solver):
    """Its points, its view after five of them, and its result."""

    def fun(x):
        e = x - np.sin(K)
        f, g = (
            ((K + 1) @ abs(e), np.copysign(K + 1, e))
            if "a" in features
            else (1.3**K @ e**2 / 2, 1.3**K * e)
        )
        return f, g / (1 + K) if "w" in features else g

    constraints = {
        "c": mo.NonlinearConstraint(lambda x: (x @ x, 2 * x), upper=6),
        "l": mo.LinearConstraint([K**0, K % 2], [3, -np.inf], [3, 1]),
    }
    run = solver.start(
        K**0,
        bounds=(np.where(K % 3, -np.inf, 0.25), None) if "b" in features else None,
        scale=1 + K if "s" in features else None,
        constraints=[constraint for name, constraint in constraints.items() if name in features],
    )
    points = []
    for _ in range(5):
        points.append(run.ask())
        run.tell(*fun(points[-1]))
    return points, [run.best().f, run.f, run.criterion, run.accepted], run.minimize(fun), fun


def driver():
    return built("ranks.c", "-std=c11", "-Wall", "-Wextra", "-Werror", mpi="mpicc")


def test_from_c(ranks):
    outputs = on_ranks("mpicc", ranks, driver(), "errors", *CASES).split("case\n")[1:]
    for (case, solver), output in zip(CASES.items(), outputs, strict=True):
        points, view, result, fun = in_python(case.partition(":")[0], solver)
        asked, (x,) = rows(output, "x"), rows(output, "result")
        np.testing.assert_allclose(asked[:5], points, atol=1e-7, err_msg=case)
        np.testing.assert_allclose(rows(output, "view")[0], view, rtol=1e-6, err_msg=case)
        np.testing.assert_allclose(x, result.x, atol=1e-3, err_msg=case)
        assert len(asked) == pytest.approx(
            result.simulations, rel=0.3 if "a" in case[:3] else 0.1
        ), case
        multipliers = np.hstack([[], *result.multipliers])
        np.testing.assert_allclose(rows(output, "multipliers")[0], multipliers, atol=1e-3)
    (weights,), (aggregate,), ((f, error),) = (
        rows(output, k) for k in ("weights", "aggregate", "error")
    )
    free = (K % 3 > 0) | (x > 0.25)
    np.testing.assert_allclose(
        (weights @ [fun(z)[1] for z in asked])[free], aggregate[free], atol=1e-9
    )
    assert f - error + aggregate @ (result.x - x) <= result.f + 1e-12


def test_from_fortran(ranks):
    # gfortran 12 takes an array that is allocated by assignment for an uninitialised one.
    flags = "-std=f2018", "-Wall", "-Werror", "-Wno-uninitialized", "-Wno-maybe-uninitialized"
    program = built("ranks.f90", *flags, module=True, mpi="mpif90")
    ((simulations, lines, f, *multipliers),) = rows(on_ranks("mpif90", ranks, program), "end")
    centre = np.sin(K[:15])
    result = mo.M1QN3(
        preconditioner=mo.OperatorPreconditioner(lambda v: 2 * v), tolerance=1e-8
    ).minimize(
        lambda x: (np.cosh(x - centre).sum(), np.sinh(x - centre)),
        np.ones(15),
        bounds=(None, 0.6),
        scale=2,
        constraints=[
            mo.LinearConstraint([centre**0, centre], [1, -9]),
            mo.NonlinearConstraint(lambda x: (x @ x, 2 * x), upper=3),
        ],
    )
    assert (lines, f) == (1, pytest.approx(result.f, rel=1e-9))
    assert simulations == pytest.approx(result.simulations, abs=1)
    np.testing.assert_allclose(multipliers, np.hstack(result.multipliers), atol=1e-6)


def test_m1qn3_with_a_prosca_that_sums(ranks):
    ends = rows(on_ranks("mpicc", ranks, driver(), "m1qn3"), "m1qn3")
    for way, (omode, simulations, _) in enumerate(ends):
        result = mo.M1QN3(
            memory=mo.CoreMemory(5),
            preconditioner=(mo.DiagonalPreconditioner, mo.ScalarPreconditioner)[way % 2](),
            line_search=mo.Mlis3(),
            stopping=mo.GradientReduction(),
            norm=("metric", "two", "sup")[way // 2],
            expected_decrease=1.3**K @ np.sin(K) ** 2 / 2,
        ).minimize(lambda x: (1.3**K @ (x - np.sin(K)) ** 2 / 2, 1.3**K * (x - np.sin(K))), 0 * K)
        assert (len(ends), omode, simulations) == (6, 1, result.simulations)
