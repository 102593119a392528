"""`Delineator`: fills the beat table."""

from pathlib import Path
from typing import Any

from ecgfeat.delineation.whole import delineate
from ecgfeat.errors import EcgfeatError, MeasurementError
from ecgfeat.io.beats import read_beat_file
from ecgfeat.recording import Recording
from ecgfeat.recording.sources import file_signature
from ecgfeat.transformers.base import RecordingStep
from ecgfeat.transformers.engine.cache import Result

_OWN_TABLE = "beats"


class Delineator(RecordingStep):
    """Find and label the beats, and mark their QRS and T waves, from all leads at once.

    Works on any number of leads, named or not, at 125 to 2000 Hz, in blocks. The beat table gets

    - `r_peak`, `qrs_onset`, `qrs_end`, `t_onset`, `t_peak`, `t_end`: seconds, finer than a sample, NaN where not
      measurable. `r_peak` is the peak of the spatial magnitude, placed by aligning the beat to its template;
    - `p_onset`: seconds; NaN without a P wave, as in fibrillation and in ventricular or junctional beats;
    - `label`: "N" normal, "S" supraventricular ectopic, "V" ventricular, "Q" paced or doubtful;
    - `noise`: mV RMS below 33 Hz, what the beat's template leaves unexplained after the QRS; NaN for a
      shape seen only once or twice;
    - `af`, `flutter`, `paced`, `unreadable`: in atrial fibrillation or flutter; in flutter; paced; in noise;
    - `gap_before`, `vf_before`: missing signal or over 4 s, or ventricular fibrillation, since the beat before.

    `Recording.episodes` lists these stretches and the tachycardias, also when there are no beats at all.

    Missing, clipped and flat stretches of a lead are left out, here and in all later steps. A recording with beats
    but no signal passes through unchanged. The method and its accuracy are in `docs/delineation.md`.

    Parameters
    ----------
    annotations : str, optional
        Take beats and labels from the user, and measure only the marks. "beats" takes them from the recording's own
        table (`Recording.with_beats`); anything else is the extension of an annotation file beside the recording,
        such as "atr". To keep your own marks too, use `with_beats` and leave this step out.
    on_error, n_jobs, memory, verbose
        As in every transformer.
    """

    def __init__(
        self,
        *,
        annotations: str | None = None,
        on_error: str = "warn",
        n_jobs: int | None = None,
        memory: Any = None,
        verbose: bool = False,
    ) -> None:
        self.annotations = annotations
        self.on_error = on_error
        self.n_jobs = n_jobs
        self.memory = memory
        self.verbose = verbose

    def check_parameters(self) -> None:
        if self.annotations is not None and not (isinstance(self.annotations, str) and self.annotations.strip(".")):
            raise EcgfeatError(
                f'annotations must be a file extension such as "atr", "beats", or None; got {self.annotations!r}.'
            )

    def _cache_context(self, recording: Recording) -> str:
        path = self._annotation_file(recording)
        return "" if path is None else file_signature(path)

    def _compute(self, recording: Recording) -> Result:
        if _holds_beats_only(recording):
            return Result()
        given = self._annotated(recording)
        found = delineate(recording.replace(notes={}), None if given is None else given.require_beats())
        spans = found.spans + ([] if given is None else list(given.notes.get("episodes", ())))
        return Result(found.table, {"excluded": found.excluded, "episodes": spans}, found.error)

    def _apply(self, recording: Recording, result: Result) -> Recording:
        # The new table replaces the old: columns such as `dt` belonged to other beats.
        return recording.replace(columns=result.columns, notes=result.values) if result.columns else recording

    def _failed(self, recording: Recording, result: Result) -> Recording:
        # Fibrillation or noise throughout leaves no beats, and still is a finding.
        failed = super()._failed(recording, result)
        return failed.replace(columns=None, notes=result.values) if result.values else failed

    def _annotation_file(self, recording: Recording) -> Path | None:
        if self.annotations is None or self.annotations == _OWN_TABLE or recording.path is None:
            return None
        return recording.path.with_suffix("." + self.annotations.lstrip("."))

    def _annotated(self, recording: Recording) -> Recording | None:
        if self.annotations is None:
            return None
        if self.annotations == _OWN_TABLE:
            if not recording.has_beats:
                raise MeasurementError('annotations="beats" needs a beat table: attach one with Recording.with_beats')
            return recording
        path = self._annotation_file(recording)
        if path is None:
            raise MeasurementError('the recording is not a file: use Recording.with_beats and annotations="beats"')
        return read_beat_file(path, recording.fs).recording(recording.name)


def _holds_beats_only(recording: Recording) -> bool:
    return recording.has_beats and not recording.leads
