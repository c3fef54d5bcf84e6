"""SE 1.2a D.11, the event configuration of D.10, and Alarms."""

import asyncio

import pytest

from sedaemon.clusters.events.log_store import OWN, EventLogEntry, with_event_log
from sedaemon.errors import SedaemonError
from sedaemon.network.cluster import Server, handles
from sedaemon.zcl import alarms, device_management, metering, tunneling
from sedaemon.zcl import events as wire
from sedaemon.zcl.command import TO_SERVER
from sedaemon.zcl.events import LogId
from sedaemon.zcl.foundation import Status
from tests.clusters.metering.support import T0, plain_device
from tests.clusters.prepayment import support as prepay
from tests.clusters.tunneling.sockets import Target
from tests.support.home import eventually
from tests.support.members import ON, address, join, join_sleepy_meter, logged, run, wake

FULL = 0x10
# Table D-178
TAMPER_DETECT, LOW_BATTERY = 0x0202, 0x0201


def get_log(log=0, event=0, start=0, end=0xFFFFFFFF, count=0, offset=0):
    return wire.GetEventLog(log, event, start, end, count, offset)


async def times(member, request):
    parts = await member.request_all(request)
    return parts if isinstance(parts, Status) else [e.event_time for e in wire.events_in(parts)]


async def fill_logs(esi):
    """Log 50 faults, of which 40 are kept, and two tampers."""
    entries = [
        EventLogEntry(OWN, 0, LogId.FAULT, LOW_BATTERY, at, 0, b"low") for at in range(91, 141)
    ]
    entries += [EventLogEntry(OWN, 0, LogId.TAMPER, TAMPER_DETECT, 50, 0, b"x" * 200)] * 2
    await with_event_log(esi.node, lambda log_store: log_store.add(entries))


async def test_a_time_of_day_searches_the_log_from_the_last_such_time(home):
    esi = await home.start_esi(suites=(1,), events=ON)
    # T0 is noon.
    entries = [
        EventLogEntry(OWN, 0, LogId.FAULT, LOW_BATTERY, T0 - hours * 3600, 0, b"low")
        for hours in (1, 2, 4)
    ]
    await with_event_log(esi.node, lambda log_store: log_store.add(entries))
    assert len(await logged(esi, log="fault", start="09:00")) == 2
    assert len(await logged(esi, log="fault", start="09:00", end="10:30")) == 1


async def test_a_log_is_searched_and_paged(home):
    esi = await home.start_esi(suites=(1,), events=ON | {"keep": 40})
    display = await join(home, "display", "display", events=ON)
    assert await display.request(get_log()) is Status.NOT_FOUND
    assert await display.request(get_log(), encrypted=False) is Status.FAILURE
    await fill_logs(esi)

    parts = await display.request_all(get_log(LogId.FAULT))
    assert [(p.command_index, p.total_number_of_commands, len(p.events)) for p in parts] == [
        *((0, 3, 15), (1, 3, 15), (2, 3, 10))
    ]
    assert [e.event_time for e in wire.events_in(parts)] == list(range(140, 100, -1))
    assert {e.event_data for e in wire.events_in(parts)} == {b""}
    # The example of D.11.2.3.1.2. The end is exclusive, and the total is counted before paging.
    for offset, expected in ((0, [113, 112]), (2, [111, 110])):
        page = await display.request(get_log(FULL, 0, 110, 114, 2, offset))
        assert page.total_number_of_matching_events == 4
        assert [(e.event_time, e.event_data) for e in page.events] == [
            (t, b"low") for t in expected
        ]
    assert await times(display, get_log(FULL, TAMPER_DETECT)) == [50, 50]
    assert await times(display, get_log(LogId.FAULT, TAMPER_DETECT)) is Status.NOT_FOUND
    assert await times(display, get_log(offset=42)) is Status.NOT_FOUND

    assert await display.call("log.collect") == {"count": 42}
    assert await display.call("log.collect") == {"count": 0}
    assert await logged(display, log="tamper", device=esi.eui64) == ["tamper_detect"] * 2


async def test_only_a_controller_clears_logs_and_never_the_tamper_log(home):
    esi = await home.start_esi(suites=(1,), events=ON | {"keep": 40})
    display = await plain_device(home)
    await fill_logs(esi)

    clear_all = wire.ClearEventLogRequest(LogId.ALL)
    assert (await display.request(clear_all)).cleared_event_logs == 0
    await esi.restart(metering={"controllers": display.eui64})
    await asyncio.sleep(10)
    assert len(await logged(esi, own=True, log="fault")) == 40
    # Table D-191: fault, general and network, and so not "all".
    assert (await display.request(clear_all)).cleared_event_logs == 0b101100
    await asyncio.sleep(1)
    assert await logged(esi, own=True) == ["event_log_cleared", "tamper_detect", "tamper_detect"]
    assert "Cleared: tamper." in await run(esi, "log clear tamper")
    assert "Did you mean 'tamper_detect'" in await run(esi, "log list --event tamper_detct", 2)


@pytest.fixture
async def esi_and_meter(home):
    both = {"events": ON, "device_management": ON}
    esi = await home.start_esi(suites=(1,), **both)
    meter = await join(
        home, "meter", "meter", metering={"electricity": {"contactor": True}}, **both
    )
    return esi, meter


async def test_what_happens_on_a_meter_is_logged_and_pushed(esi_and_meter):
    esi, meter = esi_and_meter
    await meter.call("meter.feed", delivered="1", faults=["tamper_detect"])
    await eventually(lambda: esi.emitted("log.event") and esi.emitted("alarm.received"))
    [pushed] = esi.received(wire.PublishEvent)
    assert (pushed.log_id, pushed.event_id, pushed.event_control) == (1, TAMPER_DETECT, 0b11)
    assert "meter tamper tamper_detect" in await run(esi, "log list meter")
    assert "meter 0x0702 0x02 tamper_detect" in await run(esi, "log alarms")
    assert await esi.call("log.collect_alarms", device="meter") == {"count": 1}
    assert len(await esi.call("log.alarms", device="meter")) == 1
    await run(esi, "log reset-alarms")
    assert await esi.call("log.alarms") == []

    # A refusal is logged once, however often it is provoked.
    past = metering.ChangeSupply(1, 1, T0, 5, metering.SupplyStatus.OFF, metering.SupplyControl(0))
    for _ in range(3):
        assert await esi.request(past, to=meter) is Status.INVALID_VALUE
    await esi.call("log.collect", device="meter")
    assert await logged(esi, device="meter", log="general") == ["change_supply_rejected"]
    assert await logged(esi, device="meter", log="tamper") == ["tamper_detect"]


async def test_the_esi_configures_a_meters_events(esi_and_meter):
    esi, meter = esi_and_meter

    async def configuration(events):
        held = await esi.call("log.configuration", device="meter", events=events, all=True)
        return {each["event"]: (each["log"], *each["also"]) for each in held}

    # D.10.2.4.6.2: Table D-179 has nine events.
    assert len(await configuration("0x03FF")) == 9
    assert await configuration("0x0999") == {}
    await run(esi, "log configure messaging --log fault --also alarm --device meter")
    await run(esi, "log configure --from-log tamper --log none --device meter")
    await run(esi, "log configure supply_off --log security --device meter --start +10m")
    await asyncio.sleep(10)
    await meter.restart()
    await asyncio.sleep(30)
    everything = await configuration("all")
    assert len(everything) == 432
    assert everything["cancel_message_received"] == ("fault", "alarm")
    assert (everything["tamper_detect"], everything["supply_off"][0]) == ((None,), "general")
    await esi.call("message.send", text="Hello")
    await asyncio.sleep(600)
    assert (await configuration("supply_off"))["supply_off"] == ("security",)
    assert set(await logged(meter, log="fault")) == {
        *("display_message_received", "display_message_actioned")
    }
    assert alarms.Alarm(0xC0, 0x0703) in esi.received(alarms.Alarm)


async def test_the_esi_moves_events_by_match_and_collects_a_log_before_clearing_it(esi_and_meter):
    esi, meter = esi_and_meter
    await run(esi, "log configure supply_off --log security --device meter")
    await asyncio.sleep(10)
    by_match = device_management.SetEventConfiguration(
        *(1, 0, device_management.EventConfiguration(0x45)),
        device_management.ConfigurationControl.BY_CONFIGURATION_MATCH,
        configuration_value_match=device_management.EventConfiguration(0x04),
    )
    assert await esi.request(by_match, to=meter) is Status.SUCCESS
    await meter.call("meter.supply", status="off")
    await eventually(lambda: meter.emitted("log.alarm"))
    assert await logged(meter, log="network", event="supply_off") == ["supply_off"]

    # What a device is asked to clear is collected first.
    assert await esi.call("log.clear", device="meter", log="network") == {"logs": ["network"]}
    assert not await logged(meter, log="network")
    assert await logged(esi, event="supply_off") == ["supply_off"]
    with pytest.raises(SedaemonError, match="cleared nothing"):
        await esi.call("log.clear", device="meter", log="security")


async def test_a_mirror_passes_on_and_serves_its_meters_events(home):
    esi = await home.start_esi(suites=(1,), events=ON)
    meter = await join_sleepy_meter(home, "meter", events=ON)
    display = await join(home, "display", "display", events=ON)
    await meter.call("meter.feed", delivered="1", faults=["low_battery"])
    await wake(meter)
    [(packet, _, pushed)] = [f for f in display.frames if isinstance(f[2], wire.PublishEvent)]
    assert (packet.source_endpoint, pushed.event_id) == (16, LOW_BATTERY)
    [served] = (await display.request(get_log(LogId.FAULT), endpoint=16)).events
    assert served.event_time == pushed.event_time
    answer = await display.request(wire.ClearEventLogRequest(LogId.ALL), endpoint=16)
    assert answer.cleared_event_logs == 0

    class Splitting(Server):
        """Another make, whose one event crosses a frame boundary (Table D-190)."""

        definition = wire.CLUSTER

        @handles(wire.GetEventLog)
        def log(self, request):
            octets = bytes.fromhex("04 3412 10000000 03 ff00fe")
            return [wire.PublishEventLog(1, n, 2, 0x11, octets[6 * n :][:6]) for n in (0, 1)]

    foreign = Splitting(display.node)
    foreign.endpoints.append(1)
    display.node.endpoints[1].clusters[wire.CLUSTER.id, TO_SERVER] = foreign
    await esi.call("log.collect", device="display")
    [entry] = await esi.call("log.list", event="0x1234")
    assert (entry["log"], entry["text"], entry["data"]) == ("security", None, "ff00fe")


@pytest.fixture
async def service():
    async with Target() as target:
        yield {"protocol": "dlms", "connect": target.address, "devices": address(2)}


async def test_refusals_and_lost_contact_are_logged_but_cannot_flush_a_log(home, service):
    esi = await home.start_esi(
        suites=(1,),
        events=ON,
        prepayment={"accounts": "electricity"},
        tunneling={"services": [service]},
    )
    device = await join(home, "range_extender", "device")
    used = prepay.top_up_command(await prepay.Customer(esi).code(5))
    for _ in range(4):
        await device.request(used)
        await device.request(tunneling.RequestTunnel(tunneling.ProtocolId.M_BUS, None, False))
        await device.request(tunneling.TransferData(7, b"lost"))
    assert await logged(esi, log="security") == ["top_up_already_used"]
    assert {"request_tunnel_rejected", "transfer_data_rejected"} < set(await logged(esi))

    esi.stick.unplug()
    await asyncio.sleep(5)
    esi.stick.plug()
    await eventually(lambda: esi.emitted("network.resumed"))
    await asyncio.sleep(1)
    first, *earlier = await logged(esi, log="network")
    assert (first, set(earlier)) == ("communication_ok_han", {"communication_error_han"})
