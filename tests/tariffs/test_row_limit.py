"""A file with too many rows is refused by counting them. Here the limit is 200."""

import pytest

from sedaemon.errors import InputError
from sedaemon.tariffs import ReadOptions, parse_tariff, quotes
from sedaemon.tariffs.formats import spreadsheet

LIMIT = 200
OPTIONS = ReadOptions(unit="GBP/kWh", timezone="UTC")
# Each has a fault that parsing would report, if it were reached.
TOO_LONG = {
    "csv": "start,price\n" + "2027-01-31 16:30,0.2\n" * LIMIT + "no date,0.2\n",
    "json": '{"results": [' + "{}," * (LIMIT + 1) + "oops",
    "xml": "<a>" + "<Point></Point>" * (LIMIT + 1) + "</oops>",
}


@pytest.fixture(autouse=True)
def low_limit(monkeypatch):
    monkeypatch.setattr(quotes, "MAX_PRICES", LIMIT)
    monkeypatch.setattr(spreadsheet, "MAX_PRICES", LIMIT)


@pytest.mark.parametrize("kind", TOO_LONG)
def test_too_many_rows_are_refused_before_they_are_parsed(kind):
    with pytest.raises(InputError, match="more prices than the limit of 200"):
        parse_tariff(TOO_LONG[kind].encode(), "prices", OPTIONS)


def test_the_limit_is_for_each_area():
    rows = [f"{1_800_000_000 + 900 * n},{area},0.2" for n in range(LIMIT) for area in "AB"]
    text = "\n".join(["start,area,price", *rows])
    found = parse_tariff(text.encode(), "prices", OPTIONS.model_copy(update={"area": "A"}))
    assert len(found.prices) == LIMIT
