"""Every public class of fit keeps the contract of `Fitted`. A new one fails here until it has an example."""

import dataclasses
import functools
import importlib
import pkgutil
import re

import numpy as np
import pytest

import mcstudy.models
from mcstudy import statespace
from mcstudy.kernels import FitError, Status, make_streams
from mcstudy.kernels.fitted import Fitted
from mcstudy.models import (
    common_trend,
    families,
    local_level,
    markov_switching,
    multivariate_local_level,
    nonstationary_factors,
    score_driven,
    static_factor,
    term_structure,
)

MODULES = [
    importlib.import_module(f"mcstudy.models.{found.name}") for found in pkgutil.iter_modules(mcstudy.models.__path__)
]
CLASSES = {
    f"{module.__name__.split('.')[-1]}.{name}": getattr(module, name)
    for module in [statespace, *MODULES]
    for name in getattr(module, "__all__", ())
    if re.search("(Fit|Estimate)$", name)
}
RNG = np.random.default_rng(0)
Y = RNG.normal(size=(150, 1)).cumsum(axis=0) + RNG.normal(size=(150, 3))
REGIMES = np.repeat([1.0, -1, 1, -1, 1, 1], 25)[:, None] + RNG.normal(size=(150, 1)) * 0.5 + RNG.normal(size=(150, 3))
MONTHS = np.array([3, 6, 12, 24, 48, 84, 120])
SLOPE = (1 - np.exp(-0.06 * MONTHS)) / (0.06 * MONTHS)
CURVES = RNG.normal(size=(150, 3)) @ [np.ones(7), SLOPE, SLOPE - np.exp(-0.06 * MONTHS)]
YIELDS = term_structure.Panel(5 + CURVES + 0.1 * RNG.normal(size=(150, 7)), MONTHS)
EXAMPLES = {
    "statespace.Fit": lambda: statespace.fit(Y[:, 0], lambda p: statespace.StateSpace(1, 1, p[0], p[1]), [1, 1], 0),
    "statespace.FamilyFit": lambda: families.arima((2, 1, 0)).fit(Y[:, 0]),
    "statespace.BlockFit": lambda: static_factor.fit_block(REGIMES.reshape(2, 75, 3)),
    "local_level.Fit": lambda: local_level.fit(Y[:, 0]),
    "static_factor.Fit": lambda: static_factor.fit(REGIMES),
    "multivariate_local_level.Fit": lambda: multivariate_local_level.fit(Y),
    "common_trend.Fit": lambda: common_trend.fit(Y[:, :2]),
    "markov_switching.Fit": lambda: markov_switching.fit(REGIMES),
    "markov_switching.TwoStepFit": lambda: markov_switching.two_step(REGIMES),
    "nonstationary_factors.Fit": lambda: nonstationary_factors.fit(Y, 1),
    "score_driven.Fit": lambda: score_driven.fit(Y[:, 0], score_driven.local_level(), starts=1),
    "term_structure.Estimate": lambda: term_structure.autoregression(REGIMES),
    "term_structure.Fit": lambda: term_structure.fit(YIELDS, term_structure.nelson_siegel(), hold={"decay": 0.06}),
    "term_structure.LikelihoodFit": lambda: term_structure.maximum_likelihood(
        YIELDS, term_structure.nelson_siegel(), hold={"decay": 0.06}
    ),
}


@functools.cache
def example(name):
    return EXAMPLES[name]()


@pytest.mark.parametrize("name", CLASSES)
@pytest.mark.filterwarnings("ignore:The corrected Q")
def test_a_fit_keeps_the_contract(name):
    fit = example(name)
    assert isinstance(fit, CLASSES[name]) and isinstance(fit, Fitted)
    errors = (
        fit.standard_errors if name != "statespace.Fit" else dict(zip(fit.estimates, fit.standard_errors, strict=True))
    )
    assert list(errors) == list(fit.estimates) != []
    assert all(np.shape(errors[key]) == np.shape(value) for key, value in fit.estimates.items())
    assert any(np.any(np.asarray(value) > 0) for value in errors.values()) or name == "nonstationary_factors.Fit"
    assert all(key in fit.summary() for key, value in fit.estimates.items() if np.size(value))
    assert name == "term_structure.Estimate" or np.isfinite(fit.log_likelihood).all()
    assert fit.raise_on_failure() is fit
    if name == "term_structure.Fit":
        failed = dataclasses.replace(fit, combined=dataclasses.replace(fit.combined, status=Status.STALLED))
    else:
        failed = dataclasses.replace(fit, status=np.array([0, 3]) if name == "statespace.BlockFit" else Status.STALLED)
    with pytest.raises(FitError, match="no better point"):
        failed.raise_on_failure()


@pytest.mark.parametrize(
    "module", [module for module in MODULES if hasattr(module, "fit_block")], ids=lambda m: m.__name__
)
def test_a_fits_parameters_give_its_model(module):
    fit = example(f"{module.__name__.split('.')[-1]}.Fit")
    y = module.models(fit.parameters).simulate(make_streams(1, 1), 30)[0]
    assert module.models(fit.parameters)[0].log_likelihood(y) == fit.model.log_likelihood(y)
    assert list(module.fit_block(y[None]).estimates) == list(fit.estimates)


def test_the_switching_models_standard_errors_are_statsmodels():
    from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression

    fit = markov_switching.fit(REGIMES[:, 0])
    p, errors = fit.parameters, fit.standard_errors
    peer = MarkovRegression(REGIMES[:, 0], 2).smooth(
        [p.staying[0], 1 - p.staying[1], *p.means, p.factor_variance], cov_type="approx"
    )
    np.testing.assert_allclose([*errors["staying"], *errors["means"], errors["factor_variance"]], peer.bse, rtol=0.01)
