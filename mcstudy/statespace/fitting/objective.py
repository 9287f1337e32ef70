"""The negative log-likelihood of one sample in the search's coordinates, with its gradient and information matrix.

Lane 7 holds the point, and each other lane steps one coordinate away from it. The differences of the prediction errors
v and their variances F give the information matrix (Harvey, 1989, equation 3.4.69): the sum over dates of
dv dv' / F + dF dF' / 2 F^2. It is close to the Hessian, never indefinite, and needs no further pass.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcstudy.base.arrays import Array
from mcstudy.kernels import leaf
from mcstudy.kernels.autoregression import durbin_levinson
from mcstudy.kernels.lanes import WIDTH, load, store
from mcstudy.kernels.programs import new_slots
from mcstudy.statespace.fitting.compiling import Compiled
from mcstudy.statespace.fitting.coordinates import LOCATION, POWER, RATE, ROOT, SIGN, Coordinates
from mcstudy.statespace.fitting.likelihood import Likelihood, evaluate
from mcstudy.statespace.fitting.recursion import VALUE

BASE = WIDTH - 1
UNITS, STEPS, CURVATURES, PARAMETERS, PARTIALS, MOVED, UPPER = range(7)


class Work(NamedTuple):
    """A block's storage."""

    slots: Array
    data: Array
    out: Array
    """What `evaluate` recorded, for each group of seven coordinates."""
    vectors: Array
    """By coordinate: its unit, its last step, the information's last diagonal, work space, and its upper bound."""
    products: Array
    observed: NDArray[np.int64]
    """Holds the sample's number of values."""


def new_work(compiled: Compiled, length: int, size: int) -> Work:
    """Storage for any number of samples of one length."""
    out = new_slots(-(-size // BASE), length, 2 * compiled.likelihood.layout.series)
    return Work(*compiled.storage(length), out, np.zeros((7, size)), new_slots(WIDTH), np.zeros(1, np.int64))


@leaf
def to_parameters(coordinates: Coordinates, x: Array, vectors: Array) -> None:
    """Fill ``vectors[PARAMETERS]`` from a point."""
    table, lags, out, partials = coordinates.table, coordinates.lags, vectors[PARAMETERS], vectors[PARTIALS]
    for k in range(x.size):
        u = x[k] * vectors[UNITS, k]
        if table[k, RATE] != 0.0:
            u = math.log(u) / table[k, RATE]
        elif table[k, POWER] != 1.0:
            u = math.sqrt(u) if table[k, POWER] == 2.0 else u ** (1.0 / table[k, POWER])
        out[k] = u
    for group in range(lags.shape[0]):
        for lag in range(lags[group, 0]):
            partials[lag] = x[lags[group, 1 + lag]]
        durbin_levinson(partials, lags[group, 0])
        for lag in range(lags[group, 0]):
            out[lags[group, 1 + lag]] = partials[lag] * table[lags[group, 1 + lag], SIGN]


@leaf
def put(coordinates: Coordinates, x: Array, vectors: Array, parameters: Array, lane: int) -> None:
    """Write a point into one lane of the parameters' slots."""
    to_parameters(coordinates, x, vectors)
    for k in range(x.size):
        parameters[k, lane] = vectors[PARAMETERS, k]


@leaf
def objective(
    model: Likelihood, coordinates: Coordinates, work: Work, x: Array, limit: float, gradient: Array, information: Array
) -> float:
    """The value at x. If it is below `limit`, also the gradient and, unless it is empty, the information matrix."""
    slots, vectors, size = work.slots, work.vectors, x.size
    parameters, steps, moved, value = slots[model.parameters :], vectors[STEPS], vectors[MOVED], math.nan
    for k in range(size):
        # A hundred-thousandth of a standard error keeps both rounding and curvature out of a difference.
        step = 1e-5 / math.sqrt(vectors[CURVATURES, k]) if vectors[CURVATURES, k] > 0.0 else 1e-6 * (abs(x[k]) + 1e-3)
        if coordinates.roles[k] != LOCATION:
            step = min(step, 1e-3 * (1.0 - abs(x[k])) if coordinates.roles[k] == ROOT else 1e-5 * (abs(x[k]) + 1.0))
        step = max(step, 1e-12 * abs(x[k]))
        steps[k] = (x[k] + step if x[k] + step <= vectors[UPPER, k] else x[k] - step) - x[k]
        moved[k] = x[k]
    for group in range(work.out.shape[0]):
        first, used = group * BASE, min(size - group * BASE, BASE)
        put(coordinates, x, vectors, parameters, BASE)
        for lane in range(BASE):
            if lane < used:
                moved[first + lane] = x[first + lane] + steps[first + lane]
                put(coordinates, moved, vectors, parameters, lane)
                moved[first + lane] = x[first + lane]
            else:
                for k in range(size):
                    parameters[k, lane] = parameters[k, BASE]
        evaluate(model, slots, work.data, work.out[group], work.observed[0])
        value = slots[VALUE, BASE]
        if not value < limit:
            return value if value == value else math.inf
        for lane in range(used):
            gradient[first + lane] = (slots[VALUE, lane] - value) / steps[first + lane]
            if not math.isfinite(slots[VALUE, lane]):  # The point is on the very edge of the model.
                return math.inf
        if information.size:
            _differences(work.out[group])
            for other in range(group + 1):
                _multiply(work.out[group], work.out[other], work.products)
                for a in range(first, first + used):
                    for b in range(other * BASE, min(other * BASE + BASE, size)):
                        entry = work.products[a - first, b - other * BASE] / (steps[a] * steps[b])
                        information[a, b] = information[b, a] = entry
    for k in range(size):
        if information.size:
            vectors[CURVATURES, k] = information[k, k]
        gradient[k] -= 0.5 * vectors[CURVATURES, k] * steps[k]
    return value


@leaf
def _differences(out: Array) -> None:
    """Turn each v and 1 / F into the lanes' differences in v / sqrt(F) at a fixed F, and in log(F) / sqrt(2)."""
    for t in range(out.shape[0]):
        for row in range(0, out.shape[1], 2):
            v, precision = out[t, row, BASE], out[t, row + 1, BASE]
            relative = math.sqrt(0.5) / precision if precision > 0.0 else 0.0
            store((load(out[t, row]) - v) * math.sqrt(abs(precision)), out[t, row])
            store((load(out[t, row + 1]) - precision) * relative, out[t, row + 1])


@leaf
def _multiply(a: Array, b: Array, out: Array) -> None:
    """``out[i, j]``, for i below 7: the sum of lane i of `a` times lane j of `b`."""
    s0 = s1 = s2 = s3 = s4 = s5 = s6 = 0.0 * load(b[0, 0])
    for t in range(a.shape[0]):
        for row in range(a.shape[1]):
            x, y = a[t, row], load(b[t, row])
            s0, s1, s2, s3 = s0 + x[0] * y, s1 + x[1] * y, s2 + x[2] * y, s3 + x[3] * y
            s4, s5, s6 = s4 + x[4] * y, s5 + x[5] * y, s6 + x[6] * y
    for i, total in enumerate((s0, s1, s2, s3, s4, s5, s6)):
        store(total, out[i])
