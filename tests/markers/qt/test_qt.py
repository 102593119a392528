import numpy as np
import pytest
from scipy.optimize import brentq

from ecgfeat import EcgfeatWarning, QTCouplingExtractor, Recording
from ecgfeat.datasets import Noise, render_ecg, simulate_standing
from ecgfeat.markers.qt.autoregressive import Model, central_frequency
from ecgfeat.markers.qt.slope_rule import slope_ends
from experiments.benchmarks.dynamics_accuracy import as_ecg, as_series, closed_form, coupling_ratios, known_process

COUPLING = ["tfg_lf", "tfg_hf", "k2_lf", "k2_hf"]


def measure(recording, **parameters):
    return QTCouplingExtractor(diagnostics=True, on_error="raise", **parameters).transform([recording]).iloc[0]


def with_ectopics(count, labelled=True):
    beats = as_series(*known_process(301, 0)).beats
    chosen = np.linspace(5, 295, count).astype(int)
    beats.loc[chosen, ["r_peak", "qrs_onset"]] -= 0.35
    beats.loc[chosen, "label"] = "V" if labelled else "N"
    return Recording.from_beats(beats)


def test_components_of_a_known_model():
    poles = np.array([0.9 * np.exp(2j * np.pi * 0.1), 0.8 * np.exp(2j * np.pi * 0.25)])
    model = Model(-np.poly([*poles, *poles.conj()]).real[1:, None, None], np.ones((1, 1)))
    assert np.ravel(sorted(zip(*model.components(), strict=True))) == pytest.approx([0.1, 4.546251, 0.25, 0.627627])
    assert central_frequency(model, 0, 0.5) == pytest.approx(((0.4546251 + 0.25 * 0.627627) / 5.173878, 2))
    frequency, count = central_frequency(model, 0.3, 0.5)
    assert (count, 0.3 < frequency < 0.4) == (0, True)


@pytest.mark.parametrize(("make", "n_beats", "runs"), [(as_series, 300, 30), (as_series, 5000, 1), (as_ecg, 300, 8)])
def test_gain_and_coherence_of_a_known_process(make, n_beats, runs):
    np.testing.assert_allclose(coupling_ratios(make, n_beats, runs).mean(skipna=False), 1, atol=0.1)


def test_the_transfer_function_has_the_gain_phase_and_power_of_a_delay():
    hp = 0.8 + 0.02 * np.random.default_rng(0).normal(size=2001)
    recording = Recording.from_beats({"r_peak": hp.cumsum(), "t_end": hp.cumsum() + 0.3 + 0.1 * np.roll(hp, 1)})
    extractor = QTCouplingExtractor(n_beats=2000)
    table = extractor.transfer_function(recording).query("0.05 < frequency < 0.55")
    np.testing.assert_allclose(table[["tfg", "k2"]] / [0.1, 1], 1, rtol=0.02)
    np.testing.assert_allclose(table["phase"], -360 * 0.8 * table["frequency"], atol=2)
    assert table["hp_density"].mean() == pytest.approx(20**2 / 0.625, rel=0.1)
    assert table["tfg"][table["centre"] == "lf"].item() == pytest.approx(extractor.transform([recording])["tfg_lf"][0])


def test_qt_in_proportion_to_heart_period_gives_its_gain_and_full_coherence():
    times, _ = known_process(301, 0)
    row = measure(as_series(times, 0.3 + 0.1 * np.diff(times, prepend=0)))
    assert list(row[COUPLING]) == pytest.approx([0.1, 0.1, 1, 1], rel=1e-3)


def test_means_variances_index_and_corrections():
    beats = np.arange(301)
    wave = np.sqrt(2) * np.cos(2 * np.pi * beats / 10)
    times = np.cumsum(0.64 + 0.01 * wave + 1e-5 * (beats - 150.5))
    row = measure(as_series(times, 0.36 + 0.002 * wave + 1e-4 * (beats - 150.5)))
    expected = {"hp_mean": 640, "hp_variance": 100, "rtend_mean": 320, "rtend_variance": 4, "qt_mean": 360}
    expected |= {"qtc_bazett": 450, "qtc_fridericia": 417.74, "qtvi": np.log10((2 / 320) ** 2 / (10 / 640) ** 2)}
    assert dict(row[list(expected)]) == pytest.approx(expected, rel=0.005)


@pytest.mark.parametrize(("fs", "sign"), [(128, 1), (300, -1), (1000, 1)])
def test_the_slope_rule_and_the_parabola_have_their_closed_forms(fs, sign):
    times = 0.5 + np.cumsum(np.random.default_rng(0).uniform(0.8, 0.9, 20))
    lags = np.arange(19 * fs)[:, None] / fs - times
    signal = np.sum(
        np.exp(-0.5 * (lags / 0.012) ** 2) + sign * 0.3 * np.exp(-0.5 * ((lags - 0.25) / 0.04) ** 2), axis=1
    )
    recording = Recording(signal, fs, "chest").with_beats({"r_peak": np.round(times * fs) / fs + 0.004})
    series = QTCouplingExtractor(smoothing=0.004).series(recording)[1:]
    end = brentq(lambda z: z * np.exp(0.5 - z**2 / 2) - 0.3, 1, 5)
    np.testing.assert_allclose(series["hp"], 1000 * np.diff(times), atol=0.3)
    np.testing.assert_allclose(series["rtend"], 250 + end * np.hypot(40, 4), atol=0.7)


def test_a_missing_sample_on_the_last_limb_gives_no_end_and_one_beyond_it_does_no_harm():
    waves = np.tile(np.exp(-0.5 * ((np.arange(300) - 100) / 20) ** 2), (3, 1))
    waves[1, 135] = waves[2, 200] = np.nan
    ends = slope_ends(waves, 500, np.array([[60, 150, 220]] * 3), threshold=0.3, smoothing=0.004)
    # x·exp(−x²/2) has fallen to 0.3 of its top at 2.24 SD.
    np.testing.assert_allclose(ends, [144.8, np.nan, 144.8], atol=0.4)


def test_a_biphasic_wave_ends_after_its_last_lobe():
    lags = np.arange(0, 20, 0.002) % 1 - 0.5
    lobes = ((0, 0.012, 1), (0.2, 0.03, 0.3), (0.32, 0.03, -0.15))
    signal = sum(height * np.exp(-0.5 * ((lags - at) / sd) ** 2) for at, sd, height in lobes)
    series = QTCouplingExtractor().series(Recording(signal, 500, "II").with_beats({"r_peak": np.arange(0.5, 20)}))
    assert series["rtend"].median() == pytest.approx(320 + 2.24 * np.hypot(30, 12), abs=2)


def test_lead_ii_is_used_unless_its_t_wave_is_low():
    times, qt = known_process(40, 0)
    options = {"fs": 250, "leads": ["V2", "II"], "qt": qt, "noise": Noise(white=0.005)}
    usual, low = render_ecg(times, **options), render_ecg(times, t_direction=(0, -0.12, -1), **options)
    assert [measure(simulated.annotated, n_beats=20).qt_lead for simulated in (usual, low)] == [1, 0]
    assert measure(usual.annotated, n_beats=20, lead="v2").qt_lead == 0
    assert measure(usual.annotated, n_beats=39, t_end="marks").qt_mean == pytest.approx(1000 * qt[1:].mean())


@pytest.mark.parametrize("labelled", [True, False])
def test_ectopic_beats_are_interpolated_up_to_five_percent(labelled):
    clean, row = measure(with_ectopics(0)), measure(with_ectopics(15, labelled))
    assert row.qt_corrected_share == pytest.approx(0.1)
    assert list(row[["tfg_lf", "hp_variance"]]) == pytest.approx(list(clean[["tfg_lf", "hp_variance"]]), rel=0.1)
    stretch = QTCouplingExtractor().stretch(with_ectopics(1, labelled))
    assert list(stretch.index[stretch["interpolated"]]) == [4, 5]
    np.testing.assert_allclose(np.diff(stretch.loc[3:6, ["hp", "rtend"]], 2, axis=0), 0, atol=1e-6)
    with pytest.warns(EcgfeatWarning, match="over 5% of any 300 beats"):
        assert QTCouplingExtractor().transform([with_ectopics(16, labelled)]).isna().all(axis=None)


def test_a_misplaced_t_end_does_not_reach_the_variance():
    times, qt = known_process(301, 0)
    spoiled = qt + 0.08 * (np.arange(301) == 100)
    assert measure(as_series(times, spoiled)).rtend_variance == pytest.approx(
        measure(as_series(times, qt)).rtend_variance, rel=0.02
    )


def test_the_stretch_avoids_a_drift_and_a_gap():
    times, qt = known_process(1100, 0)
    times += np.cumsum(np.interp(np.arange(1100), [0, 350], [0.4, 0]))
    beats = as_series(times, qt).beats.assign(gap_before=np.arange(1100) == 800)
    assert times[300] < measure(Recording.from_beats(beats)).qt_start <= times[500]


def test_the_stretch_avoids_noisy_t_ends():
    times, qt = known_process(900, 0)
    qt[:450] += np.random.default_rng(1).normal(0, 0.012, 450)
    assert measure(as_series(times, qt)).qt_start > times[420]


def test_a_standing_test_gives_each_posture_its_own_gain():
    simulated = simulate_standing(gain=(0.04, 0.08), qt_sd=(0.0003, 0.0003), fs=250)
    row = measure(simulated.annotated, segments=simulated.segments)
    assert (row.tfg_lf_supine, row.tfg_lf_standing) == pytest.approx((0.04, 0.08), rel=0.1)
    assert (row.hp_mean_supine, row.hp_mean_standing) == pytest.approx((930, 770), rel=0.02)


def test_r_peaks_and_t_ends_are_enough_for_all_but_qtc():
    row = measure(Recording.from_beats(as_series(*known_process(3001, 0)).beats[["r_peak", "t_end"]]), n_beats=3000)
    assert list(row[COUPLING]) == pytest.approx(list(closed_form()), rel=0.1)
    assert np.isnan(row.qtc_bazett)
    assert row.qt_reason == "qt_mean and QTc need qrs_onset"


def test_what_cannot_be_measured_is_nan_with_a_reason():
    times, qt = known_process(320, 0)
    row = measure(as_series(times, np.full(320, 0.4)))
    assert row[[*COUPLING, "qtvi"]].isna().all()
    assert (row.qt_mean, row.qt_reason) == (pytest.approx(400), "QT does not vary, so there is no coupling to measure")
    assert "needs n_beats of 80" in measure(as_series(times, qt), n_beats=8).qt_reason
    cases = {
        "needs 300 heart periods": as_series(times[:200], qt[:200]),
        "has no 't_end'": Recording.from_beats({"r_peak": times}),
        "no readable T wave": render_ecg(times, fs=125, leads=["II"], t_amplitude=0).annotated,
    }
    for reason, recording in cases.items():
        with pytest.warns(EcgfeatWarning, match=reason):
            assert QTCouplingExtractor().transform([recording]).isna().all(axis=None)
