"""The regressions of `projection` from their normal equations, for the searches, which need no residuals.

Each maturity's products of loadings are tabulated, so a bond costs two vector additions. This is twice as fast as
Gram-Schmidt and less accurate, so it gives up wherever it could lose too many digits.
"""

import functools
import math
from typing import Any

import numpy as np

from mcstudy.base.arrays import Array
from mcstudy.kernels import jit, leaf
from mcstudy.kernels.lanes import WIDTH, load, store
from mcstudy.models.term_structure.panel import Panel
from mcstudy.models.term_structure.projection import Projection

MOST_FACTORS = 3
"""Their six products fit in one vector."""
_NO_RESIDUALS = np.empty(0)


def solve_normal_equations(panel: Panel, table: Array) -> Projection | None:
    """`project` without the residuals, for a panel without weights; None if unsafe."""
    length, size = len(panel), len(table) - 1
    roots, (collapsed, factors), squares = np.zeros((length, size, size)), np.empty((2, length, size)), np.empty(length)
    rows, arrays = np.zeros((2, table.shape[1] + 1, WIDTH)), (roots, collapsed, factors, squares)
    solved = _kernel(size)(panel._starts, panel._codes, panel._values, table, rows, *arrays)
    return Projection(roots, collapsed, factors, _NO_RESIDUALS, squares) if solved else None


@leaf(forceinline=True)
def _add_up(places: Any, y: Array, intercepts: Array, products: Array, loadings: Array) -> float:
    """Fill the last rows with Z'Z and Z'y, for y net of the intercepts. Returns y'y."""
    zz = zy = load(products[-1]) * 0.0
    yy = 0.0
    for i in range(places.size):
        net = y[i] - intercepts[places[i]]
        zz, zy, yy = zz + load(products[places[i]]), zy + net * load(loadings[places[i]]), yy + net * net
    store(zz, products[-1])
    store(zy, loadings[-1])
    return yy


@functools.cache
def _kernel(m: int) -> Any:
    def solve(
        starts: Any, codes: Any, y: Array, table: Array, rows: Array, R: Array, collapsed: Array, x: Array,
        squares: Array,
    ) -> bool:  # fmt: skip
        products, loadings, intercepts, total, left = rows[0], rows[1], table[m], 0.0, 0.0
        for place in range(table.shape[1]):
            for i in range(m):
                loadings[place, i] = table[i, place]
                for j in range(i + 1):
                    products[place, i * (i + 1) // 2 + j] = table[i, place] * table[j, place]
        zz, zy = products[-1], loadings[-1]
        for t in range(len(squares)):
            yy = _add_up(codes[starts[t] : starts[t + 1]], y[starts[t] : starts[t + 1]], intercepts, products, loadings)
            total += yy
            for i in range(m):
                remaining, moment = zz[i * (i + 3) // 2], zy[i]
                for k in range(i):
                    remaining -= R[t, k, i] * R[t, k, i]
                    moment -= R[t, k, i] * collapsed[t, k]
                if not remaining > 1e-9 * zz[i * (i + 3) // 2]:
                    return False
                R[t, i, i] = math.sqrt(remaining)
                x[t, i] = inverse = 1.0 / R[t, i, i]
                collapsed[t, i] = moment * inverse
                yy -= collapsed[t, i] * collapsed[t, i]
                for j in range(i + 1, m):
                    entry = zz[j * (j + 1) // 2 + i]
                    for k in range(i):
                        entry -= R[t, k, i] * R[t, k, j]
                    R[t, i, j] = entry * inverse
            for i in range(m - 1, -1, -1):
                moment = collapsed[t, i]
                for j in range(i + 1, m):
                    moment -= R[t, i, j] * x[t, j]
                x[t, i] *= moment
            squares[t] = yy
            left += yy
        return left > 1e-5 * total

    return jit(solve, fastmath={"contract"})
