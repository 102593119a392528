"""De Maria 2022: the gain from heart period to QT, supine and standing, at two visits.

Run with `python -m experiments.standing_qt [FOLDER]`. The covariates `subject` and `visit` are used when present.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ecgfeat import Delineator, QTCouplingExtractor, plot, stats
from ecgfeat.datasets import Noise, simulate_standing
from ecgfeat.plot.svg import new_figure
from experiments.protocol_study import Findings, Subjects, measured, medians, run

SEGMENTS = ("supine", "standing")
MARKERS = ["tfg_lf", "tfg_hf", "k2_lf", "k2_hf", "hp_mean", "hp_variance", "rtend_mean", "rtend_variance"]


def simulate(number: int) -> list[tuple[Any, dict[str, Any]]]:
    """Standing raises the gain. At follow-up the heart is slower and the gain lower."""
    rng, visits = np.random.default_rng(number), []
    period, gain = rng.uniform(0.85, 1.0), rng.uniform(0.04, 0.06)
    for visit, slowing, weakening in (("baseline", 1.0, 1.0), ("follow-up", 1.12, 0.6)):
        simulation = simulate_standing(
            supine=400,
            standing=340,
            heart_period=(slowing * period, 0.82 * slowing * period),
            gain=(weakening * gain, 1.6 * weakening * gain),
            fs=300,
            noise=Noise(white=0.005, wander=0.03),
            seed=rng,
            name=f"simulated {number + 1} {visit}",
        )
        visits.append((simulation, {"visit": visit}))
    return visits


def analyse(subjects: Subjects) -> Findings:
    recordings = Delineator(n_jobs=subjects.n_jobs).transform(subjects.table["recording"])
    extractor = QTCouplingExtractor(segments=subjects.segments, diagnostics=True, n_jobs=subjects.n_jobs)
    features = measured(subjects, extractor.transform(recordings))
    long = stats.by_segment(features, extractor.get_segment_names())
    visit = "visit" if "visit" in long else None
    tables = {
        "features": features,
        "anova": stats.anova(long, MARKERS, within=["segment", visit] if visit else "segment"),
        "posture_pairs": stats.t_tests(long, MARKERS, within="segment", by=visit),
    }
    if visit:
        tables["visit_pairs"] = stats.t_tests(long, MARKERS, within=visit, by="segment")

    figure = new_figure(12, 9)
    axes = figure.subplots(3, 2).ravel()
    for example in recordings[features["tfg_lf"].notna()].iloc[:1]:
        plot.plot_qt_series(extractor.stretch(example), axes[0])
        plot.plot_qt_transfer(extractor.transfer_function(example), axes[1])
    for ax, marker in zip(axes[2:], MARKERS[:4], strict=True):
        plot.plot_by_segment(long, marker, ax, group=visit)
    return Findings(extractor, tables, figure, medians(long, MARKERS))


def main(argv: Sequence[str] | None = None) -> None:
    run("standing_qt", SEGMENTS, simulate, analyse, argv)


if __name__ == "__main__":
    main()
