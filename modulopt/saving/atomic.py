"""Replace a file so that a crash at any moment leaves the old one or the new one, whole."""

import glob
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from modulopt._capacity import UNSUPPORTED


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
    for leftover in path.parent.glob(f".{glob.escape(path.name)}.{TOKEN_PATTERN}.tmp"):
        leftover.unlink(missing_ok=True)
    temporary = path.with_name(f".{path.name}.{token()}.tmp")
    try:
        with open(temporary, "xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, path)
    except OSError as error:
        reason = f"cannot write {path}: {error.strerror or error}. What it held before is intact"
        raise OSError(error.errno, reason) from None
    finally:
        temporary.unlink(missing_ok=True)
    sync_directory(path.parent)
