"""The backup as a file, and the commands around it."""

import json
import sqlite3
from contextlib import closing
from datetime import UTC, datetime

import pytest
from click.testing import CliRunner

from sedaemon.cli.main import sedaemon
from sedaemon.crypto.suites import Suite
from sedaemon.errors import InputError
from sedaemon.eui64 import Eui64
from sedaemon.network.backup import files
from sedaemon.network.backup.document import Backup
from sedaemon.network.device import Device, State
from sedaemon.network.record import NetworkRecord
from tests.sim.process import running_sim
from tests.support.home import authority

# SE 1.2a Table 5-11
KEY, HASHED = "c0c1c2c3c4c5c6c7c8c9cacbcccdcecf", "a7977e88bc0b61e8210827109a228f2d"
STICK, DEVICE = Eui64("00124b0000000001"), Eui64("00124b0000000002")
RECORD = NetworkRecord(STICK, Eui64("0102030405060708"), True, 0x1A62)
BACKUP = Backup.of(
    RECORD,
    [
        Device(DEVICE, State.AUTHORIZED, 0, "Küche", bytes([1] * 16), bytes.fromhex(KEY)),
        Device(Eui64("00124b0000000003"), State.REGISTERED, 0, None, bytes([2] * 16)),
    ],
    datetime(2026, 3, 10, tzinfo=UTC),
)


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "backup.yaml").write_bytes(text.encode(encoding))
    return Backup.read(tmp_path / "backup.yaml")


def test_it_holds_the_hash_of_the_standards_example_and_no_other_key():
    text = BACKUP.to_text()
    assert [entry.hashed_key for entry in BACKUP.devices] == [bytes.fromhex(HASHED), None]
    assert not any(secret in text for secret in (KEY, "01" * 16, "02" * 16))


def test_it_reads_the_same_however_it_was_saved_or_typed(tmp_path):
    text = BACKUP.to_text()
    assert read(tmp_path, text.replace("\n", "\r\n"), "utf-16") == BACKUP
    assert read(tmp_path, json.dumps(BACKUP.model_dump(mode="json"))) == BACKUP
    typed = f"""
        extended_pan_id: 0102030405060708
        devices: [{{eui64: 00-12-4B-00-00-00-00-02, hashed_key: {HASHED.upper()}}}]
        device_count: 1"""
    assert read(tmp_path, typed).devices[0].hashed_key == BACKUP.devices[0].hashed_key


def test_a_file_that_is_cut_short_anywhere_is_refused(tmp_path):
    text = BACKUP.to_text().rstrip()
    for length in range(0, len(text), 7):
        with pytest.raises(InputError):
            read(tmp_path, text[:length])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (HASHED, HASHED[:-2], "line 11.*32 hex digits"),
        ("format: 1", "format: 2", "later sedaemon"),
        ("00:03", "00:02", "listed twice"),
        ("count: 2", "count: 3", "2 are listed"),
    ],
)
def test_a_mistake_is_named_and_no_key_is_shown(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message) as refusal:
        read(tmp_path, BACKUP.to_text().replace(old, new))
    assert HASHED[:8] not in str(refusal.value)


def test_only_a_backup_of_the_same_network_is_overwritten(tmp_path):
    path = tmp_path / "file"
    other = BACKUP.model_copy(update={"extended_pan_id": Eui64("0807060504030201")})
    for text in ("Shopping list", other.to_text()):
        path.write_text(text)
        with pytest.raises(InputError, match="another file"):
            files.write(path, BACKUP)
        assert path.read_text() == text
    files.write(path, other)
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.slow
def test_the_commands_work_on_a_stick_while_no_daemon_runs(tmp_path):
    (tmp_path / "suite1.txt").write_text(authority(Suite.ONE).issue(STICK).to_text())
    config = tmp_path / "esi.yaml"
    common = "radio: {port: sticks/a}\nstate_dir: state\ncredentials: suite1.txt\n"
    config.write_text(f"role: esi\ncurrency: EUR\n{common}")
    (tmp_path / "display.yaml").write_text(
        f"role: display\ninstall_code: 83FED3407A932B70\n{common}"
    )
    files.write(saved := tmp_path / "saved.yaml", BACKUP)

    def run(*words, config=config, status=0):
        result = CliRunner().invoke(sedaemon, [*map(str, words), "--config", str(config)])
        assert result.exit_code == status, result.output
        return result.stdout if status == 0 else result.output

    assert "no network" in run("backup", status=1)
    with running_sim(tmp_path / "sticks", f"a:ezsp13:{STICK.to_bytes().hex()}"):
        port, absent = tmp_path / "sticks" / "a", tmp_path / "absent.yaml"
        report = json.loads(run("doctor", "--port", port, "--json", config=absent))
        assert (report["eui64"], report["key_slots"], report["has_cbke"]) == (STICK, 12, False)
        assert "Restored 1 device " in run("restore", saved)
        assert json.loads(run("backup", "--json"))["devices"][0]["hashed_key"] == HASHED
        run("backup", "--state", copy := tmp_path / "copy.db")
        assert "sedaemon.db.old1" in run("restore", copy)
    assert "another file" in run("backup", "--state", tmp_path / "state/sedaemon.db", status=2)
    assert "one stick or two" in run("selftest", status=2)
    assert "plugged in" in run("doctor", status=1)
    assert copy.stat().st_mode & 0o777 == 0o600
    with closing(sqlite3.connect(copy)) as db:
        assert db.execute("SELECT name FROM devices").fetchall() == [("Küche",)]
    assert json.loads(run("identity", "--json", config=tmp_path / "display.yaml")) == {
        "eui64": STICK,
        "install_code": "83FE D340 7A93 2B70",
        "qr_text": "Z$A:00124B0000000001$I:83FED3407A932B70",
    }
