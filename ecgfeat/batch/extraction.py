"""All requested markers of each recording, from one delineation."""

import warnings
from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ecgfeat import __version__
from ecgfeat.batch.series import SERIES_STEPS, beat_series
from ecgfeat.batch.summary import failure_lines, warning_lines
from ecgfeat.errors import EcgfeatError, EcgfeatWarning
from ecgfeat.io.assembly import Hints
from ecgfeat.io.beats import write_beats
from ecgfeat.io.output import write_table
from ecgfeat.recording import Recording
from ecgfeat.recording.sources import HeldSource
from ecgfeat.transformers import catalog
from ecgfeat.transformers.base import _items
from ecgfeat.transformers.engine import loop, workers
from ecgfeat.transformers.engine.cache import code_version
from ecgfeat.validation import check_choice

FORMAT_VERSION = 1
_MOST_HELD = 2**22  # samples over all leads


class _Request(NamedTuple):
    task: loop.Task
    beats_file: Path | None = None
    series_file: Path | None = None


class _Row(NamedTuple):
    values: np.ndarray
    texts: list[tuple[str, str]]  # each marker's reason and warning
    notes: Sequence[str] = ()


class Extraction:
    """The checked steps for some marker families. One task takes a recording through all of them."""

    def __init__(
        self,
        markers: Iterable[str],
        settings: catalog.Settings | None = None,
        hints: Mapping[str, Any] | None = None,
        diagnostics: bool = False,
        memory: Any = None,
        with_series: bool = False,
    ) -> None:
        self.markers = list(dict.fromkeys([markers] if isinstance(markers, str) else markers))
        for marker in self.markers or [""]:
            catalog.check_marker(marker)
        self._hints = {name: value for name, value in (hints or {}).items() if value is not None}
        for name in self._hints:
            check_choice("a hint", name, ("fs", "leads", "units"))
        Hints.checked(**self._hints)
        steps, _, self._needs = catalog.link(self.markers, settings, diagnostics=diagnostics, memory=memory)
        extractors = {marker: steps[marker] for marker in self.markers}
        for_series = SERIES_STEPS if with_series else ()
        self.steps = {name: catalog.make_step(name, settings, memory=memory) for name in for_series} | steps
        self._jobs = {name: loop.Job.of(step) for name, step in self.steps.items()}
        self.features = {marker: list(step._features()) for marker, step in extractors.items()}
        self._quality = {m: list(step._qualities()) if step.diagnostics else [] for m, step in extractors.items()}
        names = [name for step in extractors.values() for name in step._all_columns()] + ["recording"]
        if twice := [name for name in names if names.count(name) > 1]:
            raise EcgfeatError(f"{', '.join(self.markers)} would give the column {twice[0]!r} twice.")

    def provenance(self) -> dict[str, Any]:
        """What is needed to make the same table again."""
        return {
            "format_version": FORMAT_VERSION,
            "ecgfeat_version": __version__,
            "code_digest": code_version(),
            "markers": self.markers,
            "hints": self._hints,
            "parameters": {name: loop.own_parameters(step) for name, step in self.steps.items()},
        }

    def run(
        self,
        items: Iterable[Any],
        n_jobs: int | None,
        verbose: bool,
        beats_files: Sequence[Path] | None = None,
        series_files: Sequence[Path] | None = None,
    ) -> tuple[pd.DataFrame, list[str]]:
        """The table, and the readers' warnings."""
        if n_jobs == 0:
            raise EcgfeatError("the number of jobs must not be 0: give a number of workers, or -1 for every core.")
        tasks = loop.as_tasks(items)
        requests = {
            index: _Request(task, *(files[index] if files else None for files in (beats_files, series_files)))
            for index, task in tasks.items()
        }
        results, rows = _results(self._row, requests, n_jobs), {}
        with closing(results), loop.progress("Extracting", len(tasks), verbose) as bar:
            for index, row in results:
                rows[index] = row or self._measure(tasks[index].failed(workers.DIED), _Request(tasks[index]))
                bar.update()
        table = self._table([task.name for task in tasks.values()], [rows[index] for index in tasks])
        return table, [note for index in tasks for note in rows[index].notes]

    def apply(self, function: Callable[[Any, Recording], Any], items: Iterable[Any], n_jobs: int | None) -> list[Any]:
        """`function(extractor, recording)` for the first marker and each item; the reason, as text, where it fails."""
        tasks = loop.as_tasks(items)
        with closing(_results(partial(self._applied, function), tasks, n_jobs)) as results:
            found = dict(results)
        return [workers.DIED if found[index] is None else found[index] for index in tasks]

    def _applied(self, function: Callable[[Any, Recording], Any], task: loop.Task) -> Any:
        marker = self.markers[0]
        recording = self._prepared(self._needs[marker], {(): task.open(remember=False, **self._hints)[0]})
        try:
            return recording.error or function(self.steps[marker], recording)
        except EcgfeatError as error:
            return str(error).removeprefix(f"{recording.name}: ")

    def _row(self, request: _Request) -> _Row:
        recording, notes = request.task.open(remember=False, **self._hints)
        row = self._measure(_held(recording), request)
        return row._replace(notes=[*notes, *row.notes])

    def _measure(self, recording: Recording, request: _Request) -> _Row:
        # Each marker sees only the steps that it needs, so it survives the failure of another.
        after: dict[tuple[str, ...], Recording] = {(): recording}
        values, texts = [], []
        for marker in self.markers:
            result = self._jobs[marker].result(self._prepared(self._needs[marker], after))
            values += [result.values.get(name, np.nan) for name in self.features[marker] + self._quality[marker]]
            texts.append((result.text("reason"), result.text("warning")))
        notes = []
        if request.beats_file or request.series_file:
            delineated = self._prepared(("beats",), after)
            has_beats = not delineated.error and delineated.has_beats and len(delineated.require_beats()["r_peak"]) > 0
            if request.beats_file and has_beats:
                write_beats(delineated, request.beats_file)
            if request.series_file and has_beats:
                table, gaps = beat_series(delineated, self._prepared(tuple(catalog.PREPARATIONS), after), self.steps)
                write_table(table, request.series_file)
                notes = [f"{request.series_file.name} has no {name}: {reason}" for name, reason in gaps.items()]
        return _Row(np.array(values, float), texts, notes)

    def _prepared(self, names: tuple[str, ...], after: dict[tuple[str, ...], Recording]) -> Recording:
        if names not in after:
            recording = self._prepared(names[:-1], after)
            result = self._jobs[names[-1]].result(recording)
            step = self.steps[names[-1]]
            after[names] = (step._failed if result.error else step._apply)(recording, result)
        return after[names]

    def _table(self, names: list[str], rows: list[_Row]) -> pd.DataFrame:
        width = sum(len(self.features[marker] + self._quality[marker]) for marker in self.markers)
        numbers = iter(np.array([row.values for row in rows]).reshape(len(rows), width).T)
        table: dict[str, Any] = {"recording": _text_column(names)}
        for position, marker in enumerate(self.markers):
            table |= {name: next(numbers) for name in self.features[marker]}
            table[f"{marker}_reason"] = _text_column(row.texts[position][0] for row in rows)
            table |= {name: next(numbers) for name in self._quality[marker]}
            table[f"{marker}_warning"] = _text_column(row.texts[position][1] for row in rows)
        return pd.DataFrame(table)


def _held(recording: Recording) -> Recording:
    n_leads = len(recording.measured_leads)
    if recording.path is None or recording.n_samples * n_leads > _MOST_HELD:
        return recording
    return recording.replace(source=HeldSource(recording.require_signal(), n_leads))


def _results(
    function: Callable[[Any], Any], tasks: Mapping[int, Any], n_jobs: int | None
) -> Generator[tuple[int, Any], None, None]:
    if workers.uses_workers(n_jobs):
        return workers.on_workers(function, tasks, n_jobs)
    return ((index, function(task)) for index, task in tasks.items())


def _text_column(texts: Iterable[str]) -> Any:
    """A file name need not be valid Unicode, but a table's text must."""
    return pd.array([text.encode(errors="backslashreplace").decode() for text in texts], dtype="str")


def extract(
    recordings: Iterable[Any],
    markers: Iterable[str] = ("prd",),
    *,
    settings: catalog.Settings | None = None,
    hints: Mapping[str, Any] | None = None,
    diagnostics: bool = True,
    n_jobs: int | None = None,
    memory: Any = None,
    verbose: bool = False,
) -> pd.DataFrame:
    """Several marker families from one delineation of each recording.

    Parameters
    ----------
    recordings : list or Series of paths or recordings
    markers : list of str
        Families: "prd", "tf", "tcrt", "qt", "hrv", "turbulence", "alternans", "ectopy", "median_beat", or a
        registered one.
    settings : dict, optional
        Parameters by step, such as `{"prd": {"window": 100}}`. The steps are the families, "beats", "vcg" and "dt".
    hints : dict, optional
        `fs`, `leads` and `units`, as for `read_recording`.
    diagnostics : bool
        Include each family's quality columns.
    n_jobs, memory, verbose
        As in every transformer.

    Returns
    -------
    DataFrame
        One row per recording, in order: `recording`, and for each family its features, `<family>_reason`, quality
        columns and `<family>_warning`. What cannot be measured is NaN, and one warning sums up the reasons.
    """
    for name in settings or {}:
        catalog.check_step(name)
    extraction = Extraction(markers, settings, hints, diagnostics, memory)
    table, notes = extraction.run(_items(recordings), n_jobs, verbose)
    loop.pass_on(notes)
    if lines := failure_lines(table, extraction.features):
        warnings.warn("\n  ".join(["some markers could not be measured:", *lines]), EcgfeatWarning, stacklevel=2)
    if lines := warning_lines(table, extraction.markers):
        warnings.warn("\n  ".join(["some values are doubtful:", *lines]), EcgfeatWarning, stacklevel=2)
    return table.set_axis(recordings.index) if isinstance(recordings, pd.Series | pd.DataFrame) else table
