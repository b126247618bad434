"""One model for each term, against linear programs."""

import pickle

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import minimize

import modulopt as mo
from benchmarks import dual_problems
from tests.bundle.sums import DUALS, least_misfit, terms


def solver(groups=None, **settings):
    return mo.N1CV2(model=mo.Disaggregated(groups=groups), **settings)


@pytest.mark.parametrize("groups", [None, 1, 3])
@pytest.mark.parametrize("name", DUALS)
def test_the_optimum_the_certificate_and_each_primal(name, groups):
    dual, seen, rng = DUALS[name], [], np.random.default_rng(0)

    def components(x):
        seen.append((x, *dual.components(x)))
        return seen[-1][1:]

    result, optimum = (
        solver(groups).minimize(components, dual.x0, bounds=dual.bounds),
        dual.optimum(),
    )
    assert result.success
    assert result.f == pytest.approx(optimum, rel=1e-6)
    lower = dual.bounds[0] if dual.bounds else -np.inf
    for size in 1e-3, 1, 100:
        z = np.maximum(result.x + size * rng.standard_normal(dual.x0.size), lower)
        below = result.f - result.error + result.aggregate @ (z - result.x)
        assert dual(z)[0] >= below - 1e-11 * abs(optimum)

    points, values, slopes = map(np.array, zip(*seen, strict=True))
    np.testing.assert_allclose(result.weights.sum(axis=1), 1)
    assert result.weights.min() >= 0
    # A cut's height at 0 is the objective of the primal solution that gave it.
    objective = np.einsum("ks,sk", result.weights, values - np.einsum("skn,sn->sk", slopes, points))
    slack = np.einsum("ks,skn->n", result.weights, slopes)
    assert objective == pytest.approx(optimum, rel=1e-6)
    assert np.where(np.isfinite(lower), -slack, abs(slack)).max() < 1e-5 * abs(slopes).max()


def test_it_takes_far_fewer_calls():
    dual = dual_problems.capacity_expansion()
    apart = solver().minimize(dual.components, dual.x0, bounds=dual.bounds)
    assert (
        apart.simulations < mo.N1CV2().minimize(dual, dual.x0, bounds=dual.bounds).simulations / 5
    )


@pytest.mark.parametrize("wrap", [sparse.csr_array, sparse.coo_matrix, np.ndarray.tolist])
def test_any_matrix_gives_the_same_run(wrap):
    result = solver().minimize(lambda x: (terms(x)[0], wrap(terms(x)[1])), np.zeros(4))
    assert (result.x == solver().minimize(terms, np.zeros(4)).x).all()


@pytest.mark.parametrize("bounds", [(None, None), (-0.05, 0.1)])
@pytest.mark.parametrize("way", ["metric", "diagonal", "scale"])
def test_scalings(way, bounds):
    sizes = np.array([1e-3, 1, 1e2, 1e4])
    settings = {
        "metric": {"inner_product": mo.DiagonalMetric(sizes**-2)},
        "diagonal": {"preconditioner": mo.ProximalMetric(sizes**2)},
    }

    def fun(x):
        values, rows = terms(x / sizes)
        return values, rows * sizes if way == "metric" else rows / sizes

    box = tuple(None if side is None else side * sizes for side in bounds)
    scale = sizes if way == "scale" else None
    result = solver(**settings.get(way, {})).minimize(fun, np.zeros(4), bounds=box, scale=scale)
    assert result.success
    assert result.simulations < 25
    assert result.f == pytest.approx(least_misfit(bounds), rel=1e-6)


def test_named_fields():
    def fun(x):
        values, rows = terms(np.append(x["u"], x["v"].compressed()))
        return values, {"v": np.insert(rows[:, 1:], 1, np.nan, axis=1), "u": rows[:, 0]}

    result = solver().minimize(fun, {"u": 0, "v": np.ma.masked_equal([0, 7, 0, 0], 7)})
    assert result.f == pytest.approx(least_misfit(), rel=1e-6)


def test_a_run_resumes_bit_for_bit_after_every_answer(tmp_path):
    dual, path = DUALS["flow"], tmp_path / "save"
    whole = solver().minimize(dual.components, dual.x0, bounds=dual.bounds)
    run = solver().start(dual.x0, bounds=dual.bounds)
    while not run.done:
        run.save(path)
        run = pickle.loads(pickle.dumps(solver().resume(path)))
        run.tell(*dual.components(run.ask()))
    assert (run.result.x == whole.x).all()
    assert (run.result.weights == whole.weights).all()
    for other in mo.N1CV2(), solver(2):
        with pytest.raises(ValueError, match="its model is"):
            other.resume(path)


def test_events_a_target_a_cap_and_failures():
    def fun(x):
        values, rows = terms(x)
        return values, rows if x[0] > -1 else rows * np.nan

    steps, target = [], least_misfit() + 0.01
    listeners = [mo.on(mo.BundleStep, steps.append)]
    result = solver(target=target, listeners=listeners).minimize(fun, [3, 0, 0, 0])
    assert (result.status, len(steps)) == (mo.Status.TARGET_REACHED, result.iterations)
    assert result.f <= target
    assert steps[-1].g.shape == (4,)
    assert solver(max_step=0.5, max_simulations=2).minimize(fun, [3, 0, 0, 0]).x[0] >= 2.5
    assert solver().minimize(fun, [-2, 0, 0, 0]).status is mo.Status.BAD_START


def test_true_statuses():
    assert (
        solver().minimize(lambda x: ([x[0], abs(x[1])], np.diag([1, np.sign(x[1])])), [1, 1]).status
        is mo.Status.UNBOUNDED
    )
    wrong = solver().minimize(lambda x: (terms(x)[0], terms(x)[1][::-1]), np.ones(4))
    assert wrong.status is mo.Status.NOT_CONVEX


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        ((1.0, np.ones(4)), "one value for each component"),
        ((np.ones(30), np.ones((4, 30))), "a row for each of the 30 components"),
        ((np.ones(3), np.ones((3, 4))), "3 components, and had 30"),
    ],
)
def test_a_wrong_answer_loses_nothing(answer, words):
    run = solver().start(np.zeros(4))
    run.tell(*terms(run.ask()))
    with pytest.raises(ValueError, match=words):
        run.tell(*answer)
    assert run.minimize(terms).success


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"inner_product": mo.MatrixMetric([[2, 1], [1, 2]])}, "diagonal inner_product"),
        ({"bundle_size": 50}, "no bundle_size"),
        ({"groups": 0}, "groups must be at least 1"),
    ],
)
def test_what_it_cannot_do(settings, words):
    with pytest.raises(ValueError, match=words):
        solver(**settings)


def test_it_is_no_scipy_method():
    with pytest.raises(ValueError, match="no terms for model=Disaggregated"):
        minimize(terms, np.zeros(4), jac=True, method=solver())
