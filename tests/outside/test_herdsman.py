"""zigbee-herdsman's EZSP host, which shares no code with ours or with bellows."""

import json
import subprocess
from pathlib import Path

import pytest

from tests.sim.process import running_sim
from tests.support.outside import npm_package, tool

FOLDER = Path(__file__).parent / "herdsman"
NETWORK_UP, ROUTER, AUTHORIZED, ENCRYPTION_AND_RETRY = 0x15, 2, 0x0010, 0x0060
OK, INVALID_STATE = 0x00, 0x02


@pytest.fixture(scope="module", params=[13, 14, 19])
def version(request):
    return request.param


@pytest.fixture(scope="module")
def decoded(tmp_path_factory, version):
    """All that zigbee-herdsman decoded in one run."""
    npm_package(FOLDER, "zigbee-herdsman")
    folder, firmware = tmp_path_factory.mktemp("herdsman"), f"ezsp{version}"
    ports = [folder / name for name in ("centre", "device", "child")]
    command = [tool("node"), FOLDER / "check.js", *ports]
    sticks = f"centre:{firmware}", f"device:{firmware}:0011223344556677", f"child:{firmware}"
    with running_sim(folder, *sticks):
        result = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


@pytest.mark.slow
def test_herdsman_forms_joins_and_sends_encrypted(decoded, version):
    report = decoded["session"]
    assert report["stored"].pop("flags") & AUTHORIZED
    assert report == {
        "version": version,
        "formed": NETWORK_UP,
        "joined": NETWORK_UP,
        "joiner": "0x0011223344556677",
        "stored": {"key": "66b6900981e1ee3ca4206b6b861c02bb", "for": "0x0011223344556677"},
        "role": ROUTER,
        "pan": 0x1234,
        "messages": [
            {"status": 0, "tag": 7, "text": text, "options": ENCRYPTION_AND_RETRY}
            for text in ("up", "down")
        ],
        "complaints": [],
    }


def test_herdsman_reads_the_neighbour_table(decoded):
    router, _ = decoded["addresses"]
    link = {"averageLqi": 255, "inCost": 1, "outCost": 1, "age": 3}
    entry = {"shortId": router, "longId": "0x0011223344556677", **link}
    assert (decoded["tables"]["neighbours"], decoded["tables"]["neighbour"]) == (1, [OK, entry])


def test_herdsman_reads_the_route_table(decoded):
    (router, child), tables = decoded["addresses"], decoded["tables"]
    rest = {"age": 0, "concentratorType": 0, "routeRecordState": 0}
    assert tables["route"] == [OK, {"destination": child, "nextHop": router, "status": 0, **rest}]
    assert tables["unusedRoute"] == [OK, {"destination": 0xFFFF, "nextHop": 0, "status": 3, **rest}]


def test_herdsman_reads_the_source_route_table(decoded):
    """Each entry ends with the index of the relay before it, or FF for a neighbour."""
    (router, child), tables = decoded["addresses"], decoded["tables"]
    assert (tables["sourceRouteSlots"], tables["sourceRoutesFilled"]) == (20, 2)
    assert tables["sourceRoutes"] == [[OK, router, 0xFF], [OK, child, 0]]


def test_herdsman_reads_the_radio_parameters_that_it_has_set(decoded):
    radio = {"radioTxPower": 8, "radioPage": 0, "radioChannel": 15}
    assert (decoded["tables"]["radios"], decoded["tables"]["radio"]) == (1, [OK, radio])


def test_herdsman_reads_the_bootloader_version(decoded):
    assert decoded["tables"]["bootloader"] == [0x2400, 4, 24, 15]


def test_herdsman_learns_that_there_are_no_vendor_extensions(decoded):
    assert decoded["tables"]["extensions"] == [INVALID_STATE, 0, 0]
