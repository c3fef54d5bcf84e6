"""The `sedaemon manage` commands, which change tenants, suppliers, ids and passwords."""

from collections.abc import Callable
from typing import Any

import click

from sedaemon.cli.client import call
from sedaemon.cli.fields import field_argument, field_option
from sedaemon.cli.options import at_option, json_option, yes_option
from sedaemon.cli.output import cell, joined, label, print_fields, show, table

_ACTIONS = {
    "snapshot-before": "Take snapshots just before.",
    "snapshot-after": "Take snapshots just after.",
    "reset-credit": "Bring the account's credit to zero, by a ledger entry.",
    "reset-debts": "Close the account's debts, by a ledger entry.",
    "reset-billing-period": "Start a new billing period.",
    "clear-tariff": "End the tariff and the price that are running.",
    "clear-standing-charge": "Keep the tariff, without its standing charge.",
    "block-history": "Hide earlier consumption from the home.",
    "clear-history": "The same, and a joined meter hides it from the ESI too.",
    "clear-consumer-data": "Hide history and transactions; drop messages and the customer id.",
    "clear-supplier-data": "Have displays drop their prices and calendars, and fetch anew.",
    "clear-transactions": "Hide earlier top-ups, repayments, bills and payments.",
    "clear-prepayment": "Reset credit and debts, and hide transactions.",
}
_commodity_option = field_option(
    "manage.supplier", "--commodity", help="Needed if the ESI has several."
)
_apartment_option = click.option("--apartment", metavar="NAME", help="Needed in a building.")


def _control_options(command: Callable[..., None]) -> Callable[..., None]:
    command = field_option("manage.tenancy", "--supply")(command)
    for name, text in reversed(_ACTIONS.items()):
        command = click.option(f"--{name}", is_flag=True, help=text)(command)
    return command


def _with_actions(options: dict[str, Any]) -> dict[str, Any]:
    names = [name.replace("-", "_") for name in _ACTIONS]
    others = {name: value for name, value in options.items() if name not in names}
    return others | {"actions": [name for name in names if options[name]]}


@click.group()
def manage() -> None:
    """Change tenancy, supplier, passwords and site identity."""


@manage.command()
@click.option("--at", metavar="TIME", required=True, help="At least 24 hours ahead.")
@field_option("manage.tenancy", "--commodity", help="Default: all.")
@_apartment_option
@_control_options
@json_option
def tenancy(**options: Any) -> None:
    """Order a change of tenancy. It does only what its options say."""
    show(call("manage.tenancy", **_with_actions(options)), _print_orders)


@manage.command()
@click.argument("provider_id", metavar="PROVIDER-ID")
@click.argument("name")
@click.option("--contact", metavar="TEXT", help="Such as a telephone number.")
@click.option("--at", metavar="TIME", required=True, help="Best a week ahead.")
@field_option("manage.supplier", "--direction")
@_commodity_option
@_control_options
@yes_option
@json_option
def supplier(**options: Any) -> None:
    """Order a change of supplier."""
    show(call("manage.supplier", **_with_actions(options)), _print_orders)


@manage.command("site-id")
@click.argument("site_id", metavar="TEXT")
@at_option
@_commodity_option
@_apartment_option
@json_option
def set_site_id(**options: Any) -> None:
    """Set the meter's Site ID, such as a meter point number."""
    show(call("manage.site_id", **options), _print_orders)


@manage.command("customer-id")
@click.argument("customer_id", metavar="TEXT")
@at_option
@_commodity_option
@_apartment_option
@json_option
def set_customer_id(**options: Any) -> None:
    """Set the meter's Customer ID Number."""
    show(call("manage.customer_id", **options), _print_orders)


@manage.command("password")
@click.argument("device")
@field_argument("manage.password", "type")
@click.option("--password", prompt=True, hide_input=True, help="Asked for unless given.")
@at_option
@field_option("manage.password", "--for", "duration", metavar="DURATION")
@json_option
def set_password(**options: Any) -> None:
    """Set one of a device's passwords."""
    show(call("manage.password", **options), _print_orders)


@manage.command()
@json_option
def passwords() -> None:
    """On a device: print the passwords that are valid now."""
    source = "FROM", lambda held: "default" if held["is_default"] else "ESI"
    show(call("manage.passwords"), table("type", "password", source))


@manage.command("list")
@field_option("manage.list", "--limit", type=int)
@json_option
def list_orders(limit: int | None) -> None:
    """List the orders given or received, the newest first."""
    show(call("manage.list", limit=limit), _print_orders)


@manage.command()
@click.argument("order_id", metavar="ID", type=int)
@json_option
def cancel(order_id: int) -> None:
    """Cancel an order that has not taken effect."""
    show(call("manage.cancel", id=order_id), _print_orders)


@manage.command()
@click.option("--apartment", metavar="NAME")
@json_option
def status(apartment: str | None) -> None:
    """Show the supplier, the ids, and what devices are no longer shown."""
    show(call("manage.status", apartment=apartment), _print_tenures)


def _print_tenures(tenures: list[dict[str, Any]]) -> None:
    for index, tenure in enumerate(tenures):
        if index:
            click.echo()
        print_fields({label(name): cell(name, value) for name, value in tenure.items()})


def _details(order: dict[str, Any]) -> str | None:
    return joined(
        order["value"], *order["actions"], order["supply"] and f"supply {order['supply']}"
    )


_print_orders = table(
    "id",
    "what",
    "state",
    "at",
    ("FOR", lambda order: order["device"] or joined(order["commodity"], order["apartment"])),
    ("DETAILS", _details),
)
