"""Fetches the prices and tariffs of the time that a meter with an account was away.

A server pushes only what is current or coming (SE 1.2a D.4.2.3.3.2 has a client ask for the rest).
So the meter stores when it last heard its ESI, and asks for all since then. After an outage its
account waits for that, since what the meter holds may be stale. It waits a quarter of an hour at
most, because a meter must work without its ESI too.
"""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

from sedaemon.clusters.dated import real_period
from sedaemon.clusters.periods import Period
from sedaemon.clusters.price import multipart, values
from sedaemon.clusters.price.client_store import ReceivedPrices
from sedaemon.clusters.price.values import ACCOUNT_REACH_SECONDS, DIRECTIONS
from sedaemon.network.device import Peer
from sedaemon.store import StoredValue
from sedaemon.tariffs.plan import Commodity
from sedaemon.zcl import price as wire
from sedaemon.zcl.command import Command

if TYPE_CHECKING:
    from sedaemon.clusters.price.client import PriceClient

# The ESI is heard every hour, so a silence of two is an outage.
OUTAGE_SECONDS = 7200
LONGEST_WAIT_SECONDS = 900
# Most absences are short, and a sleeping meter pays for each reply.
_FIRST_PAGE = 4
_PAGE = 48
# How many stretches without a price are asked for at one time. Some may never get one.
_MOST_GAPS = 4
# Of each commodity: the time up to which all has been heard from the ESI.
_HEARD_AT: StoredValue[int | None] = StoredValue("heard_at", int)


@dataclass(frozen=True)
class PricedAccount:
    """The two things that the Price client needs of a prepayment account."""

    # Returns the periods of the consumption that waits for a price, oldest first.
    unpriced: Callable[[], Awaitable[list[Period]]]
    # Has the account look at the prices again.
    wake: Callable[[], None]


class MissedPrices:
    """Fetches past prices for the accounts, and says while they should wait for that."""

    def __init__(self, client: "PriceClient") -> None:
        self._client = client
        self._node = client.node
        self.accounts: dict[Commodity, PricedAccount] = {}
        # Those that have not been fetched since the start.
        self._awaited = set(client.node.config.prepayment.accounts)

    def is_awaited(self, held: ReceivedPrices) -> bool:
        """Return whether an account should wait, since the prices held may be stale."""
        return held.commodity in self._awaited and _silence(held) > OUTAGE_SECONDS

    async def limit_the_wait(self) -> None:
        await asyncio.sleep(LONGEST_WAIT_SECONDS)
        self._awaited.clear()
        for account in self.accounts.values():
            account.wake()

    async def fetch(self, server: Peer, commodity: Commodity, *, was_away: bool) -> None:
        """Fetch what an absence, a long silence or a gap has left out. Raises RadioError."""
        account = self.accounts.get(commodity)
        if account is None or not self._node.clock.is_verified():
            return
        now = self._node.clock.zigbee_now()
        silence = await self._client.transaction(commodity, _silence)
        if silence > (0 if was_away else OUTAGE_SECONDS):
            await self.fetch_period(server, commodity, Period(now - silence, now))
        gaps = await self._client.transaction(commodity, partial(_gaps, await account.unpriced()))
        for gap in gaps[-_MOST_GAPS:]:
            await self._fetch_prices(server, commodity, gap)
        self._awaited.discard(commodity)
        account.wake()

    async def note_contact(self, commodity: Commodity) -> None:
        """Record that all up to now has been heard."""
        if commodity in self.accounts and self._node.clock.is_verified():
            await self._client.transaction(commodity, lambda held: held.put(_HEARD_AT, held.now))

    async def fetch_period(self, server: Peer, commodity: Commodity, period: Period) -> None:
        """Fetch the prices, tariffs and gas values of a past period. Raises RadioError."""
        client = self._client
        start = max(period.start, self._node.clock.zigbee_now() - ACCOUNT_REACH_SECONDS)
        cancellations = await multipart.optional_replies(
            client, server, wire.GetTariffCancellation(), 1
        )
        requests: list[Command] = [
            wire.GetTariffInformation(start, None, 0, values.tariff_type(direction))
            for direction in DIRECTIONS
        ]
        if commodity == "gas":
            requests += [
                wire.GetCalorificValue(start, None, 0),
                wire.GetConversionFactor(start, None, 0),
            ]
        replies = [
            reply
            for each in requests
            for reply in await multipart.optional_replies(client, server, each)
        ]

        # The handlers get these too, but perhaps only after the account has been woken.
        def add_tariffs(held: ReceivedPrices) -> list[multipart.MultipartTable]:
            for command in (*cancellations, *replies):
                if isinstance(command, wire.CancelTariff):
                    held.cancel_tariff(command)
                elif isinstance(command, wire.PublishTariffInformation):
                    held.add_tariff(command, (server.eui64, server.endpoint))
            tariffs = (e for each in DIRECTIONS for e in held.tariffs(each).ending_after(start))
            return [entry.value for entry in tariffs if not entry.value.complete]

        for tariff in await client.transaction(commodity, add_tariffs):
            await client.fetch_tariff(commodity, tariff)
        await self._fetch_prices(server, commodity, Period(start, period.end))

    async def _fetch_prices(self, server: Peer, commodity: Commodity, period: Period) -> None:
        since = period.start
        count = _FIRST_PAGE
        while since <= period.end:
            request = wire.GetScheduledPrices(since, count)
            replies = await multipart.replies_to(self._client, server, request, count)
            prices = [each for each in replies if isinstance(each, wire.PublishPrice)]
            reached = await self._client.transaction(commodity, partial(_add_prices, prices))
            if reached < since:
                break
            # A stated time also selects the price that ends exactly then.
            since = reached + 1
            count = _PAGE


def _silence(held: ReceivedPrices) -> int:
    """Return the seconds since the ESI was last heard, which are none before the first time."""
    heard_at = held.get(_HEARD_AT)
    return 0 if heard_at is None else max(0, held.now - heard_at)


def _add_prices(prices: Sequence[wire.PublishPrice], held: ReceivedPrices) -> int:
    """Store them, and return the latest of their ends."""
    for each in prices:
        held.add_price(each)
    ends = (real_period(each.start_time, each.duration_in_minutes, held.now)[1] for each in prices)
    return max(ends, default=0)


def _gaps(unpriced: Sequence[Period], held: ReceivedPrices) -> list[Period]:
    """Return the periods that lack a price and are within reach, with near ones joined."""
    gaps: list[Period] = []
    for period in unpriced:
        if period.end < held.now - ACCOUNT_REACH_SECONDS or held.covers(period):
            continue
        if gaps and period.start <= gaps[-1].end + OUTAGE_SECONDS:
            gaps[-1] = Period(gaps[-1].start, max(gaps[-1].end, period.end))
        else:
            gaps.append(period)
    return gaps
