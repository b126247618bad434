"""Warnings that point at the user's own line, and the former names of what was renamed."""

import functools
import sys
import warnings
from collections.abc import Callable
from typing import Any, TypeVar

C = TypeVar("C", bound=type)


def warn(words: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the nearest caller outside this package."""
    frame = sys._getframe()  # noqa: SLF001
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "modulopt":
        frame = frame.f_back
        level += 1
    warnings.warn(words, category, stacklevel=level)


def warn_renamed(former: str, present: str) -> None:
    warn(f"{former} is now called {present}", DeprecationWarning)


def former_keywords(**present_names: str) -> Callable[[C], C]:
    """Let a class take these keywords still, each in place of its present name."""

    def decorate(kind: Any) -> Any:
        init = kind.__init__

        @functools.wraps(init)
        def renaming_init(self: Any, *arguments: Any, **keywords: Any) -> None:
            for former in present_names.keys() & keywords.keys():
                warn_renamed(former, present_names[former])
                keywords[present_names[former]] = keywords.pop(former)
            init(self, *arguments, **keywords)

        kind.__init__ = renaming_init
        return kind

    return decorate
