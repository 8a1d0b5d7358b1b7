"""The JSON Schema agrees with the loader."""

import json
import subprocess
import sys
import tomllib

import pytest
from jsonschema import Draft7Validator

from headend.config import parse_config
from headend.support.errors import ConfigError
from tests.support import ROOT, run_headend
from tools.reference import SCHEMA

EXAMPLES = [ROOT / "config/headend.toml", ROOT / "config/minimal.toml", ROOT / "daemon/headend/demo/site.toml"]


def test_the_shipped_schema_is_current():
    assert run_headend("schema").stdout == SCHEMA.read_text(encoding="utf-8"), "run `make docs`"
    Draft7Validator.check_schema(json.loads(SCHEMA.read_bytes()))


def test_the_examples_pass():
    """This validator reads patterns as JavaScript does, like an editor."""
    command = [sys.executable, "-m", "check_jsonschema", "--schemafile", SCHEMA, *EXAMPLES]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr


def verdicts(key, value):
    """Whether the schema and the loader take the full example with this key set, or left out for None."""
    table = config = tomllib.loads(EXAMPLES[0].read_text(encoding="utf-8"))
    config["devices"]["lobby"]["model"] = "TW3801"  # which has every setting of a modem
    *path, last = key.split(".")
    for part in path:
        table = table.setdefault(part, {})
    if value is None:
        del table[last]
    else:
        table[last] = value
    by_schema = Draft7Validator(json.loads(SCHEMA.read_bytes())).is_valid(config)
    try:
        parse_config(config)
    except ConfigError:
        return by_schema, False
    return by_schema, True


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("site", 12),
        ("read_only", 1),
        ("mqtt.keepalive", "1 min"),
        ("buses.rack1.type", "SPI"),
        ("buses.rack1.wiring", "4 wire"),
        ("devices.gate.model", "isl-59605"),
        ("devices.gate.settings", {"Mode": "Lock until reset"}),
        ("devices.gate.settings.noise_filter", False),
        ("devices.gate.settings.manual_length_ft", "300 m"),
        ("devices.lobby.settings.tx_rate_mbps", 36),
        ("devices.lobby.address", "0x38"),
    ],
)
def test_other_spellings_pass(key, value):
    assert verdicts(key, value) == (True, True)


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("site", None),
        ("read_onyl", True),
        ("mqtt.hots", "broker"),
        ("buses.rack1.type", "spy"),
        ("buses.rack1.name", "rack"),
        ("buses.my rack", {"type": "spi", "backend": "sim"}),
        ("devices.gate.model", "ISL59606"),
        ("devices.gate.model", None),
        ("devices.gate.select", None),
        ("devices.gate.los_after", 1),
        ("devices.gate.address", 0x1C),
        ("devices.gate.cable.lenght", "5 m"),
        ("devices.gate.settings.mdoe", "manual"),
        ("devices.gate.settings.mode", "manuel"),
        ("devices.gate.settings.cvbs_gain", 64),
        ("devices.yard.settings.mode", "manual"),
        ("devices.lobby.settings.cvbs_gain", True),
        ("devices.lobby.settings.tx_rate_mbps", 37),
        ("devices.control-room.settings.red", 2),
        ("devices.new", {"model": "ISL59601", "bus": "rack1", "select": 1, "settings": {"noise_filter": "min"}}),
    ],
)
def test_mistakes_fail(key, value):
    assert verdicts(key, value) == (False, False)
