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
