"""SE 1.2a's enhanced form."""

import asyncio

import pytest

from sedaemon.crypto.cbke import Established
from sedaemon.eui64 import Eui64
from sedaemon.zcl import drlc, foundation, messaging, price
from sedaemon.zcl.foundation import DataType, Status
from sedaemon.zcl.key_establishment import TerminateStatus
from tests.clusters.inter_pan.outsider import ADDRESS, Outsider
from tests.support.home import Home
from tests.support.tshark import read_fields

FIRST_ATTRIBUTE = foundation.ReadAttributes((0x0000,))


@pytest.mark.parametrize("suite", [1, 2])
async def test_a_terminal_reads_under_its_key_and_changes_nothing(home, suite):
    esi = await home.start_esi(inter_pan={"terminals": ADDRESS})
    await esi.call("price.set", price="0.245")
    await esi.call("meter.feed", delivered="12.345")
    await esi.call("message.send", text="x" * 100)
    async with Outsider(home, esi) as terminal:
        terminal.extended_nonce = suite == 2
        assert isinstance(await terminal.establish(suite, twice=True), Established)
        assert await terminal.ask(price.GetCurrentPrice()) == []

        [published] = await terminal.secured(price.GetCurrentPrice())
        assert published.price / 10**published.trailing_digits == 0.245
        [answer] = await terminal.secured(FIRST_ATTRIBUTE, 0x0702)
        assert answer.records[0].value == 12345
        [answer] = await terminal.secured(foundation.ReadAttributes(tuple(range(8)) * 4), 0x000A)
        assert 5 < len(answer.records) < 32
        [message] = await terminal.secured(messaging.GetLastMessage())
        assert message.message == "x" * 62

        await esi.call("message.send", text="Code 1234", protected=True)
        [refusal] = await terminal.secured(messaging.GetLastMessage())
        assert refusal.status is Status.NOT_FOUND
        write = foundation.WriteAttributes((foundation.AttributeRecord(0, DataType.UTC_TIME, 1),))
        for command, cluster in (
            (write, 0x000A),
            (FIRST_ATTRIBUTE, 0x0003),
            (FIRST_ATTRIBUTE, 0x0705),
            (drlc.GetScheduledEvents(0, 0), None),
        ):
            [refusal] = await terminal.secured(command, cluster)
            assert refusal.status is Status.NOT_AUTHORIZED
    assert await esi.call("device.list") == []


@pytest.mark.also_under_memory_cap
async def test_a_key_is_for_a_listed_terminal_and_for_a_time(home):
    esi = await home.start_esi(inter_pan={"terminals": ADDRESS, "key_lifetime": "10m"})
    async with Outsider(home, esi, Eui64("00124b00000000ef")) as unlisted:
        assert await unlisted.establish() is None
    assert len(esi.emitted("inter_pan.refused")) == 1

    async with Outsider(home, esi) as terminal:
        terminal.key = bytes(16)
        assert await terminal.secured(FIRST_ATTRIBUTE, 0x0000) == []
        await terminal.establish()
        assert (await terminal.establish(ca="OTHER")).status is TerminateStatus.UNKNOWN_ISSUER
        assert len(await terminal.secured(FIRST_ATTRIBUTE, 0x0000)) == 1

        repeated, fresh = terminal.last, terminal.frame(FIRST_ATTRIBUTE, 0x0000, secured=True)
        for frame in (repeated, fresh[:-1] + bytes([fresh[-1] ^ 1])):
            await terminal.transmit(frame)
            assert await terminal.listen() == []

        await asyncio.sleep(60)
        for _ in range(125):
            await terminal.transmit(terminal.frame(FIRST_ATTRIBUTE, 0x0000, secured=True))
            await asyncio.sleep(0.1)
        assert len(await terminal.listen()) == 120

        [listed] = (await esi.call("inter_pan.show"))["terminals"]
        assert listed["key_until"].startswith("2026-03-10T12:10")
        await asyncio.sleep(600)
        assert await terminal.secured(FIRST_ATTRIBUTE, 0x0000) == []
        assert (await esi.call("inter_pan.show"))["terminals"][0]["key_until"] is None


async def test_tshark_reads_both_forms(tmp_path):
    home = Home(tmp_path, pcap=tmp_path / "air.pcap")
    try:
        esi = await home.start_esi(inter_pan={"public": True, "terminals": ADDRESS})
        await esi.call("price.set", price="0.245")
        sent = await esi.call("message.send", text="Hello")
        await esi.call("inter_pan.publish", id=sent["id"])
        async with Outsider(home, esi) as terminal:
            await terminal.ask(price.GetCurrentPrice(), broadcast=True)
            await terminal.ask(messaging.GetLastMessage())
            await terminal.establish()
            terminal.extended_nonce = True
            await esi.call("message.send", text="Private")
            await terminal.listen(15)
            await terminal.secured(messaging.GetLastMessage())
    finally:
        await home.close()

    amount, text = "zbee_zcl_se.price.price", "zbee_zcl_se.msg.message"
    fields = ["zbee_aps.cluster", "zbee_aps.delivery", "zbee_aps.security", "wpan.ack_request"]
    where = f"wpan.src64 == {esi.eui64} && zbee_aps.type == 3 && zbee_aps.profile == 0x0109"
    pcap, wanted = tmp_path / "air.pcap", [*fields, amount, text, "_ws.expert"]
    frames = read_fields(pcap, wanted, [terminal.key], where)
    assert [[int(frame[field], 0) for field in fields] for frame in frames] == [
        [0x0700, 2, 0, 0],
        [0x0703, 0, 0, 1],
        *[[0x0800, 0, 0, 1]] * 3,
        [0x0703, 2, 0, 0],
        [0x0703, 0, 1, 1],
    ]
    assert frames[0][amount].rstrip("0") == "245"
    assert [frame[text] for frame in frames if text in frame] == ["Hello", "Private"]
    assert [frame for frame in frames if "_ws.expert" in frame] == []
