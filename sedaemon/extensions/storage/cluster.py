"""The server and client of Virtual Storage Management (SmartCoDe D-2.4, 3.3).

The cluster has attributes, and no commands of its own. The server is a hot water tank: it stores
the limits that an ESI or the operator sets, and emits `storage.heater` when the heater should
switch. The heater is off during a load control event or without a recent temperature; otherwise
`control` decides.
"""

import asyncio
from collections.abc import Mapping
from typing import Any

from sedaemon.extension import (
    Attribute,
    Client,
    DataType,
    Extension,
    Origin,
    SedaemonError,
    Server,
    Status,
    define_cluster,
)
from sedaemon.extensions.storage import control
from sedaemon.extensions.storage.control import Decision, Limits
from sedaemon.extensions.storage.settings import COLDEST, Tank

WATER_TANK = 0
THERMAL_STORAGE = 1
# Without a newer temperature the heater goes off.
STALE_SECONDS = 600

OCCUPIED = ("min_value", "preferred_value", "max_value")
UNOCCUPIED = tuple(f"{name}_unoccupied" for name in OCCUPIED)

# D-2.4 leaves open the storage type's id and type, and what a "DeviceId" is.
ATTRIBUTES = (
    Attribute(0x0000, "storage_type", DataType.ENUM8),
    Attribute(0x0010, "is_removable", DataType.BOOLEAN),
    Attribute(0x0011, "state_of_charge", DataType.INT8),
    Attribute(0x0012, "underlying_meter", DataType.EUI64),
    Attribute(0x0020, "is_full_charging_expected", DataType.BOOLEAN, writable=True),
    Attribute(0x0021, "is_unoccupied_setpoint_supported", DataType.BOOLEAN, writable=True),
    Attribute(0x0023, "min_value", DataType.INT16, writable=True),
    Attribute(0x0024, "max_value", DataType.INT16, writable=True),
    Attribute(0x0025, "preferred_value", DataType.INT16, writable=True),
    Attribute(0x0026, "min_value_unoccupied", DataType.INT16, writable=True),
    Attribute(0x0027, "max_value_unoccupied", DataType.INT16, writable=True),
    Attribute(0x0028, "preferred_value_unoccupied", DataType.INT16, writable=True),
)
CLUSTER = define_cluster(0xFC02, "Virtual Storage Management", ATTRIBUTES)


def hundredths(celsius: float) -> int:
    """Return a temperature in the steps of the ZCL's Thermostat cluster, to which D-2.4 refers."""
    return round(celsius * 100)


class StorageClient(Client):
    """Reads and sets the limits of other devices' storages."""

    definition = CLUSTER


class TankServer(Server):
    """Serves a hot water tank as a storage, and decides whether its heater is on."""

    definition = CLUSTER

    def __init__(self, extension: Extension, tank: Tank) -> None:
        super().__init__(extension)
        self.tank = tank
        self.decision = Decision(False, "no temperature is known")
        self.occupied = True
        self._reading: tuple[float, float] | None = None
        # Attributes that were set, and so no longer follow the configuration.
        self._written: dict[str, Any] = {}
        self._lock = asyncio.Lock()

    @property
    def temperature(self) -> float | None:
        if self._reading is None:
            return None
        temperature, fed_at = self._reading
        return temperature if asyncio.get_running_loop().time() - fed_at <= STALE_SECONDS else None

    @property
    def expected_state(self) -> dict[str, Any]:
        tank = self.tank
        configured = [hundredths(each) for each in (tank.minimum, tank.preferred, tank.maximum)]
        return {
            "is_full_charging_expected": False,
            "is_unoccupied_setpoint_supported": False,
            **dict(zip(OCCUPIED + UNOCCUPIED, configured * 2, strict=True)),
            **self._written,
        }

    @property
    def limits(self) -> Limits:
        """The limits that are in force.

        Attributes are written one by one, so if they cross, the maximum wins.
        """
        state = self.expected_state
        is_away = not self.occupied and state["is_unoccupied_setpoint_supported"]
        names = UNOCCUPIED if is_away else OCCUPIED
        minimum, preferred, maximum = (state[name] / 100 for name in names)
        maximum = min(maximum, self.tank.maximum)
        highest_minimum = maximum - control.RESERVE_K
        if state["is_full_charging_expected"]:
            return Limits(highest_minimum, maximum, maximum)
        minimum = min(minimum, highest_minimum)
        return Limits(minimum, min(max(preferred, minimum), maximum), maximum)

    async def restore(self) -> None:
        saved = await self.extension.load() or {}
        self._written = saved.get("written", {})
        self.occupied = saved.get("occupied", True)

    async def attributes(self) -> Mapping[str, Any]:
        return {
            "storage_type": WATER_TANK,
            "is_removable": False,
            "state_of_charge": self._state_of_charge(),
            "underlying_meter": self.tank.meter,
            **self.expected_state,
        }

    def check_write(self, name: str, value: Any, origin: Origin) -> Status:
        if not self.extension.is_esi(origin):
            return Status.NOT_AUTHORIZED
        return Status.SUCCESS if self.allows(name, value) else Status.INVALID_VALUE

    def allows(self, name: str, value: Any) -> bool:
        if value is None or name not in OCCUPIED + UNOCCUPIED:
            return value is not None
        return bool(hundredths(COLDEST) <= value <= hundredths(self.tank.maximum))

    async def write(self, values: Mapping[str, Any], origin: Origin) -> None:
        await self.change(values)

    async def change(self, values: Mapping[str, Any], occupied: bool | None = None) -> None:
        async with self._lock:
            written = {**self._written, **values}
            occupied = self.occupied if occupied is None else occupied
            if (written, occupied) != (self._written, self.occupied):
                await self.extension.save({"written": written, "occupied": occupied})
                self._written = written
                self.occupied = occupied
        await self.decide()

    async def feed(self, temperature: float, occupied: bool | None) -> None:
        self._reading = temperature, asyncio.get_running_loop().time()
        await self.change({}, occupied)

    async def decide(self) -> None:
        async with self._lock:
            before = self.decision
            self.decision = await self._decision()
        if self.decision.heating != before.heating:
            self.emit_decision()
        self.changed()

    def emit_decision(self) -> None:
        heating, reason = self.decision
        text = f"The tank's heater is {'on' if heating else 'off'}: {reason}."
        self.extension.emit("storage.heater", text, heating=heating, reason=reason)

    async def _decision(self) -> Decision:
        extension = self.extension
        temperature = self.temperature
        if temperature is None:
            return Decision(False, "no temperature is known")
        if extension.is_shed():
            return Decision(False, "a load control event is running")
        try:
            prices = await extension.prices()
        except SedaemonError:
            # A failing disk must not leave the heater as it was.
            prices = []
        was_heating = self.decision.heating
        now = extension.now()
        return control.decide(self.tank, self.limits, temperature, was_heating, now, prices)

    def _state_of_charge(self) -> int | None:
        """Return 0 at the configured minimum, and 100 at the configured maximum."""
        if (temperature := self.temperature) is None:
            return None
        share = (temperature - self.tank.minimum) / (self.tank.maximum - self.tank.minimum)
        return round(100 * min(max(share, 0), 1))
