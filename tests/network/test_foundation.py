"""What every cluster shares, with frames written by hand from the ZCL's layouts."""

import asyncio
import itertools

import pytest

from sedaemon.clusters.messaging import MessagingServer
from sedaemon.network.cluster import ALREADY_ANSWERED
from sedaemon.network.device import Peer
from sedaemon.network.inbox import MAX_QUEUED
from sedaemon.network.peer_events import PeerEvent
from sedaemon.network.zdo import client as zdo_client
from sedaemon.network.zdo import messages as zdo
from sedaemon.radio.protocol import DeliveryError, Packet
from sedaemon.zcl import basic, identify, time
from sedaemon.zcl import foundation as zcl
from sedaemon.zcl.foundation import DataType, Status
from sedaemon.zcl.messaging import GetLastMessage
from tests.support.home import eventually

BASIC, IDENTIFY, TIME, MESSAGING = 0x0000, 0x0003, 0x000A, 0x0703


@pytest.fixture
async def display(home):
    return await home.join("display")


async def answers(display, cluster, request, encrypted=True):
    """The ESI's frames in reply, in hex, and whether each was encrypted."""
    display.frames.clear()
    peer = Peer(display.home.esi.eui64, 1, via=1)
    await display.node.messenger.send(peer, cluster, bytes.fromhex(request), encrypted=encrypted)
    await asyncio.sleep(1)
    return [(p.payload.hex(" "), p.encrypted) for p, _, _ in display.frames if p.cluster == cluster]


async def test_default_responses_follow_5_11(display):
    for cluster, request, response in [
        (MESSAGING, "01 41 00", "18 41 0b 00 8b"),  # nothing to return: NOT_FOUND
        (MESSAGING, "11 42 00", "18 42 0b 00 8b"),  # an error is told though disabled
        (MESSAGING, "01 43 7f", "18 43 0b 7f 81"),  # UNSUP_CLUSTER_COMMAND
        (MESSAGING, "01 44 01 00 00", "18 44 0b 01 80"),  # MALFORMED_COMMAND
        (MESSAGING, "00 45 7f", "18 45 0b 7f 82"),  # UNSUP_GENERAL_COMMAND
        (MESSAGING, "05 34 12 46 00", "1c 34 12 46 0b 00 83"),  # a manufacturer's
        (0x0006, "01 47 00", "18 47 0b 00 c3"),  # UNSUPPORTED_CLUSTER
        (IDENTIFY, "01 48 00 00 00", "18 48 0b 00 00"),  # SUCCESS, since it was asked for
    ]:
        assert await answers(display, cluster, request) == [(response, True)]

    # What gets no answer.
    assert await answers(display, IDENTIFY, "11 01 00 00 00") == []
    assert await answers(display, MESSAGING, "00 02 0b 00 81") == []
    assert await answers(display, MESSAGING, "00 03 0b 00 81", encrypted=False) == []
    assert await answers(display, MESSAGING, "01") == []


async def test_attributes_are_read_and_discovered(home, display):
    # An open cluster is answered as it was asked.
    for encrypted in (True, False):
        reply = await answers(display, BASIC, "00 09 00 07 00 ff 7f", encrypted)
        assert reply == [("18 09 01 07 00 00 30 01 ff 7f 86", encrypted)]

    # A long read is cut to the peer's transfer size.
    await asyncio.sleep(10)
    await home.esi.node.directory.update(display.eui64, max_transfer=128)
    reply = await display.request(zcl.ReadAttributes((0x0004,) * 40), cluster=basic.CLUSTER)
    # Each record is 2 + 1 + 1 + 9 octets, after a header of 3.
    assert len(reply.records) == (128 - 3) // 13

    first = await display.request(zcl.DiscoverAttributes(0, 2), cluster=time.CLUSTER)
    rest = await display.request(zcl.DiscoverAttributes(7, 9), cluster=time.CLUSTER)
    assert (first.discovery_complete, [a.attribute_id for a in first.attributes]) == (False, [0, 1])
    assert (rest.discovery_complete, [a.attribute_id for a in rest.attributes]) == (True, [7, 9])


async def test_writes(home, display):
    async def write(cluster, *records, kind=zcl.WriteAttributes):
        command = kind(tuple(zcl.AttributeRecord(*record) for record in records))
        return [
            record.status for record in (await display.request(command, cluster=cluster)).records
        ]

    good, unknown = (0, DataType.UINT16, 60), (9, DataType.UINT16, 1)
    assert await write(time.CLUSTER, (0, DataType.UTC_TIME, 5)) == [Status.READ_ONLY]
    assert await write(identify.CLUSTER, (0, DataType.UINT8, 5)) == [Status.INVALID_DATA_TYPE]
    undivided = await write(identify.CLUSTER, good, unknown, kind=zcl.WriteAttributesUndivided)
    assert undivided == [Status.UNSUPPORTED_ATTRIBUTE]
    assert await display.read(identify.CLUSTER, "identify_time") == {"identify_time": 0}
    assert await write(identify.CLUSTER, good) == [Status.SUCCESS]
    await asyncio.sleep(20)
    assert (await display.request(identify.IdentifyQuery())).timeout == 40
    assert len(home.esi.emitted("identify")) == 1


async def test_reports_follow_their_configuration_across_a_restart(home):
    display = await home.join("appliance")

    async def configure(minimum, maximum):
        record = zcl.ReportingRecord(0, 0, DataType.UTC_TIME, minimum, maximum, 10**6)
        reply = await display.request(zcl.ConfigureReporting((record,)), cluster=time.CLUSTER)
        return reply.records[0].status

    await zdo_client.RemoteZdo(display.node, home.esi.eui64).bind(1, TIME, 1)
    assert await configure(1, 59) is Status.INVALID_VALUE
    assert await configure(1, 100) is Status.SUCCESS
    await home.esi.restart()
    display.frames.clear()
    await asyncio.sleep(350)
    times = [report.records[0].value for report in display.received(zcl.ReportAttributes)]
    assert [later - earlier for earlier, later in itertools.pairwise(times)] == pytest.approx(
        [100] * 3, abs=1
    )
    query = zcl.ReadReportingConfiguration((zcl.ReportingQuery(0, 0),))
    [stored] = (await display.request(query, cluster=time.CLUSTER)).records
    assert (stored.minimum_interval, stored.maximum_interval) == (1, 100)

    # A device that is heard again does not wait out the long delay of a dead one.
    await display.stop()
    await asyncio.sleep(1500)
    display.frames.clear()
    await display.start()
    await eventually(lambda: display.received(zcl.ReportAttributes), within=30)

    await configure(1, 0xFFFF)
    display.frames.clear()
    await asyncio.sleep(300)
    assert display.received(zcl.ReportAttributes) == []


async def configure_time_reports(display, minimum, maximum):
    record = zcl.ReportingRecord(0, 0, DataType.UTC_TIME, minimum, maximum, 1)
    reply = await display.request(zcl.ConfigureReporting((record,)), cluster=time.CLUSTER)
    return reply.records[0].status


async def test_a_minimum_interval_is_kept_below_the_maximum(display):
    """5.11. A refusal of equal ones would leave the device without reports."""
    assert await configure_time_reports(display, 61, 60) is Status.INVALID_VALUE
    assert await configure_time_reports(display, 60, 60) is Status.SUCCESS
    query = zcl.ReadReportingConfiguration((zcl.ReportingQuery(0, 0),))
    [stored] = (await display.request(query, cluster=time.CLUSTER)).records
    assert (stored.minimum_interval, stored.maximum_interval) == (59, 60)


async def test_ending_reports_leaves_no_task_behind(home, display):
    """They count towards no limit, and a device could end them from each of 240 endpoints."""
    await asyncio.sleep(300)
    before = len(home.esi.node.tasks)
    for maximum in (100, 0xFFFF, 0xFFFF):
        assert await configure_time_reports(display, 1, maximum) is Status.SUCCESS
    await asyncio.sleep(5)
    assert len(home.esi.node.tasks) == before


async def test_zdo_describes_the_esi_and_keeps_bindings(home, display):
    esi, remote = home.esi, zdo_client.RemoteZdo(display.node, home.esi.eui64)

    async def ask(request):
        return await zdo_client.ask(display.node, Peer(esi.eui64, 0), request)

    descriptor = (await remote.descriptors())[0]
    assert descriptor.device_id == 0x0500
    # Tables 6-1 and 6-3
    assert {0x0000, 0x0800, 0x000A, 0x0700, 0x0701, 0x0703} <= set(descriptor.servers)
    assert await remote.endpoints_serving(0x0800) == [1]
    assert await remote.endpoints_serving(0x0006) == []
    assert (await ask(zdo.SimpleDescriptorRequest(0, 9))).status is zdo.ZdoStatus.NOT_ACTIVE
    assert await remote.bind(9, MESSAGING, 1) is zdo.ZdoStatus.INVALID_EP

    unbind = zdo.UnbindRequest(esi.eui64, 1, MESSAGING, zdo.UNICAST, zdo.ABSENT, display.eui64, 1)
    total = (await ask(zdo.BindingTableRequest(0))).total
    assert (await ask(unbind)).status is zdo.ZdoStatus.SUCCESS
    await esi.restart()
    assert (await ask(unbind)).status is zdo.ZdoStatus.NO_ENTRY
    assert (await ask(zdo.BindingTableRequest(0))).total == total - 1
    await esi.call("message.send", text="Not for the unbound")
    await asyncio.sleep(300)
    assert display.emitted("message.received") == []


async def test_a_device_that_never_binds_is_bound_by_the_esi(home, monkeypatch):
    monkeypatch.setattr("sedaemon.network.cluster.EsiClient.binds", False)
    display = await home.join("appliance")
    await home.esi.call("message.send", text="Old device")
    await eventually(lambda: display.emitted("message.received"), within=200)
    assert "Messaging" in (await home.esi.call("device.list"))[0]["bindings"]


@pytest.mark.slow
async def test_discovery_backs_off_and_one_clients_failure_stops_no_other(home, display):
    async def silent(*_):
        return ALREADY_ANSWERED

    home.esi.cluster(MessagingServer).last_message = silent
    await display.restart()
    # The ESI is heard all the time, but never answers that one request.
    for _ in range(30):
        await asyncio.sleep(20)
        display.node.peer_events.send(home.esi.eui64, PeerEvent.HEARD)
    # At joining, then after 0, 15, 30, 60, 120 and 240 s.
    assert len(home.esi.received(GetLastMessage)) == 7

    # The Time client cannot store a new zone, and Messaging comes after it.
    await display.node.store.rows("PRAGMA query_only = ON")
    await home.esi.restart(timezone="Asia/Tokyo")
    home.esi.frames.clear()
    display.node.peer_events.send(home.esi.eui64, PeerEvent.RETURNED)
    await eventually(lambda: home.esi.received(GetLastMessage), within=30)
    await display.node.store.rows("PRAGMA query_only = OFF")


@pytest.mark.also_under_memory_cap
async def test_a_device_whose_queue_is_full_is_refused_and_others_are_served(home, display):
    other, release = await home.join("display"), asyncio.Event()
    server = home.esi.side(MESSAGING, GetLastMessage.direction)
    answer = server.last_message

    async def stuck(request, origin):
        if origin.peer.eui64 == display.eui64:
            await release.wait()
        return await answer(request, origin)

    server.last_message = stuck
    frame = Packet(0, home.esi.eui64, 0x0109, MESSAGING, 1, 1, b"\x01\x01\x00", encrypted=True)
    for _ in range(1 + MAX_QUEUED):
        await display.node.radio.send(frame)
    with pytest.raises(DeliveryError):
        await display.node.radio.send(frame)
    assert await other.request(GetLastMessage()) is Status.NOT_FOUND
