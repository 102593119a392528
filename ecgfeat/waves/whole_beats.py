"""Whole beats on one grid of samples."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ecgfeat.errors import MeasurementError
from ecgfeat.recording import Recording
from ecgfeat.recording.beats import normal_beats
from ecgfeat.validation import check_number
from ecgfeat.waves import quality
from ecgfeat.waves.blocks import Block, Preparation, spans
from ecgfeat.waves.marks import FURTHEST_MARK, USUAL_MARKS, usual_offset

FS = 500.0  # Hz, of the aligned beats, whatever the recording's rate
_BLOCK, _MARGIN = 600.0, 15.0  # s
_LEAD_IN = 0.03  # s kept before the QRS onset


class Stretch(NamedTuple):
    """`waves` (beats, samples, leads) at `lags` seconds from the R peaks `rows`. All but the `core` are context."""

    rows: np.ndarray
    core: np.ndarray
    lags: np.ndarray
    waves: np.ndarray


class Waves(NamedTuple):
    """`values` in mV, (beats, lags, leads), at `lags` seconds from the R peaks of the beat table's `rows`."""

    values: np.ndarray
    lags: np.ndarray
    leads: tuple[str, ...]
    rows: np.ndarray


def stretches(
    recording: Recording,
    leads: Sequence[str],
    r_peaks: np.ndarray,
    onsets: np.ndarray,
    ends: np.ndarray,
    lowpass: float = 40.0,
) -> Iterator[Stretch]:
    """The beats at `r_peaks`, covering their QRS `onsets` to `ends` (seconds from the peak), a block at a time."""
    onsets = np.where(np.abs(onsets) < FURTHEST_MARK, onsets, USUAL_MARKS["qrs_onset"])
    for wide, own in spans(r_peaks, _BLOCK, _MARGIN):
        rows = np.arange(wide.start, wide.stop)
        lags = _grid(onsets[wide].min() - _LEAD_IN, ends[wide].max())
        waves = Block(recording, leads, r_peaks[wide], onsets[wide], Preparation(lowpass)).cut(lags, FS)
        yield Stretch(rows, (rows >= own.start) & (rows < own.stop), lags, waves)


def clean_waves(
    recording: Recording, start: float, stop: float, leads: Sequence[str] | None, lowpass: float, require_sinus: bool
) -> Waves:
    """The waves behind `Extractor.waves`."""
    check_number("start", start, at_least=-1)
    check_number("stop", stop, above=start, at_most=1)
    check_number("lowpass", lowpass, at_least=10, at_most=200)
    recording.require_signal()
    names = recording.leads if leads is None else recording.find_leads([leads] if isinstance(leads, str) else leads)
    beats, lags = recording.require_beats(), _grid(start, stop)
    is_normal, limits = normal_beats(beats, require_sinus), quality.Limits(early_beats=True)
    rejection = quality.judge_timing(beats, is_normal, limits, np.full(len(is_normal), stop))
    parts = []
    for wide, own in spans(beats["r_peak"], _BLOCK, _MARGIN):
        onset = usual_offset(beats, "qrs_onset", wide.start + np.flatnonzero(is_normal[wide]))
        block = Block(recording, names, beats["r_peak"][wide], onset, Preparation(lowpass), is_normal[wide])
        waves = block.cut(lags, FS)[own.start - wide.start : own.stop - wide.start]
        rejection[own] = quality.judge_waves(waves, limits, rejection[own])
        parts.append(waves[rejection[own] == quality.Rejection.NONE])
    rows = np.flatnonzero(rejection == quality.Rejection.NONE)
    if not len(rows):
        raise MeasurementError(f"no clean beat ({quality.main_loss(rejection) or 'no beats'})")
    return Waves(np.ascontiguousarray(np.concatenate(parts)), lags, tuple(names), rows)


def _grid(start: float, stop: float) -> np.ndarray:
    return np.arange(np.floor(start * FS), np.ceil(stop * FS) + 1) / FS
