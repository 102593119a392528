"""Phase-rectified signal averaging (Bauer and others 2006), for PRD and deceleration capacity."""

import numpy as np

from ecgfeat.dsp.vectors import LANES, choose, load, spread, store
from ecgfeat.kernels import compiled

_ROUNDING = 1e-9  # a rise smaller than this is a tie


def rising_anchors(values: np.ndarray, span: int, threshold: float = 0.0) -> np.ndarray:
    """Mask of the i where mean(x[i : i + span]) − mean(x[i − span : i]) exceeds `threshold`.

    NaN is skipped, but each mean needs at least half of its values.
    """
    is_anchor = np.zeros(len(values), bool)
    if len(values) < 2 * span:
        return is_anchor
    means = np.empty(len(values) + LANES)
    _running_means(_padded(values), span, len(values) - span + 1, means)
    means = means[: len(values) - span + 1]
    is_anchor[span : len(means)] = means[span:] - means[:-span] > threshold + _ROUNDING
    return is_anchor


def prsa_curve(values: np.ndarray, is_anchor: np.ndarray, half_width: int) -> np.ndarray:
    """X(−L), ..., X(L − 1): the mean of the 2L values around each anchor, which is at index L = `half_width`.

    NaN values are skipped and anchors within L of an end dropped. Without an anchor the curve is NaN.
    """
    return prsa_curves(values, is_anchor, half_width, np.array([[0, len(values)]]))[0]


def prsa_curves(values: np.ndarray, is_anchor: np.ndarray, half_width: int, spans: np.ndarray) -> np.ndarray:
    """`prsa_curve` of each stretch `values[first:last]`, for the rows (first, last) of `spans`."""
    anchors = np.flatnonzero(is_anchor)
    ranges = np.searchsorted(anchors, spans + np.array([half_width, 1 - half_width]))
    # Stretches overlap, so one running sum is kept, and read at their edges.
    is_edge = np.bincount(ranges.ravel()) > 0
    edges, (first, last) = np.flatnonzero(is_edge), (np.cumsum(is_edge) - 1)[ranges].T
    sums = np.empty((len(edges), 2, -(-2 * half_width // LANES) * LANES))
    _add_around(_padded(values), anchors - half_width, len(values) - 2 * half_width, edges, sums)
    totals, counts = (sums[np.maximum(first, last)] - sums[first])[:, :, : 2 * half_width].swapaxes(0, 1)
    return totals / np.where(counts > 0, counts, np.nan)


def haar_coefficient(curve: np.ndarray, scale: int) -> np.ndarray:
    """[Σ X(0..s−1) − Σ X(−s..−1)] / 2s along the last axis; at s = 2 this is the deceleration capacity."""
    anchor = curve.shape[-1] // 2
    return (curve[..., anchor : anchor + scale].sum(-1) - curve[..., anchor - scale : anchor].sum(-1)) / (2 * scale)


def _padded(values: np.ndarray) -> np.ndarray:
    """So that a vector can start at any value."""
    return np.concatenate([values, np.zeros(LANES)], dtype=float)


@compiled
def _running_means(values: np.ndarray, span: int, length: int, means: np.ndarray) -> None:
    for first in range(0, length, LANES):
        total = count = spread(0, values)
        for at in range(first, first + span):
            own = load(values, at)
            total, count = choose(own >= own, total + own, total), choose(own >= own, count + 1, count)
        store(means, first, choose(count >= span / 2, total / count, spread(np.nan, values)))


@compiled
def _add_around(values: np.ndarray, starts: np.ndarray, latest: int, edges: np.ndarray, sums: np.ndarray) -> None:
    """At each edge, the sum and the count so far at each lag."""
    width = sums.shape[2]
    for lag in range(0, width, LANES):
        total = count = spread(0, values)
        for row in range(len(edges)):
            for number in range(edges[row - 1] if row else edges[0], edges[row]):
                if 0 <= starts[number] <= latest:  # only between windows can it be outside
                    own = load(values, starts[number] + lag)
                    total, count = choose(own >= own, total + own, total), choose(own >= own, count + 1, count)
            store(sums, 2 * row * width + lag, total)
            store(sums, (2 * row + 1) * width + lag, count)
