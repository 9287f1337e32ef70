"""A model whose states all start diffuse, by generalized least squares (Durbin and Koopman, 5.7): no recursion."""

from typing import NamedTuple

import numpy as np
from scipy import linalg


class Dense(NamedTuple):
    log_likelihood: float
    states: np.ndarray
    variances: np.ndarray
    shocks: np.ndarray
    shock_variances: np.ndarray


def dense_diffuse(Z, T, R, noise, y):
    y = y.reshape(len(y), -1)
    Z = np.broadcast_to(Z, (len(y), *np.shape(Z)[-2:]))
    (n, p, m), r, seen = Z.shape, R.shape[1], np.isfinite(y).ravel()
    A, B = np.array([np.linalg.matrix_power(T, t) for t in range(n)]), np.zeros((n, m, n * r))
    for t in range(1, n):
        B[t] = T @ B[t - 1]
        B[t, :, t * r : (t + 1) * r] = R
    X, W, v = (Z @ A).reshape(n * p, -1)[seen], (Z @ B).reshape(n * p, -1)[seen], y.ravel()[seen]
    L = np.linalg.cholesky(W @ W.T + np.diag(np.tile(np.broadcast_to(noise, p), n)[seen]))
    X, W, v = (linalg.solve_triangular(L, a, lower=True) for a in (X, W, v))
    Q, U = np.linalg.qr(X)
    b, e, C = np.linalg.solve(U, Q.T @ v), v - Q @ (Q.T @ v), B @ W.T
    G, left = (A - C @ X) @ np.linalg.inv(U), W - Q @ (Q.T @ W)
    determinant = np.log(np.diag(L)).sum() + np.log(abs(np.diag(U))).sum()
    return Dense(
        -0.5 * (len(v) * np.log(2 * np.pi) + e @ e) - determinant,
        A @ b + C @ e,
        (B**2).sum(2) - (C**2).sum(2) + (G**2).sum(2),
        (W.T @ e).reshape(n, r),
        1 - (left**2).sum(0).reshape(n, r),
    )
