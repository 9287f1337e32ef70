"""Which replications a folder holds, and which it lacks."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from mcstudy.store.folder import Manifest
from mcstudy.store.parts import Record

Span = tuple[int, int]


class Inventory:
    """The records that belong to a manifest's present code, by cell and method."""

    def __init__(self, manifest: Manifest, records: Iterable[Record]) -> None:
        self._manifest = manifest
        self._records: dict[tuple[str, str], list[Record]] = defaultdict(list)
        for record in records:
            if manifest.keys.get(record.method) == record.key:
                self.add(record)

    def add(self, record: Record) -> None:
        self._records[record.cell, record.method].append(record)

    def of(self, cell: int, method: str) -> list[Record]:
        """The records of a cell, given by its index, that hold requested replications, in order."""
        request = self._manifest.request
        records = self._records.get((request.cell_ids[cell], method), [])
        return sorted((r for r in records if r.start < request.replications[cell]), key=lambda r: r.start)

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
        gaps = {method: self.gaps(cell, method, within) for method in self._manifest.request.methods}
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
