"""Stretches of a lead that hold no ECG although they hold numbers: clipped at a rail, or flat."""

from typing import NamedTuple

import numpy as np

from ecgfeat.delineation.conditioning import BLINDING, flattened
from ecgfeat.dsp.vectors import larger, smaller
from ecgfeat.kernels import compiled

_CLIPPED = 0.04  # s at one value; the top of a finely quantised wave is shorter
_FLAT = 0.3  # s at one value, in a lead that otherwise has noise
_FLAT_WITHOUT_NOISE = 2.0  # s, in a lead that rests at one value between all its beats
_RECOVERY = 0.1  # s on either side of a fault, for the jump into and out of it
_BRIDGED = 1.0  # s; less than this between two faults is not trusted either


class Fault(NamedTuple):
    lead: int
    start: int
    stop: int
    is_blinding: bool


def find_faults(raw: np.ndarray, fs: float) -> list[Fault]:
    """Faults in `raw` (samples, leads), by lead and then by time, in samples."""
    faults, shortest = [], max(round(_CLIPPED * fs), 4)
    flat, sample_step, lead_step = flattened(raw)
    probes = raw[:: shortest // 2].T.copy()  # a run holds two in a row at least
    for lead, is_suspect in enumerate(probes[:, 1:] == probes[:, :-1]):
        suspects = is_suspect.nonzero()[0] * (shortest // 2)
        runs = np.empty((len(suspects), 3), np.int64)
        runs = runs[: _find_runs(flat[lead * lead_step :], sample_step, len(raw), suspects, shortest, round(fs), runs)]
        if not len(runs):
            continue
        starts, stops, is_rail = runs[:, 0], runs[:, 1], runs[:, 2] > 0
        seconds = (stops - starts) / fs
        if seconds.max() < _FLAT and not is_rail.any():
            continue
        rests = (seconds[~is_rail] > 2 * _CLIPPED).sum()
        is_noise_free = rests > (len(raw) / fs - seconds[seconds >= _FLAT_WITHOUT_NOISE].sum()) / 4 + 1
        is_blinding = (seconds >= (_FLAT_WITHOUT_NOISE if is_noise_free else _FLAT)) | (is_rail & (seconds >= BLINDING))
        is_fault = is_blinding | is_rail
        faults += _joined(lead, starts[is_fault], stops[is_fault], is_blinding[is_fault], fs)
    return [fault._replace(start=max(fault.start, 0), stop=min(fault.stop, len(raw))) for fault in faults]


def _joined(lead: int, starts: np.ndarray, stops: np.ndarray, is_blinding: np.ndarray, fs: float) -> list[Fault]:
    faults: list[Fault] = []
    for start, stop, blinds in zip(starts.tolist(), stops.tolist(), is_blinding.tolist(), strict=True):
        margin = round(_RECOVERY * fs) * blinds
        fault = Fault(lead, start - margin, stop + margin, blinds)
        if faults and blinds and faults[-1].is_blinding and fault.start - faults[-1].stop < _BRIDGED * fs:
            fault = fault._replace(start=faults.pop().start)
        faults.append(fault)
    return faults


@compiled
def _find_runs(
    raw: np.ndarray, step: int, length: int, suspects: np.ndarray, shortest: int, second: int, runs: np.ndarray
) -> int:
    """Rows of (start, stop, is at a rail). A rail is the extreme of the seconds around, and far from their mean."""
    count = stop = 0
    for at in suspects:
        if at < stop:
            continue
        value, start, stop = raw[at * step], at, at + 1
        while stop < length and raw[stop * step] == value:
            stop += 1
        while start > 0 and raw[(start - 1) * step] == value:
            start -= 1
        if stop - start >= shortest:
            above = below = total = seen = 0.0
            for side in range(larger(start - second, 0), smaller(stop + second, length), shortest // 4):
                difference = raw[side * step] - value
                if np.isfinite(difference):
                    above, below = larger(above, difference), larger(below, -difference)
                    total, seen = total + difference, seen + 1
            is_rail = smaller(above, below) == 0 and abs(total) / seen > larger(0.3 * (above + below), 0.1)
            runs[count, 0], runs[count, 1], runs[count, 2] = start, stop, is_rail
            count += 1
    return count
