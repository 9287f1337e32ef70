"""The notes under a table: replications, critical values, failures, and what its marks mean."""

import json
import math

from mcstudy.base.units import counted
from mcstudy.report.layout import OFF_LEVEL, Wording, is_off_level
from mcstudy.report.sheet import MISSING, Sheet, plain
from mcstudy.store.cube import Cube
from mcstudy.study import values as v
from mcstudy.study.measure import INTERVALS, TESTS
from mcstudy.summary.entries import Entries
from mcstudy.summary.failures import Group, group_failures
from mcstudy.summary.omissions import omissions

_MOST_GROUPS = 5


def annotate(sheet: Sheet, cube: Cube, entries: Entries, errors: bool) -> None:
    """Give a table its notes."""
    left_out = omissions(cube, entries)
    sheet.cautions = [*cautions(cube, entries), *(sentence for sentence, meant in left_out if not meant)]
    sheet.asides = [sentence for sentence, meant in left_out if meant]
    if entries.rows:
        sheet.notes = _notes(cube, entries, errors)
    else:
        sheet.cautions.append("This run has none of the table's cells.")


def cautions(cube: Cube, entries: Entries | None = None) -> list[str]:
    """What casts doubt on a run's numbers, or on those of one table."""
    warned = json.loads(cube.dataset.attrs.get("run_warnings") or "[]")
    return [*partial_notice(cube), *warned, *(entries.cautions if entries else ())]


def _notes(cube: Cube, entries: Entries, errors: bool) -> list[str]:
    rows, table = entries.rows, entries.table
    wanted = [cube.request.replications[row.cell] for row in rows]
    usable = [row.n for row in rows]
    note = [table.note] if table.note else []
    origin = "imported" if "imported" in cube.provenance else f"seed {cube.request.seed}"
    note.append(f"{_span(wanted)} replications a cell, {origin}.")
    if usable != wanted:
        note.append(f"Each entry rests on {_span(usable)} usable replications.")
    note += _units(entries)
    for measure in {
        (row.measure.critical, repr(row.measure.null)): row.measure for row in rows if row.measure.kind in TESTS
    }.values():
        note.append(
            {
                "nominal": "Nominal critical values.",
                "bootstrap": "Warp-speed bootstrap critical values, whose own error is included.",
                "size-adjusted": f"Critical values from the null cell ({v.describe(measure.null)}), "
                "whose own error is included.",
            }[measure.critical]
        )
    confidences = {row.measure.confidence for row in rows if row.measure.kind in INTERVALS}
    if len(confidences) == 1 and confidences != {0.95}:
        note.append(f"Intervals from standard errors are at {100 * confidences.pop():.6g}%.")
    note += entries.notes
    finite = [row.mcse for row in rows if math.isfinite(row.mcse)]
    if finite:
        largest = f"Monte Carlo standard errors are at most {float(f'{max(finite):.2g}'):g}."
        note.append("Monte Carlo standard errors in brackets." if errors else largest)
    if any(is_off_level(entries, row) for row in rows):
        note.append(f"{OFF_LEVEL} marks a size that differs from its level at 5% significance.")
    if any(math.isnan(row.value) for row in rows):
        note.append(f"{MISSING}: no usable value.")
    groups = group_failures(cube, dict.fromkeys((row.cell, row.keys["method"]) for row in rows))
    if not any(group.failed for group in groups):
        note.append("No replication failed.")
    lines = [describe_group(cube, group) for group in groups[:_MOST_GROUPS]]
    if len(groups) > _MOST_GROUPS:
        lines.append(f"{counted(len(groups) - _MOST_GROUPS, 'more kind')} of failure or warning: see `mcstudy replay`.")
    return [" ".join(note), *lines]


def _units(entries: Entries) -> list[str]:
    wording = Wording(entries.table.labels, {}, entries)
    scaled = {row.keys["measure"]: row.keys for row in entries.rows if row.scale == 100}
    if all(row.scale == 100 for row in entries.rows):
        return ["Values are in percent."]
    return [f"In percent: {'; '.join(plain(wording.value('measure', keys)) for keys in scaled.values())}."] * bool(
        scaled
    )


def partial_notice(cube: Cube) -> list[str]:
    if not cube.missing:
        return []
    total = cube.request.total()
    return [f"This run is partial: {total - cube.missing:,} of {total:,} replications are done."]


def describe_group(cube: Cube, group: Group) -> str:
    where = v.describe(cube.cells[group.cell]) if len(group.cells) == 1 else counted(len(group.cells), "cell")
    what = "failed" if group.failed else "warned"
    return f"Method {group.method} {what} in {counted(group.count, 'replication')} ({where}): {group.message}"


def _span(counts: list[int]) -> str:
    return f"{min(counts):,}" if min(counts) == max(counts) else f"{min(counts):,} to {max(counts):,}"
