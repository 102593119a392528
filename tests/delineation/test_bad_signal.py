"""Missing, clipped and detached signal is left out, never filled."""

import numpy as np
import pytest

from ecgfeat import Delineator, DTSeries, Recording
from ecgfeat.datasets import Noise, simulate_ecg

FS, START, STOP = 500, 20, 30
RNG = np.random.default_rng(0)
FAULTS = {
    "missing": lambda x: np.nan,
    "infinite": lambda x: np.inf,
    "zero": lambda x: 0,
    "at the rail": lambda x: 5,
    "clipped": lambda x: np.clip(x + 6 * np.sin(np.arange(len(x)) / FS * 3)[:, None], -2, 2),
}
DETACHED = {
    "noise": lambda x: np.random.default_rng(0).normal(0, 1, x.shape),
    "mains": lambda x: 2 * np.sin(2 * np.pi * 50 * np.arange(len(x)) / FS)[:, None],
}


def spoiled(fault, leads):
    recording, truth = simulate_ecg(50, fs=FS, noise=Noise(white=0.01))
    signal = recording.read()
    signal[START * FS : STOP * FS, leads] = fault(signal[START * FS : STOP * FS, leads])
    return Delineator(on_error="raise").transform([Recording(signal, FS, recording.leads)])[0], truth


@pytest.mark.parametrize("name", [*FAULTS, *DETACHED])
def test_the_other_leads_carry_on(name):
    recording, truth = spoiled((FAULTS | DETACHED)[name], [0])
    beats = recording.beats
    assert list(beats["label"]) == list(truth["label"])
    assert not beats["gap_before"].any()
    np.testing.assert_allclose(beats["r_peak"], truth["r_peak"], atol=0.004, rtol=0)
    np.testing.assert_allclose(beats["t_end"], truth["t_end"], atol=0.03, rtol=0)


@pytest.mark.parametrize("name", [*FAULTS, *DETACHED])
def test_a_stretch_without_any_lead_has_no_beats(name):
    recording, truth = spoiled((FAULTS | DETACHED)[name], [0, 1, 2])
    beats = recording.beats
    assert not beats["r_peak"].between(START + 0.1, STOP - 0.1).any()
    assert list(beats["gap_before"]) == list(beats["r_peak"].diff() > 5)
    outside = truth["r_peak"][~truth["r_peak"].between(START - 0.3, STOP + 0.3)].to_numpy()
    assert np.abs(beats["r_peak"].to_numpy() - outside[:, None]).min(axis=1).max() < 0.002


@pytest.mark.parametrize("name", FAULTS)
def test_later_steps_do_not_measure_on_a_faulty_lead(name):
    recording, _ = spoiled(FAULTS[name], [0])
    beats = DTSeries().transform([recording])[0].beats
    assert beats["dt"][beats["r_peak"].between(START, STOP - 0.3)].isna().all()
    assert beats["dt"][beats["r_peak"].between(3, START - 3)].notna().all()


def test_read_still_gives_the_signal_as_recorded():
    recording, _ = spoiled(FAULTS["at the rail"], [0])
    assert (recording.read(START, STOP, ["X"]) == 5).all()


def test_clipped_r_peaks_are_still_beats():
    recording, truth = simulate_ecg(30, leads=["II"], qrs_width=0.14, noise=Noise(white=0.01))
    [found] = Delineator().transform([Recording(recording.read().clip(max=0.5), recording.fs, ["II"])])
    np.testing.assert_allclose(found.beats["t_end"], truth["t_end"], atol=0.03, rtol=0)


@pytest.mark.parametrize(
    ("signal", "reason"),
    [
        (np.zeros((30_000, 2)), "flat"),
        (np.full((30_000, 2), np.nan), "missing"),
        (RNG.normal(0, 0.02, (150_000, 1)), "no beats"),
        (RNG.normal(0, 1, (150_000, 3)), "no beats"),
        (RNG.normal(0, 0.02, (150_000, 2)).cumsum(axis=0), "no beats"),
        (np.sin(np.arange(30_000) * 2 * np.pi * 50 / FS)[:, None], "no beats"),
        (np.sin(np.arange(30_000) * 2 * np.pi * 1.2 / FS)[:, None], "no beats"),
        (np.ones((100, 2)), "too short"),
        (np.ones((0, 2)), "too short"),
    ],
)
def test_no_beat_at_all(signal, reason):
    with pytest.warns(UserWarning, match=reason):
        [recording] = Delineator().transform([Recording(signal, FS, ["a", "b", "c"][: signal.shape[1]])])
    assert reason in recording.error


@pytest.mark.parametrize("seconds", [1.2, 2, 3, 5])
def test_a_few_beats_are_enough(seconds):
    recording, truth = simulate_ecg(20)
    [found] = Delineator(on_error="raise").transform([Recording(recording.read(0, seconds), FS, recording.leads)])
    expected = truth["r_peak"][truth["r_peak"] < seconds - 0.05]
    np.testing.assert_allclose(found.beats["r_peak"], expected, atol=0.004, rtol=0)
