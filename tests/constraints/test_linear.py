"""Linear constraints as users write them, and what a run says of them."""

import pickle

import numpy as np
import pytest
from scipy import optimize, sparse

import modulopt as mo
from tests.problems import Recorded, trial_points
from tests.runs import each_quasi_newton, each_solver, resumed_at_every_simulation

TARGET = np.array([3.0, -1, 2, 0.5])
ROWS = np.array([[1.0, 1, 1, 1], [1, 0, -1, 0]])
# With the sum at 1 and the difference at its upper limit, 0.
BEST, MULTIPLIERS = np.array([1.625, -1.875, 1.625, -0.375]), [0.875, 0.5]
LIMITS = [1, None], [1, 0]


def bowl(x):
    return (x - TARGET) @ (x - TARGET) / 2, x - TARGET


@each_solver
@pytest.mark.parametrize(
    "constraints",
    [
        mo.LinearConstraint(ROWS, *LIMITS),
        [mo.LinearConstraint(ROWS.tolist(), [1, -np.inf], [1, 0])],
        [mo.LinearConstraint(sparse.coo_array(ROWS), *LIMITS)],
        [optimize.LinearConstraint(ROWS[0], 1, 1), mo.LinearConstraint(ROWS[1], upper=0)],
    ],
)
def test_the_answer_and_its_multipliers(solver, constraints):
    result = solver().minimize(recorded := Recorded(bowl), np.zeros(4), constraints=constraints)
    assert result.success
    np.testing.assert_allclose(result.x, BEST, atol=1e-3)
    np.testing.assert_allclose(np.hstack(result.multipliers), MULTIPLIERS, atol=1e-3)
    assert len(result.multipliers) == np.size(constraints)
    np.testing.assert_allclose(recorded.points[0], 0.25)
    assert result.violation < 1e-12


@each_solver
@pytest.mark.parametrize(
    "rows",
    [
        [{"a": np.ones((1, 3)), "b": 1.0}, {"a": [[1, 0, -1]]}],
        {"a": ROWS[:, None, :3], "b": ROWS[:, 3:]},
        ROWS,
    ],
)
def test_a_row_has_the_form_of_x(solver, rows):
    def fun(x):
        f, g = bowl(np.append(x["a"], x["b"]))
        return f, {"a": g[None, :3], "b": g[3]}

    x0 = {"a": np.zeros((1, 3)), "b": 0.0}
    rows = [mo.LinearConstraint(rows, *LIMITS)]
    result = solver().minimize(fun, x0, constraints=rows, scale={"a": 2.0})
    np.testing.assert_allclose(np.append(result.x["a"], result.x["b"]), BEST, atol=1e-3)
    np.testing.assert_allclose(result.multipliers[0], MULTIPLIERS, atol=1e-3)


@pytest.mark.parametrize(
    ("constraint", "error", "words"),
    [
        (mo.LinearConstraint(np.ones(3), 0), ValueError, r"A of constraints\[1\] has shape \(3,\)"),
        (mo.LinearConstraint(ROWS.T, 0), ValueError, r"row 0 of A of constraints\[1\] has shape"),
        (mo.LinearConstraint(sparse.eye_array(3)), ValueError, r"constraints\[1\] has shape"),
        (mo.LinearConstraint(ROWS * [[1], [np.nan]]), ValueError, r"\[1\] is not finite in row 1"),
        (mo.LinearConstraint(ROWS, [0, 2], 1), ValueError, r"\[1\] are crossed in row 1"),
        (mo.LinearConstraint(ROWS, np.nan), ValueError, r"lower limit of constraints\[1\] is NaN"),
        (mo.LinearConstraint(ROWS, 0, [1, 2, 3]), ValueError, "has 3 entries, but A has 2 rows"),
        (mo.LinearConstraint(ROWS, np.inf), ValueError, "leave no finite value"),
        ({"type": "eq"}, TypeError, r"constraints\[1\] must be a LinearConstraint"),
    ],
)
def test_a_fault_names_its_constraint(constraint, error, words):
    with pytest.raises(error, match=words):
        mo.M1QN3().start(np.zeros(4), constraints=[mo.LinearConstraint(ROWS, 0), constraint])


@each_solver
def test_an_empty_set_is_told_to_listeners_and_stays_so_in_a_save(solver, tmp_path):
    events = []
    solver = solver(listeners=[events.append])
    run = solver.start(np.zeros(4), bounds=(0, 0.2), constraints=mo.LinearConstraint(ROWS, *LIMITS))
    assert [type(event) for event in events] == [mo.Started, mo.Finished]
    run.save(tmp_path / "run")
    result = pickle.loads(pickle.dumps(solver.resume(tmp_path / "run").minimize(pytest.fail)))
    assert (result.status, result.violation) == (mo.Status.INFEASIBLE, 1)
    assert np.isnan(result.multipliers[0]).all()


@each_solver
def test_a_set_of_one_point(solver):
    point = mo.LinearConstraint([1, 1, 1, 1], 4)
    result = solver().minimize(bowl, np.zeros(4), bounds=(None, 1), constraints=point)
    assert (result.success, result.simulations, result.x.tolist()) == (True, 1, 4 * [1])


@each_solver
def test_a_linear_f_ends_at_a_vertex_or_is_unbounded(solver):
    def fun(x):
        return TARGET @ x, TARGET

    simplex = mo.LinearConstraint(np.ones(4), 1, 1)
    result = solver().minimize(fun, np.zeros(4), bounds=(0, None), constraints=simplex)
    assert (result.success, result.f) == (True, pytest.approx(-1))
    assert solver().minimize(fun, np.zeros(4), constraints=simplex).status is mo.Status.UNBOUNDED


@each_solver
def test_a_start_at_the_answer_and_a_warm_start(solver):
    rows = mo.LinearConstraint(ROWS, *LIMITS)
    first = solver().minimize(bowl, np.zeros(4), constraints=rows)
    learnt = first.inverse_hessian or first.cut_pool
    for x0, warm_start in (BEST, None), (first.x, None), (np.ones(4), learnt):
        result = solver().minimize(bowl, x0, constraints=rows, warm_start=warm_start)
        assert (result.success, result.f) == (True, pytest.approx(bowl(BEST)[0]))


@pytest.mark.parametrize(
    "solver",
    [
        mo.M1QN3(),
        mo.VA35(preconditioner=mo.OperatorPreconditioner(np.eye(4) + 1)),
        mo.N1CV2(max_simulations=25),
    ],
)
def test_it_resumes_bit_for_bit(solver, tmp_path, monkeypatch):
    def fun(x):
        return np.cosh(x - TARGET).sum(), np.sinh(x - TARGET)

    monkeypatch.chdir(tmp_path)
    rows = mo.LinearConstraint(sparse.csr_array(ROWS), *LIMITS)
    problem = {"bounds": (-1.5, None), "constraints": rows}
    points, _ = resumed_at_every_simulation(solver, fun, np.zeros(4), **problem)
    np.testing.assert_array_equal(points, trial_points(solver, fun, np.zeros(4), **problem))


@each_quasi_newton
def test_a_concave_f_damps_its_pairs(solver):
    updates = []
    result = solver(listeners=[mo.on(mo.Updated, updates.append)]).minimize(
        lambda x: (-x @ x, -2 * x),
        [0.26, 0.25, 0.25, 0.24],
        bounds=(0, None),
        constraints=mo.LinearConstraint(np.ones(4), 1, 1),
    )
    assert (result.success, result.f) == (True, pytest.approx(-1))
    assert {update.stored for update in updates} == {True}


@pytest.mark.parametrize("jac", [True, None])
@pytest.mark.parametrize("options", [{}, {"gtol": 1e-5}])
def test_the_scipy_method(jac, options):
    answer = optimize.minimize(
        bowl if jac else lambda x: bowl(x)[0],
        np.zeros(4),
        jac=jac,
        method=mo.M1QN3(),
        constraints=optimize.LinearConstraint(ROWS, [1, -np.inf], [1, 0]),
        options=options,
    )
    assert (answer.success, answer.constr_violation < 1e-12) == (True, True)
    np.testing.assert_allclose(answer.x, BEST, atol=1e-4)
    np.testing.assert_allclose(answer.v[0], MULTIPLIERS, atol=1e-4)


@pytest.mark.parametrize("with_prior", [False, True])
def test_error_bars_hold_the_active_rows_and_bounds(with_prior):
    prior = np.eye(4) + 0.5 * with_prior
    hessian = np.linalg.inv(prior) + 3 * np.outer(TARGET, TARGET)
    pull = np.array([0, 0, 0, -9.0])
    rows = mo.LinearConstraint(ROWS, [1, -50], [1, 50])
    problem = {"bounds": (-np.array([9, 9, 9, 0]), None), "constraints": rows}

    def fun(x):
        return x @ (hessian @ x / 2 - pull), hessian @ x - pull

    x = mo.M1QN3().minimize(fun, np.zeros(4), **problem).x
    recorded = Recorded(fun)
    modes = mo.hessian_modes(recorded, x, prior=prior if with_prior else None, **problem)
    free = np.array([[1, -1, 0, 0], [0, 1, -1, 0]]).T
    posterior = free @ np.linalg.inv(free.T @ hessian @ free) @ free.T
    assert (modes.converged, modes.is_minimum) == (True, True)
    np.testing.assert_allclose(modes.variances(prior.diagonal()), posterior.diagonal(), atol=1e-6)
    np.testing.assert_allclose(np.sum(recorded.points, axis=1), 1)
    with pytest.raises(ValueError, match="beyond a limit"):
        mo.hessian_modes(fun, x + 1, **problem)
