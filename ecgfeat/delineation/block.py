"""The whole method on one block of signal."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ecgfeat.delineation import labels, rhythm
from ecgfeat.delineation.classes import SAME_FAMILY, Classes, classify, distances, renumbered
from ecgfeat.delineation.conditioning import RATE, condition
from ecgfeat.delineation.detection import centre_on_qrs, detect
from ecgfeat.delineation.faults import Fault
from ecgfeat.delineation.fibrillation import find_fibrillation
from ecgfeat.delineation.marks import END, ONSET, Marked, in_order, mark_beats
from ecgfeat.delineation.pacing import paced_beats, without_spikes
from ecgfeat.recording.beats import FLAGS, MARKS, Beats
from ecgfeat.recording.episodes import CODE, SVT, rhythm_codes

_SAME_BEAT = 0.12 * RATE
_QRS_CORE = 0.04 * RATE
LONGEST_PAUSE = 4.0  # s; more time without a beat is taken as unreadable

Table = dict[str, np.ndarray]


@dataclass
class Block:
    """A stretch of a recording, as read and as the working signal."""

    raw: np.ndarray
    fs: float
    raw_start: float  # s from the start of the recording
    signal: np.ndarray
    start: int  # s; whole seconds put all blocks' working samples on one grid

    @classmethod
    def condition(cls, raw: np.ndarray, fs: float, first: int, start: int, faults: list[Fault]) -> "Block":
        """`raw` begins at sample `first`, which is at `start` seconds or less than a sample before."""
        lag = start - first / fs
        signal = condition(raw, fs, lag, math.ceil((len(raw) / fs - lag) * RATE - 1e-6))
        for fault in faults:
            if fault.is_blinding:
                signal[fault.lead, int(fault.start / fs * RATE) : int(fault.stop / fs * RATE) + 1] = np.nan
        return cls(raw, fs, first / fs, signal, start)

    @cached_property
    def despiked(self) -> np.ndarray:
        """The working signal without pacing stimuli."""
        signal = condition(
            without_spikes(self.raw, self.fs), self.fs, self.start - self.raw_start, self.signal.shape[1]
        )
        signal[np.isnan(self.signal)] = np.nan
        return signal

    @cached_property
    def blind(self) -> np.ndarray:
        """The working samples that no lead shows."""
        return np.flatnonzero(np.isnan(self.signal).all(axis=0))

    def samples(self, seconds: np.ndarray) -> np.ndarray:
        return (seconds - self.start) * RATE

    def seconds(self, samples: np.ndarray) -> np.ndarray:
        return samples / RATE + self.start


def delineate_block(block: Block, earlier: Beats | None) -> tuple[Table | None, np.ndarray]:
    """The block's beat table, or None without beats; and rows of the start and stop of ventricular fibrillation.

    `earlier` is the table of the block before, which overlaps.
    """
    centres = _detected(block.signal, block.blind)
    classes = _classes(block, centres, earlier) if len(centres) else None
    spans, is_tachycardia = find_fibrillation(block.signal, classes)
    kept = np.searchsorted(spans.ravel(), centres) % 2 == 0

    def measure(kept: np.ndarray) -> Table | None:
        if not kept.any():
            return None
        own = classes if classes is not None and kept.all() else _classes(block, centres[kept], earlier)
        odds = labels.as_ventricular(labels.judge(block.signal, own), is_tachycardia[kept])
        table = _measure(block, centres[kept], own, labels.label_beats(odds, own), odds, earlier)
        return _with_p_onsets(table | _revised(block, table, own, odds, earlier))

    table = measure(kept)
    if table is not None and table["paced"].any():
        # A tall stimulus can pass for a beat of its own.
        confirmed = detect(block.despiked)
        is_beat = np.searchsorted(confirmed, centres - _SAME_BEAT) < np.searchsorted(confirmed, centres + _SAME_BEAT)
        table = table if is_beat[kept].all() else measure(kept & is_beat)
    return table, block.seconds(spans)


def measure_given(block: Block, earlier: Beats | None, given: Beats) -> Table | None:
    """The table for the user's beats, which keep their labels and flags."""
    if not len(centres := block.samples(given["r_peak"])):
        return None
    classes = classify(block.signal, centre_on_qrs(block.signal, centres), given["label"] == "N")
    table = _measure(block, centres, classes, given["label"], labels.judge(block.signal, classes), earlier)
    table["flutter"] &= "af" not in given
    return _with_p_onsets(table | {name: given[name] for name in FLAGS if name in given})


def _classes(block: Block, centres: np.ndarray, earlier: Beats | None) -> Classes:
    return classify(block.signal, centres, np.isfinite(_seen_before(block, centres, earlier)))


def _measure(
    block: Block, centres: np.ndarray, classes: Classes, label: np.ndarray, odds: labels.Odds, earlier: Beats | None
) -> Table:
    earlier_peaks = _seen_before(block, centres, earlier)
    aligned, family_of = _families(classes, label)
    marked = mark_beats(block.signal, aligned, family_of, earlier_peaks)
    onsets = np.where(np.isnan(marked.marks[:, ONSET]), marked.r_peak - 0.05 * RATE, marked.marks[:, ONSET])
    raw_onsets, widths = block.seconds(onsets) - block.raw_start, (marked.marks[:, END] - onsets) / RATE
    paced = paced_beats(block.raw, block.fs, raw_onsets, widths, classes)
    if paced.any():  # a tall stimulus is the start of the QRS, but must not be its peak
        peaks = mark_beats(block.despiked, aligned, family_of, earlier_peaks).r_peak
        marked.r_peak = np.where(paced & (peaks > onsets) & (peaks < marked.marks[:, END]), peaks, marked.r_peak)
    _untangle(marked, centres, block.signal.shape[1])
    gap_before = np.diff(np.searchsorted(block.blind, marked.r_peak), prepend=0) > 0
    gap_before[1:] |= np.diff(marked.r_peak) > LONGEST_PAUSE * RATE
    gap_before[0] = block.start > 0  # it is kept only if the overlap with the block before has no beat
    af = rhythm.atrial_arrhythmia(odds, (label != "V") & ~paced, classes.intervals[0]) & ~paced
    return {
        "r_peak": block.seconds(marked.r_peak),
        **{name: block.seconds(column) for name, column in zip(MARKS, marked.marks.T, strict=True)},
        "label": label,
        "noise": marked.noise,
        "af": af,
        "paced": paced,
        "gap_before": gap_before,
        "p_onset": block.seconds(marked.p_onset),
        "flutter": rhythm.flutter_within(af, odds),
        "unreadable": np.zeros(len(label), bool),
    }


def _with_p_onsets(table: Table) -> Table:
    has_p_wave = (table["label"] != "V") & ~table["af"] & (table["p_onset"] < table["qrs_onset"])
    return table | {"p_onset": np.where(has_p_wave, table["p_onset"], np.nan)}


def _untangle(marked: Marked, centres: np.ndarray, length: int) -> None:
    """Beats that were moved past each other, such as two given for one QRS, go back unmarked to where they were."""
    while (is_crossed := np.diff(marked.r_peak) <= 0).any():
        is_tangled = np.append(is_crossed, False) | np.append(False, is_crossed)
        marked.r_peak[is_tangled], marked.marks[is_tangled] = centres[is_tangled], np.nan
    marked.marks = in_order(marked.r_peak, marked.marks, length)


def _detected(signal: np.ndarray, blind: np.ndarray) -> np.ndarray:
    """The beats whose QRS some lead shows whole."""
    centres = detect(signal)
    centres = centres[(centres >= _QRS_CORE) & (centres < signal.shape[1] - _QRS_CORE)]
    return centres[np.searchsorted(blind, centres - _QRS_CORE) == np.searchsorted(blind, centres + _QRS_CORE)]


def _revised(block: Block, table: Table, classes: Classes, odds: labels.Odds, earlier: Beats | None) -> Table:
    """The labels and flags once pacing, noise and the rhythm around each beat are taken into account."""
    af, rr, at = table["af"], classes.intervals[0], block.samples(table["r_peak"])
    widths = table["qrs_end"] - table["qrs_onset"]
    odds = labels.with_widths(odds, table["label"], widths)
    label = labels.label_beats(odds, classes)
    margins = np.array([at[0], block.signal.shape[1] - at[-1]]) > LONGEST_PAUSE * RATE
    unreadable = rhythm.unreadable(odds, table["gap_before"], tuple(margins))
    if rhythm.is_wide_tachycardia(rr, widths, np.isfinite(table["p_onset"])):
        label, af = np.where(label == "Q", "Q", "V"), np.zeros_like(af)
    in_svt = np.empty(0) if earlier is None else earlier["r_peak"][rhythm_codes(earlier) == CODE[SVT]]
    carried = np.isfinite(_matched(at, block.samples(in_svt)))
    is_sinus = rhythm.gradual(rr, earlier is not None and not carried.any()) | rhythm.fading(label == "S", rr)
    label = np.where(is_sinus & (label == "S"), "N", label)
    is_conducted = (label != "V") & (odds.artefact < 0)
    label = np.where(rhythm.sustained(label == "S", rr, carried) & is_conducted, "S", label)
    af = rhythm.with_atrial_runs(af, label, rr) & ~table["paced"]
    label = np.where(af & (label == "S"), labels.conducted_labels(odds), label)
    is_doubtful = labels.could_be_artefact(classes, table["noise"]) | (
        unreadable & (classes.sizes[classes.member_of] <= 2)
    )
    label = np.where(table["paced"] | ((label == "V") & is_doubtful), "Q", label)
    return {"label": label, "af": af, "flutter": rhythm.flutter_within(af, odds), "unreadable": unreadable}


def _seen_before(block: Block, centres: np.ndarray, earlier: Beats | None) -> np.ndarray:
    """Per beat, its R peak in the block before if it was a normal beat there, else NaN."""
    known = np.empty(0) if earlier is None else earlier["r_peak"][earlier["label"] == "N"]
    return _matched(centres, block.samples(known))


def _matched(centres: np.ndarray, known: np.ndarray) -> np.ndarray:
    peaks = np.append(known, np.inf)[np.searchsorted(known, centres - _SAME_BEAT)]
    return np.where(peaks < centres + _SAME_BEAT, peaks, np.nan)


def _families(classes: Classes, label: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Aligned centres, and the beats that share templates: those of about the normal shape, else each class."""
    distance, shift = distances(classes.snippets, classes.weights, classes.shapes[classes.normal])
    is_normal = (classes.member_of == classes.normal) | ((label != "V") & (distance < SAME_FAMILY + classes.noise))
    family_of = renumbered(np.where(is_normal, 0, classes.member_of + 1))
    return classes.centres + shift * is_normal, family_of
