"""What a release has renamed still works, with a warning at the caller's line."""

import attrs
import numpy as np
import pytest

import modulopt as mo
from tests.problems import R0, rosenbrock


def test_a_cut_pools_former_names():
    pool = mo.N1CV2().minimize(lambda x: (abs(x).sum(), np.sign(x)), [1.0, 2.0]).cut_pool
    with pytest.warns(DeprecationWarning, match="is now called") as caught:
        found = pool.planes, pool.bearings.steepest
    assert found == (pool.cuts, pool.scales.max_subgradient_norm)
    assert {warning.filename for warning in caught} == {__file__}
    fields = attrs.asdict(pool, recurse=False)
    fields |= {"planes": fields.pop("cuts"), "bearings": fields.pop("scales")}
    with pytest.warns(DeprecationWarning, match="is now called"):
        assert mo.CutPool(**fields).cuts is pool.cuts


def test_the_former_names_of_a_run():
    made = mo.M1QN3().start(R0)
    with pytest.warns(DeprecationWarning, match="traits is now called signature"):
        run = mo.Run(made._method, made._reporter, made._limits, traits={}, resumed=False)
    matrix = run.minimize(rosenbrock).inverse_hessian
    with pytest.warns(DeprecationWarning, match="recursion"):
        assert matrix.recursion.count == matrix.pairs
    with pytest.warns(DeprecationWarning, match="total"):
        assert matrix.lbfgs.space.team.total(np.ones(1)) == 1


def test_a_warning_about_bounds_points_at_the_caller_of_start():
    with pytest.warns(UserWarning, match="two pairs") as caught:
        mo.M1QN3().start([0.5, 1.5], bounds=[(0, 1), (2, 3)])
    assert caught[0].filename == __file__
