"""Dated prices: setting, listing and clearing them."""

import asyncio
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from typing import Annotated

from pydantic import Field

from sedaemon.clock import from_zigbee, iso, to_zigbee
from sedaemon.clusters.dated import FOREVER, Entry
from sedaemon.clusters.price import PriceClient, PriceServer, timeline
from sedaemon.clusters.price.digits import widen_digits
from sedaemon.clusters.price.overlap import UNISSUED
from sedaemon.clusters.price.publish_price import announcements, published_prices
from sedaemon.clusters.price.server_store import DatedPrice, ImportResult, ServerPrices
from sedaemon.clusters.price.values import DAY, NO_CURRENCY, Direction, Period, Rate, Source
from sedaemon.config.drlc import WholeMinutes
from sedaemon.config.fields import AnyCase, between
from sedaemon.errors import InputError, SedaemonError
from sedaemon.headend.context import OperationContext
from sedaemon.headend.operation import (
    Moment,
    Request,
    Scope,
    Text,
    View,
    When,
    moment,
    operation,
)
from sedaemon.headend.operations.price_doubts import (
    Doubted,
    MayBeDoubted,
    checked_order,
    doubt_notes,
)
from sedaemon.tariffs.amounts import Amount, as_text
from sedaemon.tariffs.parts import MAX_RATE_NAME, label
from sedaemon.tariffs.plan import UNITS_OF, Commodity, TypedUnit
from sedaemon.timetext import parse_moment, parse_past_moment

LISTED_TARIFF_DAYS, MOST_TARIFF_DAYS = 7, 400
_Label = Annotated[Text, label(MAX_RATE_NAME)]


class ForCommodity(Request):
    commodity: Annotated[Commodity, AnyCase] | None = Field(
        None, description="Default: the first of the configuration's."
    )


class ForFlow(ForCommodity):
    direction: Annotated[Direction, AnyCase] = Field(
        "delivered", description="`received` for what is paid for export."
    )


class PriceView(View):
    start: Moment
    end: Moment | None
    # Per unit in the major unit, sign kept.
    price: Amount
    currency: str | None
    unit: str
    label: str | None
    tier: int | None
    block: int | None
    source: Source
    # On an ESI: what devices are told, or null if it is withheld from them.
    published: Amount | None


class CurrentPrice(View):
    """All but the first two are null while the price is unknown."""

    commodity: Commodity
    direction: Direction
    start: Moment | None = None
    end: Moment | None = None
    price: Amount | None = None
    currency: str | None = None
    unit: str | None = None
    label: str | None = None
    tier: int | None = None
    block: int | None = None
    source: Source | None = None
    published: Amount | None = None
    acknowledged_by: list[str] = Field(default_factory=list)


class PriceSet(PriceView, Doubted):
    notes: list[str]


class Cleared(View):
    cleared: int


class FeedView(View):
    url: str
    commodity: Commodity
    direction: Direction
    tried_at: Moment | None
    succeeded_at: Moment | None
    prices_until: Moment | None
    problem: str | None


class SetPrice(ForFlow, MayBeDoubted):
    price: Amount = Field(description="Per unit, in the currency's major unit.")
    start: When | None = None
    duration: Annotated[WholeMinutes, between("1m", "3650d")] | None = Field(
        None, description="Unless given, it lasts until it is changed."
    )
    label: _Label | None = None
    unit: TypedUnit | None = Field(
        None, description="Default: the tariff's, or kWh, or m3 for water."
    )


class CorrectPrice(ForFlow, MayBeDoubted):
    price: Amount = Field(description="Per unit, in the currency's major unit.")
    start: When
    end: When = Field(description="Now at the latest.")
    unit: TypedUnit | None = Field(None, description="Default: that of the price it corrects.")


class ListPrices(ForFlow):
    start: When | None = Field(None, description="Default: all dated prices, a tariff's from now.")
    end: When | None = Field(None, description="Default: all dated prices, a tariff's for 7 days.")


class FetchPrices(ForCommodity):
    start: When


class ClearPrices(ForFlow):
    start: When | None = None


def price_server(site: OperationContext, commodity: Commodity | None) -> PriceServer:
    site.node.one(PriceServer)
    wanted = commodity or site.node.config.commodities[0]
    for server in site.node.all(PriceServer):
        if server.commodity == wanted:
            return server
    raise InputError(f"This ESI has no endpoint for {wanted}. Add it to `commodities`.")


def held_commodity(site: OperationContext, commodity: Commodity | None) -> Commodity:
    """On a device, the default gives way to the only commodity that its ESI prices."""
    own = site.node.config.commodities[0]
    found = site.node.one(PriceClient).commodities
    return commodity or (own if own in found or not found else found[0])


def priced_commodities(site: OperationContext) -> list[str]:
    node = site.node
    if servers := node.all(PriceServer):
        return [server.commodity for server in servers]
    return [commodity for client in node.all(PriceClient) for commodity in client.commodities]


def is_esi(site: OperationContext) -> bool:
    return site.node.has(PriceServer)


@operation("price.set", Scope.FULL)
async def set_price(site: OperationContext, request: SetPrice) -> PriceSet:
    """Publish one price. It replaces the dated prices that it overlaps."""
    server = price_server(site, request.commodity)
    site.require_clock()
    _check_unit(server, request.unit)

    def store(book: ServerPrices) -> PriceSet:
        start = time_in(book, request.start)
        end = start + int(request.duration.total_seconds()) if request.duration else FOREVER
        if is_over(book, end):
            raise InputError(
                "That price would be over already. `sedaemon price correct` changes a past price."
            )
        price = DatedPrice(
            price=request.price,
            currency=book.currency(start),
            unit=request.unit or book.unit(start, request.direction),
            label=request.label or "",
            origin="set",
            immediate=start == book.now,
            until_changed=end == FOREVER,
        )
        row = Entry(UNISSUED, start, end, price)
        _, notes = put_with_notes(book, [row], request.direction)
        widen_digits(book)
        [view] = _views(book, [timeline.of_price(row)])
        return PriceSet.model_construct(**dict(view), notes=notes)

    done, is_stored = await checked_order(server, request, store)
    if is_stored:
        price = as_text(done.price)
        text = f"The price from {iso(done.start)} is set to {price}."
        site.node.events.emit("price.set", text, commodity=server.commodity, price=price)
    return done


@operation("price.correct", Scope.FULL)
async def correct_price(site: OperationContext, request: CorrectPrice) -> PriceSet:
    """Change the price of a past span, and of that span alone. It charges nothing again."""
    server = price_server(site, request.commodity)
    direction = request.direction
    site.require_clock()
    _check_unit(server, request.unit)

    def store(book: ServerPrices) -> PriceSet:
        start = past_time_in(book, request.start)
        end = past_time_in(book, request.end)
        if end <= start:
            raise InputError("The span must end after it starts.")
        if end > book.now and book.node.clock.is_verified():
            raise InputError("That span is not over. `sedaemon price set` takes a past start too.")
        if peak := _peak_across(book, direction, start, end):
            book.correct_peak(peak.source_id, request.price, direction)
            rate = replace(peak, price=request.price)
            notes = [f"It is the price of all of critical peak {peak.source_id}."]
        else:
            old = timeline.rate_at(book, direction, start)
            price = DatedPrice(
                price=request.price,
                currency=book.currency(start),
                unit=request.unit or (old.unit if old else book.unit(start, direction)),
                origin="set",
            )
            row = Entry(UNISSUED, start, end, price)
            book.correct_prices([row], direction)
            rate = timeline.of_price(row)
            notes = []
            if book.notices("critical_peak", direction).overlapping(start, end, 1):
                notes.append("A critical peak overrides it. Correct that by its own span.")
        notes += doubt_notes(book) + recharge_notes(book, rate.start)
        return PriceSet.model_construct(**dict(_views(book, [rate])[0]), notes=notes)

    done, is_stored = await checked_order(server, request, store)
    if is_stored:
        price = as_text(done.price)
        text = f"The price from {iso(done.start)} is corrected to {price}."
        site.node.events.emit("price.corrected", text, commodity=server.commodity, price=price)
    return done


@operation("price.list", Scope.READ)
async def list_prices(site: OperationContext, request: ListPrices) -> list[PriceView]:
    """The prices that an ESI has, or that a device holds, oldest first."""
    start = site.time(request.start) if request.start else None
    end = site.time(request.end) if request.end else None
    if start is not None and end is not None and end <= start:
        raise InputError("The list must end after it starts.")
    if is_esi(site):
        first = site.node.clock.zigbee_now() if start is None else start
        last = end - 1 if end else first + LISTED_TARIFF_DAYS * DAY
        days = first, min(last, first + MOST_TARIFF_DAYS * DAY)

        def listed(book: ServerPrices) -> tuple[list[Rate], list[Decimal | None]]:
            rates = timeline.rates_between(
                book, request.direction, start or 0, end or FOREVER, days
            )
            return rates, published_prices(book, rates)

        rates, published = await price_server(site, request.commodity).transaction(listed)
        return await asyncio.to_thread(lambda: list(map(_view, rates, published)))
    rates = await site.node.one(PriceClient).transaction(
        held_commodity(site, request.commodity),
        lambda held: held.rates(request.direction, start or 0),
    )
    wanted = (rate for rate in rates if end is None or rate.start < end)
    return await asyncio.to_thread(lambda: [_view(rate, rate.price) for rate in wanted])


@operation("price.current", Scope.READ)
async def current_price(site: OperationContext, request: ForFlow) -> CurrentPrice:
    """The price in force. An unknown price is null, never zero."""
    now = site.node.clock.zigbee_now()
    devices = list[str]()
    if is_esi(site):
        server = price_server(site, request.commodity)
        commodity = server.commodity
        rate = await server.rate(now, request.direction)
        views = await server.transaction(lambda book: _views(book, [rate] if rate else []))
        if sent := await server.transaction(lambda book: announcements(book).at(now)):
            devices += sent.value.acknowledged_by
    else:
        commodity = held_commodity(site, request.commodity)
        rate = await site.node.one(PriceClient).rate(commodity, request.direction)
        views = [_view(rate, rate.price)] if rate else []
    fields = dict(views[0]) if views else {}
    # Not validated: another ESI's price may be beyond the amounts that we take.
    return CurrentPrice.model_construct(
        commodity=commodity, direction=request.direction, acknowledged_by=devices, **fields
    )


@operation("price.clear", Scope.FULL)
async def clear_prices(site: OperationContext, request: ClearPrices) -> Cleared:
    """Withdraw the dated prices from a time on. A tariff under them applies again."""
    server = price_server(site, request.commodity)
    site.require_clock()

    def clear(book: ServerPrices) -> int:
        return book.clear_prices(time_in(book, request.start), request.direction)

    return Cleared(cleared=await server.change(clear))


@operation("price.fetch", Scope.FULL)
async def fetch_prices(site: OperationContext, request: FetchPrices) -> None:
    """On a device: ask the ESI again for past prices and tariffs, which it may have corrected."""
    client = site.node.one(PriceClient)
    commodity = held_commodity(site, request.commodity)
    now = site.now()
    start = to_zigbee(parse_past_moment(request.start, now, site.node.config.zone))
    servers = [each for each in client.servers() if await client.commodity_of(each) == commodity]
    if not servers:
        raise SedaemonError(f"This device has found no ESI that prices {commodity}.")
    await client.missed.fetch_period(servers[0], commodity, Period(start, to_zigbee(now)))


@operation("price.feeds", Scope.READ)
async def list_feeds(site: OperationContext, request: Request) -> list[FeedView]:
    """How the polling of each configured feed has gone since the daemon started."""
    site.node.one(PriceServer)
    return [
        FeedView(
            url=feed.name,
            commodity=server.commodity,
            direction=feed.settings.direction,
            tried_at=moment(feed.tried_at),
            succeeded_at=moment(feed.succeeded_at),
            prices_until=moment(feed.prices_until),
            problem=feed.problem,
        )
        for server in site.node.all(PriceServer)
        for feed in server.feeds
    ]


def put_with_notes(
    book: ServerPrices,
    rows: Sequence[Entry[DatedPrice]],
    direction: Direction,
    *,
    corrects: bool = False,
) -> tuple[ImportResult, list[str]]:
    """Store them, and say what the user may not expect."""
    first = rows[0].value
    start = max(rows[0].start, book.now)
    end = rows[-1].end
    following = end < FOREVER and timeline.rate_at(book, direction, end)
    outcome = (book.correct_prices if corrects else book.put_prices)(rows, direction)
    notes = currency_notes(book, first.currency, start) + doubt_notes(book)
    if negative := sum(row.value.price < 0 for row in rows):
        fate = "published as zero" if book.settings.negative == "zero" else "withheld from them"
        notes.append(
            f"Devices cannot take a negative price, so {negative:,} "
            f"{'is' if negative == 1 else 'are'} {fate}. The true price is kept."
        )
    if corrects:
        notes += recharge_notes(book, rows[0].start)
    if outcome.removed_prices:
        notes.append(f"It replaces {counted(outcome.removed_prices, 'earlier price')}.")
    if end <= book.now:
        notes.append("All of these prices are in the past.")
    elif outcome.added and book.tariffs(direction).overlapping(start, end, 1):
        notes.append("This overrides the tariff, whose calendar does not show it.")
    if following and not timeline.rate_at(book, direction, end):
        notes.append(f"No price follows it at {iso(from_zigbee(end))} any more.")
    if direction == "received" and start < end:
        carrier = timeline.rate_at(book, "delivered", start)
        if not carrier or (carrier.currency, carrier.unit) != (first.currency, first.unit):
            notes.append(
                "Devices get it only beside a delivered price in the same currency and unit, "
                "and there is none."
            )
    return outcome, notes


def time_in(book: ServerPrices, text: str | None) -> int:
    """Return a typed time, counted from the time of the order. None is that time itself."""
    return to_zigbee(parse_moment(text or "now", from_zigbee(book.now), book.node.config.zone))


def is_over(book: ServerPrices, end: int) -> bool:
    """Return whether a time has surely passed, which only a verified clock can tell."""
    return end <= book.now and book.node.clock.is_verified()


def past_time_in(book: ServerPrices, text: str) -> int:
    """Return a typed time, where a time of day is the last such."""
    return to_zigbee(parse_past_moment(text, from_zigbee(book.now), book.node.config.zone))


def recharge_notes(book: ServerPrices, start: int) -> list[str]:
    if not book.is_prepaid:
        return []
    command = f"sedaemon prepay recharge --from {iso(from_zigbee(start))}"
    return [f"What has been charged stays until `{command}`."]


def currency_notes(book: ServerPrices, currency: str, time: int) -> list[str]:
    usual = book.currency(time)
    return (
        [] if currency == usual else [f"It is published in {currency}, not converted to {usual}."]
    )


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _peak_across(book: ServerPrices, direction: Direction, start: int, end: int) -> Rate | None:
    """Return the critical peak that covers a span, whose ends are typed to the minute."""
    rate = timeline.rate_at(book, direction, (start + end) // 2)
    is_covered = rate is not None and rate.start - 60 < start and end < rate.end + 60
    return rate if rate and is_covered and rate.source == "critical_peak" else None


def _check_unit(server: PriceServer, unit: str | None) -> None:
    if unit not in (None, *(units := UNITS_OF[server.commodity])):
        raise InputError(f"unit: {server.commodity} is priced in one of: {', '.join(units)}.")


def _views(book: ServerPrices, rates: Sequence[Rate]) -> list[PriceView]:
    """Return an ESI's rates, each with what devices are told."""
    return list(map(_view, rates, published_prices(book, rates)))


def _view(rate: Rate, published: Decimal | None) -> PriceView:
    return PriceView.model_construct(
        start=from_zigbee(rate.start),
        end=moment(rate.end),
        price=rate.price,
        currency=None if rate.currency == NO_CURRENCY else rate.currency,
        unit=rate.unit,
        label=rate.label or None,
        tier=rate.tier or None,
        block=rate.block if rate.thresholds else None,
        source=rate.source,
        published=published,
    )
