"""The numbers that bellows lacks, in the EZSP driver and the virtual stick, against herdsman's."""

import json
import subprocess
from pathlib import Path

import pytest

from sedaemon.radio.ezsp import cbke, keys, link, raw, sender, stack
from sedaemon.sim.ezsp import configuration, ncp, networking, security
from tests.support.outside import npm_package, tool

FOLDER = Path(__file__).parent / "herdsman"
PRINT_VALUES = """
const files = ["enums", "consts", "ezsp/consts"];
const modules = files.map((file) => require(`zigbee-herdsman/dist/adapter/ember/${file}`));
console.log(JSON.stringify(Object.assign({}, ...modules)));
"""
CONTROL = "EZSP_FRAME_CONTROL_"
# Each of our numbers, and the names of herdsman's that add up to it.
DRIVER = [
    (cbke._CORE_LIBRARY, "EmberLibraryId.CBKE_CORE"),
    (cbke._CURVE_LIBRARIES[1], "EmberLibraryId.ECC"),
    (cbke._CURVE_LIBRARIES[2], "EmberLibraryId.ECC_283K1"),
    (cbke._PRESENT, "EmberLibraryStatus.LIBRARY_PRESENT_MASK"),
    (cbke._ERROR, "EmberLibraryStatus.LIBRARY_ERROR"),
    (keys._AUTHENTICATION_TOKEN, "EmberKeyStructBitmask.IS_AUTHENTICATION_TOKEN"),
    (link._OVERFLOW, f"{CONTROL}OVERFLOW"),
    (link._CALLBACK_PENDING, f"{CONTROL}PENDING_CB"),
    (link._CALLBACK, f"{CONTROL}SYNCH_CB {CONTROL}ASYNCH_CB"),
    (link._HEADER_SIZE, "EZSP_EXTENDED_PARAMETERS_INDEX"),
    (raw._NORMAL_PRIORITY, "EmberTransmitPriority.NORMAL"),
    (sender.WHOLE_PAYLOAD, "MAXIMUM_APS_PAYLOAD_LENGTH"),
    (sender.ENCRYPTION_COST, "APS_ENCRYPTION_OVERHEAD"),
    (sender.FRAGMENT_COST, "APS_FRAGMENTATION_OVERHEAD"),
    (sender.EMPTY_SOURCE_ROUTE_COST, "NWK_SOURCE_ROUTE_OVERHEAD"),
    (stack._REFUSE_LEAVE_REQUESTS, "EmberExtendedSecurityBitmask.NWK_LEAVE_REQUEST_NOT_ALLOWED"),
]
VIRTUAL_STICK = [
    (configuration._KEEP_COUNTERS, "EmberExtendedSecurityBitmask.EXT_NO_FRAME_COUNTER_RESET"),
    (
        configuration._REFUSE_LEAVE_REQUESTS,
        "EmberExtendedSecurityBitmask.NWK_LEAVE_REQUEST_NOT_ALLOWED",
    ),
    (configuration._LAST_LIBRARY, "EmberLibraryId.MULTI_PAN"),
    (configuration._LIBRARY_PRESENT, "EmberLibraryStatus.LIBRARY_PRESENT_MASK"),
    (configuration._LIBRARY_STUB, "EmberLibraryStatus.LIBRARY_IS_STUB"),
    (configuration._LIBRARY_ERROR, "EmberLibraryStatus.LIBRARY_ERROR"),
    (ncp._RESPONSE, f"{CONTROL}RESPONSE"),
    (ncp._ASYNCHRONOUS_CALLBACK, f"{CONTROL}ASYNCH_CB"),
    (ncp._CALLBACK_PENDING, f"{CONTROL}PENDING_CB"),
    (ncp._OVERFLOW, f"{CONTROL}OVERFLOW"),
    (networking._POLL_UNITS.index(0.256), "EmberEventUnits.QS_TIME"),
    (networking._REJOIN_WITH_KEY, "EmberJoinMethod.NWK_REJOIN_HAVE_NWK_KEY"),
    (networking._REJOIN_ON_BOOT, "EmberNetworkInitBitmask.END_DEVICE_REJOIN_ON_REBOOT"),
    (networking._LEAVE_AND_REJOIN, "EmberLeaveNetworkOption.WITH_OPTION_REJOIN"),
    (security._AUTHENTICATION_TOKEN, "EmberKeyStructBitmask.IS_AUTHENTICATION_TOKEN"),
]


@pytest.fixture(scope="module")
def herdsman():
    """Return a function that looks up one of herdsman's numbers by its dotted name."""
    npm_package(FOLDER, "zigbee-herdsman")
    command = [tool("node"), "-e", PRINT_VALUES]
    values = json.loads(subprocess.check_output(command, cwd=FOLDER, timeout=60))

    def look_up(name):
        group, _, member = name.partition(".")
        return values[group][member] if member else values[group]

    return look_up


@pytest.mark.parametrize(("ours", "names"), DRIVER + VIRTUAL_STICK)
def test_a_constant(herdsman, ours, names):
    assert ours == sum(map(herdsman, names.split()))


def test_the_libraries_of_a_virtual_stick_with_cbke(herdsman):
    names = "CBKE", "ECC", "CBKE_283K1", "ECC_283K1", "CBKE_CORE"
    libraries = tuple(herdsman(f"EmberLibraryId.{name}") for name in names)
    assert libraries == configuration._CBKE_LIBRARIES
