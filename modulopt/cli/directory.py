"""A run directory: the saved run, and the files by which it talks to a model.

The save is the only truth. It is written first, and the other files are then made to agree with it,
the simulation's number last, so that a crash at any point is mended by the next command.
"""

import json
import math
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from modulopt._arrays import first_index
from modulopt.cli import answers, creation, fields, locks
from modulopt.cli.problem import Problem
from modulopt.cli.settings import Settings
from modulopt.files import vectors
from modulopt.files.netcdf import template, writing
from modulopt.files.text.names import Names
from modulopt.layouts.forms import layout_of
from modulopt.running.method import PROGRESS_RECORDS, Progress
from modulopt.running.run import Run
from modulopt.running.status import Status
from modulopt.saving.atomic import replacing
from modulopt.saving.codec import Codec
from modulopt.saving.container import Container

_NAMES = "names.json"


class RunDirectory:
    def __init__(self, path: Path) -> None:
        self.path, self.settings = path, Settings.read(path)
        suffix = vectors.suffix(self.settings.file_format)
        self.x, self.f, self.g = path / f"x{suffix}", path / "f.txt", path / f"g{suffix}"
        self.result = path / f"result{suffix}"
        self._state, self._number = path / "state", path / "simulation"
        self._loaded: str | None = None  # the stamp of the save from which this command began

    @classmethod
    def create(cls, path: Path, settings: Settings, problem: Problem) -> None:
        with creation.drafting(path) as draft:
            settings.write(draft)
            if problem.names is not None:
                with replacing(draft / _NAMES) as file:
                    file.write(json.dumps(problem.names).encode())
            directory = cls(draft)
            given = {"bounds": problem.bounds(), "scale": problem.entries("scale")}
            run = directory.settings.solver.start(
                problem.x0, constraints=problem.constraints(), **given
            )
            if settings.file_format == "netcdf":
                template.write(draft / template.NAME, problem.source, problem.x0)
            directory.commit(run)

    @cached_property
    def _names(self) -> Names | None:
        """Those that x0 gave its numbers, if it was a text that has any."""
        if not (path := self.path / _NAMES).exists():
            return None
        with vectors.reading(path):
            return Names.checked(json.loads(path.read_bytes()))

    def locked(self) -> AbstractContextManager[None]:
        return locks.locked(self.path)

    def progress(self) -> Progress:
        """The scalars of the saved run. No vector is read."""
        with Container(self._state) as file:
            codec = Codec(PROGRESS_RECORDS)
            progress: Progress = codec.decode(file.header["state"][0], lambda _: np.zeros(0))
        return progress

    @cached_property
    def constraint_files(self) -> dict[str, Path]:
        """By their names in a command: the values of any nonlinear constraints, and their rows."""
        if (nonlinear := self.progress().nonlinear) is None:
            return {}
        names = (f"j{k + 1}" for k in range(len(nonlinear.places)))
        rows = {name: self.g.with_stem(name) for name in names}
        return {"c": self.path / "c.txt", **rows}

    def load(self, reopen: bool = False) -> Run:
        """The saved run. One that the user stopped stays so, unless it is reopened."""
        self._loaded = answers.stamp(self._state)
        run = self.settings.solver.resume(self._state, retry_start=reopen)
        if not reopen and self.progress().status is Status.STOPPED:
            run.stop()
        return run

    def commit(self, run: Run) -> None:
        self.require_unchanged()
        run.save(self._state)
        self._loaded = answers.stamp(self._state)
        self.publish(run)

    def require_unchanged(self) -> None:
        """Some file systems lock only within a machine, so a command on another may have run."""
        if self._loaded is not None and self._loaded != answers.stamp(self._state):
            raise ValueError(
                f"another modulopt command has changed {self.path} meanwhile, so this one's answer "
                "may be to another x, and is dropped. Run one command at a time"
            )

    def asks_for(self, simulation: int) -> bool:
        """Whether the file of x is that of this simulation."""
        with suppress(FileNotFoundError):
            return self._number.read_bytes().strip() == b"%d" % simulation and self.x.exists()
        return False

    def publish(self, run: Run) -> None:
        """Ask for the run's next simulation, unless that has been done."""
        if not run.done and self.asks_for(run.simulations + 1):
            return
        self.clear_answer()
        if run.done:
            self.x.unlink(missing_ok=True)
            self._number.unlink(missing_ok=True)
            return
        self.write(self.x, run.ask())
        with replacing(self._number) as file:
            file.write(f"{run.simulations + 1}\n".encode())

    def write(self, path: Path, values: Any, is_x: bool = True) -> None:
        """An x or a g, in the run's format unless the file's name announces another."""
        file_format = vectors.format_of(path, self.settings.file_format)
        if file_format == "netcdf":
            writing.write(path, self.path / template.NAME, values, is_x)
        elif self.settings.file_format == "netcdf":
            raise ValueError(f"this run has named fields, which need a NetCDF file, not {path}")
        else:
            vectors.write(path, file_format, values)

    def clear_answer(self) -> None:
        """Remove the last answer, so that it is not taken for the next."""
        for path in self.f, self.g, *self.constraint_files.values():
            path.unlink(missing_ok=True)

    def answer(self, run: Run, f: float | Path, g: Path) -> str:
        """Tell the run what the model wrote, and return any remark on it.

        If f is not finite, g is not needed.
        """
        kind, layout = self.settings.file_format, layout_of(run.ask(), "x")

        def written(path: Path) -> Path:
            if not path.exists():
                raise ValueError(f"simulation {run.simulations + 1} has not written {path}")
            return path

        self.require_unchanged()
        value = float(vectors.read(written(f), kind, 1).item()) if isinstance(f, Path) else f
        files = [f] if isinstance(f, Path) else []
        if not math.isfinite(value):
            self._claim(run, files)
            run.fail()
            return ""
        gradient = self._derivatives(run, written(g))
        constraints = self._constraints(run, written)
        self._claim(run, [*files, g])
        flat = layout.flatten(gradient, "g", float)
        if self.settings.partial_derivatives:
            gradient = layout.vector(self.settings.solver.inner_product.gradient(flat))
        run.tell(value, gradient, constraints=constraints)
        index = first_index(np.isnan(flat))
        return (
            ""
            if index is None
            else f"{g} is missing a value, or has NaN, at {layout.locate(index)}"
        )

    def _derivatives(self, run: Run, path: Path) -> Any:
        kind = self.settings.file_format
        if kind == "netcdf":
            return fields.read_gradient(path, run.ask())
        size = layout_of(run.ask(), "x").size
        return vectors.read(path, kind, size, run.simulations == 0, self._names)

    def _constraints(self, run: Run, written: Callable[[Path], Path]) -> list[Any] | None:
        """If a value is not finite, no row is needed."""
        if not self.constraint_files:
            return None
        file, *rows = self.constraint_files.values()
        values = vectors.read(written(file), "text", len(rows)).ravel()
        if not np.isfinite(values).all():
            return [(math.nan, None)] * len(rows)
        derivatives = (self._derivatives(run, written(row)) for row in rows)
        return list(zip(values, derivatives, strict=True))

    def _claim(self, run: Run, files: list[Path]) -> None:
        # Our own f and g are removed once they are taken.
        others = [
            file for file in files if file.resolve() not in (self.f.resolve(), self.g.resolve())
        ]
        answers.claim(self.path / "answered.json", run.simulations + 1, others)
