"""A run directory: the saved run, and the files by which it talks to a model.

The save is the only truth. It is written first, and the other files are then made to agree with it,
the simulation's number last, so that a crash at any point is mended by the next command.
"""

import math
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from modulopt._arrays import Vector, flat_vector
from modulopt.cli import vectors
from modulopt.cli.settings import Settings
from modulopt.running.method import PROGRESS_RECORDS, Progress
from modulopt.running.run import Run
from modulopt.running.status import Status
from modulopt.saving.atomic import replacing, sync_directory, token
from modulopt.saving.codec import Codec
from modulopt.saving.container import Container


class RunDirectory:
    def __init__(self, path: Path) -> None:
        self.path, self.settings = path, Settings.read(path)
        suffix = vectors.suffix(self.settings.form)
        self.x, self.f, self.g = path / f"x{suffix}", path / "f.txt", path / f"g{suffix}"
        self.result = path / f"result{suffix}"
        self._state, self._number = path / "state", path / "simulation"

    @classmethod
    def create(cls, path: Path, settings: Settings, x0: Vector, bounds: Any) -> "RunDirectory":
        """Build the directory under another name, so that it appears whole or not at all."""
        if path.exists() and (not path.is_dir() or any(path.iterdir())):
            raise ValueError(f"{path} already exists; init needs a new or empty directory")
        target = path.resolve()
        draft = target.with_name(f".{target.name}.{token()}.tmp")
        draft.mkdir(parents=True)
        try:
            settings.write(draft)
            directory = cls(draft)
            directory.commit(directory.settings.solver.start(x0, bounds=bounds))
            draft.replace(target)
            sync_directory(target.parent)
        finally:
            shutil.rmtree(draft, ignore_errors=True)
        return cls(path)

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other commands from changing the run, where the file system has locks."""
        with open(self.path / "lock", "a") as file:
            with suppress(ImportError):
                import fcntl

                try:
                    fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                except BlockingIOError:
                    raise ValueError(
                        f"another modulopt command is at work on {self.path}"
                    ) from None
                except OSError:
                    pass
            yield

    def progress(self) -> Progress:
        """The scalars of the saved run. No vector is read."""
        with Container(self._state) as file:
            codec = Codec(PROGRESS_RECORDS)
            progress: Progress = codec.decode(file.header["state"][0], lambda _: np.zeros(0))
        return progress

    def load(self, reopen: bool = False) -> Run:
        """The saved run. One that the user stopped stays so, unless it is reopened."""
        run = self.settings.solver.resume(self._state)
        if not reopen and self.progress().status is Status.STOPPED:
            run.stop()
        return run

    def commit(self, run: Run) -> None:
        run.save(self._state)
        self.publish(run)

    def publish(self, run: Run) -> None:
        """Ask for the run's next simulation, unless that has been done."""
        number = f"{run.simulations + 1}\n".encode()
        with suppress(FileNotFoundError):
            if not run.done and self._number.read_bytes() == number and self.x.exists():
                return
        self.clear_answer()
        if run.done:
            self.x.unlink(missing_ok=True)
            self._number.unlink(missing_ok=True)
            return
        vectors.write(self.x, self.settings.form, run.ask())
        with replacing(self._number) as file:
            file.write(number)

    def clear_answer(self) -> None:
        """Remove the last answer, lest it be taken for the next."""
        self.f.unlink(missing_ok=True)
        self.g.unlink(missing_ok=True)

    def answer(self, run: Run, f: float | Path, g: Path) -> None:
        """Tell the run what the model wrote. If f is not finite, g is not needed."""
        form, x = self.settings.form, run.ask()

        def read(path: Path, size: int, check_order: bool = False) -> Vector:
            if not path.exists():
                raise ValueError(f"simulation {run.simulations + 1} has not written {path}")
            return vectors.read(path, form, size, check_order)

        value = float(read(f, 1).item()) if isinstance(f, Path) else f
        if not math.isfinite(value):
            run.fail()
            return
        gradient = read(g, x.size, check_order=run.simulations == 0)
        if self.settings.partial_derivatives:
            flat = flat_vector(gradient, "g", x.shape, float)
            gradient = self.settings.solver.inner_product.gradient(flat)
        run.tell(value, gradient)
