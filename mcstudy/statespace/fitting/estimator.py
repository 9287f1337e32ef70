"""A model's function, made ready to fit blocks of samples.

The function is traced afresh for every call, which takes a fraction of a millisecond. All that costs more is kept in
memory under the trace, so an edit to the function, or to anything that it reads, can never meet stale code.
"""

import functools
import threading
import warnings
from collections import OrderedDict
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from mcstudy.base.arrays import Array
from mcstudy.errors import InputError
from mcstudy.kernels.lanes import WIDTH
from mcstudy.kernels.minimize import inverse_hessian
from mcstudy.kernels.optimizer import Search, new_search
from mcstudy.statespace.block import ModelBlock
from mcstudy.statespace.fitting.compiling import Compiled, call_back, compile_likelihood
from mcstudy.statespace.fitting.coordinates import ROOT, SHAPE, Coordinates, Space, find_coordinates
from mcstudy.statespace.fitting.objective import new_work
from mcstudy.statespace.fitting.search import FIT, INFORMATION, VALUES, search_samples
from mcstudy.statespace.fitting.start import Start, check_start, find_start, traced_models
from mcstudy.statespace.fitting.tracing import Build, Trace, Untraceable, declare, trace, verify
from mcstudy.statespace.inputs import Declared
from mcstudy.statespace.model import StateSpace, check_dates
from mcstudy.statespace.system import System

T = TypeVar("T")
_KEPT = 64
_kept: OrderedDict[bytes, dict[Any, Any]] = OrderedDict()
_lock = threading.Lock()


class Estimates(NamedTuple):
    """A block's fits, along the first axis."""

    parameters: Array
    held: NDArray[np.bool_]
    """Whether each estimate is on a bound. An autoregression's coefficients are so together."""
    log_likelihood: Array
    status: NDArray[np.int64]


class Estimator:
    """Fits the models that ``build(parameters)`` gives.

    Args:
        build: The model's function.
        space: Its parameters.
        reference: Parameters whose model says which states start diffuse. By default, generic ones.
    """

    def __init__(self, build: Build, space: Space, reference: Array | None = None) -> None:
        self.build, self.space, self._given = build, space, reference
        self.traced: Trace | None = None
        self.obstacle = ""
        """Why the function could not be traced."""
        self._memory: dict[Any, Any] = {}
        try:
            self.traced = trace(build, space.names)
            diffuse = b"" if reference is None else self.like._system.diffuse.round(6).tobytes()
            self._memory = _memory(self.traced.key + space.key + diffuse)
            self.once("verified", self._verify)
        except Untraceable as obstacle:
            self.traced, self.obstacle, self._memory = None, str(obstacle), {}
            _ = self.like  # A mistake in the function is not an obstacle.

    def once(self, key: Any, make: Callable[[], T]) -> T:
        """What `make` gives, remembered for as long as the function traces the same."""
        if key not in self._memory:
            self._memory[key] = make()
        return self._memory[key]

    def _verify(self) -> None:
        assert self.traced is not None
        verify(self.traced, self.build, np.array([self.reference, self._probe, self.space.generic(0.2, 1)]))
        check_start(self.start, *(declare(self.build, x.copy()) for x in (self.reference, self._probe)))

    def _declare(self, parameters: Array) -> Declared | None:
        try:
            declared = declare(self.build, parameters.copy())
        except (ArithmeticError, ValueError):
            return None
        return declared if all(x is None or np.isfinite(x).all() for x in declared.arrays) else None

    @property
    def reference(self) -> Array:
        """Parameters at which the model is as it is meant to be."""

        def fewest_diffuse() -> Array:
            points = [self.space.generic(size) for size in (0.5, 0.1, 0.01)]
            found = [self._declare(point) for point in points]
            counts = [np.inf if x is None else find_start(x._replace(diffuse=None)).free.shape[1] for x in found]
            return points[int(np.argmin(counts))]

        return self.once("reference", fewest_diffuse) if self._given is None else self._given

    @functools.cached_property
    def like(self) -> StateSpace:
        """The model at the reference. Making it raises what is wrong with the function."""
        declare(self.build, self.reference.copy())
        with np.errstate(all="ignore"):
            return self.build(self.reference.copy())

    @property
    def start(self) -> Start:
        return self.once("start", lambda: find_start(self.like._declared))

    @property
    def _probe(self) -> Array:
        def choose() -> Array:
            generic = self.space.generic(0.3)
            if self._given is not None and self._declare(generic) is not None:
                return generic
            return np.where(self.reference == 0, 0.01 * generic, self.reference)

        return self.once("probe", choose)

    def coordinates(self, raw: bool = False) -> Coordinates:
        def find() -> Coordinates:
            given = self.like._declared.initial_covariance is not None
            stationary = np.full(len(self.start.free), not given) & ((self.start.free**2).sum(axis=1) < 1e-12)
            point = self._probe if self._declare(self._probe) else self.reference
            return find_coordinates(self._declare, self.space, point, stationary, raw)

        return self.once(("coordinates", raw), find)

    @property
    def compiled(self) -> Compiled:
        def make() -> Compiled:
            if self.traced is None:
                return call_back(self.build, self.like, len(self.space.names))
            return compile_likelihood(self.traced, self.start, len(self.space.names))

        return self.once("compiled", make)

    def go_slowly(self) -> None:
        """From here on, use the general filter."""
        self.traced, self._memory = None, {}

    def warn_if_slow(self, stacklevel: int = 3) -> None:
        """Tell the user why the function is not compiled, if it is not."""
        if self.obstacle:
            warnings.warn(
                f"The model's function cannot be compiled, because it {self.obstacle}. It is fitted all the same, "
                "about a hundred times more slowly. Use only arithmetic, indexing and NumPy's elementary functions "
                "on the parameters.",
                stacklevel=stacklevel,
            )

    def check_shape(self, length: int, series: int) -> None:
        """Refuse samples that do not fit the matrices."""
        declared = self.like._declared if self.traced is None else self.traced.declared
        if declared.design.shape[1] != series:
            raise InputError(
                f"The design has {declared.design.shape[1]} series and the data {series}. Put time down the rows."
            )
        check_dates(map(len, declared[:6]), length)

    def models(self, rows: Array) -> ModelBlock:
        """The model at each row of parameters."""
        block = None if self.traced is None else traced_models(self.traced, self.start, rows)
        if block is not None:
            system = block._system
            unsettled = np.isnan(system.initial_covariance).any(axis=(1, 2)) & np.isfinite(rows).all(axis=1)
            if not unsettled.any():
                return block
            system = System(*(np.repeat(x, len(rows) // len(x), axis=0) for x in system))
        else:
            unsettled = np.isfinite(rows).all(axis=1)
            system = System(*(np.full((len(rows), *x.shape), np.nan) for x in self.like._system))
        for index in np.flatnonzero(unsettled):  # Such as a unit root in a part that is otherwise stationary.
            for stacked, own in zip(system, self.build(rows[index].copy())._system, strict=True):
                stacked[index] = own
        return ModelBlock._from_system(system, self.like.shock_count if block is None else block.shock_count, len(rows))

    def fit(self, samples: Array, starts: Array | None = None, iterations: int = 500, raw: bool = False) -> Estimates:
        """Fit samples, (replication, time, series). `starts` are (replication or 1, start, parameter)."""
        coordinates, size = self.coordinates(raw), len(self.space.names)
        given = np.zeros((1, 0, size)) if starts is None else coordinates.without_units(starts)
        # With variances and means alone, a second peak is rare.
        shaped = np.isin(coordinates.roles, (SHAPE, ROOT)).any()
        first, per_doubt, most, candidates = (2, 3, 16, 4 * WIDTH) if shaped else (1, 2, 6, WIDTH)
        coordinates = coordinates._replace(candidates=coordinates.candidates[:candidates])
        results = np.empty((len(samples), 2 * size + 2))
        self._run(coordinates, samples, given, (FIT, first, per_doubt, most + given.shape[1], iterations), results)
        parameters, held = results[:, :size].clip(self.space.lower, self.space.upper), results[:, size:-2] == 1
        for order, *lags in coordinates.lags.tolist():
            if order > 1:
                held[:, lags[:order]] = held[:, lags[:order]].any(axis=1, keepdims=True)
                parameters[:, lags[:order]] = results[:, lags[:order]]
        return Estimates(parameters, held, results[:, -2].copy(), results[:, -1].astype(np.int64))

    def information(self, y: Array, candidate: int) -> tuple[float, Array]:
        """The log-likelihood at a candidate start, and the information matrix there, in the search's coordinates."""
        coordinates, value = self.coordinates(), np.empty((1, 1))
        coordinates = coordinates._replace(candidates=coordinates.candidates[candidate : candidate + 1])
        search = self._run(
            coordinates, y[None], np.zeros((1, 0, len(coordinates.roles))), (INFORMATION, 0, 0, 0, 0), value
        )
        return -value[0, 0], search.curvature

    def covariance(self, y: Array, estimates: Array, held: NDArray[np.bool_]) -> Array:
        """The inverse numerical Hessian, with NaN for the estimates that are held."""

        def values(rows: Array) -> Array:
            out = np.empty((1, len(rows)))
            self._run(self.coordinates(), y[None], rows[None], (VALUES, 0, 0, 0, 0), out)
            return out[0]

        if not np.isfinite(estimates).all():
            return np.full((estimates.size, estimates.size), np.nan)
        lower, upper = (np.where(held, estimates, bound) for bound in (self.space.lower, self.space.upper))
        return inverse_hessian(values, estimates, lower, upper, takes_rows=True)

    def _run(
        self, coordinates: Coordinates, samples: Array, given: Array, effort: tuple[int, ...], results: Array
    ) -> Search:
        compiled, size = self.compiled, len(self.space.names)
        work, search = new_work(compiled, samples.shape[1], size), new_search(size)
        starts, peaks = (
            np.empty((given.shape[1] + len(coordinates.candidates), size + 1)),
            np.empty((effort[3] + 1, size + 1)),
        )
        given = np.ascontiguousarray(given)
        search_samples(
            compiled.likelihood, coordinates, work, search, np.array(effort), samples, given, starts, peaks, results
        )
        if compiled.errors:
            raise compiled.errors.pop()
        return search


def _memory(key: bytes) -> dict[Any, Any]:
    with _lock:
        found = _kept[key] = _kept.pop(key, {})
        if len(_kept) > _KEPT:
            _kept.popitem(last=False)
    return found
