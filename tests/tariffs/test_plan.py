"""The YAML tariff and its calendar."""

from datetime import date, timedelta
from decimal import Decimal
from zoneinfo import ZoneInfo

import pytest

from sedaemon.tariffs import TariffPlan, read_tariff
from tests.support.outside import ROOT
from tests.tariffs.reading import read, refusal, utc
from tests.tariffs.samples import TWO_RATES


def example(name):
    return read_tariff(ROOT / "config" / f"tariff-{name}.yaml")


def nights(times, zone="Europe/London"):
    return read(TWO_RATES.replace("00:30-07:30", times).replace("Europe/London", zone))


def changes(plan, start, end):
    """The UTC time at which each span starts, and its tier."""
    spans = list(plan.periods(utc(start), utc(end)))
    assert [s.start for s in spans] + [utc(end)] == [utc(start)] + [s.end for s in spans]
    return " ".join(f"{span.start:%H:%M}={span.tier}" for span in spans)


# London's clocks change at 01:00 UTC: from 01:00 to 02:00 in March, from 02:00 to 01:00 in October.
@pytest.mark.parametrize(
    ("day", "night", "expected"),
    [
        ("2027-03-28", "00:30-07:30", "00:00=1 00:30=2 06:30=1"),
        ("2027-03-28", "01:30-07:30", "00:00=1 01:00=2 06:30=1"),
        ("2027-03-28", "00:30-01:30", "00:00=1 00:30=2 01:00=1"),
        ("2027-03-28", "01:15-01:45", "00:00=1"),
        ("2027-10-31", "00:30-07:30", "00:00=2 07:30=1"),
        ("2027-10-31", "01:30-07:30", "00:00=1 00:30=2 01:00=1 01:30=2 07:30=1"),
        ("2027-10-31", "01:00-02:00", "00:00=2 02:00=1"),
        ("2027-10-31", "02:00-03:00", "00:00=1 02:00=2 03:00=1"),
    ],
)
def test_tiers_follow_the_wall_clock_when_it_changes(day, night, expected):
    assert changes(nights(night), f"{day}T00:00", f"{day}T12:00") == expected


@pytest.mark.parametrize(
    ("zone", "day"),
    [
        ("Europe/London", "2027-03-28"),
        ("Europe/London", "2027-10-31"),
        ("America/Los_Angeles", "2027-11-07"),
        # By half an hour.
        ("Australia/Lord_Howe", "2027-04-04"),
        ("Australia/Lord_Howe", "2027-10-03"),
        # At midnight.
        ("America/Santiago", "2024-04-07"),
        ("America/Santiago", "2024-09-08"),
    ],
)
def test_periods_and_calendar_agree_with_the_wall_clock_in_every_minute(zone, day):
    plan = nights("23:30-00:15, 01:45-02:15", zone)
    start, end = utc(f"{day}T00:00") - timedelta(1), utc(f"{day}T00:00") + timedelta(1)
    assert start.astimezone(plan.zone).utcoffset() != end.astimezone(plan.zone).utcoffset()
    calendar, moment = plan.calendar(start.date() - timedelta(1), 5), start
    for span in plan.periods(start, end):
        assert span.start == moment
        while moment < span.end:
            wall = f"{moment.astimezone(ZoneInfo(zone)):%H:%M}"
            is_night = not "00:15" <= wall < "23:30" or "01:45" <= wall < "02:15"
            assert span.tier == calendar.tier_at(moment) == 1 + is_night, moment
            moment += timedelta(minutes=1)
    assert moment == end


@pytest.mark.parametrize(
    ("day", "expected"),
    [
        ("2027-01-15", "00:00=1 06:30=2 16:00=3 19:00=2"),
        ("2027-01-16", "00:00=1 06:30=2"),
        ("2027-03-31", "00:00=1 05:30=2 15:00=3 18:00=2"),
        ("2027-04-01", "00:00=1 05:30=2"),
        ("2027-03-26", "00:00=1"),
    ],
    ids=["winter Friday", "Saturday", "last of winter", "first of summer", "Good Friday"],
)
def test_days_of_the_time_of_use_example(day, expected):
    assert changes(example("time-of-use"), f"{day}T00:00", f"{day}T22:00") == expected


def test_calendar_of_the_time_of_use_example():
    calendar = example("time-of-use").calendar(date(2027, 1, 1), 365)
    plain = ((0, 1), (390, 2), (1410, 1))
    peak = ((0, 1), (390, 2), (960, 3), (1140, 2), (1410, 1))
    assert calendar.day_profiles == (plain, ((0, 1),), peak)
    assert calendar.week_profiles == ((1,) * 7, (3, 3, 3, 3, 3, 1, 1))
    assert [(f"{day:%m-%d}", week) for day, week in calendar.seasons] == [
        ("01-01", 2),
        ("04-01", 1),
        ("11-01", 2),
    ]
    assert " ".join(f"{day:%m-%d}" for day, _ in calendar.special_days) == (
        "01-01 03-26 03-29 05-03 05-31 08-30 12-25 12-26 12-27 12-28"
    )
    assert {day_id for _, day_id in calendar.special_days} == {2}


@pytest.mark.parametrize(
    ("holiday", "day"),
    [
        ("Easter Sunday", "2024-03-31"),
        ("Easter Sunday", "2038-04-25"),
        ("Easter Sunday", "2049-04-18"),
        ("Easter +39", "2025-05-29"),
        ("fourth Thursday of November", "2027-11-25"),
        ("last Friday of December", "2027-12-31"),
        ("Jul 4 or nearest weekday", "2026-07-03"),
        ("Jul 4 or nearest weekday", "2027-07-05"),
        ("3rd Oct", "2027-10-03"),
    ],
)
def test_holidays(holiday, day):
    day = date.fromisoformat(day)
    calendar = read(f"{TWO_RATES}holidays: {holiday}").calendar(date(day.year, 1, 1), 365)
    assert [special.day for special in calendar.special_days] == [day]


@pytest.mark.parametrize("times", ["4pm-9pm", "4:00 PM to 9 p.m.", "16.00\u201321.00"])
def test_spellings_of_times(times):
    assert changes(nights(times), "2027-01-15T00:00", "2027-01-16T00:00") == (
        "00:00=1 16:00=2 21:00=1"
    )


def test_nothing_applies_before_the_start():
    plan = example("gas")
    assert (plan.unit_code, plan.trailing_digits) == (1, 4)
    spans = plan.periods(utc("2024-12-31T00:00"), utc("2025-01-02T00:00"))
    assert list(spans) == [(utc("2025-01-01T05:00"), utc("2025-01-02T00:00"), 1)]
    assert list(plan.periods(utc("2024-01-01T00:00"), utc("2024-01-02T00:00"))) == []


def test_block_example():
    plan = example("block")
    assert (plan.scheme, plan.tier_block_mode, plan.thresholds(1)) == ("block", None, (350, 1000))
    assert plan.price(1, 3) == Decimal("0.27")
    # Still March in Los Angeles, a month in which its clocks change.
    assert plan.block_period(utc("2027-04-01T06:59")) == (
        utc("2027-03-01T08:00"),
        utc("2027-04-01T07:00"),
    )


def test_combined_example():
    plan = example("combined")
    assert (plan.scheme, plan.tier_block_mode, plan.thresholds(2)) == ("combined", 2, (450,))
    assert " ".join(map(str, plan.price_matrix.values())) == "0.19 0.22 0.41 0.52"
    assert plan.block_period(utc("2027-02-01T00:00")) == (
        utc("2027-01-14T13:00"),
        utc("2027-04-14T14:00"),
    )


@pytest.mark.parametrize("name", ["time-of-use", "block", "combined", "gas"])
def test_a_plan_survives_storage_as_json(name):
    plan = example(name)
    assert TariffPlan.model_validate_json(plan.model_dump_json()).model_dump() == plan.model_dump()


def test_markup_is_for_energy_and_tax_for_everything():
    plan = read(TWO_RATES + "standing_charge: 0.5", markup="0.02", tax=5)
    assert [plan.price(1), plan.price(2)] == [Decimal("0.336"), Decimal("0.126")]
    assert plan.standing_charge == Decimal("0.525")


def test_the_configuration_fills_in_currency_and_zone():
    text = "name: Flat\nrates: {name: All, price: 1.5}"
    assert "currency: this key is required" in refusal(text)
    plan = read(text, default_currency="NOK", default_timezone="Europe/Oslo")
    assert (plan.currency, plan.timezone) == ("NOK", "Europe/Oslo")


@pytest.mark.parametrize("option", [{"currency": "EUR"}, {"unit": "p/kWh"}, {"timezone": "UTC"}])
def test_an_option_cannot_contradict_the_file(option):
    assert f"contradicts --{min(option)}" in refusal(TWO_RATES, **option)


def test_accents_are_one_spelling_and_never_guessed():
    plan = read(TWO_RATES.replace("name: Day", "name: Ete\u0301").replace("Day", "Eté"))
    assert plan.rates[0].name == "Eté"
    assert "line 5: this is not UTF-8" in refusal(TWO_RATES.replace("Day", "Eté").encode("cp1252"))


@pytest.mark.parametrize(
    ("old", "new", "line", "says"),
    [
        ("times", "time", 12, "Did you mean 'times'?"),
        ("rate: Night", "rate: Nite", 11, "'Nite' is not defined"),
        ("00:30-07:30", "4-9pm", 12, "not a range of times"),
        ("00:30-07:30", "00:00-24:00", 10, "never applies"),
        ("  - rate: Day\n", "", 9, "no rate applies at 00:00 on a Monday"),
        ("times: 00:30-07:30", "days: holidays", 11, "`holidays:` lists none"),
        ("times: 00:30-07:30", "days: Caturday", 12, "not a day"),
        ("0.30", "0,30", 6, "Use a decimal point"),
        ("0.30", "[0.3, 0.4]", 5, "need a `blocks:` section"),
        ("0.30", "0.123456789012", 5, "too many digits"),
        ("name: Night", "name: day", 7, "used twice"),
        ("name: Night", "name: The whole night", 7, "12 bytes"),
        ("Europe/London", "Europe/Londn", 3, "Did you mean 'Europe/London'?"),
        ("rates:", "unit: m3\nrates:", 4, "electricity is priced in one of: kWh"),
        ("rates:", "start: 2027-03-28 01:30\nrates:", 4, "does not exist"),
        ("rates:", "seasons: {a: Feb 29}\nrates:", 4, "not a day that every year has"),
        ("rates:", "blocks: {period: 2 months, thresholds: 9}\nrates:", 4, "add `since:`"),
        ("rates:", "blocks: {period: month, thresholds: [9, 8]}\nrates:", 4, "running totals"),
    ],
)
def test_a_mistake_is_named_with_its_line(old, new, line, says):
    message = refusal(TWO_RATES.replace(old, new))
    assert message.startswith(f"prices, line {line}: ")
    assert says in message


def test_the_manuals_example():
    text = (ROOT / "docs" / "tariffs.md").read_text().split("```yaml")[1].split("```")[0]
    plan = read(text)
    assert changes(plan, "2027-03-25T00:00", "2027-03-27T00:00") == "00:00=1 16:00=2 19:00=1"


def test_likely_slips_get_a_note():
    assert example("time-of-use").notes == ()
    pence = read(TWO_RATES.replace("0.30", "30").replace("0.10", "10") + "standing_charge: 47.85")
    assert [note.split(". ")[0] for note in pence.notes] == [
        "10 GBP per kWh is a lot",
        "47.85 GBP a day is a lot",
        "Devices take tier 1 for the cheapest",
    ]
