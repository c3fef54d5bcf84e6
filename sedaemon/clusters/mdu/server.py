"""The MDU Pairing server, which tells each device who is in its apartment (SE 1.2a D.13.2).

It runs on the Trust Center of a multi-dwelling unit. The lists come from the configuration, and
each is stored with the version under which it was given out.
"""

from functools import partial

from pydantic import BaseModel

from sedaemon.clusters.paging import in_parts
from sedaemon.eui64 import Eui64
from sedaemon.network.cluster import Reply, Server, handles
from sedaemon.network.device import Origin
from sedaemon.store import StoredValue, Transaction
from sedaemon.store.transaction import LAST_ID
from sedaemon.zcl import mdu_pairing as wire
from sedaemon.zcl.foundation import Status

_HEAD_OCTETS = 7
_ADDRESS_OCTETS = 8


class PairingInformation(BaseModel):
    """The devices of one virtual HAN, and the version under which that list was given out."""

    devices: list[str]
    version: int


# The last list of each apartment, by its name, and of each device in none, by its address.
PAIRING_INFORMATION: StoredValue[PairingInformation | None] = StoredValue(
    "mdu.version/{home}", PairingInformation
)


class MduServer(Server):
    """Tells each device which others are in its apartment."""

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
        version = await node.store.transaction(partial(_version, apartment or asker, devices, held))
        if version == held:
            return Status.WAIT_FOR_DATA
        parts = in_parts(devices, (self.room(origin.peer) - _HEAD_OCTETS) // _ADDRESS_OCTETS)
        return [
            wire.PairingResponse(version, len(devices), index, len(parts), part)
            for index, part in enumerate(parts)
        ]


def _version(home: str, devices: list[Eui64], held: int, transaction: Transaction) -> int:
    """Return the version of a home's list, which is new if the list or the device needs that.

    All apartments share one count, so that a device that moves gets a higher version too.
    """
    value = PAIRING_INFORMATION.of(home=home)
    stored = transaction.get(value)
    is_behind = stored is not None and stored.version < held <= transaction.get(LAST_ID)
    if stored is None or stored.devices != devices or is_behind:
        version = transaction.next_id(transaction.now)
        stored = PairingInformation(devices=list(devices), version=version)
        transaction.put(value, stored)
    return stored.version
