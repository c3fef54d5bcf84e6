"""The stored record of tunnels."""

from sqlite3 import Row
from typing import Literal

from sedaemon.clusters.tunneling.tunnel import Tunnel
from sedaemon.config.tunneling import TcpAddress
from sedaemon.network.device import Peer
from sedaemon.network.node import Node
from sedaemon.store import Transaction

KEPT = 1000
# 0xFFFF marks a refusal (SE 1.2a D.6.2.5.1).
_TUNNEL_IDS = 0xFFFF

Side = Literal["server", "client"]


class History:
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
        """Its number and its id on the air, which is chosen here unless it is given."""
        values = {
            "side": self._side,
            "eui64": peer.eui64,
            "endpoint": peer.endpoint,
            "protocol": protocol,
            "address": str(address),
            "flow_control": flow_control,
            "opened": self._node.clock.zigbee_now(),
        }

        def insert(db: Transaction) -> tuple[int, int]:
            rows = db.execute(
                "SELECT tunnel_id FROM tunnels WHERE closed IS NULL AND side = ?", (self._side,)
            )
            taken = {row[0] for row in rows}
            number = db.execute(
                f"INSERT INTO tunnels ({', '.join(values)}) VALUES (:{', :'.join(values)})", values
            ).lastrowid
            number = number or 0
            # Counting on across restarts keeps a forgotten tunnel's data out of a new one.
            ids = (each % _TUNNEL_IDS for each in range(number, number + len(taken) + 1))
            chosen = next(i for i in ids if i not in taken) if tunnel_id is None else tunnel_id
            db.execute("UPDATE tunnels SET tunnel_id = ? WHERE id = ?", (chosen, number))
            db.execute("DELETE FROM tunnels WHERE id <= ? AND closed NOT NULL", (number - KEPT,))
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
        """Those that were open when the daemon last stopped."""
        now = self._node.clock.zigbee_now()

        def end(db: Transaction) -> list[Row]:
            which = "WHERE closed IS NULL AND side = ?1"
            rows = db.execute(f"SELECT * FROM tunnels {which}", (self._side,)).fetchall()
            db.execute(
                f"UPDATE tunnels SET closed = ?2, reason = 'The daemon was stopped.' {which}",
                (self._side, now),
            )
            return rows

        return await self._node.store.transaction(end)


async def latest(node: Node, count: int) -> list[Row]:
    """The open ones first, then the newest."""
    return await node.store.rows(
        "SELECT * FROM tunnels ORDER BY closed NOT NULL, id DESC LIMIT ?", count
    )


async def entry(node: Node, number: int) -> Row:
    return (await node.store.rows("SELECT * FROM tunnels WHERE id = ?", number))[0]
