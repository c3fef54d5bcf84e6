"""The Power Configuration server, which shows this device's mains and battery and raises alarms.

It measures nothing itself: values are fed to it.
"""

import asyncio
import logging
from collections.abc import Callable, Mapping
from decimal import Decimal
from functools import partial
from typing import Any, NamedTuple

from pydantic import BaseModel

from sedaemon.clusters.metering import AlarmsServer
from sedaemon.clusters.power.units import MEASURED, VOLT, from_steps, to_steps
from sedaemon.config.power import PowerSettings
from sedaemon.network.cluster import Server
from sedaemon.network.device import Origin
from sedaemon.network.node import Node
from sedaemon.store import StoredValue, Transaction
from sedaemon.tasks import wait_for_event
from sedaemon.zcl import power_configuration as wire
from sedaemon.zcl.foundation import Status
from sedaemon.zcl.power_configuration import BatteryAlarmMask, BatterySize, MainsAlarmMask

_MAINS_MIN = "mains_voltage_min_threshold"
_MAINS_MAX = "mains_voltage_max_threshold"
_MAINS_DWELL = "mains_voltage_dwell_trip_point"
_BATTERY_MIN = "battery_voltage_min_threshold"
_MASKS = {
    "mains_alarm_mask": int(MainsAlarmMask.VOLTAGE_TOO_LOW | MainsAlarmMask.VOLTAGE_TOO_HIGH),
    "battery_alarm_mask": int(BatteryAlarmMask.VOLTAGE_TOO_LOW),
}


class _Limit(NamedTuple):
    """A voltage threshold, with the alarm that it raises and that alarm's bit in its mask."""

    alarm: str
    code: int
    source: str
    threshold: str
    bit: int
    is_ceiling: bool = False

    @property
    def side(self) -> str:
        return "high" if self.is_ceiling else "low"

    def is_exceeded(self, values: Mapping[str, Any]) -> bool:
        value = values[f"{self.source}_voltage"]
        limit = values[self.threshold]
        if value is None or limit is None or not values[f"{self.source}_alarm_mask"] & self.bit:
            return False
        return bool(value > limit if self.is_ceiling else value < limit)


_LIMITS = (
    _Limit("mains_too_low", 0x00, "mains", _MAINS_MIN, MainsAlarmMask.VOLTAGE_TOO_LOW),
    _Limit("mains_too_high", 0x01, "mains", _MAINS_MAX, MainsAlarmMask.VOLTAGE_TOO_HIGH, True),
    _Limit("battery_too_low", 0x10, "battery", _BATTERY_MIN, BatteryAlarmMask.VOLTAGE_TOO_LOW),
)


class PowerState(BaseModel):
    """The server's stored state. Values are in the attributes' steps, by the attributes' names."""

    configured: dict[str, int | None] = {}
    # An ESI has written these. They hold until the configuration changes.
    written: dict[str, int | None] = {}
    measured: dict[str, int | None] = {}
    measured_at: int | None = None
    alarms: list[str] = []


# The limits, the last values that were fed, and the alarms that are raised.
POWER_STATE: StoredValue[PowerState] = StoredValue("power", PowerState, PowerState())


class PowerServer(Server):
    """Serves the values that it is fed, and raises an alarm when a voltage is beyond its limit."""

    definition = wire.CLUSTER

    def __init__(self, node: Node, alarms: AlarmsServer | None) -> None:
        super().__init__(node)
        self._alarms = alarms
        self.state = PowerState()
        self._changed = asyncio.Event()

    async def start(self) -> None:
        configured = _configured(self.node.config.power)

        def adopt_configuration(state: PowerState, _transaction: Transaction) -> None:
            if state.configured != configured:
                state.configured = configured
                state.written = {}

        await self._change(adopt_configuration)
        self.node.tasks.keep_running(self._check_limits)

    async def attributes(self) -> Mapping[str, Any]:
        state = self.state
        return dict.fromkeys(MEASURED) | state.configured | state.written | state.measured

    async def feed(self, values: Mapping[str, Decimal | None]) -> None:
        """Store measured attributes, given in volts, hertz or percent. None makes one unknown."""
        measured = {name: to_steps(value, MEASURED[name]) for name, value in values.items()}
        clock = self.node.clock
        now = clock.zigbee_now() if clock.is_set() else None

        def store(state: PowerState, _transaction: Transaction) -> None:
            state.measured |= measured
            state.measured_at = now

        await self._change(store)

    def check_write(self, name: str, value: Any, origin: Origin) -> Status:
        if name in _MASKS:
            return Status.INVALID_VALUE if int(value) & ~_MASKS[name] else Status.SUCCESS
        limits = self.state.configured | self.state.written | {name: value}
        low = limits[_MAINS_MIN]
        high = limits[_MAINS_MAX]
        crossed = (
            name in (_MAINS_MIN, _MAINS_MAX)
            and low is not None
            and high is not None
            and low >= high
        )
        return Status.INVALID_VALUE if crossed else Status.SUCCESS

    async def write(self, values: Mapping[str, Any], origin: Origin) -> None:
        numbers = {name: None if value is None else int(value) for name, value in values.items()}
        await self._change(lambda state, _transaction: state.written.update(numbers))

    async def _change(self, change: Callable[[PowerState, Transaction], None]) -> None:
        """Change the stored state in one transaction."""

        def job(transaction: Transaction) -> None:
            state = transaction.get(POWER_STATE)
            change(state, transaction)
            transaction.put(POWER_STATE, state)
            transaction.after_commit(partial(self._apply, state))

        await self.node.store.transaction(job)

    def _apply(self, state: PowerState) -> None:
        self.state = state
        self._changed.set()
        self.node.reporting.changed(self)

    async def _check_limits(self) -> None:
        """Raise each alarm once, and again only after the value has been back within its limit."""
        loop = asyncio.get_running_loop()
        since: dict[_Limit, float] = {}
        while True:
            values = await self.attributes()
            now = loop.time()
            since = {each: since.get(each, now) for each in _LIMITS if each.is_exceeded(values)}
            waits = []
            for limit in _LIMITS:
                is_raised = limit.alarm in self.state.alarms
                dwell = (values[_MAINS_DWELL] or 0) if limit.source == "mains" else 0
                if limit not in since:
                    if is_raised:
                        await self._clear_alarm(limit)
                elif not is_raised and (left := since[limit] + dwell - now) > 0.001:
                    waits.append(left)
                elif not is_raised:
                    await self._raise_alarm(limit, values)
            await wait_for_event(self._changed, min(waits, default=None))

    async def _raise_alarm(self, limit: _Limit, values: Mapping[str, Any]) -> None:
        volts = from_steps(values[f"{limit.source}_voltage"], VOLT)
        text = f"The {limit.source} voltage is too {limit.side}: {volts} V."

        def add(state: PowerState, transaction: Transaction) -> None:
            state.alarms.append(limit.alarm)
            transaction.emit("power.alarm", text, logging.WARNING, alarm=limit.alarm)
            if self._alarms is not None:
                self._alarms.raise_alarm(transaction, self.definition.id, limit.code)

        await self._change(add)

    async def _clear_alarm(self, limit: _Limit) -> None:
        text = f"The {limit.source} voltage is no longer too {limit.side}."

        def remove(state: PowerState, transaction: Transaction) -> None:
            state.alarms.remove(limit.alarm)
            transaction.emit("power.normal", text, alarm=limit.alarm)

        await self._change(remove)


def _configured(settings: PowerSettings) -> dict[str, int | None]:
    """Return the attributes that the configuration sets."""
    size = settings.battery_size
    facts = {
        "battery_size": None if size is None else int(BatterySize[size.upper()]),
        "battery_quantity": settings.battery_quantity,
        "battery_rated_voltage": to_steps(settings.battery_rated_voltage, VOLT),
    }
    limits = {
        _MAINS_MIN: to_steps(settings.mains_min_voltage, VOLT),
        _MAINS_MAX: to_steps(settings.mains_max_voltage, VOLT),
        _MAINS_DWELL: int(settings.mains_dwell.total_seconds()),
        _BATTERY_MIN: to_steps(settings.battery_min_voltage, VOLT),
    }
    return limits | _MASKS | {name: value for name, value in facts.items() if value is not None}
