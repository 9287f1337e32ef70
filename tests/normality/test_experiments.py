"""The paper's experiments, at a thousand replications."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from mcstudy_experiments.normality import gh_power
from scipy import stats

import mcstudy


def run(name, out, **settings):
    return mcstudy.run(name, out, workers=1, progress=False, **settings)


def disagreements(cells):
    """The ways in which a comparison is further from the paper than chance allows.

    One cell can hardly tell a size of 5% from 7.5%, so the sizes are also judged by their sum.
    """
    cells = cells[cells["test"] != "Red"]
    sizes = cells[(cells["innovations"] == "normal") & (cells["level"] > 0.01)]
    checks = {
        "sizes": abs(np.log(sizes["value"].sum() / sizes["published"].sum())) < np.log(1.25),
        "cells": np.mean(cells["z"].abs() > 3) < 0.03,
        "power": (cells["value"] - cells["published"])[cells["innovations"] != "normal"].abs().mean() < 3,
    }
    return [name for name, holds in checks.items() if not holds]


@pytest.mark.parametrize(
    ("name", "tables"),
    [
        ("local-level", ["4", "D3", "E3"]),
        ("static-factor", ["3"]),
        ("multivariate-local-level", ["5", "D4", "E4"]),
        ("common-trend-white", ["1", "2"]),
    ],
)
def test_a_small_run_is_near_the_published_tables(name, tables, tmp_path, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    cube = run(name, tmp_path, replications=1000)
    each = {table: mcstudy.compare(cube, table).to_pandas() for table in tables}
    for table, rows in each.items():
        assert len(rows) == len(mcstudy.table(cube, table).to_pandas()) and rows["z"].notna().all()
        assert len(rows) == 27 or not table.startswith("D")
        for errors in (False, True):
            assert mcstudy.table(cube, table, published=True, errors=errors).render().count("Asymmetric t") == 1
    cells = pd.concat(each.values())
    assert not disagreements(cells)
    for factor in (1.5, 1 / 1.5):
        assert "sizes" in disagreements(cells.assign(value=cells["value"] * factor))


def test_the_block_size_does_not_matter(tmp_path):
    factors = {"T": [100], "innovations": ["skew_t"]}
    cubes = [run("common-trend", tmp_path / str(n), replications=20, factors=factors, block_size=n) for n in (3, 20)]
    xr.testing.assert_equal(*cubes)


@pytest.mark.parametrize("family", gh_power.FAMILIES)
def test_each_family_has_the_stated_kurtosis(family):
    x = gh_power.law(family, kurtosis=0.5, beta=0.0).draw(np.random.default_rng(1), 1_000_000)
    assert stats.kurtosis(x[:, 0]) == pytest.approx(0.5, abs=0.04)


@pytest.mark.parametrize(
    ("factors", "message"),
    [({"nu": [3]}, "above 4"), ({"T": [0]}, "T must be"), ({"q": [-1]}, "signal-to-noise"), ({"t": [9]}, "'T'")],
)
def test_a_wrong_value_is_refused_before_any_work(factors, message, tmp_path):
    with pytest.raises(mcstudy.InputError, match=message):
        run("local-level", tmp_path / "run", factors=factors)
    assert not (tmp_path / "run").exists()
