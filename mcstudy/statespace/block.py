"""Many models of one shape, for kernels that take a whole block of replications."""

import numpy as np
from numpy.typing import ArrayLike

from mcstudy.base.arrays import Array
from mcstudy.errors import InputError
from mcstudy.innovations import Innovations
from mcstudy.innovations.own import Shocks, custom
from mcstudy.kernels import Streams, stream
from mcstudy.statespace.block_smoother import smooth_block
from mcstudy.statespace.model import StateSpace, check_dates, check_lengths
from mcstudy.statespace.simulation import simulate_block
from mcstudy.statespace.system import System, member


class ModelBlock:
    """One `StateSpace` per replication. Each array may lead with a replication axis, or be shared.

    The arguments are those of `StateSpace`, but the first state is given in full: `diffuse` is the
    matrix that multiplies its unbounded variance. Shapes are checked; values are not.
    """

    def __init__(
        self,
        design: ArrayLike,
        transition: ArrayLike,
        shock_loadings: ArrayLike,
        noise_variances: ArrayLike | None = None,
        *,
        intercept: ArrayLike = 0.0,
        drift: ArrayLike = 0.0,
        initial_mean: ArrayLike = 0.0,
        initial_covariance: ArrayLike = 0.0,
        diffuse: ArrayLike = 0.0,
    ) -> None:
        if np.ndim(design) < 2 or np.ndim(shock_loadings) < 2:
            raise InputError("design and shock_loadings must be matrices, or stacks of them.")
        (series, size), own = np.shape(design)[-2:], np.shape(shock_loadings)[-1]
        noise = 0.0 if noise_variances is None else noise_variances
        square = (size, size)
        given = (
            intercept,
            design,
            noise,
            drift,
            transition,
            shock_loadings,
            initial_mean,
            initial_covariance,
            diffuse,
        )
        shapes = ((series,), (series, size), (series,), (size,), square, (size, own), (size,), square, square)
        arrays = [_stack(*entry) for entry in zip(System._fields, given, shapes, strict=True)]
        self.count = max(len(array) for array in arrays)
        if any(len(array) not in (1, self.count) for array in arrays):
            raise InputError("The matrices of a block must all have the same number of replications, or none.")
        self._system = System(*(array[:, None] for array in arrays[:6]), *arrays[6:])
        self.shock_count = own if noise_variances is None else own + series

    @classmethod
    def _from_system(cls, system: System, shock_count: int, count: int) -> "ModelBlock":
        """The block of matrices that are already in the kernels' form, and so may vary by date."""
        block = cls.__new__(cls)
        block._system, block.shock_count, block.count = system, shock_count, count
        return block

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, index: int) -> StateSpace:
        return StateSpace._from_system(member(self._system, range(self.count)[index]), self.shock_count)

    def _conform(self, samples: ArrayLike) -> Array:
        """The samples as a (replication, time, series) array, checked against the block's shape."""
        y = np.require(samples, float, ["C", "W"])
        series = self._system.design.shape[2]
        if y.ndim != 3 or y.shape[2] != series or y.shape[1] == 0:
            raise InputError(f"The samples must be shaped (replication, time, {series}); got {y.shape}.")
        self._check_size(*y.shape[:2])
        return y

    def simulate(self, streams: Streams, length: int, innovations: Shocks = None, burn_in: int = 0) -> Array:
        """One sample per stream, (replication, time, series), as `StateSpace.simulate` would draw it.

        Args:
            streams: A batched function's `streams`, or those of `mcstudy.kernels.make_streams`.
            length: The number of dates.
            innovations: A law of `mcstudy.innovations`, or anything that `innovations.custom` takes.
            burn_in: How many dates to draw first and discard. The families' `simulate` uses 1.
        """
        check_lengths(length, burn_in)
        self._check_size(len(streams.seeds), length)
        series, size = self._system.design.shape[2:]
        law, y = custom(innovations), np.empty((len(streams.seeds), length, series))
        if type(law) is Innovations:
            shocks, x = np.empty((burn_in + length, self.shock_count)), np.empty((burn_in + length, size))
            simulate_block(streams, self._system, law._sampler(self.shock_count), shocks, x, y)
            return y
        for index in range(len(y)):
            y[index] = (
                self[index % self.count]._simulate(stream(streams, index), length, law, burn_in, (index, len(y))).data
            )
        return y

    def smooth_shocks(self, samples: ArrayLike) -> tuple[Array, Array]:
        """Each sample's log-likelihood, and its smoothed shocks as (replication, time, shock)."""
        y = self._conform(samples)
        system = self._system
        # Written out, the products with a large and full transition would take longer to trace than to compute.
        large = system.transition.any(axis=(0, 1)).sum() * system.transition.shape[-1] > 50_000
        if large:
            values, shocks = np.full(len(y), np.nan), np.full((len(y), self.shock_count, y.shape[1]), np.nan)
        else:
            values, shocks = smooth_block(system, y, self.shock_count)
        for index in np.flatnonzero(np.isnan(values)):  # Those too whose diffuse part the data do not determine.
            model = self[int(index) % self.count]
            if all(np.isfinite(matrix).all() for matrix in model._system) and not np.isinf(y[index]).any():
                found = model.smooth_shocks(y[index])
                values[index], shocks[index] = found.log_likelihood, found.shocks.T
        return values, shocks.mT

    def _check_size(self, count: int, length: int) -> None:
        check_dates((matrix.shape[1] for matrix in self._system[:6]), length)
        if self.count not in (1, count):
            raise InputError(f"The block has {self.count} models for {count} replications.")


def _stack(name: str, value: ArrayLike, shape: tuple[int, ...]) -> Array:
    array = np.asarray(value, float)
    stacked = np.empty((len(array) if array.ndim > len(shape) else 1, *shape))
    try:
        stacked[:] = array
    except ValueError:
        raise InputError(f"{name} has shape {array.shape}, but each model's must be {shape}.") from None
    return stacked
