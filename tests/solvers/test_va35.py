"""VA35's own rules, the user's diagonal, single precision, and every combination of parts."""

import tracemalloc

import attrs
import numpy as np
import pytest

import modulopt as mo
from tests.parts import KINDS, DictMemory, make
from tests.problems import R0, Recorded, random_convex, rosenbrock, trial_points, valleys

BOTH = pytest.mark.parametrize("solver", [mo.M1QN3, mo.VA35])


def test_the_first_step():
    g, h, history = rosenbrock(R0)[1], np.array([0.5, 0.1]), mo.History()
    points = trial_points(
        mo.VA35(preconditioner=mo.UserDiagonal(h), listeners=[history]), rosenbrock, R0
    )
    np.testing.assert_allclose(points[1], R0 - h * g / np.linalg.norm(g))
    assert history.trials[0].trial.step == pytest.approx(1 / np.linalg.norm(g))


@pytest.mark.parametrize("centre", [0, 1e3])
def test_the_stopping_test(centre):
    events = []
    solver = mo.VA35(
        stopping=mo.GradientOverX(), tolerance=1e-4, listeners=[mo.on(mo.Iterated, events.append)]
    )
    assert solver.minimize(lambda x: rosenbrock(x + 1 - centre), R0 - 1 + centre).success
    met = [np.linalg.norm(e.g) < 1e-4 * max(1, np.linalg.norm(e.x)) for e in events]
    assert met == [False] * (len(met) - 1) + [True]


@pytest.mark.parametrize("c", [1e-200, 1e30, 1e200])
def test_the_steps_do_not_depend_on_the_units_of_f(c):
    result = mo.VA35(tolerance=1e-7 * c).minimize(lambda x: [c * v for v in rosenbrock(x)], R0)
    assert result.success
    np.testing.assert_allclose(result.x, 1, atol=1e-6)


def curvatures(x):
    return 1 / np.array([2 + 800 * x[0] ** 2, 200])


@BOTH
def test_a_callable_and_ask_tell_supply_the_same_diagonals(solver):
    asked, iterates = Recorded(curvatures), [R0]
    keep = mo.on(mo.Iterated, lambda event: iterates.append(event.x))
    expected = trial_points(
        solver(preconditioner=mo.UserDiagonal(asked), listeners=[keep]), rosenbrock, R0
    )
    np.testing.assert_array_equal(asked.points, iterates[:-1])

    run, fun = solver(preconditioner=mo.UserDiagonal()).start(R0), Recorded(rosenbrock)
    while not run.done:
        if run.needs_diagonal:
            run.tell_diagonal(curvatures(run.ask()))
        else:
            run.tell(*fun(run.ask()))
    assert run.result.success
    np.testing.assert_array_equal(fun.points, expected)


def test_a_bad_entry_is_reported_with_its_index():
    with pytest.raises(ValueError, match="index 1 is -2"):
        mo.UserDiagonal([1, -2])
    with pytest.raises(ValueError, match=r"diagonal has shape \(3,\)"):
        mo.VA35(preconditioner=mo.UserDiagonal([1, 2, 3])).start(R0)

    spoilt = mo.UserDiagonal(lambda x: [1e-3, 1e-3 if x[0] < 0 else 0])
    result = mo.VA35(preconditioner=spoilt).minimize(rosenbrock, R0)
    assert result.status is mo.Status.BAD_DIAGONAL
    assert "index 1 is 0" in result.message
    assert result.x[0] >= 0


def test_the_diagonal_protocol_refuses_calls_out_of_turn_and_loses_nothing():
    run = mo.VA35(preconditioner=mo.UserDiagonal()).start(R0)
    with pytest.raises(RuntimeError, match="not waiting"):
        run.tell_diagonal([1, 1])
    with pytest.raises(ValueError, match="array or a callable"):
        run.minimize(rosenbrock)
    with pytest.raises(RuntimeError, match="call tell_diagonal"):
        run.tell(*rosenbrock(R0))
    with pytest.raises(ValueError, match="index 0 is nan"):
        run.tell_diagonal([np.nan, 1])
    run.tell_diagonal([1, 1])
    assert (run.needs_diagonal, run.simulations) == (False, 1)


# With M1QN3's default search, only the float32 run happens to keep a trial's g: one more vector.
@pytest.mark.parametrize(
    ("solver", "search"), [(mo.M1QN3, mo.Mlis3()), (mo.VA35, mo.MoreThuente())]
)
def test_single_precision_halves_the_memory(solver, search):
    fun, x0 = valleys(100_000)
    peaks = {}
    for dtype in np.float32, np.float64:
        tracemalloc.start()
        result = solver(dtype=dtype, tolerance=1e-4, line_search=search).minimize(fun, x0)
        peaks[dtype] = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert result.success
        assert result.x.dtype == result.g.dtype == (result.inverse_hessian @ x0).dtype == dtype
        assert result.f < 1e-4 * fun(x0)[0]
    assert peaks[np.float32] < 0.52 * peaks[np.float64]


@BOTH
@pytest.mark.parametrize("search", [mo.Mlis3(), mo.MoreThuente()], ids=lambda p: type(p).__name__)
@pytest.mark.parametrize("memory", ["core", "disk", "dict"])
@pytest.mark.sweep
def test_every_combination_of_parts_in_single_precision(solver, search, memory, tmp_path):
    """test_assemblies.py has those in double precision."""
    rng = np.random.default_rng(1)
    fun, x0 = random_convex(rng, 6)
    minimiser = mo.M1QN3(tolerance=1e-12).minimize(fun, x0).x
    assert fun(minimiser)[0] < 1e-18  # the minimum is 0
    memory = {"core": mo.CoreMemory(4), "disk": mo.DiskMemory(4, tmp_path), "dict": DictMemory(4)}[
        memory
    ]
    base = solver(line_search=search, memory=memory, dtype="float32", tolerance=1e-5)
    for kind in KINDS:
        metric, _ = make(kind, rng, 6)
        for preconditioner in [
            mo.ScalarPreconditioner(),
            mo.DiagonalPreconditioner(),
            mo.UserDiagonal(np.linspace(0.5, 1, 6)),
            mo.UserDiagonal(lambda x: 1 / (1 + x * x)),
        ]:
            assembled = attrs.evolve(base, inner_product=metric, preconditioner=preconditioner)
            result = assembled.minimize(mo.with_gradient(fun, metric), x0)
            assert result.success, (kind, preconditioner)
            assert result.x.dtype == np.float32
            np.testing.assert_allclose(result.x, minimiser, atol=1e-2)
