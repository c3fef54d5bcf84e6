"""What a cluster consists of: its commands, and the attributes of its two sides."""

import functools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from sedaemon.zcl.command import Command, Direction
from sedaemon.zcl.datatypes import DataType
from sedaemon.zcl.types import Bitmap, Enum8, Enumeration


@dataclass(frozen=True, slots=True)
class Attribute:
    """The definition of one attribute: its id, name and type."""

    id: int
    name: str
    data_type: DataType
    # The enumeration or bitmap that names its values.
    value_type: type[Enumeration | Bitmap] | None = None
    writable: bool = False
    secret: bool = False


class ReportingStatus(Enum8):
    """Whether more attribute reports are pending, or the reporting is complete."""

    PENDING = 0x00
    COMPLETE = 0x01


# Ends a series of reports in any cluster, so it is in no cluster's table (SE 1.2a A.2).
ATTRIBUTE_REPORTING_STATUS = Attribute(
    0xFFFE, "attribute_reporting_status", DataType.ENUM8, ReportingStatus
)


def series(
    first_id: int, data_type: DataType, names: Iterable[str], *, writable: bool = False
) -> Iterator[Attribute]:
    """Attributes of one type with consecutive ids."""
    for attribute_id, name in enumerate(names, first_id):
        yield Attribute(attribute_id, name, data_type, writable=writable)


class AttributeTable:
    """One side's attributes, by name, by id and in id order. Built when first used."""

    def __init__(self, *sets: Callable[[], Iterable[Attribute]]) -> None:
        self._sets = sets

    @functools.cached_property
    def _in_order(self) -> list[Attribute]:
        return sorted((each for declare in self._sets for each in declare()), key=lambda a: a.id)

    @functools.cached_property
    def _by_id(self) -> dict[int, Attribute]:
        return {attribute.id: attribute for attribute in self}

    @functools.cached_property
    def _by_name(self) -> dict[str, Attribute]:
        return {attribute.name: attribute for attribute in self}

    def __getitem__(self, name: str) -> Attribute:
        return self._by_name[name]

    def __contains__(self, name: str) -> bool:
        return name in self._by_name

    def get(self, attribute_id: int) -> Attribute | None:
        return self._by_id.get(attribute_id)

    def __iter__(self) -> Iterator[Attribute]:
        return iter(self._in_order)

    def __len__(self) -> int:
        return len(self._in_order)


NO_ATTRIBUTES = AttributeTable()


def commands_in(module: str) -> tuple[type[Command], ...]:
    """The commands that a module or package has declared so far, by direction and id."""
    declared = Command.__subclasses__()
    declared += [twin for command in declared for twin in command.__subclasses__()]
    own = [command for command in declared if f"{command.__module__}.".startswith(f"{module}.")]
    return tuple(sorted(own, key=lambda command: (command.direction, command.id)))


class ClusterDefinition:
    """The id, name, commands and attributes of one cluster."""

    def __init__(
        self,
        id: int,
        name: str,
        commands: tuple[type[Command], ...],
        server_attributes: AttributeTable = NO_ATTRIBUTES,
        client_attributes: AttributeTable = NO_ATTRIBUTES,
    ) -> None:
        self.id = id
        self.name = name
        self.commands = commands
        self.server_attributes = server_attributes
        self.client_attributes = client_attributes
        self._commands = {(command.direction, command.id): command for command in commands}
        for command in commands:
            command.cluster_id = id

    def command(self, direction: Direction, command_id: int) -> type[Command] | None:
        return self._commands.get((direction, command_id))

    def __repr__(self) -> str:
        return f"<{self.name} cluster>"
