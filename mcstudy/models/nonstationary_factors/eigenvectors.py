"""A panel's few leading principal components.

LAPACK reduces the whole of x'x first, and ARPACK spends longer in Python than on panels of this size. So large panels
take Lanczos steps in a kernel, with full reorthogonalization (Golub and Van Loan, 2013, section 10.3).
"""

import math

import numpy as np
from scipy import linalg

from mcstudy.base.arrays import Array
from mcstudy.kernels import jit, leaf
from mcstudy.kernels.linalg import add_scaled, long_dot

SMALLEST_ITERATED = 64
"""With fewer dates or series than this, LAPACK is as fast."""


def leading_eigenvectors(x: Array, count: int) -> tuple[Array, Array]:
    """The largest eigenvalues of x'x / T, and their vectors, each with a first entry that is not negative."""
    iterated = min(x.shape) >= max(SMALLEST_ITERATED, 8 * count)
    values, vectors = (iterated and _lanczos(x, count)) or _dense(x, count)
    return values / len(x), vectors * np.where(vectors[0] < 0, -1.0, 1.0)


def _dense(x: Array, count: int) -> tuple[Array, Array]:
    length, series = x.shape
    if series > 3 * length:
        _, singular, rows = np.linalg.svd(x, full_matrices=False)
        return singular[:count] ** 2, rows[:count].T
    values, vectors = linalg.eigh(x.T @ x, subset_by_index=(series - count, series - 1), check_finite=False)
    return values[::-1], vectors[:, ::-1]


def _lanczos(x: Array, count: int) -> tuple[Array, Array] | None:
    """None if the steps run out of directions, as with a low rank or tied eigenvalues, or do not converge."""
    x, most = np.ascontiguousarray(x), min(*x.shape, 100 + 4 * count) - 2
    basis, (diagonal, beside) = np.zeros((most + 1, x.shape[1])), np.zeros((2, most))
    first = 0.5 + np.cos(np.arange(x.shape[1]) ** 2)
    basis[0], done = first / np.linalg.norm(first), 0
    for steps in range(4 * count + 4, most + 1, 8):
        _extend(x, basis, diagonal, beside, done, steps)
        if not beside[:steps].min() > 1e-10 * diagonal.max():
            break
        values, small, failed = linalg.lapack.dstev(diagonal[:steps], beside[: steps - 1])
        values, small, done = values[::-1][:count], small[:, ::-1][:, :count], steps
        if not failed and (beside[steps - 1] * np.abs(small[-1]) <= 1e-12 * values + 1e-15 * values[0]).all():
            return values, basis[:steps].T @ small
    return None


@leaf(fastmath={"contract", "reassoc"})
def _add_product(x: Array, vector: Array, out: Array) -> None:
    """``out += x.T @ x @ vector``, in one pass over x. Four rows at a time share their reads and writes."""
    whole = len(x) - len(x) % 4
    for t in range(0, whole, 4):
        first, second, third, fourth = x[t], x[t + 1], x[t + 2], x[t + 3]
        a = b = c = d = 0.0
        for i in range(vector.size):
            a, b = a + first[i] * vector[i], b + second[i] * vector[i]
            c, d = c + third[i] * vector[i], d + fourth[i] * vector[i]
        for i in range(vector.size):
            out[i] += a * first[i] + b * second[i] + c * third[i] + d * fourth[i]
    for t in range(whole, len(x)):
        add_scaled(long_dot(x[t], vector), x[t], out)


@jit(fastmath={"contract"})
def _extend(x: Array, basis: Array, diagonal: Array, beside: Array, done: int, steps: int) -> None:
    """Add rows to the orthonormal `basis`, in which x'x is tridiagonal."""
    for j in range(done, steps):
        vector, new = basis[j], basis[j + 1]
        _add_product(x, vector, new)
        diagonal[j] = long_dot(new, vector)
        for k in range(j + 2, -1, -1):  # The last two rows twice, since they take most of the length.
            earlier = basis[max(k - 2, 0) if k > j else k]
            add_scaled(-long_dot(new, earlier), earlier, new)
        beside[j] = math.sqrt(long_dot(new, new))
        scale = 1.0 / beside[j]
        for i in range(new.size):
            new[i] *= scale
