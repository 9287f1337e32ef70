"""Laws of shocks with mean 0 and variance I: the generalized hyperbolic family, mixtures, GARCH, and your own."""

from mcstudy.innovations.laws import (
    Innovations,
    asymmetric_t,
    garch,
    generalized_hyperbolic,
    hyperbolic,
    normal,
    normal_inverse_gaussian,
    normal_mixture,
    student_t,
    variance_gamma,
)
from mcstudy.innovations.own import custom

__all__ = [
    "Innovations",
    "asymmetric_t",
    "custom",
    "garch",
    "generalized_hyperbolic",
    "hyperbolic",
    "normal",
    "normal_inverse_gaussian",
    "normal_mixture",
    "student_t",
    "variance_gamma",
]
