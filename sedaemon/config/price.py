"""The `price` section of the configuration, for the Price cluster and the price feeds."""

import re
from datetime import timedelta
from decimal import Decimal
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from sedaemon.config.fields import AnyCase, Duration, Integer, OneOrMore, Section, between
from sedaemon.tariffs.amounts import Amount
from sedaemon.tariffs.options import DateOrder, ReadOptions
from sedaemon.tariffs.plan import Commodity
from sedaemon.validation import validate


def _feed_address(url: str) -> str:
    """Check a URL. An error leaves it out, since it may hold a token."""
    if not re.match(r"https?://[^/?#\s]", url.strip(), re.IGNORECASE):
        raise ValueError("a feed's address must be http:// or https://, a host, and a path")
    if set(re.findall(r"\{(\w*)[:}]", url)) - {"date", "start", "end"}:
        raise ValueError("a feed's address can hold {date}, {start} and {end}, but no other name")
    return url


class FeedSettings(Section):
    """A source from which prices are fetched regularly."""

    url: Annotated[str, AfterValidator(_feed_address)] = Field(
        repr=False, description="Where the prices are. It may hold {date}, {start} and {end}."
    )
    every: Annotated[Duration, between("1m", "7d")] = Field(
        timedelta(hours=1), description="How often to fetch them."
    )
    commodity: Annotated[Commodity, AnyCase] | None = Field(
        None, description="Unless set, the first of `commodities`."
    )
    direction: Annotated[Literal["delivered", "received"], AnyCase] = Field(
        "delivered", description="`received` for what is paid for export."
    )
    currency: str | None = Field(None, description="The currency, if the feed does not say.")
    unit: str | None = Field(None, description="Such as p/kWh, if the feed does not say.")
    timezone: str | None = Field(None, description="The zone of times that have no offset.")
    date_order: DateOrder | None = Field(None, description="How to read 01/02/2027.")
    decimal_mark: Literal["point", "comma"] | None = Field(None, description="How to read 1,234.")
    column: str | None = Field(None, description="The column of prices, if there are several.")
    area: str | None = Field(None, description="The bidding zone, if there are several.")
    series: str | None = Field(None, description="The auction or rate, if there are several.")
    markup: Amount = Field(Decimal(0), description="Added to each price per kWh.")
    tax: str | Decimal = Field(Decimal(0), description="A percentage, added after the markup.")
    hold_minutes: int = Field(0, description="Let the last price run this much longer.")

    @property
    def options(self) -> ReadOptions:
        return validate(ReadOptions, self.model_dump(include=set(ReadOptions.model_fields)))

    @model_validator(mode="after")
    def _check_options(self) -> Self:
        _ = self.options
        return self


class PriceSettings(Section):
    """The settings of the Price cluster."""

    provider_id: Integer = Field(
        1, ge=0, le=0xFFFFFFFE, description="The supplier's number in prices and calendars."
    )
    negative: Annotated[Literal["zero", "withhold"], AnyCase] = Field(
        "zero",
        description="Devices cannot take a negative price: send zero, or no price for that time.",
    )
    window: Annotated[Duration, between("1h", "7d")] = Field(
        timedelta(days=1), description="How far ahead prices are pushed to devices."
    )
    window_prices: int = Field(
        48, ge=2, le=255, description="The most prices in that window. Every device holds two."
    )
    acknowledge: bool = Field(False, description="Ask devices to acknowledge each price.")
    history: Annotated[Duration, between("7d", "3650d")] = Field(
        timedelta(days=400), description="How long prices and tariffs are kept once they are over."
    )
    feeds: Annotated[tuple[FeedSettings, ...], OneOrMore] = Field(
        (), max_length=8, description="Addresses that are polled for dated prices."
    )
