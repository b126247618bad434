"""What a run can say of the fields of g: which are always zero, and where one is not finite."""

import math
from collections.abc import Sequence

import numpy as np

from modulopt._arrays import Vector, first_index
from modulopt.geometry.space import Space
from modulopt.running.method import Progress


def still_silent(space: Space, progress: Progress, g: Vector, first: bool) -> list[int]:
    """The places of the fields that may move, and whose g has been 0 so far. This is collective."""
    spans = list(space.layout.spans.values())
    places = progress.silent
    if first and len(spans) > 1:
        places = _where(space, range(len(spans)), [_may_move(progress, span) for span in spans])
    if not places:
        return []
    heard = set(_where(space, places, [bool(g[spans[place]].any()) for place in places]))
    return [place for place in places if place not in heard]


def _may_move(progress: Progress, span: slice) -> bool:
    return span.stop > span.start and (
        progress.box is None or not progress.box[span].is_one_point()
    )


def _where(space: Space, places: Sequence[int], flags: list[bool]) -> list[int]:
    """Those whose flag is set on some rank."""
    totals = space.comm.allreduce(np.array(flags, float))
    return [place for place, total in zip(places, totals, strict=True) if total]


def bad_start(space: Space, progress: Progress, g: Vector | None) -> str:
    """What was wrong with the answer at x0. `g` is None if it was not read on this rank."""
    advice = "Mend the simulator, or start elsewhere."
    if g is not None and (index := first_index(~np.isfinite(g))) is not None:
        masked = " or masked" if math.isnan(g[index]) else ""
        return f"At x0, g is {g[index]}{masked} at {space.layout.locate(index)}. {advice}"
    if g is not None:
        return f"At x0, the simulator failed on another rank, or is not finite there. {advice}"
    if math.isinf(progress.f):
        return f"At x0, f is {progress.f}. {advice}"
    others = "" if progress.nonlinear is None else ", or a constraint is not"
    return f"At x0, the simulator failed, or f is not finite{others}. {advice}"
