"""Long recordings, users' own beats, and the kernels against plain SciPy."""

import numpy as np
import pytest
import wfdb
from scipy.ndimage import correlate1d

from ecgfeat import Delineator, Recording
from ecgfeat.datasets import Noise, render_ecg, simulate_ecg
from ecgfeat.delineation import whole
from ecgfeat.delineation.conditioning import RATE, condition
from ecgfeat.delineation.network import Layer, Stack


@pytest.mark.parametrize("fs", [200, 360, 333.3])
def test_seams_lose_and_double_no_beat(monkeypatch, fs):
    monkeypatch.setattr(whole, "_BLOCK", 20)
    # A beat within a millisecond of every seam, on either side.
    times = np.arange(1, 299) + np.random.default_rng(0).normal(0, 0.0003, 298)
    recording, _ = render_ecg(times, fs=fs, duration=300, noise=Noise(white=0.02))
    beats = Delineator().transform([recording])[0].beats
    np.testing.assert_allclose(beats["r_peak"], times, atol=0.002, rtol=0)
    assert np.abs(np.diff(beats["r_peak"] - times)).max() < 0.001
    assert not beats["gap_before"].any()


def test_a_block_without_beats_is_a_gap(monkeypatch):
    monkeypatch.setattr(whole, "_BLOCK", 20)
    recording, _ = simulate_ecg(160, fs=250)
    signal = recording.read()
    signal[35 * 250 : 125 * 250] = 0
    beats = Delineator().transform([Recording(signal, 250, recording.leads)])[0].beats
    assert list(beats["r_peak"][beats["gap_before"]]) == [beats["r_peak"][beats["r_peak"] > 125].iloc[0]]


def test_own_beats_and_labels_are_kept_and_measured(monkeypatch, tmp_path):
    monkeypatch.setattr(whole, "_BLOCK", 20)
    recording, truth = simulate_ecg(60, fs=250, ectopy=0.05, noise=Noise(white=0.01))
    own = truth.drop(index=[10, 11]).reset_index(drop=True)
    own.loc[20, "label"] = "S"
    rough = own["r_peak"] + np.random.default_rng(0).uniform(-0.02, 0.02, len(own))
    wfdb.wrsamp("a", 250, ["mV"] * 3, list(recording.leads), recording.read(), fmt=["16"] * 3, write_dir=tmp_path)
    wfdb.wrann("a", "atr", (rough * 250).round().to_numpy(int), list(own["label"]), write_dir=tmp_path)
    table = recording.with_beats({"r_peak": rough, "label": own["label"]})
    for annotations, item in (("atr", tmp_path / "a.hea"), ("beats", table)):
        beats = Delineator(annotations=annotations, on_error="raise").transform([item])[0].beats
        assert list(beats["label"]) == list(own["label"])
        np.testing.assert_allclose(beats["r_peak"], own["r_peak"], atol=0.003, rtol=0)
        np.testing.assert_allclose(beats["t_end"], own["t_end"], atol=0.03, rtol=0)


def test_own_beats_that_miss_the_qrs_stay_in_order():
    times = np.cumsum(np.random.default_rng(0).uniform(0.03, 0.5, 100))
    recording = simulate_ecg(30).recording.with_beats({"r_peak": times})
    beats = Delineator(annotations="beats", on_error="raise").transform([recording])[0].beats
    in_turn = beats[["qrs_onset", "r_peak", "qrs_end", "t_onset", "t_peak", "t_end"]].to_numpy().ravel()
    assert len(beats) == len(times)
    assert (np.diff(in_turn[np.isfinite(in_turn)]) > 0).all()


def test_missing_annotations_are_named():
    recording = simulate_ecg(10).recording
    for annotations in ("beats", "atr"):
        with pytest.raises(ValueError, match="with_beats"):
            Delineator(annotations=annotations, on_error="raise").transform([recording])


def test_beats_without_signal_pass_through():
    recording = Recording.from_beats({"r_peak": [1.0, 2.0], "dt": [np.nan, 3.0]})
    assert Delineator().transform([recording])[0].beats.equals(recording.beats)


@pytest.mark.parametrize("fs", [125, 250, 360, 500, 1000, 1234.5, 2000])
def test_conditioning_keeps_the_ecg_band_in_place_and_removes_mains(fs):
    def wave(times):
        return np.sin(2 * np.pi * 8 * times)

    times = np.arange(round(4 * fs)) / fs
    raw = wave(times) + np.sin(2 * np.pi * 50 * times) + np.sin(2 * np.pi * 60 * times)
    np.testing.assert_allclose(condition(raw[:, None], fs, 1, 500)[0], wave(1 + np.arange(500) / RATE), atol=0.03)


@pytest.mark.parametrize(
    ("length", "inputs", "outputs", "dilation"), [(1, 5, 16, 1), (13, 32, 32, 4), (500, 16, 16, 27)]
)
def test_network_kernel_equals_scipy(length, inputs, outputs, dilation):
    rng = np.random.default_rng(0)
    frames, weights, bias = (
        rng.normal(size=s).astype("f4") for s in ((2, length, inputs), (3, inputs, outputs), outputs)
    )
    taps = np.zeros((2 * dilation + 1, inputs, outputs))
    taps[::dilation] = weights
    linear = [
        sum(correlate1d(frames[:, :, i], taps[:, i, o], axis=1, mode="constant") for i in range(inputs))
        for o in range(outputs)
    ]
    expected = np.maximum(np.stack(linear, axis=2) + bias, 0) + (frames if inputs == outputs else 0)
    layer = Layer(weights, bias, dilation, rectify=True, residual=inputs == outputs)
    np.testing.assert_allclose(Stack([layer])(frames), expected, atol=1e-4)
