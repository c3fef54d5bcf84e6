"""What falls due as time passes: standing charges, instalments, orders, a new currency.

All that lies between `Account.seen` and now is done in order, in the transaction that moves
`seen`. So an outage loses nothing, and a clock that steps back repeats nothing.

Nothing falls due by a clock that is unverified, or that has jumped further than can be explained.
If a clock proves to have been ahead, `undo.py` takes back what it made fall due.
"""

import logging
from collections.abc import Callable
from decimal import Decimal
from functools import partial

from sedaemon.clusters.dated import FOREVER
from sedaemon.clusters.metering.periods import DAY, start_of
from sedaemon.clusters.metering.supply import CLOCK_SLACK_SECONDS
from sedaemon.clusters.prepayment import charges, orders, undo
from sedaemon.clusters.prepayment.account import HOUR, ZERO, Account
from sedaemon.clusters.prepayment.account_transaction import AccountTransaction
from sedaemon.clusters.prepayment.tariff_source import Conversion, conversion
from sedaemon.tariffs.amounts import plain
from sedaemon.zcl.prepayment import DebtRecoveryMethod

# The account is looked at so often at least. Twice as long is an outage or a step of the clock.
TICK_SECONDS = HOUR
_LEAP_SECONDS = 2 * TICK_SECONDS
# A clock that is no further behind, and may be wrong now, is simply waited for.
_PATIENCE_SECONDS = HOUR
_LONGEST_CATCH_UP = 400 * DAY

Due = tuple[int, Callable[[], None]]


def advance(books: AccountTransaction, *, confirmed: bool = False, was_wrong: bool = False) -> int:
    """Do what has fallen due, and say when more will.

    `confirmed` vouches for the clock. `was_wrong` says that it has just been put right.
    """
    account = books.account
    now = books.work.now
    if not books.work.is_time_verified:
        if not account.doubts_clock:
            account.awaits_verification = books.has_clock
        account.doubts_clock = True
        return FOREVER
    if not _judge_clock(books, confirmed=confirmed, was_wrong=was_wrong):
        account.doubts_clock = True
        return FOREVER
    account.follow_mode(now, charges=account.rules.charges)
    if account.in_money and books.supplier.is_catching_up():
        return FOREVER
    while (due := _next(books, account.seen))[0][0] <= now:
        for time, act in due:
            if time == due[0][0]:
                act()
                account.review()
        account.seen = max(account.seen, due[0][0])
    account.seen = max(account.seen, now)
    return due[0][0]


def _judge_clock(books: AccountTransaction, *, confirmed: bool, was_wrong: bool) -> bool:
    """Return whether a verified clock can be believed, and if so follow it from `seen`."""
    account = books.account
    now = books.work.now
    if account.opened_at is None:
        account.opened_at = account.seen = now
        if books.meter.meter(books.work).registers and not account.pauses:
            # The next reading will hold consumption from before there was an account.
            account.pauses = [(0, now)]
    seen = account.seen
    longest = books.settings.longest_outage.total_seconds()
    has_gone_back = now < seen - CLOCK_SLACK_SECONDS and (
        confirmed or (was_wrong and seen - now <= longest) or _was_ahead(books)
    )
    is_behind = now < seen - _PATIENCE_SECONDS and not has_gone_back
    if (is_behind or now - seen > longest) and not confirmed:
        account.awaits_verification = False
        return False
    if account.doubts_clock or has_gone_back:
        account.doubts_clock = account.awaits_verification = False
        books.needs_look = True
        account.metered_to = {way: min(time, now) for way, time in account.metered_to.items()}
    _follow_pauses(account, now, has_gone_back=has_gone_back)
    if has_gone_back:
        undo.go_back(books)
        leapt_from, leapt_to = account.leap
        # The clock may come back the rest of the way in a second step.
        account.leap = now - max(leapt_to - leapt_from - (seen - now), 0), now
    elif now - seen > _LEAP_SECONDS:
        account.leap = seen, now
        account.seen = max(seen, now - _LONGEST_CATCH_UP)
    return True


def _follow_pauses(account: Account, now: int, *, has_gone_back: bool) -> None:
    """Keep the times that were free of charges, in case the clock goes back and then returns.

    Going back forgets the pauses that lie ahead, and that the account was not yet open.
    """
    if account.before_going_back is None:
        if has_gone_back:
            opened_at = account.opened_at or 0
            pauses = [(max(start, opened_at), end) for start, end in account.pauses]
            later = [(start, end) for start, end in pauses if start < end]
            account.before_going_back = account.seen, [(0, opened_at), *later]
        return
    reached, pauses = account.before_going_back
    if now >= reached:
        account.before_going_back = None
        if now - account.seen > _LEAP_SECONDS:
            account.pauses = pauses


def _was_ahead(books: AccountTransaction) -> bool:
    """Return whether a clock that shows a time before `seen` was ahead then, and is right now."""
    account = books.account
    now = books.work.now
    leapt_from, leapt_to = account.leap
    if leapt_from - _PATIENCE_SECONDS <= now < leapt_to - _PATIENCE_SECONDS:
        return True
    # A host that nothing has vouched for may simply have started at an old time.
    if books.meter.node.clock.is_assumed():
        return False
    return account.seen - now <= max(leapt_to - leapt_from + _PATIENCE_SECONDS, _LEAP_SECONDS)


def _next(books: AccountTransaction, after: int) -> list[Due]:
    """The next of each kind, the soonest first. At one time, orders come before charges."""
    account = books.account
    zone = books.config.zone
    due: list[Due] = []
    if account.in_money and (change := conversion(books.supplier.prices, account.unit, after)):
        due.append((change.at, partial(_convert, books, change)))
    for entry in orders.pending(books).ending_after(0):
        due.append((entry.start, partial(undo.execute, books, entry)))
    midnight = start_of("day", after, zone, 1)
    due.append((midnight, partial(_charge_day, books, midnight)))
    for number, debt in sorted(account.debts.items()):
        time = debt.next_collection(after, zone)
        due.append((time, partial(_collect, books, number, time)))
    return sorted(due, key=lambda each: each[0])


def _charge_day(books: AccountTransaction, start: int) -> None:
    account = books.account
    rules = books.account.rules
    stated = books.supplier.standing_charge(start) if account.in_money else None
    is_waived = rules.waive_standing_charge and account.is_exhausted
    if stated is None or is_waived or account.paused_seconds(start, start + 1):
        return
    if (amount := account.worth(*stated)) is None:
        text = f"is in {account.unit}, so a standing charge in {stated[1]} is not taken."
        books.emit("uncharged", text, logging.WARNING)
        return
    if account.is_in_emergency and rules.defer_standing_charge:
        account.accrued += amount
    books.post("standing_charge", -amount, start, start_of("day", start, books.config.zone, 1))


def _collect(books: AccountTransaction, number: int, time: int) -> None:
    account = books.account
    debt = books.account.debts[number]
    if account.paused_seconds(time, time + 1):
        return
    amount = min(debt.instalment + debt.arrears, debt.amount)
    if account.rules.pause_debt and account.is_exhausted:
        catches_up = debt.method is DebtRecoveryMethod.CATCH_UP_BASED
        undo.set_arrears(books, number, amount if catches_up else ZERO, time)
        return
    if account.is_in_emergency and not account.rules.debt_from_emergency:
        account.accrued += amount
    undo.set_arrears(books, number, ZERO, time)
    repay(books, number, amount, time)


def repay(books: AccountTransaction, number: int, amount: Decimal, time: int | None = None) -> None:
    """From credit to a debt. `time` is when an instalment fell due."""
    debt = books.account.debts[number]
    debt.amount = plain(debt.amount - amount)
    books.post("debt", -amount, time, time, debt=number, outstanding=debt.amount)


def _convert(books: AccountTransaction, change: Conversion) -> None:
    account = books.account
    note = f"1 {account.unit} is {change.factor:f} {change.currency}"
    account.convert(change.currency, change.factor)
    books.panel.display_warning *= change.factor
    charges.convert_costs(books, change.factor)
    books.post("conversion", account.balance * (change.factor - 1), note=note)
