"""Parses what a price is counted in, such as `p/kWh`, `EUR/MWh` or `cents per kWh`.

It merges what several places say of a unit, and gives the power of ten that converts it to the
currency's major unit per kWh.
"""

import re
from dataclasses import dataclass

from sedaemon import currency
from sedaemon.errors import InputError
from sedaemon.tariffs.amounts import quoted

_DOLLARS = "USD CAD AUD NZD SGD HKD TWD MXN ARS CLP COP BBD BMD BSD BZD FJD JMD NAD TTD XCD"
# spellings, the currencies that they may stand for, and whether it is a hundredth of one
_MONEY_NAMES = (
    ("£ pound pounds", "GBP", False),
    ("p pence penny gbx", "GBP", True),
    ("€ euro euros", "EUR", False),
    ("eurocent eurocents €c €ct", "EUR", True),
    ("$ dollar dollars", _DOLLARS, False),
    ("c ct cts cent cents ¢ snt", f"EUR ZAR KES LKR {_DOLLARS}", True),
    ("kr", "DKK ISK NOK SEK", False),
    ("öre øre ore", "DKK NOK SEK", True),
    ("rp rappen", "CHF", True),
    ("zł", "PLN", False),
    ("gr", "PLN", True),
    ("kč", "CZK", False),
    ("¥", "CNY JPY", False),
    ("₹", "INR", False),
)
_MONEY = {
    name: (frozenset(currencies.split()), hundredths)
    for names, currencies, hundredths in _MONEY_NAMES
    for name in names.split()
}
_ENERGY = {"kwh": "kWh", "mwh": "MWh"}
_WORD = re.compile(r"€ct?\b|[^\W\d_]+|[£€$¢¥₹]")
_PER_SOMETHING = re.compile(r"(?:/|(?<![a-z])per[ _])\s*([^\W_]+)", re.IGNORECASE)
EXAMPLES = "p/kWh, ct/kWh, EUR/MWh or USD/kWh"


@dataclass(frozen=True)
class PriceUnit:
    """The known parts of a price's unit, where None is "not stated"."""

    currencies: frozenset[str] | None = None
    hundredths: bool | None = None
    energy: str | None = None

    @classmethod
    def of_currency(cls, letters: str) -> "PriceUnit":
        return cls(frozenset([currency.parse(letters)]))

    def merged(self, other: "PriceUnit") -> "PriceUnit | None":
        """Return what both units say together, or None if they disagree."""
        currencies = self.currencies or other.currencies
        if self.currencies and other.currencies:
            currencies = self.currencies & other.currencies
        scales = {self.hundredths, other.hundredths} - {None}
        energies = {self.energy, other.energy} - {None}
        if currencies == frozenset() or len(scales) > 1 or len(energies) > 1:
            return None
        return PriceUnit(currencies, next(iter(scales), None), next(iter(energies), None))

    @property
    def currency(self) -> str | None:
        return min(self.currencies) if self.currencies and len(self.currencies) == 1 else None

    @property
    def exponent(self) -> int | None:
        """The power of ten that gives the major unit per kWh. Nobody quotes pence per MWh."""
        if self.hundredths is None or not (self.energy or self.hundredths):
            return None
        return -2 * self.hundredths - 3 * (self.energy == "MWh")

    def __str__(self) -> str:
        money = self.currency or "a currency unit"
        if self.hundredths:
            money = "pence" if money == "GBP" else f"hundredths of {money}"
        return f"{money} per {self.energy}" if self.energy else money


PENCE = PriceUnit(frozenset(["GBP"]), hundredths=True, energy="kWh")


def stated_unit(letters: object, energy: str) -> PriceUnit:
    """A major unit per `energy`, from a file whose currency may be missing."""
    if energy.lower() not in _ENERGY:
        raise InputError(f"unknown unit {quoted(energy)}. Prices must be per kWh or MWh.")
    currencies = frozenset([currency.parse(str(letters))]) if letters else None
    return PriceUnit(currencies, False, _ENERGY[energy.lower()])


def parse_unit(text: str) -> PriceUnit:
    """Text that is a unit and nothing else."""
    words = [word for word in _WORD.findall(text) if word.lower() != "per"]
    if not words or not all(map(_meaning, words)) or re.search(r"\d", text):
        raise _unknown(text)
    return _combine(words, text)


def find_unit(heading: str) -> PriceUnit:
    """The unit named somewhere in a column's heading, if any."""
    per = _PER_SOMETHING.search(heading)
    if per and per[1].lower() not in (*_ENERGY, "unit"):
        raise _unknown(heading)
    # Words such as "all" and "top" are also currency codes; those count in capitals only.
    words = [w for w in _WORD.findall(heading) if w not in ("All", "all", "Top", "top")]
    return _combine([word for word in words if _meaning(word)], heading)


def _meaning(word: str) -> PriceUnit | None:
    name = "gbx" if word == "GBp" else word.lower()
    if name in _ENERGY:
        return PriceUnit(energy=_ENERGY[name])
    if name in _MONEY:
        return PriceUnit(*_MONEY[name])
    return PriceUnit(frozenset([word.upper()]), False) if currency.is_known(word) else None


def _combine(words: list[str], text: str) -> PriceUnit:
    parts = [part for word in words if (part := _meaning(word))]
    # In "EUR cents" the currency only says whose cents they are.
    hundredths = any(part.hundredths for part in parts)
    unit = PriceUnit(hundredths=hundredths or None)
    for part in parts:
        merged = unit.merged(PriceUnit(part.currencies, None, part.energy) if hundredths else part)
        if merged is None:
            raise _unknown(text)
        unit = merged
    return unit


def _unknown(text: str) -> InputError:
    return InputError(f"unknown unit {quoted(text)}. Use one such as {EXAMPLES}.")
