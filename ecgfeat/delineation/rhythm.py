"""From the odds of single beats to stretches of one rhythm."""

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from ecgfeat.delineation.labels import Odds
from ecgfeat.dsp.medians import running_median
from ecgfeat.recording.episodes import runs

_MOST_EVIDENCE = 3.0  # log odds that one beat can add
_PREMATURE, _AF_COST, _FLUTTER_COST = 3.0, 5.0, 15.0
_ADJOINING, _MOSTLY = 9, 0.6  # beats; the share of them that is not sinus
_LONG_RUN, _ATRIAL_SHARE, _UNEVEN = 24, 0.7, 0.08  # beats; share of them; mean log ratio of successive intervals
_AF_SHARE = 0.3  # of a run, for the rest to join it
_NOISE_BAR, _NOISE_COST = 0.7, 6.0
_ISLAND = 8  # beats; fewer between two gaps are not trusted
_RUN, _TACHYCARDIA = 0.65, 0.5  # s: the longest intervals of a run that ends, and of one that goes on
_ABRUPT = 1.2  # ratio of intervals
_WIDE, _WIDE_TACHYCARDIA = 0.14, 0.43  # s


def stretches(evidence: np.ndarray, cost: float) -> np.ndarray:
    """The mask with the greatest sum of `evidence`, less `cost` for each change: Viterbi's path for two states."""
    if not (evidence > 0).any():
        return np.zeros(len(evidence), bool)
    lead, leads = 0.0, []
    for value in np.clip(evidence, -_MOST_EVIDENCE, _MOST_EVIDENCE).tolist():
        lead = value + (cost if lead > cost else -cost if lead < -cost else lead)
        leads.append(lead)
    margins = np.array(leads)
    decided = np.append(np.flatnonzero(np.abs(margins) > cost), len(leads) - 1)
    return margins[decided[np.searchsorted(decided, np.arange(len(leads)))]] > 0


def atrial_arrhythmia(odds: Odds, is_conducted: np.ndarray, rr: np.ndarray) -> np.ndarray:
    """Per beat, whether it is in fibrillation or flutter."""
    if not is_conducted.any():
        return np.zeros(len(is_conducted), bool)
    # In a fast, uneven rhythm the network wavers between fibrillation and premature beats: these speak for it too.
    is_premature = ((odds.atrial > 0) & (rr < _RUN) & (np.abs(np.log(rr / np.roll(rr, 1))) > _UNEVEN))[is_conducted]
    evidence = odds.af[is_conducted] + _PREMATURE * uniform_filter1d(is_premature.astype(float), _ADJOINING)
    # One beat more on either side: a fibrillating interval taken for sinus does more harm than the reverse.
    in_episode = maximum_filter1d(stretches(evidence, _AF_COST), 3)
    return in_episode[np.maximum(np.cumsum(is_conducted) - 1, 0)]


def with_atrial_runs(af: np.ndarray, label: np.ndarray, rr: np.ndarray) -> np.ndarray:
    """`af` and the runs of atrial beats that adjoin it, or are too long and uneven for a tachycardia.

    Fast fibrillation can be nearly regular for a time, and the network then takes its beats for premature.
    """
    if not (is_atrial := label == "S").any():
        return af
    is_dense = uniform_filter1d((af | (label != "N")).astype(float), _ADJOINING) > _MOSTLY
    spans, is_in = runs(af | is_atrial | (is_dense & maximum_filter1d(is_atrial, _ADJOINING))), af.copy()
    for start, stop in spans[np.diff(spans)[:, 0] > 2]:
        is_long = stop - start >= _LONG_RUN and is_atrial[start:stop].mean() > _ATRIAL_SHARE
        is_uneven = is_long and np.abs(np.diff(np.log(rr[start + 2 : stop - 2]))).mean() > _UNEVEN
        is_in[start:stop] |= is_uneven or af[start:stop].mean() > _AF_SHARE
    return is_in


def flutter_within(af: np.ndarray, odds: Odds) -> np.ndarray:
    flutter = np.zeros(len(af), bool)
    for start, stop in runs(af):
        flutter[start:stop] = stretches(odds.flutter[start:stop], _FLUTTER_COST)
    return flutter


def unreadable(odds: Odds, gap_before: np.ndarray, is_open: tuple[bool, bool]) -> np.ndarray:
    """Per beat, whether it lies in noise. `is_open` tells whether a long gap comes before and after all beats."""
    is_noisy = stretches(odds.noisy - _NOISE_BAR, _NOISE_COST)
    bounds = np.flatnonzero(np.concatenate([is_open[:1], gap_before[1:], is_open[1:]]))
    for at in np.flatnonzero(np.diff(bounds) < _ISLAND):
        island = slice(bounds[at], bounds[at + 1])
        is_noisy[island] |= odds.noisy[island].mean() > -3
    return is_noisy


def sustained(is_atrial: np.ndarray, rr: np.ndarray, carried: np.ndarray) -> np.ndarray:
    """Per beat, whether it carries on a supraventricular tachycardia beyond what the network sees at once.

    That is one which starts abruptly, or is `carried` over from the block before, and does not fade out as the sinus
    node's does. `rr` is the interval before each beat.
    """
    is_in_run, smooth, beats = np.zeros(len(rr), bool), running_median(rr, 7), np.arange(len(rr))
    ahead = smooth[np.minimum(beats + 3, len(rr) - 1)]
    behind = np.minimum(smooth[np.maximum(beats - 4, 0)], smooth[np.maximum(beats - 10, 0)])
    # Without the network's word on the first beat, the jump must be beyond doubt.
    is_jump = (behind > np.where(is_atrial, 1.3, 1.7) * ahead) & (_ABRUPT * rr < np.roll(rr, 1)) & (rr < 1.35 * ahead)
    for start in np.flatnonzero((is_jump | carried) & (ahead < _RUN)):
        if is_in_run[start]:
            continue
        stop = start + 3 + np.argmax(np.append(smooth[start + 3 :] > _ABRUPT * ahead[start], True))
        if stop >= len(rr):
            is_in_run[start:] = ahead[start] < _TACHYCARDIA and len(rr) - start >= 8
        elif len(slow := np.flatnonzero(rr[max(stop - 3, start) : stop + 1] > _ABRUPT * ahead[start])):
            stop = max(stop - 3, start) + slow[0]
            is_in_run[start:stop] = stop - start >= 5 and rr[stop] > _ABRUPT * rr[stop - 3 : stop].max()
    return is_in_run


def gradual(rr: np.ndarray, was_sinus: bool) -> np.ndarray:
    """Per beat, whether it is on time in a tachycardia that was reached by degrees, as the sinus node's is in exercise.

    The network sees too few beats to know. `was_sinus` says it of a tachycardia that the block starts in.
    """
    smooth, beats = running_median(rr, 7), np.arange(len(rr))
    is_step = smooth[np.maximum(beats - 4, 0)] > 1.15 * smooth[np.minimum(beats + 3, len(rr) - 1)]
    is_step[:8] |= not was_sinus
    is_gradual = smooth < _TACHYCARDIA
    for start, stop in runs(is_gradual):
        is_gradual[start:stop] = np.cumsum(is_step[start:stop]) == 0
    return is_gradual & (rr > 0.9 * smooth)


def fading(is_atrial: np.ndarray, rr: np.ndarray) -> np.ndarray:
    """Per beat, whether it follows the first of an atrial run that slows by degrees, as the sinus node does."""
    is_fading, spans = np.zeros(len(rr), bool), runs(is_atrial)
    for start, stop in spans[(np.diff(spans)[:, 0] >= _ADJOINING) & (spans[:, 1] + _ADJOINING < len(rr))]:
        after = rr[stop - 2 : stop + _ADJOINING]
        is_fading[start + 1 : stop] = after[-1] > _ABRUPT * after[0] and np.diff(np.log(after)).max() < _UNEVEN
    return is_fading


def is_wide_tachycardia(rr: np.ndarray, widths: np.ndarray, has_p_wave: np.ndarray) -> bool:
    """Whether a whole block is one. With no normal beat to compare with, it is taken as ventricular."""
    is_fast = (rr < _WIDE_TACHYCARDIA) & (widths > _WIDE)
    return bool(is_fast.mean() > 0.8 and has_p_wave.mean() < 0.5 and np.median(np.abs(np.diff(rr))) < 0.02)
