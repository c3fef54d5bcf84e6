"""The Tunneling server (SE 1.2a D.6), which opens a TCP connection for each tunnel.

A device names a protocol, and only the configuration names the address.
"""

import logging
from collections.abc import Mapping
from typing import Any

from sedaemon.clusters.tunneling import tcp
from sedaemon.clusters.tunneling.end import TunnelEnd
from sedaemon.clusters.tunneling.tunnel import CloseReason, Tunnel, TunnelParameters
from sedaemon.config.tunneling import Service
from sedaemon.errors import SedaemonError
from sedaemon.eui64 import Eui64
from sedaemon.network.cluster import ALREADY_ANSWERED, Reply, Server, handles
from sedaemon.network.device import Origin
from sedaemon.radio.protocol import RadioError
from sedaemon.zcl import tunneling as wire
from sedaemon.zcl.command import Command
from sedaemon.zcl.foundation import Status
from sedaemon.zcl.tunneling import ProtocolId, TunnelStatus

# D.6.2.5.6
PROTOCOLS_AT_ONCE = 16


class TunnelingServer(TunnelEnd, Server):
    """Grants tunnels to the devices that the configured services are offered to."""

    side = "server"
    data = wire.TransferDataToClient
    error = wire.TransferDataErrorToClient
    ack = wire.AckTransferDataToClient
    ready = wire.ReadyDataToClient
    # Meant for the time-out (D.6.2.5.7), but a server has no other way to say so.
    closure = wire.TunnelClosureNotification
    # Requests whose connection is still being made.
    _connecting = 0

    async def attributes(self) -> Mapping[str, Any]:
        return {"close_tunnel_timeout": int(self.settings.close_after.total_seconds())}

    @handles(wire.GetSupportedTunnelProtocols)
    def protocols(self, request: wire.GetSupportedTunnelProtocols, origin: Origin) -> Command:
        offered = dict.fromkeys(
            wire.TunnelProtocol(service.manufacturer, ProtocolId(service.protocol))
            for service in self._services_for(origin.peer.eui64)
        )
        rest = tuple(offered)[request.protocol_offset :]
        page = rest[:PROTOCOLS_AT_ONCE]
        return wire.SupportedTunnelProtocolsResponse(page == rest, len(page), page)

    @handles(wire.RequestTunnel)
    async def open(self, request: wire.RequestTunnel, origin: Origin) -> Reply:
        eui64 = origin.peer.eui64
        is_own = request.protocol_id >= wire.FIRST_MANUFACTURER_PROTOCOL
        wanted = request.protocol_id, request.manufacturer_code if is_own else None
        services = [s for s in self._services_for(eui64) if (s.protocol, s.manufacturer) == wanted]
        if not services:
            return self._refusal(TunnelStatus.PROTOCOL_NOT_SUPPORTED)
        if request.flow_control_support and not services[0].flow_control:
            return self._refusal(TunnelStatus.FLOW_CONTROL_NOT_SUPPORTED)
        if self._is_full(eui64):
            return self._refusal(TunnelStatus.NO_MORE_TUNNEL_IDS)
        self._connecting += 1
        try:
            return await self._open(services[0], request, origin)
        except SedaemonError as error:
            text = f"Refused {self.node.directory.label(eui64)} a tunnel. {error}"
            self.node.events.emit("tunnel.refused", text, logging.WARNING, eui64=eui64)
            return self._refusal(TunnelStatus.BUSY)
        finally:
            self._connecting -= 1

    @handles(wire.CloseTunnel)
    def close(self, command: wire.CloseTunnel, origin: Origin) -> Reply:
        outcome = self.close_for_peer(command.tunnel_id, origin)
        return Status.NOT_AUTHORIZED if self.is_id_in_use(command.tunnel_id) else outcome

    def _services_for(self, eui64: Eui64) -> list[Service]:
        """Return the services that a device may use. Those that name it come first."""
        services = self.settings.services
        for_esis = [s for s in services if not s.devices and self.node.is_esi(eui64)]
        return [s for s in services if eui64 in s.devices] + for_esis

    def _is_full(self, eui64: Eui64) -> bool:
        peers = [
            tunnel.parameters.peer.eui64 for tunnel in self.tunnels if tunnel.close_reason is None
        ]
        limit = self.settings.max_tunnels
        return len(peers) + self._connecting >= limit or 2 * peers.count(eui64) >= limit

    def _refusal(self, status: TunnelStatus) -> Command:
        return wire.RequestTunnelResponse(None, status, self.max_in)

    async def _open(self, service: Service, request: wire.RequestTunnel, origin: Origin) -> Reply:
        peer = origin.peer
        flow_control = request.flow_control_support
        connection = await tcp.connect(service.connect)
        try:
            number, tunnel_id = await self.history.begin(
                peer, service.protocol, service.connect, flow_control, None
            )
            max_out = self.max_out(peer, request.maximum_incoming_transfer_size)
            tunnel = Tunnel(
                number,
                TunnelParameters(peer, tunnel_id, flow_control, max_out, self.max_in),
                connection,
            )
            # The answer goes first, because the program at the address may speak at once.
            answer = wire.RequestTunnelResponse(tunnel_id, TunnelStatus.SUCCESS, self.max_in)
            try:
                await self.reply(origin, answer)
            except RadioError as error:
                tunnel.end(CloseReason(str(error), broken=True))
        except BaseException:
            connection.reset()
            raise
        self.start_tunnel(tunnel)
        return ALREADY_ANSWERED
