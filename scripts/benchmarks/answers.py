"""How long a host takes over a device's request."""

import statistics
import time
from dataclasses import dataclass, field
from pathlib import Path

from scripts.benchmarks import hosts
from scripts.benchmarks.figures import Figure
from scripts.benchmarks.recorder import INCOMING_MESSAGE, SEND_UNICAST, SET_UP, Recorder, recording
from scripts.benchmarks.world import World, import_prices
from sedaemon.clusters.price.client import PriceClient
from sedaemon.clusters.time.client import TimeClient
from sedaemon.network.cluster import Cluster
from sedaemon.network.device import Peer
from sedaemon.zcl.command import Command
from sedaemon.zcl.foundation import ReadAttributes, ReadAttributesResponse
from sedaemon.zcl.price import GetCurrentPrice, PublishPrice

TURNS, WARM_UP, REQUESTS = 5, 10, 200


@dataclass
class _Timings:
    client: Cluster
    esi: Peer
    request: Command
    answer: type[Command]
    # From the stick's callback to the command that carries the answer.
    at_stick: list[float] = field(default_factory=list)
    round_trips: list[float] = field(default_factory=list)

    async def take(self, recorder: Recorder) -> None:
        for number in range(WARM_UP + REQUESTS):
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


async def time_read(directory: Path) -> list[Figure]:
    async with World(directory) as world:
        await world.start_esi()
        node = (await world.join("display")).site.node
        assert node.membership is not None
        display = {"eui64": world.sim.sticks["display1"].eui64, "node": node.membership.node}
        await world.hand_over()
        client, esi = node.one(TimeClient), Peer(world.esi_address, 1)
        request = ReadAttributes((client.peer_attributes["time"].id,))
        ours, theirs = (_Timings(client, esi, request, ReadAttributesResponse) for _ in range(2))
        with recording(world.stick) as recorder:
            for _ in range(TURNS):
                async with hosts.sedaemon(world):
                    await recorder.quiet(0.5)
                    await ours.take(recorder)
                async with hosts.baseline(world, "zigpy", **display):
                    await recorder.quiet(0.5)
                    await theirs.take(recorder)
    slowest = [statistics.quantiles(side.at_stick, n=100)[-1] for side in (ours, theirs)]
    at_stick, round_trip = _medians("Read Attributes on Time", ours, theirs, "zigpy", 0.8)
    return [
        at_stick,
        Figure("The same, p99", "ms", slowest[0], slowest[1], "zigpy", 0.8),
        round_trip,
    ]


async def current_price(directory: Path) -> list[Figure]:
    async with World(directory) as world:
        await world.start_esi()
        client = (await world.join("display")).site.node.one(PriceClient)
        await import_prices(world.esi, world.clock.now(), days=1)
        await world.hand_over()
        esi = Peer(world.esi_address, 1)
        ours, theirs, asking = (
            _Timings(client, esi, GetCurrentPrice(), PublishPrice) for _ in range(3)
        )
        with recording(world.stick) as recorder:
            for _ in range(TURNS):
                recorder.clear()
                async with hosts.sedaemon(world):
                    await client.request(esi, GetCurrentPrice())
                    await recorder.quiet(0.5)
                    set_up = recorder.script(*SET_UP)
                    await ours.take(recorder)
                    reply = recorder.script(SEND_UNICAST)[0]
                for side in (theirs, asking):
                    plan = {"set_up": set_up, "reply": reply, "asks_who": side is asking}
                    async with hosts.baseline(world, "fixed_price", **plan):
                        await side.take(recorder)
    at_stick, round_trip = _medians("Get Current Price", ours, theirs, "bare bellows", 1.5)
    floor = statistics.median(asking.at_stick)
    return [
        at_stick,
        Figure("The same", "ms", at_stick.ours, floor, "bare bellows that asks who sent it"),
        round_trip,
    ]


def _medians(
    work: str, ours: _Timings, theirs: _Timings, beside: str, target: float
) -> tuple[Figure, Figure]:
    median = statistics.median
    trips = median(ours.round_trips), median(theirs.round_trips)
    return (
        Figure(
            f"{work}, median", "ms", median(ours.at_stick), median(theirs.at_stick), beside, target
        ),
        Figure("The device's whole round trip, median", "ms", *trips, beside),
    )
