"""The MUSIC study (Martín-Yebra, Martínez and Laguna 2024), as PhysioNet publishes it."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

from ecgfeat.errors import ReadError
from ecgfeat.io import read_table

_TABLE = "subject-info.csv"
_NAMES = {
    "Follow-up period from enrollment (days)": "time",
    "Gender (male=1)": "male",
    "Body Mass Index (Kg/m2)": "bmi",
    "NYHA class": "nyha",
    "HF etiology - Diagnosis": "etiology",
    "Prior Myocardial Infarction (yes=1)": "prior_mi",
    "Pro-BNP (ng/L)": "nt_probnp",
    "Hig-resolution ECG available": "ecg_available",
    "QRS > 120 ms": "wide_qrs",
    "Average RR (ms)": "ecg_mean_rr",
    "Average RR (ms) (2)": "holter_mean_rr",
    "minimum RR (ms)": "holter_min_rr",
    "maximum RR (ms)": "holter_max_rr",
    "RR range (ms)": "holter_rr_range",
    "Number of ventricular premature beats in 24h": "holter_vpb",
    "Number of ventricular premature contractions per hour": "holter_vpb_per_hour",
    "Number of supraventricular premature beats in 24h": "holter_spb",
    "Non-sustained ventricular tachycardia (CH>10)": "holter_nsvt_and_vpb",
    **{f"{name} (ms)": f"holter_{name.lower()}" for name in ("SDNN", "SDANN", "RMSSD")},
    "pNN50 (%)": "holter_pnn50",
    "Patient ID": "patient",
}
_CAUSES = {1: "other", 3: "scd", 6: "pfd", 7: "pfd"}
_EXITS = {1: "lost", 2: "transplant"}
_RHYTHMS = {0: "sinus", 1: "fibrillation", 2: "flutter", 3: "paced"}
_SIGNALS = {"ecg_path": "High-resolution_ECG/{}_H", "holter_path": "Holter_ECG/{}"}
_UNKNOWN = 999


def load_music(folder: str | os.PathLike[str]) -> pd.DataFrame:
    """The 992 patients of MUSIC, one row each, from the folder that holds ``subject-info.csv``. Nothing is downloaded.

    Returns
    -------
    DataFrame
        Every published column in snake case, in its published unit, and among them:

        - ``patient``; ``time`` in days; ``cause``: "scd", "pfd", "other" (non-cardiac death), "transplant", "lost" or
          "alive". Palacios 2021 counts a transplant as PFD; the table's own four-year flags censor it.
        - ``ecg_path``, ``holter_path``: missing where the header or the signal file is not in the folder.
        - ``ecg_rhythm``, ``holter_rhythm``: "sinus", "fibrillation", "flutter", "paced", or "other" for an
          undocumented code. ``holter_rhythm == "sinus"`` gives the paper's 651 patients.
        - ``age`` (">89" is 90), ``male``, ``nyha``, ``lvef``, ``ischemic``, ``prior_mi``, ``diabetes``, ``nt_probnp``.

        The code 999 for a PR interval or for supraventricular beats is missing. So are the Holter summaries that the
        table derives from missing values.
    """
    root = Path(folder).expanduser().absolute()
    if not (root / _TABLE).is_file():
        nested = next(root.glob(f"*/{_TABLE}"), None)
        raise ReadError(f"{root} has no {_TABLE}{f'; try {nested.parent}' if nested else ''}.")
    table = read_table(root / _TABLE, text=["Patient ID", "Age"], numbers=["Cause of death", "Exit of the study"])
    if missing := [name for name in _NAMES if name not in table]:
        raise ReadError(f"{root / _TABLE} is not the table as published: it lacks {missing[0]!r}.")
    table = table.rename(columns=_NAMES).reset_index(drop=True)
    words = table.columns.str.replace(r"\(.*", "", regex=True).str.lower().str.findall(r"[a-z0-9]+")
    table.columns = words.str.join("_")
    return _tidied(table).assign(
        **{name: _paths(root, pattern, table["patient"]) for name, pattern in _SIGNALS.items()}
    )


def _tidied(table: pd.DataFrame) -> pd.DataFrame:
    has_range, has_count = table[["holter_min_rr", "holter_max_rr"]].notna().all(axis=1), table["holter_vpb"].notna()
    return table.copy().assign(
        age=table["age"].replace(">89", "90").astype(float),
        cause=table["cause_of_death"].map(_CAUSES).fillna(table["exit_of_the_study"].map(_EXITS)).fillna("alive"),
        ischemic=(table["etiology"] == 2).astype(float),
        holter_rr_range=table["holter_rr_range"].where(has_range),
        **{name: table[name].where(has_count) for name in ("holter_vpb_per_hour", "holter_nsvt_and_vpb")},
        **{name: table[name].replace(_UNKNOWN, np.nan) for name in ("pr_interval", "holter_spb")},
        **{
            name: table[name].map(lambda code: _RHYTHMS.get(code, "other"), na_action="ignore")
            for name in ("ecg_rhythm", "holter_rhythm")
        },
    )


def _paths(root: Path, pattern: str, patients: pd.Series) -> pd.Series:
    headers = [root / f"{pattern.format(patient)}.hea" for patient in patients]
    found = [str(path) if path.is_file() and path.with_suffix(".dat").is_file() else None for path in headers]
    return pd.Series(found, dtype="str")
