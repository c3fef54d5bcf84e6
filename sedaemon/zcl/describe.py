"""Decodes a ZCL frame's octets, and lays it out for people or as JSON.

Secrets are masked, unless the caller asks for them in the JSON.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, Final, Self

from sedaemon import currency
from sedaemon.zcl.catalogue import CLUSTERS, command_type
from sedaemon.zcl.cluster import ATTRIBUTE_REPORTING_STATUS, Attribute
from sedaemon.zcl.codec import (
    AttributeNumber,
    Codec,
    FieldError,
    Integer,
    Named,
    Nullable,
    Octets,
    Reader,
    Repeated,
    String,
)
from sedaemon.zcl.command import TO_SERVER, Command, Nested, Struct
from sedaemon.zcl.frame import Frame
from sedaemon.zcl.wording import explained, in_words

MASK: Final = "<hidden>"
_SECRET = Octets(secret=True)
_INDENT = "  "
# The fields whose decimal point is placed by the trailing digits of their struct.
_SCALED = {
    "price",
    "generation_price",
    "standing_charge",
    "conversion_factor",
    "calorific_value",
    "co2_value",
    "consolidated_bill",
    "bill_to_date",
    "projected_bill",
}

Row = tuple[str, str]


@dataclass(frozen=True)
class DecodedFrame:
    """A frame with its cluster and, if that is defined, its command."""

    cluster_id: int
    frame: Frame
    # None if the command is not defined.
    command: Command | None

    @classmethod
    def from_bytes(cls, cluster_id: int, octets: bytes) -> Self:
        """Decode a frame's octets, from the frame control on. Raises ParseError."""
        frame = Frame.from_bytes(octets)
        defined = command_type(cluster_id, frame)
        return cls(cluster_id, frame, defined.from_bytes(frame.payload) if defined else None)

    @property
    def cluster_name(self) -> str | None:
        return CLUSTERS[self.cluster_id].name if self.cluster_id in CLUSTERS else None

    def to_json(self, *, show_secrets: bool = False) -> dict[str, Any]:
        """`{cluster, command, fields}`, with the values as they are on the wire."""
        if self.command is None:
            name = None
            fields = {"payload": self.frame.payload.hex()}
        elif show_secrets:
            name = self.command.name
            fields = self.command.raw_fields()
        else:
            name = self.command.name
            fields = self._masked(Nested(type(self.command)), self.command)
        return {"cluster": self.cluster_id, "command": name, "fields": fields}

    def header_rows(self) -> list[Row]:
        frame = self.frame
        name = self.command.name if self.command else "not defined"
        rows = [
            ("cluster", explained(f"0x{self.cluster_id:04X}", self.cluster_name)),
            ("command", explained(f"0x{frame.command_id:02X}", name)),
            ("direction", "to the server" if frame.direction == TO_SERVER else "to the client"),
            ("sequence", str(frame.sequence)),
        ]
        if frame.manufacturer is not None:
            rows.append(("manufacturer", f"0x{frame.manufacturer:04X}"))
        if frame.disable_default_response:
            rows.append(("default response", "disabled"))
        return rows

    def field_rows(self) -> list[Row]:
        """Labels, indented where nested, and values. A device's text in them is not escaped."""
        if self.command is None:
            return [("payload", in_words(Octets(), self.frame.payload))]
        rows = list(self._struct_rows(self.command, ""))
        if surplus := _surplus(self.command, self.frame.payload):
            rows.append(("surplus octets", f"{surplus} (ignored)"))
        return rows

    def _attribute(self, attribute_id: int) -> Attribute | None:
        if attribute_id == ATTRIBUTE_REPORTING_STATUS.id:
            return ATTRIBUTE_REPORTING_STATUS
        cluster = CLUSTERS.get(self.cluster_id)
        if cluster is None or self.command is None or self.frame.manufacturer is not None:
            return None
        # Some devices set the wrong direction, so a side with no attributes is never meant.
        of_client = self.frame.direction != self.command.direction and cluster.client_attributes
        return (of_client or cluster.server_attributes).get(attribute_id)

    def _fields(self, struct: Struct) -> Iterator[tuple[str, Codec, Any]]:
        """The fields that are there. An attribute's value takes its names or its secrecy."""
        for name, codec, value in struct.present_fields():
            is_attribute = name == "value" and value is not None and hasattr(struct, "attribute_id")
            if is_attribute and (attribute := self._attribute(vars(struct)["attribute_id"])):
                number = _without_marker(codec)
                if attribute.secret:
                    codec = _SECRET
                elif attribute.value_type and isinstance(number, Integer):
                    codec = Named(number.size, names=attribute.value_type)
            yield name, codec, value

    def _masked(self, codec: Codec, value: Any) -> Any:
        inner = _without_marker(codec)
        if _is_secret(inner):
            return MASK
        if isinstance(value, Struct):
            return {name: self._masked(how, item) for name, how, item in self._fields(value)}
        if isinstance(inner, Repeated) and value is not None:
            return [self._masked(inner.entry, entry) for entry in value]
        return codec.raw(value)

    def _struct_rows(self, struct: Struct, indent: str) -> Iterator[Row]:
        for name, codec, value in self._fields(struct):
            if remark := _remark(struct, name, value):
                yield indent + name, explained(str(value), remark)
            else:
                yield from self._rows(name, codec, value, indent)

    def _rows(self, name: str, codec: Codec, value: Any, indent: str) -> Iterator[Row]:
        label = indent + name
        inner = _without_marker(codec)
        if value is None:
            marker = codec.marker[::-1].hex().upper() if isinstance(codec, Nullable) else ""
            yield label, explained(f"0x{marker}", "none") if marker else "none"
        elif _is_secret(inner):
            yield label, MASK
        elif isinstance(value, Struct):
            yield label, ""
            yield from self._struct_rows(value, indent + _INDENT)
        elif isinstance(inner, Repeated):
            if not value:
                yield label, "empty"
            for index, entry in enumerate(value):
                yield from self._rows(f"{name}[{index}]", inner.entry, entry, indent)
        elif isinstance(inner, AttributeNumber) and (attribute := self._attribute(value)):
            yield label, explained(in_words(inner, value), attribute.name)
        else:
            yield label, in_words(inner, value)


def _without_marker(codec: Codec) -> Codec:
    return codec.inner if isinstance(codec, Nullable) else codec


def _is_secret(codec: Codec) -> bool:
    return isinstance(codec, String | Octets) and codec.secret


def _remark(struct: Struct, name: str, value: Any) -> str | None:
    """A currency's letters, or an amount with its decimal point."""
    if value is None:
        return None
    if name.endswith("currency"):
        return currency.from_number(value)
    digits = getattr(struct, "trailing_digits", None) if name in _SCALED else None
    return f"{Decimal(value).scaleb(-digits):f}" if digits else None


def _surplus(command: Command, payload: bytes) -> int:
    reader = Reader(payload)
    try:
        Nested(type(command)).read(reader)
    except FieldError:
        # The command was read in the shorter layout of an earlier edition.
        return 0
    return reader.left
