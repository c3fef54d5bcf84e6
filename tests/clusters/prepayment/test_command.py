"""`sedaemon prepay`, and the `prepayment` section."""

import json
from functools import partial

import pytest
from click.testing import CliRunner
from pydantic import ValidationError

from sedaemon.cli.main import sedaemon
from sedaemon.config import Config
from tests.clusters.prepayment.support import account
from tests.support.virtual_time import alongside


@pytest.fixture
def prepay(home):
    """Return a function that runs the command, on the ESI by default, and returns its output."""

    async def run(*words, status=0, on=None, typed=None):
        on = on or home.esi
        config = home.directory / f"{on.name}.yaml"
        config.write_text(f"state_dir: {on.settings['state_dir']}\ntimezone: Europe/Paris\n")
        arguments = ["--config", str(config), "prepay", *words]
        result = await alongside(partial(CliRunner().invoke, sedaemon, arguments, input=typed))
        assert result.exit_code == status, result.output
        return " ".join(result.output.split())

    return run


async def account_with_arrears(home, prepay):
    """Return a customer with 17.50 GBP of credit, whose top-ups have repaid 2.50 of 30 GBP."""
    customer = await account(home)
    await customer.tariff("0.25")
    await prepay("debt", "1", "--amount", "30", "--share", "12.5%")
    await customer.top_up(10)
    await customer.top_up(10)
    return customer


@pytest.mark.slow
async def test_a_code_is_issued_entered_once_and_logged(home, prepay):
    customer = await account(home)
    display = await home.join("display", suites=(1,))
    await customer.tariff("0.25")
    first, second = json.loads(await prepay("issue", "10", "--count", "2", "--json"))
    assert "Arrears 30 share - - 12.5" in await prepay(
        "debt", "1", "--amount", "30", "--share", "12.5%", "--label", "Arrears"
    )
    said = await prepay("top-up", *first["code"].split())
    assert said == "Added 10 GBP, of which 1.25 went to debts. The credit is 8.75 GBP."
    assert "17.5 GBP" in await prepay("top-up", on=display, typed=second["code"] + "\r\n")
    assert "used already" in await prepay("top-up", first["code"], on=display, status=1)
    assert "Credit 17.5 GBP Status credit ok" in await prepay("status", on=display)
    assert "1.25 GBP 1 27.5" in await prepay("log", "--debts", on=display)
    assert "10 GBP" in await prepay("log", on=display)
    assert "not available" in await prepay("emergency", on=display, status=1)
    assert "this is a display" in await prepay("issue", "10", on=display, status=1)
    assert "2 10 GBP used" in await prepay("codes")


async def test_the_ledger_shows_consumption_and_adjustments_with_their_notes(home, prepay):
    customer = await account_with_arrears(home, prepay)
    await customer.use(2)
    assert "Credit 1 GBP" in await prepay("adjust", "-16", "--note", "Wrong\x1b[2J meter")
    ledger = await prepay("ledger")
    assert "CET consumption -0.5 17 GBP 2 kWh at 0.25" in ledger
    assert r"by the operator (Wrong\x1b[2J meter)" in ledger


@pytest.mark.slow
async def test_rules_are_set_at_once_or_for_later(home, prepay):
    customer = await account_with_arrears(home, prepay)
    display = await home.join("display", suites=(1,))
    await customer.use(2)
    await prepay("adjust", "-16")
    rules = await prepay(
        "set", "--disconnect", "--emergency-limit", "5", "--emergency-threshold", "2",
        "--max-credit", "None", "--cut-off", "-1",
    )  # fmt: skip
    assert "disconnect yes" in rules
    assert "cut-off -1 low-credit 0 emergency-limit 5" in rules
    assert "is selected" in await prepay("emergency", on=display)
    [waiting] = json.loads(await prepay("set", "--max-top-up", "5", "--at", "+1d", "--json"))[
        "pending"
    ]
    assert "the operator max_top_up 5" in await prepay("rules")
    assert "the operator" not in await prepay("rules", "--cancel", str(waiting["id"]))
    assert "general 1 5 27.5, 0, 0 GBP" in await prepay("snapshots", "--take")


async def test_a_mistake_is_named_and_changes_nothing(home, prepay):
    customer = await account_with_arrears(home, prepay)
    [spare] = await customer("issue", amount=1)
    before = [await customer(name) for name in ("rules", "codes", "ledger")]
    for words, cause in [
        ("issue 10,50", "decimal point"),
        ("issue 10.005", "can be paid"),
        ("issue 99999999", "more than devices can show"),
        ("set", "something to change"),
        ("set --max-credit lots", "max_credit: give an amount of 0 or more, or none."),
        ("top-up 1234", "not valid"),
        ("top-up", "Give a top-up code"),
        ("debt 2", "something to change"),
        ("debt 1 --every week", "has no times"),
        (f"codes --cancel {spare['id']} --limit 0", "--limit"),
        ("set --low-credit 1 --at -1h", "has passed"),
        ("debt 4 --amount 1", "less than or equal to 3"),
        ("debt 1 --share 5 --instalment 1", "not both"),
        ("debt 1 --share 101", "less than or equal to 100"),
        ("status --commodity gas", "No account is kept for gas"),
        ("codes --cancel 99", "No code has the number 99"),
    ]:
        assert cause in await prepay(*words.split(), status=2)
    assert [await customer(name) for name in ("rules", "codes", "ledger")] == before


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"prepayment": {"accounts": "gas"}}, "add it to commodities"),
        ({"prepayment": {"reconnect": "electricity"}}, "add it to accounts"),
        ({"role": "display", "prepayment": {"accounts": "electricity"}}, "only an ESI or a meter"),
        ({"role": "meter", "prepayment": {"accounts": "electricity"}}, "needs currency"),
        (
            {"link_key": None},
            r"`sedaemon init --role meter` writes a configuration with a new one \[",
        ),
    ],
)
def test_settings_that_cannot_work_are_refused(settings, cause):
    with pytest.raises(ValidationError, match=cause):
        Config.model_validate(
            {"role": "meter", "radio": {"port": "x"}, "link_key": "12" * 16} | settings
        )
