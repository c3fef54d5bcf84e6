"""zigbee-on-host, a Zigbee stack that shares no code with ours, admits virtual sticks.

It runs in Node.js behind a pty, and reaches the virtual air through a virtual RCP. It has one link
key for all devices, so that is set to the key of the devices' install code.
"""

import asyncio
import json
import os
import select
import subprocess
import tty
from pathlib import Path

import bellows.types as t
import pytest

from sedaemon.crypto.install_code import InstallCode
from tests.outside.rcp import Rcp
from tests.sim.conftest import Bench
from tests.sim.host import (
    CHANNEL,
    CLUSTER,
    ENCRYPTION,
    END_DEVICE,
    EXTENDED_PAN,
    NETWORK_KEY,
    PAN,
    PROFILE,
    RETRY,
    ROUTER,
    SLEEPY,
    aps,
)
from tests.support.outside import npm_package, tool
from tests.support.virtual_time import HANG_SECONDS

FOLDER = Path(__file__).parent / "zigbee-on-host"
EUI64 = "00124b0011223344"
LINK_KEY = InstallCode.parse("83FED3407A939723A5C639B26916D505C3B5").link_key
NODE_DESCRIPTOR, SIMPLE_DESCRIPTOR, RESPONSE = 0x0002, 0x0004, 0x8000
# Longer than a sleeping device's interval between polls.
SETTLING_SECONDS = 3


class ForeignCoordinator:
    """Virtual time stands still while it works, because each request blocks until its answer."""

    def __init__(self, air, folder):
        self.reports = []
        self._rcp = Rcp(air, NETWORK_KEY, self._from_radio)
        settings = {
            "folder": str(folder),
            "eui64": EUI64,
            "pan": PAN,
            "extendedPan": str(EXTENDED_PAN).replace(":", ""),
            "channel": CHANNEL,
            "networkKey": NETWORK_KEY.hex(),
            "linkKey": LINK_KEY.hex(),
        }
        command = [tool("node"), FOLDER / "coordinator.js", json.dumps(settings)]
        near, far = os.openpty()
        tty.setraw(far)
        self._process = subprocess.Popen(command, stdin=far, stdout=far)
        os.close(far)
        self._pty = os.fdopen(near)
        self._running = True

    async def do(self, action, **arguments):
        self._request(action, **arguments)
        await asyncio.sleep(SETTLING_SECONDS)

    def reported(self, kind):
        return [report for report in self.reports if report["kind"] == kind]

    def logged(self, text):
        return [report["text"] for report in self.reported("log") if text in report["text"]]

    def close(self):
        self._running = False
        self._process.kill()
        self._process.wait()
        self._pty.close()

    def _from_radio(self, octets):
        asyncio.get_running_loop().call_soon(lambda: self._request("radio", octets=octets.hex()))

    def _request(self, action, **arguments):
        if self._running:
            os.write(
                self._pty.fileno(), f"{json.dumps({'action': action, **arguments})}\n".encode()
            )
            assert select.select([self._pty], [], [], HANG_SECONDS)[0], "Node.js does not answer."
            answer = json.loads(self._pty.readline())
            self.reports += answer["reports"]
            self._rcp.receive(bytes.fromhex(answer["octets"]))


@pytest.fixture
async def bench(tmp_path):
    bench = Bench(tmp_path, "ezsp13")
    yield bench
    await bench.close()


@pytest.fixture
async def coordinator(bench, tmp_path):
    """Also fails the test if the foreign stack logs a warning or an error."""
    npm_package(FOLDER, "zigbee-on-host")
    coordinator = ForeignCoordinator(bench.air, tmp_path)
    try:
        await coordinator.do("start")
        assert coordinator.reported("started")
        yield coordinator
    finally:
        coordinator.close()
    assert coordinator.reported("complaint") == []


async def join(bench, role, parent=None):
    device = await bench.host()
    device.link_key = LINK_KEY
    if parent is not None:
        device.stick.place_near(parent.stick)
        await parent.ok("permitJoining", 60)
    assert await device.join(role) == "UP"
    await asyncio.sleep(SETTLING_SECONDS)
    return device


@pytest.fixture(params=[ROUTER, SLEEPY], ids=["router", "sleepy"])
def role(request):
    return request.param


@pytest.fixture
async def device(bench, coordinator, role):
    return await join(bench, role)


def data_from(device, payload, *, encrypted):
    return {
        "kind": "data",
        "address": device.node,
        "profile": PROFILE,
        "cluster": CLUSTER,
        "encrypted": encrypted,
        "payload": payload.hex(),
    }


async def test_it_admits_a_stick_and_reads_its_announcement(coordinator, device, role):
    [joined] = coordinator.reported("joined")
    assert (joined["address"], joined["eui64"]) == (
        device.node,
        device.stick.eui64.to_bytes().hex(),
    )
    capabilities = joined["capabilities"]
    assert capabilities["deviceType"] == capabilities["rxOnWhenIdle"] == (role == ROUTER)


async def test_it_reads_and_acknowledges_plain_data(coordinator, device):
    assert await device.send(0, b"plain", aps(RETRY)) == "OK"
    assert coordinator.reported("data")[-1] == data_from(device, b"plain", encrypted=False)


async def test_it_decrypts_data_under_the_link_key(coordinator, device):
    """It cannot encrypt an acknowledgement, so none is asked for."""
    assert await device.send(0, b"secret", aps(ENCRYPTION)) == "OK"
    await asyncio.sleep(SETTLING_SECONDS)
    assert coordinator.reported("data")[-1] == data_from(device, b"secret", encrypted=True)


async def test_its_data_reaches_the_host_and_is_acknowledged(coordinator, device):
    await coordinator.do(
        "unicast", address=device.node, profile=PROFILE, cluster=CLUSTER, payload=b"down".hex()
    )
    assert device.payloads() == [b"down"]
    assert coordinator.logged(f"<=== APS ACK[src16={device.node:d} ")


async def test_it_gets_the_endpoint_that_the_host_has_added(coordinator, device):
    address = device.node.to_bytes(2, "little").hex()
    await coordinator.do(
        "zdo", address=device.node, cluster=SIMPLE_DESCRIPTOR, payload=f"00{address}01"
    )
    response = coordinator.reported("data")[-1]
    assert response["cluster"] == SIMPLE_DESCRIPTOR | RESPONSE
    descriptor = "01 0901 0005 00 01 0007 01 0008"
    assert bytes.fromhex(response["payload"])[1:] == bytes.fromhex(f"00 {address} 0c {descriptor}")


async def test_it_answers_a_zdo_request(device):
    request = aps(RETRY, cluster=NODE_DESCRIPTOR, endpoint=0)
    assert await device.send(0, b"\x07\x00\x00", request) == "OK"
    response = await device.receive(NODE_DESCRIPTOR | RESPONSE)
    # The sequence number, success, the address 0000, and the logical type of a coordinator.
    assert response.message[:5] == b"\x07\x00\x00\x00\x00"


async def test_it_authorizes_a_stick_that_requests_and_verifies_its_link_key(coordinator, device):
    await device.ok("requestLinkKey", t.EUI64(bytes.fromhex(EUI64)[::-1]))
    await asyncio.sleep(SETTLING_SECONDS)
    assert [each["address"] for each in coordinator.reported("authorized")] == [device.node]


async def test_it_takes_a_stick_back_in_a_secured_rejoin(coordinator, device):
    assert await device.rejoin(secured=True) == "UP"
    assert coordinator.logged("<=== NWK REJOIN_REQ")
    assert await device.send(0, b"back", aps(RETRY)) == "OK"


async def test_it_sees_a_stick_leave(coordinator, device):
    address = device.node
    await device.leave()
    await asyncio.sleep(SETTLING_SECONDS)
    assert [each["address"] for each in coordinator.reported("left")] == [address]


async def test_it_admits_a_stick_through_a_virtual_router(bench, coordinator):
    router = await join(bench, ROUTER)
    child = await join(bench, END_DEVICE, parent=router)
    assert coordinator.logged("<=== APS UPDATE_DEVICE")
    assert [each["address"] for each in coordinator.reported("joined")] == [router.node, child.node]
    assert await child.send(0, b"relayed", aps(RETRY)) == "OK"
    assert coordinator.reported("data")[-1] == data_from(child, b"relayed", encrypted=False)


async def test_its_broadcast_reaches_the_host_and_is_not_acknowledged(bench, coordinator):
    """It asks for an acknowledgement, which the standard forbids in a broadcast."""
    router = await join(bench, ROUTER)
    await coordinator.do(
        "broadcast", address=0xFFFD, profile=PROFILE, cluster=CLUSTER, payload=b"all".hex()
    )
    assert router.payloads() == [b"all"]
    assert len(bench.data_frames_of(router)) == 2, "only its link status and its announcement"
