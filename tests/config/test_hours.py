"""Hours and zones as people write them, and what `check-config` says of who is told."""

from datetime import datetime, timedelta

import pytest

from headend import ConfigError, parse_config
from headend.config import config_warnings

MONDAY = datetime(2027, 1, 11)
PHONE = {"type": "webhook", "url": "https://pager.example/", "send": "incidents"}


def site(in_service=True, outputs=None, **more):
    gate = {"model": "ISL59605", "bus": "rack", "select": 1, "in_service": in_service, "labels": {"building": "North"}}
    tables = {"buses": {"rack": {"type": "spi", "backend": "sim"}}, "devices": {"gate": gate}, "outputs": outputs or {}}
    return parse_config({"site": "depot", **tables, **more})


@pytest.mark.parametrize(
    ("text", "hours"),
    [
        ("Mon-Tue 07:00-09:00, Sat 08:00-09:00", [7, 8, 31, 32, 128]),
        ("monday to tuesday 7am \N{EN DASH} 9 AM; Sat 8.00-9.00", [7, 8, 31, 32, 128]),
        ("Sun 23:00-02:00", [0, 1, 167]),
        ("Sun-Mon", [*range(24), *range(144, 168)]),
        ("23:00-24:00", list(range(23, 168, 24))),
        ("except Sun 02:00-03:00", [hour for hour in range(168) if hour != 146]),
        ("Thurs 12am-12pm", list(range(72, 84))),
    ],
)
def test_hours_of_the_week(text, hours):
    in_service = site(text).devices["gate"].in_service
    assert [hour for hour in range(168) if MONDAY + timedelta(hours=hour) in in_service] == hours


@pytest.mark.parametrize(
    "text", ["", "9-5", "Mon-Fry", "S", "08:00", "08:00-08:00", "07:60-09:00", "Mon,", "except Mon-Sun", 7]
)
def test_bad_hours_name_the_key_and_show_an_example(text):
    with pytest.raises(ConfigError, match=r'devices\.gate\.in_service: .*"Mon-Fri 07:00-19:00'):
        site(text)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"timezone": "London"}, "timezone: .*Did you mean Europe/London"),
        ({"timezone": "../../etc/passwd"}, 'timezone: must be a zone such as "Europe/London"'),
        ({"dashboard_url": "https://kim:s3cret@cctv.example/"}, "dashboard_url: must be like .* no login"),
        ({"outputs": {"a": {**PHONE, "send": "events", "hours": "Mon"}}}, 'outputs.a.hours: .*send = "incidents"'),
        ({"outputs": {"a": {**PHONE, "severities": ["majr"]}}}, "Did you mean major"),
        ({"outputs": {"a": {**PHONE, "select": "gate,"}}}, "outputs.a.select: .*no selector"),
    ],
)
def test_mistakes(keys, cause):
    with pytest.raises(ConfigError, match=cause) as error:
        site(**keys)
    assert "s3cret" not in str(error.value)


@pytest.mark.parametrize(
    ("in_service", "outputs", "warning"),
    [
        (
            True,
            [{"select": "building=Nort"}],
            "select: matches nothing. No device matches 'building=Nort'. Did you mean North?",
        ),
        (True, [{"hours": "Mon-Fri"}, {"hours": "Sat"}], "hours cover Sun 00:00 to Mon 00:00, so a fault of gate"),
        (True, [{"hours": "08:00-18:00"}, {"hours": "18:00-08:00"}], None),
        (True, [{"hours": "08:00-18:00"}, {}], None),
        (True, [{"hours": "08:00-18:00"}, {"severities": ["minor"]}], "hours cover Mon 18:00 to Tue 08:00"),
        ("09:00-17:00", [{"hours": "08:00-18:00"}], None),
    ],
)
def test_warnings_of_who_is_not_told(in_service, outputs, warning):
    config = site(in_service, {f"phone{n}": {**PHONE, **each} for n, each in enumerate(outputs)})
    found = [each for each in config_warnings(config) if each.startswith("outputs")]
    assert [warning in each for each in found] == [True] * bool(warning), found
