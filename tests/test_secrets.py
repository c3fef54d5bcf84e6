"""A debug log and a bug report hold no secret, whatever part of the daemon has handled it."""

# ruff: noqa: F401, F811

import asyncio
import base64
import logging

import pytest
from aiohttp import web

from sedaemon.crypto.install_code import InstallCode
from tests.headend.http.support import ANY_PORT, Api, client_session
from tests.headend.mqtt.broker import until
from tests.headend.mqtt.conftest import _time_stands_still_for_the_broker, broker, mosquitto
from tests.headend.openadr.conftest import vtn
from tests.support.commands import run, write_config
from tests.support.secrets import assert_no_secret, keys_in_sticks

pytestmark = pytest.mark.slow
BROKER_PASSWORD, VTN_PASSWORD = "lantern-orchard", "pebble-harbour"


async def use_http(esi, device, codes):
    async with client_session() as session:
        api = Api(esi, session)
        tokens = api.tokens["read"], api.tokens["full"]
        assert (await api.post("prepay/top_up", {"code": codes.pop()})).status == 200
        # Secrets in the wrong place, and in requests that are refused.
        assert (await api.post("prepay/top_up", {"code": codes.pop()}, token="read")).status == 403
        assert (await api.post("device/add", device | {"eui64": "x"})).status == 400
        assert (await api.get(f"status?token={tokens[1]}", token=None)).status == 401
        async with api.connection() as (reader, writer):
            writer.write(f"GET / HTTP/1.1\r\nAuthorization Bearer {tokens[1]}\r\n\r\n".encode())
            assert b" 400 " in await reader.readline()
    return *tokens, (await esi.call("token.renew", scope="full"))["full"]


@pytest.mark.parametrize("firmware", ["ezsp13", "xbee"])
async def test_no_secret_reaches_a_debug_log(home, broker, vtn, caplog, firmware):
    caplog.set_level(logging.DEBUG)
    home.firmware = firmware
    await vtn.start()
    esi = await home.start_esi(
        suites=(1,),
        site={"id": "home"},
        prepayment={"accounts": "electricity"},
        http=ANY_PORT,
        mqtt={"url": broker.url.replace("//", f"//me:{BROKER_PASSWORD}@"), "commands": "full"},
        openadr={"url": vtn.url.replace("//", f"//me:{VTN_PASSWORD}@")},
    )
    await until(lambda: esi.emitted("mqtt.connected"))
    await asyncio.sleep(0.1)
    display = home.prepare("display", suites=(1,))
    code = InstallCode.parse(display.install_code)
    top_ups = [each["code"] for each in await esi.call("prepay.issue", amount=5, count=4)]
    unused, reader = list(top_ups), broker.reader("+/+/reply/#")
    device = {"eui64": display.eui64, "install_code": code.text}
    for operation, arguments, is_done in (
        ("device.add", device, True),
        ("device.add", device | {"eui64": "x"}, False),
        ("prepay.top_up", {"code": unused.pop()}, True),
    ):
        command = {"operation": operation, "arguments": arguments}
        assert (await reader.ask("sedaemon/home/command", command))["ok"] is is_done
    await display.start()
    await until(lambda: display.emitted("device.discovered"), step=0.2)
    await display.call("prepay.top_up", code=unused.pop())
    tokens = await use_http(esi, device, unused)

    keys = keys_in_sticks(home)
    await esi.call("network.rotate_key")
    await until(lambda: esi.emitted("network.key_changed"), step=0.2)
    if firmware != "xbee":
        keys |= {
            bytes.fromhex(each["hashed_key"]) for each in (await esi.call("backup"))["devices"]
        }
        await esi.call("device.rekey", device=display.eui64)
        await until(lambda: len(esi.emitted("device.authorized")) == 2)
    keys |= keys_in_sticks(home)
    # Two network keys and a link key, at the least.
    assert len(keys) >= 3
    vtn.interjections.append(web.Response(status=401))
    broker.kill()
    await until(lambda: esi.emitted("mqtt.trouble") and esi.emitted("openadr.trouble"), step=1)

    assert "consumertopup" in caplog.text.lower()
    config = home.directory / "sedaemon.yaml"
    write_config(config, esi)
    await run(config, "report", home.directory / "report.txt")
    report = (home.directory / "report.txt").read_text()
    assert "mqtt: false" in report
    private = [member.node.credentials[0].private_key for member in (esi, display)]
    basic = base64.b64encode(f"me:{VTN_PASSWORD}".encode()).decode()
    assert_no_secret(
        caplog.text + report,
        (code.octets, code.link_key, *private, *keys),
        (*tokens, *top_ups, BROKER_PASSWORD, VTN_PASSWORD, basic),
    )
