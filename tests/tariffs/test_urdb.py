from decimal import Decimal

import pytest

from tests.tariffs.reading import read, refusal, utc
from tests.tariffs.samples import FLAT, SUMMER, rate, tiers


def test_the_bulk_export_reads_like_the_api():
    bulk = {
        "_id": {"$oid": "a1"},
        "rateName": "Home",
        "effectiveDate": {"$date": "2027-01-15T12:00:00Z"},
        "energyRateStrux": [{"energyRateTiers": FLAT[0]}, {"energyRateTiers": tiers(500)}],
        "energyWeekdaySched": SUMMER,
        "energyWeekendSched": SUMMER,
    }
    plan = read([bulk])
    assert plan == read({"items": [rate([*FLAT, tiers(500)], SUMMER, startdate=1800014400)]})
    assert plan.start == utc("2027-01-15T12:00")
    assert plan.seasons == {"Jun-Aug": "Jun 1", "Sep-May": "Sep 1"}
    assert [plan.price(1, 2), plan.price(2, 2)] == [Decimal("0.1"), Decimal("0.2")]


@pytest.mark.parametrize(("unit", "period"), [("kWh", "month"), ("kWh daily", "day")])
def test_tiers_become_blocks(unit, period):
    plan = read(rate([tiers(10.5, 40, unit=unit)]))
    assert (plan.scheme, plan.blocks.period) == ("block", period)
    assert plan.thresholds(1) == (Decimal("10.5"), 40)


def test_seasons_with_different_tiers_keep_their_own_prices():
    plan = read(rate([tiers(900), tiers(300, 600)], SUMMER))
    assert plan.blocks.counted == "per_rate"
    assert (plan.thresholds(1)[0], plan.thresholds(2)) == (900, (300, 600))
    assert " ".join(map(str, plan.price_matrix.values())) == "0.1 0.2 0.2 0.1 0.2 0.3"


@pytest.mark.parametrize(("charge", "unit"), [(0.6, "$/day"), (18.25, "$/month"), (219, "$/year")])
def test_the_fixed_charge_is_per_day(charge, unit):
    plan = read(rate(FLAT, fixedchargefirstmeter=charge, fixedchargeunits=unit), tax=10)
    assert plan.standing_charge == Decimal("0.66")


def test_tiers_ascend_by_price():
    plan = read(rate([[{"rate": 0.3}], *FLAT], SUMMER))
    assert [(r.name, str(r.prices[0])) for r in plan.rates] == [
        ("Period 2", "0.1"),
        ("Period 1", "0.3"),
    ]
    assert plan.calendar(utc("2027-01-01T00:00").date()).tier_at(utc("2027-07-01T00:00")) == 1


def test_float_noise_is_rounded_to_what_devices_hold():
    plan = read(rate([[{"rate": 0.1 + 0.2, "adj": -0.05}]]))
    assert plan.price(1) == Decimal("0.25")
    assert "Rounded" in plan.notes[-1]


def test_names_are_cut_to_fit_and_stay_distinct():
    def names(*labels):
        return [r.name for r in read(rate(FLAT * 2, SUMMER, energytoulabels=labels)).rates]

    assert names("Super Off-Peak", "Été\x1b" + "é" * 9) == ["Super Off", "Été ééé"]
    assert names("Off-Peak hours A", "Off-Peak hours B") == ["Period 1", "Period 2"]


def test_the_time_zone_is_the_users_then_the_sites():
    site = {"default_timezone": "America/Denver"}
    assert read(rate(FLAT), timezone="America/Chicago", **site).notes == ()
    for options, zone in [(site, "America/Denver"), ({}, "UTC")]:
        plan = read(rate(FLAT), **options)
        assert plan.timezone == zone
        assert f"read in {zone}. Give the utility's with --timezone" in plan.notes[0]


@pytest.mark.parametrize("start", [788918400, -3600, "1995-01-01T00:00:00Z"])
def test_a_rate_from_the_last_century_simply_applies(start):
    assert read(rate(FLAT, startdate=start)).start is None


def test_one_of_several_rates():
    both = {"items": [rate(FLAT), rate([[{"rate": 0.2}]], label="b2", name="Shop")]}
    assert "--series from: 'a1', 'b2'" in refusal(both)
    assert read(both, series="b2").name == read(both, series="Shop").name == "Shop"


@pytest.mark.parametrize(
    ("content", "says"),
    [
        (rate(None), "no prices for energy"),
        (rate([[{"adj": 0}]]), "period 0: 'rate' is missing"),
        (rate([[{"rate": 1}, {"rate": 2}]]), "period 0: 'max' is missing"),
        (rate([tiers(200, unit="kWh/kW")]), "'kWh/kW' cannot be published"),
        (rate([tiers(500, 100)]), "each above the last"),
        (rate([tiers(500), tiers(9, unit="kWh daily")], SUMMER), "daily and monthly"),
        (rate(FLAT, SUMMER), "June uses period 1"),
        (rate(FLAT * 2, SUMMER[:11]), "12 months of 24 hours"),
        (rate(FLAT, fixedchargefirstmeter=1, fixedchargeunits="$/kW"), "unknown unit '$/kw'"),
        (rate(FLAT, country="MEX"), "--currency"),
    ],
)
def test_a_fault_is_named(content, says):
    assert says in refusal(content)
