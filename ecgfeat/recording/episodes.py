"""Episodes: the stretches of a recording that are not sinus rhythm.

Those that hold beats follow from the beat table's flags and labels, so cutting the table cuts them too. Those
that may hold none, fibrillation and unreadable signal, are also given as spans in the recording's notes.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

Beats = Mapping[str, np.ndarray]
Spans = Iterable[Sequence[Any]]  # rows of start, stop, kind

SINUS = "sinus"
FIBRILLATION, FLUTTER, SVT = "atrial fibrillation", "atrial flutter", "supraventricular tachycardia"
VT, VF, PACED, UNREADABLE = "ventricular tachycardia", "ventricular fibrillation", "paced", "unreadable"
KINDS = (FIBRILLATION, FLUTTER, SVT, VT, VF, PACED, UNREADABLE)
RHYTHMS = (SINUS, *KINDS)
CODE = {rhythm: code for code, rhythm in enumerate(RHYTHMS)}
# Of two flags on one beat, the later counts.
FLAG_OF_KIND = {SVT: "svt", FIBRILLATION: "af", FLUTTER: "flutter", PACED: "paced", VT: "vt", UNREADABLE: "unreadable"}

LONGEST_PAUSE = 10.0  # s; a longer interval is taken for signal that nobody read
_TACHYCARDIA = 0.6  # s between beats
REACH = 0.5  # s that a beat stands for on the side of a gap


def flag(beats: Beats, name: str) -> np.ndarray:
    """One of the beat table's flags; a table without the column has it false throughout."""
    return beats[name] if name in beats else np.zeros(len(beats["r_peak"]), bool)


def runs(mask: np.ndarray) -> np.ndarray:
    """Rows of the first index, and the last plus one, of each stretch that is true."""
    padded = np.concatenate([[False], mask, [False]])
    return (padded[1:] != padded[:-1]).nonzero()[0].reshape(-1, 2)


def rhythm_codes(beats: Beats) -> np.ndarray:
    """Per beat, its place in `RHYTHMS`. Three "S" or "V" beats in a row above 100 per minute need no flag."""
    codes = np.zeros(len(beats["r_peak"]), np.int8)
    for kind, name in FLAG_OF_KIND.items():
        if name in beats:
            codes[beats[name]] = CODE[kind]
        if kind in (SVT, VT):
            codes[_in_fast_run(beats, "S" if kind == SVT else "V")] = CODE[kind]
    return codes


def _in_fast_run(beats: Beats, label: str) -> np.ndarray:
    """Indices of the beats that are one of three such in a row."""
    members, times = (beats["label"] == label).nonzero()[0], beats["r_peak"]
    if len(members) < 3:
        return members[:0]
    first = members[:-2][members[2:] - members[:-2] == 2]
    is_fast = (times[first + 2] - times[first]).round(6) < 2 * _TACHYCARDIA
    gaps = flag(beats, "gap_before")
    return (first[is_fast & ~gaps[first + 1] & ~gaps[first + 2], None] + np.arange(3)).ravel()


def timeline(beats: Beats | None, spans: Spans = (), duration: float = np.inf) -> tuple[np.ndarray, np.ndarray]:
    """Times at which the rhythm changes, and the code from each to the next; -1 where nothing is known."""
    edges, codes = _beat_timeline(beats) if beats and len(beats["r_peak"]) else (np.zeros(1), np.empty(0, np.int8))
    if spans := list(spans):
        cuts = np.union1d(edges, [time for span in spans for time in span[:2]])
        codes = np.concatenate([[-1], codes, [-1]])[np.searchsorted(edges, cuts[:-1], side="right")]
        edges = cuts
        for start, stop, kind in spans:
            codes[slice(*np.searchsorted(edges, [start, stop]))] = CODE[kind]
    return _joined(np.minimum(edges, duration), codes)


def _beat_timeline(beats: Beats) -> tuple[np.ndarray, np.ndarray]:
    """A beat stands for the time up to halfway to its neighbours."""
    times = beats["r_peak"]
    rr, after_vf = np.diff(times), flag(beats, "vf_before")[1:]
    gaps = np.flatnonzero(flag(beats, "gap_before")[1:] | after_vf | (rr > LONGEST_PAUSE))
    reach = np.minimum(rr[gaps] / 4, REACH)
    outer = np.minimum(rr[[0, -1]], 2 * REACH) if len(rr) else (REACH, REACH)
    first = times[0] - outer[0] if times[0] > 2 * REACH else min(times[0], 0)
    edges = np.concatenate([[first], times[:-1] + rr / 2, [times[-1] + outer[1]]])
    if not len(gaps):
        return edges, rhythm_codes(beats)
    edges[gaps + 1] = times[gaps + 1] - reach
    return (
        np.insert(edges, gaps + 1, times[gaps] + reach),
        np.insert(rhythm_codes(beats), gaps + 1, np.where(after_vf[gaps], CODE[VF], CODE[UNREADABLE])),
    )


def _joined(edges: np.ndarray, codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    kept = (edges[1:] > edges[:-1]).nonzero()[0]
    kept = kept[codes[kept] != np.concatenate([[-2], codes[kept][:-1]])]
    return np.append(edges[kept], edges[-1]), codes[kept]


def episode_table(edges: np.ndarray, codes: np.ndarray) -> pd.DataFrame:
    at = np.flatnonzero(codes > CODE[SINUS])
    kinds = pd.array(np.array(RHYTHMS)[codes[at]], dtype="str")
    return pd.DataFrame({"start": edges[at], "stop": edges[at + 1], "kind": kinds})


def seconds_in(edges: np.ndarray, codes: np.ndarray) -> dict[str, float]:
    """The time spent in each of `RHYTHMS`."""
    seconds = np.bincount(codes + 1, np.diff(edges), len(RHYTHMS) + 1)[1:]
    return dict(zip(RHYTHMS, seconds.tolist(), strict=True))


def prevailing(seconds: Mapping[str, float]) -> str:
    """The rhythm with the most time. Atrial fibrillation and flutter count together against the others."""
    atrial = max((FIBRILLATION, FLUTTER), key=seconds.__getitem__)
    pooled = {**seconds, atrial: seconds[FIBRILLATION] + seconds[FLUTTER]}
    return max(pooled, key=lambda rhythm: round(pooled[rhythm], 6))


def clip_spans(spans: Spans, start: float, stop: float) -> list[list[Any]]:
    """The parts of `spans` between two times."""
    return [[max(a, start), min(b, stop), kind] for a, b, kind in spans if max(a, start) < min(b, stop)]
