"""A top-up is announced with the command that answers one (SE 1.2a D.7.2.3.5.4)."""

import pytest

from sedaemon.clusters.prepayment import PrepaymentServer
from sedaemon.errors import InputError
from sedaemon.zcl import prepayment as wire
from tests.clusters.prepayment.support import account, top_up_command


@pytest.fixture
async def customer(home):
    customer = await account(home)
    await customer.tariff("0.20")
    return customer


def announce_under_the_requests_number(esi, monkeypatch):
    """Before each answer to a top-up comes the news of another, of 50, as chance may have it."""
    server = esi.cluster(PrepaymentServer)
    reply = server.reply
    news = wire.ConsumerTopUpResponse(
        wire.TopUpResult.ACCEPTED, 5000, wire.OriginatingDevice(0), 5000
    )

    async def announce_first(origin, answer):
        if isinstance(answer, wire.ConsumerTopUpResponse):
            await reply(origin, news)
        await reply(origin, answer)

    monkeypatch.setattr(server, "reply", announce_first)


async def test_a_wrong_code_is_refused_though_anothers_is_announced(home, customer, monkeypatch):
    display = await home.join("display", suites=(1,))
    await customer.top_up(50)
    announce_under_the_requests_number(home.esi, monkeypatch)
    with pytest.raises(InputError, match="not valid"):
        await display.call("prepay.top_up", code="1" * 19 + "x")


async def test_a_good_code_is_told_its_own_amount(home, customer, monkeypatch):
    display = await home.join("display", suites=(1,))
    await customer.top_up(50)
    announce_under_the_requests_number(home.esi, monkeypatch)
    answer = await display.call("prepay.top_up", code=await customer.code(5))
    assert (answer["amount"], answer["credit"]) == ("5", "55")


async def test_a_meter_that_shows_no_codes_is_believed(home, customer, monkeypatch):
    display = await home.join("display", suites=(1,))
    server = home.esi.cluster(PrepaymentServer)
    attributes = server.attributes

    async def without_top_ups():
        return {k: v for k, v in (await attributes()).items() if not k.startswith("top_up")}

    monkeypatch.setattr(server, "attributes", without_top_ups)
    assert (await display.call("prepay.top_up", code=await customer.code(5)))["amount"] == "5"


async def test_any_request_of_the_client_gets_its_own_answer(home, customer, monkeypatch):
    display = await home.join("display", suites=(1,))
    await customer.top_up(50)
    announce_under_the_requests_number(home.esi, monkeypatch)
    answer = await display.request(top_up_command("1" * 20))
    assert answer.result_type is wire.TopUpResult.REJECTED_INVALID_TOP_UP
