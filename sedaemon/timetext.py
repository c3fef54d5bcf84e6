"""Durations and moments as people type them."""

import re
from datetime import UTC, datetime, time, timedelta, tzinfo

from sedaemon.clock import ZIGBEE_EPOCH
from sedaemon.errors import InputError

_UNITS = {
    1: ("s", "sec", "secs", "second", "seconds"),
    60: ("m", "min", "mins", "minute", "minutes"),
    3600: ("h", "hr", "hrs", "hour", "hours"),
    86_400: ("d", "day", "days"),
    604_800: ("w", "week", "weeks"),
}
_SECONDS = {name: seconds for seconds, names in _UNITS.items() for name in names}
_PART = r"(\d{1,9}(?:\.\d{1,9})?)\s*([a-z]+)\s*"
LONGEST = timedelta(days=36_500)
# The wire's 32-bit seconds end early in 2136.
_TIME_OF_DAY = re.compile(r"\d{1,2}:\d\d(:\d\d)?")
_LAST_YEAR = 2135


def parse_duration(text: str) -> timedelta:
    """Read a duration such as `90m`, `1h30m` or `2 days`, to the second."""
    tidy = text.strip().lower()[:80]
    parts = re.findall(_PART, tidy) if re.fullmatch(f"(?:{_PART})+", tidy) else []
    if not parts or any(unit not in _SECONDS for _, unit in parts):
        raise InputError(
            f"{text[:40]!r} is not a duration. Write a number and a unit, "
            "such as 45s, 30m, 1h30m or 7d."
        )
    seconds = round(sum(float(number) * _SECONDS[unit] for number, unit in parts))
    if seconds > LONGEST.total_seconds():
        raise InputError(f"{text[:40]!r} is longer than the limit of {LONGEST.days:,} days.")
    return timedelta(seconds=seconds)


def format_duration(duration: timedelta) -> str:
    """Write a duration so that `parse_duration` reads it back."""
    left = round(duration.total_seconds())
    text = ""
    for seconds in (86_400, 3600, 60, 1):
        count, left = divmod(left, seconds)
        text += f"{count}{_UNITS[seconds][0]}" if count else ""
    return text or "0s"


def parse_moment(text: str, now: datetime, zone: tzinfo) -> datetime:
    """Read `now`, `+30m`, `-2d`, the next `17:00`, or ISO 8601, by default in `zone`."""
    tidy = text.strip()
    if tidy.lower() == "now":
        return now
    if tidy.startswith(("+", "-")):
        moment = now + parse_duration(tidy[1:]) * (1 if tidy[0] == "+" else -1)
    else:
        moment = _parse_absolute(tidy, now.astimezone(zone))
    if not ZIGBEE_EPOCH.year <= moment.year <= _LAST_YEAR:
        raise InputError(f"{text[:40]!r} is not between the years 2000 and {_LAST_YEAR}.")
    aware = moment if moment.tzinfo else in_zone(moment, zone)
    return max(aware.astimezone(UTC), ZIGBEE_EPOCH)


def parse_past_moment(text: str, now: datetime, zone: tzinfo) -> datetime:
    """Read a time as `parse_moment` does, but take `17:00` for the last one, not the next."""
    moment = parse_moment(text, now, zone)
    if moment > now and is_time_of_day(text):
        local = moment.astimezone(zone).replace(tzinfo=None)
        return in_zone(local - timedelta(days=1), zone).astimezone(UTC)
    return moment


def is_time_of_day(text: str) -> bool:
    return _TIME_OF_DAY.fullmatch(text.strip()) is not None


def in_zone(naive: datetime, zone: tzinfo) -> datetime:
    """Place a local time in a zone, and refuse one that the clocks skip or repeat."""
    moment = naive.replace(tzinfo=zone)
    before = moment.timestamp()
    after = moment.replace(fold=1).timestamp()
    if before != after:
        fault = "happens twice" if before < after else "does not exist"
        raise InputError(
            f"{moment:%Y-%m-%d %H:%M} {fault} in {zone}, because the clocks change. "
            f"Write it with its offset, as in {moment.isoformat(' ', 'minutes')}, or use UTC."
        )
    return moment


def _parse_absolute(text: str, local_now: datetime) -> datetime:
    try:
        if not _TIME_OF_DAY.fullmatch(text):
            return datetime.fromisoformat(text.upper())
        time_of_day = time.fromisoformat(text if text[2] == ":" else f"0{text}")
    except ValueError:
        raise InputError(
            f"{text[:40]!r} is not a time. Write now, +30m, 17:00, 2030-01-31T17:00 "
            "or 2030-01-31T17:00Z."
        ) from None
    today = datetime.combine(local_now.date(), time_of_day)
    passed = today < local_now.replace(tzinfo=None, second=0, microsecond=0)
    return today + timedelta(days=passed)
