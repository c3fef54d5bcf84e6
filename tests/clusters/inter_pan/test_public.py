"""SE 1.0's anonymous prices and messages."""

import asyncio
from datetime import timedelta

import pytest

from sedaemon.clock import iso
from sedaemon.errors import InputError, SedaemonError
from sedaemon.zcl import drlc, foundation, messaging, price
from sedaemon.zcl.types import ABSENT
from tests.clusters.inter_pan.outsider import ADDRESS, Outsider
from tests.support.home import START

LISTENING = price.GetCurrentPrice(price.CommandOptions(1))


async def test_it_is_off_by_default(home):
    esi = await home.start_esi()
    await esi.call("price.set", price="0.245")
    async with Outsider(home, esi) as magnet:
        assert await magnet.ask(price.GetCurrentPrice(), broadcast=True) == []
        assert await magnet.establish() is None
    with pytest.raises(SedaemonError, match="Inter-PAN is off"):
        await esi.call("inter_pan.show")


@pytest.mark.parametrize("firmware", ["ezsp13", "ezsp14", "ezsp19"])
async def test_a_price_is_broadcast_to_the_askers_pan_also_after_a_reset(home, firmware):
    esi = await home.start_esi(
        firmware=firmware,
        inter_pan={"public": True},
        price={"acknowledge": True},
        commodities=["gas", "electricity"],
    )
    async with Outsider(home, esi) as magnet:
        await esi.call("price.set", price="0.9", commodity="electricity")
        assert await magnet.ask(price.GetCurrentPrice()) == []
        await esi.call("price.set", price="0.245", commodity="gas")
        esi.stick.reboot()
        await asyncio.sleep(30)
        for broadcast in (True, False):
            [heard] = await magnet.ask(price.GetCurrentPrice(), broadcast=broadcast)
            assert (heard.broadcast, heard.secured) == (True, False)
            assert heard.command.price / 10**heard.command.trailing_digits == 0.245
            assert heard.command.price_control is ABSENT


async def test_only_a_marked_message_is_public(home):
    esi = await home.start_esi(inter_pan={"public": True})
    async with Outsider(home, esi) as magnet:
        secret = await esi.call("message.send", text="Code 1234", protected=True)
        with pytest.raises(InputError, match="protected"):
            await esi.call("inter_pan.publish", id=secret["id"])
        sent = await esi.call("message.send", text="é" * 50, confirm="answer", importance="high")
        with pytest.raises(InputError, match="not the current message"):
            await esi.call("inter_pan.publish", id=secret["id"])
        assert await magnet.ask(messaging.GetLastMessage()) == []

        shown = await esi.call("inter_pan.publish", id=sent["id"])
        [news] = await magnet.listen()
        assert news.broadcast
        assert news.command.message == shown["message"] == "é" * 39
        # Table D.36: normal and inter-PAN, high importance, and no confirmation.
        assert news.command.message_control == 0b1001

        await esi.restart()
        [answer] = await magnet.ask(messaging.GetLastMessage())
        assert (answer.command.message_id, answer.broadcast) == (sent["id"], False)

        await esi.call("inter_pan.withdraw")
        [news] = await magnet.listen(15)
        assert (type(news.command), news.command.message_id) == (
            messaging.CancelMessage,
            sent["id"],
        )
        assert await magnet.ask(messaging.GetLastMessage()) == []

        await esi.call("inter_pan.publish", id=sent["id"])
        await magnet.listen(15)
        await esi.call("message.send", text="Your bill is overdue")
        assert [type(each.command) for each in await magnet.listen(15)] == [messaging.CancelMessage]
        assert await magnet.ask(messaging.GetLastMessage()) == []


@pytest.mark.also_under_memory_cap
async def test_nothing_else_is_answered_and_rates_are_limited(home):
    esi = await home.start_esi(inter_pan={"public": True, "public_requests": 4})
    rows = [f"{iso(START + timedelta(hours=n))},0.{n + 11}" for n in range(8)]
    await esi.call(
        "price.import", text="\n".join(["start,price", *rows]), options={"unit": "GBP/kWh"}
    )
    await esi.call("event.add", duration="30m")
    sent = await esi.call("message.send", text="Hello", confirm="receipt")
    async with Outsider(home, esi) as magnet:
        for command, cluster in (
            (foundation.ReadAttributes((0,)), 0x0000),
            (foundation.ReadAttributes((0,)), 0x0700),
            (foundation.ReadAttributes((0,)), 0x0702),
            (drlc.GetScheduledEvents(0, 0), None),
            (price.GetTariffCancellation(), None),
            (messaging.MessageConfirmation(sent["id"], 1), None),
        ):
            assert await magnet.ask(command, cluster) == []
        assert await magnet.establish() is None
        assert (await esi.call("message.list"))[0]["confirmation"] is None

        prices = await magnet.ask(price.GetScheduledPrices(0, 0))
        assert [round(p.price / 10**p.trailing_digits, 2) for p, _, _ in prices] == [
            0.11,
            0.12,
            0.13,
            0.14,
            0.15,
        ]
        assert [len(await magnet.ask(LISTENING)) for _ in range(5)] == [1, 1, 1, 0, 0]
        shown = await esi.call("inter_pan.show")
        assert (shown["taken"], shown["dropped"]) == (4, 9)
        await asyncio.sleep(60)
        assert len(await magnet.ask(LISTENING)) == 1

        [news] = await magnet.listen(3600)
        assert news.command.price / 10**news.command.trailing_digits == 0.12


async def test_an_apartments_message_stays_private(home):
    esi = await home.start_esi(inter_pan={"public": True}, mdu={"apartments": {"1a": [ADDRESS]}})
    sent = await esi.call("message.send", text="Your rent is due", apartment="1a")
    with pytest.raises(InputError, match="whole network"):
        await esi.call("inter_pan.publish", id=sent["id"])
    async with Outsider(home, esi) as neighbour:
        assert await neighbour.ask(messaging.GetLastMessage()) == []
