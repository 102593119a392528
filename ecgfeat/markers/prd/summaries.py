"""Periodic repolarization dynamics (PRD): the three published summaries of a dT series."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pywt
from scipy.fft import next_fast_len, rfft

from ecgfeat.dsp.medians import running_median
from ecgfeat.markers.prsa import haar_coefficient, prsa_curves, rising_anchors

LONGEST_BRIDGE = 5.0  # s; a longer interval between angles is missing time
_CONSTANT = 1e-6  # degrees


@dataclass(frozen=True)
class Summary:
    """How a dT series becomes one number per window: the parameters of `PRDExtractor`, with defaults filled in."""

    method: str
    median: int
    anchor_span: int
    anchor_threshold: float
    half_width: int
    haar_scale: int
    wavelet: str
    band: tuple[float, float]
    resample_rate: float

    @property
    def fewest_beats(self) -> int:
        return 2 if self.method == "wavelet" else 2 * max(self.half_width, self.anchor_span)

    @property
    def fewest_seconds(self) -> float:
        """Two periods of the slowest oscillation for the wavelet; PRSA counts beats instead."""
        return 2 / self.band[0] if self.method == "wavelet" else 0.0

    def smoothed(self, dt: np.ndarray) -> np.ndarray:
        """After the median filter, which bridges a missing angle when a third of its neighbours are there."""
        return dt if self.median == 1 else running_median(dt.T, self.median, -(-self.median // 3)).T

    def curves(self, dt: np.ndarray, spans: np.ndarray) -> np.ndarray:
        """The PRSA curve of each window, given as a row (first beat, last beat + 1) of `spans`.

        `dt` may hold a series per row. They are then laid end to end, so that one pass serves all.
        """
        n, series = dt.shape[-1], self.smoothed(dt).ravel()
        is_anchor = rising_anchors(series, self.anchor_span, self.anchor_threshold).reshape(-1, n)
        is_anchor[:, : self.anchor_span] = is_anchor[:, n - self.anchor_span + 1 :] = False
        every = (np.arange(0, dt.size, n)[:, None, None] + spans).reshape(-1, 2)
        curves = prsa_curves(series, is_anchor.ravel(), self.half_width, every)
        for row in np.flatnonzero(np.isnan(curves[:, 0])):
            if self._is_level(stretch := series[slice(*every[row])]):
                curves[row] = np.nanmean(stretch)
        return curves.reshape(*dt.shape[:-1], len(spans), -1)

    def _is_level(self, stretch: np.ndarray) -> bool:
        """Whether a window has no anchor because it is quiet, and not for want of angles."""
        if self.method == "prsa":  # any choice of anchors would give a constant series the same curve
            return bool(np.isfinite(stretch).any() and np.nanmax(stretch) - np.nanmin(stretch) < _CONSTANT)
        is_judged, rises = (rising_anchors(stretch, self.anchor_span, by) for by in (-np.inf, self.anchor_threshold))
        # A rise near an end is no anchor. Where there is one, the rest must be long enough to speak for the window.
        inner = slice(self.half_width, -self.half_width) if rises.any() else slice(None)
        return not rises[inner].any() and 2 * is_judged[inner].sum() > len(stretch)

    def values(self, times: np.ndarray, dt: np.ndarray, spans: np.ndarray) -> np.ndarray:
        """PRD of each window, along the last axis; NaN where it has no curve."""
        if self.method == "wavelet":
            rows = np.atleast_2d(self.smoothed(dt))
            powers = [self._wavelet_power(times[first:last], row[first:last]) for row in rows for first, last in spans]
            return np.reshape(powers, (*dt.shape[:-1], len(spans)))
        curves = self.curves(dt, spans)
        return np.ptp(curves, axis=-1) if self.method == "prsa" else haar_coefficient(curves, self.haar_scale)

    def _wavelet_power(self, times: np.ndarray, dt: np.ndarray) -> float:
        """The mean of W(scale, t)² over time and scales, by Parseval's theorem: one FFT serves all scales."""
        times, dt = times[~np.isnan(dt)], dt[~np.isnan(dt)]
        steps = np.diff(times)
        n_covered = steps[steps <= LONGEST_BRIDGE].sum() * self.resample_rate
        if not n_covered:
            return np.nan
        series = np.interp(np.arange(times[0], times[-1], 1 / self.resample_rate), times, dt)
        overlap = _wavelet_autocorrelation(self.wavelet, self.band, self.resample_rate)
        size = next_fast_len(len(series) + 2 * len(overlap), real=True)
        gain = 2 * rfft(overlap, size).real - overlap[0]
        power = np.abs(rfft(series - series.mean(), size)) ** 2
        return float(max(2 * power @ gain, 0) / (size * n_covered))


@lru_cache(maxsize=16)
def _wavelet_autocorrelation(wavelet: str, band: tuple[float, float], rate: float) -> np.ndarray:
    """Of PyWavelets' impulse response at lags 0, 1, ..., averaged over the whole-number scales of the band."""
    smallest, largest = (max(1, round(pywt.central_frequency(wavelet) * rate / hertz)) for hertz in band[::-1])
    impulse = np.zeros(16 * largest + 1)
    impulse[8 * largest] = 1
    responses, _ = pywt.cwt(impulse, np.arange(smallest, largest + 1), wavelet)
    return np.mean([np.correlate(row, row, "full")[len(row) - 1 :].real for row in responses], axis=0)
