"""Reads a rate of OpenEI's Utility Rate Database, from its API or its bulk export, as a plan."""

from collections.abc import Iterator
from decimal import Decimal
from itertools import groupby
from typing import Any, NamedTuple

from sedaemon.errors import InputError
from sedaemon.tariffs import parts
from sedaemon.tariffs.amounts import EXACT, parse_amount, plain, quoted
from sedaemon.tariffs.formats.document import Record, records, required
from sedaemon.tariffs.formats.plans import retail_plan
from sedaemon.tariffs.formats.stamps import instant
from sedaemon.tariffs.options import ReadOptions
from sedaemon.tariffs.phrases import MONTH_NAMES
from sedaemon.tariffs.plan import TariffPlan
from sedaemon.tariffs.prices import NoPricesError
from sedaemon.tariffs.quotes import at, choose, settle_unit
from sedaemon.tariffs.units import stated_unit
from sedaemon.tariffs.zones import YEARS

# The bulk export's names, and the API's.
_API_NAMES = {
    "energyratestrux": "energyratestructure",
    "energyweekdaysched": "energyweekdayschedule",
    "energyweekendsched": "energyweekendschedule",
    "flatdemandstrux": "flatdemandstructure",
    "demandratestrux": "demandratestructure",
    "ratename": "name",
    "effectivedate": "startdate",
    "_id": "label",
}
_BLOCK_PERIODS = {"kwh": "month", "kwh daily": "day"}
_CHARGES_A_YEAR = {"$/day": 365, "$/month": 12, "$/year": 1}
_CHARGE_PRECISION = Decimal("0.00001")
_LEFT_OUT = {
    "demand charges": ("flatdemandstructure", "demandratestructure", "coincidentratestructure"),
    "the minimum charge": ("mincharge", "minmonthlycharge", "annualmincharge"),
    "monthly fuel adjustments": ("fueladjustmentsmonthly",),
    "the end date": ("enddate",),
}

_Hours = tuple[int, ...]


class _Period(NamedTuple):
    """URDB's periods are our rates, and its tiers our blocks."""

    prices: list[Decimal]
    thresholds: list[Decimal]
    block_periods: set[str]


def is_rate(record: Record) -> bool:
    return any(key in record for key in ("energyratestructure", "energyratestrux", "eiaid"))


def read(items: object, options: ReadOptions) -> TariffPlan:
    rate = _chosen([_with_api_names(item) for item in records(items, "'items'")], options)
    if not rate.get("energyratestructure"):
        raise InputError("this rate has no prices for energy ('energyratestructure').")
    periods = _periods(rate["energyratestructure"])
    weekdays, weekends = (
        _months(rate, f"energy{days}schedule", len(periods)) for days in ("weekday", "weekend")
    )
    names = _rate_names(rate.get("energytoulabels"), len(periods))
    seasons, schedule = _calendar(list(zip(weekdays, weekends, strict=True)), names)
    in_dollars = str(rate.get("country") or "USA").upper() == "USA"
    _, currency = settle_unit(stated_unit("USD" if in_dollars else None, "kWh"), options)
    zone = options.timezone or options.default_timezone
    notes = [] if options.timezone else [_zone_note(zone)]
    if left_out := [name for name, keys in _LEFT_OUT.items() if any(map(rate.get, keys))]:
        notes.append(f"Left out: {', '.join(left_out)}.")
    blocks = _blocks(periods, notes)
    fields = {
        "name": _label(rate.get("name"), parts.MAX_TARIFF_NAME) or "URDB rate",
        "currency": currency,
        "timezone": zone or "UTC",
        "unit": "kWh",
        "start": _start(rate.get("startdate")),
        "standing_charge": _daily_charge(rate, notes),
        # Tier 1 is the cheapest (SE 1.2a D.4.2.4.1.1).
        "rates": [
            {"name": name, "prices": period.prices, "thresholds": period.thresholds}
            for name, period in sorted(
                zip(names, periods, strict=True), key=lambda each: each[1].prices[0]
            )
        ],
        "seasons": seasons,
        "schedule": schedule,
        "blocks": blocks,
        "format": "urdb-json",
        "notes": notes,
    }
    return retail_plan(fields, options)


def _zone_note(zone: str | None) -> str:
    return (
        f"The file names no time zone, so its hours are read in {zone or 'UTC'}. "
        "Give the utility's with --timezone."
    )


def _with_api_names(item: Record) -> Record:
    def unwrapped(value: Any) -> Any:
        # The bulk export wraps values, as in {"$date": {"$numberLong": "..."}}.
        while isinstance(value, dict) and len(value) == 1 and min(value).startswith("$"):
            value = value[min(value)]
        return value

    return {_API_NAMES.get(key, key): unwrapped(value) for key, value in item.items()}


def _chosen(rates: list[Record], options: ReadOptions) -> Record:
    if not rates:
        raise NoPricesError("there are no rates in it.")
    named = [rate for rate in rates if str(rate.get("name")) == options.series]
    if len(named) == 1:
        return named[0]
    labels = {str(rate.get("label") or n): rate for n, rate in enumerate(rates, 1)}
    return labels[choose(labels, options.series, "rate", "--series")]


def _periods(structure: object) -> list[_Period]:
    if not isinstance(structure, list) or len(structure) > parts.MAX_TIERS:
        raise InputError(f"'energyratestructure' must list at most {parts.MAX_TIERS} periods.")
    periods = []
    for number, period in enumerate(structure):
        with at(f"energyratestructure, period {number}"):
            tiers = period.get("energyratetiers") if isinstance(period, dict) else period
            if not 0 < len(records(tiers, "a period")) <= parts.MAX_BLOCKS:
                raise InputError(f"a period needs from 1 to {parts.MAX_BLOCKS} tiers.")
            periods.append(_period(records(tiers, "a period")))
    return periods


def _period(tiers: list[Record]) -> _Period:
    period = _Period([], [], set())
    for tier in tiers:
        adjustment = parse_amount(tier.get("adj") or 0)
        period.prices.append(EXACT.add(parse_amount(required(tier, "rate")), adjustment))
    for tier in tiers[:-1]:
        unit = " ".join(str(tier.get("unit") or "kWh").split())
        if unit.lower() not in _BLOCK_PERIODS:
            raise InputError(
                f"tiers measured in {quoted(unit)} cannot be published: devices count blocks "
                "in kWh a month or a day. Write the tariff in YAML with your own thresholds."
            )
        period.block_periods.add(_BLOCK_PERIODS[unit.lower()])
        period.thresholds.append(plain(parse_amount(required(tier, "max"))))
    return period


def _blocks(periods: list[_Period], notes: list[str]) -> Record | None:
    """Return the plan's blocks, if it has any.

    This also pads the periods' tiers, because the wire has one number of blocks for all rates.
    """
    lengths = {length for period in periods for length in period.block_periods}
    if not lengths:
        return None
    if len(lengths) > 1:
        raise InputError("it mixes daily and monthly tiers, which devices cannot count.")
    tiered = [period for period in periods if period.thresholds]
    longest = max((period.thresholds for period in tiered), key=len)
    for period in tiered:
        while (have := len(period.thresholds)) < len(longest):
            last = period.thresholds[-1]
            period.thresholds.append(longest[have] if longest[have] > last else last + 1)
            period.prices.append(period.prices[-1])
    shared = all(period.thresholds == longest for period in tiered)
    length = lengths.pop()
    notes.append(
        f"Blocks are counted for each calendar {length}"
        f"{'' if shared else ' and each rate apart'}; the utility's bill may count otherwise."
    )
    return {"period": length, "counted": "together" if shared else "per_rate"}


def _months(rate: Record, key: str, periods: int) -> list[_Hours]:
    """The period of each hour of each month."""
    table = rate.get(key)
    if table is None and periods == 1:
        return [(0,) * 24] * 12
    with at(key):
        rows = table if isinstance(table, list) else []
        if len(rows) != 12 or any(not isinstance(row, list) or len(row) != 24 for row in rows):
            raise InputError("this must be 12 months of 24 hours.")
        months = [[parse_amount(hour) for hour in row] for row in rows]
        for name, hours in zip(MONTH_NAMES, months, strict=True):
            if unknown := set(hours) - set(range(periods)):
                raise InputError(
                    f"{name} uses period {min(unknown)}, but there are only 0 to {periods - 1}."
                )
    return [tuple(map(int, hours)) for hours in months]


def _calendar(
    months: list[tuple[_Hours, _Hours]], names: list[str]
) -> tuple[dict[str, str], list[Record]]:
    """A season for each run of like months, which may pass New Year, and the schedule's lines."""
    firsts = [month for month in range(12) if months[month] != months[month - 1]]
    if not firsts:
        return {}, list(_lines(*months[0], names))
    seasons: dict[str, str] = {}
    schedule: list[Record] = []
    for first, following in zip(firsts, firsts[1:] + firsts[:1], strict=True):
        season = "-".join(dict.fromkeys(MONTH_NAMES[n][:3] for n in (first, following - 1)))
        seasons[season] = f"{MONTH_NAMES[first][:3]} 1"
        schedule += [line | {"seasons": [season]} for line in _lines(*months[first], names)]
    return seasons, schedule


def _lines(weekday: _Hours, weekend: _Hours, names: list[str]) -> Iterator[Record]:
    kinds = {None: weekday} if weekday == weekend else {"weekdays": weekday, "weekends": weekend}
    for days, hours in kinds.items():
        times: dict[int, list[str]] = {}
        for period, run in groupby(range(24), key=hours.__getitem__):
            span = list(run)
            times.setdefault(period, []).append(f"{span[0]:02}:00-{span[-1] + 1:02}:00")
        for period, ranges in sorted(times.items()):
            yield {"rate": names[period], "times": ranges, "days": days}


def _label(value: object, octets: int) -> str:
    """Cut to what devices take, between words if that keeps most of it."""
    text = parts.composed(str(value or "")[:200])
    printable = "".join(c if c.isprintable() else " " for c in text)
    whole = " ".join(printable.split())
    cut = whole.encode()[:octets].decode(errors="ignore")
    if whole[len(cut) : len(cut) + 1].isalnum():
        boundary = max(cut.rfind(" "), cut.rfind("-"))
        cut = cut[:boundary] if boundary >= octets * 2 // 3 else cut
    return cut.rstrip(" -:,(")


def _rate_names(labels: object, count: int) -> list[str]:
    names = [_label(x, parts.MAX_RATE_NAME) for x in labels] if isinstance(labels, list) else []
    if len(names) == count == len({name.casefold() for name in names if name}):
        return names
    return [f"Period {number}" for number in range(1, count + 1)]


def _start(value: object) -> str | None:
    """Some rates are older than the wire's first year; those simply apply."""
    text = str(value or 0).removesuffix(".0")
    if text.lstrip("-").isdigit():
        too_old = text.startswith("-") or len(text) not in (10, 13)
    else:
        too_old = text[:4].isdigit() and text[:4] < str(YEARS[0])
    with at("startdate"):
        return None if too_old else instant(text).isoformat()


def _daily_charge(rate: Record, notes: list[str]) -> Decimal | None:
    charge = rate.get("fixedchargefirstmeter") or rate.get("fixedmonthlycharge")
    if not charge:
        return None
    unit = str(rate.get("fixedchargeunits") or "$/month").strip().lower()
    with at("the fixed charge"):
        amount = parse_amount(charge)
        if unit not in _CHARGES_A_YEAR:
            raise InputError(f"unknown unit {quoted(unit)}; known: {', '.join(_CHARGES_A_YEAR)}.")
    if amount < 0:
        notes.append("Left out: the fixed credit, as a standing charge cannot be negative.")
        return None
    if unit == "$/day":
        return amount
    notes.append(f"The fixed charge of {amount:f} a {unit[2:]} is spread over the days of a year.")
    return (amount * _CHARGES_A_YEAR[unit] / 365).quantize(_CHARGE_PRECISION)
