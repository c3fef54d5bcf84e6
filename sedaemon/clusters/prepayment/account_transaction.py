"""Loads one prepayment account for a job to read and change, inside one transaction of the store.

Every change of the balance is posted to the ledger through it. It also emits the account's events,
raises its alarms, converts amounts to and from the wire, and writes the changed state back.
"""

import decimal
import functools
import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal
from fractions import Fraction
from typing import Any, TypeVar

from pydantic import BaseModel, Field

from sedaemon.clock import EARLIEST_PLAUSIBLE, to_zigbee
from sedaemon.clusters.amounts import minor_digits
from sedaemon.clusters.dated import Entries, Schedule
from sedaemon.clusters.metering import MeteringServer, exact, unit_name
from sedaemon.clusters.prepayment.account import AccountState
from sedaemon.clusters.prepayment.ledger import EntryDetails, EntryKind, Ledger, LedgerEntry
from sedaemon.clusters.prepayment.stored import account_value, stored_name
from sedaemon.clusters.prepayment.tariff_source import EsiTariffSource, MeterTariffSource
from sedaemon.clusters.price import PriceClient
from sedaemon.errors import SedaemonError
from sedaemon.store import StoredValue, Transaction
from sedaemon.tariffs.amounts import EXACT, as_text, plain
from sedaemon.zcl import prepayment as wire

T = TypeVar("T", bound=BaseModel)
V = TypeVar("V")

# Time that has passed without any effect is not worth a write more often than this.
_SEEN_SECONDS = 600
_MASKS = ("prepay_generic_alarm_mask", "prepay_switch_alarm_mask", "prepay_event_alarm_mask")


class AlarmAndDisplayState(BaseModel):
    """The attributes that devices have written, and the status and alarms last reported."""

    masks: dict[str, int] = Field(default_factory=lambda: dict.fromkeys(_MASKS, 0xFFFF))
    display_warning: Decimal = Decimal(0)
    # In Latin-1, which keeps any octets.
    token_carrier_id: str = ""
    # The Prepayment Alarm Status bits about codes, which stay until one is accepted.
    code_faults: int = 0
    status: int | None = None
    alarms: list[int] | None = None
    doubts: list[str] = Field(default_factory=list)
    # `ActiveTariff.marks`, as they last were.
    marks: dict[int, int] | None = None


# An account's rules, debts and emergency credit, and how far it has been charged.
ACCOUNT_STATE: StoredValue[AccountState] = account_value(
    "account", AccountState, default=AccountState()
)
# An account's writable attributes, and what was last reported about it.
DISPLAY_STATE: StoredValue[AlarmAndDisplayState] = account_value(
    "panel", AlarmAndDisplayState, default=AlarmAndDisplayState()
)


class AccountTransaction:
    """An account's state, ledger and tariffs inside one transaction.

    The state is a copy in memory, which `PrepaymentServer` stores when a job has changed it.
    """

    def __init__(
        self, meter: MeteringServer, price_client: PriceClient | None, transaction: Transaction
    ) -> None:
        """`price_client` is None on an ESI, which goes by the prices that it publishes."""
        self.meter = meter
        self._price_client = price_client
        self.transaction = transaction
        self.commodity = meter.commodity
        self.config = meter.node.config
        self.settings = self.config.prepayment
        self.ledger = Ledger(transaction, self.commodity)
        self.state = self.get(ACCOUNT_STATE)
        self.display_state = self.get(DISPLAY_STATE)
        self._stored_state = self.state.model_dump()
        self._stored_display_state = self.display_state.model_dump()
        self.posted: list[LedgerEntry] = []
        # Whether the commit is to wake the publisher, and the server's timer.
        self.wakes_publisher = False
        self.wakes_timer = False
        if last := self.ledger.last():
            self.state.balance = last.balance
        else:
            self.state.in_money = self.settings.kept_in == "money"
            if not self.state.former:
                units = self.config.metering.unit_of(self.commodity)
                self.state.unit = (self.config.currency or "") if self.state.in_money else units

    @property
    def has_clock(self) -> bool:
        return self.transaction.now >= to_zigbee(EARLIEST_PLAUSIBLE)

    @property
    def trusts_clock(self) -> bool:
        return self.transaction.is_time_verified and not self.state.doubts_clock

    @property
    def now(self) -> int:
        """Return the time, or while the clock is in doubt the last time that was not, if any."""
        is_first_time = self.has_clock and self.state.opened_at is None
        return self.transaction.now if self.trusts_clock or is_first_time else self.state.seen

    @property
    def tariff_source(self) -> EsiTariffSource | MeterTariffSource:
        if self._price_client is None:
            return EsiTariffSource(self.meter.node, self.commodity, self.transaction, self.now)
        return MeterTariffSource(self._price_client, self.commodity, self.transaction, self.now)

    def get(self, family: StoredValue[V]) -> V:
        """Return this account's value of a family that has one for each commodity."""
        return self.transaction.get(family.of(commodity=self.commodity))

    def put(self, family: StoredValue[V], content: V) -> None:
        """Store this account's value of a family that has one for each commodity."""
        self.transaction.put(family.of(commodity=self.commodity), content)

    def entries(self, name: str, model: type[T]) -> Entries[T]:
        """Return one of this account's lists of dated entries."""
        schedule = Schedule(self.meter.node, stored_name(self.commodity, name), model)
        return schedule.within(self.transaction, self.now)

    def post(
        self,
        kind: EntryKind,
        amount: Decimal,
        start: int | None = None,
        end: int | None = None,
        **details: Any,
    ) -> LedgerEntry:
        """Add an entry to the ledger. This is the only way in which a balance changes."""
        state = self.state
        state.balance = plain(state.balance + amount)
        entry = LedgerEntry(
            id=0,
            at=self.now,
            kind=kind,
            amount=plain(amount),
            balance=state.balance,
            unit=state.unit,
            start=start,
            end=end,
            details=EntryDetails(**details),
        )
        if state.in_money and start is not None and end is not None:
            self.tariff_source.note_charge(kind, start, end, {state.unit, *state.former})
        self.transaction.after_commit(self._emit_entries)
        self.posted.append(self.ledger.append(entry))
        return self.posted[-1]

    def emit(self, kind: str, text: str, /, level: int = logging.INFO, **data: Any) -> None:
        """Emit a `prepay.` event after the commit. `text` follows the account's name."""
        text = f"The {self.commodity} account {text}"
        self.transaction.emit(f"prepay.{kind}", text, level, commodity=self.commodity, **data)

    def raise_alarm(self, code: wire.AlarmCode) -> None:
        """Emit an alarm's event, and raise it in the Alarms cluster unless it is masked."""
        name = code.name.lower()
        text = f"The {self.commodity} account has an alarm: {name.replace('_', ' ')}."
        self.transaction.emit(
            "alarm.raised", text, logging.DEBUG, commodity=self.commodity, alarm=name
        )
        mask = self.display_state.masks[_MASKS[code >> 4]]
        if self.has_clock and mask >> (code & 0x0F) & 1:
            self.meter.alarms.raise_alarm(self.transaction, wire.CLUSTER.id, code)

    def format_amount(self, amount: Decimal) -> str:
        """Return an amount with its unit, rounded for use in a sentence."""
        state = self.state
        places = minor_digits(state.unit) if state.in_money else 3
        return f"{amount:.{places}f} {state.unit}"

    @functools.cached_property
    def step(self) -> Fraction | None:
        """Return what 1 on the wire stands for, or None until the meter has stated its scale."""
        if self.state.in_money:
            return Fraction(1, 10 ** self.tariff_source.digits(self.state.unit))
        scale = self.meter.scale(self.meter.meter(self.transaction))
        return scale.step if scale and unit_name(scale.unit) == self.state.unit else None

    def to_wire(self, amount: Decimal | None, limit: int = 1 << 31) -> int | None:
        """Return an amount as the wire's integer, or None if it does not fit.

        It rounds down, so as never to show credit that is not there.
        """
        if amount is None or self.step is None:
            return None
        count = math.floor(Fraction(amount) / self.step)
        return count if abs(count) < limit else None

    def from_wire(self, count: int) -> Decimal:
        if self.step is None:
            raise SedaemonError(f"The {self.commodity} meter has not stated its scale yet.")
        return exact(count * self.step)

    def store_state(self) -> None:
        """Store the account's state and its display state, where they have changed."""
        state = self.state
        stored = self._stored_state
        differs = state.model_dump() | {"seen": stored["seen"]} != stored
        if differs or self.posted or abs(state.seen - stored["seen"]) >= _SEEN_SECONDS:
            self.put(ACCOUNT_STATE, state)
        if self.display_state.model_dump() != self._stored_display_state:
            self.put(DISPLAY_STATE, self.display_state)

    def _emit_entries(self) -> None:
        for entry in self.posted:
            self.meter.node.events.emit(
                "prepay.entry",
                f"The {self.commodity} account has {self.format_amount(entry.balance)} after "
                f"{self.format_amount(entry.amount)} ({entry.kind.replace('_', ' ')}).",
                logging.DEBUG if entry.kind in ("consumption", "export") else logging.INFO,
                commodity=self.commodity,
                id=entry.id,
                kind=entry.kind,
                amount=as_text(entry.amount),
                balance=as_text(entry.balance),
                unit=entry.unit,
            )


@contextmanager
def account_in(
    meter: MeteringServer, price_client: PriceClient | None, transaction: Transaction
) -> Iterator[AccountTransaction]:
    """Yield a meter's account. Inside the block, no sum or product of amounts is rounded."""
    with decimal.localcontext(EXACT):
        yield AccountTransaction(meter, price_client, transaction)
