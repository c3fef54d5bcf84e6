"""An end device's sleep, during which it neither reads its serial port nor polls its parent.

With SM=4 or 5 it sleeps once nothing has come in for ST, by wire or by air. It then wakes every SP
for one poll, and stays awake only if something comes in just then (SE manual, page 76). With SM=1
it sleeps for as long as its sleep pin is high, as that pin is unless it is wired to DTR.
"""

import math
from collections.abc import Callable

from sedaemon.sim.port import line_seconds
from sedaemon.sim.stack.node import Node
from sedaemon.sim.timers import Alarm
from sedaemon.sim.xbee.registers import Registers

_PIN_SLEEP = 1
_CYCLIC_SLEEP = (4, 5)
# SE manual, page 76
_AWAKE_POLL_SECONDS = 0.1
# A poll and its acknowledgement take about this long (ZB guide, "End Device Configuration").
_WAKE_SECONDS = 0.01


class Sleep:
    """Keeps track of when an end device is asleep."""

    def __init__(self, node: Node, registers: Registers, on_change: Callable[[], None]) -> None:
        self._node = node
        self._registers = registers
        self._on_change = on_change
        self._asleep_since: float | None = None
        self._line_busy_until = 0.0
        self._sleep_timer = Alarm(node.timers, self._fall_asleep)
        self._wake_timer = Alarm(node.timers, self.note_activity)

    @property
    def poll_seconds(self) -> float:
        """The time between polls of the parent, or 0 if there are none."""
        if self._asleep_since is None:
            return _AWAKE_POLL_SECONDS
        return self._period if self._is_cyclic else 0

    def note_activity(self) -> None:
        """Start the time before sleep again, by the settings in force."""
        self._sleep_timer.clear()
        if self._registers.get("SM") == _PIN_SLEEP and not self._node.quirks.xbee_sleep_pin_wired:
            self._fall_asleep()
            return
        if self._is_cyclic:
            self._sleep_timer.set(self._registers["ST"] / 1000)
        if self._asleep_since is not None:
            self._asleep_since = None
            self._on_change()

    def hears(self, octets: int) -> bool:
        """Return whether the module reads these octets, which its host has just written."""
        if self._asleep_since is None:
            self.note_activity()
            return True
        if not self._is_cyclic:
            return False
        # A pty hands over at once what a line would carry for a while. If the module wakes during
        # that while, it has missed the beginning, but the rest keeps it awake.
        now = self._node.timers.now()
        duration = line_seconds(octets, self._registers.baud)
        self._line_busy_until = max(now, self._line_busy_until) + duration
        periods = max(1, math.ceil((now - _WAKE_SECONDS - self._asleep_since) / self._period))
        wakes_at = self._asleep_since + periods * self._period
        if wakes_at <= now:
            self.note_activity()
            return True
        if wakes_at < self._line_busy_until:
            self._wake_timer.set(wakes_at - now)
        return False

    @property
    def _is_cyclic(self) -> bool:
        return self._registers.get("SM") in _CYCLIC_SLEEP

    @property
    def _period(self) -> float:
        return self._registers["SP"] / 100

    def _fall_asleep(self) -> None:
        if self._asleep_since is None:
            self._asleep_since = self._node.timers.now()
            self._on_change()
