"""The shapes of the simulated P, QRS and T loops, and the drawing of them into a signal.

A loop is a main wave along its direction and a side wave across it. The side wave has no area and is zero at the
peak, so both the peak vector and the area vector point exactly along the direction. Both are zero outside the loop.
"""

import numpy as np

from ecgfeat.dsp.vectors import larger, smaller
from ecgfeat.kernels import compiled

QRS_PEAK, T_PEAK = 0.45, 0.62  # as shares of the wave's length

_PHASE = np.linspace(0, 1, 2001)


def _bump(start: float, peak: float, end: float) -> np.ndarray:
    return np.sin(np.interp(_PHASE, [start, peak, end], [0, np.pi / 2, np.pi])) ** 2


def _loop(main: np.ndarray, outline: np.ndarray) -> np.ndarray:
    side = np.gradient(outline)
    side[[0, -1]] = 0
    return np.column_stack([main, side / np.abs(side).max()])


P_LOOP = _loop(_bump(0, 0.5, 1), _bump(0, 0.5, 1) ** 2)
QRS_LOOP = _loop(
    _bump(0.15, QRS_PEAK, 0.75) - 0.1 * _bump(0, 0.13, 0.3) - 0.22 * _bump(0.6, 0.8, 1), _bump(0, QRS_PEAK, 1)
)
T_LOOP = _loop(_bump(0, T_PEAK, 1), _bump(0, T_PEAK, 1) ** 2)


def unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def perpendicular(direction: np.ndarray) -> np.ndarray:
    """A unit vector at a right angle to one direction."""
    return unit(np.cross(direction, np.eye(3)[np.argmin(np.abs(direction))]))


def loop_axes(directions: np.ndarray, amplitudes: np.ndarray, width: float) -> np.ndarray:
    """Each beat's main and side vector, (beats, 2, 3). The loop turns as a rigid body, by the shortest way."""
    first, first_side = directions[0], perpendicular(directions[0])
    lean = (directions @ first_side) / np.maximum(1 + directions @ first, 1e-9)
    sides = first_side - lean[:, None] * (first + directions)
    return amplitudes[:, None, None] * np.stack([directions, width * sides], axis=1)


@compiled
def draw_loops(xyz: np.ndarray, starts: np.ndarray, ends: np.ndarray, loop: np.ndarray, axes: np.ndarray) -> None:
    """Add one loop per beat to `xyz`, stretched from `starts` to `ends` (in samples, not rounded)."""
    for beat in range(len(starts)):
        scale = (len(loop) - 1) / (ends[beat] - starts[beat])
        for sample in range(larger(0, int(np.ceil(starts[beat]))), smaller(len(xyz), int(np.ceil(ends[beat])))):
            position = (sample - starts[beat]) * scale
            row = smaller(int(position), len(loop) - 2)
            main = loop[row, 0] + (position - row) * (loop[row + 1, 0] - loop[row, 0])
            side = loop[row, 1] + (position - row) * (loop[row + 1, 1] - loop[row, 1])
            for axis in range(3):
                xyz[sample, axis] += main * axes[beat, 0, axis] + side * axes[beat, 1, axis]
