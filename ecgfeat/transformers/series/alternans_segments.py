"""The segments of a recording on which alternans is measured, read a batch at a time."""

from collections.abc import Iterator, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ecgfeat.dsp.medians import median_of_known
from ecgfeat.recording import Recording
from ecgfeat.recording.beats import Beats, rr_intervals
from ecgfeat.waves import quality
from ecgfeat.waves.blocks import Block, Preparation

PREPARATION = Preparation(lowpass=15.0, level_offsets=(-0.03, -0.02, -0.01), level_lowpass=40.0, extends=False)
_STEP = 0.02  # s between the samples of a complex; nothing above 25 Hz is left
_CYCLE_SHARE = 0.7  # after this share of the RR interval come the next P and QRS, not the T wave
_CLEARANCE = 0.04  # s from the end of the window to the next R peak
_RATE_PERCENTILES = (5, 95)
_UNBROKEN_RUN, _UNBROKEN_SHARE = 5, 1 / 8  # the noise is estimated on runs of this many beats
_FLAT_BELOW = 1e-4  # mV
_BATCH_BEATS = 8192
_BLOCK_SAMPLES = 2**21  # over all leads
_SPLINE_MARGIN = 8.0  # s


class Window(NamedTuple):
    """Seconds from the R peak. One QRS onset serves all beats, as jitter of the marks would add noise."""

    start: float
    length: float
    qrs_onset: float

    @property
    def offsets(self) -> np.ndarray:
        """The time of each sample of a complex."""
        count = round(self.length / _STEP)
        return self.start + self.length * (np.arange(count) + 0.5) / count


class Rules(NamedTuple):
    """What a segment and its beats must keep to. Seconds, beats per minute and mV."""

    n_beats: int
    min_usable_share: float
    max_rate_span: float
    max_rr_step: float
    max_baseline_step: float


class Batch(NamedTuple):
    """Usable segments. `complexes` is in µV, NaN for an unusable beat and zero in an unusable lead.

    At fast rates the end of the window is zero too: no alternans is there, and the mean keeps its scale.
    `peaks` holds the value at each R peak.
    """

    numbers: np.ndarray
    complexes: np.ndarray
    peaks: np.ndarray
    n_leads: np.ndarray


class Segments:
    """Half-overlapping runs of beats that cover the recording, with the outcome of each check.

    `is_regular` and `is_steady` follow from the beat table. `batches` reads the signal of the segments that pass
    both, and checks that too. `meets_p` is the share of beats whose window reaches the next P wave.
    """

    def __init__(self, beats: Beats, is_normal: np.ndarray, window: Window, rules: Rules) -> None:
        self._times, self._is_normal, self._window, self._rules = beats["r_peak"], is_normal, window, rules
        rr = rr_intervals(beats)
        spare = len(rr) - rules.n_beats
        self._firsts = np.linspace(0, spare, int(np.ceil(2 * spare / rules.n_beats)) + 1).round().astype(int)
        self.start, self.stop = self._times[self._firsts], self._times[self._firsts + rules.n_beats - 1]

        window_end = np.fmin(window.start + window.length, _CYCLE_SHARE * rr)
        self._limits = quality.Limits(
            max_rr_step=rules.max_rr_step, clearance=_CLEARANCE, max_level_step=rules.max_baseline_step
        )
        self._is_usable = quality.judge_timing(beats, is_normal, self._limits, window_end) == quality.Rejection.NONE
        self.is_regular = self._has_enough(self._by_segment(self._is_usable))

        self.meets_p = self._by_segment(quality.meets_next_p(beats, window_end)).mean(axis=1)

        rates = self._by_segment(np.where(self._is_usable, 60 / rr, np.nan))
        self.heart_rate = median_of_known(rates)
        self.is_steady = _span(rates) <= rules.max_rate_span

    def batches(self, recording: Recording, leads: Sequence[str]) -> Iterator[Batch]:
        candidates = np.flatnonzero(self.is_regular & self.is_steady)
        for numbers in _split_by(candidates, self._firsts[candidates] // _BATCH_BEATS):
            members = self._firsts[numbers, None] + np.arange(self._rules.n_beats)
            wanted, places = np.unique(members, return_inverse=True)
            peaks, complexes, level_steps = self._read(recording, leads, wanted)
            sizes = np.sqrt(np.einsum("bln,bln->bl", complexes, complexes))
            is_usable, has_lead = self._check_signal(sizes[places], level_steps[places], self._is_usable[members])
            is_in_cycle = self._window.offsets <= _CYCLE_SHARE * 60 / self.heart_rate[numbers, None]
            # Each lead of a segment is contiguous, so that leads are mixed by one product per segment.
            rows = len(leads) * places[:, None] + np.arange(len(leads))[:, None]
            kept = self._has_enough(is_usable) & has_lead.any(axis=1) & is_in_cycle.any(axis=1)
            by_lead = (1000 * complexes).reshape(-1, complexes.shape[2]).take(rows[kept], axis=0)
            by_lead[~has_lead[kept]] = by_lead.transpose(0, 3, 1, 2)[~is_in_cycle[kept]] = 0
            complexes, peaks = by_lead.swapaxes(1, 2), np.where(has_lead[:, None], 1000 * peaks[places], 0)[kept]
            complexes[~is_usable[kept]] = peaks[~is_usable[kept]] = np.nan
            if kept.any():
                yield Batch(numbers[kept], complexes, peaks, has_lead[kept].sum(axis=1))

    def _check_signal(
        self, sizes: np.ndarray, level_steps: np.ndarray, is_usable: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Of each segment, the beats that are still usable and the leads that can be read. `sizes` are norms."""
        is_readable = np.isfinite(sizes + level_steps)
        has_lead = (sizes > _FLAT_BELOW).any(axis=1) & self._has_enough(is_readable & is_usable[..., None])
        # A lead that is left out of a segment says nothing of its beats.
        is_lost = (~is_readable & has_lead[:, None]).any(axis=2).ravel()
        steps = np.where(has_lead[:, None], np.abs(level_steps), 0).max(axis=2).ravel()
        waves, earlier = np.where(is_lost, np.nan, 0)[:, None, None], np.zeros(len(steps), np.int8)
        rejection = quality.judge_waves(waves, self._limits, earlier, level_steps=steps).reshape(is_usable.shape)
        return is_usable & (rejection == quality.Rejection.NONE), has_lead

    def _read(self, recording: Recording, leads: Sequence[str], wanted: np.ndarray) -> tuple[np.ndarray, ...]:
        """The R peak and complex of the `wanted` beats, and the change of isoelectric level since the beat before."""
        times, onset, complexes, steps = self._times, self._window.qrs_onset, [], []
        for part in _split_by(wanted, times[wanted] * recording.fs * len(leads) // _BLOCK_SAMPLES):
            near = slice(*np.searchsorted(times, times[part[[0, -1]]] + [-_SPLINE_MARGIN, _SPLINE_MARGIN]))
            block = Block(recording, leads, times[near], onset, PREPARATION, self._is_normal[near])
            complexes.append(block.cut(np.append(0, self._window.offsets))[part - near.start].mT)
            steps.append(np.diff(block.levels, axis=0, prepend=np.nan)[part - near.start])
        waves = np.concatenate(complexes)
        return waves[..., 0], waves[..., 1:], np.concatenate(steps)

    def _by_segment(self, per_beat: np.ndarray) -> np.ndarray:
        return sliding_window_view(per_beat, self._rules.n_beats)[self._firsts]

    def _has_enough(self, is_usable: np.ndarray) -> np.ndarray:
        n_runs = is_usable.shape[1] - _UNBROKEN_RUN + 1
        is_unbroken = reduce(np.logical_and, (is_usable[:, lag : lag + n_runs] for lag in range(_UNBROKEN_RUN)))
        return (is_usable.mean(axis=1) >= self._rules.min_usable_share) & (is_unbroken.mean(axis=1) >= _UNBROKEN_SHARE)


def _span(rates: np.ndarray) -> np.ndarray:
    """Distance between two percentiles of each row, leaving out NaN."""
    last = np.isfinite(rates).sum(axis=1, keepdims=True) - 1
    ranks = np.rint(last * np.array(_RATE_PERCENTILES) / 100).astype(int)
    return np.diff(np.take_along_axis(np.sort(rates, axis=1), ranks, axis=1))[:, 0]


def _split_by(items: np.ndarray, sorted_keys: np.ndarray) -> list[np.ndarray]:
    return np.split(items, np.flatnonzero(np.diff(sorted_keys)) + 1) if len(items) else []
