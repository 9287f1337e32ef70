"""`diagnose`, from Python and from the command line."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from typer.testing import CliRunner

import mcstudy
from mcstudy import diagnostics
from mcstudy.cli import app
from mcstudy.kernels import Status
from mcstudy.models import common_trend, local_level, multivariate_local_level, static_factor
from mcstudy.statespace import StateSpace

NILE = sm.datasets.nile.load().data["volume"].set_axis(pd.period_range("1871", periods=100, freq="Y"))


def sample(model):
    rng = np.random.default_rng(1)
    return {
        "local-level": lambda: local_level.simulate(rng, 120),
        "static-factor": lambda: static_factor.simulate(rng, 120, [1, 1, -1], 0.5),
        "multivariate-local-level": lambda: multivariate_local_level.simulate(rng, 120, [1, 2, -1]),
        "common-trend": lambda: common_trend.simulate(rng, 120, 0.5, [0.2, 0.8]),
    }[model]().data


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("model", ["local-level", "static-factor", "multivariate-local-level", "common-trend"])
def test_the_units_do_not_matter(model, gaps):
    y = sample(model)
    if gaps:
        y[[0, 20, 21, 90], 0] = np.nan
    expected = mcstudy.diagnose(y, model)
    for unit in (1e-9, 1e9):
        each = 1 if model == "common-trend" else 1e3 ** np.arange(y.shape[1])
        found = mcstudy.diagnose((y + 1000) * unit * each, model)
        assert found.status is Status.CONVERGED
        assert_allclose(found.tests, expected.tests, atol=1e-3)
        variances = [d.estimates.filter(like="variance", axis=0) for d in (found, expected)]
        assert_allclose(*(rows["estimate"] / rows["se"] for rows in variances), rtol=1e-2)


def test_it_names_the_shock_and_the_date():
    y = pd.DataFrame(
        sample("multivariate-local-level"), pd.period_range("1990Q1", periods=120, freq="Q"), ["a", "b", "c"]
    )
    y.loc["2001Q2", "c"] += 8
    found = mcstudy.diagnose(y, "multivariate-local-level")
    drivers = found.drivers(0.001).groupby("test").first()
    assert "H_S[c noise]" in drivers.index and not {"H_Sf", "H_S[a noise]"} & set(drivers.index)
    assert (drivers["date"] == "2001Q2").all() and (drivers["share"] > 0.8).all()
    assert_allclose(found.shares.sum(), 1)
    assert "H_S[c noise], fat tails: 2001Q2" in str(found)
    assert_allclose(found.plot().axes[1].lines[-1].get_ydata(), found.shocks["c noise"])


def test_it_says_when_the_fit_is_on_a_boundary():
    found = mcstudy.diagnose(np.diff(np.random.default_rng(2).normal(size=100)), "local-level")
    assert "boundary" in found.warnings[0] and "level_variance" in found.warnings[0]
    assert found.estimates["se"].isna().tolist() == [True, False]


def test_it_says_when_the_dynamics_are_wrong():
    y = sample("multivariate-local-level")
    assert "autocorrelated" in mcstudy.diagnose(y, "static-factor").warnings[-1]
    assert not mcstudy.diagnose(y, "multivariate-local-level").warnings


def test_own_matrices_and_statsmodels_give_the_named_models_statistics():
    expected = mcstudy.diagnose(NILE, "local-level")
    level, noise = expected.estimates["estimate"]
    assert_allclose(mcstudy.diagnose(NILE, StateSpace(1, 1, level**0.5, noise)).tests, expected.tests)
    assert_allclose(mcstudy.diagnose(NILE, local_level.fit(NILE)).tests, expected.tests)
    for exact in (False, True):
        peer = sm.tsa.UnobservedComponents(NILE, "llevel", use_exact_diffuse=exact).smooth([noise, level])
        assert_allclose(mcstudy.diagnose(peer).tests, expected.tests)


@pytest.mark.parametrize(
    "build",
    [
        lambda y: sm.tsa.SARIMAX(y[:, 0], y[:, 1], order=(1, 0, 1), trend="ct"),
        lambda y: sm.tsa.SARIMAX(y[:, 0], order=(1, 0, 0), concentrate_scale=True),
        lambda y: sm.tsa.SARIMAX(y[:, 1].cumsum(), order=(1, 1, 0), use_exact_diffuse=True),
        lambda y: sm.tsa.UnobservedComponents(y[:, 1].cumsum(), "lltrend", seasonal=4, use_exact_diffuse=True),
        lambda y: sm.tsa.VARMAX(y[:, :2], order=(1, 0)),
        lambda y: sm.tsa.DynamicFactor(y, k_factors=1, factor_order=1),
    ],
)
def test_a_fitted_statsmodels_model_keeps_its_likelihood(build):
    y = sample("static-factor")
    y[30, 0] = np.nan
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        peer = build(y).fit(disp=False)
        found = mcstudy.diagnose(peer)
    assert found.log_likelihood == pytest.approx(peer.llf_obs.sum(), abs=1e-5)
    assert np.isfinite(found.tests).all(axis=None)


def test_in_a_long_sample_bootstrap_pvalues_are_near_the_asymptotic_ones():
    y, tests = np.random.default_rng(3).normal(size=400), {"all": diagnostics.joint([0])}
    found = mcstudy.diagnose(y, StateSpace(1, 0, 1), tests=tests, bootstrap=999)
    assert_allclose(found.tests["bootstrap_pvalue"], found.tests["pvalue"], atol=0.08)
    assert "parameters fixed" in found.warnings[0]


def test_the_command_gives_what_python_gives(tmp_path):
    NILE.to_csv(tmp_path / "nile.csv", index_label="year")
    flags = ["--model", "local-level", "--from", "1880", "--bootstrap", "39", "--seed", "5", "--format", "csv"]
    result = CliRunner().invoke(
        app, ["diagnose", str(tmp_path / "nile.csv"), *flags, "--plot", str(tmp_path / "a.svg")]
    )
    assert result.stdout.startswith("test,component,statistic,pvalue,bootstrap_pvalue\n")
    expected = mcstudy.diagnose(NILE["1880":], "local-level", bootstrap=39, seed=5).tests
    assert_allclose(pd.read_csv(io.StringIO(result.stdout), index_col=[0, 1]), expected, rtol=1e-5)
    assert "kurtosis influence" in (tmp_path / "a.svg").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((NILE, "local level"), "Did you mean 'local-level'"),
        ((NILE,), "model must be"),
        ((NILE, "common-trend"), "exactly 2 series"),
        ((NILE[::-1], "local-level"), "oldest first"),
        ((NILE * 0, "local-level"), "'volume' is constant"),
        ((NILE.to_timestamp().reset_index(), "local-level"), "holds dates"),
        ((np.zeros((50, 41)), "static-factor"), "at most 40"),
        ((np.zeros(700_000), "local-level"), "at most 625,000"),
        ((sm.tsa.SARIMAX(NILE),), "fitted statsmodels model alone"),
    ],
)
def test_bad_input_gets_a_plain_message(arguments, message):
    with pytest.raises(mcstudy.InputError, match=message):
        mcstudy.diagnose(*arguments)
