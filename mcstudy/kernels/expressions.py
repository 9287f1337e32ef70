"""Numbers that record the arithmetic done with them, as a graph. Zeros and ones fold away, and no step repeats."""

import math
import numbers
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

# A node is (operation, a, b). For the first five, a and b say what to read; for the rest they are earlier nodes.
CONSTANT, SLOT, DATUM, DATED_SLOT, COLUMN = range(5)
ADD, SUBTRACT, MULTIPLY, DIVIDE, ABOVE = range(5, 10)
NEGATE, ABS, MANTISSA, EXPONENT, SQRT, EXP, LOG, SIN, COS, TANH = range(10, 20)
Node = tuple[int, Any, int]

_IN_NUMPY: dict[int, Callable[..., Any]] = {
    **{ADD: np.add, SUBTRACT: np.subtract, MULTIPLY: np.multiply, DIVIDE: np.divide, NEGATE: np.negative},
    **{ABS: np.abs, SQRT: np.sqrt, EXP: np.exp, LOG: np.log, SIN: np.sin, COS: np.cos, TANH: np.tanh},
}


class Branch(Exception):
    """Code asked for the value of a traced number, which is the exception's argument."""


class Graph:
    """Steps of arithmetic, each after those that it uses."""

    def __init__(self, nodes: Iterable[Node] = ()) -> None:
        self.nodes = list(nodes)
        self._known = {node: Traced(self, index) for index, node in enumerate(self.nodes)}

    def node(self, operation: int, a: Any, b: int = 0) -> "Traced":
        """The number that this step gives."""
        key = (operation, a, b)
        if (found := self._known.get(key)) is None:
            found = self._known[key] = Traced(self, len(self.nodes))
            self.nodes.append(key)
        return found

    def index(self, value: Any) -> int:
        """The node of a traced number, or of a constant."""
        if type(value) is Traced:
            return value.index
        if value != value and (index := int(unbox(np.float64(value)))) < len(self.nodes):
            return index
        return self.node(CONSTANT, float(value)).index

    def needed(self, results: Iterable[int]) -> list[int]:
        """The nodes that these depend on, themselves included, in order."""
        used = [False] * len(self.nodes)
        for index in results:
            used[index] = True
        for index in range(len(used) - 1, -1, -1):
            if used[index]:
                for operand in operands(self.nodes[index]):
                    used[operand] = True
        return [index for index, wanted in enumerate(used) if wanted]

    def evaluate(self, results: Sequence[int], slots: Any) -> list[Any]:
        """The values of some nodes, by NumPy, where the slots hold numbers or arrays."""
        values: dict[int, Any] = {}
        with np.errstate(all="ignore"):
            for index in self.needed(results):
                operation, a, _ = node = self.nodes[index]
                if operation in (CONSTANT, SLOT):
                    values[index] = slots[a] if operation == SLOT else a
                else:
                    values[index] = _IN_NUMPY[operation](*(values[i] for i in operands(node)))
        return [values[index] for index in results]


def operands(node: Node) -> tuple[int, ...]:
    """The nodes that a node uses."""
    return () if node[0] < ADD else node[1:] if node[0] < NEGATE else node[1:2]


def total(terms: Iterable[Any]) -> Any:
    """A sum taken in pairs, so that few additions wait for each other."""
    parts = [term for term in terms if type(term) is Traced or term != 0]
    while len(parts) > 1:
        parts = [a + b for a, b in zip(parts[::2], parts[1::2], strict=False)] + parts[len(parts) & ~1 :]
    return parts[0] if parts else 0.0


def above(a: Any, b: Any) -> Any:
    """1 if a > b, and otherwise 0. Multiplying by it takes the place of a branch."""
    traced = a if type(a) is Traced else b
    return traced._join(ABOVE, a, b) if type(traced) is Traced else float(a > b)


def _unary(operation: int) -> Callable[["Traced"], "Traced"]:
    return lambda self: self.graph.node(operation, self.index)


def _refuse(self: "Traced", *_: Any) -> Any:
    raise Branch(self)


def _is_number(value: Any) -> bool:
    return type(value) is float or isinstance(value, numbers.Real | np.bool_)


class Traced:
    """A node of a graph. NumPy finds the functions of one argument by their names."""

    __slots__ = ("graph", "index")

    def __init__(self, graph: Graph, index: int) -> None:
        self.graph, self.index = graph, index

    def _negated(self) -> "Traced | None":
        operation, a, _ = self.graph.nodes[self.index]
        return Traced(self.graph, a) if operation == NEGATE else None

    def _join(self, operation: int, a: Any, b: Any) -> "Traced":
        first, second = self.graph.index(a), self.graph.index(b)
        if operation in (ADD, MULTIPLY) and first > second:
            first, second = second, first
        return self.graph.node(operation, first, second)

    def __add__(self, other: Any) -> Any:
        if type(other) is not Traced:
            return NotImplemented if not _is_number(other) else self if other == 0 else self._join(ADD, self, other)
        own, others = self._negated(), other._negated()
        if own is None:
            return self._join(ADD, self, other) if others is None else self._join(SUBTRACT, self, others)
        return self._join(SUBTRACT, other, own) if others is None else -self._join(ADD, own, others)

    def __mul__(self, other: Any) -> Any:
        if type(other) is not Traced:
            if not _is_number(other):
                return NotImplemented
            if other in (0, 1, -1):
                return 0.0 if other == 0 else self if other == 1 else -self
        return self._join(MULTIPLY, self, other)

    def __neg__(self) -> "Traced":
        own = self._negated()
        return self.graph.node(NEGATE, self.index) if own is None else own

    def __sub__(self, other: Any) -> Any:
        if type(other) is Traced and other._negated() is None:
            return self._join(SUBTRACT, self, other)
        return self + -other if type(other) is Traced else self + -float(other) if _is_number(other) else NotImplemented

    def __rsub__(self, other: Any) -> Any:
        return NotImplemented if not _is_number(other) else -self if other == 0 else self._join(SUBTRACT, other, self)

    def __truediv__(self, other: Any) -> Any:
        if type(other) is Traced:
            return self._join(DIVIDE, self, other)
        return NotImplemented if not _is_number(other) else self if other == 1 else self._join(DIVIDE, self, other)

    def __rtruediv__(self, other: Any) -> Any:
        return NotImplemented if not _is_number(other) else 0.0 if other == 0 else self._join(DIVIDE, other, self)

    def __pow__(self, power: Any) -> Any:
        if type(power) is not Traced and not _is_number(power):
            return NotImplemented
        if type(power) is Traced or (power != 0.5 and power != round(power)):
            return (power * self.log()).exp()
        if power == 0.5:
            return self.sqrt()
        if power <= 0:
            return 1.0 / self**-power if power else 1.0
        half = self ** (power // 2)
        return half * half * (self if power % 2 else 1.0)

    def __rpow__(self, base: Any) -> Any:
        return NotImplemented if not _is_number(base) else 1.0 if base == 1 else (self * math.log(base)).exp()

    def __pos__(self) -> "Traced":
        return self

    def __deepcopy__(self, _: Any) -> "Traced":
        return self

    def __float__(self) -> float:
        """A signalling NaN that holds the node, so that it survives being stored in an array of floats."""
        return float(np.uint64(_BOX | self.index).view(np.float64))

    __radd__, __rmul__ = __add__, __mul__
    __bool__ = __lt__ = __le__ = __gt__ = __ge__ = __eq__ = __ne__ = _refuse
    __int__ = __round__ = __floor__ = __ceil__ = __mod__ = __floordiv__ = _refuse
    __abs__ = fabs = _unary(ABS)
    sqrt, exp, log, sin, cos, tanh = map(_unary, (SQRT, EXP, LOG, SIN, COS, TANH))
    conjugate = __pos__


_BOX = 0x7FF4_0000_0000_0000


def unbox(values: Any) -> Any:
    """The nodes that NaNs hold. One that holds none, as after any arithmetic on it, gives a huge number."""
    return np.minimum(values.view(np.uint64) ^ np.uint64(_BOX), np.uint64(2**62)).astype(np.int64)
