"""Cuts the rates of `timeline.py` into prices, and builds their Publish Price (SE 1.2a D.4.2.4.1).

Devices know only that a newer event id wins an overlap. So each stretch of the timeline is given an
id when it is first wanted, keeps it while it stays the same, and gets a newer one if not. The ids
are stored, so asking for prices can write. A price that goes without a successor is cancelled by a
newer one of no length.
"""

import functools
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import replace
from decimal import Decimal
from itertools import islice, zip_longest

from pydantic import BaseModel

from sedaemon import currency as currencies
from sedaemon.clusters.amounts import (
    digits_for,
    label_octets,
    minor_digits,
    scaled,
    unit_code,
    unscaled,
)
from sedaemon.clusters.dated import FOREVER, Entries, Entry
from sedaemon.clusters.overlap import UNISSUED
from sedaemon.clusters.periods import DAY, Period, edges
from sedaemon.clusters.price import timeline, values
from sedaemon.clusters.price.server_store import ServerPrices
from sedaemon.clusters.price.tariff import Tariff
from sedaemon.clusters.price.values import DIRECTIONS, Direction, Rate
from sedaemon.store import StoredValue
from sedaemon.zcl import price as wire
from sedaemon.zcl.types import CANCEL, UNTIL_CHANGED

# How far back devices can ask, and how far ahead a tariff is spelt out for them.
REACH_SECONDS = 7 * DAY
# A duration holds 45 days, so a longer price goes in pieces.
_LONGEST_SECONDS = 40 * DAY
_NIBBLE = 15
# How many prices in a row may be withheld before those after them are out of sight.
_MOST_WITHHELD = 200
# Of each commodity: the latest start of an issued price that has been in force.
_LAST_BEGUN: StoredValue[int] = StoredValue("last_begun", int, default=0)


class PriceFields(BaseModel, frozen=True):
    """The fields of a price that a device must be told anew if they change."""

    provider_id: int
    source_id: int
    label: str
    price: Decimal
    currency: str
    unit: str
    digits: int
    # The price is rounded to `digits`, rather than given more.
    fixed_digits: bool = False
    tier: int
    tiers: int
    block: int
    thresholds: int
    generation_price: Decimal | None = None
    generation_tier: int = 0
    generation_tiers: int = 0
    # It is running, and not whole minutes long.
    backdated: bool = False
    # It is implausible and unconfirmed, so a meter with its own account is not told of it.
    doubted: bool = False

    @property
    def is_blocks_only(self) -> bool:
        return bool(self.thresholds and not self.tiers)

    @property
    def trailing_digits(self) -> int:
        prices = [self.price, self.generation_price or Decimal(0)]
        return _trailing_digits(prices, self.currency, self.digits, is_fixed=self.fixed_digits)


class PublishedPrice(BaseModel, frozen=True):
    """A stretch of the timeline that has been given an Issuer Event ID."""

    terms: PriceFields
    until_changed: bool = False
    as_now: bool = False
    acknowledged_by: tuple[str, ...] = ()
    # The clock went back, so devices may have dropped it for a newer one.
    is_stale: bool = False


def issued_prices(store: ServerPrices) -> Entries[PublishedPrice]:
    """Return the schedule of the prices that have been given an id."""
    return store.entries("announcements", PublishedPrice)


def issue_prices(
    store: ServerPrices, since: int, limit: int, reach: int = REACH_SECONDS
) -> list[Entry[PublishedPrice]]:
    """Return the first prices that end after `since`, at most `reach` ago, with their ids."""
    entries = issued_prices(store)
    since = max(since, store.now - reach)
    _notice_clock_step(store)
    # One more, to know what follows the last.
    wanted, until = _wanted(store, since, limit + 1)
    if wanted[limit:]:
        until = wanted[limit - 1].end
    held = entries.overlapping(min([since, *(entry.start for entry in wanted[:1])]), until)
    by_start = {
        max(old.start, since): old for old in held if old.end > since and not old.value.is_stale
    }
    issued: list[Entry[PublishedPrice]] = []
    for entry, following in list(zip_longest(wanted, wanted[1:]))[:limit]:
        old = by_start.get(max(entry.start, since))
        issued.append(_continued(entry, following, old, store.now))
        if issued[-1].id == UNISSUED and issued[-1].value.until_changed and entry.end > store.now:
            # On a device it displaces everything after it.
            by_start = {}
            held = entries.ending_after(held[0].start if held else since)
    kept = {entry.id for entry in issued}
    gone = [old for old in held if old.id not in kept]
    entries.remove(old.id for old in gone)
    for old in gone:
        if old.end > store.now and old.start < until and not _is_replaced(old, issued, store.now):
            _retract(store, old)
    if since == store.now and not any(entry.is_running(since) for entry in issued):
        _end_last(store)
    issued = [e if e.id != UNISSUED else replace(e, id=entries.new_id()) for e in issued]
    stored = {old.id: old for old in held}
    entries.put(*(entry for entry in issued if stored.get(entry.id) != entry))
    began = max((entry.start for entry in issued if entry.start <= store.now), default=0)
    if began > store.get(_LAST_BEGUN):
        store.put(_LAST_BEGUN, began)
    return issued


def running_digits(store: ServerPrices) -> int:
    """Return the trailing digits of the Publish Price in force, or else the attribute's."""
    running = (entry for entry in _wanted(store, store.now, 1)[0] if entry.is_running(store.now))
    return next((entry.value.terms.trailing_digits for entry in running), store.digits())


def published_prices(store: ServerPrices, rates: Sequence[Rate]) -> list[Decimal | None]:
    """Return the amount that Publish Price carries for each rate, or None if it is withheld."""
    tariffs = _tariffs(store, rates[0].start) if rates else []
    # The digits change at these times alone, and a list may hold years of prices.
    changes = sorted({0, *edges([*tariffs, *store.notices("currency").ending_after(0)])})
    least_digits = [_least_digits(store, tariffs, time) for time in changes]

    @functools.cache
    def rounded(price: Decimal, currency: str, least: int) -> Decimal:
        digits = _trailing_digits([price], currency, least, is_fixed=store.is_prepaid)
        return unscaled(scaled(price, digits), digits)

    def published(rate: Rate) -> Decimal | None:
        if values.is_withheld(rate, store.settings):
            return None
        # A price that outlasts a tariff is listed as it is sent now.
        time = min(max(rate.start, store.now), rate.end - 1)
        return rounded(rate.price, rate.currency, least_digits[bisect_right(changes, time) - 1])

    return [published(rate) for rate in rates]


def publish_price(
    entry: Entry[PublishedPrice], now: int, acknowledge: bool, *, real_start: bool = False
) -> wire.PublishPrice:
    """Return a price's command. It has its real times if it is over, or with `real_start`."""
    terms = entry.value.terms
    is_over = entry.end <= now
    as_now = entry.value.as_now and not (real_start or is_over)
    start, minutes = entry.wire_period(now, as_now=as_now)
    if entry.value.until_changed and not is_over:
        minutes = UNTIL_CHANGED
    elif start == entry.start and entry.end < FOREVER:
        # A second too long would displace the next price, so it is the start that gives.
        minutes = (entry.end - start + (59 if terms.backdated else 0)) // 60
        start = entry.end - 60 * minutes if terms.backdated else start
    digits = terms.trailing_digits
    control = wire.PriceControl(acknowledge)
    if terms.tiers > _NIBBLE:
        control |= wire.PriceControl.TOTAL_TIERS_EXCEEDS_15
    tier = min(terms.tier, _NIBBLE)
    tiers = min(terms.tiers, _NIBBLE)
    exported = terms.generation_price
    return wire.PublishPrice(
        provider_id=terms.provider_id,
        rate_label=label_octets(terms.label),
        issuer_event_id=entry.id,
        current_time=now,
        unit_of_measure=unit_code(terms.unit),
        currency=currencies.to_number(terms.currency),
        price_trailing_digit_and_price_tier=digits << 4 | tier,
        number_of_price_tiers_and_register_tier=tiers << 4 | tier,
        start_time=start,
        duration_in_minutes=minutes,
        price=scaled(terms.price, digits),
        price_ratio=None,
        generation_price=None if exported is None else scaled(exported, digits),
        generation_price_ratio=None,
        alternate_cost_delivered=None,
        alternate_cost_unit=None,
        alternate_cost_trailing_digit=None,
        number_of_block_thresholds=terms.thresholds,
        price_control=control,
        number_of_generation_tiers=terms.generation_tiers,
        generation_tier=terms.generation_tier,
        extended_number_of_price_tiers=terms.tiers - tiers,
        extended_price_tier=terms.tier - tier,
        extended_register_tier=terms.tier - tier,
    )


def _trailing_digits(prices: list[Decimal], currency: str, least: int, *, is_fixed: bool) -> int:
    amounts = [max(price, Decimal(0)) for price in prices]
    if is_fixed:
        return digits_for([round(each, least) for each in amounts], least)
    return digits_for(amounts, max(least, minor_digits(currency)))


def _tariffs(store: ServerPrices, since: int) -> list[Entry[Tariff]]:
    return [
        entry for direction in DIRECTIONS for entry in store.tariffs(direction).ending_after(since)
    ]


def _least_digits(store: ServerPrices, tariffs: Sequence[Entry[Tariff]], time: int) -> int:
    """Return the digits that the tariffs need, as they are read with the price's (D.4.2.2.5.1)."""
    if store.is_prepaid:
        return store.digits(time)
    return max((entry.value.digits for entry in tariffs if entry.is_running(time)), default=0)


def _notice_clock_step(store: ServerPrices) -> None:
    """Mark the coming prices stale if the clock is back before one that was in force."""
    if store.get(_LAST_BEGUN) > store.now:
        entries = issued_prices(store)
        for entry in entries.ending_after(store.now):
            entries.put(replace(entry, value=entry.value.model_copy(update={"is_stale": True})))
        store.put(_LAST_BEGUN, store.now)


def _continued(
    entry: Entry[PublishedPrice],
    following: Entry[PublishedPrice] | None,
    old: Entry[PublishedPrice] | None,
    now: int,
) -> Entry[PublishedPrice]:
    """Return `entry` under the id of `old`, if devices that hold that one need nothing new."""
    terms = entry.value.terms
    gap = following.start - entry.end if following else FOREVER
    until_changed = terms.is_blocks_only
    is_same = False
    if old and old.value.terms.model_copy(update={"backdated": terms.backdated}) == terms:
        is_cut = old.end > entry.end or (old.value.until_changed and old.end == entry.end)
        if is_cut and entry.start <= now and gap == 0:
            # The exception of D.4.2.4.1: the active price lasts until the newer one begins.
            is_same = until_changed = True
        else:
            was = old.end, old.value.terms, old.value.until_changed
            is_same = was == (entry.end, terms, until_changed)
    # The remainder is rounded, which must not make it reach into the next price.
    as_now = entry.value.as_now and (until_changed or gap > 60)
    value = PublishedPrice(
        terms=terms,
        until_changed=until_changed,
        as_now=as_now,
        acknowledged_by=old.value.acknowledged_by if old and is_same else (),
    )
    if old and is_same:
        return Entry(old.id, old.start, entry.end, value)
    return replace(entry, value=value)


def _is_replaced(old: Entry[PublishedPrice], issued: list[Entry[PublishedPrice]], now: int) -> bool:
    end = now + 1 if old.start <= now else old.end
    return any(entry.start < end and entry.end > max(old.start, now) for entry in issued)


def _retract(store: ServerPrices, old: Entry[PublishedPrice]) -> None:
    """Cancel a price by a newer one of no length nested in it, as there is no other way."""
    command = replace(
        publish_price(old, store.now, acknowledge=False),
        issuer_event_id=issued_prices(store).new_id(),
        start_time=max(old.start + 1, store.now),
        duration_in_minutes=0,
    )
    store.push_cancellation(command, None if old.value.until_changed else old.end)


def _end_last(store: ServerPrices) -> None:
    """Retract a price that was sent until changed, since none has followed to end it."""
    entries = issued_prices(store)
    for old in entries.overlapping(store.now - REACH_SECONDS, store.now)[-1:]:
        if old.value.until_changed:
            _retract(store, old)
            entries.put(replace(old, value=old.value.model_copy(update={"until_changed": False})))


def _wanted(store: ServerPrices, since: int, limit: int) -> tuple[list[Entry[PublishedPrice]], int]:
    """Return at most `limit` prices, and the time up to which nothing else is wanted."""
    page = limit + (_MOST_WITHHELD if store.settings.negative == "withhold" else 0)

    def rates(direction: Direction, start: int) -> list[Rate]:
        before = len(store.prices(direction).overlapping(start, since)) if start < since else 0
        days = start, store.now + REACH_SECONDS
        return timeline.rates(store, direction, start, tariff_days=days, page=before + page)

    def sent(found: list[Rate]) -> Iterator[Rate]:
        return (rate for rate in found if not values.is_withheld(rate, store.settings))

    def digits(time: int) -> int:
        return _least_digits(store, tariffs, time)

    tariffs = _tariffs(store, since)
    unconfirmed = store.doubts.ids()
    delivered = rates("delivered", since)
    # Export prices that end before `since` decide where the first piece starts.
    earliest = min([since, *(max(rate.start, store.now) for rate in delivered[:1])])
    pieces = (
        _entry(store, rate, export, piece, digits(max(piece.start, since)), unconfirmed)
        for period, rate, export in _paired(sent(delivered), sent(rates("received", earliest)))
        for piece in _short_enough(period, since)
        # The wire's times end in 2136.
        if piece.start < CANCEL
    )
    # Blocks alone are sent until changed, which ahead of time would displace other prices.
    due = (e for e in pieces if e.start <= store.now or not e.value.terms.is_blocks_only)
    return list(islice(due, limit)), delivered[-1].end if delivered[page - 1 :] else FOREVER


def _paired(
    delivered: Iterator[Rate], received: Iterator[Rate]
) -> Iterator[tuple[Period, Rate, Rate | None]]:
    """Yield each span with its two rates.

    One command carries both, so a change of either ends it.
    """
    export = next(received, None)
    for rate in delivered:
        start = rate.start
        while start < rate.end:
            while export and export.end <= start:
                export = next(received, None)
            beside = export if export and export.start <= start else None
            end = min(rate.end, beside.end if beside else export.start if export else FOREVER)
            yield Period(start, end), rate, beside
            start = end


def _short_enough(period: Period, since: int) -> list[Period]:
    if period.end >= FOREVER:
        return [period]
    ends = reversed(range(period.end, max(period.start, since), -_LONGEST_SECONDS))
    return [Period(max(period.start, end - _LONGEST_SECONDS), end) for end in ends]


def _entry(
    store: ServerPrices,
    rate: Rate,
    export: Rate | None,
    period: Period,
    digits: int,
    unconfirmed: set[int],
) -> Entry[PublishedPrice]:
    if export and (export.currency, export.unit) != (rate.currency, rate.unit):
        export = None
    start, end = period
    terms = PriceFields(
        provider_id=store.provider(min(max(start, store.now), end - 1)),
        source_id=rate.source_id,
        label=rate.label,
        price=rate.price,
        currency=rate.currency,
        unit=rate.unit,
        digits=digits,
        fixed_digits=store.is_prepaid,
        tier=rate.tier,
        tiers=rate.tiers,
        block=rate.block,
        thresholds=len(rate.thresholds),
        generation_price=export.price if export else None,
        generation_tier=export.tier if export else 0,
        generation_tiers=export.tiers if export else 0,
        backdated=start <= store.now < end < FOREVER and (end - start) % 60 > 0,
        doubted=any(each.doubt in unconfirmed for each in (rate, export) if each),
    )
    as_now = rate.immediate or terms.is_blocks_only
    return Entry(UNISSUED, start, end, PublishedPrice(terms=terms, as_now=as_now))
