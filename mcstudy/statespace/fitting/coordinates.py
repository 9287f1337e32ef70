"""The coordinates that a search moves in, and where it starts, found by watching each parameter move the matrices.

A parameter that only scales shocks is searched as the variance that it stands for, be it a deviation, a precision
or a logarithm. An autoregression is searched by its partial autocorrelations. Each coordinate is then divided by
a unit, a product of powers of the series' scales, so that a search does the same in any units of the data.

The units come from balancing the matrices. Every state is given a size such that each entry of the design brings
it to the size of the series, each shock moves it by about that size, and so on. In logarithms these are linear
equations for the sizes and the units, which are solved once by least squares.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcstudy.base.arrays import Array
from mcstudy.kernels.autoregression import to_partial
from mcstudy.statespace.fitting.start import components
from mcstudy.statespace.inputs import Declared

VARIANCE, LOCATION, LOADING, SHAPE, ROOT = range(5)
"""The roles: a variance; a term of a mean; a coefficient with units; one without; a partial autocorrelation."""
POWER, RATE, SIGN, LOG_UNIT, DEGREE, LOW, HIGH = range(7)
LARGEST_ROOT = 1 - 1e-5
_CANDIDATES = 32


@dataclass(frozen=True)
class Space:
    """What is known of the parameters before the model is looked at."""

    names: Sequence[str]
    lower: Array
    upper: Array
    variances: Sequence[int] = ()
    autoregressions: Sequence[Sequence[int]] = ()
    """Each one's parameters, by lag."""
    negated: Sequence[int] = ()
    """Those of them that are a moving average's coefficients, and so an autoregression's with the other sign."""
    open_ends: bool = False
    """Whether the model may be undefined on the bounds."""
    key: bytes = field(init=False)

    def __post_init__(self) -> None:
        rest = repr((self.names, self.variances, self.autoregressions, self.negated, self.open_ends)).encode()
        object.__setattr__(self, "key", self.lower.tobytes() + self.upper.tobytes() + rest)

    def generic(self, size: float = 0.5, turn: int = 0) -> Array:
        """A point within the bounds with no zeros and no equal entries. Free parameters are near `size`."""
        spread = 0.6 + 0.8 * _even(turn + 1, len(self.names))[turn]
        point = size * spread
        outside = (point <= self.lower) | (point >= self.upper)
        with np.errstate(invalid="ignore"):
            inside = np.where(
                np.isinf(self.upper), self.lower + spread * np.maximum(self.lower, 1), self.upper - spread
            )
            inside = np.where(
                np.isfinite(self.upper - self.lower), self.lower + (self.upper - self.lower) * spread / 2, inside
            )
        point[outside] = inside[outside]
        point[list(self.variances)] = spread[list(self.variances)]
        for lags in self.autoregressions:
            point[list(lags)] = spread[list(lags)] * 0.6 / len(lags)
        point[list(self.negated)] *= 0.7
        return point


class Coordinates(NamedTuple):
    """A coordinate is u / unit, where u is the parameter to the `POWER`, or exp(`RATE` parameter) if that is not 0."""

    roles: NDArray[np.int64]
    table: Array
    """By parameter. `DEGREE` is the sum of its exponents; `LOW` and `HIGH` bound u."""
    exponents: Array
    """(parameter, series): the unit is exp(`LOG_UNIT`) times the series' scales, as deviations, to these powers."""
    lags: NDArray[np.int64]
    """A row for each autoregression: its order, then its parameters."""
    candidates: Array
    """The starts to choose from, as rows of coordinates."""
    homogeneous: bool
    """Whether multiplying all the series by one number gives a model of the same family."""

    def without_units(self, parameters: Array) -> Array:
        """u, for parameters along the last axis."""
        power, rate = self.table[:, POWER], self.table[:, RATE]
        with np.errstate(all="ignore"):
            u = np.where(
                rate != 0, np.exp(rate * parameters), np.where(power == 1, parameters, np.abs(parameters) ** power)
            )
        for order, *lags in self.lags.tolist():
            u[..., lags[:order]] = to_partial((parameters * self.table[:, SIGN])[..., lags[:order]])
        return u


class _Magnitudes(NamedTuple):
    """The size of each entry, over the dates, in the units of what it moves."""

    design: Array
    transition: Array
    loadings: Array
    noise: Array
    first: Array

    @property
    def flat(self) -> Array:
        return np.concatenate([part.ravel() for part in self])


def find_coordinates(
    declare: Callable[[Array], Declared | None], space: Space, point: Array, stationary: Array, raw: bool = False
) -> Coordinates:
    """Probe a model around a generic point.

    Args:
        declare: The matrices at some parameters, or None if there are none.
        space: The parameters.
        point: Where to probe.
        stationary: Which states start stationary.
        raw: Take no undeclared parameters for an autoregression of several lags.
    """
    base, size = declare(point), point.size
    assert base is not None
    sizes = _magnitudes(base)
    part = np.repeat(np.arange(5), [entry.size for entry in sizes])
    used = sizes.flat > 0
    roles, table = np.full(size, SHAPE), np.zeros((size, 7))
    table[:, POWER], table[:, LOW], table[:, HIGH] = 1.0, space.lower, space.upper
    table[:, SIGN] = np.where(np.isin(np.arange(size), space.negated), -1.0, 1.0)
    slopes, dynamic, bare, shifts = np.zeros((used.sum(), size)), np.zeros(size, bool), {}, {}
    for k in np.flatnonzero(space.lower < space.upper):
        near, far = (declare(np.where(np.arange(size) == k, point * factor, point)) for factor in (0.9, 0.81))
        if near is None or far is None:
            continue
        with np.errstate(all="ignore"):
            first, second = (np.log(_magnitudes(other).flat[used] / sizes.flat[used]) for other in (near, far))
        moved, shift = first != 0, _means(near) - _means(base)
        changed = np.argwhere((near.transition != base.transition).any(axis=0))
        dynamic[k] = changed.size > 0
        powers = moved & np.isclose(second, 2 * first, 1e-9, 0)
        rates = moved & np.isclose(second, 1.9 * first, 1e-9, 0)
        if len(changed) == 1 and moved.sum() == 1 and (base.transition[:, *changed[0]] == point[k]).all():
            bare[int(k)] = changed[0]
        if not moved.any() and not dynamic[k] and k not in space.variances:
            roles[k] = LOCATION if shift.any() else SHAPE
            shifts[int(k)] = np.sqrt((shift**2).mean(axis=0)) / abs(0.1 * point[k])
            continue
        elasticities = np.nan_to_num(first, False, 0, 0, 0) / math.log(0.9)
        shocks_only = part[used][moved].min(initial=5) >= 2 and not dynamic[k] and _scales_columns(base, near)
        shocks_only &= not shift.any() and np.ptp(first[moved]) < 1e-9 if moved.any() else False
        if k in space.variances:
            roles[k], slopes[:, k] = VARIANCE, elasticities
        elif shocks_only and powers[moved].all() and space.upper[k] > 0 and point[k] > 0:
            roles[k], slopes[:, k], table[k, POWER] = VARIANCE, moved / 2, round(2 * elasticities[moved][0], 9)
        elif rates.any() and not dynamic[k]:
            rate = round(first[rates][0] / (-0.1 * point[k]), 9) * (2 if shocks_only else 1)
            roles[k], slopes[:, k], table[k, RATE] = VARIANCE, elasticities / (rate * point[k]), rate
        elif powers.any() and not math.isfinite(space.upper[k] - space.lower[k]):
            roles[k], slopes[:, k] = LOADING, elasticities
    groups = [list(lags) for lags in space.autoregressions]
    declared = {k for lags in groups for k in lags}
    found = _autoregressions(base.transition[0], {k: at for k, at in bare.items() if k not in declared}, stationary)
    groups += [lags for lags in found if len(lags) == 1 or not raw]
    for lags in groups:
        roles[lags], slopes[:, lags], table[lags, POWER], table[lags, RATE] = ROOT, 0.0, 1.0, 0.0
    lag_table = np.zeros((len(groups), 1 + max(map(len, groups), default=0)), np.int64)
    for row, lags in zip(lag_table, groups, strict=True):
        row[: len(lags) + 1] = len(lags), *lags
    coordinates = Coordinates(roles, table, np.zeros((size, len(sizes.design))), lag_table, np.zeros((0, size)), True)
    _set_bounds(coordinates, space, dynamic)
    homogeneous = _balance(coordinates, sizes, slopes, coordinates.without_units(point), shifts)
    return coordinates._replace(candidates=_candidates(coordinates, dynamic), homogeneous=homogeneous)


def _magnitudes(declared: Declared) -> _Magnitudes:
    Z, T, R = (np.sqrt((x**2).mean(axis=0)) for x in (declared.design, declared.transition, declared.shock_loadings))
    first = np.zeros(len(T)) if declared.initial_covariance is None else np.diag(declared.initial_covariance)
    T[T < 1e-14] = 0.0
    return _Magnitudes(Z, T, R, np.sqrt(np.abs(declared.noise_variances).mean(axis=0)), np.sqrt(np.abs(first)))


def _means(declared: Declared) -> Array:
    """By date: the intercepts, then what is added to the states."""
    dates = max(len(declared.intercept), len(declared.drift))
    added = declared.drift + (0.0 if declared.initial_mean is None else declared.initial_mean * math.e)
    return np.hstack([np.broadcast_to(x, (dates, x.shape[1])) for x in (declared.intercept, added)])


def _scales_columns(base: Declared, other: Declared) -> bool:
    """Whether each shock's loadings changed all together, or not at all."""
    moved = base.shock_loadings != other.shock_loadings
    return bool((moved == (base.shock_loadings != 0))[..., moved.any(axis=(0, 1))].all())


def _autoregressions(T: Array, bare: dict[int, Array], stationary: Array) -> list[list[int]]:
    """The parameters, by lag, that are the coefficients of the characteristic polynomial of some stationary states."""
    found = []
    for states in components(T, both_ways=True):
        own = {k: T[i, j] for k, (i, j) in bare.items() if i in states and j in states}
        if own and stationary[states].all():
            coefficients = -np.poly(T[np.ix_(states, states)])[1:].real
            lags = [k for value in coefficients[: len(own)] for k in own if abs(own[k] - value) < 1e-10]
            if len(set(lags)) == len(lags) == len(own) and np.allclose(coefficients[len(own) :], 0, atol=1e-10):
                found.append(lags)
    return found


def _set_bounds(coordinates: Coordinates, space: Space, dynamic: Array) -> None:
    roles, table = coordinates[:2]
    lower = np.where((roles == VARIANCE) & (table[:, RATE] == 0), np.maximum(space.lower, 0), space.lower)
    ends = coordinates._replace(lags=coordinates.lags[:0]).without_units(np.array([lower, space.upper]))
    table[:, LOW], table[:, HIGH] = np.sort(ends, axis=0)
    if space.open_ends:
        width = np.nan_to_num(table[:, HIGH] - table[:, LOW], posinf=0.0) * (roles == SHAPE)
        margin = width * np.where(dynamic, (1 - LARGEST_ROOT) / 2, 1e-10)
        table[:, LOW] += margin
        table[:, HIGH] -= margin
    for order, *lags in coordinates.lags.tolist():
        ends = table[lags[0], [LOW, HIGH]] if order == 1 else np.array([-1.0, 1.0])
        table[lags[:order], LOW], table[lags[:order], HIGH] = ends.clip(-LARGEST_ROOT, LARGEST_ROOT)


def _balance(coordinates: Coordinates, sizes: _Magnitudes, slopes: Array, u: Array, shifts: dict[int, Array]) -> bool:
    """Fill in the units. `slopes` are the entries' elasticities. Returns whether the family is homogeneous.

    Each entry other than zero gives an equation: log(entry) + (log size of what it takes) = log size of what it moves.
    The unknowns are the change in each log u, and the states' log sizes; those of the series are on the right.
    """
    series, states = sizes.design.shape
    state, none = np.eye(states, states + series), np.zeros(states + series)
    own = np.eye(series, states + series, states)
    links = [state[j] - own[i] for i, j in np.argwhere(sizes.design)]
    links += [state[j] - state[i] for i, j in np.argwhere(sizes.transition)]
    links += [none - state[i] for i, _ in np.argwhere(sizes.loadings)]
    links += [none - own[i] for i in np.flatnonzero(sizes.noise)] + [
        none - state[i] for i in np.flatnonzero(sizes.first)
    ]
    sides = np.reshape(links, (-1, states + series))
    logs = np.log(sizes.flat[sizes.flat > 0])
    # A constant of the transition, or a variance of the start, tells little about sizes; a zero one tells nothing.
    counts = [np.count_nonzero(part) for part in sizes]
    weights = np.repeat([1.0, 0.1, 1.0, 1.0, 1e-3], counts) * sides.any(axis=1)
    logs -= np.where((weights == 0.1) & ~slopes.any(axis=1), np.minimum(logs, 0.0) * (logs > -4), 0.0)
    left, right = np.hstack([slopes, sides[:, :states]]), np.column_stack([-logs, -sides[:, states:]])
    solved = np.linalg.lstsq(left * weights[:, None], right * weights[:, None], rcond=1e-9)[0]
    solved[:, 1:] = solved[:, 1:].round(9)
    homogeneous = np.allclose((left @ solved - right)[:, 1:].sum(axis=1) * weights, 0, atol=1e-4)

    roles, table, exponents = coordinates[:3]
    scaled, diagonal = (slopes[weights > 0] != 0).any(axis=0), len(roles)
    table[scaled, LOG_UNIT], exponents[scaled] = (
        np.log(np.abs(u[scaled])) + solved[:diagonal, 0][scaled],
        solved[:diagonal, 1:][scaled],
    )
    moved = np.vstack([np.eye(series, series + 1, 1), solved[diagonal:]])  # The series' and the states' log sizes.
    for k, shift in shifts.items():
        if shift.any():
            unit = moved[shift > 0].mean(axis=0)
            table[k, LOG_UNIT], exponents[k] = unit[0] - np.log(shift[shift > 0]).mean(), unit[1:]
    table[:, DEGREE] = exponents.sum(axis=1).round(6)
    unitless = (roles == LOADING) & ~exponents.any(axis=1) & (np.abs(table[:, LOG_UNIT]) < 3)
    roles[unitless], table[unitless, LOG_UNIT] = SHAPE, 0.0
    return homogeneous


def _candidates(coordinates: Coordinates, dynamic: Array) -> Array:
    """A central start, and others spread evenly over where each role's estimates are found."""
    roles, table = coordinates[:2]
    even = np.vstack([np.full(len(roles), 0.75), _even(_CANDIDATES - 1, len(roles))])
    even[0] -= 0.1 * even[1]  # Equal starts would keep two parts that are alike the same for ever.
    low, high = table[:, LOW], table[:, HIGH]
    signed = 2 * even - 1
    free = np.where(dynamic, signed * np.where(np.arange(_CANDIDATES) % 2, 0.9, 0.5)[:, None], signed * 0.9)
    free[0, dynamic] /= max((dynamic & (roles != ROOT) & np.isinf(high - low)).sum(), 1)
    with np.errstate(invalid="ignore"):
        bounded = low + (high - low) * (0.02 + 0.96 * even)
        one_sided = np.where(np.isfinite(low), low + np.maximum(np.abs(low), 1) * even**2 * 2, high - even**2 * 2)
    shapes = np.where(
        (low <= -1) & (high >= 1) & (high - low > 6), free, np.where(np.isfinite(high - low), bounded, one_sided)
    )
    shapes = np.where((roles == ROOT) & (high - low > 1.9), np.sin(signed * 1.35), shapes)
    for order, *lags in coordinates.lags.tolist():
        if order > 1:
            shapes[0, lags[1:order]] = 0.0
            shapes[:, lags[2:order]] *= 0.4
    by_role = [10 ** (2.5 * even - 2.2), 0 * even, np.where(dynamic, free, 0.1 + 0.9 * even), shapes, shapes]
    return np.ascontiguousarray(np.choose(roles, by_role))


def _even(count: int, size: int) -> Array:
    """Points spread evenly over the unit cube: multiples of the square roots of primes."""
    primes = [p for p in range(2, 12 * size + 12) if all(p % q for q in range(2, math.isqrt(p) + 1))]
    return np.asarray((np.arange(1, count + 1)[:, None] * np.sqrt(primes[:size]) + 0.5) % 1, float)
