"""Aligned, low-passed ST-T complexes without baseline, for alternans."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.interpolate import CubicSpline

_CUTOFF = 15.0  # Hz
_STEP = 0.02  # s between the samples of a complex; nothing above 25 Hz is left
_FILTER_REACH = 0.07  # s either side
_LEVEL_REACH = 0.02  # s either side; a Hann window of this reach is blind to 50 Hz and nearly so to 60 Hz
_SHIFTS = (-0.5, 0.0, 0.5)  # samples


class ComplexReader:
    """Filters and resamples in one product per beat, so the signal between complexes is never touched.

    The complex spans `length` from `start`, and the isoelectric level is read at `level_at`: seconds from the R peak.
    """

    def __init__(self, fs: float, start: float, length: float, level_at: float) -> None:
        count = max(1, round(length / _STEP))
        self.fs, self.level_at = fs, level_at
        self.offsets = start + length * (np.arange(count) + 0.5) / count
        self.first = int(np.floor(min(level_at - _LEVEL_REACH, self.offsets[0] - _FILTER_REACH) * fs))
        self.last = int(np.ceil((self.offsets[-1] + _FILTER_REACH) * fs)) + 1
        self._weights = np.hstack([self._kernels(shift) for shift in _SHIFTS]).astype(np.float32)

    def _kernels(self, shift: float) -> np.ndarray:
        times = (np.arange(self.first, self.last)[:, None] - shift) / self.fs
        lags = times - self.offsets
        low_pass = np.sinc(2 * _CUTOFF * lags) * _hann(lags / _FILTER_REACH)
        kernels = np.hstack([low_pass, _hann((times - self.level_at) / _LEVEL_REACH)])
        return kernels / kernels.sum(axis=0)

    def read(self, signal: np.ndarray, times: np.ndarray, is_knot: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Complexes (beats, leads, samples) and isoelectric levels (beats, leads), NaN where the signal is.

        `times` are R peaks in seconds from the start of `signal`. The baseline is a cubic spline through the levels
        of the beats in `is_knot`.
        """
        values = self._filtered(signal, times * self.fs)
        complexes, levels = values[..., :-1], values[..., -1]
        for lead in range(signal.shape[1]):
            knots = is_knot & np.isfinite(levels[:, lead])
            if knots.sum() < 2:
                complexes[:, lead] = np.nan
                continue
            baseline = CubicSpline(times[knots] + self.level_at, levels[knots, lead], extrapolate=False)
            complexes[:, lead] -= baseline(times[:, None] + self.offsets)
        return complexes, levels

    def _filtered(self, signal: np.ndarray, peaks: np.ndarray) -> np.ndarray:
        nearest, span = np.rint(peaks).astype(int), self.last - self.first
        is_inside = (nearest + self.first >= 0) & (nearest + self.last <= len(signal))
        values = np.full((len(peaks), signal.shape[1], len(self.offsets) + 1), np.nan, np.float32)
        if not is_inside.any():
            return values
        shift = (peaks - nearest)[is_inside, None].astype(np.float32)
        for lead, samples in enumerate(signal.T):
            beats = sliding_window_view(np.ascontiguousarray(samples, np.float32), span)[
                nearest[is_inside] + self.first
            ]
            early, centred, late = np.split(beats @ self._weights, len(_SHIFTS), axis=1)
            # The parabola through the three shifts gives the value at the peak's place between samples.
            values[is_inside, lead] = centred + shift * (late - early) + 2 * shift**2 * (late + early - 2 * centred)
        return values


def _hann(position: np.ndarray) -> np.ndarray:
    return np.cos(np.pi / 2 * position.clip(-1, 1)) ** 2
