"""Looks up the prices, standing charges and friendly credit that a prepayment account goes by.

An ESI reads what it publishes itself, and a meter what it has been sent. An ESI also stores which
spans were charged at an implausible price that nobody has confirmed. No supply is cut for lack of
credit while such a charge stands.
"""

from collections.abc import Iterator
from decimal import Decimal
from typing import NamedTuple

from sedaemon.clusters.amounts import currency_name, minor_digits, unscaled
from sedaemon.clusters.calendar import ReceivedCalendars, ServerCalendars, offset_of, timetable_of
from sedaemon.clusters.periods import Period
from sedaemon.clusters.price import (
    DIRECTIONS,
    Direction,
    NoticeStore,
    PriceClient,
    Rate,
    ReceivedPrices,
    ServerPrices,
    rate_at,
    rates_between,
)
from sedaemon.clusters.time import RECEIVED_ZONE, Zone
from sedaemon.network.node import Node
from sedaemon.store import Transaction
from sedaemon.tariffs.plan import Commodity
from sedaemon.zcl.calendar import CalendarType

# What Publish Tariff Information states when the field is not used.
_NO_STANDING_CHARGE = 0xFFFFFFFF
_FRIENDLY = CalendarType.FRIENDLY_CREDIT
_DIRECTIONS_OF_ENTRIES: dict[str, Direction] = {"consumption": "delivered", "export": "received"}


class Conversion(NamedTuple):
    """A change of currency: from `at`, 1 of the old is `factor` of the new."""

    at: int
    currency: str
    factor: Decimal


class EsiTariffSource:
    """The tariffs of an ESI's Price and Calendar servers, inside a transaction."""

    def __init__(
        self, node: Node, commodity: Commodity, transaction: Transaction, now: int
    ) -> None:
        self.prices = ServerPrices(node, commodity, transaction, now)
        self._calendars = ServerCalendars(node, commodity, transaction, now)

    def standing_charge(self, time: int) -> tuple[Decimal, str] | None:
        """Return the standing charge for a day and its currency, if there is one."""
        held = self.prices.tariffs("delivered").at(time)
        plan = held.value.plan if held else None
        return (plan.standing_charge, plan.currency) if plan and plan.standing_charge else None

    def digits(self, currency: str) -> int:
        """Return the Price cluster's trailing digits, which apply here too (D.7.2.2.1.2)."""
        return self.prices.digits()

    def friendly_times(self, start: int, end: int) -> Iterator[Period]:
        return self._calendars.on_times(_FRIENDLY, start, end)

    def friendly_calendar(self) -> int | None:
        return next((each.id for each in self._calendars.calendars((_FRIENDLY,))), None)

    def lacks_calendar(self) -> bool:
        return False

    def is_catching_up(self) -> bool:
        return False

    def doubts_price(self, currency: str) -> bool:
        """Return whether an unconfirmed price is being charged, or has been and is not refunded."""
        doubts = self.prices.doubts
        if not (unconfirmed := doubts.ids()):
            return False
        rate = rate_at(self.prices, "delivered", self.prices.now)
        is_in_force = rate is not None and rate.currency == currency and rate.doubt in unconfirmed
        return is_in_force or doubts.any_charged()

    def note_charge(self, kind: str, start: int, end: int, currencies: set[str]) -> None:
        """Keep the doubts about a ledger entry's price open until it is charged again."""
        if kind == "standing_charge":
            period = Period(start, start + 1)
            doubted = self._doubted_tariffs(period)
        elif kind in _DIRECTIONS_OF_ENTRIES:
            period = Period(start, max(end, start + 1))
            rates = self._doubted_rates(period, _DIRECTIONS_OF_ENTRIES[kind])
            # A price in any other currency is no price, and was settled by hand.
            doubted = {rate.doubt for rate in rates if rate.doubt and rate.currency in currencies}
        else:
            return
        for doubt_id in doubted:
            self.prices.doubts.note_charge(doubt_id, period)

    def charged_again(self, start: int, end: int) -> None:
        """Close the doubts whose prices in a span were corrected before it was charged anew."""
        # A reading at the very end of the span was noted as lasting a second.
        self.prices.doubts.note_refund(Period(start, end + 1), self._doubted_in)

    def _doubted_in(self, period: Period) -> set[int]:
        rates = (rate for each in DIRECTIONS for rate in self._doubted_rates(period, each))
        return self._doubted_tariffs(period) | {rate.doubt for rate in rates if rate.doubt}

    def _doubted_tariffs(self, period: Period) -> set[int]:
        """Return the unconfirmed doubts about tariffs that have a standing charge.

        That charge applies even where a dated price overrides the tariff's rates.
        """
        tariffs = (entry.value for entry in self.prices.tariffs("delivered").overlapping(*period))
        charging = {each.doubt for each in tariffs if each.doubt and each.plan.standing_charge}
        return self.prices.doubts.ids() & charging

    def _doubted_rates(self, period: Period, direction: Direction) -> list[Rate]:
        if not (unconfirmed := self.prices.doubts.ids()):
            return []
        days = period.start, period.end - 1
        rates = rates_between(self.prices, direction, period.start, period.end, days)
        return [rate for rate in rates if rate.doubt in unconfirmed]


class MeterTariffSource:
    """The tariffs that a meter's Price and Calendar clients hold, inside a transaction."""

    def __init__(
        self, client: PriceClient, commodity: Commodity, transaction: Transaction, now: int
    ) -> None:
        self._client = client
        node = client.node
        self.prices = ReceivedPrices(node, commodity, transaction, now)
        self._calendars = ReceivedCalendars(node, commodity, transaction, now).of_type(_FRIENDLY)

    def standing_charge(self, time: int) -> tuple[Decimal, str] | None:
        held = self.prices.tariffs("delivered").at(time)
        if held is None or (stated := held.value.command).standing_charge in (
            None,
            0,
            _NO_STANDING_CHARGE,
        ):
            return None
        amount = unscaled(stated.standing_charge, stated.trailing_digits)
        return amount, currency_name(stated.currency)

    def digits(self, currency: str) -> int:
        held = self.prices.tariffs("delivered").at(self.prices.now)
        return held.value.command.trailing_digits if held else minor_digits(currency)

    def friendly_times(self, start: int, end: int) -> Iterator[Period]:
        local = self.prices.transaction.get(RECEIVED_ZONE) or Zone()
        for entry in self._calendars.overlapping(start, end):
            if entry.value.complete:
                time = max(start, entry.start)
                table = timetable_of(entry.value, time)
                yield from table.on_times(time, end, entry.end, offset_of(table, local))

    def friendly_calendar(self) -> int | None:
        return next((each.id for each in self._calendars.ending_after(self.prices.now)), None)

    def lacks_calendar(self) -> bool:
        """Return whether a calendar is in force whose tables have not all arrived."""
        held = self._calendars.at(self.prices.now)
        return held is not None and not held.value.complete

    def is_catching_up(self) -> bool:
        """Return whether the prices of an outage are still to be fetched, so that charges wait."""
        return self._client.missed.is_awaited(self.prices)

    def doubts_price(self, currency: str) -> bool:
        """Return False, since a meter believes its ESI. Ours keeps a doubted price from it."""
        return False

    def note_charge(self, kind: str, start: int, end: int, currencies: set[str]) -> None:
        """Do nothing, since a meter has no doubts to keep open."""

    def charged_again(self, start: int, end: int) -> None:
        """Do nothing, since a meter has no doubts to close."""


def conversion(prices: NoticeStore, currency: str, since: int) -> Conversion | None:
    """Return the next change away from a currency, if one is published."""
    for entry in prices.notices("currency").ending_after(since):
        change = entry.value.command
        new = currency_name(change.new_currency)
        if currency_name(change.old_currency) == currency != new and change.conversion_factor:
            factor = unscaled(change.conversion_factor, change.trailing_digits)
            return Conversion(entry.start, new, factor)
    return None
