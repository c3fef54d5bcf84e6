"""The base classes that read and write ZCL commands, and the structs inside them.

Each subclass is a frozen dataclass whose annotations are its wire format, and whose repr hides
secret fields. A command also declares its id, its direction and what may answer it.
"""

import dataclasses
import enum
import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from types import NoneType, SimpleNamespace, UnionType
from typing import (
    Annotated,
    Any,
    ClassVar,
    Final,
    Self,
    TypeVar,
    Union,
    dataclass_transform,
    get_args,
    get_origin,
)

from sedaemon.eui64 import Eui64
from sedaemon.zcl.codec import (
    ABSENT,
    Absent,
    Address,
    Codec,
    FieldError,
    Named,
    Nothing,
    Nullable,
    Octets,
    ParseError,
    Reader,
    Repeated,
    String,
    Truth,
    require,
)
from sedaemon.zcl.types import Bitmap, CountedBy, Enumeration, Marker, Variant, When, size_of

# A command, its record, and fifteen levels of arrays and structures in the record's value.
MAX_DEPTH = 17


class Direction(enum.IntEnum):
    """The values are those of the direction bit in a frame's header."""

    TO_SERVER = 0
    TO_CLIENT = 1

    @property
    def opposite(self) -> "Direction":
        return Direction(1 - self)


TO_SERVER: Final = Direction.TO_SERVER
TO_CLIENT: Final = Direction.TO_CLIENT


class Field:
    """One field of a struct, with the wire format that its annotation gives."""

    def __init__(self, name: str, annotation: Any) -> None:
        self.name = name
        self._types: list[Any] = []
        self._notes: dict[type, Any] = {}
        self._gather(annotation)
        # An optional trailing field is absent when the frame ends before it.
        self.trailing = Absent in self._types and When not in self._notes

    def _gather(self, annotation: Any) -> None:
        if get_origin(annotation) is Annotated:
            inner, *notes = get_args(annotation)
            self._gather(inner)
            self._notes |= {Codec if isinstance(n, Codec) else type(n): n for n in notes}
        elif get_origin(annotation) in (Union, UnionType):
            for choice in get_args(annotation):
                self._gather(choice)
        else:
            self._types.append(annotation)

    def codec(self, earlier: object = None) -> Codec:
        """Return the field's codec, which may depend on the `earlier` fields of its struct."""
        if When in self._notes and not self._notes[When].present(earlier):
            return Nothing(ABSENT)
        if Variant in self._notes:
            return codec_of(self._notes[Variant].choose(earlier))
        if CountedBy in self._notes:
            entry = codec_of(get_args(self._types[0])[0])
            counted = self._notes[CountedBy]
            return Repeated(entry, count=counted.count(earlier), at_most=counted.at_most)
        return self._fixed_codec

    @property
    def secret(self) -> bool:
        codec = self._notes.get(Codec)
        return isinstance(codec, String | Octets) and codec.secret

    def for_log(self, value: object) -> str:
        if self.secret:
            return "<hidden>"
        # An attribute's octets may be a key or a top-up code: its record cannot tell.
        if Variant in self._notes and isinstance(value, bytes):
            return f"<{len(value)} octets>"
        return repr(value)

    @functools.cached_property
    def _fixed_codec(self) -> Codec:
        codec: Codec = self._notes.get(Codec) or _codec_of_plain(self._types[0])
        if NoneType not in self._types:
            return codec
        if Marker in self._notes:
            return Nullable(codec, codec.write(self._notes[Marker].value))
        return Nullable(codec, codec.invalid_marker())


@functools.cache
def codec_of(annotation: Any) -> Codec:
    return annotation if isinstance(annotation, Codec) else Field("", annotation).codec()


def _codec_of_plain(plain: Any) -> Codec:
    if get_origin(plain) is tuple:
        return Repeated(codec_of(get_args(plain)[0]))
    if issubclass(plain, Enumeration | Bitmap):
        return Named(size_of(plain), names=plain)
    if issubclass(plain, Struct):
        return Nested(plain)
    return {bool: Truth(), Eui64: Address()}[plain]


@dataclass_transform(frozen_default=True)
class Struct:
    """Fields in wire order. Subclassing makes a frozen dataclass."""

    def __init_subclass__(cls) -> None:
        # Methods generated for each of the hundreds of classes would take a megabyte.
        dataclass(frozen=True, repr=False, eq=False)(cls)

    def __eq__(self, other: object) -> bool:
        return self._values() == other._values() if type(other) is type(self) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._values())

    def _values(self) -> tuple[Any, ...]:
        return tuple(getattr(self, field.name) for field in self.wire_fields())

    @classmethod
    @functools.cache
    def wire_fields(cls) -> tuple[Field, ...]:
        declared: Any = cls
        return tuple(Field(field.name, field.type) for field in dataclasses.fields(declared))

    @classmethod
    def from_bytes(cls, payload: bytes) -> Self:
        """Raises ParseError. Surplus octets are ignored (SE 1.2a D.1.2)."""
        try:
            value: Self = Nested(cls).read(Reader(payload))
        except FieldError as error:
            raise ParseError(f"Cannot read {cls.__name__}{error.path}: {error}.") from None
        return value

    def to_bytes(self) -> bytes:
        """Raises a ValueError that names the field whose value does not fit."""
        try:
            return Nested(type(self)).write(self)
        except FieldError as error:
            raise ValueError(f"Cannot write {type(self).__name__}{error.path}: {error}.") from None

    def raw_fields(self) -> dict[str, Any]:
        """The wire values in JSON's types: markers as numbers, absent fields left out."""
        return {name: codec.raw(value) for name, codec, value in self.present_fields()}

    def present_fields(self) -> Iterator[tuple[str, Codec, Any]]:
        for field in self.wire_fields():
            if (value := getattr(self, field.name)) is not ABSENT:
                yield field.name, field.codec(self), value

    def __repr__(self) -> str:
        fields = (
            f"{field.name}={field.for_log(getattr(self, field.name))}"
            for field in self.wire_fields()
        )
        return f"{type(self).__name__}({', '.join(fields)})"


@dataclass(frozen=True)
class Nested(Codec):
    """The codec of a struct that is a field of another."""

    struct: type[Struct]

    def read(self, reader: Reader) -> Any:
        if reader.depth == MAX_DEPTH:
            raise FieldError(f"arrays and structures are nested more than {MAX_DEPTH - 2} deep")
        reader.depth += 1
        values = SimpleNamespace()
        for field in self.struct.wire_fields():
            try:
                ended = field.trailing and not reader.left
                setattr(values, field.name, ABSENT if ended else field.codec(values).read(reader))
            except FieldError as error:
                error.within(f".{field.name}")
                raise
        reader.depth -= 1
        return self.struct(**vars(values))

    def write(self, value: Struct) -> bytes:
        require(value, self.struct)
        octets = b""
        first_absent = None
        for field in self.struct.wire_fields():
            item = getattr(value, field.name)
            try:
                if field.trailing and item is ABSENT:
                    first_absent = first_absent or field.name
                elif first_absent:
                    raise FieldError(f"it cannot be sent while {first_absent} is absent")
                else:
                    octets += field.codec(value).write(item)
            except FieldError as error:
                error.within(f".{field.name}")
                raise
        return octets

    def ends_early(self, value: Struct) -> bool:
        return any(f.trailing and getattr(value, f.name) is ABSENT for f in value.wire_fields())

    def raw(self, value: Struct) -> dict[str, Any]:
        return value.raw_fields()


class Command(Struct):
    """A command's payload.

    Where the spec has one command in both directions, `X` goes to the server and its subclass
    `XToClient` comes back. A foundation command may go either way; its `direction` is the one
    that concerns the server's attributes.
    """

    id: ClassVar[int]
    direction: ClassVar[Direction]
    name: ClassVar[str]
    clause: ClassVar[str]
    mandatory: ClassVar[bool]
    # Set by the cluster's definition. None for a foundation command.
    cluster_id: ClassVar[int | None] = None
    # What may answer it, apart from a Default Response. Declared with `answers`.
    responses: ClassVar[tuple[type["Command"], ...]] = ()
    # Whether an endpoint without its cluster answers UNSUP_CLUSTER_COMMAND, where it would
    # otherwise answer UNSUPPORTED_CLUSTER.
    is_refused_as_command: ClassVar[bool] = False

    def __init_subclass__(
        cls, *, id: int, direction: Direction, clause: str = "", mandatory: bool = False
    ) -> None:
        super().__init_subclass__()
        cls.id = id
        cls.direction = direction
        cls.clause = clause
        cls.mandatory = mandatory
        cls.name = cls.__name__.removesuffix("ToClient")

    @classmethod
    def id_towards(cls, direction: Direction) -> int:
        """Raises ValueError if the command does not travel that way."""
        if cls.cluster_id is None or direction == cls.direction:
            return cls.id
        for twin in (*cls.__subclasses__(), *cls.__bases__):
            if twin is not Command and issubclass(twin, Command) and twin.name == cls.name:
                return twin.id
        raise ValueError(f"{cls.name} is only ever sent {cls.direction.name}.")


_Response = TypeVar("_Response", bound=type[Command])


def answers(*requests: type[Command]) -> Callable[[_Response], _Response]:
    """Declare that the decorated command is a response to these."""

    def declare(response: _Response) -> _Response:
        for request in requests:
            request.responses = (*request.responses, response)
        return response

    return declare
