"""Matplotlib pictures of a run. Each function draws on `ax`, or on a new figure, and returns it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from modulopt._extras import require
from modulopt.checks.gradient import GradientCheck
from modulopt.linesearch.base import SUFFICIENT_DECREASE, Verdict
from modulopt.listeners.history import History
from modulopt.posterior.modes import HessianModes
from modulopt.running.events import StepTried

__all__ = ["convergence", "line_search", "spectrum", "taylor_test"]

_QUANTITIES = {"criterion": "criterion", "gradient_norm": "‖g‖", "f": "f − lowest f"}
_CLOCKS = {"simulations": "simulations", "iteration": "iterations", "seconds": "seconds"}


def _axes(ax: Any) -> Any:
    if ax is None:
        ax = require("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]
    ax.grid(alpha=0.3)
    return ax


def convergence(
    histories: History | Sequence[History] | Mapping[str, History],
    y: str = "criterion",
    x: str = "simulations",
    ax: Any = None,
) -> Any:
    """One curve for each run, on a logarithmic scale. A dashed one shows any violation.

    Parameters
    ----------
    histories : History, or a list or dict of them
        A dict's keys are the labels.
    y : {"criterion", "gradient_norm", "f"}
        f is drawn as its height above the lowest value in all the histories.
    x : {"simulations", "iteration", "seconds"}
        The measure of cost.

    Examples
    --------
    >>> from modulopt import plots
    >>> history = mo.History()
    >>> _ = mo.M1QN3(listeners=[history]).minimize(rosenbrock, [-1.2, 1])
    >>> plots.convergence({"M1QN3": history}).figure.savefig("convergence.png")
    """
    for name, value, known in ("y", y, _QUANTITIES), ("x", x, _CLOCKS):
        if value not in known:
            raise ValueError(f"{name} must be one of {tuple(known)}, not {value!r}")
    if not isinstance(histories, Mapping):
        listed = histories if isinstance(histories, Sequence) else [histories]
        histories = {f"history {k}": history for k, history in enumerate(listed, 1)}
    if not histories or not all(isinstance(h, History) and h.rows for h in histories.values()):
        raise ValueError("histories must each be a modulopt.History that has listened to a run")
    tables = {label: history.columns() for label, history in histories.items()}
    values = np.concatenate([table["f"] for table in tables.values()])
    floor = values[np.isfinite(values)].min(initial=np.inf) if y == "f" else 0.0

    ax = _axes(ax)
    for label, table in tables.items():
        runs, height = np.unique(table["run"]), table[y] - floor
        for run in runs:
            shown = (table["run"] == run) & (height > 0)
            name = label if runs.size == 1 else f"{label}, run {run}"
            (line,) = ax.plot(table[x][shown], height[shown], label=name)
            if "violation" in table:
                shown = (table["run"] == run) & (table["violation"] > 0)
                style = {
                    "color": line.get_color(),
                    "linestyle": "--",
                    "label": f"{name}: violation",
                }
                ax.plot(table[x][shown], table["violation"][shown], **style)
    ax.set(xlabel=_CLOCKS[x], ylabel=_QUANTITIES[y], yscale="log")
    if len(ax.lines) > 1:
        ax.legend()
    return ax


def _searches(history: History) -> list[list[StepTried]]:
    searches: list[list[StepTried]] = []
    for event in history.trials:
        if not searches or event.line != searches[-1][-1].line:
            searches.append([])
        searches[-1].append(event)
    return searches


def line_search(history: History, iteration: int | None = None, ax: Any = None) -> Any:
    """The trials of one line search, numbered, each with its slope.

    Parameters
    ----------
    history : History
        Of a quasi-Newton run.
    iteration : int, optional
        The one that the search led to, from 1. By default the last search, which may have failed.
    """
    found = [s for s in _searches(history) if iteration in (None, s[0].iteration + 1)]
    if not found:
        where = "" if iteration is None else f" for iteration {iteration}"
        raise ValueError(f"the history has no line search{where}")
    events, line = found[-1], found[-1][0].line
    steps = np.array([event.trial.step for event in events])
    wide = steps.max() > 100 * steps.min()

    ax = _axes(ax)
    ends = np.geomspace(steps.min() / 2, steps.max(), 50) if wide else np.array([0, steps.max()])
    ax.plot(ends, SUFFICIENT_DECREASE * line.slope * ends, "k--", lw=1, label="sufficient decrease")
    marks: dict[tuple[str, str], list[tuple[float, float]]] = {}
    for number, event in enumerate(events, 1):
        step, value, slope = event.trial
        rise = 0.0 if event.trial.failed else value - line.value
        if event.trial.failed:
            kind = "simulation failed", "xC3"
        else:
            kind = ("accepted", "*C2") if event.outcome is Verdict.ACCEPT else ("rejected", "oC0")
            around = np.linspace(-1, 1, 9) * (0.15 * step if wide else 0.04 * steps.max())
            ax.plot(step + around, rise + slope * around, color="grey", lw=1)
        marks.setdefault(kind, []).append((step, rise))
        ax.annotate(
            str(number), (step, rise), xytext=(0, 8), textcoords="offset points", ha="center"
        )
    for (label, style), points in marks.items():
        ax.plot(*np.transpose(points), style, label=label, markersize=11 if "*" in style else 6)
    if wide:
        rises = [abs(rise) for points in marks.values() for _, rise in points if rise]
        ax.set_xscale("log")
        ax.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(min(rises, default=1.0))))
    ax.margins(0.08)
    title = f"Line search of iteration {events[0].iteration + 1}"
    ax.set(xlabel="step t", ylabel="f(x + t d) − f(x)", title=title)
    ax.legend()
    return ax


def taylor_test(check: GradientCheck, ax: Any = None) -> Any:
    """The mismatch against the step: a V if g is right, and a level line if it is wrong."""
    if not isinstance(check, GradientCheck) or not check.rows:
        raise ValueError(
            "check must come from check_gradient, and have a simulation that succeeded"
        )
    steps = np.array([row.step for row in check.rows])
    gaps = np.maximum([row.mismatch for row in check.rows], np.finfo(float).eps)
    ax = _axes(ax)
    ax.loglog(steps, gaps, "o-", label=check.verdict.name.lower())
    ax.set(xlabel="step t", ylabel="relative mismatch of the slopes", title="Taylor test")
    ax.legend()
    return ax


def spectrum(modes: HessianModes, ax: Any = None) -> Any:
    """The eigenvalues with their errors. Those above 2 are the modes that the data decide."""
    if not isinstance(modes, HessianModes) or not modes.values.size:
        raise ValueError("modes must come from hessian_modes, and hold at least one")
    values, ax = modes.values, _axes(ax)
    positive = values.min() > 0
    below = np.minimum(modes.errors, 0.9 * values) if positive else modes.errors
    ax.errorbar(np.arange(values.size) + 1, values, [below, modes.errors], fmt="o", markersize=3)
    ax.axhline(1, color="grey", lw=1, ls="--")
    title = "Modes of the Hessian" + ("" if modes.converged else " (not converged)")
    ax.set(xlabel="mode", ylabel="λ: prior variance over posterior", title=title)
    ax.set_yscale("log" if positive else "symlog")
    return ax
