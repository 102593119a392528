"""Simulated exercise and standing tests with known answers. Nothing here is shared with the markers."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import signal

from ecgfeat.datasets.noise import Noise
from ecgfeat.datasets.render import Simulation, render_ecg
from ecgfeat.datasets.series import QRS_DIRECTION, T_DIRECTION, adapted_qt, beat_times, stepping_directions
from ecgfeat.datasets.waves import unit
from ecgfeat.errors import EcgfeatError
from ecgfeat.recording import Recording
from ecgfeat.validation import check_number

_CLOCK_RATE = 4.0  # Hz
_RECOVERY_TIME = 70.0  # s, the time constant of heart rate after exercise
_TRANSITION = 30.0  # s between stages or postures
_HP_POLES = (0.9 * np.exp(2j * np.pi * 0.1), 0.8 * np.exp(2j * np.pi * 0.25))  # cycles per beat


class ProtocolSimulation(NamedTuple):
    """A simulated `recording`, its true beat table, and its `segments` as `{name: (start, stop)}` in seconds."""

    recording: Recording
    truth: pd.DataFrame
    segments: dict[str, tuple[float, float]]

    @property
    def annotated(self) -> Recording:
        """The recording with the true marks and labels, as a perfect `Delineator` would give it."""
        return Simulation(self.recording, self.truth.filter(regex="^(r_peak|qrs_|t_|label|dt)")).annotated


def simulate_exercise(
    *,
    rest: float = 120,
    exercise: float = 600,
    recovery: float = 300,
    rest_rate: float = 70,
    peak_rate: float = 185,
    curve: Sequence[float] = (-1.21, 3.25, -1.5),
    lag: float = 30,
    loop_width: float = 0.15,
    fs: float = 500,
    leads: str | Sequence[str] = "12",
    noise: Noise | None = None,
    seed: Any = 0,
    name: str = "simulated exercise",
) -> ProtocolSimulation:
    """A maximal ramp test, as in Kenttä 2010, in which the QRS-T angle follows heart rate with a lag.

    Parameters
    ----------
    rest, exercise, recovery : float
        Seconds of each segment.
    rest_rate, peak_rate : float
        In bpm.
    curve : (a0, a1, a2)
        The cosine of the angle in X, Y, Z is a0 + a1·RR + a2·RR², with RR in seconds. It is `truth["qrst_cos"]`.
    lag : float
        Time constant in seconds with which the RR in that formula follows the real one.
    loop_width, fs, leads, noise, seed, name
        As in `render_ecg`. With `loop_width=0` and `leads="xyz"`, TCRT equals the cosine too.
    """
    segments = _in_turn({"rest": rest, "exercise": exercise, "recovery": recovery})
    check_number("rest_rate", rest_rate, at_least=35)
    check_number("peak_rate", peak_rate, above=rest_rate, at_most=200)
    check_number("lag", lag, at_least=0)
    rng, peak = np.random.default_rng(seed), rest + exercise
    clock = np.arange(0, peak + recovery, 1 / _CLOCK_RATE)
    effort = np.interp(clock, [rest, peak], [0, 1]) * _recovering(clock, peak)
    period = 60 / (rest_rate + effort * (peak_rate - rest_rate))
    period *= 1 + (0.02 - 0.017 * effort) * _oscillation(len(clock), 0.05, 0.3, rng)
    times = beat_times(peak + recovery, lambda at: np.interp(at, clock, period))

    memory = np.exp(-1 / (_CLOCK_RATE * lag)) if lag else 0.0
    adapted = 60 / rest_rate + signal.lfilter([1 - memory], [1, -memory], period - 60 / rest_rate)
    cosine = np.polynomial.polynomial.polyval(np.interp(times, clock, adapted), curve)
    if np.abs(cosine).max() > 1:
        raise EcgfeatError(f"curve must stay within -1 and 1; it spans {cosine.min():.2f} to {cosine.max():.2f}.")
    along = unit(np.array(QRS_DIRECTION))
    across = unit(T_DIRECTION - (along @ T_DIRECTION) * along)
    directions = np.outer(cosine, along) + np.outer(np.sqrt(1 - cosine**2), across)
    recording, truth = render_ecg(
        times,
        fs=fs,
        duration=peak + recovery,
        leads=leads,
        qt=_exercise_qt(times),
        t_direction=directions,
        loop_width=loop_width,
        noise=noise,
        seed=rng,
        name=name,
    )
    return ProtocolSimulation(recording, truth.assign(qrst_cos=cosine), segments)


def simulate_cycling(
    *,
    stage: float = 300,
    age: float = 40,
    rest_rate: float = 65,
    dt_power: Sequence[float] = (0.5, 3, 4, 5, 1),
    unrelated: Sequence[float] = (0.6, 0.5, 0.6, 0.8, 0.6),
    fs: float = 500,
    leads: str | Sequence[str] = "xyz",
    noise: Noise | None = None,
    seed: Any = 0,
    name: str = "simulated cycling",
) -> ProtocolSimulation:
    """The submaximal test of Hernández-Vicente 2021: rest, cy60, cy70, cy80 and recovery.

    Parameters
    ----------
    stage : float
        Seconds of each segment.
    age : float
        The stages are at 60, 70 and 80 % of 208 − 0.7·age bpm.
    rest_rate : float
    dt_power, unrelated : five floats each
        Per segment, the expected power of dT in 0.04 to 0.14 Hz (deg²), and the share of it not driven by RR.
    fs, leads, noise, seed, name
        As in `render_ecg`.
    """
    check_number("stage", stage, above=_TRANSITION)
    check_number("age", age, at_least=0, at_most=100)
    check_number("rest_rate", rest_rate, at_least=35, at_most=120)
    segments = _in_turn(dict.fromkeys(("rest", "cy60", "cy70", "cy80", "recovery"), stage))
    rng = np.random.default_rng(seed)
    clock = np.arange(0, 5 * stage, 1 / _CLOCK_RATE)
    rates = [rest_rate, *(share * (208 - 0.7 * age) for share in (0.6, 0.7, 0.8, 0.8))]
    rate = rest_rate + (_staged("rate", rates, segments, clock, 250) - rest_rate) * _recovering(clock, 4 * stage)
    driver, own = (_oscillation(len(clock), 0.04, 0.14, rng) for _ in range(2))
    period = 60 / rate + _staged("swing", (0.035, 0.012, 0.008, 0.005, 0.025), segments, clock, 1) * driver
    times = beat_times(5 * stage, lambda at: np.interp(at, clock, period))

    share = _staged("unrelated", unrelated, segments, clock, 1)
    swing = np.sqrt(_staged("dt_power", dt_power, segments, clock, 100))
    dt = swing * np.maximum(3.5 + np.sqrt(1 - share) * driver + np.sqrt(share) * own, 0)
    middles = times - np.diff(times, prepend=times[0]) / 2  # an RR interval reflects the period at its middle
    recording, truth = render_ecg(
        times,
        fs=fs,
        duration=5 * stage,
        leads=leads,
        qt=_exercise_qt(times),
        t_direction=stepping_directions(np.interp(middles, clock, dt)),
        noise=noise,
        seed=rng,
        name=name,
    )
    return ProtocolSimulation(recording, truth, segments)


def simulate_standing(
    *,
    supine: float = 360,
    standing: float = 300,
    heart_period: Sequence[float] = (0.93, 0.77),
    hp_sd: Sequence[float] = (0.045, 0.04),
    gain: Sequence[float] = (0.04, 0.07),
    qt_sd: Sequence[float] = (0.0015, 0.002),
    fs: float = 500,
    leads: str | Sequence[str] = ("II",),
    noise: Noise | None = None,
    seed: Any = 0,
    name: str = "simulated standing",
) -> ProtocolSimulation:
    """The active standing test of De Maria 2022, with a known gain from heart period to QT.

    Heart period is autoregressive, with poles of radius 0.9 and 0.8 at 0.1 and 0.25 cycles per beat. QT is
    `gain` times its deviation in the same beat, plus white noise. So the transfer gain is `gain` at all frequencies.

    Parameters
    ----------
    supine, standing : float
        Seconds of each segment.
    heart_period, hp_sd, gain, qt_sd : (supine, standing)
        Mean and SD of the heart period (s), the gain, and the SD of QT's own noise (s).
    fs, leads, noise, seed, name
        As in `render_ecg`.
    """
    segments = _in_turn({"supine": supine, "standing": standing})
    rng, duration = np.random.default_rng(seed), supine + standing
    steady = beat_times(1.2 * duration, lambda at: _staged("heart_period", heart_period, segments, at, 2, least=0.4))
    denominator = np.poly([*_HP_POLES, *np.conj(_HP_POLES)]).real
    swing = signal.lfilter([1], denominator, rng.normal(size=len(steady) + 100))[100:]
    swing *= _staged("hp_sd", hp_sd, segments, steady, 0.1) / swing.std()
    times = steady + np.cumsum(swing) - swing[0]
    qt = 0.4 * _staged("heart_period", heart_period, segments, steady, 2) ** 0.4
    qt += _staged("gain", gain, segments, steady, 0.5) * swing
    qt += _staged("qt_sd", qt_sd, segments, steady, 0.02) * rng.normal(size=len(qt))
    kept = times < duration - 0.5
    recording, truth = render_ecg(
        times[kept], fs=fs, duration=duration, leads=leads, qt=qt[kept], noise=noise, seed=rng, name=name
    )
    return ProtocolSimulation(recording, truth, segments)


def _in_turn(durations: Mapping[str, float]) -> dict[str, tuple[float, float]]:
    segments, start = {}, 0.0
    for name, duration in durations.items():
        check_number(name, duration, at_least=_TRANSITION)
        segments[name], start = (start, start + duration), start + duration
    return segments


def _staged(
    name: str,
    values: Sequence[float],
    segments: Mapping[str, tuple[float, float]],
    times: np.ndarray,
    most: float,
    least: float = 0,
) -> np.ndarray:
    """A value per segment, reached over the first 30 s of each."""
    if np.shape(values) != (len(segments),):
        raise EcgfeatError(f"{name} must have a value for each of {', '.join(segments)}; got {values!r}.")
    for value in values:
        check_number(name, value, at_least=least, at_most=most)
    knots = [time for start, stop in segments.values() for time in (start + _TRANSITION, stop)]
    return np.interp(times, knots, np.repeat(values, 2))


def _recovering(clock: np.ndarray, start: float) -> np.ndarray:
    return np.exp(-np.maximum(clock - start, 0) / _RECOVERY_TIME)


def _oscillation(n_samples: int, low: float, high: float, rng: np.random.Generator) -> np.ndarray:
    """Noise of unit variance with a flat spectrum from `low` to `high` Hz."""
    frequencies = np.fft.rfftfreq(n_samples, 1 / _CLOCK_RATE)
    phases = np.exp(2j * np.pi * rng.random(len(frequencies)))
    series = np.fft.irfft(phases * (frequencies >= low) * (frequencies <= high), n_samples)
    return series / series.std()


def _exercise_qt(times: np.ndarray) -> np.ndarray:
    """QT shortens more in exercise than heart rate alone explains: to about 0.22 s at 190 bpm."""
    qt = adapted_qt(times)
    return qt - 0.25 * np.maximum(0.38 - qt, 0)
