"""From cells to exact times: numbers, with a unit or without, and dates."""

import contextlib
import datetime
import itertools
import math
import re
from collections.abc import Sequence

import numpy as np

from qpsjax.errors import InputError
from qpsjax.readers.demand import Ambiguous, Times
from qpsjax.readers.text import units
from qpsjax.readers.text.cells import Where, check_filled, parse_exactly
from qpsjax.readers.text.files import quoted

DATE_ORDERS = ("ymd", "dmy", "mdy")
_MONTH = "[a-z]{3,9}"
_DAY = rf"\d{{1,4}}(?:[-./]\d\d?[-./]|[-./ ]+{_MONTH}[-./, ]+)\d{{1,4}}|{_MONTH} +\d\d?,? \d{{4}}"
_CLOCK = r"(\d\d?(?::?\d\d){0,2})(?:[.,](\d{1,30}))? ?([ap]m)? ?(z|utc|gmt|)([+-][\d:]+)?"
# A day, a time of day, or both. Alone, 10:30 could be hours or minutes, and is no date.
DATE = re.compile(rf"(?:({_DAY})(?:$|[T_ ,:-]+)|(?=\d\d?:\d\d:\d\d(?!:)))(?:{_CLOCK})?", re.I)
_NOT_ISO = re.compile(r"\n(?!(19|20)\d\d-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d{1,9})?\n|\Z)")
_FIELDS = {"d": ["%d"], "m": ["%m", "%b", "%B"], "y": ["%Y", "%y"]}
_SECONDS_IN_A_DAY = 86400


def _day_number(day: str, order: str) -> int | None:
    """The day's ordinal, if it can be read with its year, month and day in this order."""
    typed = re.sub(r"[-./, ]+", " ", day)
    for fields in itertools.product(*(_FIELDS[letter] for letter in order)):
        with contextlib.suppress(ValueError):
            if fields[0] != "%y" or fields[1] == "%m":  # 14-Mar-26 is always a day of 2026
                return datetime.datetime.strptime(typed, " ".join(fields)).toordinal()
    return None if day else 0


def _day_numbers(days: Sequence[str], where: Where, orders: Sequence[str]) -> dict[str, int]:
    """Each day's ordinal, in the one order that fits all, or in several that give the same gaps."""
    distinct = list(dict.fromkeys(days))
    tried = {order: [_day_number(day, order) for day in distinct] for order in orders}
    fitting = {order: np.array(found) for order, found in tried.items() if None not in found}
    if not fitting:
        day = distinct[max(found.index(None) for found in tried.values())]
        how = "like the others" if orders[1:] else f"in the order {orders[0]}"
        raise InputError(f"{where(days.index(day))}: {quoted(day)} is no date {how}; mend it")
    if len({tuple(np.diff(found)) for found in fitting.values()}) > 1:
        cause = f"{where(0)}: no date shows the order of day, month and year in {quoted(days[0])}"
        raise Ambiguous(cause, *(f"list:dates={order}" for order in fitting))
    return dict(zip(distinct, fitting.popitem()[1].tolist(), strict=True))


def _split_date(cell: str) -> tuple[str, int, str, bool]:
    """Its day, its seconds in UTC, their decimals, and whether it has a zone; or a ValueError."""
    if not (found := DATE.fullmatch(cell)):
        raise ValueError
    day, clock, decimals, noon, utc, offset = found.groups("")
    time = datetime.time.fromisoformat(re.sub(r"^\d\b", r"0\g<0>", clock or "0") + offset)
    if (decimals and len(clock) < 6) or (noon and time.hour > 12):
        raise ValueError
    hour = time.hour % 12 + 12 * (noon.lower() == "pm") if noon else time.hour
    zone = int((time.utcoffset() or datetime.timedelta()).total_seconds())
    return day, 3600 * hour + 60 * time.minute + time.second - zone, decimals, bool(utc or offset)


def _from_dates(cells: list[str], where: Where, orders: Sequence[str]) -> Times:
    dates: list[tuple[str, int, str, bool]] = []
    try:
        for cell in cells:
            day, *_, has_zone = date = _split_date(cell)
            if dates and (bool(day), has_zone) != (bool(dates[0][0]), dates[0][-1]):
                raise ValueError
            dates.append(date)
    except ValueError:
        cure = "write all alike, as in 2026-03-14 09:30:00.25"
        raise InputError(f"{where(len(dates))}: {quoted(cell)} is no date; {cure}") from None
    days, seconds, decimals, _ = zip(*dates, strict=True)
    if not days[0] and (falls := np.diff(seconds, prepend=0) < -_SECONDS_IN_A_DAY / 2).any():
        raise InputError(
            f"{where(int(falls.argmax()))}: it seems to be past midnight; give the days"
        )
    numbers, digits = _day_numbers(days, where, orders), max(map(len, decimals))
    whole = np.array([numbers[day] * _SECONDS_IN_A_DAY for day in days], object) + seconds
    ticks = whole * 10**digits + [int(part.ljust(digits, "0") or 0) for part in decimals]
    return Times(ticks - ticks.min(), 10**digits, units.SECONDS)


def parse_times(
    cells: str, where: Where, separator: str, default: units.Unit | None, order: str = ""
) -> Times:
    """A column's times, with a unit only if the cells give it. Dates count from the earliest.

    `default` is the unit of bare numbers among cells that have one, and `order` that of the dates.
    """
    check_filled(cells, where, " has no time; give it one, or delete it")
    if order in ("", "ymd") and not _NOT_ISO.search(f"\n{cells}\n"):
        with contextlib.suppress(ValueError):  # NumPy is quick, but does not say which is bad
            ticks = np.array(cells.split("\n"), "datetime64[ns]").astype(np.int64)
            return Times(ticks - ticks.min(), 10**9, units.SECONDS)
    if order or DATE.match(cells.partition("\n")[0]):
        return _from_dates(cells.split("\n"), where, [order] if order else DATE_ORDERS)
    numbers, own = units.split_off(cells, where, units.TIME_BASES, default)
    ticks, ticks_per_unit = parse_exactly(numbers, where, separator)
    if not own:
        return Times(ticks, ticks_per_unit, None)
    factors = {unit.name: unit.scale / own[0].scale for unit in own}
    common = math.lcm(*(factor.denominator for factor in factors.values()))
    whole = {name: int(factor * common) for name, factor in factors.items()}
    ticks = ticks * np.array([whole[unit.name] for unit in own], object)
    return Times(ticks, ticks_per_unit * common, own[0])
