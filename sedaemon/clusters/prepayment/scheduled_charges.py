"""Applies what falls due on a prepayment account as time passes.

That is standing charges, instalments of debts, pending changes and a change of currency.

All that lies between `AccountState.seen` and now is done in order, in the transaction that moves
`seen`. So an outage loses nothing, and a clock that steps back repeats nothing.

Nothing falls due by a clock that is unverified, or that has jumped further than can be explained.
If a clock proves to have been ahead, `undo.py` takes back what it made fall due.
"""

import logging
from collections.abc import Callable
from decimal import Decimal
from functools import partial

from sedaemon.clusters.dated import FOREVER
from sedaemon.clusters.metering import CLOCK_SLACK_SECONDS, start_of
from sedaemon.clusters.periods import DAY
from sedaemon.clusters.prepayment import changes, charges, undo
from sedaemon.clusters.prepayment.account import HOUR, ZERO, AccountState
from sedaemon.clusters.prepayment.account_transaction import AccountTransaction
from sedaemon.clusters.prepayment.tariff_source import Conversion, conversion
from sedaemon.tariffs.amounts import plain
from sedaemon.zcl.prepayment import DebtRecoveryMethod

# The server's timer runs so often at least. Twice as long is an outage or a step of the clock.
TICK_SECONDS = HOUR
_LEAP_SECONDS = 2 * TICK_SECONDS
# A clock that is no further behind, and may be wrong now, is simply waited for.
_TOLERATED_LAG_SECONDS = HOUR
_LONGEST_CATCH_UP = 400 * DAY

# A time, and what is to be done then.
DueAction = tuple[int, Callable[[], None]]


def advance(
    account: AccountTransaction, *, confirmed: bool = False, was_wrong: bool = False
) -> int:
    """Do what has fallen due, and return when more will.

    `confirmed` vouches for the clock. `was_wrong` says that it has just been put right.
    """
    state = account.state
    now = account.transaction.now
    if not account.transaction.is_time_verified:
        if not state.doubts_clock:
            state.awaits_verification = account.has_clock
        state.doubts_clock = True
        return FOREVER
    if not _judge_clock(account, confirmed=confirmed, was_wrong=was_wrong):
        state.doubts_clock = True
        return FOREVER
    state.update_pauses(now, charges=state.rules.charges)
    if state.in_money and account.tariff_source.is_catching_up():
        return FOREVER
    while (due := _next_actions(account, state.seen))[0][0] <= now:
        for time, action in due:
            if time == due[0][0]:
                action()
                state.review()
        state.seen = max(state.seen, due[0][0])
    state.seen = max(state.seen, now)
    return due[0][0]


def _judge_clock(account: AccountTransaction, *, confirmed: bool, was_wrong: bool) -> bool:
    """Return whether a verified clock can be believed, and if so follow it from `seen`."""
    state = account.state
    now = account.transaction.now
    if state.opened_at is None:
        state.opened_at = now
        state.seen = now
        if account.meter.meter(account.transaction).registers and not state.pauses:
            # The next reading will hold consumption from before there was an account.
            state.pauses = [(0, now)]
    seen = state.seen
    longest = account.settings.longest_outage.total_seconds()
    has_gone_back = now < seen - CLOCK_SLACK_SECONDS and (
        confirmed or (was_wrong and seen - now <= longest) or _was_ahead(account)
    )
    is_behind = now < seen - _TOLERATED_LAG_SECONDS and not has_gone_back
    if (is_behind or now - seen > longest) and not confirmed:
        state.awaits_verification = False
        return False
    if state.doubts_clock or has_gone_back:
        state.doubts_clock = False
        state.awaits_verification = False
        account.wakes_timer = True
        state.metered_to = {
            direction: min(time, now) for direction, time in state.metered_to.items()
        }
    _follow_pauses(state, now, has_gone_back=has_gone_back)
    if has_gone_back:
        undo.return_to_now(account)
        leapt_from, leapt_to = state.leap
        # The clock may come back the rest of the way in a second step.
        state.leap = now - max(leapt_to - leapt_from - (seen - now), 0), now
    elif now - seen > _LEAP_SECONDS:
        state.leap = seen, now
        state.seen = max(seen, now - _LONGEST_CATCH_UP)
    elif state.leap[1] > max(seen, now):
        # The clock has come back before the account, which waited for prices, had followed it.
        state.leap = now, now
    return True


def _follow_pauses(state: AccountState, now: int, *, has_gone_back: bool) -> None:
    """Keep the times that were free of charges, in case the clock goes back and then returns.

    Going back forgets the pauses that lie ahead, and that the account was not yet open.
    """
    if state.before_going_back is None:
        if has_gone_back:
            opened_at = state.opened_at or 0
            pauses = [(max(start, opened_at), end) for start, end in state.pauses]
            later = [(start, end) for start, end in pauses if start < end]
            state.before_going_back = state.seen, [(0, opened_at), *later]
        return
    reached, pauses = state.before_going_back
    if now >= reached:
        state.before_going_back = None
        if now - state.seen > _LEAP_SECONDS:
            state.pauses = pauses


def _was_ahead(account: AccountTransaction) -> bool:
    """Return whether a clock that shows a time before `seen` was ahead then, and is right now."""
    state = account.state
    now = account.transaction.now
    leapt_from, leapt_to = state.leap
    if leapt_from - _TOLERATED_LAG_SECONDS <= now < leapt_to - _TOLERATED_LAG_SECONDS:
        return True
    # A host that nothing has vouched for may simply have started at an old time.
    if account.meter.node.clock.is_assumed():
        return False
    return state.seen - now <= max(leapt_to - leapt_from + _TOLERATED_LAG_SECONDS, _LEAP_SECONDS)


def _next_actions(account: AccountTransaction, after: int) -> list[DueAction]:
    """Return the next action of each kind, the soonest first, and changes before charges."""
    state = account.state
    zone = account.config.zone
    due: list[DueAction] = []
    if state.in_money and (change := conversion(account.tariff_source.prices, state.unit, after)):
        due.append((change.at, partial(_convert, account, change)))
    for entry in changes.pending_changes(account).ending_after(0):
        due.append((entry.start, partial(undo.apply_pending, account, entry)))
    midnight = start_of("day", after, zone, 1)
    due.append((midnight, partial(_take_standing_charge, account, midnight)))
    for number, debt in sorted(state.debts.items()):
        time = debt.next_collection(after, zone)
        due.append((time, partial(_collect_instalment, account, number, time)))
    return sorted(due, key=lambda each: each[0])


def _take_standing_charge(account: AccountTransaction, start: int) -> None:
    state = account.state
    rules = account.state.rules
    stated = account.tariff_source.standing_charge(start) if state.in_money else None
    is_waived = rules.waive_standing_charge and state.is_exhausted
    if stated is None or is_waived or state.paused_seconds(start, start + 1):
        return
    if (amount := state.worth(*stated)) is None:
        text = f"is in {state.unit}, so a standing charge in {stated[1]} is not taken."
        account.emit("uncharged", text, logging.WARNING)
        return
    if state.is_in_emergency and rules.defer_standing_charge:
        state.accrued += amount
    account.post("standing_charge", -amount, start, start_of("day", start, account.config.zone, 1))


def _collect_instalment(account: AccountTransaction, number: int, time: int) -> None:
    state = account.state
    debt = account.state.debts[number]
    if state.paused_seconds(time, time + 1):
        return
    amount = min(debt.instalment + debt.arrears, debt.amount)
    if state.rules.pause_debt and state.is_exhausted:
        catches_up = debt.method is DebtRecoveryMethod.CATCH_UP_BASED
        undo.set_arrears(account, number, amount if catches_up else ZERO, time)
        return
    if state.is_in_emergency and not state.rules.debt_from_emergency:
        state.accrued += amount
    undo.set_arrears(account, number, ZERO, time)
    repay(account, number, amount, time)


def repay(
    account: AccountTransaction, number: int, amount: Decimal, time: int | None = None
) -> None:
    """Move an amount from the credit to a debt. `time` is when an instalment fell due."""
    debt = account.state.debts[number]
    debt.amount = plain(debt.amount - amount)
    account.post("debt", -amount, time, time, debt=number, outstanding=debt.amount)


def _convert(account: AccountTransaction, change: Conversion) -> None:
    state = account.state
    note = f"1 {state.unit} is {change.factor:f} {change.currency}"
    state.convert(change.currency, change.factor)
    account.display_state.display_warning *= change.factor
    charges.convert_costs(account, change.factor)
    account.post("conversion", state.balance * (change.factor - 1), note=note)
