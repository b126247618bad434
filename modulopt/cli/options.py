"""The words that choose a solver, for the command and for libmodulopt."""

import argparse
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from modulopt.cli import assembly
from modulopt.files.text import reading


def number(word: str) -> float:
    return float(reading.parse(word.encode(), 1)[0])


def positive_integer(word: str) -> int:
    if int(word) < 1:
        raise ValueError(word)
    return int(word)


def add_limits(add: Callable[..., Any]) -> None:
    add("--tolerance", type=number, help="of the solver's stopping test")
    add("--stopping", choices=assembly.STOPPING, help="the test; by default the original, guarded")
    add("--max-step", type=number, metavar="DX", help="the most that a trial may move a variable")
    add("--max-iterations", type=int, metavar="N")
    add("--max-simulations", type=int, metavar="N")
    add("--max-seconds", type=number, metavar="S", help="the time that each `run` command may take")
    add("--target", type=number, metavar="F", help="n1cv2: stop once f is at most this")
    add("--relative-gap", type=number, metavar="R", help="n1cv2: converge at this gap over |f|")


def add_solver(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the solver")
    add = group.add_argument
    add("--solver", type=str.lower, choices=assembly.SOLVERS, default="m1qn3")
    add("--pairs", type=positive_integer, metavar="M", help="how many pairs to keep")
    add("--disk", action="store_true", default=None, help="keep the pairs out of memory")
    add("--float32-pairs", action="store_true", default=None, help="halve the size of the pairs")
    scaling = group.add_mutually_exclusive_group().add_argument
    scaling("--preconditioner", choices=assembly.PRECONDITIONERS)
    scaling("--diagonal", type=Path, metavar="FILE", help="a fixed diagonal preconditioner")
    add("--line-search", choices=assembly.LINE_SEARCHES)
    add("--curvature", type=number, help="the search's constant in its test of the slope")
    add(
        "--correct-pairs",
        action=argparse.BooleanOptionalAction,
        help="amend the pairs to save simulations; on with m1qn3's default search",
    )
    add("--restart", action=argparse.BooleanOptionalAction, help="go on after a failed search")
    add("--norm", choices=("metric", "two", "sup"), help="of the stopping test")
    add("--bundle-size", type=int, metavar="N", help="n1cv2: the most cuts to keep")
    add("--noise", type=number, help="n1cv2: the relative error of f")
    add("--expected-decrease", type=number, metavar="DF", help="a guess of f(x0) - min f")
    add("--x-resolution", type=number, metavar="DX", help="points this close count as one")
    add_limits(add)


def joined(words: Iterable[str]) -> list[str]:
    """argparse would take -1e5 for an option, so such a number is joined to the one before it."""
    own: list[str] = []
    for word in words:
        negative = re.match(r"-([\d.]|inf|nan)", word, re.I)
        if own and negative and re.fullmatch(r"--[a-z-]+", own[-1]):
            own[-1] += f"={word}"
        else:
            own.append(word)
    return own
