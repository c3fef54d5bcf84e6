"""An operator's orders to publish a notice: a critical peak, a bill, a gas value and the like.

Each checks a person's amounts, builds the command of SE 1.2a D.4.2.4 and stores it. It runs inside
`PriceServer.change`.
"""

from datetime import date, timedelta
from decimal import Decimal
from typing import Literal

from sedaemon import currency as currencies
from sedaemon.clock import to_zigbee
from sedaemon.clusters.amounts import digits_for, minor_digits, scaled, unscaled
from sedaemon.clusters.dated import Entry
from sedaemon.clusters.periods import Period
from sedaemon.clusters.price import values
from sedaemon.clusters.price.notices import PriceNotice
from sedaemon.clusters.price.orders import is_over, time_in
from sedaemon.clusters.price.server_store import ServerPrices
from sedaemon.clusters.price.values import Direction, tariff_type
from sedaemon.errors import InputError
from sedaemon.tariffs.amounts import as_text
from sedaemon.tariffs.zones import start_of_day
from sedaemon.zcl import price as wire

# What devices do with their old data at a change of currency.
OldData = Literal["keep", "clear", "convert"]

_CO2_UNITS = {
    "kwh": wire.CO2Unit.KG_PER_KWH,
    "gallon": wire.CO2Unit.KG_PER_GALLON_OF_GASOLINE,
    "therm": wire.CO2Unit.KG_PER_THERM_OF_NATURAL_GAS,
}
_CALORIFIC_UNITS = {
    "m3": wire.CalorificValueUnit.MJ_PER_CUBIC_METER,
    "kg": wire.CalorificValueUnit.MJ_PER_KG,
}
# The provider's and the event's, which are filled in as a notice is stored.
_IDS = 0, 0
_LONGEST_BILL = timedelta(days=3660)


def publish_peak(
    store: ServerPrices,
    direction: Direction,
    price: Decimal,
    *,
    start_text: str | None,
    duration: timedelta,
    level: int,
    asks: bool,
) -> Entry[PriceNotice]:
    """Publish a critical peak of level 1 or 2. One that `asks` applies only once accepted."""
    if asks:
        _check_one_customer(store, "One apartment would answer for all")
    minutes = duration // timedelta(minutes=1)
    start = time_in(store, start_text)
    if is_over(store, start + 60 * minutes):
        raise InputError("That critical peak would be over already.")
    event = wire.PublishCPPEvent(
        *_IDS,
        start_time=start,
        duration_in_minutes=minutes,
        tariff_type=tariff_type(direction),
        cpp_price_tier=wire.CPPPriceTier(level - 1),
        cpp_auth=wire.CPPAuth.PENDING if asks else wire.CPPAuth.FORCED,
    )
    return store.publish_notice(event, price=price)


def publish_co2(
    store: ServerPrices, direction: Direction, start: int, kilograms: Decimal, per: str
) -> Entry[PriceNotice]:
    """Publish the carbon dioxide that a kWh, a gallon or a therm causes."""
    value, digits = _exactly(kilograms)
    return store.publish_notice(
        wire.PublishCO2Value(*_IDS, start, tariff_type(direction), value, _CO2_UNITS[per], digits)
    )


def publish_conversion_factor(
    store: ServerPrices, start: int, factor: Decimal
) -> Entry[PriceNotice]:
    """Publish the correction of gas volume for temperature and pressure."""
    value, digits = _exactly(factor)
    return store.publish_notice(wire.PublishConversionFactor(0, start, value, digits))


def publish_calorific_value(
    store: ServerPrices, start: int, megajoules: Decimal, per: str
) -> Entry[PriceNotice]:
    """Publish the heat in a cubic metre or a kilogram of gas."""
    value, digits = _exactly(megajoules)
    return store.publish_notice(
        wire.PublishCalorificValue(0, start, value, _CALORIFIC_UNITS[per], digits)
    )


def publish_billing_period(
    store: ServerPrices, direction: Direction, since: date, count: int, timebase_name: str
) -> Entry[PriceNotice]:
    """Publish a billing period of so many days, weeks or months, which repeats."""
    start = _stated(to_zigbee(start_of_day(since, store.node.config.zone)))
    timebase = wire.DurationTimebase[timebase_name.upper()]
    command = wire.PublishBillingPeriod(
        *_IDS,
        billing_period_start_time=start,
        billing_period_duration=count,
        billing_period_duration_type=values.duration_type(timebase, start),
        tariff_type=tariff_type(direction),
    )
    return store.publish_notice(command)


def publish_bill(
    store: ServerPrices, direction: Direction, period: Period, amount: Decimal
) -> Entry[PriceNotice]:
    """Publish the bill for a period, in the currency of its end."""
    _check_one_customer(store, "Every apartment would get that bill")
    start = _stated(period.start)
    length = timedelta(seconds=period.end - start)
    if not timedelta(minutes=1) <= length <= _LONGEST_BILL:
        raise InputError("A bill's period must end after it starts, and within ten years.")
    currency = store.currency(period.end - 1)
    value, digits = _exactly(amount, minor_digits(currency))
    command = wire.PublishConsolidatedBill(
        *_IDS,
        billing_period_start_time=start,
        billing_period_duration=length // timedelta(minutes=1),
        billing_period_duration_type=values.duration_type(wire.DurationTimebase.MINUTES, start),
        tariff_type=tariff_type(direction),
        consolidated_bill=value,
        currency=currencies.to_number(currency),
        bill_trailing_digit=digits,
    )
    return store.publish_notice(command)


def publish_payment(
    store: ServerPrices,
    amount: Decimal,
    *,
    paid_at: int,
    reference: str,
    next_due: int,
    overdue: Decimal,
    status: str | None,
) -> Entry[PriceNotice]:
    """Publish a payment by a customer on credit, in the tariff's trailing digits."""
    _check_one_customer(store, "Every apartment would see that payment")
    status = status or ("overdue" if overdue else "paid")
    digits = store.digits()
    for each in (amount, overdue):
        if digits_for([each], digits) != digits or scaled(each, digits) >= values.NOT_USED:
            raise InputError(
                f"{as_text(each)} does not fit. Devices read payments as 32 bits with the "
                f"tariff's {digits} decimal places."
            )
    command = wire.PublishCreditPayment(
        *_IDS,
        credit_payment_due_date=next_due,
        credit_payment_overdue_amount=scaled(overdue, digits),
        credit_payment_status=wire.CreditPaymentStatus[status.upper()],
        credit_payment=scaled(amount, digits),
        credit_payment_date=_stated(paid_at),
        credit_payment_ref=reference.encode(),
    )
    return store.publish_notice(command, digits=digits)


def publish_currency_change(
    store: ServerPrices,
    start: int,
    currency: str,
    factor: Decimal,
    *,
    bills: OldData,
    consumption: OldData,
) -> Entry[PriceNotice]:
    """Publish a new currency, in which one of the old is worth `factor`."""
    value, digits = _exactly(factor)
    flags = wire.CurrencyChangeControl(0)
    for choice, what in ((bills, "BILLING_INFORMATION"), (consumption, "OLD_CONSUMPTION_DATA")):
        if choice != "keep":
            flags |= wire.CurrencyChangeControl[f"{choice.upper()}_{what}"]
    if (old := store.currency(start - 1)) == currency:
        raise InputError(f"The currency is {old} already.")
    numbers = currencies.to_number(old), currencies.to_number(currency)
    return store.publish_notice(
        wire.PublishCurrencyConversion(*_IDS, start, *numbers, value, digits, flags)
    )


def _stated(time: int) -> int:
    """Return a time that the wire does not take for "now"."""
    return max(1, time)


def _check_one_customer(store: ServerPrices, harm: str) -> None:
    if store.node.config.mdu.apartments:
        raise InputError(f"{harm}, since a building shares its prices. Send a message instead.")


def _exactly(amount: Decimal, at_least: int = 0) -> tuple[int, int]:
    """Return an amount's integer and its Trailing Digit field, unless that would round it."""
    digits = digits_for([amount], at_least)
    if unscaled(scaled(amount, digits), digits) != amount:
        raise InputError(
            f"{as_text(amount)} has too many digits. Round it to {digits} decimal places."
        )
    return scaled(amount, digits), digits << 4
