"""A device on a virtual stick, watched from both ends of the air."""

import asyncio

from sedaemon.clock import to_zigbee
from sedaemon.clusters.drlc import DrlcServer
from sedaemon.network.device import Peer
from sedaemon.zcl.drlc import CriticalityLevel, DeviceClass, LoadControlEvent, ReportEventStatus

# Table D-9
RECEIVED, STARTED, COMPLETED, OPTED_OUT, OPTED_IN, CANCELLED, SUPERSEDED = range(1, 8)
PARTLY_OUT, PARTLY_IN, NO_PART = 0x08, 0x09, 0x0A
EXPIRED, UNDEFINED, REJECTED = 0xFB, 0xFD, 0xFE
WHOLE_LIFE = [RECEIVED, STARTED, COMPLETED]
# Longer than a report's random delay.
SETTLE = 8
NORMAL = ("run", None)


def load_event(event_id, start=0, minutes=10, classes=0x0FFF, group=0, level=2, **fields):
    return LoadControlEvent(
        event_id, DeviceClass(classes), group, start, minutes, CriticalityLevel(level), **fields
    )


async def minutes(count):
    await asyncio.sleep(60 * count)


async def add(esi, duration="10m", **options):
    event = await esi.call("event.add", duration=duration, **options)
    await asyncio.sleep(SETTLE)
    return event["id"]


async def send(esi, device, *commands):
    """As another make of ESI would, past our server's own rules."""
    for command in commands:
        await esi.cluster(DrlcServer).send(Peer(device.eui64, 1), command)
    await asyncio.sleep(SETTLE)


def reports(esi, device, event_id):
    return [
        command
        for packet, _, command in esi.frames
        if isinstance(command, ReportEventStatus)
        and (packet.eui64, command.issuer_event_id) == (device.eui64, event_id)
    ]


def statuses(esi, device, event_id):
    return [report.event_status for report in reports(esi, device, event_id)]


async def states(esi, event_id):
    """The ESI's record, by device."""
    shown = await esi.call("event.show", id=event_id)
    return {device["name"]: device["state"] for device in shown["devices"]}


async def output(device):
    present = await device.call("event.output")
    return present["state"], present["event"]


def switches(device, since):
    """(seconds after `since`, state, event) for each change of the output."""
    changes, last = [], ("run", None)
    for event in device.emitted("load.output"):
        seconds, state = to_zigbee(event.at) - since, (event.data["state"], event.data["event"])
        if state != last and seconds >= 0:
            changes.append((seconds, *state))
        last = state
    return changes


def now(member):
    return member.node.clock.zigbee_now()
