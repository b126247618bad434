"""Parts as users write them, with only the required methods, and a metric of each stock kind."""

import numpy as np
import scipy.sparse

import modulopt as mo


class Factored(mo.InnerProduct):
    def __init__(self, factor):
        self.factor = factor

    def prosca(self, u, v):
        return (self.factor @ u) @ (self.factor @ v)


class FactoredBasis(mo.Basis):
    def __init__(self, factor):
        self.factor = factor

    def ctonb(self, x):
        return self.factor @ x

    def ctcab(self, y):
        return np.linalg.solve(self.factor, y)


class DictMemory(mo.Memory):
    def store(self, storage, slot, s, y):
        storage[slot] = s, y

    def fetch(self, storage, slot):
        return storage[slot]


class OrenSpedicato(mo.Preconditioner):
    def update(self, state, space, pair):
        return space.dot(pair.y, pair.s) / space.dot(pair.y, pair.y)

    def apply(self, state, space, v):
        return (state or 1.0) * v


class Replay(mo.LineSearch):
    """Asks a fresh Mlis3 about the whole list of trials."""

    def start(self, line):
        return []

    def judge(self, line, state, trial):
        state.append(trial)
        search = mo.Mlis3()
        fresh = search.start(line)
        return [search.judge(line, fresh, past) for past in state][-1]


KINDS = ["euclidean", "diagonal", "dense", "sparse", "dense factor", "sparse factor"]


def make(kind, rng, n):
    """A metric and its matrix."""
    factor = rng.standard_normal((n, n)) * (rng.random((n, n)) < 0.2) / 3 + 2 * np.eye(n)
    matrix, weights = factor.T @ factor, rng.uniform(0.1, 10, n)
    return {
        "euclidean": lambda: (mo.Euclidean(), np.eye(n)),
        "diagonal": lambda: (mo.DiagonalMetric(weights), np.diag(weights)),
        "dense": lambda: (mo.MatrixMetric(matrix), matrix),
        "sparse": lambda: (mo.MatrixMetric(scipy.sparse.coo_matrix(matrix)), matrix),
        "dense factor": lambda: (mo.FactoredMetric(factor), matrix),
        "sparse factor": lambda: (mo.FactoredMetric(scipy.sparse.csc_array(factor)), matrix),
    }[kind]()


class Nonmonotone(mo.LineSearch):
    """Armijo's test against the highest of the last ten values (Grippo, Lampariello and Lucidi)."""

    def judge(self, line, state, trial):
        reference = max([line.value, *line.past_f[-9:]])
        if trial.value <= reference + 1e-4 * trial.step * line.slope:
            return mo.Verdict.ACCEPT
        return trial.step / 2 if trial.step > line.min_step else mo.Verdict.STEP_TOO_SMALL
