"""How one instance is scored: the simulations to equal quality, and the truth of the status."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy.optimize

import modulopt as mo
from benchmarks.timing import Array, Function

OURS = "modulopt"
CLOSE = 1e-3  # of the decrease
_POLISH = 60  # simulations
_ACCEPTING = mo.Status.CONVERGED, mo.Status.ROUNDING_FLOOR
_LIMITS = mo.Status.MAX_SIMULATIONS, mo.Status.MAX_ITERATIONS


class Comparison(NamedTuple):
    reached: dict[str, int | None]  # each optimiser's simulations to the quality, if it got there
    simulations: int  # ours, to the end of the run
    status: str
    is_true: bool
    seconds: float = 0.0  # N1CV2's own


class Trace(list[float]):
    """A measure of quality at each simulation. Lower is better."""

    def of(self, fun: Callable[..., Any]) -> Callable[..., Any]:
        """`fun`, whose f is noted here."""

        def noted(*arguments: Any, **keywords: Any) -> Any:
            answer = fun(*arguments, **keywords)
            self.append(float(answer[0]))
            return answer

        return noted

    def simulations_to(self, goal: float) -> int | None:
        return next((k for k, value in enumerate(self, 1) if value <= goal), None)


def peers_goal(traces: Mapping[str, Trace]) -> float:
    """Nearly the lowest f of any peer. It does not depend on our run, so a worse one shows."""
    lowest = min(np.nanmin(trace) for name, trace in traces.items() if name != OURS)
    return float(lowest + CLOSE * (traces[OURS][0] - lowest))


def is_minimum(fun: Function, x: Array, initial_f: float, bounds: Any = None) -> bool:
    """Whether L-BFGS-B, started at `x` with its tests off, adds next to nothing to the decrease."""
    trace = Trace()
    options = {"ftol": 0, "gtol": 0, "maxfun": _POLISH}
    scipy.optimize.minimize(
        trace.of(fun), x, jac=True, method="L-BFGS-B", bounds=bounds, options=options
    )
    lowest = np.nanmin(trace)
    return bool(trace[0] - lowest <= CLOSE * (initial_f - lowest))


def compare(
    traces: Mapping[str, Trace],
    goal: float,
    result: mo.Result,
    is_good: Callable[[], bool],
    exact: bool = True,
) -> Comparison:
    """A status that accepts x is true if x `is_good`.

    One that blames the simulator is true only if that is not `exact`.
    """
    blames_rightly = result.status in _LIMITS or not exact
    is_true = is_good() if result.status in _ACCEPTING else blames_rightly
    reached = {name: trace.simulations_to(goal) for name, trace in traces.items()}
    return Comparison(reached, result.simulations, result.status.name, is_true)
