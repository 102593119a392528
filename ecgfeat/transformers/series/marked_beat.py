"""From a recording to its median beat with wave marks, and what makes those doubtful."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ecgfeat.dsp.medians import median
from ecgfeat.errors import MeasurementError
from ecgfeat.markers.median_beat.intervals import qrs_bounds, t_wave_end
from ecgfeat.recording import Recording
from ecgfeat.recording.beats import Beats, flag
from ecgfeat.waves.dominant import MedianBeat, median_beat

_DEPENDENT_LEADS = ("III", "aVR", "aVL", "aVF")
_LEVEL_REACH = 0.002  # s around the QRS onset
_MOST_PR_SPREAD = 0.02  # s, median deviation between beats
_MOST_QRS_DISAGREEMENT, _MOST_T_DISAGREEMENT, _SHORTEST_PEAK_TO_END = 0.024, 0.04, 0.035  # s
_LOW_T, _T_OVER_ERROR = 0.05, 6.0  # mV; and in standard errors of the median beat
_USUAL_PR = 0.16  # s
_SOME_PACING = 0.1  # of the beats


class Marks(NamedTuple):
    """Seconds from the R peak; NaN for a wave that most beats do not show."""

    p_onset: float
    qrs_onset: float
    qrs_end: float
    t_onset: float
    t_peak: float
    t_end: float


class MarkedBeat(NamedTuple):
    """`beat` is zero at the QRS onset. `pr` is in seconds, or NaN for the reason `no_pr`."""

    beat: MedianBeat
    marks: Marks
    pr: float
    no_pr: str
    doubts: list[str]


def marked_beat(recording: Recording) -> MarkedBeat:
    """The median beat of the independent leads, on which the beat table's marks are refined."""
    recording.require_signal()
    beats, leads = recording.require_beats("qrs_onset", "qrs_end"), independent_leads(recording.measured_leads)
    beat = median_beat(recording, leads)
    given = Marks(*(_usual(_offsets(beats, name, beat.rows)) for name in Marks._fields))
    if not beat.lags[0] < given.qrs_onset - 0.01 < given.qrs_end - 0.02 < beat.lags[-1] - 0.04:
        raise MeasurementError("most beats lack a plausible qrs_onset and qrs_end")
    is_paced = _most(flag(beats, "paced")[beat.rows])
    # A stimulus is faster than any QRS, which it starts slowly.
    onset, end = given[1:3] if is_paced else qrs_bounds(beat.values, beat.lags, *given[1:3])
    no_pr = _why_no_pr(beats, beat.rows, given)
    marks = Marks(np.nan if no_pr else given.p_onset, onset, end, np.nan, np.nan, np.nan)
    beat = zeroed(beat, onset)
    doubts = list(_rhythm_doubts(beats, beat, is_paced))
    if max(onset - given.qrs_onset, given.qrs_end - end) > _MOST_QRS_DISAGREEMENT:
        doubts.append("the QRS starts or ends slowly, and may be longer")
    if lost := [lead for lead in leads if lead not in beat.leads]:
        doubts.append(f"measured without lead {', '.join(lost)}: flat, clipped or missing")
    if end + 0.04 < given.t_end < beat.lags[-1] - 0.05:
        t_end = t_wave_end(beat.values, beat.lags, given.t_peak, given.t_end)
        is_at_apex = t_end < given.t_peak + _SHORTEST_PEAK_TO_END  # in few leads the velocity is low there too
        if is_at_apex or abs(t_end - given.t_end) > _MOST_T_DISAGREEMENT:
            doubts.append("the T wave has no clear end")
            t_end = max(t_end, given.t_end)
        t_onset, t_peak = (max(time, end) if time < t_end - 0.005 else np.nan for time in given[3:5])
        marks = marks._replace(t_onset=t_onset, t_peak=t_peak, t_end=t_end)
        doubts += _t_wave_doubts(beats, beat, marks)
    return MarkedBeat(beat, marks, given.qrs_onset - marks.p_onset, no_pr, doubts)


def independent_leads(leads: Sequence[str]) -> list[str]:
    """Without the limb leads that follow from I and II."""
    return [lead for lead in leads if lead not in _DEPENDENT_LEADS or not ("I" in leads and "II" in leads)]


def zeroed(beat: MedianBeat, qrs_onset: float) -> MedianBeat:
    """The beat less its level at the QRS onset."""
    at_onset = slice(*np.searchsorted(beat.lags, (qrs_onset - _LEVEL_REACH, qrs_onset + _LEVEL_REACH)))
    return beat._replace(values=beat.values - beat.values[at_onset].mean(axis=0))


def _offsets(beats: Beats, mark: str, rows: np.ndarray) -> np.ndarray:
    return beats[mark][rows] - beats["r_peak"][rows] if mark in beats else np.full(len(rows), np.nan)


def _usual(values: np.ndarray) -> float:
    """The median, where at least half are known."""
    known = values[np.isfinite(values)]
    return median(known) if 2 * len(known) >= len(values) else np.nan


def _most(mask: np.ndarray) -> bool:
    return bool(2 * np.count_nonzero(mask) > len(mask))


def _why_no_pr(beats: Beats, rows: np.ndarray, given: Marks) -> str:
    if _most(flag(beats, "af")[rows]):
        return "no PR in atrial fibrillation or flutter"
    if "p_onset" not in beats:
        return "no PR: the beat table has no p_onset"
    if not given.p_onset < given.qrs_onset:
        return "no PR: most beats show no P wave"
    if _usual(np.abs(_offsets(beats, "p_onset", rows) - given.p_onset)) > _MOST_PR_SPREAD:
        return "no PR: it changes from beat to beat"
    return ""


def _rhythm_doubts(beats: Beats, beat: MedianBeat, is_paced: bool) -> Iterator[str]:
    if is_paced:
        yield "paced beats: intervals and axes may be the pacemaker's"
    elif flag(beats, "paced").mean() > _SOME_PACING:
        yield "paced at times, which changes the T wave of the other beats too"
    elif _most(beats["label"][beat.rows] == "V"):
        yield "the dominant beats are ventricular"
    if _most(flag(beats, "flutter")[beat.rows]):
        yield "flutter waves overlie the QRS and T wave"
    if beat.is_cut_short:
        yield "ectopic beats start before the T wave ends"


def _t_wave_doubts(beats: Beats, beat: MedianBeat, marks: Marks) -> Iterator[str]:
    st_t = beat.values[slice(*np.searchsorted(beat.lags, (np.fmax(marks.t_onset, marks.qrs_end), marks.t_end)))]
    heights = np.ptp(st_t, axis=0)
    if heights.max() < _LOW_T:
        yield f"the T wave is under {_LOW_T:g} mV, so its end is uncertain"
    elif np.linalg.norm(heights) < _T_OVER_ERROR * np.linalg.norm(beat.error):
        yield "noise is large beside the T wave"
    if not _most(flag(beats, "af")[beat.rows]):
        p_onset = marks.qrs_onset - _USUAL_PR if np.isnan(marks.p_onset) else marks.p_onset
        if marks.t_end > beat.rr + p_onset:
            yield "the next P wave starts before the T wave ends"
