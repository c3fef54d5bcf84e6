"""The command `sedaemon check-config`, which checks a configuration without running it."""

import os

import click

from sedaemon.cli.options import config_path
from sedaemon.cli.output import say
from sedaemon.clock import Clock
from sedaemon.config import Config, load_config, read_credentials
from sedaemon.daemon import check_parts
from sedaemon.headend.operations.extension import declared_by
from sedaemon.headend.tls import server_context
from sedaemon.roles import extensions
from sedaemon.store import check_folder

_WHAT_IS_WRITTEN = {
    "ezsp": "If the stick has the CBKE library and lacks a certificate, `sedaemon run` writes "
    "these credentials to it, which is permanent. `sedaemon doctor` says whether it would. "
    "To rule it out, set radio.permanent_credentials to false.",
    "xbee": "`sedaemon run` writes the suite 1 credentials to the XBee, in place of any "
    "certificate that it holds, which cannot be read back.",
}


@click.command("check-config")
def check_config() -> None:
    """Check the configuration and its credentials. Touches neither the stick nor the state."""
    path = config_path()
    config = load_config(path)
    check_parts(config)
    _check_front_ends(config)
    check_folder(config.state_dir)
    credentials = read_credentials(config)
    summary = f"{path} is valid: {config.role}"
    if credentials:
        suites = " and ".join(str(each.suite) for each in credentials)
        summary += f", CBKE suite {suites}, stick {credentials[0].certificate.subject}"
    say(f"{summary}.")
    if not credentials:
        click.echo(
            "It names no credentials. Only a stick with its own certificate can do without; "
            "`sedaemon doctor` says whether yours has one.",
            err=True,
        )
    may_write = config.radio.type == "xbee" or config.radio.permanent_credentials is not False
    if credentials and may_write:
        click.echo(_WHAT_IS_WRITTEN[config.radio.type], err=True)
    for each in credentials:
        if each.certificate.has_expired(Clock().now()):
            click.echo(f"The suite {each.suite} certificate has expired.", err=True)
    if "://" not in config.radio.port and not os.path.exists(config.radio.port):
        say(f"There is no port {config.radio.port} at present.", err=True)


def _check_front_ends(config: Config) -> None:
    """Raise what the front ends would at their start. Only configured ones are imported."""
    added = [op for kind, _ in extensions.configured(config).values() for op in declared_by(kind)]
    if config.http:
        server_context(config.http)
    if config.mqtt:
        from sedaemon.headend.mqtt import command, link

        link.BrokerAccess.load(config.mqtt)
        command.allowed_operations(config.mqtt.commands, added)
    if config.openadr:
        from sedaemon.headend import openadr

        openadr.prepare(config)
