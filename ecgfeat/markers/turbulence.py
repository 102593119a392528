"""Heart rate turbulence: the sinus response to a ventricular premature beat."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

N_BEFORE = 5  # sinus intervals that make the reference
SLOPE_SPAN = 5  # intervals in each regression line
FIRST_AFTER = N_BEFORE + 2  # column of RR1 in a tachogram, after the coupling interval and the pause


def tachograms(
    rr: np.ndarray,
    is_sinus: np.ndarray,
    is_ventricular: np.ndarray,
    *,
    n_after: int,
    max_coupling: float,
    min_pause: float,
    rr_limits: tuple[float, float],
    max_step: float,
    max_deviation: float,
) -> np.ndarray:
    """One row per usable ventricular beat: 5 sinus intervals, the coupling interval, the pause, `n_after` more.

    `rr[k]` ends at beat k and is NaN where unknown. `rr`, `rr_limits` and `max_step` share one unit.
    """
    centres = np.flatnonzero(is_ventricular)
    centres = centres[(centres > N_BEFORE) & (centres + n_after + 1 < len(rr))]
    offsets = np.arange(-N_BEFORE - 1, n_after + 2)
    is_isolated = is_sinus[centres[:, None] + offsets[offsets != 0]].all(axis=1)
    rows = rr[centres[is_isolated, None] + offsets[1:]]

    before, after = rows[:, :N_BEFORE], rows[:, FIRST_AFTER:]
    reference = before.mean(axis=1, keepdims=True)
    around = np.hstack([before, after])
    # Each must be at least 0. A NaN interval fails them.
    margins = [
        max_coupling * reference - rows[:, [N_BEFORE]],
        rows[:, [N_BEFORE + 1]] - min_pause * reference,
        around - rr_limits[0],
        rr_limits[1] - around,
        max_step - np.abs(np.diff(before)),
        max_step - np.abs(np.diff(after)),
        max_deviation * reference - np.abs(around - reference),
    ]
    return rows[(np.hstack(margins).round(6) >= 0).all(axis=1)]


def turbulence_onset(rows: np.ndarray) -> float:
    """Mean over the tachograms of 100 [(RR1 + RR2) − (RR−2 + RR−1)] / (RR−2 + RR−1), in percent."""
    before = rows[:, N_BEFORE - 2 : N_BEFORE].sum(axis=1)
    after = rows[:, FIRST_AFTER : FIRST_AFTER + 2].sum(axis=1)
    return float(np.mean(100 * (after - before) / before))


def steepest_line(after: np.ndarray) -> tuple[int, float]:
    """First index and slope of the steepest rising regression line through 5 consecutive intervals."""
    positions = np.arange(SLOPE_SPAN) - (SLOPE_SPAN - 1) / 2
    slopes = sliding_window_view(after, SLOPE_SPAN) @ positions / (positions @ positions)
    return int(slopes.argmax()), float(slopes.max())
