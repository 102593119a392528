"""Odd but repeated beats are found, and noise is not."""

import numpy as np
import pytest

from ecgfeat import Delineator, Recording, read_recording
from ecgfeat.datasets import Noise, render_ecg, simulate_ecg
from ecgfeat.delineation.conditioning import RATE, condition
from ecgfeat.delineation.credibility import is_beat
from ecgfeat.delineation.detection import detect
from experiments.benchmarks.delineation_accuracy import one_lead, score_beats


def working(recording):
    return condition(recording.read(), recording.fs, 0, int(recording.duration * RATE))


def test_unsure_peaks_count_if_they_repeat_and_not_in_noise():
    times = np.arange(1, 30, 0.5)
    signal = working(render_ecg(times, fs=250, leads=["II"], noise=Noise(white=0.01)).recording)
    noise = condition(np.random.default_rng(0).normal(size=(signal.shape[1], 1)), RATE, 0, signal.shape[1])
    assert is_beat(signal, times * RATE, np.full(len(times), 0.7)).all()
    assert not is_beat(noise, times * RATE, np.full(len(times), 0.7)).any()


def test_an_unlikely_peak_counts_if_it_looks_like_the_sure_ones_and_a_t_wave_does_not():
    times = np.arange(1.0, 30)
    signal = working(render_ecg(times, fs=250, noise=Noise(white=0.01)).recording)
    peaks = np.column_stack([times, times + 0.27]).ravel()
    probability = np.tile([0.99, 0.3], len(times))
    probability[20] = 0.2
    assert list(peaks[is_beat(signal, peaks * RATE, probability)]) == list(times)


@pytest.mark.parametrize("rate", [40, 120, 180])
def test_a_wide_rhythm_is_found_in_one_lead(rate):
    times = np.arange(1, 30, 60 / rate)
    shape = {"qrs_width": 0.18, "qt": min(0.55, 54 / rate), "p_amplitude": 0, "t_direction": (-0.7, -0.6, -0.3)}
    recording, _ = render_ecg(times, fs=250, leads=["II"], t_amplitude=0.6, noise=Noise(white=0.01), **shape)
    np.testing.assert_allclose(detect(working(recording)) / RATE, times, atol=0.06, rtol=0)


@pytest.mark.parametrize("damage", ["peaks", "single samples"])
def test_beats_are_found_through_small_holes(damage):
    recording, truth = simulate_ecg(30, fs=250, leads=["II"], noise=Noise(white=0.01))
    signal = recording.read()
    signal[signal > 0.8 * signal.max() if damage == "peaks" else slice(50, None, 97)] = np.nan
    beats = Delineator(on_error="raise").transform([Recording(signal, 250, ["II"])])[0].beats
    np.testing.assert_allclose(beats["r_peak"], truth["r_peak"], atol=0.01, rtol=0)


@pytest.mark.parametrize("side", [-1, 1])
def test_a_sinus_beat_that_a_gap_grazes_is_not_ventricular(side):
    simulated = simulate_ecg(60, fs=500)
    peak, found = simulated.truth["r_peak"][30], []
    for clearance in np.arange(0.06, 0.14, 0.005):
        signal = simulated.recording.read()
        signal[slice(*sorted(round(500 * (peak + side * reach)) for reach in (clearance, 3)))] = np.nan
        beats = Delineator().transform([Recording(signal, 500, simulated.recording.leads)])[0].beats
        found += list(beats["label"][(beats["r_peak"] - peak).abs() < 0.1])
    assert set(found) == {"Q", "N"}


def test_a_real_wide_rhythm(data):
    assert score_beats([data("cudb/cu03.hea").with_suffix("")])["f1"] >= 98


@pytest.mark.parametrize("lead", [0, 1])
def test_one_lead_under_electrode_motion(data, lead):
    assert score_beats([data("nstdb/119e00.hea").with_suffix("")], one_lead(lead))["f1"] >= 92


@pytest.mark.filterwarnings("ignore::ecgfeat.errors.EcgfeatWarning")  # the reader sees no ECG in them either
@pytest.mark.parametrize("record", ["em", "ma", "bw"])
def test_recorded_noise_has_no_beats(data, record):
    signal = working(read_recording(data(f"nstdb/{record}.hea")))
    assert [len(detect(leads)) for leads in (signal, signal[:1], signal[1:])] == [0, 0, 0]
