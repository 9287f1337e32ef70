"""From a column of dates to periods: the order of day and month, the frequency, and the full calendar."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mcstudy.data.dates import Stamp, iso_days
from mcstudy.data.dates import readings as both_readings
from mcstudy.data.remedies import Doubt, each
from mcstudy.errors import option

FREQUENCIES = {"annual": "Y", "quarterly": "Q", "monthly": "M", "weekly": "W", "business": "D", "daily": "D"}
"""From coarse to fine, with pandas' codes. Business days are days whose index leaves the weekends out."""
_WEEKDAYS = ("MON", "TUE", "WED", "THU", "FRI", "SAT", "SUN")


@dataclass(frozen=True)
class Dating:
    """Each date's period: NaT for the dates of a frequency that was not chosen."""

    periods: pd.PeriodIndex
    frequency: str

    def coverage(self) -> float:
        """The share of the span's periods that are present."""
        present = self.periods.dropna().unique()
        return len(present) / len(calendar(present, self.frequency))


def calendar(periods: pd.PeriodIndex, frequency: str) -> pd.PeriodIndex:
    """Every period from the first of these to the last."""
    span = pd.period_range(periods.min(), periods.max(), name="date")
    return span[_weekday(span.asi8) < 5] if frequency == "business" else span


def _weekday(days_since_1970: np.ndarray) -> np.ndarray:
    return (days_since_1970 + 3) % 7


def find_periods(dates: Sequence[str], date_order: str | None, frequency: str | None, notes: list[str]) -> Dating:
    """The periods of these distinct dates, which are in the file's order."""
    if (days := iso_days(dates)) is not None:
        dating = _on_calendar(days, frequency)
    else:
        dating = _date(_stamps(dates, date_order, notes), frequency, notes)
    if frequency is None and dating.coverage() <= 0.5:
        raise Doubt(
            f"The dates from {dates[0]} to {dates[-1]} keep no frequency: as {dating.frequency} data, "
            f"{1 - dating.coverage():.0%} of the periods are absent.",
            each("frequency", list(FREQUENCIES)[: list(FREQUENCIES).index(dating.frequency) + 1]),
            "Look for a mistyped date.",
        )
    return dating


def _stamps(dates: Sequence[str], date_order: str | None, notes: list[str]) -> list[Stamp]:
    month_first, day_first = map(list, zip(*map(both_readings, dates), strict=True))
    orders: dict[str, list[Any]] = {"dmy": day_first, "mdy": month_first}
    if date_order is not None:
        orders = {date_order: orders[date_order]}
    readings = {order: stamps for order, stamps in orders.items() if all(stamps)}
    if not readings:
        faults = [f"{dates[stamps.index(None)]!r} is not {order}" for order, stamps in orders.items()]
        others = each("date_order", (order for order in ("dmy", "mdy") if order not in orders))
        raise Doubt(f"The dates fit no order: {' and '.join(faults)}.", others, "Correct them.")
    order = _choose_order(dates, readings)
    if date_order is None and orders["dmy"] != orders["mdy"]:
        notes.append(f"dates have the {'day' if order == 'dmy' else 'month'} first (see {option('date_order')})")
    return readings[order]


def _choose_order(dates: Sequence[str], readings: dict[str, list[Stamp]]) -> str:
    """The only order in which the dates exist, or else the only one in which they keep a frequency."""
    if len(readings) == 1 or readings["dmy"] == readings["mdy"]:
        return next(iter(readings))
    coverage = {order: _date(stamps, None, []).coverage() for order, stamps in readings.items()}
    worse, better = sorted(coverage, key=coverage.__getitem__)
    if coverage[better] > 0.9 and coverage[worse] < 0.4:
        return better
    example = next(d for d, a, b in zip(dates, *readings.values(), strict=True) if a != b)
    raise Doubt(
        f"In dates such as {example!r} either the day or the month may come first.", each("date_order", readings)
    )


def _date(stamps: list[Stamp], frequency: str | None, notes: list[str]) -> Dating:
    spelled, *parts = zip(*stamps, strict=True)
    kinds, days = np.array(spelled), _days(np.array(parts), notes)
    found = sorted(set(spelled), key=list(FREQUENCIES).index)
    if len(found) > 1:
        if frequency not in found:
            raise Doubt(f"The dates mix {' and '.join(found)} periods.", each("frequency", found))
        notes.append(f"left out {np.sum(kinds != frequency)} dates that are not {frequency}")
        days[kinds != frequency] = np.datetime64("NaT")
    elif found != ["daily"]:
        if frequency and list(FREQUENCIES).index(frequency) > list(FREQUENCIES).index(found[0]):
            raise Doubt(f"The dates are {found[0]}, so the frequency cannot be {frequency}.", each("frequency", found))
        if found != ["monthly"]:  # A month may stand for its quarter or year, as a day may.
            frequency = frequency or found[0]
    return _on_calendar(days, frequency)


def _on_calendar(days: np.ndarray, frequency: str | None) -> Dating:
    known = np.unique(days[~np.isnat(days)])
    frequency = frequency or _frequency(known)
    weekdays = _weekday(known.astype(int))
    code = FREQUENCIES[frequency]
    if frequency == "weekly":  # Weeks end on the latest usual weekday, so a holiday's stand-in stays inside.
        counts = np.bincount(weekdays)
        code = f"W-{_WEEKDAYS[np.flatnonzero(counts > counts.max() / 2)[-1]]}"
    if frequency == "business" and weekdays.max() >= 5:
        raise Doubt(f"{known[weekdays >= 5][0]} is on a weekend.", [{"frequency": "daily"}])
    return Dating(pd.DatetimeIndex(days.astype("datetime64[s]")).to_period(code), frequency)


def _days(parts: np.ndarray, notes: list[str]) -> np.ndarray:
    years, months, days = parts
    if (short := years < 100).any():
        run = np.unwrap(years[short], period=100).astype(int)
        years[short] = run + 100 * ((datetime.date.today().year + 10 - run.max()) // 100)
        notes.append(f"two-digit years taken as {years[short].min()} to {years[short].max()}")
    return (12 * (years - 1970) + months - 1).astype("datetime64[M]").astype("datetime64[D]") + (days - 1)


def _frequency(days: np.ndarray) -> str:
    """The frequency of sorted, distinct days, whichever day of the period stands for it."""
    months = np.diff(days.astype("datetime64[M]").astype(int))
    steps = np.diff(days.astype(int))
    if not steps.size or np.median(steps) > 25:
        usual = np.median(months) if months.size else 1
        return "annual" if usual >= 12 else "quarterly" if usual >= 3 else "monthly"
    if np.median(steps) > 5:
        return "weekly"
    return "business" if _weekday(days.astype(int)).max() < 5 else "daily"
