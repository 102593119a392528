"""The amplitude of T-wave alternans in a segment, by three methods.

`complexes` has the shape (segments, beats, leads, samples), in µV, with NaN for a beat that is not usable.
`signs` (segments, beats − 1) changes at each phase reversal.
"""

import numpy as np

from ecgfeat.dsp.medians import median_of_known
from ecgfeat.markers.alternans.phase import Whitened, covariance, inverse_root, strongest_pattern

_NOISE_BAND = (0.40, 0.46)  # cycles per beat
_MMA_SHARE, _MMA_LIMITS = 1 / 8, (1.0, 32.0)  # µV


def laplacian_amplitude(steps: np.ndarray, signs: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """|mean over samples of the median over beats| of the alternating steps in the lead that `weights` combines."""
    combined = np.einsum("sl,skln->skn", weights.astype(steps.dtype), steps) * signs[..., None]
    return np.abs(median_of_known(combined).mean(axis=1))


def matched_weights(white: Whitened, signs: np.ndarray) -> np.ndarray:
    """The lead weights with most alternans for their noise, scaled to give the length of the alternans vector."""
    direction = strongest_pattern(white.steps, signs)[0][..., None]
    in_leads = np.linalg.solve(white.to_white, direction)
    return (white.to_white @ direction)[..., 0] * np.linalg.norm(in_leads, axis=1)


def periodic_weights(steps: np.ndarray) -> np.ndarray:
    """The lead weights of unit norm under which the steps repeat best after two beats."""
    all_power = covariance(np.nan_to_num(steps), 2)
    to_white = inverse_root(all_power, 1e-6)
    aperiodic = covariance(np.nan_to_num(steps[:, 2:] - steps[:, :-2]), 2)
    # A lead that is absent or repeats others would win with no signal at all: make it lose instead.
    aperiodic += 1e-5 * all_power.trace(axis1=1, axis2=2)[:, None, None] * np.eye(steps.shape[2])
    weights = (to_white @ np.linalg.eigh(to_white @ aperiodic @ to_white)[1][:, :, :1])[..., 0]
    return weights / np.linalg.norm(weights, axis=1, keepdims=True)


def spectral_amplitude(complexes: np.ndarray, signs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Alternans voltage and K score, from the spectrum averaged over samples and summed over leads."""
    filled, _ = _filled(complexes, _is_even(signs))
    series = (filled - filled.mean(axis=1, keepdims=True)) * _per_beat(signs)[..., None, None]
    power = (np.abs(np.fft.rfft(series, axis=1, norm="forward")) ** 2).mean(axis=3).sum(axis=2)
    frequencies = np.fft.rfftfreq(series.shape[1])
    noise = power[:, (frequencies >= _NOISE_BAND[0]) & (frequencies <= _NOISE_BAND[1])]
    excess = (power[:, -1] - noise.mean(axis=1)).clip(0)
    return np.sqrt(excess), excess / (noise.std(axis=1, ddof=1) + 1e-12)


def moving_average_amplitude(complexes: np.ndarray, signs: np.ndarray) -> np.ndarray:
    """The largest gap between the even and the odd template at the segment's end. They start as the medians."""
    is_even = _is_even(signs)
    filled, templates = _filled(complexes, is_even)
    segments = np.arange(len(filled))
    for k in range(filled.shape[1]):
        own = (is_even[:, k].astype(int), segments)
        step = _MMA_SHARE * (filled[:, k] - templates[own])
        templates[own] += np.sign(step) * np.abs(step).clip(*_MMA_LIMITS)
    return np.abs(templates[1] - templates[0]).max(axis=(1, 2))


def _per_beat(signs: np.ndarray) -> np.ndarray:
    return np.hstack([signs, signs[:, -1:]])


def _is_even(signs: np.ndarray) -> np.ndarray:
    return (_per_beat(signs) > 0) == (np.arange(signs.shape[1] + 1) % 2 == 0)


def _filled(complexes: np.ndarray, is_even: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The complexes with each unusable beat replaced by the median of its parity, and the odd and even medians."""
    even = is_even[..., None, None]
    medians = np.stack([median_of_known(np.where(own, complexes, np.nan)) for own in (~even, even)])
    return np.where(np.isnan(complexes), np.where(even, medians[1, :, None], medians[0, :, None]), complexes), medians
