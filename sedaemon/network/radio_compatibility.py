"""Checks that the configuration suits the stick, and writes to it the credentials that it lacks.

The write is permanent on an EZSP stick. An XBee cannot show what it holds, so the store gets a note
of it. The node's transfer size and Key Establishment endpoint are also fitted to the stick.
"""

import dataclasses
from collections.abc import Sequence

from sedaemon.config import Config
from sedaemon.crypto.certificate import Certificate
from sedaemon.crypto.credentials import Credentials
from sedaemon.errors import InputError
from sedaemon.network import own_certificates
from sedaemon.network.device import PHYSICAL_DEVICE
from sedaemon.network.firmware_keys import digest
from sedaemon.network.node import Endpoint, Node
from sedaemon.radio.protocol import Capabilities, NodeType
from sedaemon.store import StoredValue
from sedaemon.zcl import key_establishment

# A digest of the credentials that were written to a stick that manages its network.
CERTIFICATE_WRITTEN: StoredValue[str | None] = StoredValue("certificate_written", str)


def node_type_of(config: Config) -> NodeType:
    if config.is_trust_center:
        return NodeType.COORDINATOR
    return NodeType[config.network.node_type.upper()]


def check_settings(config: Config, stick: Capabilities) -> None:
    network = config.network
    wanted = node_type_of(config)
    if wanted not in stick.node_types:
        raise InputError(
            f"The stick's firmware ({stick.firmware}) fixes its part in a network, but the "
            f"configuration asks for that of {wanted.name.lower().replace('_', ' ')}. "
            "Load the firmware for that, or change role or network.node_type."
        )
    if network.channels and not set(network.channels) & set(stick.channels):
        raise InputError(
            f"The stick has only channels {min(stick.channels)} to {max(stick.channels)}, "
            "and network.channels names none of them. Change network.channels."
        )
    if stick.managed_network is None:
        return
    if config.is_trust_center and network.link_key_lifetime:
        raise InputError("This stick cannot renew link keys. Remove network.link_key_lifetime.")
    if not config.is_trust_center and (network.esis or network.partners):
        raise InputError(
            "This stick cannot ask for partner keys, so it talks only to its Trust Center. "
            "Remove network.esis and network.partners."
        )


def check_credentials(
    stick: Capabilities, credentials: Sequence[Credentials], suite: int | None
) -> list[Certificate]:
    """Check as `own_certificates.check` does, but trust a certificate that cannot be read."""
    if stick.managed_network is None:
        return own_certificates.check(stick, credentials, suite)
    usable = own_certificates.to_install(stick, credentials)
    if suite not in (None, *stick.cbke_suites):
        raise InputError(f"This stick does not have CBKE suite {suite}. Remove network.suite.")
    if stick.hides_certificate and not usable:
        return []
    return own_certificates.check(stick, credentials, stick.cbke_suites[0])


async def install_credentials(node: Node, stick: Capabilities) -> Capabilities:
    """Write the credentials that the stick lacks, and return the stick as it then is.

    A stick that manages its network cannot show what it holds, so the store has a note of it.
    """
    if stick.managed_network is None:
        return await own_certificates.install(node, stick)
    for each in own_certificates.to_install(stick, node.credentials):
        written = digest(each.ca_public_key, each.certificate.raw)
        if not stick.hides_certificate or await node.store.get(CERTIFICATE_WRITTEN) != written:
            await stick.managed_network.install(each)
            await node.store.put(CERTIFICATE_WRITTEN, written)
            stick = dataclasses.replace(stick, hides_certificate=True)
            text = f"Wrote the suite {each.suite} credentials to the stick."
            node.audit.record("radio.credentials", text)
    return stick


def fit(node: Node, stick: Capabilities) -> None:
    """Adjust the transfer size and the Key Establishment endpoint to the stick."""
    node.directory.limit_transfer(stick.max_transfer)
    if (
        stick.managed_network is None
        or (number := stick.managed_network.endpoint) in node.endpoints
    ):
        return
    # Peers must find key establishment on the stick's endpoint alone. Our client still sends
    # keep-alives from its own, since the stick would swallow the answers.
    own = Endpoint(number, PHYSICAL_DEVICE)
    for endpoint in node.endpoints.values():
        for side in [s for s in endpoint.clusters if s[0] == key_establishment.CLUSTER.id]:
            own.clusters[side] = endpoint.clusters.pop(side)
    node.endpoints[number] = own
