"""The Commissioning server, through which a commissioner moves this device to another network.

What a commissioner writes is only stored. It takes effect with Restart Device, which can have the
stick rejoin or leave its network, and never beyond the network and channels that the configuration
allows. The key attributes are unsupported, for reading and for writing.
"""

import asyncio
import contextlib
import logging
import random
from collections.abc import Mapping
from functools import partial
from typing import Any

from sedaemon.clusters.commissioning.startup import ANY_NETWORK, StartupSet, StartupSets, mask_of
from sedaemon.eui64 import Eui64
from sedaemon.network.cluster import Server, handles
from sedaemon.network.device import Origin
from sedaemon.network.node import Node
from sedaemon.network.peer_events import PeerEvent
from sedaemon.network.record import NETWORK_RECORD, NetworkRecord
from sedaemon.radio.protocol import ALL_CHANNELS, COORDINATOR, Capabilities, JoinError, Membership
from sedaemon.signals import Signal
from sedaemon.store import StoredValue, Transaction
from sedaemon.zcl import commissioning as wire
from sedaemon.zcl.command import Command
from sedaemon.zcl.commissioning import ResetOptions, RestartOptions, StartupControl
from sedaemon.zcl.foundation import Status

MAX_SAVED_SETS = 8
JITTER_STEP_SECONDS = 0.08
# A restart waits at least this long, for the response to be delivered over all its tries.
ANSWER_SECONDS = 5

# The start-up parameters that commissioners have written, saved and put in force.
STARTUP_SETS: StoredValue[StartupSets] = StoredValue("commissioning", StartupSets, StartupSets())

# The bits of Restart Device's options that hold the startup mode.
_STARTUP_MODE = 0x07
# SE 1.2a Tables 5-1 and 5-2
_FIXED_ATTRIBUTES = {
    "protocol_version": 2,
    "stack_profile": 2,
    "use_insecure_join": False,
    "network_manager_address": COORDINATOR,
    "scan_attempts": 3,
    "time_between_scans": 1000,
    "rejoin_interval": 60,
}


class CommissioningServer(Server):
    """Keeps this device's start-up parameters, and restarts by them when it is told to."""

    definition = wire.CLUSTER

    def __init__(self, node: Node) -> None:
        super().__init__(node)
        self.sets = StartupSets()
        self._configured = node.config.network
        # Sent when a commissioner has had the stick leave its network.
        self.left_network: Signal[[]] = Signal()
        self._restart: asyncio.Task[None] | None = None

    async def start(self) -> None:
        self._apply(await self.node.store.get(STARTUP_SETS))

    async def attributes(self) -> Mapping[str, Any]:
        membership = self.node.membership
        current = self.sets.current
        present = membership.pan.extended_pan_id if membership else ANY_NETWORK
        return _FIXED_ATTRIBUTES | {
            "short_address": membership.node if membership else None,
            "pan_id": membership.pan.pan_id if membership else None,
            "trust_center_address": membership.trust_center if membership else None,
            "extended_pan_id": current.extended_pan_id or present,
            "channel_mask": mask_of(current.channels(self._configured)),
            "startup_control": current.startup_control,
        }

    def check_write(self, name: str, value: Any, origin: Origin) -> Status:
        # A Trust Center's network moves only by its owner's order.
        if self.node.config.is_trust_center:
            return Status.READ_ONLY
        if name == "startup_control":
            return Status.SUCCESS if value in tuple(StartupControl) else Status.INVALID_VALUE
        if name == "channel_mask" and value & ~mask_of(ALL_CHANNELS):
            return Status.INVALID_VALUE
        is_allowed = StartupSet().replace(**{name: value}).is_within(self._configured)
        return Status.SUCCESS if is_allowed else Status.INVALID_VALUE

    async def write(self, values: Mapping[str, Any], origin: Origin) -> None:
        written = dict(values)
        # All ones, which reads as None, leaves the choice of network open too.
        if "extended_pan_id" in written:
            written["extended_pan_id"] = written["extended_pan_id"] or ANY_NETWORK
        label = self.node.directory.label(origin.peer.eui64)
        text = f"{label} has set our {', '.join(values)}."

        def write_current(transaction: Transaction) -> None:
            current = transaction.get(STARTUP_SETS).current
            self._update(transaction, current=StartupSet.model_validate(dict(current) | written))
            transaction.after_commit(
                partial(self.node.audit.record, "commissioning.written", text, origin.peer.eui64)
            )

        await self.node.store.transaction(write_current)

    async def forget(self) -> None:
        """Drop all that commissioners have set, and go by the configuration alone."""
        await self.node.store.transaction(partial(self._put, sets=StartupSets()))

    @handles(wire.SaveStartupParameters)
    async def save_parameters(self, command: wire.SaveStartupParameters) -> Command:
        def save(transaction: Transaction) -> Status:
            sets = transaction.get(STARTUP_SETS)
            saved = sets.saved | {command.index: sets.current}
            if len(saved) > MAX_SAVED_SETS:
                return Status.INSUFFICIENT_SPACE
            self._update(transaction, saved=saved)
            return Status.SUCCESS

        return wire.SaveStartupParametersResponse(await self.node.store.transaction(save))

    @handles(wire.RestoreStartupParameters)
    async def restore_parameters(self, command: wire.RestoreStartupParameters) -> Command:
        def restore(transaction: Transaction) -> Status:
            saved = transaction.get(STARTUP_SETS).saved
            if command.index not in saved:
                return Status.INVALID_FIELD
            self._update(transaction, current=saved[command.index])
            return Status.SUCCESS

        return wire.RestoreStartupParametersResponse(await self.node.store.transaction(restore))

    @handles(wire.ResetStartupParameters)
    async def reset_parameters(self, command: wire.ResetStartupParameters) -> Command:
        options = command.options

        def reset(transaction: Transaction) -> None:
            sets = transaction.get(STARTUP_SETS)
            saved = dict(sets.saved)
            if ResetOptions.RESET_ALL in options:
                saved = {}
            elif ResetOptions.ERASE_INDEX in options:
                saved.pop(command.index, None)
            elif not options and command.index in saved:
                saved[command.index] = StartupSet()
            current = StartupSet() if ResetOptions.RESET_CURRENT in options else sets.current
            self._update(transaction, current=current, saved=saved)

        await self.node.store.transaction(reset)
        return wire.ResetStartupParametersResponse(Status.SUCCESS)

    @handles(wire.RestartDevice)
    def restart(self, command: wire.RestartDevice, origin: Origin) -> Command:
        mode = command.options & _STARTUP_MODE
        startup = StartupSet() if mode else self.sets.current
        if self.node.config.is_trust_center:
            return wire.RestartDeviceResponse(Status.NOT_AUTHORIZED)
        if mode > RestartOptions.KEEP_CURRENT_PARAMETERS:
            return wire.RestartDeviceResponse(Status.INVALID_FIELD)
        if not self._is_consistent(startup):
            return wire.RestartDeviceResponse(Status.INCONSISTENT_STARTUP_STATE)
        delay = command.delay + random.uniform(0, command.jitter * JITTER_STEP_SECONDS)
        if self._restart is not None:
            self._restart.cancel()
        self._restart = self.node.tasks.spawn(
            self._restart_after(max(delay, ANSWER_SECONDS), startup, origin.peer.eui64)
        )
        return wire.RestartDeviceResponse(Status.SUCCESS)

    def _is_consistent(self, startup: StartupSet) -> bool:
        """Return whether we can restart by these parameters.

        Only by joining from scratch, with our install code, can we reach another network.
        """
        membership = self.node.membership
        control = startup.startup_control
        if membership is None or not startup.is_within(self._configured):
            return False
        if control is StartupControl.JOIN_FROM_SCRATCH:
            return True
        if control is StartupControl.REJOIN and self.node.stick and self.node.stick.managed_network:
            return False
        stays = startup.extended_pan_id in (None, membership.pan.extended_pan_id)
        return stays and control is not StartupControl.FORM_NETWORK

    async def _restart_after(self, seconds: float, startup: StartupSet, by: Eui64) -> None:
        await asyncio.sleep(seconds)
        node = self.node
        control = startup.startup_control
        self._restart = None
        if (membership := node.membership) is None or node.stick is None:
            return
        how = control.name.lower().replace("_", " ")
        text = f"Restarting by order of {node.directory.label(by)} ({how})."
        node.audit.record("commissioning.restarted", text, by, logging.WARNING)
        if control is StartupControl.JOIN_FROM_SCRATCH:
            network = startup.extended_pan_id or membership.pan.extended_pan_id
            await self._leave(node.stick, startup.replace(extended_pan_id=network))
            return
        if control is StartupControl.REJOIN:
            await self._rejoin(membership, startup)
        # As after any start, we look for services again and fetch what they have.
        node.peer_events.send(membership.trust_center, PeerEvent.RETURNED)

    async def _leave(self, stick: Capabilities, target: StartupSet) -> None:
        node = self.node

        def record_leaving(transaction: Transaction) -> None:
            # Table 5-1: once a device is commissioned, its startup control is 0.
            current = StartupSet(channel_mask=target.channel_mask)
            self._update(transaction, current=current, in_force=target)
            # With this record, even a start after a crash leaves the network that the stick holds.
            transaction.put(NETWORK_RECORD, NetworkRecord(stick.eui64))

        await node.store.transaction(record_leaving)
        node.gate.close_all()
        node.membership = None
        # Firmware that manages the network is told where to look when the radio is next opened.
        if stick.managed_network:
            await node.radio.close()
        else:
            await node.radio.leave()
        node.events.emit("commissioning.left", "Left the network, to join from scratch.")
        self.left_network.send()

    async def _rejoin(self, before: Membership, startup: StartupSet) -> None:
        """Rejoin under the network key, so that we end on no other network."""
        for channels in (startup.channels(self._configured), [before.pan.channel]):
            with contextlib.suppress(JoinError):
                after = await self.node.radio.rejoin(channels, secured=True)
                if after.trust_center == before.trust_center:
                    self.node.membership = after
                return

    def _update(self, transaction: Transaction, **changes: Any) -> None:
        self._put(transaction, transaction.get(STARTUP_SETS).model_copy(update=changes))

    def _put(self, transaction: Transaction, sets: StartupSets) -> None:
        transaction.put(STARTUP_SETS, sets)
        transaction.after_commit(partial(self._apply, sets))

    def _apply(self, sets: StartupSets) -> None:
        """Hold the stored sets in memory, and narrow the search for a network to the one in force.

        The joiner reads the configuration anew for each search.
        """
        self.sets = sets
        in_force = sets.in_force
        network = in_force.narrow(self._configured) if in_force else self._configured
        if network != self.node.config.network:
            self.node.config = self.node.config.model_copy(update={"network": network})
