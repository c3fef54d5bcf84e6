"""Retained state, events and Home Assistant's discovery."""

import asyncio
import json
import re

import jinja2
import pytest

from tests.headend.mqtt.broker import until

# Home Assistant's own pattern for a discovery topic.
DISCOVERY = re.compile(r"homeassistant/(binary_)?sensor/[a-zA-Z0-9_-]+/[a-zA-Z0-9_-]+/config")


def sensors(broker):
    """By name: each one's discovery message, and its state as its template renders it."""
    retained, found = broker.retained(), {}
    for topic, payload in retained.items():
        if topic.startswith("homeassistant/"):
            assert DISCOVERY.fullmatch(topic)
            sensor = json.loads(payload)
            template = jinja2.Template(sensor["value_template"], undefined=jinja2.StrictUndefined)
            state = template.render(value_json=json.loads(retained[sensor["state_topic"]]))
            found[sensor["name"]] = sensor | {"state": state}
    return found


def facts(sensor):
    keys = "state", "unit_of_measurement", "device_class", "state_class"
    return tuple(sensor.get(key) for key in keys)


@pytest.mark.slow
async def test_sensors_fit_the_energy_dashboard(broker, start_esi):
    esi = await start_esi(
        {
            "commodities": ["electricity", "gas", "water"],
            "metering": {"electricity": {"digits": 5}, "gas": {"unit": "m3"}},
            "prepayment": {"accounts": "electricity"},
        }
    )
    assert "Electricity import" not in sensors(broker)
    assert "Electricity price" not in sensors(broker)
    await esi.call("price.set", price="-0.05", duration="30m")
    await esi.call("price.set", price="0.15", direction="received")
    for commodity, readings in (
        ("electricity", {"delivered": "99999.5", "received": "20"}),
        ("electricity", {"delivered": "1.5", "received": "21", "demand": "-1.2"}),
        ("gas", {"delivered": "7"}),
        ("water", {"delivered": "3"}),
    ):
        await esi.call("meter.feed", commodity=commodity, **readings)
    await esi.call("event.add", start="+20s", duration="1m")
    await asyncio.sleep(5)

    found = sensors(broker)
    # The register has rolled over, and the total has not.
    assert facts(found["Electricity import"]) == ("2", "kWh", "energy", "total_increasing")
    assert facts(found["Electricity export"]) == ("1", "kWh", "energy", "total_increasing")
    assert facts(found["Electricity demand"]) == ("-1.2", "kW", "power", "measurement")
    assert facts(found["Gas import"]) == ("0", "m³", "gas", "total_increasing")
    assert facts(found["Water import"]) == ("0", "m³", "water", "total_increasing")
    assert facts(found["Electricity price"])[:2] == ("-0.05", "GBP/kWh")
    assert facts(found["Electricity export price"])[:2] == ("0.15", "GBP/kWh")
    assert facts(found["Electricity credit"])[1:3] == ("GBP", "monetary")
    assert (found["Network"]["state"], found["Load event"]["state"]) == ("ON", "OFF")
    assert "Gas export" not in found
    assert len({each["unique_id"] for each in found.values()}) == len(found)

    for seconds, state in ((17, "ON"), (60, "OFF")):
        await asyncio.sleep(seconds)
        assert sensors(broker)["Load event"]["state"] == state

    await asyncio.sleep(3700)
    later = sensors(broker)
    assert later["Electricity demand"]["state"] == later["Electricity price"]["state"] == "None"
    assert later["Electricity price"]["unit_of_measurement"] == "GBP/kWh"

    reader = broker.reader("homeassistant/sensor/+/meter_gas_total_delivered/config")
    reader.publish("homeassistant/status", "online")
    await until(lambda: len(reader.messages) == 2)

    await esi.restart(mqtt=esi.settings["mqtt"] | {"home_assistant": False})
    await asyncio.sleep(3)
    assert sensors(broker) == {}


async def test_names_stay_text_and_a_removed_device_goes(broker, start_esi, home):
    reader = broker.reader()
    esi = await start_esi()
    names = ["<script>", "=1+1", "a/#", "+", "{{ 7 * 7 }}", 'Küche "2"']
    addresses = [f"00124b00000001{number:02x}" for number in range(len(names))]
    for address, name in zip(addresses, names, strict=True):
        await esi.call("device.add", eui64=address, link_key=address * 2, name=name)
    await esi.call("message.send", text="a/# {{ 1 }}")
    await asyncio.sleep(3)
    reader.catch_up()

    for address, name in zip(addresses, names, strict=True):
        assert reader.last(f"sedaemon/home/device/{address}")["name"] == name
        sensor = reader.last(f"homeassistant/sensor/sedaemon_home/device_{address}_state/config")
        assert sensor["device"]["name"] == name
        assert name not in sensor["value_template"]
    assert all(re.fullmatch(r"[a-z0-9_./]+", each.topic) for each in reader.messages)
    assert sensors(broker)["Message"]["state"] == "a/# {{ 1 }}"
    registered = reader.all("sedaemon/home/event/device.registered")
    assert [name in each["text"] for name, each in zip(names, registered, strict=True)] == [
        True
    ] * 6
    assert not [each for each in reader.messages if (addresses[0] * 2).encode() in each.payload]

    # One goes while the daemon is connected, and one while it is not.
    await esi.call("device.remove", device="a/#")
    await asyncio.sleep(3)
    mqtt = esi.settings["mqtt"]
    await esi.restart(mqtt=None)
    await esi.call("device.remove", device="<script>")
    await esi.restart(mqtt=mqtt)
    await asyncio.sleep(3)
    topics = "".join(broker.retained())
    assert [name for name, each in zip(names, addresses, strict=True) if each not in topics] == [
        "<script>",
        "a/#",
    ]


@pytest.mark.slow
async def test_devices_tell_their_load_and_what_they_read(broker, home):
    reader, mqtt = broker.reader(), {"url": broker.url}
    esi = await home.start_esi(prepayment={"accounts": "electricity"})
    await esi.call("price.set", price="0.245")
    await esi.call("prepay.adjust", amount="12.50")
    await esi.call("meter.feed", delivered="100", demand="0.8")
    await home.join("load_control", mqtt=mqtt, site={"id": "heater"})
    display = await home.join("display", mqtt=mqtt)
    assert (await until(lambda: reader.last("sedaemon/heater/load")))["state"] == "run"
    event = await esi.call("event.add", duration="2m")
    await until(lambda: reader.last("sedaemon/heater/load")["state"] == "shed")
    assert reader.last("sedaemon/heater/load")["event"] == event["id"]
    assert sensors(broker)["Load shed"]["state"] == "ON"
    await asyncio.sleep(130)
    assert sensors(broker)["Load shed"]["state"] == "OFF"

    # Without an id of its own, a site goes by its address.
    own = f"sedaemon/{display.eui64.replace(':', '')}"
    assert reader.last(f"{own}/meter/00124b0000000001_1")["delivered"] == "100"
    assert reader.last(f"{own}/price/electricity/delivered")["price"] == "0.245"
    assert reader.last(f"{own}/account/electricity")["credit"] == "12.5"
    assert reader.last(f"{own}/record")["register"] == "100"
    assert f"{own}/load" not in broker.retained()

    await esi.stop()
    await asyncio.sleep(2000)
    found = sensors(broker)
    assert found["Electricity import"]["state"] == found["Electricity credit"]["state"] == "None"


async def test_a_scheduled_event_is_told_however_many_came_after_it(broker, home):
    esi = await home.start_esi(site={"id": "home"})
    later = await esi.call("event.add", start="+2d", duration="1h")
    for _ in range(200):
        # Each supersedes the one before.
        running = await esi.call("event.add", duration="30m")
    await esi.restart(mqtt={"url": broker.url})
    reader = broker.reader("sedaemon/home/load_events")
    told = await until(lambda: reader.last("sedaemon/home/load_events"))
    states = [(event["id"], event["state"]) for event in told["events"]]
    assert states == [(running["id"], "running"), (later["id"], "scheduled")]
    assert told["running"]
