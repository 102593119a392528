"""The matched T vector: each beat's own turn against the local average beat, by generalised least squares.

A beat is modelled as (I + A)·template, shifted and stretched in time, plus a straight baseline and noise. Its vector
is (I + A)·m, where m is the recipe's mean vector of the template, so the two agree when there is no noise. Only the
template and the noise spectrum are shared between beats: nothing is smoothed.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ecgfeat.markers.prd.t_vectors import steps_between
from ecgfeat.markers.prd.turns import fit_turns

_RUN = 32  # beats that share a template, which is made of them and as many on either side
_SHORTEST_RUN = 8
_STEADY = 0.06  # change of RR over a template beyond which its run is halved
TEMPLATE_REACH = 2 * _RUN

_FEWEST_BEATS = 4
_STEP = 0.012  # s; aliases of a signal below 40 Hz stay clear of the T wave's band
_FEWEST_POINTS = 12
_AFTER_QRS, _AFTER_WINDOW, _BEFORE_NEXT_R = 0.025, 0.24, 0.28  # s; the last keeps the next P wave out
_PREMATURE = 0.85  # of the usual interval
_NOISE_SQUARE = 1.7  # in σ²; between the median (1.39) and the mean (2) of a squared angle of pure noise
_LEAST_KEPT = 0.1


class Beats(NamedTuple):
    """Successive beats. `sample(lags, rows)` gives their filtered X, Y and Z; marks are seconds from the R peak."""

    sample: Callable[[np.ndarray, np.ndarray], np.ndarray]
    r_peak: np.ndarray
    qrs_end: float
    t_end: float
    end: np.ndarray  # of each T window


class Matched(NamedTuple):
    """Per beat; NaN where it could not be fitted. `dt_noise` is the standard error of `step`, both in degrees."""

    vector: np.ndarray
    step: np.ndarray
    dt_noise: np.ndarray
    is_interrupted: np.ndarray


def matched_vectors(block: Beats, mean_vectors: np.ndarray, is_usable: np.ndarray) -> Matched:
    """Fit every usable beat of a block. Runs of one size are fitted together."""
    n = len(block.r_peak)
    found = Matched(np.full((n, 3), np.nan), np.full((n, 3), np.nan), np.full(n, np.nan), np.zeros(n, bool))
    next_rr = np.diff(block.r_peak, append=np.inf)
    for firsts, length in _runs(next_rr, is_usable):
        rows, is_used = _around(firsts, length, is_usable)
        rows, is_used = (part[is_used.sum(axis=1) >= _FEWEST_BEATS] for part in (rows, is_used))
        usual_rr, window_end = (_medians(values[rows], is_used) for values in (next_rr, block.end))
        start, ends = _fitted_span(block, window_end, usual_rr)
        is_cut = next_rr[rows] < np.minimum(ends + _BEFORE_NEXT_R, _PREMATURE * usual_rr)[:, None]
        own = slice(length, 2 * length)
        found.is_interrupted[rows[:, own][(is_used & is_cut)[:, own]]] = True
        n_steps = ((ends - start) / _STEP).astype(int)  # never further, towards the next P wave
        for count in np.unique(n_steps):
            alike = n_steps == count
            offsets = np.linspace(start, start + count * _STEP, max(count, _FEWEST_POINTS))
            _fit_runs(block, rows[alike], (is_used & ~is_cut)[alike], offsets, mean_vectors, found)
    return found


def remove_noise_bias(angles: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """√(angle² − 1.7·σ²). Noise lengthens small angles most, which would flatten an oscillation.

    A tenth of the angle always stays, so that small ones keep their order.
    """
    squares = angles**2
    return np.sqrt(np.maximum(squares - _NOISE_SQUARE * errors**2, _LEAST_KEPT**2 * squares))


def restore_noise_bias(angles: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """The inverse of `remove_noise_bias`."""
    return np.minimum(np.sqrt(angles**2 + _NOISE_SQUARE * errors**2), angles / _LEAST_KEPT)


def _runs(next_rr: np.ndarray, is_usable: np.ndarray) -> Iterator[tuple[np.ndarray, int]]:
    """The first beats of the runs of each length.

    Runs are short where the heart rate moves, which would blur the template.
    """
    firsts: np.ndarray = np.arange(0, len(next_rr), _RUN)
    length = _RUN
    while length > _SHORTEST_RUN:
        rows, is_used = _around(firsts, length, is_usable)
        rank, count = is_used.cumsum(axis=1), is_used.sum(axis=1)
        early, late = (
            _medians(next_rr[rows], is_used & end) for end in (rank <= length, rank > count[:, None] - length)
        )
        with np.errstate(invalid="ignore", divide="ignore"):
            is_split = (count >= 1.5 * length) & (np.abs(np.log(early / late)) > _STEADY)
        yield firsts[~is_split], length
        if not is_split.any():
            return
        length //= 2
        firsts = (firsts[is_split, None] + [0, length]).ravel()
    yield firsts, length


def _around(firsts: np.ndarray, length: int, is_usable: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows of each run with as many on either side, and the mask of those that exist and are usable."""
    wanted = firsts[:, None] + np.arange(-length, 2 * length)
    rows = wanted.clip(0, len(is_usable) - 1)
    return rows, is_usable[rows] & (rows == wanted)


def _medians(values: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """Of each row's values in the mask, infinite ones too."""
    ordered, count = np.sort(np.where(mask, values, np.nan), axis=1), mask.sum(axis=1)
    return (ordered[np.arange(len(count)), (count - 1) // 2] + ordered[np.arange(len(count)), count // 2]) / 2


def _fitted_span(block: Beats, window_end: np.ndarray, usual_rr: np.ndarray) -> tuple[float, np.ndarray]:
    """Seconds from the R peak: from the end of the QRS to past each run's T wave."""
    start = max(block.qrs_end + _AFTER_QRS, 0.08)
    wanted = np.maximum(window_end + _AFTER_WINDOW, block.t_end + _AFTER_WINDOW / 2)
    return start, np.maximum(np.minimum(wanted, usual_rr - _BEFORE_NEXT_R), np.maximum(window_end, start + 0.05))


def _fit_runs(
    block: Beats, rows: np.ndarray, is_used: np.ndarray, offsets: np.ndarray, mean_vectors: np.ndarray, found: Matched
) -> None:
    """Write the middle third of each row of `rows` into `found`."""
    length = rows.shape[1] // 3
    beats, places = np.unique(rows, return_inverse=True)  # neighbouring runs share beats
    waves = block.sample(offsets, beats).mT[places.reshape(rows.shape)]
    is_used = is_used & np.isfinite(np.einsum("rblp->rb", waves))
    waves[~is_used] = 0
    if not (kept := is_used.sum(axis=1) >= _FEWEST_BEATS).all():
        waves, rows, is_used = waves[kept], rows[kept], is_used[kept]
    if not len(rows):
        return
    # Both beats of a pair are taken from the same fit, so that a change of template is no angle.
    wanted = slice(length - 1, 2 * length)
    vectors, variances = fit_turns(waves, is_used, offsets, np.nan_to_num(mean_vectors[rows]), wanted)
    rows, is_own = rows[:, length : 2 * length], is_used[:, length : 2 * length]
    is_pair = is_own & is_used[:, wanted][:, :-1]
    found.vector[rows[is_own]] = vectors[:, 1:][is_own]
    found.step[rows[is_pair]] = steps_between(vectors[:, :-1][is_pair], vectors[:, 1:][is_pair])
    found.dt_noise[rows[is_pair]] = np.sqrt(variances[:, :-1] + variances[:, 1:])[is_pair]
