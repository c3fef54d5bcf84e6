"""The Power Configuration cluster."""

import asyncio

import pytest

from sedaemon.config.power import PowerSettings
from sedaemon.zcl.alarms import GetAlarm
from sedaemon.zcl.foundation import Status
from sedaemon.zcl.power_configuration import CLUSTER
from tests.support.home import eventually
from tests.support.operator import command, write

SETTINGS = {
    "enabled": True,
    "mains_min_voltage": "207",
    "mains_max_voltage": "253",
    "mains_dwell": "30s",
    "battery_min_voltage": "2.4",
    "battery_size": "AA",
}
FEED = "--mains-voltage 229.96 --mains-frequency 50 --battery-voltage 3 --battery-percent 80.5"


async def start_esi_and_meter(home):
    esi = await home.start_esi(power={"collect": True})
    meter = await home.join("meter", "meter", power=SETTINGS)
    await eventually(lambda: esi.emitted("device.discovered"))
    return esi, meter


async def alarms_after(meter, seconds, **values):
    await meter.call("power.set", **values)
    await asyncio.sleep(seconds)
    return [event.data["alarm"] for event in meter.emitted("power.alarm")]


async def test_values_are_served_in_the_clusters_units(home):
    esi, meter = await start_esi_and_meter(home)
    assert "meter - - - - 2026-03-10" in await command(esi, "power list")
    assert "Set power.enabled" in await command(esi, "power set --clear", status=1)
    assert "less than or equal to 25.4" in await command(meter, "power set --battery-voltage 48", 2)

    assert "this one 230.0 50 3.0 80.5" in await command(meter, f"power set {FEED}")
    # 100 mV, 2 Hz and half a percent, and no link key is needed (SE 1.2a Table 5-13).
    names = ["mains_voltage", "mains_frequency", "battery_percentage_remaining", "battery_size"]
    assert list((await esi.read(CLUSTER, *names, to=meter)).values()) == [2300, 25, 161, 3]


async def test_an_alarm_is_raised_once_a_limit_has_been_passed_for_its_dwell(home):
    esi, meter = await start_esi_and_meter(home)
    await command(meter, f"power set {FEED}")
    assert await alarms_after(meter, 25, mains_voltage=200) == []
    assert await alarms_after(meter, 25, mains_voltage=207) == []
    assert await alarms_after(meter, 25, mains_voltage=254) == []
    assert await alarms_after(meter, 10, mains_voltage=255) == ["mains_too_high"]
    assert await alarms_after(meter, 1, battery_voltage="2.3") == [
        "mains_too_high",
        "battery_too_low",
    ]
    logged = [await esi.request(GetAlarm(), to=meter) for _ in range(2)]
    assert [(a.cluster_identifier, a.alarm_code) for a in logged] == [(1, 0x01), (1, 0x10)]
    assert "meter 255.0 50 2.3 80.5" in await command(esi, "power read meter")
    await esi.call("power.read", device="meter")
    assert len(esi.emitted("power.battery_low")) == 1


async def test_a_written_limit_lasts_until_the_configuration_changes(home):
    esi, meter = await start_esi_and_meter(home)
    await alarms_after(meter, 35, mains_voltage=255, battery_voltage="2.3")

    async def outcome(name, value, encrypted=True):
        return await write(esi, meter, CLUSTER, name, value, encrypted=encrypted)

    assert await outcome("battery_alarm_mask", 0, encrypted=False) is Status.NOT_AUTHORIZED
    assert await outcome("mains_voltage_min_threshold", 2530) is Status.INVALID_VALUE
    assert await outcome("battery_size", 4) is Status.READ_ONLY
    assert await outcome("mains_voltage_max_threshold", None) is Status.SUCCESS

    await meter.restart()
    await asyncio.sleep(60)
    (own,) = await meter.call("power.list")
    assert (own["mains_max_voltage"], own["alarms"]) == (None, ["battery_too_low"])
    assert len(meter.emitted("power.alarm")) == 2
    await meter.restart(power=SETTINGS | {"mains_max_voltage": 260})
    own = await meter.call("power.set", clear=True)
    assert (own["mains_max_voltage"], own["mains_voltage"]) == ("260.0", None)


async def test_nothing_of_these_clusters_is_served_unless_it_is_switched_on(home):
    esi = await home.start_esi()
    served = {
        cluster for endpoint in esi.node.endpoints.values() for cluster, _ in endpoint.clusters
    }
    assert not served & {0x0001, 0x0015, 0x0019, 0x0704}


@pytest.mark.parametrize(
    ("settings", "problem"),
    [
        ({"battery_size": "aa"}, "no effect without"),
        (SETTINGS | {"mains_min_voltage": 253}, "must be below"),
        (SETTINGS | {"battery_min_voltage": "nan"}, "finite"),
    ],
)
def test_mistakes_in_the_settings_are_named(settings, problem):
    with pytest.raises(ValueError, match=problem):
        PowerSettings.model_validate(settings)
