import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d

from ecgfeat import MeasurementError, Recording, VCGTransformer, read_recording
from ecgfeat.datasets import simulate_ecg
from ecgfeat.dsp.filters import gaussian, gradient, sample_filtered
from ecgfeat.dsp.medians import median, running_median
from ecgfeat.dsp.splines import bounded_spline, natural_spline
from ecgfeat.dsp.vcg import angle_between
from ecgfeat.markers.prsa import haar_coefficient, prsa_curve

XYZ = ["X", "Y", "Z"]


@pytest.mark.parametrize("fs", [125.0, 200.0, 1000.0])
@pytest.mark.parametrize(("hertz", "gain", "tolerance"), [(0, 1, 1e-5), (10, 1, 0.01), (50, 0, 1e-4), (60, 0, 1e-4)])
def test_the_filter_passes_t_waves_between_samples_and_stops_the_mains(fs, hertz, gain, tolerance):
    signal = np.cos(2 * np.pi * hertz * np.arange(2 * fs) / fs)[:, None]
    times = np.linspace(0.5, 1.5, 331)
    found = sample_filtered(signal, fs, times, 40.0)[:, 0]
    np.testing.assert_allclose(found, gain * np.cos(2 * np.pi * hertz * times), atol=tolerance)


def test_missing_signal_spoils_only_what_it_touches():
    signal = np.ones((1000, 2))
    signal[500, 0] = np.nan
    found = sample_filtered(signal, 1000.0, np.array([0.01, 0.4, 0.52, 0.99, np.nan]), 40.0)
    assert np.isnan(found).tolist() == [[True, True], [False, False], [True, False], [True, True], [True, True]]


@given(st.lists(st.sampled_from([0.0, 1.0, 2.5, 7.0, np.nan]), max_size=40), st.integers(1, 12))
def test_running_median_equals_the_definition(values, width):
    values = np.array(values)
    stretches = [values[max(i - width // 2, 0) : i + (width + 1) // 2] for i in range(len(values))]
    expected = [np.nanmedian(x) if np.isfinite(x).sum() >= 2 else np.nan for x in stretches]
    np.testing.assert_array_equal(running_median(values, width, 2), expected)


def test_small_angles_survive_float32():
    assert angle_between(np.float32([1, 0, 0]), np.float32([1, 1e-6, 0])) == pytest.approx(np.degrees(1e-6))
    assert np.isnan(angle_between(np.zeros(3), np.ones(3)))


def test_prsa_by_hand():
    values = np.array([1, 2, 4, 8, np.nan, 32, 64.0])
    curve = prsa_curve(values, np.isin(np.arange(7), [1, 2, 5, 6]), 2)  # 1 and 6 are too near an end
    np.testing.assert_array_equal(curve, [(1 + 8) / 2, 2, (4 + 32) / 2, (8 + 64) / 2])
    assert haar_coefficient(curve, 2) == (18 + 36 - 2 - 4.5) / 4


def test_inverse_dower_recovers_the_dipole_and_keeps_the_leads():
    both = simulate_ecg(5, leads="15").recording
    twelve = Recording(both.read(leads=both.leads[:12]), both.fs, both.leads[:12])
    (derived,) = VCGTransformer().transform([twelve])
    assert derived.leads == both.leads
    np.testing.assert_allclose(derived.read(leads=XYZ), both.read(leads=XYZ), atol=0.003)


def test_measured_leads_pass_through_unless_the_user_says_otherwise():
    signal = np.zeros((1, 11))
    signal[0, [5, 8]] = 1, 7  # V6 and X
    recording = Recording(signal, 500, ["v1", "v2", "v3", "v4", "v5", "v6", "i", "ii", "vx", "vy", "vz"])
    assert VCGTransformer("kors").transform([recording])[0].read(leads=XYZ).tolist() == [[7, 0, 0]]
    (derived,) = VCGTransformer("kors", prefer_measured=False).transform([recording])
    assert derived.leads == recording.leads
    np.testing.assert_allclose(derived.read(leads=XYZ), [[0.54, 0.13, 0.31]])


def test_missing_leads_are_named():
    recording = simulate_ecg(3, leads=["I", "II", "V1", "V2", "V4", "V6", "X"]).recording
    with pytest.raises(MeasurementError, match=r"missing leads V3, V5 \(or measured Y, Z\)"):
        VCGTransformer(on_error="raise").transform([recording])


@pytest.mark.parametrize("method", ["inverse_dower", "kors"])
def test_derived_leads_resemble_measured_frank_leads(data, method):
    recording = read_recording(data("ptbdb/patient104/s0306lre.hea"))
    (derived,) = VCGTransformer(method, prefer_measured=False).transform([recording])
    measured, found = (np.diff(r.read(0, 10, XYZ)[::10], axis=0) for r in (recording, derived))
    assert (np.diag(np.corrcoef(measured.T, found.T), 3) > 0.7).all()


@given(st.integers(2, 40), st.integers(0, 2**32 - 1))
@settings(deadline=None, derandomize=True, max_examples=40)
def test_baselines_are_scipys_splines(n_knots, seed):
    rng = np.random.default_rng(seed)
    knots, values = np.cumsum(rng.uniform(0.3, 2, n_knots)), rng.normal(size=(n_knots, 2))
    times = rng.uniform(knots[0] - 1, knots[-1] + 1, (5, 30))
    times[1, :3] = knots[0], knots[-1], np.nan
    times.sort()
    for make, expected in (
        (natural_spline, CubicSpline(knots, values, bc_type="natural")(times.clip(knots[0], knots[-1]))),
        (bounded_spline, CubicSpline(knots, values, extrapolate=False)(times)),
    ):
        waves = np.zeros((5, 2, 30), np.float32)
        make(knots, values).subtract_from(waves, times)
        np.testing.assert_allclose(-waves.mT, expected, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("n_leads", [1, 3, 4, 5, 9])
@pytest.mark.parametrize("fs", [128.0, 320.0, 1000.0])
def test_each_lead_is_filtered_alone(n_leads, fs):
    signal, times = np.random.default_rng(0).normal(size=(2000, n_leads)), np.linspace(0.2, 1.8, 50).reshape(5, 10)
    signal[round(fs), 0] = np.nan
    alone = [sample_filtered(signal[:, [lead]], fs, times, 40.0) for lead in range(n_leads)]
    np.testing.assert_array_equal(sample_filtered(signal, fs, times, 40.0), np.concatenate(alone, axis=2))


def test_shortcuts_equal_numpy_and_scipy():
    values = np.random.default_rng(0).normal(size=(30, 4, 50))
    np.testing.assert_allclose(gradient(values), np.gradient(values, axis=2))
    for slope in (False, True):
        expected = gaussian_filter1d(values, 2.5, axis=0, order=int(slope), mode="nearest")
        np.testing.assert_allclose(gaussian(values, 2.5, 0, slope), expected, atol=1e-12)
    assert [median(values[:n, 0, 0]) for n in (1, 4, 7)] == [np.median(values[:n, 0, 0]) for n in (1, 4, 7)]
    columns = values[:, :, 0]
    np.testing.assert_array_equal(running_median(columns, 5).T, [running_median(column, 5) for column in columns.T])
