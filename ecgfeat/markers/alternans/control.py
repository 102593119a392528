"""The negative control of alternans: breathing at half the heart rate makes the whole beat alternate."""

import numpy as np

from ecgfeat.dsp.medians import median_of_known
from ecgfeat.markers.alternans.phase import alternating_steps

_NOTABLE = 2.0  # µV; chance gives less


def against_qrs(complexes: np.ndarray, peaks: np.ndarray, signs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each segment's alternans of the mean ST-T vector, and what the R peak's would give it in proportion, in µV.

    `peaks` is (segments, beats, leads), and `signs` the phase of each step.
    """
    vectors = np.stack([np.einsum("skln->skl", complexes) / complexes.shape[3], peaks], axis=-1)
    steps = alternating_steps(vectors) * signs[..., None, None]
    # The mean cancels breathing at other rates and the median withstands artefact: alternans shows in both.
    averages = np.nanmean(steps, axis=1), median_of_known(steps)
    alternans = np.linalg.norm(averages, axis=2).min(axis=0).T
    sizes = np.linalg.norm(np.nanmean(vectors, axis=1), axis=1).T
    return alternans[0], alternans[1] * sizes[0] / np.maximum(sizes[1], sizes[0] + 1e-9)


def is_shared_with_qrs(own: float, from_qrs: float) -> bool:
    """Whether the QRS accounts for half or more of an alternans that is worth noting."""
    return bool(own >= _NOTABLE and from_qrs >= own / 2)
