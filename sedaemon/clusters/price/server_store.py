"""Stores, corrects and cancels a Price server's dated prices, tariffs and notices (D.4.2).

It raises a doubt about each implausible amount (`doubts.py`), and stores the cancellations that
devices must be sent. It also keeps the suppliers' ids, the customer's answer to a critical peak,
and the blocks that consumption has reached.
"""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property
from typing import Any

from sedaemon.clock import to_zigbee
from sedaemon.clusters.amounts import NO_CURRENCY, currency_name, minor_digits, scaled, unscaled
from sedaemon.clusters.dated import FOREVER, Entries, Entry
from sedaemon.clusters.overlap import place, withdraw
from sedaemon.clusters.periods import Period
from sedaemon.clusters.price import notices, tariff, values
from sedaemon.clusters.price.commodity_store import pack
from sedaemon.clusters.price.dated_prices import DatedPrice, new_rows, split_at_row_ends, with_doubt
from sedaemon.clusters.price.doubts import CONFIRMED, Doubt, DoubtKind, Doubts
from sedaemon.clusters.price.notices import NoticeStore, PriceNotice
from sedaemon.clusters.price.tariff import Tariff
from sedaemon.clusters.price.values import DIRECTIONS, Direction
from sedaemon.errors import InputError
from sedaemon.store import StoredValue
from sedaemon.tariffs.plan import TariffPlan
from sedaemon.tariffs.plausibility import PriceReference, implausible_in_plan
from sedaemon.zcl import price as wire
from sedaemon.zcl.command import Command
from sedaemon.zcl.foundation import Status

# Beyond the smallest coin: hundredths of it suit prices, and leave room for 214,748 in credit.
PREPAID_DIGITS = 2
# How many of the latest dated prices tell what is usual.
_USUAL_PRICES = 200
# Of each commodity: each change of supplier, as its time and the Provider ID, in order.
_PROVIDERS: dict[Direction, StoredValue[list[tuple[int, int]]]] = {
    direction: StoredValue(f"providers.{direction}", list[tuple[int, int]], default=[])
    for direction in DIRECTIONS
}
# Of each commodity: a tariff's id, the start of a block period, and each tier's block in it.
_BLOCKS: dict[Direction, StoredValue[tuple[int, int, list[int]] | None]] = {
    direction: StoredValue(f"blocks.{direction}", tuple[int, int, list[int]])
    for direction in DIRECTIONS
}


@dataclass(frozen=True)
class ImportResult:
    """The counts of what an order added and removed: zero if it was in force already."""

    added: int = 0
    removed_prices: int = 0
    removed_tariffs: int = 0


class ServerPrices(NoticeStore):
    """A Price server's store for one commodity, inside a transaction."""

    prefix = "price"
    # Whether the operator vouches for the implausible amounts of this transaction.
    confirms = False

    @cached_property
    def doubts(self) -> Doubts:
        sources: dict[tuple[DoubtKind, Direction], Entries[Any]] = {}
        for direction in DIRECTIONS:
            sources["price", direction] = self.prices(direction)
            sources["tariff", direction] = self.tariffs(direction)
            sources["critical_peak", direction] = self.notices("critical_peak", direction)
        return Doubts(self.entries("doubts", Doubt, disjoint=False), sources)

    @cached_property
    def raised(self) -> dict[int, Doubt]:
        """The doubts that this transaction has raised, by their ids."""
        return {}

    def prices(self, direction: Direction) -> Entries[DatedPrice]:
        return self.entries(f"prices.{direction}", DatedPrice)

    def tariffs(self, direction: Direction) -> Entries[Tariff]:
        return self.entries(f"tariffs.{direction}", Tariff)

    def provider(self, time: int, direction: Direction = "delivered") -> int:
        """Return the Provider ID at a time: the configuration's, until a change of supplier."""
        begun = [provider for start, provider in self.providers(direction) if start <= time]
        return int(begun[-1] if begun else self.settings.provider_id)

    def providers(self, direction: Direction) -> Sequence[tuple[int, int]]:
        return self.get(_PROVIDERS[direction])

    def set_providers(self, direction: Direction, changes: Sequence[tuple[int, int]]) -> None:
        """Store the suppliers, each with the time from which it supplies, in that order."""
        self.put(_PROVIDERS[direction], list(changes) or None)

    def find_tariff(self, tariff_id: int) -> Entry[Tariff] | None:
        found = (self.tariffs(direction).get(tariff_id) for direction in DIRECTIONS)
        return next(filter(None, found), None)

    def put_prices(
        self, rows: Sequence[Entry[DatedPrice]], direction: Direction, *, defers: bool = False
    ) -> ImportResult:
        """Store rows. Those held keep their ids. A feed `defers` to prices set for a time."""
        entries = self.prices(direction)
        doubts = self._doubts_about(rows, direction, defers)
        added = 0
        removed = 0
        first_removed: Entry[DatedPrice] | None = None
        for new in new_rows(entries, rows, defers):
            first_id = entries.new_id(len(new))
            issued = [
                replace(with_doubt(row, doubts), id=first_id + n) for n, row in enumerate(new)
            ]
            gone = place(entries, issued)
            first_removed = first_removed or next(iter(gone), None)
            added += len(new)
            removed += len(gone)
        # The price that had cut short one "until changed" may be gone.
        if old := first_removed:
            before = entries.at(old.start - 1)
            if before and before.value.until_changed and before.end == old.start > self.now:
                entries.put(replace(before, end=entries.ending_after(before.end, 1)[0].start))
        return ImportResult(added, removed)

    def correct_prices(
        self, rows: Sequence[Entry[DatedPrice]], direction: Direction
    ) -> ImportResult:
        """Store rows of the past, and leave the rest of the prices that they overlap in force."""
        split_at_row_ends(self.prices(direction), rows, self.now)
        return self.put_prices(rows, direction)

    def clear_prices(self, start: int, direction: Direction) -> int:
        """Remove the dated prices from a time on. Return how many went or were cut short."""
        entries = self.prices(direction)
        cleared = entries.ending_after(start)
        entries.remove(entry.id for entry in cleared)
        if cleared and cleared[0].start < start:
            price = cleared[0].value.model_copy(update={"until_changed": False})
            entries.put(replace(cleared[0], end=start, value=price))
        return len(cleared)

    def put_tariff(self, plan: TariffPlan) -> tuple[Entry[Tariff], ImportResult]:
        """Replace every tariff and dated price from a plan's start, but never in the past."""
        entries = self.tariffs(plan.direction)
        start = max(self.now, to_zigbee(plan.start) if plan.start else 0)
        plan_json = plan.model_dump_json(exclude={"notes"})
        implausible = self._implausible_in(plan)
        if (held := entries.at(start)) and held.value.plan_json == plan_json:
            return held, ImportResult()
        before = held or entries.at(start - 1)
        value = Tariff(
            plan_json=plan_json,
            provider_id=self.provider(start, plan.direction),
            starts_block_period=bool(before and before.value.plan.blocks),
            doubt=self._doubt("tariff", plan.direction, implausible),
        )
        entry = Entry(entries.new_id(), start, FOREVER, value)
        removed = place(entries, [entry])
        for old in removed:
            self.push_cancellation(tariff.cancellation(old))
        return entry, ImportResult(1, self.clear_prices(start, plan.direction), len(removed))

    def correct_tariff(self, plan: TariffPlan, time: int) -> tuple[Entry[Tariff], ImportResult]:
        """Put a plan in the place of the tariff that was in force at a time, past included."""
        entries = self.tariffs(plan.direction)
        if (old := entries.at(time)) is None:
            raise InputError("No tariff was in force at that time, so there is none to correct.")
        plan_json = plan.model_dump_json(exclude={"notes"})
        implausible = self._implausible_in(plan)
        if old.value.plan_json == plan_json:
            return old, ImportResult()
        doubt = self._doubt("tariff", plan.direction, implausible)
        value = old.value.model_copy(update={"plan_json": plan_json, "doubt": doubt})
        return self.revise_tariff(old, value, old.start), ImportResult(1)

    def revise_tariff(self, old: Entry[Tariff], value: Tariff, start: int) -> Entry[Tariff]:
        """Replace a tariff from `start` to its end, and leave those after it in force."""
        entries = self.tariffs(value.plan.direction)
        later = entries.ending_after(old.end)
        entries.remove(entry.id for entry in (old, *later))
        if old.start < start:
            entries.put(replace(old, end=start))
        revised = entries.add(start, old.end, value)
        # Devices drop whatever a newer tariff overlaps, so those after it get newer ids still.
        for entry in later:
            entries.add(entry.start, entry.end, entry.value)
        return revised

    def correct_peak(self, event_id: int, price: Decimal, direction: Direction) -> None:
        """Give a critical peak another price, past included."""
        if price < 0:
            raise InputError("A critical peak cannot have a negative price.")
        entries = self.notices("critical_peak", direction)
        doubt = self._doubt("critical_peak", direction, self._implausible_peak(price, direction))
        if peak := entries.get(event_id):
            value = peak.value.model_copy(update={"price": price, "doubt": doubt})
            entries.put(replace(peak, value=value))

    def publish_notice(self, command: Any, **details: Any) -> Entry[PriceNotice]:
        """Publish a notice under a new event id, unless the same is stored."""
        kind = notices.kind_of(command)
        period = self.period_of(command)
        direction = values.directions_of(getattr(command, "tariff_type", 0))[0]
        if hasattr(command, "provider_id"):
            time = period.start if kind.is_record else max(period.start, self.now)
            command = replace(command, provider_id=self.provider(time, direction))
        entries = self.notices(kind.name, direction)
        notice = PriceNotice(packed=pack(command), **details)
        implausible = self._implausible_peak(notice.price, direction) if notice.price else {}
        for old in entries.overlapping(*period):
            if old.end <= self.now and not (kind.is_record or kind.is_step):
                continue
            same = notice.revised(issuer_event_id=old.id)
            if old.value == same.model_copy(update={"doubt": old.value.doubt}):
                return old
            if kind.name == "critical_peak":
                raise InputError(f"That overlaps critical peak {old.id}. Cancel that one first.")
        doubt = self._doubt("critical_peak", direction, implausible)
        notice = notice.model_copy(update={"doubt": doubt})
        event_id = entries.new_id()
        for old in self.add_notice(notice.revised(issuer_event_id=event_id)):
            if kind.cancellable:
                self.push_cancellation(notices.cancellation(old.value.command))
        if (posted := entries.get(event_id)) is None:
            raise InputError(f"That is older than the {notices.KEPT_RECORDS} that are kept.")
        return posted

    def cancel(self, event_id: int) -> str:
        """Cancel a tariff or a notice, and say which kind it was."""
        if (found := self.find_tariff(event_id)) and found.end > self.now:
            marked = replace(found, value=found.value.model_copy(update={"cancelled": True}))
            withdraw(self.tariffs(found.value.plan.direction), marked, restores=True)
            self.push_cancellation(tariff.cancellation(found))
            return "tariff"
        for kind, _, entry in self.all_notices():
            if entry.id != event_id or not (entry.end > self.now or kind.is_record):
                continue
            if kind.name == "block_period":
                raise InputError("A block period belongs to its tariff. Cancel or replace that.")
            if not kind.cancellable:
                raise InputError("Devices take no cancellation of that. Publish another instead.")
            if kind.name == "currency" and entry.start <= self.now:  # D.4.2.4.14.2
                raise InputError("That currency change has happened. Publish another instead.")
            self.remove_notice(entry.value.command)
            self.push_cancellation(notices.cancellation(entry.value.command))
            return kind.name
        raise InputError(
            f"Nothing that can be cancelled has the id {event_id}. "
            "See `sedaemon price tariffs` and `sedaemon price notices`."
        )

    def answer_peak(self, event_id: int, answer: wire.CPPAuth) -> Command | Status:
        """Store the customer's answer to a critical peak, and return the reply.

        The customer can change their mind until the event begins. No answer is backdated.
        """
        for direction in DIRECTIONS:
            entries = self.notices("critical_peak", direction)
            if (entry := entries.get(event_id)) is None or entry.end <= self.now:
                continue
            notice = entry.value
            state = entry.value.command.cpp_auth
            if state != answer:
                is_open = state is wire.CPPAuth.PENDING or self.now < entry.start
                if state is wire.CPPAuth.FORCED or not is_open:
                    return Status.NOT_AUTHORIZED
                notice = notice.revised(cpp_auth=answer).model_copy(update={"agreed_at": self.now})
                entries.put(replace(entry, value=notice))
            event: Command = notice.command
            return event
        return Status.NOT_FOUND

    def currency(self, time: int) -> str:
        if change := self.notices("currency").at(time):
            return currency_name(change.value.command.new_currency)
        return self.node.config.currency or NO_CURRENCY

    def unit(self, time: int, direction: Direction) -> str:
        if held := self.tariffs(direction).at(time):
            return held.value.plan.unit
        return "m3" if self.commodity == "water" else "kWh"

    def digits(self, time: int | None = None) -> int:
        """Return the PriceTrailingDigit attribute, now or at another time."""
        time = self.now if time is None else time
        if held := self.tariffs("delivered").at(time):
            return held.value.digits
        return minor_digits(self.currency(time)) + (PREPAID_DIGITS if self.is_prepaid else 0)

    def payment(self, notice: PriceNotice) -> wire.PublishCreditPayment | None:
        """Return a payment in the trailing digits of today, or None if it does not fit."""
        command: wire.PublishCreditPayment = notice.command
        paid, overdue = (
            scaled(unscaled(amount, notice.digits or 0), self.digits())
            for amount in (command.credit_payment, command.credit_payment_overdue_amount)
        )
        if max(paid, overdue) >= values.NOT_USED:
            return None
        return replace(command, credit_payment=paid, credit_payment_overdue_amount=overdue)

    def block_period(self, time: int, direction: Direction) -> Period | None:
        held = self.tariffs(direction).at(time)
        return tariff.block_period(held, time) if held else None

    def billing_period(self, time: int, direction: Direction) -> Period | None:
        held = self.notices("billing_period", direction).at(time)
        if held is None:
            return None
        command = held.value.command
        zone = self.node.config.zone
        length = command.billing_period_duration
        timebase = command.duration_timebase
        period = values.repetition_at(time, held.start, length, timebase, zone)
        return Period(period.start, min(period.end, held.end))

    def blocks(self, entry: Entry[Tariff], time: int) -> list[int]:
        """Return the block that each tier has reached."""
        period = tariff.block_period(entry, time)
        if period and (reached := self.get(_BLOCKS[entry.value.plan.direction])):
            tariff_id, period_start, blocks = reached
            if (tariff_id, period_start) == (entry.id, period.start):
                return blocks
        return [1] * len(entry.value.plan.rates)

    def update_blocks(
        self,
        period_start: int,
        total: Decimal,
        by_tier: Mapping[int, Decimal],
        direction: Direction,
    ) -> bool:
        """Store the blocks that the consumption has reached, and return whether they changed."""
        held = self.tariffs(direction).at(self.now)
        period = self.block_period(self.now, direction)
        if held is None or period is None or period.start != period_start:
            return False
        # One meter's count must not set the price of a whole building.
        if self.node.config.mdu.apartments:
            return False
        plan = held.value.plan
        # Reaching a threshold does not cross it (D.4.2.2.2).
        used = {n: by_tier.get(n, 0) if plan.tier_block_mode else total for n in plan.tiers}
        blocks = [1 + bisect_left(plan.thresholds(tier), used[tier]) for tier in plan.tiers]
        if blocks == self.blocks(held, self.now):
            return False
        self.put(_BLOCKS[direction], (held.id, period.start, blocks))
        return True

    def prune(self, now: int) -> None:
        limit = now - int(self.settings.history.total_seconds())
        self.prune_notices(limit)
        for direction in DIRECTIONS:
            self.tariffs(direction).prune(limit)
            prices = self.prices(direction)
            # An id is no less than the time of issue, so an import of a past year stays a while.
            prices.remove(e.id for e in prices.overlapping(0, limit) if max(e.end, e.id) < limit)
        self.doubts.prune()

    def _doubts_about(
        self, series: Sequence[Entry[DatedPrice]], direction: Direction, defers: bool
    ) -> dict[Decimal, int | None]:
        """Raise a doubt about the new, implausible prices of a series, and return it by price."""
        by_terms: dict[tuple[str, str], list[Decimal]] = defaultdict(list)
        for row in series:
            by_terms[row.value.currency, row.value.unit].append(row.value.price)
        doubts: dict[Decimal, int | None] = {}
        for (currency, unit), prices in by_terms.items():
            reference = self._price_reference(currency, unit, direction)
            amounts = reference.implausible_in_series(prices)
            self._confirm_earlier(direction, amounts)
            if not amounts:
                continue
            doubted = {
                row.value.price
                for new in new_rows(self.prices(direction), series, defers)
                for row in new
                if row.value.price in amounts and row.value.doubt is None
            }
            if doubted:
                largest = max(doubted, key=abs)
                doubt = self._doubt("price", direction, {largest: reference.question(largest)})
                doubts |= dict.fromkeys(doubted, doubt)
        return doubts

    def _implausible_in(self, plan: TariffPlan) -> dict[Decimal, str]:
        prices = self._price_reference(plan.currency, plan.unit, plan.direction).history
        usual = self._accepted_plan(plan.currency, plan.unit, plan.direction)
        charges = [usual.standing_charge] if usual and usual.standing_charge else []
        implausible = implausible_in_plan(plan, prices, charges)
        self._confirm_earlier(plan.direction, set(implausible))
        return implausible

    def _implausible_peak(self, price: Decimal, direction: Direction) -> dict[Decimal, str]:
        unit = self.unit(self.now, direction)
        reference = self._price_reference(self.currency(self.now), unit, direction)
        amounts = reference.implausible_peaks([price])
        self._confirm_earlier(direction, amounts)
        return {amount: reference.question(amount) for amount in amounts}

    def _confirm_earlier(self, direction: Direction, amounts: set[Decimal]) -> None:
        """Confirm the doubts that the same order raised when it was first given."""
        if self.confirms:
            self.doubts.confirm_amounts(direction, amounts)

    def _doubt(
        self, kind: DoubtKind, direction: Direction, implausible: Mapping[Decimal, str]
    ) -> int | None:
        """Return what an entry with these amounts carries as its `doubt`."""
        if not implausible:
            return None
        if self.confirms:
            return CONFIRMED
        question = " ".join(implausible.values())
        doubt = Doubt(kind=kind, direction=direction, amounts=tuple(implausible), question=question)
        doubt_id = self.doubts.add(doubt)
        self.raised[doubt_id] = doubt
        return doubt_id

    def _price_reference(self, currency: str, unit: str, direction: Direction) -> PriceReference:
        unconfirmed = self.doubts.ids()
        latest = (entry.value for entry in self.prices(direction).newest(_USUAL_PRICES))
        history = [
            each.price
            for each in latest
            if (each.currency, each.unit) == (currency, unit) and each.doubt not in unconfirmed
        ]
        if plan := self._accepted_plan(currency, unit, direction):
            history += plan.price_matrix.values()
        return PriceReference(self.commodity, currency, unit, history)

    def _accepted_plan(self, currency: str, unit: str, direction: Direction) -> TariffPlan | None:
        """Return the tariff in force, unless it is doubted or in other terms."""
        held = self.tariffs(direction).at(self.now)
        if held is None or held.value.doubt in self.doubts.ids():
            return None
        plan = held.value.plan
        return plan if (plan.currency, plan.unit) == (currency, unit) else None
