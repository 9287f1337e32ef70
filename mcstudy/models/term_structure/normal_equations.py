"""The regressions of `projection` from their normal equations.

Each maturity's products of loadings are tabulated, so a bond costs two vector additions. This is four times as fast as
Gram-Schmidt and less accurate, so it gives up wherever it could lose too many digits. A search needs no residuals, so
they are a second step.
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
from mcstudy.models.term_structure.scratch import scratch

MOST_FACTORS = 3
"""Their six products fit in one vector."""
_NO_RESIDUALS = np.empty(0)


def solve_normal_equations(panel: Panel, table: Array) -> Projection | None:
    """`project` without the residuals, for a panel without weights; None if unsafe."""
    length, size = len(panel), len(table) - 1
    out = np.empty((length, size, size)), np.empty((length, size)), np.empty((length, size)), np.empty(length)
    solved = _solver(size)(panel._starts, panel._codes, panel._values, table, *out)
    return Projection(*out[:3], _NO_RESIDUALS, out[3]) if solved else None


def with_residuals(panel: Panel, table: Array, found: Projection) -> Projection:
    """Add the residuals. Regressing them once more restores the digits that the factors lost."""
    out = found._replace(
        factors=found.factors.copy(), residuals=np.empty(panel._values.size), squares=np.empty(len(panel))
    )
    _refiner(len(table) - 1)(panel._starts, panel._codes, panel._values, table, out.roots, *out[2:])
    return out


@leaf(forceinline=True)
def _add_up(places: Any, y: Array, intercepts: Array, products: Array, loadings: Array, zz: Array, zy: Array) -> float:
    """Fill Z'Z and Z'y, for y net of the intercepts. Returns y'y."""
    with_z = with_y = load(products[0]) * 0.0
    yy = 0.0
    for i in range(places.size):
        net = y[i] - intercepts[places[i]]
        with_z, with_y = with_z + load(products[places[i]]), with_y + net * load(loadings[places[i]])
        yy += net * net
    store(with_z, zz)
    store(with_y, zy)
    return yy


@functools.cache
def _solver(m: int) -> Any:
    def solve(
        starts: Any, codes: Any, y: Array, table: Array, roots: Array, collapsed: Array, factors: Array, squares: Array
    ) -> bool:
        distinct, length = table.shape[1], len(squares)
        memory = np.zeros((2 * (distinct + length) + 1) * WIDTH)
        skipped = -np.int64(memory.ctypes.data // 8) % WIDTH  # So that no row straddles two cache lines.
        rows = memory[skipped : skipped + memory.size - WIDTH].reshape(2, distinct + length, WIDTH)
        products, loadings, intercepts, total, left = rows[0], rows[1], table[m], 0.0, 0.0
        for place in range(distinct):
            for i in range(m):
                loadings[place, i] = table[i, place]
                for j in range(i + 1):
                    products[place, i * (i + 1) // 2 + j] = table[i, place] * table[j, place]
        zz, zy = products[distinct:], loadings[distinct:]
        for t in range(length):
            bonds = slice(starts[t], starts[t + 1])
            squares[t] = _add_up(codes[bonds], y[bonds], intercepts, products, loadings, zz[t], zy[t])
            total += squares[t]
        # Z'Z = U' D U with a unit triangle U, so that no step waits for a square root.
        U, D, x = scratch((m, m)), scratch((m,)), scratch((m,))
        for t in range(length):
            for i in range(m):
                D[i], x[i] = zz[t, i * (i + 3) // 2], zy[t, i]
                for k in range(i):
                    D[i] -= U[k, i] * D[k] * U[k, i]
                    x[i] -= U[k, i] * D[k] * x[k]
                if not D[i] > 1e-9 * zz[t, i * (i + 3) // 2]:
                    return False
                inverse, root = 1.0 / D[i], math.sqrt(D[i])
                squares[t] -= x[i] * x[i] * inverse
                x[i] *= inverse
                collapsed[t, i], U[i, i] = root * x[i], 1.0
                for j in range(m):
                    if j > i:
                        entry = zz[t, j * (j + 1) // 2 + i]
                        for k in range(i):
                            entry -= U[k, i] * D[k] * U[k, j]
                        U[i, j] = entry * inverse
                    roots[t, i, j] = root * U[i, j]
            for i in range(m - 1, -1, -1):
                for j in range(i + 1, m):
                    x[i] -= U[i, j] * x[j]
                factors[t, i] = x[i]
            left += squares[t]
        return left > 1e-5 * total

    return jit(solve, fastmath={"contract"})


@functools.cache
def _refiner(m: int) -> Any:
    def refine(
        starts: Any, codes: Any, y: Array, table: Array, R: Array, factors: Array, residuals: Array, squares: Array
    ) -> None:
        x, change = scratch((m,)), scratch((m,))
        for t in range(len(squares)):
            total = 0.0
            for i in range(m):
                x[i], change[i] = factors[t, i], 0.0
            for bond in range(np.uint64(starts[t]), np.uint64(starts[t + 1])):
                place = codes[bond]
                residual = y[bond] - table[m, place]
                for i in range(m):
                    residual -= table[i, place] * x[i]
                for i in range(m):
                    change[i] += table[i, place] * residual
                residuals[bond] = residual
                total += residual * residual
            squares[t] = total
            for i in range(m):
                for k in range(i):
                    change[i] -= R[t, k, i] * change[k]
                change[i] /= R[t, i, i]
            for i in range(m - 1, -1, -1):
                for k in range(i + 1, m):
                    change[i] -= R[t, i, k] * change[k]
                change[i] /= R[t, i, i]
                factors[t, i] += change[i]

    return jit(refine, fastmath={"contract"})
