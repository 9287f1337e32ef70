"""Drawing a panel of yields."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mcstudy.base.arrays import Array
from mcstudy.errors import InputError
from mcstudy.kernels import jit
from mcstudy.models.term_structure.estimate import required, unpack, var_names
from mcstudy.models.term_structure.model import Model, read
from mcstudy.models.term_structure.panel import Panel
from mcstudy.models.term_structure.regression import Regressions
from mcstudy.statespace import as_data
from mcstudy.statespace.inputs import first_state


@dataclass(frozen=True)
class Simulated:
    """A simulated panel, and the factors behind it by (date, factor)."""

    data: Panel
    factors: Array


def simulate(
    rng: np.random.Generator,
    model: Model,
    parameters: Mapping[str, Any],
    maturities: ArrayLike,
    factors: ArrayLike | None = None,
) -> Simulated:
    """Draw yields with normal noise at `maturities`, which are by (date, bond), with NaN for no bond.

    `parameters` holds the pricing parameters and ``noise``. The factors are a stationary Gaussian VAR in ``alpha``,
    ``h`` and ``Q``, unless their path is given.
    """
    given, size = read(model, parameters), len(model.factors)
    *theta, noise = required(given, [*model.parameters, "noise"])
    if np.ndim(maturities) != 2:
        raise InputError("The maturities must be shaped (date, bond). To repeat one row, use np.tile(row, (dates, 1)).")
    panel = Panel(maturities, maturities)
    if factors is None:
        x = _draw_factors(rng, *unpack(required(given, var_names(size)), size), len(panel))
    else:
        x = as_data(factors, size)
        if len(x) != len(panel):
            raise InputError(f"The factors have {len(x)} dates and the maturities {len(panel)}. Give both the same.")
    exact = Regressions(panel, model).fitted(np.array(theta), x)
    if not np.isfinite(exact).all():
        raise InputError("The model's yields are not finite. Check the parameters and the factors.")
    panel._values = exact + noise * rng.standard_normal(exact.size)
    return Simulated(panel, x)


def _draw_factors(rng: np.random.Generator, alpha: Array, h: Array, Q: Array, length: int) -> Array:
    if np.linalg.eigvalsh(Q)[0] <= 0 or np.abs(np.linalg.eigvals(h)).max() >= 1 - 1e-7:
        raise InputError("Q must be positive definite and h stable. For other dynamics, give the factors' path.")
    root, drawn = np.asarray(np.linalg.cholesky(Q), float), rng.standard_normal((length, len(h)))
    mean, variance, _ = first_state(alpha, h, root, None)
    x = alpha + drawn @ root.T
    x[0] = mean + np.linalg.cholesky(variance) @ drawn[0]
    _accumulate(h, x)
    return x


@jit
def _accumulate(h: Array, x: Array) -> None:
    for t in range(1, len(x)):
        for i in range(len(h)):
            for j in range(len(h)):
                x[t, i] += h[i, j] * x[t - 1, j]
