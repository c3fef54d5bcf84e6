"""Changes the stored prices at a change of tenancy or supplier (SE 1.2a Table D-164).

On a server or a client, it ends the tariff, the standing charge or the billing period. A client can
also delete its bills and payments. The store's `now` is the time of the change. What starts at that
time or later is the successor's.
"""

from dataclasses import replace
from typing import TypeVar

from pydantic import BaseModel

from sedaemon.clusters.dated import FOREVER, Entries, Entry
from sedaemon.clusters.price import values
from sedaemon.clusters.price.client_store import ReceivedPrices
from sedaemon.clusters.price.commodity_store import pack
from sedaemon.clusters.price.notices import KINDS
from sedaemon.clusters.price.server_store import ServerPrices
from sedaemon.clusters.price.values import Direction

T = TypeVar("T", bound=BaseModel)


def end_tariff(store: ServerPrices | ReceivedPrices, direction: Direction) -> None:
    """End the tariff and the price that are running. Their past stays on record."""
    if isinstance(store, ReceivedPrices):
        _cut_short(store.tariffs(direction))
        if direction == "delivered":
            _cut_short(store.prices())
        return
    if tariff := _outgoing(store.tariffs(direction)):
        store.cancel(tariff.id)
    if price := _outgoing(store.prices(direction)):
        ended = price.value.model_copy(update={"until_changed": False})
        store.prices(direction).put(replace(price, end=store.now, value=ended))


def end_standing_charge(store: ServerPrices | ReceivedPrices, direction: Direction) -> None:
    """Revise the running tariff so that it has no standing charge."""
    if isinstance(store, ReceivedPrices):
        # It lasts until the ESI's own revision arrives, which has a newer id.
        if held := _outgoing(store.tariffs(direction)):
            packed = pack(replace(held.value.command, standing_charge=0))
            revised_table = held.value.model_copy(update={"packed": packed})
            store.tariffs(direction).put(replace(held, value=revised_table))
        return
    old = _outgoing(store.tariffs(direction))
    if old is None or not old.value.plan.standing_charge:
        return
    plan = old.value.plan.model_copy(update={"standing_charge": None})
    revised = old.value.model_copy(update={"plan_json": plan.model_dump_json(exclude={"notes"})})
    store.revise_tariff(old, revised, store.now)


def restart_billing_period(store: ServerPrices | ReceivedPrices, direction: Direction) -> None:
    """Begin a billing period of the same length. A device only drops the old one."""
    entries = store.notices("billing_period", direction)
    old = _outgoing(entries)
    if isinstance(store, ReceivedPrices):
        _cut_short(entries)
    elif old and old.end >= FOREVER:
        command = old.value.command
        duration_type = values.duration_type(command.duration_timebase, store.now)
        store.publish_notice(
            replace(
                command,
                billing_period_start_time=store.now,
                billing_period_duration_type=duration_type,
            )
        )


def forget_records(held: ReceivedPrices) -> None:
    """Delete the bills and payments from before the change."""
    for kind in KINDS.values():
        if not kind.is_record:
            continue
        for direction in kind.directions:
            entries = held.notices(kind.name, direction)
            entries.remove(entry.id for entry in entries.overlapping(0, held.now))


def _outgoing(entries: Entries[T]) -> Entry[T] | None:
    running = entries.at(entries.now)
    return running if running and running.start < entries.now else None


def _cut_short(entries: Entries[T]) -> None:
    if running := _outgoing(entries):
        entries.put(replace(running, end=entries.now))
