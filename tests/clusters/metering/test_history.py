"""The stored readings, as they age and when the clock is wrong."""

from tests.clusters.metering.support import (
    DAY,
    HOUR,
    at,
    consumption,
    feed,
    jump,
)


async def test_old_readings_are_rolled_up_without_changing_the_consumption(home):
    keep = {"keep_readings": "1d", "keep_intervals": "4d", "keep_days": "8d"}
    esi = await home.start_esi(suites=(1,), metering=keep | {"profile_interval": "1h"})
    jump(20 * DAY, esi)
    midnight = 12 * HOUR
    await feed(esi, [(midnight + 600 * n, n) for n in range(145)])

    async def after(days):
        await feed(esi, [(midnight + day * DAY, 144) for day in (days, days + 1)])
        query = {"start": at(midnight), "end": at(midnight + DAY - 1)}
        return [await consumption(esi, by=by, **query) for by in ("reading", "hour", "day")]

    readings, hours, days = await after(3)
    assert (len(readings), hours, days) == (48, ["6"] * 24, ["144"])
    readings, hours, days = await after(6)
    assert (len(readings), hours, days) == (2, ["144"], ["144"])
    assert await after(10) == [[], [], []]


async def test_a_wrong_clock_costs_no_history(home):
    esi = await home.start_esi(suites=(1,))
    jump(2 * HOUR, esi)
    await feed(esi, [(1800 * n, n) for n in range(5)])

    async def feed_at(seconds, delivered):
        jump(seconds, esi)
        await feed(esi, [(seconds, delivered)])
        return (await esi.call("meter.list"))[0]["read_at"]

    # It starts a year behind, is put right, leaps twenty years and then six hours, and comes back.
    assert await feed_at(-365 * DAY, 4) == at(2 * HOUR)
    assert await feed_at(2 * HOUR + 60, 5) == at(2 * HOUR + 60)
    for leap, back in ((7300 * DAY, 2 * HOUR + 120), (8 * HOUR, 2 * HOUR + 180)):
        await feed_at(leap, 5)
        assert await feed_at(back, 5) == at(back)
    assert await consumption(esi, start=at(0)) == ["1"] * 5
    # One that stays behind for a day is believed.
    assert await feed_at(-9 * DAY, 6) == at(2 * HOUR + 180)
    assert await feed_at(-8 * DAY, 7) == at(-8 * DAY)
