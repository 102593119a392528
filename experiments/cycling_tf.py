"""Hernández-Vicente 2021: dT variability related and unrelated to RR, through a cycling test.

Run with `python -m experiments.cycling_tf [FOLDER]`. Covariates used when present: `age_group`, and `age`, `bmi` and
`fitness` together.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from sklearn.pipeline import make_pipeline

from ecgfeat import Delineator, DTSeries, TFDecomposer, VCGTransformer, plot, stats
from ecgfeat.datasets import Noise, simulate_cycling
from ecgfeat.plot.svg import new_figure
from experiments.protocol_study import Findings, Subjects, measured, medians, run

SEGMENTS = ("rest", "cy60", "cy70", "cy80", "recovery")
MARKERS = ["p_rrv", "p_dtv", "p_dtv_unrelated", "p_dtv_related", "p_dtv_unrelated_fraction"]
_TRAITS = ["age", "bmi", "fitness"]
_LEAST_TO_CLUSTER = 8


def simulate(number: int) -> list[tuple[Any, dict[str, Any]]]:
    """Every other subject is heavier, less fit, and has twice the dT power at rest."""
    rng, is_unfit = np.random.default_rng(number), number % 2
    age_group, age = (("young", 25), ("middle", 45), ("older", 65))[number % 3]
    traits = rng.normal([age, 22.5 + 4.5 * is_unfit, 2.3 - 0.75 * is_unfit], [3, 1, 0.2])
    power = np.array([0.5 + 0.5 * is_unfit, 3, 4, 5, 1]) * rng.lognormal(0, 0.2, 5)
    options: dict[str, Any] = {"fs": 250, "noise": Noise(white=0.005), "seed": rng, "name": f"simulated {number + 1}"}
    simulation = simulate_cycling(age=traits[0], dt_power=power.tolist(), **options)
    return [(simulation, {"age_group": age_group, **dict(zip(_TRAITS, traits, strict=True))})]


def analyse(subjects: Subjects) -> Findings:
    jobs = subjects.n_jobs
    steps = make_pipeline(Delineator(n_jobs=jobs), VCGTransformer(), DTSeries(t_window="delineated", n_jobs=jobs))
    recordings = steps.transform(subjects.table["recording"])
    extractor = TFDecomposer(segments=subjects.segments, diagnostics=True, n_jobs=jobs)
    features = measured(subjects, extractor.transform(recordings))
    tables = {"features": features}
    if set(_TRAITS) <= set(features) and len(features[_TRAITS].dropna()) >= _LEAST_TO_CLUSTER:
        clusters = stats.cluster(features, _TRAITS)
        features["cluster"], tables["clusters"] = clusters.members["cluster"], clusters.centres.reset_index()
    long = stats.by_segment(features, extractor.get_segment_names())
    tables["friedman"] = stats.friedman(long, MARKERS, within="segment")
    tables["segment_pairs"] = stats.dunn(long, MARKERS, within="segment")
    if "cluster" in long:
        tables["by_cluster"] = stats.mann_whitney(long, MARKERS, group="cluster", by="segment")
    if "age_group" in long:
        tables["by_age"] = stats.kruskal_wallis(long, MARKERS, group="age_group", by="segment")
        tables["age_pairs"] = stats.dunn(long, MARKERS, group="age_group", by="segment")
    return Findings(
        extractor, tables, _figure(extractor, recordings[features["p_dtv"].notna()], long), medians(long, MARKERS)
    )


def _figure(extractor: TFDecomposer, recordings: pd.Series, long: pd.DataFrame) -> Any:
    figure = new_figure(12, 9)
    axes = figure.subplots(3, 2).ravel()
    for example in recordings.iloc[:1]:
        segments = extractor.segment_times(example)
        plot.plot_tf_powers(extractor.series(example), axes[0], segments=segments)
        plot.plot_tf_spectrum(extractor.spectra(example), axes[1], part="unrelated", segments=segments)
    for ax, marker in zip(axes[2:], [*MARKERS[:3], MARKERS[4]], strict=True):
        plot.plot_by_segment(long, marker, ax)
    return figure


def main(argv: Sequence[str] | None = None) -> None:
    run("cycling_tf", SEGMENTS, simulate, analyse, argv)


if __name__ == "__main__":
    main()
