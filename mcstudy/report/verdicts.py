"""Laying out a comparison with published values: one row for each cell, then a summary."""

import collections
import math
import statistics
from collections.abc import Sequence

from mcstudy.report.layout import Wording, decimals, format_number, title_of
from mcstudy.report.sheet import Field, Panel, Row, Sheet
from mcstudy.summary.comparison import MISSING, VERDICTS, Match
from mcstudy.summary.entries import Entries


def lay_out_comparison(entries: Entries, matches: Sequence[Match]) -> Sheet:
    table = entries.table
    keys = [key for key in entries.key_columns() if key in entries.varying()]
    wording = Wording({}, {}, entries)
    digits = decimals(entries)
    remarks = list(dict.fromkeys(match.remark for match in matches if match.remark))
    rows = []
    for match in matches:
        entry, places = match.entry, digits[match.entry.keys["measure"]]
        error = "" if math.isnan(entry.value) else f"({format_number(entry.mcse, places)})"
        verdict = match.verdict + (f" [{remarks.index(match.remark) + 1}]" if match.remark else "")
        fields = [Field(format_number(entry.value, places), error), Field(match.printed), Field(verdict)]
        own = {key: value for key, value in entry.keys.items() if key != "measure" or key in keys}
        rows.append(Row([wording.value(key, own) for key in keys], fields))
    constant = [key for key in entries.keys if key not in (*entries.varying(), "measure")]
    return Sheet(
        title=title_of(entries),
        design=wording.phrase(constant, entries.rows[0].keys, always=True) if entries.rows else [],
        stub=list(map(wording.heading, keys)),
        columns=[("simulated",), ("published",), ("verdict",)],
        panels=[Panel([], rows)] if rows else [],
        notes=[
            *summary_of(entries, matches),
            *(f"[{k}] {remark}" for k, remark in enumerate(remarks, 1)),
            *([f"Published in: {table.published.source}"] if table.published and table.published.source else []),
        ],
        worded=frozenset({("verdict",)}),
    )


def summary_of(entries: Entries, matches: Sequence[Match]) -> list[str]:
    if not matches:
        return ["Nothing was published for this design, so there is nothing to compare."]
    counts = collections.Counter(match.verdict for match in matches)
    meaning = {"agrees": "agree within 2 standard errors", "borderline": "are within 3", "differs": "differ"}
    parts = [f"{counts[name]} {meaning[name]}" for _, name in VERDICTS]
    parts += [f"{counts[MISSING]} are missing"] if counts[MISSING] else []
    known = entries.table.published and entries.table.published.replications
    errors = "The errors are those of both studies" if known else "The published values' errors count only if given"
    line = f"Of {len(matches)} published cells, {', '.join(parts)}. {errors}; chance alone puts 1 in 20 past 2."
    line += _distances("Distance", matches)
    unmarked = [match for match in matches if not match.remark]
    if len(unmarked) < len(matches):
        line += _distances(f"Without the {len(matches) - len(unmarked)} marked", unmarked)
    if len(matches) < len(entries.rows):
        line += f" Nothing was published for {len(entries.rows) - len(matches)} other entries."
    return [line]


def _distances(name: str, matches: Sequence[Match]) -> str:
    distances = [abs(match.difference) for match in matches if not math.isnan(match.difference)]
    return f" {name}: mean {statistics.fmean(distances):.3g}, largest {max(distances):.3g}." if distances else ""
