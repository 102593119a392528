"""Median beats, and running templates that beats are held against (Kenttä 2010)."""

import numpy as np

from ecgfeat.dsp.medians import slide
from ecgfeat.dsp.vectors import LANES, load, smaller, spread, store
from ecgfeat.errors import MeasurementError
from ecgfeat.kernels import compiled

_SEED = 10  # beats from which a reference is taken


def regular_intervals(rr: np.ndarray, max_change: float) -> np.ndarray:
    """Mask of the intervals within `max_change` of the last valid one."""
    return _accepted(rr[:, None].astype(np.float32).repeat(LANES, axis=1), float(max_change), False)


def matching_beats(beats: np.ndarray, stops: np.ndarray, min_match: float) -> np.ndarray:
    """Mask of the beats that, up to `stops`, correlate with a template which each accepted beat updates."""
    inside = (np.arange(beats.shape[1], dtype=np.int16) < stops.astype(np.int16)[:, None, None]).astype(np.float32)
    means = np.vecdot(beats.mT, inside) / stops[:, None].astype(np.float32)
    centred = np.subtract(beats.mT, means[..., None], dtype=np.float32, order="C")
    centred *= inside
    return _accepted(centred.reshape(len(beats), beats.shape[1] * beats.shape[2]), float(min_match), True)


def _accepted(rows: np.ndarray, limit: float, by_shape: bool) -> np.ndarray:
    """Judge each row against a reference that the accepted rows update: by its shape, or else by its one value.

    The reference starts as the median of the first ten. It would never follow a sudden, lasting change, so after
    ten refusals in a row it becomes their median and they are judged again.
    """
    accepted = np.zeros(len(rows), bool)
    width = min(_SEED, len(rows))
    _accept(rows, limit, by_shape, width, *_room(rows, width, 1), accepted)
    return accepted


@compiled
def _accept(
    rows: np.ndarray,
    limit: float,
    by_shape: bool,
    width: int,
    ordered: np.ndarray,
    medians: np.ndarray,
    accepted: np.ndarray,
) -> None:
    reference, needs_reference = medians[0], True
    index = refused_since = 0
    while index < len(rows):
        if needs_reference:
            _window_medians(rows, index, width, ordered, medians)
            needs_reference = False
        row = rows[index]
        if _correlate(row, reference, limit) if by_shape else abs(row[0] - reference[0]) <= limit * reference[0]:
            accepted[index], refused_since = True, index + 1
            weight = np.float32(1 / _SEED if by_shape else 1)
            for column in range(len(row)):
                reference[column] += weight * (row[column] - reference[column])
        index += 1
        if index - refused_since == _SEED:
            index, refused_since, needs_reference = refused_since, index, True


@compiled(inner=True, fastmath=True)
def _correlate(a: np.ndarray, b: np.ndarray, limit: float) -> bool:
    """Whether two centred waves correlate above `limit`."""
    ab = aa = bb = np.float32(0)
    for index in range(len(a)):
        ab, aa, bb = ab + a[index] * b[index], aa + a[index] * a[index], bb + b[index] * b[index]
    return ab > limit * np.sqrt(np.float64(aa) * bb)


def median_beats(beats: np.ndarray, width: int, wanted: np.ndarray | slice = slice(None)) -> np.ndarray:
    """For each of the `wanted` beats, the median of the `width` beats around it. Windows at the ends shift inwards."""
    width = min(width, len(beats))
    rows = np.ascontiguousarray(beats.mT, np.float32).reshape(len(beats), -1)
    ordered, medians = _room(rows, width, len(rows) - width + 1)
    _window_medians(rows, 0, width, ordered, medians)
    firsts = (np.arange(len(beats))[wanted] - width // 2).clip(0, len(medians) - 1)
    return medians[firsts].reshape(-1, *beats.mT.shape[1:]).mT


def _room(rows: np.ndarray, width: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """For `_window_medians` to order its windows in, and to put `count` medians."""
    if rows.shape[1] < LANES:
        raise MeasurementError("the beats are too short")
    return np.empty((rows.shape[1] + LANES) * (width + 1), np.float32), np.empty((count, rows.shape[1]), np.float32)


@compiled
def _window_medians(rows: np.ndarray, first: int, width: int, ordered: np.ndarray, medians: np.ndarray) -> None:
    """Of the successive windows from the row `first` on. The rows hold no NaN."""
    n_columns, nothing = rows.shape[1], spread(np.inf, rows)
    for place in range(0, len(ordered) - LANES + 1, LANES):
        store(ordered, place, nothing)
    for step in range(len(medians) + width - 1):
        for tile in range(0, n_columns, LANES):
            column, own = smaller(tile, n_columns - LANES), tile * (width + 1)  # the last overlaps
            old = load(rows, (first + step - width) * n_columns + column) if step >= width else nothing
            slide(ordered, own, width, old, load(rows, (first + step) * n_columns + column))
            if step >= width - 1:
                middle = load(ordered, own + ((width - 1) >> 1) * LANES) + load(ordered, own + (width >> 1) * LANES)
                store(medians, (step - width + 1) * n_columns + column, middle * 0.5)
