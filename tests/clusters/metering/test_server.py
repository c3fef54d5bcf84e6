"""The Metering server, as a display sees it."""

from decimal import Decimal

from sedaemon.zcl import metering as wire
from sedaemon.zcl.foundation import Status
from sedaemon.zcl.types import CANCEL
from tests.clusters.metering.support import (
    DAY,
    HOUR,
    T0,
    at,
    consumption,
    feed,
    jump,
    plain_device,
    read,
)

DELIVERED = wire.IntervalChannel.CONSUMPTION_DELIVERED
SAMPLES = wire.SampleType.CONSUMPTION_DELIVERED


async def feed_half_hours(esi, display):
    """Half hour n uses n Wh. Two readings are missing, and the last half hour is under way."""
    jump(15 * HOUR + 600, esi, display)
    readings = [(1800 * n, Decimal(sum(range(n + 1))) / 1000) for n in range(31)]
    await feed(esi, [*readings[:26], *readings[28:], (15 * HOUR + 600, "0.472")])


async def test_the_profile_has_the_half_hours_that_were_measured(home):
    display = await plain_device(home)
    esi = home.esi

    async def profile(end, count, channel=DELIVERED):
        answer = await display.request(wire.GetProfile(wire.IntervalChannel(channel), end, count))
        return answer.status or (answer.end_time - T0, list(answer.intervals))

    assert await profile(0, 4) == 0x05
    await feed_half_hours(esi, display)
    assert await profile(0, 6) == (15 * HOUR, [30, 29, None, None, None, 25])
    assert await profile(T0 + 2 * HOUR + 5, 99) == (2 * HOUR, [4, 3, 2, 1])
    assert await read(display, "max_number_of_periods_delivered") == [24]
    assert len((await profile(0, 255))[1]) == 24
    assert [await profile(T0, 4), await profile(0, 4, 1), await profile(0, 4, 2)] == [5, 2, 1]
    assert await read(display, "current_partial_profile_interval_value_delivered") == [7]
    assert (await consumption(esi, start=at(12 * HOUR)))[:3] == ["0.025", "0.081", "0.029"]


async def test_sampling_is_started_read_and_cancelled(home):
    display = await plain_device(home)
    esi = home.esi

    async def sample(event_id, start=T0 + HOUR, count=4):
        answer = await display.request(wire.StartSampling(event_id, start, SAMPLES, HOUR, count))
        return answer if isinstance(answer, Status) else answer.sample_id

    async def samples(sample_id, earliest=0, count=99):
        answer = await display.request(wire.GetSampledData(sample_id, earliest, SAMPLES, count))
        if isinstance(answer, Status):
            return answer
        return answer.sample_start_time - T0, list(answer.samples)

    first = await sample(10)
    assert await samples(first) is Status.NOT_FOUND
    assert await sample(10) is await sample(9) is Status.DUPLICATE_EXISTS
    assert len({first, await sample(11), await sample(12), await sample(13)} - {None}) == 4
    assert await sample(14) is None

    await feed_half_hours(esi, display)
    assert await samples(first) == (2 * HOUR, [3 + 4, 5 + 6, 7 + 8, 9 + 10])
    assert await samples(first, T0 + 3 * HOUR, 2) == (3 * HOUR, [11, 15])
    assert await samples(0, count=3) == (1800, [1, 2, 3])
    assert await sample(10, CANCEL) == first
    assert await samples(first) is Status.NOT_FOUND


async def test_days_weeks_and_months_end_at_local_midnight(home):
    display = await plain_device(home)
    esi = home.esi
    # 1 kWh an hour from Friday 27 March. Sunday has 23 hours, and April begins on Wednesday.
    jump(22 * DAY, esi, display)
    hours = [17 * 24 + h for h in (0, 12, 36, 59, 83, 107, 120)]
    await feed(esi, [(HOUR * hour, hour) for hour in hours])
    days = ("current_day", "previous_day", *(f"previous_day{n}" for n in range(2, 6)))
    names = (*days, "current_week", "previous_week", "current_month", "previous_month")
    assert await read(display, *(f"{name}_consumption_delivered" for name in names)) == [
        *(13_000, 24_000, 24_000, 23_000, 24_000, None),
        *(61_000, None, 13_000, None),
    ]
    assert await consumption(esi, by="day") == ["12", "24", "23", "24", "24", "13"]


async def test_fast_poll_is_bounded_and_never_extended(home):
    display = await plain_device(home)
    now = home.clock.zigbee_now()
    first = await display.request(wire.RequestFastPollMode(1, 200))
    assert [first.applied_update_period] == await read(display, "fast_poll_update_period") == [5]
    assert first.fast_poll_mode_end_time - now in (900, 901)
    jump(now - T0 + 600, home.esi)
    assert await display.request(wire.RequestFastPollMode(5, 15)) == first
    jump(now - T0 + 1000, home.esi)
    second = await display.request(wire.RequestFastPollMode(20, 2))
    assert second == wire.RequestFastPollModeResponse(20, now + 1120)
    jump(-20_000 * DAY, home.esi)
    assert await display.request(wire.RequestFastPollMode(5, 15)) is Status.FAILURE
