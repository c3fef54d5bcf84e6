"""Readings that the operator feeds."""

import pytest

from sedaemon.errors import InputError
from tests.clusters.metering.support import (
    DAY,
    at,
    consumption,
    feed,
    jump,
)


async def test_a_feed_is_counted_once_and_bad_ones_change_nothing(home):
    metering = {"electricity": {"digits": 5}}
    esi = await home.start_esi(suites=(1,), commodities=["electricity", "gas"], metering=metering)
    jump(DAY, esi)
    readings = [(0, "99999.5"), (1800, "0.25"), (3600, "1")]
    await feed(esi, readings, commodity="electricity")
    await esi.restart()
    await feed(esi, readings, commodity="electricity")
    await esi.call("meter.feed", commodity="gas", delivered="5655.830", unit="m³")

    for arguments, cause in (
        ({"delivered": "0.5"}, "below the last delivered reading, 1. If"),
        ({"delivered": "0.9", "at": at(2000)}, "in order of time"),
        ({"delivered": "2", "at": "+1h"}, "in the future"),
        ({"delivered": "100000"}, "does not fit"),
        ({"delivered": "-1"}, "delivered"),
        ({"delivered": "NaN"}, "not a number"),
        ({"delivered": "1,5"}, "decimal point"),
        ({"demand": "9000"}, "Check its unit"),
        ({"faults": ["tamper"]}, "Did you mean 'tamper_detect'"),
        ({}, "give delivered"),
        ({"commodity": None, "delivered": "2"}, "electricity or gas"),
        ({"commodity": "water", "delivered": "2"}, "Add water"),
        ({"commodity": "gas", "delivered": "98.493", "unit": "kWh"}, "counts in m3, not kWh"),
    ):
        with pytest.raises(InputError, match=cause):
            await esi.call("meter.feed", **{"commodity": "electricity"} | arguments)

    await feed(esi, [(5400, "40")], commodity="electricity", new_meter=True)
    await feed(esi, [(7200, "42")], commodity="electricity")
    assert await consumption(esi, meter="electricity", start=at(0)) == ["0.75", "0.75", "0", "2"]
    assert [(m["delivered"], m["unit"], m["demand"]) for m in await esi.call("meter.list")] == [
        ("42", "kWh", None),
        ("5655.83", "m3", None),
    ]
