"""Feeding at given times, and another maker's meter that says whatever a test has it say."""

import asyncio
from datetime import timedelta

from sedaemon.clock import iso, to_zigbee
from sedaemon.network.cluster import Server
from sedaemon.network.device import Peer
from sedaemon.network.zdo.client import RemoteZdo
from sedaemon.zcl import metering
from sedaemon.zcl.command import TO_CLIENT, TO_SERVER
from sedaemon.zcl.foundation import AttributeRecord, ReportAttributes, Status
from tests.support.home import START, eventually

T0 = to_zigbee(START)
HOUR = 3600
DAY = 86_400
KILOWATT_HOURS = {
    "metering_device_type": 0,
    "unit_of_measure": 0,
    "multiplier": 1,
    "divisor": 1000,
    "summation_formatting": 0x33,
    "status": 0,
}


def at(seconds):
    """So long after the tests' start, as an operation takes it."""
    return iso(START + timedelta(seconds=seconds))


def jump(seconds, *members):
    """Set the clocks to so long after the start, without living through the time between."""
    for clock in (members[0].home.clock, *(member.daemon.clock for member in members)):
        clock.set(START + timedelta(seconds=seconds))


async def kill(member):
    """Leaves its database as it is at this moment, without what a clean stop would write."""
    files = {path: path.read_bytes() for path in member.settings["state_dir"].glob("sedaemon.db*")}
    await member.stop()
    for path, content in files.items():
        path.write_bytes(content)
    return b"".join(files.values())


async def plain_device(home, **settings):
    """It has a key and no clusters, so it says only what the test makes it say."""
    if home.esi is None:
        await home.start_esi(suites=(1,))
    return await home.join("range_extender", suites=(1,), **settings)


async def bound_device(home):
    """A plain one that is sent what the ESI's Metering server publishes."""
    device = await plain_device(home)
    device.side(metering.CLUSTER.id, TO_CLIENT)
    await RemoteZdo(device.node, home.esi.eui64).bind(1, metering.CLUSTER.id, 1)
    return device


async def feed(member, readings, **others):
    for seconds, delivered in readings:
        await member.call("meter.feed", delivered=str(delivered), at=at(seconds), **others)


async def read(member, *names, **route):
    return list((await member.read(metering.CLUSTER, *names, **route)).values())


async def shown(member, *keys, meter=0):
    meters = await member.call("meter.list")
    return tuple(meters[meter][key] for key in keys) if len(meters) > meter else None


async def shows(member, within=120, meter=0, **expected):
    async def matches():
        return await shown(member, *expected, meter=meter) == tuple(expected.values())

    try:
        await eventually(matches, within, step=max(within / 120, 1))
    except AssertionError:
        raise AssertionError(f"{expected} is not in {await member.call('meter.list')}") from None


async def consumption(member, **query):
    rows = await member.call("meter.history", **query)
    return [row["delivered"] for row in rows]


def records(cluster=metering.CLUSTER, **values):
    table = cluster.server_attributes
    return tuple(AttributeRecord(table[n].id, table[n].data_type, v) for n, v in values.items())


class ForeignMeter(Server):
    """Unless it `reports`, it takes no reporting configuration, and so is polled."""

    definition = metering.CLUSTER

    def __init__(self, member, values, reports):
        super().__init__(member.node)
        self.member, self.values, self.silent = member, values, False
        self.reports = reports
        self.endpoints.append(1)
        member.node.endpoints[1].clusters[metering.CLUSTER.id, TO_SERVER] = self

    async def attributes(self):
        return self.values

    def handler(self, command):
        if self.silent:
            return lambda *_: asyncio.sleep(0, Status.FAILURE)
        if command.name == "ConfigureReporting" and not self.reports:
            return lambda *_: Status.UNSUP_GENERAL_COMMAND
        return super().handler(command)

    async def says(self, **values):
        self.values.update(values)
        await self.send(Peer(self.member.home.esi.eui64, 1), ReportAttributes(records(**values)))
        await asyncio.sleep(5)

    async def sends(self, frame_hex):
        esi = Peer(self.member.home.esi.eui64, 1, via=1)
        frame = bytes.fromhex(frame_hex)
        await self.node.messenger.send(esi, metering.CLUSTER.id, frame, encrypted=True)
        await asyncio.sleep(5)


async def foreign_meter(home, name=None, *, reports=False, **values):
    if home.esi is None:
        await home.start_esi(suites=(1,))
    member = home.prepare("range_extender", name, suites=(1,))
    await home.register(member)
    await member.start()
    meter = ForeignMeter(member, KILOWATT_HOURS | values, reports)
    await eventually(lambda: member.emitted("device.discovered"), within=300)
    await asyncio.sleep(10)
    return meter
