"""The figures of docs/mqtt.md. Run by name: `scripts/test tests/headend/mqtt/measure.py -s`."""

import asyncio
import contextlib
import re
import time
from collections import defaultdict
from decimal import Decimal
from pathlib import Path

from sedaemon.config.mqtt import MqttSettings
from sedaemon.headend.mqtt.fleet import Fleet
from sedaemon.headend.mqtt.link import BrokerAccess, BrokerSession, connected
from sedaemon.headend.mqtt.topics import encode
from tests.clusters.prepayment.support import flat

SITE = "00124b0000000001"
SESSIONS = 800


def wire_bytes(message):
    """A PUBLISH of QoS 1 in MQTT 5: its header, topic, packet id, no properties, and payload."""
    return 3 + 2 + len(message.topic) + 2 + 1 + len(message.payload)


def show(title, messages):
    kinds = defaultdict(list)
    for message in messages:
        is_discovery = message.topic.startswith("homeassistant/")
        kind = "discovery" if is_discovery else message.topic.replace("group/", "").split("/")[2]
        if kind == "record":
            kind += " " + re.search(r'"type":"(\w+)"', message.payload.decode())[1]
        kinds[kind].append(wire_bytes(message))
    print(f"\n{title}: {len(messages)} messages, {sum(map(wire_bytes, messages))} bytes")
    for kind, sizes in sorted(kinds.items()):
        print(f"  {kind:16}{len(sizes):4} x {sum(sizes) // len(sizes)}")
    messages.clear()


async def test_what_one_site_sends(broker, start_esi, home):
    config = {"site": {"id": SITE, "groups": ["all"]}, "prepayment": {"accounts": "electricity"}}
    esi = await start_esi(config, commands="full", await_reader="0s")
    for role in ("load_control", "thermostat", "display"):
        await home.join(role)
    await esi.call("price.import", text=flat("0.245"), name="flat.yaml")
    await esi.call("prepay.adjust", amount="50")
    await esi.call("meter.feed", delivered="12345.678", demand="0.512")
    await asyncio.sleep(600)
    reader = broker.reader()
    reader.catch_up()
    show("Retained", reader.messages)

    for step in range(1, 13):
        register = Decimal("12345.678") + Decimal("0.043") * step
        await esi.call("meter.feed", delivered=str(register), demand="0.516")
        await asyncio.sleep(300)
    reader.catch_up()
    show("An hour with a reading every 5 minutes", reader.messages)

    start = home.clock.now().replace(microsecond=0)
    command = {
        "id": "20260310-131500-a1b2c3",
        "operation": "event.add",
        "arguments": {"duration": "5m", "start": start.isoformat()},
        "expires": "2026-03-10T14:00:00Z",
    }
    assert (await reader.ask("sedaemon/group/all/command", encode(command)))["ok"]
    await asyncio.sleep(360)
    reader.catch_up()
    show("A load event", reader.messages)


def resident_kib(broker):
    status = Path(f"/proc/{broker.pid}/status").read_text()
    return int(re.search(r"VmRSS:\s+(\d+)", status)[1])


def test_what_the_broker_and_the_sender_need(mosquitto):
    """In real time, with bare connections in place of daemons."""
    broker = mosquitto.start("max_queued_messages 0")
    settings = MqttSettings(url=broker.url)

    async def attach(stack, name):
        own = f"sedaemon/{name}"
        session = BrokerSession(name, 3600, f"{own}/availability")
        link = await stack.enter_async_context(connected(BrokerAccess.load(settings), session))
        for topic in (f"{own}/command", f"{own}/resend", "sedaemon/group/all/command"):
            await link.subscribe_to(topic)
        await link.send(f"{own}/group/all", b'{"role":"esi"}', retain=True)
        for part in range(10):
            await link.send(f"{own}/state/{part}", bytes(250), retain=True)
        reply = encode({"ok": True, "result": "x" * 1000})
        await link.send(f"{own}/reply/one", reply, retain=True)

    async def measure():
        before = resident_kib(broker)
        async with contextlib.AsyncExitStack() as stack:
            for number in range(SESSIONS):
                await attach(stack, f"{number:016x}")
            print(f"\nBroker: {(resident_kib(broker) - before) / SESSIONS:.1f} KiB a session")
        began = time.process_time()
        tally = await Fleet(settings, "all").replies("one")
        assert len(tally.replies) == SESSIONS
        print(f"Sender: {(time.process_time() - began) / SESSIONS * 1000:.2f} ms of CPU a site")

    asyncio.run(measure())
