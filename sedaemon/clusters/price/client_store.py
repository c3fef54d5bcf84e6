"""Stores the prices, tariffs and notices that a Price client receives (SE 1.2a D.4.3).

It also works out rates from them: from the published prices, or for a tier from a tariff's price
matrix.
"""

from dataclasses import replace
from decimal import Decimal
from itertools import pairwise
from typing import Any

from sedaemon.clock import EARLIEST_PLAUSIBLE, to_zigbee
from sedaemon.clusters.amounts import currency_name, label_text, unit_name, unscaled
from sedaemon.clusters.dated import FOREVER, Entries, Entry, real_period
from sedaemon.clusters.overlap import admit, withdraw
from sedaemon.clusters.periods import DAY, Period
from sedaemon.clusters.price import values
from sedaemon.clusters.price.commodity_store import StoredCommand, pack
from sedaemon.clusters.price.multipart import MultipartTable
from sedaemon.clusters.price.notices import NoticeStore
from sedaemon.clusters.price.values import ACCOUNT_REACH_SECONDS, DIRECTIONS, Direction, Rate
from sedaemon.zcl import price as wire
from sedaemon.zcl.types import NOW, known

KEPT_SECONDS = 7 * DAY
MOST_PRICES = 1000
MOST_TARIFFS = 16
# Durations are rounded down to minutes, so a price that was soon replaced has none. A gap that is
# shorter than any market's interval comes from that.
_LONGEST_GAP_SECONDS = 5 * 60


class ReceivedPrices(NoticeStore):
    """A Price client's store for one commodity, inside a transaction."""

    prefix = "received.price"

    @property
    def kept_since(self) -> int:
        """The time before which nothing need be kept."""
        return self.now - (ACCOUNT_REACH_SECONDS if self.is_prepaid else KEPT_SECONDS)

    def prices(self) -> Entries[StoredCommand]:
        return self.entries("prices", StoredCommand)

    def tariffs(self, direction: Direction) -> Entries[MultipartTable]:
        return self.entries(f"tariffs.{direction}", MultipartTable)

    def add_price(self, command: wire.PublishPrice) -> bool:
        """Store a price, and return False if there is no room for it."""
        entries = self.prices()
        start, end = real_period(
            command.start_time, command.duration_in_minutes, self._now_for(command)
        )
        timeless = replace(command, current_time=0, start_time=0, duration_in_minutes=0)
        entry = Entry(command.issuer_event_id, start, end, StoredCommand(packed=pack(timeless)))
        held = entries.get(entry.id)
        if held and held.value == entry.value:
            # What remains of it is rounded to minutes, so the times first heard are the better.
            is_repeat = command.start_time == NOW and abs(held.end - end) <= 60
            if held == entry or (is_repeat and held.is_running(self.now)):
                return True
        if (
            start > self.now
            and not held
            and entries.ending_after(self.now, MOST_PRICES)[MOST_PRICES - 1 :]
        ):
            return False
        admit(entries, entry)
        entries.expire(self.kept_since)
        return True

    def rates(self, direction: Direction, since: int, limit: int | None = None) -> list[Rate]:
        found = (_rate(entry, direction) for entry in self._closed_up(since, limit))
        return [rate for rate in found if rate]

    def covers(self, period: Period) -> bool:
        """Return whether a price is held for every moment of a period."""
        reached = period.start
        for entry in self._closed_up(period.start, self.prices().count_ending(*period) + 1):
            if entry.start <= reached:
                reached = entry.end
        return reached >= max(period.end, period.start + 1)

    def block_period(self, time: int, direction: Direction) -> Period | None:
        """Return the block period around a time, which may be a repetition (D.4.2.4.2.1)."""
        if (held := self.notices("block_period", direction).at(time)) is None:
            return None
        command = held.value.command
        zone = self.node.config.zone
        length = command.block_period_duration
        repeats = command.block_period_control & wire.BlockPeriodControl.REPEATING_BLOCK
        if not repeats or length in (0, wire.BLOCK_PERIOD_UNTIL_CHANGED):
            return Period(held.start, held.end)
        period = values.repetition_at(time, held.start, length, command.duration_timebase, zone)
        return Period(period.start, min(period.end, held.end))

    def add_tariff(self, command: wire.PublishTariffInformation, sender: tuple[str, int]) -> bool:
        """Store a tariff's information, and return False if there is no room for it."""
        for direction in values.directions_of(command.tariff_type):
            entries = self.tariffs(direction)
            tariff = MultipartTable(packed=pack(command), sender=sender)
            entries.expire(self.kept_since)
            held = entries.get(command.issuer_event_id)
            if held and held.value.packed == tariff.packed:
                continue
            if command.start_time > self.now and entries.ending_after(self.now)[MOST_TARIFFS:]:
                return False
            start = command.start_time or self.now
            # One that we missed fills the past up to its successor.
            later = (e for e in entries.ending_after(start) if e.id > command.issuer_event_id)
            end = next((e.start for e in later if start < e.start <= self.now), FOREVER)
            admit(entries, Entry(command.issuer_event_id, start, end, tariff))
        return True

    def tariffs_with_id(
        self, tariff_id: int
    ) -> list[tuple[Entries[MultipartTable], Entry[MultipartTable]]]:
        return [
            (entries, entry)
            for entries in map(self.tariffs, DIRECTIONS)
            for entry in entries.ending_after(0)
            if entry.value.command.issuer_tariff_id == tariff_id
        ]

    def cancel_tariff(self, command: wire.CancelTariff) -> None:
        cancelled = values.directions_of(command.tariff_type)
        for entries, entry in self.tariffs_with_id(command.issuer_tariff_id):
            held = entry.value.command
            is_of_type = set(values.directions_of(held.tariff_type)) & set(cancelled)
            if held.provider_id == command.provider_id and is_of_type:
                withdraw(entries, entry, restores=True)
                entries.remove([entry.id])

    def rate_of_tier(self, tier: int, period: Period, direction: Direction) -> Rate | None:
        """Return a tier's rate by the price matrix, or None if blocks decide it too."""
        entry = self.tariffs(direction).at(period.start)
        if entry is None or not entry.value.complete:
            return None
        info = entry.value.command
        prices = matrix_of(entry.value)
        if info.number_of_block_thresholds_in_use or (tier, 1) not in prices:
            return None
        return Rate(
            period.start,
            min(period.end, entry.end),
            prices[tier, 1],
            currency_name(info.currency),
            unit_name(info.unit_of_measure),
            source="calendar",
            source_id=entry.id,
            label=labels_of(entry.value).get(tier, ""),
            tier=tier,
            tiers=info.number_of_price_tiers_in_use,
        )

    def _now_for(self, command: wire.PublishPrice) -> int:
        """Return what a start of "now" means. An unverified clock must not date an account's."""
        is_stated = command.current_time >= to_zigbee(EARLIEST_PLAUSIBLE)
        is_doubted = self.is_prepaid and not self.node.clock.is_verified()
        return command.current_time if is_stated and is_doubted else self.now

    def _closed_up(self, since: int, limit: int | None) -> list[Entry[StoredCommand]]:
        """Return the prices that end after a time, without the gaps that whole minutes leave."""
        prices = self.prices()
        # Besides those wanted: any that may be lengthened past `since`, and the one after the last.
        earliest = since - _LONGEST_GAP_SECONDS
        more = prices.count_ending(earliest, since) + 1
        entries = prices.ending_after(earliest, limit and limit + more)
        for index, (entry, following) in enumerate(pairwise(list(entries))):
            is_gap = 0 < following.start - entry.end < _LONGEST_GAP_SECONDS
            if is_gap and following.start <= self.now:
                entries[index] = replace(entry, end=following.start)
        return [entry for entry in entries if entry.end > since][: limit or None]


def is_complete(tariff: MultipartTable) -> bool:
    """Return whether a tariff has the parts that D.4.4.4 demands. Labels are not needed."""
    has_blocks = tariff.command.number_of_block_thresholds_in_use
    return bool(
        tariff.tables(wire.PublishPriceMatrix)
        and (not has_blocks or tariff.tables(wire.PublishBlockThresholds))
    )


def matrix_of(tariff: MultipartTable) -> dict[tuple[int, int], Decimal]:
    """Return a tariff's prices by tier, which is 0 for blocks alone, and by block from 1."""
    return {
        (item.tier_block_id, 1)
        if part.sub_payload_control & wire.PriceMatrixControl.TOU_ONLY
        else (item.tier, item.block_index + 1): unscaled(item.price, tariff.command.trailing_digits)
        for part in _table(tariff, wire.PublishPriceMatrix)
        for item in part.prices
        if item.price != values.NOT_USED
    }


def labels_of(tariff: MultipartTable) -> dict[int, str]:
    labels = (label for part in _table(tariff, wire.PublishTierLabels) for label in part.labels)
    return {label.tier_id: label_text(label.tier_label) for label in labels}


def thresholds_of(tariff: MultipartTable, tier: int) -> list[Decimal]:
    info = tariff.command
    scale = Decimal(info.block_threshold_multiplier or 1) / (info.block_threshold_divisor or 1)
    return [
        threshold * scale
        for part in _table(tariff, wire.PublishBlockThresholds)
        for each in part.threshold_sets
        if each.tier == tier or part.sub_payload_control & wire.BlockThresholdControl.ALL_TIERS
        for threshold in each.block_thresholds
    ]


def _table(tariff: MultipartTable, kind: Any) -> list[Any]:
    return next(iter(tariff.tables(kind)), [])


def _rate(entry: Entry[StoredCommand], direction: Direction) -> Rate | None:
    command: wire.PublishPrice = entry.value.command
    price = known(command.price)
    tier = command.price_tier
    tiers = command.number_of_price_tiers
    if direction == "received":
        price = known(command.generation_price)
        tier = command.generation_tier or 0
        tiers = command.number_of_generation_tiers or 0
    if price is None or price == values.NOT_USED:
        return None
    return Rate(
        entry.start,
        entry.end,
        unscaled(price, command.trailing_digits),
        currency_name(command.currency),
        unit_name(command.unit_of_measure),
        source="price",
        source_id=entry.id,
        label=label_text(command.rate_label) if direction == "delivered" else "",
        tier=tier,
        tiers=tiers,
    )
