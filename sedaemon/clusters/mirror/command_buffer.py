"""Stores the commands that wait on a mirror for its meter to wake (SE 1.2a D.3.4.4.3.1).

It limits how many may wait, and remembers delivered ones so that a reply is matched to whoever
asked. `delivery.py` and `replies.py` do the sending.
"""

from dataclasses import dataclass, field

from sedaemon.clusters.dated import FOREVER
from sedaemon.clusters.mirror.schemes import Kind
from sedaemon.eui64 import Eui64
from sedaemon.network.device import Origin, Peer
from sedaemon.store import Transaction
from sedaemon.zcl import metering as wire
from sedaemon.zcl.command import Command
from sedaemon.zcl.foundation import DefaultResponse
from sedaemon.zcl.types import CANCEL, NOW

MAX_WAITING = 16
MAX_PER_SENDER = 8
# Those that are delivered are remembered for their replies: so many, for so long.
MAX_DELIVERED = 32
REPLY_SECONDS = 300
CHANGE_SUPPLY = wire.CLUSTER.id, wire.ChangeSupply.id


@dataclass(frozen=True)
class BufferedCommand:
    """A command that waits for the meter, or has been delivered and may still be answered."""

    id: int
    kind: Kind
    # It may hold a top-up code.
    payload: bytes = field(repr=False)
    # None for the ESI's own.
    origin: Origin | None
    expires: int
    forwarded_as: int | None
    delivered: bool

    @property
    def change_supply(self) -> wire.ChangeSupply | None:
        return wire.ChangeSupply.from_bytes(self.payload) if self.kind == CHANGE_SUPPLY else None


class CommandBuffer:
    """The stored commands of one mirror, inside a transaction."""

    def __init__(self, transaction: Transaction, mirror: int) -> None:
        self._transaction = transaction
        self._mirror = mirror

    def all(self) -> list[BufferedCommand]:
        rows = self._transaction.execute(
            "SELECT * FROM mirror_commands WHERE mirror = ? ORDER BY id", (self._mirror,)
        )
        return [
            BufferedCommand(
                row["id"],
                (row["cluster"], row["command"]),
                row["payload"],
                row["eui64"]
                and Origin(Peer(Eui64(row["eui64"]), row["endpoint"]), row["sequence"], True),
                row["expires"],
                row["forwarded_as"],
                bool(row["delivered"]),
            )
            for row in rows
        ]

    def waiting(self) -> list[BufferedCommand]:
        return [buffered for buffered in self.all() if not buffered.delivered]

    def add(self, command: Command, origin: Origin | None, expires: int) -> bool:
        """Buffer a command, or return False for lack of room. No device can crowd out the ESI."""
        kind = (command.cluster_id, command.id)
        payload = command.to_bytes()
        if origin is None and isinstance(command, wire.ChangeSupply):
            # The operator's last word to a meter that is no source holds however long it is away.
            expires = FOREVER
            if command.implementation_date_time == NOW:
                self.remove(self.own_supply_changes())
        competing = [each for each in self.waiting() if (each.origin is None) == (origin is None)]
        if origin is not None:
            if any((e.kind, e.payload, e.origin) == (kind, payload, origin) for e in competing):
                return True
            senders = [each.origin.peer.eui64 for each in competing if each.origin]
            if senders.count(origin.peer.eui64) >= MAX_PER_SENDER:
                return False
        if len(competing) >= MAX_WAITING:
            return False
        sender = (
            (origin.peer.eui64, origin.peer.endpoint, origin.sequence)
            if origin
            else (None, None, None)
        )
        self._transaction.execute(
            "INSERT INTO mirror_commands (mirror, cluster, command, payload, eui64, endpoint, "
            "sequence, expires) VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
            (self._mirror, *kind, payload, *sender, expires),
        )
        return True

    def remove(self, commands: list[BufferedCommand]) -> None:
        self._transaction.executemany(
            "DELETE FROM mirror_commands WHERE id = ?", [(e.id,) for e in commands]
        )

    def set_expiry(self, buffered: BufferedCommand, time: int) -> None:
        self._transaction.execute(
            "UPDATE mirror_commands SET expires = ? WHERE id = ?", (time, buffered.id)
        )

    def discard(self, cluster: int) -> None:
        """Drop a cluster's waiting commands, so that they are never delivered."""
        self.remove([buffered for buffered in self.waiting() if buffered.kind[0] == cluster])

    def set_sequence(self, buffered: BufferedCommand, sequence: int) -> bool:
        """Note the sequence number that a command is about to get. False means it was withdrawn."""
        query = "UPDATE mirror_commands SET forwarded_as = ? WHERE id = ?"
        return bool(self._transaction.execute(query, (sequence, buffered.id)).rowcount)

    def own_supply_changes(self) -> list[BufferedCommand]:
        """Return the ESI's immediate changes of supply that are waiting."""
        return [each for each in self.waiting() if _is_own_immediate_change(each)]

    def mark_delivered(self, buffered: BufferedCommand, now: int) -> None:
        change = buffered.change_supply
        if change and now < change.implementation_date_time < CANCEL:
            # It is acknowledged only once it is carried out.
            now = change.implementation_date_time + 86_400
        # Only the reply to a change of supply is matched by payload. Others may hold a code.
        self._transaction.execute(
            "UPDATE mirror_commands SET delivered = 1, expires = ?, payload = ? "
            "WHERE id = ? AND NOT delivered",
            (now + REPLY_SECONDS, buffered.payload if change else b"", buffered.id),
        )
        delivered = sorted((e for e in self.all() if e.delivered), key=lambda e: -e.expires)
        self.remove(delivered[MAX_DELIVERED:])

    def answered_by(self, cluster: int, reply: Command, sequence: int) -> BufferedCommand | None:
        for buffered in reversed(self.all()):
            change = buffered.change_supply
            if buffered.kind[0] != cluster or buffered.forwarded_as is None:
                continue
            if isinstance(reply, wire.SupplyStatusResponse):
                if change and change.issuer_event_id == reply.issuer_event_id:
                    return buffered
            elif buffered.forwarded_as == sequence and (
                reply.command_id == buffered.kind[1]
                if isinstance(reply, DefaultResponse)
                else not change
            ):
                return buffered
        return None


def _is_own_immediate_change(buffered: BufferedCommand) -> bool:
    change = buffered.change_supply
    return buffered.origin is None and change is not None and change.implementation_date_time == NOW
