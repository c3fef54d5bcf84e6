"""What the ESI has acknowledged, and the check that its database holds each thing once."""

import itertools
from collections import Counter, defaultdict
from decimal import Decimal

from sedaemon.zcl import metering
from sedaemon.zcl.foundation import AttributeRecord
from tests.clusters.metering.support import KILOWATT_HOURS

GAS = KILOWATT_HOURS | {"metering_device_type": 1, "unit_of_measure": 1}
BINDINGS = "SELECT eui64, cluster, endpoint FROM bindings"
REGISTRATIONS = "SELECT eui64, registered_at FROM devices WHERE state != 'registered'"


class Promises:
    """Make it once the household has moved in."""

    def __init__(self, household):
        self._household, self._rows = household, household.rows
        self._registrations = self._rows(REGISTRATIONS)
        self.counts = Counter()
        # True for a binding that was made, False for one that was undone. One whose last request
        # went unanswered is left out, and so is a key for which another may have been negotiated.
        self.bindings = dict.fromkeys(self._rows(BINDINGS), True)
        self.keys = {}
        self.prices, self.events, self.top_ups = set(), set(), set()
        self.readings = defaultdict(list)
        self.events_ordered = 0
        # Prices and events that are stored, although the order got no answer.
        self.unanswered = 0

    async def check(self):
        assert self._rows(REGISTRATIONS) == self._registrations, "a registration has changed"
        self._check_keys()
        stored = set(self._rows(BINDINGS))
        wrong = [each for each, is_made in self.bindings.items() if (each in stored) != is_made]
        assert not wrong, f"lost binding or unbinding: {wrong}"
        prices = self._rows("SELECT json ->> 'label' FROM dated WHERE schedule LIKE 'price%'")
        labels = [label for (label,) in prices if label]
        _each_once("price", self.prices, labels)
        events = self._rows("SELECT id FROM dated WHERE schedule = 'events'")
        _each_once("event", self.events, [number for (number,) in events])
        assert len(events) <= self.events_ordered, "there are more events than orders"
        self.unanswered = len(labels) + len(events) - len(self.prices) - len(self.events)
        self._check_mirrors()
        await self._check_top_ups()

    def _check_keys(self):
        stored = dict(self._rows("SELECT eui64, negotiated_key FROM devices"))
        lost = [eui64 for eui64, key in self.keys.items() if stored[eui64] != key]
        assert not lost, f"lost key: {lost}"

    def _check_mirrors(self):
        query = "SELECT record FROM mirror_values WHERE (mirror, cluster, attribute) = (?, ?, 0)"
        for meter, readings in self.readings.items():
            [(record,)] = self._rows(query, self._household.mirrors[meter], metering.CLUSTER.id)
            held = AttributeRecord.from_bytes(record).value
            assert held >= readings[-1], f"lost mirror value: {readings[-1]}, not {held}"
        # A report that is sent again is a reading again, but must not be counted again.
        rows = self._rows("SELECT meter, raw, total FROM readings")
        offsets = {(meter, raw - Decimal(total) * GAS["divisor"]) for meter, raw, total in rows}
        assert len(offsets) == len(dict(offsets)), f"doubled consumption: {offsets}"
        lost = set(itertools.chain(*self.readings.values())) - {raw for _, raw, _ in rows}
        assert not lost, f"lost reading: {lost}"

    async def _check_top_ups(self):
        ledger = self._rows("SELECT amount FROM prepay_ledger WHERE kind = 'top_up'")
        amounts = [Decimal(amount) for (amount,) in ledger]
        _each_once("top-up", self.top_ups, amounts)
        [account] = await self._household.esi.call("prepay.status")
        assert Decimal(account["credit"]) == sum(amounts), "the credit is not the sum of top-ups"


def _each_once(what, acknowledged, stored):
    assert not acknowledged - set(stored), f"lost {what}: {acknowledged - set(stored)}"
    assert len(stored) == len(set(stored)), f"doubled {what}: {Counter(stored).most_common(1)}"
