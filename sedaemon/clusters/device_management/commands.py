"""The dated commands of Device Management, as server and client store them (SE 1.2a D.10.2.4).

It also says which command replaces which, erases passwords that are out of use, and prunes the
oldest of the commands that are no longer in force.
"""

from dataclasses import dataclass, replace
from typing import Any, Literal, Self

from pydantic import BaseModel, Field

from sedaemon.clusters.dated import FOREVER, Entries, Entry
from sedaemon.tariffs.plan import Commodity
from sedaemon.zcl import device_management as wire
from sedaemon.zcl.command import Command
from sedaemon.zcl.types import CANCEL

CommandName = Literal["tenancy", "supplier", "password", "site_id", "events", "customer_id"]
# "ended" was done, and has since been overtaken or cleared.
State = Literal["pending", "done", "ended", "cancelled", "replaced"]

# Of those that are no longer in force.
KEPT = 500
_IN_USE = ("pending", "done")


@dataclass(frozen=True)
class CommandKind:
    """Names the fields by which one kind of command is dated and cancelled."""

    command: type[Command]
    time_field: str
    words: str
    # The field that a cancellation must match. Without one, the wire has no cancellation.
    provider_field: str | None = None


KINDS: dict[CommandName, CommandKind] = {
    "tenancy": CommandKind(
        wire.PublishChangeOfTenancy, "implementation_date_time", "change of tenancy", "provider_id"
    ),
    "supplier": CommandKind(
        wire.PublishChangeOfSupplier,
        "provider_change_implementation_time",
        "change of supplier",
        "current_provider_id",
    ),
    "password": CommandKind(
        wire.RequestNewPasswordResponse, "implementation_date_time", "new password"
    ),
    "site_id": CommandKind(wire.UpdateSiteID, "site_id_time", "new site id", "provider_id"),
    "events": CommandKind(wire.SetEventConfiguration, "start_date_time", "event configuration"),
    "customer_id": CommandKind(
        wire.UpdateCIN, "cin_implementation_time", "new customer id", "provider_id"
    ),
}


def what_is(command: Command) -> CommandName:
    return next(what for what, kind in KINDS.items() if isinstance(command, kind.command))


class ScheduledCommand(BaseModel, frozen=True):
    """A command that takes effect at a time, with its state and whom it is for."""

    what: CommandName
    # The command's payload, in hex.
    payload: str = Field(repr=False)
    state: State = "pending"
    # None for what concerns a whole device: its passwords and its events.
    commodity: Commodity | None = None
    # On an ESI: whom it is for. With neither, it is for all.
    apartment: str | None = None
    device: str | None = None
    # On a device: the ESI that it came from.
    sender: str | None = None

    @classmethod
    def of(cls, command: Command, **details: Any) -> Self:
        return cls(what=what_is(command), payload=command.to_bytes().hex(), **details)

    @property
    def kind(self) -> CommandKind:
        return KINDS[self.what]

    @property
    def command(self) -> Any:
        return self.kind.command.from_bytes(bytes.fromhex(self.payload))

    @property
    def time(self) -> int:
        """The time at which it takes effect, as on the wire."""
        return int(getattr(self.command, self.kind.time_field))

    @property
    def provider(self) -> int | None:
        return getattr(self.command, self.kind.provider_field or "", None)

    @property
    def cancellation(self) -> Command:
        cancelled: Command = replace(self.command, **{self.kind.time_field: CANCEL})
        return cancelled

    @property
    def subject(self) -> tuple[object, ...]:
        """The values that a newer command has in common with the one that it replaces."""
        command = self.command
        part = None
        if self.what == "password":
            part = command.password_type
        elif self.what == "supplier":
            part = command.tariff_type.without_reserved_bits
        elif self.what == "events":
            # They add up.
            part = command.issuer_event_id
        apartment = None if self.device else self.apartment
        return self.what, self.commodity, apartment, self.device, part

    def with_fields(self, **fields: Any) -> Self:
        return self.model_copy(update={"payload": replace(self.command, **fields).to_bytes().hex()})


def marked(entry: Entry[ScheduledCommand], state: State) -> Entry[ScheduledCommand]:
    """Return the entry in another state. A password that is out of use is erased."""
    scheduled = entry.value.model_copy(update={"state": state})
    if scheduled.what == "password" and state not in _IN_USE:
        scheduled = scheduled.with_fields(password=b"")
    return replace(entry, value=scheduled)


def in_state(entries: Entries[ScheduledCommand], state: State) -> list[Entry[ScheduledCommand]]:
    """Return the commands in that state, by the time at which they take effect."""
    found = [entry for entry in entries.newest() if entry.value.state == state]
    return sorted(found, key=lambda entry: (entry.start, entry.value.command.issuer_event_id))


def alike(
    entries: Entries[ScheduledCommand], scheduled: ScheduledCommand
) -> list[Entry[ScheduledCommand]]:
    """Return the stored commands that have the same subject."""
    same_kind = (entry for entry in entries.newest() if entry.value.what == scheduled.what)
    return [entry for entry in same_kind if entry.value.subject == scheduled.subject]


def expiry(entry: Entry[ScheduledCommand]) -> int:
    """Return when a password stops being valid (D.10.2.4.3.2)."""
    minutes: int = entry.value.command.duration_in_minutes
    return FOREVER if minutes == wire.PASSWORD_UNTIL_CHANGED else entry.start + 60 * minutes


def forget_passwords(entries: Entries[ScheduledCommand], device: str) -> None:
    for entry in entries.newest():
        scheduled = entry.value
        if (scheduled.what, scheduled.device) == (
            "password",
            device,
        ) and scheduled.state in _IN_USE:
            entries.put(marked(entry, "ended" if scheduled.state == "done" else "cancelled"))


def prune(entries: Entries[ScheduledCommand]) -> None:
    def is_spent(scheduled: ScheduledCommand) -> bool:
        return scheduled.state != "pending" and (
            scheduled.state != "done" or scheduled.what == "events"
        )

    entries.remove([entry.id for entry in entries.newest() if is_spent(entry.value)][KEPT:])
