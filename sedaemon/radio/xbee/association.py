"""Gets an XBee onto a network and off it, and writes or erases its certificate and private key.

The module forms, joins and establishes keys by itself, so the driver sets it up and asks how it
went. What the driver sets is saved in the module's flash, often with a restart.
"""

import asyncio
import contextlib
import secrets
import struct
from collections.abc import Collection

from sedaemon.crypto.credentials import Credentials
from sedaemon.eui64 import Eui64
from sedaemon.radio.protocol import (
    COORDINATOR,
    ZDO_PROFILE,
    DeliveryError,
    Listener,
    Membership,
    NodeType,
    Pan,
    RadioError,
    UnsuitableRadioError,
)
from sedaemon.radio.xbee.api import UNKNOWN_EUI64, UNKNOWN_NODE, Indication, Received
from sedaemon.radio.xbee.codes import Joining
from sedaemon.radio.xbee.firmware import Firmware
from sedaemon.radio.xbee.link import Link
from sedaemon.radio.xbee.receiver import CBKE_ENDPOINT
from sedaemon.radio.xbee.sender import Sender
from sedaemon.radio.xbee.settings import CommandRefusedError, Settings

# Forming scans the channels twice, which takes 5 s with the factory's SD (IEEE 802.15.4).
FORMING_SECONDS = 30
POLL_SECONDS = 0.25
# The answer may take three tries (SE manual, page 58).
ADDRESS_SECONDS = 5

# Values of II, SC, EO and CB, from Digi's Smart Energy application note and SE manual, page 66.
_ANY_PAN = 0xFFFF
_FIRST_CHANNEL = 11
_KEY_ESTABLISHMENT = 0x08
_RETRY = 1
_IEEE_ADDRESS, _IEEE_ADDRESS_RESPONSE = 0x0001, 0x8001
# Their sizes, from thread 359 of Digi's forum.
_CERTIFICATE_PARTS = {"ZU": 22, "ZT": 48, "ZV": 21}
# A parent holds a frame for 1.2 x SP, 9 s (SE manual, page 58), and a silent child for
# 3 x SP x SN, 256 minutes.
_PARENT = {"NJ": 0, "SP": 750, "SN": 683}
# A many-to-one route request every 15 minutes.
_CONCENTRATOR = {"AR": 90}
# An end device must have a sleep mode. Pin sleep would last for ever where DTR is not wired. With
# the shortest cyclic sleep the next host can wake it within 320 ms.
_CHILD = {"SM": 4, "SP": 0x20, "SO": 0}

_NOT_OPEN = "No network is open for joining."
_NOT_LET_IN = (
    "A network did not let us in. Check the address and install code that its Trust Center "
    "was given."
)
# By the value of AI.
_OBSTACLES: dict[int, str] = {
    Joining.NO_PANS_FOUND: _NOT_OPEN,
    Joining.NO_PANS_WITH_ID_FOUND: _NOT_OPEN,
    Joining.NJ_EXPIRED: _NOT_OPEN,
    Joining.SCANNING_NETWORK: _NOT_OPEN,
    Joining.NO_JOINABLE_BEACONS_FOUND: "No parent has room for another end device.",
    Joining.JOIN_FAILED: _NOT_LET_IN,
    Joining.DEVICE_DIDNT_RESPOND: _NOT_LET_IN,
    Joining.KEY_NOT_RECEIVED: _NOT_LET_IN,
    Joining.INVALID_SECURITY_KEY: _NOT_LET_IN,
    Joining.UNSECURED_KEY_RECEIVED: (
        "A network sent its key in the clear, so it is not a Smart Energy network."
    ),
    # SE manual, page 111. Its stages of key establishment begin at 0x30.
    **dict.fromkeys(
        range(0x30, 0x40),
        "Key establishment has not succeeded. Both ends need suite 1 certificates from one CA.",
    ),
}


class Association:
    """The XBee as a `FirmwareManagedNetwork`, which joins and establishes keys by itself."""

    endpoint = CBKE_ENDPOINT

    def __init__(
        self,
        link: Link,
        settings: Settings,
        sender: Sender,
        listener: Listener,
        firmware: Firmware,
        eui64: Eui64,
        node_type: NodeType,
    ) -> None:
        self._link = link
        self._settings = settings
        self._sender = sender
        self._listener = listener
        self._firmware = firmware
        self._eui64 = eui64
        self._node_type = node_type if node_type in firmware.node_types else firmware.node_types[0]
        self.coordinates = self._node_type is NodeType.COORDINATOR
        self._coordinator: asyncio.Future[Eui64] | None = None
        link.watch(self._indicated)

    async def install(self, credentials: Credentials | None) -> None:
        parts = [bytes(size) for size in _CERTIFICATE_PARTS.values()]
        if credentials is not None:
            parts = [
                credentials.ca_public_key,
                credentials.certificate.raw,
                credentials.private_key,
            ]
        # The module reads them when it starts.
        await self._settings.save(dict(zip(_CERTIFICATE_PARTS, parts, strict=True)), restart=True)
        if credentials is not None and not await self.holds_certificate():
            raise UnsuitableRadioError("The stick does not accept the suite 1 credentials.")

    async def holds_certificate(self) -> bool:
        return bool(await self._settings.find("VC"))

    async def form(
        self, channels: Collection[int], extended_pan_id: Eui64, network_key: bytes
    ) -> Membership:
        await self._settings.save(
            self._network(channels, extended_pan_id, secrets.token_bytes(16)) | {"NK": network_key},
            restart=True,
        )
        await self._formed(extended_pan_id)
        await self.allow_any_channel()
        if (membership := await self.membership()) is None:
            raise RadioError("The stick formed a network, and left it again.")
        return membership

    async def seek(
        self,
        channels: Collection[int],
        extended_pan_id: Eui64 | None,
        link_key: bytes,
        *,
        with_cbke: bool = True,
    ) -> None:
        values = self._network(channels, extended_pan_id, link_key)
        await self._settings.save(values | {"EO": _KEY_ESTABLISHMENT * with_cbke}, restart=True)

    async def retry(self) -> None:
        # A module that is in the middle of an attempt may refuse another.
        with contextlib.suppress(CommandRefusedError):
            await self._settings.apply("CB", _RETRY)

    async def obstacle(self) -> str | None:
        # Without this option, AI is 0 as soon as the module has joined.
        if not await self._settings.read("EO") & _KEY_ESTABLISHMENT:
            return "Key establishment is turned off in the stick. Run `sedaemon reset --yes`."
        if not (indication := await self._settings.read("AI")):
            return None
        cause = _OBSTACLES.get(indication, "The stick could not join.")
        return f"{cause} (The stick's AI is 0x{indication:02X}.)"

    async def allow_any_channel(self) -> None:
        """Save all of the module's channels in SC.

        At a reset the module drops a network that has moved off the channels in SC.
        """
        if await self._settings.read("SC") != (mask := self.mask(self._firmware.channels)):
            await self._settings.save({"SC": mask})

    async def leave(self) -> None:
        """Leave the network.

        The module is never idle, so it is set to a network that nobody knows, under random keys.
        """
        nowhere = Eui64(secrets.token_hex(8))
        values = self._network([_FIRST_CHANNEL], nowhere, secrets.token_bytes(16))
        if self.coordinates:
            values["NK"] = secrets.token_bytes(16)
        await self._settings.save(values)
        if self.coordinates:
            await self._formed(nowhere)

    async def membership(self) -> Membership | None:
        read = self._settings.read
        if self.coordinates:
            await self._formed(None)
        pan = Pan(await read("CH"), await read("OI"), await self._extended_pan_id())
        node = await read("MY")
        if not pan.channel or node == UNKNOWN_NODE:
            return None
        return Membership(pan, node, self._node_type, await self._trust_center())

    def mask(self, channels: Collection[int]) -> int:
        if not (usable := set(channels) & set(self._firmware.channels)):
            raise UnsuitableRadioError(
                "A Series 2 XBee-PRO lacks channels 25 and 26. Choose another."
            )
        return sum(1 << channel - _FIRST_CHANNEL for channel in usable)

    def _network(
        self, channels: Collection[int], extended_pan_id: Eui64 | None, link_key: bytes
    ) -> dict[str, int | bytes]:
        """A coordinator lets in whoever has its KY, and the factory's is 1."""
        role = {NodeType.COORDINATOR: _PARENT | _CONCENTRATOR, NodeType.ROUTER: _PARENT}
        return {
            "SC": self.mask(channels),
            "ID": extended_pan_id.to_bytes() if extended_pan_id else 0,
            "II": _ANY_PAN,
            **role.get(self._node_type, _CHILD),
            "KY": link_key,
        }

    async def _extended_pan_id(self) -> Eui64:
        return Eui64.from_bytes((await self._settings.read("OP")).to_bytes(8))

    async def _formed(self, wanted: Eui64 | None) -> None:
        for _ in range(int(FORMING_SECONDS / POLL_SECONDS)):
            indication = await self._settings.read("AI")
            if not indication and (wanted is None or wanted == await self._extended_pan_id()):
                return
            await asyncio.sleep(POLL_SECONDS)
        await self.retry()
        raise RadioError(f"The stick does not form a network: its AI is 0x{indication:02X}.")

    async def _trust_center(self) -> Eui64:
        """Return the Trust Center's address.

        No AT command gives it, so the coordinator is asked, unless it is known.
        """
        if self.coordinates:
            return self._eui64
        if known := self._listener.identify(COORDINATOR):
            return known
        self._coordinator = answer = asyncio.get_running_loop().create_future()
        with contextlib.suppress(DeliveryError):
            await self._sender.send_zdo_request(
                COORDINATOR, _IEEE_ADDRESS, struct.pack("<HBB", 0, 0, 0)
            )
            await self._link.wait([answer], ADDRESS_SECONDS)
        return answer.result() if answer.done() else UNKNOWN_EUI64

    def _indicated(self, frame: Indication) -> None:
        answer = self._coordinator
        if answer is None or answer.done() or not isinstance(frame, Received):
            return
        expected = COORDINATOR, ZDO_PROFILE, _IEEE_ADDRESS_RESPONSE
        if (frame.node, frame.profile, frame.cluster) == expected:
            with contextlib.suppress(struct.error):
                status, eui64, node = struct.unpack_from("<xB8sH", frame.payload)
                if not status and node == COORDINATOR:
                    answer.set_result(Eui64.from_wire(eui64))
