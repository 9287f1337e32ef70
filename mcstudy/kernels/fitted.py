"""What every model's fit offers."""

import dataclasses
import functools
import math
from collections.abc import Iterator, Mapping
from typing import Any, Self

import numpy as np

from mcstudy.kernels.status import Status


class FitError(ArithmeticError):
    """A fit did not reach an optimum. In a study, raising it counts the replication as failed."""


class Fitted:
    """The part that all fits share. Each also has `parameters`, in the form that its model takes, and a `status`.

    `standard_errors` has the names and shapes of `estimates`, except that `statespace.fit` keeps it as a vector. Where
    the estimator has a likelihood, the fit has its `log_likelihood`.
    """

    @functools.cached_property
    def estimates(self) -> dict[str, Any]:
        """The estimates by name. Each is a number or an array."""
        parameters = self.parameters  # type: ignore[attr-defined]
        if dataclasses.is_dataclass(parameters):
            return {field.name: getattr(parameters, field.name) for field in dataclasses.fields(parameters)}
        if isinstance(parameters, Mapping):
            return dict(parameters)
        return {f"parameter {k}": value for k, value in enumerate(parameters.tolist())}

    def raise_on_failure(self) -> Self:
        """Raise `FitError`, with the reason, unless the estimates are an optimum. Returns the fit."""
        status: Status = self.status  # type: ignore[attr-defined]
        if not status.ok:
            raise FitError(status.message)
        return self

    def summary(self) -> str:
        """A table of the estimates and their standard errors, with the log-likelihood and how the fit ended."""
        value = getattr(self, "log_likelihood", None)
        ending = ("" if value is None else f"The log-likelihood is {value:.3f}. ") + self.status.message  # type: ignore[attr-defined]
        return f"{tabulate(('parameter', 'estimate', 'std. error'), list(self._rows()))}\n{ending}"

    def _rows(self) -> Iterator[tuple[str, float, float]]:
        """Each single number's name, estimate and standard error."""
        errors = self.standard_errors  # type: ignore[attr-defined]
        errors = errors if isinstance(errors, Mapping) else dict(zip(self.estimates, errors, strict=True))
        for name, value in self.estimates.items():
            own = np.broadcast_to(errors.get(name, math.nan), np.shape(value))
            for index, number in np.ndenumerate(value):
                yield name + (str(list(index)) if index else ""), float(number), float(own[index])


def tabulate(heads: tuple[str, str, str], rows: list[tuple[str, float, float]]) -> str:
    """Names beside two columns of numbers, in which a dash stands for NaN."""
    cells = [heads, *((name, f"{a:.5g}".replace("nan", "-"), f"{b:.3g}".replace("nan", "-")) for name, a, b in rows)]
    width = max(len(row[0]) for row in cells)
    return "\n".join(f"{name:{width}} {a:>11} {b:>11}" for name, a, b in cells)
