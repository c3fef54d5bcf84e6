"""The operations that list a prepayment account's ledger and snapshots, and take a snapshot."""

import asyncio
from typing import Annotated

from pydantic import Field

from sedaemon.clock import from_zigbee
from sedaemon.clusters.dated import FOREVER, Entry
from sedaemon.clusters.prepayment import EntryKind, LedgerEntry, Snapshot, take_snapshot
from sedaemon.config.fields import AnyCase
from sedaemon.errors import InputError
from sedaemon.headend.context import OperationContext
from sedaemon.headend.operation import Moment, Scope, View, When, moment, operation
from sedaemon.headend.operations.meter import Quantity
from sedaemon.headend.operations.prepay import (
    OfAccount,
    server_of,
)
from sedaemon.zcl.prepayment import SnapshotCause


class ReadLedger(OfAccount):
    """A request for the newest entries of an account's ledger, by kind and span of time."""

    kind: Annotated[EntryKind, AnyCase] | None = None
    start: When | None = None
    end: When | None = None
    limit: int = Field(100, ge=1, le=20_000, description="The newest so many.")


class EntryView(View):
    """One entry of an account's ledger, with the balance after it."""

    id: int
    at: Moment
    kind: EntryKind
    amount: Quantity
    balance: Quantity
    unit: str
    start: Moment | None
    end: Moment | None
    quantity: Quantity | None
    quantity_unit: str | None
    price: Quantity | None
    code: int | None
    debt: int | None
    by: str | None
    note: str | None


class SnapshotView(View):
    """An account's credit and debts, as they were frozen at one time."""

    id: int
    at: Moment
    causes: list[str]
    unit: str
    credit: Quantity
    emergency_credit: Quantity
    debts: list[Quantity]


@operation("prepay.ledger", Scope.READ)
async def read_ledger(context: OperationContext, request: ReadLedger) -> list[EntryView]:
    """List the ledger's entries, oldest first by the time at which each was made."""
    start = context.past_time(request.start) if request.start else 0
    end = context.end_time(request.end, request.start) if request.end else FOREVER
    if start > end:
        raise InputError("The start is after the end. A time in the past looks like -7d.")
    entries = await server_of(context, request).preview(
        lambda account: account.ledger.newest(request.kind, start, end, request.limit)
    )
    return await asyncio.to_thread(list, map(_entry_view, reversed(entries)))


@operation("prepay.snapshot", Scope.FULL)
async def snapshot(context: OperationContext, request: OfAccount) -> SnapshotView:
    """Freeze the credit and the debts now."""
    return await server_of(context, request).transaction(
        lambda account: _snapshot_view(take_snapshot(account, SnapshotCause.GENERAL))
    )


@operation("prepay.snapshots", Scope.READ)
async def list_snapshots(context: OperationContext, request: OfAccount) -> list[SnapshotView]:
    """List the snapshots of an account, oldest first."""
    return list(map(_snapshot_view, await server_of(context, request).snapshots()))


def _entry_view(entry: LedgerEntry) -> EntryView:
    return EntryView(
        id=entry.id,
        at=from_zigbee(entry.at),
        kind=entry.kind,
        amount=entry.amount,
        balance=entry.balance,
        unit=entry.unit,
        start=moment(entry.start),
        end=moment(entry.end),
        code=entry.details.serial,
        **entry.details.model_dump(
            include={"quantity", "quantity_unit", "price", "debt", "by", "note"}
        ),
    )


def _snapshot_view(entry: Entry[Snapshot]) -> SnapshotView:
    taken = entry.value
    return SnapshotView(
        id=entry.id,
        at=from_zigbee(entry.start),
        causes=[(bit.name or "").lower() for bit in SnapshotCause(taken.cause)],
        unit=taken.unit,
        credit=taken.credit,
        emergency_credit=taken.emergency,
        debts=list(taken.debts),
    )
