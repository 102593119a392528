"""Cubic splines through a few knots per second, for baselines."""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg.lapack import dptsv

from ecgfeat.kernels import compiled


class Spline(NamedTuple):
    """`terms` (4, intervals, leads) multiply the third to the zeroth power of the time since each interval's knot.

    Beyond the outer knots it is flat if it `extends`, and NaN otherwise.
    """

    knots: np.ndarray
    terms: np.ndarray
    extends: bool

    def subtract_from(self, waves: np.ndarray, times: np.ndarray) -> None:
        """In place. `waves` is float32 of shape (rows, leads, lags), at `times` (rows, lags), each row rising."""
        _subtract(self.knots, self.terms, self.extends, times, waves)


def natural_spline(knots: np.ndarray, values: np.ndarray) -> Spline:
    """Through `values` (knots, leads), without curvature at the ends. As SciPy's, in a tenth of the time for a few."""
    widths = (knots[1:] - knots[:-1])[:, None]
    slopes, bends = (values[1:] - values[:-1]) / widths, np.zeros(values.shape)  # half the second derivatives
    if len(knots) > 2:
        beside = widths[1 : max(len(widths) - 1, 2), 0]  # LAPACK wants one even for a single equation
        bends[1:-1] = dptsv(2 * (widths[1:, 0] + widths[:-1, 0]), beside, 3 * (slopes[1:] - slopes[:-1]))[2]
    left, right = bends[:-1], bends[1:]
    terms = [(right - left) / (3 * widths), left, slopes - widths * (2 * left + right) / 3, values[:-1]]
    return Spline(knots, np.array(terms), extends=True)


def bounded_spline(knots: np.ndarray, values: np.ndarray) -> Spline:
    """With not-a-knot ends."""
    return Spline(knots, np.ascontiguousarray(CubicSpline(knots, values).c), extends=False)


@compiled(fastmath={"contract"})
def _subtract(knots: np.ndarray, terms: np.ndarray, extends: bool, times: np.ndarray, waves: np.ndarray) -> None:
    """Each run of times within one interval is a loop of its own, which then uses vector instructions."""
    knot, last, n_lags = 0, len(knots) - 2, times.shape[1]
    for row in range(len(times)):
        stop = 0
        while stop < n_lags:
            start, stop, beyond = stop, stop + 1, n_lags
            while knot < last and times[row, start] >= knots[knot + 1]:
                knot += 1
            while knot > 0 and times[row, start] < knots[knot]:
                knot -= 1
            low, high = knots[knot], knots[knot + 1]
            while stop < beyond:
                middle = (stop + beyond) >> 1
                stop, beyond = (middle + 1, beyond) if times[row, middle] < high else (stop, middle)
            early, late = (low, high) if extends else (np.nan, np.nan)
            for lead in range(waves.shape[1]):
                a, b, c, d = terms[0, knot, lead], terms[1, knot, lead], terms[2, knot, lead], terms[3, knot, lead]
                for lag in range(np.uint64(start), np.uint64(stop)):
                    time = times[row, lag]
                    since = (early if time < low else late if time > high else time) - low
                    waves[row, lead, lag] -= ((a * since + b) * since + c) * since + d
