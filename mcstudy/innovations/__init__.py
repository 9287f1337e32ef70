"""Standardized multivariate innovations: the normal law and the generalized hyperbolic family."""

from mcstudy.innovations.laws import (
    Innovations,
    asymmetric_t,
    generalized_hyperbolic,
    hyperbolic,
    normal,
    normal_inverse_gaussian,
    student_t,
    variance_gamma,
)

__all__ = [
    "Innovations",
    "asymmetric_t",
    "generalized_hyperbolic",
    "hyperbolic",
    "normal",
    "normal_inverse_gaussian",
    "student_t",
    "variance_gamma",
]
