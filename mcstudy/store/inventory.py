"""Which replications a folder holds, and which it lacks."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcstudy.store.archive import InCube
from mcstudy.store.folder import Manifest
from mcstudy.store.parts import Record

Span = tuple[int, int]


class Inventory:
    """The records that belong to a manifest's present code, by cell and method."""

    def __init__(self, manifest: Manifest, records: Iterable[Record]) -> None:
        self._manifest = manifest
        self._records: dict[tuple[str, str], list[Record]] = defaultdict(list)
        for record in records:
            if manifest.holds(record):
                self.add(record)

    def add(self, record: Record) -> None:
        self._records[record.cell, record.method].append(record)

    def of(self, cell: int, method: str) -> list[Record]:
        """The records of a cell, given by its index, that hold requested replications, in order."""
        request = self._manifest.request
        records = self._records.get((request.cell_ids[cell], method), []) if request.applies(cell, method) else []
        return sorted((r for r in records if r.start < request.replications[cell]), key=lambda r: r.start)

    def by_attempt(self, cell: int, method: str) -> list[Record]:
        """The same records, each after those whose place it takes."""
        return sorted(self.of(cell, method), key=lambda r: (r.attempt, isinstance(r.place, InCube)))

    def unrequested(self) -> Iterator[tuple[Record, int]]:
        """The records that hold more than is requested, each with the replication from which they do."""
        request = self._manifest.request
        wanted = {
            (identity, method): request.replications[cell]
            for cell, identity in enumerate(request.cell_ids)
            for method in request.methods_in(cell)
        }
        for key, records in self._records.items():
            start, seen = wanted.get(key, 0), set()
            for record in records:  # A driver that died while compacting may have left a copy.
                if (
                    record.stop > start
                    and (span := (max(start, record.start), record.stop, record.attempt)) not in seen
                ):
                    seen.add(span)
                    yield record, start

    def requested(self) -> Iterator[tuple[int, Record]]:
        for cell in range(len(self._manifest.request.cells)):
            for method in self._manifest.request.methods:
                yield from ((cell, record) for record in self.of(cell, method))

    def gaps(self, cell: int, method: str, within: Span | None = None) -> list[Span]:
        position, stop = within or (0, self._manifest.request.replications[cell])
        gaps = []
        for record in self.of(cell, method):
            if position < min(record.start, stop):
                gaps.append((position, min(record.start, stop)))
            position = max(position, record.stop)
        return gaps + ([(position, stop)] if position < stop else [])

    def missing(self, cell: int, within: Span | None = None) -> list[tuple[int, int, tuple[str, ...]]]:
        """Stretches of a cell's replications, each with the methods that it lacks."""
        gaps = {method: self.gaps(cell, method, within) for method in self._manifest.request.methods_in(cell)}
        edges = sorted({edge for spans in gaps.values() for span in spans for edge in span})
        stretches = []
        for start, stop in zip(edges, edges[1:], strict=False):
            lacking = tuple(m for m, spans in gaps.items() if any(a <= start < b for a, b in spans))
            if lacking:
                stretches.append((start, stop, lacking))
        return stretches

    def count_missing(self) -> int:
        cells = range(len(self._manifest.request.cells))
        return sum(stop - start for cell in cells for start, stop, _ in self.missing(cell))

    def outcomes(self, cell: int, method: str) -> tuple[NDArray[np.int32], list[dict[str, Any]]]:
        """A code for each replication, and the outcomes: -1 is not stored, 0 is clean, and k is outcome k - 1."""
        count = self._manifest.request.replications[cell]
        records = self.by_attempt(cell, method)
        codes = np.full(min(count, max((record.stop for record in records), default=0)), -1, np.int32)
        outcomes: list[dict[str, Any]] = []
        for record in records:
            own = record.read(slice(count - record.start), results=False)[0] if record.outcomes else np.int32(0)
            codes[record.start : record.stop] = np.where(own > 0, own + len(outcomes), 0)
            outcomes += record.outcomes
        return codes, outcomes

    def standing(self, cell: int, method: str) -> list[tuple[dict[str, Any], int]]:
        """The outcomes that no retry has replaced, with their counts."""
        records = self.of(cell, method)
        apart = all(a.stop <= b.start for a, b in zip(records, records[1:], strict=False))
        whole = not records or records[-1].stop <= self._manifest.request.replications[cell]
        if (apart and whole) or not any(record.outcomes for record in records):
            return [(outcome, outcome["count"]) for record in records for outcome in record.outcomes]
        codes, outcomes = self.outcomes(cell, method)
        counts = np.bincount(codes[codes > 0] - 1, minlength=len(outcomes)).tolist()
        return [(outcome, count) for outcome, count in zip(outcomes, counts, strict=True) if count]

    def all_standing(self) -> Iterator[tuple[dict[str, Any], int]]:
        request = self._manifest.request
        for cell in range(len(request.cells)):
            for method in request.methods:
                yield from self.standing(cell, method)

    def count_failed(self) -> int:
        return sum(count for outcome, count in self.all_standing() if outcome["failure"])

    def failures(
        self, cell: int, chosen: Callable[[dict[str, Any]], bool], within: Span
    ) -> list[tuple[int, int, tuple[str, ...]]]:
        """Stretches of a cell's replications, each with the methods whose outcome there is among the chosen."""
        methods: dict[int, tuple[str, ...]] = defaultdict(tuple)
        for method in self._manifest.request.methods:
            if any(chosen(outcome) for record in self.of(cell, method) for outcome in record.outcomes):
                codes, outcomes = self.outcomes(cell, method)
                for number in np.flatnonzero(np.array([False, False, *map(chosen, outcomes)])[codes + 1]).tolist():
                    methods[number] += (method,)
        stretches: list[tuple[int, int, tuple[str, ...]]] = []
        for number in sorted(number for number in methods if within[0] <= number < within[1]):
            joins = stretches and stretches[-1][1:] == (number, methods[number])
            stretches.append((stretches.pop()[0] if joins else number, number + 1, methods[number]))
        return stretches

    def values(self, cell: int, method: str, start: int, stop: int) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
        """The description and the values of the results from `start`, to `stop` or the last that is stored."""
        records = [r for r in self.by_attempt(cell, method) if r.results and r.start < stop and r.stop > start]
        stop = min(stop, max((record.stop for record in self.of(cell, method)), default=start))
        described = records[0].results if records else {}
        values = {name: np.full((stop - start, *about["shape"]), np.nan) for name, about in described.items()}
        for record in records:
            first, last = max(start, record.start), min(stop, record.stop)
            for name, array in record.read(slice(first - record.start, last - record.start))[1].items():
                values[name][first - start : last - start] = array
        return described, values
