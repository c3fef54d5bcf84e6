"""The MDU Pairing client, which keeps this device to its virtual HAN (SE 1.2a D.13.3).

In a multi-dwelling unit, a virtual HAN is the devices of one apartment. The client asks the Trust
Center for that list and stores it. It closes every cluster but Basic and Key Establishment to
devices that are not on the list, and to all but the Trust Center until that has answered.
"""

import asyncio
import contextlib

from pydantic import BaseModel

from sedaemon.clusters import paging
from sedaemon.clusters.mdu.isolation import VirtualHanFilter
from sedaemon.eui64 import Eui64
from sedaemon.network.cluster import Client
from sedaemon.network.device import Peer
from sedaemon.network.messenger import NoReplyError
from sedaemon.network.node import Node
from sedaemon.network.peer_events import PeerEvent
from sedaemon.radio.protocol import RadioError, RadioLostError
from sedaemon.store import StoredValue, Transaction
from sedaemon.zcl import basic, key_establishment
from sedaemon.zcl import mdu_pairing as wire
from sedaemon.zcl.foundation import Status

# Until the Trust Center has our apartment. After that, discovery asks about once a day (5.6).
RETRY_SECONDS = 900
_INCOMPLETE = "The Trust Center's list of our home's devices came in part."
_FOR_EVERYONE = (basic.CLUSTER.id, key_establishment.CLUSTER.id)
_NO_BUILDING = (Status.UNSUP_CLUSTER_COMMAND, Status.UNSUPPORTED_CLUSTER)


class Pairing(BaseModel):
    """The devices that share this device's home, as one Trust Center has listed them."""

    trust_center: str
    version: int = wire.NO_PAIRING_INFORMATION
    # None in an ordinary home, where all devices belong together.
    devices: list[str] | None = None


# What the Trust Center answered last.
_PAIRING: StoredValue[Pairing | None] = StoredValue("mdu.pairing", Pairing)


class MduClient(Client):
    """Asks the Trust Center for the devices of our home, and shuts out all others."""

    definition = wire.CLUSTER
    leads = True

    def __init__(self, node: Node) -> None:
        super().__init__(node)
        self._pairing: Pairing | None = None

    @property
    def pairing(self) -> Pairing | None:
        """Our pairing, or None until this network's Trust Center has given it."""
        held = self._pairing
        return held if held and self.node.trust_center in (None, held.trust_center) else None

    async def start(self) -> None:
        self._pairing = await self.node.store.get(_PAIRING)
        for cluster in self.node.clusters:
            if cluster.definition.id not in _FOR_EVERYONE:
                cluster.middleware.append(VirtualHanFilter(self.allows_discovery))
        self.node.tasks.keep_running(self._keep_asking)

    def allows_discovery(self, eui64: Eui64) -> bool:
        if eui64 == self.node.trust_center:
            return True
        held = self.pairing
        return held is not None and (held.devices is None or eui64 in held.devices)

    def servers(self) -> list[Peer]:
        """Return the Trust Center, even without the cluster, as only its answer is encrypted."""
        device = self.node.directory.get(self.node.trust_center)
        if device is None:
            return []
        best = sorted(device.descriptors, key=lambda each: self.definition.id not in each.servers)
        return [Peer(device.eui64, each.endpoint) for each in best[:1]]

    async def found(self, server: Peer) -> None:
        node = self.node
        held = self.pairing
        if node.stick is None:
            raise RadioLostError("The stick is not connected.")
        version = held.version if held else wire.NO_PAIRING_INFORMATION
        request = wire.PairingRequest(version, node.stick.eui64)
        # D.13.2.3.1.4: nothing of a list is used until all of it is here.
        parts = await paging.request_parts(self, server, request)
        if parts is Status.TIMEOUT:
            raise NoReplyError(_INCOMPLETE)
        if isinstance(parts, Status):
            if parts in _NO_BUILDING:
                await self._adopt(Pairing(trust_center=server.eui64))
            return
        devices = sorted({device for part in parts for device in part.devices})
        versions = {part.pairing_information_version for part in parts}
        is_one_list = len(versions) == 1 and len(devices) == parts[0].total_number_of_devices
        if not is_one_list or wire.NO_PAIRING_INFORMATION in versions:
            raise NoReplyError(_INCOMPLETE)
        await self._adopt(
            Pairing(trust_center=server.eui64, version=min(versions), devices=devices)
        )

    async def _adopt(self, pairing: Pairing) -> None:
        node = self.node
        if pairing == self._pairing:
            return
        excluded = [each.eui64 for each in node.directory if not self.allows_discovery(each.eui64)]

        def apply() -> None:
            self._pairing = pairing
            text = "This network is one home."
            if pairing.devices is not None:
                text = f"Our home in this building has {len(pairing.devices)} devices."
            node.events.emit("mdu.paired", text, devices=pairing.devices)
            for eui64 in filter(self.allows_discovery, excluded):
                node.peer_events.send(eui64, PeerEvent.RETURNED)

        def store(transaction: Transaction) -> None:
            transaction.put(_PAIRING, pairing)
            transaction.after_commit(apply)

        await node.store.transaction(store)

    async def _keep_asking(self) -> None:
        while True:
            await asyncio.sleep(RETRY_SECONDS)
            if self.pairing is not None:
                continue
            for server in self.servers():
                with contextlib.suppress(RadioError):
                    await self.found(server)
