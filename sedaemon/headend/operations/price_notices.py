"""What is published beside prices: critical peaks, bills, payments, gas values, CO2, currency."""

from collections.abc import Callable
from datetime import timedelta
from decimal import Decimal
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from sedaemon import currency as currencies
from sedaemon.clock import from_zigbee, to_zigbee
from sedaemon.clusters.dated import Entry
from sedaemon.clusters.price import PriceClient, due_publications, notices, values
from sedaemon.clusters.price.notice_fields import details
from sedaemon.clusters.price.notices import KindName, NoticeStore, PriceNotice
from sedaemon.clusters.price.server_store import ServerPrices
from sedaemon.clusters.price.values import DIRECTIONS, Direction, scaled, tariff_type, unscaled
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
    is_over,
    price_server,
    time_in,
)
from sedaemon.headend.operations.price_doubts import Doubted, MayBeDoubted, checked_order
from sedaemon.tariffs import parts, phrases
from sedaemon.tariffs.amounts import Amount, as_text
from sedaemon.tariffs.zones import start_of_day
from sedaemon.zcl import price as wire

_CO2_UNITS = {
    "kwh": wire.CO2Unit.KG_PER_KWH,
    "gallon": wire.CO2Unit.KG_PER_GALLON_OF_GASOLINE,
    "therm": wire.CO2Unit.KG_PER_THERM_OF_NATURAL_GAS,
}
_CALORIFIC_UNITS = {
    "m3": wire.CalorificValueUnit.MJ_PER_CUBIC_METER,
    "kg": wire.CalorificValueUnit.MJ_PER_KG,
}
# The provider's and the event's, which are filled in as a notice is posted.
_IDS = 0, 0
_LONGEST_BILL = timedelta(days=3660)
_Status = Literal["pending", "paid", "overdue", "two_payments_overdue", "three_payments_overdue"]
_OldData = Annotated[Literal["keep", "clear", "convert"], AnyCase]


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
    id: int
    kind: KindName
    direction: Direction
    start: Moment
    end: Moment | None
    # Which there are depends on the kind. Amounts are decimal strings.
    details: dict[str, str | None]


class PeakView(NoticeView, Doubted):
    pass


class Peak(ForFlow, MayBeDoubted):
    price: _Unsigned
    start: When | None = None
    duration: Annotated[WholeMinutes, between("1m", "40d")]
    level: int = Field(1, ge=1, le=2, description="CPP1 or CPP2.")
    ask: bool = Field(False, description="It applies only if the customer accepts it.")


class AnswerPeak(Request):
    accept: bool
    id: EventId | None = Field(None, description="Default: the first that is waiting.")


class Co2(ForFlow):
    value: _Unsigned = Field(description="In kg.")
    per: Annotated[Literal["kwh", "gallon", "therm"], AnyCase] = "kwh"
    start: When | None = None


class ConversionFactor(ForCommodity):
    value: _Positive
    start: When | None = None


class CalorificValue(ConversionFactor):
    per: Annotated[Literal["m3", "kg"], AnyCase] = Field("m3", description="The value is in MJ.")


class BillingPeriod(ForFlow):
    period: Annotated[str, parts.understood_by(phrases.duration)] = Field(
        description="Such as month or 3 months."
    )
    since: str | None = Field(None, description="The first day of one. Default: the month's first.")


class Bill(ForFlow):
    amount: _Unsigned
    start: When
    end: When


class Payment(ForCommodity):
    amount: _Unsigned
    at: When | None = None
    reference: Annotated[Text, parts.label(20)] | None = None
    next_due: When
    overdue: _Unsigned = Decimal(0)
    status: Annotated[_Status, AnyCase] | None = Field(
        None, description="Default: paid, or overdue if an amount is."
    )


class CurrencyChange(ForCommodity):
    currency: Currency
    factor: _Positive = Field(description="What one of the old currency is worth in the new.")
    start: When | None = None
    bills: _OldData = Field("keep", description="What devices do with their billing information.")
    consumption: _OldData = Field("keep", description="What they do with old consumption data.")


@operation("price.peak", Scope.FULL)
async def peak(site: OperationContext, request: Peak) -> PeakView:
    """Call a critical peak, whose price overrides all others."""
    minutes = request.duration // timedelta(minutes=1)
    site.require_clock()
    if request.ask:
        _check_one_customer(site, "One apartment would answer for all")

    def post(book: ServerPrices) -> PeakView:
        start = time_in(book, request.start)
        if is_over(book, start + 60 * minutes):
            raise InputError("That critical peak would be over already.")
        event = wire.PublishCPPEvent(
            *_IDS,
            start_time=start,
            duration_in_minutes=minutes,
            tariff_type=tariff_type(request.direction),
            cpp_price_tier=wire.CPPPriceTier(request.level - 1),
            cpp_auth=wire.CPPAuth.PENDING if request.ask else wire.CPPAuth.FORCED,
        )
        return PeakView(**dict(_view(book.post(event, price=request.price), request.direction)))

    view, is_stored = await checked_order(price_server(site, request.commodity), request, post)
    if is_stored:
        _tell(site, view)
    return view


@operation("price.answer_peak", Scope.FULL)
async def answer_peak(site: OperationContext, request: AnswerPeak) -> None:
    """On a device: accept or reject a critical peak."""
    await site.node.one(PriceClient).answer_peak(request.id, request.accept)


@operation("price.co2", Scope.FULL)
async def co2(site: OperationContext, request: Co2) -> NoticeView:
    """Publish the carbon dioxide that a unit causes."""
    value, digits = _exactly(request.value)
    start = site.time(request.start)
    direction = tariff_type(request.direction)
    unit = _CO2_UNITS[request.per]
    command = wire.PublishCO2Value(*_IDS, start, direction, value, unit, digits)
    return await _post(site, request, lambda book: book.post(command))


@operation("price.conversion_factor", Scope.FULL)
async def conversion_factor(site: OperationContext, request: ConversionFactor) -> NoticeView:
    """Publish the correction of gas volume for temperature and pressure."""
    command = wire.PublishConversionFactor(0, site.time(request.start), *_exactly(request.value))
    return await _post(site, _for_gas(site, request), lambda book: book.post(command))


@operation("price.calorific_value", Scope.FULL)
async def calorific_value(site: OperationContext, request: CalorificValue) -> NoticeView:
    """Publish the heat in a unit of gas."""
    (value, digits) = _exactly(request.value)
    unit = _CALORIFIC_UNITS[request.per]
    command = wire.PublishCalorificValue(0, site.time(request.start), value, unit, digits)
    return await _post(site, _for_gas(site, request), lambda book: book.post(command))


@operation("price.billing_period", Scope.FULL)
async def billing_period(site: OperationContext, request: BillingPeriod) -> NoticeView:
    """Publish the billing period, which repeats."""
    zone = site.node.config.zone
    (count, timebase_name) = phrases.duration(request.period)
    first = site.now().astimezone(zone).date().replace(day=1)
    since = phrases.fixed_date(request.since) if request.since else first
    if since is None:
        raise InputError("since: write a date such as 2027-04-01.")
    start = max(1, to_zigbee(start_of_day(since, zone)))
    command = wire.PublishBillingPeriod(
        *_IDS,
        billing_period_start_time=start,
        billing_period_duration=count,
        billing_period_duration_type=values.duration_type(
            wire.DurationTimebase[timebase_name.upper()], start
        ),
        tariff_type=tariff_type(request.direction),
    )
    return await _post(site, request, lambda book: book.post(command))


@operation("price.bill", Scope.FULL)
async def bill(site: OperationContext, request: Bill) -> NoticeView:
    """Publish the bill for a period. It replaces those that it overlaps."""
    _check_one_customer(site, "Every apartment would get that bill")
    start = max(1, site.time(request.start))
    end = site.time(request.end)
    length = timedelta(seconds=end - start)
    if not timedelta(minutes=1) <= length <= _LONGEST_BILL:
        raise InputError("A bill's period must end after it starts, and within ten years.")

    def post(book: ServerPrices) -> Entry[PriceNotice]:
        currency = book.currency(end - 1)
        amount, digits = _exactly(request.amount, values.minor_digits(currency))
        return book.post(
            wire.PublishConsolidatedBill(
                *_IDS,
                billing_period_start_time=start,
                billing_period_duration=length // timedelta(minutes=1),
                billing_period_duration_type=values.duration_type(
                    wire.DurationTimebase.MINUTES, start
                ),
                tariff_type=tariff_type(request.direction),
                consolidated_bill=amount,
                currency=currencies.to_number(currency),
                bill_trailing_digit=digits,
            )
        )

    return await _post(site, request, post)


@operation("price.payment", Scope.FULL)
async def payment(site: OperationContext, request: Payment) -> NoticeView:
    """Publish a payment by a customer on credit. It replaces one made at the same time."""
    _check_one_customer(site, "Every apartment would see that payment")
    paid_at = max(1, site.time(request.at))
    next_due = site.time(request.next_due)
    status = request.status or ("overdue" if request.overdue else "paid")

    def post(book: ServerPrices) -> Entry[PriceNotice]:
        digits = book.digits()
        for amount in (request.amount, request.overdue):
            if (
                values.digits_for([amount], digits) != digits
                or scaled(amount, digits) >= values.NOT_USED
            ):
                raise InputError(
                    f"{as_text(amount)} does not fit. Devices read payments as 32 bits with the "
                    f"tariff's {digits} decimal places."
                )
        command = wire.PublishCreditPayment(
            *_IDS,
            credit_payment_due_date=next_due,
            credit_payment_overdue_amount=scaled(request.overdue, digits),
            credit_payment_status=wire.CreditPaymentStatus[status.upper()],
            credit_payment=scaled(request.amount, digits),
            credit_payment_date=paid_at,
            credit_payment_ref=(request.reference or "").encode(),
        )
        return book.post(command, digits=digits)

    return await _post(site, request, post)


@operation("price.currency", Scope.FULL)
async def change_currency(site: OperationContext, request: CurrencyChange) -> NoticeView:
    """Announce a new currency. Stored prices and tariffs keep theirs."""
    start = site.time(request.start)
    (factor, digits) = _exactly(request.factor)
    flags = wire.CurrencyChangeControl(0)
    for choice, what in (
        (request.bills, "BILLING_INFORMATION"),
        (request.consumption, "OLD_CONSUMPTION_DATA"),
    ):
        if choice != "keep":
            flags |= wire.CurrencyChangeControl[f"{choice.upper()}_{what}"]

    def post(book: ServerPrices) -> Entry[PriceNotice]:
        if (old := book.currency(start - 1)) == request.currency:
            raise InputError(f"The currency is {old} already.")
        numbers = currencies.to_number(old), currencies.to_number(request.currency)
        change = wire.PublishCurrencyConversion(*_IDS, start, *numbers, factor, digits, flags)
        return book.post(change)

    return await _post(site, request, post)


@operation("price.notices", Scope.READ)
async def list_notices(site: OperationContext, request: ForCommodity) -> list[NoticeView]:
    """Bills, payments, and what else is current or coming, on an ESI or on a device."""

    is_dated = site.node.clock.is_set()

    def listed(shelf: NoticeStore) -> list[NoticeView]:
        if isinstance(shelf, ServerPrices) and is_dated:
            for direction in DIRECTIONS:
                due_publications.block_periods(shelf, direction)
        return [
            _view(entry, direction)
            for kind, direction, entry in shelf.all_notices()
            if kind.is_record or entry.end > shelf.now
        ]

    if is_esi(site):
        commodity = price_server(site, request.commodity).commodity
        return await ServerPrices.preview(site.node, commodity, listed)
    return await site.node.one(PriceClient).transaction(
        held_commodity(site, request.commodity), listed
    )


async def _post(
    site: OperationContext,
    request: ForCommodity,
    post: Callable[[ServerPrices], Entry[PriceNotice]],
) -> NoticeView:
    entry = await price_server(site, request.commodity).change(post)
    view = _view(entry, getattr(request, "direction", "delivered"))
    _tell(site, view)
    return view


def _tell(site: OperationContext, view: NoticeView) -> None:
    text = f"Published {view.kind.replace('_', ' ')} {view.id}."
    site.node.events.emit("price.notice", text, kind=view.kind, id=view.id)


def _check_one_customer(site: OperationContext, harm: str) -> None:
    if site.node.config.mdu.apartments:
        raise InputError(f"{harm}, since a building shares its prices. Send a message instead.")


def _for_gas(site: OperationContext, request: ForCommodity) -> ForCommodity:
    has_gas = "gas" in site.node.config.commodities
    return ForCommodity(commodity=request.commodity or ("gas" if has_gas else None))


def _exactly(amount: Decimal, at_least: int = 0) -> tuple[int, int]:
    """A value and its Trailing Digit field."""
    digits = values.digits_for([amount], at_least)
    if unscaled(scaled(amount, digits), digits) != amount:
        raise InputError(
            f"{as_text(amount)} has too many digits. Round it to {digits} decimal places."
        )
    return scaled(amount, digits), digits << 4


def _view(entry: Entry[PriceNotice], direction: Direction) -> NoticeView:
    return NoticeView(
        id=entry.id,
        kind=notices.kind_of(entry.value.command).name,
        direction=direction,
        start=from_zigbee(entry.start),
        end=moment(entry.end),
        details=details(entry.value),
    )
