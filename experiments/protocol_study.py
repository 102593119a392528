"""What the three protocol studies share: their command line, their subjects and their MLflow run."""

import argparse
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from ecgfeat import EcgfeatError
from ecgfeat.batch.discovery import find_recordings
from ecgfeat.datasets.protocols import ProtocolSimulation
from ecgfeat.io import read_table
from ecgfeat.study import tracking

_FOLDER_HELP = """recordings; simulated subjects without it. An optional subjects.csv in it lists them (column
`recording`) with their covariates. Segments come from its segments.csv, or else from the recordings' annotations."""


@dataclass(frozen=True)
class Subjects:
    """A `table` with a row per recording, and the extractors' `segments` parameter."""

    table: pd.DataFrame
    segments: Any
    source: str
    n_jobs: int | None

    def covariates(self) -> pd.DataFrame:
        """The table with names in place of the recordings, and a column `subject`."""
        names = self.table["recording"].map(lambda item: getattr(item, "name", item))
        return self.table.assign(recording=names, subject=self.table.get("subject", names))


@dataclass(frozen=True)
class Findings:
    extractor: Any
    tables: Mapping[str, pd.DataFrame]
    figure: Figure
    metrics: Mapping[str, float]


Simulate = Callable[[int], Sequence[tuple[ProtocolSimulation, Mapping[str, Any]]]]


def run(
    name: str,
    segment_names: Sequence[str],
    simulate: Simulate,
    analyse: Callable[[Subjects], Findings],
    argv: Sequence[str] | None,
) -> None:
    """Analyse the user's folder, or the recordings that `simulate` gives for each subject's number."""
    parser = argparse.ArgumentParser(prog=f"python -m experiments.{name}")
    parser.add_argument("folder", nargs="?", type=Path, help=_FOLDER_HELP)
    parser.add_argument("--subjects", type=int, default=12, help="how many to simulate (12)")
    parser.add_argument("--jobs", type=int)
    parser.add_argument("-o", "--output", type=Path, default=Path("results") / name)
    options = parser.parse_args(argv)
    if options.subjects < 1:
        parser.error("--subjects must be 1 or more")
    try:
        if options.folder is None:
            subjects = Subjects(*_simulated(simulate, options.subjects), "simulated", options.jobs)
        else:
            subjects = Subjects(*_read(options.folder, segment_names), options.folder.resolve().name, options.jobs)
        _record(name, subjects, analyse(subjects), options.output)
    except EcgfeatError as error:
        parser.exit(1, f"error: {error}\n")


def measured(subjects: Subjects, features: pd.DataFrame) -> pd.DataFrame:
    """The covariates beside the extractor's table, which must hold something."""
    if features.select_dtypes("number").isna().all(axis=None):
        raise EcgfeatError("no recording could be measured; the warning above gives the reasons.")
    return subjects.covariates().join(features)


def medians(long: pd.DataFrame, markers: Sequence[str]) -> dict[str, float]:
    """Of each marker in each segment, as metrics."""
    table = long.groupby("segment", observed=True)[list(markers)].median()
    return {f"{marker}_{segment}": value for (segment, marker), value in table.stack().items()}


def _simulated(simulate: Simulate, n_subjects: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    rows, segments = [], []
    for number in range(n_subjects):
        for simulation, covariates in simulate(number):
            rows.append({"recording": simulation.recording, "subject": f"simulated {number + 1}", **covariates})
            segments += [(simulation.recording.name, name, *span) for name, span in simulation.segments.items()]
    return pd.DataFrame(rows), pd.DataFrame(segments, columns=["recording", "segment", "start", "stop"])


def _read(folder: Path, segment_names: Sequence[str]) -> tuple[pd.DataFrame, Any]:
    listing, segments = folder / "subjects.csv", folder / "segments.csv"
    if listing.exists():
        table = read_table(listing, paths=["recording"]).reset_index(drop=True)
    else:
        table = pd.DataFrame({"recording": find_recordings([str(folder)], [segments])[0]})
    return table, segments if segments.exists() else list(segment_names)


def _record(name: str, subjects: Subjects, findings: Findings, output: Path) -> None:
    output.mkdir(parents=True, exist_ok=True)
    files = [output / "figure.png"]
    findings.figure.suptitle(f"{name} ({subjects.source})")
    findings.figure.savefig(files[0], dpi=120)
    for title, table in findings.tables.items():
        files.append(output / f"{title}.csv")
        table.assign(source=subjects.source).to_csv(files[-1], index=False)
    parameters = {key: value for key, value in findings.extractor.get_params().items() if key != "segments"}
    with tracking.tracked_run(name, subjects.source) as mlflow:
        tracking.log_values(
            parameters | {"recordings": len(subjects.table)}, findings.metrics, {"data": subjects.source}
        )
        for file in files:
            mlflow.log_artifact(str(file))
    print(f"Medians over {len(subjects.table)} recordings ({subjects.source}):")
    print(pd.Series(findings.metrics).to_string(float_format="{:.4g}".format))
    print(f"Tables and figure: {output}\nRuns: {tracking.how_to_open(tracking.tracking_uri())}")
