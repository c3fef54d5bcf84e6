"""Runs the open tunnels of a Tunneling server or client, from first data to closure (SE 1.2a D.6).

Data flows alike in both directions, so only opening a tunnel differs. This base class handles data
and flow control, runs a task for each tunnel and records its end. After a restart, it tells peers
that their tunnels are closed.
"""

import contextlib
import logging
from typing import ClassVar

from sedaemon.clusters.tunneling.history import Side, TunnelHistory
from sedaemon.clusters.tunneling.tunnel import CloseReason, Tunnel
from sedaemon.eui64 import Eui64
from sedaemon.network.cluster import ZCL_HEADER_SIZE, Cluster, Reply, handles
from sedaemon.network.device import Origin, Peer
from sedaemon.network.node import Node
from sedaemon.network.peer_events import PeerEvent
from sedaemon.radio.protocol import RadioError
from sedaemon.zcl import tunneling as wire
from sedaemon.zcl.foundation import Status
from sedaemon.zcl.tunneling import TransferDataStatus
from sedaemon.zcl.types import Absent

_TUNNEL_ID_SIZE = 2
_REMOVED = CloseReason("The device was removed.", broken=True, peer_knows=True)
_ERRORS = {
    TransferDataStatus.NO_SUCH_TUNNEL: "The device no longer knows this tunnel.",
    TransferDataStatus.WRONG_DEVICE: "The device has given this tunnel to another.",
    TransferDataStatus.DATA_OVERFLOW: "The device had no room for the data.",
}


class TunnelEnd(Cluster):
    """One side of the cluster, with its open tunnels and their data and flow control."""

    definition = wire.CLUSTER
    side: ClassVar[Side]
    # The commands that this end sends.
    data: ClassVar[type[wire.TransferData]]
    error: ClassVar[type[wire.TransferDataError]]
    ack: ClassVar[type[wire.AckTransferData]]
    ready: ClassVar[type[wire.ReadyData]]
    closure: ClassVar[type[wire.CloseTunnel | wire.TunnelClosureNotification]]

    def __init__(self, node: Node) -> None:
        super().__init__(node)
        self.settings = node.config.tunneling
        self.history = TunnelHistory(node, self.side)
        self.tunnels: list[Tunnel] = []
        # Open when we stopped. Their peers are told once they can be reached.
        self._interrupted: list[tuple[Peer, int]] = []

    async def start(self) -> None:
        self._interrupted = [
            (Peer(Eui64(row["eui64"]), row["endpoint"]), row["tunnel_id"])
            for row in await self.history.end_interrupted()
        ]
        self.node.peer_events.connect(self._peer_event)

    @property
    def max_in(self) -> int:
        """Return the most data that one command to us may hold."""
        stick = self.node.stick
        limit = self.node.config.network.max_transfer
        if stick and stick.max_transfer:
            limit = min(limit, stick.max_transfer)
        largest = limit - ZCL_HEADER_SIZE - _TUNNEL_ID_SIZE
        return min(self.settings.max_data or largest, largest)

    def max_out(self, peer: Peer, stated: int | Absent) -> int:
        """Return the most data that one command to a peer may hold."""
        return min(stated or wire.DEFAULT_TRANSFER_SIZE, self.room(peer) - _TUNNEL_ID_SIZE)

    def find(self, eui64: Eui64, tunnel_id: int) -> Tunnel | None:
        """Return a peer's open tunnel with that id. Only its peer can name a tunnel (D.6.1)."""
        return next((t for t in self._with_id(tunnel_id) if t.parameters.peer.eui64 == eui64), None)

    def is_id_in_use(self, tunnel_id: int) -> bool:
        return any(self._with_id(tunnel_id))

    def start_tunnel(self, tunnel: Tunnel, *, lingers: bool = False) -> None:
        """Start to carry a new tunnel's data."""
        self.tunnels.append(tunnel)
        if self.node.directory.get(tunnel.parameters.peer.eui64) is None:
            tunnel.end(_REMOVED)
        self.node.tasks.spawn(self._run_tunnel(tunnel, lingers))
        self._emit(tunnel, "tunnel.opened", f"is open, to {tunnel.connection.address}.")

    @handles(wire.TransferData)
    def transfer_data(self, command: wire.TransferData, origin: Origin) -> Reply:
        tunnel_id = command.tunnel_id
        if (tunnel := self._addressed(tunnel_id, origin)) is None:
            if self.is_id_in_use(tunnel_id):
                return self.error(tunnel_id, TransferDataStatus.WRONG_DEVICE)
            return self.error(tunnel_id, TransferDataStatus.NO_SUCH_TUNNEL)
        if len(command.data) > tunnel.parameters.max_in or not tunnel.receive(command.data):
            return self.error(tunnel_id, TransferDataStatus.DATA_OVERFLOW)
        return (
            self.ack(tunnel_id, tunnel.room_to_announce())
            if tunnel.parameters.flow_control
            else None
        )

    @handles(wire.TransferDataError, wire.TransferDataErrorToClient)
    def transfer_data_error(self, command: wire.TransferDataError, origin: Origin) -> None:
        if tunnel := self._addressed(command.tunnel_id, origin):
            status = command.transfer_data_status
            reason = _ERRORS.get(status, f"The device reported error {status:d}.")
            gone = status in (TransferDataStatus.NO_SUCH_TUNNEL, TransferDataStatus.WRONG_DEVICE)
            tunnel.end(CloseReason(reason, broken=True, peer_knows=gone))

    @handles(
        wire.AckTransferData, wire.AckTransferDataToClient, wire.ReadyData, wire.ReadyDataToClient
    )
    def flow_control_command(
        self, command: wire.AckTransferData | wire.ReadyData, origin: Origin
    ) -> Reply:
        if (tunnel := self._addressed(command.tunnel_id, origin)) is None:
            return Status.NOT_FOUND
        if not tunnel.parameters.flow_control:
            return Status.UNSUP_CLUSTER_COMMAND
        if isinstance(command, wire.AckTransferData):
            tunnel.acknowledged(command.number_of_bytes_left)
        else:
            tunnel.ready(command.number_of_octets_left)
        return None

    def close_for_peer(self, tunnel_id: int, origin: Origin) -> Reply:
        if (tunnel := self._addressed(tunnel_id, origin)) is None:
            return Status.NOT_FOUND
        tunnel.end(CloseReason("The device closed it.", peer_knows=True))
        return None

    def _with_id(self, tunnel_id: int) -> list[Tunnel]:
        return [
            t
            for t in self.tunnels
            if t.parameters.tunnel_id == tunnel_id and t.close_reason is None
        ]

    def _addressed(self, tunnel_id: int, origin: Origin) -> Tunnel | None:
        if tunnel := self.find(origin.peer.eui64, tunnel_id):
            tunnel.restart_idle_timer()
        return tunnel

    async def _run_tunnel(self, tunnel: Tunnel, lingers: bool) -> None:
        peer = tunnel.parameters.peer
        tunnel_id = tunnel.parameters.tunnel_id
        close_reason = None
        try:
            close_reason = await tunnel.run(
                lambda data: self.send(peer, self.data(tunnel_id, data)),
                lambda room: self.send(peer, self.ready(tunnel_id, room)),
                self.settings.close_after.total_seconds(),
                lingers=lingers,
            )
            if close_reason.broken:
                tunnel.connection.reset()
            else:
                self.node.tasks.spawn(tunnel.connection.finish())
            level = logging.WARNING if close_reason.broken else logging.INFO
            self._emit(tunnel, "tunnel.closed", f"is closed. {close_reason.reason}", level)
            if not close_reason.peer_knows:
                await self.send_closure(peer, tunnel_id)
            await self.history.end(tunnel, close_reason.reason)
        finally:
            if close_reason is None:
                tunnel.connection.reset()
            self.tunnels.remove(tunnel)
            tunnel.closed.set()

    async def send_closure(self, peer: Peer, tunnel_id: int) -> None:
        """Tell a peer that a tunnel is closed, unless a new one has its id."""
        # A peer that misses this learns of it from its next data, or from its own timer.
        with contextlib.suppress(RadioError):
            if self.find(peer.eui64, tunnel_id) is None:
                await self.send(peer, self.closure(tunnel_id))

    def _emit(self, tunnel: Tunnel, kind: str, text_ending: str, level: int = logging.INFO) -> None:
        eui64 = tunnel.parameters.peer.eui64
        text = f"Tunnel {tunnel.number} with {self.node.directory.label(eui64)} {text_ending}"
        self.node.events.emit(kind, text, level, id=tunnel.number, eui64=eui64)

    def _peer_event(self, eui64: Eui64, change: PeerEvent) -> None:
        if change is PeerEvent.REMOVED:
            for tunnel in self.tunnels:
                if tunnel.parameters.peer.eui64 == eui64:
                    tunnel.end(_REMOVED)
        elif change is PeerEvent.OPENED:
            for peer, tunnel_id in tuple(self._interrupted):
                if peer.eui64 == eui64:
                    self._interrupted.remove((peer, tunnel_id))
                    self.node.tasks.spawn(self.send_closure(peer, tunnel_id))
