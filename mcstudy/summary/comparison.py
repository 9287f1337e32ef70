"""Simulated values beside published ones, with a verdict that allows for the error of both studies."""

import decimal
import math
from dataclasses import dataclass
from typing import Any

from mcstudy.store.cube import Cube
from mcstudy.study import values as v
from mcstudy.study.published import published_rows
from mcstudy.summary.entries import Entries, Entry, published_keys

VERDICTS = ((2.0, "agrees"), (3.0, "borderline"), (math.inf, "differs"))
"""The largest distance, in standard errors of the difference, for each verdict."""
MISSING = "missing"


@dataclass(frozen=True)
class Match:
    entry: Entry
    published: float
    printed: str
    z: float
    """The difference, less what the published value's rounding explains, over its standard error."""
    verdict: str
    remark: str

    @property
    def difference(self) -> float:
        return self.entry.value - self.published


def match_published(cube: Cube, entries: Entries) -> list[Match]:
    """The entries that have a published counterpart: the same keys, under the design as declared."""
    table = entries.table
    if not table.published:
        return []
    keys = published_keys(table)
    by_keys = {tuple(_word(row[table.rename.get(key, key)]) for key in keys): row for row in published_rows(table)}
    design = {name: table.where.get(name, values) for name, values in cube.request.declared.items()}
    design = {name: values for name, values in design.items() if name not in keys}
    declared = next((t for t in cube.request.tables if t.id == table.id), table)
    design |= {name: values for name, values in declared.where.items() if name in design}
    pairs = [(entry, by_keys.get(tuple(_word(entry.keys.get(key)) for key in keys))) for entry in entries.rows]
    # Trailing zeros get lost, so a measure's values are all taken to have as many decimals as its longest.
    decimals: dict[Any, int] = {}
    for entry, row in pairs:
        exponent = decimal.Decimal(row["value"]).as_tuple().exponent if row else 0
        places = -exponent if isinstance(exponent, int) else 0
        decimals[entry.keys["measure"]] = max(decimals.get(entry.keys["measure"], 0), places)
    matches = []
    for entry, row in pairs:
        if row and v.matches(entry.keys, design):
            reasons = [reason for where, reason in table.published.remarks if v.matches(entry.keys, where)]
            z = _distance(
                entry, row, decimals[entry.keys["measure"]], table.published.replications, 100 if table.percent else 1
            )
            verdict = next((name for limit, name in VERDICTS if abs(z) <= limit), MISSING)
            matches.append(Match(entry, float(row["value"]), row["value"], z, verdict, " ".join(reasons)))
    return matches


def _word(value: Any) -> str:
    """A key's value as text that is the same for "0.10", 0.1, and for an empty field and None."""
    return v.text(v.parse(value or "None") if isinstance(value, str) else value)


def _distance(entry: Entry, row: dict[str, str], decimals: int, replications: int | None, scale: int) -> float:
    published = float(row["value"])
    rounding = 0.5 * 10.0**-decimals if decimals else 0.0
    difference = entry.value - published
    if math.isnan(difference):
        return math.nan
    ours = entry.mcse
    if entry.measure.kind in ("rejection", "coverage") and not entry.measure.against:
        # A rate of 0 or 1 has an estimated error of 0. If the two agree, the pooled rate gives a fair one.
        weight = entry.n / (entry.n + replications) if replications else 0.0
        pooled = min(max((weight * entry.value + (1 - weight) * published) / scale, 0.0), 1.0)
        ours = max(ours, scale * math.sqrt(pooled * (1 - pooled) / entry.n)) if entry.n > 1 else ours
    if row.get("mcse"):
        theirs = float(row["mcse"])
    elif entry.measure.kind in ("count", "skipped"):
        theirs = ours
    else:
        theirs = ours * math.sqrt(entry.n / replications) if replications else 0.0
    beyond, error = max(abs(difference) - rounding, 0.0), math.hypot(ours, theirs)
    if not beyond:
        return 0.0
    return math.copysign(beyond / error if error else math.inf, difference)
