"""SE 1.2a D.10."""

import asyncio
import logging
from dataclasses import replace

import pytest

from sedaemon.errors import InputError
from sedaemon.zcl import device_management as wire
from sedaemon.zcl import messaging, metering, prepayment, price
from sedaemon.zcl.foundation import Status
from sedaemon.zcl.snapshot import SnapshotCause
from tests.clusters.metering.support import HOUR, T0, at, consumption, feed, jump, read, shows
from tests.clusters.prepayment import support as prepay
from tests.support.members import ON, join, join_sleepy_meter, logged, run, wake

# The second midnight after the start.
CHANGE = 36 * HOUR
END = 0xFFFFFFFF
PROFILE = metering.GetProfile(metering.IntervalChannel(0), 0, 24)
SNAPSHOTS = metering.GetSnapshot(0, END, 0, SnapshotCause.CHANGE_OF_TENANCY)
CONSUMER = wire.PasswordType.CONSUMER_MENU
RESET = {"at": at(CHANGE), "actions": "clear_prepayment", "supply": "off"}


async def step_to(home, seconds):
    jump(seconds, *(member for member in home.members if member.daemon))
    await asyncio.sleep(10)


async def start_tenancy(home):
    """Start an ESI with an account and a tariff, and return its tenant."""
    esi = await home.start_esi(
        suites=(1,),
        device_management=ON,
        events=ON,
        prepayment={"accounts": "electricity"},
        metering={"electricity": {"contactor": True}},
    )
    old = prepay.Customer(esi)
    await old.tariff("0.25", "0.50")
    return old


async def order_change_of_tenancy(esi):
    flags = "snapshot-before snapshot-after reset-credit reset-debts reset-billing-period"
    flags += " clear-standing-charge block-history clear-consumer-data"
    options = " ".join(f"--{flag}" for flag in flags.split())
    assert "tenancy pending" in await run(
        esi, f"manage tenancy --at {at(CHANGE)} {options} --supply armed"
    )
    await asyncio.sleep(10)


async def live_until_the_change(home, old):
    """Give the tenant a history of every kind, up to a minute before the tenancy ends."""
    esi = home.esi
    await old.top_up(20)
    await old("debt", number=1, amount=120)
    await esi.call("price.billing_period", period="month")
    await esi.call("price.bill", amount="81.50", start="2026-01-01", end="2026-02-01")
    await esi.call("price.payment", amount=40, next_due="2026-04-01")
    await esi.call("message.send", text="You owe us money")
    await esi.call("manage.customer_id", customer_id="OLD-1")
    await order_change_of_tenancy(esi)
    for seconds in (CHANGE - 2 * HOUR, CHANGE - HOUR, CHANGE - 60):
        await step_to(home, seconds)
        await old.use(2)
        await asyncio.sleep(35)


async def test_a_change_of_tenancy_needs_a_days_notice_and_is_published(home):
    await start_tenancy(home)
    esi = home.esi
    display = await join(home, "display", "display", device_management=ON)
    with pytest.raises(InputError, match="24 hours"):
        await esi.call("manage.tenancy", at="+23h")
    await order_change_of_tenancy(esi)
    # Table D-164: bits 0 to 4, 6, 7 and 9, and 0b01 in bits 11 and 12.
    sent = display.received(wire.PublishChangeOfTenancy)[0]
    assert (sent.implementation_date_time, sent.proposed_tenancy_change_control) == (
        *(T0 + CHANGE, 0x0ADF),
    )
    assert await display.request(wire.GetChangeOfTenancy()) == sent
    assert await display.request(wire.GetChangeOfTenancy(), encrypted=False) is Status.FAILURE


async def test_a_new_tenants_display_cannot_read_the_old_ones_history(home):
    old = await start_tenancy(home)
    esi = home.esi
    display = await join(home, "display", "display", device_management=ON, events=ON)
    await live_until_the_change(home, old)
    assert (await display.request(PROFILE)).status is metering.ProfileStatus.SUCCESS
    assert await consumption(display, by="day")
    assert (await display.request(prepayment.GetTopUpLog(END, 0))).top_ups
    assert await old.shows("balance") == "18"

    await esi.call("meter.feed", delivered=str(old.register), faults=["tamper_detect"])
    await asyncio.sleep(5)
    assert await display.call("log.alarms")

    await step_to(home, CHANGE + 5)
    # Arming the supply, with the balance at zero, raises the new tenant's first alarms.
    assert "tamper_detect" not in [each["alarm"] for each in await display.call("log.alarms")]
    assert await display.request(PROFILE) == metering.GetProfileResponse(
        T0 + CHANGE - 1800, metering.ProfileStatus.NO_INTERVALS_AVAILABLE, 2, 0, ()
    )
    assert await consumption(display, by="day") == []
    assert await display.call("message.list") == []
    assert {n["kind"] for n in await display.call("price.notices")} == {"billing_period"}
    assert await old.shows("balance", "debt") == ("0", "0")
    assert old.supply_changes == ["armed"]


async def test_the_operator_loses_nothing_in_a_change_of_tenancy(home):
    old = await start_tenancy(home)
    esi = home.esi
    await live_until_the_change(home, old)
    ledger, history = await old("ledger"), await consumption(esi, by="day")

    await step_to(home, CHANGE + 5)
    assert await consumption(esi, by="day") == history
    entries = await old("ledger")
    assert all(entry in entries for entry in ledger)
    assert "-18" in await old.amounts("adjustment")
    assert any("120.00 GBP" in (entry["note"] or "") for entry in entries)
    assert "bill" in {notice["kind"] for notice in await esi.call("price.notices")}
    assert "publish_change_of_tenancy_actioned" in await logged(esi, own=True)


@pytest.mark.slow
async def test_history_stays_hidden_after_a_restart_with_the_cluster_off(home):
    old = await start_tenancy(home)
    esi = home.esi
    display = await join(home, "display", "display", device_management=ON, events=ON)
    await live_until_the_change(home, old)
    await step_to(home, CHANGE + 5)

    await esi.restart(device_management={})
    await old.use(0, CHANGE)
    await step_to(home, CHANGE + HOUR)
    await old.use(4, CHANGE + HOUR - 1800)
    await old.use(1, CHANGE + HOUR)
    await old.top_up(5)
    assert (await display.request(PROFILE)).intervals == (1000, 4000)
    samples = metering.GetSampledData(0, 0, metering.SampleType(0), 0)
    assert [each for each in (await display.request(samples)).samples if each] == [4000, 1000]
    names = "current_day_consumption_delivered", "previous_day_consumption_delivered"
    assert await read(display, *names, "customer_id_number") == [5000, None, b""]
    after = await display.request(SNAPSHOTS)
    assert (after.total_snapshots_found, after.snapshot_time > T0 + CHANGE) == (1, True)
    account = await display.request(prepayment.GetPrepaySnapshot(0, END, 0, None))
    assert account.snapshot_payload.accumulated_debt == 0
    log = await display.request(prepayment.GetTopUpLog(END, 0))
    assert [each.top_up_amount for each in log.top_ups] == [500]
    names = "top_up_amount2", "previous_day_cost_consumption_delivered", "total_credit_added"
    assert await prepay.read(display, *names, "credit_remaining") == [None, None, 500, 375]
    for request in (
        price.GetConsolidatedBill(0, None, 0),
        price.GetCreditPayment(END, 0),
        messaging.GetLastMessage(),
    ):
        assert await display.request(request) is Status.NOT_FOUND
    assert await display.read(
        price.CLUSTER, "credit_payment1", "standing_charge", "current_billing_period_start"
    ) == {
        "credit_payment1": None,
        "standing_charge": None,
        "current_billing_period_start": T0 + CHANGE,
    }
    await display.call("log.collect")
    assert await logged(display, device=esi.eui64, event="top_up_accepted_via_remote") == [
        "top_up_accepted_via_remote"
    ]


async def start_prepaid_meter(home):
    """Return the ESI, a meter that keeps its own account, and its customer, who has 20 GBP."""
    esi = await home.start_esi(
        suites=(1,), commodities=["electricity", "gas"], device_management=ON
    )
    settings = {
        "device_management": ON,
        "prepayment": {"accounts": "electricity"},
        "metering": {"electricity": {"contactor": True}},
    }
    meter = await join(home, "meter", "meter", **settings)
    customer = prepay.Customer(meter)
    await customer.top_up(20)
    return esi, meter, customer


async def test_a_meter_ignores_another_commoditys_change_and_a_cancelled_one(home):
    esi, meter, customer = await start_prepaid_meter(home)
    await esi.call("manage.tenancy", commodity="gas", **RESET)
    [order] = await esi.call("manage.tenancy", commodity="electricity", **RESET)
    await asyncio.sleep(10)
    assert [(o["id"], o["state"]) for o in await meter.call("manage.list")] == [
        (order["id"], "pending")
    ]
    assert "cancelled" in await run(esi, f"manage cancel {order['id']}")
    await asyncio.sleep(10)
    assert meter.received(wire.PublishChangeOfTenancy)[-1].implementation_date_time == END
    assert await meter.request(wire.GetChangeOfTenancy()) is Status.NOT_FOUND
    assert (await meter.call("manage.list"))[0]["state"] == "cancelled"
    await step_to(home, CHANGE + 5)
    assert await customer.shows("balance") == "20"
    assert not customer.supply_changes


@pytest.mark.slow
async def test_a_meter_that_was_away_changes_late_and_once(home):
    esi, meter, customer = await start_prepaid_meter(home)
    await meter.stop()
    await esi.call("manage.tenancy", commodity="electricity", **RESET)
    await esi.stop()
    home.clock.set(home.clock.now().replace(day=15))
    await meter.start()
    await customer.top_up(7)
    await esi.start()
    await asyncio.sleep(60)
    assert await customer.shows("balance") == "7"
    assert meter.emitted("manage.late")
    assert not customer.supply_changes
    await customer("adjust", amount=1)
    await meter.restart()
    await asyncio.sleep(60)
    assert await customer.amounts("adjustment") in (["-20", "1"], ["1", "-20"])

    newcomer = await join(home, "appliance", "newcomer", device_management=ON)
    assert await newcomer.request(wire.GetChangeOfTenancy()) is Status.NOT_FOUND
    assert await newcomer.call("manage.list") == []


async def start_supplier(home):
    """Return an ESI whose supplier has the id 7, a sleepy meter and a display."""
    esi = await home.start_esi(
        suites=(1,), device_management=ON | {"provider_name": "Old Power"}, price={"provider_id": 7}
    )
    await esi.call("price.import", text=prepay.flat("0.25"), name="old.yaml")
    meter = await join_sleepy_meter(home, "meter", device_management=ON)
    settings = {"device_management": ON | {"default_password": "0000"}}
    display = await join(home, "display", "display", **settings)
    return esi, meter, display


async def passwords(display):
    return [each["password"] for each in await display.call("manage.passwords")][:2]


@pytest.mark.slow
async def test_site_and_customer_ids_reach_the_devices_at_their_time(home):
    esi, meter, display = await start_supplier(home)
    # The Gets answer only with what is pending. A sleeping meter is kept awake for the rest.
    await run(esi, "manage site-id 1200023305967")
    assert await display.request(wire.GetSiteID()) is Status.NOT_FOUND
    assert await display.request(wire.GetCIN()) is Status.NOT_FOUND
    await run(esi, f"manage customer-id C-42 --at {at(HOUR)}")
    pending = await display.request(wire.GetCIN())
    assert (pending.customer_id_number, pending.provider_id) == (b"C-42", 7)
    await wake(meter)
    flags = meter.received(metering.MirrorReportAttributeResponse)
    # Table D-72
    assert 0b1_0100_0000 in [each.notification_flags[4] for each in flags]
    assert not flags[-1].notification_flags[4]
    assert await read(display, "site_id") == await read(display, "site_id", endpoint=16)
    assert await read(display, "site_id", "customer_id_number") == [b"1200023305967"]
    foreign = replace(pending, issuer_event_id=END - 1, provider_id=8)
    assert await esi.request(foreign, to=display) is Status.NOT_AUTHORIZED
    await step_to(home, HOUR + 60)
    assert await read(display, "customer_id_number") == [b"C-42"]


async def test_a_password_is_for_one_device_and_its_time_and_is_never_logged(home, caplog):
    caplog.set_level(logging.DEBUG, "sedaemon")
    esi, meter, display = await start_supplier(home)
    await run(esi, "manage password display consumer --for 10m", typed="s3cr3t\n")
    await esi.call("manage.password", device="display", type="service", password="h1dd3n")
    await asyncio.sleep(10)
    assert "consumer s3cr3t ESI" in await run(display, "manage passwords")
    assert (await display.request(wire.RequestNewPassword(CONSUMER))).password == b"s3cr3t"
    assert await meter.request(wire.RequestNewPassword(CONSUMER)) is Status.NOT_FOUND
    await step_to(home, HOUR + 60)
    assert await passwords(display) == ["h1dd3n", "0000"]
    assert await display.request(wire.RequestNewPassword(CONSUMER)) is Status.NOT_FOUND
    shown = f"{await esi.call('manage.list')}{await esi.call('watch', last=400)}{caplog.text}"
    assert not any(word in shown for word in ("s3cr3t", b"s3cr3t".hex()))


@pytest.mark.slow
async def test_a_change_of_supplier_clears_what_the_old_one_left(home):
    esi, meter, display = await start_supplier(home)
    assert "Provider name Old Power" in await run(display, "manage status")
    await esi.call("manage.password", device="display", type="service", password="h1dd3n")
    await step_to(home, HOUR + 60)
    assert await passwords(display) == ["h1dd3n", "0000"]

    await feed(meter, [(HOUR - 1800, 1), (HOUR, 2)])
    options = "--contact 0800 --clear-tariff --block-history --clear-supplier-data"
    await run(esi, f"manage supplier 0x2A NewPower --at {at(2 * HOUR)} {options}")
    names = "provider_id", "proposed_provider_id", "proposed_provider_change_date_time"
    assert list((await display.read(wire.CLUSTER, *names)).values()) == [7, 42, T0 + 2 * HOUR]
    await esi.call("price.set", price="0.30", start=at(3 * HOUR), duration="1h")
    await step_to(home, 2 * HOUR + 5)
    assert list((await display.read(wire.CLUSTER, *names)).values()) == [42, None, None]
    assert (await display.call("manage.status"))[0]["provider_name"] == "NewPower"
    assert await passwords(display) == ["0000", "0000"]
    for member in (esi, display):
        assert (await member.call("price.current"))["price"] is None
    assert (await display.request(price.GetScheduledPrices(0, 1))).provider_id == 42
    assert [each["price"] for each in await display.call("price.list")] == ["0.3"]

    # This meter has slept through it all, and still gives its profile. The mirror does not.
    await meter.restart(device_management={})
    await asyncio.sleep(60)
    assert await display.request(PROFILE, endpoint=16) is Status.NOTIFICATION_PENDING
    await wake(meter)
    assert esi.received(metering.GetProfileResponse)[-1].intervals == (1000,)
    assert display.received(metering.GetProfileResponse)[-1].intervals == ()


async def test_a_supply_order_to_a_joined_meter_bears_the_new_supplier(home):
    esi = await home.start_esi(suites=(1,), device_management=ON, price={"provider_id": 7})
    meter = await join(home, "meter", "meter", metering={"electricity": {"contactor": True}})
    await meter.call("meter.feed", delivered="1")
    await shows(esi, delivered="1")
    await esi.call("meter.supply", meter="meter", status="armed")
    await esi.call("manage.supplier", provider_id=42, name="NewPower", at="now")
    await esi.call("meter.supply", meter="meter", status="off")
    assert [order.provider_id for order in meter.received(metering.ChangeSupply)] == [7, 42]


async def test_a_removed_device_takes_its_passwords_with_it(home):
    esi = await home.start_esi(suites=(1,), device_management=ON)
    await join(home, "display", "display", device_management=ON)
    await esi.call("manage.password", device="display", type="service", password="h1dd3n")
    await esi.call("manage.password", device="display", type="third", password="s00n", at="+1d")
    await esi.call("device.remove", device="display")
    await asyncio.sleep(1)
    assert [each["state"] for each in await esi.call("manage.list")] == ["cancelled", "ended"]
    stored = "".join(row[0] for row in await esi.node.store.rows("SELECT json FROM dated"))
    assert not any(word.hex() in stored for word in (b"h1dd3n", b"s00n"))
