"""Which of the detector's peaks are beats.

The network knows hearts in general, and is unsure of odd shapes and in noise. What it lacks is that one heart repeats
itself: an unsure peak is believed if it looks like its neighbours, or like the sure beats of the same recording.
"""

import numpy as np

from ecgfeat.delineation.classes import renumbered
from ecgfeat.delineation.conditioning import RATE
from ecgfeat.delineation.templates import cut_beats
from ecgfeat.dsp.filters import zero_filled
from ecgfeat.dsp.medians import running_median

POSSIBLE, _LIKELY, _SURE = 0.1, 0.5, 0.95  # the network's probabilities
_NEARBY, _CLOSE, _SILENCE, _T_WAVE = 12 * RATE, 5 * RATE, 3 * RATE, 0.45 * RATE
_FEW, _MANY = 3, 10  # peaks nearby
_SIMILAR, _REPEATED = 0.7, 0.93  # correlation with a neighbour
_NEIGHBOURS = np.array([-3, -2, -1, 1, 2, 3])
_CYCLE, _QRS = 32, 10  # half widths of what is compared, in steps of two samples
_SHIFTS = 3  # such steps to either side
_MODELS = 32
_WHITENING = 0.6  # of the slope before: electrode motion is slower than a QRS
_EVEN_MISMATCH, _MISMATCH_WEIGHT = 0.14, 3.5  # the mismatch that leaves the odds as they are; log odds per log unit


def is_beat(signal: np.ndarray, centres: np.ndarray, probability: np.ndarray) -> np.ndarray:
    """Per peak of the detector, at `centres` in the working signal.

    Anchors show that there is an ECG, and are the models for the rest. Confirmed peaks are anchors, sure or like a
    model. Other likely ones, such as a lone ectopic beat, stay unless they intrude in noise or border on a silence.
    """
    is_likely, is_sure = probability > _LIKELY, probability > _SURE
    least = min(_FEW, signal.shape[1] / RATE / 4)
    is_anchor = np.zeros(len(centres), bool)
    is_anchor[is_likely] = _anchors(signal, centres[is_likely], is_sure[is_likely])
    is_anchored = _count(centres, is_anchor, _NEARBY) >= least
    if (is_anchor & is_anchored).all():
        return is_anchor
    is_confirmed = is_sure | is_anchor
    models = [_spread(centres[is_anchor & is_anchored & kind]) for kind in (is_sure, ~is_sure)]
    if sum(map(len, models)) >= _FEW and not is_confirmed.all():
        doubted = probability[~is_confirmed]
        mismatch = _mismatch(signal, centres[~is_confirmed], np.concatenate(models))
        log_odds = np.log(doubted / (1 - doubted)) - _MISMATCH_WEIGHT * np.log(mismatch / _EVEN_MISMATCH)
        is_confirmed[~is_confirmed] = log_odds > 0
    kept = is_confirmed | (is_likely & ~_is_intruder(centres, is_confirmed))
    kept &= is_anchored | (_count(centres, is_confirmed, _NEARBY) >= _MANY)
    silences = np.diff(centres[kept], prepend=0, append=signal.shape[1]) > _SILENCE
    kept[kept] = (is_sure | is_anchor)[kept] | ~(silences[:-1] | silences[1:])
    return kept


def _count(centres: np.ndarray, which: np.ndarray, reach: float) -> np.ndarray:
    """Per peak, how many of `which` lie within reach."""
    chosen = centres[which]
    return chosen.searchsorted(centres + reach) - chosen.searchsorted(centres - reach)


def _spread(centres: np.ndarray) -> np.ndarray:
    """At most `_MODELS` of them, from all parts of the block."""
    return centres[:: len(centres) // _MODELS + 1]


def _anchors(signal: np.ndarray, centres: np.ndarray, is_sure: np.ndarray) -> np.ndarray:
    """The peaks that show there is an ECG. Noise gives the odd sure peak, and the odd pair that is alike."""
    is_too_short_to_compare = signal.shape[1] < _CLOSE
    is_plain = is_sure & ((_count(centres, is_sure, _NEARBY) >= _MANY) | is_too_short_to_compare)
    if is_plain.all():
        return is_plain
    likeness = np.zeros(len(centres))
    likeness[~is_plain] = _likeness(signal, centres, np.flatnonzero(~is_plain))
    # A tall T wave repeats too, but follows a sure beat.
    follows_sure = np.searchsorted(centres[is_sure], centres) > np.searchsorted(centres[is_sure], centres - _T_WAVE)
    repeats = (likeness > _REPEATED) & ~follows_sure
    in_run = _count(centres, repeats, _CLOSE) >= np.maximum(0.75 * _count(centres, ~is_plain, _CLOSE), _FEW + 1)
    return is_plain | (is_sure & (likeness > _SIMILAR)) | (repeats & in_run)


def _slopes(signal: np.ndarray, centres: np.ndarray, half_width: int) -> np.ndarray:
    return zero_filled(np.diff(cut_beats(signal, centres - 2 * half_width, 2 * half_width + 1, 2)))


def _likeness(signal: np.ndarray, centres: np.ndarray, asked: np.ndarray) -> np.ndarray:
    """The best correlation of each asked peak with one of its neighbours, in any lead."""
    others = asked[:, None] + _NEIGHBOURS
    exists = (others >= 0) & (others < len(centres))
    wanted = np.column_stack([asked, others.clip(0, len(centres) - 1)])
    rows = renumbered(wanted.ravel()).reshape(wanted.shape)
    shapes = _slopes(signal, centres[np.bincount(wanted.ravel()).nonzero()], _CYCLE)
    shapes -= shapes.mean(axis=2, keepdims=True)
    shapes /= np.sqrt(np.vecdot(shapes, shapes))[..., None] + 1e-9
    correlation = np.einsum("nlt,nklt->nkl", shapes[rows[:, 0]], shapes[rows[:, 1:]])
    return (correlation.max(axis=2) * exists).max(axis=1)


def _mismatch(signal: np.ndarray, centres: np.ndarray, models: np.ndarray) -> np.ndarray:
    """Σ(a − b)² / Σ(a² + b²) between each QRS and the nearest model at the best shift; the mean over the leads."""

    def whitened(positions: np.ndarray, half_width: int) -> np.ndarray:
        slopes = _slopes(signal, positions, half_width).transpose(1, 0, 2)
        return slopes[:, :, 1:] - np.float32(_WHITENING) * slopes[:, :, :-1]

    known, wide = whitened(models, _QRS), whitened(centres, _QRS + _SHIFTS)
    match = np.zeros(wide.shape[:2], np.float32)
    for shift in range(2 * _SHIFTS + 1):
        own = wide[:, :, shift : shift + known.shape[2]]
        power = (known**2).sum(axis=2)[:, :, None] + (own**2).sum(axis=2)[:, None] + 1e-12
        match = np.maximum(match, (2 * known @ own.transpose(0, 2, 1) / power).max(axis=1))
    return 1.01 - match.sum(axis=0) / np.maximum(wide.any(axis=2).sum(axis=0), 1)


def _is_intruder(centres: np.ndarray, is_confirmed: np.ndarray) -> np.ndarray:
    """Peaks in a stretch full of doubtful ones, between two confirmed beats that leave no room for another."""
    beats = centres[is_confirmed]
    if len(beats) < _FEW:
        return np.zeros(len(centres), bool)
    rr = np.diff(beats)
    has_room = np.concatenate([[True], rr > np.minimum(1.6 * running_median(rr, 31, 1), 2 * RATE), [True]])
    return ~has_room[np.searchsorted(beats, centres)] & (_count(centres, ~is_confirmed, _CLOSE) >= _FEW)
