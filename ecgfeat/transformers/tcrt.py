"""`TCRTExtractor`."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from ecgfeat.dsp.medians import median_of_known
from ecgfeat.dsp.vcg import TRANSFORMS
from ecgfeat.errors import MeasurementError
from ecgfeat.markers.tcrt import rate_curves
from ecgfeat.markers.tcrt.exercise import PHASES, ExerciseTest, find_phases, is_steady
from ecgfeat.recording import Recording
from ecgfeat.transformers.extractor import Columns
from ecgfeat.transformers.protocol import Span
from ecgfeat.transformers.segmented import SegmentedExtractor, joined, within
from ecgfeat.transformers.series.angles import LEAST_BEATS, MEASURES, Recipe, measure_series
from ecgfeat.validation import check_choice, check_flag, check_number
from ecgfeat.waves.quality import meets_next_p, p_wave_warning

Series = dict[str, np.ndarray]

_AT_REST = "steady heart rate: the columns of dynamics do not apply"
_COSINES = ("tcrt", "qrst_cos")
_DYNAMICS = {"tcrt": _COSINES[:1], "both": _COSINES, "none": (), None: ()}  # --set reads "none" as None
_FIT = {"a0": "no unit", "a1": "1/s", "a2": "1/s²", "r": "no unit", "residual": "no unit"}
_PER_PHASE = {name: (f"{name} of the fit to RR", unit) for name, unit in _FIT.items()}
_PER_PHASE |= {"best_model": ("best model", "index"), "slope": ("slope", "per minute")}


class TCRTExtractor(SegmentedExtractor):
    """The total cosine R to T and related angles, beat to beat, and their dynamics in exercise [1]_.

    It needs leads I, II and V1 to V6, or X, Y and Z, and the marks `qrs_onset`, `qrs_end` and `t_end`. Ten seconds
    are enough for these, each a median over the beats:

    - `tcrt`: the mean cosine between the largest T vector and the QRS vectors above `threshold`, in the space of
      the median beat's three leading singular vectors. `qrst_cos`: that of the largest QRS vector alone.
    - `qrst_angle_peak`, `qrst_angle_area` (degrees): the spatial QRS-T angle in X, Y, Z.
    - `ventricular_gradient` and its `_x`, `_y`, `_z` (mV·ms): the area vector from QRS onset to T end.

    These need a changing heart rate. `<phase>` is `exercise` or `recovery`:

    - `tcrt_corrected`: TCRT moved to `reference_rate` along the subject's own second-degree curve of lagged RR.
    - `tcrt_<phase>_a0`, `_a1`, `_a2`, `_r`, `_residual`: the fit a0 + a1·RR + a2·RR², RR in seconds.
      `_best_model`: which of the seven `rate_models` fits best, counted from 1. `_slope`: change per minute.
    - `tcrt_hysteresis`: exercise minus recovery at equal RR. `tcrt_lag` (s): the time constant of adaptation.

    `diagnostics=True` adds `tcrt_n_beats`, `tcrt_accepted_share` and `tcrt_heart_rate` (bpm). There is a warning where
    the next P wave overlaps the T wave in a quarter of the beats or more.

    Parameters
    ----------
    threshold : float
        Share of the largest QRS vector from which a vector counts.
    contiguous : bool
        Count only the unbroken run around the largest. Acar's rule is `threshold=0.7, contiguous=True`.
    segments : table, path, dict or list, optional
        As for `TFDecomposer`. The phases are the segments "exercise" and "recovery". Failing those, exercise lies
        between "rest" and "recovery", or runs from the rise of heart rate to its peak.
    dynamics : {"tcrt", "both", "none"}
        Give the second group of columns for TCRT, also for `qrst_cos`, or not at all.
    reference_rate : float
        In bpm. The curve is never extrapolated, so the recording must reach it.
    n_beats : int
        Width of the sliding median.
    max_rr_change : float or None
        A beat is left out when its RR differs from the last valid RR by more than this share.
    min_match : float or None
        Least correlation of a beat with the running template.
    vcg : {"auto", "kors", "inverse_dower"}
        X, Y, Z for the spatial angles and the gradient. "auto" takes measured leads, else Kors's.
    lowpass : float
        Cut-off in Hz. Mains at 50 and 60 Hz are removed too.
    require_sinus : bool
        Refuse recordings that are mostly paced or in atrial fibrillation, and leave out episodes of it.
    diagnostics, on_error, n_jobs, memory, verbose
        As for every extractor.

    Notes
    -----
    The signal is freed of mains and of a spline through the PR segments, and aligned at 500 Hz. Without segments, there
    is an exercise test when the rate rises by 30 bpm to 100 or more, in a recording of at most 2 hours.

    TCRT often turns negative in exercise, so `rate_models` does not fit through logarithms, which would be undefined.
    Hysteresis is averaged over the 10 ms RR bins that both phases visit. Without an exercise test the lag is taken as
    zero for `tcrt_corrected`. The paper asks for an individual correction but gives none.

    Assumed: the match is Pearson's correlation from just before the QRS to the T end over all leads, an accepted beat
    makes a tenth of the template, and both beat rules start afresh after ten refusals in a row. A sample at
    the threshold counts in part. The RR of a median beat is the median of its beats' RR. The correction, the lag
    and the hysteresis figure are our own.

    References
    ----------
    .. [1] Kenttä T et al. Dynamics and rate-dependence of the spatial angle between ventricular depolarization and
       repolarization wave fronts during exercise ECG. Ann Noninvasive Electrocardiol 15, 264-275 (2010).
    """

    family = "tcrt"
    summary_quality_columns: Columns = {
        "tcrt_n_beats": ("Accepted beats", "count"),
        "tcrt_accepted_share": ("Accepted beats", "0 to 1"),
        "tcrt_heart_rate": ("Heart rate", "per minute"),
    }

    def __init__(
        self,
        threshold: float = 0.5,
        *,
        contiguous: bool = False,
        segments: Any = None,
        dynamics: str | None = "tcrt",
        reference_rate: float = 100.0,
        n_beats: int = 10,
        max_rr_change: float | None = 0.2,
        min_match: float | None = 0.95,
        vcg: str = "auto",
        lowpass: float = 40.0,
        require_sinus: bool = True,
        diagnostics: bool = False,
        on_error: str = "warn",
        n_jobs: int | None = None,
        memory: Any = None,
        verbose: bool = False,
    ) -> None:
        self.threshold = threshold
        self.contiguous = contiguous
        self.segments = segments
        self.dynamics = dynamics
        self.reference_rate = reference_rate
        self.n_beats = n_beats
        self.max_rr_change = max_rr_change
        self.min_match = min_match
        self.vcg = vcg
        self.lowpass = lowpass
        self.require_sinus = require_sinus
        super().__init__(diagnostics=diagnostics, on_error=on_error, n_jobs=n_jobs, memory=memory, verbose=verbose)

    def series(self, recording: Any) -> pd.DataFrame:
        """A row per accepted beat: `time`, `rr` (s), the angles and gradient, the corrected cosines and `phase`.

        `phase` is "exercise", "recovery" or empty. A corrected cosine is NaN when the curve cannot give it.
        """
        opened = self._open(recording)
        series = self._series(opened)
        table = pd.DataFrame(series).assign(phase="")
        for cosine in _COSINES:
            table[f"{cosine}_corrected"] = np.nan
            with suppress(MeasurementError):
                table[f"{cosine}_corrected"] = self._corrected(opened, series, cosine)
        with suppress(MeasurementError):
            for phase, span in self._test(opened, series, "tcrt").phases.items():
                table.loc[within(series["time"], span), "phase"] = phase
        return table

    def rate_models(self, recording: Any) -> pd.DataFrame:
        """The seven fits to RR in seconds, for both cosines and each phase that has enough beats.

        Returns
        -------
        DataFrame
            `marker phase model a0 a1 a2 residual r best note`. The models are linear (a0 + a1·RR), hyperbolic
            (a0 + a1/RR), parabolic (a0·RR^a1), logarithmic (a0 + a1·ln RR), shifted logarithmic (ln(a0 + a1·RR)),
            exponential (a0 + a1·exp(−RR)) and polynomial. Each is fitted to all beats by least squares on the
            cosines themselves. The parabolic curve cannot change sign: `note` says so when the data do.
        """
        tables, failure = {}, None
        for cosine, test in self._tests(recording).items():
            for phase in PHASES:
                try:
                    tables[cosine, phase] = test.models(phase)
                except MeasurementError as error:
                    failure = error
        if failure and not tables:
            raise failure
        return (
            pd.concat(tables, names=["marker", "phase", None]).reset_index(["marker", "phase"]).reset_index(drop=True)
        )

    def rate_bins(self, recording: Any) -> pd.DataFrame:
        """Medians per 10 ms of RR from 300 to 1000 ms: `phase`, `rr` (the bin's centre, s), `tcrt` and `qrst_cos`."""
        bins = {cosine: test.bins().unstack() for cosine, test in self._tests(recording).items()}
        return pd.DataFrame(bins).rename_axis(["phase", "rr"]).reset_index()

    def time_profile(self, recording: Any) -> pd.DataFrame:
        """The cosines every 30 s from 2 minutes before exercise, at its peak, and 10, 20, 30, 60… s into recovery.

        Returns
        -------
        DataFrame
            `phase` ("rest", "exercise", "peak" or "recovery"), `elapsed` (s since the start of exercise, but in
            recovery since its start), `time`, `rr`, `tcrt` and `qrst_cos`.
        """
        first, second = (test.profile() for test in self._tests(recording).values())
        return first.rename(columns={"value": "tcrt"}).assign(qrst_cos=second["value"])

    def check_parameters(self) -> None:
        check_number("threshold", self.threshold, above=0, at_most=1)
        check_flag("contiguous", self.contiguous)
        check_choice("dynamics", self.dynamics, _DYNAMICS)
        check_number("reference_rate", self.reference_rate, at_least=30, at_most=220)
        check_number("n_beats", self.n_beats, at_least=1, at_most=30, integer=True)
        check_number("max_rr_change", self.max_rr_change, above=0, at_most=1, optional=True)
        check_number("min_match", self.min_match, at_least=0, at_most=1, optional=True)
        check_choice("vcg", self.vcg, ("auto", *TRANSFORMS))
        check_number("lowpass", self.lowpass, at_least=15, at_most=200)
        check_flag("require_sinus", self.require_sinus)

    @property
    def summary_columns(self) -> Columns:
        return {**MEASURES, **self._per_cosine({"corrected": ("corrected for rate", "no unit")})}

    @property
    def columns(self) -> Columns:
        ends = {f"{p}_{end}": (f"in {p}, {words}", unit) for p in PHASES for end, (words, unit) in _PER_PHASE.items()}
        ends |= {"hysteresis": ("hysteresis", "no unit"), "lag": ("lag", "s")}
        return joined(super().columns, self._per_cosine(ends))

    def _per_cosine(self, ends: Columns) -> Columns:
        return {
            f"{cosine}_{end}": (f"{MEASURES[cosine][0]} {words}", unit)
            for cosine in _DYNAMICS[self.dynamics]
            for end, (words, unit) in ends.items()
        }

    def measure(self, recording: Recording) -> Mapping[str, Any]:
        series, all_times = self._series(recording), recording.require_beats()["r_peak"]
        dynamics: dict[str, float] = {}
        reasons: list[str] = []
        for cosine in _DYNAMICS[self.dynamics]:
            if is_at_rest := self._is_at_rest(series):
                reasons.append(_AT_REST)
            else:
                with _noting(reasons):
                    test = self._test(recording, series, cosine)
                    dynamics |= {f"{cosine}_{name}": value for name, value in _dynamics(test, reasons).items()}
            with _noting([] if is_at_rest else reasons):
                series[f"{cosine}_corrected"] = self._corrected(recording, series, cosine)
        table, beats = np.column_stack(list(series.values())), recording.require_beats()
        meets_p = meets_next_p(beats, beats["t_end"] - all_times)[np.searchsorted(all_times, series["time"])]

        def summarise(span: Span) -> dict[str, Any]:
            part = table[inside := within(series["time"], span)]
            if len(part) < LEAST_BEATS:
                return {"reason": f"fewer than {LEAST_BEATS} accepted beats", "tcrt_n_beats": len(part)}
            medians = dict(zip(series, median_of_known(part[None])[0], strict=True))
            del medians["time"]
            return {
                "tcrt_heart_rate": 60 / medians.pop("rr"),
                **medians,
                "warning": p_wave_warning(meets_p[inside].mean(), "the T wave"),
                "tcrt_n_beats": len(part),
                "tcrt_accepted_share": len(part) / within(all_times, span).sum(),
            }

        values = self._summaries(recording, summarise)
        return values | dynamics | {"reason": "; ".join(filter(None, dict.fromkeys([values["reason"], *reasons])))}

    def _is_at_rest(self, series: Series) -> bool:
        """No segment names a phase of exercise, and the heart rate shows none."""
        return set(PHASES).isdisjoint(self._protocol().names) and is_steady(series["rr"])

    def _series(self, recording: Recording) -> Series:
        return measure_series(recording, Recipe(**{field.name: getattr(self, field.name) for field in fields(Recipe)}))

    def _tests(self, item: Any) -> dict[str, ExerciseTest]:
        recording = self._open(item)
        series = self._series(recording)
        return {cosine: self._test(recording, series, cosine) for cosine in _COSINES}

    def _test(self, recording: Recording, series: Series, cosine: str) -> ExerciseTest:
        times, rr, values = _timed(series, cosine)
        phases = find_phases(times, rr, self._protocol().found(recording), recording.duration)
        return ExerciseTest(times, rr, values, phases)

    def _corrected(self, recording: Recording, series: Series, cosine: str) -> np.ndarray:
        times, rr, values = _timed(series, cosine)
        if not self._is_at_rest(series):
            with suppress(MeasurementError):
                rr = rate_curves.adapted_rr(times, rr, self._test(recording, series, cosine).lag())
        corrected = np.full(len(series["time"]), np.nan)
        corrected[np.searchsorted(series["time"], times)] = rate_curves.corrected(rr, values, 60 / self.reference_rate)
        return corrected


def _timed(series: Series, cosine: str) -> np.ndarray:
    """Times, RR and values of the beats that have an RR."""
    columns = np.array([series[name] for name in ("time", "rr", cosine)])
    if not (is_known := np.isfinite(columns).all(axis=0)).any():
        raise MeasurementError("no RR interval is known")
    return columns[:, is_known]


def _dynamics(test: ExerciseTest, reasons: list[str]) -> dict[str, float]:
    """What can be measured, by the end of its column's name. The rest adds to `reasons`."""
    values: dict[str, float] = {}
    for phase in PHASES:
        with _noting(reasons, f"{phase}: "):
            models = test.models(phase)
            values |= {f"{phase}_{name}": models[name].iloc[-1] for name in _FIT}
            values[f"{phase}_best_model"] = 1 + models["best"].argmax()
        with _noting(reasons, f"{phase}: "):
            values[f"{phase}_slope"] = test.slope(phase)
    with _noting(reasons):
        values["hysteresis"] = test.hysteresis()
        values["lag"] = test.lag()
    return values


@contextmanager
def _noting(reasons: list[str], prefix: str = "") -> Iterator[None]:
    try:
        yield
    except MeasurementError as error:
        reasons.append(f"{prefix}{error}")
