"""Compiles, on a spare core, the kernels that a first run will need last: `python -m ecgfeat.rehearsal TURN COUNT`.

It imports nothing slow, such as pandas or `scipy.signal`: the kernels that need those are left to the run itself.
"""

import sys
from collections.abc import Callable

import numpy as np

from ecgfeat.delineation.classes import classify
from ecgfeat.delineation.cues import beat_cues
from ecgfeat.delineation.templates import average_beats, fit_templates
from ecgfeat.delineation.waves import LENGTH
from ecgfeat.dsp.filters import sample_filtered
from ecgfeat.markers.prd.t_vectors import N_POINTS, pair_noise
from ecgfeat.markers.prsa import rising_anchors
from ecgfeat.markers.tcrt.angles import Loops
from ecgfeat.waves.medians import median_beats, regular_intervals


def calls() -> list[Callable[[], object]]:
    """Each passes the types that a recording does."""
    rng, centres, first = np.random.default_rng(0), np.array([300.0, 600.0]), np.zeros(2, int)
    signal, waves = rng.random((3, 1000), np.float32), rng.random((2, 3, N_POINTS), np.float32)
    templates, times = rng.random((1, 3, LENGTH), np.float32), rng.uniform(1, 2, (2, N_POINTS))
    return [
        lambda: (Loops.of(waves.mT, np.array([[0, 10, 20, 30]] * 2)), rising_anchors(centres, 1)),
        lambda: (median_beats(waves.mT, 2), regular_intervals(centres, 0.2)),
        lambda: pair_noise(waves.mT, np.ones((2, 3))),
        lambda: sample_filtered(signal.T, 250.0, times, 40.0),
        lambda: fit_templates(signal, centres, templates, first, (-20.0, 0.0, 20.0), (1.0, 1.0)),
        lambda: average_beats(signal, centres, np.array([0, 2]), LENGTH),
        lambda: beat_cues(signal, classify(signal, centres, centres < 0)),
    ]


if __name__ == "__main__":
    turn, count = map(int, sys.argv[1:])
    for call in calls()[turn::count]:
        call()
