"""Works out which publications a Price server's bound clients should have now (SE 1.2a D.4.2.4).

That can write to the store, since prices and block periods get their ids when first wanted. A meter
that keeps its own prepayment account is not told of a price or tariff that is in doubt
(`doubts.py`), as it could cut the supply by it.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial

from sedaemon.clusters.dated import FOREVER, Entry
from sedaemon.clusters.overlap import UNISSUED, reissue
from sedaemon.clusters.periods import DAY, edges, next_change
from sedaemon.clusters.price import notices, tariff
from sedaemon.clusters.price.commodity_store import WITHDRAWAL_SECONDS, CommodityStore, pack
from sedaemon.clusters.price.notices import KINDS, NoticeKind, PriceNotice
from sedaemon.clusters.price.publish_price import PublishedPrice, issue_prices, publish_price
from sedaemon.clusters.price.server_store import ServerPrices
from sedaemon.clusters.price.tariff import Tariff
from sedaemon.clusters.price.values import DIRECTIONS, Direction
from sedaemon.clusters.publisher import Due, Publication
from sedaemon.network.device import Device
from sedaemon.zcl import metering, prepayment
from sedaemon.zcl import price as wire
from sedaemon.zcl.command import Command

# Every client has room for the current one and the next, and for five bills or payments.
CURRENT_AND_NEXT = 2
_RECORDS = 5


@dataclass(frozen=True)
class Audience:
    """The traits of a client that decide which prices it is told, and how often."""

    # It could cut a supply by our prices, and nothing on the air can tell it to doubt one.
    keeps_account: bool = False
    sleeps: bool = False

    @classmethod
    def of(cls, device: Device | None) -> "Audience":
        """Return a device's traits. One with unknown endpoints may turn out to keep an account."""
        if device is None or not device.descriptors:
            return cls(keeps_account=True)
        account = {metering.CLUSTER.id, prepayment.CLUSTER.id}
        keeps_account = any(account.issubset(each.servers) for each in device.descriptors)
        return cls(keeps_account, device.sleepy)

    def prices(self, entries: Iterable[Entry[PublishedPrice]]) -> list[Entry[PublishedPrice]]:
        """Return those of the prices that it may be told."""
        return [e for e in entries if not (self.keeps_account and e.value.terms.doubted)]

    def tariffs(self, store: ServerPrices, entries: Iterable[Entry[Tariff]]) -> list[Entry[Tariff]]:
        """Return those of the tariffs that it may be told."""
        withheld = store.doubts.ids() if self.keeps_account else set()
        return [entry for entry in entries if entry.value.doubt not in withheld]


ANY_DISPLAY = Audience()


def due_prices(store: ServerPrices, audience: Audience = ANY_DISPLAY) -> Due:
    """Return the cancellations, prices, tariffs and notices that a client should have."""
    window = int(store.settings.window.total_seconds())
    ahead = issue_prices(store, store.now, store.settings.window_prices)
    pushed = [entry for entry in ahead if entry.start <= store.now + window]
    changes = [store.now + DAY, *(entry.start - window for entry in ahead), *edges(pushed)]
    others: list[Publication] = []
    for direction in DIRECTIONS:
        tariffs = store.tariffs(direction).ending_after(store.now, CURRENT_AND_NEXT)
        others += [_tariff(store, entry) for entry in audience.tariffs(store, tariffs)]
        changes += edges(tariffs)
        block_periods(store, direction)
    for kind in KINDS.values():
        for direction in kind.directions:
            told = _notices_due(store, kind, direction)
            changes += edges(told)
            for entry in told:
                # A critical peak goes out again with the customer's answer (D.4.2.3.15.4).
                key = f"{kind.name}/{entry.id}/{getattr(entry.value.command, 'cpp_auth', 0):d}"
                others += [Publication.of(key, command) for command in commands(store, [entry])]
    prices = [_price(store, entry, audience) for entry in audience.prices(pushed)]
    return Due(
        [*due_withdrawals(store), *prices[:1], *others, *prices[1:]],
        next_change(store.now, changes),
    )


def due_withdrawals(store: CommodityStore) -> list[Publication]:
    """Return the cancellations that are still being pushed."""

    def build(command: Command) -> Command:
        if isinstance(command, wire.PublishPrice):
            return replace(command, current_time=store.node.clock.zigbee_now())
        return command

    return [
        Publication(f"withdrawal/{entry.id}", partial(build, entry.value.command))
        for entry in store.withdrawals()
    ]


def commands(store: ServerPrices, entries: Sequence[Entry[PriceNotice]]) -> list[Command]:
    """Return the commands that publish notices."""
    found = (
        store.payment(entry.value)
        if isinstance(entry.value.command, wire.PublishCreditPayment)
        else replace(entry.value.command, issuer_event_id=entry.id)
        for entry in entries
    )
    return [command for command in found if command]


def block_periods(store: ServerPrices, direction: Direction) -> list[Entry[PriceNotice]]:
    """Return the current block period and the next, each under an event id of its own."""
    wanted: list[Entry[PriceNotice]] = []
    for entry in store.tariffs(direction).ending_after(store.now):
        time = max(entry.start, store.now)
        while time < entry.end and len(wanted) < CURRENT_AND_NEXT:
            if (period := tariff.block_period(entry, time)) is None:
                break
            notice = PriceNotice(packed=pack(tariff.block_period_command(entry, period)))
            wanted.append(Entry(UNISSUED, *period, notice))
            time = period.end
    issued, dropped = reissue(store.notices("block_period", direction), wanted)
    for command in commands(store, dropped):
        store.push_cancellation(notices.cancellation(command))
    return issued


def _notices_due(
    store: ServerPrices, kind: NoticeKind, direction: Direction
) -> list[Entry[PriceNotice]]:
    entries = store.notices(kind.name, direction)
    if kind.is_record:
        recent = (e for e in entries.newest(_RECORDS) if e.id > store.now - WITHDRAWAL_SECONDS)
        return sorted(recent, key=lambda entry: entry.start)
    is_event = kind.name == "critical_peak"
    return entries.overlapping(store.now, FOREVER, _RECORDS if is_event else CURRENT_AND_NEXT)


def _tariff(store: ServerPrices, entry: Entry[Tariff]) -> Publication:
    key = f"tariff/{tariff.event_id(entry)}"
    # Its confirmation is news to a mirrored meter, which asked in vain before.
    if entry.value.doubt in store.doubts.ids():
        key += "/doubted"
    return Publication.of(key, tariff.information(entry))


def _price(store: ServerPrices, entry: Entry[PublishedPrice], audience: Audience) -> Publication:
    clock = store.node.clock
    acknowledge = store.settings.acknowledge
    # Again as it begins, for a device that had no room for it, or has no clock. One that sleeps
    # asks when it lacks a price (D.4.2.3.2), so it is spared that unless D.4.4.3.3 demands it.
    is_repeated = not audience.sleeps or entry.value.terms.thresholds
    key = f"{'coming' if is_repeated and entry.start > store.now else 'price'}/{entry.id}"
    return Publication(key, lambda: publish_price(entry, clock.zigbee_now(), acknowledge))
