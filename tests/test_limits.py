"""The limits on size, nesting, number and rate, all under a memory cap.

Tests of limits in other modules are marked `also_under_memory_cap`.
"""

# Fixtures of other folders are imported.
# ruff: noqa: F401, F811

import asyncio
import contextlib
import json
import subprocess
import sys
from pathlib import Path

import pytest
from aiohttp import web

from sedaemon.network import reporting
from sedaemon.network.zdo.client import RemoteZdo
from sedaemon.network.zdo.messages import ZdoStatus
from sedaemon.paths import socket_address
from sedaemon.radio.ezsp import sender
from sedaemon.radio.protocol import Packet
from sedaemon.zcl import basic, tunneling
from sedaemon.zcl import foundation as zcl
from sedaemon.zcl import key_establishment as cbke
from tests.clusters.metering.support import plain_device
from tests.clusters.tunneling.sockets import Target
from tests.fuzz.oversized import ENTITIES
from tests.headend.http.conftest import api
from tests.headend.mqtt.broker import until
from tests.headend.mqtt.conftest import _time_stands_still_for_the_broker, broker, mosquitto
from tests.headend.openadr.conftest import vtn
from tests.headend.openadr.support import report_request
from tests.support.memory import capped
from tests.support.steps import speak_cbke_by_hand, talks

pytestmark = pytest.mark.slow
STATUS = b'{"operation": "status"}'
MEBIBYTE = 1 << 20


@pytest.fixture(autouse=True)
def _memory_cap():
    with capped():
        yield


async def test_a_device_that_floods_is_limited_and_another_is_served(home, monkeypatch):
    async with Target() as target:
        devices = ["00124b0000000002", "00124b0000000003"]
        service = {"protocol": "DLMS/COSEM", "connect": target.address, "devices": devices}
        esi = await home.start_esi(suites=(1,), tunneling={"services": [service]})
        greedy, other = await plain_device(home), await plain_device(home)

        async def bind(device, endpoint):
            return await RemoteZdo(device.node, esi.eui64).bind(1, basic.CLUSTER.id, endpoint)

        answers = [await bind(greedy, endpoint) for endpoint in range(2, 70)]
        assert len(esi.node.bindings.of(greedy.eui64)) == 64
        assert answers[-1] is ZdoStatus.TABLE_FULL
        assert await bind(other, 2) is ZdoStatus.SUCCESS

        async def subscribe(device, attribute, data_type):
            record = zcl.ReportingRecord(0, attribute, data_type, 1, 3600)
            answer = await device.request(zcl.ConfigureReporting((record,)), cluster=basic.CLUSTER)
            return answer.records[0].status

        monkeypatch.setattr(reporting, "MAX_PER_DEVICE", 1)
        maker, power = (0x0004, zcl.DataType.CHARACTER_STRING), (0x0007, zcl.DataType.ENUM8)
        assert await subscribe(greedy, *maker) is zcl.Status.SUCCESS
        assert await subscribe(greedy, *power) is zcl.Status.INSUFFICIENT_SPACE
        assert await subscribe(other, *power) is zcl.Status.SUCCESS

        async def tunnel(device):
            return (await device.request(tunneling.RequestTunnel(0, None, False))).tunnel_status

        # Table D-127: success, and no more tunnel ids.
        assert [await tunnel(greedy) for _ in range(9)] == [0] * 4 + [2] * 5
        assert await tunnel(other) == 0

        first = Packet(0, esi.eui64, 0x0109, basic.CLUSTER.id, 1, 1, bytes(3), encrypted=True)
        options = sender.RETRY | sender.ENCRYPTION | sender.FRAGMENT
        for _ in range(40):
            first_of_two = sender._frame(first, options, 2 << 8)
            await greedy.node.radio.session.sender._transmit(first, first_of_two, first.payload)
        fragmented = zcl.ReadAttributes((0x0000,) * 50)
        answer = await other.request(fragmented, cluster=basic.CLUSTER)
        assert isinstance(answer, zcl.ReadAttributesResponse)

        async def start_cbke(device):
            speak_cbke_by_hand(device)
            certificate = device.node.credentials[0].certificate.raw
            return await device.request(cbke.InitiateKeyEstablishmentRequest(1, 3, 6, certificate))

        # Its joining was the first of 20.
        *granted, refused = [await start_cbke(greedy) for _ in range(20)]
        assert {type(each) for each in granted} == {cbke.InitiateKeyEstablishmentResponse}
        assert refused.status_code is cbke.TerminateStatus.NO_RESOURCES
        assert refused.wait_time > 0
        assert isinstance(await start_cbke(other), cbke.InitiateKeyEstablishmentResponse)
        assert await talks(other, esi)
        assert await talks(greedy, esi)


def test_oversized_input_is_refused_under_a_memory_cap(tmp_path):
    done = subprocess.run(
        [sys.executable, "-m", "tests.fuzz.oversized", tmp_path],
        capture_output=True,
        text=True,
        cwd=Path(__file__).parents[1],
    )
    assert done.returncode == 0, done.stderr
    refusals = json.loads(done.stdout)
    assert refusals
    for case, expected, message in refusals:
        assert expected in message, case


async def send(writer, head, filling=b" ", mebibytes=0, tail=b""):
    """In pieces, so that the memory in use is the daemon's."""
    piece = filling * (MEBIBYTE // len(filling))
    with contextlib.suppress(ConnectionError):
        for data in (head, *[piece] * mebibytes, tail):
            writer.write(data)
            await writer.drain()


@contextlib.asynccontextmanager
async def socket_client(esi):
    with socket_address(esi.settings["state_dir"]) as address:
        reader, writer = await asyncio.open_unix_connection(address)
    with contextlib.closing(writer):
        yield reader, writer


async def ask_socket(esi, head, **rest):
    async with socket_client(esi) as (reader, writer):
        answer, _ = await asyncio.gather(reader.readline(), send(writer, head, **rest, tail=b"\n"))
        return json.loads(answer)


async def test_the_socket_limits_its_requests_and_its_clients(home):
    esi = await home.start_esi(suites=(1,))
    for words, head, rest in (
        ("is JSON", b"[" * 60_000, {}),
        ("33,554,432", b" ", {"mebibytes": 32}),
        ("250,000", b"[", {"filling": b"[],", "mebibytes": 30}),
        ("250,000", b"[", {"filling": b'"ab",', "mebibytes": 30}),
    ):
        assert words in (await ask_socket(esi, head, **rest))["error"]

    async with contextlib.AsyncExitStack() as stack:
        *served, refused = [
            (await stack.enter_async_context(socket_client(esi)))[0] for _ in range(33)
        ]
        async with asyncio.timeout(1):
            assert await refused.read() == b""
        async with asyncio.timeout(31):
            for reader in served:
                assert b"within 30 s" in await reader.read()
    assert (await ask_socket(esi, STATUS))["result"]["up"]


def post(api, path, length):
    return (
        f"POST /api/v1/{path} HTTP/1.1\r\nHost: localhost\r\nContent-Length: {length}\r\n"
        f"Authorization: Bearer {api.tokens['full']}\r\nContent-Type: application/json\r\n\r\n"
    ).encode()


async def test_http_limits_its_connections_and_requests(api):
    async with contextlib.AsyncExitStack() as stack:
        clients = []
        for _ in range(129):
            clients.append(await stack.enter_async_context(api.connection()))
            await asyncio.sleep(0.01)
        async with asyncio.timeout(1):
            assert await clients.pop()[0].read() == b""
        # Each body lacks its last byte.
        for _, writer in clients:
            await send(writer, post(api, "message/send", 65_536) + b" " * 65_535)
            await asyncio.sleep(0.01)
        statuses = [(await reader.readline()).split()[1] for reader, _ in clients]
        assert statuses == [b"408"] * 64 + [b"429"] * 64
    await asyncio.sleep(1)
    assert (await api.get("status")).status == 200


async def test_many_large_requests_at_once_take_the_memory_of_one(api):
    async def over_http():
        async with api.connection() as (reader, writer):
            head = post(api, "price/import", 2 + 24 * MEBIBYTE) + b"{}"
            await send(writer, head, mebibytes=24)
            return await reader.readline(), await reader.readuntil(b"}")

    for status, rest in await asyncio.gather(*(over_http() for _ in range(16))):
        assert (b" 400 " in status, b"text" in rest.rpartition(b"\r\n")[2]) == (True, True)
    asking = (ask_socket(api.member, STATUS, mebibytes=24) for _ in range(16))
    assert all(answer["result"]["up"] for answer in await asyncio.gather(*asking))


async def test_mqtt_commands_are_paced_and_a_flood_is_not_held_in_memory(home, broker):
    esi = await home.start_esi(
        suites=(1,), site={"id": "home"}, mqtt={"url": broker.url, "commands": "read"}
    )
    await until(lambda: esi.emitted("mqtt.connected"))
    await asyncio.sleep(0.1)
    reader, topic, loop = (
        broker.reader("+/+/reply/#"),
        "sedaemon/home/command",
        asyncio.get_running_loop(),
    )
    began = loop.time()
    for _ in range(41):
        reader.publish(topic, STATUS)
    await until(lambda: len(reader.messages) == 41, step=0.01)
    assert loop.time() - began >= 2

    # The daemon reads them at once, since a broker does not hold back QoS 0.
    for _ in range(400):
        reader.publish(topic, bytes(1_000_000), qos=0)
        await asyncio.sleep(0.001)
    reader.publish(topic, bytes(2 * MEBIBYTE))
    await asyncio.sleep(10)
    assert "262,144" in reader.last("+/+/reply")["error"]
    reader.publish(topic, STATUS)
    await until(lambda: reader.last("+/+/reply")["ok"])


async def test_openadr_limits_answers_events_and_reports(home, vtn):
    await vtn.start()
    esi = await home.start_esi(suites=(1,), openadr={"url": vtn.url})
    await vtn.polled()

    async def endless():
        while True:
            yield bytes(MEBIBYTE)

    for body, words in (
        (endless(), "more than 2,097,152 bytes"),
        (f'<!DOCTYPE a [<!ENTITY e0 "x">{ENTITIES}]><a>&e9;</a>', "sends"),
        ("<a>" * 600_000, "depth"),
        ("<a>" + "<b/>" * 500_000 + "</a>", "not OpenADR 2.0b"),
    ):
        esi.events.clear()
        vtn.interjections.append(web.Response(body=body))
        await asyncio.sleep(60)
        assert words in esi.emitted("openadr.trouble")[-1].text

    vtn.interjections += [report_request(f"r{number}") for number in range(9)]
    await vtn.polled()
    codes = [each["response"]["response_code"] for each in vtn.heard["oadrCreatedReport"]]
    assert codes == [200] * 8 + [454]

    for number in range(201):
        vtn.put(f"e{number}", vtn.signal("SIMPLE", 60 + number, [(1, 1)]))
    await vtn.polled()
    assert "more than 200 events" in esi.emitted("openadr.trouble")[-1].text
    assert await esi.call("event.list") == []
