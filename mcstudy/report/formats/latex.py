"""Tables in LaTeX. They need only booktabs, and fit the text block of a plain article on A4."""

import dataclasses
import re
from collections.abc import Iterator

from pylatexenc.latexencode import UnicodeToLatexEncoder

from mcstudy.report.sheet import Field, Label, Panel, Sheet, plain
from mcstudy.study.table import Math

_TEXT_POINTS = 345
_SIZES = {"small": (5.0, 38), "footnotesize": (4.5, 44), "scriptsize": (4.1, 54)}
"""For each font size, a character's width in points and the rows that a page holds."""
_PADDING = 3
_LONGEST_LABEL = 28


def _code_point(character: str) -> str:
    return f"{{[}}U+{ord(character):04X}{{]}}"


_ENCODER = UnicodeToLatexEncoder(
    replacement_latex_protection="braces-all",
    unknown_char_policy=_code_point,
    unknown_char_warning=False,
)
_ASCII = {"|": r"\textbar{}", "[": "{[}", "]": "{]}", '"': r'\texttt{"}', "`": "{`}", "*": "{*}"}


def render(sheet: Sheet) -> str:
    if not sheet.panels:
        return "".join(f"\\par {_text(line)}\n" for line in (sheet.title, *sheet.notes))
    for size in _SIZES:
        slices = sheet.fitted(lambda part, size=size: _points(part, size) <= _TEXT_POINTS)  # type: ignore[misc]
        if len(slices) == 1:
            break
    pages = [page for part in slices for page in _pages(part, _SIZES[size][1])]
    return "\\clearpage\n".join(_float(page, size, k == 0, k == len(pages) - 1) for k, page in enumerate(pages))


def document(body: str) -> str:
    preamble = "\\documentclass[a4paper]{article}\n\\usepackage[T1]{fontenc}\n\\usepackage{lmodern,booktabs}\n"
    return f"{preamble}\\pagestyle{{empty}}\n\\begin{{document}}\n{body}\\end{{document}}\n"


def _float(sheet: Sheet, size: str, first: bool, last: bool) -> str:
    # A paper's own number is part of the title, so such a table takes no number from the document.
    title = _text(sheet.title + ("" if first else " (continued)"))
    caption = f"{title}\\par\\smallskip" if sheet.title.startswith("Table ") or not first else f"\\caption{{{title}}}"
    lines = [
        "\\begin{table}[htbp]",
        "\\centering",
        caption,
        f"\\{size}\\setlength{{\\tabcolsep}}{{{_PADDING}pt}}",
    ]
    lines += [f"{_text(*sheet.design)}\\par\\smallskip"] if sheet.design else []
    stub = ["l" if width <= _LONGEST_LABEL else f"p{{{_LONGEST_LABEL // 2}em}}" for width in _stub_widths(sheet)]
    sides = ["l" if column in sheet.worded else "r" for column in sheet.columns]
    lines += [f"\\begin{{tabular}}{{{''.join(stub + sides)}}}", "\\toprule", *_header(sheet), "\\midrule"]
    lines += [*_body(sheet), "\\bottomrule", "\\end{tabular}"]
    if last and sheet.notes:
        notes = "\\par\n".join(map(_text, sheet.notes))
        lines += ["\\par\\smallskip", f"\\parbox{{\\linewidth}}{{\\scriptsize\\raggedright {notes}}}"]
    return "\n".join([*lines, "\\end{table}"]) + "\n"


def _header(sheet: Sheet) -> Iterator[str]:
    tiers, offset = sheet.header(), len(sheet.stub)
    for tier in tiers:
        last = tier is tiers[-1]
        cells = [_text(head) if last else "" for head in sheet.stub]
        cells += [f"\\multicolumn{{{s.stop - s.start}}}{{c}}{{{_text(s.label)}}}" for s in tier]
        yield " & ".join(cells) + " \\\\"
        if not last:
            yield "".join(f"\\cmidrule(lr){{{offset + s.start + 1}-{offset + s.stop}}}" for s in tier if s.label)


def _body(sheet: Sheet) -> Iterator[str]:
    paddings = [sheet.decimal_padding(k) for k in range(len(sheet.columns))]
    worded = [column in sheet.worded for column in sheet.columns]
    for k, panel in enumerate(sheet.panels):
        if panel.title:
            title = (
                f"\\multicolumn{{{len(sheet.stub) + len(sheet.columns)}}}{{l}}{{\\emph{{{_text(*panel.title)}}}}} \\\\"
            )
            yield "\\addlinespace\n" * bool(k) + title
        for row in panel.rows:
            fields = [
                _text(f.text) if w else _number(f, p(f.text))
                for f, p, w in zip(row.fields, paddings, worded, strict=True)
            ]
            yield ("\\addlinespace\n" * row.starts_group + " & ".join([*map(_text, row.labels), *fields]) + " \\\\")


def _number(item: Field, padding: str) -> str:
    text = re.sub(r"^-", "$-$", item.text)
    text += f"\\rlap{{$^{{{item.mark}}}$}}" if item.mark else ""
    text += f"\\phantom{{{padding}}}" if padding else ""
    return f"{text}{'~' * (1 + bool(item.mark))}{item.error}" if item.error else text


def _text(*pieces: Label) -> str:
    return "".join(f"${piece.tex}$" if isinstance(piece, Math) else _escape(plain(piece)) for piece in pieces)


def _escape(text: str) -> str:
    encoded = "".join(map(_character, text))
    return re.sub(r"([-',])(?=\1)", r"\1{}", encoded)  # No ligatures: two hyphens stay two.


def _character(character: str) -> str:
    if "\u0400" <= character <= "\u052f":  # Cyrillic would need a font encoding of its own.
        return _code_point(character)
    return _ASCII.get(character) or _ENCODER.unicode_to_latex(character)


def _stub_widths(sheet: Sheet) -> list[int]:
    rows = [sheet.stub, *(row.labels for row in sheet.rows())]
    return [max(len(plain(row[k])) for row in rows) for k in range(len(sheet.stub))]


def _points(sheet: Sheet, size: str) -> float:
    """An estimate of the table's width."""
    character = _SIZES[size][0]
    lengths = [
        max(len(f.text) + bool(f.error) * (len(f.error) + 1) for f in (row.fields[k] for row in sheet.rows()))
        for k in range(len(sheet.columns))
    ]
    widths = [character * length + 2 * _PADDING for length in lengths]
    for span in (span for tier in reversed(sheet.header()) for span in tier):
        needed = character * len(plain(span.label)) + 2 * _PADDING
        widths[span.stop - 1] += max(0, needed - sum(widths[span.start : span.stop]))
    return sum(widths) + sum(1.1 * character * min(w, _LONGEST_LABEL) + 2 * _PADDING for w in _stub_widths(sheet))


def _pages(sheet: Sheet, rows_per_page: int) -> Iterator[Sheet]:
    room = rows_per_page - len(sheet.header()) - sum(len(note) // 90 + 1 for note in sheet.notes) * 0.7
    panels: list[Panel] = []
    used = 0.0
    for panel in sheet.panels:
        for k, row in enumerate(panel.rows):
            breaks = used > max(room, 10) and any(label != "" for label in row.labels[: 1 if used < room + 4 else None])
            if breaks:
                yield dataclasses.replace(sheet, panels=panels)
                panels, used = [], 0.0
            if breaks or k == 0:
                panels.append(Panel(panel.title, []))
                used += 1.5 * bool(panel.title)
            panels[-1].rows.append(row)
            used += 1 + 0.5 * row.starts_group
    yield dataclasses.replace(sheet, panels=panels)
