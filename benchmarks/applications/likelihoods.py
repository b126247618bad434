"""Maximum likelihood in statsmodels, on its own data sets, with their columns as they come."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import statsmodels.api as sm

from benchmarks.applications.comparison import (
    OURS,
    Comparison,
    Trace,
    compare,
    is_minimum,
    peers_goal,
)
from benchmarks.applications.recipes import recipe

# BFGS is the default of the models with a dispersion. The others take Newton's method, which needs
# the Hessian as well, and so has no count to compare.
PEERS = {"its BFGS": "bfgs", "its L-BFGS": "lbfgs"}


def _fitted(kind: Any, endog: Any, exog: Any, start: Any) -> Comparison:
    traces = {name: Trace() for name in (OURS, *PEERS)}

    def watched(trace: Trace) -> Any:
        model = kind(endog, exog)
        loglike = model.loglike

        def noted(params: Any, *others: Any) -> float:
            trace.append(-loglike(params, *others))
            return -trace[-1]

        model.loglike = noted
        return model

    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        for name, method in PEERS.items():
            watched(traces[name]).fit(start.copy(), method=method, maxiter=1000, disp=False)
        result = recipe("maximum_likelihood")(watched(traces[OURS]), start)
        model = kind(endog, exog)
        return compare(
            traces,
            peers_goal(traces),
            result,
            lambda: is_minimum(
                lambda p: (-model.loglike(p), -model.score(p)), result.x, traces[OURS][0]
            ),
        )


def _table(name: str) -> tuple[Any, Any]:
    data = getattr(sm.datasets, name).load_pandas()
    return np.asarray(data.endog, float), sm.add_constant(np.asarray(data.exog, float))


def fits() -> Iterator[Comparison]:
    affairs, marriage = _table("fair")
    party, voters = _table("anes96")
    problems = [
        (sm.Logit, *_table("spector")),
        (sm.Probit, *_table("spector")),
        (sm.Logit, affairs > 0, marriage),
        (sm.Probit, affairs > 0, marriage),
        (sm.Logit, party > 3, voters),
        (sm.Poisson, *_table("randhie")),
        (sm.Poisson, party, voters),
    ]
    for kind, endog, exog in problems:
        yield _fitted(kind, endog.astype(float), exog, np.zeros(exog.shape[1]))
