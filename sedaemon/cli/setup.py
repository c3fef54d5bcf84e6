"""The command `sedaemon init`, which reads a stick and writes a configuration for it.

It may also make a private CA, issue the stick's credentials, and make up a device's install code.
It does not change the stick. If the daemon would write a certificate to the stick for good, it says
so, asks on a terminal, and records the consent in the configuration.
"""

import asyncio
import os
from pathlib import Path
from typing import Any, get_args

import click
import yaml

from sedaemon import yamlfile
from sedaemon.cli.cert import authorities_in, authority_path
from sedaemon.cli.files import write_new_files
from sedaemon.cli.options import DEFAULT_CONFIG, config_path, is_terminal
from sedaemon.cli.sticks import print_finding, serial_options, settings_for
from sedaemon.config import Config, read_credentials
from sedaemon.config.model import Role
from sedaemon.crypto.authority import Authority, random_issuer
from sedaemon.crypto.credentials import Credentials
from sedaemon.crypto.install_code import InstallCode
from sedaemon.crypto.suites import Suite
from sedaemon.diagnosis import hardware
from sedaemon.diagnosis.doctor import always_holds_network
from sedaemon.errors import InputError
from sedaemon.eui64 import Eui64
from sedaemon.network import own_certificates, radio_compatibility
from sedaemon.paths import DEFAULT_STATE_DIR
from sedaemon.radio.factory import find
from sedaemon.radio.protocol import Capabilities, NodeType
from sedaemon.store import check_folder
from sedaemon.tariffs.zones import zone_name

_ADVICE = "Edit it, or name a file in another folder with --config."
_CHOICES = """\
The stick does CBKE itself and takes each certificate only once, so none has been chosen. You can:
- Get credentials for {} from the CA of the other devices, which is Certicom for
  commercial ones, and name their files under `credentials`.
- Load firmware without the CBKE library, whose credentials are files that can be changed."""
_PRIVATE_CHOICE = """\
- Delete the configuration and run this again with --private-ca. Only devices that you issue
  certificates to will then join, for as long as the stick lasts."""
_path = click.Path(path_type=Path)


@click.command()
@click.option("--port", required=True, help="The stick's port, best one in /dev/serial/by-id.")
@serial_options
@click.option("--role", type=click.Choice(get_args(Role)), default="esi", show_default=True)
@click.option("--currency", default="EUR", show_default=True, help="ISO 4217 letters.")
@click.option("--timezone", help="Default: this machine's.")
@click.option("--state-dir", type=_path, help=f"Default: {DEFAULT_STATE_DIR}, or beside --config.")
@click.option("--credentials", type=_path, multiple=True, help="A file from your CA; one a suite.")
@click.option("--ca", type=_path, help="The folder of a private CA to issue credentials from.")
@click.option(
    "--private-ca",
    is_flag=True,
    help="Make a private CA, even if the stick would keep it for good.",
)
def init(
    port: str,
    role: str,
    currency: str,
    timezone: str | None,
    state_dir: Path | None,
    credentials: tuple[Path, ...],
    ca: Path | None,
    private_ca: bool,
    **serial: Any,
) -> None:
    """Write a configuration for a stick, which is read but not changed.

    An ESI that is given neither --credentials nor --ca gets a new private CA, unless its stick
    holds a certificate or takes one only once.
    """
    path = config_path()
    folder = path.absolute().parent
    if path.exists():
        raise InputError(f"{path} exists, and is never overwritten. {_ADVICE}")
    if ca and credentials:
        raise InputError("Give --credentials or --ca, not both.")
    if private_ca and (ca or credentials or role != "esi"):
        raise InputError("--private-ca is for an ESI that is given neither --credentials nor --ca.")
    default_state = DEFAULT_STATE_DIR if path == Path(DEFAULT_CONFIG) else f"{path.stem}-state"
    settings: dict[str, Any] = {
        "role": role,
        "radio": {"type": "ezsp", "port": port if "://" in port else os.path.abspath(port)},
        "state_dir": os.path.abspath(state_dir) if state_dir else default_state,
        "credentials": [os.path.abspath(each) for each in credentials],
        "currency": currency.upper(),
        "timezone": timezone or _host_zone(),
    }
    if role != "esi":
        settings["install_code"] = InstallCode.generate().text
    config = _checked(settings, folder)
    check_folder(config.state_dir)
    given = read_credentials(config)
    lacks_ca = role == "esi" and not (ca or credentials)
    if lacks_ca and any(authority_path(folder / "ca", suite).exists() for suite in Suite):
        raise InputError(
            f"{folder / 'ca'} holds a CA already. Use it with --ca {folder / 'ca'}, "
            "or name a file in another folder with --config."
        )
    authorities = authorities_in(ca, None) if ca else []
    stick = _probe(settings, folder, serial)
    for each in given:
        each.check_subject(stick.eui64)
    # A certificate that is replaced cannot be had back, nor can a token that is written.
    is_harmless = not stick.hides_certificate and not own_certificates.writes_once(stick)
    makes_ca = private_ca or (lacks_ca and is_harmless)
    ca_files = {}
    if makes_ca:
        authorities = _new_authorities(stick)
        ca_files = {authority_path(folder / "ca", a.suite): a.to_text() for a in authorities}
    usable = [a for a in authorities if not stick.managed_network or a.suite in stick.cbke_suites]
    issued = _issue(usable, stick.eui64, path)
    settings["credentials"] += [each.name for each in issued]
    chosen = [*given, *issued.values()]
    own_certificates.check_one_ca(stick, chosen)
    if permanent := own_certificates.to_write_once(stick, chosen):
        _confirm(permanent)
    if chosen and stick.managed_network is None:
        # With false, firmware that is loaded later cannot make these credentials permanent unasked.
        settings["radio"]["permanent_credentials"] = bool(permanent)
    issued_files = {file: each.to_text() for file, each in issued.items()}
    files = ca_files | issued_files | {path: _as_yaml(settings)}
    write_new_files(files, _ADVICE, owner_only=ca_files)
    _describe(stick, _checked(settings, folder))
    _advise(settings, stick, makes_ca)


def _new_authorities(stick: Capabilities) -> list[Authority]:
    if stick.certificates:
        raise InputError(
            "The stick has its own certificate, which is never replaced, and both suites must be "
            "from one CA. Leave out --private-ca."
        )
    issuer = random_issuer()
    return [Authority.create(suite, issuer) for suite in Suite]


def _confirm(permanent: list[Credentials]) -> None:
    """Say what the daemon will write to the stick for good, and ask whoever is there."""
    for each in permanent:
        click.echo(
            f"`sedaemon run` will write the suite {each.suite} certificate from the CA "
            f"{each.certificate.issuer_text} to the stick."
        )
    click.echo("That is permanent: the stick can never take another, from Certicom or any CA.")
    if is_terminal():
        click.confirm("Write a configuration that does so?", abort=True)


def _checked(settings: dict[str, Any], folder: Path) -> Config:
    try:
        return yamlfile.load(_as_yaml(settings), Config, "", folder)
    except InputError as error:
        # The lines are those of a file that nobody has seen.
        lines = (line.partition(": ")[2] for line in str(error).splitlines())
        raise InputError("\n".join(lines)) from None


def _probe(settings: dict[str, Any], folder: Path, serial: dict[str, Any]) -> Capabilities:
    """Read the stick, and add its kind, its rate and what its firmware dictates to `settings`."""
    given = settings_for(settings["radio"]["port"], **serial)
    found, stick = asyncio.run(find(given, any_baud=serial["baud"] is None))
    settings["radio"] |= found.model_dump(include={"type", "baud", "flow_control"})
    can_be_child = settings["role"] not in ("esi", "range_extender")
    if can_be_child and stick.node_types[0] is NodeType.END_DEVICE:
        settings["network"] = {"node_type": "end_device"}
    radio_compatibility.check_settings(_checked(settings, folder), stick)
    return stick


def _issue(authorities: list[Authority], stick: Eui64, config: Path) -> dict[Path, Credentials]:
    prefix = "" if config.stem == "sedaemon" else f"{config.stem}-"
    return {
        config.with_name(f"{prefix}suite{authority.suite}.txt"): authority.issue(stick)
        for authority in authorities
    }


def _host_zone() -> str:
    linked = str(Path("/etc/localtime").resolve()).rpartition("zoneinfo/")[2]
    try:
        return zone_name(os.environ.get("TZ", "").lstrip(":") or linked)
    except InputError:
        return "UTC"


def _as_yaml(settings: dict[str, Any]) -> str:
    return yaml.safe_dump(settings, sort_keys=False, allow_unicode=True, width=1000)


def _describe(stick: Capabilities, config: Config) -> None:
    click.echo(f"The stick is {stick.eui64} ({stick.firmware}), with {stick.key_slots} keys.")
    for finding in hardware.findings(stick, config.radio, config, keys_held=None):
        print_finding(finding)


def _advise(settings: dict[str, Any], stick: Capabilities, made_ca: bool) -> None:
    click.echo(f"Check the currency, {settings['currency']}, and zone, {settings['timezone']}.")
    if made_ca:
        click.echo(
            "The credentials are from a new private CA. Only devices that you issue certificates "
            "to will join; commercial ones need credentials from their own CA. The daemon does "
            "not need the CA's keys in the folder `ca`, so keep them off this machine."
        )
    if stick.hides_certificate and settings["credentials"]:
        click.echo(
            "The stick holds a certificate, which is replaced at the first start. A Digi gateway's "
            "own returns after `sedaemon cert remove`. Any other cannot be read back, so keep its "
            "file."
        )
    elif stick.hides_certificate:
        click.echo("The stick holds a certificate, which is used.")
    elif stick.certificates:
        for each in stick.certificates:
            click.echo(
                f"The stick's own suite {each.suite} certificate, from the CA "
                f"{each.issuer_text}, is used."
            )
    elif not settings["credentials"] and own_certificates.writes_once(stick):
        click.echo(_CHOICES.format(stick.eui64))
        if settings["role"] == "esi":
            click.echo(_PRIVATE_CHOICE)
    elif not settings["credentials"]:
        click.echo(
            f"Get credentials for {stick.eui64} from the Trust Center's CA, "
            "and name their files under `credentials`."
        )
    if always_holds_network(stick):
        click.echo("The stick has a network of its own. Erase it first: sedaemon reset --yes")
    if code := settings.get("install_code"):
        click.echo(f'On the Trust Center, run: sedaemon device add {stick.eui64} "{code}"')
