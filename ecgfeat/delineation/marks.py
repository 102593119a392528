"""From beats and their families to marks: placed on templates, then carried to each beat by fitting."""

from dataclasses import dataclass

import numpy as np

from ecgfeat.delineation.classes import intervals
from ecgfeat.delineation.conditioning import RATE
from ecgfeat.delineation.groups import POOLED, Groups
from ecgfeat.delineation.p_onsets import PTemplates
from ecgfeat.delineation.templates import average_beats, fit_templates, trust
from ecgfeat.delineation.waves import BEFORE, LENGTH, mark_templates, vector_length
from ecgfeat.dsp.filters import zero_filled
from ecgfeat.dsp.medians import median, running_median

ONSET, END, T_ONSET, T_PEAK, T_END = range(5)
_MS = RATE / 1000  # working samples
_QRS_WINDOW = (-72 * _MS, 0.0, 72 * _MS)
_QRS_EXPECTED = (40 * _MS, 1e-6)
_T_EXPECTED = (14 * _MS, 0.012)  # shift and stretch of one beat's T wave against its template
_STRETCH_SEEN = 0.4 * _MS  # error of the shift at which the fit shows half of a stretch
_STRETCH_PER_SHIFT = 0.35  # 1 if the whole QT interval stretched evenly
_T_MARGIN = 36 * _MS
_LEAST_T = 0.012  # of the QRS
_LEAST_T_GAIN, _MOST_T_ERROR = 0.15, 40 * _MS
_RIVAL_PEAK = 0.8
_LEAST_FOR_NOISE = 3  # beats; fewer are their own template, and leave no residual


@dataclass
class Marked:
    """Per beat, in working samples."""

    r_peak: np.ndarray
    marks: np.ndarray  # (beats, 5)
    noise: np.ndarray  # mV
    p_onset: np.ndarray


def mark_beats(signal: np.ndarray, centres: np.ndarray, family_of: np.ndarray, earlier_peaks: np.ndarray) -> Marked:
    """`family_of` numbers the kinds of beat from 0. `earlier_peaks` is the block before's R peak per beat, or NaN."""
    groups = Groups.split(family_of)
    by_family = np.append(0, np.cumsum(np.bincount(family_of)))
    shapes = _trusted_averages(signal, centres[groups.order], by_family)
    shift = fit_templates(signal, centres, shapes, family_of, _QRS_WINDOW, _QRS_EXPECTED).shift
    anchors = _anchors(shapes)
    centres = centres + zero_filled(shift) + anchors[family_of]

    templates = _trusted_averages(signal, centres[groups.order], groups.bounds)
    rr_before, rr_after, _ = intervals(centres)
    offsets = _template_marks(templates, groups.quantile(rr_after, 0.5), groups.is_minor)
    p_templates = PTemplates.of(signal, centres, rr_before, groups)
    offsets[:, ONSET] = p_templates.past_p_wave(offsets[:, ONSET])
    per_beat = _without_steps(offsets, templates, groups)
    peaks = _peak_offsets(shapes, anchors, offsets, groups, _middle(earlier_peaks - centres, family_of))
    noise = _fit_t_waves(signal, centres, templates, groups.of_beat, offsets, per_beat)
    noise[np.diff(groups.bounds)[groups.of_beat] < _LEAST_FOR_NOISE] = np.nan
    r_peak, marks = centres + peaks[family_of], centres[:, None] + per_beat
    marks[np.isnan(shift)] = np.nan
    marks = in_order(r_peak, marks, signal.shape[1])
    t_before = np.append(np.nan, marks[:-1, T_END]) - centres
    p_onset = centres + p_templates.onsets(signal, centres, rr_before, groups.of_beat, t_before)
    # What starts before the peak of a T wave is that T wave.
    earliest = np.append(0, np.fmax.reduce([r_peak, marks[:, END], marks[:, T_PEAK]])[:-1])
    p_onset[~((p_onset > earliest) & (p_onset < marks[:, ONSET]))] = np.nan
    return Marked(r_peak, marks, noise, p_onset)


def _trusted_averages(signal: np.ndarray, centres: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    averages, noise = average_beats(signal, centres - BEFORE, bounds, LENGTH)
    return averages * trust(averages, noise, BEFORE)[:, :, None]


def _anchors(shapes: np.ndarray) -> np.ndarray:
    """Centre of each shape's slope energy. Unlike the detector's centre, it stays put when the leads are rotated."""
    times = np.arange(-40, 40) + 0.5
    energy = (np.diff(shapes[:, :, BEFORE - 40 : BEFORE + 41]) ** 2).sum(axis=1) + 1e-20
    anchors = np.zeros(len(shapes))
    for _ in range(3):
        near = energy * np.maximum(1 - ((times - anchors[:, None]) / (100 * _MS)) ** 2, 0)
        anchors = np.clip(near @ times / near.sum(axis=1), -40 * _MS, 40 * _MS)
    return anchors


def _template_marks(templates: np.ndarray, rr: np.ndarray, is_minor: np.ndarray) -> np.ndarray:
    n_leads = templates.any(axis=2).sum(axis=1)
    offsets = mark_templates(templates, rr, n_leads, is_minor)
    at = np.clip(zero_filled(offsets) + BEFORE, 0, LENGTH - 1).astype(int)
    levels = templates[np.arange(len(templates))[:, None], :, at]
    rises, qrs = levels[:, T_PEAK, None] - levels[:, T_ONSET::2], templates[:, :, BEFORE - 20 : BEFORE + 20]
    t_size, qrs_size = vector_length(rises.mT).max(axis=1), vector_length(qrs.max(axis=2) - qrs.min(axis=2))
    is_wave = (t_size > _LEAST_T * qrs_size) & (offsets[:, T_END] > offsets[:, T_PEAK])
    offsets[~is_wave, T_ONSET:] = np.nan
    offsets[n_leads == 0] = np.nan
    return offsets


def _t_window(offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    first = np.maximum(np.minimum(offsets[:, T_ONSET], offsets[:, T_PEAK]) - _T_MARGIN, offsets[:, END] + 12 * _MS)
    return first, offsets[:, T_PEAK], offsets[:, T_END] + _T_MARGIN


def _without_steps(offsets: np.ndarray, templates: np.ndarray, groups: Groups) -> np.ndarray:
    """Offsets per beat, with no step where one template follows another; `offsets` loses its outliers.

    Fitting each template to the one before shows how far the wave really moved. The rest of the difference between
    their marks is the networks' inconsistency, and only that is smoothed.
    """
    per_beat = offsets[groups.of_beat]
    for family in np.flatnonzero(np.bincount(groups.family) > 1):
        beats = np.flatnonzero(groups.family[groups.of_beat] == family)
        for columns in (slice(ONSET, T_ONSET), slice(T_ONSET, None)):
            chain = np.flatnonzero((groups.family == family) & np.isfinite(offsets[:, columns]).all(axis=1))
            if len(chain) < 2:
                continue
            moved = _t_movement(templates[chain], offsets[chain]) if columns.start == T_ONSET else 0.0
            drift = np.vstack([0 * offsets[chain[0], columns], np.diff(offsets[chain, columns], axis=0) - moved])
            drift = drift.cumsum(axis=0)
            steady = running_median(drift, POOLED)
            offsets[chain, columns] += steady - drift
            middles = groups.order[(groups.bounds[chain] + groups.bounds[chain + 1]) // 2]
            own = np.minimum(np.searchsorted(chain, groups.of_beat[beats]), len(chain) - 1)
            blend = np.column_stack([np.interp(beats, middles, column) for column in steady.T]) - steady[own]
            per_beat[beats, columns] = offsets[groups.of_beat[beats], columns] + blend
    return per_beat


def _t_movement(templates: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """How far the three T marks move from each template to the next."""
    end_to_end = np.ascontiguousarray(templates.transpose(1, 0, 2)).reshape(templates.shape[1], -1)
    earlier = np.arange(len(templates) - 1)
    centres = (earlier + 1.0) * LENGTH + BEFORE
    fit = fit_templates(end_to_end, centres, templates, earlier, _t_window(offsets[:-1]), (100 * _MS, 0.1))
    from_peak = offsets[:-1, T_ONSET:] - offsets[:-1, T_PEAK, None]
    return zero_filled(fit.shift[:, None] + fit.stretch[:, None] * from_peak)


def _middle(values: np.ndarray, family_of: np.ndarray) -> np.ndarray:
    """Per family, the median of the values that are not NaN."""
    medians, is_known = np.full(family_of.max() + 1, np.nan), np.isfinite(values)
    for family in np.bincount(family_of[is_known]).nonzero()[0]:
        medians[family] = median(values[is_known & (family_of == family)])
    return medians


def _peak_offsets(
    shapes: np.ndarray, anchors: np.ndarray, offsets: np.ndarray, groups: Groups, earlier: np.ndarray
) -> np.ndarray:
    """Per family, where the QRS is farthest from the level at its onset.

    The block before's choice stands while it is nearly as far, so that R and S cannot trade places at a seam.
    """
    first = np.searchsorted(groups.family, np.arange(len(shapes) + 1))
    bounds = zero_filled(offsets[(first[:-1] + first[1:] - 1) // 2, :T_ONSET]) + anchors[:, None]
    earlier = earlier + anchors
    times, rows = np.arange(-40, 41), np.arange(len(shapes))
    level = shapes[rows, :, np.clip(bounds[:, ONSET] + BEFORE - 2, 0, LENGTH - 1).astype(int)]
    height = vector_length(shapes[:, :, BEFORE - 40 : BEFORE + 41] - level[:, :, None])
    inset = (bounds[:, 1:] - bounds[:, :1]) / 8  # also passes over a pacing spike
    is_inside = (times >= bounds[:, :1] + inset) & (times <= bounds[:, 1:] - inset) | (times == 0)
    top = (height * is_inside + 1e-9 * (times == 0))[:, 1:-1].argmax(axis=1) + 1
    left, middle, right = (height[rows, top + step] for step in (-1, 0, 1))
    found = times[top] + np.clip((right - left) / np.maximum(4 * middle - 2 * left - 2 * right, 1e-9), -0.5, 0.5)
    rival = height[rows, np.clip(zero_filled(earlier).round().astype(int) - times[0], 0, len(times) - 1)]
    return np.where(np.isfinite(earlier) & (rival >= _RIVAL_PEAK * middle), earlier, found) - anchors


def _fit_t_waves(
    signal: np.ndarray,
    centres: np.ndarray,
    templates: np.ndarray,
    group_of: np.ndarray,
    offsets: np.ndarray,
    per_beat: np.ndarray,
) -> np.ndarray:
    """Move the T marks in `per_beat` to each beat's own wave, or make them NaN. Returns the noise per beat."""
    first, pivot, last = (values[group_of] for values in _t_window(offsets))
    has_wave = np.isfinite(pivot)
    first, pivot, last = (np.where(has_wave, v, ms * _MS) for v, ms in ((first, 90), (pivot, 200), (last, 320)))
    next_onset = np.append(
        centres[1:] + np.where(np.isnan(per_beat[1:, ONSET]), -60 * _MS, per_beat[1:, ONSET]), signal.shape[1]
    )
    window = (first, pivot, np.minimum(last, next_onset - centres - 8 * _MS))
    fit = fit_templates(signal, centres, templates, group_of, window, _T_EXPECTED)
    # A later wave is also a longer one. Noise hides the stretch first, so part of it is then read from the shift.
    hidden = fit.error**2 / (fit.error**2 + _STRETCH_SEEN**2)
    stretch = fit.stretch + hidden * _STRETCH_PER_SHIFT * fit.shift / np.maximum(pivot, 100 * _MS)
    per_beat[:, T_ONSET:] += fit.shift[:, None] + stretch[:, None] * (per_beat[:, T_ONSET:] - pivot[:, None])
    is_seen = (fit.gain > _LEAST_T_GAIN) & (fit.error < _MOST_T_ERROR) & (window[2] > pivot)
    per_beat[~is_seen, T_ONSET:] = np.nan
    return fit.noise


def in_order(r_peak: np.ndarray, marks: np.ndarray, length: int) -> np.ndarray:
    """A mark outside the signal, under the next QRS or out of order becomes NaN."""
    marks[(marks < 0) | (marks > length - 1)] = np.nan
    marks[(marks[:, ONSET] >= r_peak) | (marks[:, ONSET] <= np.append(-1, r_peak[:-1])), ONSET] = np.nan
    marks[marks[:, END] <= r_peak, END] = np.nan
    next_start = np.append(np.fmin(marks[1:, ONSET], r_peak[1:]), np.inf)
    marks[:, END:][marks[:, END:] >= next_start[:, None]] = np.nan
    qrs_end = np.fmax(marks[:, END], r_peak)
    # A T wave that rises straight out of the QRS starts where that ends.
    marks[:, T_ONSET] = np.maximum(marks[:, T_ONSET], qrs_end + _MS)
    marks[~(marks[:, T_PEAK] > qrs_end), T_ONSET:] = np.nan
    marks[marks[:, T_ONSET] >= marks[:, T_PEAK], T_ONSET] = np.nan
    marks[marks[:, T_END] <= marks[:, T_PEAK], T_END] = np.nan
    return marks
