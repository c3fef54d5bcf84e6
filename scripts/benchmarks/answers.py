"""How long a host takes over a device's request."""

import statistics
import time
from dataclasses import dataclass, field
from pathlib import Path

from scripts.benchmarks import hosts
from scripts.benchmarks.figures import Figure
from scripts.benchmarks.recorder import INCOMING_MESSAGE, SEND_UNICAST, SET_UP, Recorder, recording
from scripts.benchmarks.sizes import Size
from scripts.benchmarks.world import World, import_prices
from sedaemon.clusters.price.client import PriceClient
from sedaemon.clusters.time.client import TimeClient
from sedaemon.network.cluster import Cluster
from sedaemon.network.device import Peer
from sedaemon.zcl.command import Command
from sedaemon.zcl.foundation import ReadAttributes, ReadAttributesResponse
from sedaemon.zcl.price import GetCurrentPrice, PublishPrice

WARM_UP = 10
# Places in the parameters of EZSP 13's sendUnicast.
CLUSTER_ID = slice(5, 7)
COMMAND_ID = 18


@dataclass
class _Timings:
    client: Cluster
    esi: Peer
    request: Command
    answer: type[Command]
    # From the stick's callback to the command that carries the answer.
    at_stick: list[float] = field(default_factory=list)
    round_trips: list[float] = field(default_factory=list)

    async def take(self, recorder: Recorder, requests: int) -> None:
        for number in range(WARM_UP + requests):
            recorder.clear()
            began = time.perf_counter()
            answer = await self.client.request(self.esi, self.request)
            round_trip = time.perf_counter() - began
            if not isinstance(answer, self.answer):
                raise RuntimeError(f"The answer was {answer!r}.")
            if number >= WARM_UP:
                asked = recorder.of(INCOMING_MESSAGE)[0].at
                answered = next(each.at for each in recorder.of(SEND_UNICAST) if each.at > asked)
                self.at_stick.append(answered - asked)
                self.round_trips.append(round_trip)
            await recorder.quiet(0.008)


async def time_read(directory: Path, size: Size) -> list[Figure]:
    async with World(directory) as world:
        await world.start_esi()
        node = (await world.join("display")).site.node
        await world.hand_over()
        client, esi = node.one(TimeClient), Peer(world.esi_address, 1)
        request = ReadAttributes((client.peer_attributes["time"].id,))
        ours, theirs = (_Timings(client, esi, request, ReadAttributesResponse) for _ in range(2))
        with recording(world.stick) as recorder:
            for _ in range(size.turns):
                async with hosts.sedaemon(world):
                    await recorder.quiet(0.5)
                    await ours.take(recorder, size.requests_a_turn)
                async with hosts.baseline(world, "zigpy", devices=world.addresses):
                    await recorder.quiet(0.5)
                    await theirs.take(recorder, size.requests_a_turn)
    our_p99, their_p99 = (statistics.quantiles(s.at_stick, n=100)[-1] for s in (ours, theirs))
    return [
        _median("Time read at the stick", ours.at_stick, theirs.at_stick, "zigpy", 0.8),
        Figure("The same, p99", "ms", our_p99, their_p99, "zigpy"),
        _median("The device's round trip", ours.round_trips, theirs.round_trips, "zigpy"),
    ]


async def current_price(directory: Path, size: Size) -> list[Figure]:
    async with World(directory) as world:
        await world.start_esi()
        client = (await world.join("display")).site.node.one(PriceClient)
        await import_prices(world.esi, world.clock.now(), days=1)
        await world.hand_over()
        esi = Peer(world.esi_address, 1)
        ours, theirs = (_Timings(client, esi, GetCurrentPrice(), PublishPrice) for _ in range(2))
        with recording(world.stick) as recorder:
            for _ in range(size.turns):
                recorder.clear()
                async with hosts.sedaemon(world):
                    await client.request(esi, GetCurrentPrice())
                    await recorder.quiet(0.5)
                    set_up = recorder.script(*SET_UP)
                    await ours.take(recorder, size.requests_a_turn)
                    reply = _publish_price_in(recorder)
                async with hosts.baseline(world, "fixed_price", set_up=set_up, reply=reply):
                    await theirs.take(recorder, size.requests_a_turn)
    work = "A device's round trip for Get Current Price"
    return [
        _median(work, ours.round_trips, theirs.round_trips, "bare bellows", 1.1),
        _median("The part of it at the stick", ours.at_stick, theirs.at_stick, "bare bellows"),
    ]


def _publish_price_in(recorder: Recorder) -> tuple[int, str]:
    """Return the command that sent a Publish Price, among those that served other requests."""
    parameters = next(
        each.parameters
        for each in recorder.of(SEND_UNICAST)
        if int.from_bytes(each.parameters[CLUSTER_ID], "little") == PublishPrice.cluster_id
        and each.parameters[COMMAND_ID] == PublishPrice.id
    )
    return SEND_UNICAST, parameters.hex()


def _median(
    work: str, ours: list[float], theirs: list[float], beside: str, target: float | None = None
) -> Figure:
    medians = statistics.median(ours), statistics.median(theirs)
    return Figure(f"{work}, median", "ms", *medians, beside, target)
