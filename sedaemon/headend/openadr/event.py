"""Reads an OpenADR 2.0b event from its XML, and decides whether this site must refuse it.

An event is refused, with a response code, if it is for another target, has no signal that we
follow, or has invalid data. Where events overlap, this module works out which level or price holds
at each time. It does no I/O.
"""

from collections.abc import Iterable
from decimal import Decimal
from itertools import pairwise
from typing import NamedTuple

from pydantic import BaseModel

from sedaemon.clusters.dated import FOREVER
from sedaemon.headend.openadr.element import Element
from sedaemon.tariffs.amounts import parse_amount, plain

# Response codes of OpenADR.
OUT_OF_SEQUENCE = 450
INVALID_DATA = 454
SIGNAL_NOT_SUPPORTED = 460
TARGET_MISMATCH = 462

HIGHEST_LEVEL = 3

_PRICE_SIGNALS = ("ELECTRICITY_PRICE", "ENERGY_PRICE")
_POWERS = {"p": -12, "n": -9, "micro": -6, "m": -3, "c": -2, "d": -1, "none": 0}
_POWERS |= {"k": 3, "M": 6, "G": 9, "T": 12}
# Priority 1 is the highest, and 0 is none.
_LOWEST_PRIORITY = 1 << 32


class Span(NamedTuple):
    """A level or a price that one event sets between two times, in seconds since 2000."""

    start: int
    end: int
    value: Decimal
    event: str


class VtnEvent(BaseModel, frozen=True):
    """An event of the VTN, and what this site has done with it. It is stored as JSON."""

    id: str
    modification: int
    status: str
    needs_response: bool
    priority: int = 0
    is_test: bool = False
    start: int = 0
    end: int = 0
    # A site delays the whole event at random, by up to so many seconds.
    tolerance: int = 0
    levels: tuple[Span, ...] = ()
    prices: tuple[Span, ...] = ()
    currency: str | None = None
    # If it is refused: the response code, and the cause.
    problem: tuple[int, str] | None = None

    # The rest is ours.
    delay: int = 0
    # When it was cancelled, completed, or no longer listed.
    withdrawn_at: int | None = None
    # As the VTN was last told.
    opted_out: bool = False

    def level_spans(self) -> list[Span]:
        stop = FOREVER if self.withdrawn_at is None else self.withdrawn_at
        # One that is under way ends with the same delay, so that not all loads return at once.
        stop += self.delay if stop > self.start + self.delay else 0
        delayed = (
            span._replace(start=span.start + self.delay, end=span.end + self.delay)
            for span in self.levels
        )
        return self._until(min(stop, FOREVER), delayed)

    def price_spans(self) -> list[Span]:
        return self._until(FOREVER if self.withdrawn_at is None else self.withdrawn_at, self.prices)

    def _until(self, stop: int, spans: Iterable[Span]) -> list[Span]:
        if self.is_test:
            return []
        return [span._replace(end=min(span.end, stop)) for span in spans if span.start < stop]


class Recipient(NamedTuple):
    """This site, as far as it decides whether an event can be followed."""

    ven_id: str
    resource_id: str
    # None if prices are not wanted.
    currency: str | None


class _RefusedError(ValueError):
    def __init__(self, code: int, text: str) -> None:
        super().__init__(text)
        self.code = code


def read_event(offer: Element, recipient: Recipient) -> VtnEvent:
    """Read an oadrEvent. One that cannot be followed has a `problem`, and no signals."""
    (body,) = offer.all("eiEvent")
    event = VtnEvent(
        id=body.text("eventDescriptor/eventID"),
        modification=int(body.text("eventDescriptor/modificationNumber")),
        status=body.text("eventDescriptor/eventStatus"),
        needs_response=offer.text("oadrResponseRequired") == "always",
        priority=int(body.text("eventDescriptor/priority") or 0),
        is_test=body.text("eventDescriptor/testEvent").lower() not in ("", "false"),
    )
    try:
        _check_target(body, recipient)
        return _with_signals(_with_period(event, body), body, recipient.currency)
    except ValueError as error:
        code = error.code if isinstance(error, _RefusedError) else INVALID_DATA
        return event.model_copy(update={"problem": (code, str(error).rstrip("."))})


def timeline(events: Iterable[VtnEvent], spans: Iterable[Span]) -> list[Span]:
    """Return the spans without overlaps. The highest priority wins, and then the highest value."""
    priorities = {event.id: event.priority or _LOWEST_PRIORITY for event in events}
    waiting = sorted(spans, reverse=True)
    edges = sorted({time for span in waiting for time in (span.start, span.end)})
    running: list[Span] = []
    found: list[Span] = []
    for start, end in pairwise(edges):
        while waiting and waiting[-1].start <= start:
            running.append(waiting.pop())
        if not (running := [span for span in running if span.end > start]):
            continue
        best = min(running, key=lambda span: (priorities[span.event], -span.value, span.event))
        last = found[-1] if found else None
        if last and (last.end, last.value, last.event) == (start, best.value, best.event):
            found[-1] = last._replace(end=end)
        else:
            found.append(best._replace(start=start, end=end))
    return found


def _check_target(body: Element, recipient: Recipient) -> None:
    """Refuse an event that names only other VENs or resources.

    The VTN knows which groups and areas we are in, so those are not checked.
    """
    ours = {"venID": recipient.ven_id, "resourceID": recipient.resource_id}
    targets = body.all("eiTarget/*")
    if targets and all(each.value != ours.get(each.name, each.value) for each in targets):
        raise _RefusedError(TARGET_MISMATCH, "it is for another VEN or resource")


def _with_period(event: VtnEvent, body: Element) -> VtnEvent:
    (period,) = body.all("eiActivePeriod/properties")
    start = period.time("dtstart") or 0
    seconds = period.seconds("duration/duration")
    tolerance = period.seconds("tolerance/tolerate/startafter") or 0
    # A duration of zero is "until it is cancelled".
    end = start + seconds if seconds else FOREVER
    return event.model_copy(update={"start": start, "end": end, "tolerance": tolerance})


def _with_signals(event: VtnEvent, body: Element, currency: str | None) -> VtnEvent:
    levels: list[Span] = []
    prices: list[Span] = []
    signals = body.all("eiEventSignals/eiEventSignal")
    is_understood = False
    for signal in signals:
        name = signal.text("signalName").upper()
        kind = signal.text("signalType")
        # With a target of its own, it is for some kinds of device only.
        if signal.all("eiTarget/*"):
            continue
        if (name, kind) == ("SIMPLE", "level"):
            levels += _spans(event, signal, Decimal(1))
            is_understood = True
        elif name in _PRICE_SIGNALS and kind == "price" and currency:
            prices += _spans(event, signal, _price_factor(signal, currency))
            is_understood = True
    if not is_understood:
        names = ", ".join(f"{s.text('signalName')} ({s.text('signalType')})" for s in signals[:3])
        raise _RefusedError(SIGNAL_NOT_SUPPORTED, f"this site does not follow {names[:200]}")
    if any(span.value not in range(HIGHEST_LEVEL + 1) for span in levels):
        raise ValueError("a level is 0, 1, 2 or 3")
    found = {"levels": tuple(levels), "prices": tuple(prices), "currency": currency}
    return event.model_copy(update=found)


def _price_factor(signal: Element, currency: str) -> Decimal:
    """Return the factor to the site's currency per kWh, in which a price without a unit is."""
    unit = next((each for each in signal.all("*") if each.one("itemUnits")), None)
    if unit is None:
        return Decimal(1)
    if "currencyPerKWh" not in (unit.name, unit.text("itemDescription")):
        raise _RefusedError(SIGNAL_NOT_SUPPORTED, f"its prices are in {unit.name}, not per kWh")
    if unit.text("itemUnits") != currency:
        raise ValueError(f"its prices are in {unit.text('itemUnits')}, not in {currency}")
    return Decimal(10) ** _POWERS[unit.text("siScaleCode")]


def _spans(event: VtnEvent, signal: Element, factor: Decimal) -> list[Span]:
    """Return a signal's intervals. Each follows the one before, unless it says when it starts."""
    spans = []
    time = event.start
    for interval in signal.all("intervals/interval"):
        start = interval.time("dtstart") or time
        seconds = interval.seconds("duration/duration")
        time = start + seconds if seconds else FOREVER if event.end == FOREVER else start
        stated = parse_amount(interval.text("signalPayload/payloadFloat/value"))
        value = plain(parse_amount(stated * factor))
        span = Span(max(start, event.start), min(time, event.end), value, event.id)
        if span.start < span.end:
            spans.append(span)
    return spans
