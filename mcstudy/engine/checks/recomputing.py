"""Computing a few stored replications again, to see whether the code, data and libraries of today give the same."""

import io
import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcstudy.base.units import counted
from mcstudy.engine.planning import spread
from mcstudy.engine.worker.messages import Block, Done, Stretch
from mcstudy.store.findings import EVERY_RESULT, Findings
from mcstudy.store.inventory import Inventory
from mcstudy.store.parts import Record, caused_by_machine
from mcstudy.study import values as v
from mcstudy.study.request import Request

_FREE_SECONDS = 0.08
_SHARE_OF_THE_RUN = 0.005
_LONGEST_SECONDS = 60.0
_FEWEST_CELLS = 3
_MOST_IN_A_CELL = 200
_FEWEST_IN_EVERY_CELL = 5
ROUNDING = 1e-6
"""A difference is rounding if it is below this share of the result's spread over the cell's stored replications."""

Compute = Callable[[list[Stretch], int, float, bool], list[Done]]
"""Computes the first so many stretches, and more of them for some seconds, with a thorough audit or without."""


@dataclass
class Comparison:
    """What recomputing showed. Its keys are pairs of a cell's index and a method."""

    replications: set[tuple[int, int]] = field(default_factory=set)
    compared: set[tuple[int, str]] = field(default_factory=set)
    different: dict[tuple[int, str], str] = field(default_factory=dict)
    """The first difference, in words."""
    telling: set[str] = field(default_factory=set)
    """The methods with results that are not whole numbers, and so would hardly agree by chance."""
    tried: set[str] = field(default_factory=set)
    rounding: float = 0.0
    """The largest difference that was put down to rounding."""
    findings: Findings = field(default_factory=Findings)
    files: dict[str, tuple[str, float]] = field(default_factory=dict)

    def describe(self) -> str:
        if self.different:
            cells, methods = (len(set(keys)) for keys in zip(*self.different, strict=True))
            return (
                f"Recomputed replications differ from the stored ones, for {counted(methods, 'method')} in {cells} of "
                f"the {counted(len({cell for cell, _ in self.compared}), 'cell')} tried: "
                f"{next(iter(self.different.values()))}."
            )
        if not self.compared:
            return "No stored replication could be recomputed and compared."
        how = f"the same but for rounding, of up to {self.rounding:.1e}" if self.rounding else "identical"
        return f"Of the stored replications, {len(self.replications):,} were recomputed, and came out {how}."


class Recomputer:
    def __init__(self, request: Request, inventory: Inventory, known: Findings, compute: Compute) -> None:
        self._request, self._inventory, self._known, self._compute = request, inventory, known, compute
        self._index = {identity: k for k, identity in enumerate(request.cell_ids)}

    def compare(self, methods: Collection[str], missing: int, every_cell: bool, audit: bool) -> Comparison:
        """Recompute some methods' replications, within a time that suits a run of `missing` replications."""
        found = Comparison()
        stretches, fewest, seconds = self._choose(methods, missing, every_cell)
        if not stretches:
            return found
        if audit:
            stretches[0] = stretches[0]._replace(audit=stretches[0].stop - stretches[0].start)
        first = self._gather(self._compute(stretches, fewest, seconds, False), found)
        self._judge(first, found)
        # Before a difference is blamed on a change, see whether the result differs between any two calls.
        suspects = [key for key in found.different if key[1] not in found.findings.unrepeatable or every_cell]
        cells = list(dict.fromkeys(cell for cell, _ in suspects or found.different))[:_FEWEST_CELLS]
        again = [s._replace(audit=s.stop - s.start) for s in stretches if s.cell in cells]
        if again:
            second = self._gather(self._compute(again, len(again), math.inf, True), found)
            for key in first.keys() & second.keys():
                found.findings.exempt([key[1]], _unequal(first[key], second[key]))
            self._judge(first, found)
        return found

    def _choose(self, methods: Collection[str], missing: int, every_cell: bool) -> tuple[list[Stretch], int, float]:
        """Stretches to recompute, how many of them must be, and the time for the others."""
        request = self._request
        wanted = [method for method in request.methods if method in methods]
        stored = [cell for cell in range(len(request.cells)) if any(self._inventory.of(cell, m) for m in wanted)]
        cells = stored if every_cell else self._varied([stored[k] for k in spread(len(stored))], wanted)
        costs = {cell: sum(self._cost(cell, method) for method in wanted) for cell in cells}
        if not cells:
            return [], 0, 0.0
        work = missing * sum(costs.values()) / len(cells)
        seconds = min(_FREE_SECONDS + _SHARE_OF_THE_RUN * work, _LONGEST_SECONDS)
        stretches: list[Stretch] = []
        covered: set[str] = set()
        fewest = 0
        for k, cell in enumerate(cells):
            count = max(1, int(min(seconds / 2 / len(cells) / costs[cell], _MOST_IN_A_CELL)))
            if every_cell:
                count = max(count, _FEWEST_IN_EVERY_CELL, int(min(0.1 / costs[cell], _MOST_IN_A_CELL)))
            own = list(self._windows(cell, wanted, count))
            new = {method for stretch in own for method in stretch.methods} - covered
            if every_cell or k < _FEWEST_CELLS or new:
                stretches[fewest:fewest] = own
                fewest += len(own)
                covered |= new
            else:
                stretches += own
        return stretches, fewest, seconds

    def _varied(self, cells: list[int], methods: list[str]) -> list[int]:
        """The cells in an order that soon shows every factor's values, and the results of every earlier run."""
        traits: dict[int, set[Any]] = {}
        for cell in cells:
            parts = {record.place.origin for m in methods for record in self._inventory.of(cell, m) if record.place}
            traits[cell] = {*((name, v.text(value)) for name, value in self._request.cells[cell].items()), *parts}
        ordered: list[int] = []
        seen: set[Any] = set()
        while traits:
            ordered.append(max(traits, key=lambda cell: len(traits[cell] - seen)))
            seen |= traits.pop(ordered[-1])
        return ordered

    def _cost(self, cell: int, method: str) -> float:
        """A cell's first replications bear the compilation and the set-up, so the cheapest record counts."""
        records = self._inventory.of(cell, method)
        return max(min((r.seconds / (r.stop - r.start) for r in records), default=0.0), 1e-7)

    def _windows(self, cell: int, methods: list[str], count: int) -> Iterator[Stretch]:
        """For each method, stored replications from one that succeeded, and up to any that hung or crashed."""
        windows: dict[tuple[int, int], list[str]] = defaultdict(list)
        for method in methods:
            codes, outcomes = self._inventory.outcomes(cell, method)
            good = np.array([False, True, *(not outcome["traceback"] for outcome in outcomes)])[codes + 1]
            safe = np.array([False, True, *(not caused_by_machine(outcome) for outcome in outcomes)])[codes + 1]
            if good.any():
                start = int(good.argmax())
                windows[start, start + int(np.append(safe[start : start + count], False).argmin())].append(method)
        yield from (Stretch(cell, start, stop, tuple(names)) for (start, stop), names in windows.items())

    def _gather(self, ended: list[Done], found: Comparison) -> dict[tuple[int, str], "_Recomputed"]:
        gathered = {}
        for done in ended:
            found.findings.include(done.findings)
            found.files |= done.files
            for record, data in done.records:
                gathered[self._index[record.cell], record.method] = _Recomputed(
                    record, *record.unpack(io.BytesIO(data))
                )
        return gathered

    def _judge(self, recomputed: dict[tuple[int, str], "_Recomputed"], found: Comparison) -> None:
        found.different, found.compared, found.rounding = {}, set(), 0.0
        for (cell, method), new in recomputed.items():
            exempt = {*self._known.unrepeatable.get(method, ()), *found.findings.unrepeatable.get(method, ())}
            found.tried.add(method)
            if EVERY_RESULT not in exempt and (difference := self._difference(cell, method, new, exempt, found)):
                where = v.describe(self._request.cells[cell])
                found.different[cell, method] = f"at {where}, method {method!r} {difference}"

    def _difference(
        self, cell: int, method: str, new: "_Recomputed", exempt: set[str], found: Comparison
    ) -> str | None:
        start, stop = new.record.start, new.record.stop
        codes, outcomes = self._inventory.outcomes(cell, method)
        usable = np.array([False, True, *(not outcome["traceback"] for outcome in outcomes)])[codes[start:stop] + 1]
        usable &= np.array([True, *(not caused_by_machine(outcome) for outcome in new.record.outcomes)])[new.codes]
        described, stored = self._inventory.values(cell, method, start, max(stop, start + _MOST_IN_A_CELL))
        if not usable.any() or not described.keys() - exempt:
            return None
        found.compared.add((cell, method))
        found.replications |= {(cell, start + int(k)) for k in np.flatnonzero(usable)}
        for k in np.flatnonzero(usable & (new.codes > 0)):
            if failure := new.record.outcomes[new.codes[k] - 1]["failure"]:
                return f"now fails in replication {start + k} ({failure})"
        if described != new.record.results:
            names = {name for name in {*described, *new.values} if described.get(name) != new.record.results.get(name)}
            return f"now returns other names, shapes or labels ({', '.join(map(repr, sorted(names)))})"
        for name in (name for name in described if name not in exempt):
            old, now = stored[name][: stop - start][usable], new.values[name][usable]
            gap, beyond = _gaps(old, now, stored[name])
            if beyond.any():
                at = tuple(np.argwhere(beyond)[0])
                number = start + np.flatnonzero(usable)[at[0]]
                return f"had {name} = {old[at]:.10g} in replication {number}, and now has {now[at]:.10g}"
            found.rounding = max(found.rounding, float(gap.max()))
            if (old[np.isfinite(old)] % 1).any() and not name.startswith(("truth", "true_")):
                found.telling.add(method)
        return None


@dataclass
class _Recomputed:
    record: Record
    codes: NDArray[Any]
    values: dict[str, NDArray[np.float64]]


def _gaps(old: NDArray[Any], now: NDArray[Any], stored: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """The sizes of the differences, and which are beyond rounding. `stored` gives each entry's spread."""
    same = (old == now) | (np.isnan(old) & np.isnan(now))
    if same.all():
        return np.zeros(old.shape), ~same
    with np.errstate(all="ignore"):
        finite = np.ma.masked_invalid(stored)
        centre = np.ma.filled(np.ma.median(finite, axis=0), 0.0)
        distances = np.sort(abs(finite - centre).filled(0), axis=0)
        spread = distances[int(0.9 * (len(distances) - 1))]  # A wild replication must not widen it.
        own = 1e-12 * abs(old) + 1e-9 * abs(old - centre)  # Such as the largest of a cell's tiny p-values.
        tolerance = np.where(spread > 0, ROUNDING * spread + own, 1e-8 * abs(old))
        gap = np.where(same, 0.0, abs(old - now))
    return gap, ~same & ~((gap <= tolerance) & np.isfinite(gap))


def _unequal(first: _Recomputed, second: _Recomputed) -> list[str]:
    """The results that differ between two recomputations."""
    count, names = min(len(first.codes), len(second.codes)), []
    for name in first.values.keys() & second.values.keys():
        a, b = first.values[name][:count], second.values[name][:count]
        names += [name] if a.shape != b.shape or _gaps(a, b, a)[1].any() else []
    return names


def blocks_of(stretches: list[Stretch], fewest: int, seconds: float, thorough: bool, workers: int) -> list[Block]:
    """The stretches dealt out to the workers, so that they also warm up side by side."""
    count = max(1, min(workers, len(stretches)))
    shares = [(stretches[k::count], len(range(k, fewest, count))) for k in range(count)]
    return [Block(share, seconds, thorough=thorough, untimed=max(1, least)) for share, least in shares]
