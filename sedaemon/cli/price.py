"""`sedaemon price` sets, corrects, lists and clears dated prices, and imports prices or tariffs.

A dated price holds for one span of time, and overrides the tariff. The state of the price feeds is
shown here too. The other subcommands are in `price_notices`, `price_doubts` and `price_calendar`.
"""

from __future__ import annotations

import base64
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from sedaemon.cli import price_calendar, price_doubts, price_notices
from sedaemon.cli.client import call, local_time
from sedaemon.cli.fields import field_option
from sedaemon.cli.options import SIGNED, json_option, start_option, yes_option
from sedaemon.cli.output import printable, say, show, table
from sedaemon.cli.price_doubts import call_asking
from sedaemon.cli.price_options import commodity_option, confirm_option, direction_option
from sedaemon.cli.tariff import read_options

if TYPE_CHECKING:
    from sedaemon.tariffs import ReadOptions

# As the daemon writes one in a note. One that ends a quoted command stays, to be copied.
_UTC_TIME = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ(?!`)")


@click.group(commands=[*price_notices.COMMANDS, *price_doubts.COMMANDS, price_calendar.calendar])
def price() -> None:
    """Set, import and list prices."""


@price.command("set", context_settings=SIGNED)
@click.argument("price", metavar="PRICE")
@start_option
@field_option("price.set", "--for", "duration", metavar="DURATION")
@click.option("--label", metavar="TEXT", help="A name for displays, at most 12 bytes.")
@field_option("price.set", "--per", "unit", metavar="UNIT")
@commodity_option
@direction_option
@confirm_option
@yes_option
@json_option
def set_price(**options: Any) -> None:
    """Publish one price per unit, in the currency's major unit, such as 0.245."""
    done = call_asking("price.set", **options)
    _tell(done, f"The price is {_amount(done)} {_period(done)}.")


@price.command(context_settings=SIGNED)
@click.argument("price", metavar="PRICE")
@click.option("--from", "start", metavar="TIME", required=True, help="Such as -3h.")
@field_option("price.correct", "--to", "end", metavar="TIME", required=True)
@field_option("price.correct", "--per", "unit", metavar="UNIT")
@commodity_option
@direction_option
@confirm_option
@yes_option
@json_option
def correct(**options: Any) -> None:
    """Change the price of a past span. `prepay recharge` then charges it again."""
    done = call_asking("price.correct", **options)
    _tell(done, f"The price was {_amount(done)} {_period(done)}.")


@price.command("import")
@click.argument("file", type=click.Path(path_type=Path))
@read_options
@commodity_option
@direction_option
@click.option(
    "--correct",
    metavar="[TIME]",
    is_flag=False,
    flag_value="now",
    help="Put the past right. A tariff replaces the one in force now, or at TIME.",
)
@confirm_option
@yes_option
@json_option
def import_prices(file: Path, options: ReadOptions, **target: Any) -> None:
    """Load the dated prices or the tariff in FILE. `tariff show` previews it."""
    from sedaemon.tariffs import MAX_BYTES
    from sedaemon.textfile import read_bytes

    done = call_asking(
        "price.import",
        data=base64.b64encode(read_bytes(file, MAX_BYTES)).decode(),
        name=printable(file),
        options=options.model_dump(mode="json", exclude_defaults=True),
        **target,
    )
    if done["kind"] == "tariff":
        verb = "is imported" if done["added"] else "was imported before"
        summary = f"Tariff {done['tariff_id']} {verb}, and applies {_period(done)}."
    else:
        same = done["count"] - done["added"]
        summary = f"Imported {done['added']} prices in {done['currency']}"
        summary += f"; {same} were there already." if same else f", {_period(done)}."
    _tell(done, summary)


@price.command("list")
@field_option("price.list", "--from", "start", metavar="TIME")
@field_option("price.list", "--to", "end", metavar="TIME")
@commodity_option
@direction_option
@json_option
def list_prices(**options: Any) -> None:
    """List the prices that the ESI has, or that this device holds, oldest first."""
    printer = table("start", "end", ("PRICE", _amount), "label", ("NOTE", _remark))
    show(call("price.list", **options), printer)


@price.command()
@commodity_option
@direction_option
@json_option
def current(**options: Any) -> None:
    """Print the price in force."""
    now = call("price.current", **options)
    if now["price"] is None:
        show(now, "The price is unknown.")
    else:
        details = "".join(f", {text}" for text in (now["label"], _remark(now)) if text)
        show(now, f"{_amount(now)}{details}, {_period(now)}.")


@price.command()
@click.option("--from", "start", metavar="TIME", help="Default: now.")
@commodity_option
@direction_option
@yes_option
@json_option
def clear(**options: Any) -> None:
    """Withdraw the dated prices. A tariff under them applies again."""
    done = call("price.clear", **options)
    show(done, f"Prices withdrawn: {done['cleared']}.")


@price.command()
@click.option("--from", "start", metavar="TIME", required=True, help="Such as -2d.")
@commodity_option
def fetch(**options: Any) -> None:
    """On a device: ask the ESI again for past prices, which it may have corrected."""
    call("price.fetch", **options)
    say("The prices are fetched. `sedaemon price list` shows them.")


@price.command()
@json_option
def feeds() -> None:
    """Show how the polling of each feed has gone."""
    printer = table(("FEED", "url"), ("LAST GOOD", "succeeded_at"), "prices_until", "problem")
    show(call("price.feeds"), printer)


def _tell(result: Any, summary: str) -> None:
    """Notes go to standard error, so that they are seen beside JSON too."""
    show(result, summary)
    for note in result.get("notes", ()):
        say(_UTC_TIME.sub(lambda found: str(local_time(found[0])), note), err=True)


def _amount(row: dict[str, Any]) -> str:
    return f"{row['price']} {row['currency'] or '?'}/{row['unit']}"


def _period(row: dict[str, Any]) -> str:
    return f"from {local_time(row['start'])} until {local_time(row['end']) or 'changed'}"


def _remark(row: dict[str, Any]) -> str | None:
    if row["published"] != row["price"]:
        published = "zero" if row["published"] == "0" else row["published"]
        return f"published as {published}" if published else "withheld"
    if row["block"]:
        return f"block {row['block']}"
    return {"critical_peak": "critical peak", "calendar": "by the calendar"}.get(row["source"])
