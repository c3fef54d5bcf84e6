"""Converts money, units and labels between a person's terms and the wire's.

On the wire an amount is an unsigned integer with a count of trailing digits, and a currency is its
ISO 4217 number.
"""

from collections.abc import Sequence
from decimal import ROUND_HALF_UP, Decimal

from sedaemon import currency as currencies
from sedaemon.tariffs.amounts import EXACT, decimal_places, places_that_fit, plain
from sedaemon.tariffs.plan import UNIT_CODES
from sedaemon.zcl.commodity import UnitOfMeasure

NO_CURRENCY = "XXX"
_UNITS = {code: unit for unit, code in UNIT_CODES.items()}


def unit_code(unit: str) -> UnitOfMeasure:
    return next(UnitOfMeasure(code) for code, name in _UNITS.items() if name == unit)


def unit_name(code: UnitOfMeasure) -> str:
    return _UNITS.get(code.binary, code.binary.name.lower())


def currency_name(number: int) -> str:
    return currencies.from_number(number) or NO_CURRENCY


def minor_digits(currency: str) -> int:
    return currencies.minor_units(currency) or 0


def digits_for(amounts: Sequence[Decimal], at_least: int = 0) -> int:
    """Return the trailing digits that hold the amounts exactly, or as nearly as 32 bits can."""
    return min(max(decimal_places(amounts), at_least), places_that_fit(amounts))


def scaled(amount: Decimal, digits: int) -> int:
    """Return an amount as the wire's integer. That is unsigned, so a negative one is zero."""
    return max(0, int(amount.scaleb(digits, EXACT).to_integral_value(ROUND_HALF_UP)))


def unscaled(value: int, digits: int) -> Decimal:
    """Return the amount that an integer with trailing digits stands for."""
    return plain(Decimal(value).scaleb(-digits))


def label_octets(text: str, limit: int = 12) -> bytes:
    """Return a text in UTF-8, cut to `limit` octets at the end of a character."""
    return text.encode()[:limit].decode(errors="ignore").encode()


def label_text(octets: bytes) -> str:
    return octets.decode(errors="replace")
