"""One changed word: the options mean what they mean to L-BFGS-B."""

import pickle
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy
from scipy import optimize
from scipy.optimize import rosen, rosen_der

import modulopt as mo
from tests.problems import R0
from tests.processes import ENVIRONMENT

# docs/from-scipy.md lists these: L-BFGS-B's own iterates, wording, and inverse Hessian.
DIFFERENT = {"test_l_bfgs_b", "test_l_bfgs_b_maxiter", "test_2", "test_3"}


def solve(x0=R0, fun=rosen, jac=rosen_der, method=mo.M1QN3(), bounds=None, **options):  # noqa: B008
    return optimize.minimize(fun, x0, jac=jac, method=method, bounds=bounds, options=options)


@pytest.mark.parametrize("method", [mo.M1QN3(), mo.VA35(inner_product=mo.DiagonalMetric([1e4, 3]))])
@pytest.mark.parametrize("gtol", [1e-8, 1e-2])
def test_gtol(method, gtol):
    answer = solve([-50, 50], method=method, gtol=gtol)
    assert answer.success
    assert abs(rosen_der(answer.x)).max() <= gtol


def test_gtol_takes_the_projected_gradient():
    answer = solve(bounds=[(None, 0.5), (None, None)], gtol=1e-7)
    assert answer.success
    assert answer.jac[0] < -0.5 < abs(answer.jac[1]) <= 1e-7


def test_ftol():
    history = mo.History()
    answer = solve(method=mo.M1QN3(listeners=[history]), ftol=1e-2)
    f = history.columns()["f"]
    small = -np.diff(f) <= 1e-2 * np.maximum(f[:-1], 1)
    assert (answer.success, small.argmax(), "ftol" in answer.message) == (
        True,
        answer.nit - 1,
        True,
    )


@pytest.mark.parametrize("memory", [mo.CoreMemory(), mo.Float32Memory(mo.CoreMemory())])
def test_maxcor(memory):
    assert solve(method=mo.M1QN3(memory=memory), maxcor=3).modulopt.inverse_hessian.pairs == 3


@pytest.mark.parametrize("most", [1, 2])
def test_maxls(most):
    history = mo.History()
    solve([-50, 50], method=mo.M1QN3(listeners=[history]), maxls=most)
    ends = [isinstance(event.outcome, mo.Verdict) for event in history.trials]
    assert np.diff(np.flatnonzero(ends), prepend=-1).max() == most


def test_limits_that_are_not_whole_and_a_large_tol():
    assert solve(maxiter=np.inf, maxfun=np.inf).success
    assert (solve(maxiter=10.1).nit, solve(maxfun=10.9).nfev) == (10, 10)
    assert solve(tol=1).success


@pytest.mark.parametrize("jac", [None, "3-point"])
@pytest.mark.parametrize("x0", [R0, [3, -2, 1, 0.5], [1.3, 0.7, 0.8, 1.9, 1.2], [0, 0]])
@pytest.mark.parametrize("level", [0, 1])
def test_differences(jac, x0, level):
    calls = []
    answer = solve(x0, lambda x: calls.append(x) or level + rosen(x), jac)
    assert (answer.success, answer.nfev) == (True, len(calls))
    np.testing.assert_allclose(answer.x, 1, atol=1e-4)


def test_differences_keep_to_the_bounds_the_step_and_the_budget():
    calls, bounds = [], [(-2, 0.5), (0.3, 0.3), (None, None)]
    assert solve(
        [0.5, 0.3, 1], lambda x: calls.append(x) or rosen(x), None, bounds=bounds, eps=1e-7
    ).success
    assert (np.array(calls)[:, :2] <= [0.5, 0.3]).all()
    assert calls[1][0] == pytest.approx(0.5 - 1e-7, abs=1e-12)
    assert 17 < solve(jac=None, maxfun=20).nfev <= 20


def test_the_answer_pickles_and_has_a_dense_inverse_hessian():
    answer = pickle.loads(pickle.dumps(solve()))
    exact = np.linalg.inv(optimize.rosen_hess(answer.x))
    np.testing.assert_allclose(answer.hess_inv.todense(), exact, rtol=0.1)


def test_the_callers_that_the_manual_names():
    local = {"method": mo.M1QN3(), "jac": rosen_der}
    assert optimize.basinhopping(rosen, R0, niter=2, minimizer_kwargs=local, seed=0).fun < 1e-9
    box = [(-2, 2)] * 2
    assert optimize.dual_annealing(rosen, box, maxiter=5, minimizer_kwargs=local, seed=0).fun < 1e-9


@pytest.mark.skipif(not scipy.__version__.startswith("1.17"), reason="the list is for SciPy 1.17")
def test_scipys_own_tests(tmp_path):
    folder = Path(optimize.__file__).with_name("tests")
    files = folder / "test_optimize.py", folder / "test_lbfgsb_hessinv.py"
    plugins = "-p", "tests.scipy_method.in_place_of_lbfgsb", "-p", "no:cacheprovider"
    (tmp_path / "pytest.ini").touch()
    command = [sys.executable, "-m", "pytest", "-q", "-c", "pytest.ini", *plugins, *files]
    command += ["-k", "lbfgs or l_bfgs or l-bfgs"]
    report = subprocess.run(
        command, cwd=tmp_path, env=ENVIRONMENT, capture_output=True, text=True
    ).stdout
    assert set(re.findall(r"^FAILED \S*::(\w+)", report, re.M)) <= DIFFERENT, report
    assert int(re.findall(r"(\d+) passed", report)[-1]) >= 67
