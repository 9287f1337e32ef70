"""The GDP and GDI application, and Figure 1."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from mcstudy_experiments.normality import application, linear_projection
from numpy.testing import assert_allclose
from scipy import optimize
from support.state_space import statsmodels_smoother

from mcstudy.data import read_series
from mcstudy.models import common_trend


@pytest.fixture
def gdp(real_data):
    return read_series(real_data / "us-gdp-gdi-2015.csv", transform="log100")


@pytest.mark.parametrize(
    ("table", "first", "last"), [("6", "1984Q3", "2007Q2"), ("7", "1984Q3", "2015Q2"), ("F1", "1952Q1", "2015Q2")]
)
def test_the_estimates_are_near_the_published_ones(gdp, table, first, last):
    fit = common_trend.fit(gdp[first:last])
    published = pd.read_csv(Path(application.__file__).with_name("published-application.csv"), comment="#").query(
        "table == @table"
    )["value"]
    assert_allclose([fit.growth_autocorrelation, *fit.error_autocorrelations], published.iloc[2:5], atol=0.03)
    assert_allclose([fit.growth_variance, *fit.error_variances], published.iloc[5:8], atol=0.01)


def test_no_start_takes_the_likelihood_of_statsmodels_higher(gdp):
    y, found = gdp["1984Q3":"2007Q2"].to_numpy(), []

    def objective(x):
        model = common_trend.models(np.r_[x[:2], np.tanh(x[2:5]), np.exp(x[5:])])[0]
        return -statsmodels_smoother(model, y, likelihood_only=True)

    for roots in ((0, 0), (1.5, -0.5), (-0.5, 1.5), (1.5, 1.5), (-1, -1)):
        start = [0.7, 0, 0.3, *roots, -2, -2, -2]
        found.append(-optimize.minimize(objective, start, method="L-BFGS-B", bounds=[(-8, 5)] * 8).fun)
    assert -1e-8 < common_trend.fit(y).log_likelihood - max(found) < 1e-3


def test_the_example_prints_its_tables_and_saves_its_figures(real_data, tmp_path, capsys):
    application.main(
        [real_data / "us-gdp-gdi-2015.csv"], None, real_data / "us-recessions.csv", tmp_path, draws=50, thin=1
    )
    assert capsys.readouterr().out.count("H_Sv GH") == 3
    assert len(list(tmp_path.glob("figure-*.png"))) == 8


def test_the_conditional_expectation_is_that_of_simulated_pairs():
    x, e = linear_projection.LAW.draw(np.random.default_rng(1), 2_000_000, 2).T
    y, points = x / 2 + e * 3**0.5 / 2, np.array([-3.0, -1, 0, 1, 2.5])
    simulated = [x[abs(y - point) < 0.08].mean() for point in points]
    assert_allclose(linear_projection.conditional_expectation(points), simulated, atol=0.04)
