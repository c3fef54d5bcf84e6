"""`sedaemon sim`, and what the simulator refuses."""

import asyncio
from types import SimpleNamespace

import pytest
from click.testing import CliRunner

from sedaemon.cli.main import sedaemon
from sedaemon.crypto.authority import Authority
from sedaemon.crypto.suites import Suite
from sedaemon.errors import InputError
from sedaemon.eui64 import Eui64
from sedaemon.sim import Simulator
from tests.sim.host import PAN, Host
from tests.sim.process import running_sim

ADDRESS = Eui64("0011223344556677")


@pytest.mark.slow
def test_flash_outlasts_a_killed_simulator(tmp_path):
    credentials = Authority.create(Suite.ONE).issue(ADDRESS)
    (tmp_path / "suite1.txt").write_text(credentials.to_text())
    options = ["--keys", "3", "--baud", "115200", "--credentials", str(tmp_path / "suite1.txt")]
    stick, port = "esi:ezsp13-cbke:0011223344556677", tmp_path / "sim" / "esi"

    async def use(first_time):
        host = Host(SimpleNamespace(port=str(port), eui64=ADDRESS))
        await host.connect()
        await (host.form() if first_time else host.restart())
        assert (await host.call("getEui64")).eui64 == host.eui64
        assert (await host.ok("getNetworkParameters")).parameters.panId == PAN
        assert (await host.ok("getConfigurationValue", 0x1E)).value == 3
        assert bytes((await host.ok("getCertificate")).localCert) == credentials.certificate.raw
        await host.close()

    with running_sim(port.parent, stick, options=options) as process:
        asyncio.run(use(first_time=True))
        process.kill()
    with running_sim(port.parent, stick, options=options) as process:
        asyncio.run(use(first_time=False))
    assert process.returncode == 0
    assert not port.is_symlink()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--stick esi", "lacks its firmware"),
        ("--stick esi:ezsp12", "Choose from ezsp13"),
        ("--stick ../esi:ezsp13", "cannot name a stick"),
        ("--stick esi:ezsp13:0011", "16 hex digits"),
        ("--stick esi:ezsp13:ffffffffffffffff", "reserved"),
        ("--stick a:ezsp13 --stick a:ezsp14", "Two sticks are named a"),
        (
            "--stick a:ezsp13:0011223344556677 --stick b:ezsp13:00:11:22:33:44:55:66:77",
            "one address",
        ),
        ("--stick a:ezsp13 --baud 1234", "not a standard baud rate"),
        ("--stick a:ezsp13 --keys 128", "127"),
        ("--stick a:ezsp13 --loss 10", "For 10%, write 0.1"),
        ("--stick notes:ezsp13", "in the way"),
    ],
)
def test_bad_arguments_are_explained_and_nothing_is_lost(tmp_path, arguments, cause):
    for name in ("notes", "earlier.pcap"):
        (tmp_path / name).write_text("kept")
    common = ["sim", "--dir", str(tmp_path), "--pcap", str(tmp_path / "earlier.pcap")]
    result = CliRunner().invoke(sedaemon, common + arguments.split())
    assert result.exit_code == 2
    assert cause in result.stderr
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == (
        {"notes": "kept", "earlier.pcap": "kept"}
    )


async def test_a_folder_has_one_simulator(bench):
    with pytest.raises(InputError, match="Another simulator"):
        Simulator(bench.sim.directory)


@pytest.mark.parametrize(
    "text", [b"", b"[]", b"\xff\xfe", b'{"children": 3}', b'{"other": 1}', b"[" * 100_000]
)
async def test_damaged_flash_is_refused_and_left_alone(bench, text):
    flash = bench.sim.directory / "esi.0011223344556677.flash"
    flash.write_bytes(text)
    with pytest.raises(InputError, match="not the flash of a virtual stick"):
        bench.sim.add_stick("esi", "ezsp13", ADDRESS)
    assert flash.read_bytes() == text


async def test_a_seed_repeats_a_run(tmp_path):
    async def short_address(folder, seed):
        sim = Simulator(tmp_path / folder, seed=seed)
        centre, device = (Host(sim.add_stick(name, "ezsp13")) for name in ("centre", "device"))
        await centre.connect()
        await device.connect()
        await centre.form()
        await centre.enrol(device)
        await centre.ok("permitJoining", 60)
        assert await device.join() == "UP"
        await centre.close()
        await device.close()
        sim.close()
        return device.node

    assert await short_address("a", 1) == await short_address("b", 1) != await short_address("c", 2)
