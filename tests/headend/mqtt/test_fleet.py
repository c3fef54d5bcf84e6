"""`sedaemon fleet` and twenty daemons on one broker."""

import asyncio
import json
from datetime import datetime, timedelta
from types import SimpleNamespace

import pytest
from click.testing import CliRunner

from sedaemon.cli.main import sedaemon
from sedaemon.clock import iso
from sedaemon.headend.mqtt import fleet as sender
from tests.headend.mqtt.broker import until
from tests.support.outside import ROOT
from tests.support.virtual_time import alongside


@pytest.fixture
def fleet(mosquitto, home, monkeypatch):
    """Runs the command in real time, but at the daemons' time of day."""
    config = home.directory / "operator.yaml"
    config.write_text(f"mqtt:\n  url: {mosquitto.url}\ncurrency: GBP\ntimezone: Europe/London\n")

    async def run(*words, status=0):
        now = home.clock.now()
        monkeypatch.setattr(
            "sedaemon.cli.fleet_sender.Clock", lambda: SimpleNamespace(now=lambda: now)
        )
        arguments = ["fleet", *words[0].split(), *map(str, words[1:]), "--config", str(config)]
        result = await alongside(CliRunner().invoke, sedaemon, arguments)
        assert result.exit_code == status, (result.output, result.exception)
        return json.loads(result.stdout) if "--json" in arguments else result.output

    return run


def site(home, broker, number, groups, commands="event.*, price.*"):
    name = f"site{number:02}"
    mqtt = {"url": broker.url, "commands": commands, "home_assistant": False}
    return home.prepare("esi", name, suites=[1], site={"id": name, "groups": groups}, mqtt=mqtt)


@pytest.mark.slow
async def test_twenty_daemons_on_one_broker(broker, home, fleet):
    reader = broker.reader()
    sites = [site(home, broker, n, ["all", "north" if n < 5 else "south"]) for n in range(20)]
    home.esi = await sites[0].start()
    heater = await home.join("load_control", "heater")
    for each in sites[1:]:
        await each.start()
    await until(lambda: len(reader.all("sedaemon/+/group/all")) == 20)
    late, too_late = sites[18:]
    await late.stop()
    await too_late.stop()

    asked = await fleet("event all --for 30m --id shed --duty-cycle 0% --wait 1s --json", status=1)
    assert {late.name, too_late.name} <= set(asked["silent"])
    await until(lambda: len(reader.all("sedaemon/+/reply/shed")) == 18)
    (command,) = reader.all("sedaemon/group/all/command")
    start = datetime.fromisoformat(command["arguments"]["start"])
    assert command["expires"] == iso(start + timedelta(minutes=30))
    await asyncio.sleep(10)
    assert (await heater.call("event.output"))["state"] == "shed"

    # The same message again, to all that are there, and twice in the queues of the others.
    reader.publish("sedaemon/group/all/command", command)
    await until(lambda: len(reader.all("sedaemon/+/reply/shed")) == 36)
    for member, minutes in ((late, 20), (too_late, 31)):
        home.clock.set(start + timedelta(minutes=minutes))
        await member.start()
        await until(lambda name=member.name: len(reader.all(f"sedaemon/{name}/reply/shed")) == 2)
    for each in sites[:19]:
        (event,) = await each.call("event.list")
        assert (event["end"], event["duty_cycle"]) == (command["expires"], 0)
    assert await too_late.call("event.list") == []
    summary = await fleet("replies all shed", status=1)
    assert summary.startswith("Command shed to all: 19 done, 1 failed, 0 silent.\n")
    assert f"Failed: The command expired at {command['expires']}. (site19)" in summary

    home.clock.set(sites[0].node.clock.now())
    assert ": 5 done, 0 failed, 0 silent." in await fleet("price north -0.05 --for 2h")
    prices = [(await each.call("price.current"))["price"] for each in sites]
    assert prices == ["-0.05"] * 5 + [None] * 15
    assert "Devices: 1 started." in await fleet("show north shed")
    cancelled = await fleet("cancel north shed --json")
    assert [event["state"] for event in cancelled["done"].values()] == ["cancelled"] * 5
    await asyncio.sleep(10)
    assert (await heater.call("event.output"))["state"] == "run"


@pytest.mark.slow
async def test_price_files_and_other_operations(broker, home, fleet):
    reader = broker.reader()
    first = await site(home, broker, 1, ["all"], "full").start()
    second = await site(home, broker, 2, ["all"]).start()
    await until(lambda: len(reader.all("sedaemon/+/group/all")) == 2)
    hour = home.clock.now().replace(minute=0, second=0, microsecond=0)
    rows = [f"{iso(hour + timedelta(hours=n))},{20 + n}" for n in range(-2, 3)]
    prices = home.directory / "prices.csv"
    prices.write_text("\n".join(["start,price (p/kWh)", *rows]))
    await fleet("import all", prices)
    for each in (first, second):
        assert [p["price"] for p in await each.call("price.list")][-2:] == ["0.21", "0.22"]
    assert '"0.18"' not in reader.last("sedaemon/group/all/command")["arguments"]["text"]
    done = await fleet("import all --json", ROOT / "config" / "tariff-time-of-use.yaml")
    assert [result["kind"] for result in done["done"].values()] == ["tariff"] * 2

    summary = await fleet("send all message.send", '{"text": "Hello"}', status=1)
    assert "1 done, 1 failed" in summary
    assert "Failed: This site does not take message.send. See mqtt.commands. (site02)" in summary
    await second.stop()
    await until(lambda: "offline" in reader.texts("sedaemon/site02/availability"))
    assert (await fleet("sites all")).split()[2:] == ["site01", "online", "site02", "offline"]


async def test_mistakes_are_caught_before_anything_is_sent(mosquitto, fleet, monkeypatch):
    assert "Connection refused" in await fleet("event all --for 30m", status=1)
    reader = mosquitto.start().reader()
    for words, cause in (
        (["event a/# --for 30m"], "GROUP: 'a/#' cannot be part of a topic"),
        (["event all --for 30m --id a/#"], "cannot be part of a topic"),
        (["event all --for 25h"], "not between 1m and 24h"),
        (["event all --for 30m --start -1h"], "over already"),
        (["event all --for 30m --class heater"], "not a device class"),
        (["event all --for 30m --expires +30d"], "7 days at most"),
        (["price all cheap"], "not a number"),
        (["send all backup"], "secret"),
        (["send all message.send", '{"text": "Hi", "start": "17:00"}'], "must be a date"),
    ):
        assert cause in await fleet(*words, status=2)
    monkeypatch.setattr(sender, "FIRST_SECONDS", 0.1)
    assert "knows no site in the group nrth" in await fleet("event nrth --for 30m", status=1)
    reader.catch_up()
    assert reader.messages == []


async def test_a_terminal_is_asked_before_a_group_gets_an_implausible_price(fleet, monkeypatch):
    monkeypatch.setattr("sedaemon.cli.fleet.is_terminal", lambda: True)
    monkeypatch.setattr("click.confirm", lambda *_question, **_options: False)
    said = await fleet("price all 24.5", status=2)
    assert "24.5 GBP per kWh is a lot" in said
    assert "Nothing was published" in said
