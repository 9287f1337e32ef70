"""The compiled filter and likelihood search, for any map from parameters to system matrices.

    f_{t+1} = c + A f_t + B s_t,   s_t = J_t^-1 gradient_t,   J_t = (1 - kappa) J_{t-1} + kappa information_t

The map is passed as a function pointer, so the kernels are compiled once and serve users' models too.
The other letters are those of `steps`.
"""

import functools
import math
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types
from numpy import ndarray

from mcstudy.kernels import Status, jit, leaf
from mcstudy.kernels.linalg import copy, fill
from mcstudy.kernels.optimizer import Supplies, advance, begin, new_search, outcome
from mcstudy.models.score_driven import steps

_VECTOR, _MATRIX = types.float64[::1], types.float64[:, ::1]
SYSTEM_SIGNATURE = types.void(types.complex128[::1], _VECTOR, *[types.complex128[:, ::1]] * 5)
_EXPLODED = 1e6  # Growth by this factor, of a parameter (plus one) or a prediction's variance, is explosive.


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


class Paths(NamedTuple):
    """What a pass records, by period; `moving` has one more row. With no rows, nothing is recorded."""

    moving: ndarray
    gradient: ndarray
    information: ndarray
    smoothed_information: ndarray
    score: ndarray
    prediction: ndarray
    prediction_variance: ndarray
    state: ndarray
    state_variance: ndarray
    log_likelihoods: ndarray


def new_paths(length: int, series: int, states: int, moving: int) -> Paths:
    k, n, m = moving, series, states
    shapes = (k,), (k, k), (k, k), (k,), (n,), (n, n), (m,), (m, m), ()
    return Paths(np.full((length + 1, k), np.nan), *(np.full((length, *shape), np.nan) for shape in shapes))


NO_PATHS = new_paths(0, 1, 1, 1)


@leaf(allocates=True, forceinline=True)
def _run(
    system: Any, values: ndarray, problem: Problem, paths: Paths, n: int, m: int, k: int, lags: int
) -> tuple[float, int]:
    """One pass: the log-likelihood and a status. `values` holds f_1, c, A, B (diagonals), kappa and theta."""
    y, weights, precision, pull = problem.y, problem.aggregation, problem.precision, problem.pull
    kappa, theta = values[4 * k], values[4 * k + 1 :]
    f, J, a, P = np.zeros(k), np.zeros((k, k)), np.zeros(m), np.zeros((m, m))
    copy(values[:k], f)
    copy(problem.information, J)
    copy(problem.state, a)
    copy(problem.state_variance, P)
    own = m // lags
    Z0, T0, Q0, G0 = _complex(n, own), _complex(own, own), _complex(own, own), _complex(own, n)
    Z, T, Q, G = Z0, T0, Q0, G0
    if lags > 1:
        Z, T, Q, G = _complex(n, m), _complex(m, m), _complex(m, m), _complex(m, n)
    H, F, ZT, mean, stepped = (
        _complex(n, n),
        _complex(n, n),
        _complex(n, m),
        _complex(1, n)[0],
        _complex(1, k)[0],
    )
    W, u, last, TP, M = np.zeros((n, n)), np.zeros(n), np.zeros(m), np.zeros((m, m)), np.zeros((m, n))
    gradient, score, information, factor = np.zeros(k), np.zeros(k), np.zeros((k, k)), np.zeros((k, k))
    slopes, WdF = np.zeros((k, n)), np.zeros((k, n, n))
    records, moves = len(paths.gradient) > 0, False
    for i in range(k):
        moves |= values[3 * k + i] != 0.0
    total, waiting, observed, density = 0.0, problem.conditioning, 0, 0.0
    ceiling = math.inf
    for t in range(len(y)):
        for i in range(k if moves or records else 1):
            for j in range(k):
                stepped[j] = complex(f[j], steps.STEP if i == j else 0.0)
            system(stepped, theta, Z0, H, T0, Q0, G0)
            if lags > 1:
                steps.stack_lags(weights, (Z0, T0, Q0, G0), (Z, T, Q, G))
            if problem.forward and t == 0:
                steps.skip_transition(T, Q, G)
            steps.predict(Z, H, T, Q, G, a, P, ZT, mean, F)
            if not steps.is_real(mean, F):
                return -math.inf, Status.NOT_FINITE.value
            if i == 0:
                if problem.draws:
                    steps.draw(y, t, mean, F, W)
                observed, density = steps.observe(y, t, mean, F, W, u)
                if not math.isfinite(density):
                    return -math.inf, Status.SINGULAR.value if math.isnan(density) else Status.NOT_FINITE.value
            steps.differentiate(i, mean, F, W, u, slopes, WdF, gradient, information)
        steps.update(Z, T, Q, G, W, u, a, P, last, TP, M)
        if problem.forward and t == 0:
            _clear(T)
        if observed and waiting:
            waiting, observed, density = waiting - 1, 0, 0.0
            fill(gradient, 0.0)
            fill(information, 0.0)
        total += density
        if observed:
            spread = 0.0
            for i in range(n):
                spread += F[i, i].real
            if spread > ceiling:
                return -math.inf, Status.NOT_FINITE.value
            if ceiling == math.inf and moves:
                ceiling = _EXPLODED * spread
        for i in range(k if observed else 0):
            for j in range(k):
                J[i, j] = (1.0 - kappa) * J[i, j] + kappa * information[i, j]
            J[i, i] += kappa * problem.ridge * problem.information[i, i]
        if not steps.scale(J, precision, pull, f, gradient, factor, score):
            if moves:
                return -math.inf, Status.SINGULAR.value
            fill(score, math.nan)
        if records:
            _record(paths, t, f, gradient, information, J, score, mean, F, a, P, density)
        for i in range(k):
            persistence = values[2 * k + i]
            intercept = (1.0 - persistence) * values[i] if problem.reverts_to_start else values[k + i]
            f[i] = intercept + persistence * f[i] + (values[3 * k + i] * score[i] if moves else 0.0)
            if not abs(f[i]) < _EXPLODED * (1.0 + abs(values[i])):
                return -math.inf, Status.NOT_FINITE.value
    if records:
        copy(f, paths.moving[len(y)])
    return total, Status.CONVERGED.value


@leaf(allocates=True, forceinline=True)
def _complex(rows: int, columns: int) -> ndarray:
    return np.zeros((rows, columns), np.complex128)


@leaf
def _clear(T: ndarray) -> None:
    """Undo `skip_transition`, since a model writes only its entries that are not zero."""
    for i in range(len(T)):
        T[i, i] = 0.0


@leaf
def _record(
    paths: Paths, t: int, f: ndarray, gradient: ndarray, information: ndarray, J: ndarray, score: ndarray,
    mean: ndarray, F: ndarray, a: ndarray, P: ndarray, density: float,
) -> None:  # fmt: skip
    copy(f, paths.moving[t])
    copy(gradient, paths.gradient[t])
    copy(information, paths.information[t])
    copy(J, paths.smoothed_information[t])
    copy(score, paths.score[t])
    copy(a, paths.state[t])
    copy(P, paths.state_variance[t])
    paths.log_likelihoods[t] = density
    for i in range(mean.size):
        paths.prediction[t, i] = mean[i].real
        for j in range(mean.size):
            paths.prediction_variance[t, i, j] = F[i, j].real


def _maximize(
    run: Any, system: Any, values: ndarray, problem: Problem, paths: Paths,
    slots: ndarray, point: ndarray, lower: ndarray, upper: ndarray, max_iterations: int,
) -> tuple[float, int]:  # fmt: skip
    """Search from `point` and leave the optimum there. ``values[j]`` is ``point[slots[j]]`` if it is free."""
    search = new_search(point.size)
    copy(point, search.point)
    copy(lower, search.lower)
    copy(upper, search.upper)
    begin(search, Supplies.VALUE, max_iterations)
    searching = True
    while searching:
        for j in range(values.size):
            if slots[j] >= 0:
                values[j] = search.point[slots[j]]
        searching = advance(search, -run(system, values, problem, paths)[0])
    copy(search.point, point)
    value, status = outcome(search)
    return -value, status


def _pass_types() -> tuple[Any, ...]:
    vector, matrix = np.zeros(1), np.zeros((1, 1))
    problem = Problem(matrix, matrix, matrix, vector, matrix, matrix, vector, 0.0, 0, False, False, False)
    return types.FunctionType(SYSTEM_SIGNATURE), _VECTOR, numba.typeof(problem), numba.typeof(NO_PATHS)


_OUTCOME = types.Tuple((types.float64, types.int64))


def compiled_pass(problem: Problem) -> Any:
    """The kernel ``(system, values, problem, paths)``. Its signature would compile it at import."""
    series, scalar = problem.y.shape[1], problem.state.size == problem.pull.size == 1
    return _compile_pass(series if scalar and series <= 2 else 0)


@functools.cache
def _compile_pass(series: int) -> Any:
    """With one state and one moving parameter, constant sizes remove the loops: several times the speed."""

    def scalar(system: Any, values: ndarray, problem: Problem, paths: Paths) -> tuple[float, int]:
        return _run(system, values, problem, paths, series, 1, 1, 1)

    def general(system: Any, values: ndarray, problem: Problem, paths: Paths) -> tuple[float, int]:
        n, lags = problem.aggregation.shape
        return _run(system, values, problem, paths, n, problem.state.size, problem.pull.size, lags)

    return jit(scalar if series else general, signature=_OUTCOME(*_pass_types()))


@functools.cache
def compiled_search() -> Any:
    """`_maximize` as a kernel. It takes the pass as a pointer, so that the pass is compiled only once."""
    run = types.FunctionType(_OUTCOME(*_pass_types()))
    return jit(_maximize, signature=_OUTCOME(run, *_pass_types(), types.int64[::1], *[_VECTOR] * 3, types.int64))
