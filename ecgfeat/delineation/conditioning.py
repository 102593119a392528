"""The working signal: every recording low-passed alike and brought to 250 Hz, so one method serves all rates."""

from functools import cache

import numpy as np

from ecgfeat.dsp.vectors import LANES, larger, load, smaller, store
from ecgfeat.kernels import compiled

RATE = 250  # Hz
BLINDING = 0.12  # s; a QRS that is clipped for less can still be found and timed
_DROPPED = 0.01  # s; the low-pass filter leaves little of what so short a hole hides
_NEAR_RAIL = 0.6  # of the way from the usual value to the extreme
_PIECE = 2048  # samples that stay in a fast cache
_ABSURD = 1e6  # mV; more counts as missing, as its squares would overflow
# A Kaiser-windowed sinc: half amplitude at 33 Hz, and short enough to ring little, yet mains at 50 Hz is down 40 dB.
_CUTOFF, _HALF_LENGTH, _KAISER_BETA = 33.0, 0.036, 3.4


def condition(raw: np.ndarray, fs: float, start: float, length: int) -> np.ndarray:
    """`length` working samples, (leads, length) float32, from `start` seconds into `raw` (samples, leads).

    NaN spreads to all that depends on it, unless it hides too little to matter. Beyond its ends `raw` is taken as
    constant.
    """
    signal = _working(raw, fs, start, length)
    has_holes = np.isnan(signal @ np.ones(length, np.float32))
    if has_holes.any() and (bridged := _bridged(raw, fs, np.flatnonzero(has_holes))) is not raw:
        return _working(bridged, fs, start, length)
    return signal


def _bridged(raw: np.ndarray, fs: float, leads: np.ndarray) -> np.ndarray:
    """With straight lines over dropped samples, and over clipped peaks, which WFDB stores as missing at one rail."""
    bridged = raw
    for lead in leads:
        values = raw[:, lead]
        known = np.flatnonzero(np.isfinite(values))
        holes = np.flatnonzero(np.diff(known) > 1)
        if not len(holes):
            continue
        before, after = known[holes], known[holes + 1]
        seconds, ends = (after - before - 1) / fs, np.array([values[before], values[after]])
        low, usual, high = values[known].min(), np.median(values[known[::16]]), values[known].max()
        is_peak = (ends < usual + _NEAR_RAIL * (low - usual)).all(axis=0)
        is_peak |= (ends > usual + _NEAR_RAIL * (high - usual)).all(axis=0)
        is_small = seconds <= np.where(is_peak, BLINDING, _DROPPED)
        if is_small.any():
            missing = np.flatnonzero(~np.isfinite(values[: after[-1]]))
            missing = missing[(missing > before[0]) & is_small[np.searchsorted(after, missing)]]
            bridged = raw.copy(order="K") if bridged is raw else bridged
            bridged[missing, lead] = np.interp(missing, known, values[known])
    return bridged


def _working(raw: np.ndarray, fs: float, start: float, length: int) -> np.ndarray:
    factor = max(1, int(fs // RATE))
    rate = fs / factor
    kernel = _low_pass(rate)
    smooth = np.empty((raw.shape[1], max(-(-len(raw) // factor), LANES)), np.float32)
    triangle = tuple((factor - abs(step)) / factor**2 for step in range(1 - factor, factor))
    thinned = np.empty(_PIECE + len(kernel) - 1, np.float32)
    _decimate_and_filter(*flattened(raw), triangle, kernel, thinned, smooth)
    first = round(start * rate)
    if rate == RATE and abs(start * rate - first) < 1e-6 and first + length <= smooth.shape[1]:
        return np.ascontiguousarray(smooth[:, first : first + length])
    resampled = np.empty((len(smooth), length), np.float32)
    _resample(smooth, start * rate, rate / RATE, resampled)
    return resampled


def flattened(raw: np.ndarray) -> tuple[np.ndarray, int, int]:
    """`raw` as a read-only vector, and the steps in it to the next sample and the next lead.

    A kernel is so compiled once for each precision, whatever the layout.
    """
    by_lead = raw.flags.f_contiguous
    flat = raw.ravel("F" if by_lead else "C").view()
    flat.flags.writeable = False
    return (flat, 1, len(raw)) if by_lead else (flat, raw.shape[1], 1)


@cache
def _low_pass(rate: float) -> np.ndarray:
    times = np.arange(-int(_HALF_LENGTH * rate), int(_HALF_LENGTH * rate) + 1) / rate
    window = np.i0(_KAISER_BETA * np.sqrt(np.maximum(1 - (times / _HALF_LENGTH) ** 2, 0)))
    kernel = np.sinc(2 * _CUTOFF * times) * window
    return (kernel / kernel.sum()).astype(np.float32)


@compiled(fastmath={"contract", "reassoc"})
def _decimate_and_filter(
    flat: np.ndarray,
    sample_step: int,
    lead_step: int,
    triangle: tuple[float, ...],
    kernel: np.ndarray,
    thinned: np.ndarray,
    out: np.ndarray,
) -> None:
    """Decimate under a triangle, whose zeros lie on all that would fold onto the ECG's band; filter into `out`.

    The triangle is a tuple so that its loop is unrolled.
    """
    (n_leads, length), n_samples = out.shape, len(flat) // len(out)
    pad, factor = len(kernel) // 2, (len(triangle) + 1) // 2
    for nominal in range(0, length, _PIECE):
        start = smaller(nominal, length - LANES)
        size = smaller(_PIECE, length - start)
        for lead in range(n_leads):
            origin = lead * lead_step
            for i in range(size + 2 * pad):
                first, value = (start - pad + i) * factor - len(triangle) // 2, 0.0
                if 0 <= first <= n_samples - len(triangle):
                    for step in range(len(triangle)):
                        value += triangle[step] * flat[np.uint64(origin + (first + step) * sample_step)]
                else:
                    for step in range(len(triangle)):
                        value += (
                            triangle[step]
                            * flat[origin + smaller(larger(first + step, 0), n_samples - 1) * sample_step]
                        )
                thinned[i] = value if abs(value) < _ABSURD else np.nan
            for tile in range(0, size, LANES):
                at = smaller(tile, size - LANES)  # the last overlaps
                smooth = load(thinned, at + pad) * kernel[pad]
                for tap in range(pad):  # the kernel is symmetric
                    smooth += (load(thinned, at + tap) + load(thinned, at + 2 * pad - tap)) * kernel[tap]
                store(out, lead * length + start + at, smooth)


@compiled(inner=True)
def cubic_weights(fraction: float) -> tuple[np.float32, np.float32, np.float32, np.float32]:
    """Lagrange weights of the samples at -1, 0, 1 and 2 for the value at a `fraction` in [0, 1)."""
    x = np.float32(fraction)
    a, b, c = x + np.float32(1), x - np.float32(1), x - np.float32(2)
    outer, inner = x * b * np.float32(1 / 6), a * c * np.float32(1 / 2)
    return -outer * c, inner * b, -inner * x, outer * a


@compiled(fastmath={"contract"})
def _resample(signal: np.ndarray, start: float, step: float, out: np.ndarray) -> None:
    last = signal.shape[1] - 1
    for i in range(out.shape[1]):
        position = smaller(larger(start + i * step, 0), last)
        at = np.int64(position)
        a, b, c, d = cubic_weights(position - at)
        before, after, later = larger(at - 1, 0), smaller(at + 1, last), smaller(at + 2, last)
        for lead in range(len(signal)):
            early = a * signal[lead, np.uint64(before)] + b * signal[lead, np.uint64(at)]
            out[lead, i] = early + c * signal[lead, np.uint64(after)] + d * signal[lead, np.uint64(later)]
