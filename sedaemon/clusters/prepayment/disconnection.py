"""Whether the supply stays on, and the alarms on the way to a cut (SE 1.2a D.7.2.2.1, .5)."""

import logging
from dataclasses import dataclass

from sedaemon.clusters.dated import FOREVER
from sedaemon.clusters.metering.periods import DAY
from sedaemon.clusters.prepayment import charges
from sedaemon.clusters.prepayment.account import ZERO
from sedaemon.clusters.prepayment.account_transaction import AccountTransaction
from sedaemon.clusters.price.values import Period, next_change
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
    """What keeps a supply on without credit."""

    # The rest of the running period, or else the next.
    friendly: Period | None
    is_friendly: bool
    # The end of the grace after the last friendly credit, and after the last outage.
    after_friendly: int
    after_outage: int


def shelter(books: AccountTransaction) -> CutOffProtection:
    now = books.now
    grace = int(books.settings.grace.total_seconds())
    found = None
    ended = -FOREVER
    for piece in books.supplier.friendly_times(now - grace, now + FRIENDLY_HORIZON):
        if piece.end <= now:
            ended = piece.end
        elif found and piece.start > found.end:
            break
        else:
            found = Period(found.start if found else max(piece.start, now), piece.end)
    is_friendly = found is not None and found.start == now
    return CutOffProtection(found, is_friendly, ended + grace, books.account.leap[1] + grace)


def doubts(books: AccountTransaction) -> list[str]:
    """What is unknown that could make a cut wrong."""
    sample = books.meter.meter(books.work).sample("delivered")
    oldest = books.now - books.settings.stale_after.total_seconds()
    found = {
        "clock": not books.trusts_clock,
        "prices": charges.has_unpriced(books),
        "implausible_price": books.supplier.doubts_price(books.account.unit),
        "readings": books.account.rules.charges and (sample is None or sample.at < oldest),
        "calendar": books.supplier.lacks_calendar(),
    }
    return [name for name, is_unknown in found.items() if is_unknown]


def is_cut(books: AccountTransaction) -> bool:
    return HOLD in books.meter.supply.state(books.work).holds


def wants_cut(books: AccountTransaction) -> bool:
    account = books.account
    return account.is_exhausted and account.rules.disconnect and books.meter.supply.switchable


def supervise(books: AccountTransaction) -> int:
    """Cut or release the supply, tell what has changed, and say when to look again."""
    account = books.account
    now = books.now
    unknown = doubts(books)
    spared = shelter(books)
    supply = books.meter.supply
    work = books.work
    is_sheltered = spared.is_friendly or now < max(spared.after_friendly, spared.after_outage)
    may_cut = wants_cut(books) and not (unknown or is_sheltered)
    if not is_cut(books):
        if may_cut:
            account.was_on = supply.status(work) is SupplyStatus.ON
            supply.hold(work, HOLD)
    elif not wants_cut(books):
        release(books)
    elif supply.state(work).cut and not may_cut:
        # The joined meter has not made the cut yet, and must not make it at this time.
        supply.release(work, HOLD)
    _tell(books, unknown, conditions(books, spared))
    times = [spared.after_friendly, spared.after_outage]
    if spared.friendly:
        warning = int(books.settings.friendly_warning.total_seconds())
        times += [*spared.friendly, spared.friendly.end - warning]
    return next_change(now, times)


def release(books: AccountTransaction) -> None:
    """End the cut, and connect the supply again if the configuration allows that."""
    supply = books.meter.supply
    work = books.work
    supply.release(work, HOLD)
    if books.account.was_on and books.commodity in books.settings.reconnect:
        supply.reconnect(work, HOLD)


def review_cut(books: AccountTransaction, seconds_ago: int, *, was_mistake: bool) -> None:
    """After a correction of the clock, end a cut that the right time would not have made."""
    if not (is_cut(books) and books.trusts_clock):
        return
    if wants_cut(books) and not all(
        _is_friendly(books, time) for time in (books.now - seconds_ago, books.now)
    ):
        return
    release(books)
    if was_mistake:
        undo_mistaken_cut(books, "the clock was corrected")


def undo_mistaken_cut(books: AccountTransaction, cause: str) -> None:
    """Connect a released supply that should not have been cut, where that is safe."""
    supply = books.meter.supply
    if books.account.was_on and supply.may_undo_a_cut:
        supply.reconnect(books.work, cause)


def _is_friendly(books: AccountTransaction, time: int) -> bool:
    """Return whether that time lies in friendly credit, or in the grace after it."""
    grace = int(books.settings.grace.total_seconds())
    pieces = books.supplier.friendly_times(time - grace, time + 1)
    return any(piece.start <= time < piece.end + grace for piece in pieces)


def conditions(books: AccountTransaction, spared: CutOffProtection) -> set[AlarmCode]:
    """Each raises its alarm when it begins."""
    account = books.account
    rules = books.account.rules
    supply = books.meter.supply
    is_spared = wants_cut(books) and not is_cut(books)
    left = spared.friendly.end - books.now if spared.friendly else FOREVER
    is_ending = left <= books.settings.friendly_warning.total_seconds()
    found = {
        AlarmCode.LOW_CREDIT: CreditStatus.LOW_CREDIT in account.status,
        AlarmCode.NO_CREDIT: rules.prepays and account.credit <= 0,
        AlarmCode.CREDIT_EXHAUSTED: account.is_exhausted,
        AlarmCode.EMERGENCY_CREDIT_ENABLED: account.emergency == "selected",
        AlarmCode.EMERGENCY_CREDIT_EXHAUSTED: account.emergency == "spent",
        AlarmCode.IHD_LOW_CREDIT_WARNING: (
            rules.prepays
            and max(account.credit - rules.cut_off, ZERO) < books.panel.display_warning
        ),
        _SUPPLY_ALARMS[supply.status(books.work)]: supply.switchable,
        AlarmCode.DISCONNECTED_DUE_TO_CUT_OFF_VALUE: is_cut(books),
        AlarmCode.FRIENDLY_CREDIT_IN_USE: is_spared and spared.is_friendly,
        AlarmCode.FRIENDLY_CREDIT_PERIOD_END_WARNING: is_spared
        and spared.is_friendly
        and is_ending,
        AlarmCode.FRIENDLY_CREDIT_PERIOD_END: (
            is_spared and not spared.is_friendly and books.now < spared.after_friendly
        ),
    }
    return {code for code, holds in found.items() if holds}


def status_names(status: int) -> list[str]:
    return [bit.name.lower() for bit in CreditStatus if bit.name and status & bit]


def _tell(books: AccountTransaction, unknown: list[str], present: set[AlarmCode]) -> None:
    panel = books.panel
    account = books.account
    if panel.alarms is not None:
        for code in sorted(present.difference(panel.alarms)):
            books.alarm(code)
    if panel.status not in (None, account.status):
        names = status_names(account.status)
        text = f"has {books.words(account.credit)}: {', '.join(names).replace('_', ' ')}."
        level = logging.WARNING if account.is_exhausted else logging.INFO
        books.emit("status", text, level, status=names, credit=f"{account.credit:f}")
    # A missing reading or calendar is news only while it holds up a cut.
    is_held_up = wants_cut(books) and not is_cut(books)
    # So are a clock that is not yet verified, as after most starts, and what waits for it.
    always_told = () if account.awaits_verification else ("clock", "prices")
    told = [name for name in unknown if is_held_up or name in always_told]
    for name in told:
        if name not in panel.doubts:
            books.emit("doubt", f"cuts no supply: {_DOUBTS[name]}.", logging.WARNING, doubt=name)
    panel.status, panel.alarms, panel.doubts = int(account.status), sorted(map(int, present)), told
