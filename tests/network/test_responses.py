"""Which frames count as the answer to a request, and how our own frames are numbered."""

import pytest

from sedaemon import extension
from sedaemon.zcl import catalogue, messaging, price
from sedaemon.zcl.command import TO_CLIENT, TO_SERVER, Command
from sedaemon.zcl.foundation import DefaultResponse, ReportAttributes, Status
from sedaemon.zcl.frame import Frame

# Its answer is a Default Response, and the held commands follow by themselves (D.3.2.3.1.12).
WITHOUT_A_RESPONSE = {"GetNotifiedMessage"}
COMMANDS = [command for cluster in catalogue.CLUSTERS.values() for command in cluster.commands]


def test_every_command_that_asks_for_something_has_a_response():
    asking = [c for c in COMMANDS if c.name.startswith("Get") or c.name.endswith("Request")]
    unanswered = {c.name for c in asking if not c.responses and not c.name.endswith("Response")}
    assert unanswered == WITHOUT_A_RESPONSE


def test_every_response_answers_a_command():
    declared = {
        response for command in (*COMMANDS, ReportAttributes) for response in command.responses
    }
    responses = {command for command in COMMANDS if command.name.endswith("Response")}
    # It is the customer's answer to a critical peak, given later and under a number of its own.
    assert responses - declared == {price.CPPEventResponse}


def test_an_extensions_command_is_answered_by_its_namesake_or_else_by_any():
    class Ask(Command, id=0, direction=TO_SERVER): ...

    class Ring(Command, id=1, direction=TO_SERVER): ...

    class AskResponse(Command, id=0, direction=TO_CLIENT): ...

    class Rang(Command, id=1, direction=TO_CLIENT): ...

    extension.define_cluster(0xFC81, "Bell", commands=[Ask, Ring, AskResponse, Rang])
    assert Ask.responses == (AskResponse,)
    assert Rang in Ring.responses


async def test_a_publication_does_not_answer_a_command_without_a_response(home, monkeypatch):
    display = await home.join("display")
    server = home.esi.side(messaging.CLUSTER.id, TO_SERVER)

    async def publish_and_refuse(_command, origin):
        await server.reply(origin, messaging.CancelAllMessages(0))
        return Status.NOT_FOUND

    monkeypatch.setattr(server, "confirmed", publish_and_refuse)
    assert await display.request(messaging.MessageConfirmation(1, 0)) is Status.NOT_FOUND


@pytest.mark.slow
async def test_a_sequence_number_is_not_used_again_within_230_requests(home):
    """Peers that filter duplicates drop a frame whose number they have just seen."""
    display = await home.join("display")
    # A request of the ESI's own must not make the display leave numbers out.
    server = home.esi.side(messaging.CLUSTER.id, TO_SERVER)
    await home.esi.call("message.send", text="Hello")
    numbers = []

    def note(packet):
        frame = Frame.from_bytes(packet.payload)
        if packet.cluster == server.definition.id and frame.command_id != DefaultResponse.id:
            numbers.append(frame.sequence)

    await display.request(messaging.GetLastMessage())
    home.esi.node.frame_received.connect(note)
    for _ in range(230):
        await display.request(messaging.GetLastMessage())
    assert len(set(numbers)) == len(numbers) == 230
