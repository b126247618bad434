"""A pytest plugin that puts M1QN3 in L-BFGS-B's place, for SciPy's own tests."""

from scipy.optimize import _lbfgsb_py, _minimize

import modulopt as mo


def minimize(fun, x0, args=(), jac=None, bounds=None, callback=None, **options):
    # For its own methods, SciPy has already wrapped the callback.
    def report(intermediate_result):
        callback(intermediate_result)

    given = {"args": args, "jac": jac, "bounds": bounds, "callback": callback and report}
    return mo.M1QN3()(fun, x0, **given, **options)


_minimize._minimize_lbfgsb = _lbfgsb_py._minimize_lbfgsb = minimize
