"""Other solvers for bounds and constraints: SLSQP, IPOPT as CasADi has it, and MMA."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from benchmarks.timing import Array, Enough, Function


class Constrained(NamedTuple):
    fun: Function
    x0: Array
    bounds: tuple[Array, Array]
    rows: Array
    limits: tuple[Array, Array]
    curved: Callable[[Array], tuple[Array, Array]] | None = None  # c and J, in place of the rows

    def rows_at(self, x: Array) -> tuple[Array, Array]:
        return (self.rows @ x, self.rows) if self.curved is None else self.curved(x)

    def violation(self, x: Array) -> float:
        values = np.append(x, self.rows_at(x)[0])
        lower, upper = map(np.append, self.bounds, self.limits)
        return float(np.maximum(lower - values, values - upper).max(initial=0))


def slsqp(problem: Constrained) -> None:
    lower, upper = problem.limits
    kinds = [kind for kind in (lower == upper, lower < upper) if kind.any()]

    def constraint(k: Array) -> Any:
        if problem.curved is None:
            return optimize.LinearConstraint(problem.rows[k], lower[k], upper[k])
        return optimize.NonlinearConstraint(
            lambda x: problem.rows_at(x)[0][k],
            lower[k],
            upper[k],
            lambda x: problem.rows_at(x)[1][k],
        )

    optimize.minimize(
        problem.fun,
        problem.x0,
        jac=True,
        method="SLSQP",
        bounds=optimize.Bounds(*problem.bounds),
        constraints=list(map(constraint, kinds)),
        options={"ftol": 1e-12, "maxiter": 1000},
    )


def ipopt(problem: Constrained) -> None:
    """In its limited-memory mode, with 20 pairs and the adaptive barrier."""
    import casadi

    n = problem.x0.size

    def answer(x: Any) -> tuple[float, Array]:
        try:
            return problem.fun(np.array(x, float).ravel())
        except Enough:
            return np.nan, np.full(n, np.nan)

    def callback(name: str, shapes: tuple[list[Any], list[Any]], evaluate: Any, **more: Any) -> Any:
        inputs, outputs = shapes
        methods = {
            "get_n_in": lambda _: len(inputs),
            "get_n_out": lambda _: len(outputs),
            "get_sparsity_in": lambda _, k: casadi.Sparsity.dense(*inputs[k]),
            "get_sparsity_out": lambda _, k: casadi.Sparsity.dense(*outputs[k]),
            "eval": lambda _, arguments: [evaluate(arguments[0])],
        }
        made = type(name, (casadi.Callback,), methods | more)()
        made.construct(name, {})
        return made

    gradient = callback("jac_f", ([(n, 1), (1, 1)], [(1, n)]), lambda x: answer(x)[1][None])
    value = callback(
        "f",
        ([(n, 1)], [(1, 1)]),
        lambda x: answer(x)[0],
        has_jacobian=lambda _: True,
        get_jacobian=lambda *_: gradient,
    )
    x = casadi.MX.sym("x", n)
    settings = {
        "hessian_approximation": "limited-memory",
        "limited_memory_max_history": 20,
        "mu_strategy": "adaptive",
        "tol": 1e-10,
        "max_iter": 300,
        "print_level": 0,
        "sb": "yes",
    }
    quiet: dict[str, Any] = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False}
    m = problem.limits[0].size

    def rows_at(x: Any) -> tuple[Array, Array]:
        return problem.rows_at(np.array(x, float).ravel())

    jacobian = callback("jac_c", ([(n, 1), (m, 1)], [(m, n)]), lambda x: rows_at(x)[1])
    curved = callback(
        "c",
        ([(n, 1)], [(m, 1)]),
        lambda x: rows_at(x)[0],
        has_jacobian=lambda _: True,
        get_jacobian=lambda *_: jacobian,
    )
    rows = casadi.DM(problem.rows) @ x if problem.curved is None else curved(x)
    program = {"x": x, "f": value(x), "g": rows}
    options: dict[str, Any] = {**quiet, "ipopt": settings}
    solver = casadi.nlpsol("solver", "ipopt", program, options)
    limits = dict(
        zip(("lbx", "ubx", "lbg", "ubg"), (*problem.bounds, *problem.limits), strict=True)
    )
    solver(x0=problem.x0, **limits)


def mma(problem: Constrained, most: int) -> None:
    """NLopt's, for rows that have only an upper limit."""
    import nlopt

    def objective(x: Array, gradient: Array) -> float:
        f, gradient[:] = problem.fun(x)
        return float(f)

    def rows(values: Array, x: Array, jacobian: Array) -> None:
        values[:] = problem.rows @ x - problem.limits[1]
        jacobian[:] = problem.rows

    solver = nlopt.opt(nlopt.LD_MMA, problem.x0.size)
    solver.set_min_objective(objective)
    solver.add_inequality_mconstraint(rows, np.zeros(len(problem.rows)))
    solver.set_lower_bounds(problem.bounds[0])
    solver.set_upper_bounds(problem.bounds[1])
    solver.set_maxeval(most)
    solver.optimize(problem.x0)
