"""Has the Trust Center start key establishment with devices that lack a key (SE 1.2a 5.4.5, 5.13).

It also renews keys by age or on demand, and tries the previous key of a device that may have missed
its new one. Where the configuration says so, it removes a device that never finishes key
establishment, or that is not a Smart Energy device.
"""

import asyncio
import contextlib
from collections import Counter, deque
from datetime import timedelta

from sedaemon.clock import Correction, from_zigbee
from sedaemon.crypto.cbke import Failed
from sedaemon.errors import InputError, SedaemonError
from sedaemon.eui64 import Eui64
from sedaemon.network.device import Device, State
from sedaemon.network.key_establishment import BUSY, NOT_SMART_ENERGY, KeyEstablishmentClient
from sedaemon.network.node import Node
from sedaemon.network.peer_events import PeerEvent
from sedaemon.network.trust_center import key_probe
from sedaemon.network.trust_center.registry import Registry
from sedaemon.radio.protocol import RadioLostError
from sedaemon.tasks import jittered, wait_for_event

# A device that has joined normally starts by itself.
GRACE_SECONDS = 60
# SE 1.2a 5.5.5.1 allows fewer than ten attempts and then asks for a pause of this long.
MAX_ATTEMPTS = 9
PAUSE_SECONDS = 900
SHORTEST_GAP_SECONDS = 100
# A device whose key is stale is not served, so the first retries come soon.
PROMPT_GAP_SECONDS = (10, 20, 40)
# SE 1.2a 5.5.5.5
SHORTEST_STAY_SECONDS = 3600


class LinkKeys:
    """Starts key establishment with devices that lack a key, and renews keys that are old."""

    def __init__(self, node: Node, registry: Registry) -> None:
        self._node = node
        self._registry = registry
        self._establishing: dict[Eui64, asyncio.Event] = {}
        self._wake = asyncio.Event()
        # How often each device has failed to come in since we last heard it.
        self._silences: Counter[Eui64] = Counter()
        # How far a wrong clock has been corrected while each device has lacked a key.
        self._steps_since_joining: Counter[Eui64] = Counter()
        node.peer_events.connect(self._peer_changed)
        node.clock_corrected.connect(self._corrected)

    async def renew(self, device: Device) -> None:
        """Stop using a device's key for data, and negotiate the next."""
        node = self._node
        if device.hidden_key or node.keyring.is_in_firmware:
            raise SedaemonError(
                "This stick can neither mark a key stale nor start key establishment. For a new "
                f"key, reset {device} and run `sedaemon device add --replace`."
            )
        if device.negotiated_key is None:
            raise InputError(f"{device} has no negotiated key to renew.")
        await node.directory.update(device.eui64, state=State.STALE)
        node.audit.record("device.stale", f"The link key of {device} is stale.", device.eui64)
        node.gate.close(device.eui64)
        if node.membership is not None:
            with contextlib.suppress(RadioLostError):
                await node.keyring.install(device.eui64)
        self.ensure_key(device.eui64)

    def ensure_key(self, eui64: Eui64) -> None:
        """Start CBKE ourselves if this device needs it. Called again, it hastens the next try."""
        if eui64 in self._establishing:
            self._establishing[eui64].set()
        elif self._lacking(eui64):
            self._establishing[eui64] = asyncio.Event()
            self._node.tasks.keep_running(lambda: self._establish_key(eui64))

    async def try_other_key(self, device: Device) -> bool:
        """Try the other key of a device that could not decrypt the network key, if it has two."""
        node = self._node
        eui64 = device.eui64
        if eui64 not in node.keyring.previous_keys:
            return False
        self._silences[eui64] += 1
        # Each key gets twice as many turns as the last, so the device's rhythm cannot miss both.
        if self._silences[eui64].bit_count() == 1:
            await node.keyring.previous_keys.exchange(device)
            text = f"{device} may have missed the end of key establishment. Trying its other key."
            node.audit.warn("device.stale", text, eui64)
            with contextlib.suppress(RadioLostError):
                await node.keyring.install(eui64)
        return True

    async def run(self) -> None:
        node = self._node
        lifetime = self._node.config.network.link_key_lifetime
        for device in node.directory:
            self.ensure_key(device.eui64)
        while True:
            await node.clock.wait_verified()
            expiries = {
                device: from_zigbee(device.authorized_at) + lifetime
                for device in node.directory
                if lifetime and device.state is State.AUTHORIZED and device.authorized_at
            }
            if expired := [device for device, at in expiries.items() if at <= node.clock.now()]:
                await self.renew(expired[0])
            else:
                await node.clock.wait_until(min(expiries.values(), default=None), self._wake)

    def _corrected(self, correction: Correction) -> None:
        if not correction.was_trusted:
            self._steps_since_joining.update(dict.fromkeys(self._establishing, correction.seconds))

    def _peer_changed(self, eui64: Eui64, change: PeerEvent) -> None:
        if change in (PeerEvent.HEARD, PeerEvent.REMOVED):
            self._silences.pop(eui64, None)
        elif change is PeerEvent.OPENED:
            self._wake.set()
            if eui64 in self._node.keyring.previous_keys:
                self._node.tasks.spawn(self._ask_for_proof(eui64))

    async def _ask_for_proof(self, eui64: Eui64) -> None:
        """Have a device prove its new key, since some never send an encrypted frame unasked."""
        await asyncio.sleep(GRACE_SECONDS)
        previous_keys = self._node.keyring.previous_keys
        client = self._node.one(KeyEstablishmentClient)
        with contextlib.suppress(RadioLostError):
            # Silence may mean that it has missed our confirmation, and still has the earlier key.
            if (
                eui64 in previous_keys
                and not await client.check_key(eui64)
                and eui64 in previous_keys
            ):
                await client.establish(eui64)

    def _lacking(self, eui64: Eui64) -> Device | None:
        """Return the device if it needs a key and has an address, which a swap-out clears."""
        device = self._node.directory.get(eui64)
        lacks = device and device.state in (State.JOINED, State.STALE) and device.node is not None
        return device if lacks else None

    async def _establish_key(self, eui64: Eui64) -> None:
        client = self._node.one(KeyEstablishmentClient)
        loop = asyncio.get_running_loop()
        began = loop.time()
        prompt_gaps = iter(PROMPT_GAP_SECONDS)
        attempts: deque[float] = deque(maxlen=MAX_ATTEMPTS)
        while (device := self._lacking(eui64)) and device.negotiated_key is None:
            if not await wait_for_event(
                self._establishing[eui64], began + GRACE_SECONDS - loop.time()
            ):
                break
        while self._lacking(eui64):
            try:
                is_in_firmware = self._node.keyring.is_in_firmware
                outcome = await (
                    key_probe.ask(self._node, eui64) if is_in_firmware else client.establish(eui64)
                )
            except RadioLostError:
                outcome = BUSY
            if (device := self._lacking(eui64)) is None:
                break
            if outcome is BUSY:
                await asyncio.sleep(jittered(BUSY.wait_time, BUSY.wait_time / 2))
                continue
            if outcome is NOT_SMART_ENERGY and device.negotiated_key is None:
                await self._judge_other_profile(device)
                break
            # The loop's time too, since the clock may have been stepped since it joined.
            if self._is_overdue(device) and loop.time() - began > SHORTEST_STAY_SECONDS:
                await self._registry.remove(device, "It never finished key establishment.")
                break
            wait = outcome.wait_time if isinstance(outcome, Failed) else 0
            attempts.append(loop.time())
            is_renewal = device.negotiated_key is not None and not device.sleepy
            # One that was only busy has named its time, but may not keep us asking.
            if (wait or is_renewal) and (gap := next(prompt_gaps, None)):
                await asyncio.sleep(max(gap, wait))
                continue
            # The attempt after the ninth comes no sooner than a quarter hour after the first.
            allowed_at = attempts[0] + PAUSE_SECONDS if len(attempts) == MAX_ATTEMPTS else 0
            await asyncio.sleep(max(SHORTEST_GAP_SECONDS, wait, allowed_at - loop.time()))
            # A sleeping device is awake only just after it has spoken.
            if device.sleepy:
                self._establishing[eui64].clear()
            await wait_for_event(self._establishing[eui64], PAUSE_SECONDS - SHORTEST_GAP_SECONDS)
        del self._establishing[eui64]
        self._steps_since_joining.pop(eui64, None)

    async def _judge_other_profile(self, device: Device) -> None:
        if self._node.config.network.other_profiles == "refuse":
            await self._registry.remove(device, "It is not a Smart Energy device.")
        else:
            problem = "It is not a Smart Energy device: it may route, but is served nothing."
            await self._node.directory.update(device.eui64, problem=problem)

    def _is_overdue(self, device: Device) -> bool:
        limit = self._node.config.network.evict_after
        if limit is None or device.state is not State.JOINED or device.joined_at is None:
            return False
        joined_at = device.joined_at + max(0, self._steps_since_joining[device.eui64])
        return timedelta(seconds=self._node.clock.zigbee_now() - joined_at) > limit
