"""The hyperparameters of scikit-learn's Gaussian processes, on its own data sets."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.datasets import load_diabetes, make_friedman1, make_friedman2, make_friedman3
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, Matern, WhiteKernel

from benchmarks.applications.comparison import (
    OURS,
    Comparison,
    Trace,
    compare,
    is_minimum,
    peers_goal,
)
from benchmarks.applications.recipes import recipe
from benchmarks.timing import Array

SAMPLES = 150
PEER = "its default, L-BFGS-B"


def _fitted(inputs: Array, targets: Array, shape: Any) -> Comparison:
    inputs = (inputs - inputs.mean(0)) / inputs.std(0)
    kernel = ConstantKernel() * shape(np.ones(inputs.shape[1])) + WhiteKernel()
    traces = {OURS: Trace(), PEER: Trace()}

    def fit(trace: Trace, optimizer: Any) -> Any:
        model = GaussianProcessRegressor(kernel, optimizer=optimizer, normalize_y=True)
        likelihood = model.log_marginal_likelihood

        def noted(*arguments: Any, **keywords: Any) -> Any:
            answer = likelihood(*arguments, **keywords)
            trace.append(-answer[0])
            return answer

        model.log_marginal_likelihood = noted
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            model.fit(inputs, targets)
        return lambda theta: tuple(-part for part in likelihood(theta, eval_gradient=True))

    fun = fit(traces[PEER], "fmin_l_bfgs_b")
    results: list[Any] = []
    optimizer = recipe("gp_optimizer")
    fit(traces[OURS], lambda *given, **named: optimizer(*given, **named, keep=results.append))
    (result,) = results
    return compare(
        traces,
        peers_goal(traces),
        result,
        lambda: is_minimum(fun, result.x, traces[OURS][0], kernel.bounds),
    )


def regressions() -> Iterator[Comparison]:
    data = [tuple(part[:SAMPLES] for part in load_diabetes(return_X_y=True))]
    for make, noise in (make_friedman1, 1.0), (make_friedman2, 50.0), (make_friedman3, 0.1):
        data += [make(SAMPLES, noise=noise, random_state=seed) for seed in range(2)]
    for inputs, targets in data:
        for shape in RBF, Matern:
            yield _fitted(inputs, targets, shape)
