"""What the server and the client share, because data flows alike in both directions."""

import contextlib
import logging
from typing import ClassVar

from sedaemon.clusters.tunneling.history import History, Side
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
        self.history = History(node, self.side)
        self.tunnels: list[Tunnel] = []
        # Open when we stopped. Their peers are told once they can be reached.
        self._interrupted: list[tuple[Peer, int]] = []

    async def start(self) -> None:
        self._interrupted = [
            (Peer(Eui64(row["eui64"]), row["endpoint"]), row["tunnel_id"])
            for row in await self.history.end_interrupted()
        ]
        self.node.peer_events.connect(self._notice)

    @property
    def max_in(self) -> int:
        stick = self.node.stick
        limit = self.node.config.network.max_transfer
        if stick and stick.max_transfer:
            limit = min(limit, stick.max_transfer)
        largest = limit - ZCL_HEADER_SIZE - _TUNNEL_ID_SIZE
        return min(self.settings.max_data or largest, largest)

    def max_out(self, peer: Peer, stated: int | Absent) -> int:
        return min(stated or wire.DEFAULT_TRANSFER_SIZE, self.room(peer) - _TUNNEL_ID_SIZE)

    def find(self, eui64: Eui64, tunnel_id: int) -> Tunnel | None:
        """Only its peer can name a tunnel (D.6.1)."""
        return next((t for t in self._with_id(tunnel_id) if t.terms.peer.eui64 == eui64), None)

    def is_anothers(self, tunnel_id: int) -> bool:
        return any(self._with_id(tunnel_id))

    def carry(self, tunnel: Tunnel, *, lingers: bool = False) -> None:
        self.tunnels.append(tunnel)
        if self.node.directory.get(tunnel.terms.peer.eui64) is None:
            tunnel.end(_REMOVED)
        self.node.tasks.spawn(self._carry(tunnel, lingers))
        self._tell(tunnel, "tunnel.opened", f"is open, to {tunnel.connection.address}.")

    @handles(wire.TransferData)
    def take_data(self, command: wire.TransferData, origin: Origin) -> Reply:
        tunnel_id = command.tunnel_id
        if (tunnel := self._addressed(tunnel_id, origin)) is None:
            if self.is_anothers(tunnel_id):
                return self.error(tunnel_id, TransferDataStatus.WRONG_DEVICE)
            return self.error(tunnel_id, TransferDataStatus.NO_SUCH_TUNNEL)
        if len(command.data) > tunnel.terms.max_in or not tunnel.take(command.data):
            return self.error(tunnel_id, TransferDataStatus.DATA_OVERFLOW)
        return self.ack(tunnel_id, tunnel.room_to_announce()) if tunnel.terms.flow_control else None

    @handles(wire.TransferDataError, wire.TransferDataErrorToClient)
    def take_error(self, command: wire.TransferDataError, origin: Origin) -> None:
        if tunnel := self._addressed(command.tunnel_id, origin):
            status = command.transfer_data_status
            reason = _ERRORS.get(status, f"The device reported error {status:d}.")
            gone = status in (TransferDataStatus.NO_SUCH_TUNNEL, TransferDataStatus.WRONG_DEVICE)
            tunnel.end(CloseReason(reason, broken=True, peer_knows=gone))

    @handles(
        wire.AckTransferData, wire.AckTransferDataToClient, wire.ReadyData, wire.ReadyDataToClient
    )
    def take_room(self, command: wire.AckTransferData | wire.ReadyData, origin: Origin) -> Reply:
        if (tunnel := self._addressed(command.tunnel_id, origin)) is None:
            return Status.NOT_FOUND
        if not tunnel.terms.flow_control:
            return Status.UNSUP_CLUSTER_COMMAND
        if isinstance(command, wire.AckTransferData):
            tunnel.acknowledged(command.number_of_bytes_left)
        else:
            tunnel.ready(command.number_of_octets_left)
        return None

    def take_closure(self, tunnel_id: int, origin: Origin) -> Reply:
        if (tunnel := self._addressed(tunnel_id, origin)) is None:
            return Status.NOT_FOUND
        tunnel.end(CloseReason("The device closed it.", peer_knows=True))
        return None

    def _with_id(self, tunnel_id: int) -> list[Tunnel]:
        return [t for t in self.tunnels if t.terms.tunnel_id == tunnel_id and t.ending is None]

    def _addressed(self, tunnel_id: int, origin: Origin) -> Tunnel | None:
        if tunnel := self.find(origin.peer.eui64, tunnel_id):
            tunnel.touch()
        return tunnel

    async def _carry(self, tunnel: Tunnel, lingers: bool) -> None:
        peer = tunnel.terms.peer
        tunnel_id = tunnel.terms.tunnel_id
        ending = None
        try:
            ending = await tunnel.run(
                lambda data: self.send(peer, self.data(tunnel_id, data)),
                lambda room: self.send(peer, self.ready(tunnel_id, room)),
                self.settings.close_after.total_seconds(),
                lingers=lingers,
            )
            if ending.broken:
                tunnel.connection.reset()
            else:
                self.node.tasks.spawn(tunnel.connection.finish())
            level = logging.WARNING if ending.broken else logging.INFO
            self._tell(tunnel, "tunnel.closed", f"is closed. {ending.reason}", level)
            if not ending.peer_knows:
                await self.tell_closed(peer, tunnel_id)
            await self.history.end(tunnel, ending.reason)
        finally:
            if ending is None:
                tunnel.connection.reset()
            self.tunnels.remove(tunnel)
            tunnel.closed.set()

    async def tell_closed(self, peer: Peer, tunnel_id: int) -> None:
        # A peer that misses this learns of it from its next data, or from its own timer.
        with contextlib.suppress(RadioError):
            if self.find(peer.eui64, tunnel_id) is None:
                await self.send(peer, self.closure(tunnel_id))

    def _tell(self, tunnel: Tunnel, kind: str, news: str, level: int = logging.INFO) -> None:
        eui64 = tunnel.terms.peer.eui64
        text = f"Tunnel {tunnel.number} with {self.node.directory.label(eui64)} {news}"
        self.node.events.emit(kind, text, level, id=tunnel.number, eui64=eui64)

    def _notice(self, eui64: Eui64, change: PeerEvent) -> None:
        if change is PeerEvent.REMOVED:
            for tunnel in self.tunnels:
                if tunnel.terms.peer.eui64 == eui64:
                    tunnel.end(_REMOVED)
        elif change is PeerEvent.OPENED:
            for peer, tunnel_id in tuple(self._interrupted):
                if peer.eui64 == eui64:
                    self._interrupted.remove((peer, tunnel_id))
                    self.node.tasks.spawn(self.tell_closed(peer, tunnel_id))
