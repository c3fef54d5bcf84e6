"""The operations that set, correct, list and clear dated prices, and show the price in force.

A dated price holds for one span of time, and overrides the tariff. Others here show the state of
the price feeds, and have a device fetch past prices again. The other price operations use this
module to find a commodity's server.
"""

import asyncio
from collections.abc import Sequence
from decimal import Decimal
from typing import Annotated

from pydantic import Field

from sedaemon.clock import from_zigbee, iso, to_zigbee
from sedaemon.clusters.amounts import NO_CURRENCY
from sedaemon.clusters.dated import FOREVER
from sedaemon.clusters.periods import DAY, Period
from sedaemon.clusters.price import (
    Direction,
    PriceClient,
    PriceServer,
    Rate,
    ServerPrices,
    Source,
    correct_past_price,
    issued_prices,
    published_prices,
    rates_between,
    set_dated_price,
    time_in,
)
from sedaemon.config.drlc import WholeMinutes
from sedaemon.config.fields import AnyCase, between
from sedaemon.errors import InputError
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
    checked_change,
)
from sedaemon.store import Transaction
from sedaemon.tariffs.amounts import Amount, as_text
from sedaemon.tariffs.parts import MAX_RATE_NAME, label
from sedaemon.tariffs.plan import Commodity, TypedUnit
from sedaemon.timetext import parse_past_moment

LISTED_TARIFF_DAYS = 7
MOST_TARIFF_DAYS = 400
_Label = Annotated[Text, label(MAX_RATE_NAME)]


class ForCommodity(Request):
    """A request that may name the commodity that it is about."""

    commodity: Annotated[Commodity, AnyCase] | None = Field(
        None, description="Default: the first of the configuration's."
    )


class ForFlow(ForCommodity):
    """A request about what is delivered or received of one commodity."""

    direction: Annotated[Direction, AnyCase] = Field(
        "delivered", description="`received` for what is paid for export."
    )


class PriceView(View):
    """The price of one unit over a span of time, and where it comes from."""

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
    """The price that is in force for a commodity and a direction.

    All but the first two fields are null while the price is unknown.
    """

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
    """A price that was set or corrected, with any notes and doubts about it."""

    notes: list[str]


class Cleared(View):
    """The number of dated prices that were withdrawn or cut short."""

    cleared: int


class FeedView(View):
    """A configured price feed, and how its polling has gone."""

    url: str
    commodity: Commodity
    direction: Direction
    tried_at: Moment | None
    succeeded_at: Moment | None
    prices_until: Moment | None
    problem: str | None


class SetPrice(ForFlow, MayBeDoubted):
    """A request to publish one price."""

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
    """A request to change the price of a past span."""

    price: Amount = Field(description="Per unit, in the currency's major unit.")
    start: When
    end: When = Field(description="Now at the latest.")
    unit: TypedUnit | None = Field(None, description="Default: that of the price it corrects.")


class ListPrices(ForFlow):
    """A request for the prices in a span of time."""

    start: When | None = Field(None, description="Default: all dated prices, a tariff's from now.")
    end: When | None = Field(None, description="Default: all dated prices, a tariff's for 7 days.")


class FetchPrices(ForCommodity):
    """A request to ask the ESI again for the prices and tariffs since a past time."""

    start: When


class ClearPrices(ForFlow):
    """A request to withdraw the dated prices from a time on."""

    start: When | None = None


def price_server(context: OperationContext, commodity: Commodity | None) -> PriceServer:
    context.node.one(PriceServer)
    wanted = commodity or context.node.config.commodities[0]
    for server in context.node.all(PriceServer):
        if server.commodity == wanted:
            return server
    raise InputError(f"This ESI has no endpoint for {wanted}. Add it to `commodities`.")


def held_commodity(context: OperationContext, commodity: Commodity | None) -> Commodity:
    """Return the commodity meant on a device. The default gives way to one that its ESI prices."""
    own = context.node.config.commodities[0]
    found = context.node.one(PriceClient).commodities
    return commodity or (own if own in found or not found else found[0])


def priced_commodities(context: OperationContext) -> list[str]:
    node = context.node
    if servers := node.all(PriceServer):
        return [server.commodity for server in servers]
    return [commodity for client in node.all(PriceClient) for commodity in client.commodities]


def is_esi(context: OperationContext) -> bool:
    return context.node.has(PriceServer)


@operation("price.set", Scope.FULL)
async def set_price(context: OperationContext, request: SetPrice) -> PriceSet:
    """Publish one price. It replaces the dated prices that it overlaps."""
    server = price_server(context, request.commodity)
    context.require_clock()

    def job(store: ServerPrices) -> PriceSet:
        rate, notes = set_dated_price(
            store,
            request.direction,
            request.price,
            start_text=request.start,
            duration=request.duration,
            label=request.label or "",
            unit=request.unit,
        )
        return PriceSet.model_construct(**dict(_views(store, [rate])[0]), notes=notes)

    def emit(transaction: Transaction, done: PriceSet) -> None:
        price = as_text(done.price)
        text = f"The price from {iso(done.start)} is set to {price}."
        transaction.emit("price.set", text, commodity=server.commodity, price=price)

    return await checked_change(server, request, job, emit)


@operation("price.correct", Scope.FULL)
async def correct_price(context: OperationContext, request: CorrectPrice) -> PriceSet:
    """Change the price of a past span, and of that span alone. It charges nothing again."""
    server = price_server(context, request.commodity)
    context.require_clock()

    def job(store: ServerPrices) -> PriceSet:
        rate, notes = correct_past_price(
            store,
            request.direction,
            request.price,
            start_text=request.start,
            end_text=request.end,
            unit=request.unit,
        )
        return PriceSet.model_construct(**dict(_views(store, [rate])[0]), notes=notes)

    def emit(transaction: Transaction, done: PriceSet) -> None:
        price = as_text(done.price)
        text = f"The price from {iso(done.start)} is corrected to {price}."
        transaction.emit("price.corrected", text, commodity=server.commodity, price=price)

    return await checked_change(server, request, job, emit)


@operation("price.list", Scope.READ)
async def list_prices(context: OperationContext, request: ListPrices) -> list[PriceView]:
    """List the prices that an ESI has, or that a device holds, oldest first."""
    start = context.time(request.start) if request.start else None
    end = context.time(request.end) if request.end else None
    if start is not None and end is not None and end <= start:
        raise InputError("The list must end after it starts.")
    if is_esi(context):
        first = context.node.clock.zigbee_now() if start is None else start
        last = end - 1 if end else first + LISTED_TARIFF_DAYS * DAY
        days = first, min(last, first + MOST_TARIFF_DAYS * DAY)

        def listed(store: ServerPrices) -> tuple[list[Rate], list[Decimal | None]]:
            rates = rates_between(store, request.direction, start or 0, end or FOREVER, days)
            return rates, published_prices(store, rates)

        rates, published = await price_server(context, request.commodity).transaction(listed)
        return await asyncio.to_thread(lambda: list(map(_view, rates, published)))
    rates = await context.node.one(PriceClient).transaction(
        held_commodity(context, request.commodity),
        lambda held: held.rates(request.direction, start or 0),
    )
    wanted = (rate for rate in rates if end is None or rate.start < end)
    return await asyncio.to_thread(lambda: [_view(rate, rate.price) for rate in wanted])


@operation("price.current", Scope.READ)
async def current_price(context: OperationContext, request: ForFlow) -> CurrentPrice:
    """Show the price in force. An unknown price is null, never zero."""
    now = context.node.clock.zigbee_now()
    devices = list[str]()
    if is_esi(context):
        server = price_server(context, request.commodity)
        commodity = server.commodity
        rate = await server.rate(now, request.direction)
        views = await server.transaction(lambda store: _views(store, [rate] if rate else []))
        if sent := await server.transaction(lambda store: issued_prices(store).at(now)):
            devices += sent.value.acknowledged_by
    else:
        commodity = held_commodity(context, request.commodity)
        rate = await context.node.one(PriceClient).rate(commodity, request.direction)
        views = [_view(rate, rate.price)] if rate else []
    fields = dict(views[0]) if views else {}
    # Not validated: another ESI's price may be beyond the amounts that we take.
    return CurrentPrice.model_construct(
        commodity=commodity, direction=request.direction, acknowledged_by=devices, **fields
    )


@operation("price.clear", Scope.FULL)
async def clear_prices(context: OperationContext, request: ClearPrices) -> Cleared:
    """Withdraw the dated prices from a time on. A tariff under them applies again."""
    server = price_server(context, request.commodity)
    context.require_clock()

    def clear(store: ServerPrices) -> int:
        return store.clear_prices(time_in(store, request.start), request.direction)

    return Cleared(cleared=await server.change(clear))


@operation("price.fetch", Scope.FULL)
async def fetch_prices(context: OperationContext, request: FetchPrices) -> None:
    """On a device, ask the ESI again for past prices and tariffs, which it may have corrected."""
    client = context.node.one(PriceClient)
    commodity = held_commodity(context, request.commodity)
    now = context.now()
    start = to_zigbee(parse_past_moment(request.start, now, context.node.config.zone))
    await client.fetch_period(commodity, Period(start, to_zigbee(now)))


@operation("price.feeds", Scope.READ)
async def list_feeds(context: OperationContext, request: Request) -> list[FeedView]:
    """Show how the polling of each configured feed has gone since the daemon started."""
    context.node.one(PriceServer)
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
        for server in context.node.all(PriceServer)
        for feed in server.feeds
    ]


def _views(store: ServerPrices, rates: Sequence[Rate]) -> list[PriceView]:
    """Return an ESI's rates, each with what devices are told."""
    return list(map(_view, rates, published_prices(store, rates)))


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
