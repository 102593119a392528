"""Paced beats, known by their stimulus: a deflection far sharper than anything the heart makes."""

import numpy as np
from scipy.ndimage import median_filter

from ecgfeat.delineation.classes import Classes
from ecgfeat.delineation.conditioning import flattened
from ecgfeat.delineation.waves import vector_length
from ecgfeat.dsp.filters import zero_filled

_SAMPLED, _LEAST_BEATS = 5, 3  # per class
_BEFORE, _AFTER = 0.32, 0.24  # s around the QRS onset
_FINE, _WIDEST_SPIKE = 0.003, 0.005  # s
_SPIKE_NARROWNESS = 0.5  # a one-sample spike gives 1, the sharpest QRS at 250 Hz about 0.4
_SPIKE_SIZE = 0.08  # of the QRS
_SMEARED_CONTRAST, _WIDE = 2.8, 0.13  # s


def paced_beats(raw: np.ndarray, fs: float, onsets: np.ndarray, widths: np.ndarray, classes: Classes) -> np.ndarray:
    """Per beat, whether most of its class is paced. QRS `onsets` and `widths` are seconds, from the start of `raw`."""
    judged = np.flatnonzero(classes.sizes >= _LEAST_BEATS)
    order, starts = np.argsort(classes.member_of, kind="stable"), np.cumsum(classes.sizes) - classes.sizes
    ranks = ((np.arange(_SAMPLED) + 0.5) / _SAMPLED * classes.sizes[judged, None]).astype(int)
    sampled = order[starts[judged, None] + ranks].ravel()
    is_paced = np.zeros(len(classes.sizes), bool)
    if len(judged):
        votes = _has_stimulus(raw, fs, onsets[sampled], widths[sampled])
        is_paced[judged] = votes.reshape(-1, _SAMPLED).mean(axis=1) > 0.5
    return is_paced[classes.member_of]


def without_spikes(raw: np.ndarray, fs: float) -> np.ndarray:
    """A running median of each lead, which a stimulus does not survive. Missing samples become zero."""
    width = 2 * max(1, round(_WIDEST_SPIKE * fs)) + 1
    return np.column_stack([median_filter(zero_filled(lead), width) for lead in raw.T])


def _has_stimulus(raw: np.ndarray, fs: float, onsets: np.ndarray, widths: np.ndarray) -> np.ndarray:
    offsets = np.arange(-round(_BEFORE * fs), round(_AFTER * fs))
    flat, sample_step, lead_step = flattened(raw)
    at = (np.round(onsets * fs).astype(int)[:, None, None] + offsets).clip(0, len(raw) - 1)
    beats = flat.take(at * sample_step + np.arange(raw.shape[1])[:, None] * lead_step).astype(np.float32, copy=False)
    beats[np.isinf(beats)] = np.nan
    step, times = max(1, round(_FINE * fs)), offsets / fs
    fine, coarse = _bend(beats, step), _bend(beats, 4 * step)
    noise = np.sort(fine, axis=1)[:, len(times) * 3 // 4] + 1e-3
    qrs = beats[:, :, times.searchsorted(0.03, "right") : times.searchsorted(0.16)]
    size = np.sqrt(np.fmax((qrs.max(axis=2) - qrs.min(axis=2)) ** 2, 0).sum(axis=1))
    early, late, after = times.searchsorted([-0.04, 0.03, 0.045], "right")
    atrial, ventricular = slice(early), slice(early, late)

    def has_spike(window: slice) -> np.ndarray:
        sharpest = fine[:, window].max(axis=1)
        is_narrow = sharpest > _SPIKE_NARROWNESS * coarse[:, window].max(axis=1)
        return is_narrow & (sharpest > 8 * noise) & (sharpest > _SPIKE_SIZE * size)

    start, rest, is_wide = fine[:, ventricular].max(axis=1), fine[:, after:].max(axis=1), widths > _WIDE
    # Tape and slow sampling smear the spike. It then shows as a sharp start to a QRS that is otherwise slow and wide.
    is_smeared = is_wide & (start > _SMEARED_CONTRAST * rest) & (start > 4 * noise)
    is_resolved = is_wide | (step / fs < 1.5 * _FINE)  # sampled more slowly, a narrow QRS looks like a spike
    return is_smeared | has_spike(atrial) | (has_spike(ventricular) & (start > rest) & is_resolved)


def _bend(beats: np.ndarray, step: int) -> np.ndarray:
    """How far each sample lies, over all leads, from the mean of its neighbours `step` away."""
    bend = zero_filled(beats[:, :, step:-step] - (beats[:, :, 2 * step :] + beats[:, :, : -2 * step]) / 2)
    out = np.zeros((len(beats), beats.shape[2]), np.float32)
    out[:, step:-step] = vector_length(bend)
    return out
