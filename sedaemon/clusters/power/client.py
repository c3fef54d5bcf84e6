"""The Power Configuration client, which reads other devices' mains and batteries.

A device is read whenever it is discovered, which is about once a day. Its last reading is stored,
and a warning is emitted when its battery becomes low.
"""

import json
import logging
from sqlite3 import Row
from typing import Any, NamedTuple

from sedaemon.clusters.power.units import MEASURED, VOLT, from_steps
from sedaemon.eui64 import Eui64
from sedaemon.network.cluster import Client
from sedaemon.network.device import Peer
from sedaemon.store import Transaction
from sedaemon.zcl import power_configuration as wire

_BATTERY_MIN = "battery_voltage_min_threshold"
_ATTRIBUTES_READ = (
    *MEASURED,
    "mains_voltage_min_threshold",
    "mains_voltage_max_threshold",
    _BATTERY_MIN,
)


class PowerReading(NamedTuple):
    """The Power Configuration attributes of a device at one time."""

    at: int | None
    # The attributes by name.
    values: dict[str, Any]

    @property
    def battery_is_low(self) -> bool:
        voltage = self.values.get("battery_voltage")
        limit = self.values.get(_BATTERY_MIN)
        return voltage is not None and limit is not None and voltage < limit


class PowerClient(Client):
    """Keeps the last reading of each device, and warns when a battery becomes low."""

    definition = wire.CLUSTER
    needs_time = True

    async def found(self, server: Peer) -> None:
        await self.fetch(server)

    async def readings(self) -> dict[Eui64, PowerReading]:
        """Return the last reading of each device."""
        rows = await self.node.store.rows("SELECT * FROM power_readings ORDER BY eui64")
        return {Eui64(row["eui64"]): _reading_of(row) for row in rows}

    async def fetch(self, server: Peer) -> PowerReading:
        """Read a device now, and store the reading."""
        # Under the link key, though the cluster needs none, so that no other device can answer.
        values = await self.read(server, _ATTRIBUTES_READ, encrypted=True)
        reading = PowerReading(self.node.clock.zigbee_now(), values)
        label = self.node.directory.label(server.eui64)
        await self.node.store.transaction(
            lambda transaction: _record(transaction, server.eui64, label, reading)
        )
        return reading


def _record(transaction: Transaction, eui64: Eui64, label: str, reading: PowerReading) -> None:
    """Store a reading, and warn if it is the first to show a low battery."""
    last = transaction.execute("SELECT * FROM power_readings WHERE eui64 = ?", (eui64,)).fetchone()
    was_low = last is not None and _reading_of(last).battery_is_low
    transaction.execute(
        "INSERT OR REPLACE INTO power_readings SELECT eui64, ?2, ?3 FROM devices WHERE eui64 = ?1",
        (eui64, reading.at, json.dumps(reading.values)),
    )
    if reading.battery_is_low and not was_low:
        volts = from_steps(reading.values["battery_voltage"], VOLT)
        text = f"The battery of {label} is low: {volts} V."
        transaction.emit("power.battery_low", text, logging.WARNING, eui64=eui64)


def _reading_of(row: Row) -> PowerReading:
    return PowerReading(row["at"], json.loads(row["json"]))
