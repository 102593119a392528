"""Low-pass and notch filtering, evaluated only at the times where it is needed; slopes and smoothing."""

import math
from functools import lru_cache

import numpy as np
from scipy.ndimage import correlate1d, gaussian_filter1d

from ecgfeat.dsp.vector_loops import four_dots, prefetch
from ecgfeat.dsp.vectors import LANES, larger, load, smaller, spread, store, total
from ecgfeat.kernels import compiled

_PHASES = 64  # fractional delays per sample
_DELAYS = np.arange(_PHASES + 1) / _PHASES
_FEWEST_TAPS = 18  # `four_dots` needs 16
_PIECE = 8192  # samples
_DENSE = 2.0  # samples between evenly spaced times, up to which they are worked out 16 at once
_NO_BANDS = np.empty((0, 0, LANES), np.float32)
_SHORTEST_REACH = 0.05  # s; a shorter kernel would widen the notch


def sample_filtered(
    signal: np.ndarray,
    fs: float,
    times: np.ndarray,
    lowpass: float,
    mains: tuple[float, ...] = (50.0, 60.0),
    rate: float | None = None,
) -> np.ndarray:
    """The filtered signal at `times` (seconds from its first sample, any shape).

    The filter is a zero-phase windowed sinc, −6 dB at `lowpass` Hz, with exact zeros at `mains` Hz. It also
    interpolates between samples. A value is NaN when its kernel meets a NaN or an end of the signal.
    Where each row of `times` is evenly spaced, giving its `rate` in Hz is several times faster.

    The result is float32, with the leads as a last axis. Its `.mT` is contiguous: NumPy is slow along a few leads.
    """
    leads = by_lead(signal).T
    rows = np.ascontiguousarray(times, float).reshape(math.prod(times.shape[:-1]), times.shape[-1])
    values = np.empty((len(rows), len(leads), rows.shape[1]), np.float32)
    is_dense = rate is not None and fs <= _DENSE * rate and rows.shape[1] >= LANES
    bands = _bands(fs, lowpass, mains, rate) if is_dense else _NO_BANDS
    _convolve_at(leads, rows, float(fs), _kernels(fs, lowpass, mains), bands, values)
    return values.reshape(*times.shape[:-1], *values.shape[1:]).mT


def by_lead(signal: np.ndarray) -> np.ndarray:
    """`signal` (samples, leads) as float32 with each lead contiguous, which is what the kernels work on."""
    if signal.dtype == np.float32 and signal.flags.f_contiguous and signal.flags.writeable:
        return signal
    out = np.empty(signal.shape, np.float32, order="F")
    with np.errstate(over="ignore"):
        for start in range(0, len(signal), _PIECE):  # each piece is fetched from memory once, not once per lead
            out[start : start + _PIECE] = signal[start : start + _PIECE]
    return out


def filter_reach(lowpass: float) -> float:
    """Seconds of signal on either side that go into one value of `sample_filtered`."""
    return max(2 / lowpass, _SHORTEST_REACH)


@lru_cache(maxsize=16)
def _kernels(fs: float, lowpass: float, mains: tuple[float, ...]) -> np.ndarray:
    """One kernel per fractional delay."""
    return _delayed(fs, lowpass, mains, _DELAYS)


@lru_cache(maxsize=8)
def _bands(fs: float, lowpass: float, mains: tuple[float, ...], rate: float) -> np.ndarray:
    """Per fractional delay of the first, the kernels of 16 successive times as the columns of a banded matrix."""
    shifts, delays = np.divmod(_DELAYS[:, None] + np.arange(LANES) * (fs / rate), 1)
    distinct, which = np.unique(delays, return_inverse=True)
    kernels = _delayed(fs, lowpass, mains, distinct)[which]
    taps = shifts.astype(int)[..., None] + np.arange(kernels.shape[2])
    bands = np.zeros((len(_DELAYS), taps.max() + 1, LANES), np.float32)
    np.put_along_axis(bands.mT, taps, kernels, axis=2)
    return bands


def _delayed(fs: float, lowpass: float, mains: tuple[float, ...], delays: np.ndarray) -> np.ndarray:
    half = max(round(filter_reach(lowpass) * fs), _FEWEST_TAPS // 2)
    lags = (np.arange(-half + 1, half + 1) - delays[:, None]) / fs
    taper = np.cos(np.pi / 2 * lags * fs / half) ** 2
    cutoff = min(lowpass, 0.45 * fs)
    kernels = 2 * cutoff / fs * np.sinc(2 * cutoff * lags) * taper
    # The smallest tapered correction that passes constants and slopes unchanged and stops the mains.
    probes = [np.ones_like(lags), lags * fs / half]
    probes += [wave(2 * np.pi * hertz * lags) for hertz in set(mains) if hertz < 0.49 * fs for wave in (np.cos, np.sin)]
    basis = np.stack(probes, axis=1)
    tapered = basis * taper[:, None]
    shortfall = np.eye(len(probes))[:, :1] - basis @ kernels[:, :, None]
    kernels += (tapered.mT @ np.linalg.solve(basis @ tapered.mT, shortfall))[:, :, 0]
    return kernels.astype(np.float32)


@compiled
def _convolve_at(
    leads: np.ndarray, times: np.ndarray, fs: float, kernels: np.ndarray, bands: np.ndarray, values: np.ndarray
) -> None:
    """Four leads at a time; the last is repeated to make them four."""
    (n_leads, length), (n_rows, n_lags), n_taps = leads.shape, times.shape, kernels.shape[1]
    reach, zero = bands.shape[1], spread(0, leads)
    for a in range(0, n_leads, 4):
        b, c, d = smaller(a + 1, n_leads - 1), smaller(a + 2, n_leads - 1), smaller(a + 3, n_leads - 1)
        for row in range(n_rows if n_lags else 0):
            ahead = smaller(row + 1, n_rows - 1)
            early, late = times[ahead, 0] * fs, times[ahead, n_lags - 1] * fs
            for lead in range(a, d + 1 if 0 <= early <= late < early + _PIECE else a):
                prefetch(leads, lead * length + np.int64(early) - n_taps // 2, np.int64(late - early) + n_taps)
            for tile in range(0, n_lags, LANES):
                lowest = larger(smaller(tile, n_lags - LANES), 0)  # the last overlaps
                start = times[row, lowest] * fs - (n_taps // 2 - 1)
                if reach and 0 <= start < length - reach + 1:
                    first = np.int64(start)
                    band = np.int64((start - first) * _PHASES + 0.5) * reach
                    p = q = r = s = zero
                    for tap in range(reach):
                        weights, at = load(bands, (band + tap) * LANES), np.uint64(first + tap)
                        p, q = p + weights * leads[a, at], q + weights * leads[b, at]
                        r, s = r + weights * leads[c, at], s + weights * leads[d, at]
                    if np.isfinite(total(p + q + r + s)):  # a missing sample must spoil only the times that it reaches
                        for lead, found in ((a, p), (b, q), (c, r), (d, s)):
                            store(values, (row * n_leads + lead) * n_lags + lowest, found)
                        continue
                for lag in range(tile, smaller(tile + LANES, n_lags)):
                    start = times[row, lag] * fs - (n_taps // 2 - 1)
                    w = x = y = z = np.float32(np.nan)
                    if 0 <= start < length - n_taps + 1:
                        first = np.int64(start)
                        kernel = np.int64((start - first) * _PHASES + 0.5) * n_taps
                        firsts = a * length + first, b * length + first, c * length + first, d * length + first
                        w, x, y, z = four_dots(kernels, kernel, leads, firsts, n_taps)
                    values[row, a, lag], values[row, b, lag], values[row, c, lag], values[row, d, lag] = w, x, y, z


def zero_filled(values: np.ndarray) -> np.ndarray:
    """With 0 for NaN and infinity, in a fifth of the time of `np.nan_to_num` for a few values."""
    return np.where(np.isfinite(values), values, 0)


def gradient(values: np.ndarray) -> np.ndarray:
    """`np.gradient` along the last axis, in a third of the time."""
    slopes = np.empty(values.shape, values.dtype)
    flat, inner = values.reshape(-1), slopes.reshape(-1)[1:-1]
    np.subtract(flat[2:], flat[:-2], out=inner)
    inner *= 0.5
    slopes[..., 0], slopes[..., -1] = values[..., 1] - values[..., 0], values[..., -1] - values[..., -2]
    return slopes


def gaussian(values: np.ndarray, sd: float, axis: int = -1, slope: bool = False) -> np.ndarray:
    """SciPy's `gaussian_filter1d` with the ends held, or its first derivative, without making the kernel anew."""
    return correlate1d(values, _gaussian_kernel(round(sd, 9), slope), axis, mode="nearest")


@lru_cache(maxsize=16)
def _gaussian_kernel(sd: float, slope: bool) -> np.ndarray:
    reach = int(4 * sd + 0.5)
    return gaussian_filter1d(np.eye(2 * reach + 1)[reach], sd, order=int(slope), mode="constant")[::-1].copy()
