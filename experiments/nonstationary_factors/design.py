"""One replication of section 5: a panel, estimates of its common component, and their errors.

With `inferred`, the design is the one that the printed tables suggest, and not the one that the text states:

1. theta is the variance of the idiosyncratic changes over that of the common ones.
2. No lagged loading is zero, and t shocks are not standardized.
3. Each common component, and each I(1) idiosyncratic one, is `rebuilt`. Trends are added afterwards.
4. Bai's estimator takes the data as they are, and EM stops at a tolerance of 1e-3.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

import mcstudy
from mcstudy.innovations import Innovations, normal
from mcstudy.models import nonstationary_factors as model
from mcstudy.statespace import StateSpace

DETRENDING = ("all", "trending", "likelihood")
"""Least squares detrends all series and the target; or only the trending series; or, for EM, none."""
QUANTITIES = ("initial", "predicted", "filtered", "filtered n/q", "smoothed", "smoothed n/q")
DATES = range(11)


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
    inferred: bool = False,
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
        signal_to_noise=(1 / theta if inferred else theta) if rescale else None,
        sparse_lags=not inferred,
        innovations=innovations,
    )
    if inferred:
        drawn = _as_inferred(drawn, 1.0 if innovations == normal() else np.sqrt(2))  # A t(4) has variance 2.
    panel = Panel(drawn.data, drawn.unit_roots, drawn.trends | (detrend == "all"))
    target = model.detrend(drawn.common) if detrend == "all" else drawn.common
    return mcstudy.Sample(drawn if parameters == "known" else panel, truth=target)


def rebuilt(x: np.ndarray) -> np.ndarray:
    """Each column's changes, demeaned and cumulated again, and then centred."""
    out = x - np.linspace(0, 1, len(x))[:, None] * (x[-1] - x[0])
    out -= out.mean(axis=0)
    return out


def _as_inferred(drawn: model.Simulated, scale: float) -> model.Simulated:
    common, own = rebuilt(drawn.common), drawn.idiosyncratic.copy()
    own[:, drawn.unit_roots] = rebuilt(own[:, drawn.unit_roots])
    common *= scale
    own *= scale
    data = common + own
    data[:, drawn.trends] += drawn.data[:, drawn.trends] - (drawn.common + drawn.idiosyncratic)[:, drawn.trends]
    return replace(drawn, data=data, common=common, idiosyncratic=own)


def _tolerance(inferred: bool) -> float:
    return 1e-3 if inferred else 1e-4


def _stored(fit: model.Fit) -> dict[str, Any]:
    return {"common": fit.raise_on_failure().common, "steps": len(fit.log_likelihood_path) - 1}


def em(panel: Panel, q: int, s: int, detrend: str, inferred: bool = False) -> dict[str, Any]:
    trends = panel.trends & (detrend == "likelihood")
    data = model.detrend(panel.data, panel.trends & ~trends)
    kinds: dict[str, Any] = {"constant": False, "trends": trends, "unit_roots": panel.unit_roots}
    return _stored(model.fit(data, q, s, standardize=False, tolerance=_tolerance(inferred), **kinds))


def appendix_em(panel: Panel, q: int, s: int, inferred: bool = False) -> dict[str, Any]:
    """The paper's own EM. `noise` is the median final variance of the I(1) series' measurement noise."""
    data = model.detrend(panel.data, panel.trends)
    fit = model.appendix_em(data, q, s, unit_roots=panel.unit_roots, tolerance=_tolerance(inferred))
    noise = fit.parameters.noise_variances[panel.unit_roots]
    return _stored(fit) | {"noise": np.median(noise) if noise.size else np.nan}


def bai(panel: Panel, q: int, s: int, inferred: bool = False) -> dict[str, Any]:
    return {"common": model.bai(panel.data if inferred else model.detrend(panel.data, panel.trends), q * (s + 1))}


def bai_ng(panel: Panel, q: int, s: int) -> dict[str, Any]:
    return {"common": model.bai_ng(panel.data, q * (s + 1))}


def barigozzi_lippi_luciani(panel: Panel, q: int, s: int) -> dict[str, Any]:
    return {"common": model.barigozzi_lippi_luciani(panel.data, q * (s + 1), panel.trends)}


def kalman(drawn: model.Simulated, q: int, n: int) -> dict[str, Any]:
    """Table 1: tr(P) / q for the state (f[t], f[t-1]), from the filter that takes the errors for white noise."""
    traces = np.full((len(QUANTITIES), len(DATES)), np.nan)
    transition, shocks = np.vstack([drawn.autoregression, np.eye(q, 2 * q)]), np.eye(2 * q, q)
    damped = 0.99 * transition / np.abs(np.linalg.eigvals(transition)).max()
    initial = linalg.solve_discrete_lyapunov(damped, shocks @ shocks.T)  # Equation A3.
    first = transition @ initial @ transition.T + shocks @ shocks.T
    system = StateSpace(drawn.loadings, transition, shocks, drawn.idiosyncratic_variances, initial_covariance=first)
    filtered, smoothed = system.filter(drawn.data), system.smooth(drawn.data)
    paths = filtered.predicted_covariances[1:], filtered.covariances, smoothed.covariances
    traces[0, 0] = initial.trace()
    traces[[1, 2, 4], 1:] = [path[: DATES[-1]].trace(axis1=1, axis2=2) for path in paths]
    traces[[3, 5], -1] = traces[[2, 4], -1] * n / q  # As printed: these rows are divided by q once more.
    return {"trace": traces / q}


def accuracy(result: dict[str, Any], truth: np.ndarray) -> dict[str, Any]:
    """The result, with its mean squared error over series and dates in place of the common component."""
    kept = {name: value for name, value in result.items() if name != "common"}
    if "common" not in result:
        return kept
    errors = result["common"] - truth
    return kept | {"mse": np.vdot(errors, errors) / errors.size}
