"""What init reads from files: x0, and the bounds, scales and weights that are like it."""

import argparse
import re
from pathlib import Path
from typing import Any

import numpy as np

import modulopt as mo
from modulopt._arrays import Vector
from modulopt.cli import binary, netcdf, text, vectors
from modulopt.geometry.box import Box
from modulopt.geometry.trees import form_of


def number_or_file(word: str) -> float | Path:
    try:
        if re.match(r"[-+.\d]|inf$|nan$", word, re.I):
            return float(text.parse(word.encode(), 1)[0])
    except ValueError:
        pass
    return Path(word)


class Problem:
    def __init__(self, options: argparse.Namespace) -> None:
        self._options, self.data = options, options.x0.read_bytes()
        self.format: str = options.format or _format_of(self.data)
        self.precision = vectors.precision(self.format)
        self.x0: Any
        if self.format == "netcdf":
            self.x0 = self._fields(options.variables)
            if all(map(netcdf.is_single, self.x0.values())):
                self.precision = np.dtype(np.float32)
        elif options.variables:
            raise ValueError("--variables is for an x0 in NetCDF")
        else:
            self.x0 = vectors.parse(self.data, options.x0, self.format, options.size, True)
        self.form = form_of(self.x0, "x0")
        if options.size not in (None, self.form.size):
            raise ValueError(f"{options.x0} has {self.form.size} unknowns, and not {options.size}")

    def _fields(self, given: list[str] | None) -> Any:
        names, path = (
            given and [name for word in given for name in word.split(",")],
            self._options.x0,
        )
        fields = netcdf.parse(self.data, path, names)
        for name in names or ():
            if name not in fields.data_vars:
                known = ", ".join(netcdf.parse(self.data, path, None))
                raise ValueError(f"{path} has no variable {name!r} to optimise; it has {known}")
        if not len(fields):
            raise ValueError(f"{path} has no floating-point variable; name some with --variables")
        return fields

    @property
    def has_record_marks(self) -> bool:
        raw = vectors.RAW.get(self.format)
        return raw is not None and bool(binary.records(self.data, raw[0]))

    @property
    def is_rounded(self) -> bool:
        """Whether the model sees some of x in single precision."""
        if self.format == "netcdf":
            return any(map(netcdf.is_single, self.x0.values()))
        return bool(self.precision == np.float32)

    def vector(self, path: Path) -> Vector:
        """The file's entry for each unknown."""
        if self.format == "netcdf":
            values = netcdf.parse(path.read_bytes(), path, self.x0)
        else:
            values = vectors.read(path, self.format, self.form.size)
        return self.form.flatten(values, str(path), float)

    def entries(self, option: str) -> Any:
        """What the words of --lower, --upper or --scale give. A later word overrides."""
        if not (words := getattr(self._options, option)):
            return None
        if self.format != "netcdf":
            value = number_or_file(words[-1])
            if isinstance(value, Path) and "=" in words[-1] and not value.exists():
                raise ValueError(f"--{option} {words[-1]}: only an x0 in NetCDF has names")
            return self.form.point(self.vector(value)) if isinstance(value, Path) else value
        found: dict[Any, Any] = {}
        for word in words:
            name, _, rest = ("", "", word) if Path(word).exists() else word.rpartition("=")
            if name and name not in self.x0.data_vars:
                raise ValueError(f"--{option} {word}: the fields are {', '.join(self.x0)}")
            names, value = [name] if name else list(self.x0), number_or_file(rest)
            if not isinstance(value, Path):
                found |= dict.fromkeys(names, value)
            elif len(fields := netcdf.parse(value.read_bytes(), value, names)):
                found |= dict(fields)
            else:
                raise ValueError(
                    f"--{option} {word}: the file has no variable {' or '.join(names)}"
                )
        return found

    def bounds(self) -> Any:
        """In the files' precision, so that x is still within them once it is written."""
        sides = self.entries("lower"), self.entries("upper")
        if sides[0] is None and sides[1] is None:
            return None
        if self.format != "netcdf":
            box = Box.checked(sides, mo.Space(mo.Euclidean(), self.x0.shape, self.precision))
            return box.lower, box.upper
        exact, single = (
            Box.checked(sides, mo.Space(mo.Euclidean(), self.form.shape, dtype, form=self.form))
            for dtype in (np.float64, np.float32)
        )
        both = np.empty((2, self.form.size))
        for name, span in self.form.spans.items():
            box = (single if netcdf.is_single(self.x0[name]) else exact)[span]
            both[0, span], both[1, span] = box.lower, box.upper
        return self.form.vector(both[0]), self.form.vector(both[1])


def _format_of(data: bytes) -> str:
    if data.startswith(binary.NETCDF_MAGIC):
        return "netcdf"
    return "npy" if data.startswith(binary.NPY_MAGIC) else "text"
