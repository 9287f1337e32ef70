"""A family of models from a function of named parameters: simulate it, and fit it a block at a time."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mcstudy.base.arrays import Array
from mcstudy.errors import InputError, suggest
from mcstudy.innovations.own import Shocks
from mcstudy.kernels import Status
from mcstudy.statespace.block import ModelBlock
from mcstudy.statespace.fits import BlockFit, FamilyFit, by_name
from mcstudy.statespace.fitting.coordinates import Space
from mcstudy.statespace.fitting.estimator import Estimates, Estimator
from mcstudy.statespace.fitting.identification import check_observations, find_flaws, least_observations
from mcstudy.statespace.fitting.tracing import declare
from mcstudy.statespace.inputs import as_data, as_samples, series_names
from mcstudy.statespace.kinds import Invertible, Kind, Stationary, Variance
from mcstudy.statespace.model import StateSpace
from mcstudy.statespace.results import Simulated

BURN_IN = 1
"""Dates to discard so that the first one kept has had its shocks."""
_KINDS = "Variance(), Real(), Between(low, high) or Stationary(order)"


def family(**kinds: Kind) -> Callable[[Callable[..., StateSpace]], "Family"]:
    """Turn a function from named parameters to a `StateSpace` into a `Family`, whose fit is compiled.

    The function may use arithmetic, indexing, loops, ``np.diag``, ``np.block``, ``@``, and NumPy's ``sqrt``, ``exp``,
    ``log``, ``sin``, ``cos`` and ``tanh``. One that does more, such as branch on a parameter, is fitted slowly, with a
    warning that says why.

    Args:
        **kinds: Each parameter's kind, by its name: `Variance`, `Real`, `Between`, `Stationary` or `Invertible`. In a
            vector of parameters they stand in this order.

    Returns:
        The decorator.

    Example:
        >>> @family(root=Between(-1, 1), signal=Variance(), noise=Variance())
        ... def noisy(root, signal, noise):
        ...     return StateSpace(design=1, transition=root, shock_loadings=np.sqrt(signal), noise_variances=noise)
        >>> y = noisy.simulate(np.random.default_rng(1), 5000, root=0.8, signal=1, noise=0.5).data
        >>> round(noisy.fit(y).root, 1)
        0.8
    """
    return functools.partial(Family, kinds=kinds)


class Family:
    """State-space models that differ only in their parameters. `family` makes one."""

    def __init__(self, function: Callable[..., StateSpace], kinds: Mapping[str, Kind]) -> None:
        self._function, self._kinds = function, dict(kinds)
        self.__doc__ = getattr(function, "__doc__", None)
        if not kinds:
            raise InputError("A family needs a parameter, as in family(level=Variance()).")
        for name, kind in kinds.items():
            if not isinstance(kind, Kind):
                raise InputError(f"The kind of {name} must be {_KINDS}, with the brackets; got {kind!r}.")
            if name in ("rng", "length", "innovations"):
                raise InputError(f"A parameter cannot be named {name}, which is an argument of simulate. Rename it.")
        arguments = inspect.signature(function).parameters
        named = [name for name, p in arguments.items() if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
        for name in named:
            if name not in kinds and arguments[name].default is inspect.Parameter.empty:
                unused = "".join(f" {other} has one, but is not an argument." for other in kinds if other not in named)
                raise InputError(
                    f"The parameter {name} has no kind. In family(), give {name}= one of {_KINDS}.{unused}"
                )
        for name in () if any(p.kind is p.VAR_KEYWORD for p in arguments.values()) else kinds:
            if name not in named:
                raise InputError(f"{name} has a kind, but the function has no such argument. {suggest(name, named)}")

    def __repr__(self) -> str:
        return f"<family {self._title} of {', '.join(self._kinds)}>"

    @property
    def _title(self) -> str:
        return getattr(self._function, "__name__", "model")

    def parameters(self, /, *values: ArrayLike, **named: ArrayLike) -> Array:
        """The vector of these parameters, checked. They are given by name, or in the order of their kinds."""
        if len(values) > len(self._kinds) or not named.keys().isdisjoint(list(self._kinds)[: len(values)]):
            raise InputError(f"Give each parameter once: {', '.join(self._kinds)}.")
        for name in named.keys() - self._kinds.keys():
            raise InputError(f"The family has no parameter {name!r}. {suggest(name, self._kinds)}")
        given = dict(zip(self._kinds, values, strict=False)) | named
        if missing := [name for name in self._kinds if name not in given]:
            arguments = inspect.signature(self._function).parameters
            given |= {name: p.default for name, p in arguments.items() if name in missing and p.default is not p.empty}
            if missing := [name for name in missing if name not in given]:
                raise InputError(f"Give a value for {', '.join(missing)}.")
        return np.concatenate([kind._checked(name, given[name]) for name, kind in self._kinds.items()])

    def models(self, parameters: ArrayLike | Mapping[str, ArrayLike]) -> ModelBlock:
        """The models of a vector of parameters, of one vector a row, or of a fit's named estimates."""
        vector = self.parameters(**parameters) if isinstance(parameters, Mapping) else parameters
        rows, names = np.atleast_2d(np.asarray(vector, float)), self._names()
        if rows.ndim != 2 or rows.shape[1] != len(names):
            raise InputError(f"A vector of parameters holds {', '.join(names)}; got shape {np.shape(vector)}.")
        return self._estimator().models(rows)

    def simulate(
        self,
        rng: np.random.Generator,
        length: int,
        *values: ArrayLike,
        innovations: Shocks = None,
        **named: ArrayLike,
    ) -> Simulated:
        """Draw a sample at these parameters, which are given as to `parameters`.

        Stationary states start from their distribution, and diffuse ones from 0 a date before the sample. A model
        that gives its own first state starts from that. The shocks follow `innovations`, normal by default.

        Returns:
            The `data`, (time, series), with the `states` and `shocks` behind them.
        """
        vector = self.parameters(*values, **named)
        declared = declare(self._build, vector.copy())
        own_start = declared.initial_mean is not None or declared.initial_covariance is not None
        return self._build(vector).simulate(rng, length, innovations, 0 if own_start else BURN_IN)

    def fit(self, data: ArrayLike) -> FamilyFit:
        """Exact Gaussian maximum likelihood for one sample, (time, series), with NaN for missing values.

        Returns:
            The estimates by name, with their standard errors, the status, and the model at the estimates.
        """
        y, estimator = as_data(data), self._estimator()
        estimator.check_shape(*y.shape)
        check_observations(estimator, y)
        for name, spread in zip(series_names(data, y.shape[1]), np.nanmax(y, 0) - np.nanmin(y, 0), strict=True):
            if spread == 0:
                raise InputError(f"Series {name} is constant, so no model can be fitted to it. Leave it out.")
        found = self._fit(estimator, y[None])
        point = found.parameters[0]

        def standard_errors() -> dict[str, Any]:
            return self._unpack(np.sqrt(np.diag(estimator.covariance(y, point, found.held[0]))))

        estimates, model = self._unpack(point), estimator.models(found.parameters)[0]
        return FamilyFit(estimates, float(found.log_likelihood[0]), Status(found.status[0]), model, standard_errors)

    def fit_block(self, samples: ArrayLike) -> BlockFit:
        """`fit` for each of many samples, (replication, time, series), in one compiled call.

        A sample with too few values, or with a constant series, fails alone.

        Returns:
            A row of `parameters` for each sample, with its log-likelihood and status.
        """
        y, estimator = as_samples(samples), self._estimator()
        estimator.check_shape(*y.shape[1:])
        check_observations(estimator, np.zeros(y.shape[1:]))
        found = self._fit(estimator, y)
        counts = (y == y).sum(axis=1)
        poor = (counts.sum(axis=1) < least_observations(estimator)) | (counts.min(axis=1) < 3)
        poor |= (np.fmax.reduce(y, axis=1) == np.fmin.reduce(y, axis=1)).any(axis=1)
        found.parameters[poor], found.log_likelihood[poor], found.status[poor] = np.nan, np.nan, Status.NOT_FINITE

        def standard_errors(index: int) -> Array:
            return np.sqrt(np.diag(estimator.covariance(y[index], found.parameters[index], found.held[index])))

        return BlockFit(found.parameters, found.log_likelihood, found.status, self._unpack, standard_errors)

    def _fit(self, estimator: Estimator, y: Array) -> Estimates:
        estimator.warn_if_slow(4)
        if flaw := "".join(find_flaws(estimator, y.shape[1])):
            raise InputError(flaw)
        start = self._start()
        return estimator.fit(y, None if np.isnan(start).all() else start[None, None])

    def _start(self) -> Array:
        return np.concatenate([kind._start or [np.nan] * (kind._size or 1) for kind in self._kinds.values()])

    def _names(self) -> list[str]:
        sizes = {name: kind._size for name, kind in self._kinds.items()}
        return [name if size is None else f"{name}[{i}]" for name, size in sizes.items() for i in range(size or 1)]

    def _unpack(self, vector: Any) -> dict[str, Any]:
        return by_name(vector, {name: kind._size for name, kind in self._kinds.items()})

    def _build(self, parameters: Array, adapt: Callable[[Any], Any] = lambda f: f) -> StateSpace:
        return adapt(self._function)(**self._unpack(parameters))

    def _estimator(self) -> Estimator:
        kinds = self._kinds.values()
        positions = self._unpack(np.arange(len(self._names())))
        own = {name: np.atleast_1d(positions[name]).tolist() for name in self._kinds}
        space = Space(
            self._names(),
            np.array([kind._low for kind in kinds for _ in range(kind._size or 1)]),
            np.array([kind._high for kind in kinds for _ in range(kind._size or 1)]),
            [k for name, kind in self._kinds.items() if isinstance(kind, Variance) for k in own[name]],
            [own[name] for name, kind in self._kinds.items() if isinstance(kind, Stationary)],
            [k for name, kind in self._kinds.items() if isinstance(kind, Invertible) for k in own[name]],
            open_ends=True,
        )
        return Estimator(self._build, space)
