"""Where a recording's samples are: in memory or in files."""

import hashlib
import os
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

_SAMPLED_BYTES = 8192


class Event(NamedTuple):
    """A text annotation stored with a recording. Seconds; `duration` is NaN when the file gives none."""

    onset: float
    duration: float
    text: str


class Source(ABC):
    """Samples that can be read by range. A source must pickle, and be small unless it is an array."""

    n_samples: int
    path: Path | None = None

    @abstractmethod
    def read(self, first: int, last: int, channels: Sequence[int]) -> np.ndarray:
        """Samples `first` to `last` (exclusive, both in range) in mV, (samples, channels), NaN where missing.

        float32 or float64, and possibly a read-only view.
        """

    @abstractmethod
    def fingerprint(self) -> str:
        """Text that changes whenever `read` could give other samples."""

    def events(self) -> list[Event]:
        return []


class ArraySource(Source):
    def __init__(self, signal: np.ndarray) -> None:
        self._signal = signal.view()
        self._signal.flags.writeable = False
        self.n_samples = len(signal)

    def read(self, first: int, last: int, channels: Sequence[int]) -> np.ndarray:
        block = self._signal[first:last]
        return block if list(channels) == list(range(block.shape[1])) else block.take(channels, axis=1)

    def fingerprint(self) -> str:
        # Not remembered: the caller still holds the array and may change it.
        digest = hashlib.sha256(np.ascontiguousarray(self._signal).data).hexdigest()
        return f"{digest}{self._signal.dtype}{self._signal.shape}"


class HeldSource(Source):
    """A short file's samples, read once for all the steps of one task."""

    def __init__(self, whole: Source, n_channels: int) -> None:
        self._whole, self._channels = whole, range(n_channels)
        self.n_samples, self.path = whole.n_samples, whole.path

    @cached_property
    def _signal(self) -> np.ndarray:
        return self._whole.read(0, self.n_samples, self._channels)

    def read(self, first: int, last: int, channels: Sequence[int]) -> np.ndarray:
        return self._signal.T[list(channels), first:last].T

    def fingerprint(self) -> str:
        return self._whole.fingerprint()

    def events(self) -> list[Event]:
        return self._whole.events()


class FileSource(Source):
    """Base of the readers' sources.

    `files` are all the files that the samples depend on, the one the user named first. `options` is whatever
    else decides the samples, such as the user's hints; its `repr` goes into the fingerprint.
    """

    def __init__(self, files: Sequence[Path], n_samples: int, options: object = None) -> None:
        self.files = tuple(Path(file).absolute() for file in files)
        self.path = self.files[0]
        self.n_samples = n_samples
        self._when_opened = repr((options, [file_signature(file) for file in self.files]))

    def fingerprint(self) -> str:
        return self._when_opened + repr([file_signature(file) for file in self.files])


def file_signature(path: Path) -> str:
    """Identify a file's content without reading all of it.

    The status-change time catches an edit that restores the size and modification time. Bytes from the
    start, middle and end cover file systems with coarse or missing time stamps.
    """
    try:
        with path.open("rb", buffering=0) as file:
            status = os.fstat(file.fileno())
            digest = hashlib.sha256()
            for offset in sorted({0, status.st_size // 2, max(0, status.st_size - _SAMPLED_BYTES)}):
                file.seek(offset)
                digest.update(file.read(_SAMPLED_BYTES))
    except OSError:
        return f"{path}:unreadable"
    return f"{path}:{status.st_size}:{status.st_mtime_ns}:{status.st_ctime_ns}:{digest.hexdigest()}"
