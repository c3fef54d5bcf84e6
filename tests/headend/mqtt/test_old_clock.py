"""A site that was off for a day boots at the time it stopped, and reaches its broker first."""

import asyncio
from datetime import timedelta

import pytest

from tests.headend.mqtt.broker import until
from tests.support.home import START

COMMAND = "sedaemon/home/command"
REPLIES = "sedaemon/home/reply/#"
DAY = timedelta(days=1)


@pytest.fixture
def reply_after_a_day_off(broker, start_esi, home):
    async def reply_to(**command):
        contactor = {"metering": {"electricity": {"contactor": True}}}
        esi = await start_esi(contactor, commands="full")
        reader = broker.reader(REPLIES)
        await esi.stop()
        reader.publish(COMMAND, {"id": "a", **command})
        home.clock.set(START + DAY)
        await esi.start(clock_error=-DAY)
        await until(lambda: len(esi.emitted("mqtt.connected")) == 2)
        reader.catch_up()
        await asyncio.sleep(60)
        esi.correct_clock()
        return await until(lambda: reader.last(REPLIES))

    return reply_to


async def test_a_command_that_has_expired_meanwhile_is_refused(reply_after_a_day_off):
    reply = await reply_after_a_day_off(
        operation="meter.supply", arguments={"status": "off"}, expires="2026-03-10T14:00Z"
    )
    assert reply["error"] == "The command expired at 2026-03-10T14:00:00Z."


async def test_todays_command_that_lasts_a_week_is_done(reply_after_a_day_off):
    arguments = {"price": "0.3", "start": "2026-03-11T13:00Z"}
    reply = await reply_after_a_day_off(
        operation="price.set", arguments=arguments, expires="2026-03-18T12:00Z"
    )
    assert reply["ok"]


async def test_a_live_command_without_a_date_does_not_wait(broker, start_esi):
    esi = await start_esi(commands="full")
    reader = broker.reader(REPLIES)
    await esi.restart(clock_error=-DAY)
    await until(lambda: len(esi.emitted("mqtt.connected")) == 2)
    await asyncio.sleep(0.1)
    reply = await reader.ask(COMMAND, {"operation": "event.add", "arguments": {"duration": "1h"}})
    assert reply["ok"]
    assert esi.daemon.clock.state == "unverified"
