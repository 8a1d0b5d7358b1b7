"""Mistakes in the office's config."""

import pytest

from headend.office.config import load_office_config
from headend.support.errors import ConfigError


@pytest.fixture
def load(tmp_path):
    def load(text):
        (path := tmp_path / "office.toml").write_text(text)
        return load_office_config(path)

    return load


def test_the_defaults(load, monkeypatch):
    monkeypatch.setenv("STATE_DIRECTORY", "/var/lib/headend-office")
    config = load("[http]")
    assert (config.silent_after, config.target, config.http.listen) == (180, None, "127.0.0.1:8481")
    assert (config.find_database(), str(config.state_dir)) == ("sqlite:///office.sqlite3", "/var/lib/headend-office")
    assert load('[http]\nlisten = "localhost"').http.listen == "127.0.0.1:8481"


@pytest.mark.parametrize("typed", ['"99.5%"', '"99,5 %"', "99.5"])
def test_a_target_is_a_percentage(load, typed):
    config = load(f'target = {typed}\n[sites.depot]\ntarget = "99.9%"')
    assert (config.target_of("mall"), config.target_of("depot")) == (0.995, 0.999)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("target = 0.995", 'target: must be a percentage such as "99.5%"'),
        ('target = "101%"', "target: must be a percentage"),
        ('silent_after = "0.5 s"', "silent_after: must be from 1 to"),
        ('silent_afetr = "1 min"', "Did you mean silent_after?"),
        ('[mqtt]\nsilent_after = "1 min"', "mqtt.silent_after: is not a known key here. Move it to the top"),
        ('database = "mysql://kim:s3cret@db/x"', "database: must be like"),
        ('database = "postgresql://kim:s3cret@db:port/x"', "database: must be like"),
        ('database_file = "missing"', "database_file: "),
        ('site = "depot"', "site: is not a known key"),
        ("[devices.gate]", "This is a site's config"),
        ('[sites."a b"]', "the name must be"),
        ('[sites.depot]\nlabels = { Site = "x" }', "sites.depot.labels.Site: cannot be a label"),
        ('[sites.depot]\ncustomer = "Acme"', "sites.depot.customer: is not a known key"),
        ("sites = 3", "sites: must be a table"),
        ('[outputs.pager]\ntype = "webhook"', "outputs.pager.url: is missing"),
        ('[http]\nlisten = "0.0.0.0"', "0.0.0.0:8481 is not loopback, so it needs a token"),
    ],
)
def test_a_mistake_is_named(load, text, expected):
    with pytest.raises(ConfigError) as failure:
        load(text)
    assert expected in str(failure.value) and "s3cret" not in str(failure.value)
