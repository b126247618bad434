"""Ways to run the solvers that many tests share."""

import numpy as np
import pytest

import modulopt as mo
from tests.problems import (
    Recorded,
)

QUASI_NEWTON = [mo.M1QN3, mo.VA35]
ALL = [*QUASI_NEWTON, mo.N1CV2]
each_solver = pytest.mark.parametrize("solver", ALL)
each_quasi_newton = pytest.mark.parametrize("solver", QUASI_NEWTON)


def resumed_at_every_simulation(solver, fun, x0, **options):
    run, fun = solver.start(x0, **options), Recorded(fun)
    while True:
        run.save("run")
        run = solver.resume("run")
        if run.done:
            return np.array(fun.points), run.result
        try:
            run.tell(*fun(run.ask()))
        except mo.SimulationFailed:
            run.fail()


def solved(solver, fun, x0, **options):
    """The result of a run that must not simulate any point twice."""

    def quiet(x):
        with np.errstate(all="ignore"):
            return fun(x)

    recorded = Recorded(quiet)
    result = solver.minimize(recorded, x0, **options)
    assert len({point.tobytes() for point in recorded.points}) == result.simulations
    return result, recorded
