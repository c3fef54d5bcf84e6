"""Works out a server's rate at each time: a critical peak, else a dated price, else a tariff.

These are the true rates. What devices are told may be rounded or withheld (`publish_price.py`).
"""

from collections.abc import Iterator
from dataclasses import replace
from datetime import timedelta

from sedaemon.clusters.dated import FOREVER, Entry
from sedaemon.clusters.periods import local_day
from sedaemon.clusters.price.dated_prices import DatedPrice
from sedaemon.clusters.price.server_store import ServerPrices
from sedaemon.clusters.price.tariff import Tariff, tiers_on
from sedaemon.clusters.price.values import Direction, Rate
from sedaemon.zcl.price import CPPAuth

AGREED = (CPPAuth.ACCEPTED, CPPAuth.FORCED)


def rates(
    store: ServerPrices,
    direction: Direction,
    start: int,
    *,
    tariff_days: tuple[int, int],
    page: int | None = None,
) -> list[Rate]:
    """Return the rates that end after `start`, as far as a `page` of dated prices reaches.

    Tariffs are endless, so they give only the local days from one time to another.
    """
    regular = [
        rate
        for entry in store.tariffs(direction).overlapping(tariff_days[0], tariff_days[1] + 1)
        for rate in _of_tariff(store, entry, *tariff_days)
        if rate.end > tariff_days[0]
    ]
    prices = store.prices(direction)
    dated = prices.ending_after(start, page)
    # Beyond a full page of dated prices, the next page may hide the tariff.
    known_until = dated[-1].end if len(dated) == page else FOREVER
    if regular and regular[0].start < start:
        dated = [e for e in prices.overlapping(regular[0].start, start) if e.end <= start] + dated
    found = _over([of_price(entry) for entry in dated], regular)
    earliest = min(start, found[0].start) if found else start
    found = _over(list(_peaks(store, direction, earliest)), found)
    return [rate for rate in found if rate.end > start and rate.start < known_until]


def rates_between(
    store: ServerPrices, direction: Direction, start: int, end: int, tariff_days: tuple[int, int]
) -> list[Rate]:
    """Return the rates that overlap a span. Later prices are not read."""
    # Besides those that end within it: one across its end, and one that may cut a tariff's short.
    page = store.prices(direction).count_ending(start, end) + 2
    found = rates(store, direction, start, tariff_days=tariff_days, page=page)
    return [rate for rate in found if rate.start < end]


def running_or_next(store: ServerPrices, direction: Direction, time: int) -> Rate | None:
    tariffs = store.tariffs(direction).ending_after(time, 1)
    first = max(time, tariffs[0].start) if tariffs else time
    return next(iter(rates(store, direction, time, tariff_days=(first, first), page=1)), None)


def rate_at(store: ServerPrices, direction: Direction, time: int) -> Rate | None:
    rate = running_or_next(store, direction, time)
    return rate if rate and rate.start <= time else None


def _over(top: list[Rate], bottom: list[Rate]) -> list[Rate]:
    """Return `top`, and what shows of `bottom` in its gaps. Both ascend."""
    shown = list(top)
    first = 0
    for rate in bottom:
        while first < len(top) and top[first].end <= rate.start:
            first += 1
        start = rate.start
        index = first
        while index < len(top) and top[index].start < rate.end:
            if start < top[index].start:
                shown.append(replace(rate, start=start, end=top[index].start))
            start = top[index].end
            index += 1
        if start < rate.end:
            shown.append(rate if start == rate.start else replace(rate, start=start))
    return sorted(shown, key=lambda rate: rate.start)


def of_price(entry: Entry[DatedPrice]) -> Rate:
    held = entry.value
    return Rate(
        entry.start,
        entry.end,
        held.price,
        held.currency,
        held.unit,
        "price",
        entry.id,
        label=held.label,
        immediate=held.immediate,
        doubt=held.doubt,
    )


def _of_tariff(store: ServerPrices, entry: Entry[Tariff], first: int, last: int) -> Iterator[Rate]:
    tariff = entry.value
    plan = entry.value.plan
    day = local_day(max(first, entry.start), plan.zone)
    while day <= local_day(min(last, entry.end - 1), plan.zone):
        for period, tier in tiers_on(tariff.plan_json, day):
            start = max(period.start, entry.start)
            end = min(period.end, entry.end)
            if start >= end:
                continue
            block = store.blocks(entry, start)[tier - 1]
            blocks = range(1, plan.block_count + 1) if plan.blocks else ()
            yield Rate(
                start,
                end,
                plan.price(tier, block),
                plan.currency,
                plan.unit,
                "tariff",
                source_id=entry.id,
                label=plan.rates[tier - 1].name,
                tier=tariff.wire_tier(tier),
                tiers=tariff.tiers_in_use,
                block=block,
                thresholds=plan.thresholds(tier),
                block_prices=tuple(plan.price(tier, each) for each in blocks),
                doubt=tariff.doubt,
            )
        day += timedelta(days=1)


def _peaks(store: ServerPrices, direction: Direction, start: int) -> Iterator[Rate]:
    for entry in store.notices("critical_peak", direction).ending_after(start):
        event = entry.value.command
        since = max(entry.start, entry.value.agreed_at)
        if event.cpp_auth in AGREED and entry.value.price is not None and since < entry.end:
            currency = store.currency(entry.start)
            unit = store.unit(entry.start, direction)
            yield Rate(
                since,
                entry.end,
                entry.value.price,
                currency,
                unit,
                "critical_peak",
                entry.id,
                label=event.cpp_price_tier.name,
                doubt=entry.value.doubt,
            )
