"""Paths as people type them into tables and study files."""

import os
import unicodedata
from pathlib import Path, PureWindowsPath


def resolve_path(text: str, folder: Path) -> Path:
    """The absolute path meant by `text`, which is relative to `folder` and may have been written on Windows.

    Backslashes separate folders. A name that does not exist as typed is looked for in another letter case. A path
    with a drive letter from another machine is looked for below `folder`, from the folder's own name on.
    """
    typed = os.path.expanduser(text.strip().strip('"'))  # noqa: PTH111  (Path.expanduser fails on unknown users)
    folder = folder.absolute()
    if os.path.exists(folder / typed):  # noqa: PTH110  (Path.exists fails on names that are too long)
        return folder / typed
    windows = PureWindowsPath(typed)
    if windows.drive and os.name != "nt":
        names = [_folded(part) for part in windows.parts]
        if _folded(folder.name) not in names:
            return Path(typed)
        return _in_any_case(folder, windows.parts[names.index(_folded(folder.name)) + 1 :])
    return _in_any_case(folder, Path(typed.replace("\\", "/")).parts)


def _in_any_case(path: Path, parts: tuple[str, ...]) -> Path:
    for part in parts:
        try:
            if not (path / part).exists() and not (path / f"{part}.hea").exists():
                wanted = (_folded(part), _folded(f"{part}.hea"))
                matches = [entry.name for entry in path.iterdir() if _folded(entry.name) in wanted]
                part = matches[0] if len(matches) == 1 else part
        except OSError:
            pass  # reading the file will name the cause
        path /= part
    return path


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()
