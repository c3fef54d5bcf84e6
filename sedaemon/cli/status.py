"""`sedaemon status`: the state of the daemon, its radio and its network."""

from typing import Any

import click

from sedaemon.cli.client import call, local_time
from sedaemon.cli.options import json_option
from sedaemon.cli.output import print_fields, printable, say, show
from sedaemon.errors import SedaemonError

_UPSTREAM = {"mqtt": "MQTT broker", "openadr": "OpenADR server"}


@click.command()
@json_option
def status() -> None:
    """Show the daemon's state. Exits with 0 only while its network is up."""
    state = call("status")
    show(state, _print)
    if not state["up"]:
        raise SedaemonError(f"The network is not up. {printable(state['trouble'])}")


def _print(state: dict[str, Any]) -> None:
    fields = {"Role": f"{state['role']} (sedaemon {state['version']})"}
    fields["Time"] = str(local_time(state["time"]))
    if clock := state.get("clock"):
        fields["Clock"] = clock
    if radio := state["radio"]:
        fields["Stick"] = f"{radio['eui64']} on {radio['port']}, {radio['firmware']}"
    fields["Network"] = "up" if state["up"] else "down"
    if network := state["network"]:
        fields["Network"] += f", channel {network['channel']}, PAN {network['pan_id']}"
        fields["Extended PAN id"] = network["extended_pan_id"]
        if network["trust_center"] == radio["eui64"]:
            until = local_time(network["joining_until"])
            counts = ", ".join(f"{count} {name}" for name, count in state["devices"].items())
            fields["Joining"] = f"open until {until}" if until else "closed"
            fields["Devices"] = f"{counts or 'none'} (room for {radio['key_slots']})"
        else:
            fields["Trust Center"] = network["trust_center"]
    # A daemon that has not been restarted since an upgrade may not say.
    for name, each in state.get("upstream", {}).items():
        fields[_UPSTREAM[name]] = f"{each['server']}, " + (
            "connected" if each["connected"] else f"not connected. {each['trouble']}"
        )
    print_fields(fields)
    for note in state["notes"]:
        say(note)
