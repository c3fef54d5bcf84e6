"""What the supplier has published: on an ESI its own word, on a meter what that has been sent."""

from collections.abc import Iterator
from decimal import Decimal
from sqlite3 import Connection
from typing import NamedTuple

from sedaemon.clusters.calendar.almanac import Almanac
from sedaemon.clusters.calendar.holdings import Calendars, offset_of, timetable_of
from sedaemon.clusters.price.book import Book
from sedaemon.clusters.price.holdings import Holdings
from sedaemon.clusters.price.notices import NoticeShelf
from sedaemon.clusters.price.values import NOT_USED, Period, currency_name, minor_digits, unscaled
from sedaemon.clusters.time.zone import Zone
from sedaemon.network.node import Node
from sedaemon.store import get_value
from sedaemon.tariffs.plan import Commodity
from sedaemon.zcl.calendar import CalendarType

_FRIENDLY = CalendarType.FRIENDLY_CREDIT


class Conversion(NamedTuple):
    at: int
    currency: str
    factor: Decimal


class OwnTerms:
    """Inside a transaction."""

    def __init__(self, node: Node, commodity: Commodity, db: Connection, now: int) -> None:
        self.prices = Book(node, commodity, db, now)
        self._calendars = Almanac(node, commodity, db, now)

    def standing_charge(self, time: int) -> tuple[Decimal, str] | None:
        """For a day, with its currency."""
        held = self.prices.tariffs("delivered").at(time)
        plan = held.value.plan if held else None
        return (plan.standing_charge, plan.currency) if plan and plan.standing_charge else None

    def digits(self, currency: str) -> int:
        """Those of the Price cluster, which are ours too (D.7.2.2.1.2)."""
        return self.prices.digits()

    def friendly_times(self, start: int, end: int) -> Iterator[Period]:
        return self._calendars.on_times(_FRIENDLY, start, end)

    def friendly_calendar(self) -> int | None:
        return next((each.id for each in self._calendars.calendars((_FRIENDLY,))), None)

    def lacks_calendar(self) -> bool:
        return False


class ReceivedTerms:
    """The same, from a meter's clients."""

    def __init__(self, node: Node, commodity: Commodity, db: Connection, now: int) -> None:
        self.prices = Holdings(node, commodity, db, now)
        self._calendars = Calendars(node, commodity, db, now).of_type(_FRIENDLY)

    def standing_charge(self, time: int) -> tuple[Decimal, str] | None:
        held = self.prices.tariffs("delivered").at(time)
        if held is None or (stated := held.value.command).standing_charge in (None, 0, NOT_USED):
            return None
        amount = unscaled(stated.standing_charge, stated.trailing_digits)
        return amount, currency_name(stated.currency)

    def digits(self, currency: str) -> int:
        held = self.prices.tariffs("delivered").at(self.prices.now)
        return held.value.command.trailing_digits if held else minor_digits(currency)

    def friendly_times(self, start: int, end: int) -> Iterator[Period]:
        local = Zone(**get_value(self.prices.db, "time_zone") or {})
        for entry in self._calendars.overlapping(start, end):
            if entry.value.complete:
                time = max(start, entry.start)
                table = timetable_of(entry.value, time)
                yield from table.on_times(time, end, entry.end, offset_of(table, local))

    def friendly_calendar(self) -> int | None:
        return next((each.id for each in self._calendars.ending_after(self.prices.now)), None)

    def lacks_calendar(self) -> bool:
        """Whether one is in force whose tables have not all arrived."""
        held = self._calendars.at(self.prices.now)
        return held is not None and not held.value.complete


def conversion(prices: NoticeShelf, currency: str, since: int) -> Conversion | None:
    """The next change away from a currency."""
    for entry in prices.notices("currency").ending_after(since):
        change = entry.value.command
        new = currency_name(change.new_currency)
        if currency_name(change.old_currency) == currency != new and change.conversion_factor:
            factor = unscaled(change.conversion_factor, change.trailing_digits)
            return Conversion(entry.start, new, factor)
    return None
