"""The MDU Pairing cluster (SE 1.2a D.13): which devices of a building share a household."""

from typing import Final

from sedaemon.zcl.cluster import ClusterDefinition, commands_in
from sedaemon.zcl.command import TO_CLIENT, TO_SERVER, Command, answers
from sedaemon.zcl.types import (
    Eui64,
    uint8,
    uint32,
)

NO_PAIRING_INFORMATION: Final = 0


class PairingRequest(Command, id=0x00, direction=TO_SERVER, clause="D.13.3.3.1", mandatory=True):
    """The client asks which devices make up its household's virtual HAN (SE 1.2a D.13.3.3.1)."""

    local_pairing_information_version: uint32
    eui64_of_requesting_device: Eui64

    # D.13.2.3.1.3: this is how a device learns that it has joined an ordinary home.
    is_refused_as_command = True


@answers(PairingRequest)
class PairingResponse(Command, id=0x00, direction=TO_CLIENT, clause="D.13.2.3.1"):
    """The server lists the devices of a household's virtual HAN (SE 1.2a D.13.2.3.1)."""

    pairing_information_version: uint32
    total_number_of_devices: uint8
    command_index: uint8
    total_number_of_commands: uint8
    devices: tuple[Eui64, ...]


CLUSTER = ClusterDefinition(0x070A, "MDU Pairing", commands_in(__name__))
