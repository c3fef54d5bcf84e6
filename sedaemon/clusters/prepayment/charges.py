"""Charges a prepayment account for consumption, and keeps its daily costs (SE 1.2a Table D-143).

Consumption is charged at once if its price is known. Otherwise it is kept as unpriced, and is
charged when the price arrives or the operator settles it.
"""

from collections.abc import Iterator
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction
from sqlite3 import Row
from typing import NamedTuple

from sedaemon.clusters.dated import FOREVER
from sedaemon.clusters.metering import (
    ActiveTariff,
    Consumption,
    ConsumptionInterval,
    exact,
    start_of,
    tariff_at,
)
from sedaemon.clusters.periods import DAY, Period
from sedaemon.clusters.prepayment.account_transaction import AccountTransaction
from sedaemon.clusters.prepayment.ledger import EntryKind
from sedaemon.clusters.price import Direction

# Readings that wait for a price are joined within a quarter of an hour, the shortest in markets.
_JOINED_SECONDS = 900
# Once so many wait, they are joined within a day.
_MANY_WAITING = 5000
# One transaction makes about so many entries for prices that have come late.
_BATCH = 1000
# Table D-143 goes back thirteen months.
_COST_SECONDS = 430 * DAY
KINDS: dict[Direction, EntryKind] = {"delivered": "consumption", "received": "export"}


class Charge(NamedTuple):
    """Consumption in the unit of its price, and that price in the account's unit."""

    used: ConsumptionInterval
    price: Decimal

    @property
    def cost(self) -> Decimal:
        return self.used.amount * self.price


def charge_consumption(account: AccountTransaction, part: Consumption) -> None:
    """Charge new consumption. Metering passes each interval once, split where its price changes."""
    state = account.state
    direction = part.direction
    if direction == "received" and not account.settings.pay_export:
        return
    if not account.trusts_clock:
        if state.rules.charges:
            keep_unpriced(account, part)
        return
    reached = state.metered_to.get(direction, 0)
    if part.end < reached:
        # Nothing comes before what has been charged, so its first reading had a wrong time.
        part = Consumption(reached, max(reached, account.now), part.amount, direction, part.unit)
        account.wakes_timer = True
    elif part.end > reached:
        # An interval's parts in further blocks end at the same time, and keep its start too.
        state.metered_to[direction] = part.end
        part = replace(part, start=max(part.start, reached))
    billable = part.billable and chargeable_share(account, part, part.billable)
    part = replace(part, amount=chargeable_share(account, part, part.amount), billable=billable)
    if part.amount and not _charge(account, part):
        keep_unpriced(account, part)


def chargeable_share(
    account: AccountTransaction, interval: ConsumptionInterval, amount: Decimal
) -> Decimal:
    """Return the share of an amount that falls in the charged time of an interval."""
    seconds = max(interval.end - interval.start, 1)
    paused = account.state.paused_seconds(interval.start, interval.start + seconds)
    return exact(Fraction(amount) * (1 - Fraction(paused, seconds))) if paused else amount


def note_readings(account: AccountTransaction) -> None:
    """Note that all consumption up to the last reading is accounted for, even if there was none."""
    reached = account.state.metered_to
    for direction, register in account.meter.meter(account.transaction).registers.items():
        if reached.get(direction, 0) < register.last.at <= account.now:
            reached[direction] = register.last.at


def unpriced_intervals(account: AccountTransaction) -> list[ConsumptionInterval]:
    """Return the consumption that waits for a price, the oldest first."""
    return list(unpriced_by_id(account).values())


def unpriced_by_id(account: AccountTransaction) -> dict[int, ConsumptionInterval]:
    return {row["id"]: _interval(row) for row in _rows(account)}


def reduce_unpriced(account: AccountTransaction, row_id: int, amount: Decimal) -> None:
    """Leave only so much of an interval that waits for a price."""
    if amount:
        query = "UPDATE prepay_unpriced SET amount = ? WHERE id = ?"
        account.transaction.execute(query, (str(amount), row_id))
    else:
        account.transaction.execute("DELETE FROM prepay_unpriced WHERE id = ?", (row_id,))


def has_unpriced(account: AccountTransaction) -> bool:
    query = "SELECT 1 FROM prepay_unpriced WHERE commodity = ? LIMIT 1"
    return account.transaction.execute(query, (account.commodity,)).fetchone() is not None


def charge_newly_priced(account: AccountTransaction) -> bool:
    """Charge the consumption whose price has arrived. Return False if more is left to do."""
    known: dict[Direction, tuple[int, ActiveTariff]] = {}

    def pieces(interval: ConsumptionInterval) -> Iterator[Consumption]:
        direction = interval.direction
        start = interval.start
        given = Decimal(0)
        while given < interval.amount:
            if (
                direction not in known
                or not known[direction][0] <= start < known[direction][1].until
            ):
                known[direction] = start, tariff_at(account.tariff_source.prices, direction, start)
            terms = known[direction][1]
            end = min(terms.until, interval.end)
            amount = _share(interval.amount, Period(interval.start, interval.end), end) - given
            factor = terms.factor(interval.unit, terms.rate.unit) if terms.rate else None
            billable = None if factor is None else exact(Fraction(amount) * factor)
            if amount:
                yield Consumption(
                    start, end, amount, direction, interval.unit, terms.rate, None, billable
                )
            start = end
            given = given + amount

    for row in _rows(account):
        parts = list(pieces(_interval(row)))
        before = len(account.posted)
        left = [part for part in parts if not _charge(account, part)]
        if len(account.posted) > before:
            account.transaction.execute("DELETE FROM prepay_unpriced WHERE id = ?", (row["id"],))
            for part in left:
                keep_unpriced(account, part)
        if len(account.posted) >= _BATCH:
            return False
    return True


def settle_unpriced(
    account: AccountTransaction, price: Decimal, by: str, before: int = FOREVER
) -> int:
    """Charge unpriced consumption at one price for each of the meter's units.

    Return the number of intervals that were charged.
    """
    intervals = [each for each in unpriced_intervals(account) if each.start < before]
    for interval in intervals:
        post(account, Charge(interval, price), by)
        account.state.review()
    query = "DELETE FROM prepay_unpriced WHERE commodity = ? AND starts < ?"
    account.transaction.execute(query, (account.commodity, before))
    return len(intervals)


def daily_costs(account: AccountTransaction, direction: Direction) -> dict[int, Decimal]:
    """Return the costs by the start of the local day. What is paid for export is positive."""
    query = "SELECT day, cost FROM prepay_costs WHERE commodity = ? AND direction = ?"
    return {
        day: Decimal(cost)
        for day, cost in account.transaction.execute(query, (account.commodity, direction))
    }


def convert_costs(account: AccountTransaction, factor: Decimal) -> None:
    for direction in ("delivered", "received"):
        for day, cost in daily_costs(account, direction).items():
            _put_cost(account, direction, day, cost * factor)


def prune_costs(account: AccountTransaction) -> None:
    account.transaction.execute(
        "DELETE FROM prepay_costs WHERE day < ?", (account.now - _COST_SECONDS,)
    )


def charge_for(account: AccountTransaction, part: Consumption) -> Charge | None:
    """Return what is to be charged for consumption. None if its cost is unknown."""
    state = account.state
    if not state.in_money:
        if (factor := ActiveTariff().factor(part.unit, state.unit)) is None:
            return None
        quantity = exact(Fraction(part.amount) * factor)
        return Charge(replace(part, amount=quantity, unit=state.unit), Decimal(1))
    if part.rate is None or part.price is None or part.billable is None:
        return None
    if (price := state.worth(part.price, part.rate.currency)) is None:
        return None
    return Charge(replace(part, amount=part.billable, unit=part.rate.unit), price)


def post(
    account: AccountTransaction, charge: Charge, by: str | None = None, note: str | None = None
) -> None:
    """Enter a charge in the ledger and the daily costs. The caller reviews the account."""
    used = charge.used
    amount = charge.cost if used.direction == "received" else -charge.cost
    account.post(
        KINDS[used.direction],
        amount,
        used.start,
        used.end,
        quantity=used.amount,
        quantity_unit=used.unit,
        price=charge.price,
        by=by,
        note=note,
    )
    add_cost(account, used.direction, used.start, used.end, charge.cost)


def add_cost(
    account: AccountTransaction, direction: Direction, start: int, end: int, cost: Decimal
) -> None:
    """Spread a cost evenly over the local days from one time to another."""
    zone = account.config.zone
    counted = Decimal(0)
    day = start_of("day", max(start, end - _COST_SECONDS), zone)
    while counted != cost:
        following = start_of("day", day, zone, 1)
        through = _share(cost, Period(start, end), following)
        held = account.transaction.execute(
            "SELECT cost FROM prepay_costs WHERE (commodity, direction, day) = (?, ?, ?)",
            (account.commodity, direction, day),
        ).fetchone()
        _put_cost(account, direction, day, Decimal(held[0] if held else 0) + through - counted)
        day = following
        counted = through


def _charge(account: AccountTransaction, part: Consumption) -> bool:
    """Charge consumption if its cost is known, and return whether it was."""
    # What is priced by blocks cannot wait, since its place in them would be lost.
    is_by_blocks = part.rate is not None and bool(part.rate.block_prices)
    if account.state.in_money and not is_by_blocks and account.tariff_source.is_catching_up():
        return False
    if (charge := charge_for(account, part)) is None:
        return False
    post(account, charge)
    account.state.review()
    return True


def _put_cost(account: AccountTransaction, direction: str, day: int, cost: Decimal) -> None:
    row = account.commodity, direction, day, str(cost)
    account.transaction.execute("INSERT OR REPLACE INTO prepay_costs VALUES (?, ?, ?, ?)", row)


def _share(amount: Decimal, period: Period, until: int) -> Decimal:
    """Return how much of an amount, spread evenly over a period, lies before a time."""
    if until >= period.end:
        return amount
    return exact(Fraction(amount) * Fraction(until - period.start, period.end - period.start))


def keep_unpriced(account: AccountTransaction, part: ConsumptionInterval) -> None:
    """Keep consumption until it can be priced.

    It keeps the times that the meter's history has for it, by which a revision finds it.
    """
    key = account.commodity, part.direction, part.unit
    last = account.transaction.execute(
        "SELECT * FROM prepay_unpriced WHERE (commodity, direction, unit) = (?, ?, ?) "
        "ORDER BY id DESC LIMIT 1",
        key,
    ).fetchone()
    row_id = None
    start = part.start
    amount = part.amount
    count = account.transaction.execute("SELECT count(*) FROM prepay_unpriced").fetchone()[0]
    slot = _JOINED_SECONDS if count < _MANY_WAITING else DAY
    if last and _belong_together(_interval(last), part, slot):
        row_id = last["id"]
        start = last["starts"]
        amount = amount + Decimal(last["amount"])
    account.transaction.execute(
        "INSERT OR REPLACE INTO prepay_unpriced "
        "(id, starts, ends, amount, commodity, direction, unit, doubted) "
        "VALUES (?, ?, ?, ?, ?, ?, ?, 0)",
        (row_id, start, part.end, str(amount), *key),
    )
    account.wakes_timer |= "prices" not in account.display_state.doubts


def _belong_together(old: ConsumptionInterval, new: ConsumptionInterval, slot: int) -> bool:
    slot_end = old.start - old.start % slot + slot
    is_same = (old.start, old.end) == (new.start, new.end)
    # Readings that did not rise leave gaps.
    return is_same or (old.end <= new.start < slot_end and new.end <= slot_end)


def _rows(account: AccountTransaction) -> list[Row]:
    query = "SELECT * FROM prepay_unpriced WHERE commodity = ? ORDER BY starts, id"
    return account.transaction.execute(query, (account.commodity,)).fetchall()


def _interval(row: Row) -> ConsumptionInterval:
    return ConsumptionInterval(
        row["starts"], row["ends"], Decimal(row["amount"]), row["direction"], row["unit"]
    )
