"""One replication: a sample, each method's probabilities of recession, and their scores."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg

import mcstudy
from mcstudy.models import markov_switching as ms

LENGTH = 200
PARAMETERS = ("known", "estimated")


class Models(NamedTuple):
    """A cell's true model, what each of the two steps would use if it were known, and the law of one date's data."""

    true: ms.Parameters
    linear: ms.Parameters
    univariate: ms.Parameters
    one_date: ms.Parameters


def check(N: int, noise: float, autocorrelation: float, parameters: str) -> None:
    if not isinstance(N, int) or N < 1:
        raise ValueError("N must be a whole number, 1 or more.")
    if not isinstance(noise, int | float) or not 0 < noise < np.inf:
        raise ValueError("noise must be a positive number.")
    if not isinstance(autocorrelation, int | float) or not abs(autocorrelation) < 1:
        raise ValueError("autocorrelation must lie between -1 and 1.")
    if parameters not in PARAMETERS:
        raise ValueError(f"parameters must be one of {', '.join(PARAMETERS)}; got {parameters!r}.")


def models(N: int, noise: float, autocorrelation: float) -> Models:
    """The two steps are misspecified, so their known parameters are the population moments that they stand for."""
    true = ms.Parameters(
        means=(1.0, -1.0),
        staying=(0.9, 0.7),
        factor_variance=1.0,
        loadings=np.ones(N),
        noise_variances=noise,
        idiosyncratic_ar=[autocorrelation] if autocorrelation else [],
    )
    shares, lags = np.array([1 - true.recession_share, true.recession_share]), np.arange(LENGTH)
    mean, persistence = shares @ true.means, true.staying.sum() - 1
    switching, own = shares @ (true.means - mean) ** 2, noise / (1 - autocorrelation**2)
    covariances = switching * persistence**lags + true.factor_variance * (lags == 0)
    root = covariances[1] / covariances[0]
    linear = replace(true, means=mean, factor_ar=[root], factor_variance=covariances[0] * (1 - root**2))

    # The linear filter's steady weights on the series' average are its response to an impulse in all of them.
    impulse = np.zeros((2 * LENGTH, N))
    impulse[LENGTH] = 1.0
    weights = ms.filter(mean + impulse, linear).factor[LENGTH:] - mean
    total = weights @ linalg.toeplitz(covariances + own / N * autocorrelation**lags) @ weights
    slope = weights @ persistence**lags
    univariate = ms.Parameters(
        means=mean + slope * (true.means - mean), staying=true.staying, factor_variance=total - slope**2 * switching
    )
    return Models(true, linear, univariate, replace(true, noise_variances=own, idiosyncratic_ar=[]))


def draw(rng: np.random.Generator, setup: Models) -> mcstudy.Sample:
    sample = ms.simulate(rng, setup.true, LENGTH)
    return mcstudy.Sample(sample.data, truth=sample.regimes)


def one_step(y: np.ndarray, parameters: str, setup: Models) -> dict[str, Any]:
    if parameters == "known":
        return {"recession": ms.filter(y, setup.true).recession}
    return _probabilities(ms.fit(y, idiosyncratic_order=setup.true.idiosyncratic_ar.shape[1]))


def two_step(y: np.ndarray, parameters: str, setup: Models) -> dict[str, Any]:
    if parameters == "known":
        return {"recession": ms.filter(ms.filter(y, setup.linear).factor, setup.univariate).recession}
    return _probabilities(ms.two_step(y, idiosyncratic_order=setup.true.idiosyncratic_ar.shape[1]))


def _probabilities(fit: ms.Fit) -> dict[str, Any]:
    if not fit.status.ok:
        raise ArithmeticError(fit.status.message)
    return {"recession": fit.filtered}


def score(result: dict[str, Any], truth: np.ndarray, sample: np.ndarray, method: str, setup: Models) -> dict[str, Any]:
    """Quadratic probability scores. A turning point is the first date of a new regime."""
    errors = (result["recession"] - truth) ** 2
    turning = errors[1:][truth[1:] != truth[:-1]]
    scores = {"score": errors.mean(), "turning_score": turning.mean() if turning.size else np.nan}
    if method == "one_step":  # The gains belong to the sample, so they are stored once.
        indicators = pd.RangeIndex(1, sample.shape[1] + 1, name="indicator")
        scores["gain"] = pd.Series(realized_gain(sample, truth, setup.one_date), indicators)
        scores["closed_form"] = pd.Series(ms.information_gain(setup.one_date), indicators)
    return scores


def realized_gain(y: np.ndarray, regimes: np.ndarray, p: ms.Parameters) -> np.ndarray:
    """The mean log-likelihood ratio of the true regime to the other, for each series given those before it."""
    root = np.linalg.cholesky(p.factor_variance * np.outer(p.loadings, p.loadings) + np.diag(p.noise_variances))
    right, wrong = (
        linalg.solve_triangular(root, (y - np.outer(p.means[s], p.loadings)).T, lower=True)
        for s in (regimes, 1 - regimes)
    )
    return 0.5 * (wrong**2 - right**2).mean(axis=1)
