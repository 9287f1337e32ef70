"""The paper's two models."""

import math

import numpy as np

from mcstudy.base.arrays import Array
from mcstudy.errors import InputError
from mcstudy.models.term_structure.dynamics import autoregression
from mcstudy.models.term_structure.estimate import Estimate
from mcstudy.models.term_structure.model import Model
from mcstudy.models.term_structure.regression import Filtered


def nelson_siegel(decay: float = 0.0609) -> Model:
    """The dynamic Nelson-Siegel model (equation 55).

    Args:
        decay: The search for ``decay`` starts here, and stays within a factor of 30 of it. The default suits
            maturities in months; for years, multiply it by 12.

    Returns:
        A model with the factors level, slope and curvature.
    """
    if not decay > 0:
        raise InputError(f"The decay must be positive; got {decay}.")
    bounds = {"decay": (decay / 30, decay * 30)}
    return Model(("level", "slope", "curvature"), {"decay": decay}, loadings=_nelson_siegel, bounds=bounds)


def cir(interval: float = 1 / 12) -> Model:
    """The one-factor model of Cox, Ingersoll and Ross (sections 2.2 and 3.6), whose factor is the short rate.

    The rate follows dr = kappa (delta - r) dt + sigma sqrt(r) dz. Yields are continuously compounded fractions,
    0.05 for 5%; maturities and the `interval` between dates are in years. Prices identify ``kappa_delta``, which is
    kappa times delta, ``kappa_q``, which is kappa plus the price of risk, and ``sigma``. The rate's exact
    conditional mean and variance identify ``kappa``, ``kappa_delta`` and ``sigma``.

    Args:
        interval: The time between dates, in years.

    Returns:
        A model with the one factor ``rate``, and its own second step.
    """
    if not interval > 0:
        raise InputError(f"The interval between dates must be positive; got {interval}.")

    def dynamics(filtered: Filtered) -> Estimate:
        found, mean = autoregression(filtered), float(np.mean(np.asarray(filtered.factors)[:-1]))
        if mean > 1:
            raise InputError(
                f"The short rate averages {mean:.0%}. Give the CIR model yields as fractions, not percent."
            )
        if not (0 < found["h[1,1]"] < 1 and found["Q[1,1]"] > 0 and mean > 0):
            raise InputError(
                f"The short rate is no CIR process: its mean is {mean:.3g}, its root {found['h[1,1]']:.4g} and its "
                f"shocks' variance {found['Q[1,1]']:.3g}. Use a longer sample, or replace the model's `dynamics`."
            )

        def structural(var: dict[str, float]) -> dict[str, float]:
            alpha, h, Q = var.values()
            kappa, delta = -math.log(h) / interval, alpha / (1 - h)
            sigma = math.sqrt(Q * kappa / ((1 - h) * (mean * h + alpha / 2)))
            return {"kappa": kappa, "kappa_delta": kappa * delta, "sigma": sigma}

        return found.transform(structural)

    start = {"kappa_delta": 0.01, "kappa_q": 0.2, "sigma": 0.1}
    return Model(("rate",), start, loadings=_cir, bounds={"sigma": (1e-3, math.inf)}, dynamics=dynamics)


def _nelson_siegel(parameters: Array, maturities: Array) -> tuple[float, Array]:
    scaled, loadings = -parameters[0] * maturities, np.empty((3, maturities.size))
    loadings[0] = 1.0
    np.divide(np.expm1(scaled), scaled, loadings[1])
    np.subtract(loadings[1], np.exp(scaled), loadings[2])
    return 0.0, loadings.T


def _cir(parameters: Array, maturities: Array) -> tuple[Array, Array]:
    """The log price is log A - B r, written so that neither a long maturity nor a small sigma loses digits."""
    kappa_delta, kappa_q, sigma = parameters
    gamma = math.sqrt(kappa_q**2 + 2 * sigma**2)
    excess = 2 * sigma**2 / (gamma + kappa_q) if kappa_q > 0 else gamma - kappa_q
    grown = -np.expm1(-gamma * maturities) / gamma
    log_A = -kappa_delta / sigma**2 * (excess * maturities + 2 * np.log1p(-excess * grown / 2))
    B = grown / (1 - excess * grown / 2)
    return -log_A / maturities, (B / maturities)[:, None]
