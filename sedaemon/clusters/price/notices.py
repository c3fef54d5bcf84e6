"""Defines and stores notices: the Price publications other than prices and tariffs (D.4.2.4).

They are CO2 and gas values, block and billing periods, bills, payments, critical peaks and changes
of currency. A server and a client store and cancel them by the same rules.
"""

from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any, Literal

from sedaemon.clusters.dated import FOREVER, Entries, Entry
from sedaemon.clusters.overlap import admit, withdraw
from sedaemon.clusters.periods import Period
from sedaemon.clusters.price.commodity_store import CommodityStore, StoredCommand, pack
from sedaemon.clusters.price.values import Direction, advance, directions_of
from sedaemon.store import Transaction
from sedaemon.zcl import price as wire
from sedaemon.zcl.command import Command
from sedaemon.zcl.types import CANCEL, NOW

KindName = Literal[
    "co2",
    "conversion_factor",
    "calorific_value",
    "block_period",
    "billing_period",
    "bill",
    "critical_peak",
    "payment",
    "currency",
]

# Of bills and of payments, however old. D.4.2.4.11 and D.4.2.4.13 ask for five.
KEPT_RECORDS = 24


@dataclass(frozen=True)
class NoticeKind:
    """The command of one kind of notice, and the rules by which it is stored."""

    name: KindName
    command: type[Command]
    start_field: str = "start_time"
    # By a start of 0xFFFFFFFF.
    cancellable: bool = True
    # One of a series of values, which leaves those after it alone.
    is_step: bool = False
    # About the past, and never cut short.
    is_record: bool = False

    @property
    def directions(self) -> tuple[Direction, ...]:
        names = [field.name for field in self.command.wire_fields()]
        return directions_of(None if "tariff_type" in names else wire.TariffType.DELIVERED)


KINDS: dict[KindName, NoticeKind] = {
    kind.name: kind
    for kind in (
        NoticeKind("co2", wire.PublishCO2Value, is_step=True),
        NoticeKind(
            "conversion_factor", wire.PublishConversionFactor, cancellable=False, is_step=True
        ),
        NoticeKind("calorific_value", wire.PublishCalorificValue, cancellable=False, is_step=True),
        NoticeKind("block_period", wire.PublishBlockPeriod, "block_period_start_time"),
        NoticeKind("billing_period", wire.PublishBillingPeriod, "billing_period_start_time"),
        NoticeKind(
            "bill", wire.PublishConsolidatedBill, "billing_period_start_time", is_record=True
        ),
        NoticeKind("critical_peak", wire.PublishCPPEvent),
        NoticeKind(
            "payment", wire.PublishCreditPayment, "credit_payment_date", False, is_record=True
        ),
        NoticeKind("currency", wire.PublishCurrencyConversion),
    )
}


class PriceNotice(StoredCommand, frozen=True):
    """A stored notice: its command, and what that command does not carry."""

    # A critical peak's price, which its command does not carry, and when it was agreed to.
    price: Decimal | None = None
    agreed_at: int = 0
    # About that price. See doubts.py.
    doubt: int | None = None
    # A payment's trailing digits, which its command does not carry either.
    digits: int | None = None
    # On a client: the server's address and endpoint.
    sender: tuple[str, int] | None = None
    # Kept only as the record of its past.
    cancelled: bool = False

    def revised(self, **fields: Any) -> "PriceNotice":
        """Return a copy with other values in the fields of its command."""
        return self.model_copy(update={"packed": pack(replace(self.command, **fields))})


def kind_of(command: Command) -> NoticeKind:
    return next(kind for kind in KINDS.values() if type(command) is kind.command)


def cancellation(command: Any) -> Command:
    cancelled: Command = replace(command, **{kind_of(command).start_field: CANCEL})
    return cancelled


def is_cancellation(command: Command) -> bool:
    kind = kind_of(command)
    return kind.cancellable and getattr(command, kind.start_field) == CANCEL


def emit_received(transaction: Transaction, command: Any) -> None:
    """Emit "price.notice" for a notice that a client has received."""
    kind = kind_of(command).name
    event_id = command.issuer_event_id
    details = {"answer": command.cpp_auth.name.lower()} if kind == "critical_peak" else {}
    text = f"Received {kind.replace('_', ' ')} {event_id}."
    transaction.emit("price.notice", text, kind=kind, id=event_id, **details)


class NoticeStore(CommodityStore):
    """One commodity's notices, which a server and a client store by the same rules."""

    def notices(self, kind: KindName, direction: Direction = "delivered") -> Entries[PriceNotice]:
        return self.entries(f"{kind}.{direction}", PriceNotice)

    def all_notices(self) -> list[tuple[NoticeKind, Direction, Entry[PriceNotice]]]:
        return [
            (kind, direction, entry)
            for kind in KINDS.values()
            for direction in kind.directions
            for entry in self.notices(kind.name, direction).ending_after(0)
        ]

    def current_notices(self) -> list[tuple[Direction, Entry[PriceNotice]]]:
        """Return the bills and payments, and whatever else is current or coming."""
        return [
            (direction, entry)
            for kind, direction, entry in self.all_notices()
            if kind.is_record or entry.end > self.now
        ]

    def add_notice(self, notice: PriceNotice) -> list[Entry[PriceNotice]]:
        """Store a notice by the overlap rules, and return those that it removed."""
        command = notice.command
        kind = kind_of(notice.command)
        removed = []
        for direction in self._directions(command):
            entries = self.notices(kind.name, direction)
            start, end = self.period_of(command)
            if (held := entries.get(command.issuer_event_id)) and held.value == notice:
                continue
            if kind.is_step:
                later = (other.start for other in entries.ending_after(start))
                end = next((time for time in later if time > start), end)
            entry = Entry(command.issuer_event_id, start, end, notice)
            removed += admit(entries, entry, whole=kind.is_record) or []
            if kind.is_record:
                entries.remove(old.id for old in entries.ending_after(0)[:-KEPT_RECORDS])
        return removed

    def remove_notice(self, command: Any) -> bool:
        """Drop what has the command's provider and event id, and say whether anything had."""
        kind = kind_of(command)
        found = False
        for direction in kind.directions:
            entries = self.notices(kind.name, direction)
            entry = entries.get(command.issuer_event_id)
            if entry and entry.value.command.provider_id == command.provider_id:
                found = True
                if kind.is_record:
                    entries.remove([entry.id])
                else:
                    past = replace(entry, value=entry.value.model_copy(update={"cancelled": True}))
                    withdraw(entries, past, restores=self.period_of(command).end >= FOREVER)
        return found

    def period_of(self, command: Any) -> Period:
        start = getattr(command, kind_of(command).start_field)
        start = self.now if start == NOW else start
        zone = self.node.config.zone
        match command:
            case wire.PublishCPPEvent():
                return Period(start, start + 60 * command.duration_in_minutes)
            case wire.PublishCreditPayment():
                return Period(start, start + 1)
            case wire.PublishConsolidatedBill(billing_period_duration=length):
                return Period(start, advance(start, length, command.duration_timebase, zone))
            case wire.PublishBlockPeriod(block_period_duration=length) if not (
                command.block_period_control & wire.BlockPeriodControl.REPEATING_BLOCK
                or length == wire.BLOCK_PERIOD_UNTIL_CHANGED
            ):
                return Period(start, advance(start, length, command.duration_timebase, zone))
        return Period(start, FOREVER)

    def prune_notices(self, ended_before: int) -> None:
        for kind in KINDS.values():
            if not kind.is_record:
                for direction in kind.directions:
                    self.notices(kind.name, direction).expire(ended_before)

    def _directions(self, command: Any) -> tuple[Direction, ...]:
        return directions_of(getattr(command, "tariff_type", wire.TariffType.DELIVERED))
