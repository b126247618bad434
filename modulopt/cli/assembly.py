"""From the options to a solver."""

import argparse
from typing import Any

import attrs
from numpy.typing import DTypeLike

import modulopt as mo
from modulopt._arrays import SINGLE_PRECISION, Vector

SOLVERS = "m1qn3", "va35", "n1cv2"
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
_BUNDLE_ONLY = "bundle_size", "target", "noise", "relative_gap"


def given(options: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Those of these options that the user set."""
    return {name: value for name in names if (value := getattr(options, name, None)) is not None}


def limits(options: argparse.Namespace) -> dict[str, Any]:
    """The settings that both init and resume take."""
    budget = "max_iterations", "max_simulations", "max_seconds"
    chosen = given(options, "tolerance", *budget, "target", "relative_gap", "max_step")
    return chosen | ({"stopping": STOPPING[options.stopping]} if options.stopping else {})


def refuse_foreign(options: argparse.Namespace, kind: type) -> None:
    """Refuse an option that this solver would ignore."""
    for name in given(options, *(_QUASI_NEWTON_ONLY if kind.__name__ == "N1CV2" else _BUNDLE_ONLY)):
        raise ValueError(f"--{name.replace('_', '-')} does not apply to {kind.__name__}")


def assemble(
    options: argparse.Namespace,
    weights: Vector | None,
    diagonal: Vector | None,
    precision: DTypeLike = float,
    is_rounded: bool = False,
) -> mo.Solver:
    """`is_rounded` says that the model sees some of x in single precision."""
    refuse_foreign(options, kind := getattr(mo, options.solver.upper()))
    parts = limits(options) | given(
        options, *_BUNDLE_ONLY, "expected_decrease", "x_resolution", "norm", "restart"
    )
    if weights is not None:
        parts["inner_product"] = mo.DiagonalMetric(weights)
    if diagonal is not None:
        parts["preconditioner"] = mo.UserDiagonal(diagonal)
    if options.solver != "n1cv2":
        parts |= _quasi_newton_parts(options) | {"dtype": precision}
    elif is_rounded:
        parts.setdefault("noise", SINGLE_PRECISION)
    solver = kind(**parts)
    search = attrs.evolve(solver.line_search, **given(options, "curvature", "correct_pairs"))
    return attrs.evolve(solver, line_search=search)  # type: ignore[no-any-return]


def _quasi_newton_parts(options: argparse.Namespace) -> dict[str, Any]:
    parts: dict[str, Any] = {}
    if options.pairs or options.disk or options.float32_pairs:
        memory = (mo.DiskMemory if options.disk else mo.CoreMemory)(
            options.pairs or mo.CoreMemory().size
        )
        parts["memory"] = mo.Float32Memory(memory) if options.float32_pairs else memory
    if options.preconditioner:
        parts["preconditioner"] = PRECONDITIONERS[options.preconditioner]()
    if options.line_search:
        parts["line_search"] = LINE_SEARCHES[options.line_search]()
    return parts
