"""Readers of recordings, beat annotations and patient tables."""

from pathlib import Path
from typing import Any

from ecgfeat.recording import Recording


def read_recording(path: Any, **hints: Any) -> Recording:
    import wfdb

    record = wfdb.rdrecord(str(Path(path).with_suffix("")))
    return Recording(record.p_signal, record.fs, record.sig_name, name=Path(path).stem)
