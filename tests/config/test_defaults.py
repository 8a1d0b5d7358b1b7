"""`[defaults]`, and the spellings and warnings that an installer's first config meets."""

import json

import pytest
from jsonschema import Draft7Validator

from headend.config import config_warnings, load_config, parse_config
from headend.config.summary import read_summary
from headend.support.errors import ConfigError
from tests.support import to_toml
from tools.reference import SCHEMA


def site(defaults=None, **devices):
    buses = {"rack1": {"type": "spi", "backend": "sim"}, "modems": {"type": "i2c", "backend": "sim"}}
    defaults = {"model": "ISL59605", "bus": "rack1", **(defaults or {})}
    return {"site": "depot", "defaults": defaults, "buses": buses, "devices": devices}


def problems(config):
    with pytest.raises(ConfigError) as refusal:
        parse_config(config)
    return refusal.value.problems


def test_a_device_takes_what_its_model_has_and_its_own_value_wins(tmp_path):
    defaults = {
        "loss_after": "300 ms",
        "monochrome": False,
        "error_threshold": 7,
        "labels": {"building": "North", "power": "PSU-1"},
        "cable": {"type": "cat6"},
        "settings": {"mode": "lock_until_reset", "noise_filter": "min"},
    }
    config = site(
        defaults,
        gate={
            "select": 1,
            "labels": {"power": "PSU-3"},
            "cable": {"length": "365 m"},
            "settings": {"Mode": "continuous"},
        },
        small={"select": 2, "model": "ISL59601", "loss_after": 1},
        lobby={"model": "TW3811", "bus": "modems", "address": 0x1C},
    ) | {"state_dir": str(tmp_path)}
    (path := tmp_path / "site.toml").write_text(to_toml(config))
    gate, small, lobby = load_config(path).devices.values()
    assert (gate.loss_after, gate.monochrome, gate.cable.type, gate.cable.feet) == (0.3, False, "cat6", 1198)
    assert gate.labels == {"building": "North", "power": "PSU-3"}
    assert gate.settings == {"mode": "continuous", "noise_filter": "min"}
    assert (small.loss_after, small.settings) == (1, {"mode": "lock_until_reset"})
    assert (lobby.error_threshold, lobby.settings) == (7, {})
    assert read_summary(path).attributes == load_config(path).attributes()
    schema = Draft7Validator(json.loads(SCHEMA.read_bytes()))
    schema.validate(config)
    assert not schema.is_valid(site({"los_after": 1}))
    assert not schema.is_valid(site(gate={"selcet": 1}))


@pytest.mark.parametrize(
    ("defaults", "said"),
    [
        ({"model": "ISL5905"}, "defaults.model: must be one of"),
        ({"bus": "rak1"}, "defaults.bus: must be one of rack1, modems, not 'rak1'"),
        ({"los_after": 1}, "defaults.los_after: is not a known key. Did you mean loss_after?"),
        ({"loss_after": "5 ft"}, "defaults.loss_after: must be a time"),
        ({"error_threshold": 0}, "defaults.error_threshold: must be from 1"),
        ({"cable": {"type": "string"}}, "defaults.cable.type: must be one of"),
        ({"labels": 3}, "defaults.labels: must be a table"),
        ({"settings": {"mdoe": "manual"}}, "defaults.settings.mdoe: is no setting of any model. Did you mean mode?"),
        ({"settings": {"mode": "manuel"}}, "defaults.settings.mode: must be one of"),
    ],
)
def test_a_bad_default_is_reported_once(defaults, said):
    [problem] = problems(site(defaults, a={"select": 1}, b={"select": 2}))
    assert problem.startswith(said)


def test_a_wrong_bus_is_named_first_and_a_wrong_node_beside_the_errors():
    config = site(a={"select": "x"}, b={"select": 2, "bus": "rak1"})
    config["buses"]["rack1"] = {"type": "spi", "device": "/dev/i2c-1"}
    with pytest.raises(ConfigError) as refusal:
        parse_config(config)
    assert refusal.value.problems[0].startswith("devices.b.bus: must be one of rack1, modems, not 'rak1'")
    assert refusal.value.warnings[0].startswith("buses.rack1.device:")
    assert "there is no bus 'rack1'" in problems(site() | {"buses": {}})[0]


@pytest.mark.parametrize(
    ("typed", "cable", "assumed"),
    [
        ("Cat5e UTP", "cat5e", None),
        ("U/UTP Cat.6", "cat6", None),
        ("Cat 6 U/UTP", "cat6", None),
        ("Category 5e (CCA)", "cat5e_cca", None),
        ("RG-59/U", "rg59", None),
        ("RG59B/U CCS", "rg59_ccs", None),
        ("CAT 6A", "cat6a", "Cat 6."),
        ("Cat 6A F/UTP", "shielded", "Cat 5."),
        ("RG6", "rg6", "RG-59, copper core."),
    ],
)
def test_a_cable_as_on_its_jacket(typed, cable, assumed):
    config = parse_config(site(gate={"select": "GPIO17", "cable": {"type": typed}}))
    assert (config.devices["gate"].select, config.devices["gate"].cable.type) == (17, cable)
    assert [each.partition("assumed to reach as far as ")[2] for each in config_warnings(config)] == [assumed] * bool(
        assumed
    )


def test_a_bare_number_that_looks_like_milliseconds_stays_seconds_with_a_warning():
    config = parse_config(
        site({"poll_interval": 50}, a={"select": 1, "loss_after": 200}, b={"select": 2, "loss_after": "200 s"})
    )
    assert (config.devices["a"].poll_interval, config.devices["a"].loss_after) == (50, 200)
    assert config_warnings(config) == [
        'defaults.poll_interval: 50 is taken as seconds. Did you mean "50 ms"? If not, write "50 s".',
        'devices.a.loss_after: 200 is taken as seconds. Did you mean "200 ms"? If not, write "200 s".',
    ]


def test_a_length_is_shown_in_the_unit_that_was_written():
    config = parse_config(site(gate={"select": 1, "model": "ISL59601", "cable": {"length": "400 m"}}))
    assert config_warnings(config) == ["devices.gate: 400 m is past the ISL59601's reach of 305 m on Cat 5."]
    assert config.devices["gate"].cable.length == "1312 ft"


def test_a_guessed_encoding_is_named(tmp_path):
    (path := tmp_path / "site.toml").write_bytes('site = "a"\n# Łódź\n'.encode("cp1250"))
    assert "was read as Windows-1252" in config_warnings(load_config(path))[0]
