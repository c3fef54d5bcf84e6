"""One account inside one transaction: its state, its ledger, and the terms that it goes by."""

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
from sedaemon.clusters.dated import Entries, Schedule
from sedaemon.clusters.metering import MeteringServer
from sedaemon.clusters.metering.scale import exact, unit_name
from sedaemon.clusters.prepayment.account import Account
from sedaemon.clusters.prepayment.ledger import Details, Kind, Ledger, LedgerEntry
from sedaemon.clusters.prepayment.tariff_source import EsiTariffSource, MeterTariffSource
from sedaemon.clusters.price.values import minor_digits
from sedaemon.errors import SedaemonError
from sedaemon.store import Transaction
from sedaemon.tariffs.amounts import EXACT, as_text, plain
from sedaemon.zcl import prepayment as wire

T = TypeVar("T", bound=BaseModel)

# Time that has passed without any effect is not worth a write more often than this.
_SEEN_SECONDS = 600
_MASKS = ("prepay_generic_alarm_mask", "prepay_switch_alarm_mask", "prepay_event_alarm_mask")


class AlarmAndDisplayState(BaseModel):
    """What devices have written, and what they have been told."""

    masks: dict[str, int] = Field(default_factory=lambda: dict.fromkeys(_MASKS, 0xFFFF))
    display_warning: Decimal = Decimal(0)
    # In Latin-1, which keeps any octets.
    token_carrier_id: str = ""
    # The Prepayment Alarm Status bits about codes, which stay until one is accepted.
    code_faults: int = 0
    status: int | None = None
    alarms: list[int] | None = None
    doubts: list[str] = Field(default_factory=list)
    # `Terms.marks`, as they last were.
    marks: dict[int, int] | None = None


class AccountTransaction:
    def __init__(self, meter: MeteringServer, work: Transaction) -> None:
        self.meter = meter
        self.work = work
        self.db = work.db
        self.commodity = meter.commodity
        self.config = meter.node.config
        self.settings = self.config.prepayment
        self.ledger = Ledger(work.db, self.commodity)
        self.account = work.load(self.name("account"), Account)
        self.panel = work.load(self.name("panel"), AlarmAndDisplayState)
        self._stored = self.account.model_dump(), self.panel.model_dump()
        self.posted: list[LedgerEntry] = []
        # Whether there is something new to publish, and for the timer to look at.
        self.has_news = self.needs_look = False
        if last := self.ledger.last():
            self.account.balance = last.balance
        else:
            self.account.in_money = self.settings.kept_in == "money"
            if not self.account.former:
                units = self.config.metering.unit_of(self.commodity)
                self.account.unit = (self.config.currency or "") if self.account.in_money else units

    @property
    def has_clock(self) -> bool:
        return self.work.now >= to_zigbee(EARLIEST_PLAUSIBLE)

    @property
    def trusts_clock(self) -> bool:
        return self.work.is_time_verified and not self.account.doubts_clock

    @property
    def now(self) -> int:
        """While the clock is in doubt, the last time that was not, if there has been one."""
        is_first_time = self.has_clock and self.account.opened_at is None
        return self.work.now if self.trusts_clock or is_first_time else self.account.seen

    @property
    def supplier(self) -> EsiTariffSource | MeterTariffSource:
        kind = EsiTariffSource if self.config.role == "esi" else MeterTariffSource
        return kind(self.meter.node, self.commodity, self.db, self.now)

    def name(self, what: str) -> str:
        return f"prepayment/{self.commodity}/{what}"

    def entries(self, what: str, model: type[T]) -> Entries[T]:
        return Schedule(self.meter.node, self.name(what), model).within(self.db, self.now)

    def post(
        self,
        kind: Kind,
        amount: Decimal,
        start: int | None = None,
        end: int | None = None,
        **details: Any,
    ) -> LedgerEntry:
        """The one way in which a balance changes."""
        account = self.account
        account.balance = plain(account.balance + amount)
        line = LedgerEntry(
            *(0, self.now, kind, plain(amount), account.balance, account.unit, start, end),
            details=Details(**details),
        )
        if account.in_money and start is not None and end is not None:
            self.supplier.note_charge(kind, start, end, {account.unit, *account.former})
        self.work.after_commit(self._tell_entries)
        self.posted.append(self.ledger.append(line))
        return self.posted[-1]

    def emit(self, kind: str, text: str, /, level: int = logging.INFO, **data: Any) -> None:
        """`text` follows the account's name."""
        text = f"The {self.commodity} account {text}"
        self.work.emit(f"prepay.{kind}", text, level, commodity=self.commodity, **data)

    def alarm(self, code: wire.AlarmCode) -> None:
        name = code.name.lower()
        text = f"The {self.commodity} account has an alarm: {name.replace('_', ' ')}."
        self.work.emit("alarm.raised", text, logging.DEBUG, commodity=self.commodity, alarm=name)
        mask = self.panel.masks[_MASKS[code >> 4]]
        if self.has_clock and mask >> (code & 0x0F) & 1:
            self.meter.alarms.raise_alarm(self.work, wire.CLUSTER.id, code)

    def words(self, amount: Decimal) -> str:
        """Rounded, for a sentence."""
        account = self.account
        places = minor_digits(account.unit) if account.in_money else 3
        return f"{amount:.{places}f} {account.unit}"

    @functools.cached_property
    def step(self) -> Fraction | None:
        """What 1 on the wire stands for. None while the meter has not stated its scale."""
        if self.account.in_money:
            return Fraction(1, 10 ** self.supplier.digits(self.account.unit))
        scale = self.meter.scale(self.meter.meter(self.work))
        return scale.step if scale and unit_name(scale.unit) == self.account.unit else None

    def to_wire(self, amount: Decimal | None, limit: int = 1 << 31) -> int | None:
        """None for what does not fit. It rounds down, so as never to show credit that is not."""
        if amount is None or self.step is None:
            return None
        count = math.floor(Fraction(amount) / self.step)
        return count if abs(count) < limit else None

    def from_wire(self, count: int) -> Decimal:
        if self.step is None:
            raise SedaemonError(f"The {self.commodity} meter has not stated its scale yet.")
        return exact(count * self.step)

    def save(self) -> None:
        account = self.account
        (stored, panel) = self._stored
        differs = account.model_dump() | {"seen": stored["seen"]} != stored
        if differs or self.posted or abs(account.seen - stored["seen"]) >= _SEEN_SECONDS:
            self.work.save(self.name("account"), account)
        if self.panel.model_dump() != panel:
            self.work.save(self.name("panel"), self.panel)

    def _tell_entries(self) -> None:
        for line in self.posted:
            self.meter.node.events.emit(
                "prepay.entry",
                f"The {self.commodity} account has {self.words(line.balance)} after "
                f"{self.words(line.amount)} ({line.kind.replace('_', ' ')}).",
                logging.DEBUG if line.kind in ("consumption", "export") else logging.INFO,
                commodity=self.commodity,
                id=line.id,
                kind=line.kind,
                amount=as_text(line.amount),
                balance=as_text(line.balance),
                unit=line.unit,
            )


@contextmanager
def opened(meter: MeteringServer, work: Transaction) -> Iterator[AccountTransaction]:
    """Inside it, no sum or product of amounts is rounded."""
    with decimal.localcontext(EXACT):
        yield AccountTransaction(meter, work)
