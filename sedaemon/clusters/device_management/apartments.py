"""Keeps what is stored for an apartment with its devices when the configuration renames it.

Orders, tenures and messages are stored under the apartment's name. The devices that each name
stood for are stored too, so that the next start can tell which apartment has become which.
"""

import logging
from collections.abc import Mapping, Sequence

from pydantic import BaseModel, Field

from sedaemon.store import Transaction, get_value

Apartments = Mapping[str, Sequence[str]]

_ROSTER = "mdu.roster"


class Roster(BaseModel):
    """Each apartment's devices, as of the last start."""

    current: dict[str, list[str]] = Field(default_factory=dict)
    # Those that have gone from the configuration. What was hidden for their devices stays hidden.
    removed: dict[str, list[str]] = Field(default_factory=dict)

    @property
    def every(self) -> dict[str, list[str]]:
        return self.current | self.removed

    def apartments_of(self, eui64: str) -> list[str]:
        return [name for name, devices in self.every.items() if eui64 in devices]


def previous_roster(work: Transaction, configured: Apartments) -> Roster:
    """Return the stored roster, or work one out for a database that has none."""
    if get_value(work.db, _ROSTER) is not None:
        return work.load(_ROSTER, Roster)
    roster = Roster()
    for name in _stored_names(work.db):
        paired = get_value(work.db, f"mdu.version/{name}")
        roster.current[name] = list(paired["devices"] if paired else configured.get(name, ()))
    return roster


def follow_renames(work: Transaction, before: Roster, configured: Apartments) -> Roster:
    """Move what is stored to the apartments' present names, and store the new roster."""
    is_first = get_value(work.db, _ROSTER) is None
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
            work.emit("mdu.removed", text, logging.WARNING, apartment=old)
    renamed = {old: new for old, new in names.items() if old != new}
    # In two steps, since two apartments may have exchanged names. No name has a line break.
    for old in renamed:
        _rename(work.db, old, f"\n{old}")
    for old, new in renamed.items():
        _rename(work.db, f"\n{old}", new)
        if new in configured:
            work.emit("mdu.renamed", f"Apartment {old} is now {new}.", apartment=new, before=old)
    if after.every:
        work.save(_ROSTER, after)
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


def _stored_names(db: Transaction) -> list[str]:
    in_entries = db.execute(
        "SELECT DISTINCT json_extract(json, '$.apartment') FROM dated "
        "WHERE schedule = 'management' OR schedule GLOB 'messages/*'"
    )
    tenures = db.execute("SELECT name FROM named_values WHERE name GLOB 'tenure/*'")
    names = {row[0] for row in in_entries} | {row[0].split("/", 2)[2] for row in tenures}
    return sorted(filter(None, names))


def _rename(db: Transaction, old: str, new: str) -> None:
    db.execute(
        "UPDATE dated SET schedule = ? WHERE schedule = ?", (f"messages/{new}", f"messages/{old}")
    )
    db.execute(
        "UPDATE dated SET json = json_set(json, '$.apartment', ?1) "
        "WHERE schedule IN ('management', 'messages/' || ?1) "
        "AND json_extract(json, '$.apartment') = ?2",
        (new, old),
    )
    keys = {f"messages/{old}.clear_at": f"messages/{new}.clear_at"}
    for (key,) in db.execute("SELECT name FROM named_values WHERE name GLOB 'tenure/*'"):
        _, commodity, apartment = key.split("/", 2)
        if apartment == old:
            keys[key] = f"tenure/{commodity}/{new}"
    db.executemany("UPDATE OR REPLACE named_values SET name = ?2 WHERE name = ?1", keys.items())
