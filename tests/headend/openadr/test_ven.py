"""Registration, telemetry, certificates, and a VTN that is away or misbehaves."""

import asyncio
import sys
from datetime import timedelta
from itertools import pairwise

import pytest
from aiohttp import web

from sedaemon import yamlfile
from sedaemon.config.openadr import OpenAdrSettings
from sedaemon.errors import InputError
from tests.headend.mqtt.certificates import make_certificates
from tests.headend.openadr.support import report_request

MINUTE = timedelta(minutes=1)


def troubles(esi):
    return [event.text for event in esi.emitted("openadr.trouble")]


async def contact(esi):
    return (await esi.call("status"))["upstream"]["openadr"]


async def test_telemetry_has_no_gap_when_the_vtn_is_away(vtn, start_esi):
    vtn.sampling = MINUTE, 5 * MINUTE
    esi = await start_esi()
    await asyncio.sleep(120)
    # Nothing has been read, and that is not zero.
    assert not vtn.heard["oadrUpdateReport"]
    for minute in range(30):
        await esi.call("meter.feed", delivered=100 + minute, demand="-1.5")
        await asyncio.sleep(60)
        if minute in (7, 17):
            await (vtn.stop() if minute == 7 else vtn.resume())
    await asyncio.sleep(400)
    energy, power = vtn.values["RealEnergy", "k", "Wh"], vtn.values["RealPower", "k", "W"]
    assert [value for _, value in energy[:31]] == [*range(100, 130), 129]
    assert {later[0] - earlier[0] for earlier, later in pairwise(energy)} == {MINUTE}
    assert {value for _, value in power} == {-1.5}
    assert "No New Value" in vtn.heard["oadrUpdateReport"][-1]["xml"]
    assert len(vtn.heard["oadrUpdateReport"]) <= 8
    assert len([text for text in troubles(esi) if "cannot be reached" in text]) == 1
    assert len(esi.emitted("openadr.recovered")) == len(esi.emitted("openadr.registered")) == 1


async def test_reports_are_asked_for_and_cancelled_later(vtn, start_esi):
    esi = await start_esi()
    await esi.call("meter.feed", delivered="5")
    never = timedelta(0)
    vtn.interjections += [
        report_request("once", every=never, back=never),
        report_request("running"),
        report_request("unknown", "gas"),
        report_request("hasty", every=timedelta(seconds=1)),
        report_request("offer", "METADATA"),
    ]
    await asyncio.sleep(200)
    codes = [each["response"]["response_code"] for each in vtn.heard["oadrCreatedReport"]]
    assert codes == [200, 200, 454, 454, 200]
    assert len(vtn.heard["oadrRegisterReport"]) == 2
    cancellation = {"report_request_id": "running", "report_to_follow": False}
    vtn.interjections.append(("oadrCancelReport", cancellation))
    await asyncio.sleep(200)
    names = [each["reports"][0]["report_request_id"] for each in vtn.heard["oadrUpdateReport"]]
    assert sorted(names) == ["once", "running", "running", "running"]
    assert len(vtn.heard["oadrCanceledReport"]) == 1


async def test_registration_is_refused_forgotten_and_cancelled(vtn, start_esi):
    vtn.accepts = False
    esi = await start_esi(ven_name="Tom & <Jerry>", telemetry=False)
    await asyncio.sleep(100)
    assert troubles(esi) == [
        f"The VTN at 127.0.0.1:{vtn.port} does not register the VEN name 'Tom & <Jerry>'."
    ]
    assert vtn.heard["oadrCreatePartyRegistration"][0]["ven_name"] == "Tom & <Jerry>"
    assert await contact(esi) == {
        "server": f"127.0.0.1:{vtn.port}",
        "connected": False,
        "trouble": troubles(esi)[0],
    }
    vtn.accepts = True
    await asyncio.sleep(450)
    assert vtn.known
    assert (await contact(esi))["connected"]
    assert "reports" not in vtn.heard["oadrRegisterReport"][0]

    await vtn.stop()
    await vtn.start()
    vtn.put("peak", vtn.signal("SIMPLE", 0, [(120, 3)]))
    await asyncio.sleep(100)
    assert vtn.responses("peak")[0] == (0, 200, "optIn")

    vtn.interjections.append(("oadrCancelPartyRegistration", {"registration_id": "reg-1"}))
    await vtn.polled()
    polls = len(vtn.heard["oadrPoll"])
    assert [event["state"] for event in await esi.call("event.list")] == ["cancelled"]
    await asyncio.sleep(3000)
    assert "cancelled our registration" in (await contact(esi))["trouble"]
    assert (len(vtn.heard["oadrPoll"]), len(vtn.heard["oadrCanceledPartyRegistration"])) == (
        polls,
        1,
    )


async def test_bad_answers_change_nothing(vtn, start_esi):
    esi = await start_esi(url=vtn.url.replace("//", "//me:s3cret@"))
    vtn.put("peak", vtn.signal("SIMPLE", 0, [(600, 3)]))
    await vtn.polled()
    for answer, cause in (
        (web.Response(text="<html>Log in"), "not OpenADR 2.0b"),
        (web.Response(text="<oadrPayload/>"), "not OpenADR 2.0b"),
        (web.Response(text='<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>'), "document type"),
        (web.Response(body=b" " * 2_200_000), "more than 2,097,152 bytes"),
        (web.Response(), "empty answer"),
        (web.Response(status=503), "HTTP status 503"),
        (web.Response(status=307, headers={"Location": f"{vtn.url}/other"}), "HTTP status 307"),
        (("oadrPoll", {}), "no message to a VEN"),
    ):
        vtn.interjections.append(answer)
        await asyncio.sleep(60)
        assert cause in troubles(esi)[-1]
    assert len(esi.emitted("openadr.recovered")) == 8
    assert [event["state"] for event in await esi.call("event.list")] == ["running"]
    assert not [event for event in esi.events if "s3cret" in event.text]


async def test_tls_and_signatures(vtn, start_esi, tmp_path, monkeypatch):
    from openleadr import messaging, utils

    # The library's 5 s are real ones, which a busy machine may need.
    monkeypatch.setattr(messaging, "REPLAY_PROTECT_MAX_TIME_DELTA", timedelta(hours=1))
    ours, other = make_certificates(tmp_path / "ours"), make_certificates(tmp_path / "other")
    vtn.fingerprint = utils.certificate_fingerprint(ours.client.read_bytes())
    await vtn.start(
        cert=ours.server,
        key=ours.server_key,
        http_cert=ours.server,
        http_key=ours.server_key,
        http_ca_file=ours.ca,
    )
    vtn.put("peak", vtn.signal("SIMPLE", 0, [(60, 3)]))
    both = tmp_path / "both.pem"
    both.write_bytes(ours.client_key.read_bytes() + ours.client.read_bytes())
    good = {
        "url": f"https://127.0.0.1:{vtn.port}",
        "ca_file": ours.ca,
        "cert_file": both,
        "vtn_fingerprint": utils.certificate_fingerprint(ours.server.read_bytes()).lower(),
    }
    esi = await start_esi(**good | {"vtn_fingerprint": vtn.fingerprint})
    assert "bad signature" in troubles(esi)[-1]
    await esi.restart(openadr=good | {"ca_file": other.ca})
    await vtn.polled()
    assert "certificate verify failed" in troubles(esi)[-1]
    assert await esi.call("event.list") == []
    await esi.restart(openadr=good)
    await vtn.polled()
    assert vtn.responses("peak")[0] == (0, 200, "optIn")
    key_line = ours.client_key.read_text().splitlines()[2]
    assert key_line not in vtn.heard["oadrPoll"][0]["xml"]


async def test_a_vtn_that_should_sign_and_does_not(vtn, start_esi):
    esi = await start_esi(vtn_fingerprint="00" * 32)
    assert "does not sign" in troubles(esi)[0]
    assert not esi.emitted("openadr.registered")


async def test_what_stops_the_start(home, monkeypatch):
    openadr = {"url": "http://127.0.0.1"}
    with pytest.raises(InputError, match="only an ESI"):
        await home.prepare("display", openadr=openadr).start()
    monkeypatch.setitem(sys.modules, "openleadr", None)
    monkeypatch.delitem(sys.modules, "openleadr.messaging", raising=False)
    with pytest.raises(InputError, match=r"is not installed.*\[openadr\]"):
        await home.start_esi(openadr=openadr)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("url: localhost:8080", "write the VTN's address"),
        ("url: http://localhost?a=1", "write the VTN's address"),
        ("url: http://localhost\nca_file: ca.pem", "https://"),
        ("url: http://localhost\nvtn_fingerprint: 12:34", "SHA-256"),
        ("url: http://localhost\nlevels: {4: {}}", "line 2: levels.4.* 3"),
        ("url: http://localhost\nlevels: {1: {duty: 5}}", "levels.1.duty: unknown key"),
    ],
)
def test_bad_settings(text, cause):
    with pytest.raises(InputError, match=cause):
        yamlfile.load(text, OpenAdrSettings, "site.yaml")
