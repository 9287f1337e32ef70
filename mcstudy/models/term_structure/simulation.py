"""Drawing a panel of yields."""

import functools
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
    """What `simulate` returns."""

    data: Panel
    """The yields and their maturities."""
    factors: Array
    """The factors behind them, (date, factor)."""


def simulate(
    rng: np.random.Generator,
    model: Model,
    parameters: Mapping[str, Any],
    maturities: ArrayLike,
    factors: ArrayLike | None = None,
) -> Simulated:
    """Draw yields with normal noise.

    Args:
        rng: The source of the draws.
        model: The pricing model.
        parameters: By name: the pricing parameters and ``noise``, and without `factors` also ``alpha``, ``h``, ``Q``.
        maturities: (date, bond), with NaN for no bond.
        factors: The factors' path, (date, factor). By default a stationary Gaussian VAR is drawn.

    Returns:
        The panel and its factors.
    """
    given, size = read(model, parameters), len(model.factors)
    *theta, noise = required(given, [*model.parameters, "noise"])
    if np.ndim(maturities) != 2:
        raise InputError("The maturities must be shaped (date, bond). To repeat one row, use np.tile(row, (dates, 1)).")
    panel = Panel(maturities, maturities)
    if factors is None:
        x = _draw_factors(rng, *_stationary_law(required(given, var_names(size)).tobytes(), size), len(panel))
    else:
        x = as_data(factors, size)
        if len(x) != len(panel):
            raise InputError(f"The factors have {len(x)} dates and the maturities {len(panel)}. Give both the same.")
    exact = Regressions(panel, model).fitted(np.array(theta), x)
    if not np.isfinite(exact).all():
        raise InputError("The model's yields are not finite. Check the parameters and the factors.")
    panel._values = rng.standard_normal(exact.size)
    panel._values *= noise
    panel._values += exact
    return Simulated(panel, x)


@functools.lru_cache(4)
def _stationary_law(dynamics: bytes, size: int) -> tuple[Array, Array, Array, Array, Array]:
    """alpha, h and the root of Q; and the stationary mean and the root of its variance."""
    alpha, h, Q = unpack(np.frombuffer(dynamics).copy(), size)
    if np.linalg.eigvalsh(Q)[0] <= 0 or np.abs(np.linalg.eigvals(h)).max() >= 1 - 1e-7:
        raise InputError("Q must be positive definite and h stable. For other dynamics, give the factors' path.")
    root = np.asarray(np.linalg.cholesky(Q), float)
    mean, variance, _ = first_state(alpha, h, root, None)
    return alpha, h, root, mean, np.asarray(np.linalg.cholesky(variance), float)


def _draw_factors(
    rng: np.random.Generator, alpha: Array, h: Array, root: Array, mean: Array, first_root: Array, length: int
) -> Array:
    drawn = rng.standard_normal((length, len(h)))
    x = alpha + drawn @ root.T
    x[0] = mean + first_root @ drawn[0]
    _accumulate(h, x)
    return x


@jit
def _accumulate(h: Array, x: Array) -> None:
    for t in range(1, len(x)):
        for i in range(len(h)):
            for j in range(len(h)):
                x[t, i] += h[i, j] * x[t - 1, j]
