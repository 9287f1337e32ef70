"""A score-driven model, its static parameters, and their checked form for the kernels."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np
from numba.core.errors import NumbaError
from numpy.typing import ArrayLike

from mcstudy.base.arrays import Array
from mcstudy.base.checks import whole_number
from mcstudy.errors import InputError, unknown
from mcstudy.kernels import jit
from mcstudy.models.score_driven.recursion import SYSTEM_SIGNATURE, Problem
from mcstudy.models.score_driven.steps import STEP
from mcstudy.statespace.inputs import as_covariance, as_floats


@dataclass(frozen=True, eq=False)
class Parameters:
    """What stays fixed in ``f[t+1] = intercept + persistence f[t] + loading score[t]``.

    `start`, `loading`, `persistence` and `intercept` hold one number, or one for each moving parameter.
    """

    start: Any
    """The moving parameters in the first period."""
    _: KW_ONLY
    loading: Any = 0.0
    """How strongly each moving parameter responds to its scaled score. At 0 the data do not move it."""
    persistence: Any = 1.0
    """How much of its value each keeps. At 1 it is a random walk."""
    intercept: Any = None
    """By default ``(1 - persistence) start``: the parameters revert to their start."""
    smoothing: float = 0.02
    """The weight of each period's information in the matrix that scales the score."""
    static: Any = ()
    """The values of the model's `static` parameters, in order."""
    state: Any = 0.0
    """The mean of the first state."""
    state_variance: Any = 1.0
    """Its variance: a matrix, or its diagonal."""
    information: Any = None
    """The smoothed information before the first period: a matrix, or its diagonal. By default, the diagonal
    of the mean information when the parameters stay at their start, so that units do not matter."""


@dataclass(frozen=True, eq=False)
class Shrinkage:
    """Stochastic constraints ``target = restrictions @ f + noise`` that pull the moving parameters (D.1)."""

    target: Any
    """One number, or one for each constraint."""
    variance: Any
    """The noise's variance: a matrix, its diagonal, or one number. The smaller, the stronger the pull."""
    restrictions: Any = None
    """By default the identity: ridge shrinkage of each parameter towards its target."""


@dataclass(frozen=True, eq=False)
class Model:
    """A state space model whose matrices move with parameters f that follow their own score::

        y[t] = Z x[t] + e[t],   x[t] = T x[t-1] + u[t],   var e = H,   var u = Q,   E(u e') = G

    Args:
        system: ``system(f, static, Z, H, T, Q, G)`` assigns the matrices' entries that are not zero. Numba
            compiles it. It is differentiated by passing it a complex f, so it should use arithmetic,
            NumPy's smooth functions and the links, and compare only real parts.
        series: The size of y.
        states: The size of x.
        moving: The names of the elements of f.
        static: The names of the other parameters, each with its lower and upper bound.
        start_bounds: The range in which a fit seeks a moving parameter's first value, if it is limited.
        guess: Gives `Parameters` from the data, for `fit` to start from.
        loadings: For each moving parameter, the name of its loading; equal names share one in a fit.
        mean_reverting: The moving parameters whose persistence a fit estimates.
        conditioning: How many observed periods only condition the state, with no likelihood or score.
        forward: Whether `Parameters.state` describes the first period's state (the forward form), rather
            than the one before it.
        aggregation: For mixed frequencies, a row of weights for each series on Z x[t], Z x[t-1], ...
        shrinkage: A penalty that enters the score.
        ridge: The share of `Parameters.information`'s diagonal that is added to each period's information
            before smoothing. It steadies a model whose information is singular in nearly the same direction
            every period, which smoothing alone does not cure.
    """

    system: Callable[..., None]
    series: int
    states: int
    moving: Sequence[str]
    _: KW_ONLY
    static: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    start_bounds: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    guess: Callable[[Array], Parameters] | None = None
    loadings: Sequence[str] | None = None
    mean_reverting: Sequence[str] = ()
    conditioning: int = 0
    forward: bool = False
    aggregation: Sequence[Sequence[float]] | None = None
    shrinkage: Shrinkage | None = None
    ridge: float = 0.0

    def __post_init__(self) -> None:
        for name, least in (("series", 1), ("states", 1), ("conditioning", 0)):
            whole_number(name, getattr(self, name), least)
        if isinstance(self.moving, str) or not self.moving or len(set(self.moving)) < len(self.moving):
            raise InputError("`moving` must list the moving parameters' names, each once.")
        if self.loadings is not None and len(self.loadings) != len(self.moving):
            raise InputError(f"`loadings` needs {len(self.moving)} names: one for each moving parameter.")
        if self.aggregation is not None and len(self.aggregation) != self.series:
            raise InputError(f"`aggregation` needs {self.series} rows of weights; use [1] for no aggregation.")
        if not 0 <= self.ridge < np.inf:
            raise InputError(f"`ridge` must be 0 or more; got {self.ridge}.")
        for name in (*self.mean_reverting, *self.start_bounds):
            if name not in self.moving:
                raise unknown("moving parameter", name, self.moving)

    def matrices(self, f: ArrayLike, static: ArrayLike = ()) -> tuple[Array, ...]:
        """The system matrices at some parameters.

        Args:
            f: The moving parameters, (moving,).
            static: The static ones, in order.

        Returns:
            Z (series, state), H (series, series), T and Q (state, state), and G (state, series).
        """
        f, static = _vector("f", f, len(self.moving)), _vector("static", static, len(self.static))
        return tuple(matrix.real for matrix in _evaluate(self, f + 0j, static))


def _evaluate(model: Model, f: np.ndarray, static: Array, times: int = 1) -> list[np.ndarray]:
    """Call the map as plain Python, where a wrong index is an error and not a wild write."""
    n, m = model.series, model.states
    matrices = [np.zeros(shape, complex) for shape in ((n, m), (n, n), (m, m), (m, m), (m, n))]
    try:
        with np.errstate(all="ignore"):
            for _ in range(times):
                getattr(model.system, "py_func", model.system)(f, static, *matrices)
    except (IndexError, TypeError, ValueError) as error:
        raise InputError(
            f"system(f, static, Z, H, T, Q, G) failed with {n} series, {m} states, {len(f)} moving and "
            f"{len(static)} static parameters: {error}"
        ) from error
    return matrices


_checked: set[tuple[Any, ...]] = set()


def compiled_system(model: Model, parameters: Parameters) -> Any:
    """The model's map as a kernel. On its first use it is checked, at these parameters."""
    key = model.system, model.series, model.states, len(model.moving), len(model.static)
    if key not in _checked and _check_system(model, parameters.start, parameters.static):
        _checked.add(key)
    return _compile(model.system)


def _check_system(model: Model, start: Array, static: Array) -> bool:
    """Refuse a map that would give wrong numbers. False if it is not finite here, so nothing is known."""

    def flat(f: np.ndarray, times: int = 1) -> np.ndarray:
        return np.concatenate([matrix.ravel() for matrix in _evaluate(model, f + 0j, static, times)])

    f = start + 1e-3 * np.cos(np.arange(len(start))) * (np.abs(start) + 1e-3)  # Away from special values.
    centre = flat(f)
    if not np.isfinite(centre).all() or centre.imag.any():
        return False
    if not np.array_equal(centre, flat(f, times=2)):
        raise InputError("`system` must assign the matrices' entries, not add to what they held before.")
    for name, matrix in zip("HQ", model.matrices(f, static)[1::2], strict=True):
        as_covariance(f"The {name} that `system` fills", matrix, len(matrix))
    for name, unit, size in zip(model.moving, np.eye(len(f)), np.abs(f) + 1e-3, strict=True):
        exact = flat(f + 1j * STEP * unit).imag / STEP
        rough = (flat(f + 1e-6 * size * unit) - flat(f - 1e-6 * size * unit)).real / (2e-6 * size)
        if (np.abs(exact - rough) > 1e-3 * np.abs(rough) + 1e-7 * np.abs(centre) / size + 1e-12).any():
            raise InputError(
                f"`system` loses the derivative in {name!r}. Keep f complex: avoid abs, .real, the math "
                "module and powers of negative numbers."
            )
    return True


@functools.cache
def _compile(system: Any) -> Any:
    try:
        return jit(getattr(system, "py_func", system), signature=SYSTEM_SIGNATURE)
    except NumbaError as error:
        raise InputError(f"Numba cannot compile `system` for a complex f. {error}") from error


def _vector(name: str, value: ArrayLike, size: int) -> Array:
    array = as_floats(name, value)
    if array.shape not in ((), (size,)):
        raise InputError(f"`{name}` needs {size} values for this model; its shape is {array.shape}.")
    return np.full(size, array)


def _matrix(name: str, value: ArrayLike, size: int) -> Array:
    array = as_floats(name, value)
    return as_covariance(name, np.diag(_vector(name, array, size)) if array.ndim < 2 else array, size)


def _weights(model: Model) -> Array:
    rows = [np.atleast_1d(as_floats("aggregation", row)) for row in model.aggregation or [[1]] * model.series]
    weights = np.zeros((model.series, max(2 if model.aggregation else 1, *map(len, rows))))
    for padded, row in zip(weights, rows, strict=True):
        padded[: len(row)] = row
    return weights


def conform(model: Model, parameters: Parameters) -> Parameters:
    """The parameters as arrays of the model's sizes. With aggregation, the state gains its lags."""
    p, k, lags = parameters, len(model.moving), _weights(model).shape[1]
    if not 0 <= p.smoothing <= 1:
        raise InputError(f"`smoothing` is a weight between 0 and 1; got {p.smoothing}.")
    size = model.states * lags if np.size(p.state) == model.states * lags else model.states
    copies = model.states * lags // size
    variance = _matrix("state_variance", p.state_variance, size)
    return replace(
        p,
        start=_vector("start", p.start, k),
        loading=_vector("loading", p.loading, k),
        persistence=_vector("persistence", p.persistence, k),
        intercept=None if p.intercept is None else _vector("intercept", p.intercept, k),
        static=_vector("static", p.static, len(model.static)),
        state=np.tile(_vector("state", p.state, size), copies),
        state_variance=variance if copies == 1 else np.kron(np.eye(copies), variance),
        information=None if p.information is None else _matrix("information", p.information, k),
    )


def pack(p: Parameters) -> Array:
    """The vector of values that the kernels take, from conformed parameters."""
    intercept = np.zeros(len(p.start)) if p.intercept is None else p.intercept
    return np.concatenate([p.start, intercept, p.persistence, p.loading, [p.smoothing], p.static])


def unpack(values: Array, p: Parameters) -> Parameters:
    k = len(p.start)
    start, _, persistence, loading = values[: 4 * k].reshape(4, k)
    smoothing, static = float(values[4 * k]), values[4 * k + 1 :]
    return replace(p, start=start, persistence=persistence, loading=loading, smoothing=smoothing, static=static)


def pose(model: Model, p: Parameters, y: Array) -> Problem:
    """The kernels' view of a model, conformed parameters and data."""
    k = len(model.moving)
    precision, pull = np.zeros((k, k)), np.zeros(k)
    if (penalty := model.shrinkage) is not None:
        R = np.eye(k) if penalty.restrictions is None else as_floats("restrictions", penalty.restrictions)
        if R.ndim != 2 or R.shape[1] != k:
            raise InputError(f"`restrictions` needs a row for each constraint, and {k} columns.")
        noise = _matrix("The shrinkage's variance", penalty.variance, len(R))
        if np.linalg.eigvalsh(noise)[0] <= 0:
            raise InputError("The shrinkage's variance must be positive. Make it small for a tight constraint.")
        weighted = np.linalg.solve(noise, R).T
        precision, pull = weighted @ R, weighted @ _vector("target", penalty.target, len(R))
    information = np.eye(k) if p.information is None else p.information
    return Problem(
        y, _weights(model), information, p.state, p.state_variance, precision, pull,
        float(model.ridge), int(model.conditioning), bool(model.forward), p.intercept is None, False,
    )  # fmt: skip
