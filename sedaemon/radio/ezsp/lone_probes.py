"""Experiments on one EZSP stick, above all whether it encrypts under a key from the host.

They erase the stick's network and keys, form a network for the test, and leave the stick blank.
"""

import secrets
from collections.abc import AsyncIterator
from typing import Any

from sedaemon.eui64 import Eui64
from sedaemon.radio.experiment_results import Assumption, Fact, Trial
from sedaemon.radio.ezsp import configure, keys
from sedaemon.radio.ezsp.configure import Config
from sedaemon.radio.ezsp.driver import EzspRadio
from sedaemon.radio.ezsp.layouts import ApsFrame
from sedaemon.radio.ezsp.link import Link
from sedaemon.radio.ezsp.sender import DIRECT, ENCRYPTION, REPORT_SECONDS, RETRY
from sedaemon.radio.ezsp.status import Status, describe
from sedaemon.radio.factory import NullListener
from sedaemon.radio.protocol import SMART_ENERGY_PROFILE, NodeType, Pan, Setup

AUTHORIZES, ENCRYPTS = "host_keys_authorized", "host_keys_encrypt"
PREMISES = {
    AUTHORIZES: Assumption(
        "host key", "A key from the host is flagged as authorized.", keys.HOST_KEYS_REFUSED
    ),
    ENCRYPTS: Assumption(
        "encrypts",
        "Data is encrypted under a key from the host.",
        "This firmware does not encrypt data under a key from the host, and has no CBKE library "
        "of its own. Use other firmware.",
    ),
}

# A locally administered address, which no device has.
_PEER, _PEER_NODE = Eui64("0200000000000001"), 0x5345
_KEY_ESTABLISHMENT = 0x0800
_TAG = 1


async def run(radio: EzspRadio, channel: int) -> AsyncIterator[Fact | Trial]:
    """Raises RadioError if the stick cannot go on. It leaves it open, and blank."""
    stick = await radio.open(Setup(NodeType.COORDINATOR), NullListener())
    link = radio.session.link
    yield Fact("takes_host_acknowledgements", configure.host_acknowledges(link))
    passes_requests = Config.APPLICATION_ZDO_FLAGS.name not in link.fallbacks
    yield Fact("passes_endpoint_and_bind_requests", passes_requests)
    await radio.resume()
    await radio.leave()
    pan = Pan(channel, 1 + secrets.randbelow(0xFFF0), Eui64(secrets.token_hex(8)))
    await radio.form(pan, secrets.token_bytes(16))
    await keys.import_key(link, _PEER, secrets.token_bytes(16))
    held = await radio.link_key(_PEER)
    is_authorized = held is not None and held.authorized
    if stick.has_cbke:
        yield Fact("cbke_firmware_authorizes_imports", is_authorized)
    else:
        yield Fact(AUTHORIZES, is_authorized)
        await radio.remember(_PEER, _PEER_NODE, sleepy=False)
        yield await _encrypts(link)
    await radio.leave()
    keeps_key = (await keys.network_key_info(link)).network_key_set
    yield Fact("leaving_clears_network_key", not keeps_key)


async def _encrypts(link: Link) -> Fact | Trial:
    """Send to a peer that is not there. Only encrypting a frame advances the key's counter."""
    before = await _outgoing_counter(link)
    frame = ApsFrame(SMART_ENERGY_PROFILE, _KEY_ESTABLISHMENT, 1, 1, ENCRYPTION | RETRY, 0, 0)
    with link.expecting("messageSentHandler") as reports:
        outcome = await link.call_with_retries("sendUnicast", DIRECT, _PEER_NODE, frame, _TAG, b"")
        is_accepted = outcome["status"] == 0
        while is_accepted and link.tag_of(outcome) != _TAG:
            _, outcome = await reports.next(REPORT_SECONDS)
    if link.status(outcome) in (Status.KEY_NOT_AUTHORIZED, Status.ENCRYPTION_ERROR):
        return Fact(ENCRYPTS, False)
    if await _outgoing_counter(link) > before:
        return Fact(ENCRYPTS, True)
    text = (
        "It did not refuse to encrypt under a key from the host, but its frame counter stood "
        f"still, and it answered {describe(outcome['status'])}. A second stick would settle this."
    )
    return Trial(PREMISES[ENCRYPTS].check, text, None)


async def _outgoing_counter(link: Link) -> Any:
    entry = await link.require("exportLinkKeyByEui", keys.address(_PEER))
    return entry["key_data"].outgoing_frame_counter
