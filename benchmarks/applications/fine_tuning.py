"""PyTorch classifiers of scikit-learn's digits, whose first layer is frozen."""

import copy
from collections.abc import Iterator
from typing import Any

import torch
from sklearn.datasets import load_digits

from benchmarks.applications.comparison import OURS, Comparison, Trace, compare, peers_goal
from benchmarks.applications.recipes import recipe

DECAY = 1e-4
PEER = "torch's L-BFGS"


def _tuned(seed: int) -> Comparison:
    images, labels = load_digits(return_X_y=True)
    inputs = torch.tensor(images / 16, dtype=torch.float32)
    torch.manual_seed(seed)
    first = torch.nn.Linear(64, 100).requires_grad_(False)
    start = torch.nn.Sequential(first, torch.nn.Tanh(), torch.nn.Linear(100, 10))
    traces = {OURS: Trace(), PEER: Trace()}

    def loss(net: Any, trace: Trace) -> Any:
        misfit = torch.nn.functional.cross_entropy(net(inputs), torch.tensor(labels))
        value = misfit + DECAY * net[2].weight.square().sum()
        trace.append(value.item())
        return value

    theirs = copy.deepcopy(start)
    optimiser = torch.optim.LBFGS(theirs[2].parameters(), 1, 500, line_search_fn="strong_wolfe")

    def closure() -> Any:
        optimiser.zero_grad()
        value = loss(theirs, traces[PEER])
        value.backward()
        return value

    optimiser.step(closure)
    result = recipe("fit")(start, lambda: loss(start, traces[OURS]))
    goal = peers_goal(traces)
    return compare(traces, goal, result, lambda: result.f <= goal)  # f is convex


def classifiers() -> Iterator[Comparison]:
    torch.set_num_threads(1)
    return map(_tuned, range(3))
