"""Time zones, and local times that name exactly one instant."""

import functools
from datetime import UTC, date, datetime, time, tzinfo
from zoneinfo import available_timezones

from sedaemon.errors import InputError
from sedaemon.suggestions import suggest
from sedaemon.tariffs.amounts import quoted
from sedaemon.timetext import in_zone

# The whole years of the wire's 32-bit seconds since 2000.
YEARS = range(2000, 2136)


@functools.cache
def _zone_names() -> dict[str, str]:
    return {name.lower(): name for name in available_timezones()}


def zone_name(text: str) -> str:
    """The IANA spelling of a time zone."""
    names = _zone_names()
    if name := names.get(text.strip().lower().replace(" ", "_")):
        return name
    hint = suggest(text, sorted(names.values()), otherwise="Use a name such as Europe/London.")
    raise InputError(f"unknown time zone {quoted(text)}.{hint}")


def check_year(moment: datetime) -> None:
    if moment.year not in YEARS:
        raise InputError(f"the year {moment.year} is not between {YEARS[0]} and {YEARS[-1]}.")


def to_utc(moment: datetime, zone: tzinfo | None = None) -> datetime:
    """`zone` applies to a naive time, which is refused if the clocks skip or repeat it."""
    check_year(moment)
    if moment.tzinfo is None:
        if zone is None:
            raise InputError(
                f"{moment:%Y-%m-%d %H:%M} has no time zone. Give one, such as "
                "--timezone Europe/London or --timezone UTC."
            )
        moment = in_zone(moment, zone)
    return moment.astimezone(UTC)


def start_of_day(day: date, zone: tzinfo) -> datetime:
    """The first instant of a local day, also where the clocks change at midnight."""
    return datetime.combine(day, time(), zone).astimezone(UTC)
