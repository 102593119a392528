"""One beat that stands for a recording: the median of its dominant beats, at full bandwidth."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ecgfeat.dsp.filters import zero_filled
from ecgfeat.dsp.medians import median_of_known
from ecgfeat.errors import MeasurementError
from ecgfeat.recording import Recording
from ecgfeat.recording.beats import Beats, normal_beats, rr_intervals
from ecgfeat.recording.episodes import CODE, SINUS, UNREADABLE, VF, VT, rhythm_codes
from ecgfeat.waves import quality
from ecgfeat.waves.blocks import Block, Preparation
from ecgfeat.waves.marks import USUAL_MARKS, usual_offset
from ecgfeat.waves.whole_beats import FS

_LEAST_BEATS = 3
_STRIP, _FEWEST_STRIPS, _MOST_STRIPS = 10.0, 3, 24  # s, and counts
_SAME_RATE = 0.05  # share of the usual RR interval
_BEFORE_QRS, _AFTER_T = 0.04, 0.1  # s
_LEAST_MATCH = 0.9
_MAINS = np.array([50.0, 60.0])  # Hz
_SHORTEST_MAINS_FIT, _T_WAVE_DEGREE = 0.12, 5  # s; of the polynomial that stands for the T wave in that fit
# No notch, which would spread the QRS over its whole kernel. The level is a mean over about one cycle of the mains.
_FULL_BANDWIDTH = Preparation(lowpass=150.0, mains=(), level_offsets=(-0.02, -0.017, -0.014, -0.011, -0.008, -0.005))


class MedianBeat(NamedTuple):
    """`values` in mV, (lags, leads), at `lags` seconds from the R peaks of the beat table's `rows`."""

    values: np.ndarray
    lags: np.ndarray
    leads: tuple[str, ...]
    rows: np.ndarray
    rr: float  # s, the mean over beats of every kind in the strips that the rows come from
    error: np.ndarray  # mV per lead, the standard error of `values` between the QRS and the T end
    is_cut_short: bool  # ectopic beats start before the T wave ends, and too few beats are free of that


def median_beat(recording: Recording, leads: Sequence[str], margin: float = 0.0) -> MedianBeat:
    """The median of the dominant beats, in those of `leads` that can be read, from before the QRS to after the T wave.

    `margin` adds seconds on either side, in which the signal need not be readable.
    """
    beats = recording.require_beats()
    is_dominant = _dominant(recording)
    strips, rr = _usual_strips(beats, is_dominant)
    rows = np.concatenate([strip[is_dominant[strip]] for strip in strips])
    onset, end, t_end = (usual_offset(beats, mark, rows) for mark in USUAL_MARKS)
    start, stop = onset - _BEFORE_QRS, max(t_end, end) + _AFTER_T
    lags = np.arange(np.floor((start - margin) * FS), np.ceil((stop + margin) * FS) + 1) / FS
    qrs, st_t, needed = (
        slice(*np.searchsorted(lags, span)) for span in ((onset, end), (end + 0.02, t_end), (start, stop))
    )

    waves = np.concatenate([_cut(recording, leads, strip, is_dominant, onset, lags) for strip in strips])
    is_read = quality.readable_leads(waves[:, needed])
    is_used = is_read.sum(axis=0) >= max(_LEAST_BEATS, is_read.sum(axis=0).max() / 4)
    if not is_used.any():
        raise MeasurementError(f"fewer than {_LEAST_BEATS} whole beats without missing, flat or clipped signal")
    waves = _without_mains(np.where(is_read[:, None], waves, np.nan)[:, :, is_used], lags, st_t)
    is_kept = _alike(waves[:, qrs])
    is_whole = _is_whole(beats, is_dominant, t_end)[rows]
    if not (is_cut_short := (is_kept & is_whole).sum() < _LEAST_BEATS):
        is_kept &= is_whole
    waves = waves[is_kept]
    counts = is_read[is_kept][:, is_used].sum(axis=0)
    if not (is_known := counts >= _LEAST_BEATS).any():
        raise MeasurementError(f"fewer than {_LEAST_BEATS} beats are alike: too noisy, or no shape is dominant")
    waves = waves[:, :, is_known]
    values = median_of_known(waves[None])[0]
    names = tuple(np.array(leads)[is_used][is_known].tolist())
    after_qrs = slice(qrs.stop, max(st_t.stop, qrs.stop + 1), 8)
    deviation = median_of_known(np.abs(waves[:, after_qrs] - values[after_qrs]).reshape(1, -1, len(names)))[0]
    error = 1.4826 * deviation * np.sqrt(np.pi / 2 / counts[is_known])
    return MedianBeat(values.astype(float), lags, names, rows[is_kept], rr, error, bool(is_cut_short))


def _dominant(recording: Recording) -> np.ndarray:
    """The beats of the prevailing rhythm; where those are too few, the commonest kind."""
    beats = recording.require_beats()
    codes = rhythm_codes(beats)
    rhythm = recording.rhythm if codes.any() or recording.notes.get("episodes") else SINUS
    if rhythm == VF:
        raise MeasurementError(f"{VF}: there are no beats to measure")
    is_usual = codes == CODE[VT] if rhythm == VT else normal_beats(beats, require_sinus=False)
    commonest = max(((beats["label"] == label) & (codes != CODE[UNREADABLE]) for label in "NSV"), key=np.sum)
    for is_dominant in (is_usual & (codes == CODE.get(rhythm or "")), is_usual, commonest):
        if is_dominant.sum() >= _LEAST_BEATS:
            return is_dominant
    raise MeasurementError(f"too short: needs {_LEAST_BEATS} beats of one kind")


def _usual_strips(beats: Beats, is_dominant: np.ndarray) -> tuple[list[np.ndarray], float]:
    """The rows of some ten-second strips at the usual heart rate, and their mean RR interval.

    A median over all the rates of a day would smear the T wave, and have no rate to be corrected for.
    """
    rr = rr_intervals(beats)
    strip_of = ((beats["r_peak"] - beats["r_peak"][0]) // _STRIP).astype(int)
    is_known = np.isfinite(rr)
    total, count = np.bincount(strip_of, np.where(is_known, rr, 0)), np.bincount(strip_of, is_known)
    chosen = np.flatnonzero((np.bincount(strip_of, is_dominant) > 0) & (count > 0))
    if not len(chosen):
        raise MeasurementError("no RR interval is known")
    means = total[chosen] / count[chosen]
    distance = np.abs(means / np.sort(means)[len(means) // 2] - 1)
    chosen = chosen[distance <= max(_SAME_RATE, np.sort(distance)[:_FEWEST_STRIPS][-1])]
    chosen = chosen[np.linspace(0, len(chosen) - 1, min(len(chosen), _MOST_STRIPS)).round().astype(int)]
    bounds = np.searchsorted(strip_of, np.add.outer(chosen, [0, 1]))
    return [np.arange(*pair) for pair in bounds], float(total[chosen].sum() / count[chosen].sum())


def _cut(
    recording: Recording,
    leads: Sequence[str],
    strip: np.ndarray,
    is_dominant: np.ndarray,
    onset: float,
    lags: np.ndarray,
) -> np.ndarray:
    """The strip's dominant beats. Its neighbours hold the baseline at its ends."""
    around = slice(max(strip[0] - 1, 0), strip[-1] + 2)
    r_peak = recording.require_beats()["r_peak"][around]
    block = Block(recording, leads, r_peak, onset, _FULL_BANDWIDTH, is_dominant[around])
    return block.cut(lags, FS)[strip[is_dominant[strip]] - around.start]


def _without_mains(waves: np.ndarray, lags: np.ndarray, quiet: slice) -> np.ndarray:
    """Each wave less the sinusoids that fit its `quiet` samples. The QRS has no say in them, so it keeps its edges."""
    if (n := quiet.stop - quiet.start) < _SHORTEST_MAINS_FIT * FS:
        return waves
    phases = 2 * np.pi * np.outer(lags, _MAINS)
    mains, position = np.hstack([np.cos(phases), np.sin(phases)]), np.linspace(-1, 1, n)
    basis = np.hstack([mains[quiet], np.vander(position, _T_WAVE_DEGREE + 1)])
    tapered = basis.T * (1 - position**2)
    fit = np.linalg.solve(tapered @ basis, tapered)[: mains.shape[1]]
    return waves - mains.astype(np.float32) @ (fit.astype(np.float32) @ waves[:, quiet])


def _alike(complexes: np.ndarray) -> np.ndarray:
    """Mask of the largest set of QRS complexes that match one of them."""
    flat = zero_filled(complexes - complexes.mean(axis=1, keepdims=True)).reshape(len(complexes), -1)
    flat /= np.sqrt(np.vecdot(flat, flat))[:, None] + 1e-12
    matches = flat @ flat.T > _LEAST_MATCH
    return matches[matches.sum(axis=1).argmax()]


def _is_whole(beats: Beats, is_dominant: np.ndarray, t_end: float) -> np.ndarray:
    """Mask of the beats whose T wave ends before an ectopic beat starts."""
    is_usual = is_dominant | (beats["label"] == "N")
    if is_usual.all():
        return is_usual
    ends = np.full(len(is_usual), t_end)
    return quality.judge_timing(beats, is_usual, quality.Limits(early_beats=True), ends) == quality.Rejection.NONE
