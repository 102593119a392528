"""Simulated noise."""

from dataclasses import dataclass

import numpy as np
from scipy import signal as scipy_signal

from ecgfeat.validation import check_number

_MUSCLE_BAND = (5.0, 150.0)  # Hz
_MUSCLE_BURST_RATE = 0.3  # Hz
_WANDER_FREQUENCIES = np.geomspace(0.03, 0.6, 12)  # Hz
_SLOW_FS = 20.0  # Hz; slow signals are drawn at this rate and interpolated


@dataclass(frozen=True, kw_only=True)
class Noise:
    """Noise for a simulated ECG, independent in each measured lead. Levels are mV RMS.

    Parameters
    ----------
    white : float
        Flat up to half the sampling rate.
    muscle : float
        From 5 to 150 Hz, waxing and waning over seconds.
    wander : float
        Baseline wander from 0.03 to 0.6 Hz.
    mains : float
        A sinusoid at `mains_frequency` Hz.
    """

    white: float = 0.0
    muscle: float = 0.0
    wander: float = 0.0
    mains: float = 0.0
    mains_frequency: float = 50.0

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            check_number(name, value, at_least=0)


def add_noise(signal: np.ndarray, fs: float, noise: Noise, rng: np.random.Generator) -> None:
    """Add `noise` to each column of `signal`, in place."""
    n = len(signal)
    for lead in signal.T:
        if noise.white:
            lead += noise.white * rng.standard_normal(n, np.float32)
        if noise.muscle:
            lead += _scaled(_muscle(n, fs, rng), noise.muscle)
        if noise.wander:
            lead += _scaled(_wander(n, fs, rng), noise.wander)
        if noise.mains:
            cycles = noise.mains_frequency * np.arange(n) / fs + rng.random()
            lead += noise.mains * np.sqrt(2) * np.sin(2 * np.pi * cycles)


def _scaled(values: np.ndarray, rms: float) -> np.ndarray:
    return values * (rms / np.sqrt(np.mean(np.square(values), dtype=float)))


def _muscle(n: int, fs: float, rng: np.random.Generator) -> np.ndarray:
    band = scipy_signal.butter(1, (_MUSCLE_BAND[0], min(_MUSCLE_BAND[1], 0.45 * fs)), "bandpass", fs=fs)
    knots = np.arange(0, n + fs / _MUSCLE_BURST_RATE, fs / _MUSCLE_BURST_RATE)
    strength = np.interp(np.arange(n), knots, rng.lognormal(0, 0.4, len(knots)))
    return strength * scipy_signal.lfilter(*band, rng.standard_normal(n, np.float32))


def _wander(n: int, fs: float, rng: np.random.Generator) -> np.ndarray:
    times = np.arange(0, n / fs + 1, 1 / _SLOW_FS)
    frequencies = _WANDER_FREQUENCIES * rng.uniform(0.9, 1.1, len(_WANDER_FREQUENCIES))
    slow = sum(np.sin(2 * np.pi * (frequency * times + rng.random())) / frequency**0.75 for frequency in frequencies)
    return np.interp(np.arange(n), times * fs, slow)
