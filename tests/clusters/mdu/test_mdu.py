"""SE 1.2a 5.6 and D.13."""

import asyncio

import pytest

from sedaemon.config import load_config
from sedaemon.errors import InputError
from sedaemon.network.zdo.client import RemoteZdo
from sedaemon.network.zdo.messages import ZdoStatus
from sedaemon.zcl import alarms, basic, events, messaging, metering, prepayment
from sedaemon.zcl import device_management as management
from sedaemon.zcl import mdu_pairing as wire
from sedaemon.zcl.foundation import ReadAttributes, Status
from tests.clusters.metering.support import DAY, jump, read
from tests.clusters.prepayment.support import Customer, top_up_command
from tests.support.home import eventually
from tests.support.members import ON, address, join, join_sleepy_meter, run, wake

READ = ReadAttributes((0,))
ABSENT = [address(number) for number in range(0x20, 0x60 - 2)]
APARTMENTS = {"1A": [address(2), address(3), *ABSENT], "1B": [address(4)]}


async def messages(member):
    return [each["text"] for each in await member.call("message.list") if each["state"] == "shown"]


async def start_building(home):
    """Return the ESI, the meter and the display of apartment 1A, and the display of 1B."""
    switches = {"events": ON, "device_management": ON}
    trusted = {"trusted_meters": address(2)}
    esi = await home.start_esi(
        suites=(1,), mdu={"apartments": APARTMENTS}, metering=trusted, **switches
    )
    meter = await join_sleepy_meter(
        home, "meter", mdu=ON, events=ON, prepayment={"accounts": "electricity"}
    )
    own = await join(home, "display", "own", mdu=ON, network={"max_transfer": 128}, **switches)
    # The neighbour's display takes no notice of pairing.
    other = await join(home, "display", "other", network={"partners": meter.eui64}, **switches)
    return esi, meter, own, other


async def report_reading_and_top_up(meter):
    await meter.call("meter.feed", delivered="12", faults=["tamper_detect"])
    await Customer(meter).top_up(20)
    await wake(meter)


@pytest.mark.slow
async def test_a_device_is_told_the_devices_of_its_own_apartment_only(home):
    esi, meter, own, other = await start_building(home)
    parts = own.received(wire.PairingResponse)
    assert [(p.command_index, p.total_number_of_devices) for p in parts] == [
        (n, 65) for n in range(5)
    ]
    paired = await own.call("mdu.home")
    assert set(paired["devices"]) == {esi.eui64, *APARTMENTS["1A"]}
    assert paired["version"] == (await meter.call("mdu.home"))["version"] > 0
    again = wire.PairingRequest(paired["version"], own.eui64)
    assert await own.request(again) is Status.WAIT_FOR_DATA
    assert await own.request(again, encrypted=False) is Status.FAILURE
    assert await other.request(wire.PairingRequest(0, own.eui64)) is Status.NOT_AUTHORIZED
    assert f"1B {other.eui64} other authorized" in await run(esi, "mdu list")


@pytest.mark.slow
async def test_an_apartment_has_its_mirror_credit_and_messages_to_itself(home):
    esi, meter, own, other = await start_building(home)
    assert set((await own.call("mdu.home"))["devices"]) == {esi.eui64, *APARTMENTS["1A"]}
    await report_reading_and_top_up(meter)
    assert await read(own, "current_summation_delivered", endpoint=16) == [12_000]
    assert await own.read(prepayment.CLUSTER, "credit_remaining", endpoint=16) == {
        "credit_remaining": 2000
    }
    zdo = RemoteZdo(other.node, esi.eui64)
    assert [each.endpoint for each in await zdo.descriptors()] == [1]
    assert await zdo.endpoints_serving(metering.CLUSTER.id) == []
    for cluster in (basic.CLUSTER, metering.CLUSTER, prepayment.CLUSTER, events.CLUSTER):
        assert await other.request(READ, cluster=cluster, endpoint=16) is Status.NOT_AUTHORIZED
    assert await other.request(top_up_command("1" * 20), endpoint=16) is Status.NOT_AUTHORIZED
    assert await zdo.bind(16, prepayment.CLUSTER.id, 1) is ZdoStatus.NOT_AUTHORIZED
    for cluster in (metering.CLUSTER, alarms.CLUSTER, events.CLUSTER):
        assert await own.request(READ, cluster=cluster) is Status.NOT_AUTHORIZED
    await own.node.radio.request_partner_key(other.eui64)
    await asyncio.sleep(10)
    assert not own.node.gate.is_open(other.eui64)

    await esi.call("message.send", text="Lift repairs")
    await run(esi, "message send Rent is due --apartment 1a --confirm")
    await asyncio.sleep(10)
    assert (await messages(own), await messages(other)) == (["Rent is due"], ["Lift repairs"])
    assert (await other.request(messaging.GetLastMessage())).message == "Lift repairs"
    private = (await own.call("message.list"))[0]["id"]
    assert await other.request(messaging.MessageConfirmation(private, 1)) is Status.NOT_FOUND
    await own.call("message.confirm")
    await esi.call("message.cancel", apartment="1A")
    await asyncio.sleep(10)
    assert await messages(own) == ["Lift repairs"]
    heard = [command for packet, _, command in other.frames if packet.source_endpoint == 16]
    assert {type(command).__name__ for command in heard} == {"DefaultResponse"}


@pytest.mark.slow
async def test_an_order_about_a_customer_is_for_one_apartment(home):
    esi, _, own, other = await start_building(home)
    await esi.call("manage.customer_id", customer_id="C-1", apartment="1A")
    await esi.call("manage.tenancy", at="+2d", apartment="1A", actions="block_history")
    await asyncio.sleep(10)
    assert await other.request(management.GetChangeOfTenancy()) is Status.NOT_FOUND
    assert (len(await own.call("manage.list")), await other.call("manage.list")) == (2, [])
    for operation, arguments in {
        "message.send": {"text": "Yes?", "confirm": "answer"},
        "price.bill": {"amount": 1, "start": "-30d", "end": "now"},
        "price.peak": {"price": 1, "duration": "1h", "ask": True},
        "manage.tenancy": {"at": "+2d", "apartment": "1A", "actions": "clear_tariff"},
        "manage.site_id": {"site_id": "1"},
    }.items():
        with pytest.raises(InputError, match="apartment"):
            await esi.call(operation, **arguments)

    await esi.restart()
    jump(2 * DAY + 3600, esi)
    await asyncio.sleep(5)
    hidden = [await esi.call("manage.status", apartment=name) for name in ("1A", "1B")]
    assert [bool(status["history_hidden_before"]) for [status] in hidden] == [True, False]


@pytest.mark.slow
async def test_a_display_that_moves_next_door_hears_no_more_of_its_old_meter(home):
    esi, meter, own, other = await start_building(home)
    paired = await own.call("mdu.home")
    await report_reading_and_top_up(meter)

    # Its bindings and its reports are still stored.
    assert own.received(events.PublishEvent)
    assert own.received(prepayment.ConsumerTopUpResponse)
    moved = {"1A": [meter.eui64], "1B": [own.eui64, other.eui64]}
    await esi.restart(mdu={"apartments": moved, "partner_keys": True})
    own.frames.clear()
    await meter.call("meter.feed", delivered="13", faults=["low_battery"])
    await Customer(meter).top_up(5)
    await wake(meter)
    await asyncio.sleep(60)
    heard = [command for packet, _, command in own.frames if packet.source_endpoint == 16]
    assert {type(command).__name__ for command in heard} <= {"DefaultResponse"}
    paired_anew = await own.call("mdu.refresh")
    assert set(paired_anew["devices"]) == {esi.eui64, own.eui64, other.eui64}
    assert paired_anew["version"] > paired["version"]


async def test_a_meter_keeps_to_its_home_even_if_a_stranger_has_a_key(home):
    esi = await home.start_esi(suites=(1,))
    meter = await join(home, "meter", "meter", mdu=ON)
    display = await join(home, "display", "display", network={"partners": meter.eui64})
    await eventually(lambda: display.node.gate.is_open(meter.eui64), within=300)
    assert await meter.request(wire.PairingRequest(0, meter.eui64)) is Status.UNSUP_CLUSTER_COMMAND
    assert await run(meter, "mdu home") == "This network is one home.\n"
    assert await read(display, "metering_device_type", to=meter) == [0]

    await esi.restart(mdu={"apartments": {"1": meter.eui64}})
    await asyncio.sleep(10)
    assert await display.request(wire.PairingRequest(0, display.eui64)) is Status.WAIT_FOR_DATA
    await meter.call("mdu.refresh")
    assert await run(meter, "mdu home") == f"{esi.eui64}\n{meter.eui64}\n"
    await meter.restart()
    await asyncio.sleep(10)
    assert await display.request(READ, cluster=metering.CLUSTER, to=meter) is Status.NOT_AUTHORIZED


ESI = "role: esi\ncurrency: GBP\n"
DISPLAY = "role: display\ninstall_code: 83FED3407A932B70\n"
FLAT = f"mdu: {{apartments: {{101: '{address(2)}', 102: }}}}\n"


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (f"{ESI}mdu: {{apartments: {{A: '{address(2)}', B: '{address(2)}'}}}}", "A and B"),
        (f"{ESI}{FLAT}prepayment: {{accounts: electricity}}", "cannot share"),
        (f"{ESI}{FLAT}metering: {{electricity: {{source: '{address(2)}'}}}}", "apartment 101"),
        (f"{ESI}mdu: {{enabled: true}}", "needs mdu.apartments"),
        (f"{ESI}mdu: {{enabled: false, apartments: {{A: }}}}", "always kept apart"),
        (f"{DISPLAY}{FLAT}", "only the Trust Center"),
    ],
)
def test_what_cannot_be_kept_apart_is_refused(tmp_path, text, reason):
    path = tmp_path / "sedaemon.yaml"
    path.write_text(f"radio: {{port: /dev/null}}\n{text}")
    with pytest.raises(InputError, match=reason):
        load_config(path)


async def test_a_daemon_does_not_start_with_an_account_for_a_whole_building(home):
    with pytest.raises(ValueError, match="cannot share"):
        await home.start_esi(mdu={"apartments": {"A": []}}, prepayment={"accounts": "electricity"})
