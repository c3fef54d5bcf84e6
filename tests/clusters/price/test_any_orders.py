"""Whatever is ordered, a device that follows D.4.2.4.1 to the letter has the true price."""

import contextlib
import math
import random
from decimal import Decimal

import pytest

from sedaemon.clock import from_zigbee
from sedaemon.clusters.price import PriceServer, due_publications
from sedaemon.clusters.price.publish_price import issue_prices, publish_price
from sedaemon.errors import InputError
from sedaemon.zcl.price import GetCurrentPrice, GetScheduledPrices, PublishPrice
from tests.clusters.price.support import count, example, flat


class PlainDisplay:
    """Knows only Publish Price, and ignores an event id that it holds."""

    def __init__(self):
        self.held = {}

    def hear(self, command, now):
        event_id, start = command.issuer_event_id, command.start_time or now
        minutes = command.duration_in_minutes
        end = math.inf if minutes == 0xFFFF else start + 60 * minutes
        self.held = {key: held for key, held in self.held.items() if held[1] > now}
        rivals = {key: held for key, held in self.held.items() if held[0] < end and start < held[1]}
        if event_id in self.held or any(key > event_id for key in rivals):
            return
        for key, (began, _, price) in rivals.items():
            del self.held[key]
            if began <= now < start:
                self.held[key] = began, start, price
        self.held[event_id] = start, end, Decimal(command.price).scaleb(-command.trailing_digits)

    def price(self, now):
        return next((price for start, end, price in self.held.values() if start <= now < end), None)


def any_order(chance, price):
    timing = {"start": chance.choice([None, f"+{chance.randrange(1, 7200)}s"])}
    lasting = timing | {"duration": f"{chance.randrange(1, 120)}m", "price": price}
    return chance.choice(
        [
            *[("price.set", lasting)] * 3,
            ("price.set", timing | {"price": price}),
            ("price.set", lasting | {"direction": "received"}),
            ("price.peak", lasting),
            ("price.clear", timing),
            ("price.import", {"text": flat(price)}),
            (
                "price.import",
                {"text": example(chance.choice(["block", "time-of-use", "combined"]))},
            ),
        ]
    )


@pytest.mark.parametrize(("seed", "steps_back"), [(0, 0), (12, 0.2)])
async def test_a_plain_display_has_the_true_price(home, seed, steps_back):
    chance, esi = random.Random(seed), await home.start_esi()
    server, display, sent, compared = esi.cluster(PriceServer), PlainDisplay(), set(), 0
    now = esi.node.clock.zigbee_now()

    async def deliver():
        nonlocal sent
        esi.node.clock.set(from_zigbee(now))
        wanted = await server.transaction(due_publications.due_prices)
        for publication in wanted.publications:
            if publication.key not in sent and type(command := publication.build()) is PublishPrice:
                display.hear(command, now)
        sent = {publication.key for publication in wanted.publications}
        return wanted.until

    for step in range(40):
        operation, arguments = any_order(chance, f"0.{step + 11}1")
        cancellable = [*await esi.call("price.tariffs"), *await esi.call("price.notices")]
        if cancellable and chance.random() < 0.15:
            operation, arguments = "price.cancel", {"id": chance.choice(cancellable)["id"]}
        with contextlib.suppress(InputError):
            await esi.call(operation, **arguments)
        await count(esi, step * 40, {1: Decimal(step * 40)})
        # Other devices' questions must not disturb this one.
        await server.current_price(GetCurrentPrice())
        await server.scheduled_prices(GetScheduledPrices(now + chance.randrange(-9000, 9000), 3))

        later = now + chance.randrange(3600)
        while (until := await deliver()) <= later:
            now = until
        now = later
        await deliver()
        if chance.random() < steps_back:
            now -= chance.randrange(60, 3000)
            await deliver()
        # Durations are in whole minutes.
        near = [await server.rate(now + seconds) for seconds in (-60, 0, 60)]
        if near[0] == near[1] == near[2]:
            assert display.price(now) == (near[1] and near[1].price), step
            compared += 1
    assert compared > 25


def other_order(chance, price):
    """Those that the display above cannot follow."""
    start = f"+{chance.randrange(1, 7200)}s"
    return chance.choice(
        [
            ("price.set", {"price": f"-{price}", "start": start, "duration": "20m"}),
            ("price.import", {"text": flat(f"{price}23", "direction: received")}),
            ("price.currency", {"currency": chance.choice(["EUR", "JPY"]), "factor": 2}),
            ("price.currency", {"currency": "CHF", "factor": 2, "start": start}),
            ("manage.supplier", {"provider_id": chance.randrange(1, 99), "name": "N", "at": start}),
            (
                "manage.supplier",
                {"provider_id": 5, "name": "N", "at": start, "actions": "clear_tariff"},
            ),
        ]
    )


@pytest.mark.parametrize("seed", range(2))
async def test_the_kept_current_price_is_the_one_that_the_store_gives(home, seed):
    chance, kept = random.Random(seed), 0
    settings = (
        {"price": {"negative": "withhold"}}
        if seed % 2
        else {"prepayment": {"accounts": "electricity"}}
    )
    esi = await home.start_esi(device_management={"enabled": True}, **settings)
    server, clock = esi.cluster(PriceServer), esi.node.clock

    def compare(store):
        nonlocal kept
        if running := server._current.kept(store.now):
            fresh = [
                entry for entry in issue_prices(store, store.now, 1) if entry.start <= store.now
            ]
            told = [[publish_price(e, store.now, False) for e in each] for each in (running, fresh)]
            assert told[0] == told[1]
            kept += 1

    for step in range(25):
        choose = chance.choice([any_order, any_order, other_order])
        operation, arguments = choose(chance, f"0.{step + 11}1")
        with contextlib.suppress(InputError):
            await esi.call(operation, **arguments)
        if chance.random() < 0.3:
            await count(esi, step * 60, {1: Decimal(step * 60)})
        for _ in range(5):
            await server.transaction(compare)
            for _ in range(2):
                await server.current_price(GetCurrentPrice())
            seconds = chance.choice([60, 600, 3000, 3000, 40_000, -900]) * chance.random()
            clock.set(from_zigbee(clock.zigbee_now() + int(seconds)))
            await server.transaction(compare)
    assert kept > 25
