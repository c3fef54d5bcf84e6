"""Reads and builds OTA Upgrade files: a header, and then elements of a tag, a length and data.

zigpy reads and writes the header. It is imported on first use, as it brings much else along. The
text of a reading function's InputError completes the sentence "It ...".
"""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Self

from sedaemon.errors import InputError
from sedaemon.eui64 import Eui64
from sedaemon.zcl.ota import ANY_CODE, ANY_VERSION

MAX_SIZE = 16 * 1024 * 1024
MAX_ELEMENTS = 256
# Some manufacturers put a wrapper of their own before the header.
MAX_WRAPPER = 4096
SHORTEST_HEADER = 56
FIRMWARE_TAG = 0x0000

_MAGIC = bytes.fromhex("1ef1ee0b")
_HEADER_VERSION = 0x0100
_ZIGBEE_PRO = 0x0002
_LONGEST_HEADER = 69
_LABEL_SIZE = 32
_ELEMENT = struct.Struct("<HI")


class ImageId(NamedTuple):
    """The manufacturer, image type and file version that identify an image."""

    manufacturer: int
    image_type: int
    version: int

    @classmethod
    def named_in(cls, command: Any) -> Self:
        return cls(command.manufacturer_code, command.image_type, command.file_version)

    def covers(self, other: "ImageId") -> bool:
        """Return whether this id is the same as another, but for its wildcards."""
        wildcards = ANY_CODE, ANY_CODE, ANY_VERSION
        return all(own in rest for own, *rest in zip(self, other, wildcards, strict=True))

    def __str__(self) -> str:
        return f"{self.manufacturer:04X}-{self.image_type:04X}-{self.version:08X}"


@dataclass(frozen=True)
class Header:
    """The header of an OTA file."""

    id: ImageId
    label: str = ""
    # The one device that it is for.
    destination: Eui64 | None = None
    # The lowest and the highest.
    hardware: tuple[int, int] | None = None
    # Of the header, and of the whole image.
    length: int = 0
    size: int = 0

    def is_for(self, eui64: Eui64 | None) -> bool:
        return self.destination in (None, eui64)

    def fits(self, hardware_version: int | None) -> bool:
        if self.hardware is None:
            return True
        lowest, highest = self.hardware
        return hardware_version is not None and lowest <= hardware_version <= highest


class Element(NamedTuple):
    """One sub-element of an OTA file."""

    tag: int
    data: bytes


def read_header(image: bytes) -> Header:
    """Return the header that an image starts with."""
    from zigpy.ota.image import OTAImageHeader

    if not image.startswith(_MAGIC):
        raise InputError("is not a Zigbee OTA file")
    try:
        fields, rest = OTAImageHeader.deserialize(image[:_LONGEST_HEADER])
    except ValueError:
        raise InputError("ends within its header") from None
    if not len(image[:_LONGEST_HEADER]) - len(rest) <= fields.header_length <= fields.image_size:
        raise InputError("has a header whose lengths contradict each other")
    if fields.image_size > len(image):
        raise InputError(f"is cut short, after {len(image):,} of {fields.image_size:,} bytes")
    destination = None
    hardware = None
    if fields.device_specific_file:
        destination = Eui64.from_wire(fields.upgrade_file_destination.serialize())
    if fields.hardware_versions_present:
        hardware = int(fields.minimum_hardware_version), int(fields.maximum_hardware_version)
    return Header(
        ImageId(int(fields.manufacturer_id), int(fields.image_type), int(fields.file_version)),
        bytes(fields.header_string).partition(b"\0")[0].decode(errors="replace"),
        destination,
        hardware,
        int(fields.header_length),
        int(fields.image_size),
    )


def read_elements(image: bytes, header: Header) -> list[Element]:
    """Return the elements that follow an image's header."""
    elements: list[Element] = []
    position = header.length
    while position < header.size:
        start = position + _ELEMENT.size
        tag, length = _ELEMENT.unpack(image[position:start].ljust(_ELEMENT.size, b"\0"))
        position = start + length
        if position > header.size:
            raise InputError("has an element that runs past its end")
        if len(elements) == MAX_ELEMENTS:
            raise InputError(f"has more than {MAX_ELEMENTS} elements")
        elements.append(Element(tag, image[start:position]))
    return elements


def read_limited(path: Path) -> bytes:
    """Return the contents of a plain file that is no larger than an image may be."""
    try:
        # Opening a pipe would wait for ever.
        if path.exists() and not path.is_file():
            raise InputError("is not a plain file")
        with path.open("rb") as file:
            contents = file.read(MAX_SIZE + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    if len(contents) > MAX_SIZE:
        raise InputError(f"is larger than the limit of {MAX_SIZE >> 20} MiB")
    return contents


def unwrap(contents: bytes) -> tuple[int, Header, bytes]:
    """Return where a file's image starts, its header, and the image alone."""
    if contents.startswith((b"PK\x03\x04", b"\x1f\x8b")):
        raise InputError("is an archive. Unpack it first")
    start = max(0, contents.find(_MAGIC, 0, MAX_WRAPPER))
    header = read_header(contents[start:])
    return start, header, contents[start : start + header.size]


def build(header: Header, elements: list[Element]) -> bytes:
    """Return an OTA file. The header's lengths are worked out here."""
    from zigpy.ota.image import FieldControl, HeaderString, OTAImageHeader
    from zigpy.types import EUI64

    label = header.label.encode(errors="replace")
    if len(label) >= _LABEL_SIZE:
        raise InputError(f"An image's label has at most {_LABEL_SIZE - 1} bytes.")
    control = FieldControl(0)
    optional = {}
    if header.destination is not None:
        control |= FieldControl.DEVICE_SPECIFIC_FILE_PRESENT
        optional["upgrade_file_destination"] = EUI64(header.destination.to_wire())
    if header.hardware is not None:
        control |= FieldControl.HARDWARE_VERSIONS_PRESENT
        optional["minimum_hardware_version"], optional["maximum_hardware_version"] = header.hardware
    fields = OTAImageHeader(
        upgrade_file_id=OTAImageHeader.MAGIC_VALUE,
        header_version=_HEADER_VERSION,
        header_length=0,
        field_control=control,
        manufacturer_id=header.id.manufacturer,
        image_type=header.id.image_type,
        file_version=header.id.version,
        stack_version=_ZIGBEE_PRO,
        header_string=HeaderString(label.ljust(_LABEL_SIZE, b"\0")),
        image_size=0,
        **optional,
    )
    length = len(fields.serialize())
    body = b"".join(_encoded(elements))
    if length + len(body) > MAX_SIZE:
        raise InputError(f"The image would be larger than the limit of {MAX_SIZE >> 20} MiB.")
    complete = fields.replace(header_length=length, image_size=length + len(body))
    return bytes(complete.serialize()) + body


def _encoded(elements: list[Element]) -> Iterator[bytes]:
    for tag, data in elements:
        yield _ELEMENT.pack(tag, len(data)) + data
