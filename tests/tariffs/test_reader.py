"""Detection, limits, and input that is no tariff at all."""

import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sedaemon import currency
from sedaemon.errors import InputError
from sedaemon.tariffs import MAX_BYTES, read_tariff
from tests.tariffs.reading import read, refusal
from tests.tariffs.samples import REFUSALS, SAMPLES


@pytest.mark.parametrize("kind", SAMPLES)
def test_the_contents_decide_the_format(kind):
    assert read(SAMPLES[kind], "download.txt", default_timezone="UTC").format == kind


@pytest.mark.parametrize("says", REFUSALS)
def test_refusals(says):
    assert says in refusal(REFUSALS[says])


def test_a_file_that_is_missing_or_too_large(tmp_path):
    path = tmp_path / "prices.csv"
    with pytest.raises(InputError, match="No such file"):
        read_tariff(path)
    path.write_bytes(bytes(MAX_BYTES + 1))
    with pytest.raises(InputError, match="larger than the limit of 16,000,000"):
        read_tariff(path)
    assert "larger than the limit" in refusal(path.read_bytes())


@pytest.mark.parametrize("kind", SAMPLES)
@settings(max_examples=60)
@given(data=st.data())
def test_a_damaged_file_is_read_or_refused(kind, data):
    text = SAMPLES[kind]
    cut = data.draw(st.integers(0, len(text)))
    patch = data.draw(st.text('019-+.,;:"[]{}<>/eTZ \n\0é', max_size=4))
    damaged = text[:cut] + patch + text[cut + data.draw(st.integers(0, 8)) :]
    with contextlib.suppress(InputError):
        assert currency.is_known(read(damaged, default_timezone="Europe/London").currency)


@pytest.mark.parametrize(
    ("letters", "number", "places"), [("GBP", 826, 2), ("JPY", 392, 0), ("BHD", 48, 3)]
)
def test_currencies(letters, number, places):
    assert currency.to_number(letters.lower()) == number
    assert currency.from_number(number) == letters
    assert currency.minor_units(letters) == places


def test_unknown_currencies():
    assert currency.from_number(1) is None
    with pytest.raises(InputError, match="'pounds' is not an ISO 4217 currency"):
        currency.parse("pounds")
