"""Chooses and checks our own certificates, and writes them to a stick that does CBKE itself.

On an EZSP stick that write is permanent, so it is refused here if the configuration forbids it or
nobody has asked for it. This module also makes the label, with the address and the install code, by
which a Trust Center's owner registers this device.
"""

import dataclasses
import itertools
import re
from collections.abc import Sequence
from pathlib import Path

from sedaemon.config import Config, read_credentials
from sedaemon.crypto.authority import is_random_issuer
from sedaemon.crypto.certificate import Certificate
from sedaemon.crypto.credentials import Credentials
from sedaemon.errors import InputError
from sedaemon.eui64 import Eui64
from sedaemon.network.node import Node
from sedaemon.radio.factory import opened
from sedaemon.radio.protocol import Capabilities, RadioLostError


def in_use(node: Node) -> list[Certificate]:
    if node.stick is not None and node.stick.has_cbke:
        return [c for c in node.stick.certificates if node.config.network.suite in (None, c.suite)]
    return [credentials.certificate for credentials in node.credentials]


def check(
    stick: Capabilities, credentials: Sequence[Credentials], suite: int | None
) -> list[Certificate]:
    """Return the certificates to use on this stick. Raises if none, or one is another's."""
    for each in credentials:
        each.check_subject(stick.eui64)
    held = [each for each in stick.certificates if suite in (None, each.suite)]
    for certificate in held:
        if certificate.subject != stick.eui64:
            raise InputError(
                f"The stick's own suite {certificate.suite} certificate is for "
                f"{certificate.subject}, but its address is {stick.eui64}. "
                "Give the stick back its factory address."
            )
    given = to_install(stick, credentials) if stick.has_cbke else credentials
    if not held and not given:
        wanted = f"suite {suite} certificate" if suite else "certificate"
        lack = "The configuration names no credentials"
        warning = " Writing it to this stick is permanent." if writes_once(stick) else ""
        if stick.has_cbke:
            lack = f"The stick holds no {wanted}, and the configuration names none that it can use"
        raise InputError(
            f"{lack}. Get a {wanted} for {stick.eui64} from your CA, "
            f"or make one with `sedaemon cert issue {stick.eui64}`.{warning}"
        )
    check_one_ca(stick, credentials)
    return [*held, *(each.certificate for each in given)]


def writes_once(stick: Capabilities) -> bool:
    """Return whether the stick keeps certificates in tokens that can be written only once."""
    return stick.has_cbke and stick.managed_network is None


def to_write_once(stick: Capabilities, credentials: Sequence[Credentials]) -> list[Credentials]:
    """Return the credentials that the daemon would write to the stick for good."""
    return to_install(stick, credentials) if writes_once(stick) else []


def check_one_ca(stick: Capabilities, credentials: Sequence[Credentials]) -> None:
    """Refuse to leave a stick for good with its two suites from different CAs.

    Peers take the highest suite that both have (SE 1.2a C.3.1), so those of one CA would fail.
    """
    new = [each.certificate for each in to_write_once(stick, credentials)]
    for first, second in itertools.combinations([*stick.certificates, *new], 2):
        if second in new and not first.shares_ca_with(second):
            raise InputError(
                f"The suite {second.suite} certificate is from the CA {second.issuer_text}, but "
                f"the one for suite {first.suite} is from {first.issuer_text}. This stick takes "
                "each only once, and devices that have both suites need them from one CA. "
                f"Leave out the suite {second.suite} credentials, or get them from that CA."
            )


def check_asked_for(
    config: Config, stick: Capabilities, credentials: Sequence[Credentials]
) -> None:
    """Refuse a permanent write that the configuration forbids, or that nobody has asked for."""
    allowed = config.radio.permanent_credentials
    permanent = to_write_once(stick, credentials)
    if allowed or not permanent:
        return
    certificate = permanent[0].certificate
    is_private = is_random_issuer(certificate.issuer)
    if allowed is None and not (is_private and _is_from_init(config)):
        return
    kind = "private CA" if is_private else "CA"
    raise InputError(
        f"Writing the credentials from the {kind} {certificate.issuer_text} to this stick is "
        "permanent: it could never take another certificate, from Certicom or any CA. To write "
        "them, set radio.permanent_credentials to true. Otherwise remove them from `credentials`."
    )


def _is_from_init(config: Config) -> bool:
    """Return whether the `init` of release 0.1.0 may have made this configuration's CA unasked.

    It left no mark, and advised moving the CA away. So its work is known by the keys that it always
    wrote, and by the credentials' files, which it named after the configuration beside them.
    """
    has_its_keys = config.model_fields_set >= {
        "role",
        "state_dir",
        "currency",
        "timezone",
    } and config.radio.model_fields_set >= {"type", "baud"}
    return config.is_trust_center and has_its_keys and any(map(_has_init_name, config.credentials))


def _has_init_name(credentials: Path) -> bool:
    if (name := re.fullmatch(r"(?:(.+)-)?suite[12]\.txt", credentials.name)) is None:
        return False
    config_stem = name[1] or "sedaemon"
    return any(each.stem == config_stem for each in credentials.parent.glob("*"))


def label(config: Config, eui64: Eui64) -> dict[str, str | None]:
    """Return what the owner of a Trust Center needs to let this device in."""
    code = config.install_code
    address = eui64.to_bytes().hex().upper()
    return {
        "eui64": eui64,
        "install_code": code.text if code else None,
        "qr_text": f"Z$A:{address}$I:{code.octets.hex().upper()}" if code else None,
    }


async def address_while_stopped(config: Config) -> Eui64:
    """Return the stick's address or, while it is away, that of the certificate it must match."""
    try:
        async with opened(config.radio) as (_, stick):
            return stick.eui64
    except RadioLostError:
        if credentials := read_credentials(config):
            return credentials[0].certificate.subject
        raise


def to_install(stick: Capabilities, credentials: Sequence[Credentials]) -> list[Credentials]:
    """Return the credentials for the suites in which the stick has no certificate.

    One that it has is never replaced, since its private key would be lost.
    """
    vacant = set(stick.cbke_suites) - {certificate.suite for certificate in stick.certificates}
    return [each for each in credentials if each.suite in vacant]


async def install(node: Node, stick: Capabilities) -> Capabilities:
    for each in to_install(stick, node.credentials):
        await node.radio.cbke_library().install(each)
        stick = dataclasses.replace(stick, certificates=(*stick.certificates, each.certificate))
        text = f"Wrote the suite {each.suite} credentials to the stick, for good."
        node.audit.record("radio.credentials", text)
    for each in node.credentials:
        if stick.has_cbke and each.certificate not in stick.certificates:
            text = f"The stick does CBKE itself, so the suite {each.suite} file is not used for it."
            node.audit.warn("radio.credentials", text)
    return stick
