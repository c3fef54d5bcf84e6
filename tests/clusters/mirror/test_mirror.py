"""The ESI's mirrors, with a meter that is played by hand (SE 1.2a D.3.4.4)."""

import asyncio

import pytest

from sedaemon.network.device import Origin, Peer
from sedaemon.network.zdo.client import RemoteZdo
from sedaemon.radio.protocol import DeliveryError
from sedaemon.zcl import basic, messaging, prepayment, price
from sedaemon.zcl import metering as wire
from sedaemon.zcl.command import TO_CLIENT, TO_SERVER
from sedaemon.zcl.foundation import (
    AttributeRecord,
    DataType,
    DefaultResponse,
    ReportAttributes,
    Status,
)
from sedaemon.zcl.metering import NotificationScheme
from tests.clusters.metering.support import (
    DAY,
    HOUR,
    KILOWATT_HOURS,
    T0,
    at,
    consumption,
    jump,
    plain_device,
    read,
    records,
    shown,
    shows,
)
from tests.support.members import address

MIRROR = 16
LAST = AttributeRecord(0xFFFE, DataType.ENUM8, 1)
GAS = KILOWATT_HOURS | {"metering_device_type": 1, "unit_of_measure": 1}
STAY_AWAKE = 1 << 4
GET_SNAPSHOT = 1 << 22
PROFILE = wire.GetProfile(wire.IntervalChannel(0), 0, 1)
TOP_UP = prepayment.ConsumerTopUp(prepayment.OriginatingDevice(2), b"1234")


def get_snapshot(offset=0):
    return wire.GetSnapshot(0, 1, offset, None)


async def report(meter, *extra, cluster=wire.CLUSTER, **values):
    command = ReportAttributes((*records(cluster, **values), *extra))
    return await meter.request(command, cluster=cluster, endpoint=MIRROR)


async def flags(meter):
    return list((await report(meter, LAST)).notification_flags)


async def configure(meter, scheme, event_id=1, notifies=True):
    command = wire.ConfigureMirror(event_id, 1800, notifies, NotificationScheme(scheme))
    return await meter.request(command, endpoint=MIRROR)


async def fetch(meter, scheme, attribute, mask):
    command = wire.GetNotifiedMessage(NotificationScheme(scheme), attribute, mask)
    status = await meter.request(command, endpoint=MIRROR)
    await asyncio.sleep(5)
    return status


def sequences(member, kind):
    return [frame.sequence for _, frame, command in member.frames if isinstance(command, kind)]


async def lose(packet):
    raise DeliveryError("Not acknowledged.")


@pytest.fixture
async def meter(home):
    await home.start_esi(suites=(1,), metering={"trusted_meters": address(2)})
    meter = await plain_device(home)
    assert await meter.request(wire.RequestMirror()) == wire.RequestMirrorResponse(MIRROR)
    await report(meter, **GAS, current_summation_delivered=25_000)
    return meter


@pytest.fixture
async def asker(home, meter):
    return await plain_device(home)


async def test_mirrors_are_granted_owned_and_removed(home):
    esi = await home.start_esi(suites=(1,), metering={"mirrors": 1})
    meter = await plain_device(home)
    other = await plain_device(home)

    async def offered():
        environment = await other.read(basic.CLUSTER, "physical_environment")
        endpoints = await RemoteZdo(other.node, esi.eui64).endpoints_serving(wire.CLUSTER.id)
        return environment["physical_environment"], endpoints

    assert await offered() == (1, [1])
    for _ in range(2):
        assert (await meter.request(wire.RequestMirror())).endpoint_id == MIRROR
    assert (await other.request(wire.RequestMirror())).to_bytes() == b"\xff\xff"
    assert await offered() == (0, [1, MIRROR])
    assert await read(other, "current_summation_delivered", "divisor", endpoint=MIRROR) == [None]

    assert await report(meter, **GAS, current_summation_delivered=5_655_830) is Status.SUCCESS
    assert await report(meter, AttributeRecord(0x7777, DataType.UINT8, 1)) == 0x86
    assert await report(meter, cluster=basic.CLUSTER, manufacturer_name="Acme") is Status.SUCCESS
    assert await report(other, current_summation_delivered=1) is Status.NOT_AUTHORIZED
    assert await other.request(wire.RemoveMirror(), endpoint=MIRROR) is Status.NOT_AUTHORIZED
    assert await other.request(PROFILE, endpoint=MIRROR) is Status.UNSUP_CLUSTER_COMMAND
    await esi.restart()
    names = "metering_device_type", "current_summation_delivered"
    assert await read(other, *names, endpoint=MIRROR) == [128, 5_655_830]
    maker = await other.read(basic.CLUSTER, "manufacturer_name", endpoint=MIRROR)
    assert maker == {"manufacturer_name": "Acme"}

    assert await meter.request(wire.RemoveMirror(), endpoint=MIRROR) == wire.MirrorRemoved(MIRROR)
    assert await offered() == (1, [1])
    assert (await other.request(wire.RequestMirror())).endpoint_id == MIRROR
    assert await read(meter, *names, endpoint=MIRROR) == [None]
    await esi.call("device.remove", device=other.eui64)
    assert await esi.call("meter.mirrors") == []


async def test_each_value_keeps_its_unit_and_markers_stay_unknown(home, meter):
    tiers = dict.fromkeys(f"current_tier{n}_summation_delivered" for n in (1, 2))
    energy = {
        "alternative_unit_of_measure": 0,
        "current_day_alternative_consumption_delivered": 98_493,
    }
    await report(meter, current_summation_delivered=25_854, instantaneous_demand=8658, **tiers)
    await report(meter, **energy)
    assert await read(meter, *tiers, *energy, endpoint=MIRROR) == [None, None, 0, 98_493]
    keys = "commodity", "delivered", "unit", "demand", "demand_unit", "source"
    assert await shown(home.esi, *keys) == ("gas", "25.854", "m3", "8.658", "m3/h", "mirror")


async def test_first_reports_come_in_the_order_of_their_ids(home):
    meter = await plain_device(home)
    await meter.request(wire.RequestMirror())
    await report(meter, current_summation_delivered=5_655_830, status=0)
    await report(meter, unit_of_measure=1, multiplier=1)
    assert await home.esi.call("meter.list") == []
    await report(meter, divisor=1000, summation_formatting=0x33, metering_device_type=1)
    assert await shown(home.esi, "delivered") == ("5655.83",)
    await report(meter, current_summation_delivered=5_656_000)
    assert await consumption(home.esi, by="day") == ["0.17"]


async def test_the_news_of_the_esi_raises_flags(home, monkeypatch):
    esi = await home.start_esi(suites=(1,))
    meter = await plain_device(home)
    for cluster in (price.CLUSTER, messaging.CLUSTER):
        meter.side(cluster.id, TO_CLIENT)
    await asyncio.sleep(10)
    await esi.node.directory.update(meter.eui64, descriptors=(meter.node.endpoints[1].descriptor,))
    await meter.request(wire.RequestMirror())
    await report(meter, **KILOWATT_HOURS)
    await configure(meter, 2)

    async def flags_after(request=None):
        """Those of Tables D-59 and D-69."""
        if request:
            await meter.request(request)
        return (await flags(meter))[:2]

    # A meter need only ask for the current price, so each is news again as it begins.
    await esi.call("price.set", price="0.1")
    await esi.call("price.set", price="0.2", start=at(HOUR))
    assert [await flags_after(), await flags_after(price.GetCurrentPrice())] == [[0, 1], [0, 0]]
    jump(HOUR, esi)
    assert await flags_after() == [0, 1]

    # A reply that is lost has not been fetched.
    with monkeypatch.context() as patch:
        patch.setattr(esi.node.radio, "send", lose)
        await meter.side(price.CLUSTER.id, TO_CLIENT).send(
            Peer(esi.eui64, 1), price.GetCurrentPrice()
        )
        await asyncio.sleep(1)
    assert [await flags_after(), await flags_after(price.GetCurrentPrice())] == [[0, 1], [0, 0]]

    await esi.call("price.co2", value="0.2")
    await esi.call("price.co2", value="0.3", start="+1h")
    requests = None, price.GetCO2Value(0, None, 1), price.GetCO2Value(T0 + 3 * HOUR, None, 1)
    assert [(await flags_after(each))[1] for each in requests] == [1 << 5, 1 << 5, 0]

    await esi.call("message.clear", at="+1h")
    assert await flags_after() == [1 << 17, 0]
    assert await flags_after(messaging.GetMessageCancellation(0)) == [0, 0]

    await esi.call("price.peak", price="0.9", start="+2h", duration="1h")
    assert await flags_after(price.GetCurrentPrice()) == [0, 1 << 13 | 1]
    assert await fetch(meter, 2, 1, 1 << 13) is Status.SUCCESS
    assert len(meter.received(price.PublishCPPEvent)) == 1
    assert await flags_after(price.GetCurrentPrice()) == [0, 0]


async def test_only_the_last_report_is_answered_with_flags(meter):
    assert await report(meter, LAST) is Status.SUCCESS
    assert await configure(meter, 0x55) is Status.INVALID_FIELD
    assert await configure(meter, 1) is Status.SUCCESS
    assert await report(meter, status=0) is Status.SUCCESS
    assert await report(meter, AttributeRecord(0xFFFE, DataType.ENUM8, 0)) is Status.SUCCESS
    assert await flags(meter) == [0]
    await configure(meter, 2, event_id=3)
    await configure(meter, 1, event_id=2)
    assert await flags(meter) == [0] * 5
    await configure(meter, 2, event_id=4, notifies=False)
    assert await report(meter, LAST) is Status.SUCCESS


async def test_commands_wait_and_replies_find_their_way_back(home, meter, asker):
    await configure(meter, 2)
    await report(meter, cluster=prepayment.CLUSTER, credit_remaining=500)
    credit = await asker.read(prepayment.CLUSTER, "credit_remaining", endpoint=MIRROR)
    assert credit == {"credit_remaining": 500}
    for command in (get_snapshot(0), get_snapshot(1), TOP_UP):
        assert await asker.request(command, endpoint=MIRROR) is Status.NOTIFICATION_PENDING
    asked = sequences(home.esi, wire.GetSnapshot)
    cut = wire.LocalChangeSupply(wire.SupplyStatus.ARMED)
    assert await asker.request(cut, endpoint=MIRROR) is Status.NOT_AUTHORIZED

    await home.esi.restart()
    assert await flags(meter) == [GET_SNAPSHOT, 0, 0, 1 << 3, 0]
    asker.frames.clear()
    assert await fetch(meter, 2, 0, GET_SNAPSHOT) is Status.SUCCESS
    assert meter.received(wire.GetSnapshot) == [get_snapshot(0), get_snapshot(1)]
    assert await flags(meter) == [0, 0, 0, 1 << 3, 0]
    assert await fetch(meter, 2, 0, GET_SNAPSHOT) is Status.NOT_FOUND
    # The meter has no handler, and says so.
    assert asker.received(DefaultResponse) == [DefaultResponse(6, Status.UNSUP_CLUSTER_COMMAND)] * 2
    assert sequences(asker, DefaultResponse) == asked

    await fetch(meter, 2, 3, 1 << 3)
    assert meter.received(prepayment.ConsumerTopUp) == [TOP_UP]
    held = await home.esi.node.store.rows("SELECT payload FROM mirror_commands")
    assert [row[0] for row in held] == [b""] * 3
    done = prepayment.ConsumerTopUpResponse(
        prepayment.TopUpResult(0), 5, TOP_UP.originating_device, 505
    )
    [forwarded] = sequences(meter, prepayment.ConsumerTopUp)
    mirror = Peer(home.esi.eui64, MIRROR)
    await meter.side(prepayment.CLUSTER.id, TO_SERVER).reply(Origin(mirror, forwarded, True), done)
    await asyncio.sleep(5)
    assert asker.received(prepayment.ConsumerTopUpResponse) == [done]
    assert sequences(asker, type(done)) == sequences(home.esi, prepayment.ConsumerTopUp)


async def test_what_nobody_asked_for_goes_to_those_who_are_bound(home, meter, asker):
    await configure(meter, 2)
    mirror = Peer(home.esi.eui64, MIRROR)
    await RemoteZdo(asker.node, home.esi.eui64).bind(MIRROR, wire.CLUSTER.id, 1)
    news = wire.SupplyStatusResponse(1, 2, 3, wire.SupplyStatus.OFF)
    await meter.side(wire.CLUSTER.id, TO_SERVER).send(mirror, news)
    await asyncio.sleep(5)
    assert asker.received(wire.SupplyStatusResponse) == [news]


async def test_stay_awake_a_full_buffer_and_expiry(home, meter, asker):
    await configure(meter, 1, notifies=False)
    assert await asker.request(PROFILE, endpoint=MIRROR) is Status.NOTIFICATION_PENDING
    server = meter.side(wire.CLUSTER.id, TO_SERVER)
    mirror = Peer(home.esi.eui64, MIRROR)
    for expected, delivered in ((STAY_AWAKE, [PROFILE]), (0, [PROFILE])):
        assert [*(await server.read(mirror, ["functional_notification_flags"])).values()] == [
            expected
        ]
        await asyncio.sleep(5)
        assert meter.received(wire.GetProfile) == delivered

    answers = [await asker.request(get_snapshot(n), endpoint=MIRROR) for n in range(9)]
    assert answers == [Status.NOTIFICATION_PENDING] * 8 + [Status.INSUFFICIENT_SPACE]
    await asyncio.sleep(30)
    asker.frames.clear()
    jump(2 * DAY, home.esi)
    await asyncio.sleep(10)
    assert asker.received(DefaultResponse) == [DefaultResponse(6, Status.TIMEOUT)] * 8
    assert sequences(asker, DefaultResponse) == sequences(home.esi, wire.GetSnapshot)[:8]
    await shows(home.esi, delivered=None, available=False, within=6000)


async def test_a_meter_defines_its_own_scheme(meter, asker):
    own = NotificationScheme(0x81)

    async def send(command):
        return await meter.request(command, endpoint=MIRROR)

    assert await send(wire.ConfigureNotificationScheme(1, NotificationScheme.B, 0)) == 0x85
    assert await send(wire.ConfigureNotificationScheme(1, own, 0x50FFFFFF)) is Status.SUCCESS
    assert await configure(meter, own) is Status.INVALID_FIELD
    bits = tuple(wire.BitFieldAllocation(0x0702, 0, 1, (command,)) for command in (0x05, 0x00))
    assert await send(wire.ConfigureNotificationFlags(2, own, 4, bits)) is Status.INVALID_FIELD
    assert await send(wire.ConfigureNotificationFlags(2, own, 5, bits)) is Status.SUCCESS
    assert await configure(meter, own) is Status.SUCCESS

    for command in (PROFILE, get_snapshot()):
        await asker.request(command, endpoint=MIRROR)
    assert await flags(meter) == [1 << 1, GET_SNAPSHOT]
    await fetch(meter, own, 5, 1 << 1)
    assert (meter.received(wire.GetProfile), await flags(meter)) == ([PROFILE], [0, GET_SNAPSHOT])
