"""The Gibbs sampler against the general smoother, and against the prior that generated the data."""

import arviz
import numpy as np
import pandas as pd
import pytest
from mcstudy_experiments.normality import calibration
from numpy.testing import assert_allclose
from scipy import linalg, stats

import mcstudy
from mcstudy import innovations
from mcstudy.diagnostics import summarize_draws
from mcstudy.models import common_trend
from mcstudy.models.common_trend import gibbs
from mcstudy.statespace import StateSpace

TRUTH = common_trend.parameters(0.5, [-0.3, 0.8], 1, [0.3, 0.5], drift=0.7, discrepancy=0.4)


def test_the_banded_elimination_is_the_kalman_smoother():
    rng, length, nu, beta = np.random.default_rng(1), 30, 7.0, np.array([-1.0, 0.5, 2.0])
    law, plain = innovations.asymmetric_t(nu, beta), common_trend.models(TRUTH)[0]
    y, w = plain.simulate(rng, length, law).data, np.r_[1, rng.lognormal(0, 0.5, length - 1)]
    c, system = law._sampler(3).shrinkage, plain._system
    root = linalg.cholesky(np.eye(3) + (c - 1) * np.outer(beta, beta) / (beta @ beta), lower=True)
    given_w = StateSpace(
        system.design[0],
        system.transition[0],
        np.sqrt(w)[:, None, None] * system.shock_loadings[0] @ root,
        intercept=system.intercept[0],
        drift=system.drift[0] + np.outer(c * (w - 1), system.shock_loadings[0] @ beta),
        initial_covariance=system.initial_covariance,
        diffuse=[0],
    ).smooth(y)
    point = np.r_[TRUTH[:2], np.arctanh(TRUTH[2:5]), np.log(TRUTH[5:]), np.log(4 / (nu - 4)), beta]
    factor = np.empty((length + 1, 4))
    chain = gibbs.Chain(np.diff(y[:, 0], prepend=0), y[:, 0] - y[:, 1], None, point, None, None, w, factor, None)
    assert gibbs.log_likelihood(chain) - 1.5 * np.log(w).sum() == pytest.approx(given_w.log_likelihood, abs=1e-8)
    spread = linalg.inv(np.eye(length + 1) - np.diag(factor[:-1, 1], 1) - np.diag(factor[:-2, 2], 2))[1:]
    assert_allclose(y[:, 0] + spread @ factor[:, 0], given_w.states[:, 0], atol=1e-8)
    assert_allclose(spread**2 @ (1 / factor[:, 3]), given_w.covariances[:, 0, 0], atol=1e-8)


def test_wild_proposals_do_not_carry_eta_to_where_rounding_rules():
    rng = np.random.default_rng(4)
    y, points = common_trend.models(TRUTH)[0].simulate(rng, 30).data, np.empty((3000, gibbs.SIZE))
    prior, steps = np.array([0.0, 1, 0, 1, 3, 1]), np.where(np.arange(gibbs.SIZE) == gibbs.TAIL, 60, 0.3)
    latent = np.zeros(30), np.ones(30), np.empty((31, 4)), np.zeros(33)
    chain = gibbs.Chain(np.diff(y[:, 0], prepend=0), y[:, 0] - y[:, 1], prior, np.zeros(gibbs.SIZE), steps, *latent)
    gibbs.run_chain(rng, chain, gibbs.SIZE, np.zeros((1, gibbs.SIZE)), 0, 1, points, np.empty((3000, 30)))
    assert abs(points[:, gibbs.TAIL]).max() < 13 and abs(np.median(points[:, gibbs.TAIL])) < 3


def test_the_ranks_of_the_truth_are_uniform(tmp_path):
    factors = {"shocks": ["asymmetric_t"], "T": [15], "thin": [8]}
    cube = mcstudy.run(calibration.experiment, tmp_path, replications=300, factors=factors, workers=1, progress=False)
    for quantity in calibration.QUANTITIES:
        ranks = cube["pvalue"].sel(quantity=quantity).values.ravel()
        assert stats.chisquare(np.histogram(ranks - 0.005, 5, (0, 1))[0]).pvalue > 1e-3


@pytest.fixture(scope="module")
def posterior():
    rng = np.random.default_rng(2)
    y = common_trend.models(TRUTH)[0].simulate(rng, 600, innovations.asymmetric_t(6, [-1, 0, 0])).data
    frame = pd.DataFrame(y, pd.period_range("1900Q1", periods=600, freq="Q"), ["E", "I"])
    return common_trend.sample_posterior(rng, frame, 1500, warm_up=800)


def test_the_posterior_concentrates_on_the_truth(posterior):
    found = summarize_draws(posterior.drop_vars("trend"))
    assert (abs(found["mean"] - np.r_[TRUTH, 1 / 6, -1, 0, 0]) < 3 * found["sd"]).all()
    assert found.loc["beta[trend]", "97.5%"] < 0 and found.loc["eta", "sd"] < 0.03


def test_arviz_reads_the_draws_and_agrees_on_convergence(posterior, tmp_path):
    posterior.to_netcdf(tmp_path / "draws.nc")
    draws = posterior.isel(time=[0, -1])
    ours, peer = summarize_draws(draws), arviz.summary(draws, round_to="none")
    assert_allclose(ours["r_hat"], peer["r_hat"], rtol=1e-6)
    assert_allclose(ours["ess"], peer["ess_bulk"], rtol=0.03)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"shocks": "t"}, "asymmetric_t"),
        ({"chains": 0}, "at least 1"),
        ({"prior": common_trend.Prior((0, 1), (0, -1), (1, 1))}, "positive"),
        ({"data": np.full((20, 2), np.nan)}, "no missing value"),
    ],
)
def test_bad_input_gets_a_plain_message(settings, message):
    rng = np.random.default_rng(3)
    with pytest.raises(mcstudy.InputError, match=message):
        common_trend.sample_posterior(rng, **{"data": rng.normal(size=(20, 2)), **settings})
