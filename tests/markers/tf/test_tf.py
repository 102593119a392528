import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ecgfeat import EcgfeatError, EcgfeatWarning, Recording, TFDecomposer
from ecgfeat.markers.tf import decomposition as tf
from ecgfeat.markers.tf.cohen import Kernel
from experiments.benchmarks.dynamics_accuracy import COLOURS, coupled_beats, resolutions, sinusoid_power

FRACTION = "p_dtv_unrelated_fraction"


def measure(beats, **parameters):
    recording = beats if isinstance(beats, Recording) else Recording.from_beats(beats)
    return TFDecomposer(diagnostics=True, on_error="raise", **parameters).transform([recording]).iloc[0]


def tone(duration=400, amplitude=2.0):
    times = np.arange(0, duration, 0.8)
    return {"r_peak": times, "dt": 5 + amplitude * np.sin(2 * np.pi * 0.08 * times)}


def test_resolution_is_the_stated_one():
    assert resolutions() == pytest.approx((11.7, 0.039), rel=0.02)


def test_the_spectrum_of_a_tone_integrates_to_its_power():
    z = 3 * np.exp(2j * np.pi * 0.1 * np.arange(1200) / 2)
    density = Kernel(2, 11.7, 0.039).spectrum(z, z, np.arange(200) / 200)[600].real
    assert density.sum() / 200 == pytest.approx(3**2 / 2, rel=0.01)


@pytest.mark.parametrize(("frequency", "share"), [(0.01, 0), (0.04, 1), (0.1, 1), (0.14, 1), (0.2, 0)])
def test_a_sinusoid_counts_in_full_inside_the_band_only(frequency, share):
    assert sinusoid_power(frequency) == pytest.approx(share, abs=0.05 if share else 0.001)


@pytest.mark.parametrize("colour", COLOURS)
@pytest.mark.parametrize("truth", [0.1, 0.5, 0.9])
def test_a_known_unrelated_fraction_is_recovered(colour, truth):
    row = measure(coupled_beats(1800, truth, colour))
    assert row[FRACTION] == pytest.approx(truth, abs=0.1)
    assert row.p_dtv_related + row.p_dtv_unrelated == pytest.approx(row.p_dtv)


def test_a_tone_shared_with_rr_is_related_and_the_noise_on_it_is_not():
    beats = np.arange(2250)
    wave, noise = np.sin(2 * np.pi * 0.08 * beats), np.random.default_rng(0).normal(size=len(beats))
    row = measure({"r_peak": np.cumsum(0.8 + 0.03 * wave), "dt": 9 + wave + noise})
    assert row.p_rrv == pytest.approx(0.03**2 / 2, rel=0.05)
    assert row.p_dtv_unrelated == pytest.approx(0.12 / 0.625, rel=0.15)  # the band's share of white noise
    assert row.p_dtv_related == pytest.approx(0.5, rel=0.15)


def test_a_step_in_coupling_is_tracked():
    recording = coupled_beats(1800, np.repeat([0.02, 0.9], 1125))
    row = measure(recording, segments={"before": (0, 900), "after": (900, 1800)})
    assert list(row[[f"{FRACTION}_before", f"{FRACTION}_after"]]) == pytest.approx([0.02, 0.9], abs=0.1)
    series = TFDecomposer().series(recording).set_index("time")[FRACTION]
    assert series.loc[845:885].mean() < 0.25
    assert series.loc[915:955].mean() > 0.55
    assert series.loc[2:].between(0, 1).all()


def test_a_loud_stage_does_not_leak_into_a_quiet_one():
    beats = coupled_beats(900, 0.1).beats
    beats["dt"] = 50 + (beats["dt"] - 5) * np.interp(beats["r_peak"], [290, 320], [1, 10])
    alone = measure(beats[beats["r_peak"] < 270], outlier_factor=None)
    row = measure(beats, segments={"rest": (0, 270)}, outlier_factor=None)
    assert row.p_dtv_rest == pytest.approx(alone.p_dtv, rel=0.1)
    assert row[f"{FRACTION}_rest"] == pytest.approx(alone[FRACTION], abs=0.05)


def test_maps_put_a_tone_at_its_frequency_and_time():
    beats = tone()
    beats["dt"] = np.where(beats["r_peak"] < 200, 5, 5 + np.sin(2 * np.pi * 0.3 * beats["r_peak"]))
    maps = TFDecomposer(outlier_factor=None).spectra(Recording.from_beats(beats))
    early, late = (maps.total[np.searchsorted(maps.times, time)] for time in (100, 300))
    assert maps.frequencies[late.argmax()] == pytest.approx(0.3)
    assert early.max() < 0.01 * late.max()
    np.testing.assert_allclose(maps.related + maps.unrelated, maps.total, atol=1e-5)


@settings(max_examples=4)
@given(st.floats(0.01, 30), st.floats(0, 50))
def test_power_scales_with_the_square_and_the_fraction_not_at_all(gain, offset):
    beats = coupled_beats(150, 0.5).beats
    plain, scaled = measure(beats), measure(beats.assign(dt=gain * beats["dt"] + offset))
    assert (scaled.p_dtv / gain**2, scaled[FRACTION]) == pytest.approx((plain.p_dtv, plain[FRACTION]), rel=1e-4)


def test_qt_is_decomposed_in_seconds():
    beats = tone(amplitude=0.004)
    row = measure({"r_peak": beats["r_peak"], "t_end": beats["r_peak"] + beats["dt"] - 4.65}, signal="qt")
    assert (row.p_qtv, row.p_qtv_unrelated_fraction) == pytest.approx((0.004**2 / 2, 1), rel=0.02)


def test_t_ends_given_as_durations_are_not_taken_for_times():
    with pytest.raises(EcgfeatError, match="usable qt"):
        measure({"r_peak": tone()["r_peak"], "t_end": tone()["dt"] / 15}, signal="qt")


def test_a_spike_is_replaced_by_the_mean_of_its_neighbours_and_nothing_else_is():
    series = np.sin(np.arange(200.0))
    series[[50, 120]] = 40, np.nan
    cleaned, is_outlier = tf.without_outliers(series, 5, 30)
    assert list(np.flatnonzero(is_outlier)) == [50]
    series[50] = (series[49] + series[51]) / 2
    np.testing.assert_allclose(cleaned, series)


def test_ectopic_beats_and_gaps_neither_add_nor_dilute_power():
    beats = tone(900)
    beats["label"] = np.where(np.arange(len(beats["dt"])) % 40 == 7, "V", "N")
    beats["r_peak"] = beats["r_peak"] - 0.3 * (beats["label"] == "V")
    kept = (beats["r_peak"] < 300) | (beats["r_peak"] > 600)
    recording = Recording.from_beats({name: column[kept] for name, column in beats.items()})
    row = measure(recording)
    assert (row.p_dtv, row.tf_seconds) == pytest.approx((2, 570), rel=0.05)
    assert row.p_rrv == 0
    assert TFDecomposer().series(recording).set_index("time")["p_dtv"].loc[305:595].isna().all()


def test_the_first_30_seconds_of_a_segment_are_left_out():
    beats = tone()
    beats["dt"] = np.where(beats["r_peak"] < 200, beats["dt"], 5)
    options = {"segments": {"late": (190, 290)}, "outlier_factor": None}
    assert measure(beats, **options).p_dtv_late < 0.2 * measure(beats, skip=0, **options).p_dtv_late


def test_blocks_leave_no_seam_and_keep_memory_flat():
    peaks = []
    for hours in (1.5, 4):
        recording = Recording.from_beats(tone(3600 * hours))
        tracemalloc.start()
        power = TFDecomposer().series(recording)["p_dtv"]
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        np.testing.assert_allclose(power[200:-200], 2, rtol=0.01)
    assert peaks[1] < 1.3 * peaks[0]


@pytest.mark.parametrize(
    ("beats", "reason"),
    [
        (tone(50), "too short: needs 30 s"),
        ({"r_peak": [], "dt": []}, "too short"),
        ({"r_peak": tone()["r_peak"]}, "put DTSeries earlier"),
        (tone() | {"dt": np.full(500, np.nan)}, "usable dt"),
        (tone() | {"af": np.ones(500)}, "atrial fibrillation"),
    ],
)
def test_what_cannot_be_measured_is_nan_with_a_reason(beats, reason):
    with pytest.warns(EcgfeatWarning, match=reason):
        assert TFDecomposer().transform([Recording.from_beats(beats)]).isna().all(axis=None)


def test_a_constant_series_has_no_power_and_no_fraction():
    row = measure(coupled_beats(200, 0.5).beats.assign(dt=3.3))
    assert row.p_dtv == 0
    assert np.isnan(row[FRACTION])
    assert "does not vary" in row.tf_reason


def test_too_little_smoothing_for_a_coherence_is_refused():
    with pytest.raises(EcgfeatError, match="time_resolution at this frequency_resolution"):
        TFDecomposer(time_resolution=4).fit([])
