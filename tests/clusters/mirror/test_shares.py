"""One device can take neither the mirrors, nor the codes, nor a mirrored meter from the others."""

import asyncio

import pytest

from sedaemon.errors import SedaemonError
from sedaemon.network.device import Peer
from sedaemon.zcl import metering as wire
from sedaemon.zcl import prepayment
from sedaemon.zcl.command import TO_CLIENT
from sedaemon.zcl.foundation import ReportAttributes, Status
from sedaemon.zcl.frame import Frame
from sedaemon.zcl.types import CANCEL, NOW
from tests.clusters.metering.support import KILOWATT_HOURS, plain_device, records
from tests.clusters.prepayment.support import Customer
from tests.support.members import address, join, join_sleepy_meter, wake

MIRROR = 16
TOP_UP = prepayment.ConsumerTopUp(prepayment.OriginatingDevice(2), b"1234")


async def mirrors_granted(device, asked):
    """How many it gets when it asks from so many endpoints."""
    esi = device.home.esi
    messenger = device.node.messenger
    for endpoint in range(1, asked + 1):
        frame = Frame.of(wire.RequestMirror(), messenger.next_sequence(), TO_CLIENT)
        peer = Peer(esi.eui64, 1, via=endpoint)
        await messenger.send(peer, wire.CLUSTER.id, frame.to_bytes(), encrypted=True)
        await asyncio.sleep(1)
    return sum(each["eui64"] == device.eui64 for each in await esi.call("meter.mirrors"))


@pytest.mark.parametrize(
    ("settings", "granted"),
    [
        ({"mirrors": 16}, 2),
        ({"mirrors": 2}, 1),
        ({"mirrors": 16, "trusted_meters": address(2)}, 4),
        ({"mirrors": 1, "trusted_meters": address(9)}, 0),
    ],
)
async def test_a_device_gets_only_its_share_of_the_mirrors(home, settings, granted):
    esi = await home.start_esi(suites=(1,), metering=settings)
    assert await mirrors_granted(await plain_device(home), 6) == granted
    assert len(esi.emitted("mirror.denied")) == 1


async def test_an_apartment_gets_only_its_share_of_the_mirrors(home):
    apartments = {"1A": [address(2), address(3), address(4)], "1B": address(5)}
    esi = await home.start_esi(suites=(1,), metering={"mirrors": 8}, mdu={"apartments": apartments})
    assert [await mirrors_granted(await plain_device(home), 2) for _ in range(4)] == [2, 2, 0, 2]
    [denied] = esi.emitted("mirror.denied")
    assert f"add {address(4)} to metering.trusted_meters" in denied.text


async def pose_as_an_account(device):
    await device.request(wire.RequestMirror())
    reports = {wire.CLUSTER: KILOWATT_HOURS, prepayment.CLUSTER: {"credit_remaining": 500}}
    for cluster, values in reports.items():
        report = ReportAttributes(records(cluster, **values))
        await device.request(report, cluster=cluster, endpoint=MIRROR)
    await device.request(wire.ConfigureMirror(1, 60, True, wire.NotificationScheme.B), endpoint=16)


@pytest.mark.slow
async def test_a_code_goes_to_the_partner_meter_and_not_to_a_device_with_a_mirror(home):
    impostor = await plain_device(home)
    await home.esi.call("price.set", price="0.2")
    await pose_as_an_account(impostor)
    meter = await join(home, "meter", "meter", prepayment={"accounts": "electricity"})
    display = await join(home, "display", "display", network={"partners": meter.eui64})
    await asyncio.sleep(600)
    await display.call("prepay.top_up", code=await Customer(meter).code(50))
    assert await Customer(meter).shows("credit") == "50"
    assert home.esi.received(prepayment.ConsumerTopUp) == []


async def test_an_account_on_a_mirror_is_refused_until_its_meter_is_named(home):
    meter = await plain_device(home)
    await pose_as_an_account(meter)
    display = await join(home, "display", "display")
    [refusal] = home.esi.emitted("mirror.account_refused")
    assert f"add {meter.eui64} to metering.trusted_meters" in refusal.text
    assert await display.request(TOP_UP, endpoint=MIRROR) is Status.UNSUPPORTED_CLUSTER
    with pytest.raises(SedaemonError, match=r"metering\.trusted_meters on the ESI"):
        await display.call("prepay.top_up", code="1234")

    await home.esi.restart(metering={"trusted_meters": meter.eui64})
    await asyncio.sleep(10)
    assert await display.request(TOP_UP, endpoint=MIRROR) is Status.NOTIFICATION_PENDING


async def test_a_waiting_code_is_dropped_when_its_meter_is_no_longer_a_source(home):
    esi = await home.start_esi(suites=(1,), metering={"electricity": {"source": address(2)}})
    meter = await plain_device(home)
    display = await plain_device(home)
    await pose_as_an_account(meter)
    assert await display.request(TOP_UP, endpoint=MIRROR) is Status.NOTIFICATION_PENDING
    await esi.restart(metering={})
    [mirror] = await esi.call("meter.mirrors")
    assert mirror["waiting"] == []


async def test_a_terminal_passes_no_code_to_a_meter_that_it_does_not_name(home):
    terminal = await home.join("prepayment_terminal", suites=(1,))
    stranger = await join(
        home,
        "meter",
        "stranger",
        prepayment={"accounts": "electricity"},
        network={"partners": terminal.eui64},
    )
    await asyncio.sleep(600)
    assert terminal.node.gate.is_open(stranger.eui64)
    with pytest.raises(SedaemonError, match=r"network\.partners"):
        await terminal.call("prepay.top_up", code="1234")
    assert await home.esi.request(TOP_UP, to=terminal) is Status.FAILURE
    assert stranger.received(prepayment.ConsumerTopUp) == []


@pytest.fixture
async def shared(home):
    """A sleeping meter, and two devices that use it through its mirror."""
    await home.start_esi(suites=(1,))
    meter = await join_sleepy_meter(home, "meter")
    return meter, await plain_device(home), await plain_device(home)


def sampling(event_id, start=NOW):
    return wire.StartSampling(event_id, start, wire.SampleType.CONSUMPTION_DELIVERED, 3600, 1000)


async def sample_ids(meter, device):
    await wake(meter)
    return [each.sample_id for each in device.received(wire.StartSamplingResponse)]


async def test_a_large_event_id_locks_out_only_its_sender(shared):
    meter, first, second = shared
    await first.request(sampling(0xFFFFFFFE), endpoint=MIRROR)
    assert await sample_ids(meter, first) == [1]
    await meter.home.esi.restart()
    await asyncio.sleep(10)
    assert await first.request(sampling(5), endpoint=MIRROR) is Status.DUPLICATE_EXISTS
    await second.request(sampling(5), endpoint=MIRROR)
    assert await sample_ids(meter, second) == [2]
    # Another maker's meter ignores an id that is not newer (D.3.3.3.1.8).
    earlier, later = meter.received(wire.StartSampling)
    assert earlier.issuer_event_id < later.issuer_event_id


async def test_one_device_cannot_fill_the_sampling_sessions(shared):
    meter, first, second = shared
    answers = [await first.request(sampling(n), endpoint=MIRROR) for n in range(1, 6)]
    assert answers == [Status.NOTIFICATION_PENDING] * 4 + [Status.INSUFFICIENT_SPACE]
    await second.request(sampling(1), endpoint=MIRROR)
    assert await sample_ids(meter, second) == [5]


async def test_a_device_cancels_only_its_own_sampling(shared):
    meter, first, second = shared
    await first.request(sampling(7), endpoint=MIRROR)
    assert await second.request(sampling(7, CANCEL), endpoint=MIRROR) is Status.NOT_FOUND
    await first.request(sampling(7, CANCEL), endpoint=MIRROR)
    assert await sample_ids(meter, first) == [1, 1]


def daily(*ids):
    kind = wire.SnapshotPayloadType(4)
    cause = wire.SnapshotCause(0)
    schedules = (wire.SnapshotSchedule(number, NOW, 1, kind, cause) for number in ids)
    return wire.ScheduleSnapshot(1, 0, 1, tuple(schedules))


async def test_devices_keep_their_own_snapshot_schedules(shared):
    meter, first, second = shared
    await first.request(daily(*range(1, 9)), endpoint=MIRROR)
    assert await first.request(daily(9), endpoint=MIRROR) is Status.INSUFFICIENT_SPACE
    await second.request(daily(1), endpoint=MIRROR)
    await wake(meter)
    [answer] = second.received(wire.ScheduleSnapshotResponse)
    accepted = wire.SnapshotScheduleConfirmation.ACCEPTED
    assert answer.confirmations == (wire.ScheduleConfirmation(1, accepted),)
    commands = meter.received(wire.ScheduleSnapshot)
    assert len({each.snapshot_schedule_id for c in commands for each in c.schedules}) == 9
