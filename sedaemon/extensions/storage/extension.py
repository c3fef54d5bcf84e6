"""The `virtual_storage` extension makes a daemon a hot water tank, or a manager of others' tanks.

On a tank, a task decides every minute whether to heat. The `storage.*` operations take the water's
temperature, show the decision and the plan, and read or set limits, which a manager does over the
air.
"""

import asyncio
from collections.abc import Mapping
from datetime import datetime
from typing import Any, Literal

from pydantic import Field

from sedaemon.extension import Extension, InputError, Model, SedaemonError, operation
from sedaemon.extensions.storage import cluster, control
from sedaemon.extensions.storage.cluster import StorageClient, TankServer
from sedaemon.extensions.storage.settings import Settings, Temperature

_TEMPERATURES = dict(
    zip(
        [f"{when}{name}" for when in ("", "unoccupied_") for name in control.Limits._fields],
        cluster.OCCUPIED + cluster.UNOCCUPIED,
        strict=True,
    )
)
_SWITCHES = {
    "full": "is_full_charging_expected",
    "unoccupied_limits": "is_unoccupied_setpoint_supported",
}
_TYPES = {cluster.WATER_TANK: "water_tank", cluster.THERMAL_STORAGE: "thermal_storage"}


class ForStorage(Model):
    """Names the storage that is meant."""

    device: str | None = Field(
        None, max_length=200, description="Its address or its name. Default: this device."
    )


class SetStorage(ForStorage):
    """The limits to change, in °C. Those that are left out stay as they are."""

    minimum: Temperature | None = None
    preferred: Temperature | None = None
    maximum: Temperature | None = None
    full: bool | None = Field(None, description="Keep it at its maximum, whatever the price.")
    unoccupied_limits: bool | None = Field(None, description="Whether the next three are used.")
    unoccupied_minimum: Temperature | None = None
    unoccupied_preferred: Temperature | None = None
    unoccupied_maximum: Temperature | None = None


class FeedStorage(Model):
    """A measurement of the tank."""

    temperature: float = Field(ge=-20, le=150, description="The water's, in °C.")
    occupied: bool | None = Field(None, description="Whether anybody is at home.")


class StorageView(Model):
    """Null is what the device does not tell. Temperatures are in °C."""

    type: Literal["water_tank", "thermal_storage"] | None = None
    state_of_charge: int | None = None
    meter: str | None = None
    minimum: float | None = None
    preferred: float | None = None
    maximum: float | None = None
    full: bool | None = None
    unoccupied_limits: bool | None = None
    unoccupied_minimum: float | None = None
    unoccupied_preferred: float | None = None
    unoccupied_maximum: float | None = None


class HeaterView(Model):
    """Whether the tank's heater should be on, and why."""

    heating: bool
    reason: str
    temperature: float | None = None
    occupied: bool


class HeatingView(Model):
    """One planned run of the heater."""

    start: datetime
    minutes: int


class VirtualStorage(Extension):
    """Makes this daemon a hot water tank if one is configured, and else a manager of tanks."""

    Settings = Settings

    def clusters(self) -> list[TankServer | StorageClient]:
        tank = self.settings.tank
        self._side = TankServer(self, tank) if tank else StorageClient(self)
        return [self._side]

    async def start(self) -> None:
        if isinstance(self._side, TankServer):
            await self._side.restore()
            # The relay may have been left on when we stopped.
            self._side.emit_decision()

    async def run(self) -> None:
        while isinstance(self._side, TankServer):
            await asyncio.sleep(control.DECISION_SECONDS)
            await self._side.decide()

    @operation("storage.show", read_only=True)
    async def show(self, request: ForStorage) -> StorageView:
        """A storage's state of charge and its limits. An ESI asks the device."""
        values = await self._attributes(request.device)
        view = {key: values.get(name) for key, name in _SWITCHES.items()}
        view |= {
            key: values[name] / 100 for key, name in _TEMPERATURES.items() if _has(values, name)
        }
        view["type"] = _TYPES.get(values.get("storage_type", -1))
        view["state_of_charge"] = values.get("state_of_charge")
        view["meter"] = values.get("underlying_meter")
        return StorageView.model_validate(view)

    @operation("storage.set")
    async def set(self, request: SetStorage) -> StorageView:
        """Change a storage's limits, or ask for a full charge."""
        given = request.model_dump(exclude_none=True)
        values = {name: given[key] for key, name in _SWITCHES.items() if key in given}
        for key, name in _TEMPERATURES.items():
            if key in given:
                values[name] = cluster.hundredths(given[key])
        if not values:
            raise InputError("Give something to set, such as minimum=45 or full=true.")
        _check_order({**await self._attributes(request.device), **values})
        if request.device is not None:
            await self._client.write_to(self._client.find(request.device), values)
        elif all(self._tank.allows(name, value) for name, value in values.items()):
            await self._tank.change(values)
        else:
            raise InputError(f"The configuration allows at most {self._tank.tank.maximum:g} °C.")
        return await self.show(request)

    @operation("storage.feed")
    async def feed(self, request: FeedStorage) -> HeaterView:
        """On a tank: give the water's temperature, and learn whether to heat."""
        await self._tank.feed(request.temperature, request.occupied)
        return await self.heater(Model())

    @operation("storage.heater", read_only=True)
    async def heater(self, _request: Model) -> HeaterView:
        """On a tank: whether its heater should be on, and why."""
        tank = self._tank
        heating, reason = tank.decision
        return HeaterView(
            heating=heating, reason=reason, temperature=tank.temperature, occupied=tank.occupied
        )

    @operation("storage.plan", read_only=True)
    async def plan(self, _request: Model) -> list[HeatingView]:
        """On a tank: when it expects to heat, as far as prices are known."""
        server = self._tank
        if (temperature := server.temperature) is None:
            raise SedaemonError("The tank's temperature is unknown. Give it with storage.feed.")
        prices = await self.prices()
        return [
            HeatingView(start=slot.start.replace(microsecond=0), minutes=minutes)
            for slot in control.plan(server.tank, server.limits, temperature, self.now(), prices)
            if (minutes := round(slot.heating_seconds / 60))
        ]

    @property
    def _tank(self) -> TankServer:
        if not isinstance(self._side, TankServer):
            raise InputError("This daemon has no tank. To show or set another's, name its device.")
        return self._side

    @property
    def _client(self) -> StorageClient:
        if not isinstance(self._side, StorageClient):
            raise InputError("This daemon is a tank, and manages no other. Leave out the device.")
        return self._side

    async def _attributes(self, device: str | None) -> Mapping[str, Any]:
        if device is None:
            return await self._tank.attributes()
        names = [attribute.name for attribute in cluster.ATTRIBUTES]
        return await self._client.read(self._client.find(device), names)


def _has(values: Mapping[str, Any], name: str) -> bool:
    return values.get(name) is not None


def _check_order(values: Mapping[str, Any]) -> None:
    for names in (cluster.OCCUPIED, cluster.UNOCCUPIED):
        known = [values[name] / 100 for name in names if _has(values, name)]
        if known != sorted(known):
            listed = ", ".join(f"{each:g}" for each in known)
            raise InputError(f"Minimum, preferred and maximum would be out of order: {listed}.")
