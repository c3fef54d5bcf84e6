"""The command line against a daemon in virtual time, through its socket."""

import asyncio
import json
import sys

import pytest
from click.testing import CliRunner

from sedaemon.cli.main import COMMANDS, sedaemon
from sedaemon.paths import socket_address
from tests.support.virtual_time import alongside

CODE = "00112233445566778899AABBCCDDEEFF528F"


def run(*arguments):
    return CliRunner().invoke(sedaemon, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture
async def cli(home):
    # Deeper than a socket's address may be long.
    esi = await home.start_esi(state_dir=home.directory / ("deep" * 30))
    config = home.directory / "cli.yaml"
    config.write_text(f"state_dir: {esi.settings['state_dir']}\ntimezone: Europe/Paris\n")
    return lambda *arguments: alongside(run, "--config", config, *arguments)


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help_and_takes_config(command):
    result = run(command, "--help")
    assert (result.exit_code, "--config" in result.output) == (0, True)


def test_a_mistyped_command_is_answered_with_the_nearest():
    result = run("stauts")
    assert result.exit_code == 2
    assert "No such command 'stauts'. Did you mean 'status'?" in result.stderr


def test_a_missing_configuration_points_to_init(tmp_path):
    result = run("status", "--config", tmp_path / "none.yaml")
    assert (result.exit_code, "sedaemon init" in result.stderr) == (2, True)


def test_init_and_its_checks_refuse_what_cannot_work_and_write_nothing(tmp_path):
    (tmp_path / "ca").mkdir()
    (tmp_path / "ca/ca-suite1.txt").touch()
    (tmp_path / "bad.yaml").write_text(
        "role: esi\ncurrency: EUR\nradio: {port: stick}\nstate_dir: bad.yaml/s\n"
    )
    before = set(tmp_path.rglob("*"))
    init = ["init", "--config", tmp_path / "new.yaml", "--port", tmp_path / "stick"]
    for arguments, cause in (
        (init, "Use it with --ca"),
        ([*init, "--role", "display", "--baud", "0"], "baud"),
        ([*init, "--state-dir", tmp_path / "bad.yaml"], "bad.yaml is a file"),
        (["check-config", "--config", tmp_path / "bad.yaml"], "bad.yaml is a file"),
        (["reset", "--yes", "--config", tmp_path / "bad.yaml"], "bad.yaml is a file"),
    ):
        result = run(*arguments)
        assert (result.exit_code, cause in result.stderr) == (2, True), result.stderr
    assert set(tmp_path.rglob("*")) == before


@pytest.mark.parametrize(
    ("section", "said"),
    [
        ("mqtt: {url: 'mqtt://127.0.0.1', commands: event.ad}", "Did you mean 'event.add'"),
        ("mqtt: {url: 'mqtt://127.0.0.1', commands: storage.*}", "names no operation"),
        ("mqtt: {url: 'mqtts://127.0.0.1', ca_file: absent.pem}", "mqtt.ca_file: cannot use"),
        ("http: {listen: 8109, certificate: absent.pem}", "http.certificate"),
        ("openadr: {url: 'http://127.0.0.1'}", "is not installed"),
        (
            "mqtt: {url: 'mqtt://127.0.0.1', commands: storage.*}\n"
            "extensions: {virtual_storage: {}}",
            "is valid",
        ),
    ],
)
def test_check_config_refuses_what_a_front_end_would(tmp_path, monkeypatch, section, said):
    monkeypatch.setitem(sys.modules, "openleadr", None)
    monkeypatch.delitem(sys.modules, "openleadr.messaging", raising=False)
    config = tmp_path / "site.yaml"
    config.write_text(f"role: esi\ncurrency: EUR\nradio: {{port: a}}\nstate_dir: s\n{section}\n")
    result = run("check-config", "--config", config)
    assert (result.exit_code, said in result.output) == (2 * (said != "is valid"), True)


async def test_a_device_is_added_as_printed_typed_or_scanned(cli):
    for words in (
        [f"Z$A:0011223344556677$I:{CODE}"],
        ["00:11:22:33:44:55:66:77", "0011-2233-4455-6677-8899-AABB-CCDD-EEFF-528F"],
        ["0011", "2233", "4455", "6677", "3132", "3334", "3536", "72E6"],
        ["0x0011223344556677", "--link-key", "9AA467C78F4543F1BCA6CA03C3D73B31"],
    ):
        result = await cli("device", "add", *words)
        assert "Joining is open until 2026-03-10 13:" in result.stdout, result.output
    [device] = json.loads((await cli("device", "list", "--json")).stdout)
    assert (device["eui64"], device["state"]) == ("00:11:22:33:44:55:66:77", "registered")

    for words, cause in (
        (["00112233445566", CODE], "eight"),
        (["0011223344556677", "313233343536E672"], "checksum"),
        (["0011223344556677"], "install code or its link key"),
        ([CODE], "address is missing"),
        (["0011223344556688", f"Z$A:0011223344556677$I:{CODE}"], "QR text is for"),
    ):
        result = await cli("device", "add", *words)
        assert (result.exit_code, cause in result.stderr) == (2, True), result.stderr
        assert CODE not in result.output


async def test_names_and_messages_stay_text(cli):
    name = "'); DROP TABLE devices;--\x1b[2J\n"
    await cli("device", "add", "0011223344556677", CODE, "--name", name + "x")
    await cli("message", "send", name)
    for listing in (
        await cli("device", "list"),
        await cli("message", "list"),
        await cli("network", "audit"),
    ):
        assert "DROP TABLE devices;--\\x1b[2J\\n" in listing.stdout

    blank = await cli("message", "send", " ")
    assert (blank.exit_code, "blank" in blank.stderr) == (2, True)
    assert json.loads((await cli("message", "cancel", "--json")).stdout)["text"] == name


async def test_the_socket_refuses_what_is_not_a_request(home):
    esi = await home.start_esi(state_dir=home.directory / "s")
    with socket_address(esi.settings["state_dir"]) as address:
        for line in (
            b"hello",
            b"[" * 100_000,
            b"{}",
            b'{"operation": "nothing"}',
            b'{"operation": "status", "arguments": 7}',
        ):
            reader, writer = await asyncio.open_unix_connection(address)
            writer.write(line + b"\n")
            assert json.loads(await reader.readline())["status"] == 2
            writer.close()
