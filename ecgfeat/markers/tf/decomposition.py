"""Splitting the variability of a repolarization series into parts related and unrelated to RR variability."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise

import numpy as np
from scipy import fft
from scipy.interpolate import CubicSpline
from scipy.ndimage import median_filter, uniform_filter1d

from ecgfeat.markers.tf.cohen import Kernel

FS = 2.0  # Hz, of the analytic signals, which hold nothing above 0.5 Hz
_RESAMPLING = 4.0  # Hz
_BLOCK, _MARGIN = 1800.0, 240.0  # s
_LONGEST_BRIDGE = 5.0  # s between usable beats
_COVERAGE_SPAN, _LEAST_COVERAGE = 30.0, 0.6  # s, and the share of it that usable beats must cover
_HIGH_PASS_ORDER, _LOW_PASS_ORDER = 8, 24
_SURROGATE_SECONDS = 4500.0
_LEVELLING = 60.0  # s
_MOST_BIAS = 0.9
_ROUNDING = 1e-9  # of a series' level: less than this is no variability


@dataclass(frozen=True)
class Decomposition:
    """Instantaneous powers in the band at `times`, NaN where beats are lacking.

    `rr` and `total` are smoothed by the kernel, and `sharp_rr` and `sharp_total` are not. `fraction` is the unrelated
    share, corrected for `bias` but not yet limited to 1: a limit applied before averaging would lower the mean.
    """

    times: np.ndarray
    rr: np.ndarray
    total: np.ndarray
    sharp_rr: np.ndarray
    sharp_total: np.ndarray
    fraction: np.ndarray
    bias: np.ndarray

    def means(self, used: np.ndarray) -> tuple[float, float, float]:
        """Power of RR, power of the series and its unrelated share. Smoothing would only let in the times around."""
        weights = self.total[used] + np.finfo(float).tiny
        fraction = np.average(self.fraction[used], weights=weights)
        return self.sharp_rr[used].mean(), self.sharp_total[used].mean(), fraction


def without_outliers(series: np.ndarray, factor: float, span: int) -> tuple[np.ndarray, np.ndarray]:
    """The series with outliers interpolated from their neighbours, and the mask of them. NaN stays NaN.

    A value is an outlier when its step from the one before exceeds `factor` times the median of `span` steps. The
    step back from a spike does not count.
    """
    known = np.flatnonzero(np.isfinite(series))
    is_outlier = np.zeros(len(series), bool)
    if len(known) < 3:
        return series, is_outlier
    values = series[known]
    steps = np.abs(np.diff(values))
    limits = factor * median_filter(steps, span, mode="reflect") + _ROUNDING * np.abs(values).max()
    is_jump = np.append(False, steps > limits)
    is_return = np.append([False, False], is_jump[1:-1] & (np.abs(values[2:] - values[:-2]) <= limits[1:]))
    is_outlier[known] = is_jump & ~is_return
    good = known[~is_outlier[known]]
    return np.where(is_outlier, np.interp(np.arange(len(series)), good, series[good]), series), is_outlier


class Decomposer:
    """The decomposition of the beat series `y` by `rr`, both NaN where unusable, worked out in blocks."""

    def __init__(
        self, beat_times: np.ndarray, rr: np.ndarray, y: np.ndarray, kernel: Kernel, band: tuple[float, float]
    ) -> None:
        self._beat_times, self._rr, self._y = beat_times, rr, y
        self._kernel, self._band = kernel, band
        self._is_usable = np.isfinite(rr) & np.isfinite(y)
        self._times = np.arange(np.ceil(beat_times[0] * FS), np.floor(beat_times[-1] * FS) + 1) / FS
        resolution = kernel.frequency_resolution
        self._frequencies = np.arange(max(0, band[0] - resolution / 2), band[1] + resolution / 2, resolution / 5)

    def powers(self) -> Decomposition:
        columns = np.full((6, len(self._times)), np.nan)
        for core, inside, x, y, is_valid in self._blocks():
            columns[:, core] = np.where(is_valid, self._block_powers(x, y, is_valid), np.nan)[:, inside]
        return Decomposition(self._times, *columns)

    def spectra(self, frequencies: np.ndarray, most_times: int) -> tuple[np.ndarray, np.ndarray]:
        """Evenly spaced times, and the densities of RR, of y and of y's unrelated part, (3, times, frequencies).

        These are of the series high-passed only, so that they show what lies above the band too.
        """
        step = -(-len(self._times) // most_times)
        times = self._times[::step]
        maps = np.full((3, len(times), len(frequencies)), np.nan, np.float32)
        for core, inside, x, y, is_valid in self._blocks(upper_edge=FS / 4):
            rr, total, unrelated = _split(self._kernel, x, y, frequencies)
            unrelated = np.minimum(unrelated / (1 - self._bias(x, y, is_valid)), total)
            wanted = np.arange(-(-core.start // step) * step, core.stop, step)
            local = wanted - core.start + inside.start
            maps[:, wanted // step] = np.where(
                is_valid[local, None], np.array([rr, total, unrelated])[:, local], np.nan
            )
        return times, maps

    def _blocks(
        self, upper_edge: float | None = None
    ) -> Iterator[tuple[slice, slice, np.ndarray, np.ndarray, np.ndarray]]:
        """Where each block lies in the whole and within its margins, its analytic signals, and where they hold."""
        n, margin = len(self._times), int(_MARGIN * FS)
        edges = np.linspace(0, n, int(np.ceil(n / (_BLOCK * FS))) + 1).astype(int)
        band = (self._band[0], upper_edge or self._band[1])
        for first, last in pairwise(edges.tolist()):
            start = max(0, first - margin)
            times = self._times[start : last + margin]
            beats = slice(*np.searchsorted(self._beat_times, [times[0] - _LONGEST_BRIDGE, times[-1] + _LONGEST_BRIDGE]))
            beat_times = self._beat_times[beats]
            is_valid = _covered(times, beat_times, self._rr[beats], self._is_usable[beats])
            if is_valid.any():
                x, y = (_analytic(_resampled(beat_times, s[beats], times), band) for s in (self._rr, self._y))
                yield slice(first, last), slice(first - start, last - start), x * is_valid, y * is_valid, is_valid

    def _block_powers(self, x: np.ndarray, y: np.ndarray, is_valid: np.ndarray) -> np.ndarray:
        # Integrating the spectra over the band would lose the 10 to 25 % that the kernel smears out of it.
        weight = np.maximum(self._kernel.smooth(is_valid.astype(float)), 1e-6)
        sharp = [np.abs(z) ** 2 / 2 for z in (x, y)]
        smoothed = [np.maximum(self._kernel.smooth(power), 0) / weight for power in sharp]
        bias = self._bias(x, y, is_valid)
        return np.array([*smoothed, *sharp, self._unrelated_share(x, y) / (1 - bias), np.full(len(x), bias)])

    def _unrelated_share(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        step = 2 if self._band[1] <= FS / 10 else 1  # a low band needs half the samples, and a quarter of the work
        kernel = replace(self._kernel, fs=FS / step)
        _, total, unrelated = _split(kernel, _levelled(x)[::step], _levelled(y)[::step], self._frequencies)
        share = unrelated.sum(axis=1) / np.maximum(total.sum(axis=1), np.finfo(float).tiny)
        return np.interp(np.arange(len(x)), np.arange(0, len(x), step), share)

    def _bias(self, x: np.ndarray, y: np.ndarray, is_valid: np.ndarray) -> float:
        """The share of unrelated power that passes for related by chance.

        It depends on the colour of both series, so it is measured: on noise with the spectrum of what is left of y
        after regression on x. Surrogates of y itself would share x's peaks and overstate it.
        """
        if not x.any() or not y.any():
            return 0.0
        copies = int(np.ceil(_SURROGATE_SECONDS * FS / max(len(x), 60 * FS)))
        amplitudes = _residual_amplitudes(_levelled(x), _levelled(y))
        noise = (fft.ifft(amplitudes * _phasors(copies, len(x))) * is_valid).ravel()
        is_valid = np.tile(is_valid, copies)
        share = self._unrelated_share(np.tile(x, copies), noise)[is_valid]
        power = self._kernel.smooth(np.abs(noise) ** 2)[is_valid] + np.finfo(float).tiny
        return min(1 - np.average(share, weights=power), _MOST_BIAS)


@lru_cache(maxsize=4)
def _phasors(copies: int, length: int) -> np.ndarray:
    return np.exp(2j * np.pi * np.random.default_rng(0).random((copies, length)))


def _split(kernel: Kernel, x: np.ndarray, y: np.ndarray, frequencies: np.ndarray) -> tuple[np.ndarray, ...]:
    """Sxx, Syy and (1 − γ²)·Syy."""
    sxx, syy = (np.maximum(kernel.spectrum(z, z, frequencies), 0) for z in (x, y))
    cross = kernel.spectrum(y, x, frequencies)
    related = (cross.real**2 + cross.imag**2) / np.where(sxx > 0, sxx, np.inf)
    return sxx, syy, np.maximum(syy - related, 0)


def _covered(times: np.ndarray, beat_times: np.ndarray, rr: np.ndarray, is_usable: np.ndarray) -> np.ndarray:
    """Which `times` lie in no long gap, and among enough usable beats."""
    usable = beat_times[is_usable]
    if len(usable) < 4:
        return np.zeros(len(times), bool)
    bridges = np.diff(usable, prepend=-np.inf, append=np.inf)[np.searchsorted(usable, times)]
    seconds = np.interp(times[:, None] + [-_COVERAGE_SPAN / 2, _COVERAGE_SPAN / 2], usable, np.cumsum(rr[is_usable]))
    possible = np.minimum(times + _COVERAGE_SPAN / 2, usable[-1]) - np.maximum(times - _COVERAGE_SPAN / 2, usable[0])
    return (bridges <= _LONGEST_BRIDGE) & (seconds[:, 1] - seconds[:, 0] >= _LEAST_COVERAGE * possible)


def _resampled(beat_times: np.ndarray, series: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The series at 4 Hz over the span of `times`: a cubic spline, but a straight line across missing beats."""
    known = np.isfinite(series)
    beat_times, values = beat_times[known], series[known]
    grid = (times[0] + np.arange(len(times) * _RESAMPLING / FS) / _RESAMPLING).clip(beat_times[0], beat_times[-1])
    spline, bridges = CubicSpline(beat_times, values), np.flatnonzero(np.diff(np.flatnonzero(known)) > 1)
    spline.c[:2, bridges] = 0
    spline.c[2, bridges] = np.diff(values)[bridges] / np.diff(beat_times)[bridges]
    return spline(grid)


def _analytic(series: np.ndarray, band: tuple[float, float]) -> np.ndarray:
    """The analytic signal at `FS` of the part within `band`, by zero-phase filters of Butterworth's shape."""
    if np.ptp(series) <= _ROUNDING * np.abs(series).max():
        return np.zeros(round(len(series) * FS / _RESAMPLING), complex)
    pad = int(_MARGIN * _RESAMPLING)
    size = fft.next_fast_len(len(series) + 2 * pad)
    mirrored = np.pad(series - series.mean(), (pad, size - len(series) - pad), mode="reflect")
    return fft.ifft(2 * _gain(size, band) * fft.rfft(mirrored), size)[pad : pad + len(series) : round(_RESAMPLING / FS)]


@lru_cache(maxsize=4)
def _gain(size: int, band: tuple[float, float]) -> np.ndarray:
    frequency = fft.rfftfreq(size, 1 / _RESAMPLING)
    above, below = (frequency / band[0]) ** (2 * _HIGH_PASS_ORDER), (frequency / band[1]) ** (2 * _LOW_PASS_ORDER)
    return np.sqrt(above / (1 + above) / (1 + below))


def _levelled(z: np.ndarray) -> np.ndarray:
    """With slow changes of power taken out, which leaves coherence as it is.

    Otherwise the kernel's long tails would carry a loud stage into a quiet one, where it reads as unrelated.
    """
    span = int(_LEVELLING * FS)
    power = uniform_filter1d(uniform_filter1d(np.abs(z) ** 2, span), span)
    return z / np.sqrt(np.maximum(power, 1e-9 * power.max() + np.finfo(float).tiny))


def _residual_amplitudes(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Fourier amplitudes of y less its regression on x, taken over 0.02 Hz or nine bins."""
    fx, fy = fft.fft(x), fft.fft(y)
    bins = max(9, round(0.02 * len(x) / FS) | 1)
    cross, power = (uniform_filter1d(product, bins, mode="wrap") for product in (fy * fx.conj(), np.abs(fx) ** 2))
    return np.abs(fy - cross / np.maximum(power, 1e-12 * power.max()) * fx)
