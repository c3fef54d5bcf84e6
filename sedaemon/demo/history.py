"""Gives the demo's ESI made-up prices, readings and credit, so the dashboard has a day to show.

Prices and credit go through the ordinary operations. Past readings are written to the ESI's store
as if its meters had reported them.
"""

import math
from collections.abc import Callable
from datetime import datetime, timedelta
from decimal import Decimal

from sedaemon.clock import from_zigbee, iso, to_zigbee
from sedaemon.clusters.metering import DEVICE_TYPES, SUMMATIONS, fed_scale
from sedaemon.daemon import Daemon
from sedaemon.eui64 import Eui64
from sedaemon.headend.operations.meter import server_of
from sedaemon.network.device import Peer
from sedaemon.roles.endpoints import DEVICE_ENDPOINT
from sedaemon.store import Transaction
from sedaemon.tariffs.plan import Commodity

HALF_HOUR = timedelta(minutes=30)
SLOTS_BEFORE = 50
SLOTS_AHEAD = 24
# A base in pounds, and humps as (height, local hour, width in hours).
_PRICES = 0.185, ((0.16, 17.6, 1.5), (0.055, 8, 1.4), (-0.085, 3, 2.4), (-0.03, 13, 1.8))


def half_hour_of(moment: datetime) -> datetime:
    return moment.replace(minute=moment.minute // 30 * 30, second=0, microsecond=0)


async def import_prices(esi: Daemon, first: datetime, half_hours: int) -> None:
    lines = ["start,end,price"]
    for start in (first + HALF_HOUR * slot for slot in range(half_hours)):
        price = _price(start.astimezone(esi.config.zone))
        lines.append(f"{iso(start)},{iso(start + HALF_HOUR)},{price:.3f}")
    await esi.call("price.import", text="\n".join(lines), options={"unit": "GBP/kWh"})


async def credit_account(esi: Daemon) -> None:
    if not await esi.call("prepay.ledger", kind="adjustment", limit=1):
        await esi.call("prepay.adjust", amount="25", note="Simulated opening credit")
        await esi.call("prepay.set", low_credit="2", emergency_limit="5", emergency_threshold="2")


async def record_readings(
    esi: Daemon, commodity: Commodity, meter: Eui64, reading: Callable[[datetime], dict[str, str]]
) -> None:
    """Store what the meter would have reported since it was last heard, or for a day."""
    server = server_of(esi.site.node, commodity)
    peer = Peer(meter, DEVICE_ENDPOINT)
    scale = fed_scale(esi.config.metering, commodity)
    now = esi.clock.now()
    described = {"metering_device_type": DEVICE_TYPES[commodity], **scale.formatting()}
    first = to_zigbee(half_hour_of(now) - HALF_HOUR * SLOTS_BEFORE)

    def record(transaction: Transaction) -> None:
        last_heard = server.meters.get(transaction, commodity).read_at or 0
        for at in range(first, transaction.now, HALF_HOUR.seconds):
            if at > last_heard:
                count = int(Decimal(reading(from_zigbee(at))["delivered"]) * scale.divisor)
                server.meters.record_remote(
                    transaction, peer, described | {SUMMATIONS["delivered"]: count}, at=at
                )

    await server.transaction(record)


def _price(local: datetime) -> float:
    hour = local.hour + local.minute / 60
    price, humps = _PRICES
    for height, peak, width in humps:
        distance = (hour - peak + 12) % 24 - 12
        price += height * math.exp(-((distance / width) ** 2) / 2)
    return price
