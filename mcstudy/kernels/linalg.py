"""Linear algebra on small matrices inside kernels: no allocation, no BLAS call.

Results go into the `out` argument, which must not overlap an input. Pass ``a.T`` for a transpose.
"""

import math

from mcstudy.base.arrays import Array
from mcstudy.kernels.compile import leaf


@leaf
def fill(out: Array, value: float) -> None:
    """Set every element."""
    flat = out.flat
    for i in range(out.size):
        flat[i] = value


@leaf
def copy(source: Array, out: Array) -> None:
    """Copy an array into one of the same size."""
    origin, target = source.flat, out.flat
    for i in range(source.size):
        target[i] = origin[i]


@leaf(forceinline=True)
def dot(x: Array, y: Array) -> float:
    """The inner product of two short vectors."""
    total = 0.0
    for i in range(x.size):
        total += x[i] * y[i]
    return total


@leaf(fastmath={"contract", "reassoc"})
def long_dot(x: Array, y: Array) -> float:
    """The inner product of two long vectors, with vector instructions."""
    total = 0.0
    for i in range(x.size):
        total += x[i] * y[i]
    return total


@leaf(fastmath={"contract", "reassoc"})
def long_sum(x: Array) -> float:
    """The sum of a long vector, with vector instructions."""
    total = 0.0
    for i in range(x.size):
        total += x[i]
    return total


@leaf(forceinline=True)
def add_scaled(scale: float, x: Array, out: Array) -> None:
    """``out += scale * x`` for vectors."""
    for i in range(x.size):
        out[i] += scale * x[i]


@leaf(forceinline=True)
def apply(a: Array, x: Array, out: Array) -> None:
    """``out = a @ x`` for a vector."""
    for i in range(a.shape[0]):
        total = 0.0
        for j in range(a.shape[1]):
            total += a[i, j] * x[j]
        out[i] = total


@leaf
def multiply(a: Array, b: Array, out: Array) -> None:
    """``out = a @ b``."""
    for i in range(a.shape[0]):
        for j in range(b.shape[1]):
            total = 0.0
            for k in range(a.shape[1]):
                total += a[i, k] * b[k, j]
            out[i, j] = total


@leaf
def sandwich(a: Array, middle: Array, out: Array, work: Array) -> None:
    """``out = a @ middle @ a.T`` for a symmetric `middle`, which `out` may be. `work` is shaped like `a`."""
    rows, columns = a.shape
    for i in range(rows):
        for j in range(columns):
            total = 0.0
            for k in range(columns):
                total += a[i, k] * middle[j, k]
            work[i, j] = total
    for i in range(rows):
        for j in range(i + 1):
            total = 0.0
            for k in range(columns):
                total += work[i, k] * a[j, k]
            out[i, j] = total
            out[j, i] = total


@leaf
def cholesky(a: Array) -> bool:
    """Overwrite the lower triangle with its Cholesky factor. False if not positive definite."""
    for i in range(a.shape[0]):
        for j in range(i + 1):
            total = a[i, j]
            for k in range(j):
                total -= a[i, k] * a[j, k]
            if j < i:
                a[i, j] = total / a[j, j]
            elif total > 0.0:
                a[i, i] = math.sqrt(total)
            else:
                return False
    return True


@leaf
def cholesky_solve(factor: Array, x: Array) -> None:
    """Overwrite the vector `x` with ``inv(a) @ x``, given what `cholesky` left of `a`."""
    size = factor.shape[0]
    for i in range(size):
        total = x[i]
        for k in range(i):
            total -= factor[i, k] * x[k]
        x[i] = total / factor[i, i]
    for i in range(size - 1, -1, -1):
        solved = x[i] / factor[i, i]
        x[i] = solved
        for k in range(i):
            x[k] -= factor[i, k] * solved


@leaf
def cholesky_inverse(factor: Array, out: Array) -> None:
    """``out = inv(a)``, given what `cholesky` left of `a`."""
    fill(out, 0.0)
    for i in range(factor.shape[0]):
        out[i, i] = 1.0
        cholesky_solve(factor, out[i])


@leaf
def cholesky_log_determinant(factor: Array) -> float:
    """``log(det(a))``, given what `cholesky` left of `a`."""
    total = 0.0
    for i in range(factor.shape[0]):
        total += math.log(factor[i, i])
    return 2.0 * total


@leaf
def inverse_quadratic_form(a: Array, x: Array, size: int, work: Array) -> tuple[float, int]:
    """``x @ pinv(a) @ x`` and the rank of a covariance matrix `a`, for `x` in its range.

    Pivoted elimination destroys `a` and `x`. A variable counts towards the rank if the others leave a
    billionth of its variance unexplained, so the answer does not depend on units. `work` is like `x`.
    Only the first `size` variables are used.
    """
    for i in range(size):
        work[i] = 1.0 / a[i, i] if a[i, i] > 0.0 else 0.0
    total = 0.0
    for rank in range(size):
        pivot, largest = -1, 1e-9
        for i in range(size):
            if a[i, i] * work[i] > largest:
                pivot, largest = i, a[i, i] * work[i]
        if pivot < 0:
            return total, rank
        work[pivot] = 0.0
        precision = 1.0 / a[pivot, pivot]
        total += x[pivot] * x[pivot] * precision
        for i in range(size):
            if work[i] > 0.0:
                slope = a[i, pivot] * precision
                x[i] -= slope * x[pivot]
                for j in range(size):
                    a[i, j] -= slope * a[pivot, j]
    return total, size
