"""The subcommands of `sedaemon price` that publish notices, and list or cancel them and tariffs.

A notice is a critical peak, billing period, bill, payment, CO2 value, calorific value, conversion
factor or change of currency. On a device, `price answer` accepts or rejects a critical peak.
"""

from typing import Any

import click

from sedaemon.cli.client import call, local_time
from sedaemon.cli.fields import field_option
from sedaemon.cli.options import SIGNED, json_option, start_option, yes_option
from sedaemon.cli.output import say, show, table
from sedaemon.cli.price_doubts import call_asking
from sedaemon.cli.price_options import commodity_option, confirm_option, direction_option


@click.command()
@commodity_option
@json_option
def tariffs(**options: Any) -> None:
    """List the current and the coming tariffs."""
    printer = table("id", "direction", "start", "name", ("RATES", _rates))
    show(call("price.tariffs", **options), printer)


@click.command()
@commodity_option
@json_option
def notices(**options: Any) -> None:
    """List critical peaks, bills, payments, periods and values."""
    printer = table("id", ("KIND", _kind), "start", "end", ("DETAILS", _details))
    show(call("price.notices", **options), printer)


@click.command()
@click.argument("id", type=int)
@commodity_option
@yes_option
@json_option
def cancel(**options: Any) -> None:
    """Cancel a tariff, or a notice such as a critical peak."""
    done = call("price.cancel", **options)
    show(done, f"Cancelled {_kind(done)} {done['id']}.")


@click.command(context_settings=SIGNED)
@click.argument("price")
@start_option
@click.option("--for", "duration", metavar="DURATION", required=True, help="Such as 2h.")
@field_option("price.peak", "--level", type=click.IntRange(1, 2))
@field_option("price.peak", "--ask", is_flag=True)
@commodity_option
@direction_option
@confirm_option
@yes_option
@json_option
def peak(**options: Any) -> None:
    """Call a critical peak, whose PRICE overrides all others."""
    done = call_asking("price.peak", **options)
    _show_published(done)
    for question in done.get("doubts", ()):
        say(f"{question} See `sedaemon price doubts`.", err=True)


@click.command()
@click.argument("answer", type=click.Choice(["accept", "reject"], case_sensitive=False))
@click.argument("event_id", metavar="[ID]", type=int, required=False)
def answer(answer: str, event_id: int | None) -> None:
    """On a device: accept or reject a critical peak."""
    call("price.answer_peak", accept=answer == "accept", id=event_id)
    click.echo(f"The critical peak is {answer}ed.")


@click.command("billing-period")
@click.argument("period")
@field_option("price.billing_period", "--since", metavar="DATE")
@commodity_option
@direction_option
@json_option
def billing_period(**options: Any) -> None:
    """Publish the billing PERIOD, such as month or "3 months"."""
    _publish("price.billing_period", **options)


@click.command(context_settings=SIGNED)
@click.argument("amount")
@click.option("--from", "start", metavar="TIME", required=True, help="Such as 2027-03-01.")
@click.option("--to", "end", metavar="TIME", required=True, help="When the next period starts.")
@commodity_option
@direction_option
@json_option
def bill(**options: Any) -> None:
    """Publish the bill for a period."""
    _publish("price.bill", **options)


@click.command(context_settings=SIGNED)
@click.argument("amount")
@click.option("--at", metavar="TIME", help="When it was paid. Default: now.")
@click.option("--next-due", metavar="TIME", required=True, help="When the next one is due.")
@click.option("--reference", metavar="TEXT", help="At most 20 bytes.")
@click.option("--overdue", metavar="AMOUNT", help="What is still overdue.")
@field_option("price.payment", "--status", metavar="STATUS")
@commodity_option
@json_option
def payment(**options: Any) -> None:
    """Publish a payment by a customer on credit."""
    _publish("price.payment", **options)


@click.command()
@click.argument("value", metavar="KG")
@click.option("--per", metavar="kWh|gallon|therm", help="Default: kWh.")
@start_option
@commodity_option
@direction_option
@json_option
def co2(**options: Any) -> None:
    """Publish the carbon dioxide that a unit causes."""
    _publish("price.co2", **options)


@click.command("calorific-value")
@click.argument("value", metavar="MJ")
@field_option("price.calorific_value", "--per", metavar="m3|kg")
@start_option
@commodity_option
@yes_option
@json_option
def calorific_value(**options: Any) -> None:
    """Publish the heat in a unit of gas."""
    _publish("price.calorific_value", **options)


@click.command("conversion-factor")
@click.argument("value", metavar="FACTOR")
@start_option
@commodity_option
@yes_option
@json_option
def conversion_factor(**options: Any) -> None:
    """Publish the correction of gas volume."""
    _publish("price.conversion_factor", **options)


@click.command()
@click.argument("currency", metavar="CODE")
@field_option("price.currency", "--factor", required=True)
@start_option
@field_option("price.currency", "--bills")
@field_option("price.currency", "--consumption")
@commodity_option
@yes_option
@json_option
def currency(**options: Any) -> None:
    """Announce a new currency."""
    _publish("price.currency", **options)


COMMANDS = (
    tariffs,
    notices,
    cancel,
    peak,
    answer,
    billing_period,
    bill,
    payment,
    co2,
    calorific_value,
    conversion_factor,
    currency,
)


def _publish(operation: str, **options: Any) -> None:
    _show_published(call(operation, **options))


def _show_published(done: dict[str, Any]) -> None:
    when = local_time(done["start"])
    show(done, f"Published {_kind(done)} {done['id']} from {when}: {_details(done)}.")


def _kind(notice: dict[str, Any]) -> str:
    suffix = " (received)" if notice.get("direction") == "received" else ""
    return f"{notice['kind'].replace('_', ' ')}{suffix}"


def _details(notice: dict[str, Any]) -> str:
    known = (f"{name} {value}" for name, value in notice["details"].items() if value)
    return ", ".join(known).replace("next_due", "next due")


def _rates(tariff: dict[str, Any]) -> str:
    rates = (
        " ".join(filter(None, (rate["label"], "/".join(price or "?" for price in rate["prices"]))))
        for rate in tariff["rates"]
    )
    return f"{', '.join(rates)} {tariff['currency']}/{tariff['unit']}"
