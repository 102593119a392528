"""Writing simulated signals as WFDB records, block by block (`wfdb.wrsamp` needs the whole signal at once)."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from ecgfeat.files import atomic_path

_GAIN = 2000  # units per mV
_LIMIT = np.iinfo(np.int16).max


def write_wfdb(header: Path, blocks: Iterable[np.ndarray], fs: float, leads: Sequence[str]) -> Path:
    """Write consecutive `blocks` (samples, leads) in mV to `header` and the .dat beside it, in steps of 0.5 µV."""
    data = header.with_suffix(".dat")
    n_samples, first, sums = 0, np.zeros(len(leads), int), np.zeros(len(leads), int)
    with atomic_path(data) as scratch, scratch.open("wb") as file:
        for block in blocks:
            digits = np.rint(block * _GAIN).clip(-_LIMIT, _LIMIT).astype("<i2")
            digits.tofile(file)
            first = first if n_samples else digits[0].copy()
            sums += [lead.sum(dtype=int) for lead in digits.T]
            n_samples += len(block)
    lines = [f"{header.stem} {len(leads)} {fs:g} {n_samples}"]
    for lead, start, checksum in zip(leads, first, sums.astype(np.int16), strict=True):
        lines.append(f"{data.name} 16 {_GAIN}/mV 16 0 {start} {checksum} 0 {lead}")
    with atomic_path(header) as scratch:
        scratch.write_text("\n".join([*lines, "# Simulated by ecgfeat", ""]))
    return header
