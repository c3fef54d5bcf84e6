"""A mirror's servers stand in for the sleeping meter's Basic, Metering and Prepayment servers.

They answer other devices from the attributes that the meter last reported, and buffer those
devices' commands until it wakes.
"""

from collections.abc import Mapping
from typing import Any, ClassVar

from sedaemon.clusters.metering import SUMMATIONS
from sedaemon.clusters.mirror.mirror import Mirror
from sedaemon.network import access_table
from sedaemon.network.cluster import Reply, Server, handles
from sedaemon.network.device import Origin
from sedaemon.zcl import basic, metering, prepayment
from sedaemon.zcl.command import TO_SERVER, Command
from sedaemon.zcl.foundation import Status

_FROM_MIRRORS = (
    metering.RequestMirrorResponse,
    metering.MirrorRemoved,
    metering.MirrorReportAttributeResponse,
)
_FOR_THE_METER = [
    command
    for command in (*metering.CLUSTER.commands, *prepayment.CLUSTER.commands)
    if command.direction is TO_SERVER and command not in _FROM_MIRRORS
]


class MirrorServer(Server):
    """Serves the attributes that the meter has reported, and buffers commands for it."""

    access_entries = access_table.MIRROR_SERVERS
    # D.3.4.4.2 gives ATTRIBUTE_UNAVAILABLE no value, so these are invalid until reported.
    mandatory: ClassVar[tuple[str, ...]]

    def __init__(self, mirror: Mirror) -> None:
        super().__init__(mirror.node)
        self.mirror = mirror
        mirror.values_changed.connect(self._report_change)

    async def attributes(self) -> Mapping[str, Any]:
        reported = self.mirror.values.get(self.definition.id, {})
        return self.screened(dict.fromkeys(self.mandatory) | reported)

    @handles(*_FOR_THE_METER)
    async def buffer_command(self, command: Command, origin: Origin) -> Reply:
        # One that is addressed to every endpoint would wait for every meter.
        if origin.broadcast:
            return Status.NOT_AUTHORIZED
        return await self.mirror.delivery.buffer_command(command, origin)

    def _report_change(self, cluster: int) -> None:
        if cluster == self.definition.id:
            self.node.reporting.changed(self)


class MirrorBasicServer(MirrorServer):
    """Serves the meter's Basic attributes."""

    definition = basic.CLUSTER
    mandatory = ("zcl_version", "power_source")

    async def attributes(self) -> Mapping[str, Any]:
        own = {"physical_environment": basic.PhysicalEnvironment.UNSPECIFIED}
        return {**await super().attributes(), **own}


class MirrorMeteringServer(MirrorServer):
    """Serves the meter's Metering attributes, under its mirrored device type."""

    definition = metering.CLUSTER
    mandatory = (
        "current_summation_delivered",
        "status",
        "unit_of_measure",
        "summation_formatting",
        "metering_device_type",
    )

    async def attributes(self) -> Mapping[str, Any]:
        values = dict(await super().attributes())
        if (kind := values["metering_device_type"]) is not None:
            values["metering_device_type"] = metering.MeteringDeviceType(kind).mirrored
        if owner := self.mirror.owner:
            # By this a display knows the meter from the ESI's own account of it.
            values["module_serial_number"] = owner.eui64.replace(":", "").encode()
            meters = self.mirror.meters
            meter = await self.node.store.transaction(
                lambda transaction: meters.at(transaction, owner)
            )
            for direction, register in meter.registers.items():
                # A held reading is not served here either.
                if register.doubted and SUMMATIONS[direction] in values:
                    values[SUMMATIONS[direction]] = None
        return values


class MirrorPrepaymentServer(MirrorServer):
    """Serves the meter's Prepayment attributes."""

    definition = prepayment.CLUSTER
    mandatory = ("payment_control_configuration",)
