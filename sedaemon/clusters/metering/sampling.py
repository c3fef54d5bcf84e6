"""Stores devices' sampling sessions, and answers Get Sampled Data (SE 1.2a D.3.3.3.1.8).

No samples are taken. They are worked out from the meter's history when a device asks.
"""

from pydantic import BaseModel, Field

from sedaemon.clusters.metering.history import History
from sedaemon.clusters.metering.meter import Meter
from sedaemon.network.cluster import Reply
from sedaemon.store import StoredValue, Transaction
from sedaemon.zcl import metering as wire
from sedaemon.zcl.foundation import Status
from sedaemon.zcl.types import CANCEL, NOW

MAX_SESSIONS = 16
MAX_SESSIONS_PER_DEVICE = 4
# D.3.2.3.1.14 lets this one stand for the load profile.
PROFILE_ID = 0
_HEADER_OCTETS = 11
_SAMPLE_OCTETS = 3


class SamplingSession(BaseModel):
    """One session that a device has begun with Start Sampling."""

    owner: str = ""
    event_id: int = 0
    start: int
    interval: int
    count: int

    @property
    def end(self) -> int:
        return self.start + self.interval * self.count


class Sessions(BaseModel):
    """All sampling sessions of one meter."""

    by_id: dict[int, SamplingSession] = Field(default_factory=dict)
    last_id: int = 0
    # For each device, so that one cannot lock out the others with a large id.
    newest_events: dict[str, int] = Field(default_factory=dict)


# The sampling sessions that devices have started on a served meter.
SESSIONS: StoredValue[Sessions] = StoredValue(
    "metering/{commodity}/sampling", Sessions, default=Sessions()
)


class Sampling:
    """Answers Start Sampling and Get Sampled Data for one served meter."""

    def __init__(self, commodity: str, profile_seconds: int) -> None:
        self._sessions = SESSIONS.of(commodity=commodity)
        self._profile_seconds = profile_seconds

    def start(
        self, transaction: Transaction, command: wire.StartSampling, owner: str, *, is_mirror: bool
    ) -> Reply:
        """Start or cancel a session.

        A mirror speaks for several devices, so its ids have no order and it has no share.
        """
        state = transaction.get(self._sessions)
        theirs = {n: each for n, each in state.by_id.items() if each.owner == owner}
        if command.start_sampling_time == CANCEL:
            for number, session in theirs.items():
                if session.event_id == command.issuer_event_id:
                    del state.by_id[number]
                    transaction.put(self._sessions, state)
                    return wire.StartSamplingResponse(number)
            return Status.NOT_FOUND
        newest = state.newest_events.get(owner, -1)
        if command.issuer_event_id == newest or (
            command.issuer_event_id < newest and not is_mirror
        ):
            return Status.DUPLICATE_EXISTS
        if command.sample_type is not wire.SampleType.CONSUMPTION_DELIVERED or not (
            command.sample_request_interval and command.max_number_of_samples
        ):
            return Status.INVALID_VALUE
        share = MAX_SESSIONS if is_mirror else MAX_SESSIONS_PER_DEVICE
        for competing, limit in ((theirs, share), (state.by_id, MAX_SESSIONS)):
            if len(competing) >= limit:
                end, number = min((each.end, n) for n, each in competing.items())
                if end > transaction.now:
                    return wire.StartSamplingResponse(None)
                del state.by_id[number]
        state.last_id = state.last_id % 0xFFFE + 1
        state.newest_events[owner] = command.issuer_event_id
        state.by_id[state.last_id] = SamplingSession(
            owner=owner,
            event_id=command.issuer_event_id,
            start=transaction.now
            if command.start_sampling_time == NOW
            else command.start_sampling_time,
            interval=command.sample_request_interval,
            count=command.max_number_of_samples,
        )
        transaction.put(self._sessions, state)
        return wire.StartSamplingResponse(state.last_id)

    def forget(self, transaction: Transaction, owner: str) -> None:
        state = transaction.get(self._sessions)
        if state.newest_events.pop(owner, None) is not None:
            state.by_id = {n: each for n, each in state.by_id.items() if each.owner != owner}
            transaction.put(self._sessions, state)

    def samples(
        self, transaction: Transaction, meter: Meter, request: wire.GetSampledData, room: int
    ) -> Reply:
        """Return samples, the oldest first. Each is dated at the end of its interval."""
        history = History(transaction, meter, "delivered")
        session = transaction.get(self._sessions).by_id.get(request.sample_id)
        if not (meter.scale and history.latest and (first := history.first_from(0))):
            return Status.NOT_FOUND
        if request.sample_id == PROFILE_ID and (length := self._profile_seconds) <= 0xFFFF:
            session = SamplingSession(
                start=-(-first["at"] // length) * length, interval=length, count=1 << 32
            )
        if session is None or request.sample_type is not wire.SampleType.CONSUMPTION_DELIVERED:
            return Status.NOT_FOUND
        step = session.interval
        skipped = max(0, (request.earliest_sample_time - session.start - 1) // step)
        edges = range(session.start, min(session.end, history.latest["at"]) + 1, step)[skipped:]
        fitting = (room - _HEADER_OCTETS) // _SAMPLE_OCTETS
        edges = edges[: min(request.number_of_samples or fitting, fitting) + 1]
        if len(edges) < 2:
            return Status.NOT_FOUND
        samples = tuple(meter.scale.to_wire(each, 24) for each in history.between(edges, step))
        return wire.GetSampledDataResponse(
            request.sample_id, edges[1], request.sample_type, step, len(samples), samples
        )
