"""The operations that publish and list notices, which an ESI announces beside its prices.

A notice is a critical peak, billing period, bill, payment, CO2 value, calorific value, conversion
factor or change of currency. A device can also accept or reject a critical peak.
"""

from collections.abc import Callable
from decimal import Decimal
from functools import partial
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from sedaemon.clock import from_zigbee
from sedaemon.clusters.dated import Entry
from sedaemon.clusters.periods import Period
from sedaemon.clusters.price import (
    Direction,
    KindName,
    NoticeStore,
    OldData,
    PriceClient,
    PriceNotice,
    ServerPrices,
    kind_of,
    notice_details,
    publish_bill,
    publish_billing_period,
    publish_calorific_value,
    publish_co2,
    publish_conversion_factor,
    publish_currency_change,
    publish_payment,
    publish_peak,
)
from sedaemon.config.drlc import WholeMinutes
from sedaemon.config.fields import AnyCase, Currency, between
from sedaemon.errors import InputError
from sedaemon.headend.context import OperationContext
from sedaemon.headend.operation import (
    EventId,
    Moment,
    Request,
    Scope,
    Text,
    View,
    When,
    moment,
    operation,
)
from sedaemon.headend.operations.price import (
    ForCommodity,
    ForFlow,
    held_commodity,
    is_esi,
    price_server,
)
from sedaemon.headend.operations.price_doubts import Doubted, MayBeDoubted, checked_change
from sedaemon.store import Transaction
from sedaemon.tariffs import parts, phrases
from sedaemon.tariffs.amounts import Amount

_Status = Literal["pending", "paid", "overdue", "two_payments_overdue", "three_payments_overdue"]
_OldData = Annotated[OldData, AnyCase]


def _not_negative(amount: Decimal) -> Decimal:
    if amount < 0:
        raise ValueError("devices cannot take a negative amount here")
    return amount


def _positive(amount: Decimal) -> Decimal:
    if amount <= 0:
        raise ValueError("it must be above zero")
    return amount


_Unsigned = Annotated[Amount, AfterValidator(_not_negative)]
_Positive = Annotated[Amount, AfterValidator(_positive)]


class NoticeView(View):
    """A notice that is published beside the prices, such as a bill or a CO2 value."""

    id: int
    kind: KindName
    direction: Direction
    start: Moment
    end: Moment | None
    # Which there are depends on the kind. Amounts are decimal strings.
    details: dict[str, str | None]


class PeakView(NoticeView, Doubted):
    """A critical peak that was called, with any doubts about its price."""


class Peak(ForFlow, MayBeDoubted):
    """A request to call a critical peak."""

    price: _Unsigned
    start: When | None = None
    duration: Annotated[WholeMinutes, between("1m", "40d")]
    level: int = Field(1, ge=1, le=2, description="CPP1 or CPP2.")
    ask: bool = Field(False, description="It applies only if the customer accepts it.")


class AnswerPeak(Request):
    """A request to accept or reject a critical peak."""

    accept: bool
    id: EventId | None = Field(None, description="Default: the first that is waiting.")


class Co2(ForFlow):
    """A request to publish the carbon dioxide that a unit causes."""

    value: _Unsigned = Field(description="In kg.")
    per: Annotated[Literal["kwh", "gallon", "therm"], AnyCase] = "kwh"
    start: When | None = None


class ConversionFactor(ForCommodity):
    """A request to publish the correction of gas volume for temperature and pressure."""

    value: _Positive
    start: When | None = None


class CalorificValue(ConversionFactor):
    """A request to publish the heat in a unit of gas."""

    per: Annotated[Literal["m3", "kg"], AnyCase] = Field("m3", description="The value is in MJ.")


class BillingPeriod(ForFlow):
    """A request to publish a billing period that repeats."""

    period: Annotated[str, parts.understood_by(phrases.duration)] = Field(
        description="Such as month or 3 months."
    )
    since: str | None = Field(None, description="The first day of one. Default: the month's first.")


class Bill(ForFlow):
    """A request to publish the bill for a period."""

    amount: _Unsigned
    start: When
    end: When


class Payment(ForCommodity):
    """A request to publish a payment by a customer on credit."""

    amount: _Unsigned
    at: When | None = None
    reference: Annotated[Text, parts.label(20)] | None = None
    next_due: When
    overdue: _Unsigned = Decimal(0)
    status: Annotated[_Status, AnyCase] | None = Field(
        None, description="Default: paid, or overdue if an amount is."
    )


class CurrencyChange(ForCommodity):
    """A request to announce a new currency."""

    currency: Currency
    factor: _Positive = Field(description="What one of the old currency is worth in the new.")
    start: When | None = None
    bills: _OldData = Field("keep", description="What devices do with their billing information.")
    consumption: _OldData = Field("keep", description="What they do with old consumption data.")


@operation("price.peak", Scope.FULL)
async def peak(context: OperationContext, request: Peak) -> PeakView:
    """Call a critical peak, whose price overrides all others."""
    context.require_clock()

    def job(store: ServerPrices) -> PeakView:
        entry = publish_peak(
            store,
            request.direction,
            request.price,
            start_text=request.start,
            duration=request.duration,
            level=request.level,
            asks=request.ask,
        )
        return PeakView(**dict(_view(entry, request.direction)))

    return await checked_change(price_server(context, request.commodity), request, job, _emit)


@operation("price.answer_peak", Scope.FULL)
async def answer_peak(context: OperationContext, request: AnswerPeak) -> None:
    """On a device, accept or reject a critical peak."""
    await context.node.one(PriceClient).answer_peak(request.id, request.accept)


@operation("price.co2", Scope.FULL)
async def co2(context: OperationContext, request: Co2) -> NoticeView:
    """Publish the carbon dioxide that a unit causes."""
    start = context.time(request.start)
    return await _publish(
        context,
        request,
        lambda store: publish_co2(store, request.direction, start, request.value, request.per),
    )


@operation("price.conversion_factor", Scope.FULL)
async def conversion_factor(context: OperationContext, request: ConversionFactor) -> NoticeView:
    """Publish the correction of gas volume for temperature and pressure."""
    start = context.time(request.start)
    return await _publish(
        context,
        _for_gas(context, request),
        lambda store: publish_conversion_factor(store, start, request.value),
    )


@operation("price.calorific_value", Scope.FULL)
async def calorific_value(context: OperationContext, request: CalorificValue) -> NoticeView:
    """Publish the heat in a unit of gas."""
    start = context.time(request.start)
    return await _publish(
        context,
        _for_gas(context, request),
        lambda store: publish_calorific_value(store, start, request.value, request.per),
    )


@operation("price.billing_period", Scope.FULL)
async def billing_period(context: OperationContext, request: BillingPeriod) -> NoticeView:
    """Publish the billing period, which repeats."""
    count, timebase = phrases.duration(request.period)
    first = context.now().astimezone(context.node.config.zone).date().replace(day=1)
    since = phrases.fixed_date(request.since) if request.since else first
    if since is None:
        raise InputError("since: write a date such as 2027-04-01.")
    return await _publish(
        context,
        request,
        lambda store: publish_billing_period(store, request.direction, since, count, timebase),
    )


@operation("price.bill", Scope.FULL)
async def bill(context: OperationContext, request: Bill) -> NoticeView:
    """Publish the bill for a period. It replaces those that it overlaps."""
    period = Period(context.time(request.start), context.time(request.end))
    return await _publish(
        context,
        request,
        lambda store: publish_bill(store, request.direction, period, request.amount),
    )


@operation("price.payment", Scope.FULL)
async def payment(context: OperationContext, request: Payment) -> NoticeView:
    """Publish a payment by a customer on credit. It replaces one made at the same time."""
    job = partial(
        publish_payment,
        amount=request.amount,
        paid_at=context.time(request.at),
        reference=request.reference or "",
        next_due=context.time(request.next_due),
        overdue=request.overdue,
        status=request.status,
    )
    return await _publish(context, request, job)


@operation("price.currency", Scope.FULL)
async def change_currency(context: OperationContext, request: CurrencyChange) -> NoticeView:
    """Announce a new currency. Stored prices and tariffs keep theirs."""
    job = partial(
        publish_currency_change,
        start=context.time(request.start),
        currency=request.currency,
        factor=request.factor,
        bills=request.bills,
        consumption=request.consumption,
    )
    return await _publish(context, request, job)


@operation("price.notices", Scope.READ)
async def list_notices(context: OperationContext, request: ForCommodity) -> list[NoticeView]:
    """List the bills, payments and other current or coming notices of an ESI or a device."""
    if is_esi(context):
        found = await price_server(context, request.commodity).current_notices()
    else:
        commodity = held_commodity(context, request.commodity)
        found = await context.node.one(PriceClient).transaction(
            commodity, NoticeStore.current_notices
        )
    return [_view(entry, direction) for direction, entry in found]


async def _publish(
    context: OperationContext,
    request: ForCommodity,
    job: Callable[[ServerPrices], Entry[PriceNotice]],
) -> NoticeView:
    direction: Direction = getattr(request, "direction", "delivered")
    server = price_server(context, request.commodity)
    return await server.change(lambda store: _view(job(store), direction), _emit)


def _emit(transaction: Transaction, view: NoticeView) -> None:
    text = f"Published {view.kind.replace('_', ' ')} {view.id}."
    transaction.emit("price.notice", text, kind=view.kind, id=view.id)


def _for_gas(context: OperationContext, request: ForCommodity) -> ForCommodity:
    has_gas = "gas" in context.node.config.commodities
    return ForCommodity(commodity=request.commodity or ("gas" if has_gas else None))


def _view(entry: Entry[PriceNotice], direction: Direction) -> NoticeView:
    return NoticeView(
        id=entry.id,
        kind=kind_of(entry.value.command).name,
        direction=direction,
        start=from_zigbee(entry.start),
        end=moment(entry.end),
        details=notice_details(entry.value),
    )
