"""The parts of a tariff plan: rates, the lines of its schedule, and blocks."""

import unicodedata
from collections.abc import Callable
from datetime import date, timedelta
from decimal import Decimal
from itertools import pairwise
from typing import Annotated, Literal, NoReturn, Self

from pydantic import (
    AfterValidator,
    AliasChoices,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)
from pydantic_core import InitErrorDetails

from sedaemon.errors import InputError
from sedaemon.tariffs import phrases
from sedaemon.tariffs.amounts import Amount, decimal_places, quoted

MAX_TIERS = 48  # D.4.2.4.6.2.1
MAX_TIERS_WITH_BLOCKS = 15
MAX_BLOCKS = 16
MAX_RATE_NAME = 12  # D.4.2.4.9
MAX_TARIFF_NAME = 24  # D.4.2.4.5.1
MAX_THRESHOLD_PLACES = 3
# A Monday and a 1 January: days, weeks, months, quarters and years all start on it.
_NATURAL_START = date(2001, 1, 1)


def refuse(path: tuple[str | int, ...], message: str) -> NoReturn:
    """Fail a check of a whole model at one key, so that a YAML mistake gets its own line."""
    error = InputError(message)
    problem = InitErrorDetails(type="value_error", loc=path, input=None, ctx={"error": error})
    raise ValidationError.from_exception_data("TariffPlan", [problem])


def composed(text: str) -> str:
    """Accents joined to their letters: fewer bytes, and one spelling for each name."""
    return unicodedata.normalize("NFC", text)


def label(octets: int) -> AfterValidator:
    def check(typed: str) -> str:
        text = composed(typed)
        if not text or not text.isprintable():
            raise InputError("a name cannot be empty, or hold control or invisible characters.")
        if len(text.encode()) > octets:
            raise InputError(f"{quoted(text)} is longer than the {octets} bytes that devices take.")
        return text

    return AfterValidator(check)


def understood_by(parse: Callable[[str], object]) -> AfterValidator:
    """A phrase is stored as it was written, once it is known to parse."""

    def check(text: str) -> str:
        parse(text)
        return text

    return AfterValidator(check)


def _as_list(value: object) -> object:
    if value is None:
        return ()
    return value if isinstance(value, list | tuple) else [value]


def _split_at_commas(value: object) -> object:
    return value.replace(" and ", ",").split(",") if isinstance(value, str) else _as_list(value)


def _checked_thresholds(thresholds: tuple[Decimal, ...]) -> tuple[Decimal, ...]:
    if len(thresholds) >= MAX_BLOCKS:
        raise InputError(f"at most {MAX_BLOCKS - 1} thresholds ({MAX_BLOCKS} blocks) are possible.")
    if any(lower >= upper for lower, upper in pairwise((Decimal(0), *thresholds))):
        raise InputError("thresholds are running totals: above zero, and each above the last.")
    if decimal_places(thresholds) > MAX_THRESHOLD_PLACES:
        raise InputError(f"a threshold has at most {MAX_THRESHOLD_PLACES} decimal places.")
    return thresholds


def _checked_date(value: object) -> date:
    if day := phrases.fixed_date(str(value)):
        return day
    raise InputError(f"{quoted(value)} is not a date such as 2027-04-01.")


OneOrMore = BeforeValidator(_as_list)
CommaSeparated = BeforeValidator(_split_at_commas)
_Thresholds = Annotated[tuple[Amount, ...], OneOrMore, AfterValidator(_checked_thresholds)]


class Part(BaseModel):
    """The base of the models that a tariff plan is made of."""

    model_config = ConfigDict(extra="forbid", frozen=True, str_strip_whitespace=True)


class Rate(Part):
    """A tier: one price, or one for each block. `thresholds` replace the shared ones."""

    name: Annotated[str, label(MAX_RATE_NAME)]
    prices: Annotated[tuple[Amount, ...], OneOrMore] = Field(
        validation_alias=AliasChoices("price", "prices")
    )
    thresholds: _Thresholds = ()


class ScheduleLine(Part):
    """A line that says when a rate applies.

    What is left out means "always". A later line wins an overlap.
    """

    rate: Annotated[str, AfterValidator(composed)]
    times: Annotated[
        tuple[Annotated[str, understood_by(phrases.minutes)], ...], CommaSeparated
    ] = ()
    days: Annotated[tuple[Annotated[str, understood_by(phrases.days)], ...], CommaSeparated] = ()
    seasons: Annotated[tuple[str, ...], CommaSeparated] = ()

    @property
    def minutes(self) -> list[range]:
        return [span for text in self.times or ["0:00-24:00"] for span in phrases.minutes(text)]

    @property
    def day_numbers(self) -> set[int]:
        return {day for text in self.days or ["Mon-Sun", "holidays"] for day in phrases.days(text)}


class Blocks(Part):
    """Consumption is counted over each `period`, for all rates together or for each apart."""

    period: Annotated[str, understood_by(phrases.duration)]
    since: Annotated[date, BeforeValidator(_checked_date)] | None = None
    thresholds: _Thresholds = ()
    counted: Literal["together", "per_rate"] = "together"

    @model_validator(mode="after")
    def _check_start_is_known(self) -> Self:
        if self.since is None and self.duration[0] > 1:
            refuse(("period",), "add `since:` with the date on which one such period starts.")
        return self

    @property
    def duration(self) -> tuple[int, phrases.Timebase]:
        return phrases.duration(self.period)

    def days_around(self, day: date) -> tuple[date, date]:
        """The first day of the period that holds `day`, and the first day of the next."""
        (count, timebase) = self.duration
        since = self.since or _NATURAL_START
        if timebase != "months":
            length = timedelta(**{timebase: count})
            first = day - (day - since) % length
            return first, first + length
        months = (day.year - since.year) * 12 + day.month - since.month
        months -= phrases.add_months(since, months) > day
        months -= months % count
        return phrases.add_months(since, months), phrases.add_months(since, months + count)
