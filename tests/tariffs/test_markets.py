"""Octopus, Nord Pool and ComEd JSON, and ENTSO-E XML."""

import pytest

from sedaemon.tariffs import NoPricesError
from tests.tariffs.reading import (
    nord_pool_day,
    octopus_page,
    octopus_result,
    periods,
    prices_of,
    read,
    refusal,
    rows_of,
    utc,
)
from tests.tariffs.samples import COMED, entsoe, series


def test_octopus_is_pence_with_vat_and_newest_first():
    page = octopus_page(
        octopus_result("01:00", None, 13.23168),
        octopus_result("00:30", None, -2.1),
        octopus_result("00:00", "00:30", 0),
    )
    found = read(page)
    assert (found.format, found.currency, found.notes) == ("octopus-json", "GBP", ())
    assert rows_of(found) == periods(
        ("2027-01-15T00:00", "2027-01-15T00:30", "0"),
        ("2027-01-15T00:30", "2027-01-15T01:00", "-0.021"),
        ("2027-01-15T01:00", None, "0.1323168"),
    )
    assert read(page["results"]) == found
    assert prices_of(read(page, column="value_exc_vat")) == ["0.1"] * 3


def test_octopus_by_direct_debit_unless_told_otherwise():
    page = octopus_page(
        octopus_result("00:00", None, 26, "NON_DIRECT_DEBIT"),
        octopus_result("00:00", None, 24, "DIRECT_DEBIT"),
    )
    assert prices_of(read(page)) == ["0.24"]
    assert prices_of(read(page, series="non_direct_debit")) == ["0.26"]


def test_a_saved_page_says_that_there_are_more():
    page = octopus_page(octopus_result("00:00", None, 24), next_page="?page=2")
    assert "one page of a longer reply" in read(page).notes[0]


def test_nord_pool_is_per_megawatt_hour_for_one_area():
    day = nord_pool_day("2027-01-15", {"SE3": 1102.55, "SE4": 7}, {"SE3": -0.01, "SE4": None})
    day |= {"currency": "SEK", "areaStates": [{"state": "Preliminary", "areas": ["SE3"]}]}
    assert "--area from: 'SE3', 'SE4'" in refusal(day)
    assert "no area 'FI'" in refusal(day, area="FI")
    found = read(day, area="se3")
    assert (found.format, found.currency) == ("nordpool-json", "SEK")
    assert found.notes == ("Nord Pool marks these prices as preliminary.",)
    assert rows_of(found) == periods(
        ("2027-01-15T10:00", "2027-01-15T10:15", "1.10255"),
        ("2027-01-15T10:15", "2027-01-15T10:30", "-0.00001"),
    )
    found = read(day, area="SE4")
    assert prices_of(found) == ["0.007"]
    assert found.notes == ("1 of the 2 entries have no price for SE4.",)


def test_comed_is_cents_for_five_minutes():
    found = read(COMED)
    assert (found.format, found.currency) == ("comed-json", "USD")
    assert rows_of(found) == periods(
        ("2027-01-15T12:00", "2027-01-15T12:05", "-0.004"),
        ("2027-01-15T12:05", "2027-01-15T12:10", "0.083"),
    )
    held = read(COMED, hold_minutes=20)
    assert [p.end for p in held.prices] == [utc("2027-01-15T12:05"), utc("2027-01-15T12:30")]


def test_entsoe_repeats_a_price_only_on_a_curve_of_changes():
    assert prices_of(read(entsoe(series({2: -5, 1: 80})))) == ["0.08", "-0.005", "-0.005"]
    found = read(entsoe(series({1: 80, 3: 70}, curve="A01")))
    assert prices_of(found) == ["0.08", "0.07"]
    assert "no price from 2027-01-15T01:00:00Z to 2027-01-15T02:00:00Z" in found.notes[0]


def test_entsoe_prefers_the_finer_resolution_where_they_overlap():
    text = entsoe(series({1: 60}), series({1: 10, 3: 30}, "PT15M", end="01:00"))
    assert prices_of(read(text)) == ["0.01", "0.01", "0.03", "0.03", "0.06", "0.06"]
    assert prices_of(read(text, series="60m")) == ["0.06"] * 3


def test_entsoe_never_mixes_two_auctions():
    text = entsoe(series({1: 20}, "PT15M", auction=2), series({1: 10}, auction=1, end="01:00"))
    assert prices_of(read(text)) == ["0.01"]
    assert prices_of(read(text, series="2")) == ["0.02"] * 12


def test_entsoe_with_two_areas():
    text = entsoe(series({1: 10}), series({1: 20}, area="NL"))
    assert "--area from: 'BE', 'NL'" in refusal(text)
    assert prices_of(read(text, area="NL")) == ["0.02"] * 3


def test_entsoe_saved_as_utf_16_under_its_old_declaration():
    assert prices_of(read(entsoe(series({1: 10})).encode("utf-16"))) == ["0.01"] * 3


@pytest.mark.parametrize(
    "content",
    [
        [],
        octopus_page(),
        nord_pool_day("2027-01-15"),
        {"items": []},
        entsoe(),
        "<Acknowledgement_MarketDocument><Reason><text>No matching data found</text></Reason>"
        "</Acknowledgement_MarketDocument>",
    ],
)
def test_nothing_published_yet(content):
    with pytest.raises(NoPricesError):
        read(content)


@pytest.mark.parametrize(
    ("content", "says"),
    [
        (octopus_page(octopus_result("00:00", None, None)), "result 1: 'value_inc_vat' is missing"),
        (octopus_page(octopus_result("00:00", None, True)), "result 1: 'True' is not a number"),
        (octopus_page(octopus_result("25:00", None, 1)), "result 1: '2027-01-15T25:00:00Z' is not"),
        ({"results": [1]}, "must be a list of objects"),
        (nord_pool_day("2027-01-15", {"NL": float("nan")}), "entry 1: 'NaN' is not a number"),
        (nord_pool_day("2027-01-15", {"NL": 1}, currency=None), "--currency"),
        (nord_pool_day("01/02/2027", {"NL": 1}), "'01/02/2027T10:00:00Z' is ambiguous"),
        (entsoe(series({4: 1})), "position 4: positions go from 1 to 3"),
        (entsoe(series({1: "n/a"})), "series 1, period 1: position 1: 'n/a' is not a number"),
        (entsoe(series({1: 1}, "P1Y")), "the resolution 'P1Y'"),
        (entsoe(series({1: 1}, end="02:30")), "whole steps of PT60M"),
        (entsoe(series({1: 1}, curve="A05")), "the curve type 'A05'"),
        (entsoe(series({1: 1}), series({1: 2})), "both give a price"),
        (entsoe(series({1: 1}), series({1: 1}).replace("EUR", "PLN")), "EUR per MWh and PLN"),
        (entsoe(series({1: 1})).replace("MWH", "MAW"), "unknown unit 'MAW'"),
        (entsoe(series({1: 1})).replace("A44", "A65"), "documentType=A44"),
        (entsoe(series({1: 1}))[:-40], "not valid XML"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 60 else "",
)
def test_a_fault_is_named(content, says):
    assert says in refusal(content)
