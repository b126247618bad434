"""Named fields, masks and scales, against the same problem packed by hand."""

import pickle

import numpy as np
import pytest
import xarray as xr

import modulopt as mo
from tests.layouts.fields import SCALE, SEA, TRUTH, cost, dataset, masked
from tests.problems import trial_points

pytestmark = pytest.mark.usefixtures("in_scratch")

SOLVERS = [mo.M1QN3, mo.VA35, mo.N1CV2]


def labelled():
    return dict(dataset())


@pytest.mark.parametrize("make", [masked, dataset, labelled])
@pytest.mark.parametrize("solver", SOLVERS)
def test_the_run_is_that_of_the_packed_problem(solver, make):
    def packed(v):
        salt = np.full(SEA.shape, np.nan)
        salt[SEA] = v[:-3]
        f, g = cost({"salt": salt, "drag": v[-3:]})
        return f, np.append(g["salt"][SEA], g["drag"])

    sizes, lower = np.repeat([0.1, 1e-4], [10, 3]), np.repeat([-np.inf, 0], [10, 3])
    result = solver().minimize(cost, make(), scale=SCALE, bounds={"drag": (0, None)})
    x0 = np.repeat([35.0, 0], [10, 3])
    plain = solver().minimize(packed, x0, scale=sizes, bounds=(lower, None))
    assert result.success
    assert result.simulations == plain.simulations
    np.testing.assert_array_equal(np.asarray(result.x["salt"])[SEA], plain.x[:-3])
    np.testing.assert_allclose(result.x["drag"], [0, 2e-4, 3e-4], atol=2e-7)
    np.testing.assert_allclose(result.g["drag"], cost(result.x)[1]["drag"], rtol=1e-14)
    assert "x={salt, drag}" in repr(result)


def test_a_scale_is_a_change_of_variables():
    sizes, weights = np.logspace(-6, 6, 7), np.arange(1.0, 8)

    def unit(z):
        return weights @ np.cosh(z - 1), weights * np.sinh(z - 1)

    def fun(x):
        f, g = unit(x / sizes)
        return f, g / sizes

    points = trial_points(mo.M1QN3(), fun, np.zeros(7), scale=sizes)
    np.testing.assert_allclose(
        points / sizes, trial_points(mo.M1QN3(), unit, np.zeros(7), scale=1), atol=1e-9
    )
    assert abs(points[1] / sizes).max() == pytest.approx(1)
    solver = mo.M1QN3(stopping=mo.GradientBelow(), norm="sup", tolerance=1e-2)
    result = solver.minimize(fun, np.zeros(7), scale=sizes)
    assert result.criterion == pytest.approx(abs(fun(result.x)[1]).max())


def test_masked_cells_come_back_as_they_went_in():
    seen, x0 = [], masked()
    result = mo.M1QN3(listeners=[mo.on(mo.Iterated, seen.append)]).minimize(cost, x0, scale=SCALE)
    for salt in result.x["salt"], seen[-1].x["salt"]:
        assert (salt.mask == ~SEA).all()
        assert (salt.data[~SEA] == -9).all()
        assert salt.fill_value == -1
    assert (result.g["salt"].mask == ~SEA).all()
    with pytest.raises(ValueError, match="read-only"):
        seen[-1].x["salt"][0, 1] = 0
    assert (x0["salt"] == 35).all()


@pytest.mark.parametrize("solver", SOLVERS)
def test_one_masked_array(solver):
    x0 = np.ma.masked_invalid([[0, np.nan], [np.inf, 0]])
    result = solver().minimize(
        lambda x: (((x - 2) ** 2).sum(), 2 * (x - 2)), x0, bounds=(None, [1, 3])
    )
    assert result.success
    np.testing.assert_allclose(result.x.data, [[1, np.nan], [np.inf, 2]], atol=1e-3)
    assert (result.x.mask == x0.mask).all()


def test_numbers_and_a_whole_field_under_a_mask():
    x0 = {"a": 3, "none": np.ma.masked_all(2), "b": [1, 2]}

    def fun(x):
        assert isinstance(x["a"], float)
        return x["a"] ** 2 + x["b"] @ x["b"], {k: 2 * v for k, v in x.items()}

    assert mo.M1QN3().minimize(fun, x0).f < 1e-20
    assert set(mo.check_gradient(fun, x0).fields) == {"a", "b"}


def stacked():
    x0 = xr.Dataset({"salt": (("y", "x"), np.ones((2, 2)))}, {"y": [1, 2], "x": ["a", "b"]})
    return x0.stack(cell=("y", "x"))


def with_calendar():
    days = xr.date_range("2001-02-28", periods=3, calendar="360_day", use_cftime=True)
    return xr.Dataset({"flux": ("time", [1.0, np.nan, 3])}, {"time": days})


@pytest.mark.parametrize("make", [dataset, stacked, with_calendar])
@pytest.mark.parametrize("solver", SOLVERS)
def test_labels_survive_a_run_and_a_save(solver, make):
    def fun(x):
        return sum(float(((v - 1.5) ** 4).sum()) for v in x.values()), 4 * (x - 1.5) ** 3

    run = solver(max_simulations=9).start(x0 := make(), scale=2)
    assert run.ask().identical(x0)
    for _ in range(2):
        run.tell(*fun(run.ask()))
    run.save("save")
    others = solver(max_simulations=9).resume("save"), pickle.loads(pickle.dumps(run))
    whole = run.minimize(fun)
    assert whole.x.identical(x0.copy(data={k: whole.x[k].values for k in x0}))
    for other in others:
        assert other.minimize(fun).x.identical(whole.x)
        assert other.result.g.identical(whole.g)


@pytest.mark.parametrize("make", [masked, labelled])
def test_a_dict_is_saved_and_warm_starts(make):
    result = (run := mo.M1QN3().start(make(), scale=SCALE)).minimize(cost)
    run.save("save")
    result.inverse_hessian.save("warm")
    assert repr(mo.M1QN3().resume("save").result.x) == repr(result.x)
    matrix = mo.M1QN3().load_inverse_hessian("warm")
    assert mo.M1QN3().minimize(cost, make(), scale=SCALE, warm_start=matrix).success
    step = matrix @ {"salt": np.zeros((4, 4)), "drag": np.ones(3)}
    np.testing.assert_allclose(step["drag"], 1e-8, rtol=0.6)  # the Hessian is 1 / scale²
    with pytest.raises(ValueError, match="another scale"):
        mo.M1QN3().start(make(), warm_start=matrix)
    with pytest.raises(ValueError, match="form of x"):
        mo.M1QN3().start(np.ones(13), warm_start=matrix)


@pytest.mark.parametrize(
    "turn",
    [
        lambda g: g.transpose("x", "y", "k"),
        lambda g: g.isel(y=[3, 2, 1, 0], x=[1, 0, 3, 2]),
        lambda g: g.assign_coords(y=g.y.astype("f")).assign(other=1.0),
    ],
)
def test_g_is_matched_by_its_labels(turn):
    def fun(x):
        f, g = cost(x)
        return f, turn(x.copy(data=g))

    result = mo.M1QN3().minimize(fun, dataset(), scale=SCALE)
    assert result.x.identical(mo.M1QN3().minimize(cost, dataset(), scale=SCALE).x)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda g: g.drop_vars("drag"), "g has no field 'drag'"),
        (lambda g: g.isel(k=[0, 1]), r"g\['drag'\] has 2 entries along 'k', but x has 3"),
        (lambda g: g.rename(y="lat"), r"g\['salt'\] has the dimensions \('lat', 'x'\)"),
        (lambda g: g.assign_coords(y=g.y + 1e-5), "other coordinates along 'y'"),
        (lambda g: {"salt": np.ones((2, 8)), "drag": g.drag}, r"g\['salt'\] has shape \(2, 8\)"),
        (lambda g: np.ones(13), r"must have the fields of x \('salt', 'drag'\)"),
    ],
)
def test_a_wrong_g_is_refused_by_name_and_loses_nothing(spoil, words):
    run = mo.M1QN3().start(dataset(), scale=SCALE)
    with pytest.raises((ValueError, TypeError), match=words):
        run.tell(1.0, spoil(run.ask()))
    assert run.minimize(cost).success


@pytest.mark.parametrize(
    ("x0", "options", "words"),
    [
        (masked(), {"scale": {"slat": 1}}, "scale names 'slat', but the fields are 'salt', 'drag'"),
        (masked(), {"scale": {"drag": [1, 0, 1]}}, r"positive.* at index \[1\] of 'drag'"),
        (masked(), {"scale": np.ones(13)}, "go by name"),
        (masked(), {"bounds": {"salt": (36, 34)}}, r"crossed at index \[0, 1\] of 'salt'"),
        (masked(), {"bounds": {"drag": 0}}, r"bounds\['drag'\] must be the pair"),
        (masked(), {"bounds": {"drag": ([0, 0], 1)}}, "lower bound of 'drag' has shape"),
        ({"a": [1, np.nan]}, {}, r"finite.* index \[1\] of 'a'"),
        ({"a": "text"}, {}, r"x0\['a'\] must hold real numbers"),
        ({}, {}, "x0 has no field"),
        (np.ma.masked_all(3), {}, "wholly masked"),
        (dataset().assign(sea=(("y", "x"), SEA)), {}, r"set_coords\('sea'\)"),
        (np.ones(3), {"scale": {"a": 1}}, "x is an array"),
        (np.ones(3), {"scale": np.nan}, "scale must be positive"),
    ],
)
def test_a_wrong_problem_is_refused(x0, options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        mo.M1QN3().start(x0, **options)


@pytest.mark.parametrize(
    ("solver", "words"),
    [
        (mo.M1QN3(inner_product=mo.MatrixMetric([[2, 1], [1, 2]])), "Euclidean or diagonal"),
        (mo.VA35(preconditioner=mo.UserDiagonal([1, 2])), "give one"),
        (mo.N1CV2(preconditioner=mo.ProximalMetric([1, 2])), "give one"),
    ],
)
def test_two_scalings_are_refused(solver, words):
    with pytest.raises(ValueError, match=words):
        solver.start([1, 2], scale=3)


def test_bounds_and_scales_may_be_labelled_arrays_with_holes():
    x0 = dataset()
    upper = xr.DataArray([35.0, 40, 40, 40], {"y": x0.y}).isel(y=[1, 0, 2, 3])
    scale = x0.copy(data={"salt": np.where(SEA, 0.1, np.nan), "drag": np.full(3, 1e-4)})
    salt = mo.M1QN3().minimize(cost, x0, scale=scale, bounds={"salt": (None, upper)}).x.salt.values
    expected = np.minimum(TRUTH["salt"], [[35], [40], [40], [40]])
    np.testing.assert_allclose(salt[SEA], expected[SEA], atol=1e-5)


def test_a_stopping_test_and_with_gradient_see_the_fields():
    class Salty(mo.StoppingTest):
        def met(self, iterate):
            return bool(abs(iterate.g["salt"]).max() < 1e-3 < iterate.x["salt"].min())

    metric = mo.DiagonalMetric(np.arange(1.0, 14))
    solver = mo.M1QN3(stopping=Salty(), inner_product=metric)
    result = solver.minimize(mo.with_gradient(cost, metric), masked(), scale=SCALE)
    assert result.success
    assert abs(result.x["salt"] - TRUTH["salt"]).max() < 1e-3


@pytest.mark.parametrize("make", [masked, dataset])
def test_each_field_has_its_verdict(make):
    def wrong(x):
        f, g = cost(x)
        return f, g | {"drag": 1.01 * g["drag"]}

    assert mo.check_gradient(cost, make(), scale=SCALE)
    check = mo.check_gradient(wrong, make(), scale=SCALE)
    assert repr(check) == "GradientCheck(WRONG, salt=CORRECT, drag=WRONG)"
    assert "Field drag" in str(check)
    assert mo.check_gradient(wrong, make(), direction={"salt": 0.1})
