"""An end device's polls of its parent.

If the parent acknowledges a poll with "pending", the device waits for the frame. It polls again at
once only if that frame says that more is pending (IEEE 802.15.4-2003 7.5.6.3).

After a poll that found nothing, the next ones would find nothing either. They are skipped until
`wake`, which the air calls whenever that may have changed.
"""

import math
from typing import TYPE_CHECKING

from sedaemon.sim.air import Outcome, Report
from sedaemon.sim.stack.frames import FIRST_BROADCAST, MacCommand, MacKind
from sedaemon.sim.stack.interface import Status, require
from sedaemon.sim.timers import Alarm

if TYPE_CHECKING:
    from sedaemon.sim.stack.node import Node

# aMaxFrameResponseTime: 1,220 symbols of 16 µs.
_FRAME_WAIT_SECONDS = 0.01952


class Poller:
    """Polls an end device's parent for frames."""

    def __init__(self, node: "Node") -> None:
        self._node = node
        self._alarm = Alarm(node.timers, self._poll)
        self._frame_wait = Alarm(node.timers, self._no_frame_arrived)
        self._interval = self._origin = 0.0
        self._failures = self._failure_limit = 0
        # While polls are skipped, the parent that would be hearing them.
        self._idle_with: Node | None = None

    def start(self, interval: float, failure_limit: int) -> None:
        """Poll now and at each interval, if it is not zero. A limit of zero reports every poll."""
        node = self._node
        require(node.is_up and not node.is_router, Status.INVALID_CALL)
        self.wake()
        self._alarm.clear()
        self._frame_wait.clear()
        self._interval = interval
        self._origin = node.timers.now()
        self._failures = 0
        self._failure_limit = failure_limit
        self._poll()

    def resume(self) -> None:
        self._failures = 0
        self._schedule()

    def wake(self) -> None:
        if self._idle_with is not None:
            self._idle_with.parent.keep_alive(self._node.long)
            self._idle_with = None
            self._schedule()

    def request_data(self, report: Report | None = None) -> None:
        node = self._node
        request = bytes([MacCommand.DATA_REQUEST])
        no_address = node.network.address >= FIRST_BROADCAST
        node.mac.send(MacKind.COMMAND, node.network.parent, request, report, long_source=no_address)

    def frame_arrived(self, *, more_pending: bool) -> None:
        """End the wait for a pending frame, if there is one."""
        if not self._frame_wait.is_set:
            return
        self._frame_wait.clear()
        self._report(Status.OK)
        if more_pending:
            self._poll()
        else:
            self._schedule()

    def _no_frame_arrived(self) -> None:
        self._report(Status.NO_DATA)
        self._schedule()

    def _report(self, status: Status) -> None:
        if not self._failure_limit:
            self._node.application.poll_finished(status)

    def _schedule(self) -> None:
        if self._interval and not self._alarm.is_set:
            elapsed = self._node.timers.now() - self._origin
            # The margin keeps a timer that fires a hair early from polling twice.
            polls = math.floor(elapsed / self._interval + 0.01) + 1
            self._alarm.set(polls * self._interval - elapsed)

    def _poll(self) -> None:
        if self._node.is_up and not self._node.is_router:
            self.request_data(self._finished)

    def _finished(self, outcome: Outcome) -> None:
        node = self._node
        failed = outcome is Outcome.UNANSWERED
        self._failures = self._failures + 1 if failed else 0
        if failed and self._failures > self._failure_limit:
            self._failures = 0
            node.application.poll_finished(Status.NO_ACK)
        elif outcome is Outcome.ACKNOWLEDGED:
            self._report(Status.NO_DATA)
        if outcome is Outcome.DATA_PENDING:
            # A slow or crowded air stretches the wait, as it does a scan.
            self._frame_wait.set(node.air.backlog() + _FRAME_WAIT_SECONDS)
        elif not failed and self._interval and self._failure_limit and not node.air.loss:
            self._go_idle()
        else:
            self._schedule()

    def _go_idle(self) -> None:
        node = self._node
        parent = next((n for n in node.air.nodes() if n.long == node.network.parent_long), None)
        if parent is not None and self._interval < parent.settings.child_seconds:
            self._idle_with = parent
        else:
            self._schedule()
