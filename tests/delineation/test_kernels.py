"""The hand-vectorised loops against plain NumPy, at every length that meets the edge of a vector or a piece."""

import numpy as np
import pytest

from ecgfeat.delineation import atrial
from ecgfeat.delineation.classes import QRS, T, product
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


@pytest.mark.parametrize(("taps", "inputs", "outputs"), [(3, 32, 16), (3, 16, 32), (1, 16, 8)])
def test_layers_that_would_overrun_their_memory_are_refused(taps, inputs, outputs):
    layers = [Layer(np.ones(size), np.ones(size[2]), 1, True, False) for size in ((3, 4, 16), (taps, inputs, outputs))]
    with pytest.raises(ValueError, match="do not fit"):
        Stack(layers)


@pytest.mark.parametrize("part", [QRS, T, slice(0, 16), slice(78, 95)])
@pytest.mark.parametrize("n_others", [1, 7])
def test_products_of_snippets_and_of_their_slopes(part, n_others):
    rng = np.random.default_rng(0)
    a, b, weights = (rng.random(shape, np.float32) for shape in ((7, 3, 96), (n_others, 3, 96), (7, 3)))
    for of_slopes, (x, y) in enumerate([(a, b), (np.diff(a), np.diff(b))]):
        expected = np.sum((x * y)[..., part].sum(axis=2) * weights, axis=1)
        np.testing.assert_allclose(product(a, b, weights, part, bool(of_slopes)), expected, atol=1e-4)


def test_products_of_the_stretches_before_the_qrs():
    rng = np.random.default_rng(0)
    slopes, sums, sinus, shares = (rng.random(shape, np.float32) for shape in ((11, 2, 48), (2, 2, 48), (2, 48), 11))
    is_model, diastole = rng.random(11) < 0.7, rng.integers(10, 37, 11)
    scratch, found = np.zeros((2, *atrial._SCRATCH), np.float32), np.empty((8, 2, 2, 11), np.float32)
    atrial._multiply_stretches(slopes, sums, is_model, shares, sinus, diastole, scratch, found)
    others = (sums[np.arange(11) // 8] - slopes * is_model[:, None, None]) * shares[:, None, None]
    waves = np.array([slopes, others, sinus + 0 * slopes])
    wide, near = waves * (np.arange(48, 0, -1) <= diastole[:, None, None]), waves[..., -20:]
    for window, (own, around, slow) in enumerate([wide, near - near.mean(axis=3, keepdims=True)]):
        before, earlier = (np.concatenate([0 * own[:lag], own[:-lag]]) for lag in (1, 2))
        pairs = [(own, x) for x in (own, around, before, earlier, slow)] + [
            (around, slow),
            (slow, slow),
            (around, around),
        ]
        np.testing.assert_allclose(found[:, window], [np.vecdot(*pair).T for pair in pairs], atol=1e-4)
