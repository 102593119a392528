"""Writing files whole or not at all."""

import errno
import os
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ecgfeat.errors import EcgfeatError


class WriteError(EcgfeatError):
    """A file cannot be written. Unlike a bad recording, this stops a run."""


@contextmanager
def writing(what: Path | str) -> Iterator[None]:
    """Turn a full disk, a read-only folder and the like into a plain message."""
    try:
        yield
    except OSError as error:
        raise WriteError(f"cannot write {what}: {_cause(error)}") from error


def _cause(error: OSError) -> str:
    code = error.errno
    if code in (errno.ENOSPC, errno.EDQUOT):
        return "No space left on device (the disk is full)"
    if code in (errno.EEXIST, errno.ENOTDIR):
        return "a file stands where a folder should be"
    return os.strerror(code) if code else str(error)


@contextmanager
def atomic_path(path: Path, called: str | None = None) -> Iterator[Path]:
    """A scratch path beside `path`, which replaces it when the block ends without an error.

    `called` stands for the path in messages.
    """
    scratch = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with writing(called or path):
            path.parent.mkdir(parents=True, exist_ok=True)
            yield scratch
            scratch.replace(path)
    finally:
        with suppress(OSError):
            scratch.unlink()


def check_writable(path: Path) -> None:
    """Fail before long work, not after it."""
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path.parent).close()
