"""A ZCL frame: its header, and a payload that is still octets."""

from dataclasses import dataclass, field
from typing import Annotated, Self

from sedaemon.zcl.codec import ParseError
from sedaemon.zcl.command import Command, Direction, Struct
from sedaemon.zcl.types import ABSENT, Absent, RemainingOctets, When, hex8, hex16, known, uint8

_CLUSTER_SPECIFIC = 0x01
_RESERVED_FRAME_TYPE = 0x02
_MANUFACTURER_SPECIFIC = 0x04
_TO_CLIENT = 0x08
_DISABLE_DEFAULT_RESPONSE = 0x10


class ZclFrame(Struct):
    """The layout of a frame, named as errors show it."""

    frame_control: hex8
    manufacturer: Annotated[
        hex16 | Absent, When(lambda f: f.frame_control & _MANUFACTURER_SPECIFIC)
    ]
    sequence: uint8
    command_id: hex8
    payload: RemainingOctets


@dataclass(frozen=True)
class Frame:
    """The fields of a ZCL header, with the payload as octets."""

    cluster_specific: bool
    direction: Direction
    disable_default_response: bool
    manufacturer: int | None
    sequence: int
    command_id: int
    # Kept out of logs: it may hold a password or a top-up code.
    payload: bytes = field(repr=False)

    @classmethod
    def of(
        cls,
        command: Command,
        sequence: int,
        direction: Direction | None = None,
        disable_default_response: bool = False,
    ) -> Self:
        """`direction` is for commands that go either way; it defaults to the command's own."""
        if direction is None:
            direction = command.direction
        return cls(
            cluster_specific=command.cluster_id is not None,
            direction=direction,
            disable_default_response=disable_default_response,
            manufacturer=None,
            sequence=sequence,
            command_id=command.id_towards(direction),
            payload=command.to_bytes(),
        )

    @classmethod
    def from_bytes(cls, octets: bytes) -> Self:
        """Raises ParseError."""
        wire = ZclFrame.from_bytes(octets)
        control = wire.frame_control
        if control & _RESERVED_FRAME_TYPE:
            raise ParseError(
                f"The frame control 0x{control:02X} has a reserved frame type, "
                "so this is not a ZCL frame."
            )
        return cls(
            cluster_specific=bool(control & _CLUSTER_SPECIFIC),
            direction=Direction(bool(control & _TO_CLIENT)),
            disable_default_response=bool(control & _DISABLE_DEFAULT_RESPONSE),
            manufacturer=known(wire.manufacturer),
            sequence=wire.sequence,
            command_id=wire.command_id,
            payload=wire.payload,
        )

    def to_bytes(self) -> bytes:
        control = (
            _CLUSTER_SPECIFIC * self.cluster_specific
            | _MANUFACTURER_SPECIFIC * (self.manufacturer is not None)
            | _TO_CLIENT * self.direction
            | _DISABLE_DEFAULT_RESPONSE * self.disable_default_response
        )
        manufacturer = ABSENT if self.manufacturer is None else self.manufacturer
        wire = ZclFrame(control, manufacturer, self.sequence, self.command_id, self.payload)
        return wire.to_bytes()
