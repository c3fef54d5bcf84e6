"""The Tunneling client (SE 1.2a D.6), which requests tunnels for the configured routes.

A route either listens on a port and gets a tunnel for each connection, or is opened by the
operator.
"""

import asyncio
import logging
import weakref
from functools import partial

from sedaemon.clusters.tunneling import tcp
from sedaemon.clusters.tunneling.end import TunnelEnd
from sedaemon.clusters.tunneling.tunnel import FINISHED, CloseReason, Tunnel, TunnelParameters
from sedaemon.config.tunneling import Route, TcpAddress, protocol_name
from sedaemon.errors import InputError, SedaemonError
from sedaemon.eui64 import Eui64
from sedaemon.network.cluster import Client, Reply, handles
from sedaemon.network.device import Origin, Peer
from sedaemon.network.node import Node
from sedaemon.store import StoreError
from sedaemon.zcl import tunneling as wire
from sedaemon.zcl.tunneling import ProtocolId, TunnelStatus

# Open or waiting for their tunnel. Further ones are reset at once.
MAX_CONNECTIONS = 32
_LAST_OFFSET = 0xFF
_REFUSALS = {
    TunnelStatus.BUSY: "it is busy, or cannot reach its end of the tunnel",
    TunnelStatus.NO_MORE_TUNNEL_IDS: "it has as many tunnels open as it can",
    TunnelStatus.PROTOCOL_NOT_SUPPORTED: "it does not offer us that protocol",
}


class TunnelingClient(TunnelEnd, Client):
    """Requests tunnels, and joins each to a TCP connection."""

    side = "client"
    data = wire.TransferData
    error = wire.TransferDataError
    ack = wire.AckTransferData
    ready = wire.ReadyData
    closure = wire.CloseTunnel

    def __init__(self, node: Node) -> None:
        super().__init__(node)
        # By route. The port is the real one where the configuration says 0.
        self.listening: dict[str, TcpAddress] = {}
        self._waiting = 0
        self._requests: weakref.WeakValueDictionary[Eui64, asyncio.Lock]
        self._requests = weakref.WeakValueDictionary()

    async def start(self) -> None:
        await super().start()
        for route in self.settings.routes:
            if route.listen is not None:
                await self._listen(route, route.listen)

    def server(self, device: str | None) -> Peer:
        """Return the Tunneling server of a device, or of the Trust Center if none is named."""
        directory = self.node.directory
        eui64 = directory.find(device).eui64 if device else self.node.trust_center
        if eui64 is None:
            raise SedaemonError("No device is named, and there is no Trust Center to ask.")
        for peer in self.servers():
            if peer.eui64 == eui64:
                return peer
        raise SedaemonError(f"No Tunneling server has been found on {directory.label(eui64)}.")

    async def protocols(self, server: Peer) -> list[wire.TunnelProtocol]:
        found: list[wire.TunnelProtocol] = []
        while len(found) <= _LAST_OFFSET:
            page = await self.request(server, wire.GetSupportedTunnelProtocols(len(found)))
            if not isinstance(page, wire.SupportedTunnelProtocolsResponse):
                label = self.node.directory.label(server.eui64)
                raise SedaemonError(f"{label} does not list its protocols ({page.name}).")
            found += page.protocols
            if page.protocol_list_complete or not page.protocols:
                break
        return found

    async def open_route(self, route: Route) -> Tunnel:
        """Connect to a route's address, and open a tunnel for that connection."""
        if route.connect is None:
            raise InputError(
                f"The route {route.name} opens by itself, "
                f"for each connection to {self.listening[route.name]}."
            )
        if self._is_full():
            raise SedaemonError(f"{MAX_CONNECTIONS} tunnels are open. Close one first.")
        server = self.server(route.device)
        self._waiting += 1
        try:
            connection = await tcp.connect(route.connect)
            return await self._open(route, server, connection)
        finally:
            self._waiting -= 1

    @handles(wire.TransferDataToClient)
    async def transfer_data_to_client(self, command: wire.TransferData, origin: Origin) -> Reply:
        await self._wait_for_opening(command.tunnel_id, origin)
        return self.transfer_data(command, origin)

    @handles(wire.TunnelClosureNotification)
    async def closed(self, command: wire.TunnelClosureNotification, origin: Origin) -> Reply:
        await self._wait_for_opening(command.tunnel_id, origin)
        return self.close_for_peer(command.tunnel_id, origin)

    def _request_lock(self, eui64: Eui64) -> asyncio.Lock:
        """Return a server's lock, which is held from a request until its tunnel is known."""
        return self._requests.setdefault(eui64, asyncio.Lock())

    async def _wait_for_opening(self, tunnel_id: int, origin: Origin) -> None:
        """Wait for a tunnel that is being opened.

        A server's first data can come while its answer is still being stored.
        """
        if self.find(origin.peer.eui64, tunnel_id) is None:
            async with self._request_lock(origin.peer.eui64):
                pass

    def _is_full(self) -> bool:
        return self._waiting + len(self.tunnels) >= MAX_CONNECTIONS

    async def _listen(self, route: Route, address: TcpAddress) -> None:
        try:
            listener = await asyncio.start_server(
                partial(self._accepted, route), address.host, address.port
            )
        except OSError as error:
            raise SedaemonError(
                f"The tunnel route {route.name} cannot listen on {address}: {tcp.cause(error)}."
            ) from None
        self.listening[route.name] = address._replace(port=listener.sockets[0].getsockname()[1])
        # The node's tasks end with the daemon, and with this one goes the port.
        holder = self.node.tasks.spawn(asyncio.Event().wait())
        holder.add_done_callback(lambda _: listener.close())

    def _accepted(
        self, route: Route, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> None:
        connection = tcp.Connection(reader, writer, self.listening[route.name])
        if self._is_full():
            connection.reset()
        else:
            self._waiting += 1
            self.node.tasks.spawn(self._serve(route, connection))

    async def _serve(self, route: Route, connection: tcp.Connection) -> None:
        try:
            await self._open(route, self.server(route.device), connection)
        except SedaemonError as error:
            connection.reset()
            text = f"No tunnel for the route {route.name}. {error}"
            self.node.events.emit("tunnel.refused", text, logging.WARNING, route=route.name)
        finally:
            self._waiting -= 1

    async def _open(self, route: Route, server: Peer, connection: tcp.Connection) -> Tunnel:
        try:
            async with self._request_lock(server.eui64):
                parameters = await self._negotiate(route, server, connection.address)
                try:
                    number, _ = await self.history.begin(
                        server,
                        route.protocol,
                        connection.address,
                        parameters.flow_control,
                        parameters.tunnel_id,
                    )
                except StoreError:
                    await self.send_closure(server, parameters.tunnel_id)
                    raise
                tunnel = Tunnel(number, parameters, connection)
                self.start_tunnel(tunnel, lingers=route.listen is not None)
                return tunnel
        except BaseException:
            connection.reset()
            raise

    async def _negotiate(self, route: Route, server: Peer, address: TcpAddress) -> TunnelParameters:
        # Many meters have room for one tunnel, so the last connection's must go first.
        for earlier in tuple(self.tunnels):
            if earlier.lingering and earlier.connection.address == address:
                earlier.end(FINISHED)
                await earlier.closed.wait()
        flow_control = route.flow_control
        answer = await self._request_tunnel(route, server, flow_control)
        if flow_control and answer.tunnel_status is TunnelStatus.FLOW_CONTROL_NOT_SUPPORTED:
            flow_control = False
            answer = await self._request_tunnel(route, server, flow_control)
        if answer.tunnel_status is not TunnelStatus.SUCCESS or answer.tunnel_id is None:
            reason = _REFUSALS.get(answer.tunnel_status, answer.tunnel_status.name)
            raise self._refused(route, server, reason)
        if forgotten := self.find(server.eui64, answer.tunnel_id):
            reason = "The device has given its id to a new tunnel."
            forgotten.end(CloseReason(reason, broken=True, peer_knows=True))
        max_out = self.max_out(server, answer.maximum_incoming_transfer_size)
        return TunnelParameters(server, answer.tunnel_id, flow_control, max_out, self.max_in)

    async def _request_tunnel(
        self, route: Route, server: Peer, flow_control: bool
    ) -> wire.RequestTunnelResponse:
        protocol = ProtocolId(route.protocol)
        request = wire.RequestTunnel(protocol, route.manufacturer, flow_control, self.max_in)
        answer = await self.request(server, request)
        if not isinstance(answer, wire.RequestTunnelResponse):
            raise self._refused(route, server, answer.name)
        return answer

    def _refused(self, route: Route, server: Peer, reason: str) -> SedaemonError:
        label = self.node.directory.label(server.eui64)
        return SedaemonError(f"{label} refused a {protocol_name(route.protocol)} tunnel: {reason}.")
