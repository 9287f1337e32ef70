"""The filter for one state, one moving parameter and at most two series, with the letters of `steps`.

Everything stays in registers, so this compiles and runs several times as fast as the general pass, which it equals up
to rounding. A lone series is paired with one that is always missing.
"""

import math
from typing import Any

import numpy as np
from numpy import ndarray

from mcstudy.kernels import Status
from mcstudy.models.score_driven.steps import EXPLODED, STEP
from mcstudy.statespace.steps import LOG_TWO_PI

_CONVERGED, _NOT_FINITE, _SINGULAR = Status.CONVERGED.value, Status.NOT_FINITE.value, Status.SINGULAR.value


def scalar_pass(system: Any, values: ndarray, problem: Any, record: ndarray) -> tuple[float, int]:
    """The arguments and the result are those of the general pass in `recursion`."""
    y, theta, n = problem.y, values[5:], problem.y.shape[1]
    f, persistence, loading, kappa = values[0], values[2], values[3], values[4]
    intercept = (1.0 - persistence) * f if problem.reverts_to_start else values[1]
    J, a, P = problem.information[0, 0], problem.state[0], problem.state_variance[0, 0]
    precision, pull, ridge = problem.precision[0, 0], problem.pull[0], problem.ridge * J
    Z, H, G = np.zeros((n, 1), np.complex128), np.zeros((n, n), np.complex128), np.zeros((1, n), np.complex128)
    T, Q, stepped = np.zeros((1, 1), np.complex128), np.zeros((1, 1), np.complex128), np.zeros((1, 1), np.complex128)[0]
    total, waiting, ceiling, last = 0.0, problem.conditioning, math.inf, n - 1
    for t in range(len(y)):
        stepped[0] = complex(f, STEP)
        system(stepped, theta, Z, H, T, Q, G)
        Z0, Z1, G0, G1, ahead, spread = Z[0, 0], Z[last, 0], G[0, 0], G[0, last], T[0, 0] * a, T[0, 0] * T[0, 0] * P
        spread += Q[0, 0]
        if problem.forward and t == 0:
            G0, G1, ahead, spread = 0j, 0j, complex(a, 0.0), complex(P, 0.0)
        M0, M1, mean0, mean1 = spread * Z0 + G0, spread * Z1 + G1, Z0 * ahead, Z1 * ahead
        F00, F10 = H[0, 0] + Z0 * (M0 + G0), H[last, 0] + Z1 * M0 + Z0 * G1
        F11 = H[last, last] + Z1 * (M1 + G1)
        if not (
            abs(mean0.imag) + abs(F00.imag) + abs(mean1.imag) + abs(F11.imag) < 1e-40
            and abs(mean0.real) + F00.real + abs(mean1.real) + F11.real < 1e150
        ):
            return -math.inf, _NOT_FINITE

        w0, W11, v0, v1, determinant, observed = 0.0, 0.0, 0.0, 0.0, 1.0, 0
        if not math.isnan(y[t, 0]):
            w0, v0, determinant, observed = 1.0 / F00.real, y[t, 0] - mean0.real, F00.real, 1
        slope = F10.real * w0
        if n == 2 and not math.isnan(y[t, 1]):
            pivot = F11.real - slope * F10.real
            W11, v1, observed = 1.0 / pivot, y[t, 1] - mean1.real, observed + 1
            determinant = determinant * pivot if pivot > 1e-13 * F11.real and determinant > 0.0 else 0.0
        if not determinant > 0.0:
            return -math.inf, _SINGULAR
        W00, W10 = w0 + slope * slope * W11, -slope * W11
        u0, u1 = W00 * v0 + W10 * v1, W10 * v0 + W11 * v1
        density = -0.5 * (observed * LOG_TWO_PI + math.log(determinant) + u0 * v0 + u1 * v1)
        if not math.isfinite(density):
            return -math.inf, _NOT_FINITE

        d0, d1 = mean0.imag * (1.0 / STEP), mean1.imag * (1.0 / STEP)
        d00, d10, d11 = F00.imag * (1.0 / STEP), F10.imag * (1.0 / STEP), F11.imag * (1.0 / STEP)
        X00, X01, X10, X11 = W00 * d00 + W10 * d10, W00 * d10 + W10 * d11, W10 * d00 + W11 * d10, W10 * d10 + W11 * d11
        gradient = d0 * u0 + d1 * u1 + u0 * u1 * d10 + 0.5 * (u0 * u0 * d00 + u1 * u1 * d11 - X00 - X11)
        information = 0.5 * (X00 * X00 + X11 * X11) + X01 * X10 + d0 * d0 * w0 + (d1 - slope * d0) ** 2 * W11
        a = ahead.real + M0.real * u0 + M1.real * u1
        P = spread.real - M0.real * M0.real * w0 - (M1.real - slope * M0.real) ** 2 * W11

        if observed and waiting:
            waiting, density, gradient, information = waiting - 1, 0.0, 0.0, 0.0
        elif observed:
            size = F00.real + last * F11.real
            if size > ceiling:
                return -math.inf, _NOT_FINITE
            ceiling = EXPLODED * size if ceiling == math.inf and loading != 0.0 else ceiling
            J = (1.0 - kappa) * J + kappa * (information + ridge)
        total += density
        score = (gradient + pull - precision * f) / (J + precision) if J + precision > 0.0 else math.nan
        if loading != 0.0 and math.isnan(score):
            return -math.inf, _SINGULAR
        if len(record):
            row = record[t]
            row[0], row[1], row[2], row[3], row[4], row[5], row[6] = f, gradient, information, J, score, a, P
            row[7], row[8], row[8 + last], row[8 + n] = density, mean0.real, mean1.real, F00.real
            row[8 + n + last], row[8 + n + 2 * last], row[8 + n + 3 * last] = F10.real, F10.real, F11.real
        f = intercept + persistence * f + (loading * score if loading != 0.0 else 0.0)
        if not abs(f) < EXPLODED * (1.0 + abs(values[0])):
            return -math.inf, _NOT_FINITE
    if len(record):
        record[len(y), 0] = f
    return total, _CONVERGED
