"""The `sedaemon prepay` commands, which show and change prepayment accounts.

The customer's commands top up and take emergency credit. The operator's issue codes, adjust credit,
set rules and debts, read the ledger and correct charges, and some of those can cut the supply.
"""

import sys
from collections.abc import Callable
from typing import Any

import click

from sedaemon.cli.client import call, local_time
from sedaemon.cli.fields import field_option
from sedaemon.cli.options import SIGNED, at_option, json_option, yes_option
from sedaemon.cli.output import Printer, joined, print_fields, show, table, yes_or_no

_DOUBTS = {
    "clock": "the clock (see `prepay confirm-clock`)",
    "prices": "some prices (see `prepay settle`)",
    "implausible_price": "whether a price is meant (see `price doubts`)",
    "readings": "the meter's reading",
    "calendar": "the friendly credit calendar",
}


@click.group()
def prepay() -> None:
    """Show credit, top up, issue codes, set limits and debts.

    Amounts are in the currency's major unit, such as 12.50.
    """


def _command(name: str, **settings: Any) -> Callable[[Callable[..., None]], click.Command]:
    """Return a decorator for a command that concerns an account and can print JSON."""
    commodity = field_option("prepay.rules", "--commodity")
    return lambda function: prepay.command(name, context_settings=settings)(
        commodity(json_option(function))
    )


def _switch(name: str, text: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    return click.option(f"--{name}/--no-{name}", default=None, help=text)


def _run(operation: str, for_people: Printer, /, **arguments: Any) -> None:
    show(call(f"prepay.{operation}", **arguments), for_people)


@_command("status")
def status(**request: Any) -> None:
    """Show the credit."""

    def print_result(accounts: list[Any]) -> None:
        for number, account in enumerate(accounts):
            if number:
                click.echo()
            _show_account(account)
        if not accounts:
            click.echo(f"This device has found no {request['commodity'] or 'prepayment'} account.")

    _run("status", print_result, **request)


@_command("top-up")
@click.argument("words", metavar="[CODE]", nargs=-1)
def top_up(words: tuple[str, ...], **request: Any) -> None:
    """Redeem a code. Without CODE it is read from standard input, and stays out of the history."""

    def print_result(done: Any) -> None:
        if done["queued"]:
            click.echo("The code waits for the meter to wake.")
            return
        debts = ""
        if done["to_debts"] not in (None, "0"):
            debts = f", of which {done['to_debts']} went to debts"
        click.echo(
            f"Added {_money(done, 'amount')}{debts}. The credit is {_money(done, 'credit')}."
        )

    if not words:
        words = (click.prompt("Code") if sys.stdin.isatty() else sys.stdin.readline(100),)
    _run("top_up", print_result, code=" ".join(words), **request)


@_command("emergency")
def emergency(**request: Any) -> None:
    """Take the emergency credit that is on offer."""

    def print_result(done: Any) -> None:
        if done["queued"]:
            click.echo("The request waits for the meter to wake.")
        else:
            click.echo("Emergency credit is selected.")

    _run("emergency", print_result, **request)


@_command("log")
@click.option("--debts", "log", flag_value="debts", default=None, help="Repayments, not top-ups.")
@field_option("prepay.log", "--limit", type=int)
def log(**request: Any) -> None:
    """On a display or terminal: list the latest top-ups."""
    columns = ["at", "amount", "unit"]
    if request["log"]:
        columns += ["debt", "outstanding"]
    _run("log", table(*columns), **request)


@_command("issue")
@click.argument("amount")
@field_option("prepay.issue", "--count", type=int, help="At most 100.")
def issue(**request: Any) -> None:
    """Make one-time top-up codes. They are shown only now."""
    _run("issue", table("id", "code", "amount", "unit"), **request)


@_command("codes")
@field_option("prepay.codes", "--state")
@field_option("prepay.codes", "--limit", type=click.IntRange(1, 10_000))
@click.option("--cancel", type=int, metavar="ID", help="Make this code invalid first.")
def codes(cancel: int | None, **request: Any) -> None:
    """List what has become of the codes."""
    if cancel is not None:
        call("prepay.cancel_code", id=cancel, commodity=request["commodity"])
    _run("codes", table("id", "amount", "unit", "state", "issued_at", "closed_at"), **request)


@_command("adjust", **SIGNED)
@yes_option
@click.argument("amount")
@click.option("--absolute", is_flag=True, help="Make the credit AMOUNT, instead of adding that.")
@click.option("--note", help="Kept in the ledger.")
@at_option
def adjust(**request: Any) -> None:
    """Give credit, or with a negative AMOUNT take some."""

    def print_result(account: Any) -> None:
        _show_account(account)
        if request["at"]:
            click.echo("`sedaemon prepay rules` lists the orders that wait for their time.")

    _run("adjust", print_result, **request)


@_command("rules")
@click.option("--cancel", type=int, metavar="ID", help="Drop this waiting order first.")
def rules(cancel: int | None, **request: Any) -> None:
    """Show the mode, limits, debts and waiting orders."""
    if cancel is not None:
        call("prepay.cancel", id=cancel, commodity=request["commodity"])
    _run("rules", _show_rules, **request)


@_command("set")
@yes_option
@field_option("prepay.set", "--mode")
@_switch("disconnect", "Cut the supply when credit is exhausted.")
@click.option("--cut-off", metavar="AMOUNT", help="The credit at which it is exhausted.")
@click.option("--low-credit", metavar="AMOUNT", help="Warn this far above the cut-off.")
@click.option("--emergency-limit", metavar="AMOUNT", help="The size of the loan. 0 is none.")
@click.option("--emergency-threshold", metavar="AMOUNT", help="Offer it below this credit.")
@click.option("--max-credit", metavar="AMOUNT", help="Or none.")
@click.option("--max-top-up", metavar="AMOUNT", help="Or none.")
@click.option("--debt-cap", metavar="AMOUNT", help="What debts take of a week's top-ups, or none.")
@_switch("waive-standing-charge", "Take none while credit is exhausted.")
@_switch("pause-debt", "Take no instalments while credit is exhausted.")
@_switch("defer-standing-charge", "Emergency credit does not pay the standing charge.")
@_switch("debt-from-emergency", "Emergency credit pays instalments.")
@_switch("show-credit", "Ask devices to show the credit.")
@at_option
def set_rules(**request: Any) -> None:
    """Change the mode or limits."""
    _run("set", _show_rules, **request)


@_command("debt")
@click.argument("number", type=int)
@click.option("--amount", metavar="AMOUNT", help="What is owed.")
@click.option("--add", metavar="AMOUNT", help="Add to what is owed. It may be negative.")
@click.option("--label", help="At most 12 bytes.")
@click.option("--instalment", metavar="AMOUNT", help="Recover it by time, this much at once.")
@field_option("prepay.debt", "--every")
@click.option("--time", "time_of_day", metavar="HH:MM", help="Of instalments. Default: 00:00.")
@_switch("catch-up", "Collect missed instalments later.")
@click.option("--share", metavar="PERCENT", help="Recover it as a share of each top-up.")
@click.option("--start", metavar="TIME", help="Of the recovery. Default: now.")
def debt(**request: Any) -> None:
    """Set debt 1, 2 or 3, or how it is recovered."""
    _run("debt", _show_rules, **request)


@_command("ledger")
@click.option("--kind", help="Such as top_up, consumption, standing_charge or debt.")
@click.option("--from", "start", metavar="TIME", help="Such as -7d or 2030-01-31.")
@click.option("--to", "end", metavar="TIME")
@field_option("prepay.ledger", "--limit", type=int, help="The newest so many.")
def ledger(**request: Any) -> None:
    """List the entries, oldest first."""

    columns = "id", "at", "kind", "amount", "balance", "unit", ("DETAILS", _details)
    _run("ledger", table(*columns), **request)


@_command("snapshots")
@click.option("--take", is_flag=True, help="Take one first.")
def snapshots(take: bool, **request: Any) -> None:
    """List the snapshots of credit and debts."""
    if take:
        call("prepay.snapshot", commodity=request["commodity"])
    columns = "id", "at", "causes", "credit", "emergency_credit", "debts", "unit"
    _run("snapshots", table(*columns), **request)


@_command("settle", **SIGNED)
@yes_option
@click.argument("price")
def settle(**request: Any) -> None:
    """Charge consumption that has no price at PRICE for each of the meter's units."""
    _run("settle", _show_account, **request)


@_command("recharge")
@yes_option
@click.option("--from", "start", metavar="TIME", required=True, help="Such as -3h or 09:00.")
@click.option("--to", "end", metavar="TIME", help="Default: now.")
def recharge(**request: Any) -> None:
    """Charge a past span again, after its prices have been corrected."""

    def print_result(done: Any) -> None:
        if done["entries"]:
            change = f"{done['change']} {done['account']['unit']}"
            click.echo(
                f"Entries charged again: {done['entries']}. That changes the balance by {change}."
            )
        else:
            click.echo("Nothing has changed. If a price was wrong, run `price correct` first.")
        if done["unpriced"]:
            click.echo(f"Entries left as they are, for lack of a price: {done['unpriced']}.")

    _run("recharge", print_result, **request)


@_command("confirm-clock")
@yes_option
def confirm_clock(**request: Any) -> None:
    """Say that the clock is right, if it is unverified or has jumped."""
    _run("confirm_clock", _show_account, **request)


def _money(holder: Any, key: str) -> str:
    return "unknown" if holder[key] is None else f"{holder[key]} {holder['unit'] or ''}".strip()


def _show_account(account: Any) -> None:
    unpriced = (
        f"{each['amount']} {each['unit']} {each['direction']} since {local_time(each['start'])}"
        for each in account["unpriced"]
    )
    fields = {
        "Account": account["commodity"],
        "Mode": account["mode"],
        "Credit": _money(account, "credit"),
        "Status": ", ".join(account["status"] or ()).replace("_", " "),
        "Emergency credit": _money(account, "emergency_credit"),
        "Debt": account["debt"] and _money(account, "debt"),
        "Friendly credit until": local_time(account["friendly_until"]),
        "Supply": account["supply"],
        "Cuts the supply": yes_or_no(account["disconnects"]),
        "Unknown, so no cut": ", ".join(_DOUBTS.get(each, each) for each in account["doubts"]),
        "Without a price": ", ".join(unpriced),
        "Updated": local_time(account["updated_at"]),
    }
    print_fields({name: value for name, value in fields.items() if value})


def _show_rules(view: Any) -> None:
    named = {"mode": view["mode"], "unit": view["unit"], **view["rules"]}
    print_fields({name.replace("_", "-"): yes_or_no(value) for name, value in named.items()})
    if view["debts"]:
        click.echo()
        columns = "number", "label", "amount", "method", "instalment", "every", "share", "next_at"
        table(*columns)(view["debts"])
    if view["pending"]:
        click.echo()
        table("id", "at", "by", ("CHANGES", _changes))(view["pending"])


def _changes(order: Any) -> str:
    return ", ".join(f"{name} {yes_or_no(value)}" for name, value in order["changes"].items())


def _details(entry: Any) -> str | None:
    return joined(
        entry["quantity"] and f"{entry['quantity']} {entry['quantity_unit']}",
        entry["price"] and f"at {entry['price']}",
        entry["start"] and f"from {local_time(entry['start'])}",
        entry["code"] and f"code {entry['code']}",
        entry["debt"] and f"debt {entry['debt']}",
        entry["by"] and f"by {entry['by']}",
        entry["note"] and f"({entry['note']})",
        between=" ",
    )
