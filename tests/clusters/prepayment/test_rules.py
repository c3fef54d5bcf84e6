"""SE 1.2a D.7 through the virtual sticks. With prices in pence, the wire's amounts are pence."""

import asyncio
from dataclasses import replace

import pytest

from sedaemon.network.cluster import ALREADY_ANSWERED
from sedaemon.zcl import alarms
from sedaemon.zcl import foundation as zcl
from sedaemon.zcl import prepayment as wire
from sedaemon.zcl.command import TO_CLIENT
from sedaemon.zcl.foundation import Status
from sedaemon.zcl.prepayment import AlarmCode, SnapshotCause, TopUpResult
from sedaemon.zcl.price import GetCurrentPrice
from sedaemon.zcl.types import CANCEL, NOW
from tests.clusters.metering.support import DAY, HOUR, T0, plain_device, records
from tests.clusters.prepayment.support import MIDNIGHT, SECOND_MEMBER, account, read, top_up_command
from tests.clusters.price.support import limit_transfer
from tests.support.home import eventually

# Table D-131
OK, LOW, ENABLED, AVAILABLE, SELECTED, IN_USE, EXHAUSTED = (1 << bit for bit in range(7))
# Table D-130's examples
PREPAYMENT, CREDIT_ONLY = 0b1001_0111, 0b0100_0100
LATEST = 0xFFFFFFFE
SELECT = wire.SelectAvailableEmergencyCredit(T0, wire.OriginatingDevice.IN_HOME_DISPLAY)


def adjustment(event_id, value, start=NOW, kind=0):
    return wire.CreditAdjustment(event_id, start, wire.CreditAdjustmentType(kind), value)


def mode(event_id, control, cut_off=None, start=NOW):
    return wire.ChangePaymentMode(
        1, event_id, start, wire.PaymentControlConfiguration(control), cut_off
    )


async def drain_alarms(member):
    codes = []
    while (answer := await member.request(alarms.GetAlarm())).status is Status.SUCCESS:
        codes += [answer.alarm_code] * (answer.cluster_identifier == wire.CLUSTER.id)
    return codes


@pytest.mark.slow
async def test_the_example_of_credit_status(home):
    """D.7.4.1.1, by its numbers."""
    customer = await account(home)
    display = await home.join("display", suites=(1,))
    await customer.tariff("1.00", standing_charge="0.25")
    await customer.top_up(10)
    await customer("debt", number=1, amount=20, instalment="0.40")
    limits = {"low_credit": 2, "emergency_threshold": 2, "emergency_limit": 5}
    await customer("set", disconnect=True, defer_standing_charge=True, **limits)

    async def shown():
        names = "credit_status", "credit_remaining", "emergency_credit_remaining"
        return [*await read(display, *names), customer.supply_changes[-1:]]

    # 1. There is credit, and emergency credit is enabled but not on offer.
    assert await shown() == [OK | ENABLED, 1000, 500, []]
    assert await display.request(SELECT) is Status.FAILURE
    # 2. Below the threshold it is available.
    await customer.use(8)
    assert await shown() == [OK | ENABLED, 200, 500, []]
    await customer.use("0.5")
    assert await shown() == [OK | LOW | ENABLED | AVAILABLE, 150, 500, []]
    # 3. Once selected it is no longer available.
    assert await display.request(SELECT) is Status.SUCCESS
    assert await shown() == [OK | LOW | ENABLED | SELECTED, 150, 500, []]
    # 4. At zero, Credit OK stays set and the supply stays on.
    await customer.use("1.5")
    assert await shown() == [OK | LOW | ENABLED | SELECTED | IN_USE, 0, 500, []]
    # The standing charge and an instalment accrue in the background.
    await customer.use(4)
    await customer.live_to(MIDNIGHT + 60)
    assert await shown() == [OK | LOW | ENABLED | SELECTED | IN_USE, -400, 100, []]
    # 5. Exhausted, the debt to clear is the loan and what has accrued.
    await customer.use(1)
    assert await shown() == [LOW | ENABLED | EXHAUSTED, -565, 0, ["off"]]
    assert await display.request(SELECT) is Status.FAILURE
    # Credit above zero brings the lights back, but not the emergency credit.
    await customer.top_up(7)
    assert await shown() == [OK | LOW | ENABLED, 135, 0, ["armed"]]
    assert await display.request(SELECT) is Status.FAILURE
    await customer.top_up(1)
    assert await shown() == [OK | ENABLED, 235, 500, ["armed"]]
    # 4a. Unless it is selected, zero clears Credit OK and cuts the supply. It is still on offer.
    await customer.use("2.35")
    assert await shown() == [LOW | ENABLED | AVAILABLE | EXHAUSTED, 0, 500, ["off"]]
    # Table D-138: low credit, emergency credit available, disconnected due to credit.
    assert await read(display, "prepayment_alarm_status") == [0b1_0100_0001]
    assert await display.call("prepay.emergency") == {"queued": False}
    assert await shown() == [OK | LOW | ENABLED | SELECTED | IN_USE, 0, 500, ["armed"]]

    await eventually(
        lambda: "emergency_credit_in_use" in display.emitted("prepay.status")[-1].data["status"]
    )
    raised = await drain_alarms(display)
    assert raised.count(AlarmCode.DISCONNECTED_DUE_TO_CUT_OFF_VALUE) == 2
    assert raised.count(AlarmCode.EMERGENCY_CREDIT_EXHAUSTED) == 1


async def top_up_one_to_six_pounds(customer, display):
    """Enter six codes at the display, 1000 s apart, and return the last."""
    for pounds in range(1, 7):
        await customer.live_to(pounds * 1000)
        code = await customer.code(pounds)
        answer = await display.request(top_up_command(code))
        assert (answer.top_up_value, answer.credit_remaining) == (
            100 * pounds,
            50 * pounds * (pounds + 1),
        )
    return code


@pytest.mark.slow
async def test_a_refused_top_up_names_its_cause_and_is_told_to_nobody_else(home):
    customer = await account(home)
    await customer.tariff("0.20")
    display = await home.join("display", suites=(1,))
    thermostat = await home.join("thermostat", suites=(1,))
    big, second = await customer.code(50), await customer.code(40)
    await customer("set", max_credit=45, max_top_up=40)

    async def result(code):
        answer = await display.request(top_up_command(code))
        if answer.result_type is not TopUpResult.ACCEPTED:
            assert answer.to_bytes()[1:].hex() == "ffffffff02ffffffff"
        return answer.result_type

    code = await top_up_one_to_six_pounds(customer, display)
    assert await result(code) is TopUpResult.REJECTED_DUPLICATE_TOP_UP
    assert await result("1234") is TopUpResult.REJECTED_INVALID_TOP_UP
    assert await result("0" * 20) is TopUpResult.REJECTED_INVALID_TOP_UP
    assert await result(big) is TopUpResult.REJECTED_TOP_UP_VALUE_TOO_LARGE
    assert await result(second) is TopUpResult.REJECTED_MAX_CREDIT_REACHED
    assert await read(display, "prepayment_alarm_status", "total_credit_added") == [0b1110, 2100]

    # Every bound client hears of each top-up once, and of no refusal.
    await asyncio.sleep(10)
    told = [each.top_up_value for each in thermostat.received(wire.ConsumerTopUpResponse)]
    assert told == [100, 200, 300, 400, 500, 600]
    assert [each.top_up_value for each in display.received(wire.ConsumerTopUpResponse)] == told + [
        None
    ] * 5
    assert thermostat.emitted("prepay.top_up")[-1].data["credit"] == "21"

    # A refused code is still good, and a balance may reach the limit exactly.
    await customer("set", max_credit=61)
    assert (await thermostat.call("prepay.top_up", code=second))["credit"] == "61"
    assert await read(display, "prepayment_alarm_status") == [0]


async def test_the_history_and_the_log_show_accepted_top_ups_newest_first(home):
    customer = await account(home)
    await customer.tariff("0.20")
    display = await plain_device(home)
    assert await display.request(wire.GetTopUpLog(LATEST, 0)) is Status.NOT_FOUND
    code = await top_up_one_to_six_pounds(customer, display)
    for refused in (code, "0" * 20):
        await display.request(top_up_command(refused))

    # The attributes hold five.
    history = await read(display, *(f"top_up_amount{n}" for n in range(1, 6)))
    assert history == [600, 500, 400, 300, 200]
    when, device, shown = await read(
        display, "top_up_date_time1", "originating_device1", "top_up_code1"
    )
    assert (when - T0, device, shown) == (6000, 2, b"*" * 16 + code[-4:].encode())

    # The log runs newest first, from the end time down, in parts that fit.
    await limit_transfer(home, display, 128)
    parts = await display.request_all(wire.GetTopUpLog(LATEST, 0))
    assert [(p.command_index, p.total_number_of_commands) for p in parts] == [(0, 2), (1, 2)]
    assert [r.top_up_amount for p in parts for r in p.top_ups] == [600, 500, 400, 300, 200, 100]
    some = await display.request(wire.GetTopUpLog(T0 + 4000, 2))
    assert [(r.top_up_amount, r.top_up_time - T0) for r in some.top_ups] == [
        (400, 4000),
        (300, 3000),
    ]
    assert await display.request(wire.GetTopUpLog(T0 + 999, 0)) is Status.NOT_FOUND


@pytest.mark.slow
async def test_a_log_is_read_whole_however_its_parts_are_numbered(home):
    customer = await account(home)
    await customer.tariff("0.20")
    display = await home.join("display", suites=(1,))
    await top_up_one_to_six_pounds(customer, display)
    await limit_transfer(home, display, 128)
    parts = await display.request_all(wire.GetTopUpLog(LATEST, 0))

    # Another make of server may number its last part 0xFE, and leave the total out.
    server = home.esi.side(wire.CLUSTER.id, TO_CLIENT.opposite)
    for total in (2, 0):

        async def foreign_log(_request, origin, total=total):
            for index, part in zip((0, 0xFE), parts, strict=True):
                numbered = replace(part, command_index=index, total_number_of_commands=total)
                await server.reply(origin, numbered)
            return ALREADY_ANSWERED

        server.top_up_log = foreign_log
        assert [each["amount"] for each in await display.call("prepay.log")] == list("654321")


async def repay_by_share(home):
    """Top up on nine days against a capped debt. Return the controller and what each repaid."""
    customer = await account(home, controllers=SECOND_MEMBER)
    await customer.tariff("0.20")
    display = await plain_device(home)
    by_share = wire.ChangeDebt(
        *(1, b"Arrears", 10_000, wire.DebtRecoveryMethod.PERCENTAGE_BASED),
        *(wire.DebtAmountType.TYPE_2_ABSOLUTE, NOW),
        debt_recovery_balance_percentage=2000,
    )
    assert await display.request(by_share) is Status.SUCCESS
    assert await display.request(wire.SetOverallDebtCap(1, 1, NOW, 500)) is Status.SUCCESS
    taken = []
    for day, pounds in enumerate([5] * 7 + [50, 5], start=6):
        await customer.step_to(day * DAY)
        taken.append((await customer.top_up(pounds))["to_debts"])
    return display, taken


async def test_debts_by_share_within_the_weekly_cap(home):
    """Table D-132, and the extension that follows it."""
    display, taken = await repay_by_share(home)
    assert taken == list("1111100" + "50")
    names = "credit_remaining", "accumulated_debt", "debt_amount2", "overall_debt_cap"
    assert await read(display, *names) == [8000, 9000, 9000, 500]

    log = await display.request(wire.GetDebtRepaymentLog(LATEST, 2, wire.DebtType.ALL_DEBTS))
    assert [(r.amount_collected, r.debt_type, r.outstanding_debt) for r in log.debts] == [
        (500, 1, 9000),
        (100, 1, 9500),
    ]
    of_first = wire.GetDebtRepaymentLog(LATEST, 0, wire.DebtType.DEBT_1)
    assert await display.request(of_first) is Status.NOT_FOUND
    earlier = await display.request(wire.GetDebtRepaymentLog(T0 + 8 * DAY - 1, 0, wire.DebtType(1)))
    assert [record.outstanding_debt for record in earlier.debts] == [9800, 9900]


async def test_change_debt_leaves_a_field_of_all_ones_as_it_is(home):
    display, _ = await repay_by_share(home)
    # That holds for the signed fields too.
    unchanged = wire.ChangeDebt.from_bytes(bytes.fromhex("02000000 ff ffffffff ff 03" + "ff" * 13))
    assert await display.request(unchanged) is Status.SUCCESS
    names = (
        "debt_label2",
        "debt_amount2",
        "debt_recovery_method2",
        "debt_recovery_top_up_percentage2",
    )
    assert await read(display, *names) == [b"Arrears", 9000, 1, 2000]
    more = replace(unchanged, issuer_event_id=3, debt_amount=250)
    assert [await display.request(more) for _ in range(2)] == [Status.SUCCESS] * 2
    too_much = replace(more, issuer_event_id=4, debt_recovery_balance_percentage=10_001)
    assert await display.request(too_much) is Status.INVALID_VALUE
    assert await read(display, *names) == [b"Arrears", 9250, 1, 2000]


ORDERS = [
    adjustment(5, 700),
    wire.EmergencyCreditSetup(5, NOW, 500, 200),
    wire.SetLowCreditWarningLevel(300),
    wire.SetMaximumCreditLimit(1, 5, NOW, 9000, None),
    wire.SetOverallDebtCap(1, 5, NOW, 400),
    wire.ChangeDebt(5, b"Old", 50, None, wire.DebtAmountType.TYPE_1_ABSOLUTE),
]
ORDERED_ATTRIBUTES = [
    *("credit_remaining", "emergency_credit_limit", "emergency_credit_threshold"),
    *("low_credit_warning", "max_credit_limit", "max_credit_per_top_up", "overall_debt_cap"),
    "accumulated_debt",
]


async def controlled_account(home):
    """Return the customer, and a device that is a controller of the account."""
    customer = await account(home, controllers=SECOND_MEMBER)
    await customer.tariff("0.20")
    controller = await plain_device(home)
    return customer, controller


async def give_orders(controller):
    for command in ORDERS:
        assert await controller.request(command) is Status.SUCCESS


async def write(member, **values):
    request = zcl.WriteAttributes(records(wire.CLUSTER, **values))
    return (await member.request(request, cluster=wire.CLUSTER)).records[0].status


async def test_orders_from_a_controller_and_from_no_other(home):
    _, controller = await controlled_account(home)
    display = await home.join("display", suites=(1,))
    for command in (*ORDERS, mode(5, PREPAYMENT)):
        assert await display.request(command) is Status.NOT_AUTHORIZED
    assert await read(display, *ORDERED_ATTRIBUTES) == [0, 0, 0, 0, None, None, None, 0]
    assert await display.request(ORDERS[0], encrypted=False) is Status.FAILURE
    await give_orders(controller)
    assert await read(display, *ORDERED_ATTRIBUTES) == [700, 500, 200, 300, 9000, None, 400, 50]

    assert await write(display, prepay_event_alarm_mask=0) is Status.NOT_AUTHORIZED
    assert await write(display, credit_remaining=9999) is Status.READ_ONLY
    assert await write(display, ihd_low_credit_warning=400) is Status.SUCCESS
    assert await write(controller, token_carrier_id=b"9" * 21) is Status.INVALID_VALUE
    assert (
        await write(controller, token_carrier_id=b"982", prepay_event_alarm_mask=0)
        is Status.SUCCESS
    )
    assert await read(display, "token_carrier_id", "ihd_low_credit_warning") == [b"982", 400]
    assert AlarmCode.CREDIT_ADJUSTMENT in await drain_alarms(display)


async def test_a_delayed_order_counts_once_unless_it_is_cancelled_or_replaced(home):
    customer, controller = await controlled_account(home)
    display = await plain_device(home)
    await give_orders(controller)
    await write(display, ihd_low_credit_warning=400)
    await write(controller, prepay_event_alarm_mask=0)
    await drain_alarms(display)
    later = T0 + HOUR

    # An adjustment counts once, also after a restart. One that is delayed can be cancelled.
    for command in (
        adjustment(6, 100, later),
        adjustment(7, -350, later),
        adjustment(6, 0, CANCEL),
    ):
        assert await controller.request(command) is Status.SUCCESS
    await home.esi.restart()
    assert await controller.request(adjustment(7, -350, later)) is Status.SUCCESS
    assert await controller.request(adjustment(5, 700)) is Status.INVALID_VALUE
    assert await controller.request(adjustment(6, 0, CANCEL)) is Status.NOT_FOUND
    assert await controller.request(adjustment(8, 1, kind=2)) is Status.INVALID_VALUE
    # A newer setting replaces one that would have followed it.
    await controller.request(wire.EmergencyCreditSetup(6, later, 900, 900))
    await controller.request(wire.EmergencyCreditSetup(7, later - 60, 600, 100))
    assert await read(display, *ORDERED_ATTRIBUTES[:3]) == [700, 500, 200]
    await customer.live_to(HOUR + 1)
    assert await read(display, *ORDERED_ATTRIBUTES[:3]) == [350, 600, 100]
    assert await drain_alarms(display) == [AlarmCode.IHD_LOW_CREDIT_WARNING]
    await controller.request(adjustment(9, 1234, kind=1))
    assert await customer.amounts() == ["7", "-3.5", "8.84"]


async def test_a_change_of_mode_is_answered_and_lies_between_two_snapshots(home):
    customer, controller = await controlled_account(home)
    display = await home.join("display", suites=(1,))
    await give_orders(controller)
    await controller.request(wire.EmergencyCreditSetup(7, NOW, 600, 100))
    await customer.live_to(HOUR + 1)
    await controller.request(adjustment(9, 1234, kind=1))

    display.events.clear()
    await home.esi.call("calendar.set", type="friendly_credit", periods=[{"days": "Sun"}])
    answer = await controller.request(mode(6, PREPAYMENT, cut_off=-200))
    assert (answer.friendly_credit, answer.emergency_credit_limit) == (1, 600)
    await eventually(lambda: display.emitted("calendar.received"))
    assert answer.friendly_credit_calendar_id == display.emitted("calendar.received")[0].data["id"]
    await customer.live_to(HOUR + 600)
    await controller.request(mode(7, CREDIT_ONLY))
    assert await read(display, "payment_control_configuration", "cut_off_value") == [
        0b1000_0100,
        -200,
    ]
    assert await controller.request(mode(8, PREPAYMENT | 1 << 6)) is Status.INVALID_VALUE

    def snapshot(offset, start=0, end=LATEST, cause=SnapshotCause.CHANGE_OF_METER_MODE):
        return display.request(wire.GetPrepaySnapshot(start, end, offset, cause))

    first, last = await snapshot(0), await snapshot(3)
    assert first.total_snapshots_found == 4
    assert first.snapshot_payload == wire.DebtCreditStatus(50, 50, 0, 0, 600, 1234)
    assert await snapshot(4) is Status.NOT_FOUND
    assert (await snapshot(0, start=last.snapshot_time)).total_snapshots_found == 2
    assert (await snapshot(0, end=last.snapshot_time)).total_snapshots_found == 2
    # Of any cause: the tariff's comes first, then the adjustment's.
    assert (await snapshot(1, cause=None)).snapshot_cause == SnapshotCause.DEBT_CREDIT_ADDITION
    assert replace(last, total_snapshots_found=1) in display.received(wire.PublishPrepaySnapshot)
    causes = [each["causes"] for each in await home.esi.call("meter.snapshots")]
    assert causes.count(["change_of_meter_mode"]) == 4


async def test_credit_and_every_price_have_the_same_digits(home):
    """D.7.2.2.1.2: a display may take them from Publish Price or from the attribute."""
    customer, display = await account(home), await plain_device(home)
    await customer.top_up(40)
    for price, published in (("0.3", 3000), ("0.245", 2450), ("0.123456", 1235)):
        await home.esi.call("price.set", price=price)
        current = await display.request(GetCurrentPrice(0))
        assert (current.price, current.trailing_digits) == (published, 4)
    assert await read(display, "credit_remaining") == [400_000]
