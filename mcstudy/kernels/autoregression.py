"""An autoregression's coefficients, and its partial autocorrelations, which lie within (-1, 1) if it is stationary."""

import numpy as np

from mcstudy.base.arrays import Array
from mcstudy.kernels.compile import leaf


@leaf
def durbin_levinson(values: Array, order: int) -> None:
    """Turn the first `order` partial autocorrelations into coefficients, in place."""
    for last in range(order):
        for i in range((last + 1) // 2):
            near, far = values[i], values[last - 1 - i]
            values[i], values[last - 1 - i] = near - values[last] * far, far - values[last] * near


def from_partial(partial: Array) -> Array:
    """The coefficients of autoregressions whose partial autocorrelations lie along the last axis."""
    values = np.array(partial, float)
    durbin_levinson(np.moveaxis(values, -1, 0), values.shape[-1])
    return values


def to_partial(coefficients: Array) -> Array:
    """The inverse of `from_partial`."""
    values = np.array(coefficients, float)
    for k in range(values.shape[-1] - 1, 0, -1):
        last, rest = values[..., k, None], values[..., :k]
        with np.errstate(all="ignore"):
            values[..., :k] = (rest + last * rest[..., ::-1]) / (1 - last**2)
    return values
