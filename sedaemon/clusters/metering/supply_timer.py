"""Runs the tasks that keep a supply's timed changes right when the date is wrong.

A supply that the demand limit has cut is armed again by elapsed time. When the clock is corrected,
the operator's delayed change gets the time that was meant, and any that was made early is undone.
"""

import asyncio
from functools import partial

from sedaemon.clock import Correction
from sedaemon.clusters.issue_times import TypedTimes
from sedaemon.clusters.metering.supply import Supply
from sedaemon.network.node import Node
from sedaemon.tasks import wait_for_event


class SupplyTimer:
    """Ends the cut of a demand limit by elapsed time, and reviews a delayed change."""

    def __init__(self, node: Node, supply: Supply) -> None:
        self._node = node
        self._supply = supply
        self._changed = asyncio.Event()
        # Of the operator's delayed changes, by event id.
        self.typed_times = TypedTimes(node.config.zone)

    def start(self) -> None:
        self._supply.status_changed.connect(lambda _status, _cause: self._changed.set())
        self._node.clock_corrected.connect(self._corrected)
        self._node.tasks.keep_running(self._rearm)
        self._node.tasks.keep_running(self._review_last_run)

    def _corrected(self, correction: Correction) -> None:
        if meant := self.typed_times.correct(correction):
            self._node.tasks.spawn(
                self._node.store.transaction(partial(self._supply.redate, meant))
            )
        if correction.seconds < 0:
            self._node.tasks.spawn(self._node.store.transaction(self._supply.undo_early_change))

    async def _review_last_run(self) -> None:
        """The clock may have been put right while the daemon was stopped."""
        await self._node.clock.wait_verified()
        if not self._node.clock.is_assumed():
            await self._node.store.transaction(self._supply.undo_early_change)

    async def _rearm(self) -> None:
        elapsed = asyncio.get_running_loop().time
        # The stored date only says how long is left when it is first seen.
        timed: int | None = None
        deadline = 0.0
        while True:
            rearm_at = (await self._node.store.transaction(self._supply.state)).rearm_at
            if rearm_at is not None and rearm_at != timed:
                left = rearm_at - self._node.clock.zigbee_now()
                deadline = elapsed() + min(left, self._supply.rearm_seconds)
            timed = rearm_at
            seconds = None if rearm_at is None else max(deadline - elapsed(), 0)
            if not await wait_for_event(self._changed, seconds):
                await self._node.store.transaction(partial(self._supply.rearm, rearm_at=rearm_at))
