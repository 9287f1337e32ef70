"""The paper's experiments, at a few hundred replications."""

import numpy as np
import pytest
import xarray as xr
from mcstudy_experiments.normality import gh_power
from scipy import stats

import mcstudy


def run(name, out, **settings):
    return mcstudy.run(name, out, workers=1, progress=False, **settings)


@pytest.mark.parametrize(
    ("name", "tables"),
    [
        ("local-level", ["4", "E3"]),
        ("static-factor", ["3"]),
        ("multivariate-local-level", ["5", "E4"]),
        ("common-trend-white", ["1", "2"]),
    ],
)
def test_a_small_run_is_near_the_published_tables(name, tables, tmp_path):
    cube = run(name, tmp_path, replications=500)
    for table in tables:
        cells = mcstudy.compare(cube, table).to_pandas()
        distance = (cells["value"] - cells["published"].astype(float)).abs()
        assert distance.median() < 2
        assert distance[cells["test"] != "Red"].mean() < 3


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
