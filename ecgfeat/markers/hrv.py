"""Heart rate variability: band powers of the heart timing signal, and indices of the intervals themselves.

Throughout, `nn[k]` is the interval in ms that ends at `times[k]` (seconds), NaN unless it is normal-to-normal.
"""

from collections.abc import Sequence

import numpy as np
from scipy import fft, linalg, ndimage, signal
from scipy.interpolate import make_interp_spline

from ecgfeat.markers.prsa import haar_coefficient, prsa_curve

_FS = 4.0  # Hz, of the resampled heart rate
_MEAN_RATE_BELOW = 0.03  # Hz
_SPLINE_DEGREE = 13  # a cubic loses 7 % of the power at 0.3 cycles per beat
_TAPER = ("tukey", 0.2)
_LONGEST_BRIDGE = 6  # intervals
_AR_ORDER, _AR_ROUNDS = 16, 3
_DC_MAX_STEP, _DC_SCALE = 0.05, 2
_EARLY, _EARLY_IN_STEPS = 0.08, 12.0  # log ratio of intervals; multiple of the lower quartile of their changes
_NEARBY, _FEWEST_ECTOPIC = 301, 2  # beats


def without_early_beats(nn: np.ndarray, rr: np.ndarray, is_ectopic: np.ndarray) -> np.ndarray:
    """`nn` without the two intervals of each beat that is labelled normal, but is early in a heart with ectopy.

    Readers and algorithms alike miss mildly premature beats, and a few of them double RMSSD. Early is shorter than
    both neighbours in `rr`, or than one and the median of 11, by more than sinus arrhythmia explains nearby.
    """
    is_suspect = ndimage.convolve1d(is_ectopic.astype(int), np.ones(_NEARBY, int), mode="constant") >= _FEWEST_ECTOPIC
    steps, is_known = np.diff(np.log(rr), prepend=np.nan), np.isfinite(nn)
    pairs = np.flatnonzero(is_known & np.append(False, is_known[:-1]))
    if not is_suspect.any() or not len(pairs):
        return nn
    # The lower quartile stays that of the sinus node when most changes are not.
    usual = ndimage.percentile_filter(np.abs(steps[pairs]), 25, min(2 * _NEARBY, len(pairs)))
    limit = np.maximum(_EARLY, _EARLY_IN_STEPS * np.interp(np.arange(len(nn)), pairs, usual))
    edges, below_median = np.array([-steps, np.append(steps[1:], np.nan)]), np.full(len(nn), np.nan)
    below_median[is_known] = np.log(ndimage.median_filter(nn[is_known], 11, mode="mirror") / nn[is_known])
    # The trough of a slow wave is below the median too, but has no abrupt edge.
    shortfall = np.fmax(edges.min(axis=0), np.minimum(below_median, np.fmax(*edges)))
    is_early = is_suspect & is_known & (shortfall > limit)
    return np.where(is_early | np.append(False, is_early[:-1]), np.nan, nn)


def covering_windows(start: float, stop: float, length: float) -> list[tuple[float, float]]:
    """The fewest evenly spread windows of `length` that cover the span; the span itself when it is shorter."""
    count = int(np.ceil((stop - start) / length))
    if count <= 1:
        return [(start, stop)]
    return [(first, first + length) for first in np.linspace(start, stop - length, count).tolist()]


def band_powers(times: np.ndarray, nn: np.ndarray, bands: Sequence[tuple[float, float]]) -> list[float]:
    """Power of the modulating signal in each band (Hz, the upper edge left out), from one periodogram."""
    modulation = modulating_signal(bridged(times, nn) / 1000)
    frequencies, density = signal.periodogram(modulation, _FS, _TAPER, nfft=fft.next_fast_len(4 * len(modulation)))
    return [float(density[(frequencies >= low) & (frequencies < high)].sum() * frequencies[1]) for low, high in bands]


def modulating_signal(intervals: np.ndarray) -> np.ndarray:
    """m(t) = (rate − mean rate) / mean rate at 4 Hz, from consecutive intervals in seconds.

    The rate is the derivative of a spline through (t_k, k), and the mean rate is its part below 0.03 Hz.
    """
    margin = 2 * _SPLINE_DEGREE  # the spline rings at its ends, so these are moved out of sight
    times = np.append(0, np.cumsum(np.pad(intervals, margin, mode="symmetric")))
    spline = make_interp_spline(times, np.arange(len(times)), k=_SPLINE_DEGREE)
    rate = spline(np.arange(times[margin], times[-margin - 1], 1 / _FS), nu=1)
    is_slow = np.arange(len(rate)) * _FS / (2 * len(rate)) < _MEAN_RATE_BELOW
    return rate / fft.idct(fft.dct(rate) * is_slow) - 1


def bridged(times: np.ndarray, nn: np.ndarray) -> np.ndarray:
    """The known intervals, with as many estimated ones as fit in each hole between them. A long hole is shortened."""
    is_known = np.isfinite(nn)
    ends, known = 1000 * times[is_known], nn[is_known]
    holes = np.diff(ends) - known[1:]
    missing = np.rint(2 * holes / (known[1:] + known[:-1])).clip(0, _LONGEST_BRIDGE).astype(int)
    slots = np.append(0, np.cumsum(missing + 1))
    series = np.interp(np.arange(slots[-1] + 1), slots, known)
    unknown = np.setdiff1d(np.arange(len(series)), slots, assume_unique=True)
    if not len(unknown) or not np.ptp(known):
        return series
    return known.mean() + _autoregressive_fill(series - known.mean(), unknown)


def _autoregressive_fill(series: np.ndarray, unknown: np.ndarray) -> np.ndarray:
    """Replace first guesses by the values that an AR model of the series finds likeliest.

    A straight line across the hole would drop the respiratory oscillation, and so raise LF/HF with ectopy.
    """
    lags = np.abs(unknown[:, None] - unknown).clip(max=_AR_ORDER + 1)
    for _ in range(_AR_ROUNDS):
        covariance = np.correlate(np.pad(series, (0, _AR_ORDER)), series)
        whitener = np.append(1, -linalg.solve_toeplitz(covariance[:-1], covariance[1:]))
        precision = np.correlate(whitener, whitener, "full")
        series[unknown] = 0
        pull = np.convolve(series, precision)[unknown + _AR_ORDER]
        series[unknown] = -np.linalg.solve(np.append(precision[_AR_ORDER:], 0)[lags], pull)
    return series


def rmssd(nn: np.ndarray) -> float:
    """Root mean square of the differences between adjacent NN intervals; none is taken across a hole."""
    steps = np.diff(nn)
    steps = steps[np.isfinite(steps)]
    return float(np.sqrt(np.mean(steps**2))) if len(steps) else np.nan


def deceleration_capacity(nn: np.ndarray) -> float:
    """[X(0) + X(1) − X(−1) − X(−2)] / 4 around the intervals that are longer than the one before, by 5 % at most."""
    growth = (nn / np.append(np.nan, nn[:-1]) - 1).round(9)
    # Averages over different anchors at each lag would turn a change of heart rate into capacity.
    is_whole = np.convolve(np.isfinite(nn), np.ones(2 * _DC_SCALE))[_DC_SCALE - 1 : -_DC_SCALE] == 2 * _DC_SCALE
    is_anchor = is_whole & (growth > 0) & (growth <= _DC_MAX_STEP)
    return float(haar_coefficient(prsa_curve(nn, is_anchor, _DC_SCALE), _DC_SCALE))
