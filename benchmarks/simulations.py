"""Simulations to a solution beside the peers: on CUTEst, on large problems and on the examples."""

import numpy as np

import modulopt as mo
from benchmarks import large_problems
from benchmarks.timing import Array, Function
from examples import conductivity_inversion, digits_classifier, lorenz96_4dvar


def large() -> dict[str, large_problems.Problem]:
    return {make.__name__: make() for make in large_problems.MAKERS}


def examples() -> dict[str, large_problems.Problem]:
    """In the variables in which each example's metric is the Euclidean one, as SciPy needs."""
    experiment, inversion = lorenz96_4dvar.TwinExperiment(40), conductivity_inversion.Inversion(32)
    loss = digits_classifier.loss_on(*digits_classifier.data(1797))

    def flat_loss(x: Array) -> tuple[float, Array]:
        f, g = loss(x.reshape(65, 10))
        return f, g.ravel()

    return {
        "4D-Var": _whitened(experiment.cost, experiment.background, experiment.precision),
        "inversion": _whitened(inversion.cost, np.zeros(inversion.size), inversion.h1),
        "digits": (flat_loss, np.zeros(650)),
    }


def _whitened(fun: Function, x0: Array, matrix: object) -> large_problems.Problem:
    metric = mo.MatrixMetric(matrix)
    basis = metric.basis()

    def whitened(z: Array) -> tuple[float, Array]:
        f, derivative = fun(basis.ctcab(z))
        return f, basis.ctonb(metric.gradient(derivative))

    return whitened, basis.ctonb(x0)
