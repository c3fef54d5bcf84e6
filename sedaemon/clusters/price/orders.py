"""Carries out an operator's orders to set, correct or import a Price server's prices and tariffs.

Each runs inside `PriceServer.change`, and returns notes on what the operator may not expect. Times
come as they were typed, since an order is carried out again if the clock turns out to be wrong.
"""

from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta
from decimal import Decimal

from sedaemon.clock import from_zigbee, iso, to_zigbee
from sedaemon.clusters.dated import FOREVER, Entry
from sedaemon.clusters.overlap import UNISSUED
from sedaemon.clusters.price import timeline
from sedaemon.clusters.price.dated_prices import DatedPrice
from sedaemon.clusters.price.digits import widen_digits
from sedaemon.clusters.price.server_store import ImportResult, ServerPrices
from sedaemon.clusters.price.tariff import Tariff
from sedaemon.clusters.price.values import Direction, Rate
from sedaemon.errors import InputError
from sedaemon.tariffs.plan import UNITS_OF, TariffPlan
from sedaemon.tariffs.plausibility import implausible_in_plan
from sedaemon.timetext import parse_moment, parse_past_moment


def set_dated_price(
    store: ServerPrices,
    direction: Direction,
    price: Decimal,
    *,
    start_text: str | None,
    duration: timedelta | None,
    label: str,
    unit: str | None,
) -> tuple[Rate, list[str]]:
    """Store one price, which lasts until it is changed unless it has a duration."""
    _check_unit(store, unit)
    start = time_in(store, start_text)
    end = start + int(duration.total_seconds()) if duration else FOREVER
    if is_over(store, end):
        raise InputError(
            "That price would be over already. `sedaemon price correct` changes a past price."
        )
    dated = DatedPrice(
        price=price,
        currency=store.currency(start),
        unit=unit or store.unit(start, direction),
        label=label,
        origin="set",
        immediate=start == store.now,
        until_changed=end == FOREVER,
    )
    row = Entry(UNISSUED, start, end, dated)
    _, notes = _put_with_notes(store, [row], direction)
    widen_digits(store)
    return timeline.of_price(row), notes


def correct_past_price(
    store: ServerPrices,
    direction: Direction,
    price: Decimal,
    *,
    start_text: str,
    end_text: str,
    unit: str | None,
) -> tuple[Rate, list[str]]:
    """Change the price of a past span, or of the critical peak that covers it."""
    _check_unit(store, unit)
    start = _past_time_in(store, start_text)
    end = _past_time_in(store, end_text)
    if end <= start:
        raise InputError("The span must end after it starts.")
    if end > store.now and store.node.clock.is_verified():
        raise InputError("That span is not over. `sedaemon price set` takes a past start too.")
    if peak := _peak_across(store, direction, start, end):
        store.correct_peak(peak.source_id, price, direction)
        rate = replace(peak, price=price)
        notes = [f"It is the price of all of critical peak {peak.source_id}."]
    else:
        old = timeline.rate_at(store, direction, start)
        dated = DatedPrice(
            price=price,
            currency=store.currency(start),
            unit=unit or (old.unit if old else store.unit(start, direction)),
            origin="set",
        )
        row = Entry(UNISSUED, start, end, dated)
        store.correct_prices([row], direction)
        rate = timeline.of_price(row)
        notes = []
        if store.notices("critical_peak", direction).overlapping(start, end, 1):
            notes.append("A critical peak overrides it. Correct that by its own span.")
    notes += _doubt_notes(store) + _recharge_notes(store, rate.start)
    return rate, notes


def import_dated_prices(
    store: ServerPrices, rows: Sequence[Entry[DatedPrice]], direction: Direction, *, corrects: bool
) -> tuple[ImportResult, list[str]]:
    """Store the prices of a file, which are per kWh."""
    if store.commodity == "water":
        raise InputError("The file's prices are per kWh. Price water with a YAML tariff.")
    return _put_with_notes(store, rows, direction, corrects=corrects)


def import_tariff(
    store: ServerPrices, plan: TariffPlan, corrects_at: str | None
) -> tuple[Entry[Tariff], ImportResult, list[str]]:
    """Store a tariff, or put it in the place of the one that was in force at `corrects_at`."""
    if corrects_at:
        entry, outcome = store.correct_tariff(plan, _past_time_in(store, corrects_at))
    else:
        entry, outcome = store.put_tariff(plan)
    # The file's reader judged its amounts too, but without knowing this site.
    questions = implausible_in_plan(plan).values()
    notes = [note for note in plan.notes if note not in questions]
    notes += _currency_notes(store, plan.currency, entry.start) + _doubt_notes(store)
    if corrects_at:
        notes += _recharge_notes(store, entry.start)
    if any(price < 0 for price in plan.price_matrix.values()):
        notes.append("Devices cannot take a negative price, so such a rate is published as zero.")
    if outcome.removed_prices:
        notes.append(f"It replaces {_counted(outcome.removed_prices, 'dated price')}.")
    if store.prices(plan.direction).ending_after(max(entry.start, store.now), 1):
        notes.append("Dated prices override it. `sedaemon price clear` withdraws them.")
    if outcome.removed_tariffs:
        notes.append(f"It replaces {_counted(outcome.removed_tariffs, 'tariff')} not yet begun.")
    return entry, outcome, notes


def _put_with_notes(
    store: ServerPrices,
    rows: Sequence[Entry[DatedPrice]],
    direction: Direction,
    *,
    corrects: bool = False,
) -> tuple[ImportResult, list[str]]:
    """Store prices, and say what the operator may not expect."""
    first = rows[0].value
    start = max(rows[0].start, store.now)
    end = rows[-1].end
    following = end < FOREVER and timeline.rate_at(store, direction, end)
    outcome = (store.correct_prices if corrects else store.put_prices)(rows, direction)
    notes = _currency_notes(store, first.currency, start) + _doubt_notes(store)
    if negative := sum(row.value.price < 0 for row in rows):
        fate = "published as zero" if store.settings.negative == "zero" else "withheld from them"
        notes.append(
            f"Devices cannot take a negative price, so {negative:,} "
            f"{'is' if negative == 1 else 'are'} {fate}. The true price is kept."
        )
    if corrects:
        notes += _recharge_notes(store, rows[0].start)
    if outcome.removed_prices:
        notes.append(f"It replaces {_counted(outcome.removed_prices, 'earlier price')}.")
    if end <= store.now:
        notes.append("All of these prices are in the past.")
    elif outcome.added and store.tariffs(direction).overlapping(start, end, 1):
        notes.append("This overrides the tariff, whose calendar does not show it.")
    if following and not timeline.rate_at(store, direction, end):
        notes.append(f"No price follows it at {iso(from_zigbee(end))} any more.")
    if direction == "received" and start < end:
        carrier = timeline.rate_at(store, "delivered", start)
        if not carrier or (carrier.currency, carrier.unit) != (first.currency, first.unit):
            notes.append(
                "Devices get it only beside a delivered price in the same currency and unit, "
                "and there is none."
            )
    return outcome, notes


def time_in(store: ServerPrices, text: str | None) -> int:
    """Return a typed time, counted from the time of the order. None is that time itself."""
    return to_zigbee(parse_moment(text or "now", from_zigbee(store.now), store.node.config.zone))


def _past_time_in(store: ServerPrices, text: str) -> int:
    """Return a typed time, where a time of day is the last such."""
    return to_zigbee(parse_past_moment(text, from_zigbee(store.now), store.node.config.zone))


def is_over(store: ServerPrices, end: int) -> bool:
    """Return whether a time has surely passed, which only a verified clock can tell."""
    return end <= store.now and store.node.clock.is_verified()


def _recharge_notes(store: ServerPrices, start: int) -> list[str]:
    if not store.is_prepaid:
        return []
    command = f"sedaemon prepay recharge --from {iso(from_zigbee(start))}"
    return [f"What has been charged stays until `{command}`."]


def _currency_notes(store: ServerPrices, currency: str, time: int) -> list[str]:
    usual = store.currency(time)
    return (
        [] if currency == usual else [f"It is published in {currency}, not converted to {usual}."]
    )


def _counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def _peak_across(store: ServerPrices, direction: Direction, start: int, end: int) -> Rate | None:
    """Return the critical peak that covers a span, whose ends are typed to the minute."""
    rate = timeline.rate_at(store, direction, (start + end) // 2)
    is_covered = rate is not None and rate.start - 60 < start and end < rate.end + 60
    return rate if rate and is_covered and rate.source == "critical_peak" else None


def _doubt_notes(store: ServerPrices) -> list[str]:
    """Return what to tell the giver of an order about the doubts that it has raised."""
    return [
        f"{doubt.question} {doubt.advice(doubt_id)}" for doubt_id, doubt in store.raised.items()
    ]


def _check_unit(store: ServerPrices, unit: str | None) -> None:
    units = UNITS_OF[store.commodity]
    if unit is not None and unit not in units:
        raise InputError(f"unit: {store.commodity} is priced in one of: {', '.join(units)}.")
