"""Takes a wrong reading out of a meter's history, as if it had never been given.

The readings on either side of it become neighbours, and the later totals change to match. Each
withdrawal is a row of `withdrawn_readings`, which is how MQTT's records come to hear of it.
"""

import logging
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from itertools import groupby
from sqlite3 import Row

from sedaemon.clock import from_zigbee, iso
from sedaemon.clusters.dated import FOREVER
from sedaemon.clusters.metering.history import History, intervals_of, scale_of
from sedaemon.clusters.metering.meter import (
    ConsumptionInterval,
    Meter,
    ReadingResult,
    Revision,
)
from sedaemon.clusters.metering.plausibility import Limits, UsualUse
from sedaemon.clusters.metering.register import Register, Sample, could_roll_over, rise_between
from sedaemon.clusters.metering.scale import unit_name
from sedaemon.clusters.price import Direction
from sedaemon.errors import InputError
from sedaemon.store import Transaction
from sedaemon.tariffs.amounts import as_text, plain

# Tables show times to the minute, so that is how closely a reading has to be named.
_MINUTE = 60
_ZERO = Decimal(0)


def withdraw(
    transaction: Transaction,
    meter: Meter,
    direction: Direction,
    amount: Decimal,
    at: int | None,
    label: str,
) -> Revision | None:
    """Withdraw the reading that showed an amount, with its repeats. It changes `meter`.

    Return None if it has been withdrawn before. `at` chooses among several that showed it.
    """
    register = meter.registers.get(direction)
    history = History(transaction, meter, direction)
    held = register.doubted if register else None
    if register and held and held.amount == amount and _is_named(held.at, held.at, at):
        meter.registers[direction] = replace(register, doubted=None)
        _record(transaction, meter, direction, held, label)
        return Revision(direction, [], [], _reason(amount))
    rows = history.rows_around(0, FOREVER)
    run = _find(rows, amount, at)
    done = withdrawn_times(transaction, meter, direction, amount)
    # Given twice, the command must not go on to an earlier reading that showed the same.
    if done and (not run or (at is None and run[-1]["at"] < max(done))):
        return None
    if register is None or not run:
        when = "" if at is None else f" at {iso(from_zigbee(at))}"
        raise InputError(
            f"No stored {direction} reading{when} is {as_text(amount)}. "
            "See `sedaemon meter history --by reading`."
        )
    earlier = [row for row in rows[: rows.index(run[0])] if row["raw"] is not None]
    later = [row for row in rows[rows.index(run[-1]) + 1 :] if row["raw"] is not None]
    before = earlier[-1] if earlier else None
    after = later[0] if later else None
    first = rows.index(before) + 1 if before else 0
    end = rows.index(after) if after else len(rows)
    removed = intervals_of(rows[max(first - 1, 0) : end + 1], direction)
    _delete(transaction, rows[first:end])
    if after:
        added = _join(transaction, meter, direction, before or run[0], rows[first:end], rows[end:])
    else:
        added = []
        _return_to(meter, direction, before, run[0])
    revision = Revision(direction, removed, added, _reason(amount))
    span = (before["at"] if before else None), (after["at"] if after else None)
    _record(transaction, meter, direction, _sample(run[0]), label, revision.change, span)
    return revision


def take_back(
    transaction: Transaction, meter: Meter, direction: Direction, result: ReadingResult, label: str
) -> Revision:
    """Remove the last rise of `meter`, as it was before the reading that proved it wrong."""
    register = meter.registers[direction]
    previous = register.previous
    assert previous is not None
    rows = History(transaction, meter, direction).rows_around(previous.sample.at, FOREVER)
    wrong = [row for row in rows if Decimal(row["total"]) > previous.total]
    kept = [row for row in rows if Decimal(row["total"]) <= previous.total]
    _delete(transaction, wrong)
    first = next((_sample(row) for row in wrong if row["raw"] is not None), register.last)
    span = previous.sample.at, None
    _record(transaction, meter, direction, first, label, previous.total - register.total, span)
    added = [each for each in result.intervals if each.direction == direction]
    return Revision(
        direction, intervals_of(kept[-1:] + wrong, direction), added, _reason(first.amount)
    )


def withdrawn_times(
    transaction: Transaction, meter: Meter, direction: Direction, amount: Decimal
) -> list[int]:
    """Return the times of the withdrawn readings that showed an amount."""
    query = "SELECT at FROM withdrawn_readings WHERE meter = ? AND direction = ? AND amount = ?"
    return [
        row[0] for row in transaction.execute(query, (meter.id, direction, as_text(plain(amount))))
    ]


def _find(rows: Sequence[Row], amount: Decimal, at: int | None) -> list[Row]:
    """Return the one run of neighbouring readings that showed an amount, or none."""

    def shows_it(row: Row) -> bool:
        return bool(row["raw"] * row["multiplier"] == amount * row["divisor"]) or (
            # Only a divisor such as 3 makes an amount that has been rounded.
            10**7 % row["divisor"] != 0 and scale_of(row).amount(row["raw"]) == amount
        )

    readings = (row for row in rows if row["raw"] is not None)
    runs = [list(run) for is_it, run in groupby(readings, shows_it) if is_it]
    runs = [run for run in runs if _is_named(run[0]["at"], run[-1]["at"], at)]
    if len(runs) > 1 and at is None:
        times = ", ".join(iso(from_zigbee(run[0]["at"])) for run in runs[-5:])
        raise InputError(f"Several readings are {as_text(amount)}. Add --at, one of: {times}.")
    return runs[-1] if runs else []


def _is_named(first: int, last: int, at: int | None) -> bool:
    return at is None or first - _MINUTE < at <= last


def _join(
    transaction: Transaction,
    meter: Meter,
    direction: Direction,
    before: Row,
    gone: Sequence[Row],
    later: Sequence[Row],
) -> list[ConsumptionInterval]:
    """Make the first of the later readings follow `before`, and return what lies between."""
    after = later[0]
    register = meter.registers[direction]
    rise = None if before in gone else _rise(meter, before, gone, after)
    change = Decimal(before["total"]) + (rise or _ZERO) - Decimal(after["total"])
    transaction.execute(
        "UPDATE readings SET fresh = ? WHERE rowid = ?", (rise is None, after["rowid"])
    )
    if change:
        transaction.executemany(
            "UPDATE readings SET total = ? WHERE rowid = ?",
            [(str(Decimal(row["total"]) + change), row["rowid"]) for row in later],
        )
    meter.registers[direction] = replace(register, total=register.total + change, previous=None)
    if not rise:
        return []
    return [
        ConsumptionInterval(before["at"], after["at"], rise, direction, unit_name(after["unit"]))
    ]


def _rise(meter: Meter, before: Row, gone: Sequence[Row], after: Row) -> Decimal | None:
    """Return what was used between two readings. None if they are of different registers."""
    counted = Decimal(after["total"]) - Decimal(before["total"])
    if scale_of(before) != scale_of(after) or meter.scale is None:
        return None if after["fresh"] else counted
    old = _sample(before)
    new = _sample(after)
    rise = rise_between(old.amount, new.amount, meter.scale)
    was_restarted = any(row["fresh"] for row in (*gone, after))
    if rise is None or (new.amount >= old.amount and not was_restarted):
        return rise
    # The average includes the mistake, so it is no guide here.
    limits = Limits(meter.scale.unit, UsualUse())
    seconds = new.at - old.at
    if was_restarted:
        # `--new-meter` may only have been the way to get past a reading that was too high.
        return rise if rise <= counted and limits.is_plausible(rise, seconds) else None
    return rise if new.raw and could_roll_over(rise, seconds, limits) else None


def _return_to(meter: Meter, direction: Direction, before: Row | None, wrong: Row) -> None:
    """Make an earlier reading the register's last one again."""
    if before is None:
        del meter.registers[direction]
        return
    is_other_scale = scale_of(before) != scale_of(wrong)
    retired = meter.registers[direction].retired or bool(wrong["fresh"]) or is_other_scale
    meter.registers[direction] = Register(
        _sample(before), Decimal(before["total"]), retired=retired
    )


def _record(
    transaction: Transaction,
    meter: Meter,
    direction: Direction,
    wrong: Sample,
    label: str,
    change: Decimal | None = None,
    span: tuple[int | None, int | None] = (None, None),
) -> None:
    """Store and announce a withdrawal. `change` is None for a reading that was only held."""
    unit = unit_name(meter.scale.unit) if meter.scale else ""
    amount = as_text(plain(wrong.amount))
    transaction.execute(
        "INSERT INTO withdrawn_readings VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
        (
            meter.id,
            direction,
            wrong.at,
            amount,
            unit,
            None if change is None else str(change),
            *span,
        ),
    )
    text = f"{label} has had its {direction} reading of {amount} {unit} withdrawn."
    transaction.emit(
        "meter.withdrawn", text, logging.WARNING, meter=meter.name, direction=direction
    )
    transaction.emit("meter.reading", f"{label} has been read.", logging.DEBUG, meter=meter.name)


def _delete(transaction: Transaction, rows: Sequence[Row]) -> None:
    transaction.executemany(
        "DELETE FROM readings WHERE rowid = ?", [(row["rowid"],) for row in rows]
    )


def _sample(row: Row) -> Sample:
    return Sample(row["at"], row["raw"], scale_of(row).amount(row["raw"]))


def _reason(amount: Decimal) -> str:
    return f"the reading {as_text(plain(amount))} was withdrawn"
