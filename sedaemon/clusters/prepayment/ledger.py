"""The ledger of a prepayment account: every change of its balance, in order and unrounded.

Each entry holds an amount and the balance after it. The account's balance is that of the last entry
and is stored nowhere else, so it is always the sum of the amounts.

An amount is never edited. A wrong charge is put right by a refund, which is a new entry, and is
marked so that it cannot be refunded twice. There are three marks:

- A correction of readings or prices lists the charge in the table `prepay_refunded`.
- A correction of the clock sets `refunded` in the charge's details.
- A change of tenancy or supplier names the charge in the note of its refund.

`roll_up` keeps the ledger small in two stages. First, neighbouring entries for one day's
consumption or export are joined. Later, the oldest entries become one that brings their balance
forward. Neither changes the sum.
"""

from collections.abc import Iterable
from contextlib import closing
from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import groupby, takewhile
from sqlite3 import Row
from typing import Literal
from zoneinfo import ZoneInfo

from pydantic import BaseModel

from sedaemon.clusters.metering import start_of
from sedaemon.clusters.prepayment.account import ZERO
from sedaemon.clusters.prepayment.stored import account_value
from sedaemon.store import StoredValue, Transaction
from sedaemon.tariffs.amounts import plain

EntryKind = Literal[
    "top_up",
    "consumption",
    "export",
    "standing_charge",
    "debt",
    "adjustment",
    "refund",
    "conversion",
    "brought_forward",
]
_METERED = ("consumption", "export")
# So many entries are rolled up in one transaction at most.
_BATCH = 5000
_NOT_REFUNDED = (
    "NOT json_extract(details, '$.refunded') AND id NOT IN (SELECT entry FROM prepay_refunded)"
)
# The id of the last entry that `roll_up` has considered for joining.
_ROLLED_UP: StoredValue[int] = account_value("rolled_up", int, default=0)


class EntryDetails(BaseModel, frozen=True):
    """The particulars of a ledger entry. Each field applies to some kinds only."""

    # Of consumption and export. Entries that were joined have no one price.
    quantity: Decimal | None = None
    quantity_unit: str | None = None
    price: Decimal | None = None
    # Of a top-up: its code's number and last digits, and the Originating Device.
    serial: int | None = None
    ending: str | None = None
    source: int | None = None
    # Of a debt's repayment.
    debt: int | None = None
    outstanding: Decimal | None = None
    refunded: bool = False
    by: str | None = None
    note: str | None = None


@dataclass(frozen=True)
class LedgerEntry:
    """One change of the balance, made at `at` for the time from `start` to `end`."""

    id: int
    at: int
    kind: EntryKind
    # Negative for a charge.
    amount: Decimal
    balance: Decimal
    unit: str
    start: int | None
    end: int | None
    details: EntryDetails


class Ledger:
    """The entries of one account, inside a transaction."""

    def __init__(self, transaction: Transaction, commodity: str) -> None:
        self._transaction = transaction
        self._commodity = commodity

    def last(self) -> LedgerEntry | None:
        return next(iter(self._select("1 ORDER BY id DESC LIMIT 1")), None)

    def append(self, entry: LedgerEntry) -> LedgerEntry:
        """Store a new entry, and return it with its id."""
        return replace(entry, id=self._put(entry, None))

    def newest(self, kind: EntryKind | None, start: int, end: int, limit: int) -> list[LedgerEntry]:
        """Return the entries made from `start` to `end`, both included, the newest first."""
        of_kind = "kind = ?" if kind else "? IS NULL"
        condition = f"{of_kind} AND at BETWEEN ? AND ? ORDER BY id DESC LIMIT ?"
        return self._select(condition, kind, start, end, limit)

    def repayments(self, debt: int | None, end: int, limit: int) -> list[LedgerEntry]:
        """Return the repayments of one debt or of all, the newest first."""
        return self._select(
            "kind = 'debt' AND at <= ? AND NOT json_extract(details, '$.refunded') "
            "AND ifnull(json_extract(details, '$.debt') = ?, 1) ORDER BY id DESC LIMIT ?",
            end,
            debt,
            limit,
        )

    def unrefunded(self, kind: EntryKind, start: int, end: int) -> list[LedgerEntry]:
        """Return the charges that touch a span and have not been refunded, the oldest first."""
        entries = self._select(
            f"kind = ? AND ends >= ? AND starts <= ? AND {_NOT_REFUNDED} ORDER BY id",
            kind,
            start,
            end,
        )
        # A change of tenancy or supplier names what it refunds only in its note.
        notes = {
            entry.details.note for entry in self._select("kind = 'refund' AND ends >= ?", start)
        }
        return [entry for entry in entries if f"of entry {entry.id}" not in notes]

    def mark_refunded(self, ids: Iterable[int], refund_id: int) -> None:
        """Note that a refund has given entries back. The entries themselves stay as they are."""
        rows = [(entry_id, refund_id) for entry_id in ids]
        self._transaction.executemany("INSERT INTO prepay_refunded VALUES (?, ?)", rows)

    def mark_refunded_after(self, after: int) -> list[LedgerEntry]:
        """Mark the charges that fell due after a time as refunded, and return them."""
        entries = self._select(
            f"kind IN ('standing_charge', 'debt') AND starts > ? AND {_NOT_REFUNDED} ORDER BY id",
            after,
        )
        for entry in entries:
            details = entry.details.model_copy(update={"refunded": True})
            self._put(replace(entry, details=details), entry.id)
        return entries

    def roll_up(self, join_before: int, fold_before: int, zone: ZoneInfo) -> None:
        """Join the metered entries of old days, and fold the oldest entries into one.

        Only neighbours are joined, so the sum and every remaining balance stay as they were.
        """
        cursor = _ROLLED_UP.of(commodity=self._commodity)
        old = self._made_before(start_of("day", join_before, zone), self._transaction.get(cursor))
        query = "SELECT entry, refund FROM prepay_refunded WHERE entry BETWEEN ? AND ?"
        refunds = (
            dict(self._transaction.execute(query, (old[0].id, old[-1].id)).fetchall())
            if old
            else {}
        )

        def run_of(entry: LedgerEntry) -> tuple[bool, int, int | None]:
            # A correction's entries have a note. They are for other days than the one they share.
            is_joinable = entry.kind in _METERED and entry.details.note is None
            return is_joinable, start_of("day", entry.at, zone), refunds.get(entry.id)

        for (is_joinable, *_), group in groupby(old, run_of):
            if is_joinable:
                self._join(list(group))
        if old:
            self._transaction.put(cursor, old[-1].id)
        oldest = self._made_before(start_of("day", fold_before, zone), 0)
        if len(oldest) > 1:
            last = replace(oldest[-1], start=None, end=None, details=EntryDetails())
            self._replace(oldest, [replace(last, kind="brought_forward", amount=last.balance)])

    def _made_before(self, time: int, after_id: int) -> list[LedgerEntry]:
        """Return the entries after an id, in order, up to the first not made before `time`."""
        query = "SELECT * FROM prepay_ledger WHERE commodity = ? AND id > ? ORDER BY id LIMIT ?"
        with closing(self._transaction.execute(query, (self._commodity, after_id, _BATCH))) as rows:
            return [_entry(row) for row in takewhile(lambda row: row["at"] < time, rows)]

    def _join(self, run: list[LedgerEntry]) -> None:
        """Replace neighbouring entries by one for each direction and unit."""
        alike: dict[tuple[str, str | None], list[LedgerEntry]] = {}
        for entry in run:
            alike.setdefault((entry.kind, entry.details.quantity_unit), []).append(entry)
        balance = run[0].balance - run[0].amount
        joined = []
        for entries in sorted(alike.values(), key=lambda entries: entries[-1].id):
            amount = plain(sum((entry.amount for entry in entries), ZERO))
            balance = plain(balance + amount)
            prices = {entry.details.price for entry in entries}
            details = EntryDetails(
                quantity=plain(sum((entry.details.quantity or ZERO for entry in entries), ZERO)),
                quantity_unit=entries[0].details.quantity_unit,
                price=prices.pop() if len(prices) == 1 else None,
            )
            joined.append(
                replace(
                    entries[-1],
                    amount=amount,
                    balance=balance,
                    start=min(entry.start or 0 for entry in entries),
                    end=max(entry.end or 0 for entry in entries),
                    details=details,
                )
            )
        self._replace(run, joined)

    def _replace(self, old: list[LedgerEntry], new: list[LedgerEntry]) -> None:
        self._transaction.executemany(
            "DELETE FROM prepay_ledger WHERE id = ?", [(each.id,) for each in old]
        )
        gone = {entry.id for entry in old} - {entry.id for entry in new}
        self._transaction.executemany(
            "DELETE FROM prepay_refunded WHERE entry = ?", [(n,) for n in gone]
        )
        for entry in new:
            self._put(entry, entry.id)

    def _put(self, entry: LedgerEntry, entry_id: int | None) -> int:
        written = self._transaction.execute(
            "INSERT OR REPLACE INTO prepay_ledger VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
            (
                entry_id,
                self._commodity,
                entry.at,
                entry.kind,
                str(entry.amount),
                str(entry.balance),
                entry.unit,
                entry.start,
                entry.end,
                entry.details.model_dump_json(exclude_none=True),
            ),
        )
        return written.lastrowid or 0

    def _select(self, condition: str, *parameters: object) -> list[LedgerEntry]:
        query = f"SELECT * FROM prepay_ledger WHERE commodity = ? AND {condition}"
        return [
            _entry(row) for row in self._transaction.execute(query, (self._commodity, *parameters))
        ]


def _entry(row: Row) -> LedgerEntry:
    return LedgerEntry(
        id=row["id"],
        at=row["at"],
        kind=row["kind"],
        amount=Decimal(row["amount"]),
        balance=Decimal(row["balance"]),
        unit=row["unit"],
        start=row["starts"],
        end=row["ends"],
        details=EntryDetails.model_validate_json(row["details"]),
    )
