import tracemalloc

import numpy as np
import pytest

import modulopt as mo
from tests.parts import DictMemory
from tests.problems import spread_quadratic, trial_points
from tests.runs import resumed_at_every_simulation

each_memory = pytest.mark.parametrize("kind", [mo.CoreMemory, mo.DiskMemory, DictMemory])


pytestmark = pytest.mark.usefixtures("in_scratch")


@each_memory
@pytest.mark.parametrize("n", [30, 70_000])
def test_the_iterates_are_those_of_double_precision_to_rounding(kind, n):
    wide, narrow = (
        trial_points(mo.M1QN3(memory=memory, max_simulations=12), *spread_quadratic(n))
        for memory in (mo.CoreMemory(4), mo.Float32Memory(kind(4)))
    )
    assert 0 < abs(narrow - wide).max() < 1e-3


@pytest.mark.parametrize("scale", [1e-100, 1, 1e100])
def test_neither_range_nor_accuracy_is_that_of_float32(scale):
    fun, x0 = spread_quadratic(30)
    solver = mo.M1QN3(memory=mo.Float32Memory(mo.CoreMemory(10)), tolerance=1e-13)
    result = solver.minimize(lambda x: tuple(scale * part for part in fun(x)), x0)
    assert result.success
    np.testing.assert_allclose(result.x, 1, rtol=1e-9)


@each_memory
def test_resuming_changes_no_bit(kind):
    solver = mo.M1QN3(memory=mo.Float32Memory(kind(3)), max_simulations=15)
    points, _ = resumed_at_every_simulation(solver, *spread_quadratic(30))
    np.testing.assert_array_equal(points, trial_points(solver, *spread_quadratic(30)))


def test_the_pairs_take_half_the_room():
    fun, x0 = spread_quadratic(50_000)
    tracemalloc.start()
    mo.M1QN3(memory=mo.Float32Memory(mo.CoreMemory(20)), max_iterations=25).minimize(fun, x0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < (20 + 10) * x0.nbytes
