"""Parses dates and times as files spell them, including Unix time and spreadsheet serial numbers.

A date keeps every possible order of day, month and year until one is found that fits the whole
file. A time without an offset gets its zone later, except in JSON and XML, where it is UTC.
"""

import functools
import re
from collections.abc import Iterable
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from itertools import combinations
from typing import NamedTuple

from sedaemon.errors import InputError
from sedaemon.tariffs.amounts import quoted
from sedaemon.tariffs.options import DateOrder
from sedaemon.tariffs.phrases import month_number, on_24_hour_clock
from sedaemon.tariffs.zones import to_utc

_MAX_LENGTH = 80
_HOURS_AHEAD = {"z": 0, "utc": 0, "gmt": 0, "bst": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3}
_CLOCK = (
    r"(?P<hour>\d\d?)(?:[:.h](?P<minute>[0-5]\d)(?:[:.](?P<second>[0-5]\d)(?:[.,]\d+)?)?"
    r"|(?= ?[ap]\.?m))(?: ?(?P<half>[ap])\.?m\.?| uhr)?"
)
_ZONE = (
    rf" ?\(?(?P<zone>{'|'.join(_HOURS_AHEAD)})?"
    r"(?:(?P<sign>[-+])(?P<hours>0?\d|1[0-4])(?::?(?P<minutes>00|30|45))?)?\)?"
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_PART = r"(\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?"
_STAMP = re.compile(
    rf"{_WEEKDAY}{_PART}([-/. ]|\. ){_PART}(?:[-/. ]|[.,] )(\d{{1,4}})\.?"
    rf"(?:(?:[t_]|,? | at ){_CLOCK}{_ZONE})?",
    re.ASCII,
)
_COMPACT = re.compile(r"(2[01]\d\d)(\d\d)(\d\d)(?:[t ]?(\d\d):?(\d\d):?(\d\d)?(z|[-+][\d:]+)?)?")
_TIME_OF_DAY = re.compile(_CLOCK, re.ASCII)
_COUNT = re.compile(r"(\d+)(?:[.,](\d+))?", re.ASCII)
_SERIAL_EPOCH = date(1899, 12, 30)
_UNIX_EPOCH = date(1970, 1, 1)
_ORDERS: tuple[DateOrder, ...] = ("dmy", "mdy", "ymd")


class Stamp(NamedTuple):
    """`days` has the date that each possible order of day, month and year gives."""

    text: str
    days: dict[DateOrder, date]
    clock: timedelta | None
    offset: tzinfo | None

    def moment(self, order: DateOrder) -> datetime:
        """Naive unless the text had an offset."""
        return datetime.combine(self.days[order], time(), self.offset) + (self.clock or timedelta())


# A row's end is mostly the next row's start.
@functools.lru_cache(maxsize=8)
def stamp(text: str, counts: bool = False) -> Stamp | None:
    """Read a date or a time, or return None if the text is neither.

    With `counts`, a bare number may be a date: Unix time, or a spreadsheet's serial number.
    """
    if len(text) > _MAX_LENGTH:
        return None
    spelling = " ".join(text.lower().split())
    if (compact := _COMPACT.fullmatch(spelling)) and (counts or not spelling.isdigit()):
        year, month, day, hour, minute, second, zone = compact.groups("")
        spelling = f"{year}-{month}-{day}"
        spelling += f" {hour}:{minute}:{second or '00'}{zone}" if hour else ""
    if not (match := _STAMP.fullmatch(spelling)):
        return _counted(text) if counts else None
    days = _days(match[1], match[3], match[4], dotted="." in match[2])
    clock = _clock(match) if match["hour"] else None
    if not days or (match["hour"] and clock is None):
        return None
    return Stamp(text, days, clock, _offset(match))


def required_stamp(text: str) -> Stamp:
    if found := stamp(text, counts=True):
        return found
    raise InputError(f"{quoted(text)} is not a date and time such as 2027-01-31 16:30.")


def time_of_day(text: str) -> timedelta | None:
    """A point counts only in a whole stamp: alone, 12.30 is a price."""
    match = None if re.match(r"\d+\.", text) else _TIME_OF_DAY.fullmatch(text.lower())
    return _clock(match) if match else None


def instant(value: object) -> datetime:
    """A time in JSON or XML, whose publishers all mean UTC where they give no offset."""
    found = required_stamp(str(value))
    if len(set(found.days.values())) > 1:
        raise InputError(f"the date {quoted(value)} is ambiguous. Write it year first.")
    return to_utc(found.moment(next(iter(found.days))), UTC)


def date_order(stamps: Iterable[tuple[str, Stamp]], given: DateOrder | None) -> DateOrder:
    """The one order that fits every (place, stamp) of a file."""
    orders = [given] if given else list(_ORDERS)
    # The first stamp of each kind, by which orders agree about its date.
    examples: dict[tuple[bool, ...], tuple[str, Stamp]] = {}
    for place, each in stamps:
        fitting = [order for order in orders if order in each.days]
        if not fitting:
            source = "that --date-order gives" if given else "of the lines above"
            raise InputError(
                f"{place}: {quoted(each.text)} is not a date in the order {source}, "
                f"{' or '.join(orders)}."
            )
        orders = fitting
        agreements = tuple(
            each.days.get(a) == each.days.get(b) for a, b in combinations(_ORDERS, 2)
        )
        examples.setdefault(agreements, (place, each))
    for place, each in examples.values():
        if len({each.days[order] for order in orders}) > 1:
            readings = " or ".join(f"--date-order {o} for {each.days[o]}" for o in orders)
            raise InputError(f"{place}: the date {quoted(each.text)} is ambiguous. Use {readings}.")
    return orders[0]


def _days(first: str, second: str, third: str, dotted: bool) -> dict[DateOrder, date]:
    fields = (first, second, third)
    if len(first) == 4 and first.isdigit():
        certain = _date(fields, "ymd")
    elif not first.isdigit():
        certain = _date(fields, "mdy")
    elif not second.isdigit():
        certain = _date(fields, "dmy")
    else:
        days = {order: day for order in _ORDERS if (day := _date(fields, order))}
        # Wherever dates are written with points, the day comes first.
        return {"dmy": days["dmy"]} if dotted and "dmy" in days else days
    return dict.fromkeys(_ORDERS, certain) if certain else {}


def _date(fields: tuple[str, str, str], order: DateOrder) -> date | None:
    year, month, day = (fields[order.index(letter)] for letter in "ymd")
    if len(year) not in (2, 4):
        return None
    try:
        full_year = int(year) + 2000 * (len(year) == 2)
        found = date(full_year, int(month_number(month) or month), int(day))
    except ValueError:
        return None
    # A time of 24:00 must still fit.
    return min(found, date.max - timedelta(days=2))


def _clock(match: re.Match[str]) -> timedelta | None:
    hour = on_24_hour_clock(int(match["hour"]), match["half"])
    if hour is None:
        return None
    minutes = int(match["minute"] or 0)
    seconds = int(match["second"] or 0)
    clock = timedelta(hours=hour, minutes=minutes, seconds=seconds)
    return clock if clock <= timedelta(days=1) else None


def _offset(match: re.Match[str]) -> tzinfo | None:
    if match["sign"]:
        ahead = timedelta(hours=int(match["hours"]), minutes=int(match["minutes"] or 0))
        return _fixed_zone(-ahead if match["sign"] == "-" else ahead)
    return _fixed_zone(timedelta(hours=_HOURS_AHEAD[match["zone"]])) if match["zone"] else None


@functools.cache
def _fixed_zone(ahead: timedelta) -> tzinfo:
    return timezone(ahead)


def _counted(text: str) -> Stamp | None:
    if not (match := _COUNT.fullmatch(text)):
        return None
    whole = int(match[1])
    offset = None
    if len(match[1]) == 5:
        # A serial number's fraction is rounded, so only its nearest minute can be trusted.
        minutes = round(float(f"0.{match[2] or 0}") * 1440)
        epoch = _SERIAL_EPOCH
        elapsed = timedelta(days=whole, minutes=minutes)
    elif len(match[1]) in (9, 10, 12, 13):
        seconds = whole // 1000 if len(match[1]) > 10 else whole
        epoch = _UNIX_EPOCH
        elapsed = timedelta(seconds=seconds)
        offset = UTC
    else:
        return None
    day = epoch + timedelta(days=elapsed.days)
    clock = timedelta(seconds=elapsed.seconds) if match[2] or offset else None
    return Stamp(text, dict.fromkeys(_ORDERS, day), clock, offset)
