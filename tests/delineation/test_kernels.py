"""The hand-vectorised loops against plain NumPy, at every length that meets the edge of a vector or a piece."""

import numpy as np
import pytest

from ecgfeat.delineation.network import Layer, Stack
from ecgfeat.delineation.templates import cut_beats


@pytest.mark.parametrize("length", [1, 5, 12, 13, 191, 192, 193, 385, 500])
def test_a_stack_is_its_convolutions(length):
    rng = np.random.default_rng(length)
    shapes = [(5, 4, 48, 1), (3, 48, 32, 2), (3, 32, 32, 8), (1, 32, 16, 1), (3, 16, 16, 24)]
    layers = tuple(
        Layer(
            rng.normal(0, 0.2, size).astype("f4"),
            rng.normal(size=size[2]).astype("f4"),
            dilation,
            size[0] > 1,
            size[1] == size[2],
        )
        for *size, dilation in shapes
    )
    frames = expected = rng.normal(size=(2, length, 4)).astype("f4")
    for weights, bias, dilation, rectify, residual in layers:
        reach = len(weights) // 2 * dilation
        padded = np.pad(expected, [(0, 0), (reach, reach), (0, 0)])
        out = bias + sum(padded[:, tap * dilation :][:, :length] @ weights[tap] for tap in range(len(weights)))
        expected = (np.maximum(out, 0) if rectify else out) + (expected if residual else 0)
    np.testing.assert_allclose(Stack(layers)(frames), expected, atol=2e-4)


@pytest.mark.parametrize("step", [1, 2])
@pytest.mark.parametrize("length", [9, 16, 17, 51, 96])
def test_a_cubic_is_cut_exactly(length, step):
    def cubic(t):
        return np.stack([(t / 200) ** 3 - t / 100, t / 50], axis=-2)

    starts = np.array([1.0, 7.3, 100.99, 397.5 - step * length])
    found = cut_beats(cubic(np.arange(400.0)).astype("f4"), starts, length, step)
    np.testing.assert_allclose(found, cubic(starts[:, None] + step * np.arange(length)), atol=1e-5)
