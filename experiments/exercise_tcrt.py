"""Kenttä 2010: TCRT and the QRS/T cosine against heart rate and time, in a maximal exercise test.

Run with `python -m experiments.exercise_tcrt [FOLDER]`. The covariate `sex` is used when present.
"""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ecgfeat import Delineator, EcgfeatError, EcgfeatWarning, MeasurementError, TCRTExtractor, plot, stats
from ecgfeat.datasets import Noise, simulate_exercise
from ecgfeat.plot.svg import new_figure
from experiments.protocol_study import Findings, Subjects, measured, run

SEGMENTS = ("rest", "exercise", "recovery")
COSINES = ["tcrt", "qrst_cos"]
_METRICS = [
    "tcrt_corrected",
    "tcrt_exercise_r",
    "tcrt_recovery_r",
    "tcrt_exercise_slope",
    "tcrt_hysteresis",
    "tcrt_lag",
]
_LEAST_SHARE = 0.65  # of the subjects must reach an instant or a bin for it to be tested, as in the paper


def simulate(number: int) -> list[tuple[Any, dict[str, Any]]]:
    """Women have a higher curve, a shorter test and a shorter lag."""
    rng, is_woman = np.random.default_rng(number), number % 2
    simulation = simulate_exercise(
        exercise=round(rng.normal(660 - 180 * is_woman, 40)),
        peak_rate=rng.uniform(170, 190),
        curve=(rng.uniform(-1.45, -1.15) + 0.25 * is_woman, 3.25, -1.5),
        lag=rng.uniform(25, 45) - 15 * is_woman,
        fs=250,
        noise=Noise(white=0.01, muscle=0.02, wander=0.05),
        seed=rng,
        name=f"simulated {number + 1}",
    )
    return [(simulation, {"sex": "female" if is_woman else "male"})]


def analyse(subjects: Subjects) -> Findings:
    recordings = Delineator(n_jobs=subjects.n_jobs).transform(subjects.table["recording"])
    extractor = TCRTExtractor(segments=subjects.segments, dynamics="both", diagnostics=True, n_jobs=subjects.n_jobs)
    features = measured(subjects, extractor.transform(recordings))
    models, bins, profile = (
        _pooled(method, recordings, subjects.covariates())
        for method in (extractor.rate_models, extractor.rate_bins, extractor.time_profile)
    )
    tables = {"features": features, "models": models, "bins": bins, "profile": profile}
    summary = models.groupby(["marker", "phase", "model"]).agg(residual=("residual", "mean"), best=("best", "sum"))
    tables["model_summary"] = summary.reset_index()
    tables["model_pairs"] = stats.wilcoxon(
        models, "residual", within="model", by=["marker", "phase"], correction="none"
    )
    group = "sex" if "sex" in features else None
    for name, table, axis in (("time", profile, "elapsed"), ("rr", bins, "rr")):
        common = _common(table, axis)
        tables[f"anova_{name}"] = stats.anova(
            common, COSINES, within=axis, group=group, by="phase", missing="group_mean"
        )
        if group:
            pairs = stats.t_tests(common, COSINES, group=group, by=["phase", axis], correction="bonferroni")
            tables[f"sexes_{name}"] = pairs
    tables["hysteresis"] = stats.t_tests(_common(bins, "rr"), COSINES, within="phase", by="rr", correction="bonferroni")

    figure = new_figure(12, 8)
    pooled_bins = _common(bins, "rr").groupby(["phase", "rr"], as_index=False)[COSINES].mean()
    for (left, right), cosine in zip(figure.subplots(2, 2), COSINES, strict=True):
        plot.plot_tcrt_profile(profile, left, marker=cosine)
        plot.plot_tcrt_rate(pooled_bins, right, marker=cosine)
    return Findings(extractor, tables, figure, features[_METRICS].median().to_dict())


def _pooled(method: Callable[[Any], pd.DataFrame], recordings: pd.Series, covariates: pd.DataFrame) -> pd.DataFrame:
    """One recording's table under another, each with its subject and sex."""
    tables = []
    for index, recording in recordings.items():
        try:
            tables.append(method(recording).assign(**covariates.loc[index].filter(["subject", "sex"])))
        except MeasurementError as error:
            warnings.warn(f"{recording.name} is left out: {error}", EcgfeatWarning, stacklevel=1)
    if not tables:
        raise EcgfeatError("no recording holds an exercise test; the warnings above give the reasons.")
    return pd.concat(tables, ignore_index=True)


def _common(table: pd.DataFrame, axis: str) -> pd.DataFrame:
    reached = table.groupby(["phase", axis])["tcrt"].transform("count")
    return table[table["phase"].isin(SEGMENTS[1:]) & (reached >= _LEAST_SHARE * table["subject"].nunique())]


def main(argv: Sequence[str] | None = None) -> None:
    run("exercise_tcrt", SEGMENTS, simulate, analyse, argv)


if __name__ == "__main__":
    main()
