"""A config as people save and type it gives the same result as a clean one."""

import codecs

import pytest

from headend.config import load_config
from headend.support import values
from headend.support.errors import ConfigError, Refused

CLEAN = """\
site = "depot"
read_only = true
[buses.rack1]
type = "spi"
device = "/dev/spidev0.0"
wiring = "4-wire"
speed_hz = 4100000
[buses.modems]
type = "i2c"
device = "/dev/i2c-1"
[devices.gate]
name = "Entrée Süd €"
model = "ISL59605"
bus = "rack1"
select = 17
loss_after = 0.25
cable = { type = "cat5e", length = "1200 ft" }
settings = { mode = "lock_until_reset", freeze = "off" }
[devices.lobby]
model = "TW3801"
bus = "modems"
address = 0x1C
"""
SAVED = {
    "UTF-8 with a mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 LE": codecs.BOM_UTF16_LE + CLEAN.encode("utf-16-le"),
    "UTF-16 BE": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "UTF-16 LE without a mark": CLEAN.encode("utf-16-le"),
    "UTF-16 BE without a mark": CLEAN.encode("utf-16-be"),
    "UTF-16 with CRLF": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "CRLF": CLEAN.replace("\n", "\r\n").encode(),
    "CR": CLEAN.replace("\n", "\r").encode(),
    "no last line ending": CLEAN.rstrip().encode(),
}
TYPED = {
    '"ISL59605"': ['"isl59605"', '" ISL 59605 "'],
    '"TW3801"': ['"tw-3801"'],
    '"spi"': ['"SPI"'],
    '"rack1"': ['"Rack 1"'],
    '"4-wire"': ['"4 Wire"', '"4wire"'],
    '"cat5e"': ['"Cat 5e"', '"CAT-5E"'],
    '"lock_until_reset"': ['"Lock until reset"', '"LOCK-UNTIL-RESET"'],
    '"off"': ["false", '"OFF"'],
    "true": ['"Yes"', "1"],
    "17": ['"17"', "0x11", "17.0"],
    "0.25": ['"250 ms"', '"0,25 s"', '"250MS"'],
    "4100000": ['"4.1 MHz"', '"4,100,000"'],
    '"1200 ft"': ['"1,200 ft"', '"1200FT"', '"1\u00a0200 feet"', '"1200\'"', '"365.76 m"', '"365,76 m"'],
    "0x1C": ['"0x38"', "0x38", '"0X1c"', "28", '"38h"'],
}


@pytest.fixture
def load(tmp_path):
    def load(saved):
        (tmp_path / "site.toml").write_bytes(saved if isinstance(saved, bytes) else saved.encode())
        return load_config(tmp_path / "site.toml")

    return load


def test_the_clean_config_means_what_it_says(load):
    config = load(CLEAN)
    gate = config.devices["gate"]
    assert (gate.name, gate.select, gate.loss_after, gate.cable.feet) == ("Entrée Süd €", 17, 0.25, 1200)
    assert gate.settings == {"mode": "lock_until_reset", "freeze": "off"}
    assert (config.devices["lobby"].address, config.read_only) == (0x1C, True)


@pytest.mark.parametrize("form", SAVED)
def test_however_it_is_saved(load, form):
    assert load(SAVED[form]) == load(CLEAN)


@pytest.mark.parametrize(("clean", "typed"), [(clean, each) for clean, forms in TYPED.items() for each in forms])
def test_however_it_is_typed(load, clean, typed):
    assert CLEAN.count(f"= {clean}") == 1
    assert load(CLEAN.replace(f"= {clean}", f"= {typed}")) == load(CLEAN)


def test_another_code_page_is_refused_and_not_garbled(load):
    with pytest.raises(ConfigError, match=r"line 12\). Save it as UTF-8"):
        load(CLEAN.replace("Entrée Süd €", "Северные ворота").encode("cp1251"))


def test_paths_start_at_the_config_and_are_expanded(load, tmp_path, monkeypatch):
    monkeypatch.setenv("PLACE", "kept")
    assert load('state_dir = "$PLACE/state"\n' + CLEAN).state_dir == tmp_path / "kept/state"


@pytest.mark.parametrize("typed", ["1,200 m", "1.200 m", "1,234 m", "1.234 ft", "1,234 km"])
def test_both_suggestions_for_an_ambiguous_length_are_accepted(typed):
    with pytest.raises(Refused, match="ambiguous") as refusal:
        values.feet(typed)
    long, short = str(refusal.value).split('"')[3::2]
    assert values.feet(long) == pytest.approx(1000 * values.feet(short))
