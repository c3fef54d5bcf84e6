import asyncio
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from sedaemon.clock import from_zigbee
from sedaemon.clusters.time.zone import Zone
from sedaemon.errors import SedaemonError
from sedaemon.zcl import time
from sedaemon.zcl.time import TimeStatus
from tests.clusters.drlc.support import load_event, send

DAY = timedelta(days=1)
CLOSE = timedelta(seconds=3)


def seconds(*date):
    return int((datetime(*date, tzinfo=UTC) - datetime(2000, 1, 1, tzinfo=UTC)).total_seconds())


def test_the_epoch_is_2000():
    assert from_zigbee(830530384) == datetime(2026, 4, 26, 14, 53, 4, tzinfo=UTC)


@pytest.mark.parametrize(
    ("name", "now", "expected"),
    [
        # Summer spans New Year.
        ("Australia/Sydney", (2027, 1, 1), (36000, (2026, 10, 3, 16), (2027, 4, 3, 16), 3600)),
        ("Australia/Sydney", (2026, 7, 1), (36000, (2026, 10, 3, 16), (2027, 4, 3, 16), 3600)),
        # The tz database has Irish winter as a negative summer.
        ("Europe/Dublin", (2026, 1, 15), (0, (2026, 3, 29, 1), (2026, 10, 25, 1), 3600)),
        ("Europe/London", (2026, 3, 29, 1), (0, (2026, 3, 29, 1), (2026, 10, 25, 1), 3600)),
        ("Europe/London", (2026, 10, 25, 1), (0, (2027, 3, 28, 1), (2027, 10, 31, 1), 3600)),
        (
            "Australia/Lord_Howe",
            (2026, 7, 1),
            (37800, (2026, 10, 3, 15, 30), (2027, 4, 3, 15), 1800),
        ),
    ],
)
def test_summer_time(name, now, expected):
    offset, start, end, shift = expected
    found = Zone.of(ZoneInfo(name), seconds(*now))
    assert found == Zone(offset, seconds(*start), seconds(*end), shift)


def test_a_zone_without_summer_time():
    assert Zone.of(ZoneInfo("Asia/Kolkata"), seconds(2026, 7, 1)) == Zone(19800, 0, 0, 0)


async def test_summer_time_is_not_folded_into_the_zone(home):
    await home.start_esi(timezone="America/Los_Angeles")
    display = await home.join("display")
    home.esi.daemon.clock.set(datetime(2026, 7, 1, 12, tzinfo=UTC))
    expected = {
        "time": 836222400,
        "time_zone": -28800,
        "dst_shift": 3600,
        "dst_start": 826279200,
        "dst_end": 846838800,
        "local_time": 836197200,
        "standard_time": 836222400 - 28800,
        "time_status": TimeStatus.MASTER | TimeStatus.MASTER_ZONE_DST,
    }
    assert await display.read(time.CLUSTER, *expected) == expected


async def test_an_unset_clock_is_served_as_invalid_and_the_device_asks_again(home):
    esi = await home.start_esi()
    esi.daemon.clock.set(datetime(1970, 1, 1, tzinfo=UTC))
    display = await home.join("display")
    values = await display.read(time.CLUSTER, "time", "local_time", "time_status")
    assert (values["time"], values["local_time"]) == (None, None)
    assert values["time_status"] & TimeStatus.MASTER
    assert abs(display.daemon.clock.now() - home.clock.now()) < timedelta(seconds=1)
    with pytest.raises(SedaemonError, match="has not been set"):
        await esi.call("message.send", text="When?")

    esi.daemon.clock.set(datetime(2031, 5, 5, tzinfo=UTC))
    await asyncio.sleep(15 * 60)
    assert abs(display.daemon.clock.now() - esi.daemon.clock.now()) < timedelta(seconds=2)


async def test_a_device_without_the_time_binds_and_fetches_again_once_it_has_it(home):
    home.clock.set(datetime(1970, 1, 1, tzinfo=UTC))
    display = await home.join("display")
    home.esi.daemon.clock.set(datetime(2031, 5, 5, tzinfo=UTC))
    await home.esi.call("message.send", text="Power is back", duration="2h", confirm="receipt")
    await asyncio.sleep(5)
    with pytest.raises(SedaemonError, match="has not been set"):
        await display.call("message.confirm")
    await asyncio.sleep(15 * 60)
    [message] = await display.call("message.list")
    assert (message["state"], message["end"][:15]) in {
        ("shown", "2031-05-05T01:5"),
        ("shown", "2031-05-05T02:0"),
    }


def error_of(member):
    return abs(member.daemon.clock.now() - member.home.clock.now())


def time_reads(esi):
    return len([1 for packet, _, _ in esi.frames if packet.cluster == time.CLUSTER.id])


async def test_an_unverified_esi_gives_no_time_and_spoils_no_clock(home):
    display = await home.join("display", suites=(1,))
    await home.esi.restart(clock_error=-DAY)
    await display.restart()
    await asyncio.sleep(120)
    assert await display.read(time.CLUSTER, "time") == {"time": None}
    assert error_of(display) < CLOSE


@pytest.mark.parametrize("node_type", ["router", "sleepy"])
async def test_a_device_has_the_time_soon_after_its_esi_is_verified(home, node_type):
    display = await home.join("display", suites=(1,), network={"node_type": node_type})
    await home.esi.restart(clock_error=-DAY)
    await display.restart(clock_error=-DAY)
    await asyncio.sleep(120)
    assert (await display.call("status"))["clock"] == "unverified"
    home.esi.correct_clock()
    await asyncio.sleep(30)
    assert (await display.call("status"))["clock"] == "verified"
    assert error_of(display) < CLOSE


@pytest.mark.parametrize("restarts", [False, True])
async def test_devices_follow_when_the_esis_clock_is_put_right(home, restarts):
    load = await home.join("load_control", suites=(1,))
    home.clock.set(home.clock.now() + DAY)
    if restarts:
        await home.esi.restart()
    else:
        home.esi.correct_clock()
    await asyncio.sleep(30)
    assert error_of(load) < CLOSE


@pytest.mark.parametrize(
    ("operation", "arguments"),
    [("price.set", {"price": "0.2"}), ("event.add", {"start": "+1h", "duration": "1h"})],
)
async def test_a_publication_that_disagrees_has_the_time_read_again(home, operation, arguments):
    load = await home.join("load_control", suites=(1,))
    await asyncio.sleep(600)
    load.daemon.clock.set(home.clock.now() - DAY)
    await home.esi.call(operation, **arguments)
    await asyncio.sleep(10)
    assert error_of(load) < CLOSE


async def test_event_ids_that_are_not_times_cause_one_read_in_ten_minutes(home):
    load = await home.join("load_control", suites=(1,))
    before = time_reads(home.esi)
    for number in range(11):
        await send(home.esi, load, load_event(0xF0000000 + number))
        await asyncio.sleep(52)
    assert time_reads(home.esi) - before == 1
