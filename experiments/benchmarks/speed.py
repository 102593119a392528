"""Speed and memory: `python -m experiments.benchmarks.speed [peer] [holters] [cluster]`.

Run it on an idle machine with OMP_NUM_THREADS=1. `peer` needs the `peers` extra, and ptbdb and ptbxl in ECGFEAT_DATA.
"""

import argparse
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from ecgfeat import Recording, read_recording
from ecgfeat.batch import extract
from ecgfeat.io.recordings import open_with_notes
from ecgfeat.transformers.catalog import marker_pipeline
from experiments.benchmarks.annotated import data_files
from experiments.benchmarks.holter_files import write_holter
from experiments.benchmarks.many_files import write_files
from experiments.benchmarks.measure import measure
from experiments.benchmarks.peers import neurokit_lead

_RESTING, _HOLTERS = 1500, 6
_EXTRACT = (sys.executable, "-m", "ecgfeat", "extract", "--quiet")


def _best_times(*works: Callable[[], object], repeats: int) -> np.ndarray:
    """Least wall time of each, taking turns, after a warm-up."""
    seconds = np.empty((repeats + 1, len(works)))
    for turn, index in np.ndindex(seconds.shape):
        start = time.perf_counter()
        works[index]()
        seconds[turn, index] = time.perf_counter() - start
    return seconds[1:].min(axis=0)


def peer(_: Path) -> None:
    header, frank = data_files("ptbdb/patient104/*.hea")[0], ["X", "Y", "Z"]
    signal = np.resize(read_recording(header).read(leads=frank), (1_200_000, 3))
    recipe = marker_pipeline("prd", on_error="raise")
    ours = marker_pipeline("prd", {"dt": {"vector": "matched", "reference": "qrs"}}, on_error="raise", diagnostics=True)
    *own, other = _best_times(
        lambda: recipe.transform([Recording(signal, 1000, frank)]),
        lambda: ours.transform([Recording(signal, 1000, frank)]),
        lambda: [neurokit_lead(lead, 1000) for lead in signal.T],
        repeats=10,
    )
    rows: dict[str, tuple[float, ...]] = {
        "20 min XYZ to the recipe's PRD": (own[0], other),
        "to the matched, referenced PRD": (own[1], other),
    }
    files = data_files("ptbxl/*.hea")[:20]
    opened = [open_with_notes(file, remember=False)[0] for file in files]  # or `extract` would be spared the headers
    leads = [(lead, each.fs) for each in opened for lead in each.read().T]
    rows["a resting ECG to tcrt and median_beat"] = tuple(
        _best_times(
            lambda: extract(files, ["tcrt", "median_beat"], diagnostics=False),
            lambda: [neurokit_lead(lead, round(fs)) for lead, fs in leads],
            repeats=5,
        )
        / len(files)
    )
    for name, (seconds, theirs) in rows.items():
        print(f"{name}: {1000 * seconds:.1f} ms, NeuroKit2 {1000 * theirs:.0f} ms, {theirs / seconds:.1f} times")


def cluster(folder: Path) -> None:
    """Seconds per further file, in one process, in two, and on a Dask cluster of two workers."""
    from distributed import LocalCluster

    day = write_holter(folder / "day", 24)
    (days := folder / "days").mkdir()
    for number in range(_HOLTERS):
        (days / f"d{number}.dat").hardlink_to(day.with_suffix(".dat"))
        (days / f"d{number}.hea").write_text(day.read_text().replace("day", f"d{number}"))
    cohorts = {"tcrt,median_beat": (write_files(folder, _RESTING), _RESTING), "all": (days, _HOLTERS)}
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as local:
        ways = {"1 process": ["-j", "1"], "2": ["-j", "2"], "Dask": ["--scheduler", local.scheduler_address]}
        for markers, (files, count) in cohorts.items():
            for name, options in ways.items():
                command = [*_EXTRACT, *options, "--markers", markers, "-o", folder / "features.csv"]
                two = sorted(files.glob("*.hea"))[:2]
                _, start_up, whole = (measure([*command, *given]).wall_seconds for given in (two, two, [files]))
                print(f"{count} simulated files, {markers}, {name}: {(whole - start_up) / (count - 2):.4f} s each")


def holters(folder: Path) -> None:
    for hours, leads, fs in ((1, "xyz", 200), (24, "xyz", 200), (240, "xyz", 200), (24, "12", 1000)):
        header, table = write_holter(folder / "holter", hours, leads, fs), folder / "features.csv"
        cost = measure([*_EXTRACT, header, "--markers", "prd", "-o", table])
        prd = pd.read_csv(table)["prd"].item()
        print(f"simulated {hours} h, {leads}, {fs} Hz: {cost.wall_seconds:.1f} s, {cost.peak_mb:.0f} MB, PRD {prd:.2f}")


def main() -> None:
    parts = {part.__name__: part for part in (peer, holters, cluster)}
    warnings.simplefilter("ignore")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    with tempfile.TemporaryDirectory() as folder:
        for name in parser.parse_args().parts:
            parts[name](Path(folder))


if __name__ == "__main__":
    main()
