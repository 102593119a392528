"""Reading beats block by block: filtered, aligned at the R peak below one sample, and freed of the baseline."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from statistics import fmean
from typing import NamedTuple

import numpy as np

from ecgfeat.dsp.filters import by_lead, filter_reach, sample_filtered
from ecgfeat.dsp.splines import Spline, bounded_spline, natural_spline
from ecgfeat.recording import Recording

_BEAT_REACH = 1.4  # s read before a block's first beat and after its last


class Preparation(NamedTuple):
    """A paper's filters (Hz), and where it reads the isoelectric level (seconds from QRS onset)."""

    lowpass: float = 40.0
    mains: tuple[float, ...] = (50.0, 60.0)
    level_offsets: tuple[float, ...] = (-0.027, -0.02, -0.013)
    level_lowpass: float | None = None  # where `lowpass` is so low that the QRS would leak into the PQ segment
    extends: bool = True  # a natural spline, flat beyond the outer knots; else a not-a-knot one, NaN beyond them


def spans(r_peak: np.ndarray, length: float, margin: float, most: int | None = None) -> Iterator[tuple[slice, slice]]:
    """The beats of each `length` seconds, with and without a margin of `margin` seconds and `most` beats."""
    most = len(r_peak) if most is None else most
    for start in length * np.unique(r_peak // length):
        early, first, last, late = np.searchsorted(r_peak, start + np.array([-margin, 0, length, length + margin]))
        yield slice(max(early, first - most), min(late, last + most)), slice(first, last)


class Block:
    """The signal around successive beats. Waves are mV, float32, of shape (beats, lags, leads), NaN where unreadable.

    `lags` are rising seconds from the R peak: one row for all beats, or a row for each. The baseline is a cubic
    spline through the levels before `qrs_onset` (from the R peak) of the beats in `has_knot`.
    """

    def __init__(
        self,
        recording: Recording,
        leads: Sequence[str],
        r_peak: np.ndarray,
        qrs_onset: np.ndarray | float,
        preparation: Preparation,
        has_knot: np.ndarray | bool = True,
    ) -> None:
        self.r_peak, self._preparation, self._has_knot = r_peak, preparation, has_knot
        self._fs, reach = recording.fs, _BEAT_REACH + filter_reach(preparation.lowpass)
        first = max(0, int((r_peak[0] - reach) * self._fs))
        self._signal = by_lead(recording.samples(first, int((r_peak[-1] + reach) * self._fs), leads))
        self._peaks = r_peak - first / self._fs
        self._level_times = (self._peaks + qrs_onset)[:, None] + preparation.level_offsets

    def filtered(self, lags: np.ndarray, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """The waves of the beats in `rows`, with their baseline still in them."""
        return self._sample(self._peaks[rows, None] + lags, self._preparation.lowpass)

    def cut(self, lags: np.ndarray, rate: float | None = None) -> np.ndarray:
        """The waves without baseline. `rate` is that of evenly spaced `lags`."""
        times = self._peaks[:, None] + lags
        waves = self._sample(times, self._preparation.lowpass, rate).mT
        if self._splines and len(self._splines[0][0]) == waves.shape[1]:
            self._splines[0][1].subtract_from(waves, times)
            return waves.mT
        levelled = np.full_like(waves, np.nan)
        for leads, spline in self._splines:
            spline.subtract_from(part := np.ascontiguousarray(waves[:, leads]), times)
            levelled[:, leads] = part
        return levelled.mT

    @cached_property
    def levels(self) -> np.ndarray:
        """The isoelectric level before each beat, (beats, leads)."""
        lowpass = self._preparation.level_lowpass or self._preparation.lowpass
        return np.einsum("bkl->bl", self._sample(self._level_times, lowpass), dtype=float) / self._level_times.shape[1]

    def _sample(self, times: np.ndarray, lowpass: float, rate: float | None = None) -> np.ndarray:
        return sample_filtered(self._signal, self._fs, times, lowpass, self._preparation.mains, rate)

    @cached_property
    def _splines(self) -> list[tuple[list[int], Spline]]:
        """One spline for each set of leads that can be read at the same knots, usually all."""
        knots = self._level_times[:, 0] + (fmean(self._preparation.level_offsets) - self._preparation.level_offsets[0])
        is_in_order = knots > np.concatenate([[-np.inf], np.maximum.accumulate(knots)[:-1]])
        sets: dict[bytes, tuple[np.ndarray, list[int]]] = {}
        for lead, is_known in enumerate(np.isfinite(self.levels.T, order="C") & (is_in_order & self._has_knot)):
            sets.setdefault(is_known.tobytes(), (is_known.nonzero()[0], []))[1].append(lead)
        spline = natural_spline if self._preparation.extends else bounded_spline
        return [
            (leads, spline(knots[rows], self.levels.take(rows, 0).take(leads, 1)))
            for rows, leads in sets.values()
            if len(rows) > 1
        ]
