"""Angles between the QRS and T loops of median beats (Kenttä 2010), and the choice of beats for them.

Beats are arrays of shape (beats, samples, leads), aligned at the R peak and zero at the baseline.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numba
import numpy as np

from ecgfeat.dsp.vcg import angle_between

_SEED = 10  # beats from which a reference is taken
_ST_GUARD = 0.03  # s after the QRS end in which the T peak is not sought: the filtered QRS has a tail


class Windows(NamedTuple):
    """Masks (beats, samples): the QRS, where the T peak may lie, and all from QRS onset to T end."""

    qrs: np.ndarray
    t: np.ndarray
    whole: np.ndarray

    @classmethod
    def from_marks(cls, lags: np.ndarray, marks: np.ndarray) -> Self:
        """`lags` of the samples and `marks` (beats, 4) are in seconds from the R peak; T onset may be NaN."""
        qrs_onset, qrs_end, t_onset, t_end = marks.T[:, :, None]
        whole = (lags >= qrs_onset) & (lags <= t_end)
        return cls(whole & (lags <= qrs_end), whole & (lags >= np.fmax(t_onset, qrs_end + _ST_GUARD)), whole)


def regular_intervals(rr: np.ndarray, max_change: float) -> np.ndarray:
    """Mask of the intervals within `max_change` of the last valid one."""

    def judge(index: int, valid: float) -> float | None:
        return rr[index] if abs(rr[index] - valid) <= max_change * valid else None

    return _accepted(rr, judge)


def matching_beats(beats: np.ndarray, stops: np.ndarray, min_match: float) -> np.ndarray:
    """Mask of the beats that, up to `stops`, correlate with a template which each accepted beat updates."""
    inside = (np.arange(beats.shape[1]) < stops[:, None]).astype(beats.dtype)
    means = inside[:, None, :] @ beats / inside.sum(axis=1)[:, None, None]
    centred = ((beats - means) * inside[:, :, None]).reshape(len(beats), beats.shape[1] * beats.shape[2])
    limits = min_match * np.linalg.norm(centred, axis=1)

    def judge(index: int, template: np.ndarray) -> np.ndarray | None:
        is_match = centred[index] @ template > limits[index] * (template @ template) ** 0.5
        return template + (centred[index] - template) / _SEED if is_match else None

    return _accepted(centred, judge)


def _accepted(items: np.ndarray, judge: Callable[[int, Any], Any]) -> np.ndarray:
    """Judge each item against a reference; `judge` returns the next reference, or None to refuse the item.

    The reference starts as the median of the first ten. It would never follow a sudden, lasting change, so after
    ten refusals in a row it becomes their median and they are judged again.
    """
    accepted = np.zeros(len(items), bool)
    reference = np.median(items[:_SEED], axis=0) if len(items) else None
    index = refused_since = 0
    while index < len(items):
        if (updated := judge(index, reference)) is not None:
            accepted[index], reference, refused_since = True, updated, index + 1
        index += 1
        if index - refused_since == _SEED:
            reference, index, refused_since = np.median(items[refused_since:index], axis=0), refused_since, index
    return accepted


def median_beats(beats: np.ndarray, width: int) -> np.ndarray:
    """For each beat, the median of the `width` beats around it. Windows at the ends shift inwards."""
    width = min(width, len(beats))
    medians = _window_medians(np.ascontiguousarray(beats, np.float32).reshape(len(beats), -1), width)
    return medians[(np.arange(len(beats)) - width // 2).clip(0, len(medians) - 1)].reshape(beats.shape)


@numba.njit(cache=True, nogil=True, fastmath=True)
def _window_medians(rows: np.ndarray, width: int) -> np.ndarray:
    """An insertion sort without branches, which works on many columns at once. The rows hold no NaN."""
    medians = np.empty((len(rows) - width + 1, rows.shape[1]), np.float32)
    ordered = np.empty((width, rows.shape[1]), np.float32)
    for first in range(len(medians)):
        for count in range(width):
            newest = ordered[count]
            for column in range(len(newest)):
                newest[column] = rows[first + count, column]
            for place in range(min(count, width // 2 + 1)):  # the upper half need not be in order
                held = ordered[place]
                for column in range(len(newest)):
                    held[column], newest[column] = min(held[column], newest[column]), max(held[column], newest[column])
        for column in range(rows.shape[1]):
            medians[first, column] = (ordered[(width - 1) // 2, column] + ordered[width // 2, column]) / 2
    return medians


def total_cosines(
    beats: np.ndarray, windows: Windows, threshold: float, contiguous: bool
) -> tuple[np.ndarray, np.ndarray]:
    """TCRT and the QRS/T cosine of each beat, in the space of its three leading singular vectors."""
    inside = beats * windows.whole[:, :, None].astype(float)
    loops = inside @ np.linalg.eigh(inside.swapaxes(1, 2) @ inside)[1][:, :, -3:]
    lengths, rows = _lengths(loops), np.arange(len(beats))
    r_peak, t_peak = np.argmax(lengths * windows.qrs, axis=1), np.argmax(lengths * windows.t, axis=1)
    sizes = lengths * lengths[rows, t_peak][:, None]
    cosines = ((loops @ loops[rows, t_peak][:, :, None])[:, :, 0] / np.where(sizes > 0, sizes, np.nan)).clip(-1, 1)
    weights = windows.qrs * _share_above(lengths - threshold * lengths[rows, r_peak][:, None])
    if contiguous:
        runs = np.cumsum(weights == 0, axis=1)
        weights *= runs == runs[rows, r_peak][:, None]
    return np.sum(weights * cosines, axis=1, where=weights > 0) / weights.sum(axis=1), cosines[rows, r_peak]


def _share_above(excess: np.ndarray) -> np.ndarray:
    """How much of each sample's interval lies above zero. Whole samples would move TCRT in steps of about 0.05."""
    return np.clip(0.5 + excess / np.maximum(np.abs(np.gradient(excess, axis=1)), 1e-12), 0, 1)


def spatial_measures(xyz: np.ndarray, windows: Windows, fs: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """QRS-T angles in degrees between the peak vectors and between the areas, and the ventricular gradient in mV·ms."""
    xyz = xyz.astype(float)
    lengths, rows = _lengths(xyz), np.arange(len(xyz))
    r_peak, t_peak = (xyz[rows, np.argmax(lengths * mask, axis=1)] for mask in (windows.qrs, windows.t))
    qrs_area, gradient = ((mask[:, None] * (1000 / fs) @ xyz)[:, 0] for mask in (windows.qrs, windows.whole))
    return angle_between(r_peak, t_peak), angle_between(qrs_area, gradient - qrs_area), gradient


def _lengths(loops: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("bsd,bsd->bs", loops, loops))  # several times faster than np.linalg.norm
