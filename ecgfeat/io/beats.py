"""Beat annotation files."""

import os
import warnings
from pathlib import Path

import pandas as pd

from ecgfeat.errors import EcgfeatWarning, ReadError
from ecgfeat.io import formats
from ecgfeat.io.container import naming
from ecgfeat.io.ishne import read_ishne_beats
from ecgfeat.io.wfdb_annotations import annotations_beside, beat_table, parse_annotations
from ecgfeat.io.wfdb_header import read_header
from ecgfeat.validation import check_number


def read_beats(path: str | os.PathLike[str], *, fs: float | None = None) -> pd.DataFrame:
    """The beats of a WFDB or ISHNE annotation file.

    Parameters
    ----------
    path : str or path
        The annotation file. A WFDB header stands for its `.atr` file, or for its only file of beats.
    fs : float, optional
        The rate in Hz of the file's sample numbers, when neither it nor a header beside it gives one.

    Returns
    -------
    DataFrame
        `r_peak` in seconds, `label` (N, S, V or Q), and the flags `paced`, `gap_before` (after unreadable signal
        or ventricular flutter) and, when the file has rhythm annotations, `af`.
    """
    check_number("fs", fs, above=0, optional=True)
    given = formats.as_path(path)
    with naming(given):
        kind, file = formats.identify(given)
        if kind == formats.ISHNE_BEATS:
            table, own_rate = read_ishne_beats(file)
            return table.assign(r_peak=table["r_peak"] / _required(own_rate or fs))
        if kind not in (formats.WFDB, formats.WFDB_BEATS):
            raise ReadError("this is not a WFDB or ISHNE annotation file")
        return _wfdb_beats(_beat_file_of(file) if kind == formats.WFDB else file, fs)


def _wfdb_beats(path: Path, fs: float | None) -> pd.DataFrame:
    annotations = parse_annotations(path)
    if annotations is None:
        raise ReadError("the annotation file is damaged")
    if not annotations.is_complete:
        warnings.warn(f"{path}: the annotation file is cut off; reading what is there", EcgfeatWarning, stacklevel=3)
    header = path.with_suffix(".hea")
    own_rate = annotations.fs or (read_header(header).frame_rate if header.is_file() else None)
    return beat_table(annotations, _required(own_rate or fs))


def _beat_file_of(header: Path) -> Path:
    files = [path for path, annotations in annotations_beside(read_header(header)) if annotations.has_beats]
    if header.with_suffix(".atr") in files:
        return header.with_suffix(".atr")
    if not files:
        raise ReadError("the record has no signals to read and no file of beat annotations beside it")
    if len(files) > 1:
        raise ReadError(f"the record has several annotation files; name one: {', '.join(path.name for path in files)}")
    return files[0]


def _required(fs: float | None) -> float:
    if fs is None or not 0 < fs < float("inf"):
        raise ReadError("the annotations give no sampling rate, nor does a header beside them; pass fs (--fs) in Hz")
    return fs
