"""Nonlinear constraints, on problems whose solutions are known."""

import io

import attrs
import numpy as np
import pytest
from scipy import optimize

import modulopt as mo
from modulopt import plots

pytestmark = pytest.mark.once  # the kernel has no part in constraints

SOLVERS = pytest.mark.parametrize("kind", [mo.M1QN3, mo.VA35])

# Hock and Schittkowski's problem 71, with its published solution.
X0 = np.array([1.0, 5, 5, 1])
BEST = np.array([1, 4.7429994, 3.8211503, 1.3794082])
LEAST = 17.0140173
MULTIPLIERS = np.array([-0.5522937, 0.1614686])
LIMITS = np.array([25.0, 40]), np.array([np.inf, 40])


def cost(x):
    total = x[:3].sum()
    g = x[0] * x[3] * np.array([1, 1, 1, 0]) + [x[3] * total, 0, 1, x[0] * total]
    return x[0] * x[3] * total + x[2], g


def rows(x):
    return np.array([x.prod(), x @ x]), np.array([x.prod() / x, 2 * x])


PROBLEM = {"bounds": (1, 5), "constraints": [mo.NonlinearConstraint(rows, *LIMITS)]}


def plane(x):
    return x.sum(), np.ones_like(x)


def square(x):
    return x @ x, 2 * x


@SOLVERS
def test_the_solution_and_its_multipliers(kind):
    calls = []

    def noted(name, function):
        return lambda x: calls.append((name, *x)) or function(x)

    constraint = mo.NonlinearConstraint(noted("c", rows), *LIMITS)
    result = kind().minimize(noted("f", cost), X0, bounds=(1, 5), constraints=constraint)
    assert (result.success, result.f) == (True, pytest.approx(LEAST))
    assert result.x == pytest.approx(BEST, abs=1e-4)
    assert result.multipliers[0] == pytest.approx(MULTIPLIERS, abs=1e-4)
    assert result.violation < 1e-5
    assert [call[0] for call in calls] == ["f", "c"] * result.simulations
    assert [call[1:] for call in calls[::2]] == [call[1:] for call in calls[1::2]]
    assert 1 <= np.min([call[1:] for call in calls]) <= np.max([call[1:] for call in calls]) <= 5


@SOLVERS
@pytest.mark.parametrize("seed", range(8))
def test_any_units_and_origin(kind, seed):
    rng = np.random.default_rng(seed)
    of_f, *of_rows = 10 ** rng.uniform(-6, 6, 3)
    units = 10 ** (rng.uniform(-4, 4) + rng.uniform(-1, 1, 4))
    origin = units * 1e5 * (seed % 2)

    def fun(x):
        f, g = cost((x - origin) / units)
        return of_f * f, of_f * g / units

    def c(x):
        values, jacobian = rows((x - origin) / units)
        return values * of_rows, np.c_[of_rows] * jacobian / units

    result = kind().minimize(
        fun,
        origin + X0 * units,
        bounds=(origin + units, origin + 5 * units),
        constraints=mo.NonlinearConstraint(c, *(side * of_rows for side in LIMITS)),
    )
    assert result.success
    assert (result.x - origin) / units == pytest.approx(BEST, abs=1e-3)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_a_model_in_single_precision(dtype):
    def single(function):
        return lambda x: [np.asarray(part, np.float32) for part in function(x.astype(np.float32))]

    constraint = mo.NonlinearConstraint(single(rows), *LIMITS)
    result = mo.M1QN3(dtype=dtype).minimize(single(cost), X0, bounds=(1, 5), constraints=constraint)
    assert result.status in (mo.Status.CONVERGED, mo.Status.ROUNDING_FLOOR)
    assert result.x == pytest.approx(BEST, abs=2e-3)


@pytest.mark.parametrize("seed", range(5))
def test_noise_in_f_and_in_the_rows(seed):
    rng = np.random.default_rng(seed)

    def noisy(function):
        def answer(x):
            value, derivative = function(x)
            return value * (1 + 1e-7 * rng.standard_normal(np.shape(value))), derivative

        return answer

    constraint = mo.NonlinearConstraint(noisy(rows), *LIMITS)
    result = mo.M1QN3().minimize(noisy(cost), X0, bounds=(1, 5), constraints=constraint)
    assert result.status in (mo.Status.CONVERGED, mo.Status.ROUNDING_FLOOR)
    assert (result.x == pytest.approx(BEST, abs=2e-3), result.simulations < 100) == (True, True)


@pytest.mark.parametrize("angle", [0.1, 0.8, 2, 3])
def test_the_maratos_effect_does_not_slow_it(angle):
    result = mo.M1QN3().minimize(
        lambda x: (10 * (x @ x - 1) - x[0], 20 * x - [1, 0]),
        [np.cos(angle), np.sin(angle)],
        constraints=mo.NonlinearConstraint(square, 1, 1),
    )
    assert (result.success, result.simulations <= 30) == (True, True)
    assert result.x == pytest.approx([1, 0], abs=1e-5)


@SOLVERS
def test_a_system_of_equations_with_no_objective(kind):
    result = kind().minimize(lambda x: (0.0, np.zeros(4)), X0, **PROBLEM)
    assert result.success
    assert rows(result.x)[0][1] == pytest.approx(40)


@SOLVERS
def test_a_least_value_of_zero(kind):
    disc = mo.NonlinearConstraint(square, upper=2)
    result = kind().minimize(lambda x: (x.sum() + 2, np.ones(2)), [1.0, 0.3], constraints=disc)
    assert (result.success, result.x) == (True, pytest.approx([-1, -1], abs=1e-4))


def test_a_start_at_the_answer():
    first = mo.M1QN3().minimize(cost, X0, **PROBLEM)
    for pairs in None, first.inverse_hessian:
        again = mo.M1QN3().minimize(cost, first.x, warm_start=pairs, **PROBLEM)
        assert (again.success, again.f) == (True, pytest.approx(LEAST))


def test_linear_rows_hold_at_every_trial_and_multipliers_keep_their_places():
    points = []
    constraints = [mo.NonlinearConstraint(square, upper=3), mo.LinearConstraint([1, -1, 0], 0, 0)]
    solver = mo.M1QN3(listeners=[mo.on(mo.Simulated, lambda event: points.append(event.x))])
    slopes = np.array([2.0, 0, 1])
    result = solver.minimize(lambda x: (slopes @ x, slopes), [3.0, 1, 2], constraints=constraints)
    assert result.x == pytest.approx([-1, -1, -1], abs=1e-5)
    assert np.hstack(result.multipliers) == pytest.approx([0.5, -1], abs=1e-5)
    assert np.array(points) @ [1, -1, 0] == pytest.approx(0, abs=1e-12)


@SOLVERS
@pytest.mark.parametrize("limits", [(None, -1), ([None, 4], [1, None])])
def test_no_feasible_point(kind, limits):
    twice = mo.NonlinearConstraint(lambda x: ([x @ x] * 2, [2 * x] * 2), *limits)
    result = kind().minimize(plane, [1.0, 2.0], constraints=twice)
    assert (result.status, result.violation >= 1) == (mo.Status.INFEASIBLE, True)
    assert "near x" in result.message


def test_no_stopping_test_can_accept_a_violated_row():
    class Always(mo.StoppingTest):
        def met(self, iterate):
            return True

    result = mo.M1QN3(stopping=Always()).minimize(cost, X0, **PROBLEM)
    assert (result.success, result.violation < 1e-5) == (True, True)


@pytest.mark.parametrize("budget", range(1, 8))
def test_the_best_point_puts_feasibility_first(budget):
    disc = mo.NonlinearConstraint(square, upper=2)
    result = mo.M1QN3(max_simulations=budget).minimize(
        lambda x: (*plane(x), x.copy()), [1.0, 0.0], constraints=disc
    )
    assert result.violation == max(result.x @ result.x - 2, 0) < 1e-3
    assert (result.f, result.extra.tolist()) == (result.x.sum(), result.x.tolist())


@pytest.mark.parametrize("failure", ["raises", "nan"])
def test_a_constraint_may_fail(failure):
    def c(x):
        if x @ x <= 2.5:
            return square(x)
        if failure == "raises":
            raise mo.SimulationFailed
        return np.nan, None

    disc = mo.NonlinearConstraint(c, upper=2)
    result = mo.M1QN3().minimize(plane, [1.0, 0.0], constraints=disc)
    assert (result.success, result.x) == (True, pytest.approx([-1, -1], abs=1e-4))
    assert mo.M1QN3().minimize(plane, [3.0, 0.0], constraints=disc).status is mo.Status.BAD_START


@SOLVERS
def test_ask_and_tell_resumes_bit_for_bit_after_any_simulation(kind, tmp_path):
    def far(x):
        return 10 * (x @ x - 1) - x[0], 20 * x - [1, 0]

    circle = mo.NonlinearConstraint(square, 1, 1)
    whole = kind().minimize(far, [-2.0, 0.3], constraints=circle)
    run = kind().start([-2.0, 0.3], constraints=attrs.evolve(circle, c=None))
    while not run.done:
        run.save(tmp_path / "save")
        run = kind().resume(tmp_path / "save")
        x = run.ask()
        run.tell(*far(x), constraints=[square(x)])
    assert (run.result.x.tolist(), run.simulations) == (whole.x.tolist(), whole.simulations)
    with pytest.raises(ValueError, match="no function here"):
        kind().resume(tmp_path / "save").minimize(far)
    with pytest.raises(ValueError, match="other limits"):
        kind().resume(tmp_path / "save", constraints=attrs.evolve(circle, upper=2))
    assert kind().resume(tmp_path / "save", constraints=circle).minimize(far).f == whole.f


@pytest.mark.parametrize(
    ("answers", "words"),
    [
        (None, "no function here"),
        ([], "of which the run has 1"),
        ([np.ones(2)], "the pair"),
        ([(np.ones(3), np.ones((3, 4)))], "3 values, but 2 limits"),
        ([(np.ones(2), np.ones(4))], "its Jacobian has 1 rows"),
        ([(np.ones(2), np.ones((4, 2)))], r"the Jacobian of constraints\[0\]"),
    ],
)
def test_a_bad_answer_loses_nothing(answers, words):
    run = mo.M1QN3().start(X0, bounds=(1, 5), constraints=mo.NonlinearConstraint(None, *LIMITS))
    with pytest.raises((TypeError, ValueError), match=words):
        run.tell(*cost(run.ask()), constraints=answers)
    while not run.done:
        run.tell(*cost(run.ask()), constraints=[rows(run.ask())])
    assert run.result.f == pytest.approx(LEAST)


def test_refusals_name_the_way_out():
    with pytest.raises(ValueError, match="exact penalty"):
        mo.N1CV2().start(X0, **PROBLEM)
    with pytest.raises(ValueError, match="as a LinearConstraint"):
        mo.hessian_modes(cost, BEST, **PROBLEM)
    with pytest.raises(ValueError, match="no NonlinearConstraint"):
        mo.M1QN3().start(X0).tell(*cost(X0), constraints=[rows(X0)])
    with pytest.raises(ValueError, match="by differences"):
        mo.M1QN3().start(X0, constraints=optimize.NonlinearConstraint(sum, 0, 1))


def test_fields_and_a_scale():
    def fun(x):
        return x["a"].sum() + (x["b"] - 1) ** 2, {"a": np.ones(2), "b": 2 * (x["b"] - 1)}

    disc = mo.NonlinearConstraint(lambda x: (x["a"] @ x["a"], {"a": 2 * x["a"]}), upper=2)
    x0 = {"a": np.array([1.0, 0]), "b": 0.0}
    result = mo.M1QN3().minimize(fun, x0, constraints=disc, scale={"b": 10})
    assert (result.success, *result.x["a"], result.x["b"]) == pytest.approx([1, -1, -1, 1], 1e-4)


@pytest.mark.parametrize("exact", [False, True])
def test_scipys_forms(exact):
    def jacobian(row):
        return {"jac": lambda x, *_: rows(x)[1][row]} if exact else {}

    constraints = [
        {"type": "ineq", "fun": lambda x, least: x.prod() - least, "args": (25,), **jacobian(0)},
        optimize.NonlinearConstraint(lambda x: x @ x, 40, 40, **jacobian(1)),
    ]
    answer = optimize.minimize(
        cost if exact else lambda x: cost(x)[0],
        X0,
        jac=exact,
        method=mo.M1QN3(),
        bounds=[(1, 5)] * 4,
        constraints=constraints,
    )
    assert (answer.success, answer.fun) == (True, pytest.approx(LEAST))
    assert np.hstack(answer.v) == pytest.approx(MULTIPLIERS, abs=1e-3)


def test_the_violation_is_shown():
    history = mo.History()
    text = io.StringIO()
    mo.M1QN3(listeners=[history, mo.IterationTable(text)]).minimize(cost, X0, **PROBLEM)
    heading, first, *_ = (line.split() for line in text.getvalue().splitlines())
    assert float(first[heading.index("violation")]) == history.columns()["violation"][0] == 12
    assert plots.convergence({"run": history}).lines[1].get_label() == "run: violation"


def test_check_gradient_names_the_wrong_row():
    def faulty(x):
        values, jacobian = rows(x)
        return values, jacobian * [[1], [1.01]]

    assert mo.check_gradient(cost, BEST, **PROBLEM)
    constraints = [mo.LinearConstraint(np.ones(4)), mo.NonlinearConstraint(faulty)]
    check = mo.check_gradient(cost, BEST, constraints=constraints)
    assert repr(check) == "GradientCheck(WRONG, row 1 of constraints[1]=WRONG)"
    assert "row 1 of constraints[1]" in str(check)
