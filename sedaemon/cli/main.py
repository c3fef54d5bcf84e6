"""The `sedaemon` command, which finds a subcommand and turns its errors into an exit status.

Each subcommand is imported only when used, to start quickly.
"""

import importlib
import os
import sys

import click

from sedaemon import __version__
from sedaemon.cli.options import accept_config
from sedaemon.errors import SedaemonError
from sedaemon.suggestions import suggest

# name: (module, summary). The command is the module's attribute of that name.
COMMANDS = {
    "demo": ("demo", "Run a household of real daemons on virtual sticks."),
    "init": ("setup", "Write a configuration for a stick."),
    "check-config": ("check", "Check the configuration and its credentials."),
    "run": ("service", "Run the daemon."),
    "status": ("status", "Show the state of the running daemon."),
    "reset": ("service", "Erase the stick's network and the stored state."),
    "device": ("device", "Register, list and remove devices."),
    "network": ("network", "Open joining, change key or channel, read the audit log."),
    "identity": ("network", "Print the address and install code to give a utility."),
    "backup": ("backup", "Save what a new stick needs, or the whole state."),
    "restore": ("backup", "Move the network to a new stick."),
    "doctor": ("doctor", "Say what a stick can do, without changing its network."),
    "selftest": ("selftest", "Try one stick alone, or two sticks together."),
    "report": ("report", "Write one file for a bug report, without secrets."),
    "price": ("price", "Set, import and list prices."),
    "tariff": ("tariff", "Read a tariff file without a daemon."),
    "event": ("event", "Add, list and cancel load control events."),
    "message": ("message", "Send, list, confirm and cancel messages."),
    "meter": ("meter", "List meters, show their history, feed readings."),
    "prepay": ("prepay", "Show credit, top up, issue codes, set limits and debts."),
    "tunnel": ("tunnel", "List, open and close tunnels."),
    "ota": ("ota", "Offer firmware images, and follow their progress."),
    "power": ("power", "Read and set mains and battery values."),
    "commissioning": ("commissioning", "Read and set a device's start-up parameters."),
    "log": ("log", "Read, collect and clear event logs and alarms."),
    "manage": ("manage", "Change tenancy, supplier, passwords and site identity."),
    "energy": ("energy", "See a device's load event, and opt out of it."),
    "mdu": ("mdu", "Show the apartments and their devices."),
    "call": ("call", "Perform any operation, such as an extension's."),
    "watch": ("watch", "Follow events and decoded traffic."),
    "token": ("token", "Show or renew the HTTP API's tokens."),
    "fleet": ("fleet", "Send a load event or prices to a group of sites."),
    "install-code": ("install_code", "Check an install code and print its link key."),
    "cert": ("cert", "Make a private CA, issue certificates, inspect or remove them."),
    "decode": ("decode", "Decode one ZCL frame."),
    "sim": ("sim", "Run virtual sticks for any host program."),
}


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        module = importlib.import_module(f"sedaemon.cli.{COMMANDS[cmd_name][0]}")
        return accept_config(getattr(module, cmd_name.replace("-", "_")))

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        # Click suggests only the commands that have been added to a group, and none is added here.
        name = args[0]
        if name not in COMMANDS and not name.startswith("-") and not ctx.resilient_parsing:
            ctx.fail(f"No such command {name!r}.{suggest(name, COMMANDS, otherwise='')}".rstrip())
        return super().resolve_command(ctx, args)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl([(name, summary) for name, (_, summary) in COMMANDS.items()])

    def invoke(self, ctx: click.Context) -> None:
        try:
            super().invoke(ctx)
        except SedaemonError as error:
            click.echo(error, err=True)
            ctx.exit(error.exit_status)
        except BrokenPipeError:
            # The reader of a pipe has seen enough; keep the final flush quiet.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        except OSError as error:
            click.echo(f"{error.filename or 'System error'}: {error.strerror or error}.", err=True)
            ctx.exit(1)


@accept_config
@click.group(cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="sedaemon")
def sedaemon() -> None:
    """A Zigbee Smart Energy gateway."""


def main() -> None:
    sedaemon(prog_name="sedaemon")
