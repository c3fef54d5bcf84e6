"""Getting a stick onto a network and off it: scan, form, join, rejoin, resume, leave.

The numbers that name no other source are those of ember-types.h in Gecko SDK 4.4.1.

Forming and leaving clear the key table. It also sets an end device's polling and a coordinator's
source routing, and suspends writes to flash during a trial rejoin.
"""

import asyncio
from collections.abc import Callable, Collection
from typing import Any

import bellows.types as t

from sedaemon.eui64 import Eui64
from sedaemon.radio.ezsp import keys
from sedaemon.radio.ezsp.configure import Value
from sedaemon.radio.ezsp.link import Fields, Link
from sedaemon.radio.ezsp.status import BUSY, Status, describe
from sedaemon.radio.protocol import (
    Beacon,
    JoinError,
    Membership,
    NetworkChanged,
    NodeType,
    Pan,
    RadioError,
    Setup,
)

# The longest attempt scans 16 channels, and waits 5 s for the key at each of four parents.
OUTCOME_SECONDS = 90
# Our own choice of how often to ask a stick that is joining or leaving.
STATE_POLL_SECONDS = 0.5

_NODE_TYPES = {
    NodeType.COORDINATOR: 1,
    NodeType.ROUTER: 2,
    NodeType.END_DEVICE: 3,
    NodeType.SLEEPY: 4,
}
_JOINING, _JOINED, _JOINED_WITHOUT_PARENT, _LEAVING = 1, 2, 3, 4
_ENERGY_SCAN, _ACTIVE_SCAN = 0, 1
_SCAN_DURATION = 3  # 138 ms on each channel
_HAVE_LINK_KEY, _HAVE_NETWORK_KEY, _REQUIRE_ENCRYPTED_KEY = 0x0100, 0x0200, 0x0800
_KEEP_FRAME_COUNTERS = 0x1000
_PARENT_INFO_IN_FLASH = 0x0001
# SE 1.2a 5.5.5.1: only an encrypted Remove Device may put us off the network.
_REFUSE_LEAVE_REQUESTS = 0x0100
_HIGH_RAM_CONCENTRATOR = 0xFFF9
_CONCENTRATOR_RADIUS = 11  # SE 1.2a 5.3.6
_APPLICATION_REJOIN_REASON = 0xFF
# A rejoin takes only this or an end device type (network-formation.h in Simplicity SDK).
_NODE_TYPE_UNCHANGED = 0
# A unit for the poll interval, and how long it really is.
_QUARTER_SECONDS = 2
_SECONDS_PER_UNIT = 0.256
# Our own choice: the stick reports a parent that has left more polls in a row unanswered.
_POLL_FAILURES_REPORTED = 3
_SWAPPED = (Status.SWAPPED_NEW_ADDRESS, Status.SWAPPED_SAME_ADDRESS)
_UP = (Status.NETWORK_UP, *_SWAPPED)
_JOINING_NOTICES = (Status.NETWORK_OPENED, Status.NETWORK_CLOSED)
_ADDRESS_NOTICES = (Status.NODE_ID_CHANGED, Status.PAN_ID_CHANGED, Status.CHANNEL_CHANGED)


class UnauthorizedHashError(JoinError):
    """The stick has followed a swap-out, but would never again encrypt data to its Trust Center."""


class Stack:
    """The commands that put the stick's Zigbee stack on a network and take it off."""

    def __init__(
        self, link: Link, setup: Setup, notice: Callable[[NetworkChanged], None], has_cbke: bool
    ) -> None:
        self._has_cbke = has_cbke
        self._link = link
        self._setup = setup
        self._notice = notice
        self.on_trial = False
        self.poll_interval: float | None = None
        # A stick does one of these things at a time.
        self._turn = asyncio.Lock()
        link.watch(self._callback)

    async def membership(self) -> Membership | None:
        state = await self._steady_state()
        if state not in (_JOINED, _JOINED_WITHOUT_PARENT):
            return None
        network = await self._link.require("getNetworkParameters")
        security = (await self._link.require("getCurrentSecurityState"))["state"]
        found = network["parameters"]
        node_types = {code: node_type for node_type, code in _NODE_TYPES.items()}
        return Membership(
            pan=_pan(found.radioChannel, found),
            node=int((await self._link.call("getNodeId"))["nodeId"]),
            node_type=node_types.get(network["nodeType"], NodeType.END_DEVICE),
            trust_center=Eui64.from_wire(bytes(security.trustCenterLongAddress)),
            attached=state == _JOINED,
        )

    async def resume(self) -> Membership | None:
        outcome = await self._attempt("networkInit", _PARENT_INFO_IN_FLASH)
        status = self._link.status(outcome)
        if status in _UP:
            return await self._came_up()
        membership = await self.membership()
        if membership is None and status is not Status.NOT_JOINED:
            reason = f"The stick's network did not start: {_cause(outcome)}."
            raise RadioError(reason) if status in BUSY else self._link.fail(reason)
        # It was up already, but a refusal may have kept its settings from it.
        if membership is not None and membership.attached:
            return await self._came_up()
        # An end device that finds no parent still holds its network.
        return membership

    async def scan_energy(self, channels: Collection[int]) -> dict[int, int]:
        results = await self._scan(_ENERGY_SCAN, channels, "energyScanResultHandler")
        return {int(result["channel"]): int(result["maxRssiValue"]) for result in results}

    async def scan_networks(self, channels: Collection[int]) -> list[Beacon]:
        results = await self._scan(_ACTIVE_SCAN, channels, "networkFoundHandler")
        return [
            Beacon(_pan(found.channel, found), bool(found.allowingJoin), int(quality))
            for found, quality in ((r["networkFound"], r["lastHopLqi"]) for r in results)
        ]

    async def form(self, pan: Pan, network_key: bytes) -> Membership:
        # No global link key: a device without an entry in the key table gets no network key.
        await self._set_security(_HAVE_NETWORK_KEY, network_key=network_key)
        await self._link.require("clearKeyTable")
        outcome = await self._attempt("formNetwork", self._parameters(pan))
        if self._link.status(outcome) not in _UP:
            raise RadioError(f"The stick did not form a network: {_cause(outcome)}.")
        return await self._came_up()

    async def join(self, pan: Pan, link_key: bytes) -> Membership:
        await self._set_security(_HAVE_LINK_KEY, link_key=link_key)
        node_type = _NODE_TYPES[self._setup.node_type]
        return await self._joined(
            await self._attempt("joinNetwork", node_type, self._parameters(pan))
        )

    async def rejoin(self, channels: Collection[int], secured: bool) -> Membership:
        arguments: list[object] = [secured, _mask(channels)]
        if self._link.version >= 14:
            arguments += [_APPLICATION_REJOIN_REASON, _NODE_TYPE_UNCHANGED]
        outcome = await self._attempt("findAndRejoinNetwork", *arguments, passes_down=True)
        if self._link.status(outcome) in _SWAPPED:
            await self._check_hashed_key()
        return await self._joined(outcome)

    async def poll_every(self, seconds: float) -> None:
        """A stack without a parent refuses, so this is repeated whenever it comes up."""
        self.poll_interval = seconds
        # Rounded down, or a frame could expire at the parent between two polls.
        interval = max(1, int(seconds / _SECONDS_PER_UNIT))
        await self._link.call_with_retries(
            "pollForData", interval, _QUARTER_SECONDS, _POLL_FAILURES_REPORTED
        )

    async def write_flash(self, writing: bool) -> None:
        if writing == self.on_trial:
            value = Value.STACK_TOKEN_WRITING
            instead = "a rejoin to a Trust Center that does not prove itself is not undone"
            if await self._link.prefer(value.name, instead, "setValue", value, bytes([writing])):
                self.on_trial = not writing

    async def start_if_held(self) -> bool:
        """Start the network in flash without waiting for it. Return False if there is none."""
        reply = await self._link.call_with_retries("networkInit", _PARENT_INFO_IN_FLASH)
        return self._link.status(reply) is not Status.NOT_JOINED

    async def leave(self) -> None:
        if await self.membership() is not None:
            options = [0] if self._link.version >= 14 else []
            outcome = await self._attempt("leaveNetwork", *options)
            if self._link.status(outcome) is not Status.NETWORK_DOWN:
                raise RadioError(f"The stick did not leave its network: {_cause(outcome)}.")
        await self._link.require("clearKeyTable")

    async def _check_hashed_key(self) -> None:
        """Raise if the stick takes its hashed key as not authorized.

        No import sets the authorized flag again, so the host must give the stick the hash.
        """
        if not self._has_cbke and not await keys.is_trust_center_key_authorized(self._link):
            raise UnauthorizedHashError("the stick takes its hashed key as not authorized")

    async def _steady_state(self) -> int:
        """The stack rejoins by itself when it has missed a network key, or is disowned."""
        for _ in range(round(OUTCOME_SECONDS / STATE_POLL_SECONDS)):
            state = int((await self._link.call("networkState"))["status"])
            if state not in (_JOINING, _LEAVING):
                return state
            await asyncio.sleep(STATE_POLL_SECONDS)
        raise self._link.fail("The stick does not finish joining or leaving.")

    async def _attempt(self, command: str, *arguments: object, passes_down: bool = False) -> Fields:
        """The command's refusal, or else the stack status that ends it."""
        ignored = {*_JOINING_NOTICES, *_ADDRESS_NOTICES}
        if passes_down:
            ignored.add(Status.NETWORK_DOWN)
        await self._steady_state()
        async with self._turn:
            with self._link.expecting("stackStatusHandler") as statuses:
                outcome = await self._link.call_with_retries(command, *arguments)
                while outcome["status"] == 0 or self._link.status(outcome) in ignored:
                    _, outcome = await statuses.next(OUTCOME_SECONDS)
                return outcome

    async def _joined(self, outcome: Fields) -> Membership:
        status = self._link.status(outcome)
        if status is Status.NO_NETWORK_KEY:
            raise JoinError("it sent no network key that our link key decrypts")
        if status not in _UP:
            raise JoinError(_cause(outcome))
        return await self._came_up()

    async def _came_up(self) -> Membership:
        membership = await self.membership()
        if membership is None:
            raise self._link.fail("The stick reported its network up, and then down.")
        value = Value.EXTENDED_SECURITY
        refusal = _REFUSE_LEAVE_REQUESTS.to_bytes(2, "little")
        instead = "a router may obey a leave request from anybody on the network"
        await self._link.prefer(value.name, instead, "setValue", value, refusal)
        if membership.node_type is self._setup.node_type is NodeType.COORDINATOR:
            # Route requests every 10 to 60 s, sooner after 3 route errors or 1 failed delivery,
            # as in the vendor's concentrator-config.h.
            tuning = _HIGH_RAM_CONCENTRATOR, 10, 60, 3, 1, _CONCENTRATOR_RADIUS
            instead = "devices discover their routes one by one"
            await self._link.prefer("source routing", instead, "setConcentrator", True, *tuning)
            await self._link.prefer("source routing", instead, "setSourceRouteDiscoveryMode", 1)
        if self.poll_interval is not None:
            await self.poll_every(self.poll_interval)
        return membership

    async def _scan(self, kind: int, channels: Collection[int], result: str) -> list[Fields]:
        results = []
        await self._steady_state()
        async with self._turn:
            with self._link.expecting(result, "scanCompleteHandler") as callbacks:
                await self._link.require("startScan", kind, _mask(channels), _SCAN_DURATION)
                while True:
                    name, fields = await callbacks.next(OUTCOME_SECONDS)
                    if name == result:
                        results.append(fields)
                    # A completion with an error concerns one channel, and the scan goes on.
                    elif fields["status"] == 0:
                        return results

    async def _set_security(
        self, have: int, link_key: bytes = bytes(16), network_key: bytes = bytes(16)
    ) -> None:
        state = t.EmberInitialSecurityState(
            bitmask=have | _REQUIRE_ENCRYPTED_KEY | _KEEP_FRAME_COUNTERS,
            preconfiguredKey=link_key,
            networkKey=network_key,
            networkKeySequenceNumber=0,
            preconfiguredTrustCenterEui64=t.EUI64(bytes(8)),
        )
        await self._link.require("setInitialSecurityState", state)

    def _parameters(self, pan: Pan) -> Any:
        return t.EmberNetworkParameters(
            extendedPanId=keys.address(pan.extended_pan_id),
            panId=pan.pan_id,
            radioTxPower=self._setup.tx_power % 256,
            radioChannel=pan.channel,
            joinMethod=0,
            nwkManagerId=0,
            nwkUpdateId=pan.update_id,
            channels=_mask([pan.channel]),
        )

    def _callback(self, name: str, fields: Fields) -> None:
        if name == "stackStatusHandler":
            status = self._link.status(fields)
            if status in _SWAPPED or not (self._turn.locked() or status in _JOINING_NOTICES):
                self._notice(NetworkChanged(swapped=status in _SWAPPED))


def _pan(channel: int, found: Any) -> Pan:
    extended = Eui64.from_wire(bytes(found.extendedPanId))
    return Pan(int(channel), int(found.panId), extended, int(found.nwkUpdateId))


def _mask(channels: Collection[int]) -> int:
    return sum(1 << channel for channel in set(channels))


def _cause(outcome: Fields) -> str:
    return describe(outcome["status"])
