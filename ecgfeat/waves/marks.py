"""Where to cut: the beat table's marks as seconds from the R peak, freed of their beat-to-beat jitter."""

from collections.abc import Sequence

import numpy as np

from ecgfeat.dsp.medians import median, median_of_known, running_median
from ecgfeat.recording import Recording
from ecgfeat.recording.beats import Beats
from ecgfeat.waves.blocks import Block, Preparation

USUAL_MARKS = {"qrs_onset": -0.06, "qrs_end": 0.06, "t_end": 0.36}  # for tables without these marks
FURTHEST_MARK = 0.3  # s from the usual one

_ONSET_LIMITS = (-0.15, -0.02)
_ONSET_SHIFTS = np.linspace(0, 0.02, 11)
_FLAT_ENOUGH = 0.01  # mV; for less, the level is not moved towards the QRS
_SAMPLED_BEATS = 64


def usual_offset(beats: Beats, mark: str, chosen: np.ndarray) -> float:
    """One offset for all the `chosen` beats: each one's own mark would add its jitter to the baseline."""
    offsets = beats[mark][chosen] - beats["r_peak"][chosen] if mark in beats else np.empty(0)
    offsets = offsets[np.abs(offsets - USUAL_MARKS[mark]) < FURTHEST_MARK]
    return median(offsets) if len(offsets) else USUAL_MARKS[mark]


def local_offsets(beats: Beats, mark: str, chosen: np.ndarray, width: int) -> np.ndarray:
    """The running median over `width` of the `chosen` beats; NaN where none has the mark."""
    if mark not in beats:
        return np.full(len(chosen), np.nan)
    return running_median((beats[mark] - beats["r_peak"])[chosen], width, 1)


def flattest_onset(recording: Recording, leads: Sequence[str], chosen: np.ndarray, preparation: Preparation) -> float:
    """The usual QRS onset, moved up to 20 ms later when the PQ level is read on flatter signal there.

    With a short PQ segment the level would lie on the P wave's slope, and pass its changes of timing to the baseline.
    """
    beats = recording.require_beats()
    candidates = np.clip(usual_offset(beats, "qrs_onset", chosen) + _ONSET_SHIFTS, *_ONSET_LIMITS)
    times = beats["r_peak"][chosen]
    if not len(times):
        return float(candidates[0])
    lags = np.add.outer(candidates, preparation.level_offsets)
    unsmoothed = preparation._replace(lowpass=preparation.level_lowpass or preparation.lowpass)
    sampled = times[:: len(times) // _SAMPLED_BEATS + 1, None]
    levels = np.array([Block(recording, leads, time, 0.0, unsmoothed).filtered(lags.ravel()) for time in sampled])
    levels = levels.reshape(1, len(sampled), *lags.shape, -1)
    shape = median_of_known(levels - levels.mean(axis=3, keepdims=True))[0]
    unevenness = np.sqrt(np.nansum(shape**2, axis=(1, 2)))
    return float(candidates[np.argmax(unevenness <= unevenness.min() + _FLAT_ENOUGH)])
