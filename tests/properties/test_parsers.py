"""Codecs, configs and commands: any input gives a usable value or a clean refusal."""

import json
import tomllib
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from headend.chips.codecs import Scale
from headend.chips.registry import driver_for
from headend.config import config_warnings, load_config, parse_config
from headend.core.commands import Command, Transactions
from headend.support import values
from headend.support.errors import ConfigError, Refused
from headend.support.payloads import to_json
from tests.support import ROOT

TEXT = (ROOT / "config/headend.toml").read_text(encoding="utf-8")
EXAMPLE = parse_config(tomllib.loads(TEXT))
DRIVERS = [driver_for(device) for device in EXAMPLE.devices.values()]
SETTINGS = [setting for driver in DRIVERS for setting in driver.settings]
INPUTS = SETTINGS + [each for driver in DRIVERS for action in driver.actions for each in action.arguments]

quantities = st.builds(
    "{} {}".format, st.text("0123456789.,- ", max_size=8), st.sampled_from(["", "ft", "m", "km", "ms", "dB", "ns"])
)
words = st.sampled_from(["manual", "off", "Max", "steel coax", "0x1C", "TW3811", "EL9115", "gpio", "modems", "\ud800"])
scalars = st.booleans() | st.integers(-5, 130) | st.integers() | st.floats() | st.text(max_size=8) | quantities | words
names = st.sampled_from([*(each.name for each in INPUTS), "transaction", "by"]) | st.text(max_size=5)
anything = st.recursive(scalars, lambda inner: st.lists(inner) | st.dictionaries(names, inner), max_leaves=4)


@pytest.mark.parametrize("setting", SETTINGS, ids=lambda setting: setting.name)
def test_what_a_register_holds_can_be_written_back(setting):
    codec = setting.codec
    for code in range((setting.bits.mask >> setting.bits.low) + 1):
        if (value := codec.decode(code)) is not None:
            assert codec.decode(codec.encode(value)) == value


@given(st.sampled_from([each for each in SETTINGS if isinstance(each.codec, Scale)]), st.floats(0, 1))
def test_a_number_is_rounded_to_the_nearest_step(setting, fraction):
    codec = setting.codec
    value = codec.low + fraction * (codec.high - codec.low)
    code = codec.encode(value)
    assert setting.bits.get(setting.bits.put(0, code)) == code
    nearest = min(abs(codec.decode(each) - value) for each in range((setting.bits.mask >> setting.bits.low) + 1))
    assert abs(codec.decode(code) - value) <= nearest + 0.01  # decoded values have two decimals


@given(anything)
def test_a_parsed_value_parses_to_itself(typed):
    for each in INPUTS:
        try:
            value = each.parse(typed)
        except Refused:
            continue
        assert each.parse(value) == value


@given(st.integers(0, 10**7))
def test_a_grouped_length_is_read_rightly_or_refused(length):
    assert values.feet(f"{length:,} ft") == length
    for mark in ",. ":
        with suppress(Refused):
            assert values.feet(f"{length:,} m".replace(",", mark)) == pytest.approx(length / 0.3048, abs=1e-5)


def tables_in(table):
    yield table
    for value in table.values():
        if isinstance(value, dict):
            yield from tables_in(value)


def accepted_or_refused(load):
    try:
        config = load()
    except ConfigError as refusal:
        assert refusal.problems
        assert "Value error" not in str(refusal), "an exception of Python's own has reached the user"
    else:
        config_warnings(config)
        json.dumps(config.model_dump(mode="json"), allow_nan=False)


@given(st.data())
def test_a_config_with_any_values_is_accepted_or_refused(data):
    config = tomllib.loads(TEXT)
    known = [sorted(table) for table in tables_in(EXAMPLE.model_dump()) if table]
    for _ in range(data.draw(st.integers(1, 3))):
        table = data.draw(st.sampled_from(list(tables_in(config))))
        keys = next((each for each in known if table.keys() <= set(each)), ["mode"])
        table[data.draw(st.sampled_from(keys) | names)] = data.draw(anything)
    accepted_or_refused(lambda: parse_config(config))


@given(st.sampled_from(["utf-8", "utf-16", "cp1252"]), st.integers(0, len(TEXT)), st.integers(0, 40), st.binary())
def test_a_damaged_file_is_accepted_or_refused(tmp_path_factory, encoding, start, length, inserted):
    path, saved = tmp_path_factory.getbasetemp() / "damaged.toml", TEXT.encode(encoding)
    path.write_bytes(saved[:start] + inserted + saved[start + length :])
    accepted_or_refused(lambda: load_config(path))


objects = st.dictionaries(names, st.none() | anything, max_size=3)
payloads = st.binary() | (objects | anything).map(lambda value: json.dumps(value).encode())


@given(st.none() | names, payloads)
def test_any_command_is_refused_or_fits_the_registers_and_is_answered_once(key, payload):
    for driver in DRIVERS:
        for action in (None, *driver.actions):
            results = []
            command = Command("gate", results.append, "test", action and action.name)
            try:
                command.read(None if action else key, payload)
                assert not Transactions().is_repeat(command)
                if action:
                    command.succeed(action.parse(command.arguments))
                else:
                    writes = driver.writes(driver.parse(command.arguments), {})
                    assert all(0 <= byte <= 0xFF for _, byte in writes)
                    command.succeed({})
            except Refused as refusal:
                command.fail(refusal)
            command.fail("a second answer")
            [result] = results
            assert not isinstance(result.get("transaction"), bool)
            assert json.loads(to_json(result).encode())["status"] in ("ok", "error")
