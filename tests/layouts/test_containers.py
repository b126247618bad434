"""A tree comes back as it went in, and what has names is matched by them."""

import pickle
from collections import OrderedDict, UserDict, defaultdict, namedtuple
from types import MappingProxyType

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import modulopt as mo

pytestmark = [pytest.mark.usefixtures("in_scratch"), pytest.mark.once]

P = namedtuple("P", "a b")
Turned = namedtuple("Turned", "b a")


class Keywords(dict):
    def __init__(self, **items):
        super().__init__(items)


def bowl(x):
    a, b = (x.a, x.b) if isinstance(x, tuple) else (x["a"], x["b"])
    return np.sum((a - 1) ** 2) + 10 * np.sum((b - 2) ** 2), Turned(20 * (b - 2), 2 * (a - 1))


@pytest.mark.parametrize("leaf", [5.0, np.full(2, 5.0)])
@pytest.mark.parametrize(
    "kind",
    [
        P,
        OrderedDict,
        UserDict,
        Keywords,
        lambda **items: defaultdict(list, items),
        lambda **items: MappingProxyType(items),
    ],
)
def test_the_type_is_kept_also_through_a_save(kind, leaf):
    x0 = kind(a=leaf, b=leaf)
    run = mo.M1QN3().start({"inner": x0}, bounds={"inner": Turned(b=(3, 9), a=(None, 9))})
    run.save("save")
    for own in run, mo.M1QN3().resume("save"):
        result = own.minimize(lambda x: (bowl(x["inner"])[0], {"inner": bowl(x["inner"])[1]}))
        assert type(result.x["inner"]) is type(result.g["inner"]) is type(x0)
        assert result.f == pytest.approx(10 * np.size(leaf))
        assert getattr(result.x["inner"], "default_factory", list) is list


def test_a_mapping_that_cannot_be_made_again_is_a_dict():
    np.savez("x0", a=[0.0], b=[0.0])
    with np.load("x0.npz") as x0:
        assert mo.M1QN3().minimize(bowl, x0).x == pytest.approx({"a": 1, "b": 2})


@pytest.mark.parametrize(
    "bounds",
    [
        ([0, 0], [0.5, 3]),
        (np.zeros(2), np.array([0.5, 3])),
        (None, Turned(b=3, a=0.5)),
        (None, pd.Series({"b": 3, "a": 0.5})),
        P((0, 0.5), (0, 3)),
    ],
)
def test_the_bounds_of_a_named_tuple(bounds):
    assert mo.M1QN3().minimize(bowl, P(0.0, 0.0), bounds=bounds).x == pytest.approx((0.5, 2))


def test_a_named_tuple_is_matched_with_labels():
    x0 = pd.Series({"a": 0.0, "b": 0.0})
    assert mo.M1QN3().minimize(lambda x: bowl(P(*x)), x0).x == pytest.approx([1, 2])


@pytest.mark.parametrize(
    ("x0", "bounds"),
    [
        (np.zeros((3, 2)), [(-1, 1), (-1, 1)]),
        (np.zeros(2), np.array([(-1, 1), (-1, 1)])),
        (np.zeros(2), ((-1, 1), (-1, 1))),
        (np.zeros((2, 2)), np.broadcast_to([-1, 1], (2, 2, 2))),
        ({"a": np.zeros(2)}, {"a": [(-1, 1), (-1, 1)]}),
        ((np.ones(2), np.ones(3)), ((0, 0), None)),
        (P(0.0, 0.0), [(-1, 1), (-1, 1)]),
    ],
)
def test_pairs_are_never_read_as_fixing_the_variables(x0, bounds):
    with pytest.raises(ValueError, match=r"could be .*\(lower, upper\)"):
        mo.M1QN3().start(x0, bounds=bounds)


def test_a_field_takes_pairs_as_an_array_does():
    with pytest.warns(UserWarning, match=r"bounds\['a'\] is a list of two pairs"):
        mo.M1QN3().start({"a": np.zeros(2)}, bounds={"a": [(0, 1), (1.2, 1.5)]})
    run = mo.M1QN3().start({"a": np.zeros(3)}, bounds={"a": [(1, 2), (2, None), (None, -1)]})
    assert run.ask()["a"].tolist() == [1, 2, -1]
    fixed = mo.M1QN3().start(np.zeros(2), bounds=([-1, 1], [-1, 1]))
    assert fixed.ask().tolist() == [-1, 1]


def test_paths_take_linear_work():
    class Key(str):
        uses = 0

        def __str__(self):
            Key.uses += 1
            return str.__str__(self)

    x0 = {Key(k): {"w": np.zeros(1)} for k in range(200)}
    run = mo.M1QN3().start(x0, bounds={f"{k}.w": (k, None) for k in range(200)})
    assert [own["w"][0] for own in run.ask().values()] == list(range(200))
    assert Key.uses < 20 * 200


@pytest.mark.parametrize("kind", [mo.M1QN3, mo.N1CV2])
@pytest.mark.parametrize("nothing", [None, 0])
def test_a_field_without_a_gradient_is_named_unless_it_is_fixed(kind, nothing):
    def fun(x):
        return bowl(x)[0], {"a": 2 * (x["a"] - 1), "b": nothing}

    x0 = {"a": np.zeros(2), "b": 1.0}
    kind().start(x0).save("save")
    result = kind().resume("save").minimize(fun)
    assert result.x == {"a": pytest.approx(1, abs=1e-2), "b": 1}
    assert result.message.endswith("g was exactly 0 for 'b' at every simulation.")
    assert "exactly 0" not in kind().minimize(fun, x0, bounds={"b": (1, 1)}).message
    assert "exactly 0" not in kind().minimize(bowl, {"a": 0.0, "b": 0.0}).message


def test_a_gradient_of_nothing_but_none_is_refused():
    with pytest.raises(TypeError, match="every field of it is None"):
        mo.M1QN3().minimize(lambda x: (1.0, dict.fromkeys(x)), {"a": 0.0, "b": 0.0})


@pytest.mark.parametrize(
    ("f", "g", "words"),
    [(1.0, [0, np.inf], r"g is inf at index [1] of 'b'"), (np.inf, None, "f is inf")],
)
def test_a_bad_start_says_where(f, g, words):
    result = mo.M1QN3().minimize(lambda x: (f, {"a": 1, "b": g}), {"a": 0.0, "b": np.zeros(2)})
    assert result.status is mo.Status.BAD_START
    assert words in result.message


CURVATURES = {"a": np.array([1.0, 3.0]), "b": np.array([100.0, 30.0])}


def steep(x):
    f = sum(CURVATURES[key] @ (np.asarray(x[key]) - 1) ** 2 for key in CURVATURES)
    return 1 + f, {key: 2 * CURVATURES[key] * (x[key] - 1) for key in CURVATURES}


@pytest.mark.parametrize("scale", [None, {"a": 2, "b": 3}])
def test_a_warm_start_goes_by_name(scale):
    x0 = {"a": np.zeros(2), "b": np.zeros(2)}
    turned = dict(reversed(x0.items()))
    cold = mo.M1QN3().minimize(steep, x0, scale=scale)
    warm = mo.M1QN3().minimize(steep, turned, scale=scale, warm_start=cold.inverse_hessian)
    assert (warm.success, warm.simulations <= cold.simulations / 2) == (True, True)
    cold = mo.N1CV2().minimize(steep, x0, scale=scale)
    warm = mo.N1CV2().minimize(steep, turned, scale=scale, warm_start=cold.cut_pool)
    assert (warm.f, warm.simulations <= cold.simulations / 2) == (pytest.approx(1), True)


def test_a_warm_start_goes_by_label_and_keeps_its_metric():
    x0 = xr.Dataset({"a": ("k", [0.0, 0]), "b": ("k", [0.0, 0])}, {"k": [5, 6]})
    pairs = mo.M1QN3().minimize(steep, x0).inverse_hessian
    run = mo.M1QN3().start(x0.sortby("k", False), warm_start=pairs)
    run.stop()
    step = run.result.inverse_hessian @ (x0 + 1)
    np.testing.assert_allclose(step.a.sortby("k"), 0.5 / CURVATURES["a"], rtol=0.1)
    solver = mo.M1QN3(inner_product=mo.DiagonalMetric([1, 2, 3, 4]))
    pairs = solver.minimize(mo.with_gradient(steep, solver.inner_product), x0).inverse_hessian
    with pytest.raises(ValueError, match="field by field"):
        solver.start(x0[["b", "a"]], warm_start=pairs)


def test_the_containers_of_jax():
    jax = pytest.importorskip("jax")
    ones = jax.numpy.ones(2)
    x0 = {"pair": (ones, ones), "named": P(ones, ones), "ordered": OrderedDict(b=ones, a=ones)}
    for own in x0, x0["pair"], {"pair": x0["pair"]}, {"a": ones, "b": ()}:
        assert jax.tree.structure(mo.M1QN3().start(own).ask()) == jax.tree.structure(own)
    solver = mo.M1QN3(inner_product=mo.DiagonalMetric([1, 2, 3, 4]))
    solver.start({"b": ones, "w": 2 * ones})
    with pytest.warns(UserWarning, match="sorts the keys"):
        solver.start({"w": ones, "b": 2 * ones})


def test_an_equinox_module():
    eqx, jax = pytest.importorskip("equinox"), pytest.importorskip("jax")

    class Net(eqx.Module):
        body: eqx.nn.MLP
        rate: float = 0.5
        passes: int = 2

    x0 = Net(eqx.nn.MLP(1, 1, 2, 1, jax.nn.tanh, key=jax.random.key(0)))

    @eqx.filter_jit
    @eqx.filter_value_and_grad
    def fun(net):
        return 1 + (net.body(jax.numpy.ones(1))[0] - net.passes - net.rate) ** 2

    solver = mo.M1QN3(listeners=[mo.Checkpoint("save")])
    bounds = {"body.layers.1.bias": (None, -1)}
    mo.M1QN3(max_simulations=3, listeners=solver.listeners).minimize(fun, x0, bounds=bounds)
    result = solver.resume("save").minimize(fun)
    assert jax.tree.structure(result.x) == jax.tree.structure(x0)
    assert (result.f, result.x.rate, result.x.passes) == (pytest.approx(1), 0.5, 2)
    assert result.x.body.layers[1].bias <= -1
    assert "body.layers.0.weight" in repr(result)
    assert pickle.loads(pickle.dumps(result)).f == result.f
    with pytest.raises(TypeError, match=r"x0\['body'\]\['activation'\]"):
        solver.start(eqx.tree_at(lambda net: net.body.activation, x0, lambda v: v))
    with pytest.raises(TypeError, match="make it a float"):
        solver.start(x0).tell(1.0, eqx.tree_at(lambda net: net.passes, x0, 1.0))


def test_a_registered_class_with_an_attribute_that_is_not_plain():
    jax = pytest.importorskip("jax")

    @jax.tree_util.register_pytree_node_class
    class Variable:
        def __init__(self, value, tag):
            self.value, self.tag, self.trace = value, tag, object()

        def tree_flatten(self):
            return [self.value], self.tag

        @classmethod
        def tree_unflatten(cls, tag, parts):
            return cls(*parts, tag)

    mo.M1QN3().start(Variable(np.ones(2), "bias")).save("save")
    x = mo.M1QN3().resume("save").ask()
    assert (type(x), x.value.tolist(), x.tag) == (Variable, [1, 1], "bias")


@pytest.mark.parametrize("library", ["jax.numpy", "torch"])
def test_bfloat16_is_widened(library):
    own = pytest.importorskip(library)
    run = mo.M1QN3().start(x0 := own.asarray([1.5, 2.0], dtype=own.bfloat16))
    run.tell(x0.sum(), x0)
    run.stop()
    assert (run.result.f, run.result.g.tolist()) == (3.5, [1.5, 2])


def test_least_squares_in_float16_end_at_its_rounding():
    short = np.float16
    for seed in range(10):
        rng = np.random.default_rng(seed)
        a, b = (rng.normal(size=shape).astype(short).astype(float) for shape in [(40, 8), 40])

        def fun(x, a=a, b=b):
            error = (a @ x.astype(short).astype(float) - b).astype(short).astype(float)
            return np.array(error @ error / 2).astype(short), (error @ a).astype(short)

        result = mo.M1QN3().minimize(fun, np.zeros(8))
        assert result.status in (mo.Status.ROUNDING_FLOOR, mo.Status.CONVERGED)
        assert result.f == pytest.approx(np.linalg.lstsq(a, b, rcond=None)[1][0] / 2, rel=0.01)
