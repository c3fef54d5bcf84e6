"""Settings, credentials, TLS, the will, and brokers that misbehave."""

import asyncio
import os
import re
import signal
import subprocess

import pytest

from sedaemon import yamlfile
from sedaemon.config.mqtt import FleetConfig
from sedaemon.config.site import SiteSettings
from sedaemon.errors import InputError
from tests.headend.mqtt.broker import until
from tests.headend.mqtt.certificates import make_certificates
from tests.support.members import run
from tests.support.outside import tool

AVAILABILITY = "sedaemon/home/availability"


def settings(text):
    return yamlfile.load(f"mqtt: {text}", FleetConfig, "site.yaml").mqtt


@pytest.mark.parametrize(
    ("text", "broker", "login"),
    [
        ("{url: 'mqtt://127.0.0.1'}", ("127.0.0.1", 1883, False), (None, None)),
        (
            "{url: ' MQTTS://[::1]/ ', username: me, password: 007}",
            ("::1", 8883, True),
            ("me", "007"),
        ),
        ("{url: 'mqtt://me:p%40ss@localhost:1884'}", ("localhost", 1884, False), ("me", "p@ss")),
    ],
)
def test_addresses(text, broker, login):
    assert (settings(text).broker, settings(text).login) == (broker, login)
    assert not re.search("007|%40|@", repr(settings(text)))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("{url: '127.0.0.1:1883'}", "write mqtt://HOST:PORT"),
        ("{url: 'http://me:secret@localhost'}", "write mqtt://HOST:PORT"),
        ("{url: 'mqtt://localhost:99999'}", "write mqtt://HOST:PORT"),
        ("{url: 'mqtt://localhost/topic'}", "nothing after it"),
        ("{url: 'mqtt://localhost', password: secret}", "needs a username"),
        ("{url: 'mqtt://me:secret@localhost', password: x}", "one place"),
        ("{url: 'mqtt://localhost', ca_file: ca.pem}", "mqtts://"),
        ("{url: 'mqtt://localhost', prefix: 'a/#'}", "a prefix is"),
        ("{url: 'mqtt://localhost', publish: readings}", "Did you mean|Choose from"),
    ],
)
def test_bad_settings(text, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        settings(text)
    assert "secret" not in str(refusal.value)


@pytest.mark.parametrize(
    "text", ["id: a/#", "id: '+'", "id: group", "groups: [<script>]", "id: ''"]
)
def test_a_site_or_group_is_one_level_of_a_topic(text):
    with pytest.raises(InputError, match="topic"):
        yamlfile.load(text, SiteSettings, "site.yaml")


async def test_the_will_and_a_broker_that_has_forgotten_everything(broker, start_esi):
    reader = broker.reader(AVAILABILITY)
    esi = await start_esi()
    state = broker.retained()
    assert state[AVAILABILITY] == b"online"
    await esi.restart()
    await until(lambda: reader.texts(AVAILABILITY) == ["online", "offline", "online"])
    await asyncio.sleep(5)
    state = broker.retained()
    broker.kill()
    await until(lambda: esi.emitted("mqtt.trouble"))
    assert f"MQTT broker 127.0.0.1:{broker.port}, not connected. Cannot" in await run(esi, "status")
    broker.start()
    await asyncio.sleep(100)
    assert (await esi.call("status"))["upstream"] == {
        "mqtt": {"server": f"127.0.0.1:{broker.port}", "connected": True, "trouble": None}
    }
    assert broker.retained() == state


async def test_tls_with_a_certificate_and_a_password(mosquitto, start_esi, tmp_path, caplog):
    ours, other = make_certificates(tmp_path / "ours"), make_certificates(tmp_path / "other")
    users, secret = tmp_path / "users", tmp_path / "password"
    subprocess.run([tool("mosquitto_passwd"), "-b", "-c", users, "me", "s3cret"], check=True)  # noqa: ASYNC221
    secret.write_text("\ufeffs3cret\r\n")
    mosquitto.start(
        *("allow_anonymous false", f"password_file {users}", "require_certificate true"),
        *(f"cafile {ours.ca}", f"certfile {ours.server}", f"keyfile {ours.server_key}"),
    )
    caplog.set_level("DEBUG")
    good = {
        "url": f"mqtts://127.0.0.1:{mosquitto.port}",
        "username": "me",
        "password_file": secret,
        "ca_file": ours.ca,
        "cert_file": ours.client,
        "key_file": ours.client_key,
    }
    esi = await start_esi(**good)
    assert esi.emitted("mqtt.connected")
    plain = {"url": mosquitto.url, "ca_file": None, "cert_file": None, "key_file": None}
    for change, cause in (
        ({"password_file": None, "password": "wrong"}, "Not authorized"),
        ({"ca_file": other.ca}, "certificate verify failed"),
        (plain, "mqtt:// against mqtts://"),
    ):
        esi.events.clear()
        await esi.restart(mqtt=good | change)
        assert cause in (await until(lambda: esi.emitted("mqtt.trouble")))[0].text
        assert (await esi.call("status"))["up"]
    assert "s3cret" not in caplog.text
    for change, cause in (
        ({"ca_file": secret}, "mqtt.ca_file"),
        ({"key_file": other.client_key}, "mqtt.cert_file"),
        ({"password_file": tmp_path / "absent"}, "Cannot read"),
    ):
        with pytest.raises(InputError, match=cause):
            await esi.restart(mqtt=good | change)


async def test_a_frozen_broker_does_not_stall_the_radio(broker, start_esi, home, monkeypatch):
    esi = await start_esi()
    # From here on time passes while the daemon waits for the broker.
    monkeypatch.undo()
    os.kill(broker.pid, signal.SIGSTOP)
    await esi.call("meter.feed", delivered="1")
    heater = await home.join("load_control")
    await esi.call("event.add", duration="30m")
    await asyncio.sleep(10)
    assert (await heater.call("event.output"))["state"] == "shed"
    await asyncio.sleep(30)
    assert "timed out" in esi.emitted("mqtt.trouble")[0].text
    stopping = asyncio.get_running_loop().time()
    await esi.stop()
    assert asyncio.get_running_loop().time() - stopping < 2


async def test_two_daemons_with_one_site_id_are_told_so(broker, start_esi, home):
    esi = await start_esi()
    await home.prepare("esi", site={"id": "home"}, mqtt={"url": broker.url}).start()
    await until(lambda: "site id home" in "".join(e.text for e in esi.events), step=1)
