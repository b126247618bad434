"""Replace a file so that a crash at any moment leaves the old one or the new one, whole."""

import errno
import glob
import os
import stat
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from modulopt._capacity import UNSUPPORTED
from modulopt.saving import processes

_ABANDONED = 3600  # seconds without a write, after which a file of another machine's is a leftover
_WAITS = 0.01, 0.03, 0.1, 0.3, 0.6, 1.0  # seconds


def token() -> str:
    """Twelve hexadecimal digits that no other file will have."""
    return os.urandom(6).hex()


TOKEN_PATTERN = "[0-9a-f]" * 12


def sync_directory(directory: Path) -> None:
    """Make the names in `directory` durable."""
    if os.name == "posix" and os.access(directory, os.R_OK):
        descriptor = os.open(directory, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        except OSError as error:
            if error.errno not in UNSUPPORTED:  # as on some network file systems
                raise
        finally:
            os.close(descriptor)


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path`, durably, if the block ends without an error."""
    _remove_leftovers(path)
    with _temporary(path) as temporary:
        with open(temporary, "xb") as file:
            _copy_permissions(path, temporary)
            yield file
            file.flush()
            os.fsync(file.fileno())
        _replace(temporary, path)
    sync_directory(path.parent)


def prepare(path: Path) -> None:
    """Make the folder of `path` if need be, and raise OSError unless it can be written."""
    with _temporary(path) as temporary:
        if path.is_dir():
            raise OSError(errno.EISDIR, "it is a folder")
        path.parent.mkdir(parents=True, exist_ok=True)
        temporary.touch()


@contextmanager
def _temporary(path: Path) -> Iterator[Path]:
    """A name beside `path` that tells who writes there. An error is said to be about `path`."""
    temporary = path.with_name(f".{path.name}.{processes.own_mark()}.{token()}.tmp")
    try:
        yield temporary
    except OSError as error:
        reason = f"cannot write {path}: {error.strerror or error}. What it held before is intact"
        raise OSError(error.errno, reason) from None
    finally:
        with suppress(OSError):
            temporary.unlink()


def _remove_leftovers(path: Path) -> None:
    """Those of writes that were killed. Another process may be writing to `path` right now."""
    with suppress(OSError):
        for leftover in path.parent.glob(f".{glob.escape(path.name)}.*{TOKEN_PATTERN}.tmp"):
            mark = leftover.name[len(path.name) + 2 : -len(f".{token()}.tmp")]
            with suppress(OSError):
                is_old = time.time() - leftover.stat().st_mtime > _ABANDONED
                # Before 0.5.0 the names had no mark.
                if not mark or (processes.is_mark(mark) and (is_old or processes.has_ended(mark))):
                    leftover.unlink()


def _copy_permissions(old: Path, new: Path) -> None:
    with suppress(OSError):  # there may be no old file, and some file systems have no modes
        known = old.stat()
        new.chmod(stat.S_IMODE(known.st_mode))
        if hasattr(os, "chown"):
            os.chown(new, -1, known.st_gid)


def _replace(source: Path, target: Path) -> None:
    """Windows refuses while anything has the target open, as a virus scanner briefly does."""
    for wait in _WAITS:
        with suppress(PermissionError):
            return os.replace(source, target)
        time.sleep(wait)
    return os.replace(source, target)
