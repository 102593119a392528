"""Writing files whole or not at all."""

import errno
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ecgfeat.errors import EcgfeatError


class WriteError(EcgfeatError):
    """A file cannot be written. Unlike a bad recording, this stops a run."""


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a full disk, a read-only folder and the like into a plain message."""
    try:
        yield
    except OSError as error:
        is_full = error.errno in (errno.ENOSPC, errno.EDQUOT)
        cause = "the disk is full (no space left)" if is_full else os.strerror(error.errno) if error.errno else error
        raise WriteError(f"cannot write {path}: {cause}") from error


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """A scratch path beside `path`, which replaces it when the block ends without an error."""
    scratch = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with writing(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            yield scratch
            scratch.replace(path)
    finally:
        with suppress(OSError):
            scratch.unlink()
