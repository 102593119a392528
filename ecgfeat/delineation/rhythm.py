"""Atrial fibrillation, and premature beats that are not ventricular."""

import numpy as np

from ecgfeat.delineation.classes import detrended, product, running_median
from ecgfeat.delineation.conditioning import RATE
from ecgfeat.delineation.templates import cut_beats

_EPISODE = 45  # intervals that are judged together
_LEAST_INTERVALS = 5
_IRREGULAR = 0.065
_P_START, _P_LENGTH = 0.25 * RATE, 28  # samples before the QRS onset; every other sample from there
_PREMATURE = 0.85  # of the usual interval
_EARLY_BY_SPREAD = 5
_LONGEST_RUN = 60  # beats


def fibrillation(
    signal: np.ndarray, onsets: np.ndarray, t_ends: np.ndarray, rr: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Per beat, whether the intervals around it are irregular and the beats share no P wave.

    `rr` is NaN unless both beats were conducted. Irregular means a median change of over 6.5% from the interval before
    and from the one before that, which bigeminy does not reach. The more irregular, the less the P waves may decide.
    """
    beats = np.flatnonzero(np.isfinite(rr))
    if len(beats) < _LEAST_INTERVALS:
        return np.zeros(len(rr), bool)
    log_rr = np.log(rr[beats])
    irregularity = np.minimum(*(running_median(np.abs(log_rr - np.roll(log_rr, lag)), _EPISODE) for lag in (1, 2)))
    if irregularity.max() <= _IRREGULAR:
        return np.zeros(len(rr), bool)
    p_likeness = _p_likeness(signal, onsets[beats], t_ends[beats - 1], weights[beats])
    is_af = (irregularity > _IRREGULAR) & (p_likeness < np.minimum(0.3 + 2 * irregularity, 0.75))
    return np.interp(np.arange(len(rr)), beats, running_median(is_af.astype(float), _EPISODE)) > 0.5


def _p_likeness(signal: np.ndarray, onsets: np.ndarray, earlier_t_ends: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Running median of the correlation between successive beats, from the T wave before to the QRS."""
    starts = onsets - _P_START
    slopes = np.nan_to_num(np.diff(cut_beats(signal, starts, _P_LENGTH + 1, 2)))
    slopes *= ~(starts[:, None, None] + 2 * np.arange(_P_LENGTH) < earlier_t_ends[:, None, None])
    waves = detrended(slopes.cumsum(axis=2))
    waves /= np.sqrt(product(waves, waves, weights) + 1e-12)[:, None, None]
    return running_median(product(waves, np.roll(waves, 1, axis=0), weights), _EPISODE)


def premature(rr: np.ndarray) -> np.ndarray:
    """Per beat, whether it comes abruptly early; `rr` is NaN unless both beats were conducted.

    Early is 15% before the usual interval, or more where the rhythm varies. A run must start at its full rate and
    end abruptly.
    """
    is_early, beats = np.zeros(len(rr), bool), np.flatnonzero(np.isfinite(rr))
    if len(beats) < 3:
        return is_early
    own = rr[beats]
    before = np.append(own[1], own[:-1])
    # Means of pairs, so that in bigeminy the usual interval is neither the short one nor the long.
    around = running_median((own + before) / 2, 11)
    usual = np.minimum(np.concatenate([around[:6], around[:-6]]), running_median(around, 2 * _LONGEST_RUN + 1))
    steps = np.min([np.abs(own - np.roll(own, lag)) for lag in (1, 2, 3)], axis=0)  # small in bi- and trigeminy
    limit = np.clip(1 - _EARLY_BY_SPREAD * running_median(steps / usual, 31), 0.72, _PREMATURE)
    is_abrupt = own < limit * np.minimum(usual, before)
    is_early[beats], follows_on = is_abrupt, np.diff(beats, prepend=0) == 1
    for start in np.flatnonzero(is_abrupt[:-1] & follows_on[:-1] & (own[1:] < (limit * usual)[:-1])):
        # A run that never ends is the new rate, and one that builds up or fades out is the sinus node's.
        stop = start + (own[start : start + _LONGEST_RUN] < limit[start] * usual[start]).argmin()
        run = own[start:stop]
        if len(run) and run[-1] < _PREMATURE * own[stop] and np.median(run) > _PREMATURE * run[0]:
            is_early[beats[start:stop]] = True
    return is_early
