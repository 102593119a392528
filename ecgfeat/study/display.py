"""A study's tables as a reader wants them: each estimate with its interval in one cell."""

from collections.abc import Mapping

import pandas as pd

from ecgfeat.plot.comparison import METRIC_NAMES

_HAZARD_TABLES = ("univariate", "multivariable", "fine_gray", "subgroups", "prd_adjusted")
_P_COLUMNS = {"p": "p", "pvalue": "p", "ph_p": "p, proportional hazards", "interaction_p": "p, interaction"}


def p_text(p: float, equals: str = "") -> str:
    if pd.isna(p):
        return "–"
    return "<\xa00.001" if p < 0.001 else f"{equals}{p:.3f}"


def readable(tables: Mapping[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    shown = dict(tables)
    for name in shown.keys() & _HAZARD_TABLES:
        shown[name] = _joined(shown[name], "hr", "hazard ratio (95% CI)", "#.3g").drop(columns=["coef", "se"])
    for name in shown.keys() & {"correlations", "prd_noise_correlations"}:
        shown[name] = _joined(shown[name], "rho", "Spearman's ρ (95% CI)", ".2f")
    if "roc" in shown:
        shown["roc"] = _joined(shown["roc"], "auc", "area (95% CI)", ".2f")
    if "cutoffs" in shown:
        shown["cutoffs"] = _joined(shown["cutoffs"], "cutoff", "cut-off (95% CI)", ".4g")
    if "comparison" in shown:
        shown["comparison"], shown["metrics"] = _comparison(shown["comparison"])
    return {name: _with_plain_headings(table) for name, table in shown.items()}


def interval_texts(table: pd.DataFrame, columns: list[str], style: str) -> list[str]:
    def text(value: float, low: float, high: float) -> str:
        if pd.isna(value):
            return "–"
        return f"{value:{style}}" + ("" if pd.isna(low) or low == high == 0 else f" ({low:{style}} to {high:{style}})")

    return [text(*row) for row in table[columns].to_numpy()]


def _joined(table: pd.DataFrame, column: str, heading: str, style: str) -> pd.DataFrame:
    texts = interval_texts(table, [column, "ci_low", "ci_high"], style)
    return table.assign(**{column: texts}).drop(columns=["ci_low", "ci_high"]).rename(columns={column: heading})


def _comparison(table: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A row per candidate, and a row per candidate and metric."""
    parts = []
    for metric, name in METRIC_NAMES.items():
        part = table[["endpoint", "candidate"]].assign(metric=name)
        part["out of fold (95% CI)"] = interval_texts(table, [metric, f"{metric}_low", f"{metric}_high"], ".3f")
        part["apparent"] = table[f"{metric}_apparent"].map("{:.3f}".format, na_action="ignore")
        if f"{metric}_gain" in table:
            gains = [f"{metric}_gain{end}" for end in ("", "_low", "_high")]
            part["gain over baseline (95% CI)"] = interval_texts(table, gains, "+.3f")
        parts.append(part.join(table[["n", "events"]]))
    calibration = table[["observed_to_expected", "calibration_slope", "note"]]
    return parts[0].drop(columns="metric").join(calibration), pd.concat(parts[1:])


def _with_plain_headings(table: pd.DataFrame) -> pd.DataFrame:
    empty = [name for name in ("note", "reason") if name in table and not table[name].fillna("").any()]
    table = table.drop(columns=empty).assign(**{name: table[name].map(p_text) for name in _P_COLUMNS if name in table})
    return table.rename(columns=lambda name: _P_COLUMNS.get(name) or (name if " " in name else name.replace("_", " ")))
