"""What a new tenant's devices are shown after a change of tenancy (SE 1.2a Table D-164)."""

import asyncio
from datetime import timedelta

import pytest

from sedaemon.clusters.device_management import TenancyCache, visibility
from sedaemon.network.zdo.client import RemoteZdo
from sedaemon.zcl import alarms, basic, messaging, metering, prepayment, price
from sedaemon.zcl import device_management as wire
from sedaemon.zcl.command import TO_CLIENT
from sedaemon.zcl.foundation import ReportAttributes, Status
from tests.clusters.metering.support import (
    DAY,
    HOUR,
    KILOWATT_HOURS,
    T0,
    jump,
    plain_device,
    read,
    records,
)
from tests.clusters.prepayment.support import Customer
from tests.support.members import ON, address, join_sleepy_meter, wake
from tests.support.outside import ROOT

HIDE_ALL = ["clear_history", "clear_consumer_data", "clear_prepayment"]
MIRROR = 16
# Its alarm code is its bit of the Status attribute.
LOW_BATTERY = 1
CHANGE = 2 * DAY
# From noon on 10 March, when the tests start, to noon on 1 April.
NEXT_MONTH = 22 * DAY
BLOCKS = "current_block_period_consumption_delivered", "current_no_tier_block1_summation_delivered"
ALL_SNAPSHOTS = metering.GetSnapshot(0, 0xFFFFFFFF, 0, None)


async def store_as_first_released(esi):
    """Take out what release 0.1.0 did not store. The ESI has to be restarted next."""
    for statement in (
        "DELETE FROM named_values WHERE name IN ('mdu.roster', 'mdu.moved')",
        "UPDATE named_values SET json = json_remove(json, '$.horizon.blocks', '$.horizon.bills') "
        "WHERE name GLOB 'tenure/*'",
        "UPDATE mirrors SET json = json_remove(json, '$.reported', '$.undated_at', '$.shares')",
    ):
        await esi.node.store.execute(statement)


async def step_to(home, seconds):
    jump(seconds, *(member for member in home.members if member.daemon))
    await asyncio.sleep(10)


async def restart(esi, **settings):
    await esi.restart(**settings)
    await asyncio.sleep(10)


def test_every_attribute_of_a_screened_cluster_has_been_given_a_rule():
    for cluster in (basic.CLUSTER, metering.CLUSTER, prepayment.CLUSTER, price.CLUSTER):
        names = [attribute.name for attribute in cluster.server_attributes]
        assert [name for name in names if visibility.rule_for(cluster, name) is None] == []


@pytest.fixture
async def block_tariff(home):
    """The former tenant has used 141 kWh of March's blocks, and the change is done."""
    esi = await home.start_esi(suites=(1,), device_management=ON)
    tariff = (ROOT / "config/tariff-block.yaml").read_text()
    await esi.call("price.import", text=tariff, name="blocks.yaml")
    await esi.call("manage.tenancy", at="+2d", actions=HIDE_ALL)
    customer = Customer(esi)
    await customer.use(0)
    for hours, amount in ((12, 47), (24, 47), (36, 47), (49, 1)):
        await customer.step_to(hours * HOUR)
        await customer.use(amount)
    return customer


async def test_block_counters_are_hidden_until_the_next_block_period(home, block_tariff):
    new = await plain_device(home)
    assert await read(new, *BLOCKS, "current_summation_delivered") == [None, None, 142_000]
    await block_tariff.step_to(NEXT_MONTH)
    await block_tariff.use(0)
    await block_tariff.use(3)
    assert await read(new, *BLOCKS) == [3000, 3000]
    assert await read(new, "previous_block_period_consumption_delivered") == [None]


async def test_a_snapshot_does_not_give_the_block_counters_away(home, block_tariff):
    new = await plain_device(home)
    take = metering.TakeSnapshot(metering.SnapshotCause(0))
    await new.request(take)
    assert await new.request(ALL_SNAPSHOTS) is Status.NOT_FOUND
    await block_tariff.step_to(NEXT_MONTH)
    await block_tariff.use(0)
    taken = await new.request(take)
    assert (await new.request(ALL_SNAPSHOTS)).snapshot_id == taken.snapshot_id


async def test_block_counters_are_hidden_after_a_change_that_the_first_release_stored(
    home, block_tariff
):
    await store_as_first_released(home.esi)
    await restart(home.esi)
    assert await read(await plain_device(home), *BLOCKS) == [None, None]


@pytest.fixture
async def just_changed(home):
    """The former tenant topped up and raised an alarm a minute before the change."""
    esi = await home.start_esi(
        suites=(1,), device_management=ON, prepayment={"accounts": "electricity"}
    )
    await esi.call("manage.tenancy", at="+2d", actions=["clear_history", "clear_transactions"])
    await step_to(home, CHANGE - 60)
    await Customer(esi).top_up(77)
    await esi.call("meter.feed", delivered="1", faults=["tamper_detect"])
    await asyncio.sleep(60)
    return esi


async def bind(device, cluster):
    device.side(cluster.id, TO_CLIENT)
    await RemoteZdo(device.node, device.home.esi.eui64).bind(1, cluster.id, 1)
    await asyncio.sleep(10)


async def test_only_top_ups_since_the_change_are_announced(home, just_changed):
    new = await plain_device(home)
    await bind(new, prepayment.CLUSTER)
    assert new.received(prepayment.ConsumerTopUpResponse) == []
    await Customer(just_changed).top_up(5)
    await asyncio.sleep(10)
    assert len(new.received(prepayment.ConsumerTopUpResponse)) == 1


async def test_only_alarms_since_the_change_are_announced(home, just_changed):
    new = await plain_device(home)
    await bind(new, alarms.CLUSTER)
    assert new.received(alarms.Alarm) == []
    await just_changed.call("meter.feed", delivered="1", faults=["low_battery"])
    await asyncio.sleep(10)
    assert [alarm.alarm_code for alarm in new.received(alarms.Alarm)] == [LOW_BATTERY]


async def test_the_alarm_log_begins_at_the_change(home, just_changed):
    new = await plain_device(home)
    await just_changed.call("meter.feed", delivered="1", faults=["low_battery"])
    assert await new.read(alarms.CLUSTER, "alarm_count") == {"alarm_count": 1}
    assert (await new.request(alarms.GetAlarm())).alarm_code == LOW_BATTERY


async def report(meter, cluster, **values):
    command = ReportAttributes(records(cluster, **values))
    assert await meter.request(command, cluster=cluster, endpoint=MIRROR) is Status.SUCCESS


async def mirrored_meter(home, **settings):
    """Another maker's, which knows nothing of tenancies. It is device 2."""
    trusted = {"trusted_meters": address(2)}
    await home.start_esi(suites=(1,), device_management=ON, metering=trusted, **settings)
    meter = await plain_device(home)
    await meter.request(metering.RequestMirror())
    await report(meter, metering.CLUSTER, **KILOWATT_HOURS)
    return meter


async def account_values(device, *names):
    values = await device.read(prepayment.CLUSTER, *names, endpoint=MIRROR)
    return [values[name] for name in names]


@pytest.mark.parametrize("is_from_first_release", [False, True])
async def test_a_silent_meters_costs_and_balance_stay_hidden(home, is_from_first_release):
    meter = await mirrored_meter(home)
    old = {
        "current_day_cost_consumption_delivered": 150,
        "previous_day_cost_consumption_delivered": 1800,
        "credit_remaining": 700,
        "debt_amount1": 12_000,
    }
    await report(meter, prepayment.CLUSTER, **old)
    new = await plain_device(home)
    assert await account_values(new, *old) == list(old.values())
    await home.esi.call("manage.tenancy", at="+2d", actions=HIDE_ALL)
    await step_to(home, CHANGE + 4 * DAY)
    if is_from_first_release:
        await store_as_first_released(home.esi)
        await restart(home.esi)
    assert await account_values(new, *old) == [None] * 4

    # A report of some values does not vouch for the others.
    await report(meter, metering.CLUSTER, current_summation_delivered=5)
    await report(meter, prepayment.CLUSTER, current_day_cost_consumption_delivered=20)
    assert await account_values(new, *old) == [20, None, None, None]


async def test_a_mirrored_bill_is_hidden_until_the_next_billing_period(home):
    meter = await mirrored_meter(home)
    await home.esi.call("price.billing_period", period="month", since="2026-03-01")
    await home.esi.call("manage.tenancy", at="+2d", actions=HIDE_ALL)
    new = await plain_device(home)
    await step_to(home, CHANGE + HOUR)
    await report(meter, metering.CLUSTER, bill_to_date_delivered=4200)
    assert await read(new, "bill_to_date_delivered", endpoint=MIRROR) == [None]
    await step_to(home, NEXT_MONTH)
    assert await read(new, "bill_to_date_delivered", endpoint=MIRROR) == [None]
    await report(meter, metering.CLUSTER, bill_to_date_delivered=30)
    assert await read(new, "bill_to_date_delivered", endpoint=MIRROR) == [30]


async def test_a_mirror_hides_totals_whose_period_is_unknown(home):
    meter = await mirrored_meter(home)
    await home.esi.call("manage.tenancy", at="+2d", actions=HIDE_ALL)
    new = await plain_device(home)
    await step_to(home, CHANGE + 40 * DAY)
    totals = {
        "bill_to_date_delivered": 4200,
        "current_no_tier_block1_summation_delivered": 9,
        "current_max_demand_delivered": 7000,
    }
    await report(meter, metering.CLUSTER, current_max_demand_delivered_time=T0, **totals)
    await report(meter, metering.CLUSTER, instantaneous_demand=300)
    assert await read(new, *totals, "instantaneous_demand", endpoint=MIRROR) == [*[None] * 3, 300]


async def test_a_report_under_a_fast_clock_is_not_taken_for_the_new_tenants(home):
    meter = await mirrored_meter(home)
    await home.esi.call("manage.tenancy", at="+2d", actions=HIDE_ALL)
    await restart(home.esi, clock_error=timedelta(days=10))
    await report(meter, prepayment.CLUSTER, credit_remaining=700)
    home.esi.correct_clock()
    await asyncio.sleep(10)
    await step_to(home, CHANGE + 60)
    assert await account_values(await plain_device(home), "credit_remaining") == [None]


async def test_our_sleeping_meter_shows_the_new_tenant_its_account(home):
    trusted = {"trusted_meters": address(2)}
    esi = await home.start_esi(suites=(1,), device_management=ON, metering=trusted)
    await esi.call("price.set", price="0.5")
    settings = {"device_management": ON, "prepayment": {"accounts": "electricity"}}
    meter = await join_sleepy_meter(home, "meter", **settings)
    await esi.call("manage.tenancy", at="+2d", actions=HIDE_ALL)
    await wake(meter)
    await step_to(home, CHANGE + 60)
    await wake(meter)
    new = await plain_device(home)
    assert await account_values(new, "credit_remaining", "accumulated_debt") == [0, 0]


HOME = [address(2), address(3)]
NEIGHBOUR = [address(4)]


@pytest.fixture
async def new_tenant(home):
    """A device of apartment 1A, whose meter had a top-up before the change."""
    meter = await mirrored_meter(home, mdu={"apartments": {"1A": HOME, "1B": NEIGHBOUR}})
    await report(meter, prepayment.CLUSTER, top_up_date_time1=T0, top_up_amount1=7700)
    device = await plain_device(home)
    assert await account_values(device, "top_up_amount1") == [7700]
    await home.esi.call("manage.tenancy", at="+2d", apartment="1A", actions=HIDE_ALL)
    await step_to(home, CHANGE + 60)
    return device


@pytest.mark.parametrize("is_from_first_release", [False, True])
@pytest.mark.parametrize(
    "apartments",
    [
        {"Flat/1": HOME, "1B": NEIGHBOUR},
        {"1B": HOME, "1A": NEIGHBOUR},
        {"1A": [], "1B": HOME + NEIGHBOUR},
        {},
    ],
    ids=["renamed", "exchanged", "moved", "no apartments"],
)
async def test_history_stays_hidden_whatever_becomes_of_the_apartment(
    home, new_tenant, apartments, is_from_first_release
):
    if is_from_first_release:
        await store_as_first_released(home.esi)
        await restart(home.esi)
    for _ in range(2):
        await restart(home.esi, mdu={"apartments": apartments})
        assert await account_values(new_tenant, "top_up_amount1") == [None]


async def test_history_stays_hidden_if_the_apartment_is_renamed_with_the_upgrade(home, new_tenant):
    await store_as_first_released(home.esi)
    for name in ("Flat-1", "Flat-2"):
        await restart(home.esi, mdu={"apartments": {name: HOME, "1B": NEIGHBOUR}})
        assert await account_values(new_tenant, "top_up_amount1") == [None]


async def test_a_renamed_apartment_keeps_its_orders_ids_and_message(home):
    apartments = {"1A": address(2), "1B": address(3)}
    esi = await home.start_esi(suites=(1,), device_management=ON, mdu={"apartments": apartments})
    own, other = await plain_device(home), await plain_device(home)
    await esi.call("manage.customer_id", customer_id="C-1", apartment="1A")
    await esi.call("message.send", text="For 1A", apartment="1A")
    await esi.call("manage.tenancy", at="+2d", apartment="1A", actions=HIDE_ALL)
    await restart(esi, mdu={"apartments": {"1B": address(2), "1A": address(3)}})
    [status] = await esi.call("manage.status", apartment="1B")
    assert status["customer_id"] == "C-1"
    assert (await own.request(messaging.GetLastMessage())).message == "For 1A"
    assert isinstance(await own.request(wire.GetChangeOfTenancy()), wire.PublishChangeOfTenancy)
    for request in (messaging.GetLastMessage(), wire.GetChangeOfTenancy()):
        assert await other.request(request) is Status.NOT_FOUND


@pytest.mark.parametrize("others", [{"Flat-1": address(2)}, {}], ids=["renamed", "removed"])
async def test_the_buildings_orders_go_on_without_an_apartments_name(home, others):
    apartments = {"1A": address(2), "1B": address(3)}
    esi = await home.start_esi(suites=(1,), device_management=ON, mdu={"apartments": apartments})
    await esi.call("manage.tenancy", at="+2d", apartment="1A", actions=HIDE_ALL)
    await esi.call("manage.tenancy", at="+3d", apartment="1B", actions=HIDE_ALL)
    await restart(esi, mdu={"apartments": {"1B": address(3), **others}})
    await step_to(home, 4 * DAY)
    assert [order["state"] for order in await esi.call("manage.list")] == ["done", "done"]


async def test_history_is_hidden_until_the_changes_of_tenancy_have_loaded(home, monkeypatch):
    esi = await home.start_esi(suites=(1,))
    device = await plain_device(home)
    may_load = asyncio.Event()
    load = TenancyCache.load

    async def load_late(cache):
        await may_load.wait()
        await load(cache)

    customer = Customer(esi)
    await customer.use(0)
    await customer.step_to(12 * HOUR)
    await customer.use(0)
    await customer.step_to(13 * HOUR)
    await customer.use(3)
    monkeypatch.setattr(TenancyCache, "load", load_late)
    await restart(esi)
    assert await read(device, "current_day_consumption_delivered") == [None]
    may_load.set()
    await asyncio.sleep(1)
    assert await read(device, "current_day_consumption_delivered") == [3000]
