"""What the snapshots of the Metering and Prepayment clusters have in common.

That is their causes, request and header, and the code that splits a long snapshot into several
commands and joins them again.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, Self

from sedaemon.zcl.codec import ParseError
from sedaemon.zcl.command import Struct
from sedaemon.zcl.types import Bitmap32, RemainingOctets, UtcTime, uint8, uint32

_HEADER_OCTETS = 16
_INDEX_AND_TOTAL = slice(9, 11)


class SnapshotCause(Bitmap32):
    """SE 1.2a Tables D-52 and D-151, which share their bits. The last two are for Prepayment."""

    GENERAL = 1 << 0
    END_OF_BILLING_PERIOD = 1 << 1
    END_OF_BLOCK_PERIOD = 1 << 2
    CHANGE_OF_TARIFF_INFORMATION = 1 << 3
    CHANGE_OF_PRICE_MATRIX = 1 << 4
    CHANGE_OF_BLOCK_THRESHOLDS = 1 << 5
    CHANGE_OF_CALORIFIC_VALUE = 1 << 6
    CHANGE_OF_CONVERSION_FACTOR = 1 << 7
    CHANGE_OF_CALENDAR = 1 << 8
    CRITICAL_PEAK_PRICING = 1 << 9
    MANUALLY_TRIGGERED = 1 << 10
    END_OF_RESOLVE_PERIOD = 1 << 11
    CHANGE_OF_TENANCY = 1 << 12
    CHANGE_OF_SUPPLIER = 1 << 13
    CHANGE_OF_METER_MODE = 1 << 14
    DEBT_PAYMENT = 1 << 15
    SCHEDULED_SNAPSHOT = 1 << 16
    OTA_FIRMWARE_DOWNLOAD = 1 << 17
    TOP_UP_ADDITION = 1 << 18
    DEBT_CREDIT_ADDITION = 1 << 19


class SnapshotRequest(Struct):
    """The start is inclusive and the end exclusive. A cause of None is "any"."""

    earliest_start_time: UtcTime
    latest_end_time: UtcTime
    snapshot_offset: uint8
    snapshot_cause: SnapshotCause | None


class SnapshotPart(Struct):
    """The first fields of a published snapshot, which its payload type and payload follow.

    A long payload is cut anywhere, even inside a number (D.3.2.3.1.7.2). So it is a struct in a
    command that stands alone, and octets in each of several.
    """

    snapshot_id: uint32
    snapshot_time: UtcTime
    total_snapshots_found: uint8
    command_index: uint8
    total_number_of_commands: uint8
    snapshot_cause: SnapshotCause

    def split(self, max_payload_size: int) -> list[Self]:
        """A whole snapshot as commands whose payloads, without the ZCL header, fit the size."""
        room = max_payload_size - _HEADER_OCTETS
        if room < 1:
            raise ValueError(f"{max_payload_size} octets leave no room for a snapshot.")
        body = self.to_bytes()[_HEADER_OCTETS:]
        pieces = [body[start : start + room] for start in range(0, len(body), room)] or [b""]
        return [self._part(index, len(pieces), piece) for index, piece in enumerate(pieces)]

    @classmethod
    def join(cls, parts: Iterable[Self]) -> Self:
        """The whole snapshot, from its commands in any order. Raises ParseError."""
        ordered = sorted(parts, key=lambda part: part.command_index)
        found = [(p.snapshot_id, p.command_index, p.total_number_of_commands or 1) for p in ordered]
        if not found or found != [(found[0][0], n, len(found)) for n in range(len(found))]:
            raise ParseError("The commands are not all the parts of one snapshot, once each.")
        body = b"".join(part.to_bytes()[_HEADER_OCTETS:] for part in ordered)
        return ordered[0]._part(0, 1, body)

    def _part(self, index: int, total: int, body: bytes) -> Self:
        header = bytearray(self.to_bytes()[:_HEADER_OCTETS])
        header[_INDEX_AND_TOTAL] = index, total
        return self.from_bytes(bytes(header) + body)


def payload_among(layouts: Mapping[int, object]) -> Callable[[Any], object]:
    """Chooses a snapshot's layout by its payload type."""

    def layout(command: Any) -> object:
        if command.total_number_of_commands > 1:
            return RemainingOctets
        return layouts.get(command.snapshot_payload_type, RemainingOctets)

    return layout
