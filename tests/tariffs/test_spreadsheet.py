from decimal import Decimal

import pytest

from sedaemon.tariffs import NoPricesError
from tests.tariffs.reading import periods, prices_of, read, refusal, rows_of, utc
from tests.tariffs.samples import AGILE, CLEAN, HEADER, ROWS, SAME, table

EXPECTED = periods(
    ("2027-01-15T12:00", "2027-01-15T13:00", "0.25"),
    ("2027-01-15T13:00", "2027-01-15T14:00", "-0.015"),
    ("2027-01-15T14:00", "2027-01-15T15:00", "0.3"),
)


for spelling in (
    *("2027-01-15T{u}:00:00Z", "2027-01-15T{h}:00:00.000+01:00", "2027-01-15 {u}:00 UTC"),
    *("2027-01-15T{h}:00+0100", "2027/1/15 {h}:00", "15/01/2027 {h}:00", "1/15/2027 {pm}:00 PM"),
    *("15.1.27 {h}.00", "15 Jan 2027 {h}:00", '"Fri, January 15th, 2027 {pm}pm"'),
    *("15-Jan-27 {h}:00", "20270115T{u}0000Z", "20270115{h}00"),
):
    SAME[spelling] = table(HEADER, spelling + ",{p}")
for kind, counts in {
    "serial": ("46402.54167", "46402.58333", "46402.625"),
    "unix": ("1800014400", "1800018000", "1800021600"),
    "unix ms": ("1800014400000", "1800018000000", "1800021600000"),
}.items():
    SAME[kind] = "\n".join([HEADER, *(n + row[16:] for n, row in zip(counts, ROWS, strict=True))])


@pytest.mark.parametrize("spelling", SAME)
def test_the_same_prices_however_they_are_saved(spelling):
    found = read(SAME[spelling], timezone="Europe/Berlin")
    assert (found.currency, rows_of(found), found.notes) == ("EUR", EXPECTED, ())


def test_no_header_is_needed():
    found = read("\n".join(ROWS), timezone="Europe/Berlin", unit="EUR/kWh")
    assert rows_of(found) == EXPECTED


@pytest.mark.parametrize(
    ("text", "says", "option", "start", "price"),
    [
        ("start,GBP/kWh\n01/02/2027 00:00Z,1", "'01/02/2027 00:00Z'", {"date_order": "dmy"},
         "2027-02-01", "1"),
        ("start,GBP/kWh\n01/02/2027 00:00Z,1", "line 2", {"date_order": "mdy"}, "2027-01-02", "1"),
        ("start,GBP/kWh\n2027-01-02 09:00,1", "2027-01-02 09:00", {"timezone": "Asia/Tokyo"},
         "2027-01-02", "1"),
        ("start;EUR/MWh\n2027-01-02 00:00Z;1.234", "'1.234'", {"decimal_mark": "comma"},
         "2027-01-02", "1.234"),
        ("start;EUR/MWh\n2027-01-02 00:00Z;1,234", "'1,234'", {"decimal_mark": "comma"},
         "2027-01-02", "0.001234"),
        ("start,price\n2027-01-02 00:00Z,0.2", "currency", {"currency": "GBP"},
         "2027-01-02", "0.2"),
        ("start,c/kWh\n2027-01-02 00:00Z,20", "currency", {"currency": "AUD"}, "2027-01-02", "0.2"),
        ("start,price GBP\n2027-01-02 00:00Z,24.5", "24.5", {"unit": "GBP/MWh"},
         "2027-01-02", "0.0245"),
        ("start,price (mills/kWh)\n2027-01-02 00:00Z,20", "mills/kWh", {"unit": "USD/MWh"},
         "2027-01-02", "0.02"),
        ("start,price (p/therm)\n2027-01-02 00:00Z,20", "p/therm", {"unit": "p/kWh"},
         "2027-01-02", "0.2"),
        ("start,In p/kWh,Out p/kWh\n2027-01-02 00:00Z,20,5", "'Out p/kWh'", {"column": "out p/kwh"},
         "2027-01-02", "0.05"),
        ("start,kWh,x\n2027-01-02 00:00Z,3,5p", "'kWh'", {"column": "3"}, "2027-01-02", "0.05"),
        (AGILE + AGILE.replace(",A,", ",B,").replace("9.702", "8"), "'A', 'B'", {"area": "b"},
         "2027-01-15", "0.08"),
    ],
)  # fmt: skip
def test_a_doubt_is_named_with_the_option_that_settles_it(text, says, option, start, price):
    message = refusal(text)
    assert says in message
    assert "--" + list(option)[-1].replace("_", "-") in message
    (only,) = read(text, **option).prices
    assert (only.start, only.price) == (utc(start + "T00:00"), Decimal(price))


def test_one_telling_value_settles_the_whole_column():
    found = read("start;EUR/MWh\n01/02/2027 00:00Z;1.234\n13/02/2027 00:00Z;98,5")
    assert rows_of(found) == periods(
        ("2027-02-01T00:00", "2027-02-13T00:00", "1.234"), ("2027-02-13T00:00", None, "0.0985")
    )


@pytest.mark.parametrize(
    ("old", "new", "says"),
    [
        ("-0.015", "", "line 3: there is no price"),
        ("-0.015", "NaN", "line 3: the price 'NaN' is not a number"),
        ("-0.015", "5%", "line 3: the price '5%' is not a number"),
        ("-0.015", "--1", "line 3: the price '--1' is not a number"),
        ("-0.015", "1e99", "line 3: '1e99' is out of range"),
        ("-0.015", "0,015", "line 3: the comma in '0,015' also separates columns"),
        ("-0.015", '"0,015"', "line 3: '0,015' is not a number with a decimal point"),
        ("-0.015", "£0.015", "line 3: '£' contradicts"),
        ("-0.015", '0.1,"oops', "line 3: a quotation mark is not closed"),
        ("2027-01-15 14:00", "soon", "line 3: 'soon' is not a date"),
        ("2027-01-15 15:00", "", "line 4: '' is not a date"),
        ("2027-01-15 13:00", "2027-02-30 13:00", "line 2: '2027-02-30 13:00' is not a date"),
        ("2027-01-15 13:00", "1999-01-15 13:00", "line 2: the year 1999"),
        ("14:00", "13:00", "line 2 and line 3 both give a price for 2027-01-15T12:00:00Z"),
        ("14:00", "14:00 - 15:30", "line 3 and line 4 both give a price"),
        ("14:00", "14:00 - 2027-01-15 13:00", "line 3: the end"),
        ("01-15 14:00", "03-28 02:30", "line 3: 2027-03-28 02:30 does not exist in Europe/Berlin"),
        ("01-15 14:00", "10-31 02:30", "line 3: 2027-10-31 02:30 happens twice"),
    ],
)
def test_a_bad_row_is_refused_with_its_line(old, new, says):
    assert says in refusal(CLEAN.replace(old, new), timezone="Europe/Berlin")


def test_a_bad_first_row_is_not_taken_for_a_title():
    assert "line 1: 'x' is not a date" in refusal("x" + AGILE[20:] + AGILE)


def test_a_decimal_comma_between_commas_is_not_cut_off_in_agile():
    assert "'9,702'" in refusal(AGILE.replace(".", ","))


def test_headings_alone_are_no_prices():
    with pytest.raises(NoPricesError):
        read(HEADER)


@pytest.mark.parametrize("option", [{"currency": "GBP"}, {"unit": "EUR/MWh"}, {"unit": "ct/kWh"}])
def test_an_option_does_not_convert(option):
    assert "EUR per kWh, which contradicts --" in refusal(CLEAN, timezone="UTC", **option)


def test_the_configuration_only_fills_silences():
    site = {"default_currency": "SEK", "default_timezone": "Europe/Stockholm"}
    assert read(CLEAN, **site).currency == "EUR"
    found = read(CLEAN.replace(" (EUR/kWh)", ""), **site)
    assert (found.currency, rows_of(found)) == ("SEK", EXPECTED)
    assert found.notes == ("No full unit is stated: read as SEK per kWh.",)


def test_markup_comes_before_tax():
    found = read(CLEAN, timezone="UTC", markup="0.02", tax="21%")
    assert prices_of(found) == ["0.3267", "0.00605", "0.3872"]
    assert found.notes == ("Added 0.02 EUR per kWh, then 21% tax.",)


def test_octopus_headings_mean_pence_with_vat():
    text = "value_exc_vat,value_inc_vat,valid_from,valid_to\n20,21,2027-01-15T00:00Z,\n"
    assert rows_of(read(text)) == periods(("2027-01-15T00:00", None, "0.21"))
    assert prices_of(read(text, column="value_exc_vat")) == ["0.2"]
    assert "The file's prices included VAT already." in read(text, tax=5).notes


@pytest.mark.parametrize(
    ("starts", "ends"),
    [
        ("00:00", "-"),
        ("00:00 07:00 16:00 19:00", "07:00 16:00 19:00 -"),
        ("00:00 01:00 02:00 03:00 06:00 07:00", "01:00 02:00 03:00 04:00 07:00 08:00"),
        (
            "00:00 01:00 02:00 02:15 02:30 02:45 03:00 03:15 03:30",
            "01:00 02:00 02:15 02:30 02:45 03:00 03:15 03:30 03:45",
        ),
    ],
    ids=["until changed", "uneven", "missing rows", "two resolutions"],
)
def test_ends_where_the_file_has_none(starts, ends):
    found = read("start,p/kWh\n" + "".join(f"2027-01-15 {t}Z,9\n" for t in starts.split()))
    assert [f"{p.end:%H:%M}" if p.end else "-" for p in found.prices] == ends.split()
    gap = "There is no price from 2027-01-15T04:00:00Z to 2027-01-15T06:00:00Z."
    assert found.notes == (gap,) * ("06:00" in starts)


@pytest.mark.parametrize("ends", [("03-31", "06-30"), ("04-01", "07-01")])
def test_whole_days_with_or_without_their_last(ends):
    text = "from,to,p/kWh\n2027-01-01,2027-{},24\n2027-04-01,2027-{},22".format(*ends)
    assert rows_of(read(text, timezone="Europe/London")) == periods(
        ("2027-01-01T00:00", "2027-03-31T23:00", "0.24"),
        ("2027-03-31T23:00", "2027-06-30T23:00", "0.22"),
    )


@pytest.mark.parametrize("order", [1, -1], ids=["oldest first", "newest first"])
@pytest.mark.parametrize(
    ("day", "hours"),
    [
        ("2027-10-31", "01:00 02:00 02:00 03:00"),
        ("2027-10-31", "01:00-02:00 02:00-03:00 02:00-03:00 03:00-04:00"),
        ("2027-10-31", "01:00-02:00 02:00-02:00 02:00-03:00 03:00-04:00"),
        ("2027-03-28", "00:00 01:00 03:00 04:00"),
        ("2027-03-28", "00:00-01:00 01:00-02:00 03:00-04:00 04:00-05:00"),
        ("2027-03-28", "00:00-01:00 01:00-03:00 03:00-04:00 04:00-05:00"),
    ],
)
def test_local_hours_run_on_through_a_clock_change(day, hours, order):
    rows = [f"{day},{hour},{n}" for n, hour in enumerate(hours.split(), 1)][::order]
    found = read("\n".join(["date,time,ct/kWh", *rows]), currency="EUR", timezone="Europe/Berlin")
    assert [(p.start.hour, p.end.hour) for p in found.prices] == [(23, 0), (0, 1), (1, 2), (2, 3)]
    assert [p.end for p in found.prices[:-1]] == [p.start for p in found.prices[1:]]
    assert prices_of(found) == ["0.01", "0.02", "0.03", "0.04"]


def test_a_repeated_hour_in_shuffled_rows_is_ambiguous():
    rows = [f"2027-10-31 0{hour}:00,{n}" for n, hour in enumerate("31242")]
    assert "happens twice" in refusal("\n".join([HEADER, *rows]), timezone="Europe/Berlin")
