"""The ZCL's data types, which tag every attribute value on the wire."""

from typing import Annotated, Any

from sedaemon.zcl.codec import (
    Address,
    Codec,
    FieldError,
    Hexadecimal,
    Integer,
    Nothing,
    Nullable,
    Octets,
    Real,
    Repeated,
    Seconds,
    String,
    Text,
    Truth,
)
from sedaemon.zcl.command import Nested, Struct
from sedaemon.zcl.types import Enum8, Variant, uint8


class DataType(Enum8):
    """The id of a ZCL data type."""

    NO_DATA = 0x00
    DATA8 = 0x08
    DATA16 = 0x09
    DATA24 = 0x0A
    DATA32 = 0x0B
    DATA40 = 0x0C
    DATA48 = 0x0D
    DATA56 = 0x0E
    DATA64 = 0x0F
    BOOLEAN = 0x10
    BITMAP8 = 0x18
    BITMAP16 = 0x19
    BITMAP24 = 0x1A
    BITMAP32 = 0x1B
    BITMAP40 = 0x1C
    BITMAP48 = 0x1D
    BITMAP56 = 0x1E
    BITMAP64 = 0x1F
    UINT8 = 0x20
    UINT16 = 0x21
    UINT24 = 0x22
    UINT32 = 0x23
    UINT40 = 0x24
    UINT48 = 0x25
    UINT56 = 0x26
    UINT64 = 0x27
    INT8 = 0x28
    INT16 = 0x29
    INT24 = 0x2A
    INT32 = 0x2B
    INT40 = 0x2C
    INT48 = 0x2D
    INT56 = 0x2E
    INT64 = 0x2F
    ENUM8 = 0x30
    ENUM16 = 0x31
    FLOAT16 = 0x38
    FLOAT32 = 0x39
    FLOAT64 = 0x3A
    OCTET_STRING = 0x41
    CHARACTER_STRING = 0x42
    LONG_OCTET_STRING = 0x43
    LONG_CHARACTER_STRING = 0x44
    ARRAY = 0x48
    STRUCTURE = 0x4C
    SET = 0x50
    BAG = 0x51
    TIME_OF_DAY = 0xE0
    DATE = 0xE1
    UTC_TIME = 0xE2
    CLUSTER_ID = 0xE8
    ATTRIBUTE_ID = 0xE9
    BACNET_OID = 0xEA
    EUI64 = 0xF0
    KEY128 = 0xF1
    UNKNOWN = 0xFF

    @property
    def analog(self) -> bool:
        """Whether reports of such a value wait for a change of a given size."""
        return (
            DataType.UINT8 <= self <= DataType.INT64
            or DataType.FLOAT16 <= self <= DataType.FLOAT64
            or DataType.TIME_OF_DAY <= self <= DataType.UTC_TIME
        )


def value_codec(data_type: int) -> Codec:
    if data_type not in _CODECS:
        raise FieldError(f"{data_type!r} is not a ZCL data type, so the value's length is unknown")
    return _CODECS[data_type]


# The value of the type in the field `data_type`. None if it is marked invalid.
Value = Annotated[Any, Variant(lambda f: value_codec(f.data_type))]


class Date(Struct):
    """The ZCL's date. None stands for any year, month or day. Monday is day 1 of the week."""

    year_since_1900: uint8 | None
    month: uint8 | None
    day_of_month: uint8 | None
    day_of_week: uint8 | None


class TimeOfDay(Struct):
    """The ZCL's time of day, to a hundredth of a second."""

    hours: uint8 | None
    minutes: uint8 | None
    seconds: uint8 | None
    hundredths: uint8 | None


class TypedValue(Struct):
    """A member of a structure, whose own value is a tuple of these."""

    data_type: DataType
    value: Value


def _counted(entry: Codec) -> Codec:
    return Nullable(Repeated(entry, count_size=2), b"\xff\xff")


class Collection(Struct):
    """The value of an array, a set or a bag."""

    element_type: DataType
    elements: Annotated[
        tuple[Any, ...] | None, Variant(lambda f: _counted(value_codec(f.element_type)))
    ]


def _codecs() -> dict[int, Codec]:
    with_invalid_value: dict[int, Codec] = {
        DataType.BOOLEAN: Truth(),
        DataType.ENUM8: Integer(1),
        DataType.ENUM16: Integer(2),
        DataType.OCTET_STRING: String(holds_text=False),
        DataType.CHARACTER_STRING: Text(),
        DataType.LONG_OCTET_STRING: String(length_size=2, holds_text=False),
        DataType.LONG_CHARACTER_STRING: Text(length_size=2),
        DataType.UTC_TIME: Seconds(4),
        DataType.CLUSTER_ID: Hexadecimal(2),
        DataType.ATTRIBUTE_ID: Hexadecimal(2),
        DataType.BACNET_OID: Hexadecimal(4),
        DataType.EUI64: Address(),
    }
    codecs: dict[int, Codec] = {
        DataType.NO_DATA: Nothing(None),
        DataType.FLOAT16: Real("<e"),
        DataType.FLOAT32: Real("<f"),
        DataType.FLOAT64: Real("<d"),
        DataType.ARRAY: Nested(Collection),
        DataType.STRUCTURE: _counted(Nested(TypedValue)),
        DataType.SET: Nested(Collection),
        DataType.BAG: Nested(Collection),
        DataType.TIME_OF_DAY: Nullable(Nested(TimeOfDay), b"\xff" * 4),
        DataType.DATE: Nullable(Nested(Date), b"\xff" * 4),
        DataType.KEY128: Octets(16, secret=True),
        DataType.UNKNOWN: Nothing(None),
    }
    for step, size in enumerate(range(1, 9)):
        codecs[DataType.DATA8 + step] = codecs[DataType.BITMAP8 + step] = Hexadecimal(size)
        with_invalid_value[DataType.UINT8 + step] = Integer(size)
        with_invalid_value[DataType.INT8 + step] = Integer(size, signed=True)
    for data_type, codec in with_invalid_value.items():
        codecs[data_type] = Nullable(codec, codec.invalid_marker())
    return codecs


_CODECS = _codecs()
