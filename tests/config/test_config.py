from pathlib import Path

import pytest

from sedaemon.config import load_config
from sedaemon.errors import InputError
from tests.support.outside import ROOT

SMALLEST = """\
role: esi
radio:
  type: ezsp
  port: /dev/ttyUSB0
state_dir: state
credentials: [suite1.txt]
currency: GBP
timezone: Europe/London
"""


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8"):
        (tmp_path / "c.yaml").write_bytes(text.encode(encoding))
        return load_config(tmp_path / "c.yaml")

    return load


def test_relative_paths_start_at_the_files_folder(load, tmp_path):
    config = load(SMALLEST)
    assert (config.state_dir, config.credentials) == (
        tmp_path / "state",
        (tmp_path / "suite1.txt",),
    )
    assert (
        Path(load(SMALLEST.replace("/dev/ttyUSB0", "sim/esi")).radio.port) == tmp_path / "sim/esi"
    )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_from_another_editor_reads_the_same(load, encoding):
    untidy = (
        SMALLEST.replace("GBP", "gbp ").replace("esi", "ESI").replace("\n", "\r\n") + "network:"
    )
    assert load(untidy, encoding) == load(SMALLEST)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("timezone", "timzone", r"line 8: timzone: unknown key. Did you mean 'timezone'\?"),
        ("  port", "  prot", r"line 4: radio.prot: unknown key. Did you mean 'port'\?"),
        ("esi", "dispaly", r"line 1: role: .* Did you mean 'display'\?"),
        ("London", "Londn", r"line 8: timezone: .* Did you mean 'Europe/London'\?"),
        ("GBP", "pounds", "line 7: currency: .*ISO 4217"),
        ("/dev/ttyUSB0", "tcp://host", "line 4: radio.port: .*socket://host:port"),
        ("  type", "\ttype", "line 3: .*tabs"),
        ("state_dir", "role", "line 5: 'role' is already set on line 1"),
        ("currency: GBP", "", "needs currency"),
        ("esi", "display", "needs install_code"),
        ("esi", "display\ninstall_code: 313233343536E672", "line 2: install_code: .*checksum"),
        ("currency", "network: {join_window: 5}\ncurrency", "line 7: network.join_window: .*30m"),
    ],
)
def test_a_mistake_names_its_line_and_key(load, old, new, message):
    with pytest.raises(InputError, match=message):
        load(SMALLEST.replace(old, new, 1))


def test_an_install_code_of_digits_alone_stays_text(load):
    config = load(SMALLEST.replace("esi", "display") + "install_code: 31323334353672E6")
    assert config.preconfigured_key.hex().upper() == "BBFDA089AC2A78801CF7FCBDA6533974"
    assert "3132" not in repr(config)


def test_nesting_aliases_and_size_are_limited(load):
    bomb = "a0: &a0 [x, x]\n" + "".join(
        f"a{n}: &a{n} [{f'*a{n - 1}, ' * 9}]\n" for n in range(1, 12)
    )
    for text, cause in (("a: " + "[" * 5000, "deeper"), (bomb, "aliases"), ("#" * 10**6, "larger")):
        with pytest.raises(InputError, match=cause):
            load(text)


@pytest.mark.parametrize("role", ["esi", "display"])
def test_the_examples_load(role):
    assert load_config(ROOT / "config" / f"{role}.yaml").role == role
