"""`sedaemon fleet` sends an order to a group of sites by MQTT, and shows the sites and replies.

The order is a load control event, prices or any other operation, in one message. The commands need
the broker, but no daemon. Their arguments are read here, and `fleet_sender` sends them.
"""

from __future__ import annotations

import base64
import functools
import json
from collections.abc import Callable
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from sedaemon.cli import event as event_commands
from sedaemon.cli import price as price_commands
from sedaemon.cli.options import SIGNED, is_terminal, json_option
from sedaemon.cli.output import printable, say, show, table
from sedaemon.cli.price_doubts import ask
from sedaemon.cli.price_options import commodity_option, confirm_option, direction_option
from sedaemon.cli.tariff import read_options
from sedaemon.clock import iso
from sedaemon.errors import InputError
from sedaemon.timetext import parse_duration

# The rest is imported when a command runs, so that `--help` starts quickly.
if TYPE_CHECKING:
    from sedaemon.cli.fleet_sender import GroupSender
    from sedaemon.tariffs import ReadOptions


def _sends(command: Callable[..., None]) -> Callable[..., None]:
    """Add GROUP and the options for sending. The command gets them as `sender`."""

    @click.argument("sites", metavar="GROUP")
    @click.option("--id", "command_id", help="A site does an id only once. Default: a new one.")
    @click.option("--expires", metavar="TIME", help="Default: its end, or in a day.")
    @click.option("--wait", metavar="DURATION", default="10s", help="For replies. Default: 10s.")
    @json_option
    @functools.wraps(command)
    def with_sender(
        sites: str, command_id: str | None, expires: str | None, wait: str, **options: Any
    ) -> None:
        from sedaemon.cli.fleet_sender import GroupSender

        command(GroupSender(sites, command_id, expires, wait), **options)

    return with_sender


def _like(model: click.Command) -> Callable[[click.Command], click.Command]:
    """Take the parameters of the command that does the same at one site."""

    def extend(command: click.Command) -> click.Command:
        command.params += [each for each in model.params if each.name not in ("json", "config")]
        return command

    return extend


def _ask_first(arguments: dict[str, Any], questions: list[str]) -> None:
    """On a terminal, have implausible amounts confirmed here, since no site can ask."""
    if questions and is_terminal() and not arguments["confirm"]:
        ask(questions)
        arguments["confirm"] = True


@click.group()
def fleet() -> None:
    """Send a load event or prices to a group of sites."""


@_like(event_commands.add)
@fleet.command()
@_sends
def event(sender: GroupSender, **options: Any) -> None:
    """Start a load control event at every site of GROUP."""
    start = sender.time(options["start"])
    arguments = options | {"start": iso(start)}
    sender.send("event.add", arguments, start + parse_duration(options["duration"]))


@fleet.command()
@_sends
@click.argument("earlier", metavar="ID")
@click.option("--randomize", is_flag=True, help="Devices keep to the event's random end.")
def cancel(sender: GroupSender, earlier: str, randomize: bool) -> None:
    """Cancel the event that the command ID started."""
    # It must wait at the broker for at least as long as the event does.
    sender.send("event.cancel", {"randomize": randomize}, sender.furthest, of=earlier)


@fleet.command("show")
@_sends
@click.argument("earlier", metavar="ID")
def show_event(sender: GroupSender, earlier: str) -> None:
    """Count what the devices have reported of the event that the command ID started."""
    sender.send("event.show", {}, sender.now + timedelta(minutes=5), of=earlier)


@_like(price_commands.set_price)
@fleet.command(context_settings=SIGNED)
@_sends
def price(sender: GroupSender, **options: Any) -> None:
    """Set one price per unit at every site of GROUP, such as 0.245."""
    from sedaemon.tariffs.amounts import parse_amount
    from sedaemon.tariffs.plausibility import questions_about_prices

    amounts = [parse_amount(options["price"])]
    currency = sender.config.currency
    _ask_first(
        options, questions_about_prices(amounts, currency, options["commodity"], options["unit"])
    )
    start = sender.time(options["start"])
    duration = options["duration"]
    end = start + parse_duration(duration) if duration else sender.furthest
    sender.send("price.set", options | {"start": iso(start)}, end)


@fleet.command("import")
@_sends
@click.argument("file", type=click.Path(path_type=Path))
@read_options
@commodity_option
@direction_option
@confirm_option
def import_prices(sender: GroupSender, file: Path, options: ReadOptions, **target: Any) -> None:
    """Load the dated prices or the tariff in FILE at every site of GROUP."""
    from sedaemon.tariffs import MAX_BYTES, PriceList, parse_tariff
    from sedaemon.tariffs.amounts import as_text
    from sedaemon.tariffs.plausibility import implausible_in_plan, questions_about_prices
    from sedaemon.textfile import read_bytes

    options = options.with_defaults(sender.config.currency, sender.config.timezone)
    data = read_bytes(file, MAX_BYTES)
    found = parse_tariff(data, printable(file), options)
    end = sender.furthest
    for note in found.notes:
        say(note, err=True)
    if isinstance(found, PriceList):
        # Only what is still to come, and in the one form that needs no options.
        coming = [each for each in found.prices if not each.end or each.end > sender.now]
        prices = [
            {"start": iso(p.start), "end": p.end and iso(p.end), "price": as_text(p.price)}
            for p in coming
        ]
        document = {"currency": found.currency, "prices": prices}
        content: dict[str, Any] = {"text": json.dumps(document, separators=(",", ":"))}
        end = found.prices[-1].end or end
        amounts = [each.price for each in coming]
        _ask_first(
            target, questions_about_prices(amounts, found.currency, target["commodity"], "kWh")
        )
    else:
        _ask_first(target, list(implausible_in_plan(found).values()))
        content = {
            "data": base64.b64encode(data).decode(),
            "options": options.model_dump(mode="json", exclude_defaults=True),
        }
    sender.send("price.import", content | target | {"name": printable(file.name)}, end)


@fleet.command("send")
@_sends
@click.argument("operation")
@click.argument("arguments", metavar="[JSON]", default="{}")
def send_any(sender: GroupSender, operation: str, arguments: str) -> None:
    """Order any OPERATION, such as message.send, with its arguments as a JSON object."""
    from sedaemon.headend.mqtt.command import read_json

    given = read_json(arguments.encode(errors="replace"))
    if not isinstance(given, dict):
        raise InputError('The arguments are a JSON object, such as {"text": "Hello"}.')
    sender.send(operation, given, None)


@fleet.command()
@click.argument("group")
@click.argument("command_id", metavar="ID")
@json_option
def replies(group: str, command_id: str) -> None:
    """Sum up the replies to the command ID, late ones included."""
    from sedaemon.cli.fleet_sender import summarize_stored_replies

    summarize_stored_replies(group, command_id)


@fleet.command()
@click.argument("group")
@json_option
def sites(group: str) -> None:
    """List the sites of GROUP, and whether each is online."""
    from sedaemon.cli.fleet_sender import sites_of

    states = [{"site": site, "state": state} for site, state in sites_of(group).items()]
    show(states, table("site", "state"))
