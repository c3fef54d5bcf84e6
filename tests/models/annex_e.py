"""Which events a load may be obeying, by SE 1.2a Annex E and D.2.2.3. It uses none of our code.

The standard leaves some moments open: a random delay, the rounded minutes of an event for "now",
and rule 5 for a load that heard of an order late. So each rule is asked twice, as "surely" and as
"perhaps". Times are true ones, in seconds.
"""

from dataclasses import dataclass, field

LONGEST_DELAY = 120
# What a frame and two clocks may add to a time.
SLACK = 10
# An event for "now" is sent again in whole minutes (D.2.2.3.1.1.1), between clocks that may differ
# by a minute (5.12.1.1).
ROUNDING = 120


@dataclass(frozen=True)
class Load:
    name: str
    classes: tuple
    group: int


@dataclass
class Order:
    at: int
    # The loads that heard it at once, while their clocks and the ESI's were right.
    heard_by: set


@dataclass
class Event:
    id: int
    issue: Order
    classes: list
    group: int
    start: int
    end: int
    is_for_now: bool
    is_mandatory: bool
    random_start: bool
    random_end: bool
    cancellation: Order | None = None
    opted_out: set = field(default_factory=set)

    @property
    def end_slack(self):
        return SLACK + (ROUNDING if self.is_for_now else 0)

    @property
    def latest_start(self):
        """Rule 4: one that comes late starts on arrival, and then waits out its delay."""
        return max(self.start, self.issue.at) + SLACK + (LONGEST_DELAY if self.random_start else 0)

    def is_for(self, load, device_class):
        """D.2.2.3.1.1.1 and D.2.3.2.1: group 0 is all groups, on either side."""
        is_in_group = 0 in (self.group, load.group) or self.group == load.group
        return is_in_group and device_class in self.classes

    def surely_overlaps(self, other):
        return self.start < other.end - other.end_slack and other.start < self.end - self.end_slack

    def perhaps_overlaps(self, other):
        if not (self.is_for_now or other.is_for_now):
            # E.1: Successive Events do not overlap.
            return self.start < other.end and other.start < self.end
        return self.start < other.end + other.end_slack and other.start < self.end + self.end_slack


def allowed(events, load, device_class, now):
    """Return the ids of the events that this class may be obeying. None stands for no event."""
    rules = _Rules([event for event in events if event.is_for(load, device_class)], load)
    obeyed = [event for event in rules.events if load.name not in event.opted_out]
    answers = {event.id for event in obeyed if rules.perhaps_runs(event, now)}
    if not any(rules.surely_runs(event, now) for event in obeyed):
        answers.add(None)
    return answers


class _Rules:
    """For one class of one load, since rule 8 has each class superseded by itself."""

    def __init__(self, events, load):
        self.events = events
        self._load = load.name

    def surely_runs(self, event, now):
        is_in_period = event.latest_start <= now < event.end - event.end_slack
        return is_in_period and not self._perhaps_withdrawn(event, now)

    def perhaps_runs(self, event, now):
        # Rule 6: it may go on for its own random end, or until the next one's random start.
        end = event.end + event.end_slack
        is_followed = any(
            other.random_start and other.start <= end <= other.end + ROUNDING
            for other in self.events
            if other is not event
        )
        tail = LONGEST_DELAY if event.random_end or is_followed else 0
        is_in_period = event.start - SLACK <= now < end + tail
        return is_in_period and not self._surely_withdrawn(event, now)

    def _newer(self, event):
        return [other for other in self.events if other.id > event.id]

    def _perhaps_withdrawn(self, event, now):
        if event.cancellation and event.cancellation.at <= now:
            return True
        return any(
            self._perhaps_superseded(event, newer, now)
            for newer in self._newer(event)
            if event.perhaps_overlaps(newer) and newer.issue.at <= now
        )

    def _perhaps_superseded(self, event, newer, now):
        # Rule 5a: one that is only scheduled is superseded at once.
        if newer.issue.at < event.latest_start:
            return True
        # Rule 5b: one that is running goes on until the newer one starts, if that ever does.
        called_off = newer.cancellation
        if called_off and self._load in called_off.heard_by and called_off.at < newer.start - SLACK:
            return False
        return newer.start - SLACK <= now

    def _surely_withdrawn(self, event, now):
        # D.2.2.3.2.1.1: a cancellation takes immediate effect.
        if event.cancellation:
            return True
        return any(
            self._surely_superseded(event, newer, now)
            for newer in self._newer(event)
            if event.surely_overlaps(newer)
        )

    def _surely_superseded(self, event, newer, now):
        if self._load in newer.issue.heard_by and newer.issue.at + SLACK < event.start:
            return True
        started_by = newer.latest_start
        return started_by <= now and not self._perhaps_withdrawn(newer, started_by)
