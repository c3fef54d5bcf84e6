"""Snapshots, logs and news of top-ups, as devices get them (SE 1.2a D.7.2.4)."""

from collections.abc import Callable
from dataclasses import replace
from decimal import Decimal
from functools import partial

from pydantic import BaseModel

from sedaemon.clusters import paging
from sedaemon.clusters.dated import FOREVER, Entry
from sedaemon.clusters.metering.active_tariff import terms_at
from sedaemon.clusters.prepayment.account import ZERO
from sedaemon.clusters.prepayment.account_transaction import AccountTransaction
from sedaemon.clusters.prepayment.ledger import LedgerEntry
from sedaemon.clusters.publisher import Due, Publication
from sedaemon.network.device import Peer
from sedaemon.zcl import prepayment as wire
from sedaemon.zcl.prepayment import SnapshotCause

DEBTS = (1, 2, 3)
KEPT_SNAPSHOTS = 120
# How long a snapshot or a top-up is offered to a bound client that is away.
NEWS_SECONDS = 600
# The indexes of a log's commands stay below 0xFE, which marks the last one (D.7.2.4.5.2).
MOST_LOG_COMMANDS = wire.LAST_COMMAND_INDEX
UNSIGNED = 0xFFFFFFFF
_LOG_HEAD = 2
_TOP_UP_RECORD_OCTETS = 29
_DEBT_RECORD_OCTETS = 13
_INVALID_SIGNED = -(1 << 31)


class Snapshot(BaseModel):
    cause: int
    unit: str
    credit: Decimal
    emergency: Decimal
    debts: tuple[Decimal, ...]


class TopUpNews(BaseModel):
    amount: Decimal
    credit: Decimal
    source: int
    # The address and endpoint that have had this as their answer.
    answered: tuple[str, int] | None


def take_snapshot(
    books: AccountTransaction, cause: SnapshotCause, at: int | None = None
) -> Entry[Snapshot]:
    account = books.account
    entries = books.entries("snapshots", Snapshot)
    snapshot = Snapshot(
        cause=cause,
        unit=account.unit,
        credit=account.credit,
        emergency=account.emergency_remaining,
        debts=tuple(account.debts[n].amount if n in account.debts else ZERO for n in DEBTS),
    )
    entry = entries.add(books.now if at is None else at, books.now + NEWS_SECONDS, snapshot)
    entries.remove(old.id for old in entries.newest()[KEPT_SNAPSHOTS:])
    books.has_news = True
    return entry


def follow_tariff(books: AccountTransaction) -> int:
    """Take the snapshots that Metering takes too (Table D-151), and say when to look again."""
    terms = terms_at(books.supplier.prices, "delivered", books.now)
    old = books.panel.marks
    ending = SnapshotCause.END_OF_BILLING_PERIOD
    change = SnapshotCause.CHANGE_OF_TARIFF_INFORMATION
    new = books.panel.marks = {int(b): terms.marks[b] for b in (ending, change) if b in terms.marks}
    # A first billing period ends none.
    if old is not None and (cause := sum(b for b in {*old, change} if old.get(b) != new.get(b))):
        take_snapshot(books, SnapshotCause(cause))
    return terms.until


def snapshots(books: AccountTransaction) -> list[Entry[Snapshot]]:
    """The oldest first."""
    return books.entries("snapshots", Snapshot).ending_after(0)


def find_snapshot(
    books: AccountTransaction, request: wire.GetPrepaySnapshot
) -> list[wire.PublishPrepaySnapshot]:
    """D.7.2.3.8: the one at the offset."""
    wanted = UNSIGNED if request.snapshot_cause is None else request.snapshot_cause
    period = range(request.earliest_start_time, request.latest_end_time)
    found = [e for e in snapshots(books) if e.start in period and e.value.cause & wanted]
    return [_publish(books, entry, len(found)) for entry in found[request.snapshot_offset :][:1]]


def announce(books: AccountTransaction, line: LedgerEntry, answered: Peer | None) -> None:
    entries = books.entries("top_ups", TopUpNews)
    news = TopUpNews(
        amount=line.amount,
        credit=books.account.credit,
        source=line.details.source or 0,
        answered=(answered.eui64, answered.endpoint) if answered else None,
    )
    entries.prune(books.now)
    entries.add(books.now, books.now + NEWS_SECONDS, news)
    books.has_news = True


def accepted(
    books: AccountTransaction, amount: Decimal, credit: Decimal, source: int
) -> wire.ConsumerTopUpResponse:
    value = books.to_wire(amount)
    remaining = books.to_wire(credit)
    return wire.ConsumerTopUpResponse(
        wire.TopUpResult.ACCEPTED,
        value,
        wire.OriginatingDevice(source),
        # The wire cannot tell -1 from "invalid".
        None if remaining == -1 else remaining,
    )


def due(books: AccountTransaction, peer: Peer, shows: Callable[[int], bool]) -> Due:
    """D.7.2.3.5.4 and D.7.2.4.2. `shows` says whether a top-up of that time may be announced."""
    commands: dict[int, wire.ConsumerTopUpResponse | wire.PublishPrepaySnapshot] = {}
    for entry in books.entries("top_ups", TopUpNews).ending_after(books.now):
        news = entry.value
        if shows(entry.start) and news.answered != (peer.eui64, peer.endpoint):
            commands[entry.id] = accepted(books, news.amount, news.credit, news.source)
    for taken in books.entries("snapshots", Snapshot).ending_after(books.now):
        commands[taken.id] = _publish(books, taken, 1)
    return Due([Publication(str(key), partial(replace, commands[key])) for key in sorted(commands)])


def masked_code(line: LedgerEntry) -> bytes:
    """D.7.2.2.2.4 wants the code as it was received, but only its last digits are kept."""
    return f"{line.details.ending:*>20}".encode()


def top_up_log(
    books: AccountTransaction, request: wire.GetTopUpLog, room: int
) -> list[wire.PublishTopUpLog]:
    count = _record_count(request.number_of_records, room, _TOP_UP_RECORD_OCTETS)
    records = [
        wire.TopUpRecord(masked_code(line), _signed(books, line.amount, line.unit), line.at)
        for line in books.ledger.newest("top_up", 0, request.latest_end_time or FOREVER, count)
    ]
    parts = paging.split(records, room - _LOG_HEAD)
    return [wire.PublishTopUpLog(index, len(parts), part) for index, part in enumerate(parts)]


def debt_log(
    books: AccountTransaction, request: wire.GetDebtRepaymentLog, room: int
) -> list[wire.PublishDebtLog]:
    count = _record_count(request.number_of_debts, room, _DEBT_RECORD_OCTETS)
    number = None if request.debt_type is wire.DebtType.ALL_DEBTS else request.debt_type + 1
    records = [
        wire.DebtRecord(
            line.at,
            _unsigned(books, -line.amount, line.unit),
            wire.DebtType((line.details.debt or 1) - 1),
            _unsigned(books, line.details.outstanding or ZERO, line.unit),
        )
        for line in books.ledger.repayments(number, request.latest_end_time or FOREVER, count)
    ]
    parts = paging.split(records, room - _LOG_HEAD)
    return [wire.PublishDebtLog(index, len(parts), part) for index, part in enumerate(parts)]


def _record_count(asked: int, room: int, record_octets: int) -> int:
    """Return how many records to send. 0 asks for all, which one answer may not have room for."""
    most = MOST_LOG_COMMANDS * ((room - _LOG_HEAD) // record_octets)
    return min(asked or most, most)


def _publish(
    books: AccountTransaction, entry: Entry[Snapshot], found: int
) -> wire.PublishPrepaySnapshot:
    """Its 40 octets fit any transfer size."""
    taken = entry.value
    unit = entry.value.unit
    first, second, third = (_unsigned(books, debt, unit) for debt in taken.debts)
    status = wire.DebtCreditStatus(
        *(_signed(books, sum(taken.debts, ZERO), unit), first, second, third),
        *(_signed(books, taken.emergency, unit), _signed(books, taken.credit, unit)),
    )
    return wire.PublishPrepaySnapshot(
        *(entry.id, entry.start, found, 0, 1, SnapshotCause(taken.cause)),
        *(wire.PrepaySnapshotPayloadType.DEBT_CREDIT_STATUS, status),
    )


def _signed(books: AccountTransaction, amount: Decimal, unit: str) -> int:
    """In today's currency and digits, which are all that a device knows."""
    count = books.to_wire(books.account.worth(amount, unit))
    return _INVALID_SIGNED if count is None else count


def _unsigned(books: AccountTransaction, amount: Decimal, unit: str) -> int:
    count = books.to_wire(books.account.worth(amount, unit), UNSIGNED)
    return UNSIGNED if count is None else count
