"""A seeded sweep over polytopes with repeated, degenerate and badly scaled rows."""

import numpy as np
import piqp
import pytest
from scipy import sparse
from scipy.optimize import linprog

import modulopt as mo
from benchmarks.polyhedral_problems import random_polytope
from tests.problems import Recorded

pytestmark = pytest.mark.once  # the kernel has no part in constraints

AT_A_MINIMUM = mo.Status.CONVERGED, mo.Status.ROUNDING_FLOOR


class Case:
    """A polytope, which the solver sees in other units and from another origin."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng([seed, 33])
        self.n = n = self.choose(1, 2, 4, 8, 14)
        self.box, self.rows, self.lower, self.upper = random_polytope(rng, rng.normal(size=n))
        self.units = 10 ** (self.choose(0, 0, 2) * rng.uniform(-1, 1, n))
        self.origin = self.choose(0, 0, 1e3) * self.units
        self.row_units = 10 ** (self.choose(0, 6) * rng.uniform(-1, 1, len(self.rows)))
        self.x0 = self.outer(self.choose(0, 3) * rng.normal(size=n))

    def choose(self, *options):
        return options[self.rng.integers(len(options))]

    def outer(self, z):
        return self.origin + self.units * z

    def inner(self, x):
        return (x - self.origin) / self.units

    def problem(self, form=np.asarray):
        matrix = self.row_units[:, None] * self.rows / self.units
        limits = (self.row_units * side + matrix @ self.origin for side in (self.lower, self.upper))
        return {
            "bounds": tuple(map(self.outer, self.box)),
            "constraints": [mo.LinearConstraint(form(matrix), *limits)],
        }

    def violation(self, points):
        values = self.inner(np.array(points)) @ self.rows.T
        return np.maximum(self.lower - values, values - self.upper).max()

    def least(self, hessian, slope):
        solver = piqp.DenseSolver()
        solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = 1e-10
        solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = 1e-10
        limited = np.isfinite(self.lower) | np.isfinite(self.upper)
        rows = np.asfortranarray(self.rows[limited])
        limits = self.lower[limited], self.upper[limited]
        solver.setup(np.asfortranarray(hessian), slope, None, None, rows, *limits, *self.box)
        solver.solve()
        return solver.result.info.primal_obj


def smooth_case(seed):
    case = Case(seed)
    n = case.n
    units = case.units
    prior = np.exp(-abs(np.arange(n) - np.arange(n)[:, None]) / case.choose(1, 4))
    data = case.rng.normal(size=(1 + n // 3, n))
    hessian = np.linalg.inv(prior) + 4 * data.T @ data
    slope = 5 * case.rng.normal(size=n)
    covariance = prior * np.outer(units, units)
    inverse = np.linalg.inv(prior) / np.outer(units, units)
    parts = case.choose(
        {},
        {},
        {"preconditioner": mo.OperatorPreconditioner(covariance)},
        {"preconditioner": mo.OperatorPreconditioner(covariance, inverse=inverse)},
        {"inner_product": mo.MatrixMetric((inverse + inverse.T) / 2)},
        {"inner_product": mo.DiagonalMetric(units**-2)},
    )
    single = not case.origin.any() and case.choose(False, False, True)
    parts |= {"dtype": "float32"} if single else case.choose({}, {"memory": mo.CoreMemory(5)})
    solver = case.choose(mo.M1QN3, mo.M1QN3, mo.VA35)(max_simulations=2000, **parts)

    def fun(x):
        z = case.inner(x)
        return 10 + z @ (hessian @ z / 2 + slope), (hessian @ z + slope) / units

    recorded = Recorded(mo.with_gradient(fun, solver.inner_product))
    result = solver.minimize(recorded, case.x0, **case.problem())
    least = 10 + case.least(hessian, slope)
    assert result.status in AT_A_MINIMUM, (result.status, result.f - least, result.message)
    assert case.violation(recorded.points) <= (1e-4 if single else 1e-8)
    allowed = 1e-5 * (recorded.values[0] - least) + (1e-4 if single else 1e-7) * (1 + abs(least))
    assert abs(result.f - least) <= allowed, (result.status, result.f - least)
    return result


def bundle_case(seed):
    case = Case(seed)
    n = case.n
    a = np.vstack([np.eye(n), case.rng.normal(size=(2 * n, n))])
    b = 2 * case.rng.normal(size=3 * n)
    model = case.choose(None, None, mo.Disaggregated())
    hidden = case.choose(False, False, True)
    problem = case.problem(case.choose(np.asarray, sparse.csr_array) if not hidden else np.asarray)
    walls = problem.pop("constraints")[0] if hidden else None

    def fun(x):
        if walls is not None:
            values = walls.A @ x
            excess = np.array([walls.lower - values, values - walls.upper]) / case.row_units
            side, row = np.unravel_index(excess.argmax(), excess.shape)
            if excess[side, row] > 1e-7:
                cut = (
                    (walls.A[row], walls.upper[row]) if side else (-walls.A[row], -walls.lower[row])
                )
                raise mo.SimulationFailed(cut=cut)
        r = a @ case.inner(x) - b
        rows = np.sign(r)[:, None] * a / case.units
        return (abs(r), rows) if model else (abs(r).sum(), rows.sum(axis=0))

    points = []
    listener = mo.on(mo.Simulated, lambda event: event.f is None or points.append(event.x))
    solver = mo.N1CV2(model=model, max_simulations=1000, listeners=[listener])
    result = solver.minimize(fun, case.x0, **problem)
    limits = np.append(case.upper, -case.lower)
    rows = np.vstack([case.rows, -case.rows])[limits < np.inf]
    slack = np.eye(3 * n)
    best = linprog(
        np.repeat([0, 1], [n, 3 * n]),
        np.block([[a, -slack], [-a, -slack], [rows, np.zeros((len(rows), 3 * n))]]),
        np.concatenate([b, -b, limits[limits < np.inf]]),
        bounds=[*zip(*case.box, strict=True), *3 * n * [(0, None)]],
    )
    assert result.status in AT_A_MINIMUM, (result.status, result.f - best.fun, hidden, model)
    assert case.violation(points) <= (2e-7 if hidden else 1e-8)
    assert result.f == pytest.approx(best.fun, rel=1e-5)
    bound = result.f - result.error + result.aggregate @ (case.outer(best.x[:n]) - result.x)
    assert bound <= best.fun * (1 + 1e-7)
    return result


def empty_case(seed):
    """One more row contradicts a combination of the others."""
    case = Case(seed)
    values = np.where(np.isfinite(case.upper), case.upper, 0)
    weights = case.rng.random(len(values)) * np.isfinite(case.upper)
    case.rows = np.vstack([case.rows, weights @ case.rows])
    case.lower = np.append(case.lower, weights @ values + case.choose(1e-3, 1))
    case.upper = np.append(case.upper, np.inf)
    case.row_units = np.append(case.row_units, 1)
    result = case.choose(mo.M1QN3, mo.N1CV2)().minimize(pytest.fail, case.x0, **case.problem())
    assert (result.status, result.simulations) == (mo.Status.INFEASIBLE, 0), result.status
    assert result.violation > 0
    return result


@pytest.mark.parametrize("seed", range(60))
@pytest.mark.parametrize("case", [smooth_case, bundle_case, empty_case])
@pytest.mark.sweep
def test_the_status_is_true_and_every_trial_is_feasible(case, seed):
    assert case(seed).message
