"""A run directory's settings. Every value is written out, so no later default can alter one."""

import json
from pathlib import Path
from typing import Any

import attrs
import numpy as np
from attrs import frozen

import modulopt as mo
from modulopt.cli import vectors
from modulopt.saving.atomic import replacing

VERSION, NAME = 2, "settings.json"
_STOCK: dict[str, Any] = {
    kind.__name__: kind
    for kind in (
        *(mo.M1QN3, mo.VA35, mo.N1CV2),
        *(mo.Euclidean, mo.DiagonalMetric, mo.CoreMemory, mo.DiskMemory, mo.Float32Memory),
        *(mo.DiagonalPreconditioner, mo.ScalarPreconditioner, mo.UserDiagonal, mo.ProximalMetric),
        *(mo.Mlis3, mo.MoreThuente, mo.CurveSearch),
        *(mo.Guarded, mo.GradientReduction, mo.GradientOverX, mo.GradientBelow),
    )
}


@frozen
class Settings:
    solver: mo.Solver
    form: str  # of the vectors that the model reads and writes
    partial_derivatives: bool  # the model's g is yet to be mapped to the metric's gradient

    def write(self, folder: Path) -> None:
        content = {
            "version": VERSION,
            "format": self.form,
            "partial_derivatives": self.partial_derivatives,
            "solver": _describe(self.solver, "solver", folder),
        }
        with replacing(folder / NAME) as file:
            file.write(json.dumps(content, indent=2).encode() + b"\n")

    @classmethod
    def read(cls, folder: Path) -> "Settings":
        path = folder / NAME
        if not path.is_file():
            raise ValueError(f"{folder} is not a run directory: it has no {NAME}. Run init first")
        try:
            content = json.loads(path.read_bytes())
            if not isinstance(content["version"], int):
                raise ValueError(f"its version must be a whole number, not {content['version']!r}")
            if content["version"] > VERSION:
                raise ValueError(
                    f"its format version, {content['version']}, is newer than this modulopt reads "
                    f"({VERSION}); upgrade modulopt"
                )
            if content["format"] not in vectors.FORMATS:
                raise ValueError(f"its format, {content['format']!r}, is unknown")
            solver = _assemble(content["solver"], folder)
            if content["version"] == 1 and isinstance(solver, mo.M1QN3 | mo.VA35):
                assert isinstance(solver.stopping, mo.Guarded)  # version 1 had the manuals' tests
                solver = attrs.evolve(solver, stopping=solver.stopping.test)
            return cls(solver, content["format"], content["partial_derivatives"])
        except KeyError as error:
            raise ValueError(f"cannot use {path}: {error} is missing or unknown") from None
        except (ValueError, TypeError) as error:
            raise ValueError(f"cannot use {path}: {error}") from None


def _describe(value: Any, name: str, folder: Path) -> Any:
    """A solver as JSON. Its arrays go into files of their own, once."""
    if attrs.has(type(value)):
        # The directory of a DiskMemory is the run's, wherever that is moved.
        fields = [field for field in attrs.fields(type(value)) if field.init]
        names = [field.name for field in fields if field.name not in ("listeners", "directory")]
        described = {name: _describe(getattr(value, name), name, folder) for name in names}
        return {"class": type(value).__name__, **described}
    if isinstance(value, np.ndarray):
        if not (path := folder / f"{name}.npy").exists():
            vectors.write(path, "npy", value)
        return {"file": path.name}
    return value.name if isinstance(value, np.dtype) else value


def _assemble(data: Any, folder: Path) -> Any:
    if not isinstance(data, dict):
        return data
    if "file" in data:
        return vectors.read(folder / data["file"], "npy", None)
    kind = _STOCK[data["class"]]
    fields = {name: _assemble(item, folder) for name, item in data.items() if name != "class"}
    return kind(**fields, directory=folder) if kind is mo.DiskMemory else kind(**fields)
