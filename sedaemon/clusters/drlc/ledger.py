"""What each device was sent of an event, and what it reported. For use inside a transaction."""

from collections import defaultdict
from dataclasses import dataclass, field
from sqlite3 import Connection
from typing import Literal

from sedaemon.eui64 import Eui64
from sedaemon.zcl.drlc import EventStatus, ReportEventStatus

# "unchecked": we do not hold the certificate that it needs, or do not know its type.
Verdict = Literal["valid", "invalid", "unsigned", "unchecked"]

# For each device and event. The oldest go first.
KEPT_REPORTS = 100

_ENDINGS = (
    EventStatus.COMPLETED,
    EventStatus.SUPERSEDED,
    EventStatus.PARTIALLY_COMPLETED_OPTED_OUT,
    EventStatus.PARTIALLY_COMPLETED_OPTED_IN,
    EventStatus.COMPLETED_NO_PARTICIPATION,
)
_REJECTIONS = (EventStatus.REJECTED, EventStatus.REJECTED_EXPIRED)
_PROGRESS = (EventStatus.STARTED, EventStatus.OPTED_OUT, EventStatus.OPTED_IN)
# Reports are delayed at random, so one may overtake another. The most telling come first.
_PRECEDENCE = ((EventStatus.CANCELLED,), _ENDINGS, _PROGRESS, (EventStatus.RECEIVED,), _REJECTIONS)


@dataclass(frozen=True)
class Report:
    command: ReportEventStatus
    signature: Verdict
    # One that was refused is kept, but says nothing of the device's state.
    accepted: bool


@dataclass
class Record:
    sent_at: int | None = None
    # In the order of arrival.
    reports: list[Report] = field(default_factory=list)

    @property
    def statuses(self) -> list[EventStatus]:
        return [report.command.event_status for report in self.reports if report.accepted]

    @property
    def status(self) -> EventStatus | None:
        statuses = self.statuses[::-1]
        telling = (status for kind in _PRECEDENCE for status in statuses if status in kind)
        return next(telling, statuses[0] if statuses else None)

    @property
    def is_closed(self) -> bool:
        """Whether the device has said that it does not hold the event, or no longer."""
        denies = self.statuses[-1:] == [EventStatus.REJECTED_UNDEFINED_EVENT]
        return denies or self.status in (EventStatus.CANCELLED, *_ENDINGS, *_REJECTIONS)


def note_sent(db: Connection, event_id: int, eui64: Eui64, now: int) -> None:
    db.execute("INSERT OR IGNORE INTO event_deliveries VALUES (?, ?, ?)", (event_id, eui64, now))


def note_report(db: Connection, eui64: Eui64, report: Report) -> bool:
    """False for a duplicate, which is dropped (SE 1.2a D.2.3.3.1.1.1)."""
    command = report.command
    key = command.issuer_event_id, eui64
    identity = int(command.event_status), command.event_status_time, report.accepted
    added = db.execute(
        "INSERT OR IGNORE INTO event_reports VALUES (NULL, ?, ?, ?, ?, ?, ?, ?)",
        (*key, *identity, report.signature, command.to_bytes()),
    ).rowcount
    db.execute(
        "DELETE FROM event_reports WHERE id IN (SELECT id FROM event_reports "
        "WHERE event = ? AND eui64 = ? ORDER BY accepted DESC, id DESC LIMIT -1 OFFSET ?)",
        (*key, KEPT_REPORTS),
    )
    return bool(added)


def records(db: Connection, event_id: int, only: Eui64 | None = None) -> dict[Eui64, Record]:
    found: dict[Eui64, Record] = defaultdict(Record)
    chosen, key = "WHERE event = ? AND eui64 = coalesce(?, eui64)", (event_id, only)
    for row in db.execute(f"SELECT * FROM event_deliveries {chosen}", key):
        found[Eui64(row["eui64"])].sent_at = row["at"]
    for row in db.execute(f"SELECT * FROM event_reports {chosen} ORDER BY id", key):
        command = ReportEventStatus.from_bytes(row["payload"])
        report = Report(command, row["signature"], bool(row["accepted"]))
        found[Eui64(row["eui64"])].reports.append(report)
    return dict(found)


def prune(db: Connection, schedule: str, ended_before: int) -> None:
    """Just before those events are pruned from their schedule."""
    ended = "SELECT id FROM dated INDEXED BY dated_by_end WHERE schedule = ? AND ends < ?"
    for table in ("event_deliveries", "event_reports"):
        db.execute(f"DELETE FROM {table} WHERE event IN ({ended})", (schedule, ended_before))
