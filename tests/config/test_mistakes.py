"""What is wrong with a config is listed at once, by key, with a way out and without a secret."""

import copy
import datetime
import json
import tomllib

import pytest

from headend.config import config_warnings, load_config, parse_config
from headend.support import limits
from headend.support.errors import ConfigError
from tests.support import ROOT, run_headend, to_toml

EXAMPLE = tomllib.loads((ROOT / "config/headend.toml").read_text(encoding="utf-8"))
SECRET = "correct-horse"
# By key: a bad value, or None to leave the key out, and part of what must be said.
MISTAKES = [
    ("site", None, 'Add site = "depot"'),
    ("site", "main depot", 'Try "main-depot"'),
    ("site", "a/b", 'Try "a-b"'),
    ("state_dir", "", "cannot be empty"),
    ("state_dir", "$NO_SUCH_VARIABLE/state", "$NO_SUCH_VARIABLE, which is not set"),
    ("readonly", True, "Did you mean read_only?"),
    ("mqtt.read_only", True, "Move it to the top"),
    ("mqtt.Host", "box", "Did you mean host?"),
    ("mqtt.host", "box:1883", "The port has its own key"),
    ("mqtt.host", "[::1]:1883", "The port has its own key"),
    ("mqtt.port", 70000, "from 1 to 65535"),
    ("mqtt.prefix", "cctv/#", "no +, #"),
    ("mqtt.prefix", "$SYS", "must be a topic"),
    ("mqtt.ca_file", "absent.crt", "No such file"),
    ("mqtt.cert_file", "absent.crt", "No such file"),
    ("buses.rack1.type", "spy", "Did you mean spi?"),
    ("buses.modems.type", "iic", "Did you mean i2c?"),
    ("buses.modems.device", None, 'Add device = "/dev/i2c-1"'),
    ("buses.modems.device", 1, 'full path, such as "/dev/i2c-1"'),
    ("devices.gate.model", "ISL5905", "Did you mean ISL59605?"),
    ("devices.gate.bus", "rak1", "Did you mean rack1?"),
    ("devices.gate.bus", "modems", "needs type spi or gpio"),
    ("devices.gate.select", None, "Add select = 17"),
    ("devices.gate.select", 1.5, "whole number"),
    ("devices.gate.loss_afer", 1, "Did you mean loss_after?"),
    ("devices.gate.loss_after", "1:30", '"2 min"'),
    ("journal.max_age", "3m", "minutes or months"),
    ("devices.gate.cable", "1200 m", "{ type = ..., length = ... }"),
    ("devices.gate.cable.length", "1,200 m", 'Write "1200 m" or "1.2 m"'),
    ("devices.gate.cable.length", 1200, "with its unit"),
    ("devices.gate.cable.length", "1200", "with its unit"),
    ("devices.gate.cable.length", "-5 m", "negative"),
    ("devices.gate.settings.mode", "continous", "Did you mean continuous?"),
    ("devices.gate.settings.mod", "manual", "Did you mean mode?"),
    ("devices.control-room.select", 17, "line 17 is taken by devices.gate.select"),
    ("devices.yard.pins.color", 17, "line 17 is taken by devices.gate.select"),
    ("devices.yard.pins.color", 5, "line 5 is taken by devices.yard.pins.locked"),
    ("devices.lobby.address", 38, "Did you mean 0x38?"),
    ("devices.lobby.settings", {"transmitter": False}, "allow_unsafe = true"),
    ("devices.Gate", {"model": "ISL59605", "bus": "rack1", "select": 3}, "only in letter case"),
]
ODD_VALUES = [True, -1, "", {"a": {}}]


def edited(changes):
    config = copy.deepcopy(EXAMPLE)
    for key, value in changes.items():
        *path, last = key.split(".")
        table = config
        for part in path:
            table = table.setdefault(part, {})
        table[last] = value
        if value is None:
            del table[last]
    return config


def problems(config):
    with pytest.raises(ConfigError) as refusal:
        parse_config(config)
    return dict(problem.split(": ", 1) for problem in refusal.value.problems)


def keys_of(table, above=""):
    for key, value in table.items():
        yield above + key
        if isinstance(value, dict):
            yield from keys_of(value, f"{above}{key}.")


@pytest.mark.parametrize(("key", "value", "advice"), MISTAKES)
def test_one_mistake_is_one_problem_with_its_key_and_advice(key, value, advice):
    found = problems(edited({key: value}))
    assert list(found) == [key]
    assert advice in found[key]


def test_a_mistake_hides_no_other():
    changes = {
        "site": "a b",
        "state_dir": [],
        "mqtt.ca_file": "absent.crt",
        "mqtt.cert_file": "absent.crt",
        "devices.gate.name": [],
        "devices.gate.cable.type": "string",
        "devices.gate.cable.length": "1,200 m",
        "devices.gate.settings.mode": "fast",
        "devices.lobby.model": "TW38",
        "devices.lobby.adress": 0x1C,
        "devices.lobby.lock_after": "soon",
        "devices.control-room.select": 17,
    }
    assert problems(edited(changes)).keys() == changes.keys()


def test_one_address_in_its_two_forms_is_taken_twice():
    second = {"model": "TW3811", "bus": "modems", "address": "0x38"}
    assert "0x1C is taken by devices.lobby" in problems(edited({"devices.hall": second}))["devices.hall.address"]


def test_two_buses_cannot_share_a_controller():
    second = {"type": "spi", "device": "/dev/spidev0.1"}
    assert "same wires as bus rack1" in problems(edited({"buses.rack2": second}))["buses.rack2.device"]


def test_a_bus_name_that_fits_two_buses_is_not_guessed():
    twin = {"buses.rack-1": {"type": "spi", "device": "/dev/spidev1.0"}}
    assert list(problems(edited({**twin, "devices.gate.bus": "Rack 1"}))) == ["devices.gate.bus"]
    assert parse_config(edited({**twin, "devices.gate.bus": "rack-1"})).devices["gate"].bus == "rack-1"


@pytest.mark.parametrize("name", ["a/b", "a+", "#", "a b", "", " ", "tür", "a\n", "a\0", "x" * 65])
def test_an_id_that_would_break_a_topic_is_refused(name):
    [problem] = problems(edited({f"devices.{name}": {"model": "ISL59605", "bus": "rack1", "select": 3}})).values()
    assert "letters, digits" in problem


def test_a_wrong_type_in_any_position_is_refused_under_its_key():
    for key in keys_of(parse_config(EXAMPLE).model_dump()):
        for value in (datetime.date(2026, 1, 1), [float("nan")]):
            assert key in problems(edited({key: value})), (key, value)
        for value in ODD_VALUES:
            try:
                config_warnings(parse_config(edited({key: value})))
            except ConfigError as refusal:
                assert "Value error" not in str(refusal), (key, value)


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("site = depot", "in quotes"),
        ("site = \u201cdepot\u201d", "curly quotes"),
        ("site: depot", "key = value"),
        ("read_only = True", "lower case"),
        ('state_dir = "C:\\Users"', "single quotes"),
        ("[devices.a]\n[devices.a]", "twice"),
        ("[[devices]]", "must be a table"),
        pytest.param("#" * (limits.CONFIG_BYTES + 1), "limit of 2 MB", id="size"),
        pytest.param("a = " + "[" * 5000, "nested", id="arrays"),
        pytest.param("read_only" + ".a" * 2000 + " = 1", "limit of 16 levels", id="dotted keys"),
        pytest.param("[devices.a]\nmodel = 0x" + "F" * 5000, "too large", id="number"),
    ],
)
def test_a_file_that_cannot_be_parsed_says_why(tmp_path, text, advice):
    (tmp_path / "site.toml").write_text(text, encoding="utf-8")
    with pytest.raises(ConfigError, match=advice):
        load_config(tmp_path / "site.toml")


def test_the_largest_site_loads_and_a_larger_one_is_refused(tmp_path):
    buses = {f"bus{n}": {"type": "spi", "backend": "sim"} for n in range(limits.BUSES)}
    devices = {
        f"camera{n}": {**EXAMPLE["devices"]["gate"], "bus": f"bus{n % limits.BUSES}", "select": n // limits.BUSES}
        for n in range(limits.DEVICES)
    }
    site = {"site": "depot", "buses": buses, "devices": devices}
    (tmp_path / "site.toml").write_text(to_toml(site))
    assert len(load_config(tmp_path / "site.toml").devices) == limits.DEVICES
    for section, limit in (("devices", limits.DEVICES), ("buses", limits.BUSES)):
        assert f"limit of {limit}" in problems({**site, section: {**site[section], "more": {}}})[section]


@pytest.mark.parametrize(
    "line",
    [
        f"password = {SECRET}",
        f'password = "{SECRET}',
        f'password = ["{SECRET}"]',
        f'pasword = "{SECRET}"',
        f'password = "{SECRET}"\npassword_file = "other"',
        f'password = "{SECRET}\\nmore"',
        f'host = "mqtt://me:{SECRET}@box"',
        f'cert_file = "a"\nkey_file = """-----BEGIN PRIVATE KEY-----\n{SECRET}\n"""',
        'password_file = "two-lines"',
    ],
)
def test_an_error_shows_no_secret(tmp_path, line):
    (tmp_path / "two-lines").write_text(f"me\n{SECRET}\n")
    (tmp_path / "site.toml").write_text(f'site = "depot"\n[mqtt]\nusername = "me"\n{line}\n')
    with pytest.raises(ConfigError) as refusal:
        load_config(tmp_path / "site.toml")
    assert SECRET not in str(refusal.value)


def test_a_login_that_is_likely_to_lack_tls_gets_a_warning():
    config = parse_config(edited({"mqtt": {"host": "broker.example", "port": 8883, "username": "me"}}))
    assert len([each for each in config_warnings(config) if "Set tls = true" in each]) == 2


def test_check_config_lists_the_problems_and_exits_78(tmp_path):
    (tmp_path / "bad.toml").write_text(to_toml(edited({"state_dir": 1.5, "devices.gate.cable.length": "1,200 m"})))
    (tmp_path / "binary.toml").write_bytes(bytes(range(255, -1, -1)))
    for name, starts in {
        "bad.toml": ["state_dir: ", "devices.gate.cable.length: "],
        "binary.toml": [str(tmp_path)],
        "absent.toml": [str(tmp_path)],
    }.items():
        done = run_headend("check-config", tmp_path / name)
        assert (done.returncode, done.stdout) == (78, "")
        for line, start in zip(done.stderr.splitlines(), starts, strict=True):
            assert line.startswith(f"error: {start}")


def test_json_has_the_defaults_and_no_secret(tmp_path):
    config = edited({"mqtt.username": "me", "mqtt.password": SECRET, "buses.rack1.options": {"token": SECRET}})
    (tmp_path / "site.toml").write_text(to_toml(config))
    done = run_headend("check-config", tmp_path / "site.toml", "--json")
    assert json.loads(done.stdout)["devices"]["gate"]["loss_after"] == 0.2
    assert SECRET not in done.stdout + done.stderr + repr(parse_config(config))
    assert parse_config(config).buses["rack1"].options == {"token": SECRET}
