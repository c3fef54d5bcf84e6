"""The daemon: it builds the parts from the configuration, runs them, and reports to systemd."""

import asyncio
import contextlib
import importlib
import sys
from typing import Any, Self

from sedaemon import systemd
from sedaemon.clock import Clock
from sedaemon.clock_keeper import ClockKeeper
from sedaemon.clusters.commissioning import CommissioningServer
from sedaemon.clusters.inter_pan import InterPan, check_inter_pan
from sedaemon.config import Config, read_credentials
from sedaemon.crypto.backend import select_backend
from sedaemon.events import Events
from sedaemon.headend.context import OperationContext
from sedaemon.headend.control_socket import ControlSocket
from sedaemon.headend.operations import extension
from sedaemon.headend.registry import perform
from sedaemon.network.joiner import Joiner
from sedaemon.network.node import Node
from sedaemon.network.supervisor import Supervisor
from sedaemon.network.trust_center import TrustCenter
from sedaemon.radio.factory import make_radio
from sedaemon.roles import add_endpoints, extensions
from sedaemon.store import Store, StoreError
from sedaemon.tasks import log_failure, until_signalled

STATUS_SECONDS = 10
_FRONT_ENDS = ("http", "mqtt", "openadr")


def check_parts(config: Config) -> None:
    """Check what the configuration's model cannot, without touching the stick or the state."""
    check_inter_pan(config)
    extensions.configured(config)


class Daemon:
    """One running gateway or device, used as `async with Daemon(config) as daemon`.

    Listen to `events` before that to miss none.
    """

    site: OperationContext

    def __init__(self, config: Config, clock: Clock | None = None) -> None:
        self.config = config
        self.clock = clock or Clock()
        self.events = Events(self.clock)
        self._parts = contextlib.AsyncExitStack()

    async def start(self) -> None:
        """Start, and return once the network is up or it is clear that the stick is away."""
        async with contextlib.AsyncExitStack() as parts:
            await asyncio.to_thread(select_backend)
            credentials = await asyncio.to_thread(read_credentials, self.config)
            check_parts(self.config)
            store = await Store.open(self.config.state_dir, self.clock, self.events)
            parts.push_async_callback(store.close)
            await parts.enter_async_context(ClockKeeper(self.clock, store, self.events))
            radio = make_radio(self.config.radio)
            node = Node(self.config, credentials, self.clock, self.events, store, radio)
            # A frame can still start work until the radio is closed.
            parts.push_async_callback(node.tasks.stop)
            parts.push_async_callback(radio.close)
            parts.push_async_callback(node.stop)
            add_endpoints(node)
            network_role = _network_role(node)
            self.site = OperationContext(node, Supervisor(node, network_role), network_role)
            await node.start()
            await parts.enter_async_context(extension.running(self.site))
            parts.enter_context(InterPan.running(node))
            control = ControlSocket(self.site)
            parts.push_async_callback(control.stop)
            await control.start()
            for name in _FRONT_ENDS:
                # Imported only if configured, to spare memory and optional dependencies.
                if getattr(self.config, name) is not None:
                    front_end = importlib.import_module(f"sedaemon.headend.{name}")
                    await parts.enter_async_context(front_end.running(self.site))
            await self.site.supervisor.start()
            self._parts = parts.pop_all()

    async def stop(self) -> None:
        await self._parts.aclose()

    async def call(self, operation: str, /, **arguments: Any) -> Any:
        """Perform an operation, as the command line would. The result is in JSON's types."""
        return await perform(self.site, operation, arguments)

    async def __aenter__(self) -> Self:
        await self.start()
        return self

    async def __aexit__(self, *_exception: object) -> None:
        await self.stop()


def _network_role(node: Node) -> TrustCenter | Joiner:
    if node.config.is_trust_center:
        return TrustCenter(node)
    joiner = Joiner(node)
    # A stick does not report that a commissioner has had it leave.
    for server in node.all(CommissioningServer):
        server.left_network.connect(joiner.try_now)
    return joiner


async def serve(config: Config) -> None:
    """Run until SIGTERM or SIGINT."""
    await until_signalled(_serve(Daemon(config)))


def favour_the_event_loop() -> None:
    """Keep the serial port served while a thread reads a large file."""
    # Beside a busy thread, the loop waits this long for the interpreter after each system call.
    sys.setswitchinterval(0.001)


async def _serve(daemon: Daemon) -> None:
    async with daemon:
        favour_the_event_loop()
        systemd.notify("READY=1")
        try:
            await _report_health(daemon)
        finally:
            systemd.notify("STOPPING=1")
            daemon.events.emit("daemon.stopping", "Stopping.")


async def _report_health(daemon: Daemon) -> None:
    """Send systemd the status and the watchdog's signal, for ever.

    A stuck event loop or store stops the reports. An absent stick does not, since no restart helps.
    """
    site = daemon.site
    patience = systemd.watchdog_seconds()
    while True:
        try:
            await site.node.store.rows("SELECT 1")
        except StoreError as error:
            log_failure(error)
        status = " ".join((site.supervisor.trouble or "The network is up.").split())
        systemd.notify(f"STATUS={status}" + ("\nWATCHDOG=1" if patience else ""))
        await asyncio.sleep(min(STATUS_SECONDS, patience / 3) if patience else STATUS_SECONDS)
