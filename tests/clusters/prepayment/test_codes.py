"""A code works once, is kept nowhere, and cannot be guessed at speed."""

import asyncio
import logging
import sqlite3

import pytest

from sedaemon.clusters.prepayment import records
from sedaemon.errors import InputError, SedaemonError
from sedaemon.headend.operation import Scope
from sedaemon.headend.registry import operations
from sedaemon.store import StoreError
from sedaemon.zcl.prepayment import TopUpResult
from tests.clusters.metering.support import DAY, kill, plain_device
from tests.clusters.prepayment.support import Customer, account, top_up_command
from tests.support.members import address, join_sleepy_meter, wake


async def test_a_code_works_once_whatever_fails(home, monkeypatch, caplog):
    caplog.set_level(logging.DEBUG)
    customer = await account(home)
    display = await home.join("display", suites=(1,))
    first, second, third = await customer("issue", amount=10, count=3)
    assert operations()["prepay.issue"].scope is Scope.LOCAL

    def disk_full(*_):
        raise sqlite3.OperationalError("disk is full")

    # At the last step, after the code has been spent and credited.
    with monkeypatch.context() as patch:
        patch.setattr(records, "take_snapshot", disk_full)
        with pytest.raises(StoreError):
            await customer("top_up", code=first["code"])
    assert (await customer.amounts(), home.esi.emitted("prepay.entry")) == ([], [])

    typed = f" {first['code'].replace(' ', '-')}\n"
    tries = [member.call("prepay.top_up", code=typed) for member in (home.esi, display, home.esi)]
    outcomes = await asyncio.gather(*tries, return_exceptions=True)
    assert sorted("used already" in str(each) for each in outcomes) == [False, True, True]

    # What a power cut would leave: the files as they are at the moment of the answer.
    await display.call("prepay.top_up", code=second["code"])
    stored = await kill(home.esi)
    await home.esi.start()
    with pytest.raises(SedaemonError, match="used already"):
        await customer("top_up", code=second["code"])

    await customer("cancel_code", id=third["id"])
    with pytest.raises(SedaemonError, match="not valid"):
        await customer("top_up", code=third["code"])
    with pytest.raises(InputError, match="has been used"):
        await customer("cancel_code", id=first["id"])
    assert [each["state"] for each in await customer("codes")] == ["cancelled", "used", "used"]
    assert await customer.amounts() == ["10", "10"]

    written = stored + f"{caplog.text}{home.esi.events}{display.events}".encode()
    for issued in (first, second, third):
        digits = issued["code"].replace(" ", "")
        for form in (issued["code"], digits, digits.encode().hex()):
            assert form.encode() not in written


@pytest.mark.also_under_memory_cap
async def test_guessing_is_slowed_across_restarts_and_clock_steps(home):
    customer = await account(home)
    display = await plain_device(home)
    good, other = await customer.code(5), await customer.code(5)

    async def enter(code):
        return (await display.request(top_up_command(code))).result_type

    for guess in range(5):
        assert await enter(f"{guess:020d}") is TopUpResult.REJECTED_INVALID_TOP_UP
    await home.esi.restart()
    assert await enter(good) is TopUpResult.REJECTED_KEYPAD_LOCK
    assert (await customer("top_up", code=other))["credit"] == "5"
    await asyncio.sleep(60)
    assert await enter("5" * 20) is TopUpResult.REJECTED_INVALID_TOP_UP
    await customer.step_to(-300 * DAY)
    for seconds in (0, 110):
        await asyncio.sleep(seconds)
        assert await enter(good) is TopUpResult.REJECTED_KEYPAD_LOCK
    await asyncio.sleep(10)
    assert await enter(good) is TopUpResult.ACCEPTED

    for _ in range(5):
        with pytest.raises(SedaemonError, match="not valid"):
            await customer("top_up", code="\N{ARABIC-INDIC DIGIT ONE}" * 20)
    with pytest.raises(SedaemonError, match="Try again in 60 s"):
        await customer("top_up", code=good)


@pytest.mark.slow
async def test_wrong_codes_through_a_mirror_lock_no_other_device_out(home):
    await home.start_esi(suites=(1,), metering={"trusted_meters": address(2)})
    meter = await join_sleepy_meter(home, "meter", prepayment={"accounts": "electricity"})
    own = await plain_device(home)
    other = await plain_device(home)
    for guess in range(6):
        await other.request(top_up_command(f"{guess:020d}"), endpoint=16)
    await own.request(top_up_command(await Customer(meter).code(5)), endpoint=16)
    await wake(meter)
    assert await Customer(meter).shows("credit") == "5"


async def test_wrong_codes_through_a_terminal_do_not_lock_its_keypad(home):
    customer = await account(home)
    terminal = await home.join("prepayment_terminal", suites=(1,))
    results = []
    for guess in range(6):
        answer = await home.esi.request(top_up_command(f"{guess:020d}"), to=terminal)
        results.append(answer.result_type)
    await terminal.call("prepay.top_up", code=await customer.code(5))
    assert await customer.shows("credit") == "5"
    assert results[2:4] == [TopUpResult.REJECTED_INVALID_TOP_UP, TopUpResult.REJECTED_KEYPAD_LOCK]
