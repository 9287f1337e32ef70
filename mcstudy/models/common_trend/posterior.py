"""The posterior of the common trend model: its prior, and draws as an xarray Dataset."""

from dataclasses import astuple, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from mcstudy.base.arrays import Array
from mcstudy.base.checks import whole_number
from mcstudy.errors import InputError, unknown
from mcstudy.models.bundled import LEAST_LENGTH, refuse_dependence
from mcstudy.models.common_trend.gibbs import BETA, ROOTS, SIZE, TAIL, VARIANCES, Chain, run_chain
from mcstudy.statespace import as_data
from mcstudy.statespace.inputs import as_floats, series_names

if TYPE_CHECKING:
    import xarray as xr

_MOVING = {"asymmetric_t": SIZE, "normal": TAIL}


@dataclass(frozen=True)
class Prior:
    """Independent priors. The autocorrelations and eta = 1 / nu are uniform, and each beta is logistic.

    nu lies between 4 and about a million.
    """

    drift: tuple[float, float]
    """A normal law's mean and standard deviation."""
    discrepancy: tuple[float, float]
    """A normal law's mean and standard deviation."""
    variances: tuple[float, float]
    """The shape and scale of each innovation variance's inverse gamma law."""


def sample_posterior(
    rng: np.random.Generator,
    data: ArrayLike,
    draws: int = 2500,
    *,
    chains: int = 4,
    warm_up: int = 2000,
    thin: int = 1,
    shocks: str = "asymmetric_t",
    prior: Prior | None = None,
) -> "xr.Dataset":
    """Draw the parameters and the trend by Gibbs sampling, given two complete series.

    Each chain starts at a random point, discards `warm_up` sweeps, and then keeps every `thin`-th until
    it has `draws`. The distances between the chains in their warm-up become proposals for leaps between
    peaks, so use several. `shocks` is "asymmetric_t" or "normal". The variables are those of `fit`, the `trend`,
    and under the asymmetric t `eta` (1 / nu) and `beta`. They lead with ``chain`` and ``draw``, as ArviZ
    and `mcstudy.diagnostics.summarize_draws` expect.

    With s the standard deviation of the series' changes, the default prior centres the two means on the
    sample's with deviation 10 s, and gives the variances shape 1 and scale s^2 / 100.
    """
    if shocks not in _MOVING:
        raise unknown("law of the shocks", shocks, _MOVING)
    for name, value, least in (("draws", draws, 1), ("chains", chains, 1), ("warm_up", warm_up, 4), ("thin", thin, 1)):
        whole_number(name, value, least)
    y = as_data(data, 2)
    if np.isnan(y).any() or len(y) < LEAST_LENGTH:
        raise InputError(f"The sampler needs at least {LEAST_LENGTH} dates and no missing value. Choose another span.")
    refuse_dependence(y, series_names(data, 2))
    length, changes, gap = len(y), np.diff(y, axis=0, prepend=y[:1]), y[:, 0] - y[:, 1]
    spread, means = changes[1:].std(), (changes[1:].mean(), gap.mean())
    settings = _checked(prior or Prior((means[0], 10 * spread), (means[1], 10 * spread), (1.0, spread**2 / 100)))
    moving, pilot = _MOVING[shocks], int(warm_up) // 4
    states, centres = [], np.empty((chains, SIZE))
    for index in range(chains):
        roots = rng.uniform(-0.5, 0.5, 3)
        roots[1 + index % 2] += 1.5  # The likelihood tends to have a peak for either error being the persistent one.
        start = np.r_[means, roots, np.log(spread**2 * rng.uniform(0.1, 1, 3)), rng.uniform(-1, 1, 4)]
        start[moving:] = 0.0
        steps = np.r_[0.3 * spread, 0.3 * spread, np.full(SIZE - 2, 0.3)]
        latent = np.zeros(length), np.ones(length), np.empty((length + 1, 4)), np.zeros(length + 3)
        states.append(Chain(changes[:, 0].copy(), gap, settings, start, steps, *latent))
        visited = np.empty((pilot, SIZE))
        run_chain(rng, states[-1], moving, np.zeros((1, SIZE)), pilot, 1, visited, np.empty((pilot, length)))
        centres[index] = visited.mean(axis=0)
    centres[:, TAIL] = 0.0
    leaps = (centres[:, None] - centres).reshape(-1, SIZE)
    points, distances = np.empty((chains, draws, SIZE)), np.empty((chains, draws, length))
    for index, chain in enumerate(states):
        run_chain(rng, chain, moving, leaps, int(warm_up) - 2 * pilot, int(thin), points[index], distances[index])
    distances += y[:, 0]
    found = _labelled(points, distances, data)
    return found.drop_vars(["eta", "beta", "shock"]) if shocks == "normal" else found


def _checked(prior: Prior) -> Array:
    values = as_floats("The prior", astuple(prior)).ravel()
    if values.size != 6 or (values[[1, 3, 4, 5]] <= 0).any():
        raise InputError("Give the prior three pairs of numbers, with a positive shape, scale and deviations.")
    return values


def _labelled(points: Array, trend: Array, data: Any) -> "xr.Dataset":
    import pandas as pd
    import xarray as xr

    roots, variances = np.tanh(points[..., ROOTS:VARIANCES]), np.exp(points[..., VARIANCES:TAIL])
    series, dates = ["first", "second"], pd.RangeIndex(trend.shape[2])
    if isinstance(data, pd.DataFrame):
        series, dates = [str(name) for name in data.columns], data.index
    each = ("chain", "draw")
    variables = {
        "drift": (each, points[..., 0]),
        "discrepancy": (each, points[..., 1]),
        "growth_autocorrelation": (each, roots[..., 0]),
        "error_autocorrelations": ((*each, "series"), roots[..., 1:]),
        "growth_variance": (each, variances[..., 0]),
        "error_variances": ((*each, "series"), variances[..., 1:]),
        "eta": (each, special.expit(points[..., TAIL]) / 4),
        "beta": ((*each, "shock"), points[..., BETA:]),
        "trend": ((*each, "time"), trend),
    }
    coords = {
        "chain": np.arange(trend.shape[0]),
        "draw": np.arange(trend.shape[1]),
        "series": series,
        "shock": ["trend", *series],
        "time": np.asarray(dates.to_timestamp() if isinstance(dates, pd.PeriodIndex) else dates),
    }
    return xr.Dataset(variables, coords)
