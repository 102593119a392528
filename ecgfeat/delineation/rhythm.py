"""Atrial fibrillation, and premature beats that are not ventricular."""

from functools import cache

import numpy as np

from ecgfeat.delineation.classes import product, running_median
from ecgfeat.delineation.conditioning import RATE
from ecgfeat.delineation.templates import cut_beats

_EPISODE = 45  # intervals that are judged together
_LEAST_INTERVALS = 5
_IRREGULAR = 0.065
_P_START, _P_LENGTH = 0.25 * RATE, 28  # samples before the QRS onset; every other sample from there
_PREMATURE = 0.85  # of the usual interval
_EARLY_BY_SPREAD = 4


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
    waves = (slopes.reshape(-1, _P_LENGTH) @ _integrate_and_detrend()).reshape(slopes.shape)
    waves /= np.sqrt(product(waves, waves, weights) + 1e-12)[:, None, None]
    return running_median(product(waves, np.roll(waves, 1, axis=0), weights), _EPISODE)


@cache
def _integrate_and_detrend() -> np.ndarray:
    trends = np.linalg.qr(np.vander(np.linspace(-1, 1, _P_LENGTH), 3))[0]
    return (np.tri(_P_LENGTH).T @ (np.eye(_P_LENGTH) - trends @ trends.T)).astype(np.float32)


def premature(rr: np.ndarray) -> np.ndarray:
    """Per beat, whether it comes abruptly early; `rr` is NaN unless both beats were conducted.

    Early is 15% before the usual interval, or more where the rhythm varies. A run goes on while it stays as fast.
    """
    is_early, beats = np.zeros(len(rr), bool), np.flatnonzero(np.isfinite(rr))
    if len(beats) < 3:
        return is_early
    own = rr[beats]
    before, after = np.append(own[1], own[:-1]), np.append(own[1:], own[-2])
    # Means of pairs, so that in bigeminy the usual interval is neither the short one nor the long.
    usual = running_median((2 * own + before + after) / 4, 11)
    steps = np.minimum(np.abs(own - before), np.abs(own - np.roll(own, 2)))
    limit = np.clip(1 - _EARLY_BY_SPREAD * running_median(steps / usual, 31), 0.72, _PREMATURE)
    is_short = own < limit * usual
    is_abrupt = is_short & (own < limit * before)
    run = np.cumsum(is_abrupt | ~is_short)
    is_early[beats] = is_short & np.isin(run, run[is_abrupt])
    return is_early
