"""Stores a record of the open and the latest closed tunnels, and chooses a server's Tunnel IDs."""

from sqlite3 import Row
from typing import Literal

from sedaemon.clusters.tunneling.tunnel import Tunnel
from sedaemon.config.tunneling import TcpAddress
from sedaemon.network.device import Peer
from sedaemon.network.node import Node
from sedaemon.store import Transaction

KEPT_TUNNELS = 1000
# 0xFFFF marks a refusal (SE 1.2a D.6.2.5.1).
_TUNNEL_IDS = 0xFFFF

Side = Literal["server", "client"]


class TunnelHistory:
    """The records of the tunnels of one side of the Tunneling cluster."""

    def __init__(self, node: Node, side: Side) -> None:
        self._node = node
        self._side = side

    async def begin(
        self,
        peer: Peer,
        protocol: int,
        address: TcpAddress,
        flow_control: bool,
        tunnel_id: int | None,
    ) -> tuple[int, int]:
        """Record a new tunnel. Return its number and its Tunnel ID, chosen here unless given."""
        values = {
            "side": self._side,
            "eui64": peer.eui64,
            "endpoint": peer.endpoint,
            "protocol": protocol,
            "address": str(address),
            "flow_control": flow_control,
            "opened": self._node.clock.zigbee_now(),
        }

        def insert(transaction: Transaction) -> tuple[int, int]:
            rows = transaction.execute(
                "SELECT tunnel_id FROM tunnels WHERE closed IS NULL AND side = ?", (self._side,)
            )
            taken = {row[0] for row in rows}
            number = transaction.execute(
                f"INSERT INTO tunnels ({', '.join(values)}) VALUES (:{', :'.join(values)})", values
            ).lastrowid
            number = number or 0
            # Counting on across restarts keeps a forgotten tunnel's data out of a new one.
            ids = (each % _TUNNEL_IDS for each in range(number, number + len(taken) + 1))
            chosen = next(i for i in ids if i not in taken) if tunnel_id is None else tunnel_id
            transaction.execute("UPDATE tunnels SET tunnel_id = ? WHERE id = ?", (chosen, number))
            transaction.execute(
                "DELETE FROM tunnels WHERE id <= ? AND closed NOT NULL", (number - KEPT_TUNNELS,)
            )
            return number, chosen

        return await self._node.store.transaction(insert)

    async def end(self, tunnel: Tunnel, reason: str) -> None:
        await self._node.store.execute(
            "UPDATE tunnels SET closed = ?, reason = ?, sent = ?, received = ? WHERE id = ?",
            self._node.clock.zigbee_now(),
            reason,
            tunnel.sent,
            tunnel.received,
            tunnel.number,
        )

    async def end_interrupted(self) -> list[Row]:
        """Close and return the records of the tunnels that were open when the daemon stopped."""

        def end(transaction: Transaction) -> list[Row]:
            which = "WHERE closed IS NULL AND side = ?1"
            rows = transaction.execute(f"SELECT * FROM tunnels {which}", (self._side,)).fetchall()
            transaction.execute(
                f"UPDATE tunnels SET closed = ?2, reason = 'The daemon was stopped.' {which}",
                (self._side, transaction.now),
            )
            return rows

        return await self._node.store.transaction(end)


async def latest_tunnels(node: Node, count: int) -> list[Row]:
    """Return the records of the open tunnels, and then the newest of the others."""
    return await node.store.rows(
        "SELECT * FROM tunnels ORDER BY closed NOT NULL, id DESC LIMIT ?", count
    )


async def tunnel_record(node: Node, number: int) -> Row:
    return (await node.store.rows("SELECT * FROM tunnels WHERE id = ?", number))[0]
