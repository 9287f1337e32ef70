"""One period of the score-driven filter, in place. Equations are those of the paper's supplement.

    y_t = Z alpha_t + eps_t,   alpha_t = T alpha_{t-1} + eta_t,   var eps = H, var eta = Q, E(eta eps') = G

a and P are the state's filtered moments, v is the prediction error, F its variance, W the inverse of F,
u = W v, and M the covariance of the state with v. W has zero rows and columns for missing values, which
takes them out of every formula (Appendix E).

The system matrices are complex. With a tiny imaginary step in one moving parameter, the real parts of v and
F are their values and the imaginary parts their derivatives, exact to rounding. These are the Jacobians
A.18, A.19 and F.2, which hold last period's a and P fixed.
"""

import math

from numpy import ndarray

from mcstudy.kernels import leaf
from mcstudy.kernels.linalg import cholesky, cholesky_solve
from mcstudy.statespace.steps import LOG_TWO_PI

STEP = 1e-100
EXPLODED = 1e6
"""Growth by this factor, of a parameter (plus one) or of a prediction's variance, is explosive."""


@leaf
def stack_lags(weights: ndarray, small: tuple, stacked: tuple) -> None:
    """Add the state's lags, so that each series loads on a weighted sum of them."""
    (Z0, T0, Q0, G0), (Z, T, Q, G) = small, stacked
    size = len(T0)
    for j in range(size):
        for i in range(len(Z)):
            G[j, i] = G0[j, i]
            for lag in range(weights.shape[1]):
                Z[i, lag * size + j] = weights[i, lag] * Z0[i, j]
        for i in range(size):
            T[i, j], Q[i, j] = T0[i, j], Q0[i, j]
    for j in range(size, len(T)):
        T[j, j - size] = 1.0


@leaf
def predict(
    Z: ndarray, H: ndarray, T: ndarray, Q: ndarray, G: ndarray, a: ndarray, P: ndarray,
    ZT: ndarray, mean: ndarray, F: ndarray,
) -> None:  # fmt: skip
    """The observations' mean and variance given the past (F.1), as complex numbers. Also fills Z T."""
    n, m = Z.shape
    for i in range(n):
        total = 0j
        for j in range(m):
            entry = 0j
            for r in range(m):
                entry += Z[i, r] * T[r, j]
            ZT[i, j] = entry
            total += entry * a[j]
        mean[i] = total
        for j in range(i + 1):
            F[i, j] = H[i, j]
        for r in range(m):
            carried, fresh = 0j, G[r, i]
            for s in range(m):
                carried += ZT[i, s] * P[r, s]
                fresh += Z[i, s] * Q[r, s]
            for j in range(i + 1):
                F[i, j] += carried * ZT[j, r] + fresh * Z[j, r] + Z[i, r] * G[r, j]
        for j in range(i):
            F[j, i] = F[i, j]


@leaf
def is_real(mean: ndarray, F: ndarray) -> bool:
    """False if the prediction is not finite, or took the log or root of a negative number."""
    for i in range(mean.size):
        if not (abs(mean[i].imag) + abs(F[i, i].imag) < 1e-40 and abs(mean[i].real) + F[i, i].real < 1e150):
            return False
    return True


@leaf
def draw(y: ndarray, t: int, mean: ndarray, F: ndarray, factor: ndarray) -> None:
    """Turn standard normal draws into observations from the predictive distribution."""
    for i in range(mean.size):
        for j in range(i + 1):
            factor[i, j] = F[i, j].real
    cholesky(factor)  # If it fails, so does `observe`.
    for i in range(mean.size - 1, -1, -1):
        total = mean[i].real
        for j in range(i + 1):
            total += factor[i, j] * y[t, j]
        y[t, i] = total if math.isfinite(total) else 0.0


@leaf
def observe(y: ndarray, t: int, mean: ndarray, F: ndarray, W: ndarray, u: ndarray) -> tuple[int, float]:
    """Fill W and u. Returns how many values were observed and their log-density, NaN if F is singular.

    W comes from sweeping F on the observed series, which needs no square root and skips the others.
    """
    n = mean.size
    for i in range(n):
        for j in range(n):
            W[i, j] = 0.0 if math.isnan(y[t, i] + y[t, j]) else -F[i, j].real
    observed, log_determinant = 0, 0.0
    for r in range(n):
        if not math.isnan(y[t, r]):
            pivot = -W[r, r]
            if not pivot > 1e-13 * F[r, r].real:
                return 0, math.nan
            observed, log_determinant, inverse = observed + 1, log_determinant + math.log(pivot), 1.0 / pivot
            for i in range(n):
                if i != r:
                    slope = W[i, r] * inverse
                    for j in range(n):
                        if j != r:
                            W[i, j] += slope * W[r, j]
                    W[i, r] = -slope
            for j in range(n):
                W[r, j] = W[j, r]
            W[r, r] = inverse
    square = 0.0
    for i in range(n):
        total = 0.0
        for j in range(n):
            total += 0.0 if math.isnan(y[t, j]) else W[i, j] * (y[t, j] - mean[j].real)
        u[i] = total
        square += 0.0 if math.isnan(y[t, i]) else total * (y[t, i] - mean[i].real)
    return observed, -0.5 * (observed * LOG_TWO_PI + log_determinant + square)


@leaf
def differentiate(
    index: int, mean: ndarray, F: ndarray, W: ndarray, u: ndarray,
    slopes: ndarray, WdF: ndarray, gradient: ndarray, information: ndarray,
) -> None:  # fmt: skip
    """One parameter's gradient (A.1), and its information (A.8) with those before it."""
    n = u.size
    total = 0.0
    for i in range(n):
        slopes[index, i] = mean[i].imag * (1.0 / STEP)
        total += slopes[index, i] * u[i]
        for j in range(n):
            entry = 0.0
            for r in range(n):
                entry += W[i, r] * (F[r, j].imag * (1.0 / STEP))
            WdF[index * n + i, j] = entry
            total += 0.5 * u[i] * (F[i, j].imag * (1.0 / STEP)) * u[j]
        total -= 0.5 * WdF[index * n + i, i]
    gradient[index] = total
    for other in range(index + 1):
        total = 0.0
        for i in range(n):
            for j in range(n):
                on_variance = 0.5 * WdF[index * n + i, j] * WdF[other * n + j, i]
                total += on_variance + slopes[index, i] * W[i, j] * slopes[other, j]
        information[index, other] = information[other, index] = total


@leaf
def update(
    Z: ndarray, T: ndarray, Q: ndarray, G: ndarray, W: ndarray, u: ndarray,
    a: ndarray, P: ndarray, last: ndarray, TP: ndarray, M: ndarray,
) -> None:  # fmt: skip
    """Move a and P one period on and condition them on its observations (F.1)."""
    n, m = Z.shape
    for i in range(m):
        last[i] = a[i]
        for j in range(m):
            total = 0.0
            for r in range(m):
                total += T[i, r].real * P[r, j]
            TP[i, j] = total
    for i in range(m):
        for j in range(i + 1):
            total = Q[i, j].real
            for r in range(m):
                total += TP[i, r] * T[j, r].real
            P[i, j] = P[j, i] = total
    for i in range(m):
        mean = 0.0
        for r in range(m):
            mean += T[i, r].real * last[r]
        for j in range(n):
            total = G[i, j].real
            for r in range(m):
                total += P[i, r] * Z[j, r].real
            M[i, j] = total
            mean += total * u[j]
        a[i] = mean
    for i in range(m):
        for r in range(n):
            gain = 0.0
            for s in range(n):
                gain += M[i, s] * W[s, r]
            for j in range(i + 1):
                P[i, j] = P[j, i] = P[i, j] - gain * M[j, r]


@leaf
def scale(
    J: ndarray,
    precision: ndarray,
    pull: ndarray,
    f: ndarray,
    gradient: ndarray,
    factor: ndarray,
    score: ndarray,
) -> bool:
    """The scaled score, with any penalty (D.3). False if the smoothed information is singular."""
    for i in range(f.size):
        score[i] = gradient[i] + pull[i]
        for j in range(f.size):
            score[i] -= precision[i, j] * f[j]
            factor[i, j] = J[i, j] + precision[i, j]
    if not cholesky(factor):
        return False
    for i in range(f.size):
        if factor[i, i] * factor[i, i] < 1e-12 * J[i, i]:
            return False
    cholesky_solve(factor, score)
    return True
