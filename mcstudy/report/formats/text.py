"""Tables for a terminal, no wider than a given number of columns."""

import textwrap

from rich.cells import cell_len

from mcstudy.report.sheet import Sheet, Span, plain

_LONGEST_LABEL = 24


def render(sheet: Sheet, width: int = 80) -> str:
    lines = [line for text in (plain(sheet.title), plain(*sheet.design)) for line in textwrap.wrap(text, width)]
    for part in sheet.fitted(lambda part: _grid(part, width).width <= width) if sheet.panels else ():
        lines += _grid(part, width).lines(width)
    for note in sheet.all_notes():
        lines += textwrap.wrap(plain(note), width, break_on_hyphens=False)
    return "\n".join(line.rstrip() for line in lines) + "\n"


def _grid(sheet: Sheet, width: int) -> "_Grid":
    """Columns two spaces apart, or one where only that fits and no error stands beside its value."""
    grid = _Grid(sheet, 2)
    if grid.width <= width or any(item.error for row in grid.rows for item in row.fields):
        return grid
    return _Grid(sheet, 1)


class _Grid:
    def __init__(self, sheet: Sheet, gap: int) -> None:
        self.sheet, self.gap = sheet, gap
        self.rows = list(sheet.rows())
        self.labels = [[_wrap(plain(label), _LONGEST_LABEL) for label in row.labels] for row in self.rows]
        self.stub = [
            max(
                cell_len(line)
                for lines in (_wrap(plain(head), _LONGEST_LABEL), *(row[k] for row in self.labels))
                for line in lines
            )
            for k, head in enumerate(sheet.stub)
        ]
        self.body = [self._column(k) for k in range(len(sheet.columns))]
        self.widths = [max(map(cell_len, column), default=0) for column in self.body]
        for span in (span for tier in reversed(sheet.header()) for span in tier):
            words = plain(span.label).split() or [""]
            least = min(cell_len(plain(span.label)), max(12, *map(cell_len, words)), 2 * _LONGEST_LABEL)
            for extra in range(least - self._span_width(span)):
                self.widths[span.start + extra % (span.stop - span.start)] += 1
        self.width = sum(self.stub + self.widths) + self.gap * (len(self.stub + self.widths) - 1)

    def _column(self, k: int) -> list[str]:
        fields, padding = [row.fields[k] for row in self.rows], self.sheet.decimal_padding(k)
        mark, error = (max(len(getattr(item, part)) for item in fields) for part in ("mark", "error"))
        tails = [max(len(padding(item.text)), len(item.mark)) for item in fields]
        extra = max((tail - len(padding(item.text)) for tail, item in zip(tails, fields, strict=True)), default=0)
        return [
            plain(item.text)
            + item.mark.ljust(len(padding(item.text)) + extra)
            + item.error.rjust(error + (error > 0 and not mark))
            for item in fields
        ]

    def _span_width(self, span: Span) -> int:
        return sum(self.widths[span.start : span.stop]) + self.gap * (span.stop - span.start - 1)

    def lines(self, width: int) -> list[str]:
        sheet, rule = self.sheet, "─" * self.width
        sides = ["<" if column in sheet.worded else ">" for column in sheet.columns]
        lines, tiers = [rule], sheet.header()
        for tier in tiers:
            last = tier is tiers[-1]
            widths = [*self.stub, *map(self._span_width, tier)]
            texts = [
                *(plain(head) if last else "" for head in sheet.stub),
                *(plain(span.label) for span in tier),
            ]
            aligned = ["<"] * len(self.stub) + (sides if last else ["^"] * len(tier))
            cells = [_wrap(text, room) for text, room in zip(texts, widths, strict=True)]
            height = max(map(len, cells))
            lines += self._join([[""] * (height - len(cell)) + cell for cell in cells], widths, aligned)
            if not last:
                lines += self._join(
                    [["─" * room * bool(text)] for text, room in zip(texts, widths, strict=True)],
                    widths,
                    aligned,
                )
        lines.append(rule)
        number = 0
        for panel in sheet.panels:
            lines += [""] * bool(number) + textwrap.wrap(plain(*panel.title), width)
            for row in panel.rows:
                lines += [""] * (row.starts_group and len(self.rows) > 8)
                cells = [*self.labels[number], *([column[number]] for column in self.body)]
                lines += self._join(cells, self.stub + self.widths, ["<"] * len(self.stub) + sides)
                number += 1
        return [*lines, rule]

    def _join(self, cells: list[list[str]], widths: list[int], sides: list[str]) -> list[str]:
        lines = []
        for k in range(max(map(len, cells))):
            texts = [cell[k] if k < len(cell) else "" for cell in cells]
            padded = (
                f"{t:{side}{max(0, w + len(t) - cell_len(t))}}" for t, w, side in zip(texts, widths, sides, strict=True)
            )
            lines.append((" " * self.gap).join(padded))
        return lines


def _wrap(text: str, width: int) -> list[str]:
    return [text] if cell_len(text) <= width else textwrap.wrap(text, max(1, width)) or [""]
