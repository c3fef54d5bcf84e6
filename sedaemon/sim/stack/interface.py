"""What passes between the stack and the firmware above it: settings, messages and events."""

from dataclasses import dataclass, field
from enum import Enum, Flag, IntEnum, auto
from typing import Protocol

from sedaemon.sim.stack.flash import Child
from sedaemon.sim.stack.frames import ApsFrame, MacFrame


class Status(Enum):
    """A status of the stack, for which each firmware has its own number."""

    OK = auto()
    FAILED = auto()
    BAD_ARGUMENT = auto()
    NOT_FOUND = auto()
    INVALID_CALL = auto()
    BAD_INDEX = auto()
    TABLE_FULL = auto()
    IN_PROGRESS = auto()
    NO_LIBRARY = auto()
    SCANNING = auto()
    BAD_CHANNEL = auto()
    BAD_CHANNEL_MASK = auto()
    WRITE_INHIBITED = auto()
    NO_DATA = auto()
    NO_ACK = auto()
    BUSY = auto()
    DELIVERY_FAILED = auto()
    TOO_MANY_MESSAGES = auto()
    TOO_LONG = auto()
    CANNOT_ENCRYPT = auto()
    KEY_NOT_AUTHORIZED = auto()
    KEY_INVALID = auto()
    BAD_KEY_ADDRESS = auto()
    SECURITY_NOT_SET = auto()
    BAD_SECURITY_LEVEL = auto()
    BAD_SECURITY_DATA = auto()
    TOO_SOON_FOR_SWITCH = auto()
    NETWORK_UP = auto()
    NETWORK_DOWN = auto()
    NOT_JOINED = auto()
    JOIN_FAILED = auto()
    MOVE_FAILED = auto()
    NO_BEACONS = auto()
    KEY_IN_THE_CLEAR = auto()
    NO_NETWORK_KEY = auto()
    NO_LINK_KEY = auto()
    LINK_KEY_REQUIRED = auto()
    SWAPPED_NEW_ADDRESS = auto()
    SWAPPED_SAME_ADDRESS = auto()
    CHANNEL_CHANGED = auto()
    OPENED = auto()
    CLOSED = auto()


class RefusedError(Exception):
    """The stack has refused a request, with a status."""

    def __init__(self, status: Status) -> None:
        super().__init__(status.name)
        self.status = status


def require(condition: object, otherwise: Status) -> None:
    if not condition:
        raise RefusedError(otherwise)


class State(Enum):
    """The state of a node on its network."""

    DOWN = auto()
    JOINING = auto()
    UP = auto()
    NO_PARENT = auto()
    LEAVING = auto()


class Arrival(IntEnum):
    """The status of an Update Device command."""

    SECURED_REJOIN = 0
    JOINED = 1
    LEFT = 2
    UNSECURED_REJOIN = 3


class Decision(Enum):
    """The Trust Center's decision about a device that joins or rejoins."""

    ENCRYPT_KEY = auto()
    KEY_IN_THE_CLEAR = auto()
    DENY = auto()
    NO_ACTION = auto()


class KeyEvent(Enum):
    """The outcome of a request for a link key."""

    PARTNER_KEY_RECEIVED = auto()
    TRUST_CENTER_KEY_RECEIVED = auto()
    TIMED_OUT = auto()
    TABLE_FULL = auto()
    TRUST_CENTER_KEY_SENT = auto()
    PARTNER_KEY_SENT = auto()
    PARTNER_KEY_NOT_SENT = auto()
    REQUEST_REJECTED = auto()


class ZdoShare(Flag):
    """The kinds of ZDO request that go to the application."""

    COPIES = 1
    UNSUPPORTED = 2
    ENDPOINTS = 4
    BINDINGS = 8


class TrustCenterKeyRequests(Enum):
    """The Trust Center's policy on requests for a Trust Center link key."""

    DENY = auto()
    SEND_CURRENT = auto()
    SEND_NEW = auto()


@dataclass
class Endpoint:
    """The simple descriptor of an endpoint, and whether it is enabled."""

    profile: int
    device: int
    version: int
    servers: tuple[int, ...]
    clients: tuple[int, ...]
    enabled: bool = True


@dataclass
class Settings:
    """Lost at every reset."""

    stack_profile: int = 2
    radius: int = 30
    key_slots: int = 12
    binding_slots: int = 32
    address_cache_slots: int = 2
    max_children: int = 32
    max_unicasts: int = 10
    neighbour_slots: int = 26
    broadcast_slots: int = 16
    # With this many entries in the broadcast table, the stack starts no broadcast of its own.
    max_broadcasts: int = 15
    # An entry's life, which is also how long a new network key must be out before the switch.
    broadcast_seconds: float = 9
    max_incoming_transfer: int = 82
    max_outgoing_transfer: int = 82
    manufacturer: int = 0
    ack_seconds: float = 1.6
    indirect_seconds: float = 7.68
    child_seconds: float = 256 * 60
    transient_key_seconds: float = 300
    key_request_seconds: float = 120
    endpoints: dict[int, Endpoint] = field(default_factory=dict)
    groups: set[int] = field(default_factory=set)
    zdo_share: ZdoShare = field(default_factory=lambda: ZdoShare(0))
    # Requests that the stack answers whatever the share.
    zdo_kept: frozenset[int] = frozenset()
    application_acknowledges: bool = False
    # If false, the application gets each retry of a message whose acknowledgement was lost.
    rejects_duplicates: bool = True
    accepts_bind_requests: bool = False
    refuses_leave_requests: bool = False
    concentrator: bool = False
    keeps_address_on_rejoin: bool = True
    # The stack follows Zigbee R23, and not R22 or an earlier revision.
    is_r23: bool = False
    keeps_network_key_on_leaving: bool = False
    # A key that was configured, not negotiated, is good for data.
    authorizes_given_keys: bool = True
    encrypts_with_given_keys: bool = True
    any_key_carries_data: bool = False
    # The Trust Center's policies.
    allows_joins: bool = True
    allows_unsecured_rejoins: bool = True
    ignores_unsecured_rejoins: bool = False
    allows_well_known_key_rejoins: bool = False
    sends_key_in_the_clear: bool = False
    joins_need_transient_key: bool = False
    allows_partner_keys: bool = False
    trust_center_key_requests: TrustCenterKeyRequests = TrustCenterKeyRequests.DENY


@dataclass(slots=True)
class Message:
    """An APS frame in the clear, and the peer that it is for or from."""

    peer: int
    frame: ApsFrame
    discover_route: bool = False
    # The long addresses that its NWK header carries.
    source_long: bytes | None = None
    destination_long: bytes | None = None
    radius: int = 0
    # A source route in place of the stack's own.
    relays: tuple[int, ...] | None = None
    extended_timeout: bool = False
    # The stack counts them.
    transmissions: int = 0
    # Of a received message.
    quality: int = 255
    needs_answer: bool = False


class Application(Protocol):
    """The firmware above the stack, which receives its messages and events."""

    def stack_status(self, status: Status) -> None: ...

    def message_received(self, message: Message) -> None: ...

    def inter_pan_received(self, frame: MacFrame, quality: int) -> None: ...

    def device_updated(
        self, long: bytes, address: int, parent: int, arrival: Arrival, decision: Decision
    ) -> None: ...

    def child_changed(self, index: int, child: Child, *, present: bool) -> None: ...

    def key_event(self, partner: bytes, event: KeyEvent) -> None: ...

    def network_key_switched(self, sequence: int) -> None: ...

    def poll_finished(self, status: Status) -> None: ...

    def network_status(self, code: int, about: int) -> None: ...
