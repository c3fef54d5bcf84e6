"""What falls due as time passes: standing charges, instalments, orders, a new currency.

All that lies between `Account.seen` and now is done in order, in the transaction that moves
`seen`. So an outage loses nothing, and a clock that steps back repeats nothing.
"""

import logging
from collections.abc import Callable
from decimal import Decimal
from functools import partial

from sedaemon.clusters.dated import FOREVER, Entry
from sedaemon.clusters.metering.periods import DAY, start_of
from sedaemon.clusters.prepayment import charges, orders
from sedaemon.clusters.prepayment.account import HOUR, ZERO
from sedaemon.clusters.prepayment.books import Books
from sedaemon.clusters.prepayment.orders import Order
from sedaemon.clusters.prepayment.supplier import Conversion, conversion
from sedaemon.clusters.price.values import Period
from sedaemon.tariffs.amounts import plain
from sedaemon.zcl.prepayment import DebtRecoveryMethod

# The account is looked at so often at least. Twice as long is an outage or a step of the clock.
TICK_SECONDS = HOUR
# A clock that is no further behind is simply waited for.
_SLACK_SECONDS = HOUR
_LONGEST_CATCH_UP = 400 * DAY

Due = tuple[int, Callable[[], None]]


def advance(books: Books, *, confirmed: bool = False) -> int:
    """Do what has fallen due, and say when more will. `confirmed` vouches for the clock."""
    account, now = books.account, books.work.now
    if not (books.has_clock and _judge_clock(books, confirmed)):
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


def _judge_clock(books: Books, confirmed: bool) -> bool:
    account, now = books.account, books.work.now
    if account.opened_at is None:
        account.opened_at = account.seen = now
        account.doubts_clock = False
        if books.meter.meter(books.work).registers and not account.pauses:
            # The next reading will hold consumption from before there was an account.
            account.pauses = [(0, now)]
    seen, (leapt_from, leapt_to) = account.seen, account.leap
    is_behind = now < seen - _SLACK_SECONDS
    is_leap_undone = is_behind and leapt_from - _SLACK_SECONDS <= now < leapt_to
    is_far_ahead = now - seen > books.settings.longest_outage.total_seconds()
    if (is_far_ahead or (is_behind and not is_leap_undone)) and not confirmed:
        return False
    if account.doubts_clock or is_behind:
        account.doubts_clock, books.needs_look = False, True
        charges.redate(books, None if confirmed else Period(min(seen, now), now))
    if is_behind:
        _refund(books)
    elif now - seen > 2 * TICK_SECONDS:
        account.leap, account.seen = (seen, now), max(seen, now - _LONGEST_CATCH_UP)
    return True


def _refund(books: Books) -> None:
    """The clock was ahead. What it made fall due early is given back, until its time comes."""
    account, now = books.account, books.work.now
    for line in books.ledger.take_back(now):
        amount = account.worth(-line.amount, line.unit) or ZERO
        books.post("refund", amount, line.start, line.end, note=f"of entry {line.id}")
        account.accrued = max(account.accrued - amount, ZERO)
        if line.details.debt:
            account.debts[line.details.debt].amount += amount
    account.seen, account.leap = now, (min(account.leap[0], now), now)
    account.opened_at = min(account.opened_at or now, now)
    account.pauses = [
        (min(start, now), end if end == FOREVER else min(end, now)) for start, end in account.pauses
    ]
    account.review()


def _next(books: Books, after: int) -> list[Due]:
    """The next of each kind, the soonest first. At one time, orders come before charges."""
    account, zone = books.account, books.config.zone
    due: list[Due] = []
    if account.in_money and (change := conversion(books.supplier.prices, account.unit, after)):
        due.append((change.at, partial(_convert, books, change)))
    for entry in orders.pending(books).ending_after(0):
        due.append((entry.start, partial(_execute, books, entry)))
    midnight = start_of("day", after, zone, 1)
    due.append((midnight, partial(_charge_day, books, midnight)))
    for number, debt in sorted(account.debts.items()):
        time = debt.next_collection(after, zone)
        due.append((time, partial(_collect, books, number, time)))
    return sorted(due, key=lambda each: each[0])


def _execute(books: Books, entry: Entry[Order]) -> None:
    orders.pending(books).remove([entry.id])
    orders.execute(books, entry.value, entry.start)


def _charge_day(books: Books, start: int) -> None:
    account, rules = books.account, books.account.rules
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


def _collect(books: Books, number: int, time: int) -> None:
    account, debt = books.account, books.account.debts[number]
    if account.paused_seconds(time, time + 1):
        return
    amount = min(debt.instalment + debt.arrears, debt.amount)
    if account.rules.pause_debt and account.is_exhausted:
        debt.arrears = amount if debt.method is DebtRecoveryMethod.CATCH_UP_BASED else ZERO
        return
    if account.is_in_emergency and not account.rules.debt_from_emergency:
        account.accrued += amount
    debt.arrears = ZERO
    repay(books, number, amount, time)


def repay(books: Books, number: int, amount: Decimal, time: int | None = None) -> None:
    """From credit to a debt. `time` is when an instalment fell due."""
    debt = books.account.debts[number]
    debt.amount = plain(debt.amount - amount)
    books.post("debt", -amount, time, time, debt=number, outstanding=debt.amount)


def _convert(books: Books, change: Conversion) -> None:
    account = books.account
    note = f"1 {account.unit} is {change.factor:f} {change.currency}"
    account.convert(change.currency, change.factor)
    books.panel.display_warning *= change.factor
    charges.convert_costs(books, change.factor)
    books.post("conversion", account.balance * (change.factor - 1), note=note)
