"""Converts a meter's raw numbers to amounts in its unit, and back (SE 1.2a D.3.2.2.4).

It also names the units, and says which commodity a Metering Device Type measures.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import Self

from sedaemon.tariffs.amounts import EXACT, plain
from sedaemon.tariffs.plan import UNIT_CODES, Commodity
from sedaemon.zcl.commodity import MeteringDeviceType, UnitOfMeasure

FORMATTING = (
    "unit_of_measure",
    "multiplier",
    "divisor",
    "summation_formatting",
    "demand_formatting",
)
DEVICE_TYPES: dict[Commodity, MeteringDeviceType] = {
    "electricity": MeteringDeviceType.ELECTRIC,
    "gas": MeteringDeviceType.GAS,
    "water": MeteringDeviceType.WATER,
    "heat": MeteringDeviceType.HEAT,
}

# Only a divisor such as 3 needs rounding at all.
_PLACES = 12
_UNIT_NAMES: dict[int, str] = {code: name for name, code in UNIT_CODES.items()}
_UNIT_NAMES |= {8: "kPa", 9: "kPa absolute", 11: "", 13: "kvarh"}
_RATE_NAMES = {"kWh": "kW", "kvarh": "kvar", "MJ": "MW", "kPa": "kPa", "": ""}
_COMMODITIES = {1: "gas", 2: "water", 3: "heat", 4: "pressure", 5: "heat", 6: "cooling", 12: "heat"}
_SUPPRESS_ZEROS = 0x80


def commodity_of(device_type: int | None) -> str | None:
    if device_type is None or device_type > MeteringDeviceType.ELECTRIC_PHASE_3:
        return None
    return _COMMODITIES.get(device_type, "electricity")


def unit_name(code: int) -> str:
    return _UNIT_NAMES.get(code, f"unit 0x{code:02X}")


def rate_name(code: int) -> str:
    return _RATE_NAMES.get(unit_name(code), f"{unit_name(code)}/h")


def exact(amount: Fraction) -> Decimal:
    return plain(Decimal(round(amount * 10**_PLACES)).scaleb(-_PLACES, EXACT))


def signed_demand(raw: int) -> int | None:
    """Return a demand with its sign. Some gateways send an export unsigned, in 24 or 32 bits."""
    for bits in (24, 32):
        if 1 << bits - 1 <= raw < 1 << bits:
            raw -= 1 << bits
    return raw if abs(raw) < 1 << 23 else None


@dataclass(frozen=True)
class Scale:
    """The unit, multiplier and divisor by which a meter's raw numbers are read."""

    unit: int
    multiplier: int
    divisor: int
    demand_divisor: int
    # Whole digits on the register, if known.
    digits: int | None = None
    bcd: bool = False
    # Whether it rests on the formatting alone, because no multiplier or divisor was given.
    hinted: bool = False

    @classmethod
    def stated(cls, values: Mapping[str, int | None]) -> Self | None:
        """Return the scale that formatting attributes give, or None if they say too little."""
        unit, multiplier, divisor, summation, demand = map(values.get, FORMATTING)
        if unit is None or not (multiplier or divisor or summation is not None):
            return None
        code = UnitOfMeasure(unit)
        hinted = not (multiplier or divisor)
        if hinted:
            divisor = 10 ** ((summation or 0) & 7)
        return cls(
            unit=int(code.binary),
            multiplier=multiplier or 1,
            divisor=divisor or 1,
            demand_divisor=10 ** (demand & 7) if hinted and demand is not None else divisor or 1,
            digits=(summation or 0) >> 3 & 0x0F or None,
            bcd=code.is_bcd,
            hinted=hinted,
        )

    @property
    def step(self) -> Fraction:
        return Fraction(self.multiplier, self.divisor)

    def __str__(self) -> str:
        return f"{self.multiplier}/{self.divisor} {unit_name(self.unit)}"

    def count(self, raw: int) -> int | None:
        """Return the count in a raw value. In BCD, the digits A to F mean a fault and give None."""
        if not self.bcd:
            return raw
        text = f"{raw:x}"
        return int(text) if text.lstrip("-").isdigit() else None

    def amount(self, count: int) -> Decimal:
        return exact(count * self.step)

    def demand(self, count: int) -> Decimal:
        return exact(Fraction(count * self.multiplier, self.demand_divisor))

    def to_wire(self, amount: Decimal | None, bits: int = 48) -> int | None:
        """Return an amount as a raw count. What does not fit is None, and is sent as invalid."""
        if amount is None:
            return None
        count = round(Fraction(amount) / self.step)
        return count if abs(count) < (1 << bits) - 1 else None

    def formatting(self) -> dict[str, int]:
        """Return the attributes that describe what `to_wire` gives."""
        decimals = next((n for n in range(7) if self.step * 10**n >= 1), 7)
        layout = _SUPPRESS_ZEROS | (self.digits or 14 - decimals) << 3 | decimals
        return {
            "unit_of_measure": self.unit,
            "multiplier": self.multiplier,
            "divisor": self.divisor,
            "summation_formatting": layout,
            "demand_formatting": layout,
        }
