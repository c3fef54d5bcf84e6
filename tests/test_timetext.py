from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest

from sedaemon.errors import InputError
from sedaemon.timetext import parse_duration, parse_moment

NOW, LONDON = datetime(2026, 7, 1, 12, tzinfo=UTC), ZoneInfo("Europe/London")


@pytest.mark.parametrize(
    ("text", "seconds"), [("45s", 45), ("1h30m", 5400), (" 1.5 H ", 5400), ("2 days 1 min", 172860)]
)
def test_durations(text, seconds):
    assert parse_duration(text).total_seconds() == seconds


@pytest.mark.parametrize("text", ["", "30", "-5m", "1 month", "m", "999999999w", "1h30"])
def test_a_duration_without_a_clear_unit_or_beyond_the_limit_is_refused(text):
    with pytest.raises(InputError):
        parse_duration(text)


@pytest.mark.parametrize(
    ("text", "utc"),
    [
        ("now", "2026-07-01T12:00"),
        ("+30m", "2026-07-01T12:30"),
        ("-1d", "2026-06-30T12:00"),
        ("17:00", "2026-07-01T16:00"),
        ("9:00", "2026-07-02T08:00"),
        ("2026-12-01 17:00", "2026-12-01T17:00"),
        ("2026-07-01t17:00z", "2026-07-01T17:00"),
        ("2026-10-25T01:30+01:00", "2026-10-25T00:30"),
    ],
)
def test_moments(text, utc):
    assert parse_moment(text, NOW, LONDON) == datetime.fromisoformat(f"{utc}Z")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("2026-10-25 01:30", "happens twice"),
        ("2026-03-29 01:30", "does not exist"),
        ("01/02/2026", "not a time"),
        ("tomorow", "'tomorow' is not a time"),
        ("+30x", "'30x' is not a duration"),
        ("25:00", "not a time"),
        ("1999-01-01", "between the years"),
    ],
)
def test_an_ambiguous_or_impossible_moment_says_why(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_moment(text, NOW, LONDON)
