"""Issues, cancels and redeems one-time top-up codes (SE 1.2a D.7.2.3.5).

An unused code is stored only as a salted digest. Redeeming it credits the account, pays debts their
share and announces the top-up. A sender of too many wrong codes is locked out for a while.
"""

import hashlib
import logging
import secrets
import unicodedata
from dataclasses import dataclass
from decimal import ROUND_DOWN, Decimal

from pydantic import BaseModel, Field

from sedaemon.clusters.amounts import minor_digits
from sedaemon.clusters.metering import start_of
from sedaemon.clusters.periods import DAY
from sedaemon.clusters.prepayment import records, scheduled_charges
from sedaemon.clusters.prepayment.account import HOUR, ZERO
from sedaemon.clusters.prepayment.account_transaction import AccountTransaction
from sedaemon.clusters.prepayment.stored import account_value
from sedaemon.errors import InputError
from sedaemon.network.device import Peer
from sedaemon.store import StoredValue
from sedaemon.tariffs.amounts import decimal_places
from sedaemon.zcl.prepayment import AlarmCode, OriginatingDevice, SnapshotCause, TopUpResult
from sedaemon.zcl.prepayment import PrepaymentAlarmStatus as Fault

DIGITS = 20
MAX_UNUSED_CODES = 10_000
# After so many wrong codes a sender waits a minute, and twice as long after each further one.
FREE_GUESSES = 5
FIRST_LOCK_SECONDS = 60
LONGEST_LOCK_SECONDS = HOUR
# With the 66 bits of a code, this puts a search of a stolen database out of reach.
_HASH_ROUNDS = 2000
KEPT_DIGITS = 4


class KeypadLock(BaseModel):
    """The wrong codes of each sender apart, so that one device cannot lock the customer out."""

    # How many wrong codes, and the time of the last.
    wrong: dict[str, tuple[int, int]] = Field(default_factory=dict)


# The recent wrong codes of an account.
_KEYPAD_LOCK: StoredValue[KeypadLock] = account_value("guesses", KeypadLock, default=KeypadLock())
# The salt of an account's code digests, in hexadecimal. It is made when it is first needed.
_SALT: StoredValue[str | None] = account_value("salt", str)


@dataclass(frozen=True)
class IssuedCode:
    """The record of a code, which does not hold its digits."""

    serial: int
    amount: Decimal
    unit: str
    state: str
    issued_at: int
    closed_at: int | None


@dataclass(frozen=True)
class TopUpSource:
    """The device or person that has entered a code."""

    # Its address, or a word for the operator.
    key: str
    name: str
    source: OriginatingDevice
    # Who is answered, and so needs no announcement.
    answered: Peer | None = None
    # A mirror speaks for every device, so it is never locked out. Its small buffer slows guessing.
    is_mirror: bool = False


@dataclass(frozen=True)
class TopUpOutcome:
    """The result of entering a code, and for how many seconds a locked sender must wait."""

    result: TopUpResult
    amount: Decimal | None = None
    to_debts: Decimal = ZERO
    locked_for: int = 0


def tidy_code(typed: str) -> str:
    """Return a code without the spaces and dashes that it is printed with."""
    text = unicodedata.normalize("NFKC", typed)
    return "".join(
        c for c in text if not c.isspace() and unicodedata.category(c) not in ("Pd", "Cf")
    )


def issue_codes(account: AccountTransaction, amount: Decimal, count: int) -> list[tuple[int, str]]:
    """Make codes, and return their serial numbers and digits, which are known only now."""
    state = account.state
    if state.in_money and decimal_places([amount]) > minor_digits(state.unit):
        raise InputError(f"{amount:f} is not an amount of {state.unit} that can be paid.")
    if account.step and account.to_wire(amount) is None:
        raise InputError(f"{account.format_amount(amount)} is more than devices can show.")
    if state.rules.max_top_up is not None and amount > state.rules.max_top_up:
        raise InputError(
            f"A top-up may be {account.format_amount(state.rules.max_top_up)} at most."
        )
    query = "SELECT count(*) FROM prepay_codes WHERE commodity = ? AND state = 'unused'"
    if (
        account.transaction.execute(query, (account.commodity,)).fetchone()[0] + count
        > MAX_UNUSED_CODES
    ):
        raise InputError(
            f"No more than {MAX_UNUSED_CODES:,} codes can be unused. Cancel some first."
        )
    issued = []
    for _ in range(count):
        code = f"{secrets.randbelow(10**DIGITS):0{DIGITS}d}"
        added = account.transaction.execute(
            "INSERT INTO prepay_codes (commodity, digest, amount, unit, issued_at) "
            "VALUES (?, ?, ?, ?, ?)",
            (account.commodity, _digest(account, code), str(amount), state.unit, account.now),
        )
        issued.append((added.lastrowid or 0, code))
    serials = [serial for serial, _ in issued]
    noun = "codes" if count > 1 else "code"
    text = f"has {count} new top-up {noun} of {account.format_amount(amount)}."
    account.emit("codes", text, serials=serials, amount=f"{amount:f}")
    return issued


def issued_codes(account: AccountTransaction, state: str | None, limit: int) -> list[IssuedCode]:
    """Return the codes in one state or in any, the newest first."""
    rows = account.transaction.execute(
        "SELECT * FROM prepay_codes WHERE commodity = ? AND state = ifnull(?, state) "
        "ORDER BY serial DESC LIMIT ?",
        (account.commodity, state, limit),
    )
    return [
        IssuedCode(
            serial=row["serial"],
            amount=Decimal(row["amount"]),
            unit=row["unit"],
            state=row["state"],
            issued_at=row["issued_at"],
            closed_at=row["closed_at"],
        )
        for row in rows
    ]


def cancel_code(account: AccountTransaction, serial: int) -> None:
    """Make an unused code invalid."""
    query = "SELECT state FROM prepay_codes WHERE commodity = ? AND serial = ?"
    row = account.transaction.execute(query, (account.commodity, serial)).fetchone()
    if row is None:
        raise InputError(f"No code has the number {serial}. See `sedaemon prepay codes`.")
    if row["state"] == "used":
        raise InputError(
            f"Code {serial} has been used. `sedaemon prepay adjust` takes credit back."
        )
    _set_code_state(account, serial, "cancelled")
    account.emit("code_cancelled", f"no longer takes code {serial}.", serial=serial)


def prune(account: AccountTransaction, closed_before: int) -> None:
    """Forget old used and cancelled codes. A forgotten code is invalid, so it works only once."""
    account.transaction.execute("DELETE FROM prepay_codes WHERE closed_at < ?", (closed_before,))


def redeem_code(account: AccountTransaction, typed: str, sender: TopUpSource) -> TopUpOutcome:
    """Spend a code in the transaction that credits it, or count it as a wrong guess."""
    now = account.transaction.now
    guesses = account.get(_KEYPAD_LOCK)
    # A clock that has stepped back neither lifts a lock nor makes it last for years.
    wrong = {key: (n, min(at, now)) for key, (n, at) in guesses.wrong.items() if now - at < DAY}
    count, last = wrong.get(sender.key, (0, now))
    if (left := last + _lock_seconds(count) - now) > 0:
        outcome = TopUpOutcome(TopUpResult.REJECTED_KEYPAD_LOCK, locked_for=left)
    else:
        outcome = _check_and_credit(account, tidy_code(typed), sender)
        if outcome.result is TopUpResult.ACCEPTED:
            wrong.pop(sender.key, None)
        else:
            reason = outcome.result.name.removeprefix("REJECTED_").lower()
            text = f"refused a code from {sender.name}: {reason.replace('_', ' ')}."
            account.emit("refused", text, logging.WARNING, reason=reason, by=sender.name)
        if outcome.result is TopUpResult.REJECTED_INVALID_TOP_UP and not sender.is_mirror:
            wrong[sender.key] = count + 1, now
    account.put(_KEYPAD_LOCK, KeypadLock(wrong=wrong))
    return outcome


def shift_keypad_locks(account: AccountTransaction, seconds: int) -> None:
    """Move the wrong codes' times with a step of the clock, so that a lock goes by elapsed time."""
    if wrong := account.get(_KEYPAD_LOCK).wrong:
        moved = {key: (count, at + seconds) for key, (count, at) in wrong.items()}
        account.put(_KEYPAD_LOCK, KeypadLock(wrong=moved))


def resume_keypad_locks(account: AccountTransaction) -> None:
    """Let each lock go on from where it had got to, after a start with an unverified clock."""
    times = [at for _, at in account.get(_KEYPAD_LOCK).wrong.values()]
    shift_keypad_locks(account, account.transaction.now - max([account.state.seen, *times]))


def _lock_seconds(wrong: int) -> int:
    if wrong < FREE_GUESSES:
        return 0
    return min(FIRST_LOCK_SECONDS << min(wrong - FREE_GUESSES, 16), LONGEST_LOCK_SECONDS)


def _check_and_credit(account: AccountTransaction, code: str, sender: TopUpSource) -> TopUpOutcome:
    state = account.state
    rules = account.state.rules
    if not (len(code) == DIGITS and code.isascii() and code.isdigit()):
        _note_fault(account, Fault.TOP_UP_CODE_ERROR, AlarmCode.TOP_UP_CODE_ERROR)
        return TopUpOutcome(TopUpResult.REJECTED_INVALID_TOP_UP)
    query = "SELECT * FROM prepay_codes WHERE commodity = ? AND digest = ?"
    row = account.transaction.execute(query, (account.commodity, _digest(account, code))).fetchone()
    if row is None or row["state"] == "cancelled":
        _note_fault(account, Fault.TOP_UP_CODE_INVALID, AlarmCode.TOP_UP_CODE_INVALID)
        return TopUpOutcome(TopUpResult.REJECTED_INVALID_TOP_UP)
    if row["state"] == "used":
        _note_fault(account, Fault.TOP_UP_CODE_ALREADY_USED, AlarmCode.TOP_UP_ALREADY_USED)
        return TopUpOutcome(TopUpResult.REJECTED_DUPLICATE_TOP_UP)
    if (amount := state.worth(Decimal(row["amount"]), row["unit"])) is None:
        return TopUpOutcome(TopUpResult.REJECTED_ERROR)
    if rules.max_top_up is not None and amount > rules.max_top_up:
        return TopUpOutcome(TopUpResult.REJECTED_TOP_UP_VALUE_TOO_LARGE)
    week = start_of("week", account.now, account.config.zone)
    recovered = state.recovered[1] if state.recovered[0] == week else ZERO
    shares = _shares(account, amount, recovered)
    to_debts = sum(shares.values(), ZERO)
    if rules.max_credit is not None and state.balance + amount - to_debts > rules.max_credit:
        return TopUpOutcome(TopUpResult.REJECTED_MAX_CREDIT_REACHED)
    _set_code_state(account, row["serial"], "used")
    details = {"serial": row["serial"], "ending": code[-KEPT_DIGITS:], "source": sender.source}
    entry = account.post("top_up", amount, None, None, by=sender.name, **details)
    for number, share in shares.items():
        scheduled_charges.repay(account, number, share)
    state.total_added += amount
    state.recovered = (week, recovered + to_debts)
    account.display_state.code_faults = 0
    state.review()
    records.announce_top_up(account, entry, sender.answered)
    records.take_snapshot(account, SnapshotCause.TOP_UP_ADDITION)
    return TopUpOutcome(TopUpResult.ACCEPTED, amount, to_debts)


def _shares(account: AccountTransaction, amount: Decimal, recovered: Decimal) -> dict[int, Decimal]:
    """Return what each debt takes of a top-up: whole coins, within the weekly cap (D.7.2.2.1.7)."""
    state = account.state
    cap = account.state.rules.debt_cap
    shares = {}
    left = amount if cap is None else min(amount, cap - recovered)
    for number, debt in sorted(state.debts.items()):
        coin = Decimal(1).scaleb(-minor_digits(state.unit))
        wanted = (amount * debt.share).scaleb(-4).quantize(coin, ROUND_DOWN)
        share = min(wanted, debt.amount, left)
        if share > 0 and not debt.is_timed and debt.start <= account.now:
            shares[number] = share
            left = left - share
    return shares


def _note_fault(account: AccountTransaction, bit: Fault, alarm: AlarmCode) -> None:
    account.display_state.code_faults |= bit
    account.raise_alarm(alarm)


def _set_code_state(account: AccountTransaction, serial: int, state: str) -> None:
    query = "UPDATE prepay_codes SET state = ?, closed_at = ? WHERE serial = ?"
    account.transaction.execute(query, (state, account.now, serial))


def _digest(account: AccountTransaction, code: str) -> bytes:
    salt = account.get(_SALT)
    if salt is None:
        salt = secrets.token_hex(16)
        account.put(_SALT, salt)
    return hashlib.pbkdf2_hmac("sha256", code.encode(), bytes.fromhex(salt), _HASH_ROUNDS)
