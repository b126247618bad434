"""A seeded sweep over parts, bounds, units and starts, against dense solves."""

import numpy as np
import pytest
from scipy.optimize import lsq_linear

import modulopt as mo

AT_A_MINIMUM = mo.Status.CONVERGED, mo.Status.ROUNDING_FLOOR


@pytest.mark.parametrize("seed", range(120))
@pytest.mark.sweep
def test_a_quadratic_is_solved_and_so_is_its_refit(seed):
    rng = np.random.default_rng([seed, 30])

    def choose(*options):
        return options[rng.integers(len(options))]

    n = choose(1, 3, 7, 12)
    distances = abs(np.arange(n) - np.arange(n)[:, None]) / choose(1, 4)
    prior = choose(np.exp(-distances), np.exp(-(distances**2)) + choose(1e-2, 1e-4) * np.eye(n))
    a = np.vstack([np.linalg.inv(np.linalg.cholesky(prior)), 2 * rng.normal(size=(1 + n // 3, n))])
    b = np.append(np.zeros(n), 3 * rng.normal(size=1 + n // 3))
    box = choose((-np.inf, np.inf), (0, np.inf), (-0.3, rng.uniform(0, 1, n)))
    least = 2 * lsq_linear(a, b, box, "bvls", tol=1e-14).cost
    stiff = choose(1e-3, 1, 1e3) * (2.2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1))
    metric = choose(
        mo.Euclidean(), mo.DiagonalMetric(10 ** rng.normal(size=n)), mo.MatrixMetric(stiff)
    )
    parts = choose(
        {},
        {"preconditioner": mo.OperatorPreconditioner(prior)},
        {"preconditioner": mo.OperatorPreconditioner(prior, inverse=np.linalg.inv(prior))},
    )
    parts |= choose({}, {"memory": mo.CoreMemory(5)}, {"dtype": "float32"})
    solver = choose(mo.M1QN3, mo.VA35)(inner_product=metric, **parts)
    fun = mo.with_gradient(lambda x: (np.sum((a @ x - b) ** 2), 2 * (a @ x - b) @ a), metric)
    x = np.clip(choose(0, 1, 10) * rng.normal(size=n), *box)
    allowed = 1e-5 * (fun(x)[0] - least) + 1e-5 * least
    for _ in "fit", "refit":
        result = solver.minimize(fun, x, bounds=box)
        assert result.status in AT_A_MINIMUM
        assert result.f - least <= allowed
        x = result.x
