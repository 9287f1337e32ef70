"""The SR estimator: its three steps in turn."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mcstudy.base.arrays import Array
from mcstudy.kernels import Status
from mcstudy.kernels.fitted import Fitted
from mcstudy.models.term_structure.dynamics import autoregression
from mcstudy.models.term_structure.estimate import Estimate, combine
from mcstudy.models.term_structure.model import Model, held_prices
from mcstudy.models.term_structure.noise import newey_west_lags
from mcstudy.models.term_structure.panel import as_panel
from mcstudy.models.term_structure.pricing import Pricing
from mcstudy.models.term_structure.regression import Filtered, Regressions


@dataclass(frozen=True)
class Fit(Fitted):
    """The SR estimates, step by step."""

    pricing: Estimate
    """Step 1, with standard errors for noise that is homoscedastic within each date."""
    robust_pricing: Estimate
    """The same estimates, with heteroscedasticity-robust standard errors."""
    dynamics: Estimate
    """Step 2."""
    combined: Estimate
    """Step 3: all parameters, with those found in both steps combined."""
    filtered: Filtered
    """The regression filter at the estimates of step 1."""
    factor_covariances: Array
    """The filter's covariances plus the part due to estimating the pricing parameters, (date, factor, factor)."""

    @property
    def parameters(self) -> dict[str, float]:
        """The final estimates by name, and ``noise``."""
        return self.combined.parameters | {"noise": self.filtered.noise}

    @property
    def standard_errors(self) -> dict[str, float]:
        """The final estimates' standard errors."""
        return self.combined.standard_errors

    @functools.cached_property
    def estimates(self) -> dict[str, float]:
        """The final estimates by name, without ``noise``."""
        return self.combined.parameters

    @property
    def log_likelihood(self) -> float:
        """That of step 1, in which the factors are parameters. It cannot be compared with the Kalman filter's."""
        return self.filtered.log_likelihood

    @property
    def status(self) -> Status:
        """The worst outcome of the filter and the steps."""
        return max(self.combined.status, self.filtered.status)

    def __str__(self) -> str:
        return f"{self.combined}\nThe noise's standard deviation is {self.filtered.noise:.4g}. {self.status.message}"


def fit(
    data: Any,
    model: Model,
    *,
    hold: Mapping[str, float] | None = None,
    robust: bool = False,
    autocorrelated: bool = False,
) -> Fit:
    """Estimate a model by the SR approach.

    Args:
        data: A `Panel`, or a DataFrame whose column names are the maturities. Dates must be evenly spaced.
        model: The pricing model and its second step.
        hold: Pricing parameters to keep at the given values.
        robust: Use heteroscedasticity-robust covariances for the factors, and in the final estimates.
        autocorrelated: Allow for noise that is correlated over time (section 4.2), in the correction of step 2 and
            in all standard errors. Each column of the panel must then follow one bond, or one maturity, over time.

    Returns:
        Each step's estimates, and the factors.

    Example:
        >>> from mcstudy.models.term_structure import nelson_siegel, simulate
        >>> rng, model = np.random.default_rng(1), nelson_siegel()
        >>> truth = {"decay": 0.08, "noise": 0.1, "alpha": [0.4, 0, 0], "h": 0.9 * np.eye(3), "Q": 0.3 * np.eye(3)}
        >>> panel = simulate(rng, model, truth, maturities=rng.uniform(1, 120, (240, 50))).data
        >>> round(fit(panel, model).parameters["decay"], 2)
        0.08
    """
    held = held_prices(model, hold)
    regressions = Regressions(as_panel(data), model)
    step = Pricing(regressions, held)
    filtered = regressions.result(step.theta, step.found, len(step.names), robust, None, autocorrelated)
    lags = newey_west_lags(filtered.noise_autocorrelation, len(regressions.panel)) if autocorrelated else 0
    homoscedastic, heteroscedastic = step.covariances(lags)
    status = Status.SINGULAR if step.status == Status.CONVERGED and np.isnan(homoscedastic).any() else step.status
    values = step.theta[[name in step.names for name in model.parameters]]
    pricing = Estimate(step.names, values, homoscedastic, status)
    robust_pricing = replace(pricing, covariance=heteroscedastic)
    dynamics = (model.dynamics or autoregression)(filtered)
    chosen = robust_pricing if robust else pricing
    added = regressions.widened(
        np.einsum("tip,tjp->tij", step.factor_slopes.dot(chosen.covariance), step.factor_slopes)
    )
    return Fit(pricing, robust_pricing, dynamics, combine(chosen, dynamics), filtered, filtered.covariances + added)
