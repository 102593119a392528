"""What each beat is. A network reads the cues of the beat and of 16 on either side."""

from typing import NamedTuple

import numpy as np

from ecgfeat.delineation.classes import Classes
from ecgfeat.delineation.cues import Cues, beat_cues
from ecgfeat.delineation.network import load_stack
from ecgfeat.dsp.filters import zero_filled
from ecgfeat.dsp.medians import median, running_median

NETWORK = "labeller.npz"
_VENTRICULAR, _DOUBTFUL, _ATRIAL = -0.5, -2.0, 0.2  # log odds above which a beat is "V", not trusted as "N", and "S"
_MOST_DOUBT = 5.0
_REGULAR, _REPEATING, _SHARED = (0.022, 0.034), (0.05, 0.55), (0.8, 0.92)  # the cues' ranges over which it changes
_WIDER, _NARROW = (0.0, 0.02), (0.1, 0.12)  # s: a QRS against the normal ones, and in itself
_FOR, _AGAINST = 1.2, (4.5, 0.5)  # log odds if it is wider; if it is not, over the range of `_NARROW`
_CLEAN = -2.0  # log odds of noise, which widens a QRS too
_RUN_INTERVAL = 0.6  # s
_ARTEFACT_NOISE = 0.02  # mV


class Odds(NamedTuple):
    """Log odds per beat: of its origin, of the rhythm it is in, and of being no beat at all."""

    ventricular: np.ndarray
    atrial: np.ndarray
    af: np.ndarray  # fibrillation or flutter
    flutter: np.ndarray  # of the two
    noisy: np.ndarray
    artefact: np.ndarray


def judge(signal: np.ndarray, classes: Classes) -> Odds:
    named = beat_cues(signal, classes)
    cues = np.array(list(named.values()), np.float32).T[None].copy()
    odds = Odds(*load_stack(NETWORK, "labeller")(cues)[0, :, : len(Odds._fields)].T)
    alone = load_stack(NETWORK, "ventricular")(cues)[0, :, 0]
    return odds._replace(ventricular=(odds.ventricular + alone) / 2, af=odds.af - _doubt_of_af(named, odds.flutter))


def _doubt_of_af(cues: Cues, flutter: np.ndarray) -> np.ndarray:
    """Log odds against what misleads the network."""
    # A P wave on the T wave before: a regular rhythm is flutter only if its waves are seen to repeat.
    regularity = np.interp(np.exp(cues["plain_irregularity"]), _REGULAR, [1, 0])
    # A rate that swings widely: it is not fibrillation if successive beats share a P wave.
    shared = np.interp(running_median(cues["wide_like_1_before"], 9), _SHARED, [0, 1]) * (flutter < 0)
    return _MOST_DOUBT * np.maximum(regularity * np.interp(cues["repeats"], _REPEATING, [1, 0]), shared)


def as_ventricular(odds: Odds, beats: np.ndarray) -> Odds:
    """The odds with the beats of this mask known to be ventricular, and so no noise."""
    return odds._replace(
        ventricular=np.where(beats, np.inf, odds.ventricular),
        noisy=np.where(beats, -np.inf, odds.noisy),
        artefact=np.where(beats, -np.inf, odds.artefact),
    )


def label_beats(odds: Odds, classes: Classes) -> np.ndarray:
    """ "N", "S", "V", or "Q" for doubtful, per beat."""
    # Beside a gap, a QRS that no lead shows whole is unlike all others whatever its origin.
    is_unseen = ~classes.weights.any(axis=1) & np.isfinite(odds.ventricular)
    is_ventricular = (odds.ventricular > np.maximum(_VENTRICULAR, odds.atrial - 1)) & ~is_unseen
    is_ventricular[1:-1] |= is_ventricular[:-2] & is_ventricular[2:] & _could_be_in_run(classes)[1:-1]
    label = np.where(odds.ventricular > _DOUBTFUL, "Q", "N")
    label[odds.atrial > _ATRIAL], label[is_unseen] = "S", "Q"
    label[is_ventricular], label[odds.artefact > 1] = "V", "Q"
    return label


def with_widths(odds: Odds, label: np.ndarray, widths: np.ndarray) -> Odds:
    """The odds once each QRS has been measured, in s or NaN. The cues know only how steep it is."""
    is_normal = (label == "N") & np.isfinite(widths)
    if not is_normal.any():
        return odds
    wider = zero_filled(np.interp(widths - median(widths[is_normal]), _WIDER, [-1, 1]))
    against = np.where(label == "V", np.interp(zero_filled(widths), _NARROW, _AGAINST), _AGAINST[1])
    revised = odds.ventricular + wider * np.where(wider > 0, _FOR * (odds.noisy < _CLEAN), against)
    # One that looked ventricular is not trusted as normal.
    return odds._replace(ventricular=np.where(label == "V", np.maximum(revised, _VENTRICULAR), revised))


def conducted_labels(odds: Odds) -> np.ndarray:
    """For beats in atrial fibrillation, where none is premature."""
    return np.where(odds.ventricular > _DOUBTFUL, "Q", "N")


def could_be_artefact(classes: Classes, noise: np.ndarray) -> np.ndarray:
    """A shape that does not recur, between beats that are far noisier than usual. `noise` is per beat, mV or NaN."""
    known = np.flatnonzero(np.isfinite(noise))
    if len(known) < 2:
        return np.zeros(len(noise), bool)
    nearby = np.interp(np.arange(len(noise)), known, np.convolve(noise[known], np.ones(3) / 3)[1:-1])
    return (classes.sizes[classes.member_of] <= 2) & (nearby > max(4 * median(noise[known]), _ARTEFACT_NOISE))


def _could_be_in_run(classes: Classes) -> np.ndarray:
    """Fast, evenly spaced and not of the normal class: between two ventricular beats, part of their tachycardia."""
    before, after, _ = classes.intervals
    return (classes.member_of != classes.normal) & (before < _RUN_INTERVAL) & (before < 1.25 * after)
