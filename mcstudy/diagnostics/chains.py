"""Whether Markov chains have converged, as in Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021)."""

from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from mcstudy.base.arrays import Array
from mcstudy.errors import InputError

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


def summarize_draws(posterior: "xr.Dataset") -> "pd.DataFrame":
    """Each quantity's mean, deviation and quantiles, its bulk effective sample size, and its R-hat.

    The variables have dimensions ``chain`` and ``draw``. An R-hat above 1.01 calls for longer chains.
    """
    import pandas as pd

    if "chain" not in posterior.sizes or posterior.sizes.get("draw", 0) < 8:
        raise InputError("The draws need the dimensions chain and draw, with at least 8 draws a chain.")
    rows = {}
    for name, variable in posterior.data_vars.items():
        variable = variable.transpose(..., "chain", "draw")
        for index in np.ndindex(variable.shape[:-2]):
            labels = ", ".join(str(variable.get_index(dim)[i]) for dim, i in zip(variable.dims, index, strict=False))
            x = variable.values[index]
            half = x.shape[1] // 2
            halves = np.vstack([x[:, :half], x[:, -half:]])
            bulk, tails = _normal_scores(halves), _normal_scores(np.abs(halves - np.median(halves)))
            moments = x.mean(), x.std(ddof=1), *np.quantile(x, [0.025, 0.5, 0.975])
            rows[f"{name}[{labels}]" if labels else name] = *moments, _size(bulk), max(_r_hat(bulk), _r_hat(tails))
    return pd.DataFrame.from_dict(rows, "index", columns=["mean", "sd", "2.5%", "median", "97.5%", "ess", "r_hat"])


def _normal_scores(x: Array) -> Array:
    import pandas as pd

    ranks = pd.Series(x.ravel()).rank().to_numpy().reshape(x.shape)
    return special.ndtri((ranks - 0.375) / (x.size + 0.25))


def _pooled_variance(x: Array) -> float:
    return x.var(axis=1).mean() + x.mean(axis=1).var(ddof=1)


def _r_hat(x: Array) -> float:
    return np.sqrt(_pooled_variance(x) / x.var(axis=1, ddof=1).mean())


def _size(x: Array) -> float:
    """Geyer's estimate: sum pairs of autocorrelations while they are positive, and keep them falling."""
    length = x.shape[1]
    spectrum = np.abs(np.fft.rfft(x - x.mean(axis=1, keepdims=True), 2 * length)) ** 2
    autocovariances = np.fft.irfft(spectrum.mean(axis=0))[: length - length % 2] / length
    correlations = 1 - (x.var(axis=1, ddof=1).mean() - autocovariances) / _pooled_variance(x)
    correlations[0] = 1.0
    pairs = np.minimum.accumulate(correlations[::2] + correlations[1::2]).clip(0)
    return x.size / max(2 * pairs.sum() - 1, 1 / np.log10(x.size))
