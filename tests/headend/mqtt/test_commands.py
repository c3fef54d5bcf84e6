"""Commands and readings from the broker."""

import asyncio
import json
from datetime import UTC, datetime

import pytest

from sedaemon.errors import InputError
from sedaemon.headend.mqtt.inbox import Inbox
from sedaemon.headend.operation import Scope
from sedaemon.headend.registry import operations
from tests.headend.mqtt.broker import until

COMMAND, FEED = "sedaemon/home/command", "sedaemon/home/feed/electricity"
REPLIES = "sedaemon/home/reply/#"
NORTH = {"site": {"id": "home", "groups": ["north"]}}
GROUP = "sedaemon/group/north/command"


def shed(name, start="2026-03-10T12:00Z", expires="2026-03-10T13:00Z"):
    arguments = {"start": start, "duration": "1h"}
    return {"id": name, "operation": "event.add", "arguments": arguments, "expires": expires}


async def test_nothing_comes_in_unless_it_is_enabled(broker, start_esi):
    esi, reader = await start_esi(NORTH), broker.reader()
    for topic, payload in ((COMMAND, shed("a")), (GROUP, shed("b")), (FEED, "5")):
        reader.publish(topic, payload)
    # This is behind them in the daemon's queue.
    before = len(reader.all("sedaemon/home/status"))
    reader.publish("homeassistant/status", "online")
    await until(lambda: len(reader.all("sedaemon/home/status")) > before)
    assert reader.all(REPLIES) == reader.all("sedaemon/home/group/+") == []
    assert await esi.call("event.list") == await esi.call("meter.list") == []


async def test_a_command_is_answered_and_done_once(broker, start_esi):
    esi, reader = await start_esi(commands="read, event.*"), broker.reader(REPLIES)
    first = await reader.ask(COMMAND, shed("a"))
    assert reader.messages[-1].topic == "sedaemon/home/reply/a"
    assert (first["ok"], first["site"], first["result"]["state"]) == (True, "home", "running")
    await esi.restart()
    assert await reader.ask(COMMAND, shed("a")) == first
    assert len(await esi.call("event.list")) == 1
    assert "different order" in (await reader.ask(COMMAND, shed("a", "2026-03-10T12:30Z")))["error"]

    assert (await reader.ask(COMMAND, {"operation": "status"}, qos=0))["result"]["up"]
    assert reader.messages[-1].topic == "sedaemon/home/reply"
    cancel = {"id": 7, "operation": "event.cancel", "of": "a"}
    assert (await reader.ask(COMMAND, cancel))["result"]["state"] == "cancelled"
    refused = await reader.ask(COMMAND, {"operation": "price.set", "arguments": {"price": 1}})
    assert refused["error"] == "This site does not take price.set. See mqtt.commands."


async def test_bad_commands_get_their_cause(broker, start_esi):
    esi, reader = await start_esi(NORTH, commands=True), broker.reader(REPLIES)
    price = '{"operation": "price.set", "arguments": {"price": %s}}'
    nested = '{"operation": "status", "arguments": {"a": ' + "[" * 50 + "]" * 50 + "}}"
    secrets = [name for name, each in operations().items() if each.scope is Scope.LOCAL]
    assert "backup" in secrets
    cases = [
        *((COMMAND, {"operation": name}, "returns a secret") for name in secrets),
        (COMMAND, "status", "not JSON at line 1, column 1"),
        (COMMAND, b"", "not JSON"),
        (COMMAND, b"\xff\xff\xff", "not UTF-8"),
        (COMMAND, "[]", "A command is JSON"),
        (COMMAND, "[" * 100_000, "nested too deeply"),
        (COMMAND, nested, "deeper than 16"),
        (COMMAND, " " * 300_000, "limit of 262,144 bytes"),
        (COMMAND, {"id": "a/#", "operation": "status"}, "cannot be part of a topic"),
        (COMMAND, {"operation": "status", "args": {}}, "args: unknown key"),
        (COMMAND, {"operation": "reboot"}, "no operation 'reboot'"),
        (COMMAND, price % "NaN", "not a number"),
        (COMMAND, price % "1e999", "out of range"),
        (COMMAND, {"operation": "event.cancel", "of": "never"}, "made nothing here"),
        (COMMAND, shed("a", expires="2026-03-10T11:59Z"), "expired at 2026-03-10T11:59:00Z"),
        (COMMAND, shed("a", expires="2026-03-10T13:00"), "with its offset"),
        (COMMAND, shed("a", expires="2026-04-10T13:00Z"), "7 days at most"),
        (GROUP, shed("b", expires=None), "needs `id` and `expires`"),
        (GROUP, shed(None), "needs `id` and `expires`"),
        *((GROUP, shed("b", start), "must be a date") for start in (None, "now", "+1h", "17:00")),
        (GROUP, shed("b", "2026-03-10T10:00Z"), "over already"),
    ]
    for topic, payload, cause in cases:
        reply = await reader.ask(topic, payload)
        assert (reply["ok"], reply["status"]) == (False, 2), reply
        assert cause in reply["error"]
    assert await esi.call("event.list") == []

    # As a Windows editor saves it, and with more digits than a float has.
    exact = (price % "0.12345678901234567891").encode("utf-16")
    assert (await reader.ask(COMMAND, exact))["result"]["price"] == "0.12345678901234567891"


async def test_retained_commands_are_ignored(broker, start_esi):
    reader = broker.reader(REPLIES)
    reader.publish(COMMAND, shed("stored"), retain=True)
    reader.publish(FEED, "99", retain=True)
    esi = await start_esi(commands="full", feed=True)
    assert "retained" in (await until(lambda: reader.last(REPLIES)))["error"]
    assert "retained" in (await reader.ask(COMMAND, shed("new"), retain=True))["error"]
    assert await esi.call("event.list") == await esi.call("meter.list") == []


async def test_what_has_waited_at_the_broker_needs_absolute_times(broker, start_esi, home):
    esi, reader = await start_esi(NORTH, commands="full", feed=True), broker.reader(REPLIES)
    await esi.stop()
    reader.publish(COMMAND, {"id": "a", "operation": "event.add", "arguments": {"duration": "1h"}})
    reader.publish(GROUP, shed("over", "2026-03-10T11:30Z", "2026-03-10T12:30Z"))
    reader.publish(GROUP, shed("running"))
    reader.publish(FEED, "5")
    reader.publish(FEED, {"delivered": 6, "at": "2026-03-10T12:10Z"})
    home.clock.set(datetime(2026, 3, 10, 12, 40, tzinfo=UTC))
    await esi.start()
    await until(lambda: len(reader.all(REPLIES)) == 5)
    relative, over, running, undated, dated = reader.all(REPLIES)
    assert relative["error"] == "It has waited at the broker, so it needs `id` and `expires`."
    assert "expired" in over["error"]
    assert running["result"]["end"] == "2026-03-10T13:00:00Z"
    assert "no `at`" in undated["error"]
    assert dated["result"]["read_at"] == "2026-03-10T12:10:00Z"
    assert len(await esi.call("event.list")) == 1

    # The replies to a group stay at the broker until a day after the command's end.
    assert set(broker.retained(REPLIES)) == {
        "sedaemon/home/reply/running",
        "sedaemon/home/reply/over",
    }
    esi.node.clock.set(datetime(2026, 3, 10, 14, 0, tzinfo=UTC))
    assert "expired" in (await reader.ask(GROUP, shed("running")))["error"]
    assert json.loads(broker.retained()["sedaemon/home/reply/running"]) == running
    esi.node.clock.set(datetime(2026, 3, 11, 13, 5, tzinfo=UTC))
    await reader.ask(COMMAND, {"id": "next", "operation": "status"})
    await asyncio.sleep(1)
    assert broker.retained(REPLIES) == {}

    # A group that it has left orders it no more, though the broker keeps the subscription.
    await esi.restart(site={"id": "home"})
    reader.publish(GROUP, shed("left"))
    assert (await reader.ask(COMMAND, {"id": "last", "operation": "status"}))["id"] == "last"
    assert broker.retained("sedaemon/home/group/+") == {}


@pytest.mark.parametrize(
    "command", [shed("a"), {"id": "a", "operation": "event.add", "arguments": {"duration": "1h"}}]
)
async def test_a_command_outlasts_a_stop_before_its_reply(broker, start_esi, monkeypatch, command):
    esi, reader = await start_esi(commands="full"), broker.reader(REPLIES)
    reached = asyncio.Event()

    async def hang(*_arguments):
        reached.set()
        await asyncio.Event().wait()

    with monkeypatch.context() as patch:
        patch.setattr(Inbox, "_answer", hang)
        reader.publish(COMMAND, command)
        await until(reached.is_set)
        await esi.stop()
    await esi.start()
    reply = await until(lambda: reader.last(REPLIES))
    assert [event["id"] for event in await esi.call("event.list")] == [reply["result"]["id"]]


async def test_a_command_waits_for_the_clock(broker, start_esi, home):
    esi, reader = await start_esi(commands="full"), broker.reader(REPLIES)
    esi.node.clock.set(datetime(2000, 1, 2, tzinfo=UTC))
    reader.publish(COMMAND, shed("a"))
    reader.catch_up()
    await asyncio.sleep(600)
    esi.node.clock.set(datetime(2026, 3, 10, 12, 20, tzinfo=UTC))
    assert (await until(lambda: reader.last(REPLIES)))["result"]["state"] == "running"


async def test_readings_come_in(broker, start_esi):
    esi, reader = await start_esi(feed=True), broker.reader(REPLIES)
    assert (await reader.ask(FEED, " 1234.5\r\n", retain=True))["result"]["delivered"] == "1234.5"
    await reader.ask(FEED, json.dumps({"delivered": 1234.6, "demand": -0.4}), qos=0)
    for payload, cause in (
        ("1234", "below the last"),
        ("unavailable", "not JSON"),
        ("null", "give delivered"),
        ("true", "not a number"),
        ({"delivered": 1, "commodity": "gas"}, "The topic is for electricity"),
    ):
        assert cause in (await reader.ask(FEED, payload))["error"]
    (meter,) = await esi.call("meter.list")
    assert (meter["delivered"], meter["demand"]) == ("1234.6", "-0.4")


async def test_a_result_too_large_for_the_broker_is_left_out(mosquitto, start_esi):
    reader = mosquitto.start("max_packet_size 2000").reader(REPLIES)
    esi = await start_esi(commands="read")
    for hour in range(20):
        await esi.call("price.set", price="0.2", start=f"+{hour + 1}h", duration="30m")
    reply = await reader.ask(COMMAND, {"operation": "price.list"})
    assert (reply["ok"], reply["result"]) == (True, None)
    assert "left out" in reply["note"]
    assert not esi.emitted("mqtt.trouble")


@pytest.mark.parametrize(
    ("name", "cause"), [("event.ad", "Did you mean 'event.add'"), ("backup", "returns a secret")]
)
async def test_a_wrong_name_among_the_commands_stops_the_start(start_esi, name, cause):
    with pytest.raises(InputError, match=cause):
        await start_esi(commands=[name])


@pytest.mark.parametrize(("allowed", "text"), [("read", "(protected)"), ("full", "Your PIN")])
async def test_a_protected_message_is_listed_only_with_full_scope(broker, start_esi, allowed, text):
    esi, reader = await start_esi(commands=allowed), broker.reader(REPLIES)
    await esi.call("message.send", text="Your PIN", protected=True)
    [message] = (await reader.ask(COMMAND, {"operation": "message.list"}))["result"]
    assert message["text"] == text
