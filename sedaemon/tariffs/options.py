"""Defines the options for reading a tariff file, and applies their markup and tax to a price.

The others supply what a file leaves out, such as its unit, or choose among its columns, areas and
series. The default currency and time zone can be read from the daemon's configuration file.
"""

from decimal import Decimal
from pathlib import Path
from typing import Annotated, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from sedaemon import currency as currencies
from sedaemon import textfile, yamlfile
from sedaemon.errors import InputError
from sedaemon.tariffs.amounts import EXACT, Amount, as_text, plain
from sedaemon.tariffs.units import parse_unit
from sedaemon.tariffs.zones import zone_name

_MAX_CONFIG_BYTES = 1_000_000


def _checked_unit(text: str) -> str:
    parse_unit(text)
    return text


def _checked_percentage(percentage: Decimal) -> Decimal:
    if not 0 <= percentage <= 100:
        raise InputError("tax is a percentage from 0 to 100.")
    return percentage


Currency = Annotated[str, AfterValidator(currencies.parse)]
ZoneName = Annotated[str, AfterValidator(zone_name)]
DateOrder = Literal["dmy", "mdy", "ymd"]
_Percentage = Annotated[
    Amount,
    BeforeValidator(lambda value: str(value).removesuffix("%")),
    AfterValidator(_checked_percentage),
]


class ReadOptions(BaseModel):
    """A currency or unit that contradicts the file is an error. Defaults only fill a silence."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    currency: Currency | None = None
    unit: Annotated[str, AfterValidator(_checked_unit)] | None = None
    timezone: ZoneName | None = None
    date_order: DateOrder | None = None
    decimal_mark: Literal["point", "comma"] | None = None
    area: str | None = None
    column: str | None = None
    series: str | None = None
    markup: Amount = Decimal(0)
    tax: _Percentage = Decimal(0)
    hold_minutes: int = Field(default=0, ge=0, le=1440)
    default_currency: Currency | None = None
    default_timezone: ZoneName | None = None

    def with_defaults(self, currency: str | None, timezone: str | None) -> "ReadOptions":
        """These options with the configuration's currency and time zone behind them."""
        defaults = {"default_currency": currency, "default_timezone": timezone}
        return ReadOptions.model_validate(self.model_dump() | defaults)

    def taxed(self, amount: Decimal) -> Decimal:
        if self.tax:
            amount = EXACT.multiply(amount, EXACT.add(100, self.tax)).scaleb(-2, EXACT)
        return plain(amount)

    def retail(self, price: Decimal) -> Decimal:
        """The price with the markup, and then tax on both."""
        return self.taxed(EXACT.add(price, self.markup))

    def retail_notes(self, currency: str, unit: str) -> list[str]:
        additions = [f"{as_text(self.markup)} {currency} per {unit}"] if self.markup else []
        additions += [f"{as_text(self.tax)}% tax"] if self.tax else []
        return [f"Added {', then '.join(additions)}."] if additions else []


class Site(BaseModel):
    """The two keys of the daemon's configuration that matter to a tariff."""

    currency: Currency | None = None
    timezone: ZoneName | None = None


def read_site(path: Path) -> Site:
    return yamlfile.load(textfile.read_text(path, _MAX_CONFIG_BYTES), Site, str(path))
