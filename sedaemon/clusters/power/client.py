"""Reads other devices' mains and batteries whenever they are discovered, about once a day."""

import json
import logging
from typing import Any, NamedTuple

from sedaemon.clusters.power.units import MEASURED, VOLT, from_steps
from sedaemon.eui64 import Eui64
from sedaemon.network.cluster import Client
from sedaemon.network.device import Peer
from sedaemon.zcl import power_configuration as wire

_FLAT = "battery_voltage_min_threshold"
_READ = (*MEASURED, "mains_voltage_min_threshold", "mains_voltage_max_threshold", _FLAT)


class Reading(NamedTuple):
    at: int | None
    # The attributes by name.
    values: dict[str, Any]

    @property
    def battery_is_low(self) -> bool:
        voltage = self.values.get("battery_voltage")
        limit = self.values.get(_FLAT)
        return voltage is not None and limit is not None and voltage < limit


class PowerClient(Client):
    definition = wire.CLUSTER
    needs_time = True

    async def found(self, server: Peer) -> None:
        await self.fetch(server)

    async def readings(self) -> dict[Eui64, Reading]:
        rows = await self.node.store.rows("SELECT * FROM power_readings ORDER BY eui64")
        return {Eui64(row["eui64"]): Reading(row["at"], json.loads(row["json"])) for row in rows}

    async def fetch(self, server: Peer) -> Reading:
        node = self.node
        eui64 = server.eui64
        # Under the link key, though the cluster needs none, so that no other device can answer.
        values = await self.read(server, _READ, encrypted=True)
        reading = Reading(node.clock.zigbee_now(), values)
        before = await self.readings()
        await node.store.execute(
            "INSERT OR REPLACE INTO power_readings "
            "SELECT eui64, ?2, ?3 FROM devices WHERE eui64 = ?1",
            eui64,
            reading.at,
            json.dumps(values),
        )
        if reading.battery_is_low and not (eui64 in before and before[eui64].battery_is_low):
            volts = from_steps(values["battery_voltage"], VOLT)
            text = f"The battery of {node.directory.label(eui64)} is low: {volts} V."
            node.events.emit("power.battery_low", text, logging.WARNING, eui64=eui64)
        return reading
