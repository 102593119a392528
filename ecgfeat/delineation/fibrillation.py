"""Ventricular fibrillation and flutter. They have no beats to judge, so a network reads the signal itself."""

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from ecgfeat.delineation.classes import CENTRE, Classes, product
from ecgfeat.delineation.conditioning import RATE
from ecgfeat.delineation.network import load_stack
from ecgfeat.dsp.medians import running_median
from ecgfeat.recording.episodes import runs

NETWORK = "fibrillation.npz"
FRAME = 16  # working samples
_STEP = 4
_LEAST_SIZE = 0.03  # mV RMS: less is asystole, and is not scaled up further
_SHORTEST, _BRIDGED, _CONTEXT, _SMOOTHED = (round(seconds * RATE / FRAME) for seconds in (3, 5, 3, 3))  # frames
_SURE = 2.5  # the logit that an episode reaches
_LASTS, _LASTS_AMONG_BEATS, _LASTS_AS_TACHYCARDIA = -2.0, 0.5, -1.0  # those that it stays above
_FINE = 0.02, 0.09  # mV, mean size of the waves: from asystole to coarse fibrillation
_QUIET = 0.05  # slope power before a QRS over that within it
_FASTEST_TACHYCARDIA, _SLOWEST_TACHYCARDIA = 0.22, 0.55  # s
_EVEN, _MISSED = 0.12, 3.5  # log ratio of successive intervals; ratio of the longest to the usual one
_SPAN, _LEAST_EVEN = 11, 10  # beats


def frames_of(signal: np.ndarray) -> np.ndarray:
    """The network's input, (leads, frames, 8): each lead and its slope at 62.5 Hz, over their size nearby."""
    return _frames(*_waves(signal))


def _frames(waves: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    size = np.sqrt(np.abs(uniform_filter1d(waves**2, 3 * RATE // _STEP)) + _LEAST_SIZE**2)
    scaled = np.stack([waves, 1.5 * slopes], axis=2) / size[:, :, None]
    return (3 * scaled / (2 + np.abs(scaled))).reshape(len(waves), -1, 2 * FRAME // _STEP).astype(np.float32)


def _waves(signal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each lead at 62.5 Hz without its baseline, and its slope."""
    thinned = signal[:, : signal.shape[1] // FRAME * FRAME : _STEP]
    slopes = np.nan_to_num(np.diff(thinned, prepend=thinned[:, :1]))
    waves = slopes.cumsum(axis=1)
    waves -= uniform_filter1d(uniform_filter1d(waves, 25), 25)
    return waves, slopes


def find_fibrillation(signal: np.ndarray, classes: Classes | None) -> tuple[np.ndarray, np.ndarray]:
    """Rows of start and stop, in samples; and the beats that look like it but are even enough for a tachycardia."""
    distinct = np.empty(0) if classes is None else _distinct(classes)
    edges = np.concatenate([[0], distinct, [signal.shape[1]]]).astype(int) // FRAME
    is_near, logits = np.zeros(edges[-1], bool), np.full(edges[-1], -np.inf)
    for at in np.flatnonzero(np.diff(edges) >= _SHORTEST):  # only long gaps between distinct beats are read
        is_near[max(edges[at] - _CONTEXT, 0) : edges[at + 1] + _CONTEXT] = True
    for first, last in runs(is_near):
        logits[first:last] = _logits(signal[:, first * FRAME : last * FRAME])
    is_tachycardia = np.zeros(0 if classes is None else len(classes.centres), bool)
    if not is_near.any():
        return np.empty((0, 2)), is_tachycardia
    floor = np.full(len(logits), _LASTS)  # it seldom ends by itself, unless beats come back
    if classes is not None:
        frames = np.clip(classes.centres // FRAME, 0, len(logits) - 1).astype(int)
        is_tachycardia = _reaching(logits, _LASTS_AS_TACHYCARDIA)[frames] & _is_even(classes)
        for first, last in runs(is_tachycardia):
            logits[max(frames[first] - 2, 0) : frames[last - 1] + 3] = -np.inf
        edges = np.append(edges, frames[is_tachycardia])
        floor[maximum_filter1d(np.bincount(frames, minlength=len(floor)), _SMOOTHED // 2) > 0] = _LASTS_AMONG_BEATS
    is_in = _reaching(logits, floor)
    # Shocks and chest compressions hide it for seconds at a time.
    for start, stop in runs(~is_in) if is_in.any() else ():
        is_in[start:stop] = stop - start < _BRIDGED and np.sum((edges > start) & (edges < stop)) < 3
    return FRAME * runs(is_in).astype(float), is_tachycardia


def _distinct(classes: Classes) -> np.ndarray:
    """The beats that recur, and rise from a quiet baseline."""
    parts = slice(CENTRE - 30, CENTRE - 14), slice(CENTRE - 8, CENTRE + 8)
    before, within = (product(classes.snippets, classes.snippets, classes.weights, p, of_slopes=True) for p in parts)
    return classes.centres[(before < _QUIET * within) & (classes.sizes[classes.member_of] > 3)]


def _is_even(classes: Classes) -> np.ndarray:
    """Fast beats in a long and mostly even row. The detector may miss the odd one."""
    before, after, _ = classes.intervals
    usual, unevenness = (running_median(values, _SPAN) for values in (before, np.abs(np.log(before / after))))
    is_even = (unevenness < _EVEN) & (usual > _FASTEST_TACHYCARDIA) & (usual < _SLOWEST_TACHYCARDIA)
    for start, stop in runs(is_even := is_even & (before < _MISSED * usual)):
        is_even[start:stop] = stop - start >= _LEAST_EVEN
    return is_even


def _reaching(logits: np.ndarray, floor: float | np.ndarray) -> np.ndarray:
    """A mask of the stretches that stay above `floor` for long enough, and are sure somewhere."""
    is_in = logits > floor
    for start, stop in runs(is_in):
        is_in[start:stop] = stop - start >= _SHORTEST and logits[start:stop].max() > _SURE
    return is_in


def _logits(signal: np.ndarray) -> np.ndarray:
    """The mean over the leads that have signal, and less where even the largest is nearly flat."""
    waves, slopes = _waves(signal)
    per_lead = load_stack(NETWORK, "fibrillation")(_frames(waves, slopes))[:, :, 0]
    is_seen = np.isfinite(signal[:, FRAME // 2 :: FRAME])[:, : per_lead.shape[1]]
    pooled = (np.clip(per_lead, -6, 6) * is_seen).sum(axis=0) / np.maximum(is_seen.sum(axis=0), 1)
    sizes = np.abs(waves).reshape(*per_lead.shape, -1).mean(axis=2).max(axis=0)
    pooled -= np.interp(running_median(sizes, _SMOOTHED), _FINE, [6, 0])
    return uniform_filter1d(np.where(is_seen.any(axis=0), pooled, -2), _SMOOTHED)
