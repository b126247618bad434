"""Small Equinox networks, fitted to a smooth function on a full batch, in single precision."""

import math
from collections.abc import Iterator
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax

import modulopt as mo
from benchmarks.applications.comparison import OURS, Comparison, Trace, compare
from benchmarks.applications.recipes import recipe

PEER_BUDGET = 200
PEERS = "optax's L-BFGS", "optax's Adam"


def _by_optax(loss: Any, network: Any, with_search: bool) -> Trace:
    trace = Trace()
    weights, rest = eqx.partition(network, eqx.is_inexact_array)

    def value(weights: Any) -> Any:
        f = loss(eqx.combine(weights, rest))
        jax.debug.callback(lambda f: trace.append(float(f)), f, ordered=True)
        return f

    optimiser = optax.lbfgs() if with_search else optax.adam(1e-2)

    @jax.jit  # type: ignore[untyped-decorator]
    def step(weights: Any, state: Any) -> Any:
        if with_search:
            f, g = optax.value_and_grad_from_state(value)(weights, state=state)
            updates, state = optimiser.update(g, state, weights, value=f, grad=g, value_fn=value)
        else:
            updates, state = optimiser.update(jax.grad(value)(weights), state)
        return optax.apply_updates(weights, updates), state

    state = optimiser.init(weights)
    while len(trace) < PEER_BUDGET:
        weights, state = jax.block_until_ready(step(weights, state))
        jax.effects_barrier()
    return Trace(trace[:PEER_BUDGET])


def _trained(seed: int) -> Comparison:
    rng = np.random.default_rng(seed)
    inputs = jnp.asarray(rng.uniform(-1, 1, (256, 2)))
    targets = jnp.sin(3 * inputs[:, 0]) * jnp.cos(2 * inputs[:, 1])
    network = eqx.nn.MLP(2, "scalar", 16, 2, jnp.tanh, key=jax.random.key(seed))

    def loss(network: Any) -> Any:
        return jnp.mean((jax.vmap(network)(inputs) - targets) ** 2)

    traces = {OURS: Trace()}
    for name, with_search in zip(PEERS, (True, False), strict=True):
        traces[name] = _by_optax(loss, network, with_search)

    def note(event: mo.Simulated) -> None:
        traces[OURS].append(math.inf if event.f is None else event.f)

    listener = mo.on(mo.Simulated, note)
    solver = mo.M1QN3(max_simulations=3 * PEER_BUDGET, listeners=[listener])
    _, result = recipe("train")(network, loss, solver)
    goal = min(min(traces[name]) for name in PEERS)
    return compare(traces, goal, result, lambda: result.f <= goal)


def fits() -> Iterator[Comparison]:
    return map(_trained, range(5))
