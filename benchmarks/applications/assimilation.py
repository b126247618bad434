"""Cycling 4D-Var on Lorenz-96. The adjoint freezes the Jacobian over each step, as many do.

Every optimiser works in the variables whose background covariance is the identity. All get the
same windows, whose backgrounds are forecasts from the exact analyses.
"""

from collections.abc import Iterator

import numpy as np
import scipy.optimize

import modulopt as mo
from benchmarks.applications.comparison import OURS, Comparison, Trace, compare, peers_goal
from benchmarks.timing import Array, Function
from examples import lorenz96_4dvar as lorenz

SITES = 40
WINDOWS = 12
STEPS = 8  # in a window
SPREAD = 0.5  # of the background
PEER = "SciPy's L-BFGS-B"


def _forecast(x: Array) -> list[Array]:
    states = [x]
    for _ in range(STEPS):
        states.append(lorenz.step(states[-1])[0])
    return states


def _cost(background: Array, root: Array, observed: list[Array], exact: bool) -> Function:
    def fun(v: Array) -> tuple[float, Array]:
        states = _forecast(background + root @ v)
        value = v @ v / 2
        sensitivity = np.zeros(SITES)
        for k in range(STEPS, 0, -1):
            misfit = (states[k][::2] - observed[k]) / lorenz.OBSERVATION_ERROR
            value += misfit @ misfit / 2
            sensitivity[::2] += misfit / lorenz.OBSERVATION_ERROR
            stages = lorenz.step(states[k - 1])[1] if exact else 4 * [states[k - 1]]
            sensitivity = lorenz.step_adjoint(stages, sensitivity)
        return float(value), v + sensitivity @ root

    return fun


def windows() -> Iterator[Comparison]:
    rng = np.random.default_rng(0)
    truth = lorenz.TwinExperiment(SITES).truth
    root = SPREAD * np.linalg.cholesky(lorenz.background_covariance(SITES))
    background = truth + root @ rng.standard_normal(SITES)
    v0 = np.zeros(SITES)
    for _ in range(WINDOWS):
        states = _forecast(truth)
        observed = [rng.normal(state[::2], lorenz.OBSERVATION_ERROR) for state in states]
        best = scipy.optimize.minimize(_cost(background, root, observed, True), v0, jac=True)
        yield _analysed(_cost(background, root, observed, False), v0, best.fun)
        truth = states[-1]
        background = _forecast(background + root @ best.x)[-1]


def _analysed(fun: Function, v0: Array, least: float) -> Comparison:
    traces = {OURS: Trace(), PEER: Trace()}
    scipy.optimize.minimize(traces[PEER].of(fun), v0, jac=True, method="L-BFGS-B")
    result = mo.M1QN3().minimize(traces[OURS].of(fun), v0)
    is_good = result.f - least <= 1e-3 * (traces[OURS][0] - least)
    return compare(traces, peers_goal(traces), result, lambda: is_good, exact=False)
