"""What init reads from files: x0, and the bounds, scales and weights that are like it."""

import argparse
import re
from pathlib import Path
from typing import Any

import numpy as np

import modulopt as mo
from modulopt._arrays import Vector
from modulopt.constraints.box import Box
from modulopt.files import binary, vectors
from modulopt.files.text import reading
from modulopt.files.text.names import Names
from modulopt.layouts.arrays import Layout
from modulopt.layouts.forms import layout_of


def number_or_file(word: str) -> float | Path:
    try:
        if re.match(r"[-+.\d]|inf$|nan$", word, re.I):
            return float(reading.parse(word.encode(), 1)[0])
    except ValueError:
        pass
    return Path(word)


def _limits(sides: list[str]) -> list[Any] | None:
    """None, unless there are two, and each is a number or empty."""
    limits = [number_or_file(side) if side else None for side in sides]
    return None if len(limits) != 2 or any(isinstance(one, Path) for one in limits) else limits


def _nonlinear(word: str) -> mo.NonlinearConstraint:
    if (limits := _limits(word.split(":"))) is None:
        raise ValueError(f"--nonlinear {word}: write LOWER:UPPER, as in 1:1 or :0.4")
    return mo.NonlinearConstraint(None, *limits)


class Problem:
    """One whose x0 is a plain vector. `source` is a file that holds it, and is no pipe.

    `notes` has what the user should know of how it was read.
    """

    def __init__(self, options: argparse.Namespace, source: Path, file_format: str) -> None:
        self._options, self.source, self.format = options, source, file_format
        self.notes: list[str] = []
        self.names: Names | None = None
        self.precision = vectors.precision(file_format)
        self.is_rounded = bool(self.precision == np.float32)  # the model sees some of x so
        self.x0 = self._read()
        self.layout: Layout = layout_of(self.x0, "x0")
        if not self.layout.size:
            raise ValueError(f"{options.x0} is empty, or wholly masked")
        if options.size not in (None, self.layout.size):
            raise ValueError(
                f"{options.x0} has {self.layout.size} unknowns, and not {options.size}"
            )

    def _read(self) -> Any:
        options, data = self._options, vectors.contents(self.source)
        if options.variables:
            raise ValueError("--variables is for an x0 in NetCDF")
        if (raw := vectors.RAW.get(self.format)) and binary.records(data, raw[0]):
            self.notes.append(
                "x is written with no record marks, unlike x0: read it with access='stream'."
            )
        x0, self.names = vectors.parse_start(data, options.x0, self.format, options.size)
        return x0

    def vector(self, path: Path) -> Vector:
        """The file's entry for each unknown."""
        values = vectors.read(path, self.format, self.layout.size, names=self.names)
        return self.layout.flatten(values, str(path), float)

    def entries(self, option: str) -> Any:
        """What the words of --lower, --upper or --scale give. A later word overrides."""
        if not (words := getattr(self._options, option)):
            return None
        value = number_or_file(words[-1])
        if isinstance(value, Path) and "=" in words[-1] and not value.exists():
            raise ValueError(f"--{option} {words[-1]}: only an x0 in NetCDF has names")
        return self.layout.point(self.vector(value)) if isinstance(value, Path) else value

    def constraints(self) -> list[mo.LinearConstraint | mo.NonlinearConstraint]:
        """One row for each --constraint, and then for each --nonlinear."""
        linear = map(self._constraint, self._options.constraint or ())
        return [*linear, *map(_nonlinear, self._options.nonlinear or ())]

    def _constraint(self, word: str) -> mo.LinearConstraint:
        path, *sides = word.rsplit(":", 2)
        if (limits := _limits(sides)) is None:
            raise ValueError(
                f"--constraint {word}: write FILE:LOWER:UPPER, with two numbers, as in "
                "mass.txt:1:1 or volume.txt::0.4"
            )
        return mo.LinearConstraint(self.vector(Path(path)), *limits)

    def bounds(self) -> Any:
        """In the files' precision, so that x is still within them once it is written."""
        sides = self.entries("lower"), self.entries("upper")
        box = Box.checked(sides, mo.Space(mo.Euclidean(), self.layout.shape, self.precision))
        return box.lower, box.upper


def sniffed_format(path: Path) -> str:
    with open(path, "rb") as file:
        start = file.read(8)
    if start.startswith(binary.NETCDF_MAGIC):
        return "netcdf"
    return "npy" if start.startswith(binary.NPY_MAGIC) else "text"
