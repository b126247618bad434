"""The functions of a run's nonlinear constraints, which no save can hold."""

from collections.abc import Callable
from typing import Any

import numpy as np
from attrs import frozen

from modulopt.constraints.nonlinear import Function, NonlinearConstraint, NonlinearRows
from modulopt.constraints.reading import read_limits


@frozen
class ConstraintFunctions:
    by_place: dict[int, Function | None]

    @classmethod
    def of(
        cls, given: dict[int, NonlinearConstraint], rows: NonlinearRows | None
    ) -> "ConstraintFunctions | None":
        """What is `given` to resume a run must be what it was started with."""
        places = [] if rows is None else rows.places
        if given and list(given) != places:
            raise ValueError(
                f"the nonlinear constraints are at the places {list(given)} of the list, but the "
                f"saved run has them at {places}"
            )
        if rows is None:
            return None
        for k, (place, each) in enumerate(given.items()):
            limits = read_limits(each.lower, each.upper, f"constraints[{place}]")
            if not np.array_equal(limits, (rows.lowers[k], rows.uppers[k])):
                raise ValueError(
                    f"constraints[{place}] has other limits than in the saved run. To change "
                    "them, start a new run from its x"
                )
        return cls({place: given[place].c if given else None for place in places})

    def require_all(self) -> None:
        if missing := [place for place, c in self.by_place.items() if c is None]:
            raise ValueError(
                f"constraints[{missing[0]}] has no function here. Give its answer, as in "
                "run.tell(f, g, constraints=[(values, jacobian)]); or give the constraints, with "
                "their functions, to start or to resume"
            )

    def answers(self, point: Callable[[], Any]) -> list[Any]:
        """Each gets a new x. A function may raise what a simulator may."""
        self.require_all()
        return [c(point()) for c in self.by_place.values() if c is not None]
