"""Whatever carries labels or units is matched by them, or refused by name."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import modulopt as mo

pytestmark = pytest.mark.once


def bowl(x):
    assert type(x) is np.ndarray
    return np.nansum((x - 9) ** 2), 2 * (x - 9)


def as_array(series):
    return xr.DataArray(series.to_numpy(), {"k": list(series.index)}, "k")


AB, BA = pd.Series({"a": 0.0, "b": 0.0}), pd.Series({"b": 2.0, "a": 1.0})
TABLE = pd.DataFrame([[1.0, 2], [3, 4]], ["p", "q"], ["a", "b"])


@pytest.mark.parametrize("kind", [mo.M1QN3, mo.N1CV2])
@pytest.mark.parametrize("x0", [AB, as_array(AB)])
@pytest.mark.parametrize("upper", [BA, as_array(BA), pd.Series([1, 2]), xr.DataArray([1, 2])])
def test_bounds_go_by_label(kind, x0, upper):
    assert kind().minimize(bowl, x0, bounds=(None, upper)).x.tolist() == [1, 2]
    run = kind().start({"u": x0}, bounds={"u": (upper, None)})
    assert np.array(run.ask()["u"]).tolist() == [1, 2]


@pytest.mark.parametrize(
    ("x0", "upper", "expected"),
    [
        (xr.DataArray(np.zeros((2, 2)), dims=("z", "y")), xr.DataArray([1, 2], dims="z"), "1122"),
        (0 * TABLE, TABLE.T, "1234"),
        (0 * TABLE, TABLE.iloc[::-1, ::-1], "1234"),
        (0 * TABLE, BA, "1212"),
        (0 * TABLE.T, BA, "1122"),
    ],
)
def test_axes_are_found_by_name_or_by_label(x0, upper, expected):
    x = mo.M1QN3().minimize(bowl, x0, bounds=(None, upper)).x
    assert "".join(f"{value:g}" for value in x.ravel()) == expected


@pytest.mark.parametrize("label", [lambda table: table, xr.DataArray])
def test_a_gradient_goes_by_label_also_after_a_resume(label, tmp_path):
    def fun(x):
        error = pd.DataFrame(x, TABLE.index, TABLE.columns) - TABLE
        return (error**2).to_numpy().sum(), label(2 * error).T[::-1]

    mo.M1QN3().start(label(0 * TABLE)).save(tmp_path / "save")
    np.testing.assert_allclose(mo.M1QN3().resume(tmp_path / "save").minimize(fun).x, TABLE)


@pytest.mark.parametrize("index", [pd.period_range("2020", periods=2), [("a", 1), (2, "b")]])
def test_any_index_can_be_matched_and_saved(index, tmp_path):
    lower = pd.Series([1.0, 2], index)
    mo.M1QN3().start(0 * lower, bounds=(lower[::-1], None)).save(tmp_path / "save")
    assert mo.M1QN3().resume(tmp_path / "save").ask().tolist() == [1, 2]


@pytest.mark.parametrize("label", [pd.Series, xr.DataArray])
def test_nan_masks(label):
    np.testing.assert_allclose(mo.M1QN3().minimize(bowl, label([0, np.nan])).x, [9, np.nan])


@pytest.mark.parametrize("upper", [pd.Series({"a": 1, "c": 2}), pd.Series([1, 2], ["b", "b"])])
def test_other_labels_are_refused(upper):
    with pytest.raises(ValueError, match="the upper bound has other labels"):
        mo.M1QN3().start(AB, bounds=(None, upper))


@pytest.mark.parametrize(
    "make",
    [
        lambda w: mo.M1QN3(inner_product=mo.DiagonalMetric(w)),
        lambda w: mo.M1QN3(preconditioner=mo.UserDiagonal(w)),
        lambda w: mo.N1CV2(preconditioner=mo.UserDiagonal(w)),
        lambda w: mo.VA35(inner_product=mo.MatrixMetric(pd.DataFrame(np.diag(w), *[w.index] * 2))),
    ],
)
def test_a_part_with_labels_in_another_order_is_refused(make):
    make(BA[::-1]).start(AB)
    with pytest.raises(ValueError, match="labels of x in another order"):
        make(BA).start(AB)


@pytest.mark.parametrize(
    "wrap",
    [lambda f: mo.with_gradient(f, mo.DiagonalMetric([1, 2])), lambda f: mo.with_fixed(f, [])],
)
def test_a_wrapper_does_not_hide_a_gradients_order(wrap):
    def fun(x, order=1):
        return bowl(x)[0], pd.Series(bowl(x)[1], AB.index)[::order]

    assert mo.M1QN3(max_iterations=1).minimize(wrap(fun), AB).iterations == 1
    with pytest.raises(ValueError, match="labels of x in another order"):
        mo.M1QN3().minimize(wrap(lambda x: fun(x, -1)), AB)


@pytest.mark.parametrize(
    "bounds", [([-3, -2], [None, 0.5]), ((0, 2), (2.5, 5)), np.array([[0, 2], [2.5, 5]])]
)
def test_two_unknowns_whose_bounds_read_both_ways_warn_the_caller(bounds):
    with pytest.warns(UserWarning, match="SciPy") as caught:
        mo.M1QN3().minimize(bowl, [0, 3], bounds=bounds)
    assert caught[0].filename == __file__


def test_a_quantity_is_refused():
    units = pytest.importorskip("pint").UnitRegistry()
    with pytest.raises(TypeError, match="x0 is a quantity"):
        mo.M1QN3().start(np.ones(2) * units.km)
    with pytest.raises(TypeError, match="upper bound of 'a' is a quantity"):
        mo.M1QN3().start({"a": 1.0}, bounds={"a": (0, 500 * units.m)})


def test_lazy_answers_share_one_run_of_the_model():
    lazy, runs = pytest.importorskip("dask.array"), []

    def model(block):
        runs.append(1)
        return block - 9

    def fun(x):
        error = lazy.from_array(x).map_blocks(model, meta=x[:0])
        return (error**2).sum(), 2 * error

    assert mo.M1QN3().minimize(fun, np.zeros(3)).simulations == len(runs)
