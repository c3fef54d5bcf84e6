"""`sedaemon report`, and `doctor --report`."""

import asyncio
import re

import pytest
import yaml

from sedaemon.crypto.install_code import InstallCode
from sedaemon.diagnosis.redaction import Redactor
from sedaemon.sim import Quirks
from sedaemon.zcl import metering
from tests.headend.http.support import ANY_PORT
from tests.support.commands import run, write_config
from tests.support.secrets import assert_no_secret, keys_in_sticks

PASSWORD = "lantern-orchard"
CODE = "83FE D340 7A93 2B70"


async def report(path, *command):
    """Return the report's sections by their titles."""
    file = path.with_name("report.txt")
    await run(path, *(command or ["report"]), file)
    _, *parts = re.split(r"^## (.*)\n\n", file.read_text(), flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2], strict=True))


async def test_a_running_daemon_gives_its_status_devices_audit_log_and_commands(home, path):
    device = await home.join("range_extender", suites=(1,))
    write_config(path, home.esi)
    sections = await report(path)
    assert "bellows: " in sections["Versions"]
    assert "currency: GBP" in sections["Configuration"]
    assert "up: true" in sections["Status"]
    assert f"eui64: {device.eui64}\n  state: authorized" in sections["Devices"]
    assert f"Key established with {device.name} ({device.eui64})" in sections["Audit log"]
    assert "EZSP 13" in sections["Stick"]
    assert re.search(
        r"> importLinkKey .*-> status=0x00\(OK\) \(\d+ ms\)", sections["Radio commands"]
    )
    assert not home.esi.emitted("radio.lost")


@pytest.mark.slow
async def test_with_no_daemon_the_stick_is_examined_and_the_stored_audit_log_read(home, path):
    esi = await home.start_esi(suites=(1,))
    await esi.stop()
    write_config(path, esi)
    sections = await report(path)
    assert "No daemon is running" in sections["Status"]
    assert "network.formed Formed the network" in sections["Audit log"]
    assert "OK    network" in sections["Findings"]
    assert "> getEui64" in sections["Radio commands"]


async def test_a_daemon_is_reached_although_its_configuration_has_since_been_broken(home, path):
    write_config(path, await home.start_esi(suites=(1,)), timezone="Nowhere")
    sections = await report(path)
    assert "timezone: (not valid)" in sections["Configuration"]
    assert "> formNetwork" in sections["Radio commands"]


async def test_a_daemon_that_does_not_answer_keeps_its_stick(home, path):
    esi = await home.start_esi(suites=(1,))
    write_config(path, esi)
    (esi.settings["state_dir"] / "sedaemon.sock").unlink()
    sections = await report(path)
    assert "left alone" in sections["Stick"]
    assert "network.formed" in sections["Audit log"]


async def test_a_mistake_in_the_configuration_spoils_only_its_own_key(home, path):
    esi = home.prepare("esi", suites=(1,))
    write_config(path, esi, role=PASSWORD, **{CODE: "x", "mqtt": {"pasword": PASSWORD}})
    sections = await report(path)
    assert "It has a mistake on line" in sections["Configuration"]
    assert "role: (not valid)" in sections["Configuration"]
    assert str(esi.eui64) in sections["Stick"]
    assert PASSWORD not in str(sections)
    assert CODE not in str(sections)
    assert not esi.settings["state_dir"].exists()


@pytest.mark.parametrize("text", [None, "", f"mqtt: [\n  password: {PASSWORD}", f"a: *{PASSWORD}"])
async def test_a_configuration_that_cannot_be_read_still_gives_the_versions(path, text):
    if text is not None:
        path.write_text(text)
    sections = await report(path)
    assert "sedaemon: " in sections["Versions"]
    assert "check-config" in sections["Configuration"]
    assert PASSWORD not in str(sections)


async def test_settings_that_may_be_secret_are_hidden_and_the_others_shown(home, path):
    write_config(
        path,
        home.prepare("esi", suites=(1,)),
        radio={"port": "absent", "type": "xbee"},
        install_code=CODE,
        mqtt={"url": "mqtts://me@broker", "password": "abc", "publish": "state", "outbox": 50},
        price={"feeds": {"url": "https://prices/abc?key=abc", "every": "2h"}},
        extensions={"custom": {"pin": 1234}},
    )
    settings = yaml.safe_load((await report(path))["Configuration"])["settings"]
    assert settings["radio"] == {
        "type": "xbee",
        "port": str(path.with_name("absent")),
        "baud": 9600,
    }
    assert settings["install_code"] == "(hidden)"
    assert settings["mqtt"] == {
        "url": "mqtts://(hidden)",
        "password": "(hidden)",
        "publish": ["state"],
        "outbox": 50,
    }
    assert settings["price"] == {"feeds": [{"url": "https://(hidden)", "every": "2h"}]}
    assert settings["extensions"] == {"custom": "(hidden)"}


@pytest.mark.slow
@pytest.mark.parametrize("firmware", ["ezsp13-cbke", "xbee"])
async def test_no_report_holds_a_key_code_token_password_or_reading(home, path, firmware):
    home.firmware = firmware
    managed = {"enabled": True}
    esi = await home.start_esi(
        suites=(1,),
        prepayment={"accounts": "electricity"},
        device_management=managed,
        http=ANY_PORT,
    )
    display = await home.join(
        "display", suites=(1,), device_management=managed | {"default_password": "d3fault"}
    )
    # The ESI must find the display's clusters too.
    await asyncio.sleep(60)
    code = InstallCode.parse(display.install_code)
    [top_up] = [each["code"] for each in await esi.call("prepay.issue", amount=5)]
    await display.call("prepay.top_up", code=top_up)
    await esi.call("meter.feed", delivered="4711.258")
    await display.read(metering.CLUSTER, "current_summation_delivered")
    await esi.call("manage.password", device=display.name, type="service", password="h1dd3n")
    tokens = [(await esi.call("token.renew", scope=scope))[scope] for scope in ("read", "full")]
    # Secrets that are typed in the wrong place reach the audit log.
    for name in (code.text, top_up, tokens[1]):
        await esi.call("device.rename", device=display.eui64, name=name)

    private = [member.node.credentials[0].private_key for member in (esi, display)]
    keys = (code.octets, code.link_key, *private, *keys_in_sticks(home))
    reading = ("4711.258", "4711258", f"{4711258:x}")
    words = (top_up, *tokens, "h1dd3n", "d3fault", *reading)
    for member in (esi, display):
        write_config(path, member)
        sections = await report(path)
        assert "cluster=0x705" in sections["Radio commands"]
        assert_no_secret("".join(sections.values()), keys, words)
    await esi.stop()
    write_config(path, esi)
    sections = await report(path, "doctor", "--report")
    assert "is now (hidden)" in sections["Audit log"]
    assert_no_secret("".join(sections.values()), keys, words)


async def test_an_audit_entry_of_another_kind_shows_only_its_time_and_kind(home, path):
    esi = await home.start_esi(suites=(1,))
    esi.node.audit.record("meter.corrected", "The reading is 4711.25 kWh.")
    write_config(path, esi)
    assert "Z meter.corrected (hidden)\n" in (await report(path))["Audit log"]


@pytest.mark.parametrize(
    "secret",
    [
        CODE,
        CODE.replace(" ", "").lower(),
        InstallCode.parse(CODE).octets.hex(":"),
        InstallCode.parse(CODE).link_key.hex(":"),
        "1234 5678 9012 3456 7890",
        "0123456789abcdef0123456789abcdef01234567",
        PASSWORD,
    ],
)
def test_a_secret_that_was_typed_as_a_name_is_removed_and_addresses_stay(secret):
    redactor = Redactor({"mqtt": {"url": f"mqtt://me:{PASSWORD}@broker"}})
    scrubbed = redactor.scrub(f"Device 00:12:4b:00:00:00:00:02 is now {secret}.")
    assert scrubbed == "Device 00:12:4b:00:00:00:00:02 is now (hidden)."


async def test_the_doctor_saves_a_report_of_a_stick_that_cannot_serve(home, path):
    port = home.sim.add_stick("plain", "xbee-router", quirks=Quirks(xbee_smart_energy=False)).port
    path.write_text(f"role: {PASSWORD}\n")
    file = path.with_name("report.txt")
    await run(path, "doctor", "--port", port, "--report", file, status=1)
    assert "FAIL  port" in file.read_text()
    assert re.search(r"at VR -> status=0 value=0x2...", file.read_text())
    assert PASSWORD not in file.read_text()


async def test_the_selftest_saves_a_report_although_it_cannot_begin(home, path):
    port = home.sim.add_stick("plain", "xbee-router", quirks=Quirks(xbee_smart_energy=False)).port
    file = path.with_name("report.txt")
    await run(path, "selftest", "--port", port, "--report", file, status=1)
    assert "command: selftest" in file.read_text()
    assert "plain Zigbee firmware" in file.read_text()
    assert "at VR -> status=0" in file.read_text()


async def test_a_report_replaces_an_earlier_one_and_no_other_file(path):
    path.write_text("role: esi\n")
    assert "no earlier report" in await run(path, "report", path, status=2)
    assert "Cannot write" in await run(path, "report", path.with_name("no") / "such", status=2)
    assert path.read_text() == "role: esi\n"
    await report(path)
    path.write_text("role: meter\n")
    assert "role: meter" in (await report(path))["Configuration"]


async def test_a_report_without_a_configuration_says_that_it_lacks_the_rest(path):
    said = await run(path, "report", path.parent / "report.txt")
    assert "only the versions" in said
    assert "--config" in said


async def test_a_report_beneath_a_file_is_refused_before_the_work_begins(path):
    path.write_text("")
    said = await run(path, "selftest", "--port", "absent", "--report", path / "r.txt", status=2)
    assert "Cannot write" in said


async def test_a_status_note_keeps_addresses_and_no_part_of_a_code_typed_as_a_name(home, path):
    esi = await home.start_esi()
    write_config(path, esi)
    address, code = "00:11:22:33:44:55:77:04", "83FE-D340-7A93-2B70"
    await esi.call("device.add", eui64=address, install_code=code, name=code)
    status = (await report(path))["Status"]
    assert address in status
    assert "FE-D" not in status
