"""Tables in LaTeX. They need only booktabs, and fit the text block of a plain article on A4."""

import dataclasses
import itertools
import re
import textwrap
from collections.abc import Iterator

from pylatexenc.latexencode import UnicodeToLatexEncoder

from mcstudy.report.sheet import Label, Panel, Sheet, plain
from mcstudy.study.table import Math
from mcstudy.summary.defaults import PLAIN_TITLE

_TEXT_POINTS = 345
_SIZES = {"small": (5.0, 38), "footnotesize": (4.5, 44), "scriptsize": (4.1, 54)}
"""For each font size, a character's width in points and the rows that a page holds."""
_PADDING = 3
_LONGEST_LABEL = 28


def _code_point(character: str) -> str:
    return f"{{[}}U+{ord(character):04X}{{]}}"


_ENCODER = UnicodeToLatexEncoder(
    replacement_latex_protection="braces",
    unknown_char_policy=_code_point,
    unknown_char_warning=False,
)
_ASCII = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    **{"|": r"\textbar{}", "<": r"\textless{}", ">": r"\textgreater{}", "\\": r"\textbackslash{}"},
    **{"~": r"\textasciitilde{}", "^": r"\textasciicircum{}", '"': r'\texttt{"}', "`": r"\textasciigrave{}"},
}
_WAITING_FLOATS = 8
"""LaTeX holds only so many floats back, so a long table lets them out in between."""


def render(sheet: Sheet, own_number: bool = False) -> str:
    """The table as one float or several. With `own_number`, an id such as D1 replaces the document's number."""
    if not sheet.panels:
        return "".join(f"\\par {_text(line)}\n" for line in (sheet.title, *sheet.all_notes()))
    for size in _SIZES:
        slices = sheet.fitted(lambda part, size=size: _points(part, size) <= _TEXT_POINTS)  # type: ignore[misc]
        if len(slices) == 1:
            break
    pages = [page for part in slices for page in _pages(part, _SIZES[size][1])]
    floats = [_float(page, size, k == 0, k == len(pages) - 1, own_number) for k, page in enumerate(pages)]
    return "".join(text + "\\clearpage\n" * (k % _WAITING_FLOATS == 0) for k, text in enumerate(floats, 1))


def tabular(sheet: Sheet) -> str:
    """The tabular environment alone, in one piece. The notes are comments inside it."""
    comments = _comments([plain(*sheet.design), *sheet.all_notes()])
    if not sheet.panels:
        return "\n".join(comments) + "\n"
    lines = _tabular(sheet if _points(sheet, "small") <= _TEXT_POINTS else sheet.with_errors_beneath())
    return "\n".join([*lines[:-1], *comments, lines[-1]]) + "\n"


def document(body: str) -> str:
    preamble = "\\documentclass[a4paper]{article}\n\\usepackage[T1]{fontenc}\n"
    preamble += "\\usepackage{lmodern,booktabs,amsmath,amssymb}\n"
    return f"{preamble}\\pagestyle{{empty}}\n\\begin{{document}}\n{body}\\end{{document}}\n"


def _float(sheet: Sheet, size: str, first: bool, last: bool, own_number: bool) -> str:
    caption = _text(sheet.caption or (PLAIN_TITLE if sheet.numbered else sheet.id))
    lines = ["\\begin{table}[htbp]", "\\centering"]
    lines += [f"\\renewcommand{{\\thetable}}{{{_text(sheet.id)}}}"] * (own_number and sheet.numbered)
    if first:
        label = re.sub(
            r"[^A-Za-z0-9.:_-]", lambda c: "-" if c[0].isascii() else f"u{ord(c[0]):x}", sheet.label or sheet.id
        )
        lines += [f"\\caption{{{caption}}}", f"\\label{{tab:{label}}}"]
    else:
        lines += ["\\addtocounter{table}{-1}", f"\\caption{{{caption} (continued)}}"]
    spare = (_TEXT_POINTS - _points(sheet, size)) / (2 * (len(sheet.stub) + len(sheet.columns)))
    lines += [f"\\smallskip\\{size}\\setlength{{\\tabcolsep}}{{{_PADDING + min(3, max(0, int(spare - 0.5)))}pt}}"]
    lines += [f"{_text(*sheet.design)}\\par\\smallskip"] if sheet.design else []
    lines += _tabular(sheet)
    if last and (notes := [*sheet.cautions, *sheet.notes]):
        text = "\\par\n".join(
            textwrap.fill(_text(note), 100, break_long_words=False, break_on_hyphens=False) for note in notes
        )
        lines += ["\\par\\smallskip", f"\\parbox{{\\linewidth}}{{\\scriptsize\\raggedright\n{text}}}"]
    return "\n".join([*lines, *_comments(sheet.asides * last), "\\end{table}"]) + "\n"


def _comments(notes: list[str]) -> list[str]:
    return [f"% {line}" for note in notes for line in textwrap.wrap(plain(note), 100)]


def _tabular(sheet: Sheet) -> list[str]:
    """The environment's lines. Errors beside their values get a column of their own, so that both line up."""
    fields = [[row.fields[k] for row in sheet.rows()] for k in range(len(sheet.columns))]
    paired = [any(item.error for item in column) for column in fields]
    stub = ["l" if width <= _LONGEST_LABEL else f"p{{{_LONGEST_LABEL // 2}em}}" for width in _stub_widths(sheet)]
    sides = [
        "l" if path in sheet.worded else "r" + ("@{~~}r" if any(item.mark for item in column) else "@{~}r") * pair
        for path, column, pair in zip(sheet.columns, fields, paired, strict=True)
    ]
    starts = list(itertools.accumulate((1 + pair for pair in paired), initial=len(stub)))
    lines = [f"\\begin{{tabular}}{{{''.join(stub + sides)}}}", "\\toprule", *_header(sheet, starts), "\\midrule"]
    return [*lines, *_body(sheet, paired), "\\bottomrule", "\\end{tabular}"]


def _header(sheet: Sheet, starts: list[int]) -> Iterator[str]:
    tiers = sheet.header()
    for tier in tiers:
        last = tier is tiers[-1]
        cells = [_text(head) if last else "" for head in sheet.stub]
        for span in tier:
            count, text = starts[span.stop] - starts[span.start], _text(span.label)
            alone = count == 1 and (last or not text)
            cells.append(text if alone else f"\\multicolumn{{{count}}}{{c}}{{{text}}}")
        yield _row(cells)
        if not last:
            yield " ".join(f"\\cmidrule(lr){{{starts[s.start] + 1}-{starts[s.stop]}}}" for s in tier if s.label)


def _row(cells: list[str]) -> str:
    return " & ".join(cells) + " \\\\"


def _body(sheet: Sheet, paired: list[bool]) -> Iterator[str]:
    rows = list(sheet.rows())
    columns = [[_text(row.labels[k]) for row in rows] for k in range(len(sheet.stub))]
    for k, path in enumerate(sheet.columns):
        fields = [row.fields[k] for row in rows]
        if path in sheet.worded:
            columns.append([_text(item.text) for item in fields])
        else:
            columns.append(_numbers([(item.text, item.mark) for item in fields], hang=True))
        columns += [_numbers([(item.error, "") for item in fields], hang=False)] if paired[k] else []
    widths = [min(max(map(len, column)), _LONGEST_LABEL) for column in columns]
    cells = zip(*columns, strict=True)
    for k, panel in enumerate(sheet.panels):
        if panel.title:
            yield "\\addlinespace\n" * bool(k) + _row(
                [f"\\multicolumn{{{len(columns)}}}{{l}}{{\\emph{{{_text(*panel.title)}}}}}"]
            )
        for row, texts in zip(panel.rows, cells, strict=False):
            padded = [
                t.ljust(w) if j < len(sheet.stub) else t.rjust(w)
                for j, (t, w) in enumerate(zip(texts, widths, strict=True))
            ]
            yield "\\addlinespace\n" * row.starts_group + _row(padded)


def _numbers(items: list[tuple[str, str]], hang: bool) -> list[str]:
    """A column's numbers, padded to line up on the decimal point. With `hang`, closing brackets stick out."""
    tails = [found[0] if (found := re.search(r"\.[^)]*", text)) else "" for text, _ in items]
    longest, texts = max(tails, key=len), []
    for (text, mark), tail in zip(items, tails, strict=True):
        padding = re.sub(r"[^.]", "0", longest[len(tail) :]) if re.search(r"\d", text) else ""
        text = re.sub(r"^-", "$-$", text).replace("inf", r"$\infty$").replace("$$", "")
        text = text.replace(")", r"\rlap{)}") if hang else text
        texts.append(text + f"\\rlap{{{mark}}}" * bool(mark) + f"\\phantom{{{padding}}}" * bool(padding))
    return texts


def _text(*pieces: Label) -> str:
    return "".join(f"${piece.tex}$" if isinstance(piece, Math) else _escape(plain(piece)) for piece in pieces)


def _escape(text: str) -> str:
    # At the start of a row, the row before would take a bracket or a star as its option.
    encoded = re.sub(r"^([\[*])", r"{\1}", "".join(map(_character, text)))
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
    room = (
        rows_per_page - len(sheet.header()) - sum(len(note) // 90 + 1 for note in (*sheet.cautions, *sheet.notes)) * 0.7
    )
    panels: list[Panel] = []
    used = 0.0
    for panel in sheet.panels:
        for k, row in enumerate(panel.rows):
            breaks = used > max(room, 10) and not row.continues and (used >= room + 4 or row.labels[:1] != [""])
            if breaks:
                yield dataclasses.replace(sheet, panels=panels)
                panels, used = [], 0.0
            if breaks or k == 0:
                panels.append(Panel(panel.title, []))
                used += 1.5 * bool(panel.title)
            panels[-1].rows.append(row)
            used += 1 + 0.5 * row.starts_group
    yield dataclasses.replace(sheet, panels=panels)
