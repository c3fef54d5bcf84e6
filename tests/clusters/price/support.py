"""What the Price and Calendar tests share. A home starts on Tuesday 2026-03-10 at 12:00 UTC."""

import asyncio
from datetime import UTC, datetime
from decimal import Decimal

from sedaemon.clusters.price import PriceServer
from sedaemon.network.device import Peer
from sedaemon.zcl.command import TO_SERVER
from tests.support.home import eventually
from tests.support.outside import ROOT

EPOCH = datetime(2000, 1, 1, tzinfo=UTC)
SETTLE = 5


def moment(text):
    """In UTC. A time alone is on the first day."""
    return datetime.fromisoformat(text if "-" in text else f"2026-03-10T{text}").replace(tzinfo=UTC)


def at(text):
    return int((moment(text) - EPOCH).total_seconds())


def example(name):
    return (ROOT / "config" / f"tariff-{name}.yaml").read_text()


def flat(price, extra=""):
    return f"name: Flat\nrates: [{{name: All, price: {price}}}]\n{extra}"


async def order(home, operation, /, **arguments):
    """Give the ESI an order, and let the devices hear of it."""
    result = await home.esi.call(operation, **arguments)
    await asyncio.sleep(SETTLE)
    return result


async def count(esi, total, by_tier=None):
    """The consumption in the running block period, if there is one, as a meter would tell it."""

    def job(store):
        if period := store.block_period(store.now, "delivered"):
            store.update_blocks(period.start, Decimal(total), by_tier or {}, "delivered")

    await esi.cluster(PriceServer).change(job)


async def jump(home, text):
    home.clock.set(moment(text))
    for member in home.members:
        if member.daemon:
            member.node.clock.set(moment(text))
    await asyncio.sleep(SETTLE)


async def price_of(member, **arguments):
    return (await member.call("price.current", **arguments))["price"]


async def listed(member, **arguments):
    """Start, end and price, with the times as hours and minutes."""
    rows = await member.call("price.list", **arguments)
    return [(row["start"][11:16], row["end"] and row["end"][11:16], row["price"]) for row in rows]


async def push(home, member, command):
    """Send a command as another make of ESI might, and return the device's status."""
    return await home.esi.side(command.cluster_id, TO_SERVER).request(
        Peer(member.eui64, 1), command
    )


async def limit_transfer(home, member, octets):
    """In place of what the device states, once the ESI has asked it."""
    await eventually(lambda: home.esi.emitted("device.discovered"))
    await home.esi.node.directory.update(member.eui64, max_transfer=octets)
