"""Samples the electricity meter, and builds OpenADR's TELEMETRY_USAGE reports for `ven` to send.

It says what is offered, and accepts or refuses the VTN's requests for reports. Its task samples
while the VTN is away too. Requests and unsent values are kept only in memory.
"""

import asyncio
import contextlib
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import timedelta
from itertools import islice
from typing import Any

from sedaemon.clock import from_zigbee
from sedaemon.clusters.dated import FOREVER
from sedaemon.headend.context import OperationContext
from sedaemon.headend.openadr.element import Element
from sedaemon.headend.registry import perform

SPECIFIER = "electricity"
METADATA = "METADATA"
SHORTEST_SECONDS = 10
LONGEST_SECONDS = 86_400
MAX_REQUESTS = 8
# Of each request, while the VTN is away. The oldest go first.
KEPT_VALUES = 5000
VALUES_A_MESSAGE = 500

_ENERGY = {"name": "energyReal", "description": "RealEnergy", "unit": "Wh", "scale": "k"}
# The schema demands a frequency and a voltage. A meter tells us neither, so they are 0.
_POWER = {"name": "powerReal", "description": "RealPower", "unit": "W", "scale": "k"} | {
    "power_attributes": {"hertz": 0, "voltage": 0, "ac": True}
}
# By rID, which is also the field of `meter.list`.
_POINTS: dict[str, tuple[str, dict[str, Any]]] = {
    "delivered": ("reading", _ENERGY),
    "received": ("reading", _ENERGY),
    "demand": ("demand", _POWER),
}
_GOOD = "Quality Good - Non Specific"
_REPEATED = "No New Value - Previous Value Used"


@dataclass
class ReportRequest:
    """A report that the VTN has asked for, and its unsent values. Times are seconds since 2000."""

    id: str
    points: list[str]
    every: int
    # Zero for a single report.
    report_every: int
    end: int
    sample_at: int
    report_at: int
    last_read_at: str | None = None
    values: deque[dict[str, Any]] = field(default_factory=lambda: deque(maxlen=KEPT_VALUES))

    @property
    def is_over(self) -> bool:
        return self.sample_at > self.end


class Telemetry:
    """Samples the meter for the reports that are running."""

    def __init__(self, context: OperationContext, is_offered: bool) -> None:
        self._context = context
        self._clock = context.node.clock
        self._is_offered = is_offered and "electricity" in context.node.config.commodities
        self._wake = asyncio.Event()
        self.requests: dict[str, ReportRequest] = {}

    def offer(self, resource_id: str) -> list[dict[str, Any]]:
        """Return the reports for oadrRegisterReport."""
        rate = {
            "min_period": timedelta(seconds=SHORTEST_SECONDS),
            "max_period": timedelta(seconds=LONGEST_SECONDS),
            "on_change": False,
        }
        descriptions = [
            {
                "r_id": point,
                "report_data_source": {"resource_id": resource_id},
                "report_type": kind,
                "measurement": measurement,
                "reading_type": "Direct Read",
                "sampling_rate": rate,
            }
            for point, (kind, measurement) in _POINTS.items()
        ]
        report = {
            "report_name": "METADATA_TELEMETRY_USAGE",
            "report_specifier_id": SPECIFIER,
            "duration": timedelta(hours=1),
            "created_date_time": self._clock.now(),
            "report_descriptions": descriptions,
        }
        return [report] if self._is_offered else []

    def accept(self, asked: Element) -> None:
        """Start an oadrReportRequest, or raise ValueError with the cause if it cannot be met."""
        (specifier,) = asked.all("reportSpecifier")
        name = asked.text("reportRequestID")
        points = list(dict.fromkeys(each.value for each in specifier.all("specifierPayload/rID")))
        is_ours = specifier.text("reportSpecifierID") == SPECIFIER and _POINTS.keys() >= set(points)
        if not (self._is_offered and is_ours):
            raise ValueError("no such report or rID is offered")
        if name not in self.requests and len(self.requests) >= MAX_REQUESTS:
            raise ValueError(f"{MAX_REQUESTS} reports are running, which is the limit")
        report_every = specifier.seconds("reportBackDuration/duration") or 0
        every = specifier.seconds("granularity/duration") or report_every or SHORTEST_SECONDS
        if report_every and not SHORTEST_SECONDS <= every <= LONGEST_SECONDS:
            raise ValueError(f"samples are {SHORTEST_SECONDS} to {LONGEST_SECONDS} s apart")
        now = self._clock.zigbee_now()
        start = specifier.time("reportInterval/properties/dtstart") or now
        length = specifier.seconds("reportInterval/properties/duration/duration")
        first = max(start, now)
        end = first if not report_every else start + length if length else FOREVER
        self.requests[name] = ReportRequest(name, points, every, report_every, end, first, first)
        self._wake.set()

    async def run(self) -> None:
        """Take each sample when it is due, also while the VTN is away."""
        while True:
            now = self._clock.zigbee_now()
            running = [each for each in self.requests.values() if not each.is_over]
            for request in running:
                # After the clock has stepped back.
                if request.last_read_at and request.sample_at > now + request.every:
                    request.sample_at = request.report_at = now
                if request.sample_at <= now:
                    await self._sample(request, now)
            due = min((each.sample_at for each in running if not each.is_over), default=None)
            await self._clock.wait_until(None if due is None else from_zigbee(due), self._wake)

    def due(self) -> list[ReportRequest]:
        now = self._clock.zigbee_now()
        self.requests = {k: r for k, r in self.requests.items() if r.values or not r.is_over}
        return [r for r in self.requests.values() if r.values and (r.report_at <= now or r.is_over)]

    @contextlib.contextmanager
    def reporting(self, request: ReportRequest) -> Iterator[dict[str, Any]]:
        """Yield the report for oadrUpdateReport. Its values are kept if the block raises."""
        values = list(islice(request.values, VALUES_A_MESSAGE))
        yield {
            "report_id": f"{SPECIFIER}-{self._clock.zigbee_now()}",
            "report_name": "TELEMETRY_USAGE",
            "report_request_id": request.id,
            "report_specifier_id": SPECIFIER,
            "dtstart": values[0]["dtstart"],
            "created_date_time": self._clock.now(),
            "intervals": values,
        }
        for value in values:
            if request.values and request.values[0] is value:
                request.values.popleft()
        if not request.values:
            request.report_at = _next(
                request.report_at, request.report_every or 1, self._clock.zigbee_now()
            )

    async def _sample(self, request: ReportRequest, now: int) -> None:
        meters = await perform(self._context, "meter.list", {})
        meter = {each["id"]: each for each in meters}.get("electricity", {})
        is_repeated = meter.get("read_at") == request.last_read_at
        # An unknown value is left out, since the schema would have it be a number.
        request.values += [
            {
                "dtstart": from_zigbee(now),
                "report_payload": {
                    "r_id": point,
                    "value": meter[point],
                    "data_quality": _REPEATED if is_repeated and point != "demand" else _GOOD,
                },
            }
            for point in request.points
            if meter.get(point) is not None
        ]
        request.last_read_at = meter.get("read_at")
        request.sample_at = _next(request.sample_at, request.every, now)


def _next(time: int, step: int, now: int) -> int:
    """Return the first of `time`, `time + step` and so on that is after `now`."""
    return time + max(0, (now - time) // step + 1) * step
