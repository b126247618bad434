"""The stability centre, as a user's stopping test sees it."""

from typing import Any, NoReturn

from attrs import Factory, frozen

from modulopt._arrays import snapshot
from modulopt.geometry.space import Space
from modulopt.running.method import Progress
from modulopt.stopping.base import StoppingTest, checked_answer, leaves

_NO_SMALL_GRADIENT = "at the minimum of a function with kinks, g need not be small"


def refuse_smooth_tests(test: StoppingTest) -> None:
    for leaf in leaves(test):
        if leaf.guarded or leaf.needs_small_criterion:
            raise ValueError(
                f"N1CV2 cannot stop on {leaf!r}: {_NO_SMALL_GRADIENT}. Give it relative_gap, "
                "tolerance, or stopping=Stalled(...)"
            )


@frozen(repr=False, eq=False)
class CentreIterate:
    """The `Iterate` of stopping/base.py. Its gradient norm is that of the aggregate."""

    space: Space
    tolerance: float
    x: Any
    f: float
    g: Any
    iterations: int
    past_f: tuple[float, ...]
    gradient_norm: float
    criterion: float
    _answers: dict[int, bool] = Factory(dict)

    @classmethod
    def of(
        cls, space: Space, now: Progress, past_f: list[float], tolerance: float
    ) -> "CentreIterate":
        return cls(
            space=space,
            tolerance=tolerance,
            x=space.layout.point(snapshot(now.x)),
            f=now.f,
            g=space.shown_gradient(snapshot(now.g)),
            iterations=now.iterations,
            past_f=tuple(past_f),
            gradient_norm=now.gradient_norm,
            criterion=now.criterion,
        )

    def guard(self, relative: bool) -> NoReturn:
        raise TypeError(f"N1CV2 has no guard for its stopping test: {_NO_SMALL_GRADIENT}")

    def is_settled(self, relative: bool) -> bool:
        self.guard(relative)

    def seen_by(self, test: StoppingTest) -> "CentreIterate":
        return self

    def meets(self, test: StoppingTest) -> bool:
        if id(test) not in self._answers:
            self._answers[id(test)] = checked_answer(test, self)
        return self._answers[id(test)]
