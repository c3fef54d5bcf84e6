import json
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

from sedaemon.cli.main import sedaemon
from tests.support.outside import ROOT
from tests.tariffs.samples import TWO_RATES

PRICES = "Start,Price\n2027-07-15 01:00,24.5\n2027-07-15 01:30,-0.00001\n"
IN_PENCE = "--unit p/kWh --timezone Europe/London"
EXPECTED = {
    "currency": "GBP",
    "prices": [
        {"start": "2027-07-15T00:00:00Z", "end": "2027-07-15T00:30:00Z", "price": "0.245"},
        {"start": "2027-07-15T00:30:00Z", "end": "2027-07-15T01:00:00Z", "price": "-0.0000001"},
    ],
}


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("SEDAEMON_CONFIG", raising=False)
    for module in ("options", "tariff"):
        monkeypatch.setattr(f"sedaemon.cli.{module}.DEFAULT_CONFIG", "absent.yaml")
    Path("prices.csv").write_text(PRICES)
    Path("plan.yaml").write_text(TWO_RATES)


def show(line, status=0):
    result = CliRunner().invoke(sedaemon, f"tariff show {line}", catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def test_json_is_as_documented_and_reads_back():
    Path("saved.json").write_text(show(f"prices.csv {IN_PENCE} --json").stdout)
    assert json.loads(Path("saved.json").read_text()) == EXPECTED
    assert json.loads(show("saved.json --json").stdout) == EXPECTED


def test_the_table_is_on_standard_output_and_notes_are_not():
    result = show(f"prices.csv {IN_PENCE} --tax 20")
    assert result.stdout.splitlines()[:2] == [
        "Start                 End                   GBP/kWh",
        "2027-07-15T00:00:00Z  2027-07-15T00:30:00Z  0.294",
    ]
    assert result.stderr == "Added 20% tax.\n"


def test_the_configuration_gives_the_zone():
    Path("site.yaml").write_text("role: esi\ncurrency: GBP\ntimezone: Europe/London\n")
    assert json.loads(show("prices.csv --unit p --config site.yaml --json").stdout) == EXPECTED


def test_a_plan_is_listed_for_whole_local_days():
    Path("saved.json").write_text(show("plan.yaml --from 2027-10-31 --days 1 --json").stdout)
    printed = json.loads(Path("saved.json").read_text())
    assert [list(row.values()) for row in printed["prices"]] == [
        ["2027-10-30T23:00:00Z", "2027-10-30T23:30:00Z", "0.3"],
        ["2027-10-30T23:30:00Z", "2027-10-31T07:30:00Z", "0.1"],
        ["2027-10-31T07:30:00Z", "2027-11-01T00:00:00Z", "0.3"],
    ]
    assert printed["tariff"]["name"] == "Two rates"
    assert "Use the tariff's file" in show("saved.json", 2).stderr


def test_a_plan_for_a_person():
    printed = show(f"'{ROOT}/config/tariff-combined.yaml'").stdout
    assert "Standing charge  1.05 AUD a day" in printed
    assert "2     Peak      0.41 up to 450 kWh, then 0.52" in printed
    assert "Peak      7am-9am, 5pm-8pm  weekdays  all" in printed


@pytest.mark.parametrize(
    ("line", "says"),
    [
        ("absent.csv", "Cannot read absent.csv"),
        ("prices.csv", "prices.csv, line 2: 2027-07-15 01:00 has no time zone"),
        ("prices.csv --unit p/furlong", "--unit: unknown unit 'p/furlong'"),
        ("prices.csv --tax 120", "--tax: tax is a percentage"),
        ("prices.csv --date-order ydm", "--date-order: 'ydm' is not allowed. Did you mean"),
        ("prices.csv --config other.yaml", "Cannot read other.yaml"),
        ("plan.yaml --from soon", "--from takes a date"),
    ],
)
def test_bad_input_prints_only_its_cause(line, says):
    result = show(line, 2)
    assert says in result.stderr
    assert result.stdout == ""


def test_importing_the_command_does_not_import_the_readers():
    code = "import sys, sedaemon.cli.tariff; print({'pydantic', 'aiohttp'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True) == "set()\n"
