"""The Power Configuration server. It measures nothing: values are fed to it."""

import asyncio
import logging
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from pydantic import BaseModel

from sedaemon.clusters.metering import AlarmsServer
from sedaemon.clusters.power.units import MEASURED, VOLT, from_steps, to_steps
from sedaemon.config.power import PowerSettings
from sedaemon.network.cluster import Server
from sedaemon.network.device import Origin
from sedaemon.network.node import Node
from sedaemon.store import Transaction
from sedaemon.tasks import wait_for_event
from sedaemon.zcl import power_configuration as wire
from sedaemon.zcl.foundation import Status
from sedaemon.zcl.power_configuration import BatteryAlarmMask, BatterySize, MainsAlarmMask

_NAME = "power"
_LOW, _HIGH = "mains_voltage_min_threshold", "mains_voltage_max_threshold"
_DWELL, _FLAT = "mains_voltage_dwell_trip_point", "battery_voltage_min_threshold"
_MASKS = {
    "mains_alarm_mask": int(MainsAlarmMask.VOLTAGE_TOO_LOW | MainsAlarmMask.VOLTAGE_TOO_HIGH),
    "battery_alarm_mask": int(BatteryAlarmMask.VOLTAGE_TOO_LOW),
}


class _Limit(NamedTuple):
    alarm: str
    code: int
    source: str
    threshold: str
    bit: int
    is_ceiling: bool = False

    def is_passed(self, values: Mapping[str, Any]) -> bool:
        value = values[f"{self.source}_voltage"]
        limit = values[self.threshold]
        if value is None or limit is None or not values[f"{self.source}_alarm_mask"] & self.bit:
            return False
        return bool(value > limit if self.is_ceiling else value < limit)


_LIMITS = (
    _Limit("mains_too_low", 0x00, "mains", _LOW, MainsAlarmMask.VOLTAGE_TOO_LOW),
    _Limit("mains_too_high", 0x01, "mains", _HIGH, MainsAlarmMask.VOLTAGE_TOO_HIGH, True),
    _Limit("battery_too_low", 0x10, "battery", _FLAT, BatteryAlarmMask.VOLTAGE_TOO_LOW),
)


class PowerState(BaseModel):
    """Values are the attributes', by name."""

    configured: dict[str, int | None] = {}
    # By an ESI. They hold until the configuration changes.
    written: dict[str, int | None] = {}
    measured: dict[str, int | None] = {}
    measured_at: int | None = None
    alarms: list[str] = []


class PowerServer(Server):
    definition = wire.CLUSTER

    def __init__(self, node: Node) -> None:
        super().__init__(node)
        self.state = PowerState()
        self._changed = asyncio.Event()

    async def start(self) -> None:
        configured = _configured(self.node.config.power)

        def adopt(state: PowerState, _work: Transaction) -> None:
            if state.configured != configured:
                state.configured = configured
                state.written = {}

        await self._change(adopt)
        self.node.tasks.keep_running(self._watch)

    async def attributes(self) -> Mapping[str, Any]:
        state = self.state
        return dict.fromkeys(MEASURED) | state.configured | state.written | state.measured

    async def feed(self, measured: Mapping[str, int | None]) -> None:
        clock = self.node.clock
        now = clock.zigbee_now() if clock.is_set() else None

        def store(state: PowerState, _work: Transaction) -> None:
            state.measured |= measured
            state.measured_at = now

        await self._change(store)

    def check_write(self, name: str, value: Any, origin: Origin) -> Status:
        if name in _MASKS:
            return Status.INVALID_VALUE if int(value) & ~_MASKS[name] else Status.SUCCESS
        limits = self.state.configured | self.state.written | {name: value}
        low = limits[_LOW]
        high = limits[_HIGH]
        crossed = name in (_LOW, _HIGH) and low is not None and high is not None and low >= high
        return Status.INVALID_VALUE if crossed else Status.SUCCESS

    async def write(self, values: Mapping[str, Any], origin: Origin) -> None:
        numbers = {name: None if value is None else int(value) for name, value in values.items()}
        await self._change(lambda state, _work: state.written.update(numbers))

    async def _change(self, change: Callable[[PowerState, Transaction], None]) -> None:
        def job(work: Transaction) -> PowerState:
            state = work.load(_NAME, PowerState)
            change(state, work)
            work.save(_NAME, state)
            return state

        self.state = await self.node.store.transaction(job)
        self._changed.set()
        self.node.reporting.changed(self)

    async def _watch(self) -> None:
        """An alarm is raised once, and again only after the value has been back within limits."""
        loop = asyncio.get_running_loop()
        since: dict[_Limit, float] = {}
        while True:
            values = await self.attributes()
            now = loop.time()
            since = {each: since.get(each, now) for each in _LIMITS if each.is_passed(values)}
            waits = []
            for limit in _LIMITS:
                is_raised = limit.alarm in self.state.alarms
                dwell = (values[_DWELL] or 0) if limit.source == "mains" else 0
                if limit not in since:
                    if is_raised:
                        await self._turn_alarm(limit, values, on=False)
                elif not is_raised and (left := since[limit] + dwell - now) > 0.001:
                    waits.append(left)
                elif not is_raised:
                    await self._turn_alarm(limit, values, on=True)
            await wait_for_event(self._changed, min(waits, default=None))

    async def _turn_alarm(self, limit: _Limit, values: Mapping[str, Any], *, on: bool) -> None:
        volts = from_steps(values[f"{limit.source}_voltage"], VOLT)
        what = f"The {limit.source} voltage is"
        side = "high" if limit.is_ceiling else "low"

        def turn(state: PowerState, work: Transaction) -> None:
            if not on:
                state.alarms.remove(limit.alarm)
                work.emit("power.normal", f"{what} no longer too {side}.", alarm=limit.alarm)
                return
            state.alarms.append(limit.alarm)
            text = f"{what} too {side}: {volts} V."
            work.emit("power.alarm", text, logging.WARNING, alarm=limit.alarm)
            for alarms in self.node.all(AlarmsServer)[:1]:
                alarms.raise_alarm(work, self.definition.id, limit.code)

        await self._change(turn)


def _configured(settings: PowerSettings) -> dict[str, int | None]:
    size = settings.battery_size
    facts = {
        "battery_size": None if size is None else int(BatterySize[size.upper()]),
        "battery_quantity": settings.battery_quantity,
        "battery_rated_voltage": to_steps(settings.battery_rated_voltage, VOLT),
    }
    limits = {
        _LOW: to_steps(settings.mains_min_voltage, VOLT),
        _HIGH: to_steps(settings.mains_max_voltage, VOLT),
        _DWELL: int(settings.mains_dwell.total_seconds()),
        _FLAT: to_steps(settings.battery_min_voltage, VOLT),
    }
    return limits | _MASKS | {name: value for name, value in facts.items() if value is not None}
