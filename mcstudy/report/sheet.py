"""A laid-out table, ready for any format."""

import dataclasses
import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from mcstudy.study.table import Math

Label: TypeAlias = str | Math
MISSING = "n/a"


class Field(NamedTuple):
    text: str = ""
    error: str = ""
    mark: str = ""


@dataclass
class Row:
    labels: list[Label]
    fields: list[Field]
    starts_group: bool = False
    continues: bool = False
    """Whether it belongs with the row above, as its errors or its published values do."""


@dataclass
class Panel:
    title: list[Label]
    """Pieces to be joined."""
    rows: list[Row]


class Span(NamedTuple):
    label: Label
    start: int
    stop: int


@dataclass
class Sheet:
    id: str
    caption: str
    design: list[Label]
    """Pieces of the line that states what is the same throughout."""
    stub: list[Label]
    columns: list[tuple[Label, ...]]
    """Each column's headers, outermost first."""
    panels: list[Panel]
    notes: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    """Notes without which the numbers could mislead. No format leaves them out."""
    asides: list[str] = field(default_factory=list)
    """Notes for the study's author, which a paper has no use for."""
    label: str = ""
    """What a LaTeX document refers to it by, if not its id."""
    worded: frozenset[tuple[Label, ...]] = frozenset()
    """The columns that hold words, not numbers."""

    @property
    def numbered(self) -> bool:
        """Whether the id is a paper's number for the table, such as 4 or D1."""
        return any(character.isdigit() for character in self.id) and len(self.id) <= 4

    @property
    def title(self) -> str:
        if self.numbered:
            return f"Table {self.id}: {self.caption}" if self.caption else f"Table {self.id}"
        return self.caption or self.id

    def all_notes(self) -> list[str]:
        return [*self.cautions, *self.notes, *self.asides]

    def rows(self) -> Iterator[Row]:
        return (row for panel in self.panels for row in panel.rows)

    def header(self) -> list[list[Span]]:
        """The header's tiers. A column with fewer headers has its last one at the bottom."""
        depth = max(map(len, self.columns), default=1)
        paths = [(*path[:-1], *[""] * (depth - len(path)), *path[-1:]) for path in self.columns]
        tiers = []
        for tier in range(depth):
            keys = [(path[: tier + 1], k if tier == depth - 1 else 0) for k, path in enumerate(paths)]
            runs = [[k for k, _ in run] for _, run in itertools.groupby(enumerate(keys), key=lambda pair: pair[1])]
            tiers.append([Span(paths[run[0]][tier], run[0], run[-1] + 1) for run in runs])
        return tiers

    def with_errors_beneath(self) -> "Sheet":
        def split(row: Row) -> list[Row]:
            if not any(item.error for item in row.fields):
                return [row]
            values = dataclasses.replace(row, fields=[item._replace(error="") for item in row.fields])
            return [values, Row([""] * len(row.labels), [Field(item.error) for item in row.fields], continues=True)]

        panels = [Panel(panel.title, [new for row in panel.rows for new in split(row)]) for panel in self.panels]
        return dataclasses.replace(self, panels=panels)

    def with_columns(self, start: int, stop: int) -> "Sheet":
        panels = [
            Panel(panel.title, [dataclasses.replace(row, fields=row.fields[start:stop]) for row in panel.rows])
            for panel in self.panels
        ]
        return dataclasses.replace(self, columns=self.columns[start:stop], panels=panels)

    def fitted(self, fits: Callable[["Sheet"], bool]) -> list["Sheet"]:
        """The sheet as it is, or with errors under their values, or else cut into slices of columns."""
        inline, beneath = self._slices(fits), self.with_errors_beneath()._slices(fits)
        if len(inline) == 1 and fits(self):
            return inline
        return inline if 1 < len(beneath) >= len(inline) and all(map(fits, inline)) else beneath

    def _slices(self, fits: Callable[["Sheet"], bool]) -> list["Sheet"]:
        """Slices cut between the outermost groups of columns that allow it, and as even as they can be."""
        if fits(self):
            return [self]
        count = len(self.columns)
        reach: list[int] = []
        for start in range(count):
            stop = max(start + 1, reach[-1] if reach else 0)
            while stop < count and fits(self.with_columns(start, stop + 1)):
                stop += 1
            reach.append(stop)
        depth = max(map(len, self.columns))
        # For each start, the best cuts from there on: fewest inside the innermost groups, then fewest, then most even.
        best: dict[int, tuple[list[int], list[int]]] = {count: ([0] * (depth + 2), [count])}
        for start in reversed(range(count)):
            options = []
            for stop in range(start + 1, reach[start] + 1):
                cost = list(best[stop][0])
                cost[depth - self._shared_headers(stop)] += stop < count
                cost[-1] += (stop - start) ** 2
                options.append((cost, [start, *best[stop][1]]))
            best[start] = min(options, key=lambda option: (option[0], [-cut for cut in option[1]]))
        return [self.with_columns(start, stop) for start, stop in itertools.pairwise(best[0][1])]

    def _shared_headers(self, column: int) -> int:
        """How many spanning headers a cut before this column would split."""
        if column == len(self.columns):
            return 0
        pairs = zip(self.columns[column - 1][:-1], self.columns[column][:-1], strict=False)
        return sum(1 for _ in itertools.takewhile(lambda pair: pair[0] == pair[1], pairs))

    def decimal_padding(self, column: int) -> Callable[[str], str]:
        """For a column, what would have to follow a number for its decimal point to line up."""
        tails = (_tail(row.fields[column].text) for row in self.rows())
        longest = "" if self.columns[column] in self.worded else max(tails, key=len, default="")
        return lambda text: longest[len(_tail(text)) :] if text and text != MISSING else ""


def _tail(number: str) -> str:
    """A number from its decimal point on."""
    point = number.find(".")
    return number[point:] if point >= 0 else ")" if number.endswith(")") else ""


def plain(*pieces: Label) -> str:
    """Labels as one line of text, with control characters made harmless."""
    text = "".join(piece.text if isinstance(piece, Math) else piece for piece in pieces)
    return "".join(character if character.isprintable() else " " for character in text)
