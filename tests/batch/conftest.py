import shutil

import numpy as np
import pytest
from typer.testing import CliRunner

from ecgfeat.cli import app
from ecgfeat.datasets import simulate_ecg
from tests.io.writers import FS, write_wfdb


@pytest.fixture(scope="session")
def simulated_files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("simulated")
    for seed in range(12):
        signal = simulate_ecg(130, fs=FS, dt_swing=0.5 + seed / 10, seed=seed).recording.read()
        write_wfdb(folder / f"p{seed:02}", np.rint(signal * 1000), leads=["X", "Y", "Z"])
    return folder


@pytest.fixture
def cohort(simulated_files, tmp_path, monkeypatch):
    """The working folder, with twelve recordings in `ecg`."""
    shutil.copytree(simulated_files, tmp_path / "ecg")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def extract():
    """Runs `ecgfeat extract` in this process, with a PRD window that fits the recordings."""

    def run(*arguments):
        return CliRunner().invoke(app, ["extract", "--set", "prd.window=100", *arguments], catch_exceptions=False)

    return run
