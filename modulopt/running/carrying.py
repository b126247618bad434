"""An exception that leaves ``minimize`` carries the best point so far, and the run."""

from typing import Any

from attrs import evolve

from modulopt.running.result import Result

_ADVICE = "A simulator that cannot compute at some x should raise modulopt.SimulationFailed."


class _Attributes(dict[str, Any]):
    """An exception's. They are pickled without the run, so that it can still leave a process."""

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, ({name: value for name, value in self.items() if name != "run"},)


def attach(error: BaseException, best: Result, run: object, from_simulator: bool) -> None:
    """An exception that has attributes of these names for its own ends keeps them."""
    is_ours = isinstance(vars(error), _Attributes)  # from a run inside this one's simulator
    if not is_ours and (hasattr(error, "result") or hasattr(error, "run")):
        return
    error.__dict__ = _Attributes(vars(error), result=evolve(best, inverse_hessian=None), run=run)
    if best.simulations:
        error.add_note(f"Its result attribute is the best so far: {best!r}")
    if from_simulator and isinstance(error, Exception) and not is_ours:
        error.add_note(_ADVICE)
