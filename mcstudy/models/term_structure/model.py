"""What a term structure model is."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mcstudy.base.arrays import Array
from mcstudy.errors import InputError, unknown
from mcstudy.models.term_structure.estimate import Estimate, by_name, var_names


@dataclass(frozen=True)
class Model:
    """How factors price bonds, in plain NumPy. Give either `loadings` or `price`.

    Both take first the pricing parameters, as an array in the order of `parameters`.

    Args:
        factors: The factors' names.
        parameters: The pricing parameters' names and starting values.
        loadings: For a model that is linear in its factors: ``loadings(parameters, maturities)`` returns the
            intercepts and a (maturity, factor) matrix.
        price: For any other: ``price(parameters, factors, maturities)`` returns one yield or price for each
            maturity. `factors` has a row for each maturity.
        guess: For `price`, the factors from which each date's search starts.
        bounds: For a parameter's name, its least and greatest value.
        dynamics: The second step: a function from `Filtered` to an `Estimate`, such as `simulated_moments`
            makes. By default `autoregression`.
    """

    factors: Sequence[str]
    parameters: Mapping[str, float]
    _: KW_ONLY
    loadings: Callable[[Array, Array], tuple[ArrayLike, ArrayLike]] | None = None
    price: Callable[[Array, Array, Array], ArrayLike] | None = None
    guess: ArrayLike = 0.0
    bounds: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    dynamics: Callable[[Any], Estimate] | None = None

    def __post_init__(self) -> None:
        if (self.loadings is None) == (self.price is None):
            raise InputError("Give the model either `loadings`, if it is linear in its factors, or `price`.")
        if isinstance(self.factors, str | int) or not len(self.factors):
            raise InputError("`factors` must list the factors' names, such as ['rate'].")
        if np.shape(self.guess) not in ((), (len(self.factors),)):
            raise InputError(f"`guess` must be one number, or {len(self.factors)}: one for each factor.")
        if "noise" in self.parameters:
            raise InputError("The name 'noise' is kept for the noise's standard deviation. Rename that parameter.")
        for name in self.bounds:
            if name not in self.parameters:
                raise unknown("parameter", name, self.parameters)


def all_names(model: Model) -> tuple[str, ...]:
    """The parameters of the model with Gaussian VAR dynamics."""
    return (*model.parameters, "noise", *var_names(len(model.factors)))


def read(model: Model, given: Mapping[str, Any] | None) -> dict[str, float]:
    if not isinstance(model, Model):
        raise InputError("The second argument must be a Model, such as nelson_siegel().")
    return by_name(given, all_names(model), len(model.factors))


def held_prices(model: Model, hold: Mapping[str, Any] | None) -> dict[str, float]:
    held = read(model, hold)
    for name in held:
        if name not in model.parameters:
            raise unknown("pricing parameter", name, model.parameters)
    return held


def limits(bounds: Mapping[str, tuple[float, float]], names: Sequence[str]) -> tuple[Array, Array]:
    pairs = np.array([bounds.get(name, (-np.inf, np.inf)) for name in names], float).reshape(-1, 2)
    return pairs[:, 0], pairs[:, 1]


def loading_table(model: Model, theta: Array, maturities: Array) -> Array:
    """A row of loadings for each factor, then the intercepts."""
    assert model.loadings is not None
    found, size = model.loadings(theta, maturities), len(model.factors)
    if (
        not isinstance(found, tuple)
        or len(found) != 2
        or (matrix := np.asarray(found[1])).shape != (len(maturities), size)
    ):
        raise InputError(f"`loadings` must return a pair: the intercepts, and a matrix shaped (maturity, {size}).")
    table = np.empty((size + 1, len(maturities)))
    table[:size], table[size] = matrix.T, found[0]
    return table


def prices(model: Model, theta: Array, factors: Array, maturities: Array) -> Array:
    """The non-linear model's value for each row of factors and its maturity."""
    assert model.price is not None
    values = np.asarray(model.price(theta, factors, maturities), float)
    if values.shape != maturities.shape:
        raise InputError(f"`price` must return one value for each maturity, {maturities.shape}; got {values.shape}.")
    return values
