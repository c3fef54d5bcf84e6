"""Arguments in; JSON, CSV and metrics out."""

import asyncio
import csv
import io

import pytest
from prometheus_client.parser import text_string_to_metric_families

from sedaemon.headend.http import request_parsing, server
from sedaemon.headend.http.csv_export import to_csv
from tests.headend.http.support import AWKWARD_NAMES, register_awkward_names
from tests.support.home import eventually

JSON = {"Content-Type": "application/json"}


async def test_a_route_does_what_its_operation_does(api):
    assert (await api.post("price/set", {"price": 0.245, "duration": "1h"})).json[
        "price"
    ] == "0.245"
    listed = await api.get("price/list", params={"start": "-1h", "end": "+2h"})
    assert listed.json == await api.member.call("price.list", start="-1h", end="+2h") != []
    assert (await api.post("network/permit")).status == 200


async def test_a_body_may_come_from_any_editor_and_a_price_file_may_be_large(api):
    for encoding in ("utf-8-sig", "utf-16"):
        body = '{"text": "Grüße"}\r\n'.encode(encoding)
        assert (await api.post("message/send", data=body, headers=JSON)).json["text"] == "Grüße"
    rows = "".join(f"2026-04-{1 + n // 24:02}T{n % 24:02}:00Z,0.2{' ' * 100}\n" for n in range(720))
    prices = {"text": f"start,price\n{rows}", "options": {"unit": "GBP/kWh"}}
    assert len(rows) > request_parsing.MAX_BODY_BYTES
    assert (await api.post("price/import", prices, expect100=True)).json["count"] == 720


async def test_a_bad_request_gets_its_status_and_its_cause(api):
    for answer, status, cause in (
        (await api.post("event/add", {"duration": "soon"}), 400, "duration: 'soon' is not a"),
        (await api.post("event/add?duration=30m"), 400, "as a JSON body"),
        (await api.get("event/list?limit=1&limit=2"), 400, "'limit' is given twice"),
        (await api.get("event/list?limt=1"), 400, "limt"),
        (await api.get("events/list"), 404, "Did you mean '/api/v1/event/list'?"),
        (await api.get("event/add"), 405, "takes POST"),
        (await api.post("event/opt_out"), 409, "has the role esi"),
        (await api.post("message/send", data={"text": "Hi"}), 415, "application/json"),
    ):
        assert (answer.status, cause in answer.error) == (status, True), answer
    for body, cause in (
        (b'{"text": "Hi",}', "at line 1, column 1"),
        (b'{"text": "Gr\xfc\xdfe"}', "not UTF-8"),
        (b'{"text": "\\ud800"}', "text: "),
        (b'{"text": NaN}', "NaN is no number"),
        (b'{"text": "a", "text": "b"}', "given twice"),
        (b'{"text": ' + b"9" * 5000 + b"}", "too many digits"),
        (b'{"text": ' + b"[" * 17 + b"]" * 17 + b"}", "16 levels"),
        (b"[" * 60_000, "16 levels"),
        (b"[]", "a JSON object"),
    ):
        answer = await api.post("message/send", data=body, headers=JSON)
        assert (answer.status, cause in answer.error) == (400, True), answer


@pytest.mark.also_under_memory_cap
async def test_bodies_and_connections_are_bounded(api, monkeypatch):
    head = (
        f"POST /api/v1/message/send HTTP/1.1\r\nHost: localhost\r\n"
        f"Authorization: Bearer {api.tokens['full']}\r\nContent-Type: application/json\r\n"
    ).encode()
    for rest, status in (
        (b"Content-Length: 65537\r\n\r\n", b" 413 "),
        (b"Transfer-Encoding: chunked\r\n\r\n10001\r\n" + b" " * 0x10001 + b"\r\n", b" 413 "),
        (b"Content-Encoding: gzip\r\nContent-Length: 2\r\n\r\n{}", b" 415 "),
        (b"Content-Length: 20\r\n\r\n{", b" 408 "),
    ):
        async with api.connection() as (reader, writer):
            writer.write(head + rest)
            assert status in await reader.readline()

    await asyncio.sleep(server.IDLE_SECONDS)
    monkeypatch.setattr(server, "MAX_CONNECTIONS", 1)
    async with api.connection() as (idle, _):
        await asyncio.sleep(1)
        async with api.connection() as (one_more, _), asyncio.timeout(1):
            assert await one_more.read() == b""
        async with asyncio.timeout(server.IDLE_SECONDS):
            assert await idle.read() == b""
    assert (await api.get("status")).status == 200


async def test_names_stay_text_in_json_and_csv(api):
    await register_awkward_names(api.member)
    listed = await api.get("device/list")
    assert tuple(device["name"] for device in listed.json) == AWKWARD_NAMES
    assert listed.headers["X-Content-Type-Options"] == "nosniff"
    sheet = await api.get("device/list.csv")
    rows = list(csv.DictReader(io.StringIO(sheet.text.removeprefix("\ufeff"))))
    assert [row["name"] for row in rows] == ["<script>alert(1)</script>", "'=1+1", "a/#"]
    assert (rows[0]["eui64"], rows[0]["link_quality"]) == ("00:aa:00:00:00:00:00:01", "")
    assert (await api.get("event/list.csv")).text.startswith("\ufeffcooling_offset,")


@pytest.mark.parametrize(
    ("value", "cell"),
    [
        ("-0.05", "-0.05"),
        ("-1+1", "'-1+1"),
        (" @SUM(A1)", "' @SUM(A1)"),
        ("a;=1+1", "a;'=1+1"),
        ('a,"b"\n+c', 'a,"b"\n\'+c'),
        (["=a", "b"], "'=a, b"),
        (True, "true"),
    ],
)
def test_no_cell_is_a_formula(value, cell):
    text = to_csv(["value"], [{"value": value}]).decode("utf-8-sig")
    assert list(csv.reader(io.StringIO(text, newline=""))) == [["value"], [cell]]


async def scrape(api):
    text = (await api.get("/metrics", token="read")).text
    return {
        (sample.name.removeprefix("sedaemon_"), *sorted(sample.labels.values())): sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    }


async def test_metrics_and_health(api, home):
    esi, name = api.member, 'a"\\{b} 1'
    assert not any(key[0].startswith(("price", "meter")) for key in await scrape(api))
    await home.join("load_control", "heater")
    await esi.call("device.rename", device="heater", name=name)
    await esi.call("price.set", price="-0.05")
    await esi.call("meter.feed", delivered="12.5", demand="-1.25")
    await esi.call("prepay.adjust", amount="7.5")
    await esi.call("event.add", duration="30m")
    samples = await scrape(api)
    assert (
        samples.items()
        >= {
            ("network_up",): 1,
            ("devices", "authorized"): 1,
            ("devices", "left"): 0,
            ("device_link_quality", "00:12:4b:00:00:00:00:02", name): 255,
            ("price", "GBP", "delivered", "electricity", "kWh"): -0.05,
            ("meter_delivered_total", "electricity", "electricity", "kWh"): 12.5,
            ("meter_demand", "electricity", "electricity", "kW"): -1.25,
            ("prepayment_credit", "GBP", "electricity"): 7.5,
            ("load_events", "running"): 1,
            ("events_total", "device.authorized"): 1,
        }.items()
    )
    assert samples["frames_total", "in"] >= len(esi.frames) > 0
    assert not any(key[0] == "meter_received_total" for key in samples)

    health = await api.get("/health", token=None)
    assert (health.status, health.json) == (200, {"up": True})
    esi.stick.unplug()
    await eventually(lambda: esi.emitted("radio.lost"))
    health = await api.get("/health", token=None)
    assert (health.status, health.json) == (503, {"up": False})
    assert (await scrape(api))["network_up",] == 0
