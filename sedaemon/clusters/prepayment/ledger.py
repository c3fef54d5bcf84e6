"""Every change of a balance, in order and to the last digit."""

from collections.abc import Iterable
from contextlib import closing
from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import groupby, takewhile
from sqlite3 import Row
from typing import Literal
from zoneinfo import ZoneInfo

from pydantic import BaseModel

from sedaemon.clusters.metering.periods import start_of
from sedaemon.clusters.prepayment.account import ZERO
from sedaemon.store import Transaction, get_value, put_value
from sedaemon.tariffs.amounts import plain

Kind = Literal[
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


class Details(BaseModel, frozen=True):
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
    id: int
    at: int
    kind: Kind
    # Negative for a charge.
    amount: Decimal
    balance: Decimal
    unit: str
    start: int | None
    end: int | None
    details: Details


class Ledger:
    """One account's, inside a transaction."""

    def __init__(self, db: Transaction, commodity: str) -> None:
        self._db = db
        self._commodity = commodity

    def last(self) -> LedgerEntry | None:
        return next(iter(self._select("1 ORDER BY id DESC LIMIT 1")), None)

    def append(self, line: LedgerEntry) -> LedgerEntry:
        """It is given its id."""
        return replace(line, id=self._put(line, None))

    def newest(self, kind: Kind | None, start: int, end: int, limit: int) -> list[LedgerEntry]:
        """Those made from `start` to `end`, both included, the newest first."""
        of_kind = "kind = ?" if kind else "? IS NULL"
        condition = f"{of_kind} AND at BETWEEN ? AND ? ORDER BY id DESC LIMIT ?"
        return self._select(condition, kind, start, end, limit)

    def repayments(self, debt: int | None, end: int, limit: int) -> list[LedgerEntry]:
        """Of one debt or of all, the newest first."""
        return self._select(
            "kind = 'debt' AND at <= ? AND NOT json_extract(details, '$.refunded') "
            "AND ifnull(json_extract(details, '$.debt') = ?, 1) ORDER BY id DESC LIMIT ?",
            *(end, debt, limit),
        )

    def standing(self, kind: Kind, start: int, end: int) -> list[LedgerEntry]:
        """Return the charges that touch a span and have not been refunded, the oldest first."""
        lines = self._select(
            f"kind = ? AND ends >= ? AND starts <= ? AND {_NOT_REFUNDED} ORDER BY id",
            *(kind, start, end),
        )
        # A change of tenancy or supplier names what it refunds only in its note.
        notes = {line.details.note for line in self._select("kind = 'refund' AND ends >= ?", start)}
        return [line for line in lines if f"of entry {line.id}" not in notes]

    def mark_refunded(self, ids: Iterable[int], refund_id: int) -> None:
        """Note that a refund has given entries back. The entries themselves stay as they are."""
        rows = [(entry_id, refund_id) for entry_id in ids]
        self._db.executemany("INSERT INTO prepay_refunded VALUES (?, ?)", rows)

    def take_back(self, after: int) -> list[LedgerEntry]:
        """Mark the charges that fell due after a time as refunded, and return them."""
        lines = self._select(
            f"kind IN ('standing_charge', 'debt') AND starts > ? AND {_NOT_REFUNDED} ORDER BY id",
            after,
        )
        for line in lines:
            details = line.details.model_copy(update={"refunded": True})
            self._put(replace(line, details=details), line.id)
        return lines

    def roll_up(self, join_before: int, fold_before: int, zone: ZoneInfo) -> None:
        """Only neighbours are joined, so the sum and every remaining balance stay as they were."""
        cursor = f"prepayment/{self._commodity}/rolled_up"
        old = self._made_before(
            start_of("day", join_before, zone), get_value(self._db, cursor) or 0
        )
        query = "SELECT entry, refund FROM prepay_refunded WHERE entry BETWEEN ? AND ?"
        refunds = dict(self._db.execute(query, (old[0].id, old[-1].id)).fetchall()) if old else {}

        def run_of(line: LedgerEntry) -> tuple[bool, int, int | None]:
            # A correction's entries have a note. They are for other days than the one they share.
            is_joinable = line.kind in _METERED and line.details.note is None
            return is_joinable, start_of("day", line.at, zone), refunds.get(line.id)

        for (is_joinable, *_), group in groupby(old, run_of):
            if is_joinable:
                self._join(list(group))
        if old:
            put_value(self._db, cursor, old[-1].id)
        if (oldest := self._made_before(start_of("day", fold_before, zone), 0))[1:]:
            last = replace(oldest[-1], start=None, end=None, details=Details())
            self._replace(oldest, [replace(last, kind="brought_forward", amount=last.balance)])

    def _made_before(self, time: int, after_id: int) -> list[LedgerEntry]:
        """In order, up to the first that was not."""
        query = "SELECT * FROM prepay_ledger WHERE commodity = ? AND id > ? ORDER BY id LIMIT ?"
        with closing(self._db.execute(query, (self._commodity, after_id, _BATCH))) as rows:
            return [_line(row) for row in takewhile(lambda row: row["at"] < time, rows)]

    def _join(self, run: list[LedgerEntry]) -> None:
        """Into one entry for each direction and unit."""
        alike: dict[tuple[str, str | None], list[LedgerEntry]] = {}
        for line in run:
            alike.setdefault((line.kind, line.details.quantity_unit), []).append(line)
        balance = run[0].balance - run[0].amount
        joined = []
        for lines in sorted(alike.values(), key=lambda lines: lines[-1].id):
            amount = plain(sum((line.amount for line in lines), ZERO))
            balance = plain(balance + amount)
            prices = {line.details.price for line in lines}
            details = Details(
                quantity=plain(sum((line.details.quantity or ZERO for line in lines), ZERO)),
                quantity_unit=lines[0].details.quantity_unit,
                price=prices.pop() if len(prices) == 1 else None,
            )
            joined.append(
                replace(
                    lines[-1],
                    amount=amount,
                    balance=balance,
                    start=min(line.start or 0 for line in lines),
                    end=max(line.end or 0 for line in lines),
                    details=details,
                )
            )
        self._replace(run, joined)

    def _replace(self, old: list[LedgerEntry], new: list[LedgerEntry]) -> None:
        self._db.executemany("DELETE FROM prepay_ledger WHERE id = ?", [(each.id,) for each in old])
        gone = {line.id for line in old} - {line.id for line in new}
        self._db.executemany("DELETE FROM prepay_refunded WHERE entry = ?", [(n,) for n in gone])
        for line in new:
            self._put(line, line.id)

    def _put(self, line: LedgerEntry, line_id: int | None) -> int:
        written = self._db.execute(
            "INSERT OR REPLACE INTO prepay_ledger VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
            (
                *(line_id, self._commodity, line.at, line.kind, str(line.amount)),
                *(str(line.balance), line.unit, line.start, line.end),
                line.details.model_dump_json(exclude_none=True),
            ),
        )
        return written.lastrowid or 0

    def _select(self, condition: str, *parameters: object) -> list[LedgerEntry]:
        query = f"SELECT * FROM prepay_ledger WHERE commodity = ? AND {condition}"
        return [_line(row) for row in self._db.execute(query, (self._commodity, *parameters))]


def _line(row: Row) -> LedgerEntry:
    return LedgerEntry(
        *(row["id"], row["at"], row["kind"], Decimal(row["amount"]), Decimal(row["balance"])),
        *(row["unit"], row["starts"], row["ends"], Details.model_validate_json(row["details"])),
    )
