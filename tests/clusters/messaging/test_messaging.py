"""SE 1.2a D.5, and through it the delivery that all publishing clusters share."""

import asyncio
from datetime import timedelta

import pytest

from sedaemon.clusters.messaging import MessagingClient
from sedaemon.clusters.messaging.message_store import revised
from sedaemon.errors import InputError
from sedaemon.store import Transaction
from sedaemon.zcl.foundation import Status
from sedaemon.zcl.messaging import (
    CancelAllMessages,
    CancelMessage,
    DisplayMessage,
    DisplayProtectedMessage,
    GetLastMessage,
    GetMessageCancellation,
    MessageConfirmation,
    MessageControl,
)
from tests.support.home import eventually


@pytest.fixture
async def display(home):
    return await home.join("display")


async def states(member):
    await asyncio.sleep(2)
    return {each["text"]: each["state"] for each in await member.call("message.list")}


async def test_a_new_message_replaces_the_one_before(home, display):
    assert await display.request(GetLastMessage()) is Status.NOT_FOUND
    for text in ("First", "Second"):
        await home.esi.call("message.send", text=text, importance="critical")
        await asyncio.sleep(1)
    last = await display.request(GetLastMessage())
    assert (last.message, last.start_time, last.duration_in_minutes) == ("Second", 0, 0xFFFF)
    assert last.message_control == 0b1100
    for member in (home.esi, display):
        assert await states(member) == {"First": "replaced", "Second": "shown"}


async def test_a_start_of_now_carries_what_remains_and_a_later_one_its_time(home, display):
    await home.esi.call("message.send", text="Now", duration="60m")
    await asyncio.sleep(25 * 60)
    last = await display.request(GetLastMessage())
    assert (last.start_time, last.duration_in_minutes) == (0, 35)
    await asyncio.sleep(36 * 60)
    assert await display.request(GetLastMessage()) is Status.NOT_FOUND

    await home.esi.call("message.send", text="Later", start="2026-03-11T00:00Z", duration="2h")
    last = await display.request(GetLastMessage())
    assert (last.start_time, last.duration_in_minutes) == (9566 * 86400, 120)
    assert await states(display) == {"Now": "ended", "Later": "scheduled"}

    clock = home.esi.node.clock
    clock.set(clock.now() - timedelta(minutes=30))
    assert (await display.request(GetLastMessage())).message == "Later"


@pytest.mark.also_on_xbee
async def test_one_confirmation_is_recorded_and_told_to_every_display(home, display):
    other = await home.join("display")
    await home.esi.call("message.send", text="Agree?", confirm="answer")
    await eventually(lambda: other.received(DisplayMessage))
    with pytest.raises(InputError, match="asks for an answer"):
        await display.call("message.confirm")
    await display.call("message.confirm", answer="yes", response="gern")
    await asyncio.sleep(2)

    asked, confirmed = other.received(DisplayMessage)
    # Enhanced confirmation sets bit 7 as well as bit 5.
    assert asked.message_control == confirmed.message_control == 0xA0
    assert (asked.extended_message_control, confirmed.extended_message_control) == (0, 1)
    assert asked.message_id == confirmed.message_id
    assert len(other.emitted("message.received")) == 1
    assert await other.request(MessageConfirmation(asked.message_id, 5)) is Status.SUCCESS
    given = (await home.esi.call("message.list"))[0]["confirmation"]
    assert (given["device"], given["answer"], given["response"]) == (display.eui64, "yes", "gern")


async def test_a_confirmation_passes_over_an_esi_that_is_gone(home, display):
    await home.esi.call("message.send", text="Agree?", confirm="receipt")
    await asyncio.sleep(1)
    message_store = display.cluster(MessagingClient).message_store
    held = await message_store.current()
    # As after a swap-out: the old Trust Center sent it first.
    both = revised(held, senders=(("00:00:00:00:00:00:00:01", 1), *held.value.senders))
    await message_store.messages.transaction(lambda entries: entries.put(both))
    await display.call("message.confirm")
    assert (await home.esi.call("message.list"))[0]["confirmation"]["device"] == display.eui64

    # SE 1.0's confirmation has no answer.
    sent = await home.esi.call("message.send", text="Read this", confirm="receipt")
    assert await display.request(MessageConfirmation(sent["id"] + 1, 5)) is Status.NOT_FOUND
    assert await display.request(MessageConfirmation(sent["id"], 86400)) is Status.SUCCESS
    given = (await home.esi.call("message.list"))[0]["confirmation"]
    assert (given["at"], given["answer"]) == ("2000-01-02T00:00:00Z", None)


async def test_a_protected_message_stays_protected_and_out_of_the_log(home, display):
    await home.esi.call("message.send", text="Your debt", protected=True)
    assert isinstance(await display.request(GetLastMessage()), DisplayProtectedMessage)
    [event] = await eventually(lambda: display.emitted("message.received"))
    assert "debt" not in repr(event)


async def test_text_is_cut_between_characters_to_the_peers_size(home, display):
    await asyncio.sleep(10)
    await home.esi.node.directory.update(display.eui64, max_transfer=128)
    sent = await home.esi.call("message.send", text="€" * 100)
    [message] = await eventually(lambda: display.received(DisplayMessage))
    # 128 octets less 3 of header and 13 of fields hold 37 three-octet characters.
    assert message.message == "€" * 37
    assert (sent["cut_short_for"], sent["text"]) == ([display.eui64], "€" * 100)

    # A field of 59 octets with its length goes in one frame.
    blocks, admits = [], display.node.gate.admits
    display.node.gate.admits = lambda packet: blocks.append(len(packet.payload)) or admits(packet)
    await home.esi.call("message.send", text="x" * 58)
    await asyncio.sleep(2)
    assert blocks == [73]


async def test_what_another_make_of_esi_may_send(home, display):
    command = DisplayMessage(1, MessageControl(2), 0, 5, "Public")
    assert await home.esi.request(command, to=display) is Status.INVALID_FIELD
    assert await states(display) == {}

    # A later copy counts, lest a period that was reckoned by a wrong clock stay for good.
    clock = display.node.clock
    for text, hours in (("Hello", 5), ("Hello", -5), ("Same id", 0)):
        clock.set(clock.now() + timedelta(hours=hours))
        await home.esi.request(DisplayMessage(2, MessageControl(0), 0, 5, text), to=display)
        assert await states(display) == {text: "shown"}
    assert [e.data["message"] for e in display.emitted("message.received")] == ["Hello", "Same id"]


async def test_cancelling(home, display):
    sent = await home.esi.call("message.send", text="Oops")
    await asyncio.sleep(1)
    with pytest.raises(InputError, match="not the current"):
        await home.esi.call("message.cancel", id=sent["id"] - 1)
    await home.esi.call("message.cancel")
    assert await states(display) == {"Oops": "cancelled"}
    assert display.received(CancelMessage) == [CancelMessage(sent["id"], MessageControl(0))]
    assert await display.request(GetLastMessage()) is Status.NOT_FOUND


async def test_cancel_all_acts_at_its_time_even_with_the_esi_away(home, display):
    await home.esi.call("message.send", text="Old tenant")
    await home.esi.call("message.clear", at="+1h")
    [command] = await eventually(lambda: display.received(CancelAllMessages))
    at = command.implementation_date_time
    assert await display.request(GetMessageCancellation(at)) == command
    assert await display.request(GetMessageCancellation(at + 1)) is Status.NOT_FOUND
    await home.esi.stop()
    await display.restart()
    assert await states(display) == {"Old tenant": "shown"}
    await asyncio.sleep(3600)
    assert await states(display) == {"Old tenant": "cancelled"}


async def test_a_past_cancel_all_spares_a_later_message(home, display):
    # SE 1.2a 5.12.1.1 lets a device's clock be a minute out.
    display.node.clock.set(display.node.clock.now() - timedelta(seconds=30))
    await home.esi.call("message.clear")
    await asyncio.sleep(1)
    await home.esi.call("message.send", text="Welcome")
    await asyncio.sleep(60)
    assert await states(display) == {"Welcome": "shown"}
    await display.restart()
    await asyncio.sleep(60)
    assert await states(display) == {"Welcome": "shown"}


async def test_a_dead_device_delays_no_other_and_is_served_after_a_restart(home, display):
    other = await home.join("display")
    display.stick.in_range = False
    await home.esi.call("message.send", text="Catch up", duration="60m")
    await eventually(lambda: other.received(DisplayMessage), within=1, step=0.1)
    await asyncio.sleep(300)
    await home.esi.restart()
    assert (await home.esi.call("message.list"))[0]["delivered_to"] == [other.eui64]
    await asyncio.sleep(300)
    display.stick.in_range = True
    [late] = await eventually(lambda: display.received(DisplayMessage), within=600)
    assert late.duration_in_minutes <= 50
    assert len(other.received(DisplayMessage)) == 1


async def test_retries_back_off_and_stop_when_the_message_ends(home, display):
    loop, tries, send = asyncio.get_running_loop(), [], home.esi.node.radio.send
    await asyncio.sleep(200)
    display.stick.in_range = False

    def spy(packet):
        if packet.cluster == 0x0703:
            tries.append(loop.time())
        return send(packet)

    home.esi.node.radio.send = spy
    await home.esi.call("message.send", text="Brief", duration="30m")
    await asyncio.sleep(4 * 3600)
    assert 5 < len(tries) < 12
    assert tries[-1] - tries[0] < 30 * 60
    assert tries[-1] - tries[-2] > 20 * (tries[1] - tries[0])


async def test_a_device_that_announces_itself_is_sent_everything_again(home, display):
    await home.esi.call("message.send", text="Again")
    await eventually(lambda: display.received(DisplayMessage))
    await display.node.radio.rejoin([display.node.membership.pan.channel], secured=True)
    await eventually(lambda: len(display.received(DisplayMessage)) == 2)
    assert len(display.emitted("message.received")) == 1


async def test_a_message_is_sent_even_if_its_caller_is_cancelled_during_the_commit(
    home, display, monkeypatch
):
    await asyncio.sleep(10)
    loop = asyncio.get_running_loop()
    next_id = Transaction.next_id

    def cancel_the_caller(transaction, *arguments):
        loop.call_soon_threadsafe(caller.cancel)
        return next_id(transaction, *arguments)

    with monkeypatch.context() as patch:
        patch.setattr(Transaction, "next_id", cancel_the_caller)
        caller = asyncio.create_task(home.esi.call("message.send", text="Stored"))
        with pytest.raises(asyncio.CancelledError):
            await caller

    assert await states(home.esi) == {"Stored": "shown"}
    assert await states(display) == {"Stored": "shown"}
    assert len(home.esi.emitted("message.sent")) == 1
