"""The Over-the-Air Upgrade cluster (SE 1.2a D.8), whose commands the ZCL defines.

A manufacturer code, image type or file version of all ones is a wildcard.
"""

from collections.abc import Iterator
from typing import Annotated, Final

from sedaemon.zcl.cluster import Attribute, AttributeTable, ClusterDefinition, commands_in
from sedaemon.zcl.codec import String
from sedaemon.zcl.command import TO_CLIENT, TO_SERVER, Command, Struct, answers
from sedaemon.zcl.datatypes import DataType
from sedaemon.zcl.foundation import Status
from sedaemon.zcl.types import (
    ABSENT,
    Absent,
    Bitmap8,
    Enum8,
    Eui64,
    When,
    hex16,
    hex32,
    uint8,
    uint16,
    uint32,
)

ANY_CODE: Final = 0xFFFF
ANY_VERSION: Final = 0xFFFFFFFF
# As an upgrade time: wait for another UpgradeEndResponse.
ON_ORDER: Final = 0xFFFFFFFF
# An ImageBlockResponse without its data, and the most data that one holds.
BLOCK_OVERHEAD: Final = 14
LARGEST_BLOCK: Final = 254


class NotifyPayload(Enum8):
    """The last of the fields that Image Notify carries."""

    JITTER = 0x00
    MANUFACTURER = 0x01
    IMAGE_TYPE = 0x02
    FILE_VERSION = 0x03


class QueryControl(Bitmap8):
    """The optional fields that Query Next Image Request carries."""

    HARDWARE_VERSION = 1 << 0


class RequestControl(Bitmap8):
    """The optional fields that a request for a block or a page carries."""

    NODE_ADDRESS = 1 << 0
    MINIMUM_BLOCK_PERIOD = 1 << 1


class UpgradeStatus(Enum8):
    """The stage that a client's upgrade has reached."""

    NORMAL = 0x00
    DOWNLOAD_IN_PROGRESS = 0x01
    DOWNLOAD_COMPLETE = 0x02
    WAITING_TO_UPGRADE = 0x03
    COUNT_DOWN = 0x04
    WAIT_FOR_MORE = 0x05


def _from(payload: NotifyPayload) -> When:
    return When(lambda f: f.payload_type >= payload)


def _flagged(bit: int) -> When:
    return When(lambda f: f.field_control & bit)


_ON_SUCCESS = When(lambda f: f.status == Status.SUCCESS)
_ON_WAIT = When(lambda f: f.status == Status.WAIT_FOR_DATA)


class _Answer(Struct):
    status: Status
    manufacturer_code: Annotated[hex16 | Absent, _ON_SUCCESS] = ABSENT
    image_type: Annotated[hex16 | Absent, _ON_SUCCESS] = ABSENT
    file_version: Annotated[hex32 | Absent, _ON_SUCCESS] = ABSENT


class _Offer(_Answer):
    image_size: Annotated[uint32 | Absent, _ON_SUCCESS] = ABSENT


class _Part(Struct):
    field_control: RequestControl
    manufacturer_code: hex16
    image_type: hex16
    file_version: hex32
    file_offset: uint32
    maximum_data_size: uint8


class QueryNextImageRequest(Command, id=0x01, direction=TO_SERVER, mandatory=True):
    """The client asks whether there is a new image for it."""

    field_control: QueryControl
    manufacturer_code: hex16
    image_type: hex16
    file_version: hex32
    hardware_version: Annotated[hex16 | Absent, _flagged(QueryControl.HARDWARE_VERSION)] = ABSENT


class ImageBlockRequest(_Part, Command, id=0x03, direction=TO_SERVER, mandatory=True):
    """The client asks for one block of an image."""

    ieee_address: Annotated[Eui64 | Absent, _flagged(RequestControl.NODE_ADDRESS)] = ABSENT
    # In milliseconds.
    minimum_block_period: Annotated[
        uint16 | Absent, _flagged(RequestControl.MINIMUM_BLOCK_PERIOD)
    ] = ABSENT


class ImagePageRequest(_Part, Command, id=0x04, direction=TO_SERVER):
    """The client asks for a page of an image, to be sent in several blocks."""

    page_size: uint16
    response_spacing: uint16
    ieee_address: Annotated[Eui64 | Absent, _flagged(RequestControl.NODE_ADDRESS)] = ABSENT


class UpgradeEndRequest(Command, id=0x06, direction=TO_SERVER, mandatory=True):
    """The client reports that its download has finished or failed."""

    status: Status
    manufacturer_code: hex16
    image_type: hex16
    file_version: hex32


class QuerySpecificFileRequest(Command, id=0x08, direction=TO_SERVER):
    """The client asks for a file that is specific to one device."""

    ieee_address: Eui64
    manufacturer_code: hex16
    image_type: hex16
    file_version: hex32
    zigbee_stack_version: uint16


class ImageNotify(Command, id=0x00, direction=TO_CLIENT):
    """The server tells clients that an image is available."""

    payload_type: NotifyPayload
    # The percentage of devices that are to answer a broadcast.
    query_jitter: uint8
    manufacturer_code: Annotated[hex16 | Absent, _from(NotifyPayload.MANUFACTURER)] = ABSENT
    image_type: Annotated[hex16 | Absent, _from(NotifyPayload.IMAGE_TYPE)] = ABSENT
    file_version: Annotated[hex32 | Absent, _from(NotifyPayload.FILE_VERSION)] = ABSENT


@answers(QueryNextImageRequest)
class QueryNextImageResponse(_Offer, Command, id=0x02, direction=TO_CLIENT, mandatory=True):
    """The server offers an image, or says why it offers none."""


@answers(ImageBlockRequest, ImagePageRequest)
class ImageBlockResponse(_Answer, Command, id=0x05, direction=TO_CLIENT, mandatory=True):
    """The server sends a block of an image, or has the client wait or abort."""

    file_offset: Annotated[uint32 | Absent, _ON_SUCCESS] = ABSENT
    image_data: Annotated[bytes | Absent, String(holds_text=False), _ON_SUCCESS] = ABSENT
    # Only the difference counts: a server without a clock says that it is 0.
    current_time: Annotated[uint32 | Absent, _ON_WAIT] = ABSENT
    request_time: Annotated[uint32 | Absent, _ON_WAIT] = ABSENT
    # After WAIT_FOR_DATA, from all but early servers.
    minimum_block_period: uint16 | Absent = ABSENT


@answers(UpgradeEndRequest)
class UpgradeEndResponse(Command, id=0x07, direction=TO_CLIENT, mandatory=True):
    """The server tells a client when to run its new image."""

    manufacturer_code: hex16
    image_type: hex16
    file_version: hex32
    current_time: uint32
    upgrade_time: uint32


@answers(QuerySpecificFileRequest)
class QuerySpecificFileResponse(_Offer, Command, id=0x09, direction=TO_CLIENT):
    """The server offers a device's own file, or says why it offers none."""


def _client_attributes() -> Iterator[Attribute]:
    yield Attribute(0x0000, "upgrade_server_id", DataType.EUI64)
    yield Attribute(0x0001, "file_offset", DataType.UINT32)
    yield Attribute(0x0002, "current_file_version", DataType.UINT32)
    yield Attribute(0x0003, "current_zigbee_stack_version", DataType.UINT16)
    yield Attribute(0x0004, "downloaded_file_version", DataType.UINT32)
    yield Attribute(0x0005, "downloaded_zigbee_stack_version", DataType.UINT16)
    yield Attribute(0x0006, "image_upgrade_status", DataType.ENUM8, UpgradeStatus)
    yield Attribute(0x0007, "manufacturer_id", DataType.UINT16)
    yield Attribute(0x0008, "image_type_id", DataType.UINT16)
    yield Attribute(0x0009, "minimum_block_request_delay", DataType.UINT16)


CLUSTER = ClusterDefinition(
    0x0019,
    "OTA Upgrade",
    commands_in(__name__),
    client_attributes=AttributeTable(_client_attributes),
)
