"""Simulated values beside published ones, with a verdict that allows for the error of both studies."""

import decimal
import math
from dataclasses import dataclass

from mcstudy.store.cube import Cube
from mcstudy.study import values as v
from mcstudy.study.measure import COVERAGES, TESTS
from mcstudy.study.published import UNPRINTED
from mcstudy.summary.entries import Entries, Entry
from mcstudy.summary.pairing import Pairing, pair_published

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


@dataclass(frozen=True)
class Comparison:
    matches: list[Match]
    pairing: Pairing
    """It names the published rows that have no match."""


def compare_published(cube: Cube, entries: Entries) -> Comparison:
    """A verdict on each entry that has a published counterpart."""
    pairing, published = pair_published(cube, entries), entries.table.published
    if not published:
        return Comparison([], pairing)
    alike: dict[str, list[decimal.Decimal]] = {}
    for entry, row in pairing.pairs:
        alike.setdefault(entry.keys["measure"], []).append(decimal.Decimal(row["value"]))
    longest = {name: (max(map(_decimals, x)), max(len(n.as_tuple().digits) for n in x)) for name, x in alike.items()}
    remarks = [(v.snapped(where, entries.known), reason) for where, reason in published.remarks]
    matches = []
    for entry, row in pairing.pairs:
        counts = entry.measure.kind in ("count", "skipped")
        rounding = 0.0 if counts else _rounding(row, *longest[entry.keys["measure"]])
        z = _distance(entry, row, rounding, published.replications)
        verdict = next((name for limit, name in VERDICTS if abs(z) <= limit), MISSING)
        remark = " ".join(reason for where, reason in remarks if v.matches(entry.keys, where))
        matches.append(Match(entry, float(row["value"]), row["value"], z, verdict, remark))
    return Comparison(matches, pairing)


def _decimals(number: decimal.Decimal) -> int:
    return -int(number.as_tuple().exponent)


def _rounding(row: dict[str, str], most_decimals: int, most_digits: int) -> float:
    """Half a unit of a value's last printed digit.

    Python's numbers have lost their trailing zeros, as has a spreadsheet's lone digit. They get back as many as
    the measure's other values show, and where those show none a lone digit is exact.
    """
    number = decimal.Decimal(row["value"])
    places, lone = _decimals(number), len(row["value"].lstrip("+-")) == 1
    if lone and most_decimals <= 0 and most_digits == 1 and (UNPRINTED in row or not number):
        return 0.0
    if lone or UNPRINTED in row:
        spare = most_digits - len(number.as_tuple().digits) if number else most_decimals
        places = max(places, min(most_decimals, places + spare))
    return 0.5 * 10.0**-places


def _distance(entry: Entry, row: dict[str, str], rounding: float, replications: int | None) -> float:
    published, scale = float(row["value"]), entry.scale
    difference = entry.value - published
    if math.isnan(difference):
        return math.nan
    ours = entry.mcse
    if entry.measure.kind in (*TESTS, *COVERAGES) and not entry.measure.against:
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
