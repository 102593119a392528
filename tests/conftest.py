import os
from pathlib import Path

os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
os.environ.pop("MLFLOW_TRACKING_URI", None)
os.environ["MPLBACKEND"] = "Agg"
os.environ.setdefault("OMP_NUM_THREADS", "1")  # the tests already run side by side
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")

_DATA = os.environ.get("ECGFEAT_DATA") and Path(os.environ["ECGFEAT_DATA"]).resolve()


@pytest.fixture(scope="session")
def data():
    """`data("mitdb/106.hea")` is that path under ECGFEAT_DATA; the test is skipped when it is not there."""

    def find(relative):
        if not _DATA or not (_DATA / relative).exists():
            pytest.skip(f"needs {relative} under ECGFEAT_DATA")
        return _DATA / relative

    return find
