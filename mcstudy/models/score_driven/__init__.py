"""Score-driven state space models (Delle Monache, Petrella and Venditti).

A `Model` maps moving parameters to system matrices, and `Parameters` say how they move. Pass your own
model or a ready-made one to `fit`, `filter`, `simulate` and `forecast`. The links `variance`,
`stable_coefficients` and `covariance` keep a model's matrices valid.
"""

from mcstudy.models.score_driven.dividends import TermStructure, present_value, term_structure
from mcstudy.models.score_driven.estimation import Fit, fit
from mcstudy.models.score_driven.filtering import Filtered, Forecast, filter, forecast, simulate
from mcstudy.models.score_driven.links import covariance, stable_coefficients, variance
from mcstudy.models.score_driven.model import Model, Parameters, Shrinkage
from mcstudy.models.score_driven.standard import autoregression, local_level, one_factor

__all__ = [
    "Filtered",
    "Fit",
    "Forecast",
    "Model",
    "Parameters",
    "Shrinkage",
    "TermStructure",
    "autoregression",
    "covariance",
    "filter",
    "fit",
    "forecast",
    "local_level",
    "one_factor",
    "present_value",
    "simulate",
    "stable_coefficients",
    "term_structure",
    "variance",
]
