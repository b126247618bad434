"""Write x into a copy of x0, so that a model reads the solver's very numbers."""

import shutil
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from modulopt._arrays import Vector
from modulopt.files import vectors
from modulopt.files.netcdf import files
from modulopt.layouts import cf
from modulopt.saving.atomic import token


@contextmanager
def drafted(path: Path) -> Iterator[Path]:
    """A file that replaces `path` if the block ends well."""
    # The library writes only to a named file. The next write replaces one that a kill has left.
    draft = path.absolute().with_name(f".{path.name}.draft.tmp")
    if (
        draft.parent == Path("/dev")
        or draft.is_relative_to("/dev/fd")
        or draft.is_relative_to("/proc")
    ):
        draft = Path(tempfile.gettempdir(), f"modulopt-{token()}.nc")
    try:
        yield draft
        with open(draft, "rb") as done, vectors.opened(path) as out:
            shutil.copyfileobj(done, out)
    except RuntimeError as error:
        raise OSError(f"cannot write {path}: {error}") from None
    except OSError as error:
        if error.filename is None and str(error.strerror).startswith("cannot write"):
            raise
        raise OSError(error.errno, f"cannot write {path}: {error.strerror or error}") from None
    finally:
        with suppress(OSError):
            draft.unlink()


def write(path: Path, template: Path, fields: Mapping[Any, Any], is_x: bool = True) -> None:
    """The template, with the fields' values in place of its own wherever they are not NaN."""
    with files.opened(template):
        pass  # so that its damage is not blamed on the copy
    with drafted(path) as draft:
        shutil.copyfile(template, draft)
        with _without_rounding(draft, list(fields)) as file:
            for name, field in fields.items():
                variable = file[name]
                meaning, rest = files.meaning(variable), variable[...]
                untrue = {cf.ACTUAL_RANGE}
                if not is_x:  # the valid range is that of x, so it cannot mark the missing cells
                    rest = meaning.markers[0]
                    untrue.update(cf.VALIDITY)
                for key in untrue.intersection(variable.ncattrs()):
                    variable.delncattr(key)
                values = _unmarked(field.values, meaning)
                variable[...] = np.where(np.isnan(values), rest, values)


def _unmarked(values: Vector, meaning: cf.Meaning) -> Vector:
    """In the stored type. One that would read as a fill value moves by its last bit."""
    with np.errstate(over="ignore"):
        stored = values.astype(meaning.stored)
    inwards = np.where(stored < meaning.limits()[1], np.inf, -np.inf).astype(stored.dtype)
    return np.where(np.isin(stored, meaning.markers), np.nextafter(stored, inwards), stored)


@contextmanager
def _without_rounding(path: Path, names: list[Any]) -> Iterator[Any]:
    """The libraries learn from attributes, as they open a file, to round what is written to it.

    So those attributes bear other names for a while.
    """
    with files.library().Dataset(path, "r+") as file:
        hidden = [
            (name, key) for name in names for key in file[name].ncattrs() if cf.is_rounding(key)
        ]
        for name, key in hidden:
            file[name].renameAttribute(key, f"x{key[1:]}")
    with files.library().Dataset(path, "r+") as file:
        yield files.as_stored(file)
        for name, key in hidden:
            file[name].renameAttribute(f"x{key[1:]}", key)
