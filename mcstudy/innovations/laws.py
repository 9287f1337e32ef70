"""The compiled laws. Each is a mixture of normals with mean 0 and variance I."""

import dataclasses
import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special

from mcstudy.base.arrays import Array
from mcstudy.errors import InputError
from mcstudy.innovations import sampling
from mcstudy.innovations.sampling import Sampler, draw_shocks
from mcstudy.kernels import jit

Skewness = float | Sequence[float]


@dataclass(frozen=True)
class Innovations:
    """A law for a vector of standardized shocks. The functions of this package make one."""

    mixing: int = sampling.CONSTANT
    """A code for the law of the mixing variable, the random variance that the affected shocks share."""
    order: float = 0.0
    """That law's order, as a generalized inverse Gaussian."""
    concentration: float = 0.0
    """Its concentration."""
    mixing_scale: float = 1.0
    """What the mixing variable is multiplied by to have mean 1."""
    mixing_variance: float = 0.0
    """Its variance then. A symmetric law's excess kurtosis is three times this."""
    beta: tuple[float, ...] = (0.0,)
    """The skewness vector: one number for every affected shock, or one for each."""
    affected: tuple[int, ...] | None = None
    """The positions of the shocks that follow the law, if not all. The rest are independent normals."""
    _components: tuple[tuple[float, float, float], ...] = ()
    _garch: tuple[float, float] = (0.0, 0.0)

    def on(self, shocks: Sequence[int]) -> "Innovations":
        """This law for the shocks at the given positions, and independent normals for the rest."""
        if len(set(shocks)) != len(shocks) or not all(isinstance(i, int | np.integer) for i in shocks):
            raise InputError(f"Name each affected shock once, by its position from 0; got {list(shocks)}.")
        return dataclasses.replace(self, affected=tuple(int(i) for i in shocks))

    def draw(self, rng: np.random.Generator, length: int, shocks: int = 1) -> Array:
        """Draws of so many shocks, shaped (length, shocks)."""
        if length < 0 or shocks < 1:
            raise InputError(f"Cannot draw {length} dates of {shocks} shocks: give positive numbers.")
        out = np.empty((length, shocks))
        _draw(rng, self._sampler(shocks), out)
        return out

    def _draw(
        self, rng: np.random.Generator, length: int, shocks: int, burn_in: int = 0, member: tuple[int, int] = (0, 1)
    ) -> Array:
        """The shocks of a burn-in and a sample. `member` is the sample's place in its block, and the block's size."""
        return self.draw(rng, burn_in + length, shocks)

    def _affected(self, shocks: int) -> NDArray[np.int64]:
        affected = np.arange(shocks) if self.affected is None else np.array(self.affected, np.int64)
        if ((affected < 0) | (affected >= shocks)).any():
            raise InputError(
                f"The law is given to shocks {affected.tolist()}, but they are numbered 0 to {shocks - 1}."
            )
        return affected

    def _sampler(self, shocks: int) -> Sampler:
        """The law of a vector of this many shocks, for `draw_shocks` inside a kernel."""
        affected = self._affected(shocks)
        if len(self.beta) not in (1, affected.size):
            raise InputError(
                f"beta has {len(self.beta)} entries for {affected.size} affected shocks. "
                "Give one number, or one for each."
            )
        beta = np.full(affected.size, self.beta)
        spread = self.mixing_variance * (beta @ beta) if beta.any() else 0.0
        shrinkage = 2 / (1 + math.sqrt(1 + 4 * spread))
        mixing = self.mixing, self.order, self.concentration, self.mixing_scale
        return Sampler(*mixing, shrinkage, affected, beta, np.reshape(self._components, (-1, 3)), *self._garch)


def normal() -> Innovations:
    """Independent standard normal shocks."""
    return Innovations()


def student_t(nu: float) -> Innovations:
    """The multivariate Student t with `nu` > 2 degrees of freedom."""
    _require_above("nu", nu, 2, "for the Student t to have a variance")
    variance = 2 / (nu - 4) if nu > 4 else math.inf
    return Innovations(sampling.INVERSE_GAMMA, -nu / 2, 0.0, nu / 2 - 1, variance)


def asymmetric_t(nu: float, beta: Skewness) -> Innovations:
    """The asymmetric Student t with `nu` > 4 degrees of freedom. A negative `beta` skews it to the left."""
    _require_above("nu", nu, 4, "for the asymmetric t to have a variance")
    return dataclasses.replace(student_t(nu), beta=_skewness(beta))


def generalized_hyperbolic(order: float, concentration: float, beta: Skewness = 0.0) -> Innovations:
    """The generalized hyperbolic law.

    Its mixing variable is a multiple of ``scipy.stats.geninvgauss(order, concentration)``. The tails
    thin towards the normal's as `concentration` or the size of `order` grows.
    """
    _require_above("concentration", concentration, 0, "(its limits at 0 are asymmetric_t and variance_gamma)")
    with np.errstate(all="ignore"):
        bessel = special.kve(order + np.arange(3), concentration)
        mean = bessel[1] / bessel[0]
        variance = bessel[2] / bessel[1] / mean - 1
    if not 0 < variance < math.inf:
        raise InputError(
            f"The generalized hyperbolic law with order {order} and concentration {concentration} is beyond "
            "floating point. Use its limit: asymmetric_t, variance_gamma or normal."
        )
    moments = float(1 / mean), float(variance)
    return Innovations(sampling.INVERSE_GAUSSIAN, float(order), float(concentration), *moments, _skewness(beta))


def normal_inverse_gaussian(concentration: float, beta: Skewness = 0.0) -> Innovations:
    """The generalized hyperbolic law of order -1/2. If symmetric, its excess kurtosis is 3 / concentration."""
    return generalized_hyperbolic(-0.5, concentration, beta)


def hyperbolic(concentration: float, beta: Skewness = 0.0) -> Innovations:
    """The generalized hyperbolic law of order 1, whose margins are hyperbolic."""
    return generalized_hyperbolic(1.0, concentration, beta)


def variance_gamma(order: float, beta: Skewness = 0.0) -> Innovations:
    """The gamma mixture. If symmetric, its excess kurtosis is 3 / order, and order 1 is the Laplace law."""
    _require_above("order", order, 0, "for the variance gamma law")
    return Innovations(sampling.GAMMA, float(order), 0.0, 1 / order, 1 / order, _skewness(beta))


def normal_mixture(weights: Sequence[float], means: Skewness = 0.0, deviations: Skewness = 1.0) -> Innovations:
    """A mixture of normals, shifted and scaled to mean 0 and variance 1. Each shock picks its own component.

    Args:
        weights: The components' probabilities, which sum to 1.
        means: One for all components, or one for each.
        deviations: Their standard deviations, likewise.

    Example:
        >>> outliers = normal_mixture([0.9, 0.1], deviations=[1, 3])
    """
    try:
        p, m, s = np.broadcast_arrays(*(np.array(x, float, ndmin=1) for x in (weights, means, deviations)))
    except (TypeError, ValueError):
        raise InputError("Give means and deviations as one number, or one for each of the weights.") from None
    if p.ndim > 1 or not (p >= 0).all() or not abs(p.sum() - 1) < 1e-6:
        raise InputError(f"weights must be probabilities that sum to 1; got {weights}.")
    m = m - p @ m
    scale = math.sqrt(p @ (m**2 + s**2))
    if not 0 < scale < math.inf or (s < 0).any():
        raise InputError(f"deviations must be finite and not negative, and the mixture must vary; got {deviations}.")
    return Innovations(
        _components=tuple(zip(p.cumsum().tolist(), (m / scale).tolist(), (s / scale).tolist(), strict=True))
    )


def garch(alpha: float, beta: float, law: Innovations | None = None) -> Innovations:
    """GARCH(1, 1) shocks of unconditional variance 1. Each shock has its own variance, which starts at 1.

    Args:
        alpha: The coefficient of the last squared shock in ``h = 1 - alpha - beta + alpha e^2 + beta h``.
        beta: That of the last variance. Together they must be below 1.
        law: That of the shocks over their deviations: a law of this module, normal by default.
    """
    if not (
        isinstance(alpha, numbers.Real)
        and isinstance(beta, numbers.Real)
        and min(alpha, beta) >= 0
        and alpha + beta < 1
    ):
        raise InputError(f"alpha and beta must not be negative, and their sum must be below 1; got {alpha} and {beta}.")
    law = normal() if law is None else law
    if type(law) is not Innovations or law._garch[0]:
        raise InputError("The law of GARCH shocks must be one of mcstudy.innovations, such as student_t(8).")
    return dataclasses.replace(law, _garch=(float(alpha), float(beta)))


def _require_above(name: str, value: float, least: float, reason: str) -> None:
    if not isinstance(value, int | float | np.number) or not least < value < math.inf:
        raise InputError(f"{name} must be a finite number above {least} {reason}; got {value}.")


def _skewness(beta: Skewness) -> tuple[float, ...]:
    values = np.atleast_1d(beta)
    if values.ndim != 1 or values.dtype.kind not in "iuf" or not np.isfinite(values).all():
        raise InputError(f"beta must be a finite number, or one for each affected shock; got {beta}.")
    return tuple(values.astype(float).tolist())


@jit
def _draw(rng: np.random.Generator, sampler: Sampler, out: Array) -> None:
    draw_shocks(rng, sampler, out)
