"""The fields of a Price notice, such as a bill or a CO2 value, as text for people."""

from enum import Enum

from sedaemon.clock import from_zigbee, iso
from sedaemon.clusters.amounts import currency_name, label_text, unscaled
from sedaemon.clusters.price.notices import PriceNotice
from sedaemon.tariffs.amounts import as_text
from sedaemon.zcl import price as wire


def notice_details(notice: PriceNotice) -> dict[str, str | None]:
    """Return what a notice says, by field. Amounts are decimal strings."""
    command = notice.command
    digits = getattr(command, "trailing_digits", notice.digits)

    def amount(value: int | None) -> str | None:
        return None if value is None or digits is None else as_text(unscaled(value, digits))

    match command:
        case wire.PublishCO2Value():
            return {"value": amount(command.co2_value), "unit": _name(command.co2_value_unit)}
        case wire.PublishConversionFactor():
            return {"value": amount(command.conversion_factor)}
        case wire.PublishCalorificValue(calorific_value_unit=unit):
            return {"value": amount(command.calorific_value), "unit": _name(unit)}
        case wire.PublishConsolidatedBill(consolidated_bill=bill):
            return {"amount": amount(bill), "currency": currency_name(command.currency)}
        case wire.PublishCPPEvent():
            return {
                "level": command.cpp_price_tier.name,
                "state": _name(command.cpp_auth),
                "price": None if notice.price is None else as_text(notice.price),
            }
        case wire.PublishCreditPayment():
            return {
                "amount": amount(command.credit_payment),
                "reference": label_text(command.credit_payment_ref) or None,
                "status": _name(command.credit_payment_status),
                "overdue": amount(command.credit_payment_overdue_amount),
                "next_due": iso(from_zigbee(command.credit_payment_due_date)),
            }
        case wire.PublishCurrencyConversion():
            return {
                "old": currency_name(command.old_currency),
                "new": currency_name(command.new_currency),
                "factor": amount(command.conversion_factor),
            }
    is_block = isinstance(command, wire.PublishBlockPeriod)
    count = command.block_period_duration if is_block else command.billing_period_duration
    period = f"{count} {_name(command.duration_timebase)}"
    return {"period": period.removesuffix("s") if count == 1 else period}


def _name(value: Enum | None) -> str | None:
    return None if value is None else value.name.lower()
