"""Tables in HTML. Mathematics is MathML, which browsers draw without scripts or fonts to fetch."""

import re
from html import escape

from latex2mathml.converter import convert

from mcstudy.report.sheet import Label, Sheet, plain
from mcstudy.study.table import Math

STYLE = """\
.mcstudy{margin:1.2em 0}
.mcstudy .scroll{overflow-x:auto}
.mcstudy table{border-collapse:collapse;border-top:2px solid;border-bottom:2px solid;\
font-variant-numeric:tabular-nums}
.mcstudy figcaption{margin-bottom:.4em}
.mcstudy th,.mcstudy td{padding:.15em .55em;font-weight:normal;text-align:right;white-space:nowrap}
.mcstudy thead th{vertical-align:bottom;white-space:normal}
.mcstudy thead{border-bottom:1px solid}
.mcstudy .span{text-align:center;background:linear-gradient(#888,#888) bottom/calc(100% - 1em) 1px no-repeat}
.mcstudy .left{text-align:left}
.mcstudy .panel{text-align:left;font-style:italic;padding-top:.7em}
.mcstudy .group>*{padding-top:.7em}
.mcstudy .error{opacity:.7;font-size:.85em}
.mcstudy .pad{visibility:hidden}
.mcstudy .mark{display:inline-block;width:0}
.mcstudy .note{font-size:.85em;margin:.4em 0;overflow-wrap:anywhere}
"""
_INLINE_COLUMNS = 6
_MATHML = re.compile(
    r"</?(math|m[a-z]{1,9})( (mathvariant|stretchy|fence|form|width|accent|display|xmlns)=\"[^\"<>]*\")* ?/?>"
)


def render(sheet: Sheet, styled: bool = True) -> str:
    sheet = sheet.with_errors_beneath() if len(sheet.columns) > _INLINE_COLUMNS else sheet
    design = f"<br>{_text(*sheet.design)}" if sheet.design else ""
    parts = [f"<style>{STYLE}</style>"] * styled
    parts += ['<figure class="mcstudy">', f"<figcaption><b>{_text(sheet.title)}</b>{design}</figcaption>"]
    if sheet.panels:
        parts += [
            '<div class="scroll"><table>',
            "<thead>",
            *_header(sheet),
            "</thead>",
            *_body(sheet),
            "</table></div>",
        ]
    parts += [f'<p class="note">{_text(note)}</p>' for note in sheet.all_notes()]
    return "\n".join([*parts, "</figure>"]) + "\n"


def _header(sheet: Sheet) -> list[str]:
    rows, tiers = [], sheet.header()
    for tier in tiers:
        last = tier is tiers[-1]
        cells = [f'<th class="left">{_text(head) if last else ""}</th>' for head in sheet.stub]
        for span in tier:
            kind = "left" if sheet.columns[span.start] in sheet.worded else "span" if span.label and not last else ""
            cells.append(f'<th colspan="{span.stop - span.start}" class="{kind}">{_text(span.label)}</th>')
        rows.append(f"<tr>{''.join(cells)}</tr>")
    return rows


def _body(sheet: Sheet) -> list[str]:
    lines, paddings = [], [sheet.decimal_padding(k) for k in range(len(sheet.columns))]
    for panel in sheet.panels:
        lines.append("<tbody>")
        if panel.title:
            width = len(sheet.stub) + len(sheet.columns)
            lines.append(f'<tr><th class="panel" colspan="{width}">{_text(*panel.title)}</th></tr>')
        for row in panel.rows:
            cells = [f'<th class="left" scope="row">{_text(label)}</th>' for label in row.labels]
            for item, padding, column in zip(row.fields, paddings, sheet.columns, strict=True):
                pieces = [
                    ("mark", item.mark),
                    ("pad", padding(item.text)),
                    ("error", item.error and f" {item.error}"),
                ]
                spans = "".join(f'<span class="{kind}">{escape(text)}</span>' for kind, text in pieces if text)
                kind = ' class="left"' if column in sheet.worded else ""
                cells.append(f"<td{kind}>{_text(item.text)}{spans}</td>")
            lines.append(f"""<tr{' class="group"' * row.starts_group}>{"".join(cells)}</tr>""")
        lines.append("</tbody>")
    return lines


def _text(*pieces: Label) -> str:
    # A notebook would read the text between two dollar signs as mathematics, unless they are set apart.
    return "".join(
        _math(piece) if isinstance(piece, Math) else escape(plain(piece)).replace("$", "<span>$</span>")
        for piece in pieces
    )


def _math(label: Math) -> str:
    """MathML, or the label's text if the conversion fails or gives any other markup."""
    try:
        markup = convert(label.tex)
    except Exception:
        return _text(label.text)
    return _text(label.text) if "<" in _MATHML.sub("", markup) else markup
