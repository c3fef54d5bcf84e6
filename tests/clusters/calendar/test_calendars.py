"""The Calendar cluster: SE 1.2a D.9."""

import asyncio
from datetime import date, timedelta
from zoneinfo import ZoneInfo

import pytest

from sedaemon.clusters.calendar import CalendarClient, CalendarServer
from sedaemon.clusters.calendar.from_tariff import of_tariff
from sedaemon.clusters.price import PriceClient
from sedaemon.clusters.price.tariff import Tariff
from sedaemon.clusters.time import TimeClient
from sedaemon.errors import InputError
from sedaemon.tariffs import parse_tariff
from sedaemon.zcl import calendar as wire
from sedaemon.zcl import foundation
from sedaemon.zcl.calendar import (
    CalendarTimeReference,
    CalendarType,
    CancelCalendar,
    GetCalendar,
    GetCalendarCancellation,
    GetDayProfiles,
    GetSeasons,
    GetSpecialDays,
    GetWeekProfiles,
    PublishCalendar,
    PublishDayProfile,
    PublishSpecialDays,
)
from sedaemon.zcl.foundation import DataType, Status
from sedaemon.zcl.price import PublishTariffInformation
from tests.clusters.price.support import (
    EPOCH,
    SETTLE,
    at,
    example,
    flat,
    jump,
    limit_transfer,
    order,
    price_of,
    push,
)

# The small hours, in which the clocks change.
NIGHT = """
name: Night
rates: [{name: Day, price: 0.3}, {name: Night, price: 0.1}]
schedule: [{rate: Day}, {rate: Night, times: '01:30-02:30'}]
"""
ANY = GetCalendar(0, None, 0, None, None)


async def display_with_calendar(home):
    """Return a display, and the Publish Calendar that a time-of-use tariff has brought it."""
    display = await home.join("display")
    assert await display.request(ANY) is Status.NOT_FOUND
    await order(home, "price.import", text=example("time-of-use"))
    (info,) = display.received(PublishCalendar)
    return display, info


async def test_a_tariffs_calendar_is_pushed_with_its_special_days_only(home):
    display, info = await display_with_calendar(home)
    assert info.start_time == display.received(PublishTariffInformation)[0].start_time
    assert (info.calendar_type, info.calendar_time_reference) == (0, 2)
    asked = {frame.sequence for packet, frame, _ in home.esi.frames if packet.cluster == 0x0707}
    unasked = {
        type(command)
        for packet, frame, command in display.frames
        if packet.cluster == 0x0707 and frame.sequence not in asked
    }
    assert unasked == {PublishCalendar, PublishSpecialDays}
    assert await display.call("calendar.list") == await home.esi.call("calendar.list")


async def test_a_calendars_tables_are_fetched(home):
    display, info = await display_with_calendar(home)
    number = info.issuer_calendar_id
    days = await display.request_all(GetDayProfiles(None, number, 1, 0))
    profiles = {d.day_id: [(e.start_time, e.price_tier) for e in d.schedule_entries] for d in days}
    assert profiles == {
        1: [(0, 1), (390, 2), (1410, 1)],
        2: [(0, 1)],
        3: [(0, 1), (390, 2), (960, 3), (1140, 2), (1410, 1)],
    }
    assert await display.request_all(GetDayProfiles(1, number, 2, 1)) == days[1:2]
    weeks = await display.request_all(GetWeekProfiles(None, number, 1, 0))
    assert [(w.week_id, w.day_id_refs) for w in weeks] == [(1, (1,) * 7), (2, (3,) * 5 + (1, 1))]
    seasons = (await display.request(GetSeasons(None, number))).seasons
    assert [(s.year_since_1900, s.month, s.day_of_month, s.week_id_ref) for s in seasons] == [
        (126, 3, 9, 2),
        (126, 4, 1, 1),
        (126, 11, 1, 2),
    ]
    special = await display.request(GetSpecialDays(0, 0, None, None, 0))
    assert special.special_days[0].to_bytes() == bytes([126, 4, 3, 5, 2])  # Good Friday
    for request in (
        GetDayProfiles(None, number, 4, 0),
        GetWeekProfiles(2, number, 1, 0),
        GetSeasons(None, number + 1),
        GetSpecialDays(0, 0, CalendarType.RECEIVED, None, 0),
        GetCalendar(0, number + 1, 0, None, None),
        GetCalendar(0, None, 0, None, 2),
        GetCalendarCancellation(),
    ):
        assert await display.request(request) is Status.NOT_FOUND


async def test_a_renewed_calendar_gives_the_price_while_the_esi_is_away(home):
    display, info = await display_with_calendar(home)
    await jump(home, "2026-09-10T12:00")
    renewed = await display.request(ANY)
    assert renewed.start_time == info.start_time
    assert renewed.issuer_calendar_id > info.issuer_calendar_id
    (held,) = await display.call("calendar.list")
    assert "2027-05-03" in held["special_days"]

    await home.esi.stop()
    for time, price in (("2026-12-24T17:00", "0.389"), ("2026-12-25T17:00", "0.1205")):
        await jump(home, time)
        now = await display.call("price.current")
        assert (now["price"], now["source"]) == (price, "calendar")


@pytest.mark.slow
@pytest.mark.parametrize("site_zone", ["Europe/London", "Asia/Tokyo"])
async def test_published_price_and_calendar_agree_when_the_clocks_change(home, site_zone):
    await home.start_esi(timezone=site_zone)
    display = await home.join("display")
    await order(home, "price.import", text=NIGHT + "timezone: Europe/London")
    # Half hours from 00:15 UTC. In spring 01:30 is skipped, and in autumn it comes twice.
    for day, prices in (("2026-03-29", "3 3 1 3 3 3"), ("2026-10-25", "3 1 3 1 1 3")):
        await jump(home, f"{day}T00:15")
        await display.restart()
        await asyncio.sleep(60)
        for price in prices.split():
            published = await display.call("price.current")
            by_calendar = await display.cluster(PriceClient).rate_by_calendar(
                "electricity", "delivered"
            )
            assert (published["source"], published["price"]) == ("price", f"0.{price}")
            assert str(by_calendar.price) == f"0.{price}"
            await asyncio.sleep(1800)


@pytest.mark.parametrize("name", ["time-of-use", "combined"])
def test_a_calendar_in_utc_has_the_tariffs_tier_until_it_is_renewed(name):
    plan = parse_tariff(example(name).encode(), "tariff.yaml")
    tariff = Tariff(plan_json=plan.model_dump_json(), provider_id=1)
    table, zone = of_tariff(tariff, date(2026, 1, 1), "Asia/Tokyo"), ZoneInfo(plan.timezone)
    assert len(table.seasons) <= 4
    local = plan.calendar(date(2025, 12, 30), 370)
    for time in range(at("2026-01-01T00:00"), at("2026-07-30T00:00"), 6420):
        wall = (EPOCH + timedelta(seconds=time)).astimezone(zone)
        assert table.at(time, lambda _: 0)[0] == local.tier_at(wall), wall


def test_four_seasons_fit_the_smallest_device():
    text = NIGHT.replace("02:30'", "02:30', seasons: [a, c]")
    text += "seasons: {a: Mar 1, b: Jun 1, c: Sep 1, d: Dec 1}\ncurrency: GBP\ntimezone: UTC"
    tariff = Tariff(
        plan_json=parse_tariff(text.encode(), "t.yaml").model_dump_json(), provider_id=1
    )
    assert [s.month for s in of_tariff(tariff, date(2026, 1, 1), "UTC").seasons] == [1, 3, 6, 9]


async def test_large_tables_come_in_parts_that_fit_the_peer(home):
    display = await home.join("display")
    await limit_transfer(home, display, 82)
    months = [f"{date(2026, month, 1):%b}" for month in range(1, 13)]
    starts = [f"{month} {day}" for month in months for day in (1, 15)]
    times = ", ".join(f"{hour}:00-{hour}:30" for hour in range(24))
    text = f"""
name: Large
rates: [{{name: A, price: 1}}, {{name: B, price: 2}}]
seasons: {dict(zip("abcdefghijklmnopqrstuvwx", starts, strict=True))}
holidays: {[f"{month} {day}" for month in months for day in range(20, 25)]}
schedule:
  - rate: A
  - {{rate: B, times: "{times}", seasons: {list("acegikmoqsuw")}}}
  - {{rate: B, days: Sun, seasons: [a, b]}}
"""
    await order(home, "price.import", text=text)
    await asyncio.sleep(SETTLE)
    (held,) = await display.call("calendar.list")
    assert [held] == await home.esi.call("calendar.list")
    assert [len(held[table]) for table in ("weeks", "seasons", "special_days")] == [4, 25, 60]
    assert max(len(p.payload) for p, *_ in display.frames if p.cluster == 0x0707) <= 82
    for request in (
        GetDayProfiles(None, held["id"], 1, 1),
        GetSeasons(None, held["id"]),
        GetSpecialDays(0, 1, None, None, held["id"]),
    ):
        parts = await display.request_all(request)
        assert len(parts) > 1
        assert [
            (p.issuer_event_id, p.command_index, p.total_number_of_commands) for p in parts
        ] == [(held["id"], index, len(parts)) for index in range(len(parts))]


async def test_a_newer_calendar_wins_within_its_type_and_ends_with_its_tariff(home):
    display = await home.join("display")

    async def held():
        found = await display.call("calendar.list")
        assert found == await home.esi.call("calendar.list")
        return [(each["name"], each["end"] and each["end"][5:10]) for each in found]

    await order(home, "calendar.set", type="friendly_credit", periods=[{"days": "Sun"}])
    await order(home, "price.import", text=NIGHT)
    await order(home, "price.import", text=flat("0.2", "start: 2026-03-20"))
    assert await held() == [("Night", "03-20"), ("Flat", None), ("Friendly", None)]
    found = await display.request_all(
        GetCalendar(at("2026-03-21T00:00"), None, 0, CalendarType(0), 1)
    )
    assert [each.calendar_name for each in found] == [b"Flat"]

    blocks = await order(home, "price.import", text=example("block") + "start: 2026-03-15")
    assert await display.request(GetCalendarCancellation()) == CancelCalendar(
        1, found[0].issuer_calendar_id, CalendarType.DELIVERED
    )
    await order(home, "price.cancel", id=blocks["tariff_id"])
    assert await held() == [("Night", None), ("Friendly", None)]
    await order(home, "price.import", text=example("block") + "start: 2026-03-15")
    await jump(home, "2026-03-15T07:00")
    assert await held() == [("Friendly", None)]
    assert await price_of(display) == "0.11"


FRIENDLY_CREDIT = {
    "type": "friendly_credit",
    "periods": [{"days": "Mon-Fri", "times": "18:00-09:00"}, {"days": "weekends, holidays"}],
    "holidays": "Good Friday",
}
SWITCHES = {
    "type": "auxiliary_load_switch",
    "periods": [{"times": "00:30-07:30"}, {"switch": 8, "times": "06:00-13:00"}],
}


async def friendly(home, start, end):
    """Return the ESI's periods of friendly credit between two times."""
    server = home.esi.cluster(CalendarServer)
    return await server.transaction(lambda held: list(held.on_times(CalendarType(3), start, end)))


async def test_friendly_credit_holds_in_its_periods_until_it_is_cancelled(home):
    display = await home.join("display")
    client = display.cluster(CalendarClient)
    assert not await friendly(home, at("20:00"), at("21:00"))
    first = await order(home, "calendar.set", **FRIENDLY_CREDIT)
    assert await order(home, "calendar.set", **FRIENDLY_CREDIT) == first
    for time, is_friendly in (
        ("17:59", False),
        ("18:00", True),
        ("2026-04-02T12:00", False),
        ("2026-04-02T17:00", True),
        ("2026-04-03T12:00", True),
    ):
        assert bool(await friendly(home, at(time), at(time) + 1)) is is_friendly
        assert (await client.value("electricity", CalendarType(3), at(time)))[0] == is_friendly
    weekend = at("2026-03-27T18:00"), at("2026-03-30T08:00")
    pieces = await friendly(home, at("2026-03-27T12:00"), at("2026-03-30T12:00"))
    assert (pieces[0].start, pieces[-1].end) == weekend
    assert sum(each.end - each.start for each in pieces) == weekend[1] - weekend[0]

    await order(home, "calendar.set", **SWITCHES)
    await order(home, "calendar.cancel", type="friendly_credit")
    assert not await friendly(home, at("20:00"), at("2026-04-10T00:00"))
    assert [each["name"] for each in await display.call("calendar.list")] == ["Switches"]
    with pytest.raises(InputError, match="no such calendar"):
        await order(home, "calendar.cancel", type="friendly_credit")
    with pytest.raises(InputError, match="no holidays are given"):
        await order(home, "calendar.set", type="friendly_credit", periods=[{"days": "holidays"}])


async def test_auxiliary_switches_have_a_day_profile_and_labels(home):
    display = await home.join("display")
    switches = await order(home, "calendar.set", **SWITCHES)
    day = await display.request(GetDayProfiles(None, switches["id"], 1, 1))
    assert day.to_bytes()[16:] == bytes.fromhex("04 000000 1e0001 680181 c20180 0c0300")
    write = foundation.WriteAttributes(
        (foundation.AttributeRecord(0, DataType.OCTET_STRING, b"Tank"),)
    )
    await display.request(write, cluster=wire.CLUSTER)
    labels = await display.read(wire.CLUSTER, "aux_switch1_label", "aux_switch8_label")
    assert list(labels.values()) == [b"Tank", b"Auxiliary 8"]


async def test_a_client_reads_another_esis_calendar_once_it_has_all_parts(home):
    display = await home.join("display")
    client, kind, ids = display.cluster(CalendarClient), CalendarType.DELIVERED, (7, 1, 50)
    days = [
        PublishDayProfile(*ids, n, 2, 0, 1, kind, (wire.RateEntry(0, n), wire.RateEntry(720, 9)))
        for n in (1, 2)
    ]
    weeks = [wire.PublishWeekProfile(*ids, n, *[n] * 7) for n in (1, 2)]
    yearly = wire.SeasonEntry(None, 3, 20, None, 1), wire.SeasonEntry(None, 6, 21, None, 2)

    async def tier(time):
        value = await client.value("electricity", kind, at(time))
        return value and value[0]

    assert await push(home, display, days[0]) is Status.NOT_FOUND
    await push(
        home, display, PublishCalendar(*ids, 0, kind, CalendarTimeReference.LOCAL, b"", 2, 2, 2)
    )
    for part in (*days, *weeks):
        assert await push(home, display, part) is Status.SUCCESS
    await asyncio.sleep(60)
    assert await tier("2026-03-11T06:00") is None
    await push(home, display, wire.PublishSeasons(*ids, 0, 1, yearly))
    await asyncio.sleep(120)
    assert [await tier(f"2026-{day}T06:00") for day in ("03-19", "03-20", "06-21")] == [2, 1, 2]

    christmas = (wire.SpecialDayEntry(None, 12, 25, None, 1),)
    for start, expected in ((0, 1), (0xFFFFFFFF, 2)):
        await push(home, display, PublishSpecialDays(7, 2, 50, start, kind, 1, 0, 1, christmas))
        assert await tier("2026-12-25T06:00") == expected

    assert await tier("2026-07-01T11:30") == 9
    display.cluster(TimeClient).zone = None
    assert await tier("2026-07-01T11:30") == 2
