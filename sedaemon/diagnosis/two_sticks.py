"""Runs a real daemon on each of two sticks, through the self-test's steps that need a peer.

The first three erase both sticks and make a network: joining, key establishment and encryption. The
rest try fragments, new keys, rejoins and a Trust Center swap-out, as far as the sticks can. When
one of those fails, the network is made again for the rest.
"""

import asyncio
import tempfile
from collections import Counter
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sedaemon.clock import Clock
from sedaemon.config import Config
from sedaemon.config.radio import RadioSettings
from sedaemon.crypto.certificate import Certificate
from sedaemon.crypto.credentials import Credentials
from sedaemon.crypto.install_code import InstallCode
from sedaemon.crypto.suites import Suite
from sedaemon.daemon import Daemon
from sedaemon.diagnosis.finding import Finding, Verdict
from sedaemon.diagnosis.one_stick import STEP_SECONDS, Step
from sedaemon.errors import SedaemonError
from sedaemon.events import Event
from sedaemon.network.backup import files
from sedaemon.network.backup.restore import restore
from sedaemon.network.cluster import Client
from sedaemon.network.device import Peer
from sedaemon.network.key_establishment import KeyEstablishmentClient
from sedaemon.network.node import Node
from sedaemon.network.reset import reset
from sedaemon.radio.factory import opened
from sedaemon.radio.protocol import Capabilities, NodeType
from sedaemon.roles.endpoints import DEVICE_ENDPOINT
from sedaemon.zcl.catalogue import CLUSTERS
from sedaemon.zcl.foundation import ReadAttributes, ReadAttributesResponse

POLL_SECONDS = 0.25
# The request takes 79 octets and its answer 117, where one encrypted frame holds 73.
_MANY_ATTRIBUTES = ReadAttributes(tuple(range(0x0100, 0x0126)))


class _BasicClient(Client):
    definition = CLUSTERS[0x0000]


@dataclass(frozen=True)
class Side:
    """One stick under test, with its port and the credentials that it is to use."""

    settings: RadioSettings
    stick: Capabilities
    credentials: tuple[Credentials, ...]

    @property
    def certificates(self) -> list[Certificate]:
        return [*self.stick.certificates, *(each.certificate for each in self.credentials)]


class _TestNode:
    """A stick, and the daemon on it across its restarts."""

    def __init__(self, side: Side, folder: Path, clock: Clock, **settings: Any) -> None:
        paths = [folder / f"suite{each.suite}.txt" for each in side.credentials]
        for path, credentials in zip(paths, side.credentials, strict=True):
            path.write_text(credentials.to_text())
        self.eui64 = side.stick.eui64
        self.settings = {"radio": side.settings, "state_dir": folder, "credentials": paths}
        self.settings |= settings
        self.events: Counter[str] = Counter()
        self.unsecured_rejoins = 0
        self.daemon: Daemon
        self._clock = clock
        self._running = False

    @property
    def node(self) -> Node:
        return self.daemon.site.node

    @property
    def config(self) -> Config:
        return Config.model_validate(self.settings)

    async def start(self) -> None:
        self.daemon = Daemon(self.config, Clock(self._clock.now()))
        self.daemon.events.listen(self._count)
        await self.daemon.start()
        self._running = True

    async def stop(self) -> None:
        if self._running:
            self._running = False
            await self.daemon.stop()

    async def go_off_air(self) -> None:
        """Stop the daemon and reset the stick, which would otherwise stay on the air."""
        await self.stop()
        async with opened(self.config.radio):
            pass

    async def emits(self, kind: str, count: int = 1) -> None:
        await _until(lambda: self.events[kind] >= count)

    async def reaches(self, other: "_TestNode") -> None:
        """Wait until the other answers an encrypted request."""
        await _until(lambda: self.node.gate.is_open(other.eui64))
        while not await self.node.one(KeyEstablishmentClient).check_key(other.eui64):  # noqa: ASYNC110
            await asyncio.sleep(1)

    def _count(self, event: Event) -> None:
        self.events[event.kind] += 1
        if event.kind == "device.rejoined" and not event.data["secured"]:
            self.unsecured_rejoins += 1

    def troubles(self) -> list[str]:
        if not self._running:
            return []
        problems = [device.problem for device in self.node.directory]
        return list(filter(None, [self.daemon.site.supervisor.trouble, *problems]))


class TwoSticks:
    """Runs a Trust Center on one stick and a device on the other, through each step."""

    def __init__(
        self,
        hub: Side,
        device: Side,
        suites: tuple[Suite, ...],
        channel: int,
        folder: Path,
        clock: Clock,
    ) -> None:
        self._suites = suites
        self._channel = channel
        self._clock = clock
        self._sides = hub, device
        self._folder = folder
        self._code = InstallCode.generate().text
        is_router = NodeType.ROUTER in device.stick.node_types
        self._node_type = "router" if is_router else "end_device"
        self._make_nodes()

    async def run(self) -> AsyncIterator[Finding]:
        """Yield a finding for each step. One that cannot be tried gets a note."""
        making = {"join": self._join, "CBKE": self._establish, "encryption": self._encrypt}
        obstacle: str | None = None
        has_failed = False
        for check, step in (making | self._later_steps()).items():
            if has_failed and obstacle is None:
                obstacle = await self._make_again(making)
            if obstacle is not None:
                yield Finding(check, Verdict.NOTE, f"Not tried, since {obstacle}.")
                continue
            yield (finding := await self._run_step(check, step))
            has_failed = finding.verdict is Verdict.FAIL
            if has_failed and check in making:
                obstacle = f"{check} failed"

    def _later_steps(self) -> dict[str, Step]:
        hub, device = (side.stick for side in self._sides)
        # The key update comes before any rejoin, whose effects could be taken for its own.
        steps = {"fragments": self._fragment, "key update": self._update_key}
        if not (hub.managed_network or device.managed_network):
            steps["key renewal"] = self._renew
        # Such a stick can be neither told to rejoin nor kept off the air.
        if not device.managed_network:
            steps["rejoin"] = self._rejoin
            steps["missed update"] = self._miss_update
        if hub.exports_link_keys and device.exports_link_keys:
            steps["swap-out"] = self._swap_out
        return steps

    async def _run_step(self, check: str, step: Step) -> Finding:
        try:
            async with asyncio.timeout(STEP_SECONDS):
                return Finding(check, Verdict.OK, await step())
        except (SedaemonError, TimeoutError) as error:
            causes = [*self._hub.troubles(), *self._device.troubles()]
            causes.insert(0, str(error) or f"Not done within {STEP_SECONDS} s.")
            return Finding(check, Verdict.FAIL, " ".join(dict.fromkeys(causes)))

    async def _make_again(self, making: dict[str, Step]) -> str | None:
        """Start afresh on erased sticks. Return what stood in the way, if anything did."""
        await self.stop()
        self._make_nodes()
        for check, step in making.items():
            if (finding := await self._run_step(check, step)).verdict is Verdict.FAIL:
                return f"the network could not be made again. {finding.text}".removesuffix(".")
        return None

    def _make_nodes(self) -> None:
        hub, device = self._sides
        role = "range_extender" if self._node_type == "router" else "remote_comms"
        network = {"channels": self._channel}
        self._hub = _TestNode(
            hub, self._new_folder(), self._clock, role="esi", currency="EUR", network=network
        )
        self._device = _TestNode(
            device, self._new_folder(), self._clock, role=role, install_code=self._code
        )

    def _new_folder(self) -> Path:
        return Path(tempfile.mkdtemp(dir=self._folder))

    async def stop(self) -> None:
        await self._device.stop()
        await self._hub.stop()

    async def _join(self) -> str:
        self._configure_device(self._suites[0])
        for test_node in (self._hub, self._device):
            await reset(test_node.config)
        await self._hub.start()
        await self._hub.daemon.call("device.add", eui64=self._device.eui64, install_code=self._code)
        await self._device.start()
        await self._device.emits("network.joined")
        return f"A formed a network on channel {self._channel}, and B joined by its install code."

    async def _establish(self) -> str:
        await self._device.emits("device.authorized")
        return f"Suite {self._suites[0]}, begun by the device."

    async def _encrypt(self) -> str:
        await self._both_ways()
        return "Requests under the new key are answered, both ways."

    async def _fragment(self) -> str:
        for asker, other in ((self._hub, self._device), (self._device, self._hub)):
            client = _BasicClient(asker.node)
            peer = Peer(other.eui64, DEVICE_ENDPOINT)
            client.endpoints.append(DEVICE_ENDPOINT)
            answer = await client.request(peer, _MANY_ATTRIBUTES, encrypted=True)
            records = answer.records if isinstance(answer, ReadAttributesResponse) else ()
            if tuple(record.attribute_id for record in records) != _MANY_ATTRIBUTES.attribute_ids:
                raise SedaemonError("A message of two frames did not arrive whole.")
        return "Encrypted messages of two frames arrive whole, both ways."

    async def _renew(self) -> str:
        await self._device.stop()
        self._configure_device(self._suites[-1])
        await self._device.start()
        await self._device.reaches(self._hub)
        # The Trust Center picks the highest suite that the device now offers.
        await self._hub.daemon.call("device.rekey", device=self._device.eui64)
        await self._hub.emits("device.authorized", 2)
        await self._both_ways()
        return f"Suite {self._suites[-1]}, begun by the Trust Center."

    async def _rejoin(self) -> str:
        for secured in (True, False):
            await self._device.node.radio.rejoin([self._channel], secured=secured)
            await self._both_ways()
        return "With the network key, and without it."

    async def _update_key(self) -> str:
        await self._change_key()
        await self._both_ways()
        # Only a device that lacks the key rejoins without it. A keep-alive can fail for any reason.
        if self._hub.unsecured_rejoins:
            raise SedaemonError("The device missed the new network key, and had to rejoin.")
        return "The device followed a new network key."

    async def _miss_update(self) -> str:
        await self._device.go_off_air()
        await self._change_key()
        await self._device.start()
        await self._both_ways()
        return "The device was off for a new network key, and came back."

    async def _swap_out(self) -> str:
        hub = self._hub
        saved = self._folder / "backup.yaml"
        files.write(saved, await hub.daemon.site.trust_center.backup.current())
        await hub.stop()
        async with opened(hub.config.radio) as (radio, _):
            await radio.resume()
            await radio.leave()
        hub.settings["state_dir"] = self._new_folder()
        await restore(hub.config, saved, clock=self._clock)
        await hub.start()
        await self._device.daemon.call("network.join")
        await self._both_ways()
        return "A was erased and restored from hashed keys, and the device followed."

    def _configure_device(self, suite: Suite) -> None:
        network = {"channels": self._channel, "suite": suite, "node_type": self._node_type}
        self._device.settings["network"] = network

    async def _change_key(self) -> None:
        changes = self._hub.events["network.key_changed"]
        await self._hub.daemon.call("network.rotate_key")
        await self._hub.emits("network.key_changed", changes + 1)

    async def _both_ways(self) -> None:
        await self._device.reaches(self._hub)
        await self._hub.reaches(self._device)


async def _until(condition: Callable[[], bool]) -> None:
    while not condition():  # noqa: ASYNC110
        await asyncio.sleep(POLL_SECONDS)
