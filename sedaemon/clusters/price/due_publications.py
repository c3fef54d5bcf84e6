"""What a Price server's bound clients should know now, and its dated answers."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

from pydantic import BaseModel

from sedaemon.clusters.dated import FOREVER, Entry
from sedaemon.clusters.price import notices, tariff
from sedaemon.clusters.price.commodity_store import WITHDRAWAL_SECONDS, CommodityStore, pack
from sedaemon.clusters.price.notices import KINDS, NoticeKind, PriceNotice
from sedaemon.clusters.price.overlap import UNISSUED, reissue
from sedaemon.clusters.price.publish_price import PublishedPrice, announce, publish_price
from sedaemon.clusters.price.server_store import ServerPrices
from sedaemon.clusters.price.tariff import Tariff
from sedaemon.clusters.price.values import DAY, DIRECTIONS, Direction, edges, next_change
from sedaemon.clusters.publisher import Due, Publication
from sedaemon.network.device import Device
from sedaemon.zcl import metering, prepayment
from sedaemon.zcl import price as wire
from sedaemon.zcl.command import Command

T = TypeVar("T", bound=BaseModel)

# Every client has room for the current one and the next, and for five bills or payments.
CURRENT_AND_NEXT = 2
_RECORDS = 5


@dataclass(frozen=True)
class Audience:
    """What about a client decides which prices it is told, and how often."""

    # It could cut a supply by our prices, and nothing on the air can tell it to doubt one.
    keeps_account: bool = False
    sleeps: bool = False

    @classmethod
    def of(cls, device: Device | None) -> "Audience":
        """A device that has not shown its endpoints yet may turn out to keep an account."""
        if device is None or not device.descriptors:
            return cls(keeps_account=True)
        account = {metering.CLUSTER.id, prepayment.CLUSTER.id}
        keeps_account = any(account.issubset(each.servers) for each in device.descriptors)
        return cls(keeps_account, device.sleepy)

    def prices(self, entries: Iterable[Entry[PublishedPrice]]) -> list[Entry[PublishedPrice]]:
        """Return those of the prices that it may be told."""
        return [e for e in entries if not (self.keeps_account and e.value.terms.doubted)]

    def tariffs(self, book: ServerPrices, entries: Iterable[Entry[Tariff]]) -> list[Entry[Tariff]]:
        """Return those of the tariffs that it may be told."""
        withheld = book.doubts.ids() if self.keeps_account else set()
        return [entry for entry in entries if entry.value.doubt not in withheld]


ANY_DISPLAY = Audience()


def due_prices(book: ServerPrices, audience: Audience = ANY_DISPLAY) -> Due:
    window = int(book.settings.window.total_seconds())
    ahead = announce(book, book.now, book.settings.window_prices)
    pushed = [entry for entry in ahead if entry.start <= book.now + window]
    changes = [book.now + DAY, *(entry.start - window for entry in ahead), *edges(pushed)]
    others: list[Publication] = []
    for direction in DIRECTIONS:
        tariffs = book.tariffs(direction).ending_after(book.now, CURRENT_AND_NEXT)
        others += [_tariff(book, entry) for entry in audience.tariffs(book, tariffs)]
        changes += edges(tariffs)
        block_periods(book, direction)
    for kind in KINDS.values():
        for direction in kind.directions:
            told = _to_tell(book, kind, direction)
            changes += edges(told)
            for entry in told:
                # A critical peak goes out again with the customer's answer (D.4.2.3.15.4).
                key = f"{kind.name}/{entry.id}/{getattr(entry.value.command, 'cpp_auth', 0):d}"
                others += [fixed(key, command) for command in commands(book, [entry])]
    prices = [_price(book, entry, audience) for entry in audience.prices(pushed)]
    return Due(
        [*due_withdrawals(book), *prices[:1], *others, *prices[1:]], next_change(book.now, changes)
    )


def fixed(key: str, command: Command) -> Publication:
    return Publication(key, lambda: command)


def due_withdrawals(shelf: CommodityStore) -> list[Publication]:
    def build(command: Command) -> Command:
        if isinstance(command, wire.PublishPrice):
            return replace(command, current_time=shelf.node.clock.zigbee_now())
        return command

    return [
        Publication(f"withdrawal/{entry.id}", partial(build, entry.value.command))
        for entry in shelf.withdrawals()
    ]


def selected(entries: Iterable[Entry[T]], least_id: int | None, count: int) -> list[Entry[T]]:
    """A dated Get's answer: by start, where a count of 0 is all."""
    wanted = (entry for entry in entries if entry.id >= (least_id or 0))
    return sorted(wanted, key=lambda entry: entry.start)[: count or None]


def commands(book: ServerPrices, entries: Sequence[Entry[PriceNotice]]) -> list[Command]:
    found = (
        book.payment(entry.value)
        if isinstance(entry.value.command, wire.PublishCreditPayment)
        else replace(entry.value.command, issuer_event_id=entry.id)
        for entry in entries
    )
    return [command for command in found if command]


def block_periods(book: ServerPrices, direction: Direction) -> list[Entry[PriceNotice]]:
    """The current one and the next, each under an event id of its own."""
    wanted: list[Entry[PriceNotice]] = []
    for entry in book.tariffs(direction).ending_after(book.now):
        time = max(entry.start, book.now)
        while time < entry.end and len(wanted) < CURRENT_AND_NEXT:
            if (period := tariff.block_period(entry, time)) is None:
                break
            notice = PriceNotice(packed=pack(tariff.block_period_command(entry, period)))
            wanted.append(Entry(UNISSUED, *period, notice))
            time = period.end
    issued, dropped = reissue(book.notices("block_period", direction), wanted)
    for command in commands(book, dropped):
        book.tell_withdrawn(notices.cancellation(command))
    return issued


def _to_tell(
    book: ServerPrices, kind: NoticeKind, direction: Direction
) -> list[Entry[PriceNotice]]:
    entries = book.notices(kind.name, direction)
    if kind.is_record:
        recent = (e for e in entries.newest(_RECORDS) if e.id > book.now - WITHDRAWAL_SECONDS)
        return sorted(recent, key=lambda entry: entry.start)
    is_event = kind.name == "critical_peak"
    return entries.overlapping(book.now, FOREVER, _RECORDS if is_event else CURRENT_AND_NEXT)


def _tariff(book: ServerPrices, entry: Entry[Tariff]) -> Publication:
    key = f"tariff/{tariff.event_id(entry)}"
    # Its confirmation is news to a mirrored meter, which asked in vain before.
    if entry.value.doubt in book.doubts.ids():
        key += "/doubted"
    return fixed(key, tariff.information(entry))


def _price(book: ServerPrices, entry: Entry[PublishedPrice], audience: Audience) -> Publication:
    clock = book.node.clock
    acknowledge = book.settings.acknowledge
    # Again as it begins, for a device that had no room for it, or has no clock. One that sleeps
    # asks when it lacks a price (D.4.2.3.2), so it is spared that unless D.4.4.3.3 demands it.
    is_repeated = not audience.sleeps or entry.value.terms.thresholds
    key = f"{'coming' if is_repeated and entry.start > book.now else 'price'}/{entry.id}"
    return Publication(key, lambda: publish_price(entry, clock.zigbee_now(), acknowledge))
