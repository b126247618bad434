"""Each solver as a function of (fun, x0), with 10 pairs and its stopping tests turned off."""

import warnings
from contextlib import suppress
from typing import Any

import lbfgs
import nlopt
import scipy.optimize

import modulopt as mo
from benchmarks.timing import PAIRS, Array, Function, Method


def ours(bounds: Any = None, kind: type[mo.M1QN3 | mo.VA35] = mo.M1QN3, **settings: Any) -> Method:
    solver = kind(tolerance=0, **{"memory": mo.CoreMemory(PAIRS), **settings})
    return lambda fun, x0: solver.minimize(fun, x0, bounds=bounds)


def lbfgsb(bounds: Any = None) -> Method:
    options = {"maxcor": PAIRS, "ftol": 0, "gtol": 0}
    box = None if bounds is None else scipy.optimize.Bounds(*bounds)
    return lambda fun, x0: scipy.optimize.minimize(
        fun, x0, jac=True, method="L-BFGS-B", bounds=box, options=options
    )


def filling(fun: Function) -> Any:
    """`fun` for a solver that passes the array in which it wants g. The copy counts as its time."""

    def objective(x: Array, g: Array) -> float:
        f, g[:] = fun(x)
        return f

    return objective


def luksan(fun: Function, x0: Array, pairs: int = PAIRS) -> None:
    """NLopt's LD_LBFGS. With 0 `pairs`, it chooses their number."""
    solver = nlopt.opt(nlopt.LD_LBFGS, x0.size)
    solver.set_vector_storage(pairs)
    solver.set_min_objective(filling(fun))
    with suppress(nlopt.runtime_error, nlopt.RoundoffLimited):  # how a failed search ends it
        solver.optimize(x0)


def liblbfgs(fun: Function, x0: Array, pairs: int = PAIRS) -> None:
    """PyLBFGS."""
    # It warns as it ends, and has a SystemError for an exception that `fun` raised before that.
    with warnings.catch_warnings(action="ignore"), suppress(lbfgs.LBFGSError, SystemError):
        lbfgs.fmin_lbfgs(filling(fun), x0, m=pairs, epsilon=0)
