import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from ecgfeat import Delineator, EcgfeatWarning, MeasurementError, Recording, TCRTExtractor
from ecgfeat.datasets import Breathing, Noise, render_ecg, simulate_ecg, simulate_exercise
from ecgfeat.markers.tcrt import rate_curves
from ecgfeat.waves import medians
from experiments.benchmarks.dynamics_accuracy import CURVE, NOISE, angle_errors

TIMES = np.arange(0.5, 30, 0.8)
EIGHT = ["V1", "V2", "V3", "V4", "V5", "V6", "I", "II"]
STATIC = ["tcrt", "qrst_cos", "qrst_angle_peak", "qrst_angle_area", "ventricular_gradient"]


def measure(recording, **parameters):
    return TCRTExtractor(diagnostics=True, on_error="raise", **parameters).transform([recording]).iloc[0]


def drawn(lobes, leads=("X", "Y", "Z"), fs=500):
    """Gaussian lobes (lag, SD, vector) repeated at TIMES, with the user's own marks."""
    lag = (np.arange(30.5 * fs) / fs - 0.2) % 0.8 - 0.3
    signal = sum(np.outer(np.exp(-0.5 * ((lag - at) / sd) ** 2), vector) for at, sd, vector in lobes)
    marks = {"r_peak": TIMES, "qrs_onset": TIMES - 0.06, "qrs_end": TIMES + 0.11, "t_end": TIMES + 0.42}
    return Recording(signal, fs, leads).with_beats(marks)


@pytest.fixture(scope="module")
def exercise():
    return simulate_exercise(exercise=400, recovery=200, curve=CURVE, lag=30, leads="xyz", loop_width=0, noise=NOISE)


@pytest.mark.parametrize("leads", ["xyz", "12"])
@pytest.mark.parametrize(("rate", "angle"), [(60, 10), (100, 90), (150, 130), (190, 60), (190, 170)])
def test_known_angles_from_60_to_190_bpm(leads, rate, angle):
    assert angle_errors(leads, rate, angle, Noise(white=0.01), delineate=True).abs().max(skipna=False) < 0.03


@pytest.mark.parametrize("fs", [128, 1000])
def test_angles_and_gradient_have_their_closed_forms(fs):
    qrs, t_wave = np.array([1.2, 0, 0]), 0.3 * np.array([0.5, 0, -(0.75**0.5)])
    row = measure(drawn([(0, 0.012, qrs), (0.28, 0.04, t_wave)], fs=fs))
    gradient = np.sqrt(2 * np.pi) * (12 * qrs + 40 * t_wave)
    assert list(row[STATIC]) == pytest.approx([0.5, 0.5, 60, 60, np.linalg.norm(gradient)], rel=0.01)
    assert list(row[[f"ventricular_gradient_{axis}" for axis in "xyz"]]) == pytest.approx(gradient, abs=0.3)


def test_kentta_counts_a_second_lobe_and_acar_does_not():
    recording = drawn([(0, 0.012, [1, 0, 0]), (0.07, 0.012, [-0.8, 0, 0]), (0.28, 0.04, [0.3, 0, 0])])

    def expected(threshold):  # a Gaussian's width at a level
        r, s = np.sqrt(np.log(1 / threshold)), np.sqrt(np.log(0.8 / threshold))
        return (r - s) / (r + s)

    assert measure(recording).tcrt == pytest.approx(expected(0.5), abs=0.01)
    assert measure(recording, threshold=0.7).tcrt == pytest.approx(expected(0.7), abs=0.01)
    assert measure(recording, threshold=0.7, contiguous=True).tcrt == pytest.approx(1)


def test_eight_leads_keep_their_own_angles_and_use_kors_for_the_spatial_ones():
    v6, lead_ii = np.eye(8)[[5, 7]]
    row = measure(drawn([(0, 0.012, v6), (0.28, 0.04, 0.3 * lead_ii)], EIGHT))
    a, b = np.array([0.54, 0.13, 0.31]), np.array([-0.07, 0.93, -0.23])
    assert row.tcrt == pytest.approx(0, abs=0.01)
    assert np.cos(np.radians(row.qrst_angle_peak)) == pytest.approx(a @ b / np.sqrt((a @ a) * (b @ b)), abs=0.01)


@settings(max_examples=5)
@given(st.integers(0, 1000), st.floats(0.2, 5))
def test_rotation_gain_and_offset_change_no_angle(seed, gain):
    simulated = render_ecg(TIMES[:12], fs=250)
    signal = gain * Rotation.random(rng=seed).apply(simulated.recording.read()) + 2
    changed = measure(Recording(signal, 250, list("XYZ")).with_beats(simulated.truth))[STATIC]
    assert list(changed / [1, 1, 1, 1, gain]) == pytest.approx(list(measure(simulated.annotated)[STATIC]), rel=2e-3)


def test_premature_and_misshapen_beats_are_left_out_without_labels():
    times, directions = TIMES.copy(), np.tile([0.75, 0.58, 0.32], (len(TIMES), 1))
    times[12] -= 0.25
    directions[[0, 25]] = [0, -1, 1]
    series = TCRTExtractor().series(render_ecg(times, fs=250, qrs_direction=directions).annotated)
    assert list(series["time"]) == list(np.delete(times, [0, 12, 13, 25]))


def test_the_beat_rules_follow_a_lasting_change():
    assert medians.regular_intervals(np.repeat([1.0, 0.6], 15), 0.2).all()
    directions = np.where(TIMES[:, None] < 15, [1, 0, 0], [0, 1, 0])
    simulated = render_ecg(TIMES, fs=250, qrs_direction=directions, t_direction=[1, 0, 0], loop_width=0)
    series = TCRTExtractor().series(simulated.annotated)["tcrt"]
    assert (len(series), series.iloc[0], series.iloc[-1]) == pytest.approx((len(TIMES), 1, 0), abs=0.01)


def test_median_beats_slide_and_shift_inwards_at_the_ends():
    found = medians.median_beats(np.arange(40.0)[:, None, None] * np.ones((20, 1)), 10)
    np.testing.assert_array_equal(found[:, :, 0].T, [(np.arange(40) - 0.5).clip(4.5, 34.5)] * 20)


@given(st.integers(1, 12), st.integers(0, 99))
def test_median_beats_agree_with_numpy(width, seed):
    beats = np.random.default_rng(seed).integers(-4, 5, (width + 5, 9, 3))
    expected = [np.median(beats[first : first + width], axis=0) for first in range(6)]
    np.testing.assert_array_equal(medians.median_beats(beats, width, slice(width // 2, width // 2 + 6)), expected)


def test_the_series_follows_the_true_angle_through_the_test(exercise):
    series = TCRTExtractor().series(exercise.annotated)
    errors = series["tcrt"] - np.interp(series["time"], exercise.truth["r_peak"], exercise.truth["qrst_cos"])
    assert len(series) > 0.95 * len(exercise.truth)
    assert errors.abs().mean() < 0.03
    assert series["tcrt_corrected"].std() < 0.15 * series["tcrt"].std()


@pytest.mark.parametrize("named", [True, False])
def test_lag_and_corrected_value_are_recovered(exercise, named):
    recording = Delineator().transform([exercise.recording])[0] if named else exercise.annotated
    row = measure(recording, segments=exercise.segments if named else None, dynamics="both")
    assert (row.tcrt_lag, row.qrst_cos_lag) == pytest.approx((30, 30), rel=0.1)
    assert row.tcrt_corrected == pytest.approx(-1.21 + 3.25 * 0.6 - 1.5 * 0.36, abs=0.02)
    assert row.tcrt_hysteresis > 0.08
    assert row.tcrt_reason == ""


def test_without_a_lag_both_phases_give_the_curve_and_no_hysteresis():
    simulated = simulate_exercise(exercise=300, recovery=200, curve=CURVE, lag=0, leads="xyz", loop_width=0, fs=250)
    row = measure(simulated.annotated, segments=simulated.segments)
    for phase in ("exercise", "recovery"):
        assert list(row[[f"tcrt_{phase}_a{power}" for power in range(3)]]) == pytest.approx(CURVE, rel=0.06)
        assert row[f"tcrt_{phase}_best_model"] == 7
    assert abs(row.tcrt_hysteresis) < 0.005
    assert row.tcrt_lag < 2


def test_profile_and_bins_are_the_papers(exercise):
    extractor = TCRTExtractor(segments=exercise.segments)
    profile, truth = extractor.time_profile(exercise.annotated), exercise.truth
    assert list(profile["time"]) == [*range(0, 520, 30), 520, 530, 540, *range(550, 721, 30)]
    expected = np.interp(profile["time"], truth["r_peak"], truth["qrst_cos"])
    np.testing.assert_allclose(profile["tcrt"], expected, atol=0.06)
    rising = profile["phase"].isin(["exercise", "peak"])
    slope = np.polyfit(profile["time"][rising] / 60, expected[rising], 1)[0]
    assert extractor.transform([exercise.annotated])["tcrt_exercise_slope"][0] == pytest.approx(slope, rel=0.05)
    bins = extractor.rate_bins(exercise.annotated).set_index(["phase", "rr"])["tcrt"]
    assert list(bins["recovery"].index) == pytest.approx(np.arange(0.305, 1, 0.01))
    inside = truth["r_peak"].between(120, 520) & truth["r_peak"].diff().between(0.5, 0.51)
    assert bins["exercise", 0.505] == pytest.approx(truth["qrst_cos"][inside].median(), abs=0.03)


@pytest.mark.parametrize(
    ("model", "curve", "parameters"),
    [
        ("linear", lambda rr: -0.6 + 1.5 * rr, (-0.6, 1.5)),
        ("hyperbolic", lambda rr: 1 - 0.45 / rr, (1, -0.45)),
        ("parabolic", lambda rr: -0.1 * rr**-1.7, (-0.1, -1.7)),
        ("logarithmic", lambda rr: 0.7 + 0.9 * np.log(rr), (0.7, 0.9)),
        ("shifted_logarithmic", lambda rr: np.log(-0.2 + 2.4 * rr), (-0.2, 2.4)),
        ("exponential", lambda rr: 1.7 - 3 * np.exp(-rr), (1.7, -3)),
        ("polynomial", lambda rr: -1.2 + 3.2 * rr - 1.5 * rr**2, (-1.2, 3.2, -1.5)),
    ],
)
def test_each_model_wins_on_its_own_curve_negative_values_included(model, curve, parameters):
    rr = np.linspace(0.32, 0.9, 200)
    table = rate_curves.fit_models(rr, curve(rr)).set_index("model")
    assert list(table.index[table["best"]]) == [model]
    assert list(table.loc[model, ["a0", "a1", "a2"]].dropna()) == pytest.approx(parameters, rel=1e-4)
    assert table["residual"].notna().all()
    assert ("change sign" in table["note"]["parabolic"]) == (model != "parabolic")


def test_residual_is_the_rms_and_r_the_correlation():
    rr = np.repeat(np.linspace(0.4, 0.9, 50), 2)
    values = rr + np.tile([0.1, -0.1], 50)
    linear = rate_curves.fit_models(rr, values).iloc[0]
    assert (linear["residual"], linear["r"]) == pytest.approx((0.1, np.corrcoef(rr, values)[0, 1]))


def test_the_curve_is_not_extrapolated(exercise):
    row = measure(exercise.annotated, reference_rate=50)
    assert np.isnan(row.tcrt_corrected)
    assert "never reaches" in row.tcrt_reason


def test_a_resting_ecg_has_angles_and_says_why_it_has_no_dynamics():
    recording = render_ecg(TIMES[:6], fs=500, leads="12").annotated
    row = measure(recording)
    assert row[STATIC].notna().all()
    assert row.filter(regex="exercise|recovery|lag|hysteresis|corrected").isna().all()
    assert row.tcrt_reason == "steady heart rate: the columns of dynamics do not apply"
    assert "exercise: a rate curve needs" in measure(recording, segments={"exercise": (0, 4)}).tcrt_reason
    assert measure(recording, dynamics="none").tcrt_reason == ""
    with pytest.raises(MeasurementError, match="no exercise found"):
        TCRTExtractor().rate_models(recording)


def test_what_cannot_be_measured_is_nan_with_a_reason():
    simulated = render_ecg(TIMES, fs=250, leads=EIGHT)
    signal, truth = simulated.recording.read(), simulated.truth
    cases = {
        "no signal": Recording.from_beats(truth),
        "missing leads V1": Recording(signal[:, 1:], 250, EIGHT[1:]).with_beats(truth),
        "no readable beat in lead V2": Recording(signal * [1, np.nan, *[1] * 6], 250, EIGHT).with_beats(truth),
        "in that order": simulated.recording.with_beats(truth.assign(t_end=np.nan)),
        "too short": simulated.recording.with_beats(truth[:2]),
        "match their template": Recording(np.random.default_rng(0).normal(size=signal.shape), 250, EIGHT).with_beats(
            truth
        ),
    }
    with pytest.warns(EcgfeatWarning):
        table = TCRTExtractor(diagnostics=True).transform(pd.Series(cases))
    assert table["tcrt"].isna().all()
    assert all(expected in reason for expected, reason in table["tcrt_reason"].items())


@pytest.mark.parametrize(
    "options",
    [
        {"breathing": Breathing(cheyne_stokes=55, rate=20)},
        {"atrial_ectopy": 0.15},
        {"heart_rate": lambda t: 75 + 8 * np.sin(t / 10), "qt_prompt_share": 0.3},
        {"heart_rate": 95, "pr": 0.24},
    ],
)
def test_breathing_atrial_beats_and_hysteresis_leave_the_angle_alone(options):
    row = measure(simulate_ecg(60, fs=250, dt_mean=0, dt_swing=0, **options).annotated, dynamics="none")
    assert row["qrst_angle_area"] == pytest.approx(46.8, abs=0.5)  # between the simulator's two directions
    assert row["tcrt_warning"].partition(":")[0] == ("frequent ectopy" if "atrial_ectopy" in options else "")


@pytest.mark.parametrize("is_p_marked", [True, False])
def test_a_p_wave_on_the_t_wave_is_flagged(is_p_marked):
    recording, truth = simulate_ecg(20, fs=250, heart_rate=100, pr=0.34)
    with pytest.warns(EcgfeatWarning, match="P wave overlaps the T wave"):
        measure(recording.with_beats(truth if is_p_marked else truth.assign(p_onset=np.nan)), dynamics="none")
