"""Every part with every other: a seeded sample of the whole matrix, against a known optimum."""

import copy
import pickle
import random
from itertools import product

import numpy as np
import pytest

import modulopt as mo
from tests.problems import metric_factor

N = 6
FACTOR, WEIGHTS = metric_factor(N), np.linspace(1, 3, N)
MATRIX = FACTOR.T @ FACTOR
PRIOR = np.exp(-abs(np.arange(N) - np.arange(N)[:, None]) / 2)
BEST, LOWER, UPPER = np.array([0, 0.3, 1, 0.5, 0, 0.7]), 0.0, 1.0
MULTIPLIERS = np.array([2, 0, -1, 0, 0.5, 0])
ROWS = np.array([np.ones(N), np.arange(N) - 2, np.cos(np.arange(N))])
ROW_MULTIPLIERS = np.array([-1, 0.5, 0])
CURVATURES = np.array([-0.3, 0.4, 0.1])


class OnlyProsca(mo.InnerProduct):
    def prosca(self, u, v):
        return u @ MATRIX @ v


class WithDerivative(OnlyProsca):
    def derivative(self, gradient):
        return MATRIX @ gradient


class WithDiagonal(mo.InnerProduct):
    def prosca(self, u, v):
        return u @ (WEIGHTS * v)

    def diagonal(self):
        return WEIGHTS


class Smoothing(mo.Preconditioner):
    def update(self, state, space, pair):
        return pair.curvature / space.dot(pair.y, self.apply(1.0, space, pair.y))

    def apply(self, state, space, v):
        return (state or 1.0) * PRIOR @ space.metric.derivative(v)


class Labelled(mo.Memory):
    def __init__(self, size, label):
        super().__init__(size)
        self.label = label

    def store(self, storage, slot, s, y):
        storage[self.label, slot] = s, y

    def fetch(self, storage, slot):
        return storage[self.label, slot]


class Backtracking(mo.LineSearch):
    def judge(self, line, state, trial):
        if line.decreases(trial):
            return mo.Verdict.ACCEPT
        return trial.step / 2 if trial.step > line.min_step else mo.Verdict.STEP_TOO_SMALL


METRICS = {
    "Euclidean": (mo.Euclidean(), np.eye(N)),
    "DiagonalMetric": (mo.DiagonalMetric(WEIGHTS), np.diag(WEIGHTS)),
    "MatrixMetric": (mo.MatrixMetric(MATRIX), MATRIX),
    "FactoredMetric": (mo.FactoredMetric(FACTOR), MATRIX),
    "OnlyProsca": (OnlyProsca(), MATRIX),
    "WithDerivative": (WithDerivative(), MATRIX),
    "WithDiagonal": (WithDiagonal(), np.diag(WEIGHTS)),
}
PARTS = {
    "preconditioner": {
        "default": None,
        "scalar": mo.ScalarPreconditioner(),
        "diagonal": mo.DiagonalPreconditioner(),
        "given": mo.UserDiagonal(np.full(N, 0.5)),
        "supplied": mo.UserDiagonal(lambda x: np.full(N, 0.5)),
        "prior": mo.OperatorPreconditioner(PRIOR),
        "inverse": mo.OperatorPreconditioner(PRIOR, inverse=np.linalg.inv(PRIOR)),
        "own": Smoothing(),
    },
    "memory": {
        "default": None,
        "core": mo.CoreMemory(3),
        "disk": mo.DiskMemory(3),
        "single": mo.Float32Memory(mo.CoreMemory(4)),
        "own": Labelled(4, "pairs"),
    },
    "line_search": {
        "default": None,
        "Mlis3": mo.Mlis3(),
        "MoreThuente": mo.MoreThuente(),
        "own": Backtracking(),
    },
}


class Turned(mo.Basis):
    def ctonb(self, x):
        return FACTOR @ x

    def ctcab(self, y):
        return np.linalg.solve(FACTOR, y)


def assemblies():
    """Each solver, metric, preconditioner and choice of bounds; and a draw of all the rest."""
    draw = random.Random(0).choice
    for head in product(["M1QN3", "VA35"], METRICS, PARTS["preconditioner"], [False, True]):
        yield *head, draw([*PARTS["memory"]]), draw([*PARTS["line_search"]]), draw([False, True])


def solve(solver, matrix, bounded, fields, folder, kink=0.0, rows=False):
    """Midway, the run is saved and resumed. The copy must ask for the same points."""

    def formed(v):
        return {"a": v[:4].reshape(2, 2), "b": v[4:]} if fields else v

    def flat(x):
        return np.append(x["a"], x["b"]) if fields else x

    def fun(x):
        e, tilt = flat(x) - BEST, MULTIPLIERS * bounded - bool(rows) * ROW_MULTIPLIERS @ ROWS
        f = 1 + e @ PRIOR @ e + np.sum(e**4) + tilt @ e + kink * abs(e).sum()
        derivative = 2 * PRIOR @ e + 4 * e**3 + tilt + kink * np.sign(e)
        return f, formed(np.linalg.solve(matrix, derivative))

    limits = ROWS @ BEST + [[0, -np.inf, -1], [0, 0, 1]]

    def curved(x):
        e = flat(x) - BEST
        return ROWS @ flat(x) + CURVATURES * (e @ e), list(
            map(formed, ROWS + 2 * np.outer(CURVATURES, e))
        )

    constraints = None
    if rows == "nonlinear":
        constraints = mo.NonlinearConstraint(curved, *limits)
    elif rows:
        constraints = [mo.LinearConstraint(list(map(formed, ROWS)), *limits)]
    bounds = (LOWER, UPPER) if bounded else None
    run = solver.start(formed(np.linspace(0.9, 0.1, N)), bounds=bounds, constraints=constraints)
    for _ in range(2 if rows else 4):
        run.tell(*fun(run.ask()))
    run.save(folder / "save")
    result = run.minimize(fun)
    resumed = solver.resume(folder / "save", constraints=constraints).minimize(fun)
    assert result.success
    assert (resumed.simulations, resumed.f) == (result.simulations, result.f)
    np.testing.assert_allclose(flat(result.x), BEST, atol=1e-4)
    return flat(result.x)


@pytest.mark.parametrize(
    ("kind", "metric", "first", "bounded", "memory", "search", "fields", "rows"),
    [
        *((*assembly, False) for assembly in assemblies()),
        *(pytest.param(*assembly, True, marks=pytest.mark.once) for assembly in assemblies()),
        *(
            pytest.param(*assembly, "nonlinear", marks=pytest.mark.once)
            for assembly in list(assemblies())[::5]
        ),
    ],
)
@pytest.mark.sweep
def test_smooth(kind, metric, first, bounded, memory, search, fields, rows, tmp_path):
    chosen = zip(PARTS.items(), (first, memory, search), strict=True)
    parts = {name: part for (name, parts), key in chosen if (part := parts[key]) is not None}
    inner_product, matrix = METRICS[metric]
    if first in ("diagonal", "given", "supplied") and inner_product.basis() is None:
        parts["basis"] = Turned()
    solver = getattr(mo, kind)(inner_product=inner_product, **parts)
    if (bounded or rows) and metric == "OnlyProsca":
        with pytest.raises(ValueError, match="Define its method derivative"):
            solve(solver, matrix, bounded, fields, tmp_path, rows=rows)
        return
    x = solve(solver, matrix, bounded, fields, tmp_path, rows=rows)
    assert not bounded or (x == BEST)[MULTIPLIERS != 0].all()


@pytest.mark.parametrize("fields", [False, True])
@pytest.mark.parametrize("bounded", [False, True])
@pytest.mark.parametrize("proximal", [None, mo.ProximalMetric(), mo.ProximalMetric(WEIGHTS)])
@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("rows", [False, True])
@pytest.mark.sweep
def test_bundle(metric, proximal, bounded, fields, rows, tmp_path):
    inner_product, matrix = METRICS[metric]
    parts = {} if proximal is None else {"preconditioner": proximal}
    if proximal is not None and proximal.diagonal is not None and inner_product.basis() is None:
        parts["basis"] = Turned()
    solver = mo.N1CV2(inner_product=inner_product, **parts)
    if (bounded or rows) and inner_product.diagonal() is None:
        with pytest.raises(ValueError, match="Use a DiagonalMetric"):
            solve(solver, matrix, bounded, fields, tmp_path, rows=rows)
    else:
        solve(solver, matrix, bounded, fields, tmp_path, kink=1.0, rows=rows)


BASES = [
    mo.CoreMemory,
    mo.Mlis3,
    mo.MoreThuente,
    mo.CurveSearch,
    mo.ProximalMetric,
    mo.DiagonalPreconditioner,
    mo.ScalarPreconditioner,
    mo.Euclidean,
    mo.GradientReduction,
    mo.IterationTable,
    mo.M1QN3,
]


@pytest.mark.parametrize("calls_parent", [True, False])
@pytest.mark.parametrize("base", BASES)
def test_a_plain_init_works_and_its_attributes_are_kept(base, calls_parent):
    class Mine(base):
        def __init__(self, setting):
            if calls_parent:
                super().__init__()
            self.setting = setting

    assert copy.copy(Mine(3)).setting == copy.deepcopy(Mine(3)).setting == 3
    assert Mine(3) != Mine(4)
    with pytest.raises(AttributeError):
        base().setting = 3


def test_a_part_with_a_plain_init_can_be_pickled():
    memory = pickle.loads(pickle.dumps(mo.M1QN3(memory=Labelled(4, "mine")))).memory
    assert (memory.size, memory.label) == (4, "mine")


@pytest.mark.parametrize("weights", [MATRIX.diagonal(), 1.0])
def test_the_check_finds_a_diagonal_that_is_not_the_metrics(weights):
    class Mistaken(OnlyProsca):
        def diagonal(self):
            return weights

    assert "diagonal" in mo.check_geometry(Mistaken(), N).failures
    assert all(mo.check_geometry(metric, N) for metric, _ in METRICS.values())
