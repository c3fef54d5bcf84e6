"""Real downloads, against what a few lines of plain Python read from the same bytes."""

import json
import random
import re
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from zoneinfo import ZoneInfo

import pytest

from sedaemon.tariffs import ReadOptions, read_tariff
from tests.support.outside import shared_file
from tests.tariffs.reading import read, rows_of, utc

HALF_HOUR = timedelta(minutes=30)


def agile_lines():
    return shared_file("tariffs/octopus-agile-2020.csv").read_text().splitlines()


def agile_rows(lines):
    starts = [datetime.fromisoformat(line[:20]) for line in lines]
    pence = [Decimal(line.rpartition(",")[2]) for line in lines]
    return [(start, start + HALF_HOUR, p / 100) for start, p in zip(starts, pence, strict=True)]


@pytest.mark.slow
def test_a_year_of_agile():
    found = read_tariff(shared_file("tariffs/octopus-agile-2020.csv"))
    assert (found.format, found.currency, found.notes) == ("octopus-csv", "GBP", ())
    assert len(found.prices) == 366 * 48
    assert rows_of(found) == agile_rows(agile_lines())
    by_start = {each.start: each.price for each in found.prices}
    assert by_start[utc("2020-10-25T00:00")] == Decimal("-0.086415")


@pytest.mark.parametrize(
    "resave",
    [
        lambda text: text.encode("utf-16"),
        lambda text: text.replace(",", ";").replace(".", ","),
        lambda text: text.replace(",", "\t"),
        lambda text: "Prices from,Octopus\n\n" + text.replace("\n", "\n\n"),
        lambda text: "UTC,LOCAL,CODE,REGION,PRICE\n" + text,
        lambda text: "\n".join(random.Random(1).sample(text.splitlines(), 96)),
        lambda text: re.sub(r"(\d+)-(\d+)-(\d+)T(\d+:\d+):00Z", r"\3/\2/\1 \4", text),
        lambda text: text + "\n" + text,
    ],
    ids=["utf-16", "german", "tabs", "title", "header", "shuffled", "day-first", "twice"],
)
def test_agile_over_the_clock_change_saved_another_way(resave):
    lines = [line for line in agile_lines() if line.startswith(("2020-10-24", "2020-10-25"))]
    found = read(resave("\n".join(lines)), default_timezone="Europe/London")
    assert rows_of(found) == agile_rows(lines)


@pytest.mark.parametrize(("name", "count"), [("60m", 24), ("60m-15m", 96 + 96 + 24)])
def test_entsoe_has_each_points_price_for_its_whole_hour(name, count):
    path = shared_file(f"tariffs/entsoe-be-{name}.xml")
    expected = {}
    for period in path.read_text().split("<Period>")[1:]:
        start = datetime.fromisoformat(re.search("<start>(.*?)<", period)[1])
        step = timedelta(minutes=int(re.search(r"PT(\d+)M", period)[1]))
        for position, price in re.findall(r"<position>(\d+)<.*?amount>(.*?)<", period, re.DOTALL):
            expected[start + (int(position) - 1) * step] = Decimal(price) / 1000
    # The one hour that has no point, because its price is that of the hour before.
    unlisted = {utc("2024-10-06T12:00"): Decimal("-0.00001")}
    found = read_tariff(path)
    assert (found.format, found.currency, found.notes) == ("entsoe-xml", "EUR", ())
    assert len(found.prices) == count
    # In these files the price changes on the hour, and only the changes are listed.
    assert [p.price for p in found.prices] == [
        (unlisted | expected)[p.start.replace(minute=0)] for p in found.prices
    ]
    assert [p.start for p in found.prices] == [min(expected), *(p.end for p in found.prices[:-1])]
    assert found.prices[-1].end == utc("2024-10-08T22:00")


@pytest.mark.parametrize("name", ["pge-bev2s", "sce-tou8"])
def test_urdb_has_the_files_price_in_every_hour_of_a_year(name):
    path, zone = shared_file(f"tariffs/urdb-{name}.json"), ZoneInfo("America/Los_Angeles")
    (rate,) = json.loads(path.read_text(), parse_float=Decimal)["items"]
    plan = read_tariff(path, ReadOptions(timezone=zone.key))
    moment, end = datetime(2027, 1, 1, tzinfo=UTC), datetime(2028, 1, 1, tzinfo=UTC)
    for span in plan.periods(moment, end):
        assert span.start == moment
        while moment < span.end:
            local = moment.astimezone(zone)
            table = rate[f"energyweek{'day' if local.weekday() < 5 else 'end'}schedule"]
            (tier,) = rate["energyratestructure"][table[local.month - 1][local.hour]]
            assert plan.price(span.tier) == tier["rate"] + tier["adj"], local
            moment += timedelta(hours=1)
    assert moment == end
    assert (plan.currency, plan.start) == ("USD", utc("2024-10-01T06:00"))
    # 447.44 a month, times 12, over 365.
    assert plan.standing_charge == Decimal("14.71036")
    assert "Left out: demand charges." in plan.notes
