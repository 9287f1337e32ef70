"""The parameters, their checks, and the state-space form of what is left once the regime is known."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from mcstudy.base.arrays import Array
from mcstudy.errors import InputError
from mcstudy.kernels.autoregression import to_partial
from mcstudy.statespace.inputs import as_floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Parameters:
    """The model's parameters, held as arrays. The defaults describe one series that is the factor itself.

    Args:
        means: The factor's mean in expansion and in recession.
        staying: The probabilities of staying in expansion and in recession. The chain starts from its stationary law.
        factor_variance: The variance of the shock to a.
        factor_ar: The autoregressive coefficients of a.
        loadings: One for each series.
        noise_variances: The variances of the shocks to u: one number, or one for each series.
        idiosyncratic_ar: The autoregressive coefficients of u, (series, lag), or one row for all series.
        intercepts: One number, or one for each series.
    """

    means: Any
    staying: Any
    factor_variance: float = 1.0
    factor_ar: Any = ()
    loadings: Any = 1.0
    noise_variances: Any = 0.0
    idiosyncratic_ar: Any = ()
    intercepts: Any = 0.0

    def __post_init__(self) -> None:
        series, each = np.size(self.loadings), "one number, or one for each loading"
        lags = np.atleast_1d(as_floats("idiosyncratic_ar", self.idiosyncratic_ar)).shape[-1]
        for name, shape, wanted in (
            ("means", (2,), "two numbers"),
            ("staying", (2,), "two numbers"),
            ("factor_variance", (), "one number"),
            ("factor_ar", (np.size(self.factor_ar),), "a list of coefficients"),
            ("loadings", (max(series, 1),), "a list with a number for each series"),
            ("noise_variances", (series,), each),
            ("idiosyncratic_ar", (series, lags), "a list of coefficients, or a row of them for each loading"),
            ("intercepts", (series,), each),
        ):
            given, value = as_floats(name, getattr(self, name)), np.empty(shape)
            try:
                value[...] = given
            except ValueError:
                raise InputError(f"{name} must be {wanted}; got shape {given.shape}.") from None
            object.__setattr__(self, name, value if shape else float(value))
        if self.staying.min() < 0 or self.staying.max() > 1 or self.staying.min() == 1:
            raise InputError(f"staying must be two probabilities, not both 1; got {self.staying}.")
        if min(self.factor_variance, self.noise_variances.min()) < 0:
            raise InputError("factor_variance and noise_variances must be zero or more.")
        for name in ("factor_ar", "idiosyncratic_ar"):
            if getattr(self, name).size and not (np.abs(to_partial(getattr(self, name))) < 1).all():
                raise InputError(
                    f"{name} is not stationary. Choose coefficients whose roots are inside the unit circle."
                )

    @property
    def recession_share(self) -> float:
        """The stationary probability of recession."""
        return float((1 - self.staying[0]) / (2 - self.staying.sum()))


class System(NamedTuple):
    """The state holds a and its lags, then each autoregressive u and its lags. A white u is measurement noise."""

    design: Array
    noise: Array
    transition: Array
    shock_loadings: Array
    covariance: Array


def system_of(p: Parameters) -> System:
    """The linear model of the data less their intercepts and their regime's means."""
    series, lags = p.idiosyncratic_ar.shape
    terms = [(p.factor_ar if p.factor_ar.size else np.zeros(1), p.factor_variance)]
    if lags:
        terms += zip(p.idiosyncratic_ar, p.noise_variances, strict=True)
    size = len(terms[0][0]) + series * lags
    design, shocks = np.zeros((series, size)), np.zeros((size, len(terms)))
    transition, covariance = np.zeros((2, size, size))
    design[:, 0], first = p.loadings, 0
    for k, (coefficients, variance) in enumerate(terms):
        block = slice(first, first + len(coefficients))
        transition[block, block] = np.eye(len(coefficients), k=-1)
        transition[first, block], shocks[first, k] = coefficients, np.sqrt(variance)
        covariance[block, block] = linalg.solve_discrete_lyapunov(
            transition[block, block], np.diag(shocks[block, k] ** 2)
        )
        if k:
            design[k - 1, first] = 1.0
        first = block.stop
    return System(design, p.noise_variances * (lags == 0), transition, shocks, covariance)
