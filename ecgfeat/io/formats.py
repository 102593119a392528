"""Telling formats apart by their content."""

import os
from importlib import import_module
from pathlib import Path
from typing import Any

from ecgfeat.errors import EcgfeatError, ReadError
from ecgfeat.io import ishne
from ecgfeat.io.container import Container
from ecgfeat.io.wfdb_annotations import parse_annotations
from ecgfeat.io.wfdb_header import read_header

WFDB, WFDB_BEATS, ISHNE_BEATS, TEXT = "WFDB", "WFDB annotations", "ISHNE annotations", "text"
BEATS = (WFDB_BEATS, ISHNE_BEATS)
KNOWN = "WFDB, ISHNE, EDF, BDF, DICOM, MUSE, CardioSoft, Philips, HL7 aECG, columns of text, MATLAB, NumPy"

_SIGNATURES = [
    (0, ishne.SIGNAL_MAGIC, "ISHNE"),
    (0, ishne.ANNOTATION_MAGIC, ISHNE_BEATS),
]
# Imported when first needed, to keep start-up short.
_READERS = {
    "ISHNE": ("ishne", "IshneFile"),
}
_SNIFFED_BYTES = 1024


def as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise EcgfeatError(f"path must be a string or a path; got {type(path).__name__}.")
    return Path(os.path.expanduser(path))  # noqa: PTH111  (Path.expanduser fails on Office's "~$" files)


def identify(path: Path) -> tuple[str | None, Path]:
    """The format, or None, and the file to open: the header, for a WFDB record's name or signal file."""
    if not path.is_file():
        if (header := Path(f"{path}.hea")).is_file():
            return WFDB, header
        if path.exists():
            raise ReadError("this is a folder, not a file" if path.is_dir() else "this is not a regular file")
        raise ReadError("no such file")
    if path.suffix.lower() == ".hea":
        return WFDB, path
    header = path.with_suffix(".hea")
    has_header = header.is_file()
    with path.open("rb") as file:
        start = file.read(_SNIFFED_BYTES)
    if not start:
        raise ReadError("the file is empty")
    kind = next((kind for offset, magic, kind in _SIGNATURES if start.startswith(magic, offset)), None)
    if has_header and kind in (None, "MATLAB") and path.name in [s.file for s in read_header(header).signals]:
        return WFDB, header
    return kind or _without_signature(path, start, has_header), path


def _without_signature(path: Path, start: bytes, has_header: bool) -> str | None:
    annotations = parse_annotations(path)
    if annotations is not None and (annotations.is_complete or annotations.fs or has_header):
        return WFDB_BEATS
    return None


def open_container(kind: str, path: Path) -> Container:
    module, name = _READERS[kind]
    return getattr(import_module(f"ecgfeat.io.{module}"), name)(path)
