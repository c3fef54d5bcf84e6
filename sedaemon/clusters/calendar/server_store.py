"""Stores a Calendar server's switching times, and the calendars made from them and from tariffs.

Switching times say when friendly credit or an auxiliary switch is on. A calendar covers a year at a
time. Asking for the calendars can write: a changed one gets a new id, and one that devices must
drop gets a cancellation.
"""

from collections.abc import Iterator
from datetime import date, timedelta, tzinfo
from typing import Any

from sedaemon.clock import from_zigbee
from sedaemon.clusters.calendar import from_tariff
from sedaemon.clusters.calendar.from_tariff import RENEWAL_DAYS, SwitchingSchedule
from sedaemon.clusters.calendar.tables import CalendarTables, Offset
from sedaemon.clusters.dated import FOREVER, Entries, Entry
from sedaemon.clusters.overlap import UNISSUED, place, reissue, withdraw
from sedaemon.clusters.periods import Period
from sedaemon.clusters.price import DIRECTIONS, CommodityStore, ServerPrices
from sedaemon.zcl.calendar import CalendarType, CancelCalendar

SERVED = (
    CalendarType.DELIVERED,
    CalendarType.RECEIVED,
    CalendarType.FRIENDLY_CREDIT,
    CalendarType.AUXILIARY_LOAD_SWITCH,
)


class ServerCalendars(CommodityStore):
    """A Calendar server's store for one commodity, inside a transaction."""

    prefix = "calendar"

    def switchings(self, kind: CalendarType) -> Entries[SwitchingSchedule]:
        return self.entries(f"switchings.{kind:d}", SwitchingSchedule)

    def calendars(self, kinds: tuple[CalendarType, ...] = SERVED) -> list[Entry[CalendarTables]]:
        """Return the current and coming calendars. Any change gives a new id (SE 1.2a D.9.1)."""
        found = []
        for kind in kinds:
            held = self.entries(f"calendars.{kind:d}", CalendarTables)
            issued, dropped = reissue(held, list(self._wanted(kind)))
            for entry in dropped:
                self.push_cancellation(CancelCalendar(entry.value.provider_id, entry.id, kind))
            found += issued
        return found

    def switch(self, kind: CalendarType, rules: SwitchingSchedule, start: int) -> None:
        entries = self.switchings(kind)
        start = max(start, self.now)
        entries.expire(self.now - int(self.settings.history.total_seconds()))
        if not ((held := entries.at(start)) and held.value == rules):
            place(entries, [Entry(entries.new_id(), start, FOREVER, rules)])

    def stop_switching(self, kind: CalendarType) -> bool:
        entries = self.switchings(kind)
        unended = entries.ending_after(self.now)
        for entry in unended:
            withdraw(entries, entry, restores=False)
        return bool(unended)

    def on_times(self, kind: CalendarType, start: int, end: int) -> Iterator[Period]:
        """Yield, in pieces, the periods between two times in which anything is on."""
        offset = local_offset(self.node.config.zone)
        for entry in self.switchings(kind).overlapping(start, end):
            time = max(start, entry.start)
            table = from_tariff.of_switching(entry.value, kind, _first_day(entry, time), 0)
            yield from table.on_times(time, end, entry.end, offset)

    def _wanted(self, kind: CalendarType) -> Iterator[Entry[CalendarTables]]:
        """Yield the calendars that follow from the tariffs or the switching times.

        A calendar starts when its tariff does, since nothing else links the two (D.4.4.4.2).
        """
        prices = ServerPrices(self.node, self.commodity, self.transaction, self.now)
        if kind < len(DIRECTIONS):
            for entry in prices.tariffs(DIRECTIONS[kind]).ending_after(self.now):
                if entry.value.tiers_in_use:
                    first_day = _first_day(entry, self.now)
                    table = from_tariff.of_tariff(entry.value, first_day, self.node.config.timezone)
                    yield Entry(UNISSUED, entry.start, entry.end, table)
        else:
            for rules in self.switchings(kind).ending_after(self.now):
                first_day = _first_day(rules, self.now)
                provider = prices.provider(max(rules.start, self.now))
                table = from_tariff.of_switching(rules.value, kind, first_day, provider)
                yield Entry(UNISSUED, rules.start, rules.end, table)


def local_offset(zone: tzinfo) -> Offset:
    def offset(time: int) -> int:
        difference = from_zigbee(time).astimezone(zone).utcoffset() or timedelta()
        return int(difference.total_seconds())

    return offset


def _first_day(entry: Entry[Any], now: int) -> date:
    """Return the first day of the tables: one early, for zones in which it is yesterday."""
    start = from_zigbee(entry.start).date()
    elapsed = max(0, (from_zigbee(now).date() - start).days)
    return start + timedelta(elapsed - elapsed % RENEWAL_DAYS - 1)
