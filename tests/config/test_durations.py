"""Durations as people type them."""

import pytest

from headend.history.times import parse_time
from headend.support import values
from headend.support.errors import Refused

NOW = 1_800_000_000
FORMS = {
    30: [30, "30", "30s", "30 secs.", "0.5m", "0,5 min"],
    150: ["2m30s", "2m30", "2 min 30 sec"],
    1800: ["30m", "30 M", "30min", "30 mins", ".5h"],
    5400: [
        *("1h30m", "1h 30min", "1 hour 30 minutes", "1 hour and 30 minutes", "1 hr, 30 min", "1 hr. 30 min."),
        *("1.5h", "1,5 h", "90 mins", "1h30", "1 h 30", " 1H30M "),
    ],
    3900: ["1h05", "1h5m"],
    7200: ["2hrs", "2 Hours", "7 200", "7 200 s"],
    93784.5: ["1d2h3m4.5s", "1 day, 2 hours, 3 minutes and 4.5 seconds", "1d 2h 3m 4s 500ms"],
    1_296_000: ["2wks 1d"],
}


@pytest.mark.parametrize("seconds", FORMS)
def test_each_form_is_read(seconds):
    assert {typed: values.seconds(typed) for typed in FORMS[seconds]} == dict.fromkeys(FORMS[seconds], seconds)


@pytest.mark.parametrize(
    "typed",
    [
        *("1:30", "1 30", "1 30m", "30m 1h", "1h 1h", "1d12", "1h90", "1.5h30m", "1h-30m", "-1h30m", "1h30x"),
        *("1x30m", "2 months", "1h and", "1h 30m later", "h", "", "1e3", "1,5,3", True, None),
    ],
)
def test_what_is_unclear_is_refused_with_good_forms(typed):
    with pytest.raises(Refused, match='"2 min" or "1h 30min"'):
        values.seconds(typed)


@pytest.mark.parametrize("read", [values.long_seconds, lambda typed: NOW - parse_time(typed, NOW)])
def test_where_months_make_sense_m_needs_an_hour_or_a_second_beside_it(read):
    assert [read(each) for each in ("1h30m", "1h30", "2m 30s", "3 min", "2hrs")] == [5400, 5400, 150, 180, 7200]
    for typed in ("3m", "3 M", "1w 3m", "3m15"):
        with pytest.raises(Refused, match=r'minutes or months\. Write "30 min" or "90 days"'):
            read(typed)


def test_a_time_ago_may_have_several_parts():
    assert parse_time("1 hour 30 minutes ago", NOW) == NOW - 5400


def test_a_bare_number_has_no_unit():
    assert all(map(values.is_bare_number, (30, 0.5, "30", " 30.5 ")))
    assert not any(map(values.is_bare_number, ("30s", "1h30", "", "nan", True, None, [30])))
