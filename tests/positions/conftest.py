import numpy as np
import pandas as pd
import pytest

DAYS = pd.bdate_range("2026-01-02", "2027-01-29", name="Date")


@pytest.fixture
def prices(tmp_path):
    """Made-up histories of `a` and `b`, both at 100 on 2 January 2026, in `a.csv` and `b.csv`."""
    steps = np.random.default_rng(3).multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], len(DAYS))
    walks = 100 * np.exp(0.018 * (steps.cumsum(axis=0) - steps[0]))
    table = pd.DataFrame(walks.round(2), DAYS, ["a", "b"])
    for name in table:
        table[name].rename("Close").to_csv(tmp_path / f"{name}.csv")
    return table


@pytest.fixture
def write(tmp_path):
    def write(text, name="position"):
        (path := tmp_path / f"{name}.toml").write_text(text, encoding="utf-8")
        return path

    return write
