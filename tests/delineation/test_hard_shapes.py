"""The shapes, rates and rhythms on which delineators commonly fail, on simulated ECGs with known marks."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import special_ortho_group

from ecgfeat import Delineator, HRVExtractor, Recording
from ecgfeat.datasets import Noise, render_ecg, simulate_ecg

MARKS = ["qrs_onset", "r_peak", "qrs_end", "t_onset", "t_peak", "t_end"]
TOLERANCE = [0.02, 0.004, 0.02, 0.04, 0.02, 0.03]
NOISE = Noise(white=0.01)


def delineated(recording):
    return Delineator(on_error="raise").transform([recording])[0]


def steady(rate, seconds=30, **shape):
    return render_ecg(np.arange(0.5, seconds - 1, 60 / rate), **{"fs": 500, "noise": NOISE, **shape})


def altered(recording, signal):
    return Recording(signal, recording.fs, recording.leads[: signal.shape[1]])


def assert_matches(beats, truth, marks=MARKS):
    assert list(beats["label"]) == list(truth["label"])
    for mark in marks:
        np.testing.assert_allclose(beats[mark], truth[mark], atol=TOLERANCE[MARKS.index(mark)], rtol=0, err_msg=mark)


@pytest.mark.parametrize("fs", [125, 128, 200, 250, 360, 500, 977.3, 1000, 2000])
@pytest.mark.parametrize("leads", [["V5"], ["II", "V2"], "xyz", "15"])
def test_any_rate_and_leads(fs, leads):
    recording, truth = simulate_ecg(20, fs=fs, leads=leads, noise=Noise(white=0.005))
    assert_matches(delineated(recording).beats, truth)


@pytest.mark.parametrize(
    "shape",
    [
        {"qrs_direction": (-0.7, -0.6, -0.3)},
        {"t_direction": (-0.7, -0.6, 0.3)},
        {"qrs_amplitude": 0.5, "t_amplitude": 1.0},
        {"qrs_width": 0.16, "qt": 0.47, "t_direction": (-0.7, -0.6, -0.3)},
        {"t_amplitude": 0.08},
        {"p_amplitude": 0.3},
        {"qt": 0.58},
    ],
    ids=["negative QRS", "negative T", "T taller than R", "bundle branch block", "low T", "tall P", "long QT"],
)
@pytest.mark.parametrize("leads", [["V5"], "xyz"])
def test_wave_shapes(shape, leads):
    recording, truth = steady(65, leads=leads, **shape)
    assert_matches(delineated(recording).beats, truth)


@pytest.mark.parametrize("leads", [["V5"], "xyz"])
def test_biphasic_t_wave_ends_after_its_second_phase(leads):
    recording, truth = steady(60, leads=leads, t_amplitude=0, qt=0.42)
    phase = (np.arange(len(recording.read()))[:, None] / recording.fs - truth["qrs_onset"].to_numpy() - 0.18) / 0.24
    wave = np.sin(2 * np.pi * phase.clip(0, 1)) * np.sin(np.pi * phase.clip(0, 1)) ** 0.5
    beats = delineated(altered(recording, recording.read() + 0.2 * wave.sum(axis=1, keepdims=True))).beats
    np.testing.assert_allclose(beats["t_onset"], truth["qrs_onset"] + 0.18, atol=0.04, rtol=0)
    np.testing.assert_allclose(beats["t_end"], truth["qrs_onset"] + 0.42, atol=0.03, rtol=0)


@pytest.mark.parametrize("rate", [30, 40, 140, 170, 200])
@pytest.mark.parametrize("leads", [["V5"], "xyz"])
def test_heart_rates(rate, leads):
    recording, truth = steady(rate, leads=leads)
    assert_matches(delineated(recording).beats, truth)


@pytest.mark.parametrize("noise", [None, Noise(white=0.02)])
@pytest.mark.parametrize("rate", [50, 75, 110])
def test_no_t_wave_gives_no_t_marks(rate, noise):
    recording, truth = steady(rate, t_amplitude=0, noise=noise)
    beats = delineated(recording).beats
    assert beats[["t_onset", "t_peak", "t_end"]].isna().all().all()
    assert_matches(beats, truth)


def test_ectopic_beats_are_labelled_and_marked():
    labels = np.array(list("NNNNNVNNNNSNNNVNVNVNNNNNNVVNNNNNNSNNNNNN"))
    is_early = labels != "N"
    intervals = np.where(is_early, 0.58, np.where(np.roll(labels, 1) == "V", 1.2, 0.9))
    recording, truth = render_ecg(np.cumsum(intervals), fs=500, labels=labels, qt=0.38, noise=NOISE)
    assert_matches(delineated(recording).beats, truth, ["qrs_onset", "r_peak", "qrs_end", "t_peak", "t_end"])


def test_bigeminy_keeps_the_narrow_beat_as_normal():
    labels = np.array(list("VN" * 20 + "V"))
    recording, _ = render_ecg(np.cumsum(np.where(labels == "V", 0.55, 1.1)), fs=250, labels=labels, qt=0.38)
    assert list(delineated(recording).beats["label"]) == list(labels)


@pytest.mark.parametrize("fs", [250, 1000])
@pytest.mark.parametrize(("lead_time", "width"), [(0.0, 0.16), (0.17, 0.09)], ids=["ventricular", "atrial"])
def test_pacing_spikes_are_no_beats_and_mark_the_rhythm_as_paced(fs, lead_time, width):
    recording, truth = steady(70, fs=fs, qrs_width=width, qt=0.44)
    signal = recording.read()
    signal[np.round((truth["qrs_onset"] - lead_time) * fs).astype(int)] += np.array([3, -2, 1]) * fs / 125
    paced = delineated(altered(recording, signal))
    assert paced.rhythm == "paced"
    assert_matches(paced.beats, truth.assign(label="Q"), ["r_peak", "qrs_end", "t_end"])


def test_fibrillation_is_recognised_and_refused_unless_overridden():
    intervals = np.random.default_rng(0).uniform(0.5, 1.1, 500)
    recording = delineated(render_ecg(np.cumsum(intervals), fs=250, p_amplitude=0, qt=0.36, noise=NOISE).recording)
    assert recording.rhythm == "atrial fibrillation"
    assert set(recording.beats["label"]) == {"N"}
    with pytest.warns(UserWarning, match="atrial fibrillation"):
        assert HRVExtractor().transform([recording]).isna().all().all()
    assert HRVExtractor(require_sinus=False).transform([recording]).notna().any().any()


@pytest.mark.parametrize(
    ("recovery", "n_premature"), [([], 12), (np.linspace(0.62, 1, 20), 1)], ids=["abrupt", "gradual"]
)
def test_only_a_fast_run_that_ends_abruptly_is_ectopic(recovery, n_premature):
    intervals = np.concatenate([np.ones(60), np.full(12, 0.6), recovery, np.ones(60)])
    beats = delineated(render_ecg(np.cumsum(intervals), fs=250, qt=0.36, noise=NOISE).recording).beats
    assert list(np.flatnonzero(beats["label"] == "S")) == list(range(60, 60 + n_premature))


def test_strong_sinus_arrhythmia_is_neither_fibrillation_nor_ectopy():
    recording = delineated(simulate_ecg(120, heart_rate=60, hrv_hf=0.12, noise=NOISE).recording)
    assert not recording.beats["af"].any()
    assert set(recording.beats["label"]) == {"N"}


@pytest.mark.parametrize(("fs", "leads"), [(250, "xyz"), (1000, "xyz"), (500, "12"), (500, ["V5"])])
def test_qt_jitter_is_low_and_a_real_change_is_kept(fs, leads):
    def measured_qt(qt):
        beats = delineated(render_ecg(times, fs=fs, leads=leads, qt=qt, noise=Noise(white=0.02)).recording).beats
        return (beats["t_end"] - beats["qrs_onset"]).to_numpy()

    times = np.cumsum(np.random.default_rng(0).normal(0.9, 0.02, 300))
    assert measured_qt(0.39).std() <= 0.0015
    alternating = measured_qt(0.39 + 0.002 * (np.arange(300) % 2))
    assert np.mean(alternating[1::2] - alternating[::2]) == pytest.approx(0.002, rel=0.25)


@settings(max_examples=10)
@given(seed=st.integers(0, 1000), gain=st.floats(0.2, 8), sign=st.sampled_from([-1, 1]), offset=st.floats(-20, 20))
def test_marks_ignore_rotation_polarity_gain_and_offset(seed, gain, sign, offset):
    recording = simulate_ecg(15, noise=Noise(white=0.003), seed=seed).recording
    moved = sign * gain * recording.read() @ special_ortho_group.rvs(3, random_state=seed) + offset
    before, after = delineated(recording).beats, delineated(altered(recording, moved)).beats
    np.testing.assert_allclose(after["r_peak"], before["r_peak"], atol=1e-4, rtol=0)
    np.testing.assert_allclose(after[MARKS], before[MARKS], atol=1e-3, rtol=0)


@given(seed=st.integers(0, 1000), rate=st.floats(35, 200), muscle=st.floats(0, 0.3), ectopy=st.floats(0, 0.2))
def test_marks_are_always_in_order(seed, rate, muscle, ectopy):
    noise = Noise(muscle=muscle, wander=muscle)
    beats = delineated(simulate_ecg(20, heart_rate=rate, ectopy=ectopy, noise=noise, seed=seed).recording).beats
    in_turn = beats[MARKS].to_numpy().ravel()
    assert (np.diff(in_turn[np.isfinite(in_turn)]) > 0).all()
