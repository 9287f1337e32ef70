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
from mcstudy.innovations.sampling import Sampler, draw_mixing, draw_shocks

__all__ = [
    "Innovations",
    "Sampler",
    "asymmetric_t",
    "draw_mixing",
    "draw_shocks",
    "generalized_hyperbolic",
    "hyperbolic",
    "normal",
    "normal_inverse_gaussian",
    "student_t",
    "variance_gamma",
]
