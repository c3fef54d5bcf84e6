"""Opens the radio, runs the Trust Center or the joiner on it, and reopens it when it is lost.

Each time it checks the stick against the stored state and the configuration, and has the
credentials that it lacks written to it. It also sets up the inbox and service discovery, and saves
the directory's unsaved changes every hour.
"""

import asyncio
import logging
from typing import Protocol

from sedaemon.errors import InputError, SedaemonError
from sedaemon.network import own_certificates, radio_compatibility
from sedaemon.network.discovery import Discovery
from sedaemon.network.inbox import Inbox, Observer
from sedaemon.network.node import Node
from sedaemon.network.record import NETWORK_RECORD, NetworkRecord, check_stick
from sedaemon.radio.protocol import (
    Capabilities,
    NodeType,
    RadioError,
    RadioLostError,
    Setup,
    UnsuitableRadioError,
)
from sedaemon.tasks import Backoff, log_failure, race

FIRST_RETRY_SECONDS = 1
LONGEST_RETRY_SECONDS = 60
# For firmware that has failed at its work in a way that a reset does not cure.
UNSUITABLE_SECONDS = 3600
REFUSED_SECONDS = 10
FLUSH_SECONDS = 3600


class NetworkRole(Observer, Protocol):
    """The Trust Center or the joiner, whichever looks after our place in a network."""

    @property
    def node_type(self) -> NodeType: ...

    @property
    def trouble(self) -> str | None:
        """The reason why the network is not up, or None if it is."""

    async def attach(self, record: NetworkRecord | None) -> None:
        """Bring up the network that the radio holds, or should hold. A refusal has it repeated."""

    async def run(self) -> None:
        """Look after the network until cancelled, which happens when the radio is lost."""


class Supervisor:
    """Keeps the radio open, and runs the network role whenever it is."""

    def __init__(self, node: Node, network_role: NetworkRole) -> None:
        self._node = node
        self._network_role = network_role
        # The stick while it is open.
        self._stick: Capabilities | None = None
        self._inbox = Inbox(node, network_role)
        self._discovery = Discovery(node)
        self._radio_trouble: str | None = "The stick is being started."
        node.frame_received.connect(node.keyring.previous_keys.frame_admitted)

    @property
    def trouble(self) -> str | None:
        return self._radio_trouble or self._network_role.trouble

    async def start(self) -> None:
        """Open the radio. Raises what waiting cannot cure, but waits for an absent stick."""
        await self._node.keyring.load()
        try:
            await self._attach()
        except (UnsuitableRadioError, InputError):
            raise
        except SedaemonError as error:
            await self._detach(error)
        self._node.tasks.keep_running(self._supervise)
        self._node.tasks.keep_running(self._flush)

    async def _supervise(self) -> None:
        loop = asyncio.get_running_loop()
        delays = Backoff(FIRST_RETRY_SECONDS, LONGEST_RETRY_SECONDS)
        while True:
            began = loop.time()
            try:
                if self._radio_trouble is not None:
                    await asyncio.sleep(delays.next())
                    await self._attach()
                await self._serve()
            except Exception as error:
                was_serving = self._radio_trouble is None
                await self._detach(error)
                if was_serving and isinstance(error, UnsuitableRadioError):
                    await asyncio.sleep(UNSUITABLE_SECONDS)
            # A stick that fails again at once keeps its long delay.
            if loop.time() - began > 5 * LONGEST_RETRY_SECONDS:
                delays.reset()

    async def _attach(self) -> None:
        node = self._node
        self._stick = stick = self._stick or await self._open()
        await self._network_role.attach(await node.store.get(NETWORK_RECORD))
        # Only now is it clear that the stick is ours to write to.
        node.stick = await radio_compatibility.install_credentials(node, stick)
        self._radio_trouble = None

    async def _open(self) -> Capabilities:
        node = self._node
        setup = Setup(
            self._network_role.node_type,
            tuple(endpoint.descriptor for endpoint in node.endpoints.values()),
            node.config.network.max_transfer,
            node.config.radio.tx_power,
        )
        stick = await node.radio.open(setup, self._inbox)
        check_stick(await node.store.get(NETWORK_RECORD), stick)
        radio_compatibility.check_settings(node.config, stick)
        radio_compatibility.check_credentials(stick, node.credentials, node.config.network.suite)
        own_certificates.check_asked_for(node.config, stick, node.credentials)
        radio_compatibility.fit(node, stick)
        node.stick = stick
        node.events.emit("radio.open", f"The stick is {stick.eui64} ({stick.firmware}).")
        return stick

    async def _serve(self) -> None:
        """Run the network role until it or the radio fails, and raise the reason."""

        async def watch() -> None:
            raise await self._node.radio.lost()

        await race(watch(), self._run_despite_refusals())

    async def _run_despite_refusals(self) -> None:
        while True:
            try:
                await self._network_role.run()
            except RadioError as error:
                if not _is_refusal(error):
                    raise
                self._node.audit.warn("radio.refused", f"{error} Trying again.")
            await asyncio.sleep(REFUSED_SECONDS)

    async def _detach(self, error: Exception) -> None:
        """Stop serving, and close the stick unless it has merely refused a command."""
        node = self._node
        node.gate.close_all()
        node.membership = None
        if self._stick is not None and _is_refusal(error):
            self._radio_trouble = str(error)
            node.audit.warn("radio.refused", f"{error} Trying again.")
            return
        self._stick = None
        if not isinstance(error, SedaemonError):
            log_failure(error)
        reason = str(error) if isinstance(error, SedaemonError) else "An internal error occurred."
        if reason != self._radio_trouble:
            node.audit.record("radio.lost", f"{reason} Trying again.", level=logging.WARNING)
        self._radio_trouble = reason
        try:
            await node.radio.close()
        except Exception as failure:
            log_failure(failure)

    async def _flush(self) -> None:
        while True:
            await asyncio.sleep(FLUSH_SECONDS)
            await self._node.directory.flush()


def _is_refusal(error: Exception) -> bool:
    """Return whether the stick is still well, so that a reset would only interrupt it."""
    is_fatal = isinstance(error, RadioLostError | UnsuitableRadioError)
    return isinstance(error, RadioError) and not is_fatal
