"""Parses a tariff plan's phrases: `16:00-19:00`, `Mon-Fri`, `last Monday of May`, `3 months`.

It also works out the date that a holiday or the start of a season has in any year.
"""

import functools
import re
from collections.abc import Callable
from datetime import date, timedelta
from typing import Literal

from sedaemon.errors import InputError
from sedaemon.tariffs.amounts import quoted
from sedaemon.tariffs.zones import YEARS

MINUTES_A_DAY = 1440
# Monday is 0. A holiday is an eighth kind of day, whichever weekday it falls on.
DAY_NAMES = (
    "Monday",
    "Tuesday",
    "Wednesday",
    "Thursday",
    "Friday",
    "Saturday",
    "Sunday",
    "holiday",
)
HOLIDAY = 7
MONTH_NAMES = (
    "January",
    "February",
    "March",
    "April",
    "May",
    "June",
    "July",
    "August",
    "September",
    "October",
    "November",
    "December",
)

Timebase = Literal["days", "weeks", "months"]
YearlyDate = Callable[[int], date]

_DAY_GROUPS = {"weekday": range(5), "weekend": range(5, 7)}
_ORDINALS = {"first": 0, "second": 1, "third": 2, "fourth": 3, "last": -1}
_ORDINALS |= {"1st": 0, "2nd": 1, "3rd": 2, "4th": 3}
_EASTER_DAYS = {"good friday": "easter -2", "easter sunday": "easter", "easter monday": "easter +1"}
_TIMEBASES: dict[str, tuple[int, Timebase]] = {
    "day": (1, "days"),
    "week": (1, "weeks"),
    "month": (1, "months"),
    "quarter": (3, "months"),
    "year": (12, "months"),
}
_RANGE = re.compile(r"[-\u2013\u2014]| to ")
_CLOCK = re.compile(r"(\d{1,2})(?:[:.]([0-5]\d)(?::00)?)? ?(?:([ap])\.?m\.?)?", re.ASCII)


def _tidy(text: str) -> str:
    return " ".join(text.lower().split())


def _index(word: str, names: tuple[str, ...]) -> int | None:
    word = word.strip(" .").lower()
    found = (n for n, name in enumerate(names) if len(word) > 2 and name.lower().startswith(word))
    return next(found, None)


def month_number(word: str) -> int | None:
    index = _index(word, MONTH_NAMES)
    return None if index is None else index + 1


def on_24_hour_clock(hour: int, half: str | None) -> int | None:
    """`half` is the first letter of am or pm, if there is one."""
    if half is None:
        return hour
    return hour % 12 + 12 * (half.lower() == "p") if 1 <= hour <= 12 else None


def _minute(text: str) -> int | None:
    match = _CLOCK.fullmatch({"midnight": "0:00", "noon": "12:00"}.get(text, text))
    # A bare "4", as in "4-9pm", could be either half of the day.
    if not match or not (match[2] or match[3]):
        return None
    hour = on_24_hour_clock(int(match[1]), match[3])
    if hour is None or (minute := hour * 60 + int(match[2] or 0)) > MINUTES_A_DAY:
        return None
    return minute


def minutes(text: str) -> list[range]:
    """The minutes of a day that a range covers: two stretches if it passes midnight."""
    match [_minute(part.strip()) for part in _RANGE.split(_tidy(text))]:
        case [int(first), int(last)] if first != last:
            if first < last:
                return [range(first, last)]
            return [range(last), range(first, MINUTES_A_DAY)]
    raise InputError(f"{quoted(text)} is not a range of times such as 16:00-19:00 or 4pm-9pm.")


def days(text: str) -> set[int]:
    words = [part.strip().removesuffix("s") for part in _RANGE.split(_tidy(text))]
    if len(words) == 1 and words[0] in _DAY_GROUPS:
        return set(_DAY_GROUPS[words[0]])
    match [_index(word, DAY_NAMES) for word in words]:
        case [int(day)]:
            return {day}
        case [int(first), int(last)] if HOLIDAY not in (first, last):
            return {(first + n) % 7 for n in range((last - first) % 7 + 1)}
    raise InputError(
        f"{quoted(text)} is not a day. Use names such as Sat, Mon-Fri, weekends or holidays."
    )


def fixed_date(text: str) -> date | None:
    """The date if `text` is one such as 2027-12-28; None if it is some other phrase."""
    if not (match := re.fullmatch(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)", text.strip())):
        return None
    try:
        day = date(*map(int, match.groups()))
    except ValueError:
        raise InputError(f"there is no date {quoted(text)}.") from None
    if day.year not in YEARS:
        raise InputError(f"{quoted(text)} is not between {YEARS[0]} and {YEARS[-1]}.")
    return day


@functools.lru_cache(maxsize=512)
def yearly_date(text: str) -> YearlyDate:
    """A function from a year to the date that the phrase means in it."""
    phrase, moved, rest = _tidy(text).partition(" or nearest weekday")
    rule = _easter_rule(phrase) or _weekday_rule(phrase) or _month_day_rule(phrase)
    if rule is None or rest:
        raise InputError(
            f"{quoted(text)} is not a day that every year has. Write it like Dec 25, "
            "last Monday of May, Good Friday or Jul 4 or nearest weekday."
        )
    return (lambda year: _nearest_weekday(rule(year))) if moved else rule


def _nearest_weekday(day: date) -> date:
    return day + timedelta(days={5: -1, 6: 1}.get(day.weekday(), 0))


def _month_day_rule(phrase: str) -> YearlyDate | None:
    match = re.fullmatch(r"([a-z.]+) (\d\d?)(?:st|nd|rd|th)?", phrase) or re.fullmatch(
        r"(\d\d?)(?:st|nd|rd|th|\.)? ([a-z.]+)", phrase
    )
    if not match:
        return None
    day, name = sorted(match.groups(), key=str.isdigit, reverse=True)
    try:
        in_common_year = date(2001, month_number(name) or 0, int(day))
    except ValueError:
        return None
    return lambda year: in_common_year.replace(year=year)


def _weekday_rule(phrase: str) -> YearlyDate | None:
    if not (match := re.fullmatch(r"(\w+) (\w+) (?:of|in) (\w+)", phrase)):
        return None
    nth = _ORDINALS.get(match[1])
    month = month_number(match[3])
    weekday = _index(match[2], DAY_NAMES[:HOLIDAY])
    if nth is None or weekday is None or month is None:
        return None

    def rule(year: int) -> date:
        # The last Monday is a week before the next month's first.
        first = add_months(date(year, month, 1), int(nth < 0))
        return first + timedelta(days=(weekday - first.weekday()) % 7, weeks=nth)

    return rule


def _easter_rule(phrase: str) -> YearlyDate | None:
    match = re.fullmatch(r"easter(?: ?([-+]) ?(\d\d?))?", _EASTER_DAYS.get(phrase, phrase))
    if not match:
        return None
    offset = timedelta(days=int(match[1] + match[2]) if match[1] else 0)
    return lambda year: _easter(year) + offset


def _easter(year: int) -> date:
    """Western Easter, by Gauss's rule with Lichtenberg's correction."""
    century = year // 100
    cycle = year % 19
    leap_days_dropped = (3 * century + 3) // 4
    moon = (19 * cycle + 15 + leap_days_dropped - (8 * century + 13) // 25) % 30
    full_moon = date(year, 3, 21) + timedelta(days=moon - (moon + cycle // 11) // 29)
    return full_moon + timedelta(days=7 - full_moon.isoweekday() % 7)


def add_months(day: date, months: int) -> date:
    """Return the same day of another month, or that month's last day if it is too short."""
    year, month = divmod(day.year * 12 + day.month - 1 + months, 12)
    following = date(year + (month == 11), (month + 1) % 12 + 1, 1)
    return min(date(year, month + 1, 1) + timedelta(days=day.day - 1), following - timedelta(1))


def duration(text: str) -> tuple[int, Timebase]:
    """A block period in the timebases of SE 1.2a Table D-105."""
    phrase = _tidy(text).replace("daily", "day")
    match = re.fullmatch(r"([1-9]\d{0,2})? ?(day|week|month|quarter|year)(?:s|ly)?", phrase)
    if not match:
        raise InputError(f"{quoted(text)} is not a period such as day, month or 3 months.")
    count, timebase = _TIMEBASES[match[2]]
    return count * int(match[1] or 1), timebase
