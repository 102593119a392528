import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="session")
def cohort():
    """`cohort(n, seed)`: log hazard 0.8·marker + 0.5·flag for cause 1; cause 2 and censoring depend on nothing."""

    def draw(n=300, seed=0, rounded=False):
        rng = np.random.default_rng(seed)
        table = pd.DataFrame(
            {"marker": rng.normal(size=n), "flag": rng.integers(2, size=n), "noise": rng.normal(size=n)}
        )
        hazard = 0.1 * np.exp(0.8 * table["marker"] + 0.5 * table["flag"])
        times = np.array([rng.uniform(1, 10, n), rng.exponential(1 / hazard), rng.exponential(15, n)])
        time = times.min(axis=0)
        return table.assign(time=np.ceil(time) if rounded else time, status=times.argmin(axis=0))

    return draw
