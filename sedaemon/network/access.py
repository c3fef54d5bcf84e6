"""Works out what kind of sender a device is, and whether an access rule lets it through.

The gate decides whether a frame is secured well enough to be read. A link key only lets a device
ask. Whether it is obeyed or believed depends on who it is, and `access_table.py` says that for
every command and every writable attribute. What the table does not list is refused.
"""

import enum
from collections.abc import Callable
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Protocol

from sedaemon.eui64 import Eui64
from sedaemon.network.device import Origin
from sedaemon.network.node_core import NodeCore
from sedaemon.zcl import foundation
from sedaemon.zcl.command import Command
from sedaemon.zcl.foundation import Status


class Receiver(Protocol):
    """What the rules need to know of the side of a cluster that a frame is addressed to."""

    @property
    def node(self) -> NodeCore: ...

    def is_mirror_of(self, eui64: Eui64) -> bool: ...


class Who(enum.Flag):
    """The kinds of sender. One device may be of several kinds."""

    NOBODY = 0
    ANY_DEVICE = enum.auto()
    AUTHORIZED_DEVICE = enum.auto()
    ANY_DEVICE_OF_A_SINGLE_HOME = enum.auto()
    ANY_DEVICE_IF_WE_ARE_AN_ESI = enum.auto()
    AUTHORIZED_DEVICE_IF_WE_ARE_AN_ESI = enum.auto()
    ESI = enum.auto()
    PARTNER = enum.auto()
    CONTROLLER = enum.auto()
    LOCAL_CONTROLLER = enum.auto()
    MANAGER = enum.auto()
    COMMISSIONER = enum.auto()
    UPGRADE_SERVER = enum.auto()
    MIRRORED_METER = enum.auto()

    def includes(self, cluster: Receiver, eui64: Eui64) -> bool:
        """Return whether the device is of one of these kinds, as that cluster of ours sees it."""
        return any(_TESTS[kind](cluster, eui64) for kind in self)

    def sent(self, cluster: Receiver, origin: Origin) -> bool:
        """Return whether a frame is known to come from such a device.

        Whoever holds the network key can put another's address on an unencrypted frame, so that
        address earns nothing that other devices lack.
        """
        credible = self if origin.encrypted else self & (Who.ANY_DEVICE | Who.AUTHORIZED_DEVICE)
        return credible.includes(cluster, origin.peer.eui64)


def _is_authorized(cluster: Receiver, eui64: Eui64) -> bool:
    return cluster.node.gate.is_open(eui64)


def _is_on_an_esi(cluster: Receiver) -> bool:
    return cluster.node.config.role == "esi"


def _is_commissioner(cluster: Receiver, eui64: Eui64) -> bool:
    named = cluster.node.config.commissioning.commissioners
    return eui64 in named if named else eui64 == cluster.node.trust_center


def _is_upgrade_server(cluster: Receiver, eui64: Eui64) -> bool:
    settings = cluster.node.config.ota.client
    if settings is not None and settings.servers:
        return eui64 in settings.servers
    return cluster.node.is_esi(eui64)


_TESTS: dict[Who, Callable[[Receiver, Eui64], bool]] = {
    Who.ANY_DEVICE: lambda cluster, eui64: True,
    Who.AUTHORIZED_DEVICE: _is_authorized,
    Who.ANY_DEVICE_OF_A_SINGLE_HOME: lambda cluster, eui64: not cluster.node.config.mdu.apartments,
    Who.ANY_DEVICE_IF_WE_ARE_AN_ESI: lambda cluster, eui64: _is_on_an_esi(cluster),
    Who.AUTHORIZED_DEVICE_IF_WE_ARE_AN_ESI: lambda cluster, eui64: (
        _is_on_an_esi(cluster) and _is_authorized(cluster, eui64)
    ),
    Who.ESI: lambda cluster, eui64: cluster.node.is_esi(eui64),
    Who.PARTNER: lambda cluster, eui64: eui64 in cluster.node.config.network.partners,
    Who.CONTROLLER: lambda cluster, eui64: eui64 in cluster.node.config.metering.controllers,
    Who.LOCAL_CONTROLLER: lambda cluster, eui64: (
        eui64 in cluster.node.config.metering.local_controllers
    ),
    Who.MANAGER: lambda cluster, eui64: eui64 in cluster.node.config.energy_management.managers,
    Who.COMMISSIONER: _is_commissioner,
    Who.UPGRADE_SERVER: _is_upgrade_server,
    Who.MIRRORED_METER: lambda cluster, eui64: (
        cluster.is_mirror_of(eui64) and _is_authorized(cluster, eui64)
    ),
}


class Commands:
    """A rule that says who may send some commands."""

    def __init__(
        self,
        who: Who,
        *kinds: type[Command],
        unencrypted: bool = False,
        refusal: Command | Status = Status.NOT_AUTHORIZED,
        note: str = "",
    ) -> None:
        self.who = who
        self.kinds = kinds
        # The standard has these sent under the network key, so their address has to be believed.
        self.unencrypted = unencrypted
        # The answer to any other sender.
        self.refusal = refusal
        # For the manual: what the handler still decides about a sender that is let through.
        self.note = note

    def allows(self, cluster: Receiver, origin: Origin) -> bool:
        if self.unencrypted:
            return self.who.includes(cluster, origin.peer.eui64)
        return self.who.sent(cluster, origin)


class Writes:
    """A rule that says who may write some attributes. In a name, `*` stands for any text."""

    def __init__(self, who: Who, *names: str, refusal: Status = Status.NOT_AUTHORIZED) -> None:
        self.who = who
        self.names = names
        self.refusal = refusal

    def covers(self, attribute: str) -> bool:
        return any(fnmatchcase(attribute, name) for name in self.names)


# Every cluster has these. A write is then judged attribute by attribute.
GENERAL_COMMANDS = (
    Commands(
        Who.ANY_DEVICE,
        foundation.ReadAttributes,
        foundation.DiscoverAttributes,
        foundation.ReadReportingConfiguration,
        foundation.WriteAttributes,
        foundation.WriteAttributesUndivided,
        foundation.WriteAttributesNoResponse,
    ),
    Commands(Who.AUTHORIZED_DEVICE, foundation.ConfigureReporting),
)


@dataclass(frozen=True)
class Access:
    """The rules for one side of a cluster: its users, and who may command it or write to it."""

    # Who may use it at all: read it, bind to it and be published to, or be followed as a server.
    users: Who
    commands: tuple[Commands, ...] = ()
    writes: tuple[Writes, ...] = ()

    def rule_for(self, kind: type[Command]) -> Commands | None:
        rules = (*self.commands, *GENERAL_COMMANDS)
        return next((rule for rule in rules if kind in rule.kinds), None)

    def rule_for_writing(self, attribute: str) -> Writes | None:
        return next((rule for rule in self.writes if rule.covers(attribute)), None)

    def command_refusal(
        self, cluster: Receiver, kind: type[Command], origin: Origin
    ) -> Command | Status | None:
        """Return the answer that refuses a user's command, or None if it may send it."""
        rule = self.rule_for(kind)
        if rule is None:
            return Status.NOT_AUTHORIZED
        return None if rule.allows(cluster, origin) else rule.refusal

    def write_refusal(self, cluster: Receiver, attribute: str, origin: Origin) -> Status | None:
        """Return the status that refuses a user's write, or None if it may write."""
        rule = self.rule_for_writing(attribute)
        if rule is None:
            return Status.NOT_AUTHORIZED
        return None if rule.who.sent(cluster, origin) else rule.refusal


class CustomAccess(Access):
    """The access to an extension's cluster, whose own handlers decide whom they obey."""

    def rule_for(self, kind: type[Command]) -> Commands:
        return Commands(self.users, kind)

    def rule_for_writing(self, attribute: str) -> Writes:
        return Writes(self.users, attribute)
