"""The MDU Pairing server of a building's Trust Center (SE 1.2a D.13.2)."""

from sedaemon.clusters.price.values import in_parts
from sedaemon.eui64 import Eui64
from sedaemon.network.cluster import Reply, Server, handles
from sedaemon.network.device import Origin
from sedaemon.store import Transaction, get_value, put_value
from sedaemon.zcl import mdu_pairing as wire
from sedaemon.zcl.foundation import Status

_HEAD_OCTETS, _ADDRESS_OCTETS = 7, 8


class MduServer(Server):
    definition = wire.CLUSTER

    @handles(wire.PairingRequest)
    async def pair(self, request: wire.PairingRequest, origin: Origin) -> Reply:
        node = self.node
        asker = origin.peer.eui64
        if request.eui64_of_requesting_device != asker:
            return Status.NOT_AUTHORIZED
        held = request.local_pairing_information_version
        apartment = node.config.mdu.apartment_of(asker)
        if node.stick is None or (apartment is None and held == wire.NO_PAIRING_INFORMATION):
            return Status.WAIT_FOR_DATA
        # A device that has been taken out of its apartment has to drop the list that it holds.
        home = node.config.mdu.apartments[apartment] if apartment else (asker,)
        devices = sorted({node.stick.eui64, *home})
        name = f"mdu.version/{apartment or asker}"
        now = node.clock.zigbee_now()
        version = await node.store.transaction(lambda db: _version(db, name, devices, held, now))
        if version == held:
            return Status.WAIT_FOR_DATA
        parts = in_parts(devices, (self.room(origin.peer) - _HEAD_OCTETS) // _ADDRESS_OCTETS)
        return [
            wire.PairingResponse(version, len(devices), index, len(parts), part)
            for index, part in enumerate(parts)
        ]


def _version(db: Transaction, name: str, devices: list[Eui64], held: int, now: int) -> int:
    """One count for all apartments, so that a device that moves gets a higher version too."""
    stored = get_value(db, name)
    is_behind = stored and stored["version"] < held <= get_value(db, "last_id")
    if stored is None or stored["devices"] != devices or is_behind:
        stored = {"devices": devices, "version": db.next_id(now)}
        put_value(db, name, stored)
    return int(stored["version"])
