"""Models a prepayment account's state, and works out its Credit Status (SE 1.2a D.7.2.2.1).

The state is the account's rules, debts and emergency credit, and how far it has been charged. The
module also decides when emergency credit is available or spent (D.7.4.1.1), and when a debt's next
instalment is due. Nothing here does any I/O.
"""

from bisect import bisect_right
from datetime import datetime, time, timedelta, tzinfo
from decimal import Decimal
from typing import Literal

from pydantic import BaseModel, Field

from sedaemon.clock import from_zigbee, to_zigbee
from sedaemon.clusters.dated import FOREVER
from sedaemon.clusters.metering import Span, shifted
from sedaemon.tariffs.amounts import plain
from sedaemon.zcl.prepayment import CreditStatus, DebtRecoveryFrequency, DebtRecoveryMethod
from sedaemon.zcl.prepayment import PaymentControlConfiguration as Control

ZERO = Decimal(0)
HOUR = 3600
Mode = Literal["prepayment", "credit", "external", "off"]
# Whether the customer pays ahead, and whether the charges are worked out here.
MODES: dict[Mode, tuple[bool, bool]] = {
    "prepayment": (True, True),
    "credit": (False, True),
    "external": (True, False),
    "off": (False, False),
}
# Table D-130. Its other two bits state facts, which no command changes.
CONTROL_BITS = {
    "disconnect": Control.DISCONNECTION_ENABLED,
    "prepays": Control.PREPAYMENT_ENABLED,
    "charges": Control.CREDIT_MANAGEMENT_ENABLED,
    "show_credit": Control.CREDIT_DISPLAY_ENABLED,
    "waive_standing_charge": Control.STANDING_CHARGE_CONFIGURATION,
    "defer_standing_charge": Control.EMERGENCY_STANDING_CHARGE_CONFIGURATION,
    "pause_debt": Control.DEBT_CONFIGURATION,
    "debt_from_emergency": Control.EMERGENCY_DEBT_CONFIGURATION,
}
_STEPS: dict[int, tuple[Span, int]] = {
    DebtRecoveryFrequency.PER_DAY: ("day", 1),
    DebtRecoveryFrequency.PER_WEEK: ("week", 1),
    DebtRecoveryFrequency.PER_MONTH: ("month", 1),
    DebtRecoveryFrequency.PER_QUARTER: ("month", 3),
}


def mode_of(control: Control) -> Mode:
    """Return the mode that a Payment Control Configuration stands for."""
    stated = Control.PREPAYMENT_ENABLED in control, Control.CREDIT_MANAGEMENT_ENABLED in control
    return next(name for name, bits in MODES.items() if bits == stated)


class Rules(BaseModel):
    """An account's mode and limits. A new account is empty, so by default it cuts nothing."""

    disconnect: bool = False
    prepays: bool = True
    charges: bool = True
    show_credit: bool = True
    # While credit is exhausted.
    waive_standing_charge: bool = False
    pause_debt: bool = True
    # While emergency credit is in use.
    defer_standing_charge: bool = False
    debt_from_emergency: bool = False

    cut_off: Decimal = ZERO
    low_credit: Decimal = ZERO
    emergency_limit: Decimal = ZERO
    emergency_threshold: Decimal = ZERO
    max_credit: Decimal | None = None
    max_top_up: Decimal | None = None
    debt_cap: Decimal | None = None

    @property
    def mode(self) -> Mode:
        return mode_of(self.control)

    @property
    def control(self) -> Control:
        return Control(sum(bit for name, bit in CONTROL_BITS.items() if getattr(self, name)))


class Debt(BaseModel):
    """One of the three debts, and how it is recovered."""

    label: str = ""
    amount: Decimal = ZERO
    method: DebtRecoveryMethod = DebtRecoveryMethod.TIME_BASED
    start: int = 0
    # After local midnight.
    minute: int = 0
    frequency: DebtRecoveryFrequency = DebtRecoveryFrequency.PER_DAY
    instalment: Decimal = ZERO
    # Of each top-up, in hundredths of a percent.
    share: int = 0
    # The instalments that a catch-up debt has missed.
    arrears: Decimal = ZERO

    @property
    def is_timed(self) -> bool:
        return self.method is not DebtRecoveryMethod.PERCENTAGE_BASED

    def next_collection(self, after: int, zone: tzinfo) -> int:
        """Return when the next instalment is due. Weeks and months keep the day of the start."""
        if not (self.is_timed and self.amount and self.instalment):
            return FOREVER
        after = max(after, self.start - 1)
        first_day = from_zigbee(self.start).astimezone(zone)
        span, count = _STEPS.get(self.frequency, ("day", 0))

        def collection(number: int) -> int:
            midnight = datetime.combine(shifted(first_day.date(), span, number * count), time())
            return to_zigbee((midnight + timedelta(minutes=self.minute)).replace(tzinfo=zone))

        if self.frequency is DebtRecoveryFrequency.PER_HOUR:
            return after + HOUR - (after - collection(0)) % HOUR
        days = (after - self.start) // (24 * HOUR)
        enough = days // (28 if span == "month" else 1) + 3
        return collection(bisect_right(range(enough), after, key=collection))


class AccountState(BaseModel):
    """The stored state of an account, besides its ledger. Times are seconds since 2000."""

    # It comes from the ledger's last entry, so it is not stored a second time.
    balance: Decimal = Field(default=ZERO, exclude=True)
    in_money: bool = True
    # The currency, or the meter's unit.
    unit: str = ""
    # What each former currency is worth in this one.
    former: dict[str, Decimal] = Field(default_factory=dict)
    rules: Rules = Field(default_factory=Rules)
    # By number, from 1.
    debts: dict[int, Debt] = Field(default_factory=dict)
    total_added: Decimal = ZERO
    # The start of a week, and what debts have taken from its top-ups.
    recovered: tuple[int, Decimal] = (0, ZERO)
    emergency: Literal["unused", "selected", "spent"] = "unused"
    # Charges that are in the balance, but that emergency credit does not pay for (D.7.4.1.1).
    accrued: Decimal = ZERO

    # None until the clock has been set.
    opened_at: int | None = None
    # All that fell due until then has been done, once.
    seen: int = 0
    # The last stretch of time that passed unseen: an outage, or a step of the clock.
    leap: tuple[int, int] = (0, 0)
    doubts_clock: bool = False
    # Whether nothing speaks against the clock but that it has not been verified.
    awaits_verification: bool = False
    # When nothing was being charged.
    pauses: list[tuple[int, int]] = Field(default_factory=list)
    # The time that the clock last went back from, and the pauses then, in case that time was right.
    before_going_back: tuple[int, list[tuple[int, int]]] | None = None
    # For each direction, up to when consumption has been taken.
    metered_to: dict[str, int] = Field(default_factory=dict)
    # Whether the supply was on when it was cut for lack of credit.
    was_on: bool = False

    @property
    def credit(self) -> Decimal:
        """Return Credit Remaining. Emergency credit is a loan, so its use makes this negative."""
        return self.balance + self.accrued

    @property
    def owed(self) -> Decimal:
        return sum((debt.amount for debt in self.debts.values()), ZERO)

    @property
    def low_credit_level(self) -> Decimal:
        """Return the warning level, which counts from the cut-off value (D.7.2.2.1.14)."""
        rules = self.rules
        warning = rules.cut_off + rules.low_credit
        return max(warning, rules.emergency_threshold) if rules.emergency_limit else warning

    @property
    def emergency_remaining(self) -> Decimal:
        if self.emergency == "spent":
            return ZERO
        used = max(self.rules.cut_off - self.credit, ZERO)
        return max(self.rules.emergency_limit - used, ZERO)

    @property
    def status(self) -> CreditStatus:
        """Return the Credit Status, by the rules of D.7.4.1.1."""
        rules = self.rules
        if not rules.prepays:
            return CreditStatus.CREDIT_OK
        is_empty = self.credit <= rules.cut_off
        is_selected = self.emergency == "selected" and self.emergency_remaining > 0
        is_offered = is_empty or self.credit < rules.emergency_threshold
        bits = {
            CreditStatus.CREDIT_OK: is_selected or not is_empty,
            CreditStatus.LOW_CREDIT: is_empty or self.credit < self.low_credit_level,
            CreditStatus.EMERGENCY_CREDIT_ENABLED: rules.emergency_limit > 0,
            CreditStatus.EMERGENCY_CREDIT_AVAILABLE: (
                is_offered and not is_selected and self.emergency_remaining > 0
            ),
            CreditStatus.EMERGENCY_CREDIT_SELECTED: is_selected,
            CreditStatus.EMERGENCY_CREDIT_IN_USE: is_selected and is_empty,
            CreditStatus.CREDIT_EXHAUSTED: is_empty and not is_selected,
        }
        return CreditStatus(sum(bit for bit, is_set in bits.items() if is_set))

    @property
    def is_exhausted(self) -> bool:
        return CreditStatus.CREDIT_EXHAUSTED in self.status

    @property
    def is_in_emergency(self) -> bool:
        return CreditStatus.EMERGENCY_CREDIT_IN_USE in self.status

    @property
    def is_beyond_emergency(self) -> bool:
        """Return whether the credit is so low that emergency credit would be used up too."""
        return self.credit <= self.rules.cut_off - self.rules.emergency_limit

    def review_after_refund(self, *, was_beyond_emergency: bool) -> None:
        """Review, and restore emergency credit that only the refunded charges had spent."""
        if self.emergency == "spent" and was_beyond_emergency and not self.is_beyond_emergency:
            self.emergency = "selected"
        self.review()

    def review(self) -> None:
        """Bring the state of emergency credit in line with the balance.

        Call it after each whole change: a top-up counts only once debts have had their share.
        """
        if self.balance > self.low_credit_level or not (
            self.rules.emergency_limit and self.rules.prepays
        ):
            self.emergency = "unused"
        elif self.emergency == "selected" and not self.emergency_remaining:
            self.emergency = "spent"
        if self.emergency != "selected" or self.balance > self.rules.cut_off:
            self.accrued = ZERO

    def select_emergency(self) -> bool:
        """Select emergency credit if it is available, and return whether it is selected.

        Asking twice does no harm.
        """
        if CreditStatus.EMERGENCY_CREDIT_AVAILABLE in self.status:
            self.emergency = "selected"
        return self.emergency == "selected"

    def worth(self, amount: Decimal, unit: str) -> Decimal | None:
        """Return an amount in the account's unit, or None if the account never had its unit."""
        factor = Decimal(1) if unit == self.unit else self.former.get(unit)
        return None if factor is None else plain(amount * factor)

    def convert(self, currency: str, factor: Decimal) -> None:
        """Convert every amount to a new currency, except the balance, which needs an entry."""
        for holder in (self, self.rules, *self.debts.values()):
            for name, value in list(holder):
                if isinstance(value, Decimal) and name != "balance":
                    setattr(holder, name, plain(value * factor))
        self.recovered = self.recovered[0], self.recovered[1] * factor
        self.former = {name: worth * factor for name, worth in self.former.items()}
        self.former[self.unit] = factor
        self.unit = currency

    def update_pauses(self, time: int, *, charges: bool) -> None:
        """Begin or end a pause in charging. Readings come late, so the last few are kept."""
        is_paused = bool(self.pauses) and self.pauses[-1][1] == FOREVER
        if is_paused and charges:
            self.pauses[-1] = self.pauses[-1][0], time
        elif not (is_paused or charges):
            self.pauses = [*self.pauses[-7:], (time, FOREVER)]

    def paused_seconds(self, start: int, end: int) -> int:
        return sum(max(min(end, last) - max(start, first), 0) for first, last in self.pauses)
