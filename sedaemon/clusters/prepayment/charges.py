"""Consumption becomes a charge: at once if its price is known, and otherwise once it is."""

from collections.abc import Iterator
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction
from sqlite3 import Row
from typing import NamedTuple

from sedaemon.clusters.dated import FOREVER
from sedaemon.clusters.metering import Consumption
from sedaemon.clusters.metering.active_tariff import ActiveTariff, terms_at
from sedaemon.clusters.metering.meter import ConsumptionInterval, Way
from sedaemon.clusters.metering.periods import DAY, start_of
from sedaemon.clusters.metering.scale import exact
from sedaemon.clusters.prepayment.account_transaction import AccountTransaction
from sedaemon.clusters.prepayment.ledger import Kind
from sedaemon.clusters.price.values import Period

# Readings that wait for a price are joined within a quarter of an hour, the shortest in markets.
_JOINED_SECONDS = 900
# Once so many wait, they are joined within a day.
_MANY_WAITING = 5000
# So many entries are made up for in one transaction, give or take one stretch.
_BATCH = 1000
# Table D-143 goes back thirteen months.
_COST_SECONDS = 430 * DAY
KINDS: dict[Way, Kind] = {"delivered": "consumption", "received": "export"}


class Charge(NamedTuple):
    """Consumption in the unit of its price, and that price in the account's unit."""

    used: ConsumptionInterval
    price: Decimal

    @property
    def cost(self) -> Decimal:
        return self.used.amount * self.price


def take(books: AccountTransaction, part: Consumption) -> None:
    """Metering gives each stretch once, cut where its price changes."""
    account = books.account
    way = part.direction
    if way == "received" and not books.settings.pay_export:
        return
    if not books.trusts_clock:
        if account.rules.charges:
            park(books, part)
        return
    reached = account.metered_to.get(way, 0)
    if part.end < reached:
        # Nothing comes before what has been charged, so its first reading had a wrong time.
        part = Consumption(reached, max(reached, books.now), part.amount, way, part.unit)
        books.needs_look = True
    elif part.end > reached:
        # A stretch's parts in further blocks end at the same time, and keep its start too.
        account.metered_to[way] = part.end
        part = replace(part, start=max(part.start, reached))
    billable = part.billable and unpaused(books, part, part.billable)
    part = replace(part, amount=unpaused(books, part, part.amount), billable=billable)
    if part.amount and not _charge(books, part):
        park(books, part)


def unpaused(books: AccountTransaction, stretch: ConsumptionInterval, amount: Decimal) -> Decimal:
    """Return the share of an amount that falls in the charged time of a stretch."""
    seconds = max(stretch.end - stretch.start, 1)
    paused = books.account.paused_seconds(stretch.start, stretch.start + seconds)
    return exact(Fraction(amount) * (1 - Fraction(paused, seconds))) if paused else amount


def note_readings(books: AccountTransaction) -> None:
    """Between readings: all up to the last has been taken, even if that was nothing."""
    reached = books.account.metered_to
    for way, register in books.meter.meter(books.work).registers.items():
        if reached.get(way, 0) < register.last.at <= books.now:
            reached[way] = register.last.at


def waiting(books: AccountTransaction) -> list[ConsumptionInterval]:
    return list(waiting_by_id(books).values())


def waiting_by_id(books: AccountTransaction) -> dict[int, ConsumptionInterval]:
    return {row["id"]: _stretch(row) for row in _rows(books)}


def reduce_waiting(books: AccountTransaction, row_id: int, amount: Decimal) -> None:
    """Leave only so much of a stretch that waits for a price."""
    if amount:
        query = "UPDATE prepay_unpriced SET amount = ? WHERE id = ?"
        books.db.execute(query, (str(amount), row_id))
    else:
        books.db.execute("DELETE FROM prepay_unpriced WHERE id = ?", (row_id,))


def has_unpriced(books: AccountTransaction) -> bool:
    query = "SELECT 1 FROM prepay_unpriced WHERE commodity = ? LIMIT 1"
    return books.db.execute(query, (books.commodity,)).fetchone() is not None


def make_up(books: AccountTransaction) -> bool:
    """Charge what has got its price since. False if there is more than one go takes."""
    known: dict[Way, tuple[int, ActiveTariff]] = {}

    def pieces(stretch: ConsumptionInterval) -> Iterator[Consumption]:
        way = stretch.direction
        start = stretch.start
        given = Decimal(0)
        while given < stretch.amount:
            if way not in known or not known[way][0] <= start < known[way][1].until:
                known[way] = start, terms_at(books.supplier.prices, way, start)
            terms = known[way][1]
            end = min(terms.until, stretch.end)
            amount = _share(stretch.amount, Period(stretch.start, stretch.end), end) - given
            factor = terms.factor(stretch.unit, terms.rate.unit) if terms.rate else None
            billable = None if factor is None else exact(Fraction(amount) * factor)
            if amount:
                yield Consumption(start, end, amount, way, stretch.unit, terms.rate, None, billable)
            start = end
            given = given + amount

    for row in _rows(books):
        parts = list(pieces(_stretch(row)))
        before = len(books.posted)
        left = [part for part in parts if not _charge(books, part)]
        if len(books.posted) > before:
            books.db.execute("DELETE FROM prepay_unpriced WHERE id = ?", (row["id"],))
            for part in left:
                park(books, part)
        if len(books.posted) >= _BATCH:
            return False
    return True


def settle(books: AccountTransaction, price: Decimal, by: str, before: int = FOREVER) -> int:
    """Charge all that waits at one price for each of the meter's units. Returns how many."""
    stretches = [each for each in waiting(books) if each.start < before]
    for stretch in stretches:
        post(books, Charge(stretch, price), by)
        books.account.review()
    query = "DELETE FROM prepay_unpriced WHERE commodity = ? AND starts < ?"
    books.db.execute(query, (books.commodity, before))
    return len(stretches)


def daily_costs(books: AccountTransaction, way: Way) -> dict[int, Decimal]:
    """By the start of the local day. What is paid for export is positive."""
    query = "SELECT day, cost FROM prepay_costs WHERE commodity = ? AND direction = ?"
    return {day: Decimal(cost) for day, cost in books.db.execute(query, (books.commodity, way))}


def convert_costs(books: AccountTransaction, factor: Decimal) -> None:
    for way in ("delivered", "received"):
        for day, cost in daily_costs(books, way).items():
            _put_cost(books, way, day, cost * factor)


def prune_costs(books: AccountTransaction) -> None:
    books.db.execute("DELETE FROM prepay_costs WHERE day < ?", (books.now - _COST_SECONDS,))


def charge_for(books: AccountTransaction, part: Consumption) -> Charge | None:
    """Return what is to be charged for consumption. None if its cost is unknown."""
    account = books.account
    if not account.in_money:
        if (factor := ActiveTariff().factor(part.unit, account.unit)) is None:
            return None
        quantity = exact(Fraction(part.amount) * factor)
        return Charge(replace(part, amount=quantity, unit=account.unit), Decimal(1))
    if part.rate is None or part.price is None or part.billable is None:
        return None
    if (price := account.worth(part.price, part.rate.currency)) is None:
        return None
    return Charge(replace(part, amount=part.billable, unit=part.rate.unit), price)


def post(
    books: AccountTransaction, charge: Charge, by: str | None = None, note: str | None = None
) -> None:
    """Enter a charge in the ledger and the daily costs. The caller reviews the account."""
    used = charge.used
    amount = charge.cost if used.direction == "received" else -charge.cost
    books.post(
        *(KINDS[used.direction], amount, used.start, used.end),
        quantity=used.amount,
        quantity_unit=used.unit,
        price=charge.price,
        by=by,
        note=note,
    )
    add_cost(books, used.direction, used.start, used.end, charge.cost)


def add_cost(books: AccountTransaction, way: Way, start: int, end: int, cost: Decimal) -> None:
    """Spread a cost evenly over the local days from one time to another."""
    zone = books.config.zone
    counted = Decimal(0)
    day = start_of("day", max(start, end - _COST_SECONDS), zone)
    while counted != cost:
        following = start_of("day", day, zone, 1)
        through = _share(cost, Period(start, end), following)
        held = books.db.execute(
            "SELECT cost FROM prepay_costs WHERE (commodity, direction, day) = (?, ?, ?)",
            (books.commodity, way, day),
        ).fetchone()
        _put_cost(books, way, day, Decimal(held[0] if held else 0) + through - counted)
        day = following
        counted = through


def _charge(books: AccountTransaction, part: Consumption) -> bool:
    """False if its cost is unknown."""
    # What is priced by blocks cannot wait, since its place in them would be lost.
    is_by_blocks = part.rate is not None and bool(part.rate.block_prices)
    if books.account.in_money and not is_by_blocks and books.supplier.is_catching_up():
        return False
    if (charge := charge_for(books, part)) is None:
        return False
    post(books, charge)
    books.account.review()
    return True


def _put_cost(books: AccountTransaction, way: str, day: int, cost: Decimal) -> None:
    row = books.commodity, way, day, str(cost)
    books.db.execute("INSERT OR REPLACE INTO prepay_costs VALUES (?, ?, ?, ?)", row)


def _share(amount: Decimal, period: Period, until: int) -> Decimal:
    """What of an amount, spread evenly over a period, lies before a time."""
    if until >= period.end:
        return amount
    return exact(Fraction(amount) * Fraction(until - period.start, period.end - period.start))


def park(books: AccountTransaction, part: ConsumptionInterval) -> None:
    """Keep consumption until it can be priced.

    It keeps the times that the meter's history has for it, by which a revision finds it.
    """
    key = books.commodity, part.direction, part.unit
    last = books.db.execute(
        "SELECT * FROM prepay_unpriced WHERE (commodity, direction, unit) = (?, ?, ?) "
        "ORDER BY id DESC LIMIT 1",
        key,
    ).fetchone()
    row_id = None
    start = part.start
    amount = part.amount
    count = books.db.execute("SELECT count(*) FROM prepay_unpriced").fetchone()[0]
    slot = _JOINED_SECONDS if count < _MANY_WAITING else DAY
    if last and _belong_together(_stretch(last), part, slot):
        row_id = last["id"]
        start = last["starts"]
        amount = amount + Decimal(last["amount"])
    books.db.execute(
        "INSERT OR REPLACE INTO prepay_unpriced "
        "(id, starts, ends, amount, commodity, direction, unit, doubted) "
        "VALUES (?, ?, ?, ?, ?, ?, ?, 0)",
        (row_id, start, part.end, str(amount), *key),
    )
    books.needs_look |= "prices" not in books.panel.doubts


def _belong_together(old: ConsumptionInterval, new: ConsumptionInterval, slot: int) -> bool:
    slot_end = old.start - old.start % slot + slot
    is_same = (old.start, old.end) == (new.start, new.end)
    # Readings that did not rise leave gaps.
    return is_same or (old.end <= new.start < slot_end and new.end <= slot_end)


def _rows(books: AccountTransaction) -> list[Row]:
    query = "SELECT * FROM prepay_unpriced WHERE commodity = ? ORDER BY starts, id"
    return books.db.execute(query, (books.commodity,)).fetchall()


def _stretch(row: Row) -> ConsumptionInterval:
    return ConsumptionInterval(
        row["starts"], row["ends"], Decimal(row["amount"]), row["direction"], row["unit"]
    )
