"""What fitting a state-space model returns."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from mcstudy.base.arrays import Array
from mcstudy.kernels import Status
from mcstudy.kernels.fitted import FitError, Fitted, tabulate
from mcstudy.statespace.model import StateSpace


@dataclass(frozen=True)
class Fit(Fitted):
    """A maximum of the Gaussian likelihood, from `fit`."""

    parameters: Array
    """The estimates, as the vector that `build` takes."""
    log_likelihood: float
    """Its value at the estimates."""
    status: Status
    """How the search ended."""
    model: StateSpace
    """The model at the estimates."""
    _covariance: Callable[[], Array] = field(repr=False, compare=False)

    @functools.cached_property
    def covariance(self) -> Array:
        """The inverse numerical Hessian, with NaN for a parameter on a bound."""
        return self._covariance()

    @property
    def standard_errors(self) -> Array:
        """The square roots of the diagonal of `covariance`."""
        return np.sqrt(np.diag(self.covariance))


@dataclass(frozen=True)
class FamilyFit(Fitted):
    """A family's Gaussian maximum likelihood fit to one sample. Each estimate is also an attribute, by its name."""

    parameters: dict[str, Any]
    """The estimates by name, as the family's `simulate` and `models` take them."""
    log_likelihood: float
    """Its value at the estimates."""
    status: Status
    """How the search ended."""
    model: StateSpace = field(repr=False)
    """The model at the estimates."""
    _standard_errors: Callable[[], dict[str, Any]] = field(repr=False, compare=False)

    @functools.cached_property
    def standard_errors(self) -> dict[str, Any]:
        """By name, from the numerical Hessian. NaN for an estimate that is on a bound or normalized."""
        return self._standard_errors()

    def __getattr__(self, name: str) -> Any:
        if name not in vars(self).get("parameters", ()):
            raise AttributeError(f"The fit has no attribute or parameter {name!r}.")
        return self.parameters[name]


@dataclass(frozen=True)
class BlockFit(Fitted):
    """A family's fits to a block of samples, along a leading replication axis."""

    parameters: Array
    """The estimates side by side, in the order of the family's `parameters`. NaN where there are none."""
    log_likelihood: Array
    """Its value at each sample's estimates."""
    status: NDArray[np.int64]
    """`Status` codes."""
    _unpack: Callable[[Array], dict[str, Any]] = field(repr=False, compare=False)
    """From rows of parameters to their columns by name."""
    _standard_errors: Callable[[int], Array] = field(repr=False, compare=False)
    """Those of one replication."""

    @functools.cached_property
    def estimates(self) -> dict[str, Any]:
        """The estimates by name, each with the replications along its first axis."""
        return self._unpack(self.parameters)

    @functools.cached_property
    def standard_errors(self) -> dict[str, Any]:
        """Like `estimates`, from each sample's numerical Hessian. They are computed on request."""
        rows = [self._standard_errors(index) for index in range(len(self.status))]
        return self._unpack(np.reshape(rows, self.parameters.shape))

    def raise_on_failure(self) -> Self:
        """Raise `FitError` if any fit failed. In a study, return `failure` instead, so that the others count."""
        if failed := [(index, reason) for index, reason in enumerate(self.failure) if reason]:
            raise FitError(
                f"{len(failed)} of {len(self.status)} fits failed, first that of sample {failed[0][0]}. {failed[0][1]}"
            )
        return self

    def summary(self) -> str:
        """Each estimate's mean and standard deviation over the fits that succeeded, and how many ended in each way."""
        good, rows = self.status <= Status.BOUNDARY, []
        for name, values in self.estimates.items():
            for index in np.ndindex(values.shape[1:]):
                own = values[good, *index]
                spread = own.std(ddof=1) if own.size > 1 else np.nan
                rows.append((name + (str(list(index)) if index else ""), own.mean() if own.size else np.nan, spread))
        counts = zip(*np.unique(self.status, return_counts=True), strict=True)
        endings = ", ".join(f"{count} {Status(code).name}" for code, count in counts)
        return f"{tabulate(('parameter', 'mean', 'std. dev.'), rows)}\nOf {len(good)} fits: {endings}."

    @property
    def failure(self) -> list[str]:
        """Why each fit failed, or "" where it did not."""
        return ["" if code <= Status.BOUNDARY else Status(code).message for code in self.status.tolist()]


def by_name(parameters: Array, sizes: Mapping[str, int | None]) -> dict[str, Any]:
    """Parameters that lie side by side along the last axis, by name. One without a size loses that axis."""
    named, first = {}, 0
    for name, size in sizes.items():
        value = parameters[..., first][()] if size is None else parameters[..., first : first + size].copy()
        named[name], first = float(value) if isinstance(value, np.floating) else value, first + (size or 1)
    return named
