"""`sedaemon meter`, and the `metering` section."""

import csv
import json

import pytest
from click.testing import CliRunner
from pydantic import ValidationError

from sedaemon.cli.main import sedaemon
from sedaemon.config import Config
from tests.clusters.metering.support import DAY, at, jump
from tests.support.members import run
from tests.support.virtual_time import alongside


async def test_feed_list_history_and_supply(home):
    esi = await home.start_esi(suites=(1,), metering={"electricity": {"contactor": True}})
    config = home.directory / "cli.yaml"
    config.write_text(f"state_dir: {esi.settings['state_dir']}\ntimezone: Europe/Paris\n")

    async def meter(*words, status=0):
        arguments = ["--config", str(config), "meter", *words]
        result = await alongside(CliRunner().invoke, sedaemon, arguments)
        assert result.exit_code == status, result.output
        return result.output

    assert json.loads(await meter("list", "--json")) == []
    assert "No such meter" in await meter("history", status=2)
    jump(DAY, esi)
    await meter("feed", "--delivered", "100", "--received", "7", "--at", at(DAY - 3600))
    await meter("feed", "--delivered", "100.5", "--received", "7", "--at", at(DAY - 1800))
    said = await meter("feed", "--delivered", "102", "--demand", "-0.785", "--serial", "E\x1b1")
    assert "102 kWh delivered, 7 kWh received, a demand of -0.785 kW" in said

    [listed] = json.loads(await meter("list", "--json"))
    keys = "eui64", "commodity", "unit", "delivered", "received", "demand"
    assert [listed[key] for key in keys] == [esi.eui64, "electricity", "kWh", "102", "7", "-0.785"]
    assert "102 kWh" in await meter("list")
    assert list(csv.reader((await meter("history", "--csv")).splitlines())) == [
        ["start", "end", "delivered", "received", "unit"],
        [at(DAY - 3600), at(DAY - 1800), "0.5", "0", "kWh"],
        [at(DAY - 1800), at(DAY), "1.5", "", "kWh"],
    ]
    assert "2026-03-11 12:30 CET  100.5" in await meter("history", "--by", "reading")
    assert json.loads(await meter("history", "electricity", "--by", "month", "--json"))
    assert "after the end" in await meter("history", "--from", "+1d", status=2)

    assert "off at 2026-03-11 14:00" in await meter("supply", "off", "--at", "+1h")
    assert "off at" not in await meter("supply", "cancel")
    await meter("supply", "armed")
    await meter("feed", "--faults", "Low-Battery, tamper_detect")
    assert "supply armed, low battery, tamper detect" in await meter("list")
    assert "general" in await meter("snapshots", "--take")
    assert "No mirror is on endpoint 16" in await meter("mirrors", "--remove", "16", status=2)


async def test_a_held_reading_is_told_and_a_forced_one_can_be_withdrawn(home):
    esi = await home.start_esi(suites=(1,))
    await run(esi, "meter feed --delivered 1234.5")
    assert "12346 kWh delivered is held" in await run(esi, "meter feed --delivered 12346")
    assert "12346 delivered is held" in await run(esi, "meter list")
    assert "has 12346 kWh" in await run(esi, "meter feed --delivered 12346 --force")
    assert "by -11111.5 kWh" in await run(esi, "meter withdraw --delivered 12346")
    assert "withdrawn before" in await run(esi, "meter withdraw --delivered 12346")
    assert "either delivered or received" in await run(esi, "meter withdraw", status=2)


async def test_a_held_reading_names_the_way_out_of_a_wrong_one_before_it(home):
    esi = await home.start_esi(suites=(1,))
    await run(esi, "meter feed --delivered 123.4")
    said = await run(esi, "meter feed --delivered 1235")
    assert "`sedaemon meter withdraw electricity --delivered 123.4`" in said


async def test_a_time_of_day_that_has_passed_is_todays(home):
    esi = await home.start_esi(suites=(1,))
    await run(esi, "meter feed --delivered 100 --at 09:00")
    await run(esi, "meter feed --delivered 101 --at 11:00")
    for span, ends in (("", [-3, -1]), ("--to 10:00", [-3]), ("--to 17:00", [-3, -1])):
        rows = json.loads(await run(esi, f"meter history --by reading --from 08:00 {span} --json"))
        assert [row["end"] for row in rows] == [at(3600 * hours) for hours in ends]


@pytest.mark.parametrize(
    ("metering", "cause"),
    [
        ({"gas": {"unit": "m3"}}, "add gas to commodities"),
        ({"profile_interval": "20m"}, "choose 2m30s"),
        ({"poll_interval": "5s"}, "not between 30s"),
        ({"electricity": {"demand_limit": "5"}}, "needs contactor"),
        ({"electricity": {"source": "0011223344556677", "unit": "kWh"}}, "states its own"),
        ({"keep_days": "30d"}, "must not get shorter"),
    ],
)
def test_settings_that_cannot_work_are_refused(metering, cause):
    settings = {"role": "esi", "radio": {"port": "x"}, "currency": "EUR", "metering": metering}
    with pytest.raises(ValidationError, match=cause):
        Config.model_validate(settings)
