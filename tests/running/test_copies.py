"""Copies and pickles of runs and results."""

import copy
import pickle

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse

import modulopt as mo
from tests.problems import R0, Recorded, curved, rosenbrock
from tests.runs import each_solver


@each_solver
@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda r: pickle.loads(pickle.dumps(r))]
)
@pytest.mark.parametrize("bounds", [None, (-1, 1.5)])
def test_a_copy_goes_on_bit_for_bit(solver, clone, bounds):
    fun, run = curved(solver), solver(tolerance=1e-10).start(R0, bounds=bounds)
    for _ in range(4 if solver is mo.N1CV2 else 12):
        run.tell(*fun(run.ask()))
    twin, ours, theirs = clone(run), Recorded(fun), Recorded(fun)
    assert twin.minimize(ours).status is run.minimize(theirs).status
    np.testing.assert_array_equal(ours.points, theirs.points)


def test_a_run_on_disk_refuses_to_be_copied(tmp_path):
    with pytest.raises(TypeError, match="DiskMemory cannot be copied"):
        copy.deepcopy(mo.M1QN3(memory=mo.DiskMemory(3, tmp_path)).start(R0))


@pytest.mark.parametrize("kind", [mo.MatrixMetric, mo.FactoredMetric])
def test_pickles(kind):
    metric = kind(scipy.sparse.csr_array([[2.0, 1], [1, 3]]))
    fun = pickle.loads(pickle.dumps(mo.with_gradient(mo.with_fixed(rosenbrock, []), metric)))
    result = mo.M1QN3(inner_product=metric).minimize(fun, R0)
    again = pickle.loads(pickle.dumps(result))
    assert again.success
    np.testing.assert_array_equal(again.inverse_hessian @ R0, result.inverse_hessian @ R0)
