"""The alternating part of a segment: its noise, its direction and its phase.

Arrays of complexes have the shape (segments, beats, leads, samples), with NaN for a beat that is not usable. They
are fastest with each lead contiguous.
"""

from functools import reduce
from typing import NamedTuple

import numpy as np

from ecgfeat.dsp.medians import median_of_known

# Shares of the mean noise variance added to each direction, so that none counts as free of noise.
_LEAD_RIDGE, _SAMPLE_RIDGE = 0.003, 0.03
_OUTLIER_ABOVE = 1.7  # times the median power of a step
_RUN = 2  # steps
_BLOCK = 16  # beats; short enough to lie between reversals
_REVERSAL_COST, _REVERSAL_COST_AT_BREAK = 8.0, 2.0  # log likelihood
_FREEDOM_COST = 0.75  # per lead and sample: a direction fitted to the data finds some reversals in any noise
_BEATS_PER_REVERSAL = 32


class Whitened(NamedTuple):
    """Steps whose noise has unit variance in every direction, outliers scaled down and unusable steps zero."""

    steps: np.ndarray
    to_white: np.ndarray  # (segments, leads, leads)


def alternating_steps(complexes: np.ndarray) -> np.ndarray:
    """(−1)^k (x_k − x_{k+1}): without the mean complex and slow drift, and constant under steady alternans."""
    steps = np.diff(complexes, axis=1)
    steps[:, ::2] *= -1
    return steps


def covariance(values: np.ndarray, axis: int) -> np.ndarray:
    """Sum of outer products of each segment's vectors along `axis`, 2 or 3, for values without NaN."""
    by_lead = values.swapaxes(1, 2)
    count, n_leads, _, n_samples = by_lead.shape
    vectors = by_lead.reshape(count, n_leads, -1) if axis == 2 else by_lead.reshape(count, -1, n_samples).mT
    return (vectors @ vectors.mT.copy()).astype(float)


def _mixed(values: np.ndarray, of_leads: np.ndarray, of_samples: np.ndarray | None = None) -> np.ndarray:
    """`of_leads` @ each complex @ `of_samples`, by one product per segment."""
    by_lead = values.swapaxes(1, 2)
    mixed = of_leads @ by_lead.reshape(*by_lead.shape[:2], -1)
    if of_samples is not None:
        mixed = mixed.reshape(len(values), -1, values.shape[3]) @ of_samples
    return mixed.reshape(by_lead.shape).swapaxes(1, 2)


def inverse_root(matrices: np.ndarray, ridge: float) -> np.ndarray:
    variances, vectors = np.linalg.eigh(matrices)
    variances = variances.clip(0) + ridge * variances.mean(axis=1, keepdims=True) + 1e-4  # a signal may have no noise
    return (vectors / np.sqrt(variances[:, None])) @ vectors.mT


def whitened(steps: np.ndarray) -> Whitened:
    is_known = np.isfinite(steps[:, :, 0, 0])
    steps = steps.copy(order="K")
    steps[~is_known] = 0
    power = np.where(is_known, np.einsum("skln,skln->sk", steps, steps) + 1e-12, np.nan)
    weights = np.nan_to_num(np.minimum(1, _OUTLIER_ABOVE * median_of_known(power)[:, None] / power))
    steps *= weights[..., None, None].astype(steps.dtype)
    # Alternans cancels between one run of steps and the next: what is left is the noise near its frequency.
    n_spans = steps.shape[1] - 2 * _RUN + 1
    lagged = [slice(lag, lag + n_spans) for lag in range(2 * _RUN)]
    is_whole = np.stack([is_known[:, span] for span in lagged]).min(axis=0)
    sums = reduce(np.add, (steps[:, lag : lag + n_spans + _RUN] for lag in range(_RUN)))
    noise = sums[:, :n_spans] - sums[:, _RUN:]
    noise[~is_whole] = 0
    to_white = inverse_root(covariance(noise, 2), _LEAD_RIDGE).astype(steps.dtype)
    over_time = inverse_root(covariance(_mixed(noise, to_white), 3), _SAMPLE_RIDGE).astype(steps.dtype)
    # Adjacent steps share a beat, so a difference of runs has 4 _RUN − 3 times the variance of a step.
    over_time *= np.sqrt((4 * _RUN - 3) * is_whole.sum(axis=1) * steps.shape[2])[:, None, None]
    return Whitened(_mixed(steps, to_white, over_time), to_white)


def strongest_pattern(white: np.ndarray, signs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Lead direction (whitened) and size of the one waveform that best explains the sum of the signed steps."""
    summed = (signs[:, None, None] @ white.swapaxes(1, 2))[:, :, 0].astype(float)
    powers, directions = np.linalg.eigh(summed @ summed.mT)
    return directions[:, :, -1], np.sqrt(powers[:, -1].clip(0))


def phase_signs(white: np.ndarray) -> np.ndarray:
    """+1 or −1 for each step, changing at each phase reversal that the data bear out.

    A reversal needs less evidence at an unusable beat, as ectopic beats reset the phase. Frequent reversals elsewhere
    are refused: that is how an oscillation near half the heart rate looks, such as fast breathing.
    """
    is_known = np.einsum("skln,skln->sk", white, white) > 0
    is_break = ~(is_known[:, 1:] & is_known[:, :-1])
    costs = np.where(is_break, _REVERSAL_COST_AT_BREAK, _REVERSAL_COST)
    steady = np.ones(is_known.shape, white.dtype)
    signs = _likeliest_signs(_evidence(white), costs).astype(white.dtype)
    reverses = signs[:, 1:] != signs[:, :-1]

    # The sum of N steps has variance 2N, and the log likelihood is half the squared size in those units.
    gain = (strongest_pattern(white, signs)[1] ** 2 - strongest_pattern(white, steady)[1] ** 2) / 4
    needed = (costs * reverses).sum(axis=1) + _FREEDOM_COST * sum(white.shape[2:])
    is_rare = (reverses & ~is_break).sum(axis=1) <= (white.shape[1] + 1) // _BEATS_PER_REVERSAL
    return np.where((is_rare & (gain > needed * is_known.sum(axis=1)))[:, None], signs, steady)


def _evidence(white: np.ndarray) -> np.ndarray:
    """Log likelihood ratio of each step for one phase against the other."""
    starts = np.arange(0, white.shape[1], _BLOCK)
    blocks = np.add.reduceat(white, starts, axis=1)
    direction = np.linalg.eigh(covariance(blocks, 2))[1][:, :, -1].astype(white.dtype)
    waves = np.einsum("sl,skln->skn", direction, white)
    _, sizes, shapes = np.linalg.svd(np.add.reduceat(waves, starts, axis=1), full_matrices=False)
    amplitude = sizes[:, :1] / (_BLOCK * np.sqrt(len(starts)))
    return amplitude * np.einsum("skn,sn->sk", waves, shapes[:, 0])


def _likeliest_signs(evidence: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """The Viterbi path of two states. Only the lead of + over − need be kept, and a switch caps that lead."""
    lead = evidence.copy()
    for k in range(1, lead.shape[1]):
        lead[:, k] += np.minimum(np.maximum(lead[:, k - 1], -costs[:, k - 1]), costs[:, k - 1])
    is_plus = lead >= 0
    for k in reversed(range(lead.shape[1] - 1)):
        is_plus[:, k] = np.where(np.abs(lead[:, k]) > costs[:, k], is_plus[:, k], is_plus[:, k + 1])
    return np.where(is_plus, 1, -1)
