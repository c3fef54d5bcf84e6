"""Keeps what is stored for an apartment with its devices when the configuration renames it.

Commands, tenancies and messages are stored under the apartment's name. The devices that each name
stood for are stored too, so that the next start can tell which apartment has become which.
"""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from pydantic import BaseModel, Field

from sedaemon.clusters.device_management.tenancy import TENANCY, stored_tenancies
from sedaemon.clusters.mdu import PAIRING_INFORMATION
from sedaemon.clusters.messaging import CLEAR_AT
from sedaemon.store import StoredValue, Transaction

Apartments = Mapping[str, Sequence[str]]


class Roster(BaseModel):
    """The devices of each apartment, as of the last start."""

    current: dict[str, list[str]] = Field(default_factory=dict)
    # Those that have gone from the configuration. What was hidden for their devices stays hidden.
    removed: dict[str, list[str]] = Field(default_factory=dict)

    @property
    def every(self) -> dict[str, list[str]]:
        return self.current | self.removed

    def apartments_of(self, eui64: str) -> list[str]:
        return [name for name, devices in self.every.items() if eui64 in devices]


# The apartments as of the last start. Release 0.1.0 stored none.
_ROSTER: StoredValue[Roster | None] = StoredValue("mdu.roster", Roster)


def previous_roster(transaction: Transaction, configured: Apartments) -> Roster:
    """Return the stored roster, or work one out for a database that has none."""
    if (stored := transaction.get(_ROSTER)) is not None:
        return stored
    roster = Roster()
    for name in _stored_names(transaction):
        paired = transaction.get(PAIRING_INFORMATION.of(home=name))
        roster.current[name] = list(paired.devices if paired else configured.get(name, ()))
    return roster


def follow_renames(transaction: Transaction, before: Roster, configured: Apartments) -> Roster:
    """Move what is stored to the apartments' present names, and store the new roster."""
    is_first = transaction.get(_ROSTER) is None
    names = _successors(before, configured)
    after = Roster(current={name: list(devices) for name, devices in configured.items()})
    unknown = [device for name in configured.keys() - names.values() for device in configured[name]]
    for old, devices in before.every.items():
        if old in names:
            continue
        names[old] = old
        while names[old] in after.every or (names[old] != old and names[old] in before.every):
            names[old] += " (removed)"
        after.removed[names[old]] = devices
        if is_first and not devices:
            # Nothing says whose it was, so it could be any apartment that has no record.
            after.removed[names[old]] = sorted(unknown)
        if old in before.current:
            text = f"Apartment {old} is no longer configured. Its pending orders reach no device."
            transaction.emit("mdu.removed", text, logging.WARNING, apartment=old)
    renamed = {old: new for old, new in names.items() if old != new}
    # In two steps, since two apartments may have exchanged names. No name has a line break.
    for old in renamed:
        _rename(transaction, old, f"\n{old}")
    for old, new in renamed.items():
        _rename(transaction, f"\n{old}", new)
        if new in configured:
            transaction.emit(
                "mdu.renamed", f"Apartment {old} is now {new}.", apartment=new, before=old
            )
    if after.every:
        transaction.put(_ROSTER, after)
    return after


def _successors(before: Roster, configured: Apartments) -> dict[str, str]:
    """Return the present name of each earlier apartment that is still configured."""

    def shared(old: str, new: str) -> int:
        return len(set(earlier[old]) & set(configured[new]))

    earlier = before.every
    unchanged = [
        (name, name)
        for name in earlier
        if name in configured and (shared(name, name) or not (earlier[name] and configured[name]))
    ]
    homes = {device: name for name, devices in configured.items() for device in devices}
    overlapping = dict.fromkeys(
        (old, homes[device]) for old in earlier for device in earlier[old] if device in homes
    )
    same_devices = sorted(overlapping, key=lambda p: (p[0] in before.removed, -shared(*p)))
    spellings = {name.casefold(): name for name in configured}
    same_name = [(old, spellings[old.casefold()]) for old in earlier if old.casefold() in spellings]
    names: dict[str, str] = {}
    for old, new in (*unchanged, *same_devices, *same_name):
        if old not in names and new not in names.values():
            names[old] = new
    return names


def _stored_names(transaction: Transaction) -> list[str]:
    in_entries = transaction.execute(
        "SELECT DISTINCT json_extract(json, '$.apartment') FROM dated "
        "WHERE schedule = 'management' OR schedule GLOB 'messages/*'"
    )
    names = {row[0] for row in in_entries} | {
        apartment for _, apartment in stored_tenancies(transaction)
    }
    return sorted(filter(None, names))


def _rename(transaction: Transaction, old: str, new: str) -> None:
    transaction.execute(
        "UPDATE dated SET schedule = ? WHERE schedule = ?", (f"messages/{new}", f"messages/{old}")
    )
    transaction.execute(
        "UPDATE dated SET json = json_set(json, '$.apartment', ?1) "
        "WHERE schedule IN ('management', 'messages/' || ?1) "
        "AND json_extract(json, '$.apartment') = ?2",
        (new, old),
    )
    _move(
        transaction,
        CLEAR_AT.of(schedule=f"messages/{old}"),
        CLEAR_AT.of(schedule=f"messages/{new}"),
    )
    for commodity, apartment in stored_tenancies(transaction):
        if apartment == old:
            source = TENANCY.of(commodity=commodity, apartment=old)
            _move(transaction, source, TENANCY.of(commodity=commodity, apartment=new))


def _move(transaction: Transaction, source: StoredValue[Any], target: StoredValue[Any]) -> None:
    """Move a value as plain JSON, since it matters which fields an older release left out."""
    content = transaction.get(replace(source, kind=Any, default=None))
    if content is not None:
        transaction.put(replace(target, kind=Any), content)
        transaction.put(source, None)
