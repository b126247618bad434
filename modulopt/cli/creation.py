"""Make a run directory that is whole or no run at all, in a folder that may already be there.

The run is built in a draft inside the folder, and moved up with its settings last. So a folder that
has a draft and no settings holds what a killed init left, and the next one clears it.
"""

import glob
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from modulopt.cli.locks import CLAIM, LOCK, locked
from modulopt.cli.settings import NAME
from modulopt.saving.atomic import TOKEN_PATTERN, sync_directory

_DRAFT = ".draft.tmp"
_OURS = {
    _DRAFT,
    "state",
    "state.parts",
    "simulation",
    "x",
    "weights",
    "diagonal",
    "template",
    "names",
}


def _leftovers(folder: Path) -> list[Path]:
    found = (
        [path for path in folder.iterdir() if path.name not in (LOCK, CLAIM)]
        if folder.is_dir()
        else []
    )
    ours = (folder / _DRAFT) in found and all(p.name in _OURS or p.stem in _OURS for p in found)
    if (found and not ours) or (folder.exists() and not folder.is_dir()):
        raise ValueError(f"{folder} already exists; init needs a new or empty directory")
    return sorted(found, key=lambda path: path.name == _DRAFT)  # the mark goes last


def _remove(paths: list[Path]) -> None:
    for path in paths:
        if path.is_dir():
            shutil.rmtree(path)
        else:
            path.unlink()


@contextmanager
def drafting(folder: Path) -> Iterator[Path]:
    """An empty directory, whose content becomes `folder`'s if the block ends without an error."""
    _leftovers(folder)
    is_new = not folder.exists()
    draft = folder / _DRAFT
    whole = folder.resolve()
    folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as once_unlocked, locked(folder):
        _remove(_leftovers(folder))
        # An earlier release made its drafts beside the folder.
        _remove(list(whole.parent.glob(f".{glob.escape(whole.name)}.{TOKEN_PATTERN}.tmp")))
        draft.mkdir()
        try:
            yield draft
            for path in [path for path in draft.iterdir() if path.name != NAME]:
                path.replace(folder / path.name)
            sync_directory(folder)
            (draft / NAME).replace(folder / NAME)
        except BaseException:
            if not (folder / NAME).exists():
                once_unlocked.callback(_remove_lock, folder, is_new)  # Windows keeps an open file
                with suppress(OSError, ValueError):  # which must not hide the cause
                    _remove(_leftovers(folder))
            raise
        draft.rmdir()
        sync_directory(folder)
        sync_directory(whole.parent)


def _remove_lock(folder: Path, with_folder: bool) -> None:
    with suppress(OSError):
        (folder / LOCK).unlink()
        if with_folder:
            folder.rmdir()
