"""Runs the steps of the self-test that a stick can take without a peer.

They transmit and change the stick: they form a network, fill the key table, broadcast, and change
keys and the channel. Each opens the stick afresh, and forms a network if it needs one and finds
none, so none depends on another.
"""

import asyncio
import contextlib
import secrets
from collections.abc import AsyncIterator, Callable, Coroutine
from typing import Any

from sedaemon.config.radio import RadioSettings
from sedaemon.diagnosis.finding import Finding, Verdict
from sedaemon.errors import SedaemonError
from sedaemon.eui64 import Eui64
from sedaemon.radio.factory import opened
from sedaemon.radio.protocol import Capabilities, Membership, NodeType, Pan, Radio

# Longer than three times the 20 s for which a stick may be busy, and then wait for a key switch.
STEP_SECONDS = 180
MOVE_SECONDS = 60
# More than a broadcast table of the default size takes from its own host.
BROADCASTS = 10

# It returns what it has shown, or raises SedaemonError.
Step = Callable[[], Coroutine[Any, Any, str]]


class OneStick:
    """One stick under test."""

    def __init__(self, settings: RadioSettings, stick: Capabilities, channel: int) -> None:
        self._settings = settings
        self._stick = stick
        self._channel = channel

    async def run(self) -> AsyncIterator[Finding]:
        """Yield a finding for each step, whatever became of those before."""
        for sentence in self._stick.fallbacks:
            yield Finding("settings", Verdict.NOTE, sentence)
        for check, step in self._steps().items():
            try:
                async with asyncio.timeout(STEP_SECONDS):
                    text = await step()
            except (SedaemonError, TimeoutError) as error:
                text = str(error) or f"Not done within {STEP_SECONDS} s."
                yield Finding(check, Verdict.FAIL, text)
            else:
                yield Finding(check, Verdict.OK, text)

    def _steps(self) -> dict[str, Step]:
        stick = self._stick
        steps = {"start": self._start}
        if not stick.managed_network:
            steps["scan"] = self._scan
        if NodeType.COORDINATOR in stick.node_types:
            steps["form"] = self._form_and_resume
            steps["key slots"] = self._fill_key_table
            steps["broadcasts"] = self._broadcast
            steps["key switch"] = self._change_network_key
            steps["channel"] = self._change_channel
        if not stick.has_cbke:
            steps["TC key"] = self._set_trust_center_key
        elif stick.certificates and not stick.managed_network:
            steps["library"] = self._make_ephemeral_keys
        return steps

    async def _start(self) -> str:
        now = asyncio.get_running_loop().time
        began = now()
        async with opened(self._settings):
            return f"It is ready {now() - began:.1f} s after its port is opened."

    async def _scan(self) -> str:
        async with opened(self._settings) as (radio, _):
            energy = await radio.scan_energy([self._channel])
            networks = {beacon.pan for beacon in await radio.scan_networks([self._channel])}
        if self._channel not in energy:
            raise SedaemonError("An energy scan had no result.")
        return (
            f"Channel {self._channel} peaks at {energy[self._channel]} dBm. "
            f"Networks heard on it: {len(networks)}."
        )

    async def _form_and_resume(self) -> str:
        async with opened(self._settings) as (radio, stick):
            formed = await self._form(radio, stick)
        async with opened(self._settings) as (radio, _):
            resumed = await radio.resume()
        if resumed is None or resumed.pan != formed.pan:
            raise SedaemonError("It formed a network, but did not resume it.")
        return "It forms a network, and resumes it."

    async def _fill_key_table(self) -> str:
        # Locally administered addresses, which no device has.
        peers = [Eui64(f"0200000000000{number:03x}") for number in range(self._stick.key_slots)]
        async with self._on_network() as radio:
            try:
                for peer in peers:
                    await radio.set_link_key(peer, secrets.token_bytes(16))
            finally:
                for peer in peers:
                    await radio.erase_link_key(peer)
        return f"Its key table takes as many keys as it should: {len(peers)}."

    async def _broadcast(self) -> str:
        async with self._on_network() as radio:
            for _ in range(BROADCASTS):
                await radio.permit_joining(0)
        return f"It sends {BROADCASTS} broadcasts in a row."

    async def _change_network_key(self) -> str:
        async with self._on_network() as radio:
            await radio.change_network_key()
        return "It changes the network key."

    async def _change_channel(self) -> str:
        other = next(each for each in self._stick.channels if each != self._channel)
        async with self._on_network() as radio:
            await radio.change_channel(other)
            for _ in range(MOVE_SECONDS):
                await asyncio.sleep(1)
                if (membership := await radio.membership()) and membership.pan.channel == other:
                    return f"It moves its network to channel {other}."
        raise SedaemonError(f"It has not moved to channel {other} within {MOVE_SECONDS} s.")

    async def _set_trust_center_key(self) -> str:
        async with self._on_network() as radio:
            await radio.set_trust_center_key(secrets.token_bytes(16))
        return "It keeps a Trust Center link key from the host across a reset."

    async def _make_ephemeral_keys(self) -> str:
        suites = [certificate.suite for certificate in self._stick.certificates]
        async with opened(self._settings) as (radio, _):
            for suite in suites:
                await radio.cbke_library().make_ephemeral_key(suite)
                await radio.cbke_library().end(suite, keep_key=False)
        return f"Its CBKE library makes ephemeral keys for suite {' and '.join(map(str, suites))}."

    @contextlib.asynccontextmanager
    async def _on_network(self) -> AsyncIterator[Radio]:
        async with opened(self._settings) as (radio, stick):
            if await radio.resume() is None:
                await self._form(radio, stick)
            yield radio

    async def _form(self, radio: Radio, stick: Capabilities) -> Membership:
        extended_pan_id = Eui64(secrets.token_hex(8))
        key = secrets.token_bytes(16)
        if stick.managed_network:
            await radio.resume()
            return await stick.managed_network.form([self._channel], extended_pan_id, key)
        return await radio.form(
            Pan(self._channel, 1 + secrets.randbelow(0xFFF0), extended_pan_id), key
        )
