"""Cuts and restores a prepaid supply, and raises the account's alarms (SE 1.2a D.7.2.2.1, .5).

The supply is cut when credit is exhausted and the rules ask for disconnection. The cut waits during
friendly credit, during the grace after that or after an outage, and while anything is unknown that
could make it wrong.
"""

import logging
from dataclasses import dataclass

from sedaemon.clusters.dated import FOREVER
from sedaemon.clusters.periods import DAY, Period, next_change
from sedaemon.clusters.prepayment import charges
from sedaemon.clusters.prepayment.account import ZERO
from sedaemon.clusters.prepayment.account_transaction import AccountTransaction
from sedaemon.zcl.metering import SupplyStatus
from sedaemon.zcl.prepayment import AlarmCode, CreditStatus

HOLD = "credit"
FRIENDLY_HORIZON = 31 * DAY
_DOUBTS = {
    "clock": "the clock is in doubt. Put it right, or run `sedaemon prepay confirm-clock`",
    "prices": "some consumption has no price. Supply the prices, or run `sedaemon prepay settle`",
    "implausible_price": "a price is implausible. See `sedaemon price doubts`",
    "readings": "its meter has no recent reading",
    "calendar": "the friendly credit calendar has not all arrived",
}
_SUPPLY_ALARMS = {
    SupplyStatus.ON: AlarmCode.SUPPLY_ON,
    SupplyStatus.ARMED: AlarmCode.SUPPLY_ARM,
    SupplyStatus.OFF: AlarmCode.SUPPLY_OFF,
}


@dataclass(frozen=True)
class CutOffProtection:
    """The periods that keep a supply on without credit."""

    # The rest of the running period, or else the next.
    friendly: Period | None
    is_friendly: bool
    # The end of the grace after the last friendly credit, and after the last outage.
    after_friendly: int
    after_outage: int


def cut_off_protection(account: AccountTransaction) -> CutOffProtection:
    """Return the friendly credit and grace periods that keep the supply on without credit."""
    now = account.now
    grace = int(account.settings.grace.total_seconds())
    found = None
    ended = -FOREVER
    for piece in account.tariff_source.friendly_times(now - grace, now + FRIENDLY_HORIZON):
        if piece.end <= now:
            ended = piece.end
        elif found and piece.start > found.end:
            break
        else:
            found = Period(found.start if found else max(piece.start, now), piece.end)
    is_friendly = found is not None and found.start == now
    return CutOffProtection(found, is_friendly, ended + grace, account.state.leap[1] + grace)


def cut_off_doubts(account: AccountTransaction) -> list[str]:
    """Return the names of whatever is unknown and could make a cut wrong."""
    sample = account.meter.meter(account.transaction).sample("delivered")
    oldest = account.now - account.settings.stale_after.total_seconds()
    found = {
        "clock": not account.trusts_clock,
        "prices": charges.has_unpriced(account),
        "implausible_price": account.tariff_source.doubts_price(account.state.unit),
        "readings": account.state.rules.charges and (sample is None or sample.at < oldest),
        "calendar": account.tariff_source.lacks_calendar(),
    }
    return [name for name, is_unknown in found.items() if is_unknown]


def is_cut(account: AccountTransaction) -> bool:
    """Return whether the supply is held off for lack of credit."""
    return HOLD in account.meter.supply.state(account.transaction).holds


def wants_cut(account: AccountTransaction) -> bool:
    """Return whether credit and rules call for a cut, whatever may postpone it."""
    state = account.state
    return state.is_exhausted and state.rules.disconnect and account.meter.supply.switchable


def update_supply(account: AccountTransaction) -> int:
    """Cut or release the supply, report what has changed, and return when to do so again."""
    state = account.state
    now = account.now
    unknown = cut_off_doubts(account)
    protection = cut_off_protection(account)
    supply = account.meter.supply
    transaction = account.transaction
    is_protected = protection.is_friendly or now < max(
        protection.after_friendly, protection.after_outage
    )
    may_cut = wants_cut(account) and not (unknown or is_protected)
    if not is_cut(account):
        if may_cut:
            state.was_on = supply.status(transaction) is SupplyStatus.ON
            supply.hold(transaction, HOLD)
    elif not wants_cut(account):
        release(account)
    elif supply.state(transaction).cut and not may_cut:
        # The joined meter has not made the cut yet, and must not make it at this time.
        supply.release(transaction, HOLD)
    _report_changes(account, unknown, alarm_conditions(account, protection))
    times = [protection.after_friendly, protection.after_outage]
    if protection.friendly:
        warning = int(account.settings.friendly_warning.total_seconds())
        times += [*protection.friendly, protection.friendly.end - warning]
    return next_change(now, times)


def release(account: AccountTransaction) -> None:
    """End the cut, and connect the supply again if the configuration allows that."""
    supply = account.meter.supply
    transaction = account.transaction
    supply.release(transaction, HOLD)
    if account.state.was_on and account.commodity in account.settings.reconnect:
        supply.reconnect(transaction, HOLD)


def review_cut(account: AccountTransaction, seconds_ago: int, *, was_mistake: bool) -> None:
    """End a cut that the right time would not have made, after a correction of the clock."""
    if not (is_cut(account) and account.trusts_clock):
        return
    if wants_cut(account) and not all(
        _is_friendly(account, time) for time in (account.now - seconds_ago, account.now)
    ):
        return
    release(account)
    if was_mistake:
        undo_mistaken_cut(account, "the clock was corrected")


def undo_mistaken_cut(account: AccountTransaction, cause: str) -> None:
    """Connect a released supply that should not have been cut, where that is safe."""
    supply = account.meter.supply
    if account.state.was_on and supply.may_undo_a_cut:
        supply.reconnect(account.transaction, cause)


def _is_friendly(account: AccountTransaction, time: int) -> bool:
    """Return whether that time lies in friendly credit, or in the grace after it."""
    grace = int(account.settings.grace.total_seconds())
    pieces = account.tariff_source.friendly_times(time - grace, time + 1)
    return any(piece.start <= time < piece.end + grace for piece in pieces)


def alarm_conditions(account: AccountTransaction, protection: CutOffProtection) -> set[AlarmCode]:
    """Return the alarm conditions that hold. Each raises its alarm when it begins."""
    state = account.state
    rules = account.state.rules
    supply = account.meter.supply
    is_postponed = wants_cut(account) and not is_cut(account)
    left = protection.friendly.end - account.now if protection.friendly else FOREVER
    is_ending = left <= account.settings.friendly_warning.total_seconds()
    found = {
        AlarmCode.LOW_CREDIT: CreditStatus.LOW_CREDIT in state.status,
        AlarmCode.NO_CREDIT: rules.prepays and state.credit <= 0,
        AlarmCode.CREDIT_EXHAUSTED: state.is_exhausted,
        AlarmCode.EMERGENCY_CREDIT_ENABLED: state.emergency == "selected",
        AlarmCode.EMERGENCY_CREDIT_EXHAUSTED: state.emergency == "spent",
        AlarmCode.IHD_LOW_CREDIT_WARNING: (
            rules.prepays
            and max(state.credit - rules.cut_off, ZERO) < account.display_state.display_warning
        ),
        _SUPPLY_ALARMS[supply.status(account.transaction)]: supply.switchable,
        AlarmCode.DISCONNECTED_DUE_TO_CUT_OFF_VALUE: is_cut(account),
        AlarmCode.FRIENDLY_CREDIT_IN_USE: is_postponed and protection.is_friendly,
        AlarmCode.FRIENDLY_CREDIT_PERIOD_END_WARNING: is_postponed
        and protection.is_friendly
        and is_ending,
        AlarmCode.FRIENDLY_CREDIT_PERIOD_END: (
            is_postponed and not protection.is_friendly and account.now < protection.after_friendly
        ),
    }
    return {code for code, holds in found.items() if holds}


def status_names(status: int) -> list[str]:
    return [bit.name.lower() for bit in CreditStatus if bit.name and status & bit]


def _report_changes(
    account: AccountTransaction, unknown: list[str], present: set[AlarmCode]
) -> None:
    """Raise the new alarms, and emit events for a new status and for new doubts."""
    display_state = account.display_state
    state = account.state
    if display_state.alarms is not None:
        for code in sorted(present.difference(display_state.alarms)):
            account.raise_alarm(code)
    if display_state.status not in (None, state.status):
        names = status_names(state.status)
        text = f"has {account.format_amount(state.credit)}: {', '.join(names).replace('_', ' ')}."
        level = logging.WARNING if state.is_exhausted else logging.INFO
        account.emit("status", text, level, status=names, credit=f"{state.credit:f}")
        account.transaction.after_commit(account.meter.report_now)
    # A missing reading or calendar is reported only while it holds up a cut.
    is_held_up = wants_cut(account) and not is_cut(account)
    # So are a clock that is not yet verified, as after most starts, and what waits for it.
    always_reported = () if state.awaits_verification else ("clock", "prices")
    reported = [name for name in unknown if is_held_up or name in always_reported]
    for name in reported:
        if name not in display_state.doubts:
            account.emit("doubt", f"cuts no supply: {_DOUBTS[name]}.", logging.WARNING, doubt=name)
    display_state.status = int(state.status)
    display_state.alarms = sorted(map(int, present))
    display_state.doubts = reported
