"""Lists the standard clusters that are defined, and finds the class of a frame's command.

It also reads a cluster's name or number as a person types it.
"""

import re

from sedaemon.errors import InputError
from sedaemon.suggestions import suggest
from sedaemon.zcl import (
    alarms,
    basic,
    calendar,
    commissioning,
    device_management,
    drlc,
    energy_management,
    events,
    foundation,
    identify,
    key_establishment,
    mdu_pairing,
    messaging,
    metering,
    ota,
    power_configuration,
    prepayment,
    price,
    time,
    tunneling,
)
from sedaemon.zcl.cluster import ClusterDefinition, commands_in
from sedaemon.zcl.command import Command
from sedaemon.zcl.frame import Frame

CLUSTERS: dict[int, ClusterDefinition] = {
    cluster.id: cluster
    for cluster in (
        basic.CLUSTER,
        power_configuration.CLUSTER,
        identify.CLUSTER,
        alarms.CLUSTER,
        time.CLUSTER,
        commissioning.CLUSTER,
        ota.CLUSTER,
        price.CLUSTER,
        drlc.CLUSTER,
        metering.CLUSTER,
        messaging.CLUSTER,
        tunneling.CLUSTER,
        prepayment.CLUSTER,
        energy_management.CLUSTER,
        calendar.CLUSTER,
        device_management.CLUSTER,
        events.CLUSTER,
        mdu_pairing.CLUSTER,
        key_establishment.CLUSTER,
    )
}
FOUNDATION_COMMANDS = {command.id: command for command in commands_in(foundation.__name__)}
_SHORT_NAMES = {
    "drlc": drlc.CLUSTER,
    "demand-response": drlc.CLUSTER,
    "load-control": drlc.CLUSTER,
    "simple-metering": metering.CLUSTER,
    "tunnelling": tunneling.CLUSTER,
    "ota": ota.CLUSTER,
    "cbke": key_establishment.CLUSTER,
}


def command_type(cluster_id: int, frame: Frame) -> type[Command] | None:
    """Return the class of a frame's command, or None if it is not defined.

    No manufacturer's own command is defined.
    """
    if not frame.cluster_specific:
        return FOUNDATION_COMMANDS.get(frame.command_id)
    if frame.manufacturer is not None or cluster_id not in CLUSTERS:
        return None
    return CLUSTERS[cluster_id].command(frame.direction, frame.command_id)


def parse_cluster_id(text: str) -> int:
    """Read a cluster's name in any spelling, or its number. Raises InputError."""
    word = _squeezed(text)
    names = {c.name.lower().replace(" ", "-"): c for c in CLUSTERS.values()} | _SHORT_NAMES
    for name, cluster in names.items():
        if _squeezed(name) == word.removesuffix("cluster"):
            return cluster.id
    if re.fullmatch(r"[1-9][0-9]{0,4}", word) and int(word) <= 0xFFFF:
        # 1792 is Price in decimal, and 700 can only have meant it in hex.
        in_hex = len(word) == 3 and int(word, 16) in CLUSTERS
        return int(word, 16 if in_hex else 10)
    if re.fullmatch(r"(0x)?[0-9a-f]{1,4}", word):
        return int(word, 16)
    advice = suggest(word, names, otherwise=f"The names are {', '.join(sorted(names))}.")
    raise InputError(f"{text[:40]!r} is no cluster's name, nor a number such as 0x0700.{advice}")


def _squeezed(name: str) -> str:
    return re.sub(r"(?<=[a-z0-9])[\s_-]+(?=[a-z])", "", name.strip().lower())
