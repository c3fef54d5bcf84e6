"""The options that many commands share, and the reading of `--config`, `--json` and `--yes`.

It also says whether a person is at the terminal to answer a question.
"""

import os
import sys
from pathlib import Path

import click

DEFAULT_CONFIG = "/etc/sedaemon/sedaemon.yaml"
_CONFIG_KEY = "sedaemon.config"
_JSON_KEY = "sedaemon.json"
_YES_KEY = "sedaemon.yes"
# Context settings, so that a negative amount is not taken for an option.
SIGNED = {"ignore_unknown_options": True}

json_option = click.option(
    "--json",
    is_flag=True,
    expose_value=False,
    callback=lambda ctx, _parameter, value: ctx.meta.update({_JSON_KEY: value}),
    help="Print JSON.",
)
yes_option = click.option(
    "--yes",
    is_flag=True,
    expose_value=False,
    callback=lambda ctx, _parameter, value: ctx.meta.update({_YES_KEY: value}),
    help="Do not ask, even if this cuts a supply at once.",
)
at_option = click.option("--at", metavar="TIME", help="Default: now.")
start_option = click.option("--start", metavar="TIME", help="Such as 17:00 or +1h. Default: now.")
any_device = click.argument("device", required=False)


def accept_config(command: click.Command) -> click.Command:
    """Let a command, and all under it, take `--config`."""
    if not any(parameter.name == "config" for parameter in command.params):
        command.params.append(
            click.Option(
                ["--config"],
                metavar="FILE",
                expose_value=False,
                callback=_remember_config,
                help=f"Default: $SEDAEMON_CONFIG, then {DEFAULT_CONFIG}.",
            )
        )
    for child in getattr(command, "commands", {}).values():
        accept_config(child)
    return command


def config_path() -> Path:
    given = click.get_current_context().meta.get(_CONFIG_KEY)
    return Path(given or os.environ.get("SEDAEMON_CONFIG") or DEFAULT_CONFIG)


def wants_json() -> bool:
    return bool(click.get_current_context().meta.get(_JSON_KEY))


def is_confirmed() -> bool:
    """Return whether `--yes` was given."""
    return bool(click.get_current_context().meta.get(_YES_KEY))


def is_terminal() -> bool:
    """Return whether a person is there to answer a question. A script is never asked."""
    return sys.stdin.isatty() and sys.stdout.isatty()


def _remember_config(ctx: click.Context, _parameter: click.Parameter, value: str | None) -> None:
    if value is not None:
        ctx.meta[_CONFIG_KEY] = value
