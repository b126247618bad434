"""Sums of convex terms, whose minima come from linear programs."""

import numpy as np
import pytest
from scipy.optimize import linprog

import modulopt as mo
from benchmarks import dual_problems
from benchmarks.duals import summed

DUALS = {
    "units": dual_problems.unit_commitment(size=8, hours=12),
    "assignment": dual_problems.generalized_assignment(size=4),
    "flow": dual_problems.multicommodity_flow(size=12, side=4),
    "expansion": dual_problems.capacity_expansion(size=20, plants=6),
}
A, B = np.split(np.random.default_rng(0).standard_normal((30, 5)), [4], axis=1)
MODELS = pytest.mark.parametrize("model", [None, mo.Disaggregated()], ids=["whole", "terms"])


def oracle(components, model):
    return components if model else summed(components)


def terms(x):
    residuals = A @ x - B.ravel()
    return abs(residuals), np.sign(residuals)[:, None] * A


def least_misfit(bounds=(None, None)):
    rows, sides = np.block([[A, -np.eye(30)], [-A, -np.eye(30)]]), np.vstack([B, -B])
    return linprog(
        np.repeat([0, 1], [4, 30]), rows, sides, bounds=[bounds] * 4 + [(0, None)] * 30
    ).fun
