"""The one interface between the daemon and any radio."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Protocol

from sedaemon.crypto.certificate import Certificate
from sedaemon.crypto.credentials import Credentials
from sedaemon.crypto.suites import Suite
from sedaemon.errors import SedaemonError
from sedaemon.eui64 import Eui64

COORDINATOR = 0x0000
ALL_CHANNELS = tuple(range(11, 27))
# SE 1.2a 5.8.1
PREFERRED_CHANNELS = (11, 14, 15, 19, 20, 24, 25)
ZDO_PROFILE = 0x0000
SMART_ENERGY_PROFILE = 0x0109


class RadioError(SedaemonError):
    """The radio did not do what was asked."""


class RadioLostError(RadioError):
    """The radio is absent, was reset or has stopped answering. Opening it again may help."""


class UnsuitableRadioError(RadioError):
    """This radio cannot serve, and trying again will not help."""


class DeliveryError(RadioError):
    """A frame was not acknowledged, or could not be sent."""


class JoinError(RadioError):
    """A network did not let us in."""


class KeyRefusedError(RadioError):
    """The radio has turned down an entry for its key table, and is otherwise well."""


class NodeType(Enum):
    """The part that a radio plays in its network."""

    COORDINATOR = auto()
    ROUTER = auto()
    END_DEVICE = auto()
    SLEEPY = auto()


@dataclass(frozen=True)
class Descriptor:
    """The simple descriptor of one endpoint: its device id and its clusters."""

    endpoint: int
    device_id: int
    servers: tuple[int, ...]
    clients: tuple[int, ...]


@dataclass(frozen=True)
class Setup:
    """The settings that a radio forgets at every reset."""

    node_type: NodeType
    endpoints: tuple[Descriptor, ...] = ()
    max_transfer: int = 128
    tx_power: int = 8


@dataclass(frozen=True)
class Capabilities:
    """The identity of an open radio, and the abilities of its firmware."""

    eui64: Eui64
    firmware: str
    key_slots: int
    # With its own CBKE library a radio does not accept keys negotiated by the host.
    has_cbke: bool
    # The suites of that library, and the certificates whose private keys the radio holds.
    cbke_suites: tuple[Suite, ...] = ()
    certificates: tuple[Certificate, ...] = ()
    # Without it there is no backup, and no following a swap-out.
    exports_link_keys: bool = True
    # Without it a removed device that is in range can read the next network key.
    unicasts_network_key: bool = True
    has_partner_keys: bool = True
    # The parts that its firmware can play.
    node_types: tuple[NodeType, ...] = tuple(NodeType)
    # The channels that its hardware can use.
    channels: tuple[int, ...] = ALL_CHANNELS
    # Whether it can send to a device of which only the short address is known.
    sends_to_short_addresses: bool = True
    # The longest message that it sends, if it fragments by itself.
    max_transfer: int | None = None
    # A radio that has one gets onto a network, stays there and establishes keys by itself. It
    # neither scans nor rejoins on request, and no key can be read from it or renewed.
    managed_network: "FirmwareManagedNetwork | None" = field(
        default=None, repr=False, compare=False
    )
    # It holds a certificate that is not in `certificates`, because it cannot be read.
    hides_certificate: bool = False
    # It is trusted to drop data under an install code's key, so an encrypted frame proves CBKE.
    infers_keys: bool = False
    # How many peers it can know by both addresses, beside its neighbours and children.
    address_slots: int | None = None
    # The maker and the board, as the factory wrote them into the radio.
    board: str | None = None
    # Why its line of firmware is less certain to work than the others.
    untried: str | None = None
    # A sentence for each setting that it refused, saying what is done instead.
    fallbacks: tuple[str, ...] = ()


@dataclass(frozen=True)
class HeldKey:
    """A link key as the radio holds it."""

    key: bytes = field(repr=False)
    # Whether the radio would use it for data. On its own that proves no key establishment.
    authorized: bool


@dataclass(frozen=True)
class Pan:
    """The channel and the ids of a network."""

    channel: int
    pan_id: int
    extended_pan_id: Eui64
    update_id: int = 0


@dataclass(frozen=True)
class Beacon:
    """A network that was heard in a scan."""

    pan: Pan
    permits_joining: bool
    link_quality: int


@dataclass(frozen=True)
class Membership:
    """The network that a radio holds, and its place in it."""

    pan: Pan
    node: int
    node_type: NodeType
    trust_center: Eui64
    # False for an end device that has lost its parent.
    attached: bool = True


@dataclass(frozen=True)
class Packet:
    """One APS message. `node` and `eui64` are the other end's."""

    node: int
    eui64: Eui64 | None
    profile: int
    cluster: int
    source_endpoint: int
    destination_endpoint: int
    payload: bytes = field(repr=False)
    encrypted: bool = False
    broadcast: bool = False
    # A ZDO request that the radio has left to the host.
    needs_answer: bool = False
    link_quality: int | None = None


class Arrival(Enum):
    """The way in which a device has joined, rejoined or left."""

    JOINED = auto()
    SECURED_REJOIN = auto()
    UNSECURED_REJOIN = auto()
    LEFT = auto()


@dataclass(frozen=True)
class DeviceUpdate:
    """The notice that a Trust Center gets, after the fact, of a device coming or going."""

    eui64: Eui64
    node: int
    parent: int
    arrival: Arrival
    admitted: bool


@dataclass(frozen=True)
class NetworkChanged:
    """The radio left, rejoined, or changed its address or channel unasked."""

    # It has followed a swap-out, and now holds the hash of its key for the Trust Center.
    swapped: bool = False
    # False if the radio did not say so, and it is only time to look.
    certain: bool = True


@dataclass(frozen=True)
class ParentSilent:
    """An end device's polls go unanswered."""


@dataclass(frozen=True)
class PartnerKey:
    """The Trust Center has sent a link key for another device (SE 1.2a 5.4.7.4)."""

    partner: Eui64


@dataclass(frozen=True)
class KeyEstablished:
    """A Trust Center's firmware has negotiated a key with a device."""

    eui64: Eui64
    node: int | None
    # From an encrypted frame, which follows. This comes with each one.
    inferred: bool = False


@dataclass(frozen=True)
class KeyMissing:
    """A radio that manages its network had no negotiated key with which to encrypt a frame."""

    eui64: Eui64


RadioEvent = DeviceUpdate | NetworkChanged | ParentSilent | PartnerKey | KeyEstablished | KeyMissing


class Listener(Protocol):
    """Called in the order in which things reached the radio. None of these may block."""

    def identify(self, node: int) -> Eui64 | None:
        """Return the device that has this short address, for a radio that does not know."""

    def admit(self, packet: Packet) -> bool:
        """Whether to acknowledge and deliver a packet, or one block of it."""

    def receive(self, packet: Packet) -> None: ...

    def notice(self, event: RadioEvent) -> None: ...


class CbkeLibrary(Protocol):
    """The arithmetic of key establishment in a radio, which has room for one exchange."""

    async def install(self, credentials: Credentials) -> None:
        """Write them to the radio's flash, perhaps for good."""

    async def make_ephemeral_key(self, suite: Suite) -> bytes:
        """Begins an exchange."""

    async def compute_macs(
        self, certificate: Certificate, ephemeral_key: bytes, *, initiator: bool
    ) -> tuple[bytes, bytes]:
        """The initiator's and the responder's, from the peer's values."""

    async def end(self, suite: Suite, *, keep_key: bool) -> None:
        """Wipe the exchange. A key that is kept is in force, as after `set_link_key`."""


class FirmwareManagedNetwork(Protocol):
    """Good until the radio is closed. What it is told here lasts across resets."""

    @property
    def endpoint(self) -> int:
        """Where the radio serves key establishment. The host must advertise it."""

    async def install(self, credentials: Credentials | None) -> None:
        """Replace or erase the radio's certificate. Its network stays."""

    async def form(
        self, channels: Collection[int], extended_pan_id: Eui64, network_key: bytes
    ) -> Membership:
        """Form a network on the quietest of these channels, with joining closed."""

    async def seek(
        self, channels: Collection[int], extended_pan_id: Eui64 | None, link_key: bytes
    ) -> None:
        """Begin to join and establish a key. A NetworkChanged event follows each success."""

    async def retry(self) -> None:
        """Have the firmware go on trying to join, rejoin or get a key.

        Left alone, it gives up after a few attempts.
        """

    async def obstacle(self) -> str | None:
        """Say why a joining radio is not on a network under a negotiated key, or None if it is."""

    async def allow_any_channel(self) -> None:
        """Let it follow its network beyond the channels on which it was to look."""


class Radio(Protocol):
    """The operations that every driver provides.

    Any method raises RadioLostError while the radio is not open.
    """

    async def open(self, setup: Setup, listener: Listener) -> Capabilities:
        """Reset and configure the radio. Its network stays down, and its flash unchanged.

        One that manages its network is not reset, and its network runs on unheard.
        """

    async def close(self) -> None: ...

    async def lost(self) -> RadioError:
        """Wait until the open radio is lost, and say why."""

    async def resume(self) -> Membership | None:
        """Bring up the network in the radio's flash, if it holds one."""

    async def membership(self) -> Membership | None:
        """Waits while the radio rejoins by itself."""

    async def holds_network(self) -> bool:
        """Whether its flash holds a network. The radio may be on the air for a moment."""

    async def scan_energy(self, channels: Collection[int]) -> dict[int, int]:
        """The strongest signal on each channel, in dBm."""

    async def scan_networks(self, channels: Collection[int]) -> list[Beacon]: ...

    async def form(self, pan: Pan, network_key: bytes) -> Membership: ...

    async def join(self, pan: Pan, link_key: bytes) -> Membership: ...

    async def rejoin(self, channels: Collection[int], *, secured: bool) -> Membership: ...

    async def begin_trial(self) -> None:
        """Keep what a rejoin changes out of the flash, so that a reset undoes it."""

    async def end_trial(self, *, keep: bool) -> None:
        """Stay, or go back to the network as it was. A new Trust Center key ends it by staying."""

    async def leave(self) -> None:
        """Forget the network and all link keys.

        A stick that manages its network then forms one that nobody can join.
        """

    async def permit_joining(self, seconds: int) -> None:
        """Open the whole network for up to 254 seconds, or close it with 0."""

    async def link_keys(self) -> dict[Eui64, bytes]:
        """The key table. A joined device's key for its Trust Center is not in it."""

    async def link_key(self, peer: Eui64) -> HeldKey | None:
        """One entry of the key table."""

    async def set_link_key(self, peer: Eui64, key: bytes) -> None:
        """Returns once the key is in force and all frames under the earlier one are delivered."""

    async def erase_link_key(self, peer: Eui64) -> None: ...

    async def trust_center_key(self) -> bytes: ...

    async def set_trust_center_key(self, key: bytes) -> None:
        """Set a joined device's Trust Center link key, in the manner of `set_link_key`."""

    def cbke_library(self) -> CbkeLibrary:
        """Return the CBKE library of a radio that `has_cbke`.

        The library is lost with the next reset of the radio.
        """

    async def allow_partner_keys(self, allowed: bool) -> None:
        """Whether a Trust Center hands any two devices a key when asked. Off after `open`."""

    async def request_partner_key(self, partner: Eui64) -> None:
        """Ask the Trust Center for a link key with `partner`.

        If it is granted, a PartnerKey event follows.
        """

    async def change_network_key(self, only_for: Mapping[Eui64, int] | None = None) -> None:
        """Send a new key to all, or to these nodes under their link keys, and switch to it."""

    async def change_channel(self, channel: int, moves: int = 0) -> None:
        """Tell the network to move. A NetworkChanged event follows when we have.

        `moves` is how often it has before, for a radio that does not tell its update id.
        """

    async def drain(self) -> None:
        """Returns once the listener has had all that the radio had received."""

    async def remove_device(self, eui64: Eui64, node: int, via: tuple[Eui64, int]) -> None:
        """Put a device off the network, `via` itself if it is a router and else its parent."""

    async def set_poll_interval(self, seconds: float) -> None:
        """Set how often an end device asks its parent for frames, whenever it has a parent."""

    async def remember(self, peer: Eui64, node: int, *, sleepy: bool) -> None:
        """A radio needs both addresses of a peer to use its key, and waits longer for sleepers."""

    async def send(self, packet: Packet) -> None:
        """Returns once the peer has acknowledged all of it, or the broadcast is out."""
