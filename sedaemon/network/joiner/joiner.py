"""Runs a joining device: it joins, establishes a key, sends keep-alives and rejoins.

The steps are those of SE 1.2a 5.5.5. It also runs an end device's polling and the requests for
partner keys. A stick that does all this by itself is left to `firmware_joiner.py`.
"""

import asyncio
import logging
from collections.abc import Awaitable, Callable

from sedaemon.crypto.cbke import Failed
from sedaemon.errors import InputError
from sedaemon.eui64 import Eui64
from sedaemon.network.joiner import schedules, search
from sedaemon.network.joiner.firmware_joiner import FirmwareManagedJoiner
from sedaemon.network.joiner.partners import Partners
from sedaemon.network.joiner.recovery import LeftError, Recovery
from sedaemon.network.key_establishment import NO_COMMON_SUITE, KeyEstablishmentClient
from sedaemon.network.node import Node
from sedaemon.network.peer_events import PeerEvent
from sedaemon.network.radio_compatibility import node_type_of
from sedaemon.network.record import NetworkRecord, is_ours
from sedaemon.radio.protocol import (
    JoinError,
    NetworkChanged,
    NodeType,
    ParentSilent,
    PartnerKey,
    RadioEvent,
    RadioLostError,
)
from sedaemon.tasks import race, wait_for_event
from sedaemon.zcl.key_establishment import TerminateStatus

# Hearing the Trust Center cuts a wait short, but no shorter than this.
SHORTEST_WAIT_SECONDS = 10


class Joiner:
    """The network role of every device but a Trust Center: it joins, gets a key and rejoins."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self.node_type = node_type_of(node.config)
        self._trouble: str | None = "Not on a network yet."
        # It takes over for a stick that manages its network.
        self._firmware_joiner: FirmwareManagedJoiner | None = None
        self._recovery = Recovery(node)
        self._partners = Partners(node)
        self._join_delays = schedules.joining()
        self._recovery_delays = schedules.recovery()
        self._try_now = asyncio.Event()
        # The stick has told of a change, so the Trust Center may be out of reach.
        self._unreachable_hint = asyncio.Event()
        # The stick or the Trust Center has given a sign that it may be within reach.
        self._reachable_hint = asyncio.Event()
        node.peer_events.connect(self._peer_changed)

    @property
    def trouble(self) -> str | None:
        return self._firmware_joiner.trouble if self._firmware_joiner else self._trouble

    def try_now(self) -> None:
        """Start the next attempt at once, and the schedules afresh (5.3.2, 5.4.1)."""
        if self._firmware_joiner:
            self._firmware_joiner.try_now()
        self._join_delays = schedules.joining()
        self._recovery_delays = schedules.recovery()
        self._try_now.set()
        self._unreachable_hint.set()

    async def attach(self, record: NetworkRecord | None) -> None:
        node = self._node
        self._firmware_joiner = None
        if node.stick and node.stick.managed_network:
            self._firmware_joiner = FirmwareManagedJoiner(
                node, node.stick.eui64, node.stick.managed_network
            )
            await self._firmware_joiner.attach(record)
            return
        membership = await node.radio.resume()
        if membership is not None and not is_ours(record, membership, self.node_type):
            await node.radio.leave()
        elif membership is not None:
            await self._recovery.adopt(membership)
            await self._recovery.restore_key()
            node.audit.record("network.resumed", f"Resumed on channel {membership.pan.channel}.")
        is_up = membership and membership.attached and node.gate.is_open(node.trust_center)
        self._trouble = None if is_up else "Not on a network yet."

    async def run(self) -> None:
        await (self._firmware_joiner.run() if self._firmware_joiner else self._run_on_host())

    async def _run_on_host(self) -> None:
        while True:
            if self._node.membership is None:
                await self._join()
            try:
                if self.node_type is NodeType.ROUTER:
                    await self._run_as_member()
                else:
                    await race(self._run_as_member(), self._node.polling.run())
            except LeftError as error:
                self._node.membership = None
                self._node.gate.close_all()
                text = f"Left the network. {error}".strip()
                self._trouble = f"{text} It must be registered again to return."
                self._node.audit.record("network.left", text, level=logging.WARNING)
                await self._pause(next(self._join_delays))

    def notice(self, event: RadioEvent) -> None:
        if self._firmware_joiner:
            self._firmware_joiner.notice(event)
        elif isinstance(event, NetworkChanged):
            if event.swapped and self._node.trust_center:
                self._node.gate.close(self._node.trust_center)
            self._unreachable_hint.set()
            self._reachable_hint.set()
        elif isinstance(event, ParentSilent):
            self._unreachable_hint.set()
        elif isinstance(event, PartnerKey):
            self._partners.key_arrived()

    def announced(self, eui64: Eui64) -> None:
        self._partners.announced(eui64)
        if self._firmware_joiner and eui64 == self._node.trust_center:
            self._firmware_joiner.trust_center_is_back()
        if self._node.directory.get(eui64):
            self._node.peer_events.send(eui64, PeerEvent.RETURNED)

    def used_unauthorized_key(self, eui64: Eui64) -> None:
        """Look for a partner's key, which may have come while we were not listening."""
        if eui64 != self._node.trust_center:
            self._partners.key_arrived()

    def _peer_changed(self, eui64: Eui64, change: PeerEvent) -> None:
        if eui64 == self._node.trust_center and change in (PeerEvent.HEARD, PeerEvent.OPENED):
            self._reachable_hint.set()

    def _set_trouble(self, trouble: str) -> None:
        if trouble != self._trouble:
            self._node.events.emit("network.trouble", trouble, logging.WARNING)
        self._trouble = trouble

    async def _join(self) -> None:
        node = self._node
        key = self._node.config.preconfigured_key
        if node.stick is None:
            raise RadioLostError("The stick is not connected.")
        if key is None:
            raise InputError("A joining role needs install_code.")
        # Whoever leaves goes back to its install code (5.5.5.1).
        for device in node.directory:
            await self._recovery.forget(device)
        await node.radio.leave()
        while True:
            self._try_now.clear()
            try:
                membership = await search.join_any(node, node.stick.eui64, key)
            except JoinError as error:
                self._set_trouble(str(error))
                await self._pause(next(self._join_delays))
            else:
                break
        await self._recovery.adopt(membership)
        await node.keyring.install(membership.trust_center)
        self._trouble = "Joined, and establishing a key."
        node.audit.record(
            "network.joined",
            f"Joined the network of {membership.trust_center} on channel {membership.pan.channel}.",
        )

    async def _run_as_member(self) -> None:
        await self._authorize()
        self._trouble = None if self._node.gate.is_open(self._node.trust_center) else self._trouble
        # Partners go on talking while the Trust Center is away.
        await race(self._monitor_trust_center(), self._partners.run())

    async def _monitor_trust_center(self) -> None:
        if not await self._is_connected():
            await self._recover()
        while True:
            await self._recovery.forget_replaced()
            self._join_delays = schedules.joining()
            self._trouble = None
            await self._keep_alive()
            await self._recover()

    async def _authorize(self) -> None:
        node = self._node
        recovery = self._recovery
        delays = schedules.key_establishment()

        async def is_done() -> bool:
            await recovery.refresh()
            return recovery.trusted is not None

        while recovery.trusted is None:
            client = node.one(KeyEstablishmentClient)
            outcome = await client.establish(recovery.trust_center.eui64)
            if not isinstance(outcome, Failed):
                return
            self._trouble = f"Key establishment failed. {outcome.reason}"
            if outcome.status is TerminateStatus.UNKNOWN_ISSUER or outcome is NO_COMMON_SUITE:
                # 5.4.7.1, C.3.1.1.1
                await node.radio.leave()
                raise LeftError(outcome.reason)
            delay = next(delays) if outcome.worth_retrying else schedules.PAUSE_SECONDS
            if outcome.wait_time:
                delay = max(delay, schedules.after_refusal(outcome.wait_time))
            if await self._pause(delay, is_done):
                return
            # Silence may mean that we have missed a new network key, or lost our parent.
            if outcome.status is None and not await recovery.is_reachable():
                await recovery.attempt()

    async def _keep_alive(self) -> None:
        """Check on the Trust Center, and return when it or our parent is gone."""
        failures = 0
        while failures < schedules.KEEP_ALIVE_FAILURES:
            if await wait_for_event(self._unreachable_hint, schedules.keep_alive(failures)):
                # One failure is enough when there is other cause for doubt.
                failures = 0 if await self._is_connected() else schedules.KEEP_ALIVE_FAILURES
            else:
                failures = 0 if await self._recovery.answers() else failures + 1

    async def _is_connected(self) -> bool:
        self._unreachable_hint.clear()
        return (await self._recovery.refresh()).attached and await self._recovery.answers()

    async def _recover(self) -> None:
        node = self._node
        self._recovery_delays = schedules.recovery()
        self._trouble = "The Trust Center does not answer. Trying to rejoin."
        node.audit.record("network.lost", self._trouble, level=logging.WARNING)
        self._try_now.clear()
        while not await self._recovery.attempt():
            if await self._pause(next(self._recovery_delays), self._is_connected):
                break
        node.audit.record("network.recovered", "The Trust Center answers again.")
        node.peer_events.send(self._recovery.trust_center.eui64, PeerEvent.RETURNED)

    async def _pause(
        self, seconds: float, is_over: Callable[[], Awaitable[bool]] | None = None
    ) -> bool:
        """Wait for the next attempt. Return True if `is_over` says none is needed (5.5.5.4)."""
        over = False

        async def listen() -> None:
            nonlocal over
            while await wait_for_event(self._reachable_hint, None):
                if over := is_over is not None and await is_over():
                    return
                await asyncio.sleep(SHORTEST_WAIT_SECONDS)

        async def wait() -> None:
            await wait_for_event(self._try_now, seconds)

        self._reachable_hint.clear()
        await race(listen(), wait())
        return over
