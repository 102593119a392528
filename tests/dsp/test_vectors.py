"""Kernels on vectors against NumPy, at every length that meets the edge of a vector."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ecgfeat.dsp.filters import sample_filtered
from ecgfeat.dsp.medians import running_median
from ecgfeat.dsp.vectors import LANES, choose, larger, load, smaller, spread, store, total
from ecgfeat.kernels import compiled
from ecgfeat.markers.prsa import prsa_curves, rising_anchors

seeded = settings(deadline=None, derandomize=True, max_examples=60)


@compiled
def every_operation(values, out):
    a, b = load(values, 1), load(values, 2)
    a += b * 3
    store(out, 0, (a - b) / b)
    store(out, LANES, choose(a >= b, larger(a, 0.5), smaller(b, spread(-0.5, values))))
    return total(a), larger(2, 2.5), smaller(-3, 1)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_vectors_calculate_as_arrays_do(dtype):
    values, out = np.random.default_rng(0).normal(size=LANES + 2).astype(dtype), np.empty((2, LANES), dtype)
    a, b = values[1:-1] + 3 * values[2:], values[2:]
    assert every_operation(values, out) == pytest.approx((a.sum(), 2.5, -3), rel=1e-5)
    np.testing.assert_allclose(out, [(a - b) / b, np.where(a >= b, a.clip(0.5), b.clip(max=-0.5))], rtol=1e-5)


def with_holes(rng, shape):
    return np.where(rng.random(shape) < 0.2, np.nan, rng.integers(-5, 6, shape))


@given(st.integers(0, 90), st.integers(1, 20), st.integers(1, 50), st.integers(0, 99))
@seeded
def test_running_medians_of_many_series_are_pandas(length, count, width, seed):
    values = with_holes(np.random.default_rng(seed), (length, count))
    least = 1 + seed % width
    expected = pd.DataFrame(values).rolling(width, least, center=True).median()
    np.testing.assert_array_equal(running_median(values, width, least), expected)


@given(st.sampled_from([125.0, 200.0, 257.0, 360.0, 500.0, 1000.0]), st.integers(1, 9), st.integers(14, 70))
@seeded
def test_evenly_spaced_times_give_the_same_values_and_the_same_holes(fs, n_leads, count):
    rng, clock = np.random.default_rng(count), np.arange(2 * fs) / fs
    signal = np.sin(2 * np.pi * (7 * clock[:, None] + rng.random(n_leads)))
    signal[round(fs), 0] = np.nan
    times = rng.uniform(-0.1, 2, (40, 1)) + np.arange(count) / 500
    found, expected = (sample_filtered(signal, fs, times, 40.0, rate=rate) for rate in (500.0, None))
    # Either rounds a time by up to 1/128 of a sample.
    np.testing.assert_allclose(found, expected, atol=2 * np.pi * 7 / fs / 64 + 1e-5)


@given(st.integers(1, 25), st.integers(0, 99))
@seeded
def test_anchors_and_curves_are_their_definitions(width, seed):
    values = with_holes(np.random.default_rng(seed), 150 + seed)
    means = pd.Series(values).rolling(width, -(-width // 2)).mean().to_numpy()[width - 1 :]
    is_anchor = rising_anchors(values, width)
    np.testing.assert_array_equal(
        np.flatnonzero(is_anchor), width + np.flatnonzero(means[width:] - means[:-width] > 1e-9)
    )
    spans = np.array([[0, 120], [30, len(values)]])
    for (first, last), curve in zip(spans, prsa_curves(values, is_anchor, width, spans), strict=True):
        around = [values[at - width : at + width] for at in range(first + width, last - width + 1) if is_anchor[at]]
        np.testing.assert_allclose(
            curve, pd.DataFrame(around, columns=range(2 * width), dtype=float).mean(), atol=1e-12
        )
