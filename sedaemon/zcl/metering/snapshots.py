"""The Metering cluster's snapshots of its registers, and their schedules (SE 1.2a D.3.4.5)."""

from typing import Annotated

from sedaemon.zcl.codec import Hexadecimal, Nibbles
from sedaemon.zcl.command import TO_CLIENT, TO_SERVER, Command, Struct, answers
from sedaemon.zcl.snapshot import SnapshotCause, SnapshotPart, SnapshotRequest, payload_among
from sedaemon.zcl.types import (
    CountedBy,
    Enum8,
    TrailingDigit,
    UtcTime,
    Variant,
    uint8,
    uint32,
    uint48,
)

_MAX_FREQUENCY = 0xFFFFF


class SnapshotPayloadType(Enum8):
    """The set of registers that a snapshot holds."""

    TOU_DELIVERED = 0x00
    TOU_RECEIVED = 0x01
    BLOCK_DELIVERED = 0x02
    BLOCK_RECEIVED = 0x03
    TOU_DELIVERED_NO_BILLING = 0x04
    TOU_RECEIVED_NO_BILLING = 0x05
    BLOCK_DELIVERED_NO_BILLING = 0x06
    BLOCK_RECEIVED_NO_BILLING = 0x07
    DATA_UNAVAILABLE = 0x80


class SnapshotScheduleConfirmation(Enum8):
    """Whether a snapshot schedule was accepted, or why it was not."""

    ACCEPTED = 0x00
    TYPE_NOT_SUPPORTED = 0x01
    CAUSE_NOT_SUPPORTED = 0x02
    NOT_CURRENTLY_AVAILABLE = 0x03
    SCHEDULES_NOT_SUPPORTED = 0x04
    INSUFFICIENT_SPACE = 0x05


class SnapshotConfirmation(Enum8):
    """Whether a request to take a snapshot was accepted."""

    ACCEPTED = 0x00
    CAUSE_NOT_SUPPORTED = 0x01


class FrequencyType(Enum8):
    """The unit of time in which a snapshot schedule repeats."""

    DAY = 0x00
    WEEK = 0x01
    MONTH = 0x02


class FrequencyWildcard(Enum8):
    """Whether a scheduled snapshot falls at the start or the end of its period."""

    START_OF = 0x00
    END_OF = 0x01
    NOT_USED = 0x02


class _Total(Struct):
    current_summation: uint48 | None


class _Billing(Struct):
    bill_to_date: uint32 | None
    bill_to_date_time_stamp: UtcTime | None
    projected_bill: uint32 | None
    projected_bill_time_stamp: UtcTime | None
    bill_trailing_digit: TrailingDigit

    @property
    def trailing_digits(self) -> int:
        return self.bill_trailing_digit >> 4


class _Tiers(Struct):
    number_of_tiers_in_use: uint8
    tier_summations: Annotated[
        tuple[uint48 | None, ...], CountedBy(lambda f: f.number_of_tiers_in_use)
    ]


class _Blocks(Struct):
    number_of_tiers_and_block_thresholds_in_use: Annotated[
        int, Nibbles(high="tiers", low="thresholds")
    ]
    # Tier by tier, to the end: the text counts them both by blocks and by thresholds.
    tier_block_summations: tuple[uint48 | None, ...]


# A struct's fields are those of its last base first. The payload type says whether the
# registers are the delivered or the received ones.
class TouSnapshot(_Tiers, _Billing, _Total):
    """Figures D-19 and D-20."""


class BlockSnapshot(_Blocks, _Tiers, _Billing, _Total):
    """Figures D-21 and D-22."""


class TouSnapshotNoBilling(_Tiers, _Total):
    """Figures D-23 and D-24."""


class BlockSnapshotNoBilling(_Blocks, _Tiers, _Total):
    """Figures D-25 and D-26."""


Registers = TouSnapshot | BlockSnapshot | TouSnapshotNoBilling | BlockSnapshotNoBilling

_LAYOUTS: dict[int, object] = {
    SnapshotPayloadType.TOU_DELIVERED: TouSnapshot,
    SnapshotPayloadType.TOU_RECEIVED: TouSnapshot,
    SnapshotPayloadType.BLOCK_DELIVERED: BlockSnapshot,
    SnapshotPayloadType.BLOCK_RECEIVED: BlockSnapshot,
    SnapshotPayloadType.TOU_DELIVERED_NO_BILLING: TouSnapshotNoBilling,
    SnapshotPayloadType.TOU_RECEIVED_NO_BILLING: TouSnapshotNoBilling,
    SnapshotPayloadType.BLOCK_DELIVERED_NO_BILLING: BlockSnapshotNoBilling,
    SnapshotPayloadType.BLOCK_RECEIVED_NO_BILLING: BlockSnapshotNoBilling,
}


def snapshot_schedule_bits(frequency: int, unit: FrequencyType, wildcard: FrequencyWildcard) -> int:
    """Table D-65: a snapshot every `frequency` days, weeks or months."""
    if not 0 <= frequency <= _MAX_FREQUENCY:
        raise ValueError(f"A snapshot frequency of {frequency} does not fit its 20 bits.")
    return wildcard << 22 | unit << 20 | frequency


class SnapshotSchedule(Struct):
    """One schedule of snapshots, in Schedule Snapshot."""

    snapshot_schedule_id: uint8
    snapshot_start_time: UtcTime
    snapshot_schedule: Annotated[int, Hexadecimal(3)]
    snapshot_payload_type: SnapshotPayloadType
    snapshot_cause: SnapshotCause

    @property
    def frequency(self) -> int:
        return self.snapshot_schedule & _MAX_FREQUENCY

    @property
    def frequency_type(self) -> FrequencyType:
        return FrequencyType(self.snapshot_schedule >> 20 & 0b11)

    @property
    def wildcard(self) -> FrequencyWildcard:
        return FrequencyWildcard(self.snapshot_schedule >> 22)


class ScheduleSnapshot(Command, id=0x04, direction=TO_SERVER, clause="D.3.3.3.1.5"):
    """The client sets when the meter takes snapshots (SE 1.2a D.3.3.3.1.5)."""

    issuer_event_id: uint32
    command_index: uint8
    total_number_of_commands: uint8
    schedules: tuple[SnapshotSchedule, ...]


class ScheduleConfirmation(Struct):
    """The meter's answer to one schedule of snapshots."""

    snapshot_schedule_id: uint8
    snapshot_schedule_confirmation: SnapshotScheduleConfirmation


@answers(ScheduleSnapshot)
class ScheduleSnapshotResponse(Command, id=0x04, direction=TO_CLIENT, clause="D.3.2.3.1.5"):
    """The server says which snapshot schedules it has set up (SE 1.2a D.3.2.3.1.5)."""

    issuer_event_id: uint32
    confirmations: tuple[ScheduleConfirmation, ...]


class TakeSnapshot(Command, id=0x05, direction=TO_SERVER, clause="D.3.3.3.1.6"):
    """The client has the meter take one snapshot (SE 1.2a D.3.3.3.1.6)."""

    snapshot_cause: SnapshotCause


@answers(TakeSnapshot)
class TakeSnapshotResponse(Command, id=0x05, direction=TO_CLIENT, clause="D.3.2.3.1.6"):
    """The server says whether it has taken the snapshot (SE 1.2a D.3.2.3.1.6)."""

    snapshot_id: uint32
    snapshot_confirmation: SnapshotConfirmation


class GetSnapshot(SnapshotRequest, Command, id=0x06, direction=TO_SERVER, clause="D.3.3.3.1.7"):
    """The client asks for a stored snapshot (SE 1.2a D.3.3.3.1.7)."""


@answers(GetSnapshot)
class PublishSnapshot(SnapshotPart, Command, id=0x06, direction=TO_CLIENT, clause="D.3.2.3.1.7"):
    """The server sends one snapshot, or a part of it (SE 1.2a D.3.2.3.1.7)."""

    snapshot_payload_type: SnapshotPayloadType
    snapshot_payload: Annotated[Registers | bytes, Variant(payload_among(_LAYOUTS))]
