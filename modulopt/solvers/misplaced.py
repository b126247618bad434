"""Says where an argument goes, when it is given to the wrong one of a solver and its run."""

import inspect
from collections.abc import Callable, Iterable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import attrs

P = ParamSpec("P")
T = TypeVar("T")

_OF_THE_PROBLEM = {"bounds", "constraints", "scale", "warm_start", "x0"}


def refuse_parts_of_the_problem(solver: type, keywords: Iterable[str]) -> None:
    for name in _OF_THE_PROBLEM.intersection(keywords):
        parameters = inspect.signature(solver.__init__).parameters  # type: ignore[misc]
        takes_any = any(p.kind is p.VAR_KEYWORD for p in parameters.values())
        if name not in parameters and not takes_any:
            raise TypeError(
                f"{name} belongs to the problem, and not to the solver: write "
                f"{solver.__name__}().minimize(fun, ..., {name}=...)"
            )


def refusing_settings(method: Callable[P, T]) -> Callable[P, T]:
    """For a solver's method that takes a problem."""

    @wraps(method)
    def checked(*arguments: P.args, **keywords: P.kwargs) -> T:
        solver: Any = type(arguments[0])
        for name in keywords.keys() & attrs.fields_dict(solver).keys() - _OF_THE_PROBLEM:
            raise TypeError(
                f"{name} is a setting of the solver: write "
                f"{solver.__name__}({name}=...).{method.__name__}(...)"
            )
        if "args" in keywords:
            raise TypeError("fun takes only x, so there is no args: write lambda x: fun(x, *args)")
        return method(*arguments, **keywords)

    return checked
