"""The judgement of each beat: from the beat table, then from its waves. A paper's rules are its `Limits`."""

from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.fft import dct
from scipy.ndimage import median_filter, percentile_filter

from ecgfeat.dsp.medians import running_median
from ecgfeat.recording.beats import Beats, flag, rr_intervals
from ecgfeat.waves.medians import matching_beats, regular_intervals

LONGEST_RR = 3.0  # s; a longer interval is a gap
_QRS_LEAD, _P_LEAD = 0.1, 0.25  # s by which a ventricular and an atrial premature beat may start before the R peak
_USUAL_P_LEAD, _HIDDEN_P_LEAD = 0.2, 0.35  # s from P onset to the R peak
_MANY_MEET_P = 0.25  # share of the beats
_P_SPAN = 31  # beats
_P_CLEARANCE = 0.01  # s; the low-pass filter spreads a P wave this far
_LEAST_T_OVER_QRS = 0.01
_NOISE_BAND_START = 15.0  # Hz
_QUIET_SPAN = 401  # beats, whose lower quartile is the quiet level
_MISFIT_FACTOR, _MISFIT_LIMITS = 3.5, (0.008, 0.06)  # times the quiet level, within these mV
_JOLT_FACTOR, _JOLT_LIMITS = 8.0, (0.1, np.inf)


class Rejection(IntEnum):
    """Why a beat is not used. Where several hold, the first counts."""

    NONE = 0
    ECTOPIC = 1
    IRREGULAR = 2
    INTERRUPTED = 3
    UNMARKED = 4
    UNREADABLE = 5
    NOISY = 6
    FLAT = 7
    UNLIKE = 8
    MOTION = 9


REJECTION_TEXTS = (
    "",
    "ectopic or unclassified",
    "irregular interval",
    "cut short by an early beat",
    "no T-wave marks",
    "missing, flat or clipped signal",
    "too noisy",
    "no T wave",
    "unlike the beats around it",
    "motion artefact",
)


class Limits(NamedTuple):
    """What a beat must keep to, besides being normal and readable. The defaults ask for nothing more."""

    rate_jumps: bool = False  # no jump of the heart rate (Mateo and Laguna 2003)
    max_rr_change: float | None = None  # share of the last valid interval (Kenttä 2010)
    max_rr_step: float | None = None  # s since the last interval between normal beats (Monasterio 2012)
    early_beats: bool = False  # no ectopic beat starts within the window
    clearance: float | None = None  # s from the end of the window to the next R peak
    max_noise: float = np.inf  # mV, of `high_frequency_noise`
    min_match: float | None = None  # correlation with the running template
    max_level_step: float = np.inf  # mV, of the isoelectric level since the beat before


def judge_timing(beats: Beats, is_normal: np.ndarray, limits: Limits, end: np.ndarray | None = None) -> np.ndarray:
    """Each beat's `Rejection` by the table alone. `end` is that of its window, in seconds from the R peak."""
    r_peak, rr = beats["r_peak"], rr_intervals(beats)
    is_nn = is_normal & np.append(False, is_normal[:-1]) & np.isfinite(rr)
    is_irregular, is_interrupted = np.zeros((2, len(rr)), bool)
    if limits.rate_jumps:
        is_irregular |= irregular_beats(np.where(is_nn & (rr <= LONGEST_RR), rr, np.nan))
    if limits.max_rr_change is not None:
        judged = is_normal & np.isfinite(rr)
        is_irregular[judged] |= ~regular_intervals(rr[judged], limits.max_rr_change)
    if limits.max_rr_step is not None:
        is_irregular[is_nn] |= np.abs(np.diff(rr[is_nn], prepend=rr[is_nn][:1])) > limits.max_rr_step
        is_irregular |= ~is_nn
    if end is not None and limits.early_beats:
        starts = np.where(is_normal, np.inf, r_peak - np.where(beats["label"] == "S", _P_LEAD, _QRS_LEAD))
        is_interrupted |= np.append(starts[1:], np.inf) < r_peak + end
    if end is not None and limits.clearance is not None:
        is_interrupted |= ~(np.diff(r_peak, append=np.nan) >= end + limits.clearance)
    causes = {Rejection.ECTOPIC: ~is_normal, Rejection.IRREGULAR: is_irregular, Rejection.INTERRUPTED: is_interrupted}
    return _first_cause(np.zeros(len(rr), np.int8), causes | {Rejection.UNMARKED: end is not None and np.isnan(end)})


def meets_next_p(beats: Beats, end: np.ndarray) -> np.ndarray:
    """Mask of the beats whose window, which ends `end` seconds after the R peak, reaches the next beat's P wave.

    A P wave that lies on a T wave often has no mark. It is then put where those of the beats around are, or as
    early as a long PR would put it. A table without `p_onset` is taken to have the usual PR.
    """
    r_peak = beats["r_peak"]
    lead = r_peak - beats.get("p_onset", np.nan)
    if (is_unknown := np.isnan(lead)).any():
        assumed = _HIDDEN_P_LEAD if "p_onset" in beats else _USUAL_P_LEAD
        lead[is_unknown] = np.nan_to_num(running_median(lead, _P_SPAN, 1), nan=assumed)[is_unknown]
    onsets = np.where((beats["label"] == "V") | flag(beats, "af"), np.inf, r_peak - lead)
    return np.append(onsets[1:], np.inf) < r_peak + end + _P_CLEARANCE


def p_wave_warning(share: float, window: str) -> str:
    """For a marker in whose `window` this share of the beats `meets_next_p`; empty when they are few."""
    return f"the next P wave overlaps {window} in {share:.0%} of beats" if share >= _MANY_MEET_P else ""


def judge_waves(
    waves: np.ndarray,
    limits: Limits,
    rejection: np.ndarray,
    *,
    noise: np.ndarray | float = 0.0,
    t_over_qrs: np.ndarray | float = 1.0,
    level_steps: np.ndarray | float = 0.0,
    matched: tuple[int, np.ndarray] | None = None,
) -> np.ndarray:
    """`rejection`, with what the `waves` (beats, samples, leads) and the caller's measures of them add.

    `matched` is how many leads, and how many samples of each beat, are held against the template.
    """
    causes = {
        Rejection.UNREADABLE: ~np.isfinite(np.einsum("bsl->b", waves) + t_over_qrs + level_steps),
        Rejection.NOISY: (noise > limits.max_noise) | (level_steps > limits.max_level_step),
        Rejection.FLAT: t_over_qrs <= _LEAST_T_OVER_QRS,
    }
    rejection = _first_cause(rejection, causes)
    if limits.min_match is not None and matched is not None:
        kept, (n_leads, stops) = np.flatnonzero(rejection == Rejection.NONE), matched
        rejection[kept[~matching_beats(waves[kept, :, :n_leads], stops[kept], limits.min_match)]] = Rejection.UNLIKE
    return rejection


def motion_artefact(misfit: np.ndarray, levels: np.ndarray, follows: np.ndarray) -> np.ndarray:
    """Mask of the beats in a burst of artefact, which is mostly too slow for `high_frequency_noise`.

    Two signs are held against the quiet level of the minutes around, and neither responds to a turn of the T wave.
    `misfit` is the RMS difference from the wave before that no turn or gain explains. A jolt is the distance of an
    isoelectric level (`levels`: beats, leads) from the mean of its neighbours, where each beat `follows` without a gap.
    Both are in mV and NaN where unknown, and both count against the beat before too.
    """
    jolts = np.full(len(levels), np.nan)
    jolts[1:-1] = np.where(follows[1:-1] & follows[2:], np.linalg.norm(np.diff(levels, 2, axis=0), axis=1) / 2, np.nan)
    is_hit = _stands_out(misfit, _MISFIT_FACTOR, _MISFIT_LIMITS) | _stands_out(jolts, _JOLT_FACTOR, _JOLT_LIMITS)
    return is_hit | np.append(is_hit[1:], False)


def _stands_out(values: np.ndarray, factor: float, limits: tuple[float, float]) -> np.ndarray:
    is_known, is_high = np.isfinite(values), values > limits[0]
    if is_high.any():
        quiet = percentile_filter(values[is_known], 25, min(_QUIET_SPAN, is_known.sum()), mode="reflect")
        is_high[is_known] = values[is_known] > np.clip(factor * quiet, *limits)
    return is_high


def readable_leads(waves: np.ndarray) -> np.ndarray:
    """Mask (beats, leads) of the waves without a missing, flat or clipped sample."""
    return np.isfinite(np.einsum("bsl->bl", waves))


def main_loss(rejection: np.ndarray) -> str:
    """The commonest rejection and its share, in words; empty when every beat is used."""
    counts = np.bincount(rejection, minlength=len(REJECTION_TEXTS))
    worst = 1 + int(np.argmax(counts[1:]))
    return f"{counts[worst] / counts.sum():.0%} of beats: {REJECTION_TEXTS[worst]}" if counts[worst] else ""


def irregular_beats(rr: np.ndarray) -> np.ndarray:
    """Mask of the beats k at which the heart rate jumps (Mateo and Laguna 2003). `rr[k]` ends at beat k.

    |1/RR(k+1) − 1/RR(k)| is compared with the fourth root of its running median square, within 0.05 to 0.5 s⁻¹.
    """
    jumps = np.abs(np.diff(1 / rr, append=np.nan))
    is_known = ~np.isnan(jumps)
    is_irregular = np.zeros(len(rr), bool)
    if is_known.any():
        usual = median_filter(jumps[is_known], size=min(179, is_known.sum()), mode="reflect")
        is_irregular[is_known] = jumps[is_known] > np.clip(np.sqrt(usual), 0.05, 0.5)
    return is_irregular


def high_frequency_noise(waves: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """RMS above 15 Hz of each wave (`lengths` seconds long), summed over its leads.

    The cosine transform of the window alone is used, because a running high-pass would ring with the QRS.
    """
    n = waves.shape[1]
    high = (waves.mT.reshape(-1, n) @ _cosines(n).T).reshape(len(waves), -1, n)
    high *= np.arange(n) * (n - 1) / n >= 2 * _NOISE_BAND_START * lengths[:, None, None]
    return np.sqrt(np.vecdot(high, high) / n).sum(axis=1, dtype=float)


@lru_cache(maxsize=4)
def _cosines(n_points: int) -> np.ndarray:
    return dct(np.eye(n_points), axis=0, norm="ortho").astype(np.float32)


def _first_cause(earlier: np.ndarray, causes: dict[Rejection, np.ndarray | bool]) -> np.ndarray:
    rejection = earlier.astype(np.int8)
    for cause, holds in causes.items():
        rejection[(rejection == 0) & holds] = int(cause)
    return rejection
