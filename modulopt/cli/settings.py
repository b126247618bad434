"""A run directory's settings. Every value is written out, so no later default can alter one."""

import json
import tempfile
from pathlib import Path
from typing import Any

import attrs
import numpy as np
from attrs import frozen

import modulopt as mo
from modulopt._arguments import Adaptive
from modulopt.files import vectors
from modulopt.saving.atomic import replacing

VERSION, NAME = 5, "settings.json"
_STOCK: dict[str, Any] = {
    kind.__name__: kind
    for kind in (
        *(mo.M1QN3, mo.VA35, mo.N1CV2),
        *(mo.Euclidean, mo.DiagonalMetric, mo.CoreMemory, mo.DiskMemory, mo.Float32Memory),
        *(mo.DiagonalPreconditioner, mo.ScalarPreconditioner, mo.UserDiagonal, mo.ProximalMetric),
        *(mo.AdaptiveProximalMetric, mo.Mlis3, mo.MoreThuente, mo.CurveSearch),
        *(mo.Guarded, mo.GradientReduction, mo.GradientOverX, mo.GradientBelow),
    )
}


@frozen
class Settings:
    solver: mo.Solver
    file_format: str  # of the vectors that the model reads and writes
    partial_derivatives: bool  # the model's g is yet to be mapped to the metric's gradient

    def write(self, folder: Path) -> None:
        content = {
            "version": VERSION,
            "format": self.file_format,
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
            return cls._from(json.loads(path.read_bytes()), folder)
        except KeyError as error:
            raise ValueError(f"cannot use {path}: {error} is missing or unknown") from None
        except (ValueError, TypeError, OverflowError, RecursionError) as error:
            raise ValueError(f"cannot use {path}: {error}") from None

    @classmethod
    def _from(cls, content: Any, folder: Path) -> "Settings":
        if (version := _typed(content, "version", int, "a whole number")) > VERSION:
            raise ValueError(
                f"its format version, {version}, is newer than this modulopt reads ({VERSION}); "
                "upgrade modulopt"
            )
        if (file_format := _typed(content, "format", str, "a word")) not in vectors.FORMATS:
            raise ValueError(f"its format, {file_format!r}, is unknown")
        if unknown := content.keys() - {"version", "format", "partial_derivatives", "solver"}:
            raise KeyError(min(unknown))
        solver = _assemble(_typed(content, "solver", dict, "a class with its settings"), folder)
        if not isinstance(solver, mo.Solver):
            raise TypeError(f"its solver must be M1QN3, VA35 or N1CV2, not {type(solver).__name__}")
        if version == 1 and isinstance(solver, mo.M1QN3 | mo.VA35):
            kind = mo.GradientOverX if isinstance(solver, mo.VA35) else mo.GradientReduction
            solver = attrs.evolve(solver, stopping=kind())  # version 1 had the manuals' tests
        return cls(
            solver, file_format, _typed(content, "partial_derivatives", bool, "true or false")
        )


def _typed(content: Any, key: str, kind: type, meaning: str) -> Any:
    if not isinstance(content, dict):
        raise TypeError(f"it must hold keys and values, not {content!r:.40}")
    if type(content[key]) is not kind:
        raise TypeError(f"its {key} must be {meaning}, not {content[key]!r:.40}")
    return content[key]


def _scratch(folder: Path) -> Path:
    """The run's folder, unless it is read-only: a result can still be had from there."""
    try:
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return Path(tempfile.gettempdir())
    return folder


def _describe(value: Any, name: str, folder: Path) -> Any:
    """A solver as JSON. Its arrays go into files of their own, once."""
    if attrs.has(type(value)):
        # The directory of a DiskMemory is the run's, wherever that is moved.
        fields = [field for field in attrs.fields(type(value)) if field.init and field.eq]
        names = [field.name for field in fields if field.name not in ("listeners", "directory")]
        described = {name: _describe(getattr(value, name), name, folder) for name in names}
        return {"class": type(value).__name__, **described}
    if isinstance(value, np.ndarray):
        if not (path := folder / f"{name}.npy").exists():
            vectors.write(path, "npy", value)
        return {"file": path.name}
    if isinstance(value, Adaptive):
        return None
    return value.name if isinstance(value, np.dtype) else value


def _assemble(data: Any, folder: Path) -> Any:
    if not isinstance(data, dict):
        return data
    if "file" in data:
        return vectors.read(folder / _typed(data, "file", str, "a name"), "npy", None)
    kind = _STOCK[_typed(data, "class", str, "a name")]
    fields = {name: _assemble(item, folder) for name, item in data.items() if name != "class"}
    return kind(**fields, directory=_scratch(folder)) if kind is mo.DiskMemory else kind(**fields)
