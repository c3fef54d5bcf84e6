"""`selftest` on two XBee modules, whichever way they behave where Digi's documents are silent."""

import pytest

from sedaemon.radio.protocol import UnsuitableRadioError
from sedaemon.sim import Quirks
from tests.support.selftest import SWITCHES, plug, run_selftest

pytestmark = pytest.mark.slow

DEVICES = ("xbee-router", "xbee-end-device")
FLIPPED = {
    name: not getattr(Quirks(), name)
    for name in SWITCHES
    if name.startswith("xbee_") and name != "xbee_smart_energy"
}
OTHER_VALUES = {
    "xbee_reset_seconds": 0.1,
    "xbee_table_full_status": 0x01,
    "xbee_np": 255,
    "xbee_unauthorized_status": 0x21,
    "xbee_buffer_size": 160,
    "xbee_transmissions": 1,
}


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("slowness", [1, 3])
async def test_it_passes_on_modules_up_to_three_times_as_slow(home, slowness, seed):
    sticks = plug(home, "xbee-coordinator", DEVICES[seed % 2], seed=seed, slowness=slowness)
    assert (await run_selftest(home, *sticks, erase=True)).failures == {}


@pytest.mark.parametrize(("quirk", "value"), (FLIPPED | OTHER_VALUES).items())
async def test_with_a_quirk_changed_it_passes_or_names_the_quirk(home, quirk, value):
    sticks = plug(home, "xbee-coordinator", "xbee-end-device", **{quirk: value})
    failures = (await run_selftest(home, *sticks, erase=True)).failures
    if quirk == "xbee_key_table_persists":
        assert quirk in " ".join(failures.values())
    else:
        assert failures == {}


@pytest.mark.parametrize("versions", [(0x1E46, 0x3128), (0x2D46, 0x5156), (0x2E46, 0x6100)])
async def test_it_passes_on_a_pro_and_on_an_s2c(home, versions):
    [coordinator] = plug(home, "xbee-coordinator", xbee_versions=versions)
    router = home.sim.add_stick("b", "xbee-router", baud=9600)
    assert (await run_selftest(home, coordinator, router, erase=True)).failures == {}


async def test_plain_zigbee_firmware_is_refused_by_name(home):
    with pytest.raises(UnsuitableRadioError, match="plain Zigbee firmware"):
        await run_selftest(home, *plug(home, "xbee-coordinator", xbee_smart_energy=False))
