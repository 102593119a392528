"""From a recording's signal and marks to the beat-to-beat series of TCRT and the QRS-T angles."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ecgfeat.dsp.medians import running_median
from ecgfeat.dsp.vcg import TRANSFORMS
from ecgfeat.errors import MeasurementError
from ecgfeat.markers.tcrt import angles as tcrt
from ecgfeat.recording import Recording
from ecgfeat.recording.beats import normal_beats, rr_intervals
from ecgfeat.recording.leads import FRANK_LEADS, INDEPENDENT_LEADS
from ecgfeat.waves import quality, whole_beats
from ecgfeat.waves.marks import local_offsets
from ecgfeat.waves.medians import median_beats

MEASURES = {
    "tcrt": ("TCRT", "no unit"),
    "qrst_cos": ("QRS/T cosine", "no unit"),
    "qrst_angle_peak": ("QRS-T angle by peak", "degrees"),
    "qrst_angle_area": ("QRS-T angle by area", "degrees"),
    "ventricular_gradient": ("Ventricular gradient", "mV·ms"),
    **{f"ventricular_gradient_{axis}": (f"Ventricular gradient, {axis.upper()}", "mV·ms") for axis in "xyz"},
}
LEAST_BEATS = 3
_MARKS = ("qrs_onset", "qrs_end", "t_onset", "t_end")
_MARK_SPAN = 10  # beats
_LONGEST_WAVE = 1.0  # s on either side of the R peak
_SHORTEST_ST_T = 0.05  # s


@dataclass(frozen=True)
class Recipe:
    """The parameters of `TCRTExtractor` that decide the series."""

    threshold: float
    contiguous: bool
    n_beats: int
    max_rr_change: float | None
    min_match: float | None
    vcg: str
    lowpass: float
    require_sinus: bool


def measure_series(recording: Recording, recipe: Recipe) -> dict[str, np.ndarray]:
    """A value per accepted beat for `time`, `rr` and each of `MEASURES`."""
    recording.require_signal()
    leads, n_loop_leads, to_xyz = _lead_plan(recording, recipe.vcg)
    limits = quality.Limits(max_rr_change=recipe.max_rr_change, min_match=recipe.min_match)
    times, rr, marks = _candidates(recording, recipe.require_sinus, limits)
    parts, was_read = [], np.zeros(len(leads), bool)
    for block in whole_beats.stretches(recording, leads, times, marks[:, 0], marks[:, 3], recipe.lowpass):
        if not was_read.all():
            was_read |= quality.readable_leads(block.waves).any(axis=0)
        matched = n_loop_leads, np.searchsorted(block.lags, marks[block.rows, 3])
        rejection = quality.judge_waves(block.waves, limits, np.zeros(len(block.rows), np.int8), matched=matched)
        kept = np.flatnonzero(rejection == quality.Rejection.NONE)
        if len(kept) < LEAST_BEATS:
            continue
        rows, core = block.rows[kept], block.core[kept]
        medians = median_beats(block.waves[kept], recipe.n_beats, core)
        windows = tcrt.windows(block.lags, marks[rows[core]])
        if len(leads) == len(FRANK_LEADS):  # the decomposition would only turn them
            loops = xyz = tcrt.Loops.of(medians, windows)
        else:
            loops = tcrt.Loops.of(tcrt.dipolar(medians[:, :, :n_loop_leads], windows), windows)
            xyz = tcrt.Loops.of((to_xyz.T.astype(np.float32) @ medians.mT).mT, windows)
        cosines = tcrt.total_cosines(loops, recipe.threshold, recipe.contiguous)
        *angles, gradient = tcrt.spatial_measures(xyz, whole_beats.FS)
        timing = times[rows[core]], running_median(rr[rows], recipe.n_beats, 1)[core]
        parts.append(np.column_stack([*timing, *cosines, *angles, np.linalg.norm(gradient, axis=1), gradient]))
    if unread := [lead for lead, is_read in zip(leads, was_read, strict=True) if not is_read]:
        raise MeasurementError(f"no readable beat in lead {', '.join(unread)}: flat, clipped or missing")
    if not parts:
        raise MeasurementError(f"fewer than {LEAST_BEATS} readable beats match their template (min_match)")
    series = dict(zip(["time", "rr", *MEASURES], np.concatenate(parts).T, strict=True))
    if not (is_known := np.isfinite(series["tcrt"])).any():
        raise MeasurementError("the QRS or T wave is flat")
    return {name: values[is_known] for name, values in series.items()}


def _lead_plan(recording: Recording, vcg: str) -> tuple[Sequence[str], int, np.ndarray]:
    """The leads to read, how many of them (the first) are decomposed, and the matrix from all to X, Y, Z."""
    has_eight, has_xyz = (set(leads) <= set(recording.measured_leads) for leads in (INDEPENDENT_LEADS, FRANK_LEADS))
    if has_xyz and vcg == "auto":
        leads = (*INDEPENDENT_LEADS, *FRANK_LEADS) if has_eight else FRANK_LEADS
        return leads, 8 if has_eight else 3, np.eye(len(leads))[:, -3:]
    if not has_eight:
        missing = ", ".join(lead for lead in INDEPENDENT_LEADS if lead not in recording.measured_leads)
        needs = "I, II and V1 to V6, or X, Y and Z" if vcg == "auto" else f"I, II and V1 to V6 for vcg={vcg!r}"
        raise recording.missing_leads(f"{missing}: TCRT needs {needs}")
    return INDEPENDENT_LEADS, 8, np.array(TRANSFORMS["kors" if vcg == "auto" else vcg]).T


def _candidates(recording: Recording, require_sinus: bool, limits: quality.Limits) -> tuple[np.ndarray, ...]:
    """Time, RR and the local marks (from the R peak) of the normal beats that pass the RR rule."""
    beats = recording.require_beats("qrs_onset", "qrs_end", "t_end")
    rr, rejection = rr_intervals(beats), quality.judge_timing(beats, normal_beats(beats, require_sinus), limits)
    chosen = np.flatnonzero(rejection == quality.Rejection.NONE)
    if len(chosen) < LEAST_BEATS:
        raise MeasurementError(f"too short: needs {LEAST_BEATS} normal beats at a regular rate")
    marks = np.column_stack([local_offsets(beats, mark, chosen, _MARK_SPAN) for mark in _MARKS])
    qrs_onset, qrs_end, t_onset, t_end = marks.T
    is_marked = (qrs_onset > -_LONGEST_WAVE) & (qrs_end - qrs_onset > 1 / whole_beats.FS) & (t_end < _LONGEST_WAVE)
    is_marked &= t_end > np.fmax(t_onset + 1 / whole_beats.FS, qrs_end + _SHORTEST_ST_T)
    if is_marked.sum() < LEAST_BEATS:
        raise MeasurementError(f"fewer than {LEAST_BEATS} beats have qrs_onset, qrs_end and t_end, in that order")
    return beats["r_peak"][chosen[is_marked]], rr[chosen[is_marked]], marks[is_marked]
