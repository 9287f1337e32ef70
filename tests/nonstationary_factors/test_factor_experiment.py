"""The paper's main claims, on the bundled experiment."""

import io

import numpy as np
import pandas as pd
import pytest
from mcstudy_experiments.nonstationary_factors import application, design
from scipy import stats

import mcstudy
from mcstudy import innovations


def read(result):
    """A table's rows. The column n is the factor; pandas renames the count of replications."""
    return pd.read_csv(io.StringIO(result.render("csv")))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("factors")
    mcstudy.run("nonstationary-factors", out=out, replications=3, workers=1)
    return out


@pytest.mark.parametrize("table", ["2", "3"])
def test_em_beats_its_competitors(folder, table):
    rows = read(mcstudy.table(folder, table))
    assert len(rows) == 102
    claimed = rows[(rows.competitor != "BLL") | (rows.n1 == 0)]
    close = (claimed.innovations == "t") & (claimed.competitor == "B") & (claimed.n1 == 0) & (claimed.s == 0)
    assert (claimed.value[~close] < 1).all()  # The next test has the close rows.


def test_em_usually_beats_bai_where_one_outlying_sample_can_turn_a_small_mean(tmp_path):
    chosen = {"innovations": "t", "n1": 0, "s": 0}
    errors = mcstudy.run("nonstationary-factors", out=tmp_path, replications=30, workers=1, factors=chosen).mse
    ratios = (errors.loc[{"method": "EM"}] / errors.loc[{"method": "B"}]).to_series().dropna()
    wins = (ratios < 1).groupby("n").sum()
    assert len(wins) == 4 and (stats.binom.sf(wins - 1, 30, 0.5) < 0.02).all()  # A sign test in each row.


def test_error_falls_as_the_panel_grows(folder):
    errors = mcstudy.Table("e", [mcstudy.Measure("mean", "mse")], where={"method": "EM", "n": [100, 300]})
    rows = read(mcstudy.table(folder, errors)).query(
        "parameters == 'estimated' and innovations == 'normal' and n1 < 100"
    )
    wide = rows.pivot(index=["n1", "s"], columns="n", values="value")
    assert wide.shape == (8, 2) and (wide[300] < wide[100]).all()


def test_filter_settles_in_five_dates_and_its_error_falls_like_one_over_n(folder):
    traces = read(mcstudy.table(folder, "1")).pivot(index=["quantity", "t"], columns="n", values="value")
    for quantity in ("predicted", "filtered", "smoothed"):
        np.testing.assert_allclose(traces.loc[quantity, 5], traces.loc[quantity, 10], rtol=0.01)
    assert (traces.loc["smoothed"] < traces.loc["filtered"]).all(axis=None)
    assert 1 < traces.loc["predicted", 10][300] < 1.1
    for quantity in ("filtered", "smoothed"):
        last = traces.loc[quantity, 10].loc[25:]
        assert np.polyfit(np.log(last.index), np.log(last), 1)[0] == pytest.approx(-1, abs=0.15)


def test_every_published_cell_is_compared(folder):
    counts = read(mcstudy.compare(folder)).groupby("table").value.count().to_dict()
    assert counts == {"1": 264, "2": 102, "3": 102, "2-appendix": 102, "3-appendix": 102}


def test_the_inferred_design_is_what_its_description_says():
    def draw(law):
        return design.draw(
            np.random.default_rng(1), 40, 60, 10, 10, 2, 1, law, 0.5, 0.5, True, "trending", "known", True
        )

    drawn = draw(innovations.normal()).data
    rebuilt = np.hstack([drawn.common, drawn.idiosyncratic[:, drawn.unit_roots]])
    np.testing.assert_allclose([rebuilt.mean(axis=0), rebuilt[-1] - rebuilt[0]], 0, atol=1e-10)
    np.testing.assert_allclose(np.diff(drawn.idiosyncratic.T).var(axis=1), 0.5 * np.diff(drawn.common.T).var(axis=1))
    slopes = (drawn.data - drawn.common - drawn.idiosyncratic)[-1] / 60
    assert drawn.loadings.all() and np.array_equal((slopes > 0.3) & (slopes < 0.5), drawn.trends)


def test_readings_of_the_trends_share_their_samples(tmp_path):
    chosen = {"n": 75, "n1": 0, "s": 0, "innovations": "normal", "detrend": ["all", "trending", "likelihood"]}
    cube = mcstudy.run("nonstationary-factors", out=tmp_path, replications=2, workers=1, factors=chosen)
    errors = cube.mse.loc[{"method": "EM"}].squeeze()
    np.testing.assert_array_equal(errors.sel(detrend="trending"), errors.sel(detrend="likelihood"))  # No series trends.
    assert (errors.sel(detrend="all") != errors.sel(detrend="trending")).all()


def test_the_application_explains_most_of_gdp_growth(real_data):
    fit, share = application.analyse(real_data / "fred-qd-2025-01.csv").sentences
    assert "The fit converged." in fit and 60 < int(share.split("explains ")[1].split("%")[0]) < 95
