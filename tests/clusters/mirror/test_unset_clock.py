"""A sleeping meter in a home where no clock is set."""

from datetime import timedelta

from tests.support.home import eventually

UNSET = timedelta(days=-20_000)


async def test_a_meter_obtains_its_mirror_without_the_time(home):
    meter = await home.join("meter", suites=(1,), network={"node_type": "sleepy"})
    await eventually(lambda: meter.emitted("mirror.obtained"))
    await home.esi.restart(clock_error=UNSET)
    await meter.restart(clock_error=UNSET)
    await eventually(lambda: len(meter.emitted("mirror.obtained")) == 2)
