"""A whole study on a simulated cohort."""

import sys
import warnings
from importlib.resources import files
from itertools import count
from pathlib import Path

from ecgfeat.datasets import simulate_cohort
from ecgfeat.errors import EcgfeatWarning
from ecgfeat.files import writing
from ecgfeat.study.plan import check_jobs
from ecgfeat.study.runner import PathLike, StudyResult, run_study


def run_demo(
    output: PathLike = "ecgfeat-demo", *, n_patients: int = 150, n_jobs: int | None = -1, verbose: bool = False
) -> StudyResult:
    """Simulate a cohort into `output`, write ``study.toml`` beside it as a template, and run that study."""
    check_jobs(n_jobs)
    folder = Path(output).expanduser().absolute()
    study = _write_study_file(folder)
    if verbose:
        print(f"Simulating {n_patients} patients", file=sys.stderr, flush=True)
    simulate_cohort(folder / "simulated", n_patients, ecg_duration=310, holter_duration=420, n_jobs=n_jobs)
    return run_study(study, n_jobs=n_jobs, verbose=verbose)


def _write_study_file(folder: Path) -> Path:
    """An edited one is kept under another name."""
    path, template = folder / "study.toml", files("ecgfeat.study").joinpath("templates/study.toml").read_bytes()
    with writing(path):
        folder.mkdir(parents=True, exist_ok=True)
        if path.exists() and path.read_bytes() != template:
            kept = path.rename(next(free for k in count(1) if not (free := folder / f"study-{k}.toml").exists()))
            warnings.warn(f"{path} differed from the template, and is kept as {kept.name}.", EcgfeatWarning, 3)
        path.write_bytes(template)
    return path
