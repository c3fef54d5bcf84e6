"""A virtual XBee's firmware, from one reset to the next, serves the host's API frames in turn.

It starts the stack, applies the AT settings to it, and reports its events to the host. As a
concentrator it also sends many-to-one route requests.
"""

import asyncio
import contextlib
import dataclasses
from collections import deque
from collections.abc import Callable

from sedaemon.crypto.credentials import Credentials
from sedaemon.sim.octets import MalformedError
from sedaemon.sim.port import Port
from sedaemon.sim.stack.flash import Child, Role
from sedaemon.sim.stack.frames import MacFrame
from sedaemon.sim.stack.interface import (
    Arrival,
    Decision,
    Endpoint,
    KeyEvent,
    Message,
    Settings,
    Status,
    ZdoShare,
)
from sedaemon.sim.stack.node import Hardware, Node
from sedaemon.sim.timers import Alarm
from sedaemon.sim.xbee import frames, framing, key_table
from sedaemon.sim.xbee.address_book import AddressBook
from sedaemon.sim.xbee.association import Association
from sedaemon.sim.xbee.commands import Commands
from sedaemon.sim.xbee.firmware import Load
from sedaemon.sim.xbee.frames import ModemStatus
from sedaemon.sim.xbee.key_establishment import CLUSTER, ENDPOINT, PROFILE, KeyEstablishment
from sedaemon.sim.xbee.receiver import Receiver
from sedaemon.sim.xbee.registers import JOIN_NOTICES, ZDO_PASS_THROUGH, Register, Registers
from sedaemon.sim.xbee.sender import Sender
from sedaemon.sim.xbee.sleep import Sleep
from sedaemon.sim.xbee.uart import Faults, Uart

_DIGI = 0x101E
_ENERGY_SERVICE_INTERFACE, _RANGE_EXTENDER = 0x0500, 0x0008
_MAX_CHILDREN = {Role.COORDINATOR: 10, Role.ROUTER: 12, Role.SLEEPY: 0}
_FRAGMENTED_PAYLOAD = 128
_NO_CONCENTRATOR = 0xFF
# S2C guide, "Broadcast transmissions"
_BROADCAST_TABLE_ENTRIES = 8
_BROADCAST_ENTRY_SECONDS = 8
# Digi gives no figures. A command is quick, unless it writes to flash.
_COMMAND_SECONDS = 0.002
_FLASH_SECONDS = 0.1
_MANAGEMENT_REQUESTS = frozenset(range(0x0030, 0x0035))
_PASSED_THROUGH = ZdoShare.ENDPOINTS | ZdoShare.BINDINGS | ZdoShare.UNSUPPORTED
_PARTNER_STATUSES = {
    KeyEvent.PARTNER_KEY_RECEIVED: ModemStatus.PARTNER_KEY_UPDATED,
    KeyEvent.TABLE_FULL: ModemStatus.PARTNER_TABLE_FULL,
}


@dataclasses.dataclass(frozen=True)
class Image:
    """The parts of a module that are the same at every boot."""

    hardware: Hardware
    load: Load
    key_slots: int
    registers: dict[str, Register]
    factory_credentials: Credentials | None
    faults: Faults


class Module:
    """The running firmware of a virtual XBee."""

    def __init__(self, image: Image, port: Port, reset_soon: Callable[[], None]) -> None:
        quirks = image.hardware.quirks
        self.load = image.load
        self.faults = image.faults
        self.reset_soon = reset_soon
        self.versions = image.load.versions(quirks)
        self.factory_credentials = image.factory_credentials
        self.node: Node = Node(image.hardware, _settings(image), self)
        self.registers = Registers(self.node.flash, image.registers)
        self.address_book = AddressBook(self.node)
        self.sender: Sender = Sender(self, self._work)
        self.key_establishment: KeyEstablishment = KeyEstablishment(self)
        self.association: Association = Association(self)
        self.sleep: Sleep = Sleep(self.node, self.registers, self.association.start_polling)
        self.is_concentrator = False
        self._commands: Commands = Commands(self)
        self._receiver: Receiver = Receiver(self)
        timers = self.node.timers
        self._uart = Uart(port, timers, quirks.xbee_buffer_size, self.faults, self.node.random)
        self._route_requests = Alarm(timers, self.request_routes)
        self._command_timer = Alarm(timers, self._finish_command)
        self._waiting: deque[tuple[frames.Request, int]] = deque()
        self._transmissions: set[asyncio.Task[None]] = set()

    @property
    def is_escaped(self) -> bool:
        return self.registers["AP"] == 2

    def start(self, cause: ModemStatus, *, says_joined: bool) -> None:
        node = self.node
        node.joiner.requires_encrypted_key = True
        node.nwk.on_many_to_one = lambda long, address: self.send_to_host(
            frames.many_to_one(long, address)
        )
        if not node.quirks.xbee_key_table_persists:
            node.keys.erase(*node.keys.table)
        self._configure()
        self.report(cause)
        self.association.start(says_joined=says_joined)

    def send_to_host(self, data: bytes) -> None:
        self._uart.write(framing.wrap(data, escaped=self.is_escaped))

    def report(self, status: ModemStatus) -> None:
        self.send_to_host(frames.modem_status(status))

    def receive_from_host(self, data: bytes) -> None:
        """Queue a frame from the host.

        One that does not parse, or finds the buffer full, is dropped in silence.
        """
        size = len(framing.wrap(data, escaped=self.is_escaped))
        used = sum(each for _, each in self._waiting)
        if not used or used + size <= self.node.quirks.xbee_buffer_size:
            with contextlib.suppress(MalformedError):
                self._waiting.append((frames.parse(data), size))
        self._work()

    def apply_changes(self) -> None:
        if not (changed := self.registers.apply()):
            return
        self._configure()
        self.association.settings_changed(changed)
        if "AR" in changed:
            self.request_routes()
        if changed & {"SN", "SP"} and self.node.is_up:
            self.node.parent.resume()

    def request_routes(self) -> None:
        period = self.registers.get("AR", _NO_CONCENTRATOR)
        self._route_requests.clear()
        self.is_concentrator = self.node.is_up and period != _NO_CONCENTRATOR
        if self.is_concentrator:
            self.node.nwk.send_many_to_one_request(self.registers["BH"])
            if period:
                self._route_requests.set(10 * period)

    def _work(self, _finished: object = None) -> None:
        """Serve the host's frames in their order. One that must wait holds up all behind it."""
        node = self.node
        while self._waiting and node.is_running and not self._command_timer.is_set:
            if node.quirks.xbee_sending_holds_up_commands and self.sender.is_busy:
                return
            request, _ = self._waiting[0]
            if isinstance(request, frames.AtCommand | frames.Register):
                self._command_timer.set(node.takes(_command_seconds(request)))
                return
            self._transmissions = {each for each in self._transmissions if not each.done()}
            is_full = len(self._transmissions) >= node.quirks.xbee_transmissions
            if is_full and isinstance(request, frames.Transmit):
                return
            self._waiting.popleft()
            self._serve(request)

    def _finish_command(self) -> None:
        request, _ = self._waiting.popleft()
        self._serve(request)
        self._work()

    def _serve(self, request: frames.Request) -> None:
        if isinstance(request, frames.AtCommand):
            self._commands.run(request)
        elif isinstance(request, frames.Transmit):
            self._transmissions.add(task := self.sender.start(request))
            task.add_done_callback(self._work)
        elif isinstance(request, frames.SourceRoute):
            self.sender.store_route(request)
        elif self.node.quirks.xbee_smart_energy:
            status = key_table.register(self.node, request)
            if request.id:
                self.send_to_host(frames.register_status(request.id, status))

    def _configure(self) -> None:
        settings = self.node.settings
        registers = self.registers
        sleep_seconds = registers["SP"] / 100
        settings.ack_seconds = 0.05 * registers["NH"] + 0.1
        settings.indirect_seconds = min(max(1.2 * sleep_seconds, 1.2), 30)
        settings.child_seconds = max(3 * sleep_seconds * registers["SN"], 5)
        settings.zdo_share = _PASSED_THROUGH if registers["AO"] & ZDO_PASS_THROUGH else ZdoShare(0)
        self._uart.change_baud(registers.baud)
        self.sleep.note_activity()

    # The stack's news

    def stack_status(self, status: Status) -> None:
        self.association.stack_status(status)

    def message_received(self, message: Message) -> None:
        self.sleep.note_activity()
        self._receiver.receive(message)

    def device_updated(
        self, long: bytes, address: int, parent: int, arrival: Arrival, decision: Decision
    ) -> None:
        if arrival is Arrival.LEFT:
            self.address_book.forget(long)
        else:
            self.address_book.remember(long, address)
        if self.registers["DO"] & JOIN_NOTICES:
            layout = self.node.quirks.xbee_join_notice_starts_with_parent
            self.send_to_host(
                frames.join_notice(long, address, parent, arrival, parent_first=layout)
            )

    def key_event(self, partner: bytes, event: KeyEvent) -> None:
        is_reported = self.node.quirks.xbee_reports_partner_keys and not self.node.is_trust_center
        if is_reported and event in _PARTNER_STATUSES:
            self.report(_PARTNER_STATUSES[event])

    def network_key_switched(self, sequence: int) -> None:
        if self.node.quirks.xbee_reports_key_update:
            self.report(ModemStatus.NETWORK_KEY_UPDATED)

    def poll_finished(self, status: Status) -> None:
        self.association.parent_lost()

    def inter_pan_received(self, frame: MacFrame, quality: int) -> None:
        """The API has no frame for this."""

    def child_changed(self, index: int, child: Child, *, present: bool) -> None:
        """The host can only count them, with NC."""

    def network_status(self, code: int, about: int) -> None:
        """The host learns of a failed route from its transmit status alone."""


def _command_seconds(request: frames.AtCommand | frames.Register) -> float:
    writes_flash = isinstance(request, frames.Register) or request.name.upper() == b"WR"
    return _FLASH_SECONDS if writes_flash else _COMMAND_SECONDS


def _settings(image: Image) -> Settings:
    quirks = image.hardware.quirks
    role = image.load.role
    transfer = max(_FRAGMENTED_PAYLOAD, quirks.xbee_np)
    device = _ENERGY_SERVICE_INTERFACE if role is Role.COORDINATOR else _RANGE_EXTENDER
    own = {ENDPOINT: Endpoint(PROFILE, device, 0, (CLUSTER,), (CLUSTER,))}
    return Settings(
        stack_profile=2 if quirks.xbee_smart_energy else 0,
        key_slots=image.key_slots,
        address_cache_slots=0,
        max_children=_MAX_CHILDREN[role],
        max_broadcasts=_BROADCAST_TABLE_ENTRIES,
        broadcast_slots=_BROADCAST_TABLE_ENTRIES,
        broadcast_seconds=_BROADCAST_ENTRY_SECONDS,
        max_incoming_transfer=transfer,
        max_outgoing_transfer=transfer,
        manufacturer=_DIGI,
        endpoints=own if quirks.xbee_smart_energy else {},
        zdo_kept=_MANAGEMENT_REQUESTS,
        # SE manual, page 18
        rejects_duplicates=False,
        keeps_address_on_rejoin=False,
        authorizes_given_keys=False,
        any_key_carries_data=not quirks.xbee_drops_data_under_given_key,
        allows_partner_keys=True,
    )
