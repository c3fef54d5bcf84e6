"""The operation that reports the state of the daemon, its clock, radio, network and devices.

It adds the connections to the MQTT broker and the OpenADR server, and notes on what needs
attention, such as a clock that is not verified.
"""

from collections import Counter

from sedaemon import __version__
from sedaemon.clock import ClockState
from sedaemon.clusters.price import PriceServer
from sedaemon.crypto.backend import select_backend
from sedaemon.headend.context import OperationContext
from sedaemon.headend.operation import Moment, Request, Scope, View, operation
from sedaemon.network.trust_center import TrustCenter
from sedaemon.time_service import TimeService


class RadioView(View):
    """The stick that is in use, and whether it or the host does key establishment."""

    port: str
    eui64: str
    firmware: str
    key_slots: int
    # Where the arithmetic of key establishment is done: "host" or "stick".
    cbke: str


class NetworkView(View):
    """The network that this daemon is on, and its own address there."""

    channel: int
    pan_id: str
    extended_pan_id: str
    node: str
    trust_center: str
    joining_until: Moment | None


class UpstreamView(View):
    """The state of the connection to an MQTT broker or an OpenADR server."""

    server: str
    connected: bool
    trouble: str | None


class StatusView(View):
    """The state of the daemon, its clock, radio, network and devices, and the servers upstream."""

    version: str
    role: str
    up: bool
    # Why it is not up.
    trouble: str | None
    time: Moment
    clock: ClockState
    radio: RadioView | None
    network: NetworkView | None
    # How many are in each state.
    devices: dict[str, int]
    # `mqtt` and `openadr`, where they are configured.
    upstream: dict[str, UpstreamView]
    notes: list[str]


@operation("status", Scope.READ)
async def status(context: OperationContext, _request: Request) -> StatusView:
    """Report the state of the radio, the network, its devices, and the servers upstream."""
    node = context.node
    stick = context.node.stick
    trouble = context.supervisor.trouble
    price_notes = [note for server in node.all(PriceServer) for note in await server.notes()]
    return StatusView(
        version=__version__,
        role=node.config.role,
        up=trouble is None,
        trouble=trouble,
        time=node.clock.now(),
        clock=node.clock.state,
        radio=None
        if stick is None
        else RadioView(
            port=node.config.radio.port,
            eui64=stick.eui64,
            firmware=stick.firmware,
            key_slots=stick.key_slots,
            cbke="stick" if stick.has_cbke else "host",
        ),
        network=_network(context),
        devices=Counter(device.state.value for device in node.directory),
        upstream={
            name: UpstreamView(server=each.server, connected=not each.trouble, trouble=each.trouble)
            for name, each in context.upstreams.items()
        },
        notes=_notes(context) + price_notes,
    )


def _network(context: OperationContext) -> NetworkView | None:
    if (membership := context.node.membership) is None:
        return None
    return NetworkView(
        channel=membership.pan.channel,
        pan_id=f"0x{membership.pan.pan_id:04X}",
        extended_pan_id=membership.pan.extended_pan_id,
        node=f"0x{membership.node:04X}",
        trust_center=membership.trust_center,
        joining_until=context.network_role.window.until
        if isinstance(context.network_role, TrustCenter)
        else None,
    )


def _notes(context: OperationContext) -> list[str]:
    node = context.node
    notes = []
    if not node.clock.is_set():
        notes.append("The clock is not set, so nothing with a date is published.")
    elif not node.clock.is_verified():
        notes.append(
            "The clock is not verified yet, so nothing is cut, pruned or closed by the date. "
            "That lasts ten minutes at most."
        )
    elif node.clock.is_assumed() and node.clock.time_service() is TimeService.WAITING:
        notes.append("The host's time service has not synchronized. The clock may be wrong.")
    if select_backend().name != "libcrypto":
        notes.append("Curve arithmetic uses the pure-Python fallback, which is variable-time.")
    names = ", ".join(map(str, node.keyring.pausing_partner_keys()))
    if names and node.config.is_trust_center and node.membership:
        notes.append(f"Partner keys are paused until these finish key establishment: {names}.")
    if isinstance(context.network_role, TrustCenter) and context.network_role.backup.trouble:
        notes.append(context.network_role.backup.trouble)
    return notes
