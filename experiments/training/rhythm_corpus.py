"""Public recordings with what is known of each beat's origin and rhythm."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import wfdb

from ecgfeat import read_recording
from ecgfeat.delineation.conditioning import RATE
from ecgfeat.dsp.medians import running_median
from ecgfeat.recording.beats import LABEL_OF_SYMBOL
from experiments.benchmarks.annotated import data_files, fold_of, records, reference_beats
from experiments.benchmarks.rhythm_accuracy import FOLDS, patient_of, rhythm_notes, strip_references
from experiments.training.corpus import working_signal

TRUTHS = ("ventricular", "atrial", "af", "flutter", "noisy")
UNKNOWN = np.nan


@dataclass
class Source:
    """`truth` has a column for each of `TRUTHS`: 1, 0 or unknown. It has a row per beat, or one for all."""

    database: str
    patient: str
    signal: np.ndarray
    truth: np.ndarray
    beats: np.ndarray | None = None  # working samples
    fibrillation: np.ndarray | None = None  # rows of start and stop, in working samples

    @property
    def fold(self) -> int:
        return fold_of(self.patient, FOLDS)


def signal_of(record: Path) -> np.ndarray:
    recording = read_recording(record)
    return working_signal(recording.read(), recording.fs)


def annotated_sources(database: str) -> list[Source]:
    sources = []
    for record in records(database):
        times, symbols, fibrillation = reference_beats(record)
        labels, notes = np.array([LABEL_OF_SYMBOL[symbol] for symbol in symbols]), rhythm_notes(record, times)
        af = np.isin(notes, ["(AFIB", "(AFL"]).astype(float)
        if database == "svdb":
            af[_could_be_fibrillation(times, labels)] = UNKNOWN
        ventricular = np.where(labels == "Q", UNKNOWN, labels == "V")
        atrial = np.where((labels == "Q") | (af == 1), UNKNOWN, labels == "S")
        ventricular[symbols == "/"] = UNKNOWN
        flutter = np.where(af == 1, notes == "(AFL", UNKNOWN)
        truth = np.column_stack([ventricular, atrial, af, flutter, np.zeros(len(times))])
        sources.append(
            Source(database, patient_of(record), signal_of(record), truth, times * RATE, fibrillation * RATE)
        )
    return sources


def _could_be_fibrillation(times: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """For records without rhythm notes: irregular although the beats have one label, or as fast as flutter."""
    is_fast = running_median(np.gradient(times), 9) < 0.45
    steps = np.abs(np.diff(np.log(np.diff(times))))
    is_alike = (labels[2:] == labels[1:-1]) & (labels[2:] == labels[:-2]) & (labels[2:] != "V")
    irregularity = np.interp(times, times[2:][is_alike], running_median(steps[is_alike], 21))
    return (irregularity > 0.07) | (is_fast & (labels == "N"))


def strip_sources(database: str) -> list[Source]:
    """Short recordings with one diagnosis each."""
    truths = {
        "sinus": [0, 0, 0, UNKNOWN, 0],
        "ectopy": [UNKNOWN, UNKNOWN, 0, UNKNOWN, 0],
        "af": [UNKNOWN, UNKNOWN, 1, 0, 0],
        "flutter": [UNKNOWN, UNKNOWN, 1, 1, 0],
        "noisy": [0, UNKNOWN, UNKNOWN, UNKNOWN, 1],
    }
    return [
        Source(database, patient_of(record), signal_of(record), np.array([truths[kind]]))
        for record, kind in strip_references(database).items()
        if kind in truths
    ]


def sinus_intervals() -> np.ndarray:
    """A healthy day's intervals between normal beats, in seconds."""
    notes = wfdb.rdann(str(data_files("nsr2db/*.ecg")[0].with_suffix("")), "ecg")
    is_normal, rr = np.equal(notes.symbol, "N"), np.diff(notes.sample) / notes.fs
    rr = rr[is_normal[1:] & is_normal[:-1]]
    return rr[np.abs(rr / running_median(rr, 7) - 1) < 0.2]
