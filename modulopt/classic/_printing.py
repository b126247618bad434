"""The printing levels of the classic codes, as listeners."""

import numpy as np

from modulopt._arrays import Vector
from modulopt.bundle.events import BundleCompressed, BundleStep, ConvexityViolated, CurveTried
from modulopt.classic._arguments import omode_of
from modulopt.classic._fortran import Unit, write
from modulopt.linesearch.base import Verdict
from modulopt.listeners.writing import summary
from modulopt.running.events import (
    Event,
    Finished,
    Iterated,
    Simulated,
    Started,
    StepTried,
    Updated,
)
from modulopt.running.listener import Listener

_M1QN3_WORDS = {
    "resume or warm-start": "restart with imode(2) = 1",
    "max_simulations": "nsim",
    "max_iterations": "niter",
    "x_resolution": "dxmin",
    "expected_decrease": "df1",
    "tolerance": "epsg",
    "the solver's inner product": "prosca",
    "modulopt.check_gradient": "finite differences",
    "give the variables a scale": "scale the variables through prosca",
}


class _Levels(Listener):
    """Prints the types of event whose level in `levels` is at most the one chosen."""

    levels: tuple[tuple[int, type[Event]], ...]

    def __init__(self, level: int, unit: Unit) -> None:
        self.level, self.unit = level, unit
        self.events = tuple(kind for least, kind in self.levels if level >= least)

    def __call__(self, event: Event) -> None:
        if isinstance(event, Started):
            solver = event.solver
            text = (
                f"{type(solver).__name__}: n = {event.size}, tolerance = {solver.tolerance:.2e}, "
                f"at most {solver.max_iterations} iterations and {solver.max_simulations} "
                f"simulations\n  f = {event.f:.8e}, |g| = {event.gradient_norm:.3e}"
            )
        elif isinstance(event, Finished):
            text = self.conclude(event)
        else:
            text = self.describe(event)
        write(self.unit, text)

    def conclude(self, event: Finished) -> str:
        return f"{summary(event)}\n  {event.result.message}"

    def describe(self, event: Event) -> str:
        return repr(event)


class Impres(_Levels):
    """M1QN3's ``impres``."""

    levels = (
        (1, Started),
        (1, Finished),
        (3, Iterated),
        (4, StepTried),
        (5, Updated),
    )

    def conclude(self, event: Finished) -> str:
        text = super().conclude(event)
        for ours, theirs in _M1QN3_WORDS.items():
            text = text.replace(ours, theirs)
        return f"{text}\n  omode = {omode_of(event.result.status)}"

    def __call__(self, event: Event) -> None:
        super().__call__(event)
        if isinstance(event, Started | Iterated):
            self._before = event  # an iteration's line describes its start

    def describe(self, event: Event) -> str:
        if isinstance(event, StepTried):
            (t, value, slope), outcome = event.trial, event.outcome
            verdict = outcome.name if isinstance(outcome, Verdict) else f"next t = {outcome:.3e}"
            change = value - event.line.value
            return f"    mlis3: t = {t:.3e}, df = {change:.3e}, slope = {slope:.3e}; {verdict}"
        if isinstance(event, Updated):
            if event.diagonal is None or not event.diagonal.size:
                return f"    update: Oren-Spedicato factor = {event.scaling or np.nan:.3e}"
            low, mean, high = event.diagonal.min(), event.diagonal.mean(), event.diagonal.max()
            return (
                f"    update: fitting factor = {event.fit:.3e}, "
                f"diagonal from {low:.3e} to {high:.3e}, mean {mean:.3e}"
            )
        assert isinstance(event, Iterated)
        text = (
            f"  iter {event.iteration}, simul {self._before.simulations}: "
            f"f = {self._before.f:.8e}, <g,d> = {event.slope:.3e}"
        )
        if self.level >= 5:
            text += f", criterion = {event.criterion:.3e}, angle(-g,d) = {event.angle:.1f} degrees"
        return text


class Imp(_Levels):
    """N1CV2's ``IMP``."""

    levels = (
        (1, Started),
        (1, Finished),
        (1, ConvexityViolated),
        (2, BundleCompressed),
        (3, BundleStep),
        (4, CurveTried),
        (5, Simulated),
    )

    def describe(self, event: Event) -> str:
        if isinstance(event, ConvexityViolated):
            return f"  warning: a cut lies {event.excess:.3e} above f, which is not convex"
        if isinstance(event, BundleCompressed):
            return f"  bundle reduced: {'two cuts merged' if event.merged else 'a cut dropped'}"
        if isinstance(event, BundleStep):
            return (
                f"  iter {event.iteration}, simul {event.simulations}: {type(event).__name__}, "
                f"f = {event.f:.8e}, |G| = {event.gradient_norm:.3e}, E = {event.error:.3e}"
            )
        return f"    {event!r}"


class Icntl(Listener):
    """VA35's ICNTL(1), which says how often to print, and ICNTL(2), which says what."""

    events = (Started, Iterated, Finished)

    def __init__(self, period: int, detail: int, unit: Unit, x: Vector, g: Vector) -> None:
        self._period, self._detail, self._unit = period, detail, unit
        self._start = _vectors(x=x, g=g) if detail >= 1 else ""
        self._unprinted: Iterated | None = None  # printed after all if it is the last

    def __call__(self, event: Event) -> None:
        if isinstance(event, Started):
            text = f"VA35: n = {event.size}, f = {event.f:.3e}, |g| = {event.gradient_norm:.3e}"
            write(self._unit, f"{text}{self._start}\n iter  calls          f        |g|       step")
        elif isinstance(event, Iterated):
            self._unprinted = event
            if event.iteration == 1 or (self._period and (event.iteration - 1) % self._period == 0):
                self._flush()
        elif isinstance(event, Finished):
            self._flush()
            write(self._unit, summary(event))

    def _flush(self) -> None:
        if (event := self._unprinted) is None:
            return
        self._unprinted = None
        text = (
            f"{event.iteration:5d}{event.simulations:7d}"
            f"{event.f:11.3e}{event.gradient_norm:11.3e}{event.step:11.3e}"
        )
        if self._detail >= 2:
            text += _vectors(x=event.x)
        if self._detail >= 3:
            text += _vectors(g=event.g)
        write(self._unit, text)


def _vectors(**vectors: Vector) -> str:
    return "".join(
        f"\n  {name} = {np.array2string(v, precision=3, threshold=v.size)}"
        for name, v in vectors.items()
    )
