"""The `sedaemon message` commands, which send, list, cancel, clear and confirm text messages."""

from typing import Any

import click

from sedaemon.cli.client import call
from sedaemon.cli.fields import field_option
from sedaemon.cli.options import at_option, json_option, start_option
from sedaemon.cli.output import joined, show, table

_apartment_option = click.option("--apartment", metavar="NAME", help="In a building: for whom.")


@click.group()
def message() -> None:
    """Send, list, confirm and cancel messages."""


@message.command()
@click.argument("words", metavar="TEXT", nargs=-1, required=True)
@start_option
@field_option("message.send", "--for", "duration", metavar="DURATION")
@field_option("message.send", "--importance")
@click.option("--confirm", "receipt", is_flag=True, help="Ask for a confirmation of receipt.")
@click.option("--ask", is_flag=True, help="Ask for yes, no or a few words.")
@field_option("message.send", "--protected", is_flag=True)
@_apartment_option
@json_option
def send(words: tuple[str, ...], receipt: bool, ask: bool, **options: Any) -> None:
    """Show a message on every display, in place of the one before."""
    confirm = "answer" if ask else "receipt" if receipt else "no"
    sent = call("message.send", text=" ".join(words), confirm=confirm, **options)
    _tell(sent, sent["state"])
    if sent["cut_short_for"]:
        devices = ", ".join(sent["cut_short_for"])
        click.echo(f"It is too long for {devices}, which will get its beginning.", err=True)


@message.command("list")
@field_option("message.list", "--limit", type=int)
@_apartment_option
@json_option
def list_messages(limit: int | None, apartment: str | None) -> None:
    """List the messages sent or received, the newest first."""
    text = "TEXT", lambda m: f"[{m['apartment']}] {m['text']}" if m["apartment"] else m["text"]
    messages = call("message.list", limit=limit, apartment=apartment)
    show(messages, table("id", "state", "start", "end", ("CONFIRMED", _confirmed), text))


@message.command()
@click.argument("message_id", metavar="[ID]", type=int, required=False)
@_apartment_option
@json_option
def cancel(message_id: int | None, apartment: str | None) -> None:
    """Take the current message off the displays."""
    _tell(call("message.cancel", id=message_id, apartment=apartment), "cancelled")


@message.command()
@at_option
def clear(at: str | None) -> None:
    """Have displays drop all their messages."""
    call("message.clear", at=at)
    click.echo("Displays are told to clear their messages.")


@message.command()
@click.argument("answer", metavar="[yes|no]", required=False)
@click.option("--response", metavar="TEXT", help="A few words, at most 20 bytes.")
@json_option
def confirm(answer: str | None, response: str | None) -> None:
    """On a device: confirm the current message."""
    _tell(call("message.confirm", answer=answer, response=response), "confirmed")


def _tell(message: dict[str, Any], state: str) -> None:
    show(message, f"Message {message['id']} is {state}.")


def _confirmed(message: dict[str, Any]) -> str | None:
    if confirmation := message["confirmation"]:
        return joined(confirmation["answer"], confirmation["response"], between=": ") or "read"
    return None if message["confirm"] == "no" else "not yet"
