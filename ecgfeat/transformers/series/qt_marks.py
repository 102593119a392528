"""The choice of a lead, and its R peaks and T ends by De Maria's rules."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ecgfeat.dsp.medians import running_median
from ecgfeat.errors import MeasurementError
from ecgfeat.markers.qt.slope_rule import last_lobe, limb_height, parabolic_peaks, slope_ends
from ecgfeat.recording import Recording
from ecgfeat.recording.beats import Beats
from ecgfeat.waves.marks import local_offsets
from ecgfeat.waves.whole_beats import FS, Stretch, stretches

_LEAST_T, _AMPLE_T = 0.02, 0.1  # mV
_PREFERRED_LEADS = ("II", "MLII")
_SURVEYS, _SURVEY_BEATS = 8, 30
_MARK_SPAN = 21  # beats
_QRS_REACH, _PEAK_REACH = 0.06, 0.016  # s, from the beat's mark to the lead's usual peak, and from that to its own
_T_SLACK = 0.04  # s
# s past the expected T end, for the steepest point and for the end. A later end would be the next wave's.
_MARKED_SLACK, _GUESSED_SLACK = [[0.01], [0.045]], [[0.04], [0.08]]
_LAST_LIMB = 0.12  # s before the table's T end


class Marks(NamedTuple):
    """Seconds, one per beat of the table; NaN for beats that were not chosen or show no such point."""

    r_peak: np.ndarray
    t_end: np.ndarray
    lead: str


class _Shape(NamedTuple):
    """A lead's usual beat."""

    peak_lag: float
    peak_sign: float
    t_height: float
    t_noise: float


@dataclass(frozen=True)
class _Search:
    """The beats to measure: R peaks, and seconds from them to the QRS onset and to the `bounds` of `slope_ends`."""

    recording: Recording
    r_peaks: np.ndarray
    onsets: np.ndarray
    bounds: np.ndarray
    is_marked: np.ndarray  # the bounds hold the last limb alone, as the table has it

    def blocks(self, leads: Sequence[str], rows: slice = slice(None)) -> Iterator[Stretch]:
        ends = self.bounds[rows, 2] + _T_SLACK
        return stretches(self.recording, leads, self.r_peaks[rows], self.onsets[rows], ends)


def measure_marks(
    recording: Recording, is_normal: np.ndarray, lead: str | None, *, threshold: float, smoothing: float
) -> Marks:
    """Mark the normal beats in `lead`; by default in lead II, or in the clearest when its T wave is low."""
    chosen = np.flatnonzero(is_normal)
    search = _search(recording, chosen)
    name, shape = _choose_lead(search, recording.measured_leads if lead is None else recording.find_leads([lead]))
    marks = np.full((2, len(is_normal)), np.nan)
    for block in search.blocks([name]):
        rows, waves = block.rows[block.core], block.waves[block.core, :, 0]
        around = np.searchsorted(block.lags, shape.peak_lag + np.array([-_PEAK_REACH, _PEAK_REACH]))
        peaks = parabolic_peaks(shape.peak_sign * waves, *around.clip(1, len(block.lags) - 2))
        bounds = np.searchsorted(block.lags, search.bounds[rows])
        ends = slope_ends(
            math.copysign(1, shape.t_height) * waves, FS, bounds, threshold=threshold, smoothing=smoothing
        )
        marks[:, chosen[rows]] = search.r_peaks[rows] + block.lags[0] + np.array([peaks, ends]) / FS
    return Marks(marks[0], marks[1], name)


def t_height(recording: Recording, is_normal: np.ndarray) -> float:
    """The height in mV of the T wave's last limb, as a vector over all leads."""
    shapes = _survey(_search(recording, np.flatnonzero(is_normal)), recording.measured_leads)
    return float(np.linalg.norm([shape.t_height for shape in shapes.values()]))


def _search(recording: Recording, chosen: np.ndarray) -> _Search:
    recording.require_signal()
    beats = recording.require_beats()
    onsets = local_offsets(beats, "qrs_onset", chosen, _MARK_SPAN)
    return _Search(recording, beats["r_peak"][chosen], onsets, *_bounds(beats, chosen))


def _bounds(beats: Beats, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where the end is sought: on the last limb that the table marks, or else as far as the heart rate allows."""
    times = beats["r_peak"]
    following = np.diff(times, append=np.inf)[chosen]
    period = running_median(np.diff(times, prepend=np.nan)[chosen], _MARK_SPAN, 1).clip(0.25, 2)
    qrs_end, t_peak, t_end = (local_offsets(beats, mark, chosen, _MARK_SPAN) for mark in ("qrs_end", "t_peak", "t_end"))
    is_marked = (t_end > 0) & (t_end < 1)
    t_end = np.where(is_marked, t_end, np.fmin(0.48 * np.sqrt(period), period - 0.14))
    limb_start = np.fmax(np.where(t_peak < t_end - _T_SLACK, t_peak, np.nan), t_end - _LAST_LIMB)
    first = np.fmax(qrs_end + 0.03, np.where(is_marked, limb_start, 0.3 * t_end))
    own = (beats.get("t_end", np.nan) - times)[chosen]
    latest = np.fmax(t_end, np.minimum(own, t_end + _T_SLACK))
    last, limit = np.fmin(latest + np.where(is_marked, _MARKED_SLACK, _GUESSED_SLACK), following - 0.04)
    return np.column_stack([first, last, limit]), is_marked


def _choose_lead(search: _Search, leads: Sequence[str]) -> tuple[str, _Shape]:
    shapes = {lead: shape for lead, shape in _survey(search, leads).items() if abs(shape.t_height) >= _LEAST_T}
    if not shapes:
        where = f"lead {leads[0]}" if len(leads) == 1 else "any lead"
        raise MeasurementError(f"no readable T wave of {1000 * _LEAST_T:g} µV or more in {where}")
    ample = [lead for lead in _PREFERRED_LEADS if lead in shapes and abs(shapes[lead].t_height) >= _AMPLE_T]
    name = ample[0] if ample else max(shapes, key=lambda lead: abs(shapes[lead].t_height) / shapes[lead].t_noise)
    return name, shapes[name]


def _survey(search: _Search, leads: Sequence[str]) -> dict[str, _Shape]:
    """The usual shape of each lead that is readable in most of a few stretches spread over the recording."""
    found: dict[str, list[_Shape]] = {lead: [] for lead in leads}
    starts = np.unique(np.linspace(0, max(0, len(search.r_peaks) - _SURVEY_BEATS), _SURVEYS).astype(int))
    for start in starts:
        block = next(search.blocks(leads, slice(start, start + _SURVEY_BEATS)))
        t_wave = slice(*np.searchsorted(block.lags, np.median(search.bounds[start + block.rows, :2], axis=0)))
        is_marked = search.is_marked[start + block.rows].mean() > 0.5
        for lead, waves in zip(leads, block.waves.transpose(2, 0, 1), strict=True):
            if len(readable := waves[np.isfinite(waves).all(axis=1)]) and t_wave.stop - t_wave.start > 2:
                found[lead].append(_shape(readable, block.lags, t_wave, is_marked))
    most = max(map(len, found.values()))
    return {lead: _usual(shapes) for lead, shapes in found.items() if 2 * len(shapes) > most}


def _shape(waves: np.ndarray, lags: np.ndarray, t_wave: slice, is_marked: bool) -> _Shape:
    median = np.median(waves, axis=0)
    peak = np.argmax(np.abs(median) * (np.abs(lags) <= _QRS_REACH))
    noise = np.median(np.std(waves[:, t_wave] - median[t_wave], axis=1))
    height = limb_height(median[t_wave]) if is_marked else last_lobe(median[t_wave])
    return _Shape(lags[peak], np.sign(median[peak]), height, noise + 1e-3)


def _usual(shapes: Sequence[_Shape]) -> _Shape:
    """Middle members, not means: where R and S are alike in size, the mean of their lags is at neither."""
    by_lag = sorted(shapes)[len(shapes) // 2]
    heights = sorted(shape.t_height for shape in shapes)
    return by_lag._replace(t_height=heights[len(shapes) // 2], t_noise=np.median([s.t_noise for s in shapes]))
