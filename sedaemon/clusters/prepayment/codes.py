"""One-time top-up codes: issuing, redeeming, and a brake on guessing (SE 1.2a D.7.2.3.5)."""

import hashlib
import logging
import secrets
import unicodedata
from dataclasses import dataclass
from decimal import ROUND_DOWN, Decimal
from sqlite3 import Row

from pydantic import BaseModel, Field

from sedaemon.clusters.metering.periods import DAY, start_of
from sedaemon.clusters.prepayment import records, scheduled_charges
from sedaemon.clusters.prepayment.account import HOUR, ZERO
from sedaemon.clusters.prepayment.account_transaction import AccountTransaction
from sedaemon.clusters.price.values import minor_digits
from sedaemon.errors import InputError
from sedaemon.network.device import Peer
from sedaemon.store import get_value, put_value
from sedaemon.zcl.prepayment import AlarmCode, OriginatingDevice, SnapshotCause, TopUpResult
from sedaemon.zcl.prepayment import PrepaymentAlarmStatus as Fault

DIGITS = 20
MAX_UNUSED = 10_000
# After so many wrong codes a sender waits a minute, and twice as long after each further one.
FREE_GUESSES, FIRST_LOCK_SECONDS, LONGEST_LOCK_SECONDS = 5, 60, HOUR
# With the 66 bits of a code, this puts a search of a stolen database out of reach.
_HASH_ROUNDS = 2000
KEPT_DIGITS = 4


class KeypadLock(BaseModel):
    """For each sender apart, so that one device cannot lock the customer out."""

    # How many wrong codes, and the time of the last.
    wrong: dict[str, tuple[int, int]] = Field(default_factory=dict)


@dataclass(frozen=True)
class TopUpSource:
    # Its address, or a word for the operator.
    key: str
    name: str
    source: OriginatingDevice
    # Who is answered, and so needs no announcement.
    answered: Peer | None = None
    # A mirror speaks for every device, so it is never locked out. Its small mailbox slows guessing.
    is_mirror: bool = False


@dataclass(frozen=True)
class TopUpOutcome:
    result: TopUpResult
    amount: Decimal | None = None
    to_debts: Decimal = ZERO
    locked_for: int = 0


def tidy(typed: str) -> str:
    """Without the spaces and dashes that it is printed with."""
    text = unicodedata.normalize("NFKC", typed)
    return "".join(
        c for c in text if not c.isspace() and unicodedata.category(c) not in ("Pd", "Cf")
    )


def issue(books: AccountTransaction, amount: Decimal, count: int) -> list[tuple[int, str]]:
    """Serial numbers and codes. This is the only time that the codes are known."""
    account = books.account
    db = books.db
    if account.rules.max_top_up is not None and amount > account.rules.max_top_up:
        raise InputError(f"A top-up may be {books.words(account.rules.max_top_up)} at most.")
    query = "SELECT count(*) FROM prepay_codes WHERE commodity = ? AND state = 'unused'"
    if db.execute(query, (books.commodity,)).fetchone()[0] + count > MAX_UNUSED:
        raise InputError(f"No more than {MAX_UNUSED:,} codes can be unused. Cancel some first.")
    issued = []
    for _ in range(count):
        code = f"{secrets.randbelow(10**DIGITS):0{DIGITS}d}"
        added = db.execute(
            "INSERT INTO prepay_codes (commodity, digest, amount, unit, issued_at) "
            "VALUES (?, ?, ?, ?, ?)",
            (books.commodity, _digest(books, code), str(amount), account.unit, books.now),
        )
        issued.append((added.lastrowid or 0, code))
    serials = [serial for serial, _ in issued]
    text = f"has {count} new top-up code{'s' * (count > 1)} of {books.words(amount)}."
    books.emit("codes", text, serials=serials, amount=f"{amount:f}")
    return issued


def listed(books: AccountTransaction, state: str | None, limit: int) -> list[Row]:
    """The newest first."""
    return books.db.execute(
        "SELECT * FROM prepay_codes WHERE commodity = ? AND state = ifnull(?, state) "
        "ORDER BY serial DESC LIMIT ?",
        (books.commodity, state, limit),
    ).fetchall()


def cancel(books: AccountTransaction, serial: int) -> None:
    query = "SELECT state FROM prepay_codes WHERE commodity = ? AND serial = ?"
    row = books.db.execute(query, (books.commodity, serial)).fetchone()
    if row is None:
        raise InputError(f"No code has the number {serial}. See `sedaemon prepay codes`.")
    if row["state"] == "used":
        raise InputError(
            f"Code {serial} has been used. `sedaemon prepay adjust` takes credit back."
        )
    _close(books, serial, "cancelled")
    books.emit("code_cancelled", f"no longer takes code {serial}.", serial=serial)


def prune(books: AccountTransaction, closed_before: int) -> None:
    """A code that is forgotten is invalid, so it still works only once."""
    books.db.execute("DELETE FROM prepay_codes WHERE closed_at < ?", (closed_before,))


def redeem(books: AccountTransaction, typed: str, sender: TopUpSource) -> TopUpOutcome:
    """The code is spent in the transaction that credits it, or counts as a guess."""
    now = books.work.now
    name = books.name("guesses")
    guesses = books.work.load(name, KeypadLock)
    # A clock that has stepped back neither lifts a lock nor makes it last for years.
    wrong = {key: (n, min(at, now)) for key, (n, at) in guesses.wrong.items() if now - at < DAY}
    count, last = wrong.get(sender.key, (0, now))
    if (left := last + _lock_seconds(count) - now) > 0:
        outcome = TopUpOutcome(TopUpResult.REJECTED_KEYPAD_LOCK, locked_for=left)
    else:
        outcome = _try(books, tidy(typed), sender)
        if outcome.result is TopUpResult.ACCEPTED:
            wrong.pop(sender.key, None)
        else:
            reason = outcome.result.name.removeprefix("REJECTED_").lower()
            text = f"refused a code from {sender.name}: {reason.replace('_', ' ')}."
            books.emit("refused", text, logging.WARNING, reason=reason, by=sender.name)
        if outcome.result is TopUpResult.REJECTED_INVALID_TOP_UP and not sender.is_mirror:
            wrong[sender.key] = count + 1, now
    books.work.save(name, KeypadLock(wrong=wrong))
    return outcome


def move_guesses(books: AccountTransaction, seconds: int) -> None:
    """Move the wrong codes' times with a step of the clock, so that a lock goes by elapsed time."""
    name = books.name("guesses")
    if wrong := books.work.load(name, KeypadLock).wrong:
        moved = {key: (count, at + seconds) for key, (count, at) in wrong.items()}
        books.work.save(name, KeypadLock(wrong=moved))


def resume_guesses(books: AccountTransaction) -> None:
    """After a start with an unverified clock, let each lock go on from where it had got to."""
    times = [at for _, at in books.work.load(books.name("guesses"), KeypadLock).wrong.values()]
    move_guesses(books, books.work.now - max([books.account.seen, *times]))


def _lock_seconds(wrong: int) -> int:
    if wrong < FREE_GUESSES:
        return 0
    return min(FIRST_LOCK_SECONDS << min(wrong - FREE_GUESSES, 16), LONGEST_LOCK_SECONDS)


def _try(books: AccountTransaction, code: str, sender: TopUpSource) -> TopUpOutcome:
    account = books.account
    rules = books.account.rules
    if not (len(code) == DIGITS and code.isascii() and code.isdigit()):
        _fault(books, Fault.TOP_UP_CODE_ERROR, AlarmCode.TOP_UP_CODE_ERROR)
        return TopUpOutcome(TopUpResult.REJECTED_INVALID_TOP_UP)
    query = "SELECT * FROM prepay_codes WHERE commodity = ? AND digest = ?"
    row = books.db.execute(query, (books.commodity, _digest(books, code))).fetchone()
    if row is None or row["state"] == "cancelled":
        _fault(books, Fault.TOP_UP_CODE_INVALID, AlarmCode.TOP_UP_CODE_INVALID)
        return TopUpOutcome(TopUpResult.REJECTED_INVALID_TOP_UP)
    if row["state"] == "used":
        _fault(books, Fault.TOP_UP_CODE_ALREADY_USED, AlarmCode.TOP_UP_ALREADY_USED)
        return TopUpOutcome(TopUpResult.REJECTED_DUPLICATE_TOP_UP)
    if (amount := account.worth(Decimal(row["amount"]), row["unit"])) is None:
        return TopUpOutcome(TopUpResult.REJECTED_ERROR)
    if rules.max_top_up is not None and amount > rules.max_top_up:
        return TopUpOutcome(TopUpResult.REJECTED_TOP_UP_VALUE_TOO_LARGE)
    week = start_of("week", books.now, books.config.zone)
    recovered = account.recovered[1] if account.recovered[0] == week else ZERO
    shares = _shares(books, amount, recovered)
    to_debts = sum(shares.values(), ZERO)
    if rules.max_credit is not None and account.balance + amount - to_debts > rules.max_credit:
        return TopUpOutcome(TopUpResult.REJECTED_MAX_CREDIT_REACHED)
    _close(books, row["serial"], "used")
    details = {"serial": row["serial"], "ending": code[-KEPT_DIGITS:], "source": sender.source}
    line = books.post("top_up", amount, None, None, by=sender.name, **details)
    for number, share in shares.items():
        scheduled_charges.repay(books, number, share)
    account.total_added += amount
    account.recovered = (week, recovered + to_debts)
    books.panel.code_faults = 0
    account.review()
    records.announce(books, line, sender.answered)
    records.take_snapshot(books, SnapshotCause.TOP_UP_ADDITION)
    return TopUpOutcome(TopUpResult.ACCEPTED, amount, to_debts)


def _shares(books: AccountTransaction, amount: Decimal, recovered: Decimal) -> dict[int, Decimal]:
    """What each debt takes of a top-up, in whole coins, within the weekly cap (D.7.2.2.1.7)."""
    account = books.account
    cap = books.account.rules.debt_cap
    shares = {}
    left = amount if cap is None else min(amount, cap - recovered)
    for number, debt in sorted(account.debts.items()):
        coin = Decimal(1).scaleb(-minor_digits(account.unit))
        wanted = (amount * debt.share).scaleb(-4).quantize(coin, ROUND_DOWN)
        share = min(wanted, debt.amount, left)
        if share > 0 and not debt.is_timed and debt.start <= books.now:
            shares[number] = share
            left = left - share
    return shares


def _fault(books: AccountTransaction, bit: Fault, alarm: AlarmCode) -> None:
    books.panel.code_faults |= bit
    books.alarm(alarm)


def _close(books: AccountTransaction, serial: int, state: str) -> None:
    query = "UPDATE prepay_codes SET state = ?, closed_at = ? WHERE serial = ?"
    books.db.execute(query, (state, books.now, serial))


def _digest(books: AccountTransaction, code: str) -> bytes:
    name = books.name("salt")
    if (salt := get_value(books.db, name)) is None:
        put_value(books.db, name, salt := secrets.token_hex(16))
    return hashlib.pbkdf2_hmac("sha256", code.encode(), bytes.fromhex(salt), _HASH_ROUNDS)
