"""A mirror's notification schemes: which flag stands for which command (SE 1.2a D.3.4.4.3)."""

import functools
from typing import NamedTuple

from pydantic import BaseModel, Field

from sedaemon.zcl import calendar, device_management, messaging, prepayment, price
from sedaemon.zcl import metering as wire
from sedaemon.zcl.cluster import ClusterDefinition
from sedaemon.zcl.command import TO_CLIENT, TO_SERVER, Direction
from sedaemon.zcl.metering import PREDEFINED_FLAG_ORDERS, NotificationScheme, flag_attribute_ids
from sedaemon.zcl.types import Bitmap

# A cluster's id and a command's.
Kind = tuple[int, int]

FUNCTIONAL = 0
_NO_MANUFACTURER = (0x0000, 0xFFFF)
# Tables D-59 and D-69 to D-72, whose flags are named after their commands.
_TABLES: tuple[tuple[int, type[Bitmap], ClusterDefinition, Direction], ...] = (
    (FUNCTIONAL, wire.FunctionalNotificationFlags, wire.CLUSTER, TO_SERVER),
    (FUNCTIONAL, wire.FunctionalNotificationFlags, messaging.CLUSTER, TO_CLIENT),
    (1, wire.PriceNotificationFlags, price.CLUSTER, TO_CLIENT),
    (2, wire.CalendarNotificationFlags, calendar.CLUSTER, TO_CLIENT),
    (3, wire.PrepaymentNotificationFlags, prepayment.CLUSTER, TO_SERVER),
    (4, wire.DeviceManagementNotificationFlags, device_management.CLUSTER, TO_CLIENT),
)


class Flag(NamedTuple):
    """One bit of one notification flag attribute."""

    attribute: int
    mask: int


@functools.cache
def predefined_flags() -> dict[Kind, Flag]:
    found = {}
    for attribute, flags, cluster, direction in _TABLES:
        masks = {name.replace("_", ""): int(flag) for name, flag in flags.__members__.items()}
        for command in cluster.commands:
            if command.direction is direction and (mask := masks.get(command.name.upper())):
                found[cluster.id, command.id] = Flag(attribute, mask)
    return found


class OwnScheme(BaseModel):
    """A notification scheme that a meter has defined."""

    number: int
    event_id: int
    order: int
    # For each attribute, the commands of each of its bits.
    bits: dict[int, list[list[Kind]]] = Field(default_factory=dict)

    @property
    def is_complete(self) -> bool:
        return set(flag_attribute_ids(self.order)) <= {FUNCTIONAL, *self.bits}

    def allocate(self, command: wire.ConfigureNotificationFlags) -> None:
        self.bits[command.notification_flag_attribute_id] = [
            [(each.cluster_id, number) for number in each.command_ids]
            if each.manufacturer_code in _NO_MANUFACTURER
            else []
            for each in command.bit_field_allocations
        ]


class FlagScheme(NamedTuple):
    """A notification scheme as the flag of each kind of command."""

    number: int
    # The attributes that are sent, in order. A one-way mirror has none.
    attributes: tuple[int, ...]
    flags: dict[Kind, Flag]


def scheme(number: int, own: OwnScheme | None) -> FlagScheme | None:
    """Return the scheme of that number, or None if it is unknown or not yet wholly defined."""
    flags = predefined_flags()
    if number == NotificationScheme.NONE:
        return FlagScheme(number, (), {})
    if number in PREDEFINED_FLAG_ORDERS:
        order = PREDEFINED_FLAG_ORDERS[NotificationScheme(number)]
    elif own and own.number == number and own.is_complete:
        order = own.order
        flags = {kind: flag for kind, flag in flags.items() if flag.attribute == FUNCTIONAL}
        for attribute, bits in own.bits.items():
            flags |= {k: Flag(attribute, 1 << n) for n, kinds in enumerate(bits) for k in kinds}
    else:
        return None
    attributes = flag_attribute_ids(order)
    return FlagScheme(
        number, attributes, {k: f for k, f in flags.items() if f.attribute in attributes}
    )
