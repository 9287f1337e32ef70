"""Tables in GitHub's Markdown, which has no spanning headers: each column states all of its own."""

import html
import re

from mcstudy.report.sheet import Label, Sheet, plain
from mcstudy.study.table import Math


def render(sheet: Sheet) -> str:
    blocks = [f"**{_text(sheet.title)}**", _text(*sheet.design)]
    stub, notes = sheet.stub, sheet.all_notes()
    tiers = [[""] * len(sheet.columns) for _ in sheet.header()]
    for words, tier in zip(tiers, sheet.header(), strict=True):
        for span in tier:
            words[span.start : span.stop] = [_text(span.label)] * (span.stop - span.start)
    header = [*map(_text, stub), *("<br>".join(filter(None, words)) for words in zip(*tiers, strict=True))]
    sides = [":--"] * len(stub) + [":--" if column in sheet.worded else "--:" for column in sheet.columns]
    for panel in sheet.panels:
        rows = [
            [*map(_text, row.labels), *(f"{_text(f.text + f.mark)} {f.error}".strip() for f in row.fields)]
            for row in panel.rows
        ]
        blocks += [f"*{_text(*panel.title)}*"] if panel.title else []
        blocks.append("\n".join(f"| {' | '.join(cells)} |" for cells in (header, sides, *rows)))
    blocks += [re.sub(r"^(\d+)\.|^(?=[-+=])", r"\1\\" + "." * note[:1].isdigit(), _text(note)) for note in notes]
    return "\n\n".join(filter(None, blocks)) + "\n"


def _text(*pieces: Label) -> str:
    return "".join(
        "$" + piece.tex.replace("|", r"\vert ") + "$"
        if isinstance(piece, Math)
        else html.escape(re.sub(r"([\\`*_\[\]|$~#])", r"\\\1", plain(piece)), quote=False)
        for piece in pieces
    )
