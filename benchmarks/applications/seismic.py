"""Waveform inversion in deepwave: a velocity anomaly in a layered earth, under known water."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import deepwave
import numpy as np
import scipy.optimize
import torch

import modulopt as mo
from benchmarks.applications.comparison import (
    OURS,
    Comparison,
    Trace,
    compare,
    is_minimum,
    peers_goal,
)
from benchmarks.applications.recipes import recipe
from benchmarks.timing import Array, Enough

SHAPE = 30, 48  # depth and width, in cells of 10 m
WATER = 3  # rows
SLOWEST, FASTEST = 1400.0, 3000.0
FREQUENCY = 15.0
STEPS, TIME_STEP = 300, 0.002
WIDTH = 1.0  # of the smoother, in cells
PEER_BUDGET = 40
PEER = "torch's L-BFGS"


def _shots(velocity: Any) -> Any:
    sources = torch.tensor([[[1, column]] for column in (6, 24, 42)])
    line = torch.tensor([[1, column] for column in range(0, SHAPE[1], 2)])
    wavelet = deepwave.wavelets.ricker(FREQUENCY, STEPS, TIME_STEP, 1.5 / FREQUENCY)
    return deepwave.scalar(
        velocity,
        10.0,
        TIME_STEP,
        source_amplitudes=wavelet.to(velocity.dtype).repeat(3, 1, 1),
        source_locations=sources,
        receiver_locations=line.repeat(3, 1, 1),
        pml_width=8,
        pml_freq=FREQUENCY,
        max_vel=FASTEST,
    )[-1]


def _misfit(truth: Array) -> Callable[[Array], tuple[float, Array]]:
    """In single precision, as deepwave is usually run."""
    observed = _shots(torch.tensor(truth, dtype=torch.float32))

    def fun(x: Array) -> tuple[float, Array]:
        velocity = torch.tensor(x.reshape(SHAPE), dtype=torch.float32, requires_grad=True)
        loss = 1e6 * ((_shots(velocity) - observed) ** 2).sum() / (observed**2).sum()
        loss.backward()
        return loss.item(), velocity.grad.numpy().astype(float).reshape(x.shape)

    return fun


def _by_torch(fun: Any, x0: Array, lower: Array, upper: Array, smooth: Any) -> Trace:
    """With the velocity clamped, and the gradient smoothed, as deepwave's examples do."""
    trace = Trace()
    x = torch.tensor(x0, requires_grad=True)

    def closure() -> float:
        if len(trace) == PEER_BUDGET:
            raise Enough
        f, g = trace.of(fun)(x.detach().numpy().clip(lower, upper))
        x.grad = torch.tensor(smooth(g * (lower < upper)) * (lower < upper))
        return float(f)

    optimiser = torch.optim.LBFGS([x], max_iter=PEER_BUDGET, line_search_fn="strong_wolfe")
    with suppress(Enough):
        optimiser.step(closure)
    return trace


def _inverted(seed: int, smoothed: bool) -> Comparison:
    rng = np.random.default_rng(seed)
    depth, across = np.indices(SHAPE)
    x0 = np.where(depth < WATER, 1500.0, 1700.0 + 20 * depth)
    distance = np.hypot(depth - rng.uniform(10, 16), across - rng.uniform(16, 32))
    fun = _misfit(x0 + rng.uniform(150, 300) * np.exp(-((distance / 4) ** 2)) * (depth >= WATER))
    lower = np.where(depth < WATER, x0, SLOWEST)
    upper = np.where(depth < WATER, x0, FASTEST)
    solver = mo.M1QN3(max_simulations=2 * PEER_BUDGET)
    smooth = np.asarray
    if smoothed:
        prior = recipe("smoother")(WIDTH)
        solver = mo.M1QN3(max_simulations=2 * PEER_BUDGET, preconditioner=prior)
        smooth = prior.operator
    traces = {OURS: Trace(), PEER: _by_torch(fun, x0, lower, upper, smooth)}
    result = solver.minimize(traces[OURS].of(fun), x0, bounds=(lower, upper))
    box = scipy.optimize.Bounds(lower.ravel(), upper.ravel())
    # The data are exact, so what is left of f is the measure, and not its share of the decrease.
    goal = min(peers_goal(traces), 1.05 * min(traces[PEER]))
    return compare(
        traces, goal, result, lambda: is_minimum(fun, result.x.ravel(), traces[OURS][0], box)
    )


def plain(smoothed: bool = False) -> Iterator[Comparison]:
    torch.set_num_threads(1)
    return (_inverted(seed, smoothed) for seed in range(3))


def smoothed() -> Iterator[Comparison]:
    return plain(smoothed=True)
