"""Dynamic term structure models by sequential regressions: the SR approach of Andreasen and Christensen (2010).

    y[t, j] = g(pricing parameters, x[t], maturity[t, j]) + noise[t, j]
    x[t] = alpha + h x[t-1] + w[t],  Var(w) = Q,  or any other law of motion

`filter` finds the factors x by one regression per date, and `fit` is the SR estimator. `smooth` and
`maximum_likelihood` are their Kalman counterparts, for linear Gaussian models. Parameters go by name: the model's
own, ``noise`` for the noise's standard deviation, and ``alpha[1]``, ``h[1,2]``, ``Q[2,1]`` and so on, counted
from 1. Where they are an input, ``alpha``, ``h`` and ``Q`` may be given whole.
"""

from mcstudy.models.term_structure.dynamics import autoregression, simulated_moments
from mcstudy.models.term_structure.estimate import Estimate
from mcstudy.models.term_structure.estimation import Fit, fit
from mcstudy.models.term_structure.likelihood import LikelihoodFit, maximum_likelihood, smooth
from mcstudy.models.term_structure.model import Model
from mcstudy.models.term_structure.panel import Panel
from mcstudy.models.term_structure.regression import Filtered, filter
from mcstudy.models.term_structure.simulation import Simulated, simulate
from mcstudy.models.term_structure.standard import cir, nelson_siegel
from mcstudy.models.term_structure.variances import VarianceFunction, variance_function

__all__ = [
    "Estimate",
    "Filtered",
    "Fit",
    "LikelihoodFit",
    "Model",
    "Panel",
    "Simulated",
    "VarianceFunction",
    "autoregression",
    "cir",
    "filter",
    "fit",
    "maximum_likelihood",
    "nelson_siegel",
    "simulate",
    "simulated_moments",
    "smooth",
    "variance_function",
]
