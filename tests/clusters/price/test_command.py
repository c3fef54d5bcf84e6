"""`sedaemon price`, over the sockets of real daemons."""

import asyncio
import json
import re
import shlex

import pytest
from click.testing import CliRunner

from sedaemon.cli.main import sedaemon
from tests.clusters.price.support import SETTLE, flat, price_of
from tests.support.outside import ROOT
from tests.support.virtual_time import alongside


async def run(member, line, status=0, typed=None):
    config = member.home.directory / f"{member.name}.yaml"
    config.write_text(f"state_dir: {member.name}\ntimezone: Europe/Paris\n")
    arguments = ["--config", str(config), "price", *shlex.split(line)]
    result = await alongside(CliRunner().invoke, sedaemon, arguments, typed)
    assert result.exit_code == status, result.output
    await asyncio.sleep(SETTLE)
    return re.sub(" +", " ", result.output)


async def test_prices_from_the_command_line_to_the_display(home, display, tmp_path):
    esi, sheet = home.esi, tmp_path / "prices.csv"
    assert await run(display, "current") == "The price is unknown.\n"
    said = await run(esi, "set -0.05 --start 2026-03-10T12:00Z --for 60m")
    assert "-0.05 GBP/kWh from 2026-03-10 13:00 CET until 2026-03-10 14:00 CET" in said
    assert "published as zero" in said
    assert "-0.05 GBP/kWh - published as zero" in await run(esi, "list")
    assert (await run(display, "current")).startswith("0 GBP/kWh, from")

    sheet.write_text("Start;Price\n10.03.2026 14:00;20,5\n10.03.2026 15:00;31\n", "utf-16")
    line = f"import {sheet} --unit p/kWh --date-order dmy --markup 0.01"
    assert "Imported 2 prices in GBP, from 2026-03-10 15:00 CET" in await run(esi, line)
    assert "Imported 0 prices in GBP; 2 were there already." in await run(esi, line)
    held = json.loads(await run(display, "list --from 13:30 --json"))
    assert [row["price"] for row in held] == ["0.215", "0.32"]
    assert await run(esi, "clear") == "Prices withdrawn: 3.\n"

    assert "Cannot read" in await run(esi, f"import {tmp_path / 'none.csv'}", status=2)
    assert "not a number" in await run(esi, "set dear", status=2)
    assert "negative amount" in await run(esi, "bill -5 --from=-30d --to now", status=2)
    assert json.loads(await run(esi, "clear --json")) == {"cleared": 0}
    assert "role display" in await run(display, "set 0.2", status=1)
    assert await run(esi, "feeds --json") == "[]\n"


@pytest.mark.slow
async def test_a_tariff_notices_and_calendars(home, display):
    esi = home.esi
    said = await run(esi, f"import {ROOT / 'config' / 'tariff-time-of-use.yaml'}")
    assert "Night 0.1205, Day 0.245, Peak 0.389 GBP/kWh" in await run(display, "tariffs")
    for line, shown in (
        ("peak 1.5 --start 17:00 --for 1h --ask", "level CPP1, state pending"),
        ("billing-period '3 months' --since 2026-01-15", "period 3 months"),
        ("bill 81.5 --from 2026-02-01 --to 2026-03-01", "amount 81.5, currency GBP"),
        ("payment 40 --next-due +30d --overdue 41.5", "amount 40, status overdue, overdue 41.5"),
        ("co2 0.185 --per kWh", "value 0.185, unit kg_per_kwh"),
        ("calorific-value 39.6", "value 39.6, unit mj_per_cubic_meter"),
        ("conversion-factor 1.02264", "value 1.02264"),
        ("currency EUR --factor 1.15 --start +30d", "old GBP, new EUR, factor 1.15"),
    ):
        assert shown in await run(esi, line)
        assert shown in await run(display, "notices")
    assert await run(display, "answer accept") == "The critical peak is accepted.\n"
    assert "1.5 GBP/kWh CPP1 critical peak" in await run(esi, "list")

    await run(esi, "calendar set friendly-credit 'Mon-Fri 6pm-9am' 'weekends, holidays'")
    await run(esi, "calendar set switches 00:30-07:30 '3=Tue noon-13:00'")
    calendars = await run(display, "calendar list")
    assert re.search("Weekday save tier 2\n.*Friendly off\n.*Switches 3 on", calendars)
    (refusal,) = (await run(esi, "calendar set switches someday", status=2)).splitlines()
    assert "not a day" in refusal
    assert await run(esi, "calendar cancel switches") == "The calendar is cancelled.\n"
    assert "Cancelled tariff" in await run(esi, f"cancel {said.split()[1]}")


@pytest.fixture
def terminal(monkeypatch):
    monkeypatch.setattr("sedaemon.cli.price_doubts.is_terminal", lambda: True)


@pytest.mark.parametrize("line", ["set 24.5", "peak 150 --for 1h", "import {tariff}"])
async def test_a_terminal_is_asked_before_an_implausible_price(home, terminal, tmp_path, line):
    esi, tariff = await home.start_esi(), tmp_path / "tariff.yaml"
    tariff.write_text(flat("24.5"))
    line = line.format(tariff=tariff)
    assert "GBP per kWh is a lot" in await run(esi, line, status=2, typed="n\n")
    assert await price_of(esi) is None
    await run(esi, line, typed="y\n")
    assert await price_of(esi) in ("24.5", "150")
    assert await run(esi, "doubts") == "No price is in doubt.\n"


async def test_a_terminal_is_not_asked_about_an_ordinary_or_confirmed_price(home, terminal):
    esi = await home.start_esi()
    assert "?" not in await run(esi, "set 0.245")
    assert "?" not in await run(esi, "set 24.5 --confirm")


async def test_a_script_is_told_how_to_confirm_its_implausible_price(home):
    esi = await home.start_esi()
    [command] = re.findall(r"`sedaemon price (confirm \d+)`", await run(esi, "set 24.5"))
    assert "electricity price 2026-03-10T12:00:" in await run(esi, "doubts")
    assert "Confirmed" in await run(esi, command)
    assert await run(esi, "doubts --json") == "[]\n"


async def test_a_past_price_is_corrected_from_the_command_line(home):
    said = await run(await home.start_esi(), "correct 0.2 --from 2026-03-10T09:00Z --to 11:00")
    assert "was 0.2 GBP/kWh from 2026-03-10 10:00 CET until 2026-03-10 12:00 CET" in said


async def test_a_note_gives_its_time_in_the_local_zone(home):
    esi = await home.start_esi()
    await run(esi, "set 0.2 --for 5h")
    said = await run(esi, "set 0.3 --start 2026-03-10T13:00Z --for 60m")
    assert "No price follows it at 2026-03-10 15:00 CET" in said
