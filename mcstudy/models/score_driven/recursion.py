"""The compiled filter and likelihood search, for any map from parameters to system matrices.

    f_{t+1} = c + A f_t + B s_t,   s_t = J_t^-1 gradient_t,   J_t = (1 - kappa) J_{t-1} + kappa information_t

The map is passed as a function pointer, so the kernels are compiled once and serve users' models too.
The other letters are those of `steps`.
"""

import functools
import gc
import math
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types
from numpy import ndarray

from mcstudy.kernels import Status, jit, leaf
from mcstudy.kernels.optimizer import Search, Supplies, advance, begin, new_search
from mcstudy.models.score_driven import steps
from mcstudy.models.score_driven.scalar import scalar_pass

_VECTOR, _MATRIX = types.float64[::1], types.float64[:, ::1]
SYSTEM_SIGNATURE = types.void(types.complex128[::1], _VECTOR, *[types.complex128[:, ::1]] * 5)
_CONVERGED, _NOT_FINITE, _SINGULAR = Status.CONVERGED.value, Status.NOT_FINITE.value, Status.SINGULAR.value


class Problem(NamedTuple):
    """The data, and all else that a likelihood search leaves alone."""

    y: ndarray
    aggregation: ndarray
    information: ndarray
    state: ndarray
    state_variance: ndarray
    precision: ndarray
    """The penalty's information, R' Sigma^-1 R."""
    pull: ndarray
    """The penalty's gradient at f = 0, R' Sigma^-1 r."""
    ridge: float
    conditioning: int
    forward: bool
    reverts_to_start: bool
    """Whether c is (1 - A) f_1."""
    draws: bool
    """Whether y holds standard normal draws, which the pass replaces by observations from the model."""


NO_RECORD = np.zeros((0, 1))


def record_layout(series: int, states: int, moving: int) -> dict[str, tuple[int, ...]]:
    """The names and shapes of what a pass writes in each period's row of its record, in order."""
    k, n, m = moving, series, states
    return {
        "moving": (k,), "gradient": (k,), "information": (k, k), "smoothed_information": (k, k), "score": (k,),
        "state": (m,), "state_variance": (m, m), "log_likelihoods": (), "prediction": (n,),
        "prediction_variance": (n, n),
    }  # fmt: skip


def _general_pass(aggregates: bool) -> Any:
    """Few models aggregate, and Numba skips the branches that this constant rules out."""

    def general_pass(system: Any, values: ndarray, problem: Problem, record: ndarray) -> tuple[float, int]:
        """The log-likelihood and a status. `values` holds f_1, c, A, B (diagonals), kappa and theta.

        `record` has a row for each period and one more for the next f, or else no rows.
        """
        y, n, m, k = problem.y, problem.y.shape[1], problem.state.size, problem.pull.size
        kappa, theta, own = values[4 * k], values[4 * k + 1 :], m // problem.aggregation.shape[1]
        Z0, T0, Q0, G0 = _complex(n, own), _complex(own, own), _complex(own, own), _complex(own, n)
        Z, T, Q, G = Z0, T0, Q0, G0
        if aggregates:
            Z, T, Q, G = _complex(n, m), _complex(m, m), _complex(m, m), _complex(m, n)
        H, F, ZT, mean, stepped = _complex(n, n), _complex(n, n), _complex(n, m), _complex(1, n)[0], _complex(1, k)[0]
        now = np.zeros((1, 3 * k + 2 * k * k + m + m * m))[0]  # The record's first entries.
        f, gradient, score = now[:k], now[k : 2 * k], now[2 * k * (k + 1) : k * (2 * k + 3)]
        information, J = now[2 * k : k * (k + 2)].reshape(k, k), now[k * (k + 2) : 2 * k * (k + 1)].reshape(k, k)
        a, P = now[k * (2 * k + 3) : now.size - m * m], now[now.size - m * m :].reshape(m, m)
        W, TP, M, factor = np.zeros((n, n)), np.zeros((m, m)), np.zeros((m, n)), np.zeros((k, k))
        u, last, slopes, WdF = np.zeros((1, n))[0], np.zeros((1, m))[0], np.zeros((k, n)), np.zeros((k * n, n))
        moves = _start(values, problem.information, problem.state, problem.state_variance, f, J, a, P)
        total, waiting, observed, density, ceiling = 0.0, problem.conditioning, 0, 0.0, math.inf
        for t in range(len(y)):
            still = problem.forward and t == 0
            for i in range(k if moves or len(record) else 1):
                for j in range(k):
                    stepped[j] = complex(f[j], steps.STEP * (i == j))
                system(stepped, theta, Z0, H, T0, Q0, G0)
                if aggregates:
                    steps.stack_lags(problem.aggregation, (Z0, T0, Q0, G0), (Z, T, Q, G))
                if still:  # The forward form starts from alpha_1, not alpha_0 (A.20).
                    _reset(T, Q, G, 1.0)
                steps.predict(Z, H, T, Q, G, a, P, ZT, mean, F)
                if not steps.is_real(mean, F):
                    return -math.inf, _NOT_FINITE
                if i == 0:
                    if problem.draws:
                        steps.draw(y, t, mean, F, W)
                    observed, density = steps.observe(y, t, mean, F, W, u)
                    if not math.isfinite(density):
                        return -math.inf, _SINGULAR if math.isnan(density) else _NOT_FINITE
                steps.differentiate(i, mean, F, W, u, slopes, WdF, gradient, information)
            steps.update(Z, T, Q, G, W, u, a, P, last, TP, M)
            if still:  # A model writes only its entries that are not zero.
                _reset(T, Q, G, 0.0)
            if observed and waiting:
                waiting, density = waiting - 1, 0.0
                for i in range(k, k * (k + 2)):
                    now[i] = 0.0
            elif observed:
                spread = _smooth(J, information, problem.information, kappa, problem.ridge, F)
                if spread > ceiling:
                    return -math.inf, _NOT_FINITE
                ceiling = steps.EXPLODED * spread if ceiling == math.inf and moves else ceiling
            total += density
            scaled = steps.scale(J, problem.precision, problem.pull, f, gradient, factor, score)
            if moves and not scaled:
                return -math.inf, _SINGULAR
            if len(record):
                _record(record[t], now, density, mean, F, score, scaled)
            if not _move(values, f, score, moves, problem.reverts_to_start):
                return -math.inf, _NOT_FINITE
        for i in range(k if len(record) else 0):
            record[len(y), i] = f[i]
        return total, _CONVERGED

    return general_pass


@leaf(allocates=True)
def _complex(rows: int, columns: int) -> ndarray:
    return np.zeros((rows, columns), np.complex128)


@leaf
def _start(
    values: ndarray, J0: ndarray, a0: ndarray, P0: ndarray, f: ndarray, J: ndarray, a: ndarray, P: ndarray
) -> bool:
    """Set the first period's values. Returns whether any parameter loads on the score."""
    moves = False
    for i in range(f.size):
        f[i] = values[i]
        moves |= values[3 * f.size + i] != 0.0
        for j in range(f.size):
            J[i, j] = J0[i, j]
    for i in range(a.size):
        a[i] = a0[i]
        for j in range(a.size):
            P[i, j] = P0[i, j]
    return moves


@leaf
def _reset(T: ndarray, Q: ndarray, G: ndarray, diagonal: float) -> None:
    for i in range(len(T)):
        for j in range(len(T)):
            T[i, j], Q[i, j] = diagonal * (i == j), 0.0
        for j in range(G.shape[1]):
            G[i, j] = 0.0


@leaf
def _smooth(J: ndarray, information: ndarray, first: ndarray, kappa: float, ridge: float, F: ndarray) -> float:
    """Add a period's information to J. Returns the trace of F."""
    for i in range(len(J)):
        for j in range(len(J)):
            J[i, j] = (1.0 - kappa) * J[i, j] + kappa * information[i, j]
        J[i, i] += kappa * ridge * first[i, i]
    spread = 0.0
    for i in range(len(F)):
        spread += F[i, i].real
    return spread


@leaf
def _move(values: ndarray, f: ndarray, score: ndarray, moves: bool, reverts_to_start: bool) -> bool:
    """Take f to the next period. False if it explodes."""
    k, tame = f.size, True
    for i in range(k):
        persistence = values[2 * k + i]
        intercept = (1.0 - persistence) * values[i] if reverts_to_start else values[k + i]
        f[i] = intercept + persistence * f[i] + (values[3 * k + i] * score[i] if moves else 0.0)
        tame &= abs(f[i]) < steps.EXPLODED * (1.0 + abs(values[i]))
    return tame


@leaf
def _record(
    row: ndarray, now: ndarray, density: float, mean: ndarray, F: ndarray, score: ndarray, scaled: bool
) -> None:
    for i in range(0 if scaled else score.size):
        score[i] = math.nan
    for i in range(now.size):
        row[i] = now[i]
    row[now.size], n = density, mean.size
    for i in range(n):
        row[now.size + 1 + i] = mean[i].real
        for j in range(n):
            row[now.size + 1 + n * (i + 1) + j] = F[i, j].real


def _maximize(
    run: Any, system: Any, values: ndarray, problem: Problem, record: ndarray, slots: ndarray, points: ndarray,
    heights: ndarray, search: Search, max_iterations: int,
) -> None:  # fmt: skip
    """Fill `heights` with the log-likelihood at each of `points`, or, if there are none, search from ``search.point``.

    ``values[j]`` is ``point[slots[j]]`` if it is free. One kernel does both, since each costs seconds to compile.
    """
    begin(search, Supplies.VALUE, max_iterations)
    row, searching = 0, True
    while searching:
        point = points[row] if len(points) else search.point
        for j in range(values.size):
            if slots[j] >= 0:
                values[j] = point[slots[j]]
        height = run(system, values, problem, record)[0]
        if len(points):
            heights[row], row = height, row + 1
        searching = row < len(points) if len(points) else advance(search, -height)


def _pass_types() -> tuple[Any, ...]:
    vector, matrix = np.zeros(1), np.zeros((1, 1))
    problem = Problem(matrix, matrix, matrix, vector, matrix, matrix, vector, 0.0, 0, False, False, False)
    return types.FunctionType(SYSTEM_SIGNATURE), _VECTOR, numba.typeof(problem), _MATRIX


_OUTCOME = types.Tuple((types.float64, types.int64))


def compiled_pass(problem: Problem) -> Any:
    """The kernel ``(system, values, problem, record)``. Its signature would compile it at import."""
    scalar = problem.state.size == problem.pull.size == 1 and problem.y.shape[1] <= 2 and not problem.draws
    return _compile_pass(scalar, problem.aggregation.shape[1] > 1)


@functools.cache
def _compile_pass(scalar: bool, aggregates: bool) -> Any:
    return _compile(scalar_pass if scalar else _general_pass(aggregates), _OUTCOME(*_pass_types()))


@functools.cache
def compiled_search() -> Any:
    """`_maximize` as a kernel. It takes the pass as a pointer, so that the pass is compiled only once."""
    run, search = types.FunctionType(_OUTCOME(*_pass_types())), numba.typeof(new_search(1))
    return _compile(_maximize, types.void(run, *_pass_types(), types.int64[::1], _MATRIX, _VECTOR, search, types.int64))


def _compile(function: Any, signature: Any) -> Any:
    """The loops here are too short for vector instructions, and LLVM would spend seconds on them.

    The collector of cycles is paused, since it would go over the compiler's objects again and again.
    """
    config: Any = numba.config
    previous, config.LOOP_VECTORIZE, collecting = config.LOOP_VECTORIZE, 0, gc.isenabled()
    gc.disable()
    try:
        return jit(function, signature=signature, fastmath={"contract"}, no_cfunc_wrapper=function is _maximize)
    finally:
        config.LOOP_VECTORIZE = previous
        if collecting:
            gc.enable()
