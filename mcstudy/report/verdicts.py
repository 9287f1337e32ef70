"""Laying out a comparison with published values: one row for each cell, then a summary."""

import collections
import math
import statistics
from collections.abc import Sequence

from mcstudy.base.units import counted
from mcstudy.report.layout import Decimals, Wording, format_number
from mcstudy.report.sheet import Field, Panel, Row, Sheet
from mcstudy.summary.comparison import MISSING, VERDICTS, Comparison, Match
from mcstudy.summary.entries import Entries
from mcstudy.summary.pairing import Stray

_MOST_STRAYS = 20
"""Beyond so many, published rows without an entry are named together by their cause."""


def lay_out_comparison(entries: Entries, comparison: Comparison) -> Sheet:
    table, matches = entries.table, comparison.matches
    keys = [key for key in entries.key_columns() if key in entries.varying()]
    wording = Wording({}, {}, entries)
    digits = Decimals(entries)
    remarks = list(dict.fromkeys(match.remark for match in matches if match.remark))
    rows = []
    for match in matches:
        entry, places = match.entry, digits.of(match.entry)
        error = "" if math.isnan(entry.value) else f"({format_number(entry.mcse, places)})"
        verdict = match.verdict + (f" [{remarks.index(match.remark) + 1}]" if match.remark else "")
        fields = [Field(format_number(entry.value, places), error), Field(match.printed), Field(verdict)]
        own = {key: value for key, value in entry.keys.items() if key != "measure" or key in keys}
        rows.append(Row([wording.value(key, own) for key in keys], fields))
    constant = [key for key in entries.keys if key not in (*entries.varying(), "measure")]
    return Sheet(
        id=table.id,
        caption=table.title,
        label=f"{table.id}-published",
        design=wording.phrase(constant, entries.rows[0].keys, always=True) if entries.rows else [],
        stub=list(map(wording.heading, keys)),
        columns=[("simulated",), ("published",), ("verdict",)],
        panels=[Panel([], rows)] if rows else [],
        notes=[
            *summary_of(entries, comparison),
            *(f"[{k}] {remark}" for k, remark in enumerate(remarks, 1)),
            *([f"Published in: {table.published.source}"] if table.published and table.published.source else []),
        ],
        cautions=unmatched(comparison),
        worded=frozenset({("verdict",)}),
    )


def unmatched(comparison: Comparison) -> list[str]:
    """A sentence for each published row that has no entry, with its place and the nearest entry."""
    strays = comparison.pairing.strays
    groups: dict[object, list[Stray]] = {}
    for stray in strays:
        groups.setdefault(stray.reason if len(strays) > _MOST_STRAYS else stray, []).append(stray)
    lines = []
    for first, *rest in groups.values():
        places = _places([stray.place for stray in (first, *rest)])
        line = f"Published {places} ({'first ' * bool(rest)}{first.keys}) {'have' if rest else 'has'} no match: "
        lines.append(f"{line}{first.reason}." + f" The nearest is {first.nearest}." * bool(first.nearest))
    return lines


def _places(places: Sequence[str]) -> str:
    """Places such as "line 4" as "lines 4-9, 12"."""
    runs: list[list[int]] = []
    for number in (int(place.split()[-1]) for place in places):
        if runs and runs[-1][-1] == number - 1:
            runs[-1].append(number)
        else:
            runs.append([number])
    listed = ", ".join(f"{run[0]}-{run[-1]}" if run[1:] else str(run[0]) for run in runs)
    return f"{places[0].split()[0]}{'s' * (len(places) > 1)} {listed}"


def summary_of(entries: Entries, comparison: Comparison) -> list[str]:
    matches, pairing = comparison.matches, comparison.pairing
    rest = list(pairing.notes)
    if pairing.elsewhere and matches:
        count = counted(len(pairing.elsewhere), "published value")
        rest.append(
            f"Not compared, as this run or selection lacks their cells: {count} ({_places(pairing.elsewhere)})."
        )
    if not matches and pairing.strays:
        return [f"None of the {len(pairing.strays)} published values has a match, so nothing is compared.", *rest]
    if not matches:
        return ["Nothing was published for this design, so there is nothing to compare.", *rest]
    counts = collections.Counter(match.verdict for match in matches)
    meaning = {"agrees": "agree within 2 standard errors", "borderline": "are within 3", "differs": "differ"}
    parts = [f"{counts[name]} {meaning[name]}" for _, name in VERDICTS]
    parts += [f"{counts[MISSING]} are missing"] if counts[MISSING] else []
    parts += [f"{len(pairing.strays)} have no match"] if pairing.strays else []
    known = entries.table.published and entries.table.published.replications
    errors = "The errors are those of both studies" if known else "The published values' errors count only if given"
    line = f"Of {len(matches) + len(pairing.strays)} published cells, {', '.join(parts)}. "
    line += f"{errors}; chance alone puts 1 in 20 past 2."
    line += _distances("Distance in the table's units", matches)
    unmarked = [match for match in matches if not match.remark]
    if len(unmarked) < len(matches):
        line += _distances(f"Without the {len(matches) - len(unmarked)} marked", unmarked)
    if len(matches) < len(entries.rows):
        line += f" Nothing was published for {len(entries.rows) - len(matches)} other entries."
    return [" ".join([line, *rest])]


def _distances(name: str, matches: Sequence[Match]) -> str:
    distances = [abs(match.difference) for match in matches if not math.isnan(match.difference)]
    return f" {name}: mean {statistics.fmean(distances):.3g}, largest {max(distances):.3g}." if distances else ""
