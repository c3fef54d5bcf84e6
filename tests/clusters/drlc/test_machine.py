"""The pure rules, where a walk through the sticks would add only time."""

import itertools

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sedaemon.clusters.dated import Entry
from sedaemon.clusters.drlc import server_events
from sedaemon.clusters.drlc.conformance import EnergyManagementAttributes
from sedaemon.clusters.drlc.enrollment import Enrollment
from sedaemon.clusters.drlc.load_control_request import LoadControlRequest
from sedaemon.clusters.drlc.output import Load
from sedaemon.clusters.drlc.received_event import ReceivedEvent
from sedaemon.clusters.drlc.state_machine import KEPT_FINISHED, EventStateMachine
from sedaemon.eui64 import Eui64
from sedaemon.network.device import Peer
from sedaemon.zcl.drlc import CancelControl, CancelLoadControlEvent, DeviceClass, EventControl
from tests.clusters.drlc.support import (
    CANCELLED,
    COMPLETED,
    OPTED_IN,
    OPTED_OUT,
    RECEIVED,
    REJECTED,
    STARTED,
    SUPERSEDED,
    WHOLE_LIFE,
    load_event,
)

ZERO = 800_000_000
ESI = Peer(Eui64("00" * 7 + "01"), 1)
RANDOM_START, RANDOM_END = EventControl(1), EventControl(2)


def at(minute):
    return ZERO + round(60 * minute)


class Rig:
    """Two classes, group 5, and delays of up to ten minutes."""

    def __init__(self, luck=0.5, thermostat=False):
        self.enrollment = Enrollment(5, 10, 10, 0b11)
        self.machine = EventStateMachine((), lambda: luck)
        self.load = Load(
            0b11,
            switches=True,
            has_thermostat=thermostat,
            energy_management=EnergyManagementAttributes(1800),
        )
        self.machine.advance(ZERO, 0)
        self.notices = []

    def receive(self, *arguments, **fields):
        self.machine.receive(load_event(*arguments, **fields), ESI, self.enrollment)

    def cancel(self, event_id, control=0, effective=0, classes=0x0FFF, group=0):
        fields = DeviceClass(classes), group, CancelControl(control), effective
        self.machine.cancel(CancelLoadControlEvent(event_id, *fields), ESI, self.enrollment)

    def run(self, minute):
        """Wakes only when the machine asks for it."""
        while (left := at(minute) - self.machine.now) > 0:
            wait = self.machine.seconds_to_next()
            assert wait is None or wait > 0
            seconds = min(wait or left, left)
            self.machine.advance(self.machine.now + seconds, seconds)

    def history(self, event_id):
        self.notices += self.machine.pop_status_changes()
        return [(n.status, (n.at - ZERO) / 60) for n in self.notices if n.id == event_id]

    def statuses(self, event_id):
        return [status for status, _ in self.history(event_id)]

    @property
    def output(self):
        return self.load.output(self.machine)


@pytest.fixture
def rig():
    return Rig()


@pytest.mark.parametrize(
    ("classes", "group", "taken"), [(1, 0, True), (6, 5, True), (4, 0, False), (1, 6, False)]
)
def test_class_and_group_must_both_match(rig, classes, group, taken):
    rig.receive(1, classes=classes, group=group)
    rig.cancel(2, classes=classes, group=group)
    assert bool(rig.history(1)) is bool(rig.history(2)) is rig.output.shed is taken


@pytest.mark.parametrize(
    "fields",
    [
        {"level": 0},
        {"level": 0x10},
        {"minutes": 0},
        {"duty_cycle": 101},
        {"average_load_adjustment_percentage": -101},
        {"heating_temperature_set_point": -27316},
    ],
)
def test_a_reserved_value_is_rejected_and_supersedes_nothing(rig, fields):
    rig.receive(1)
    rig.receive(2, **fields)
    assert (rig.statuses(2), rig.output.event) == ([REJECTED], 1)


@pytest.mark.parametrize(
    ("cancellation", "ending"),
    [
        ({}, [(CANCELLED, 2)]),
        ({"control": 1}, [(CANCELLED, 7)]),
        # D.2.2.3.2.1.1: the Effective Time is deprecated, and a cancellation acts at once.
        ({"effective": at(4)}, [(CANCELLED, 2)]),
        ({"effective": at(4), "control": 1}, [(CANCELLED, 7)]),
        ({"effective": at(1)}, [(CANCELLED, 2)]),
        ({"effective": at(21)}, [(CANCELLED, 2)]),
    ],
)
def test_when_a_cancellation_takes_effect(rig, cancellation, ending):
    rig.receive(1, at(0), 20, event_control=RANDOM_END)
    rig.run(2)
    rig.cancel(1, **cancellation)
    rig.run(60)
    assert rig.history(1)[2:] == ending


def test_an_event_can_be_cancelled_after_the_group_has_changed(rig):
    rig.receive(1, group=5)
    rig.enrollment = Enrollment(6, 10, 10, 0b11)
    rig.cancel(1, group=5)
    assert not rig.output.shed


@pytest.mark.parametrize(("start", "length", "begins"), [(0, 60, 5), (-30, 90, 5), (0, 4, 1)])
def test_a_random_start_counts_from_arrival_and_leaves_half_the_event(rig, start, length, begins):
    rig.receive(1, at(start), length, event_control=RANDOM_START)
    rig.run(99)
    assert rig.history(1)[1:] == [(STARTED, begins), (COMPLETED, start + length)]


def test_a_running_event_waits_for_the_random_start_of_its_replacement(rig):
    rig.receive(1, at(0), 10)
    rig.receive(2, at(8), 30, event_control=RANDOM_START)
    assert rig.output.until == at(13)
    rig.run(60)
    assert rig.history(1)[-1] == (SUPERSEDED, 13)


def test_nothing_waits_for_a_successor_that_is_called_off(rig):
    rig.receive(1, at(0), 10)
    rig.receive(2, at(10), 30, event_control=RANDOM_START)
    rig.run(12)
    rig.cancel(2)
    assert (rig.history(1)[-1], rig.output.shed) == ((COMPLETED, 12), False)


@pytest.mark.parametrize("seconds", [-3, 40])
def test_the_vague_end_of_an_event_for_now_makes_no_overlap_and_no_gap(rig, seconds):
    rig.receive(1, 0, 10)
    rig.receive(2, at(10) + seconds)
    rig.run(10.5)
    assert rig.output.shed
    rig.run(30)
    assert rig.statuses(1) == WHOLE_LIFE


def test_a_choice_that_is_undone_before_the_start_leaves_a_whole_event(rig):
    rig.receive(1, at(5))
    for take_part in (False, True):
        rig.machine.choose(1, take_part=take_part)
    rig.run(30)
    assert rig.statuses(1) == [RECEIVED, OPTED_OUT, OPTED_IN, STARTED, COMPLETED]


@pytest.mark.parametrize(
    ("fields", "switch_sheds", "thermostat_sheds"),
    [
        ({}, True, True),
        ({"duty_cycle": 0}, True, True),
        ({"duty_cycle": 100}, False, False),
        ({"average_load_adjustment_percentage": -100, "duty_cycle": 100}, True, True),
        ({"average_load_adjustment_percentage": -10}, False, False),
        ({"heating_temperature_offset": 20}, False, False),
        ({"heating_temperature_offset": 20, "level": 7}, True, False),
    ],
)
def test_what_sheds_a_load(fields, switch_sheds, thermostat_sheds):
    for thermostat, sheds in ((False, switch_sheds), (True, thermostat_sheds)):
        rig = Rig(thermostat=thermostat)
        rig.receive(1, **fields)
        assert rig.output.shed is sheds


def test_the_output_of_several_classes_is_the_strictest():
    rig = Rig(thermostat=True)
    rig.receive(1, classes=1, heating_temperature_set_point=1600, heating_temperature_offset=10)
    rig.receive(2, classes=2, heating_temperature_set_point=1800, heating_temperature_offset=30)
    present = rig.output.to_json()
    assert (present["heating_set_point"], present["heating_offset"]) == (16, 3)
    assert present["classes"]["strip_heater"]["heating_set_point"] == 18


def test_finished_events_are_forgotten_by_number_and_by_age(rig):
    for event_id in range(KEPT_FINISHED + 5):
        rig.receive(event_id)
    assert len(rig.machine.events) == KEPT_FINISHED + 1
    rig.run(8 * 1440)
    assert not rig.machine.events


def test_an_older_event_is_sent_before_the_newer_one_that_overlaps_it():
    def event(event_id, start, end, classes):
        return Entry(
            event_id,
            start,
            end,
            server_events.IssuedEvent(order=LoadControlRequest(device_class=classes)),
        )

    events = [event(1, 50, 90, 0b11), event(2, 40, 60, 0b01), event(3, 10, 20, 0b01)]
    assert [(time, e.id) for time, e in server_events.in_sending_order(events)] == [
        (10, 3),
        (40, 1),
        (40, 2),
    ]


PERIODS = st.tuples(st.integers(-20, 40), st.integers(1, 30), st.integers(1, 3))


@given(first=PERIODS, second=PERIODS)
def test_the_larger_id_wins_whichever_arrives_first(first, second):
    timelines = []
    for order in itertools.permutations([(1, *first), (2, *second)]):
        rig = Rig()
        for event_id, start, length, classes in order:
            rig.receive(event_id, at(start), length, classes)
        timelines.append([rig.run(minute) or rig.output.classes for minute in range(71)])
    assert timelines[0] == timelines[1]


STEPS = st.one_of(
    st.tuples(st.just("event"), st.integers(1, 6), PERIODS, st.integers(0, 3)),
    st.tuples(st.just("cancel"), st.integers(1, 6), st.integers(0, 1)),
    st.tuples(st.just("choose"), st.booleans()),
    st.tuples(st.just("wait"), st.integers(1, 25)),
    st.tuples(st.just("clock"), st.integers(-90, 90)),
    st.tuples(st.just("restart")),
)


@settings(max_examples=150)
@given(steps=st.lists(STEPS, min_size=5, max_size=25), luck=st.floats(0, 0.999))
def test_whatever_happens_every_event_ends_once_and_in_time(steps, luck):
    rig = Rig(luck)
    machine = rig.machine
    for kind, *arguments in steps:
        minute = (machine.now - ZERO) / 60
        if kind == "event":
            event_id, (start, length, classes), control = arguments
            start = at(minute + start) if start else 0
            rig.receive(event_id, start, length, classes, event_control=EventControl(control))
        elif kind == "cancel":
            rig.cancel(*arguments)
        elif kind == "choose" and machine.pending():
            machine.choose(machine.pending()[0].id, take_part=arguments[0])
        elif kind == "wait":
            rig.run(minute + arguments[0])
        elif kind == "clock":
            machine.advance(at(minute + arguments[0]), 0)
        elif kind == "restart":
            stored = [event.model_dump_json() for event in machine.events.values()]
            machine.events = {e.id: e for e in map(ReceivedEvent.model_validate_json, stored)}
        running = machine.running()
        assert not any(a.classes & b.classes for a, b in itertools.combinations(running, 2))
        # Ten minutes is the longest delay, of its own end or of its successor's start.
        assert all(event.time(machine.now) < event.end + 1200 for event in running)

    rig.run((machine.now - ZERO) / 60 + 3000)
    assert rig.output == rig.load.at_rest()
    for event_id in machine.events:
        statuses = rig.statuses(event_id)
        assert statuses.count(STARTED) <= 1
        assert sum(status in (3, 6, 7, 8, 9, 0x0A, 0xFB) for status in statuses) == 1
