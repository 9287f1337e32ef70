"""Large non-stationary dynamic factor models (Barigozzi and Luciani, 2019).

    x[t] = intercepts + slopes t + loadings (f[t], ..., f[t-s]) + w[t] + noise[t]
    f[t] = autoregression (f[t-1], ..., f[t-p]) + u[t]
    w[t] = w[t-1] + b[t-1] + e[t]
    b[t] = b[t-1] + eta[t]

Dates t count from 0. The factors f may have unit roots. A series has the random walk w if its idiosyncratic
component is I(1) or it has a local level, and the moving slope b if it has a local linear trend. `fit` is the
quasi maximum likelihood estimator, and `appendix_em` the paper's own version of it. `bai`, `bai_ng` and
`barigozzi_lippi_luciani` use principal components.
"""

from mcstudy.models.nonstationary_factors.appendix import appendix_em
from mcstudy.models.nonstationary_factors.components import bai, bai_ng, barigozzi_lippi_luciani, detrend
from mcstudy.models.nonstationary_factors.estimation import Fit, fit
from mcstudy.models.nonstationary_factors.model import Parameters
from mcstudy.models.nonstationary_factors.simulation import Simulated, simulate

__all__ = [
    "Fit",
    "Parameters",
    "Simulated",
    "appendix_em",
    "bai",
    "bai_ng",
    "barigozzi_lippi_luciani",
    "detrend",
    "fit",
    "simulate",
]
