"""The Kalman recursions on traced numbers, so that they can be written out for a model's zeros and ones.

Vectors and matrices are NumPy arrays of objects. A missing value multiplies its precision by 0, so there is no branch.
The diffuse part is that of `diffuse`, with the variance of b at `VAST` in place of infinity. Its rotations lose no
digits to that, and the likelihood differs from the limit by a known constant. The letters are those of `system`.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mcstudy.kernels import expressions as op
from mcstudy.kernels.expressions import Traced, above, total

VAST = 1e80
DETERMINED = 1e40
"""A variance of b below this no longer comes from `VAST`."""
CANCELLED = 1e-10
"""A sum this much smaller than its terms is rounding error."""


def _used(entries: Any) -> list[tuple[int, Any]]:
    return [(j, entry) for j, entry in enumerate(entries) if type(entry) is Traced or entry != 0]


def dot(a: Any, b: Any) -> Any:
    """The inner product of two vectors."""
    return total(entry * b[j] for j, entry in _used(a))


def product(a: Any, b: Any) -> Any:
    """``a @ b`` for a matrix `a` that is mostly zeros, and a matrix or a vector."""
    out = np.full((len(a), *b.shape[1:]), 0.0, object)
    for i, row in enumerate(a):
        used = _used(row)
        for index in np.ndindex(b.shape[1:] if used else (0,)):
            out[i, *index] = total(entry * b[j, *index] for j, entry in used)
    return out


def symmetric(size: int, entry: Any) -> Any:
    """The symmetric matrix of ``entry(i, j)`` for j up to i."""
    out = np.empty((size, size), object)
    for i in range(size):
        for j in range(i + 1):
            out[i, j] = out[j, i] = entry(i, j)
    return out


def moved(T: Any, P: Any, added: Any = None) -> Any:
    """T P T' + `added`, for symmetric P."""
    half, rows = product(T, P), [_used(row) for row in T]

    def entry(i: int, j: int) -> Any:
        return total(value * half[i, k] for k, value in rows[j]) + (0.0 if added is None else added[i, j])

    return symmetric(len(T), entry)


def conditioned(P: Any, gain: Any, M: Any) -> Any:
    """P - k M', where M = P z."""
    return symmetric(len(P), lambda i, j: P[i, j] - gain[i] * M[j])


def rotate(triangle: Any, x: Any, v: Any, F: Any, rounding: Any) -> tuple[Any, Any]:
    """Take a row into the triangle, in place, as `diffuse` does. Returns the residual and its variance.

    An entry of x whose square is below `rounding` fills no empty row: the errors that follow would be noise.
    """
    x = [*x, v]
    for j, row in enumerate(triangle):
        x[j] *= above(x[j] * x[j], rounding[j] * above(row[j], DETERMINED))
        spread = x[j] * row[j]
        wider = F + x[j] * spread
        scale = 1.0 / wider
        keep, take = F * scale, spread * scale
        for k in range(j + 1, len(x)):
            row[k], x[k] = keep * row[k] + take * x[k], x[k] - x[j] * row[k]
        row[j], F = row[j] * keep, wider
    return x[-1], F


@dataclass
class Terms:
    """The sums of a log-likelihood: of v^2 / F, and of log(1 / F) as the mantissa and exponent of a product."""

    squares: Any
    mantissa: Any
    exponent: Any

    def add(self, v: Any, precision: Any, seen: Any, split: bool) -> None:
        """Take one error. The product must be `split` before it can overflow."""
        self.squares += v * precision * v
        self.mantissa *= precision + (1.0 - seen)
        if split:
            graph = self.mantissa.graph
            self.exponent += graph.node(op.EXPONENT, self.mantissa.index)
            self.mantissa = graph.node(op.MANTISSA, self.mantissa.index)


def smoothed_variances(N: Any, Z: Any, deviations: Any, R: Any, gains: Any, precisions: Any) -> tuple[Any, Any, Any]:
    """One date of `shocks.step_variances_back`: G, C, and N after the date's series."""
    (states, own), count = R.shape, R.shape[1] + len(Z)
    G, C = np.full((count, count), 0.0, object), np.full((count, states), 0.0, object)
    for i in range(len(Z) - 1, -1, -1):
        z, k, row = Z[i], gains[i], own + i
        for later in range(row + 1, count):
            covariance = dot(C[later], k)
            C[later] -= z * covariance
            G[row, later] = G[later, row] = -deviations[i] * covariance
        w = product(N, k)
        variance = precisions[i] + dot(k, w)
        link = z * variance - w
        G[row, row], C[row] = deviations[i] * deviations[i] * variance, link * deviations[i]
        N = symmetric(states, lambda a, b, N=N, z=z, w=w, link=link: N[a, b] + z[a] * link[b] - w[a] * z[b])
    C[:own] = product(R.T, N)
    for shock in range(own):
        for other in range(shock, count):
            G[shock, other] = G[other, shock] = dot(R[:, shock], C[other])
    return G, C, N


def smoothed_shocks(r: Any, scaled: Any, Z: Any, deviations: Any, R: Any, gains: Any) -> tuple[Any, Any]:
    """One date of the smoother for means, from each series' v / F: the smoothed shocks, and r after the series."""
    noise = np.empty(len(Z), object)
    for i in range(len(Z) - 1, -1, -1):
        u = scaled[i] - dot(r, gains[i])
        r, noise[i] = r + Z[i] * u, deviations[i] * u
    return np.concatenate([product(R.T, r), noise]), r
