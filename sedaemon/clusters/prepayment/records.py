"""Stores prepay snapshots and top-up announcements, and builds their commands (SE 1.2a D.7.2.4).

It takes a snapshot itself at a change of tariff or billing period. It also builds the top-up and
debt logs from the ledger. The server does the sending.
"""

from collections.abc import Callable
from dataclasses import replace
from decimal import Decimal
from functools import partial

from pydantic import BaseModel

from sedaemon.clusters import paging
from sedaemon.clusters.dated import FOREVER, Entry
from sedaemon.clusters.metering import tariff_at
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
OFFERED_SECONDS = 600
# The indexes of a log's commands stay below 0xFE, which marks the last one (D.7.2.4.5.2).
MOST_LOG_COMMANDS = wire.LAST_COMMAND_INDEX
UNSIGNED = 0xFFFFFFFF
_LOG_HEAD = 2
_TOP_UP_RECORD_OCTETS = 29
_DEBT_RECORD_OCTETS = 13
_INVALID_SIGNED = -(1 << 31)


class Snapshot(BaseModel):
    """An account's credit and debts at one time."""

    cause: int
    unit: str
    credit: Decimal
    emergency: Decimal
    debts: tuple[Decimal, ...]


class TopUpAnnouncement(BaseModel):
    """A top-up that bound clients are to be told of (D.7.2.3.5.4)."""

    amount: Decimal
    credit: Decimal
    source: int
    # The address and endpoint that have had this as their answer.
    answered: tuple[str, int] | None


def take_snapshot(
    account: AccountTransaction, cause: SnapshotCause, at: int | None = None
) -> Entry[Snapshot]:
    """Store and publish a snapshot. Only the newest are kept."""
    state = account.state
    entries = account.entries("snapshots", Snapshot)
    snapshot = Snapshot(
        cause=cause,
        unit=state.unit,
        credit=state.credit,
        emergency=state.emergency_remaining,
        debts=tuple(state.debts[n].amount if n in state.debts else ZERO for n in DEBTS),
    )
    entry = entries.add(account.now if at is None else at, account.now + OFFERED_SECONDS, snapshot)
    entries.remove(old.id for old in entries.newest()[KEPT_SNAPSHOTS:])
    account.wakes_publisher = True
    return entry


def take_tariff_snapshots(account: AccountTransaction) -> int:
    """Take the snapshots that Metering takes too (Table D-151). Return when the tariff changes."""
    terms = tariff_at(account.tariff_source.prices, "delivered", account.now)
    old = account.display_state.marks
    ending = SnapshotCause.END_OF_BILLING_PERIOD
    change = SnapshotCause.CHANGE_OF_TARIFF_INFORMATION
    new = {int(bit): terms.marks[bit] for bit in (ending, change) if bit in terms.marks}
    account.display_state.marks = new
    # A first billing period ends none.
    if old is not None and (cause := sum(b for b in {*old, change} if old.get(b) != new.get(b))):
        take_snapshot(account, SnapshotCause(cause))
    return terms.until


def stored_snapshots(account: AccountTransaction) -> list[Entry[Snapshot]]:
    """Return the stored snapshots, the oldest first."""
    return account.entries("snapshots", Snapshot).ending_after(0)


def find_snapshot(
    account: AccountTransaction, request: wire.GetPrepaySnapshot
) -> list[wire.PublishPrepaySnapshot]:
    """Return the matching snapshot at the request's offset, if there is one (D.7.2.3.8)."""
    wanted = UNSIGNED if request.snapshot_cause is None else request.snapshot_cause
    period = range(request.earliest_start_time, request.latest_end_time)
    found = [e for e in stored_snapshots(account) if e.start in period and e.value.cause & wanted]
    return [
        _snapshot_command(account, entry, len(found))
        for entry in found[request.snapshot_offset :][:1]
    ]


def announce_top_up(account: AccountTransaction, entry: LedgerEntry, answered: Peer | None) -> None:
    """Publish a top-up to the bound clients, except the one that has had it as its answer."""
    entries = account.entries("top_ups", TopUpAnnouncement)
    announcement = TopUpAnnouncement(
        amount=entry.amount,
        credit=account.state.credit,
        source=entry.details.source or 0,
        answered=(answered.eui64, answered.endpoint) if answered else None,
    )
    entries.prune(account.now)
    entries.add(account.now, account.now + OFFERED_SECONDS, announcement)
    account.wakes_publisher = True


def accepted_response(
    account: AccountTransaction, amount: Decimal, credit: Decimal, source: int
) -> wire.ConsumerTopUpResponse:
    value = account.to_wire(amount)
    remaining = account.to_wire(credit)
    return wire.ConsumerTopUpResponse(
        wire.TopUpResult.ACCEPTED,
        value,
        wire.OriginatingDevice(source),
        # The wire cannot tell -1 from "invalid".
        None if remaining == -1 else remaining,
    )


def due_publications(account: AccountTransaction, peer: Peer, shows: Callable[[int], bool]) -> Due:
    """Return the top-ups and snapshots that a client is to be sent (D.7.2.3.5.4, D.7.2.4.2).

    `shows` says whether a top-up of that time may be announced.
    """
    commands: dict[int, wire.ConsumerTopUpResponse | wire.PublishPrepaySnapshot] = {}
    for entry in account.entries("top_ups", TopUpAnnouncement).ending_after(account.now):
        announcement = entry.value
        if shows(entry.start) and announcement.answered != (peer.eui64, peer.endpoint):
            commands[entry.id] = accepted_response(
                account, announcement.amount, announcement.credit, announcement.source
            )
    for taken in account.entries("snapshots", Snapshot).ending_after(account.now):
        commands[taken.id] = _snapshot_command(account, taken, 1)
    return Due([Publication(str(key), partial(replace, commands[key])) for key in sorted(commands)])


def masked_code(entry: LedgerEntry) -> bytes:
    """Return a code's last digits behind stars. D.7.2.2.2.4 wants all, but they are not kept."""
    return f"{entry.details.ending:*>20}".encode()


def top_up_log(
    account: AccountTransaction, request: wire.GetTopUpLog, room: int
) -> list[wire.PublishTopUpLog]:
    count = _record_count(request.number_of_records, room, _TOP_UP_RECORD_OCTETS)
    records = [
        wire.TopUpRecord(masked_code(entry), _signed(account, entry.amount, entry.unit), entry.at)
        for entry in account.ledger.newest("top_up", 0, request.latest_end_time or FOREVER, count)
    ]
    parts = paging.split(records, room - _LOG_HEAD)
    return [wire.PublishTopUpLog(index, len(parts), part) for index, part in enumerate(parts)]


def debt_log(
    account: AccountTransaction, request: wire.GetDebtRepaymentLog, room: int
) -> list[wire.PublishDebtLog]:
    count = _record_count(request.number_of_debts, room, _DEBT_RECORD_OCTETS)
    number = None if request.debt_type is wire.DebtType.ALL_DEBTS else request.debt_type + 1
    records = [
        wire.DebtRecord(
            entry.at,
            _unsigned(account, -entry.amount, entry.unit),
            wire.DebtType((entry.details.debt or 1) - 1),
            _unsigned(account, entry.details.outstanding or ZERO, entry.unit),
        )
        for entry in account.ledger.repayments(number, request.latest_end_time or FOREVER, count)
    ]
    parts = paging.split(records, room - _LOG_HEAD)
    return [wire.PublishDebtLog(index, len(parts), part) for index, part in enumerate(parts)]


def _record_count(asked: int, room: int, record_octets: int) -> int:
    """Return how many records to send. 0 asks for all, which one answer may not have room for."""
    most = MOST_LOG_COMMANDS * ((room - _LOG_HEAD) // record_octets)
    return min(asked or most, most)


def _snapshot_command(
    account: AccountTransaction, entry: Entry[Snapshot], found: int
) -> wire.PublishPrepaySnapshot:
    """Return a snapshot as one command, whose 40 octets fit any transfer size."""
    taken = entry.value
    unit = entry.value.unit
    first, second, third = (_unsigned(account, debt, unit) for debt in taken.debts)
    status = wire.DebtCreditStatus(
        _signed(account, sum(taken.debts, ZERO), unit),
        first,
        second,
        third,
        _signed(account, taken.emergency, unit),
        _signed(account, taken.credit, unit),
    )
    return wire.PublishPrepaySnapshot(
        entry.id,
        entry.start,
        found,
        0,
        1,
        SnapshotCause(taken.cause),
        wire.PrepaySnapshotPayloadType.DEBT_CREDIT_STATUS,
        status,
    )


def _signed(account: AccountTransaction, amount: Decimal, unit: str) -> int:
    """Return an amount in today's currency and digits, which are all that a device knows."""
    count = account.to_wire(account.state.worth(amount, unit))
    return _INVALID_SIGNED if count is None else count


def _unsigned(account: AccountTransaction, amount: Decimal, unit: str) -> int:
    count = account.to_wire(account.state.worth(amount, unit), UNSIGNED)
    return UNSIGNED if count is None else count
