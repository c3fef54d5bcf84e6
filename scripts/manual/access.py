"""docs/access.md, from the access table."""

from collections.abc import Iterator, Mapping

from scripts.manual import table
from sedaemon.network import access_table
from sedaemon.network.access import Access, Who
from sedaemon.zcl.cluster import ClusterDefinition

_INTRODUCTION = """\
# Who may do what

A link key lets a device ask. Whether it is obeyed or believed depends on who it is. This page lists
every command that sedaemon takes from another device, and every attribute that the standard makes
writable. The dispatcher enforces the list, and answers any other sender with NOT_AUTHORIZED. An
attribute that nobody may write is READ_ONLY, except Device Class Value.

*Use* means reading the attributes, binding, asking for reports and being sent publications. For a
client it also means being found and followed as a server. A device that may not use a cluster may
do nothing with it. In a building, [apartments](premises.md#apartments) are kept apart as well. An
[extension's](extensions.md) cluster is open to any device with a link key, and decides the rest
itself.

Basic, Power Configuration, Identify, Alarms and Key Establishment need only the network key. Even
there, an order from an ESI or a controller counts only if it is encrypted with a link key.

`scripts/docs` generates this page.
"""
# Each kind's name in the tables, and what it means.
_KINDS = {
    Who.ANY_DEVICE: ("any device", "Any sender that has the key which the cluster needs"),
    Who.AUTHORIZED_DEVICE: ("authorized device", "A device that has a link key with us"),
    Who.ANY_DEVICE_OF_A_SINGLE_HOME: (
        "any device of a single home",
        "Any device, unless we have `mdu.apartments`",
    ),
    Who.ANY_DEVICE_IF_WE_ARE_AN_ESI: ("any device (on an ESI)", "Any device, if our role is `esi`"),
    Who.AUTHORIZED_DEVICE_IF_WE_ARE_AN_ESI: (
        "authorized device (on an ESI)",
        "An authorized device, if our role is `esi`",
    ),
    Who.ESI: ("ESI", "Our Trust Center, with its mirrors, and `network.esis`"),
    Who.PARTNER: ("partner", "`network.partners`"),
    Who.CONTROLLER: ("controller", "`metering.controllers`"),
    Who.LOCAL_CONTROLLER: ("local controller", "`metering.local_controllers`"),
    Who.MANAGER: ("manager", "`energy_management.managers`"),
    Who.COMMISSIONER: ("commissioner", "`commissioning.commissioners`, or else our Trust Center"),
    Who.UPGRADE_SERVER: ("upgrade server", "`ota.client.servers`, or else our ESIs"),
    Who.MIRRORED_METER: ("its meter", "The device that the mirror was granted to"),
}
_SECTIONS = {
    "Our servers": access_table.SERVERS,
    "Our clients": access_table.CLIENTS,
    "A mirror's servers": access_table.MIRROR_SERVERS,
    "A mirror's clients": access_table.MIRROR_CLIENTS,
}


def page() -> str:
    senders = table(("Sender", "Who that is"), [_KINDS[kind] for kind in Who])
    parts = [_INTRODUCTION, f"## Senders\n\n{senders}"]
    for heading, entries in _SECTIONS.items():
        rules = table(("Cluster", "What", "Who", "Limit"), _rows(entries))
        parts.append(f"## {heading}\n\n{rules}")
    return "\n".join(parts)


def _rows(entries: Mapping[ClusterDefinition, Access]) -> Iterator[tuple[str, str, str, str]]:
    for cluster, access in entries.items():
        yield cluster.name, "Use", _words(access.users), ""
        for rule in access.commands:
            yield "", ", ".join(kind.name for kind in rule.kinds), _words(rule.who), rule.note
        for write in access.writes:
            names = ", ".join(f"`{name}`" for name in write.names)
            if write.names == ("*",):
                names = "any attribute" if write is access.writes[0] else "any other attribute"
            yield "", f"Write {names}", _words(write.who), ""


def _words(who: Who) -> str:
    return ", ".join(_KINDS[kind][0] for kind in who) or "nobody"
