"""The noise's variance function (equation 9), for weighted regressions."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mcstudy.errors import InputError
from mcstudy.models.term_structure.estimate import Estimate, inverse
from mcstudy.models.term_structure.model import Model, held_prices
from mcstudy.models.term_structure.panel import Panel, as_panel, by_observation, by_yield, spread
from mcstudy.models.term_structure.pricing import Pricing
from mcstudy.models.term_structure.regression import Regressions


@dataclass(frozen=True)
class VarianceFunction:
    """What `variance_function` returns."""

    coefficients: Estimate
    """The regression's ``constant`` and its slopes by name, with standard errors that are clustered by date."""
    variances: Any
    """The fitted relative variances, (date, bond), scaled to a mean of 1."""
    panel: Panel
    """The same yields with those variances. Pass it to `fit`, `filter` or `maximum_likelihood`."""


def variance_function(
    data: Any,
    model: Model,
    regressors: Mapping[str, ArrayLike] | None = None,
    *,
    hold: Mapping[str, float] | None = None,
) -> VarianceFunction:
    """Estimate how the noise's variance differs between bonds.

    The pricing parameters and factors are first found without weights. The logs of the squared residuals are then
    regressed on a constant and the `regressors`. A residual understates the noise of a bond that its date's
    regression leans on, so the slopes need many bonds per date.

    Args:
        data: A `Panel`, or a DataFrame whose column names are the maturities. Any variances it has are ignored.
        model: The pricing model.
        regressors: By name, one value for each column or for each yield. By default the maturity.
        hold: Pricing parameters to keep at the given values.

    Returns:
        The coefficients, the fitted variances, and the panel weighted by them.
    """
    panel = copy.copy(as_panel(data))
    panel._scales = np.empty(0)
    given = {"maturity": panel.maturities} if regressors is None else regressors
    if not isinstance(given, Mapping) or "constant" in given:
        raise InputError("Give `regressors` as a dict by name, such as {'age': ages}, without the constant.")
    columns = [by_yield(f"values of {name!r}", values, panel._seen, positive=False) for name, values in given.items()]
    Z = np.column_stack([np.ones(panel._values.size), *columns])
    step = Pricing(Regressions(panel, model), held_prices(model, hold))
    squares = step.found.residuals**2
    # A bond that its date's factors fit exactly, as when they are as many as the bonds, says nothing of its noise.
    used = (squares > 1e-20 * squares.mean()) & by_observation(panel, panel._counts > step.found.factors.shape[1])
    bread = inverse(Z[used].T @ Z[used])
    if np.isnan(bread).any():
        raise InputError("The regressors are constant or collinear. Drop one.")
    logs = np.log(squares, where=used, out=np.zeros_like(squares))
    gamma = bread @ (Z.T @ logs)
    influence = np.add.reduceat(Z * ((logs - Z @ gamma) * used)[:, None], panel._starts[:-1]) @ bread
    variances = np.exp(Z @ gamma - (Z @ gamma).max())
    variances /= variances.mean()
    panel._scales = variances**-0.5
    estimate = Estimate(("constant", *given), gamma, influence.T @ influence, step.status)
    return VarianceFunction(estimate, spread(panel, variances), panel)
