"""Fitting bootstrap samples as the data were fitted."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcstudy.base.arrays import Array
from mcstudy.diagnosis.models import bundled
from mcstudy.statespace import Family, ModelBlock, StateSpace
from mcstudy.statespace.converting import from_statsmodels

Refit = Callable[[Array], tuple[ModelBlock | list[StateSpace], list[str]]]
"""From samples to each one's model, and to why its fit failed or ""."""


@dataclass(frozen=True)
class FamilyRefit:
    """A user's family, or a bundled one by its name."""

    family: Family | str

    def __call__(self, samples: Array) -> tuple[ModelBlock, list[str]]:
        family = bundled(self.family)[1] if isinstance(self.family, str) else self.family
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # The fit of the data has given them.
            fits = family.fit_block(samples) if isinstance(family, Family) else family.fit_block(samples, thorough=True)
        return family.models(fits.parameters), fits.failure


@dataclass(frozen=True)
class StatsmodelsRefit:
    """The user's own statsmodels model, searched by statsmodels from the data's estimates."""

    model: Any
    start: Array
    fixed: dict[str, float]

    def clone(self, y: Array) -> Any:
        model, changes = self.model, {}
        if getattr(model, "simple_differencing", False):  # Its data are the differences already.
            for name in ("order", "seasonal_order"):
                changes[name] = (getattr(model, name)[0], 0, *getattr(model, name)[2:])
        if model.exog is not None:
            changes["exog"] = model.exog
        if "use_exact_diffuse" in vars(model):  # statsmodels' own clone forgets it.
            changes["use_exact_diffuse"] = model.use_exact_diffuse
        return model.clone(y, **changes)

    def __call__(self, samples: Array) -> tuple[list[StateSpace], list[str]]:
        found = [self._fit(y) for y in samples]
        return [model for model, _ in found], [failure for _, failure in found]

    def _fit(self, y: Array) -> tuple[StateSpace, str]:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            model, start = self.clone(y), self.start
            with model.fix_params(self.fixed):
                for method in ("lbfgs", "powell"):  # L-BFGS often gives up beside a zero variance.
                    results = model.fit(
                        start, includes_fixed=True, method=method, maxiter=500, disp=False, cov_type="none"
                    )
                    start, converged = np.asarray(results.params), results.mle_retvals.get("converged", True)
                    if converged:
                        break
        return from_statsmodels(results), "" if converged else "statsmodels' search did not converge."


def statsmodels_refit(results: Any) -> StatsmodelsRefit | None:
    """A way to fit again, if a clone of the model on its own data has its likelihood."""
    estimates = dict(zip(results.param_names, np.asarray(results.params).tolist(), strict=True))
    fixed = {name: estimates[name] for name in getattr(results, "fixed_params", ())}
    refit = StatsmodelsRefit(results.model, np.asarray(results.params), fixed)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            again = refit.clone(results.model.endog).loglike(refit.start)
    except (NotImplementedError, TypeError, ValueError):
        return None
    return refit if len(fixed) < len(estimates) and np.isclose(again, results.llf, 1e-8, 1e-6) else None
