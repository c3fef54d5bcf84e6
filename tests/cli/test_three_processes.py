"""The simulator, an ESI and a display, each a process of its own."""

import contextlib
import re
import signal
import socket
import stat

import pytest

from tests.cli.site import Site, until
from tests.sim.process import running_sim
from tests.support.outside import shared_file


@pytest.fixture
def sites(tmp_path):
    with contextlib.ExitStack() as stack:
        stack.enter_context(running_sim(tmp_path / "air", "esi:ezsp19", "display:ezsp13"))
        esi, display = (Site(tmp_path / f"{name}.yaml", stack) for name in ("esi", "display"))
        esi("init", "--port", tmp_path / "air/esi", "--currency", "gbp")
        yield esi, display


@pytest.mark.slow
def test_a_display_is_served_and_carries_on_after_the_esi_is_killed(sites, tmp_path):
    agile = shared_file("tariffs/octopus-agile-2020.csv")
    esi, display = sites
    told = display(
        "init", "--port", tmp_path / "air/display", "--role", "display", "--ca", tmp_path / "ca"
    )
    eui64, code = re.search(r'device add (\S+) "(.*)"', told.stdout).groups()
    esi.start()
    esi.wait_until_up()
    # As somebody would type it: in groups, without quotes.
    esi("device", "add", eui64, *code.split(), "--name", "Kitchen")
    display.start()
    display.wait_until_up()
    [device] = esi.json("device", "list")
    assert (device["eui64"], device["name"], device["state"]) == (eui64, "Kitchen", "authorized")

    esi("price", "import", agile)
    assert len(esi.json("price", "list")) == 17_568
    esi("price", "set", "0.245")
    esi("event", "add", "--for", "30m")
    esi("message", "send", "Before")
    display.wait_for_log("Message: Before")
    until(lambda: "0.245" in display("price", "list").stdout and display.json("event", "list"))

    esi.process.kill()
    esi.process.wait()
    assert "No daemon is running" in esi("status", status=1).stderr
    esi.start()
    esi.wait_until_up()
    esi("message", "send", "After")
    display.wait_for_log("Message: After")
    history = [entry["kind"] for entry in esi.json("network", "audit")]
    assert [history.count(k) for k in ("network.formed", "device.authorized")] == [1, 1]
    assert "device.rejoined" not in history


@pytest.mark.slow
def test_the_service_tells_systemd_refuses_a_twin_and_stops_cleanly(sites, tmp_path):
    esi, _ = sites
    assert "is valid" in esi("check-config").stdout
    assert "never overwritten" in esi("init", "--port", tmp_path / "air/esi", status=2).stderr
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind("")
        manager.settimeout(90)
        address = "@" + manager.getsockname()[1:].decode()
        esi.start(NOTIFY_SOCKET=address, WATCHDOG_USEC="3000000")
        assert manager.recv(200) == b"READY=1"
        for _ in range(2):
            assert manager.recv(200) == b"STATUS=The network is up.\nWATCHDOG=1"
        state = tmp_path / "esi-state"
        assert {stat.S_IMODE(path.stat().st_mode) for path in state.iterdir()} == {0o600}

        assert "Another sedaemon" in esi("run", status=1).stderr
        twin = Site(tmp_path / "twin.yaml", None)
        twin.config.write_text(esi.config.read_text().replace("esi-state", "twin-state"))
        assert "in use" in twin("run", status=1).stderr
        assert esi.json("status")["up"]

        esi.process.send_signal(signal.SIGTERM)
        until(lambda: manager.recv(200) == b"STOPPING=1")
        assert esi.process.wait(30) == 0
    assert not (state / "sedaemon.sock").exists()
    assert "--yes" in esi("reset", status=2).stderr
