"""What is taken for a price, and what for a slip. The real ones are rounded retail prices."""

from decimal import Decimal

import pytest

from sedaemon.tariffs.plausibility import DAY, PriceReference

REAL = [
    ("electricity", "GBP", "kWh", "0.245"),
    ("electricity", "GBP", "kWh", "0.075"),
    ("electricity", "EUR", "kWh", "0.82"),
    ("electricity", "JPY", "kWh", "31"),
    ("electricity", "HUF", "kWh", "70.1"),
    ("electricity", "SEK", "kWh", "2.4"),
    ("electricity", "INR", "kWh", "8"),
    ("electricity", "KRW", "kWh", "214.6"),
    ("electricity", "IDR", "kWh", "1444.7"),
    ("electricity", "GBP", DAY, "0.61"),
    ("electricity", "JPY", DAY, "31"),
    ("electricity", "USD", DAY, "14.71"),
    ("gas", "GBP", "kWh", "0.062"),
    ("gas", "EUR", "m3", "3.6"),
    ("gas", "USD", "mcf", "15"),
    ("gas", "AUD", "MJ", "0.04"),
    ("gas", "JPY", "m3", "170"),
    ("water", "GBP", "m3", "4.2"),
    ("water", "DKK", "m3", "95"),
    ("water", "USD", "US gal", "0.006"),
    ("water", "HUF", "m3", "660"),
    ("heat", "EUR", "kWh", "0.16"),
]


def amounts(*texts):
    return [Decimal(text) for text in texts]


def pounds(*history):
    return PriceReference("electricity", "GBP", "kWh", amounts(*history))


@pytest.mark.parametrize(("commodity", "currency", "unit", "price"), REAL)
def test_without_history_a_real_price_passes_and_its_hundredths_do_not(
    commodity, currency, unit, price
):
    slip = 100 * Decimal(price)
    assert PriceReference(commodity, currency, unit).implausible([Decimal(price), slip]) == {slip}


def test_a_negative_price_is_judged_by_its_size():
    assert pounds("0.2").implausible(amounts("-0.5", "-24.5")) == {Decimal("-24.5")}


def test_a_price_at_agiles_cap_passes_however_cheap_the_days_before():
    assert pounds("0.01", "0", "-0.02").implausible(amounts("1.00")) == set()


def test_a_cheap_site_doubts_what_a_new_site_would_take():
    assert pounds().implausible(amounts("1.9")) == set()
    assert pounds("0.019").implausible(amounts("1.9")) == {Decimal("1.9")}


def test_a_site_that_is_known_to_be_dear_takes_more_of_the_same():
    assert pounds("3").implausible(amounts("3.4", "340")) == {340}


def test_a_market_may_spike_but_one_row_in_pence_is_doubted():
    day = amounts(*["0.15"] * 46, "2.99", "15.2")
    assert pounds().implausible_in_series(day) == {Decimal("15.2")}


def test_a_series_that_is_high_throughout_is_no_spike():
    assert pounds().implausible_in_series(amounts("3", "4", "5")) == {3, 4, 5}


def test_a_critical_peak_may_be_many_times_the_usual_price():
    assert pounds("0.245").implausible_peaks(amounts("1.5", "4", "150")) == {150}


def test_an_unknown_currency_is_judged_by_history_alone():
    assert PriceReference("gas", "XXX", "kWh").implausible(amounts("900")) == set()
    assert PriceReference("gas", "XXX", "kWh", amounts("9")).implausible(amounts("12", "900")) == {
        900
    }
