"""Counting failures by reason."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from pathlib import PurePath

import pandas as pd

_NUMBER = re.compile(r"(?<![\w.])(\d+(?:[.,]\d+)*)")
_LISTED_REASONS = 20
_LISTED_NAMES = 3


def group_reasons(recordings: Iterable[str], reasons: Iterable[str]) -> dict[str, list[str]]:
    """The recordings by reason, commonest first. The reasons lose their file names, and numbers that differ."""
    groups: dict[tuple[str, ...], list[tuple[str, list[str]]]] = defaultdict(list)
    for recording, reason in zip(recordings, reasons, strict=True):
        if isinstance(reason, str) and reason:
            parts = _NUMBER.split(_without_names(reason, str(recording)))
            groups[tuple(parts[::2])].append((recording, parts))
    found = {}
    for members in sorted(groups.values(), key=len, reverse=True):
        versions = zip(*(parts for _, parts in members), strict=True)
        found["".join(part[0] if len(set(part)) == 1 else "..." for part in versions)] = [name for name, _ in members]
    return found


def _without_names(reason: str, recording: str) -> str:
    path = PurePath(recording)
    start, colon, cause = reason.partition(": ")
    if colon and (start == str(path) or (path.stem and PurePath(start).is_absolute())):
        reason = cause
    return re.sub(rf"(?<![\w.]){re.escape(path.stem)}[\w-]*(?=\.[A-Za-z])", "*", reason) if path.stem else reason


def failed(table: pd.DataFrame, features: Mapping[str, Sequence[str]]) -> pd.DataFrame:
    """By recording and marker family, whether none of the family's features has a value."""
    return pd.DataFrame({marker: table[list(names)].isna().all(axis=1) for marker, names in features.items()})


def failure_lines(table: pd.DataFrame, features: Mapping[str, Sequence[str]]) -> list[str]:
    """One line per reason: how many recordings, which families, why, and the first few names."""
    families = defaultdict(list)
    for marker, has_failed in failed(table, features).items():
        rows = table[has_failed]
        for reason, names in group_reasons(rows["recording"], rows[f"{marker}_reason"]).items():
            families[reason, tuple(names)].append(str(marker))
    lines = [
        f"{len(names)} x {', '.join(markers)}: {reason} [{first_few(names)}]"
        for (reason, names), markers in sorted(families.items(), key=lambda entry: -len(entry[0][1]))
    ]
    more = [f"and {len(lines) - _LISTED_REASONS} more reasons"] if len(lines) > _LISTED_REASONS else []
    return lines[:_LISTED_REASONS] + more


def first_few(paths: Sequence[object]) -> str:
    names = [PurePath(str(path)).name for path in paths[:_LISTED_NAMES]]
    return ", ".join(names + ["..."] * (len(paths) > _LISTED_NAMES))
