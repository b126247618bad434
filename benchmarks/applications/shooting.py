"""Optimal control by single shooting in CasADi, beside IPOPT's limited-memory mode."""

from collections.abc import Callable, Iterator
from typing import Any

import casadi
import numpy as np

import modulopt as mo
from benchmarks.applications.comparison import OURS, Comparison, Trace, compare
from benchmarks.constrained_peers import Constrained, ipopt, slsqp
from benchmarks.timing import Array, Enough

PEER = "IPOPT"
BUDGET = 300
CLOSE = 1e-3  # of the peer's least f
OFF = 1e-4  # the violation that is allowed
INTERVALS = 50

Dynamics = Callable[[Any, Any], list[Any]]


def _van_der_pol(y: Any, u: Any) -> list[Any]:
    return [(1 - y[1] ** 2) * y[0] - y[1] + u, y[0]]


def _pendulum(y: Any, u: Any) -> list[Any]:
    return [y[1], u - casadi.sin(y[0]) - 0.1 * y[1]]


def _duffing(y: Any, u: Any) -> list[Any]:
    return [y[1], u + y[0] - y[0] ** 3 - 0.2 * y[1]]


def _cart_pole(y: Any, u: Any) -> list[Any]:
    sine = casadi.sin(y[1])
    cosine = casadi.cos(y[1])
    push = (u + 0.3 * sine * (y[3] ** 2 + 9.81 * cosine)) / (1 + 0.3 * sine**2)
    return [y[2], y[3], push, -push * cosine - 9.81 * sine]


def _fishing(y: Any, u: Any) -> list[Any]:
    return [y[0] * (1 - y[1] - 0.4 * u), y[1] * (y[0] - 1 - 0.2 * u)]


def _problem(
    dynamics: Dynamics, start: list[float], end: list[float], horizon: float, most: float
) -> Constrained:
    """The least effort that reaches the `end`, with one Runge-Kutta step for each control."""
    u = casadi.SX.sym("u", INTERVALS)
    h = horizon / INTERVALS
    y = casadi.SX(start)
    for k in range(INTERVALS):
        slopes: list[Any] = [casadi.vertcat(*dynamics(y, u[k]))]
        for share in 0.5, 0.5, 1.0:
            slopes.append(casadi.vertcat(*dynamics(y + share * h * slopes[-1], u[k])))
        y = y + h / 6 * (slopes[0] + 2 * slopes[1] + 2 * slopes[2] + slopes[3])
    shoot = casadi.Function("shoot", [u], [y, casadi.jacobian(y, u)])

    def end_state(x: Array) -> tuple[Array, Array]:
        values, jacobian = shoot(x)
        return values.full().ravel(), jacobian.full()

    x0 = np.full(INTERVALS, 0.1)
    box = np.full(INTERVALS, -most), np.full(INTERVALS, most)
    limits = np.array(end), np.array(end)
    no_rows = np.zeros((0, INTERVALS))
    return Constrained(lambda x: (float(h * x @ x), 2 * h * x), x0, box, no_rows, limits, end_state)


def _noted(problem: Constrained, trace: Trace) -> Constrained:
    seen = set()

    def fun(x: Array) -> tuple[float, Array]:
        f, g = problem.fun(x)
        if x.tobytes() not in seen:
            if len(trace) == BUDGET:
                raise Enough
            seen.add(x.tobytes())
            trace.append(f if problem.violation(x) <= OFF else np.inf)
        return f, g

    return problem._replace(fun=fun)


def _steered(problem: Constrained) -> Comparison:
    traces = {OURS: Trace(), PEER: Trace()}
    ipopt(_noted(problem, traces[PEER]))
    end = mo.NonlinearConstraint(problem.curved, *problem.limits)
    result = mo.M1QN3(max_simulations=BUDGET).minimize(
        _noted(problem, traces[OURS]).fun, problem.x0, bounds=problem.bounds, constraints=end
    )

    def is_minimum() -> bool:
        polished = Trace()
        slsqp(_noted(problem._replace(x0=result.x), polished))
        return polished[0] <= (1 + CLOSE) * min(polished) < np.inf

    return compare(traces, (1 + CLOSE) * min(traces[PEER]), result, is_minimum)


def controls() -> Iterator[Comparison]:
    yield _steered(_problem(_van_der_pol, [0, 1], [0, 0], 10, 1))
    yield _steered(_problem(_van_der_pol, [1, 0], [0, 0], 5, 0.75))
    yield _steered(_problem(_pendulum, [0, 0], [np.pi, 0], 5, 2))
    yield _steered(_problem(_pendulum, [0, 0], [np.pi, 0], 8, 1))
    yield _steered(_problem(_duffing, [-1, 0], [1, 0], 5, 1))
    yield _steered(_problem(_cart_pole, [0, 0, 0, 0], [1, np.pi, 0, 0], 2, 30))
    yield _steered(_problem(_fishing, [0.5, 0.7], [1, 1], 12, 1))
