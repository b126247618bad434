"""The events of an iteration."""

from modulopt.linesearch.base import Trial
from modulopt.preconditioners.base import Pair
from modulopt.quasi_newton.matrix.recursion import LBFGSMatrix
from modulopt.quasi_newton.paths.correctors import AcceptedStep
from modulopt.quasi_newton.state import Search
from modulopt.running.events import Iterated, Updated
from modulopt.running.reporter import Reporter


def report_iteration(
    reporter: Reporter,
    lbfgs: LBFGSMatrix,
    search: Search,
    trial: Trial,
    accepted: AcceptedStep,
    pair: Pair | None,
) -> None:
    """`pair` is None if it was not stored."""
    if Updated in reporter.heard:
        lbfgs.flush()
        fit, diagonal = lbfgs.preconditioner.report(lbfgs.state.preconditioner)
        reporter.post(
            Updated,
            stored=pair is not None,
            curvature=(pair or accepted).curvature,
            scaling=None if pair is None else pair.scaling,
            fit=fit,
            diagonal=None if diagonal is None else reporter.readonly_copy(diagonal),
        )
    reporter.iterated(Iterated, step=trial.step, slope=search.line.slope, angle=search.angle)
