"""Tier and block registers, and consumption as it is handed over for billing."""

import asyncio
from decimal import Decimal

import pytest

from sedaemon.clusters.metering import MeteringServer
from sedaemon.errors import SedaemonError
from sedaemon.store import StoredValue
from sedaemon.zcl import metering as wire
from sedaemon.zcl.price import GetCurrentPrice
from tests.clusters.metering.support import (
    DAY,
    HOUR,
    T0,
    at,
    bound_device,
    feed,
    jump,
    plain_device,
    read,
    shown,
)

HEAD = "name: Test\ncurrency: GBP\ntimezone: UTC\n"
TWO_RATES = f"""{HEAD}
rates: [{{name: Day, price: 0.3}}, {{name: Evening, price: 0.1}}]
schedule: [{{rate: Day}}, {{rate: Evening, times: 18:00-22:00}}]
"""
BLOCKS = f"""{HEAD}
rates: [{{name: Energy, prices: [0.1, 0.2, 0.4]}}]
blocks: {{period: day, thresholds: [10, 20]}}
"""


def billed(esi):
    parts = []
    esi.cluster(MeteringServer).add_consumption_hook(lambda _, part: parts.append(part))
    return parts


def costs(parts):
    return [(str(part.billable), str(part.price)) for part in parts]


async def test_tiers_peaks_and_a_change_of_scheme(home):
    display = await bound_device(home)
    esi = home.esi
    parts = billed(home.esi)
    await esi.call("price.import", text=TWO_RATES, name="tariff.yaml")
    await esi.call("price.peak", price="0.9", start=at(8 * HOUR), duration="1h")
    jump(9 * HOUR + 60, esi, display)
    await feed(esi, [(5 * HOUR, 100), (7 * HOUR, 104), (9 * HOUR, 110)])
    assert costs(parts) == [("2", "0.3"), ("2", "0.1"), ("3", "0.1"), ("3", "0.9")]
    names = (f"{name}_summation_delivered" for name in ("current_tier1", "current_tier2", "cpp1"))
    assert await read(display, *names, "active_register_tier_delivered") == [2000, 5000, 3000, 2]

    await esi.call("price.import", text=BLOCKS, name="tariff.yaml")
    await asyncio.sleep(10)
    old, new = display.received(wire.PublishSnapshot)
    assert (old.snapshot_cause, old.snapshot_payload_type, new.snapshot_payload_type) == (8, 4, 6)
    assert old.snapshot_payload == wire.TouSnapshotNoBilling(110_000, 2, (2000, 5000))
    assert new.snapshot_payload == wire.BlockSnapshotNoBilling(110_000, 0, (), 0x02, (0, 0, 0))


async def test_blocks_are_crossed_published_and_reset(home):
    display = await bound_device(home)
    esi = home.esi
    await esi.call("price.import", text=BLOCKS, name="tariff.yaml")
    names = [f"current_no_tier_block{n}_summation_delivered" for n in (1, 2, 3)]
    names += ["current_block", "current_block_period_consumption_delivered"]
    jump(3 * HOUR, esi, display)
    await feed(esi, [(HOUR, 0), (2 * HOUR, 10)])
    assert await read(display, *names) == [10_000, 0, 0, 1, 10_000]

    await esi.restart()
    parts = billed(esi)
    await feed(esi, [(3 * HOUR, 25)])
    assert costs(parts) == [("10", "0.2"), ("5", "0.4")]
    assert await read(display, *names) == [10_000, 10_000, 5000, 3, 25_000]
    published = await display.request(GetCurrentPrice())
    assert (published.price, published.trailing_digits) == (40, 2)

    # The period ends at midnight, halfway between two readings.
    await esi.stop()
    jump(21 * HOUR, display)
    await esi.start()
    await feed(esi, [(21 * HOUR, 31)])
    assert await read(display, *names, "previous_block_period_consumption_delivered") == [
        *(3000, 0, 0, 1, 3000, 28_000)
    ]
    [snapshot] = await esi.call("meter.snapshots")
    assert (snapshot["at"], snapshot["causes"]) == (at(12 * HOUR), ["end_of_block_period"])
    assert snapshot["blocks"] == [["10", "10", "5"]]


@pytest.mark.also_on_xbee
async def test_a_long_snapshot_comes_in_parts(home):
    display = await plain_device(home, network={"max_transfer": 128})
    rates = ", ".join(f"{{name: R{n}, price: 0.{n + 10}}}" for n in range(24))
    lines = ", ".join(f"{{rate: R{n}, times: {n:02}:00-{n + 1:02}:00}}" for n in range(24))
    text = f"{HEAD}rates: [{rates}]\nschedule: [{lines}]\n"
    await home.esi.call("price.import", text=text, name="tariff.yaml")
    jump(2 * DAY, home.esi, display)
    await feed(home.esi, [(12 * HOUR, 0), (36 * HOUR, 48)])
    await home.esi.call("meter.snapshot")
    await asyncio.sleep(60)
    parts = await display.request_all(wire.GetSnapshot(T0, T0 + 3 * DAY, 0, None))
    assert [part.command_index for part in parts] == [0, 1]
    assert wire.PublishSnapshot.join(parts).snapshot_payload.tier_summations == (2000,) * 24


async def test_a_meter_counts_tiers_and_blocks_by_the_prices_that_it_is_sent(home):
    meter = await home.join("meter", suites=(1,))
    await home.esi.call("price.import", text=TWO_RATES, name="tariff.yaml")
    await asyncio.sleep(60)
    jump(8 * HOUR, home.esi, meter)
    await feed(meter, [(5 * HOUR, 0), (8 * HOUR, 3)])
    assert (await meter.call("meter.snapshot"))["tiers"] == ["1", "2"]

    # This ESI does not count the meter's blocks, so it goes on publishing the first one's price.
    await home.esi.call("price.import", text=BLOCKS, name="tariff.yaml")
    await asyncio.sleep(60)
    await meter.call("meter.feed", delivered="3")
    parts = billed(meter)
    await meter.call("meter.feed", delivered="28")
    assert costs(parts) == [("10", "0.1"), ("10", "0.2"), ("5", "0.4")]


async def test_gas_is_energy_only_by_published_factors(home):
    esi = await home.start_esi(suites=(1,), commodities="gas")
    parts = billed(esi)
    await esi.call("price.set", price="0.07")
    for delivered in ("5655.830", "5656.830"):
        await esi.call("meter.feed", delivered=delivered)
    await esi.call("price.calorific_value", value="39.6")
    await esi.call("price.conversion_factor", value="1.02264")
    await esi.call("meter.feed", delivered="5657.830")
    kilowatt_hours = Decimal("39.6") * Decimal("1.02264") / Decimal("3.6")
    assert [(part.amount, part.unit, part.billable) for part in parts] == [
        (1, "m3", None),
        (1, "m3", kilowatt_hours),
    ]
    assert await shown(esi, "delivered", "unit") == ("5657.83", "m3")


async def test_a_reading_and_its_charge_are_stored_together_or_not_at_all(home):
    esi = await home.start_esi(suites=(1,))
    failures = [SedaemonError("The ledger is full.")]

    charged = StoredValue("charged", int)

    def charge(transaction, part):
        transaction.put(charged, int(part.amount))
        if failures:
            raise failures.pop()

    esi.cluster(MeteringServer).add_consumption_hook(charge)
    await esi.call("meter.feed", delivered="1")
    with pytest.raises(SedaemonError, match="ledger"):
        await esi.call("meter.feed", delivered="2")
    assert (await shown(esi, "delivered"), await esi.node.store.get(charged)) == (("1",), None)
    await esi.call("meter.feed", delivered="3")
    assert await esi.node.store.get(charged) == 2
