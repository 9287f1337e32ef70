"""One replication of section 5: a panel, four estimates of its common component, and their errors."""

from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

import mcstudy
from mcstudy.innovations import Innovations
from mcstudy.models import nonstationary_factors as model
from mcstudy.statespace import StateSpace

DETRENDING = ("all", "trending", "likelihood")
"""Least squares detrends all series and the target; or only the trending series; or, for EM, none."""
QUANTITIES = ("initial", "predicted", "filtered", "smoothed")
DATES = range(11)
NOT_ESTIMATED = {"mse": np.nan}
"""What an estimator returns in the cells of Table 1, where the parameters are known."""


class Panel(NamedTuple):
    """What an estimator is told: the data, and which series have a unit root of their own and which a trend."""

    data: np.ndarray
    unit_roots: np.ndarray
    trends: np.ndarray


def check(parameters: str, n: int, q: int, s: int, detrend: str, tau: float, theta: float) -> None:
    if not (isinstance(q, int) and isinstance(s, int) and q >= 1 and s >= 0):
        raise ValueError("q must be a whole number from 1 and s one from 0.")
    if parameters == "estimated" and q * (s + 1) >= n:
        raise ValueError("The q (s + 1) principal components must be fewer than the n series.")
    if detrend not in DETRENDING:
        raise ValueError(f"detrend must be one of {', '.join(DETRENDING)}; got {detrend!r}.")
    if not 0 <= tau < 1 or theta <= 0:
        raise ValueError("tau must be at least 0 and below 1, and theta positive.")


def draw(
    rng: np.random.Generator,
    n: int,
    T: int,
    n1: int,
    nb: int,
    q: int,
    s: int,
    innovations: Innovations,
    tau: float,
    theta: float,
    rescale: bool,
    detrend: str,
    parameters: str,
) -> mcstudy.Sample:
    """A panel to estimate from or, where the parameters are known, the whole draw."""
    drawn = model.simulate(
        rng,
        T,
        n,
        q,
        s,
        unit_roots=n1,
        trends=nb,
        cross_correlation=tau,
        signal_to_noise=theta if rescale else None,
        innovations=innovations,
    )
    panel = Panel(drawn.data, drawn.unit_roots, drawn.trends | (detrend == "all"))
    target = model.detrend(drawn.common) if detrend == "all" else drawn.common
    return mcstudy.Sample(drawn if parameters == "known" else panel, truth=target)


def em(panel: Panel, q: int, s: int, detrend: str, parameters: str) -> dict[str, Any]:
    if parameters == "known":
        return {**NOT_ESTIMATED, "steps": np.nan}
    trends = panel.trends & (detrend == "likelihood")
    data = model.detrend(panel.data, panel.trends & ~trends)
    fit = model.fit(data, q, s, constant=False, trends=trends, unit_roots=panel.unit_roots, standardize=False)
    if not fit.status.ok:
        raise ArithmeticError(fit.status.message)
    return {"common": fit.common, "steps": len(fit.log_likelihood_path) - 1}


def bai(panel: Panel, q: int, s: int, parameters: str) -> dict[str, Any]:
    if parameters == "known":
        return NOT_ESTIMATED
    return {"common": model.bai(model.detrend(panel.data, panel.trends), q * (s + 1))}


def bai_ng(panel: Panel, q: int, s: int, parameters: str) -> dict[str, Any]:
    if parameters == "known":
        return NOT_ESTIMATED
    return {"common": model.bai_ng(panel.data, q * (s + 1))}


def barigozzi_lippi_luciani(panel: Panel, q: int, s: int, parameters: str) -> dict[str, Any]:
    if parameters == "known":
        return NOT_ESTIMATED
    return {"common": model.barigozzi_lippi_luciani(panel.data, q * (s + 1), panel.trends)}


def kalman(drawn: model.Simulated, q: int, parameters: str) -> dict[str, Any]:
    """Table 1: tr(P) / q for the state (f[t], f[t-1]), from the filter that takes the errors for white noise."""
    traces = np.full((len(QUANTITIES), len(DATES)), np.nan)
    if parameters != "known":
        return {"trace": traces}
    transition, shocks = np.vstack([drawn.autoregression, np.eye(q, 2 * q)]), np.eye(2 * q, q)
    damped = 0.99 * transition / np.abs(np.linalg.eigvals(transition)).max()
    initial = linalg.solve_discrete_lyapunov(damped, shocks @ shocks.T)  # Equation A3.
    first = transition @ initial @ transition.T + shocks @ shocks.T
    system = StateSpace(drawn.loadings, transition, shocks, drawn.idiosyncratic_variances, initial_covariance=first)
    filtered, smoothed = system.filter(drawn.data), system.smooth(drawn.data)
    paths = filtered.predicted_covariances[1:], filtered.covariances, smoothed.covariances
    traces[0, 0] = initial.trace()
    traces[1:, 1:] = [path[: DATES[-1]].trace(axis1=1, axis2=2) for path in paths]
    return {"trace": traces / q}


def accuracy(result: dict[str, Any], truth: np.ndarray) -> dict[str, Any]:
    """The result, with its mean squared error over series and dates in place of the common component."""
    kept = {name: value for name, value in result.items() if name != "common"}
    return kept | ({"mse": np.mean((result["common"] - truth) ** 2)} if "common" in result else {})
