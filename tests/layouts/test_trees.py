"""x as a tree, with complex leaves, and with the leaves of JAX and PyTorch."""

import dataclasses
from typing import NamedTuple

import numpy as np
import pytest
import xarray as xr

import modulopt as mo
from modulopt.layouts.trees import leaves_of

each_solver = pytest.mark.parametrize("kind", [mo.M1QN3, mo.VA35, mo.N1CV2])


class Layer(NamedTuple):
    w: np.ndarray
    b: float


def tree():
    return {
        "net": Layer(np.zeros((2, 2)), 0.0),
        "heads": [np.zeros(3), np.zeros(3)],
        "pair": (np.zeros(1), {"z": np.zeros(2)}),
        "numbers": [0.0, 0.0],
        "nothing": [(), None],
    }


def mapped(function, x):
    if isinstance(x, dict):
        return {key: mapped(function, item) for key, item in reversed(x.items())}
    if isinstance(x, list | tuple):
        return getattr(type(x), "_make", type(x))(mapped(function, item) for item in x)
    return None if x is None else function(x)


def bowl(x, centre=2):
    f = sum(np.sum(abs(leaf - centre) ** 2) for _, leaf in leaves_of(x) if leaf is not None)
    return 1 + f, mapped(lambda leaf: 2 * (leaf - centre), x)


@each_solver
def test_a_tree_comes_back_in_its_form_within_its_bounds_and_through_a_save(kind, tmp_path):
    bounds = {"net": {"w": (None, 1)}, "heads": [None, (None, [0, 1, 5])], "pair.1.z": (3, None)}
    run = kind().start(tree(), bounds=bounds, scale={"net": Layer(2, 3), "heads": {1: 0.5}})
    run.tell(*bowl(run.ask()))
    run.save(tmp_path / "save")
    whole, resumed = run.minimize(bowl), kind().resume(tmp_path / "save").minimize(bowl)
    assert type(whole.x["net"]) is Layer
    assert "net.w, net.b, heads.0" in repr(whole)
    for result in whole, resumed:
        x = result.x
        assert (result.success, result.f) == (True, whole.f)
        assert (type(x["heads"]), type(x["pair"]), x["nothing"]) == (list, tuple, [(), None])
        np.testing.assert_allclose(x["net"].w, np.ones((2, 2)))
        np.testing.assert_allclose(x["heads"], [[2, 2, 2], [0, 1, 2]], atol=2e-3)
        np.testing.assert_allclose(x["pair"][1]["z"], 3)
        assert x["numbers"].shape == (2,)


def test_what_numpy_reads_as_one_array_stays_one():
    assert mo.M1QN3().start([np.zeros(3), np.zeros(3)]).ask().shape == (2, 3)
    assert mo.M1QN3().start({"a": [np.zeros(3), np.zeros(3)]}).ask()["a"].shape == (2, 3)


def test_a_list_of_masked_arrays_keeps_its_masks():
    x = mo.M1QN3().minimize(bowl, [np.ma.masked_equal([0.0, 7], 7)] * 2).x
    assert x[1].data.tolist() == pytest.approx([2, 7])


@pytest.mark.parametrize(
    ("container", "bounds", "expected"),
    [
        (list, (None, 1), [1, 1]),
        (list, [(None, 1), None], [1, 2]),
        (list, [(-3, -1), (0, 1)], [-1, 1]),
        (list, ([-3, -1], [0, 1]), [0, 1]),
        (tuple, ((None, 1), (None, None)), None),
        (tuple, ((3, None), (-1, 1)), [3, 1]),
        (tuple, ((-3, -1), (0, 1)), None),
        (tuple, {1: (0, 1)}, [2, 1]),
    ],
)
def test_two_items_for_two_fields_are_never_misread(container, bounds, expected):
    x0 = container([np.zeros(1), np.zeros(2)])
    if expected is None:
        with pytest.raises(ValueError, match="by position"):
            mo.M1QN3().start(x0, bounds=bounds)
    else:
        x = mo.M1QN3().minimize(bowl, x0, bounds=bounds).x
        assert [leaf[0] for leaf in x] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"heads": [np.zeros(3)]}, r"g\['heads'\] has 1 items"),
        ({"pair": (np.zeros(1), {})}, r"g\['pair'\]\[1\] has no field 'z'"),
        ({"net": Layer(np.zeros(3), 0)}, r"g\['net'\]\['w'\] has shape"),
    ],
)
def test_a_gradient_of_another_form_is_named_by_its_path(change, words):
    with pytest.raises(ValueError, match=words):
        mo.M1QN3().start(tree()).tell(1.0, tree() | change)


def test_checks_and_modes_take_a_tree_with_a_dataset_in_it():
    x = {"sea": xr.Dataset({"salt": ("k", [1.0, np.nan])}), "air": [np.ones(1), np.ones(2)]}

    def fun(x):
        f = float((x["sea"].salt ** 2).sum()) + sum(v @ v for v in x["air"])
        return f, {"sea": 2 * x["sea"], "air": [2 * x["air"][0], 3 * x["air"][1]]}

    verdicts = {name: bool(check) for name, check in mo.check_gradient(fun, x).fields.items()}
    assert verdicts == {"sea.salt": True, "air.0": True, "air.1": False}
    variances = mo.hessian_modes(fun, x).variances()
    np.testing.assert_allclose(variances["air"][1], 1 / 3, rtol=1e-6)


def test_the_terms_of_a_sum_may_be_trees():
    def terms(x):  # |a − 1| and |b₂ − 2|
        a, b = x[0][0] - 1, x[1]["b"][1] - 2
        return [abs(a), abs(b)], [[[np.sign(a)], [0]], {"b": [[0, 0], [0, np.sign(b)]]}]

    x = mo.N1CV2(model=mo.Disaggregated()).minimize(terms, [np.zeros(1), {"b": np.zeros(2)}]).x
    assert (x[0][0], x[1]["b"][1]) == pytest.approx((1, 2))


def test_another_class_is_refused():
    with pytest.raises(TypeError, match=r"x0\['a'\] .* registered with JAX"):
        mo.M1QN3().start({"a": dataclasses.make_dataclass("Net", ["w"])(np.ones(2))})


def complex_fit():
    rng = np.random.default_rng(0)
    a, b = (rng.standard_normal((*shape, 2)) @ [1, 1j] for shape in [(9, 4), (9,)])

    def fun(z):
        r = a @ z - b
        return np.vdot(r, r).real / 2, a.conj().T @ r

    return fun, np.linalg.lstsq(a, b, rcond=None)[0]


@pytest.mark.parametrize("solver", [mo.M1QN3(), mo.VA35(dtype="float32"), mo.N1CV2()])
def test_complex_least_squares(solver, tmp_path):
    fun, best = complex_fit()
    solver.start(np.zeros(4, complex), scale=[1, 2, 1, 2]).save(tmp_path / "save")
    result = solver.resume(tmp_path / "save").minimize(fun)
    np.testing.assert_allclose(result.x, best, atol=1e-3)
    assert "j" in repr(result)


def test_complex_leaves_beside_bounded_real_ones(tmp_path):
    x0 = {"z": np.ma.masked_equal([1j, 5j], 5j), "r": np.zeros(2)}

    def fun(x):
        (f, g), (h, k) = bowl(x["z"], 1 + 3j), bowl(x["r"])
        return f + h, {"z": g, "r": k}

    mo.M1QN3().start(x0, bounds={"r": (0, 1)}).save(tmp_path / "save")
    x = mo.M1QN3().resume(tmp_path / "save").minimize(fun).x
    np.testing.assert_allclose([*x["z"].data, *x["r"]], [1 + 3j, 5j, 1, 1], atol=1e-6)
    for bounds in (0, 1), {"z": (None, 1)}:
        with pytest.raises(ValueError, match="of 'z', where x is complex"):
            mo.M1QN3().start(x0, bounds=bounds)


def test_the_check_knows_the_conjugate():
    fun, z = complex_fit()[0], np.arange(4) + 1j
    assert mo.check_gradient(fun, z)
    check = mo.check_gradient(lambda z: (fun(z)[0], fun(z)[1].conj()), z)
    assert check.verdict is mo.GradientVerdict.CONJUGATE
    assert mo.check_gradient(lambda z: (fun(z)[0], 2 * fun(z)[1]), z).verdict.name == "WRONG"


@pytest.mark.once
def test_a_pytree_of_jax():
    jax = pytest.importorskip("jax")
    params = {"layers": [(jax.numpy.zeros((2, 3)), jax.numpy.zeros(3))], "gain": jax.numpy.ones(())}

    def loss(params):
        return 1 + sum(((leaf - 2) ** 2).sum() for leaf in jax.tree.leaves(params))

    result = mo.M1QN3().minimize(jax.value_and_grad(loss), params, bounds={"gain": (0, 1.5)})
    assert jax.tree.structure(result.x) == jax.tree.structure(params)
    assert (result.success, result.f) == (True, pytest.approx(1.25))


@pytest.mark.once
def test_tensors_that_require_grad():
    torch = pytest.importorskip("torch")

    def fun(x):
        leaves = [torch.tensor(leaf, requires_grad=True) for leaf in x]
        f = 1 + sum(((leaf - 2) ** 2).sum() for leaf in leaves)
        return f, torch.autograd.grad(f, leaves, create_graph=True)

    assert mo.M1QN3().minimize(fun, list(torch.nn.Linear(2, 3).parameters())).f == pytest.approx(1)
