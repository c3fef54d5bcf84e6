"""`sedaemon cert` makes a private CA, issues credentials from it, and describes a key file.

These subcommands read and write files, and need neither a daemon nor a stick. `cert remove`, which
changes a stick, is in `cert_remove`.
"""

from collections.abc import Mapping
from datetime import datetime, timedelta
from pathlib import Path

import click

from sedaemon.cli.cert_remove import remove
from sedaemon.cli.files import write_new_files
from sedaemon.cli.options import json_option
from sedaemon.cli.output import label, print_fields, show, yes_or_no
from sedaemon.clock import Clock, iso
from sedaemon.crypto.authority import Authority, load_authority, parse_issuer, random_issuer
from sedaemon.crypto.certificate import DIGITAL_SIGNATURE, KEY_AGREEMENT, Certificate, issuer_name
from sedaemon.crypto.credentials import TEST_CA_PUBLIC_KEYS, Credentials, parse_ca_public_key
from sedaemon.crypto.keyfile import KeyFile, Label
from sedaemon.crypto.suites import Suite
from sedaemon.errors import InputError
from sedaemon.eui64 import Eui64

MAX_DAYS = 36_500

_ADVICE = "Move it away, or name another folder with --out."
_KEY_USAGES = {KEY_AGREEMENT: "key_agreement", DIGITAL_SIGNATURE: "digital_signature"}
_HEADINGS = {"ca_public_key": "CA public key", "test_ca": "Public test CA"}

_out_option = click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    default=".",
    help="The folder to write to. Default: this one.",
)
_suite_option = click.option(
    "--suite", type=click.IntRange(1, 2), metavar="1|2", help="Only this suite. Default: both."
)


@click.group()
def cert() -> None:
    """Make a private CA, issue certificates, inspect or remove them."""


cert.add_command(remove)


@cert.command("new-ca")
@_out_option
@click.option("--issuer", help="16 hex digits, or a name of up to 8 characters. Default: random.")
@_suite_option
def new_ca(out: Path, issuer: str | None, suite: int | None) -> None:
    """Make a private CA: ca-suite1.txt and ca-suite2.txt.

    Only devices that hold one of its certificates will trust it.
    """
    identifier = random_issuer() if issuer is None else parse_issuer(issuer)
    files = {
        authority_path(out, each): Authority.create(each, identifier).to_text()
        for each in _chosen(suite)
    }
    write_new_files(files, _ADVICE, owner_only=files)


@cert.command()
@click.argument("words", metavar="EUI64", nargs=-1, required=True)
@click.option(
    "--ca",
    type=click.Path(path_type=Path),
    default=".",
    help="The CA's folder, or one of its files. Default: this folder.",
)
@_out_option
@_suite_option
@click.option(
    "--days",
    type=click.IntRange(1, MAX_DAYS),
    help="Let the certificate expire; needs --suite 2. Default: never.",
)
def issue(words: tuple[str, ...], ca: Path, out: Path, suite: int | None, days: int | None) -> None:
    """Make a stick's credentials: suite1.txt and suite2.txt.

    EUI64 is the stick's address, as 16 hex digits.
    """
    subject = Eui64(" ".join(words))
    validity = None if days is None else _from_now(days)
    issued = [each.issue(subject, validity=validity) for each in authorities_in(ca, suite)]
    write_new_files({out / f"suite{each.suite}.txt": each.to_text() for each in issued}, _ADVICE)


@cert.command("show")
@click.argument("file", type=click.Path(path_type=Path))
@json_option
def show_file(file: Path) -> None:
    """Check and describe credentials, a certificate or a CA. Prints no private key."""
    with KeyFile.open(file) as values:
        is_authority = Label.CA_PRIVATE_KEY in values and Label.CERTIFICATE not in values
        facts = _describe_authority(values) if is_authority else _describe_device(values)
    show(facts, _print_facts)


def _chosen(suite: int | None) -> list[Suite]:
    return list(Suite) if suite is None else [Suite(suite)]


def authority_path(folder: Path, suite: Suite) -> Path:
    return folder / f"ca-suite{suite}.txt"


def authorities_in(ca: Path, suite: int | None) -> list[Authority]:
    """Return the authorities that a CA's folder has of the chosen suites."""
    paths = [ca] if ca.is_file() else [authority_path(ca, each) for each in _chosen(suite)]
    found = {each.suite: each for each in map(load_authority, filter(Path.exists, paths))}
    authorities = [found[each] for each in _chosen(suite) if each in found]
    if not authorities:
        which = "CA" if suite is None else f"suite {suite} CA"
        raise InputError(
            f"There is no {which} in {ca.absolute()}. Name its folder with --ca, "
            "or make one with `sedaemon cert new-ca`."
        )
    return authorities


def _from_now(days: int) -> tuple[datetime, datetime]:
    clock = Clock()
    if not clock.is_set():
        raise InputError("This machine's clock is not set. Set it, or leave out --days.")
    now = clock.now()
    return now, now + timedelta(days=days)


def _describe_authority(values: KeyFile) -> dict[str, object]:
    authority = Authority.from_key_file(values)
    return {
        "kind": "authority",
        **_describe_issuer(authority.suite, authority.issuer),
        "ca_public_key": authority.public_key.hex(),
    }


def _describe_device(values: KeyFile) -> dict[str, object]:
    certificate = Certificate.parse(values[Label.CERTIFICATE])
    certificate.validate()
    kind = "certificate"
    ca_public_key = None
    test_ca = None
    public_key = None
    if Label.PRIVATE_KEY in values or Label.RECONSTRUCTION_DATA in values:
        Credentials.from_key_file(values)
        kind = "credentials"
    if Label.CA_PUBLIC_KEY in values:
        ca_point = parse_ca_public_key(certificate.suite, values[Label.CA_PUBLIC_KEY])
        ca_public_key = ca_point.octets.hex()
        test_ca = ca_point.octets in TEST_CA_PUBLIC_KEYS
        public_key = certificate.public_key(ca_point).octets.hex()
    usage = certificate.key_usage
    attributes = certificate.profile_attributes
    return {
        "kind": kind,
        "subject": certificate.subject,
        **_describe_issuer(certificate.suite, certificate.issuer),
        "profile_attributes": attributes and attributes.hex(),
        "serial": certificate.serial and certificate.serial.hex(),
        "key_usage": usage and [name for bit, name in _KEY_USAGES.items() if usage & bit],
        "valid_from": certificate.valid_from and iso(certificate.valid_from),
        "valid_until": certificate.valid_until and iso(certificate.valid_until),
        "expired": certificate.has_expired(Clock().now()),
        "ca_public_key": ca_public_key,
        "test_ca": test_ca,
        "public_key": public_key,
        "certificate": certificate.raw.hex(),
    }


def _describe_issuer(suite: Suite, issuer: bytes) -> dict[str, object]:
    return {
        "suite": int(suite),
        "curve": suite.curve.name,
        "issuer": issuer.hex(),
        "issuer_name": issuer_name(issuer),
    }


def _print_facts(facts: Mapping[str, object]) -> None:
    shown: dict[str, object] = {}
    for name, value in facts.items():
        if isinstance(value, list):
            value = ", ".join(value).replace("_", " ")
        if value is not None:
            shown[_HEADINGS.get(name, label(name))] = yes_or_no(value)
    print_fields(shown)
