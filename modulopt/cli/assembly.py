"""From the options of init to a solver, a starting point and bounds."""

import argparse
from typing import Any

import attrs

import modulopt as mo
from modulopt.cli.problem import Problem
from modulopt.cli.settings import Settings

SOLVERS: dict[str, Any] = {"m1qn3": mo.M1QN3, "va35": mo.VA35, "n1cv2": mo.N1CV2}
PRECONDITIONERS = {"diagonal": mo.DiagonalPreconditioner, "scalar": mo.ScalarPreconditioner}
LINE_SEARCHES = {"mlis3": mo.Mlis3, "more-thuente": mo.MoreThuente}
STOPPING = {
    "guarded-reduction": mo.Guarded(mo.GradientReduction()),
    "guarded-over-x": mo.Guarded(mo.GradientOverX()),
    "guarded-below": mo.Guarded(mo.GradientBelow()),
    "reduction": mo.GradientReduction(),
    "over-x": mo.GradientOverX(),
    "below": mo.GradientBelow(),
}
_QUASI_NEWTON_ONLY = (
    "pairs",
    "disk",
    "float32_pairs",
    "preconditioner",
    "line_search",
    "correct_pairs",
    "norm",
    "stopping",
    "restart",
)
_BUNDLE_ONLY = "bundle_size", "target", "noise"


def given(options: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Those of these options that the user set."""
    return {name: value for name in names if (value := getattr(options, name, None)) is not None}


def limits(options: argparse.Namespace) -> dict[str, Any]:
    """The settings that both init and resume take."""
    budget = "max_iterations", "max_simulations", "max_seconds"
    chosen = given(options, "tolerance", *budget, "target", "max_step")
    return chosen | ({"stopping": STOPPING[options.stopping]} if options.stopping else {})


def refuse_foreign(options: argparse.Namespace, kind: type) -> None:
    """Refuse an option that this solver would ignore."""
    for name in given(options, *(_QUASI_NEWTON_ONLY if kind is mo.N1CV2 else _BUNDLE_ONLY)):
        raise ValueError(f"--{name.replace('_', '-')} does not apply to {kind.__name__}")


def assemble(options: argparse.Namespace, problem: Problem) -> Settings:
    kind, vector = SOLVERS[options.solver], problem.vector
    parts = limits(options) | given(
        options, *_BUNDLE_ONLY, "expected_decrease", "x_resolution", "norm", "restart"
    )
    if options.weights:
        parts["inner_product"] = mo.DiagonalMetric(vector(options.weights))
    if options.diagonal:
        parts["preconditioner"] = mo.UserDiagonal(vector(options.diagonal))
    if kind is not mo.N1CV2:
        parts |= _quasi_newton_parts(options, problem) | {"dtype": problem.precision}
    elif problem.is_rounded:
        parts.setdefault("noise", 1e-6)  # the model sees x rounded
    solver = kind(**parts)
    search = attrs.evolve(solver.line_search, **given(options, "curvature", "correct_pairs"))
    solver = attrs.evolve(solver, line_search=search)

    return Settings(solver, problem.format, options.partial_derivatives)


def _quasi_newton_parts(options: argparse.Namespace, problem: Problem) -> dict[str, Any]:
    size = options.pairs or mo.CoreMemory().size
    if not (options.pairs or options.disk or options.float32_pairs):
        size = mo.M1QN3().memory.suited(mo.Space(mo.Euclidean(), (problem.form.size,))).size
    memory = mo.DiskMemory(size) if options.disk else mo.CoreMemory(size)
    parts: dict[str, Any] = {
        "memory": mo.Float32Memory(memory) if options.float32_pairs else memory
    }
    if options.preconditioner:
        parts["preconditioner"] = PRECONDITIONERS[options.preconditioner]()
    if options.line_search:
        parts["line_search"] = LINE_SEARCHES[options.line_search]()
    return parts
