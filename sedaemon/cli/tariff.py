"""`sedaemon tariff show` prints the prices in a tariff file, without a daemon.

The options for reading such a file are declared here, for `price import` and `fleet import` too.
"""

from __future__ import annotations

import functools
import os
from collections.abc import Callable
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from sedaemon.cli.options import DEFAULT_CONFIG, config_path, json_option, wants_json
from sedaemon.cli.output import print_fields, print_json, print_table, say
from sedaemon.clock import Clock, iso
from sedaemon.errors import InputError

# The readers are imported when a command runs, so that `--help` and `price list` start quickly.
if TYPE_CHECKING:
    from sedaemon.tariffs import PricePeriod, ReadOptions, TariffPlan

MAX_DAYS = 3660

# A field of ReadOptions: (its value in the help, the help).
_READ_OPTIONS = {
    "currency": ("CODE", "The currency, such as GBP, if the file does not say."),
    "unit": ("UNIT", "The unit, such as p/kWh or EUR/MWh, if the file does not say."),
    "timezone": ("ZONE", "The zone of times that have no offset, such as Europe/London."),
    "date_order": ("dmy|mdy|ymd", "How to read a date such as 01/02/2027."),
    "decimal_mark": ("point|comma", "How to read a number such as 1,234."),
    "column": ("NAME", "The column of prices, by heading or number, if there are several."),
    "area": ("NAME", "The bidding zone or region, if there are several."),
    "series": ("NAME", "The auction, resolution, payment method or rate, if there are several."),
    "markup": ("AMOUNT", "Add this to each price: per kWh, in the currency's major unit."),
    "tax": ("PERCENT", "Add this tax, after the markup."),
    "hold_minutes": ("N", "Let the last price run this much longer."),
}


def read_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the options for reading a tariff. The command gets them as `options`, a ReadOptions."""

    @functools.wraps(command)
    def with_options(*args: Any, **values: Any) -> None:
        given = {name: value for name in _READ_OPTIONS if (value := values.pop(name)) is not None}
        command(*args, options=_checked(given), **values)

    for name, (metavar, text) in reversed(_READ_OPTIONS.items()):
        click.option(_flag(name), metavar=metavar, help=text)(with_options)
    return with_options


def _flag(field: object) -> str:
    return f"--{field}".replace("_", "-")


def _checked(given: dict[str, str]) -> ReadOptions:
    from sedaemon.tariffs import ReadOptions
    from sedaemon.validation import Mistake, validate

    return validate(ReadOptions, given, Mistake.as_option)


@click.group()
def tariff() -> None:
    """Read a tariff file without a daemon."""


@tariff.command("show")
@click.argument("file", type=click.Path(path_type=Path))
@read_options
@click.option(
    "--from",
    "first_day",
    metavar="DATE",
    help="For a tariff that repeats: the first day to list. Default: today.",
)
@click.option(
    "--days",
    type=click.IntRange(1, MAX_DAYS),
    default=7,
    metavar="N",
    help="For a tariff that repeats: how many days to list. Default: 7.",
)
@json_option
def show_tariff(file: Path, options: ReadOptions, first_day: str | None, days: int) -> None:
    """Print the prices in FILE, as `price import` would read them.

    FILE is Octopus CSV or JSON, Nord Pool JSON, ENTSO-E XML, ComEd JSON, OpenEI URDB JSON,
    a spreadsheet's CSV with start and price columns, or a YAML tariff.
    """
    from sedaemon.tariffs import PriceList, read_tariff

    found = read_tariff(file, _with_site_defaults(options))
    if isinstance(found, PriceList):
        plan = None
        prices = list(found.prices)
    else:
        plan = found
        prices = _plan_prices(found, first_day, days)
    rows = [
        {"start": iso(each.start), "end": each.end and iso(each.end), "price": f"{each.price:f}"}
        for each in prices
    ]
    if wants_json():
        details = {"tariff": plan.model_dump(mode="json", exclude={"notes"})} if plan else {}
        print_json({"currency": found.currency, "prices": rows} | details)
    else:
        if plan:
            _print_plan(plan)
        unit = f"{found.currency}/{plan.unit if plan else 'kWh'}"
        print_table(["Start", "End", unit], [list(row.values()) for row in rows])
    for note in found.notes:
        say(note, err=True)


def _with_site_defaults(options: ReadOptions) -> ReadOptions:
    """Only the configuration's currency and zone are read, and there need not be one."""
    from sedaemon.tariffs.options import read_site

    path = config_path()
    if path == Path(DEFAULT_CONFIG) and not os.access(path, os.R_OK):
        return options
    site = read_site(path)
    return options.with_defaults(site.currency, site.timezone)


def _plan_prices(plan: TariffPlan, first_day: str | None, days: int) -> list[PricePeriod]:
    """Where there are blocks, these are the first block's prices."""
    from sedaemon.tariffs import PricePeriod
    from sedaemon.tariffs.phrases import fixed_date
    from sedaemon.tariffs.zones import start_of_day

    now = Clock().now()
    day = max(now, plan.start or now).astimezone(plan.zone).date()
    if first_day is not None:
        if (asked := fixed_date(first_day)) is None:
            raise InputError("--from takes a date such as 2027-04-01.")
        day = asked
    start = start_of_day(day, plan.zone)
    end = start_of_day(day + timedelta(days), plan.zone)
    return [PricePeriod(s.start, s.end, plan.price(s.tier)) for s in plan.periods(start, end)]


def _print_plan(plan: TariffPlan) -> None:
    charge = plan.standing_charge
    blocks = plan.blocks
    fields = {
        "Name": plan.name,
        "Commodity": f"{plan.commodity}, {plan.direction}",
        "Time zone": plan.timezone,
        "Starts": plan.start and iso(plan.start),
        "Standing charge": charge is not None and f"{charge:f} {plan.currency} a day",
        "Seasons": ", ".join(f"{name} from {start}" for name, start in plan.seasons.items()),
        "Holidays": ", ".join(plan.holidays),
        "Block period": blocks and f"{blocks.period}; the list has the first block's prices",
    }
    print_fields({name: value for name, value in fields.items() if value})
    click.echo()
    print_table(
        ["Tier", "Rate", f"{plan.currency}/{plan.unit}"],
        [[tier, plan.rates[tier - 1].name, _block_prices(plan, tier)] for tier in plan.tiers],
    )
    click.echo()
    if plan.schedule:
        print_table(
            ["Rate", "Times", "Days", "Seasons"],
            [
                [line.rate, *(", ".join(x) or "all" for x in (line.times, line.days, line.seasons))]
                for line in plan.schedule
            ],
        )
        click.echo()


def _block_prices(plan: TariffPlan, tier: int) -> str:
    limits = [f" up to {limit:f} {plan.unit}" for limit in plan.thresholds(tier)]
    return ", then ".join(
        f"{plan.price(tier, block):f}{limit}" for block, limit in enumerate([*limits, ""], 1)
    )
