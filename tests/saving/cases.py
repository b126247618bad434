"""The runs behind the later frozen samples: name → (solver, simulator, x0, options)."""

from collections import OrderedDict, namedtuple

import numpy as np
from scipy import sparse
from scipy.optimize import lsq_linear

import modulopt as mo
from benchmarks.duals import summed
from tests.bundle.sums import terms
from tests.parts import Nonmonotone, OrenSpedicato
from tests.problems import R0, rosenbrock, spread_quadratic

SMOOTH, X0 = spread_quadratic(6)
PRIOR = np.exp(-abs(np.subtract.outer(*2 * [np.arange(6)])))
UNITS = np.array([1e-3, 1, 1e2, 1e4])


def in_units(x):
    values, slopes = terms(x * UNITS)
    return values, slopes * UNITS


whole_in_units = summed(in_units)


def walled_and_inexact(x):
    if UNITS @ x > -1:
        raise mo.SimulationFailed(cut=(UNITS, -1))
    f, g = whole_in_units(x)
    return mo.Inexact(f, safe=f + 0.5), g


def offset(x):
    f, g = SMOOTH(x)
    return f + 1, g


def on_a_tree(x):
    """Its minimum is at w = 1 and z = 1j, and its extra is the term of z."""
    (f, g), (z, _) = SMOOTH(x["net"]["w"]), x["waves"]
    term = float(np.sum(abs(z - 1j) ** 2))
    return f + term, {"net": {"w": g}, "waves": (2 * (z - 1j), None)}, {"waves": term}


_WITH_PRIOR = mo.M1QN3(preconditioner=mo.OperatorPreconditioner(PRIOR))
_METRIC, _BOX = mo.MatrixMetric(PRIOR), {"bounds": (-2, np.linspace(0.5, 2, 6))}
_TREE = {"net": {"w": X0}, "waves": (np.zeros(2, complex), None)}
CASES = {
    "prior": (_WITH_PRIOR, SMOOTH, X0, {}),
    "own-bounded": (mo.M1QN3(preconditioner=OrenSpedicato()), SMOOTH, X0, _BOX),
    "prior-bounded": (_WITH_PRIOR, SMOOTH, X0, _BOX),
    "metric-bounded": (mo.VA35(inner_product=_METRIC), mo.with_gradient(SMOOTH, _METRIC), X0, _BOX),
    "tree": (mo.M1QN3(), on_a_tree, _TREE, {}),
    "units": (mo.N1CV2(), whole_in_units, np.zeros(4), {}),
    "sum-units": (mo.N1CV2(model=mo.Disaggregated()), in_units, np.zeros(4), {}),
}

_TOTAL = mo.LinearConstraint(np.ones(6), upper=3)
_SPARSE = mo.LinearConstraint(sparse.csr_array([UNITS]), upper=-1)
BALL = mo.NonlinearConstraint(lambda x: (x @ x, 2 * x), upper=2)
CASES |= {
    "softest": (mo.M1QN3(memory=mo.CoreMemory(3)), SMOOTH, X0, {}),
    "probes": (mo.M1QN3(), offset, np.full(6, 1 + 1e-9), {}),
    "rows": (_WITH_PRIOR, SMOOTH, X0, {"constraints": _TOTAL, **_BOX}),
    "nonlinear": (mo.M1QN3(), SMOOTH, X0, {"constraints": [BALL, _TOTAL]}),
    "sparse-rows": (mo.N1CV2(), whole_in_units, np.zeros(4), {"constraints": _SPARSE}),
    "walled": (mo.N1CV2(), walled_and_inexact, np.zeros(4), {}),
}

Point = namedtuple("Point", "w z")


def on_named(x):
    """Its minimum is 0. Its g has nothing for z."""
    return SMOOTH(x["p"].w)[0], {"p": Point(SMOOTH(x["p"].w)[1], None)}, 1j


CASES |= {
    "uphill": (mo.M1QN3(line_search=Nonmonotone()), rosenbrock, R0, {}),
    "named": (mo.M1QN3(), on_named, OrderedDict(p=Point(X0, np.zeros(6))), {}),
}


def least_in_the_box():
    hessian = np.array([SMOOTH(1 + e)[1] for e in np.eye(6)])
    factor = np.linalg.cholesky(hessian).T
    return lsq_linear(factor, factor.sum(axis=1), _BOX["bounds"], "bvls").cost
