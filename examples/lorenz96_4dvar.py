"""Strong-constraint 4D-Var on the Lorenz-96 model, in the metric of the background covariance.

Find the initial state x that minimises

    J(x) = ½ (x − x_b)ᵀ B⁻¹ (x − x_b) + ½ Σₖ ‖H Mₖ(x) − yₖ‖² / σ²,

where Mₖ runs the model to the k-th observation time. In the inner product uᵀ B⁻¹ v the Hessian is
the identity plus what the observations add, so no change of control variable is needed.
"""

import argparse

import numpy as np
from numpy.typing import NDArray

import modulopt as mo

Array = NDArray[np.float64]

FORCING, TIME_STEP = 8.0, 0.025
WINDOW, OBSERVATION_PERIOD = 16, 2  # in time steps; the window is two "days"
OBSERVED, OBSERVATION_ERROR = slice(None, None, 4), 0.5
BACKGROUND_ERROR, CORRELATION_LENGTH = 1.0, 4.0
# Runge-Kutta 4: each stage's weight, and how far it leans on the stage before.
WEIGHTS, OFFSETS = (1 / 6, 1 / 3, 1 / 3, 1 / 6), (0.0, 0.5, 0.5, 1.0)


def tendency(x: Array) -> Array:
    return (np.roll(x, -1) - np.roll(x, 2)) * np.roll(x, 1) - x + FORCING


def tendency_adjoint(x: Array, v: Array) -> Array:
    """The transposed Jacobian of `tendency` at x, times v."""
    carried, sheared = np.roll(x, 1) * v, (np.roll(x, -1) - np.roll(x, 2)) * v
    return np.roll(carried, 1) - np.roll(carried, -2) + np.roll(sheared, -1) - v


def step(x: Array) -> tuple[Array, list[Array]]:
    """The next state, and the four points at which the tendency was taken."""
    stages, rate, new = [], np.zeros_like(x), x.copy()
    for weight, offset in zip(WEIGHTS, OFFSETS, strict=True):
        stages.append(x + offset * TIME_STEP * rate)
        rate = tendency(stages[-1])
        new += weight * TIME_STEP * rate
    return new, stages


def step_adjoint(stages: list[Array], v: Array) -> Array:
    """Carry a sensitivity from the end of a step back to its start."""
    old, to_rate = v.copy(), np.zeros_like(v)
    for stage, weight, offset in reversed(list(zip(stages, WEIGHTS, OFFSETS, strict=True))):
        to_stage = tendency_adjoint(stage, to_rate + weight * TIME_STEP * v)
        old += to_stage
        to_rate = offset * TIME_STEP * to_stage
    return old


def background_covariance(n: int) -> Array:
    """A second-order autoregressive correlation, in the chord distance on the ring."""
    angle = np.pi * np.subtract.outer(np.arange(n), np.arange(n)) / n
    distance = np.abs(np.sin(angle)) * n / np.pi / CORRELATION_LENGTH
    return np.asarray(BACKGROUND_ERROR**2 * (1 + distance) * np.exp(-distance))


class TwinExperiment:
    """A known truth, a background drawn around it, and noisy observations of every fourth site."""

    def __init__(self, n: int, seed: int = 0) -> None:
        rng = np.random.default_rng(seed)
        x = FORCING + rng.standard_normal(n)
        for _ in range(400):  # on to the attractor
            x, _stages = step(x)
        covariance = background_covariance(n)
        self.truth = x
        self.background = x + np.linalg.cholesky(covariance) @ rng.standard_normal(n)
        self.precision = np.linalg.inv(covariance)
        self.observations = {}
        for k in range(1, WINDOW + 1):
            x, _stages = step(x)
            if k % OBSERVATION_PERIOD == 0:
                self.observations[k] = rng.normal(x[OBSERVED], OBSERVATION_ERROR)

    def cost(self, x: Array) -> tuple[float, Array]:
        """J and its partial derivatives: one run forward, and one of the adjoint back."""
        pull = self.precision @ (x - self.background)
        value = (x - self.background) @ pull / 2
        tape, misfits = [], {}
        for k in range(1, WINDOW + 1):
            x, stages = step(x)
            tape.append(stages)
            if k in self.observations:
                misfits[k] = (x[OBSERVED] - self.observations[k]) / OBSERVATION_ERROR
                value += misfits[k] @ misfits[k] / 2
        sensitivity = np.zeros_like(x)
        for k in range(WINDOW, 0, -1):
            if k in misfits:
                sensitivity[OBSERVED] += misfits[k] / OBSERVATION_ERROR
            sensitivity = step_adjoint(tape[k - 1], sensitivity)
        return float(value), pull + sensitivity

    def error(self, x: Array) -> float:
        return float(np.sqrt(np.mean((x - self.truth) ** 2)))


def main(n: int) -> mo.Result:
    experiment = TwinExperiment(n)
    metric = mo.MatrixMetric(experiment.precision)
    solver = mo.M1QN3(inner_product=metric, tolerance=1e-4, listeners=[mo.IterationTable(every=5)])
    result = solver.minimize(mo.with_gradient(experiment.cost, metric), experiment.background)
    print(f"RMS error of the background: {experiment.error(experiment.background):.3f}")
    print(f"RMS error of the analysis:   {experiment.error(result.x):.3f}")
    return result


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="4D-Var on the Lorenz-96 model")
    parser.add_argument("--size", type=int, default=40, help="the number of sites")
    main(parser.parse_args().size)
