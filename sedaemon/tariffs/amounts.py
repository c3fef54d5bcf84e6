"""Exact decimal amounts, within bounds that keep arithmetic on them exact and quick.

It parses and prints them, and works out how many decimal places fit a price on the wire.
"""

import re
from collections.abc import Iterable
from decimal import Context, Decimal
from typing import Annotated

from pydantic import BeforeValidator, PlainSerializer

from sedaemon.errors import InputError

MAX_LENGTH = 40
# Room for a product of two amounts of any allowed size, so that nothing is rounded.
EXACT = Context(prec=200)
# Prices are 32 bits, where all ones means "not used", with a nibble of digits (D.4.2.2.7.7).
_MAX_WIRE_VALUE = 0xFFFFFFFE
_MAX_WIRE_DIGITS = 15
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,3})?", re.ASCII)


def quoted(value: object) -> str:
    """A file's text, short and harmless, for a message."""
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def parse_amount(value: object) -> Decimal:
    """A finite number of sensible size, written with a decimal point."""
    text = str(value).strip().replace("\u2212", "-")
    if len(text) > MAX_LENGTH or not _NUMBER.fullmatch(text):
        hint = " Use a decimal point, and no thousands mark." if "," in text else ""
        raise InputError(f"{quoted(value)} is not a number.{hint}")
    amount = Decimal(text)
    if amount and not -20 <= amount.adjusted() < 9:
        raise InputError(f"{quoted(value)} is out of range: from 1e-20 to below 1e9, or zero.")
    return amount


def plain(amount: Decimal) -> Decimal:
    """Return the value without trailing zeros or a minus on zero, so that equals print alike."""
    whole = amount.to_integral_value()
    return Decimal(int(whole)) if whole == amount else amount.normalize(EXACT)


def as_text(amount: Decimal) -> str:
    return format(amount, "f")


def decimal_places(amounts: Iterable[Decimal]) -> int:
    return max((len(as_text(plain(amount)).partition(".")[2]) for amount in amounts), default=0)


def places_that_fit(amounts: Iterable[Decimal]) -> int:
    """The most trailing digits with which all of `amounts` fit the wire's price field."""
    largest = max(amount.copy_abs() for amount in amounts)
    digits = range(_MAX_WIRE_DIGITS, 0, -1)
    return next((n for n in digits if largest.scaleb(n, EXACT) <= _MAX_WIRE_VALUE), 0)


Amount = Annotated[
    Decimal,
    BeforeValidator(lambda value: plain(parse_amount(value))),
    PlainSerializer(as_text, when_used="json"),
]
