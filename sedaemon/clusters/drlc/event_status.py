"""An ESI's record of which devices were sent each load control event, and what they reported.

Reports may be repeated or overtake each other, so all are kept, and a device's status is worked out
from them (SE 1.2a D.2.3.3.1).
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal

from sedaemon.eui64 import Eui64
from sedaemon.store import Transaction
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
# Reports are delayed at random, so one may overtake another. The most telling come first, and
# within one group the latest to arrive counts.
_PRECEDENCE = (
    (EventStatus.CANCELLED,),
    _ENDINGS,
    (*_PROGRESS, EventStatus.REJECTED_EXPIRED),
    (EventStatus.RECEIVED, EventStatus.REJECTED),
)


@dataclass(frozen=True)
class StatusReport:
    """One Report Event Status command, with the verdict on its signature."""

    command: ReportEventStatus
    signature: Verdict
    # One that was refused is kept, but says nothing of the device's state.
    accepted: bool


@dataclass
class DeviceEventStatus:
    """The record of when one device was sent an event, and of its reports on it."""

    sent_at: int | None = None
    # In the order of arrival.
    reports: list[StatusReport] = field(default_factory=list)

    @property
    def statuses(self) -> list[EventStatus]:
        return [report.command.event_status for report in self.reports if report.accepted]

    @property
    def status(self) -> EventStatus | None:
        statuses = self._present_statuses()[::-1]
        telling = (status for kind in _PRECEDENCE for status in statuses if status in kind)
        return next(telling, statuses[0] if statuses else None)

    @property
    def is_closed(self) -> bool:
        """Whether the device has said that it does not hold the event, or no longer."""
        denies = self.statuses[-1:] == [EventStatus.REJECTED_UNDEFINED_EVENT]
        # A device that has taken the event may be rejecting only a copy of it.
        never_held = self.status in _REJECTIONS and EventStatus.RECEIVED not in self.statuses
        return denies or never_held or self.status in (EventStatus.CANCELLED, *_ENDINGS)

    def _present_statuses(self) -> list[EventStatus]:
        """Return the statuses since the device last took the event up afresh."""
        present: list[ReportEventStatus] = []
        for report in self.reports:
            if report.accepted:
                if _reopens(report.command, present):
                    present = []
                present.append(report.command)
        return [each.event_status for each in present]


def _reopens(report: ReportEventStatus, earlier: list[ReportEventStatus]) -> bool:
    """Return whether the report takes back a start or an end that a wrong clock had decided."""
    if report.event_status is not EventStatus.RECEIVED:
        return False
    statuses = {each.event_status for each in earlier}
    if EventStatus.REJECTED_EXPIRED in statuses:
        return True
    # The first one may have been overtaken.
    if EventStatus.RECEIVED not in statuses:
        return False
    has_clock_gone_back = report.event_status_time < earlier[-1].event_status_time
    return has_clock_gone_back or not statuses.isdisjoint(_ENDINGS)


def note_sent(transaction: Transaction, event_id: int, eui64: Eui64, now: int) -> None:
    transaction.execute(
        "INSERT OR IGNORE INTO event_deliveries VALUES (?, ?, ?)", (event_id, eui64, now)
    )


def note_report(transaction: Transaction, eui64: Eui64, report: StatusReport) -> bool:
    """Store a report, or return False for a duplicate (SE 1.2a D.2.3.3.1.1.1)."""
    command = report.command
    key = command.issuer_event_id, eui64
    identity = int(command.event_status), command.event_status_time, report.accepted
    added = transaction.execute(
        "INSERT OR IGNORE INTO event_reports VALUES (NULL, ?, ?, ?, ?, ?, ?, ?)",
        (*key, *identity, report.signature, command.to_bytes()),
    ).rowcount
    transaction.execute(
        "DELETE FROM event_reports WHERE id IN (SELECT id FROM event_reports "
        "WHERE event = ? AND eui64 = ? ORDER BY accepted DESC, id DESC LIMIT -1 OFFSET ?)",
        (*key, KEPT_REPORTS),
    )
    return bool(added)


def records(
    transaction: Transaction, event_id: int, only: Eui64 | None = None
) -> dict[Eui64, DeviceEventStatus]:
    found: dict[Eui64, DeviceEventStatus] = defaultdict(DeviceEventStatus)
    chosen = "WHERE event = ? AND eui64 = coalesce(?, eui64)"
    key = (event_id, only)
    for row in transaction.execute(f"SELECT * FROM event_deliveries {chosen}", key):
        found[Eui64(row["eui64"])].sent_at = row["at"]
    for row in transaction.execute(f"SELECT * FROM event_reports {chosen} ORDER BY id", key):
        command = ReportEventStatus.from_bytes(row["payload"])
        report = StatusReport(command, row["signature"], bool(row["accepted"]))
        found[Eui64(row["eui64"])].reports.append(report)
    return dict(found)


def known_to(transaction: Transaction, eui64: Eui64, event_ids: Iterable[int]) -> set[int]:
    """Return those of the events that the device was sent, or has reported on."""
    query = (
        "SELECT 1 FROM event_deliveries WHERE event = ?1 AND eui64 = ?2 "
        "UNION ALL SELECT 1 FROM event_reports WHERE event = ?1 AND eui64 = ?2"
    )
    return {each for each in event_ids if transaction.execute(query, (each, eui64)).fetchone()}


def prune(transaction: Transaction, schedule: str, ended_before: int) -> None:
    """Delete the records of the events that are about to be pruned from their schedule."""
    ended = "SELECT id FROM dated INDEXED BY dated_by_end WHERE schedule = ? AND ends < ?"
    for table in ("event_deliveries", "event_reports"):
        transaction.execute(
            f"DELETE FROM {table} WHERE event IN ({ended})", (schedule, ended_before)
        )
