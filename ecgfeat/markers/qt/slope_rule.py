"""R peaks by a parabola and T ends by the slope rule (De Maria 2022), on beats of one lead."""

from functools import lru_cache

import numpy as np
from scipy.signal import find_peaks

from ecgfeat.dsp.filters import gaussian
from ecgfeat.dsp.vectors import smaller
from ecgfeat.kernels import compiled

_LEAST_LOBE = 1 / 3  # of the T wave's largest lobe
_LONGEST_LIMB = 0.25  # s from the T apex to its steepest slope


def parabolic_peaks(beats: np.ndarray, first: int, last: int) -> np.ndarray:
    """Vertex, in samples, of the parabola through each beat's maximum in `first` to `last`; NaN if it is no peak."""
    top = first + np.argmax(beats[:, first : last + 1], axis=1)
    before, middle, after = np.take_along_axis(beats, top[:, None] + np.arange(-1, 2), axis=1).T.astype(float)
    is_peak = (middle > before) & (middle >= after)
    return top + 0.5 * (before - after) / np.where(is_peak, before - 2 * middle + after, np.nan)


def last_lobe(wave: np.ndarray) -> float:
    """Signed height, over its end, of the last sizeable lobe of a T wave: the limb that ends the wave leaves it."""
    wave = wave - wave[-1]
    apexes = np.concatenate([find_peaks(sign * wave, height=0)[0] for sign in (1, -1)])
    if not len(apexes):
        return 0.0
    heights = wave[np.sort(apexes)]
    return float(heights[np.abs(heights) >= _LEAST_LOBE * np.abs(heights).max()][-1])


def limb_height(limb: np.ndarray) -> float:
    """Signed height, over its end, of a wave's last limb."""
    return float(limb[np.abs(limb - limb[-1]).argmax()] - limb[-1])


@lru_cache(maxsize=64)
def _differentiator(length: int, sd: float) -> np.ndarray:
    return gaussian(np.eye(length, dtype=np.float32), sd, slope=True)


def slope_ends(beats: np.ndarray, fs: float, bounds: np.ndarray, *, threshold: float, smoothing: float) -> np.ndarray:
    """Where the downslope of each upright T wave falls below `threshold` times its steepest; NaN if it never does.

    `bounds` (beats, 3) holds where the apex may first lie, where the steepest point may last lie, and where the end
    may. The derivative is that of a Gaussian with the SD `smoothing` in seconds.
    """
    # Only the samples within the bounds are worked on, with all that the Gaussian reaches from there.
    reach = round(4 * smoothing * fs) + 2
    start = max(bounds.min() - reach, 0)
    part = beats[:, start : bounds.max() + reach]
    rise = part @ _differentiator(part.shape[1], smoothing * fs)
    if (has_hole := np.isnan(rise[:, 0])).any():  # the product spreads NaN to all samples, the filter to a few
        rise[has_hole] = gaussian(part[has_hole], smoothing * fs, slope=True)
    ends = np.full(len(beats), np.nan)
    _find_ends(np.ascontiguousarray(rise, np.float32), bounds - start, int(_LONGEST_LIMB * fs), float(threshold), ends)
    return start + ends


@compiled
def _find_ends(rise: np.ndarray, bounds: np.ndarray, longest: int, threshold: float, ends: np.ndarray) -> None:
    """A missing sample on the way leaves a beat's end as it is."""
    for beat in range(len(rise)):
        first, last = bounds[beat, 0], smaller(bounds[beat, 1], rise.shape[1] - 1)
        level, highest, apex = 0.0, -np.inf, first
        for at in range(first, smaller(bounds[beat, 1], last + 1)):
            level += rise[beat, at]
            if level > highest:
                highest, apex = level, at
        least, steepest = 0.0, apex
        for at in range(apex, smaller(last, apex + longest) + 1):
            if rise[beat, at] < least:
                least, steepest = rise[beat, at], at
        if least < 0 and first < last and not np.isnan(level):
            for at in range(steepest + 1, smaller(bounds[beat, 2] + 1, rise.shape[1])):
                excess = rise[beat, at] - threshold * least
                if not excess <= 0:
                    ends[beat] = at - excess / (rise[beat, at] - rise[beat, at - 1])
                    break
