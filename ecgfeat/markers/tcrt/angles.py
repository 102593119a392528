"""Angles between the QRS and T loops of median beats (Kenttä 2010).

Beats are arrays of shape (beats, samples, leads), aligned at the R peak and zero at the baseline.
"""

from typing import NamedTuple, Self

import numpy as np

from ecgfeat.dsp.filters import gradient
from ecgfeat.dsp.vcg import angle_between
from ecgfeat.kernels import compiled

_ST_GUARD = 0.03  # s after the QRS end in which the T peak is not sought: the filtered QRS has a tail


def windows(lags: np.ndarray, marks: np.ndarray) -> np.ndarray:
    """Per beat, in samples: where the QRS starts and stops, where the T peak may first lie, and where the T wave stops.

    `lags` of the samples and `marks` (beats, 4) are in seconds from the R peak; T onset may be NaN.
    """
    qrs_onset, qrs_end, t_onset, t_end = marks.T
    first, t_first = lags.searchsorted([qrs_onset, np.fmax(t_onset, qrs_end + _ST_GUARD)])
    qrs_stop, stop = lags.searchsorted([qrs_end, t_end], "right")
    return np.column_stack([first, np.minimum(qrs_stop, stop), t_first, stop])


class Loops(NamedTuple):
    """Beats in three dimensions. `peaks` (samples) and `areas` (mV·samples) are of the QRS and of the rest."""

    beats: np.ndarray
    windows: np.ndarray
    peaks: np.ndarray  # (beats, 2)
    areas: np.ndarray  # (beats, 2, 3)

    @classmethod
    def of(cls, beats: np.ndarray, windows: np.ndarray) -> Self:
        peaks, areas = np.zeros((len(beats), 2), np.int64), np.empty((len(beats), 2, 3))
        _peaks_and_areas(np.ascontiguousarray(beats.mT, np.float32), windows, peaks, areas)
        return cls(beats, windows, peaks, areas)

    @property
    def peak_vectors(self) -> np.ndarray:
        return self.beats[np.arange(len(self.beats))[:, None], self.peaks]


@compiled
def _peaks_and_areas(loops: np.ndarray, windows: np.ndarray, peaks: np.ndarray, areas: np.ndarray) -> None:
    for beat in range(len(loops)):
        for wave in range(2):
            x_area = y_area = z_area = most = np.float32(0)
            earliest, peak = windows[beat, 2 * wave], 0
            for at in range(windows[beat, wave], windows[beat, 2 * wave + 1]):
                x, y, z = loops[beat, 0, np.uint64(at)], loops[beat, 1, np.uint64(at)], loops[beat, 2, np.uint64(at)]
                x_area, y_area, z_area = x_area + x, y_area + y, z_area + z
                size = x * x + y * y + z * z
                if size > most and at >= earliest:
                    most, peak = size, at
            peaks[beat, wave] = peak
            areas[beat, wave, 0], areas[beat, wave, 1], areas[beat, wave, 2] = x_area, y_area, z_area


def dipolar(beats: np.ndarray, windows: np.ndarray) -> np.ndarray:
    """The beats projected on the three leading singular vectors of their samples from QRS onset to T end."""
    gram = (beats.mT * _between(beats.shape[1], windows[:, 0], windows[:, 3])[:, None]) @ beats
    return (np.ascontiguousarray(np.linalg.eigh(gram)[1][:, :, -3:].mT) @ beats.mT).mT


def total_cosines(loops: Loops, threshold: float, contiguous: bool) -> tuple[np.ndarray, np.ndarray]:
    """TCRT and the QRS/T cosine of each beat."""
    rows, r_peak, t_vector = np.arange(len(loops.beats)), loops.peaks[:, 0], loops.peak_vectors[:, 1]
    qrs = loops.beats[:, : loops.windows[:, 1].max(initial=1) + 1]
    lengths = np.sqrt(np.einsum("bsd,bsd->bs", qrs, qrs))
    sizes = lengths * np.sqrt(np.vecdot(t_vector, t_vector))[:, None]
    cosines = (np.einsum("bsd,bd->bs", qrs, t_vector) / np.where(sizes > 0, sizes, np.nan)).clip(-1, 1)
    weights = _share_above(lengths - threshold * lengths[rows, r_peak][:, None])
    weights *= _between(qrs.shape[1], loops.windows[:, 0], loops.windows[:, 1])
    if contiguous:
        runs = np.cumsum(weights == 0, axis=1)
        weights *= runs == runs[rows, r_peak][:, None]
    return np.vecdot(weights, np.where(weights > 0, cosines, 0)) / weights.sum(axis=1), cosines[rows, r_peak]


def _between(length: int, firsts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    samples = np.arange(length, dtype=np.int16)
    return (samples >= firsts.astype(np.int16)[:, None]) & (samples < stops.astype(np.int16)[:, None])


def _share_above(excess: np.ndarray) -> np.ndarray:
    """How much of each sample's interval lies above zero. Whole samples would move TCRT in steps of about 0.05."""
    return np.clip(0.5 + excess / np.maximum(np.abs(gradient(excess)), 1e-12), 0, 1)


def spatial_measures(xyz: Loops, fs: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """QRS-T angles in degrees between the peak vectors and between the areas, and the ventricular gradient in mV·ms."""
    vectors = np.array([xyz.peak_vectors, xyz.areas])
    by_peak, by_area = angle_between(vectors[:, :, 0], vectors[:, :, 1])
    return by_peak, by_area, (xyz.areas[:, 0] + xyz.areas[:, 1]) * (1000 / fs)
