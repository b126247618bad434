"""The events of a bundle iteration."""

import math

from modulopt.bundle.events import CuttingPlaneStep, DescentStep, NullStep
from modulopt.linesearch.curve import CurveTrial, CurveVerdict
from modulopt.running.reporter import Reporter

_STEP_EVENTS = {
    CurveVerdict.DESCENT: DescentStep,
    CurveVerdict.CUTTING_PLANE: CuttingPlaneStep,
    CurveVerdict.NULL: NullStep,
}


def report_step(
    reporter: Reporter, trial: CurveTrial, verdict: CurveVerdict, error: float, cuts: int
) -> None:
    line = {"step": trial.step, "slope": -trial.predicted, "angle": math.nan}
    reporter.iterated(_STEP_EVENTS[verdict], error=error, cuts=cuts, **line)
