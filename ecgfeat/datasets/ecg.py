"""A resting ECG with known markers, in one call."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ecgfeat.datasets.noise import Noise
from ecgfeat.datasets.render import Simulation, render_ecg
from ecgfeat.datasets.series import adapted_qt, beat_times, stepping_directions, with_ectopy
from ecgfeat.validation import check_number

_LF, _HF = 0.1, 0.25  # Hz


def simulate_ecg(
    duration: float = 600.0,
    *,
    fs: float = 500.0,
    leads: str | Sequence[str] = "xyz",
    heart_rate: float = 70.0,
    hrv_lf: float = 0.02,
    hrv_hf: float = 0.015,
    dt_mean: float = 3.0,
    dt_swing: float = 1.0,
    dt_frequency: float = 0.05,
    t_amplitude: float = 0.3,
    qrs_width: float = 0.09,
    alternans: float = 0.0,
    ectopy: float = 0.0,
    noise: Noise | None = None,
    seed: Any = 0,
    name: str = "simulated",
) -> Simulation:
    """A simulated resting ECG whose T vector steps by dT(t) = dt_mean + dt_swing·sin(2π·dt_frequency·t).

    Parameters
    ----------
    duration : float
        Seconds.
    heart_rate : float
        Mean, in beats per minute.
    hrv_lf, hrv_hf : float
        Amplitudes of the heart period's oscillations at 0.1 and 0.25 Hz, as shares of its mean.
    dt_mean, dt_swing : float
        Degrees; the swing cannot exceed the mean.
    dt_frequency : float
        Hz.
    ectopy : float
        Share of ventricular premature beats, up to 1/3. Each has a full compensatory pause.
    fs, leads, t_amplitude, qrs_width, alternans, noise, seed, name
        As in `render_ecg`.

    Returns
    -------
    Simulation
        Unpacks as `recording, truth`.
    """
    check_number("duration", duration, at_least=2)
    check_number("heart_rate", heart_rate, at_least=20, at_most=250)
    check_number("hrv_lf", hrv_lf, at_least=0, at_most=0.3)
    check_number("hrv_hf", hrv_hf, at_least=0, at_most=0.3)
    check_number("dt_mean", dt_mean, at_least=0, at_most=45)
    check_number("dt_swing", dt_swing, at_least=0, at_most=dt_mean)
    check_number("dt_frequency", dt_frequency, at_least=0)
    check_number("ectopy", ectopy, at_least=0, at_most=1 / 3)
    rng = np.random.default_rng(seed)
    lf_phase, hf_phase = rng.random(2)

    def heart_period(t: np.ndarray) -> np.ndarray:
        swing = hrv_lf * np.sin(2 * np.pi * (_LF * t + lf_phase)) + hrv_hf * np.sin(2 * np.pi * (_HF * t + hf_phase))
        return 60 / heart_rate * (1 + swing)

    sinus = beat_times(duration, heart_period)
    times, labels = with_ectopy(sinus, ectopy, rng)
    return render_ecg(
        times,
        fs=fs,
        duration=duration,
        leads=leads,
        labels=labels,
        qt=adapted_qt(sinus),
        qrs_width=qrs_width,
        t_direction=stepping_directions(dt_mean + dt_swing * np.sin(2 * np.pi * dt_frequency * times)),
        t_amplitude=t_amplitude,
        alternans=alternans,
        noise=noise,
        seed=rng,
        name=name,
    )
