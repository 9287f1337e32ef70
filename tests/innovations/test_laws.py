"""The draws against SciPy's laws, and against the moments that they are built to have."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from mcstudy import innovations
from mcstudy.errors import InputError


def draws(law, shocks=1, length=200_000):
    return law.draw(np.random.default_rng(1), length, shocks)


def assert_follows(x, cdf):
    """Pearson's test on bins that reach into both tails."""
    edges = np.array([-5, -3.5, -2.5, -1.5, -1, -0.5, -0.2, 0, 0.2, 0.5, 1, 1.5, 2])
    expected = len(x) * np.diff(np.r_[0, cdf(edges), 1])
    counts = np.bincount(np.searchsorted(edges, x), minlength=expected.size)
    used = expected > 5
    assert stats.chi2.sf(((counts - expected)[used] ** 2 / expected[used]).sum(), used.sum()) > 1e-3


def mixture_cdf(mixing, beta):
    """The law of a + w beta s + sqrt(w s) z, with w of mean 1 and a and s solved to standardize it."""
    spread = mixing.var() / mixing.mean() ** 2 * beta**2
    s = np.roots([spread, 1, -1]).max() if beta else 1.0
    w = mixing.ppf((np.arange(20_000) + 0.5) / 20_000)[:, None] / mixing.mean()
    return lambda x: stats.norm.cdf((x - beta * s * (w - 1)) / np.sqrt(w * s)).mean(axis=0)


@pytest.mark.parametrize(
    ("law", "cdf"),
    [
        (innovations.normal(), stats.norm.cdf),
        (innovations.student_t(3), stats.t(3, scale=3**-0.5).cdf),
        (innovations.student_t(8), stats.t(8, scale=0.75**0.5).cdf),
        (innovations.variance_gamma(1), stats.laplace(scale=0.5**0.5).cdf),
        (innovations.variance_gamma(0.7, -0.5), mixture_cdf(stats.gamma(0.7), -0.5)),
        (innovations.asymmetric_t(8, -1), mixture_cdf(stats.invgamma(4), -1)),
        (innovations.normal_inverse_gaussian(2), stats.norminvgauss(2, 0, scale=2**0.5).cdf),
    ],
)
def test_named_laws_follow_scipy(law, cdf):
    assert_follows(draws(law)[:, 0], cdf)


@pytest.mark.parametrize(
    ("order", "concentration", "beta"), [(1, 0.5, -1), (-0.5, 1.5, 0.7), (0, 0.2, 0), (-3, 0.05, -0.3), (6, 40, 2)]
)
def test_the_generalized_hyperbolic_law_follows_scipy(order, concentration, beta):
    mixing = stats.geninvgauss(order, concentration)
    s = np.roots([mixing.var() / mixing.mean() ** 2 * beta**2, 1, -1]).max() if beta else 1.0
    scale = np.sqrt(s * concentration / mixing.mean())
    peer = stats.genhyperbolic(order, np.hypot(concentration, beta * scale), beta * scale, -beta * s, scale)
    assert_allclose(peer.stats(), [0, 1], atol=1e-8)
    assert_follows(draws(innovations.generalized_hyperbolic(order, concentration, beta))[:, 0], peer.cdf)


@pytest.mark.parametrize(
    "law",
    [
        innovations.asymmetric_t(14, [-1, 0.5, 0]),
        innovations.hyperbolic(1, -1),
        innovations.variance_gamma(2, [2, 0, -1]),
    ],
)
def test_vectors_are_standardized_and_only_the_affected_shocks_share_their_scale(law):
    x = draws(law.on([3, 0, 1]), 4, 400_000)
    assert_allclose(x.mean(axis=0), 0, atol=0.006)
    assert_allclose(np.cov(x.T), np.eye(4), atol=0.02)
    assert_follows(x[:, 2], stats.norm.cdf)
    assert np.sign(stats.skew(x[:, 3])) == np.sign(law.beta[0])
    together = np.corrcoef(x.T**2)
    assert together[3, 0] > 0.03 and abs(together[3, 2]) < 0.006


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: innovations.asymmetric_t(3, -1), "above 4"),
        (lambda: innovations.student_t(2), "above 2"),
        (lambda: innovations.hyperbolic(0), "concentration"),
        (lambda: innovations.asymmetric_t(8, np.nan), "finite"),
        (lambda: draws(innovations.asymmetric_t(8, [1, 2]), 3), "2 entries for 3"),
        (lambda: draws(innovations.student_t(8).on([2]), 2), "numbered 0 to 1"),
    ],
)
def test_bad_input_gets_a_plain_message(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_a_normal_mixture_has_its_standardized_law():
    weights, means, deviations = np.array([0.7, 0.3]), np.array([0.0, 3]), np.array([1.0, 2])
    x = innovations.normal_mixture(weights, means, deviations).on([0, 2]).draw(np.random.default_rng(1), 100_000, 3)
    mean, scale = weights @ means, np.sqrt(weights @ (means**2 + deviations**2) - (weights @ means) ** 2)
    assert (
        stats.kstest(x[:, 2], lambda z: stats.norm.cdf(mean + scale * z[:, None], means, deviations) @ weights).pvalue
        > 0.01
    )
    assert stats.kstest(x[:, 1], "norm").pvalue > 0.01
    np.testing.assert_allclose(np.cov(x.T), np.eye(3), atol=0.02)


def test_garch_shocks_have_bollerslevs_moments():
    a, b = 0.1, 0.7
    x = innovations.garch(a, b).on([1]).draw(np.random.default_rng(2), 1_000_000, 2)
    squares = x[:, 1] ** 2
    assert squares.mean() == pytest.approx(1, abs=0.01) and abs(stats.kurtosis(x[:, 0])) < 0.02
    assert stats.kurtosis(x[:, 1]) == pytest.approx(6 * a**2 / (1 - (a + b) ** 2 - 2 * a**2), abs=0.03)
    assert np.corrcoef(squares[1:], squares[:-1])[0, 1] == pytest.approx(
        a * (1 - a * b - b**2) / (1 - 2 * a * b - b**2), abs=0.01
    )
    assert innovations.garch(a, b, innovations.student_t(9)).draw(
        np.random.default_rng(3), 400_000
    ).var() == pytest.approx(1, abs=0.02)
