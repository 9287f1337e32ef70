"""How a fit ended."""

import enum


class Status(enum.IntEnum):
    """How a fit ended. Kernels store its integer `value`; ``Status(code)`` turns that back."""

    CONVERGED = 0
    """At an optimum."""
    BOUNDARY = 1
    """At an optimum with a parameter on its bound."""
    ITERATION_LIMIT = 2
    """Stopped before an optimum."""
    STALLED = 3
    """No better point was found, though the slope is not zero."""
    NOT_FINITE = 4
    """The objective could not be computed."""
    SINGULAR = 5
    """A matrix that must be inverted is singular."""

    @property
    def ok(self) -> bool:
        """Whether the estimates are an optimum. One on a boundary is an ordinary outcome."""
        return self <= Status.BOUNDARY

    @property
    def message(self) -> str:
        """What happened and, where something went wrong, what to try."""
        return _MESSAGES[self]


_MESSAGES = {
    Status.CONVERGED: "The fit converged.",
    Status.BOUNDARY: (
        "The fit converged with a parameter on its bound, such as a zero variance. That parameter has "
        "no standard error, and a simpler model may fit as well."
    ),
    Status.ITERATION_LIMIT: (
        "The fit reached its iteration limit. Allow more iterations, or try other starting values."
    ),
    Status.STALLED: (
        "The search found no better point, though the slope is not zero. Try other starting values, "
        "or check that the data identify every parameter."
    ),
    Status.NOT_FINITE: (
        "The objective is not finite. Check the data for constant series and extreme values, and the "
        "parameters for explosive dynamics."
    ),
    Status.SINGULAR: ("A matrix that must be inverted is singular. Drop collinear series, or use a smaller model."),
}
