"""Home Assistant's discovery messages for the items of the state. No I/O.

A null renders as "None", which it takes for unknown. A sensor is described only while its unit is
known, so that the unit of its statistics is never a guess.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from sedaemon import __version__
from sedaemon.headend.mqtt.topics import Topics, level

# Ours, as Home Assistant spells them.
_UNITS = {"m3": "m³", "ft3": "ft³", "ccf": "CCF", "mcf": "MCF", "US gal": "gal"}
_ENERGY = ("kWh", "MJ")
# Those that a device class takes, in releases from 2024.3 on. Others get no class.
_VOLUMES = {"gas": ("m³", "ft³", "CCF"), "water": ("m³", "ft³", "CCF", "L", "gal")}
_POWER = ("kW",)
_DIAGNOSTIC = {"entity_category": "diagnostic"}
# It refuses a longer state.
_LONGEST_STATE = 255

_Item = dict[str, Any]


@dataclass(frozen=True)
class _Entity:
    key: str
    name: str
    options: dict[str, Any] = field(default_factory=dict)
    # For a binary sensor: the value of `key` at which it is on.
    on_at: str | None = None


def describe(topics: Topics, prefix: str, key: str, item: _Item) -> dict[str, dict[str, Any]]:
    """Return the discovery messages of one item, by their topics."""
    kind = key.partition("/")[0]
    if kind not in _ENTITIES:
        return {}
    node = f"sedaemon_{topics.site}"
    messages = {}
    for entity in _ENTITIES[kind](item):
        component = "sensor" if entity.on_at is None else "binary_sensor"
        name = f"{level(key)}_{entity.key}"
        messages[f"{prefix}/{component}/{node}/{name}/config"] = {
            "name": entity.name,
            "unique_id": f"{node}_{name}",
            "state_topic": topics.own(key),
            "value_template": _template(entity),
            "availability_topic": topics.availability,
            "device": _device(topics, kind, item),
            "origin": {"name": "sedaemon", "sw_version": __version__},
            **entity.options,
        }
    return messages


def _template(entity: _Entity) -> str:
    value = f"value_json.{entity.key}"
    if entity.on_at is None:
        return f"{{{{ {value} }}}}"
    return f"{{{{ None if {value} is none else 'ON' if {value} == {entity.on_at} else 'OFF' }}}}"


def _device(topics: Topics, kind: str, item: _Item) -> dict[str, Any]:
    gateway = f"sedaemon_{topics.site}"
    if kind == "device" or (kind == "meter" and not item["served"]):
        return {
            "identifiers": [f"{gateway}_{level(item['eui64'])}"],
            "name": item["name"] or item["eui64"],
            "via_device": gateway,
        }
    return {"identifiers": [gateway], "name": f"sedaemon {topics.site}", "sw_version": __version__}


def _status(_item: _Item) -> Iterator[_Entity]:
    yield _Entity("up", "Network", {"device_class": "connectivity", **_DIAGNOSTIC}, on_at="true")


def _zigbee_device(item: _Item) -> Iterator[_Entity]:
    yield _Entity("state", "State", _DIAGNOSTIC)
    if item["last_seen"]:
        yield _Entity("last_seen", "Last seen", {"device_class": "timestamp", **_DIAGNOSTIC})
    yield _Entity("link_quality", "Link quality", {"state_class": "measurement", **_DIAGNOSTIC})


def _meter(item: _Item) -> Iterator[_Entity]:
    title = (item["commodity"] or "meter").title()
    unit = _UNITS.get(item["unit"], item["unit"])
    # The total never falls, as the register does when it rolls over or the meter is swapped.
    counter = {"state_class": "total_increasing"} | ({"unit_of_measurement": unit} if unit else {})
    if unit in _ENERGY:
        counter["device_class"] = "energy"
    elif unit in _VOLUMES.get(item["commodity"], ()):
        counter["device_class"] = item["commodity"]
    for direction, word in (("delivered", "import"), ("received", "export")):
        if item[f"total_{direction}"] is not None:
            yield _Entity(f"total_{direction}", f"{title} {word}", counter)
    if item["demand"] is not None:
        rate = item["demand_unit"].replace(item["unit"], unit)
        gauge = {"state_class": "measurement"} | ({"unit_of_measurement": rate} if rate else {})
        if rate in _POWER:
            gauge["device_class"] = "power"
        yield _Entity("demand", f"{title} demand", gauge)
    if item["supply"] is not None:
        yield _Entity("supply", f"{title} supply")
    if item["battery"] is not None:
        battery = {"device_class": "battery", "unit_of_measurement": "%", **_DIAGNOSTIC}
        yield _Entity("battery", f"{title} meter battery", battery)


def _price(item: _Item) -> Iterator[_Entity]:
    if item["currency"] and item["unit"]:
        unit = f"{item['currency']}/{_UNITS.get(item['unit'], item['unit'])}"
        what = "export price" if item["direction"] == "received" else "price"
        name = f"{item['commodity'].title()} {what}"
        yield _Entity("price", name, {"unit_of_measurement": unit, "state_class": "measurement"})


def _account(item: _Item) -> Iterator[_Entity]:
    if unit := item["unit"]:
        options = {"unit_of_measurement": _UNITS.get(unit, unit)}
        if len(unit) == 3 and unit.isupper() and unit != "BTU":
            options["device_class"] = "monetary"
        yield _Entity("credit", f"{(item['commodity'] or 'prepaid').title()} credit", options)


def _load(_item: _Item) -> Iterator[_Entity]:
    yield _Entity("state", "Load shed", on_at="'shed'")


def _load_events(_item: _Item) -> Iterator[_Entity]:
    yield _Entity("running", "Load event", {"device_class": "running"}, on_at="true")


def _message(_item: _Item) -> Iterator[_Entity]:
    template = f"{{{{ (value_json.text or '')[:{_LONGEST_STATE}] }}}}"
    yield _Entity("text", "Message", {"value_template": template})


_ENTITIES: dict[str, Callable[[_Item], Iterator[_Entity]]] = {
    "status": _status,
    "device": _zigbee_device,
    "meter": _meter,
    "price": _price,
    "account": _account,
    "load": _load,
    "load_events": _load_events,
    "message": _message,
}
