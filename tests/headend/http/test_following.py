"""The stream, `sedaemon watch` and `sedaemon token`."""

import asyncio
import json

import pytest
import yaml
from click.testing import CliRunner

from sedaemon.cli import watch
from sedaemon.cli.main import sedaemon
from sedaemon.headend import traffic
from sedaemon.headend.http import stream
from sedaemon.radio.protocol import SMART_ENERGY_PROFILE, Packet
from tests.headend.http.support import next_message
from tests.support.home import eventually
from tests.support.virtual_time import alongside


async def test_the_stream_resumes_and_says_what_it_missed(api):
    events = api.member.node.events
    async with api.open("GET", "stream?only=events", token="read") as response:
        assert response.content_type == "text/event-stream"
        assert list(await next_message(response)) == ["id"]
        await api.member.call("message.send", text="Hi")
        sent = await next_message(response)
        assert (sent["event"], json.loads(sent["data"])["kind"]) == ("event", "message.sent")
        async with asyncio.timeout(stream.HEARTBEAT_SECONDS + 1):
            assert await next_message(response) == {"id": sent["id"]}
        await api.member.call("token.renew", scope="read")
        assert await next_message(response) is None

    resume = {"Last-Event-ID": sent["id"]}
    async with api.open("GET", "stream", headers=resume) as response:
        assert "http.token_renewed" in (await next_message(response))["data"]
    for number in range(traffic.KEPT):
        events.emit("test", f"Line\n\ndata: {number}")
    async with api.open("GET", "stream", headers=resume) as response:
        assert (await next_message(response))["event"] == "missed"
        assert json.loads((await next_message(response))["data"])["text"] == r"Line\n\ndata: 0"
        await api.member.restart()
    assert (await api.get(f"watch?after={sent['id']}")).json["missed"]


@pytest.mark.also_under_memory_cap
async def test_streams_are_few_and_a_reader_that_stalls_is_dropped(api, monkeypatch):
    monkeypatch.setattr(stream, "MAX_STREAMS", 1)
    async with api.connection() as (_, writer):
        writer.write(
            b"GET /api/v1/stream HTTP/1.1\r\nHost: localhost\r\n"
            + f"Authorization: Bearer {api.tokens['read']}\r\n\r\n".encode()
        )
        await asyncio.sleep(1)
        assert (await api.get("stream")).status == 429
        # More than the sockets' buffers hold.
        for _ in range(12):
            api.member.node.events.emit("test", "Large.", filling="x" * 1_000_000)
        assert (await api.post("message/send", {"text": "Hi"})).status == 200
        await asyncio.sleep(stream.WRITE_SECONDS + 1)
        async with api.open("GET", "stream") as response:
            assert response.status == 200


def command_for(member, tmp_path):
    settings = {key: member.settings[key] for key in ("role", "radio", "currency", "timezone")}
    config = tmp_path / "watch.yaml"
    config.write_text(yaml.safe_dump(settings | {"state_dir": str(member.settings["state_dir"])}))

    async def run(*arguments, status=0):
        done = await alongside(CliRunner().invoke, sedaemon, [*arguments, "--config", str(config)])
        assert done.exit_code == status, done.output
        return done.output

    return run


async def test_watch_decodes_both_directions_and_hides_codes(api, home, tmp_path):
    esi, run = api.member, command_for(api.member, tmp_path)
    display = await home.join("display", "hall")
    code = (await esi.call("prepay.issue", amount="10"))[0]["code"].replace(" ", "")
    await display.call("prepay.top_up", code=code)
    top_up = next(packet for packet, _, _ in esi.frames if code.encode() in packet.payload)
    cut_short = Packet(1, display.eui64, SMART_ENERGY_PROFILE, 0x0705, 1, 1, top_up.payload[:-1])
    esi.node.frame_received.send(cut_short)
    for header in ("110102 0100", "190101 0100"):
        transfer = bytes.fromhex(header) + code.encode()
        tunnelled = Packet(1, display.eui64, SMART_ENERGY_PROFILE, 0x0704, 1, 1, transfer)
        esi.node.messenger.frame_sent.send(tunnelled, None)
    await esi.call("message.send", text="Red \x1b[31m")
    await eventually(lambda: display.emitted("message.received"))

    recent = ("watch", "--no-follow", "--last", "500")
    text = await run(*recent, "--device", "HALL")
    assert "<- hall  Prepayment ConsumerTopUp  " in text
    assert "top_up_code=<hidden>" in text
    assert "-> hall  Prepayment ConsumerTopUpResponse" in text
    assert "is malformed" in text
    assert text.count("tunnel_id=1, data=<hidden>") == 2
    assert "ReadAttributesResponse  commodity_type=0x00 (electric)" in text
    assert "*  Key established with hall" in text
    verbose = await run(*recent, "--cluster", "messaging", "-v")
    assert r"Red \x1b[31m" in verbose
    assert "Prepayment" not in verbose
    lines = await run(*recent, "--json")
    assert {json.loads(line)["type"] for line in lines.splitlines()} == {"event", "frame"}
    for form in (code[:12], code[:12].encode().hex(), code[:12].encode().hex(" ")):
        assert form not in text + lines
    assert "no device's name" in await run("watch", "--device", "loft", status=2)


async def test_watch_carries_on_across_a_restart(api, tmp_path, monkeypatch):
    esi = api.member
    run = command_for(esi, tmp_path)

    def interrupt_at_the_restart(entry, verbose):
        if entry["kind"] == "network.resumed":
            raise KeyboardInterrupt
        return entry["text"]

    monkeypatch.setattr(watch, "_lines", interrupt_at_the_restart)
    monkeypatch.setattr(watch, "RETRY_SECONDS", 0.01)
    wait_for_entry, waiting = esi.daemon.site.traffic.wait_for_entry, asyncio.Event()
    monkeypatch.setattr(
        esi.daemon.site.traffic, "wait_for_entry", lambda: waiting.set() or wait_for_entry()
    )
    following = asyncio.create_task(run("watch", "--only", "events", "--last", "0"))
    await waiting.wait()
    await esi.restart()
    text = await following
    assert "Waiting for it" in text
    assert "The stick is" in text


async def test_token_prints_what_the_api_takes(api, tmp_path):
    run = command_for(api.member, tmp_path)
    token = (await run("token", "read")).strip()
    assert (await api.get("about", token=token)).json["scope"] == "read"
    assert f"{api.url}/#token={token}" in await run("token")
    assert "Say which token" in await run("token", "--renew", status=2)
    assert (await run("token", "read", "--renew")).strip() == api.tokens["read"] != token
