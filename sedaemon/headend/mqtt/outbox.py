"""Stores readings, withdrawals, load reports and ledger entries, and publishes them by MQTT.

It installs SQL triggers that copy each row in the transaction that stores it, so no crash can come
in between. The triggers stay in the database, as the clusters are at work before the front ends
start. The newest `mqtt.outbox` records are kept, sent or not, and can be sent again. All records
share one topic, since a broker keeps the order only within a topic.
"""

import asyncio
import json
import logging
from collections.abc import Callable
from decimal import Decimal
from sqlite3 import Row
from typing import Any

from sedaemon.clock import from_zigbee, iso
from sedaemon.clusters.drlc import Limits
from sedaemon.clusters.metering import Scale, unit_name
from sedaemon.clusters.prepayment import EntryDetails
from sedaemon.config.mqtt import MqttSettings
from sedaemon.headend.mqtt.link import BrokerLink
from sedaemon.headend.mqtt.topics import Topics, encode
from sedaemon.network.node import Node
from sedaemon.store import StoredValue, Transaction
from sedaemon.tariffs.amounts import as_text, plain
from sedaemon.tasks import Backoff, wait_for_event
from sedaemon.zcl.drlc import ReportEventStatus

# The position is stored after so many, which a power cut may therefore have sent twice.
BATCH = 50
POLL_SECONDS = 60

# The `seq` of the last record that the broker has acknowledged.
LAST_SENT: StoredValue[int] = StoredValue("mqtt.sent", int, default=0)
# The id of the newest ledger entry that has been copied. Its trigger reads and writes it in SQL.
LAST_ENTRY: StoredValue[int] = StoredValue("mqtt.last_entry", int, default=0)

_DETAILS = {"quantity", "quantity_unit", "price", "debt", "by", "note"}
_TRIGGERS = {
    "mqtt_reading": """AFTER INSERT ON readings BEGIN
        INSERT INTO mqtt_outbox (kind, json) SELECT 'reading', json_object(
            'meter', name, 'received', NEW.received, 'at', NEW.at, 'raw', NEW.raw,
            'multiplier', NEW.multiplier, 'divisor', NEW.divisor, 'unit', NEW.unit,
            'total', NEW.total, 'fresh', NEW.fresh
        ) FROM meters WHERE id = NEW.meter;
    END""",
    "mqtt_withdrawal": """AFTER INSERT ON withdrawn_readings WHEN NEW.change NOT NULL BEGIN
        INSERT INTO mqtt_outbox (kind, json) SELECT 'withdrawal', json_object(
            'meter', name, 'direction', NEW.direction, 'at', NEW.at, 'amount', NEW.amount,
            'unit', NEW.unit, 'change', NEW.change, 'starts', NEW.starts, 'ends', NEW.ends
        ) FROM meters WHERE id = NEW.meter;
    END""",
    "mqtt_report": """AFTER INSERT ON event_reports BEGIN
        INSERT INTO mqtt_outbox (kind, json) VALUES ('report', json_object(
            'eui64', NEW.eui64, 'accepted', NEW.accepted, 'signature', NEW.signature,
            'payload', hex(NEW.payload)
        ));
    END""",
    # Old entries are written again, under their own ids, when they are joined or refunded.
    "mqtt_entry": """AFTER INSERT ON prepay_ledger
    WHEN NEW.id > (SELECT CAST(json AS INTEGER) FROM named_values WHERE name = '{last_entry}') BEGIN
        UPDATE named_values SET json = NEW.id WHERE name = '{last_entry}';
        INSERT INTO mqtt_outbox (kind, json) VALUES ('entry', json_object(
            'id', NEW.id, 'commodity', NEW.commodity, 'at', NEW.at, 'kind', NEW.kind,
            'amount', NEW.amount, 'balance', NEW.balance, 'unit', NEW.unit,
            'starts', NEW.starts, 'ends', NEW.ends, 'details', NEW.details
        ));
    END""",
    "mqtt_limit": """AFTER INSERT ON mqtt_outbox BEGIN
        DELETE FROM mqtt_outbox WHERE seq <= NEW.seq - {limit};
    END""",
}


class Outbox:
    """Publishes the stored records in order, and keeps its position across restarts."""

    def __init__(self, node: Node, settings: MqttSettings, topics: Topics) -> None:
        self._node = node
        self._settings = settings
        self._topics = topics
        self._wake = asyncio.Event()
        self._sent = 0
        self._again_from: int | None = None

    async def start(self) -> None:
        self._sent = await self._node.store.transaction(self._install_triggers)

    def wake(self) -> None:
        self._wake.set()

    async def resend(self, first: int) -> dict[str, int | None]:
        """Send again from this record on. Return the range of those that are still kept."""
        (kept,) = await self._node.store.rows("SELECT min(seq), max(seq) FROM mqtt_outbox")
        start = max(first, kept[0] or 1)
        self._again_from = min(start, self._again_from or start)
        self._wake.set()
        return {"oldest": kept[0], "newest": kept[1]}

    async def deliver(self, link: BrokerLink) -> None:
        """Publish the records, oldest first, for as long as the connection lasts."""
        store = self._node.store
        loop = asyncio.get_running_loop()
        # After a restart of the broker, its subscribers may be slower to return than we are.
        await_reader_until = loop.time() + self._settings.await_reader.total_seconds()
        pauses = Backoff(1, 30)
        while True:
            if self._again_from is not None:
                self._sent = min(self._sent, self._again_from - 1)
                self._again_from = None
            before = self._sent
            rows = await store.rows(
                "SELECT * FROM mqtt_outbox WHERE seq > ? ORDER BY seq LIMIT ?", before, BATCH
            )
            for row in rows:
                was_read = await link.send(self._topics.own("record"), _payload(row))
                if not was_read and loop.time() < await_reader_until:
                    break
                self._advance(row["seq"])
            if self._sent != before:
                await store.put(LAST_SENT, self._sent)
                pauses.reset()
            elif rows:
                await asyncio.sleep(pauses.next())
            else:
                await wait_for_event(self._wake, POLL_SECONDS)

    async def stop(self) -> None:
        await self._node.store.put(LAST_SENT, self._sent)

    def _advance(self, seq: int) -> None:
        if dropped := seq - self._sent - 1:
            text = f"The MQTT outbox was full, so {dropped:,} records were dropped (mqtt.outbox)."
            self._node.events.emit("mqtt.dropped", text, logging.WARNING, count=dropped)
        self._sent = seq

    def _install_triggers(self, transaction: Transaction) -> int:
        """Make the triggers fit the settings, and return the last record that was sent.

        It writes only after a change, so that a full disk does not stop the start.
        """
        parameters = {"limit": self._settings.outbox, "last_entry": LAST_ENTRY.name}
        wanted = {
            name: f"CREATE TRIGGER {name} {body.format(**parameters)}"
            for name, body in _TRIGGERS.items()
            if "records" in self._settings.publish
        }
        query = "SELECT name, sql FROM sqlite_master WHERE type = 'trigger' AND name GLOB 'mqtt_*'"
        if (present := dict(transaction.execute(query).fetchall())) != wanted:
            for name in present:
                transaction.execute(f"DROP TRIGGER {name}")
            for statement in wanted.values():
                transaction.execute(statement)
            (last_entry,) = transaction.execute(
                "SELECT ifnull(max(id), 0) FROM prepay_ledger"
            ).fetchone()
            transaction.put(LAST_ENTRY, last_entry)
        return transaction.get(LAST_SENT)


def _payload(row: Row) -> bytes:
    fields = _VIEWS[row["kind"]](json.loads(row["json"]))
    return encode({"id": row["token"].hex(), "seq": row["seq"], "type": row["kind"], **fields})


def _time(seconds: int | None) -> str | None:
    return None if seconds is None else iso(from_zigbee(seconds))


def _amount(value: Decimal | str) -> str:
    return as_text(plain(Decimal(value)))


def _reading(stored: dict[str, Any]) -> dict[str, Any]:
    scale = Scale(stored["unit"], stored["multiplier"], stored["divisor"], stored["divisor"])
    return {
        "meter": stored["meter"],
        "direction": "received" if stored["received"] else "delivered",
        "at": _time(stored["at"]),
        "register": None if stored["raw"] is None else _amount(scale.amount(stored["raw"])),
        "total": _amount(stored["total"]),
        "unit": unit_name(scale.unit),
        "first": bool(stored["fresh"]),
    }


def _withdrawal(stored: dict[str, Any]) -> dict[str, Any]:
    return {
        "meter": stored["meter"],
        "direction": stored["direction"],
        "at": _time(stored["at"]),
        "register": stored["amount"],
        "change": _amount(stored["change"]),
        "unit": stored["unit"],
        "start": _time(stored["starts"]),
        "end": _time(stored["ends"]),
    }


def _report(stored: dict[str, Any]) -> dict[str, Any]:
    report = ReportEventStatus.from_bytes(bytes.fromhex(stored["payload"]))
    applied = Limits.applied_in(report).readable()
    return {
        "event": report.issuer_event_id,
        "eui64": stored["eui64"],
        "at": _time(report.event_status_time),
        "status": report.event_status.name.lower(),
        "signature": stored["signature"],
        "accepted": bool(stored["accepted"]),
        "applied": {name: value for name, value in applied.items() if value is not None},
    }


def _entry(stored: dict[str, Any]) -> dict[str, Any]:
    details = EntryDetails.model_validate_json(stored["details"])
    return {
        "entry": stored["id"],
        "commodity": stored["commodity"],
        "at": _time(stored["at"]),
        "kind": stored["kind"],
        "amount": _amount(stored["amount"]),
        "balance": _amount(stored["balance"]),
        "unit": stored["unit"],
        "start": _time(stored["starts"]),
        "end": _time(stored["ends"]),
        **({} if details.serial is None else {"code": details.serial}),
        **{
            name: _amount(value) if isinstance(value, Decimal) else value
            for name, value in details.model_dump(include=_DETAILS, exclude_none=True).items()
        },
    }


_VIEWS: dict[str, Callable[[dict[str, Any]], dict[str, Any]]] = {
    "reading": _reading,
    "withdrawal": _withdrawal,
    "report": _report,
    "entry": _entry,
}
