"""The score-driven filter in plain NumPy, written as in the supplement, with Kronecker products."""

import numpy as np


def commutation(rows, columns):
    return np.eye(rows * columns)[np.arange(rows * columns).reshape(columns, rows).T.ravel()]


def vec(matrix):
    return matrix.ravel(order="F")


def kalman_step(y, matrices, state, variance):
    """One period's log-likelihood and filtered moments (E.2, F.1), and the terms that the score needs."""
    Z, H, T, Q, G = matrices
    W = np.eye(len(y))[~np.isnan(y)]
    a, P = T @ state, T @ variance @ T.T + Q
    v = W @ (np.nan_to_num(y) - Z @ a)
    F = W @ (Z @ P @ Z.T + Z @ G + G.T @ Z.T + H) @ W.T
    inverse = np.linalg.inv(F)
    M = (P @ Z.T + G) @ W.T
    log_likelihood = -0.5 * (len(v) * np.log(2 * np.pi) + np.linalg.slogdet(F)[1] + v @ inverse @ v)
    return log_likelihood, a + M @ inverse @ v, P - M @ inverse @ M.T, (W, a, P, v, F, inverse)


def reference_filter(y, system, parameters, shrinkage=None):
    """The log-likelihood, path, gradients and informations. `system(f)` gives the matrices and Jacobians."""
    p = parameters
    f, J, state, variance = p.start, p.information, p.state, p.state_variance
    n, m = y.shape[1], len(state)
    symmetrize_n, symmetrize_m = np.eye(n * n) + commutation(n, n), np.eye(m * m) + commutation(m, m)
    eye_n, eye_m = np.eye(n), np.eye(m)
    total, path, gradients, informations = 0.0, [], [], []
    for row in y:
        (Z, H, T, Q, G), (dZ, dH, dT, dQ, dG) = system(f)
        term, filtered, filtered_variance, (W, a, P, v, F, inverse) = kalman_step(row, (Z, H, T, Q, G), state, variance)
        dv = -W @ (np.kron(a, eye_n) @ dZ + np.kron(state, Z) @ dT)  # A.18
        dF = np.kron(W, W) @ (  # A.19, E.3, F.2
            symmetrize_n @ (np.kron(Z @ P + G.T, eye_n) @ dZ + np.kron(eye_n, Z) @ dG)
            + np.kron(Z, Z) @ (symmetrize_m @ np.kron(T @ variance, eye_m) @ dT + dQ)
            + dH
        )
        weighted = dF.T @ np.kron(inverse, inverse)
        gradient = 0.5 * weighted @ vec(np.outer(v, v) - F) - dv.T @ inverse @ v  # A.1
        information = 0.5 * weighted @ dF + dv.T @ inverse @ dv  # A.8
        if len(v):
            J = (1 - p.smoothing) * J + p.smoothing * information
        score = np.linalg.solve(J, gradient)
        if shrinkage is not None:  # D.5
            R, inverse_J = shrinkage.restrictions, np.linalg.inv(J)
            gain = inverse_J @ R.T @ np.linalg.inv(R @ inverse_J @ R.T + shrinkage.variance)
            score += gain @ (shrinkage.target - R @ f - R @ score)
        total += term
        path.append(f)
        gradients.append(gradient)
        informations.append(information)
        intercept = (1 - p.persistence) * p.start if p.intercept is None else p.intercept
        f, state, variance = intercept + p.persistence * f + p.loading * score, filtered, filtered_variance
    return total, np.array(path), np.array(gradients), np.array(informations)


def moving_loading(f):
    """The first Monte Carlo model, with its Jacobians."""
    matrices = np.array([[1.0], [f[0]]]), np.eye(2), np.array([[0.8]]), np.eye(1), np.zeros((1, 2))
    return matrices, (np.array([[0.0], [1.0]]), *(np.zeros((size, 1)) for size in (4, 1, 1, 2)))
