"""Medians that are faster than the libraries' on many short series, and that skip NaN."""

from typing import Any

import numpy as np

from ecgfeat.dsp.vectors import LANES, choose, larger, load, smaller, spread, store
from ecgfeat.kernels import compiled


def running_median(values: np.ndarray, width: int, least: int = 1) -> np.ndarray:
    """Along axis 0, the median from i − width//2 to i + (width − 1)//2, skipping NaN; NaN with fewer than `least`."""
    length, count = len(values), values.shape[1] if values.ndim > 1 else 1
    width = min(int(width), 2 * length + 1)
    # The series are laid end to end with NaN between them, and each lane of the kernel takes a part.
    size = count * (length + width // 2)
    part = -(-size // LANES)
    padded, medians = np.full(part * LANES + width, np.nan), np.empty(part * LANES)
    padded[:size].reshape(count, -1)[:, width // 2 :] = values.T
    _running_median(padded, width, int(least) or 1, np.empty((width + 4, LANES)), medians)
    found = medians[:size].reshape(count, -1)[:, :length]
    return found.T if values.ndim > 1 else found[0]


@compiled
def _running_median(padded: np.ndarray, width: int, least: int, ordered: np.ndarray, medians: np.ndarray) -> None:
    """`ordered` holds each lane's window, with infinity for a missing value, and three rows of scratch."""
    part, old_row, new_row, count_row = len(medians) // LANES, width + 1, width + 2, width + 3
    nothing, count = spread(np.inf, padded), spread(0, padded)
    for place in range(width + 1):
        store(ordered, place * LANES, nothing)
    for step in range(part + width - 1):
        for lane in range(LANES):
            ordered[new_row, lane] = padded[np.uint64(lane * part + step)]
            ordered[old_row, lane] = padded[np.uint64(lane * part + step - width)] if step >= width else np.nan
        old, new = load(ordered, old_row * LANES), load(ordered, new_row * LANES)
        count = choose(old >= old, count - 1, count)
        count = choose(new >= new, count + 1, count)
        store(ordered, count_row * LANES, count)
        slide(ordered, 0, width, smaller(nothing, old), smaller(nothing, new))
        for lane in range(LANES if step >= width - 1 else 0):
            known = np.int64(ordered[count_row, lane])
            middle = (ordered[np.uint64(larger(known - 1, 0) >> 1), lane] + ordered[np.uint64(known >> 1), lane]) / 2
            medians[np.uint64(lane * part + step - width + 1)] = middle if known >= least else np.nan


@compiled(inner=True)
def slide(ordered: np.ndarray, first: int, width: int, old: Any, new: Any) -> None:
    """Swap the vector `old` for `new` among the `width` rising ones from `ordered[first]`. Infinity follows them."""
    below, here = new, load(ordered, first)
    for place in range(first, first + width * LANES, LANES):
        above = load(ordered, place + LANES)
        kept = choose(here >= old, above, here)
        store(ordered, place, smaller(kept, below))
        below, here = larger(kept, new), above


def median_of_known(values: np.ndarray) -> np.ndarray:
    """`np.nanmedian` over axis 1, many times faster."""
    ordered, size = np.sort(values, axis=1), values.shape[1]
    if size and np.isfinite(ordered[:, :: max(size - 1, 1)]).all():
        return (ordered[:, (size - 1) // 2] + ordered[:, size // 2]) / 2
    count = np.isfinite(values).sum(axis=1, keepdims=True)
    low, high = (np.take_along_axis(ordered, middle, axis=1) for middle in ((count - 1) // 2, count // 2))
    return (low + high)[:, 0] / 2


def median(values: np.ndarray) -> float:
    """Of a vector without NaN. `np.median` takes five times as long for the beats of a resting ECG."""
    ordered = np.sort(values)
    return float(ordered[(len(values) - 1) // 2] + ordered[len(values) // 2]) / 2
