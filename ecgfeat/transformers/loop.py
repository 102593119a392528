"""The one loop over recordings: opening, cache, parallelism and progress."""

import os
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd
from joblib import Parallel, delayed, effective_n_jobs
from tqdm.auto import tqdm

from ecgfeat.errors import EcgfeatError, EcgfeatWarning, MeasurementError
from ecgfeat.io import read_recording
from ecgfeat.recording import Recording
from ecgfeat.transformers.cache import CacheEntry, Result


@dataclass(frozen=True)
class Job:
    """One step's work on any recording."""

    name: str
    compute: Callable[[Recording], Result]
    cache_folder: Path | None
    cache_key: Callable[[Recording], str]


@dataclass(frozen=True)
class Outcome:
    result: Result
    opened: Recording | None = None  # None when the caller has the recording: its signal must not travel back
    warnings: tuple[str, ...] = ()


def run(job: Job, items: Sequence[Any], n_jobs: int | None, verbose: bool) -> list[tuple[Recording, Result]]:
    """Each item as a recording, with its result, in the order given."""
    outcomes: dict[int, Outcome] = {}
    is_parallel = effective_n_jobs(n_jobs) > 1
    if is_parallel and job.cache_folder is not None:
        # A hit costs less than the trip to a worker.
        hits = {index: _attempt(job, item, cached_only=True) for index, item in enumerate(items)}
        outcomes = {index: hit for index, hit in hits.items() if hit is not None}
    pending = [index for index in range(len(items)) if index not in outcomes]
    if is_parallel and pending:
        results = Parallel(n_jobs=n_jobs, return_as="generator")(delayed(_attempt)(job, items[i]) for i in pending)
    else:
        results = (_attempt(job, items[index]) for index in pending)
    if verbose:
        results = tqdm(results, desc=job.name, total=len(items), initial=len(outcomes), unit="recording")
    outcomes.update(zip(pending, results, strict=True))
    for message in dict.fromkeys(message for outcome in outcomes.values() for message in outcome.warnings):
        warnings.warn(message, EcgfeatWarning, stacklevel=4)
    return [(outcomes[index].opened or item, outcomes[index].result) for index, item in enumerate(items)]


def open_recording(item: Any) -> Recording:
    """`item` itself, or the recording at that path."""
    if isinstance(item, Recording):
        return item
    if is_blank(item):
        raise MeasurementError("no recording: the path is empty")
    return read_recording(item)


def is_blank(item: Any) -> bool:
    return not item.strip() if isinstance(item, str) else pd.isna(item) is True


def _attempt(job: Job, item: Any, cached_only: bool = False) -> Outcome | None:
    if isinstance(item, Recording):
        result = Result(error=item.error) if item.error else _result(job, item, cached_only)
        return None if result is None else Outcome(result)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", EcgfeatWarning)
        try:
            recording = open_recording(item)
        except Exception as error:
            name = "recording" if is_blank(item) else os.fspath(item)
            return Outcome(Result(error=_reason(error)), Recording._without_signal(name))
    outcome = _attempt(job, recording, cached_only)
    messages = tuple(str(warning.message) for warning in caught if warning.category is EcgfeatWarning)
    return outcome and replace(outcome, opened=recording, warnings=messages)


def _result(job: Job, recording: Recording, cached_only: bool) -> Result | None:
    if job.cache_folder is None:
        return _compute(job, recording)[0]
    entry = CacheEntry(job.cache_folder, job.cache_key(recording), recording._fingerprint())
    if (result := entry.load()) is not None or cached_only:
        return result
    try:
        with entry.lock():
            if (result := entry.load()) is None:
                result, is_repeatable = _compute(job, recording)
                if is_repeatable:
                    entry.store(result)
    except OSError as error:
        raise EcgfeatError(f"cannot write to the cache {job.cache_folder}: {error.strerror or error}") from error
    return result


def _compute(job: Job, recording: Recording) -> tuple[Result, bool]:
    """The result, and whether another try would give the same."""
    try:
        return job.compute(recording), True
    except Exception as error:
        return Result(error=_reason(error)), isinstance(error, MeasurementError)


def _reason(error: Exception) -> str:
    return str(error) if isinstance(error, EcgfeatError) else f"unexpected {type(error).__name__}: {error}"
