"""Rewrites the generated tables in docs/, and the config's JSON Schema, from the declarations. Run it as `make docs`.

A page asks for a table with `<!-- name -->` and `<!-- end -->`, each on a line of its own.
"""

import json
import re
from collections.abc import Callable, Container, Iterable
from functools import partial
from pathlib import Path

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from headend.chips import cables
from headend.chips.codecs import Choice, Codec, Scale, Switch
from headend.chips.declarations import Bits, Input
from headend.chips.device import DeviceConfig, SelectedConfig
from headend.chips.driver import AnyDriver, Driver, Signal
from headend.chips.faults import ALARMS, LOSSES
from headend.chips.modem_config import Board
from headend.chips.registry import DRIVER_TYPES
from headend.chips.standalone import Pins
from headend.config import BusConfig, Config, model
from headend.config.defaults import example_driver
from headend.config.descriptions import descriptions
from headend.config.homeassistant import HomeAssistantConfig
from headend.config.http import HttpConfig
from headend.config.incidents import IncidentsConfig
from headend.config.json_schema import config_schema
from headend.config.outputs import OnvifConfig, OutputConfig
from headend.office.config import OfficeConfig, SiteConfig
from headend.support import values

DOCS = Path(__file__).resolve().parents[1] / "docs"
SCHEMA = DOCS.parent / "config/headend.schema.json"
CHIPS = {driver.__module__.rpartition(".")[2]: driver for driver in DRIVER_TYPES}
"""Each driver by the name of its module, which begins the names of its tables."""
_TIME_UNITS = ("days", "h", "min", "s", "ms")
_UNITS = {values.seconds: _TIME_UNITS, values.long_seconds: _TIME_UNITS, values.size: ("GB", "MB", "kB")}


def table(heading: str, rows: Iterable[Iterable[object]]) -> str:
    lines = [heading.split(", "), ["---"] * len(heading.split(", ")), *rows]
    return "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)


def _default(field: FieldInfo) -> str:
    """As a user would write it: a time or a size has the largest unit of which it is a whole number above 1."""
    for parse in (getattr(each, "func", None) for each in field.metadata):
        for unit in _UNITS.get(parse, ()) if field.default else ():
            count = round(field.default / parse(f"1 {unit}"))
            if count > 1 and parse(f"{count} {unit}") == field.default:
                return f'`"{count} {unit}"`'
    plain = isinstance(field.default, bool | int | float | str) or (isinstance(field.default, tuple) and field.default)
    return f"`{json.dumps(field.default).removesuffix('.0')}`" if plain else ""


def keys(section: type[BaseModel], without: Container[str] = ()) -> str:
    rows, described = [], descriptions(section)
    for name, field in section.model_fields.items():
        if name in described and name not in without:
            required = (field.is_required() and name not in ("name", "state_dir")) or field.examples
            default = "required" if required else _default(field)
            rows.append((f"`{name}`", default, " ".join(described[name].split())))
    return table("Key, Default, Meaning", rows)


def _driver(chip: str) -> AnyDriver:
    """Of the model that has the most settings."""
    driver = CHIPS[chip]
    examples = (example_driver(model, driver) for model in driver.models)
    return max(examples, key=lambda each: len(each.settings))


def _values(codec: Codec | None, unit: str) -> str:
    if isinstance(codec, Choice):
        return f"{', '.join(f'`{option}`' for option in codec.options)} {unit}".strip()
    if isinstance(codec, Scale):
        return f"{codec.low:.10g} to {codec.high:.10g} {unit}".strip()
    return "`true`, `false`" if isinstance(codec, Switch) else "text"


def _place(bits: Bits | None) -> str:
    if bits is None:
        return ""
    span = f"{bits.high}:{bits.low}" if bits.high > bits.low else bits.low
    return f"0x{bits.register:02X}[{span}]"


def readings(chip: str) -> str:
    rows = [
        (f"`{each.name}`", each.label, _values(each.codec, each.unit), _place(each.bits))
        for each in _driver(chip).readings
    ]
    return table("State key, Meaning, Values, Register", rows)


def settings(chip: str) -> str:
    rows = [
        (
            f"`{each.name}`",
            each.label,
            _values(each.codec, each.unit) + "".join(f" (`{json.dumps(value)}` is unsafe)" for value in each.unsafe),
            "unknown" if each.default is None else f"`{json.dumps(each.default).strip(chr(34))}`",
            _place(each.bits),
        )
        for each in _driver(chip).settings
    ]
    return table("Setting, Meaning, Values, At power-on, Register", rows)


def actions(chip: str) -> str:
    def argument(each: Input) -> str:
        default = "" if each.default is None else f", default {each.default}"
        return f"`{each.name}` ({_values(each.codec, each.unit)}{default})"

    rows = [
        (f"`{each.name}`", each.label + " (unsafe)" * each.unsafe, ", ".join(map(argument, each.arguments)))
        for each in _driver(chip).actions
        if each not in Driver.actions
    ]
    return table("Action, Does, Arguments", rows)


def cable_types() -> str:
    def reach(part: str, cable: str) -> str:
        found = cables.equalizer_reach(part, cable)
        return f"{found.feet}{'*' * found.estimated}"

    rows = [
        (f"`{name}`", cable.label, *(reach(part, name) for part in cables.CAT5_REACH_FT))
        for name, cable in cables.CABLE_TYPES.items()
    ]
    return table(f"Type, Cable, {', '.join(cables.CAT5_REACH_FT)}", rows)


def loss_reasons() -> str:
    def row(signal: Signal) -> tuple[str, str, str]:
        kinds = dict.fromkeys(driver.kind for driver in DRIVER_TYPES if signal in driver.losses)
        wait = "`unlocked_after`" if signal.settling else "`loss_after`"
        return f"`{signal.reason}`", f"the {' or '.join(kinds)} {signal.state}", wait

    return table("Reason of a loss, When, For", map(row, LOSSES.values()))


def alarms() -> str:
    rows = [(f"`{each.reason}`", each.severity, each.meaning) for each in ALARMS.values()]
    return table("Alarm, Severity, Meaning", rows)


def chip_metrics() -> str:
    rows = {f"`headend_{name}`": text for driver in DRIVER_TYPES for name, text in driver.metrics.items()}
    return table("Metric, Meaning", rows.items())


def other_chips() -> str:
    """A section for each chip whose tables no page asks for."""
    manual = "".join(page.read_text(encoding="utf-8") for page in DOCS.rglob("*.md"))
    return "".join(
        "\n".join((f"## {', '.join(driver.models)}\n", *(make(chip) for make in _CHIP_TABLES.values()), ""))
        for chip, driver in CHIPS.items()
        if f"\n<!-- {chip} " not in manual
    )


_CHIP_TABLES: dict[str, Callable[[str], str]] = {
    "keys": lambda chip: keys(CHIPS[chip].config_type, DeviceConfig.model_fields),
    **{make.__name__: make for make in (readings, settings, actions)},
}
TABLES: dict[str, Callable[[], str]] = {
    "site keys": partial(keys, Config),
    "mqtt keys": partial(keys, model.MqttConfig),
    "journal keys": partial(keys, model.JournalConfig),
    "http keys": partial(keys, HttpConfig),
    "homeassistant keys": partial(keys, HomeAssistantConfig),
    "incidents keys": partial(keys, IncidentsConfig),
    "onvif keys": partial(keys, OnvifConfig),
    "output keys": partial(keys, OutputConfig, ("ca_file", "fingerprint", "server_name")),
    "office keys": partial(keys, OfficeConfig),
    "office site keys": partial(keys, SiteConfig),
    "bus keys": partial(keys, BusConfig),
    "decoder keys": partial(keys, model.DecoderConfig),
    "device keys": partial(keys, DeviceConfig),
    "pin keys": partial(keys, Pins),
    "board keys": partial(keys, Board),
    "cable types": cable_types,
    "loss reasons": loss_reasons,
    "alarms": alarms,
    "chip metrics": chip_metrics,
    "other chips": other_chips,
    **{f"{chip} {name}": partial(make, chip) for chip in CHIPS for name, make in _CHIP_TABLES.items()},
    "deskew keys": partial(keys, CHIPS["deskew"].config_type, SelectedConfig.model_fields),
}


def regenerated(text: str) -> str:
    return re.sub(
        r"^(<!-- (?!end)([a-z0-9_ ]+) -->\n).*?^(<!-- end -->)",
        lambda block: block[1] + TABLES[block[2]]() + block[3],
        text,
        flags=re.MULTILINE | re.DOTALL,
    )


if __name__ == "__main__":
    for page in DOCS.rglob("*.md"):
        page.write_text(regenerated(page.read_text(encoding="utf-8")), encoding="utf-8")
    SCHEMA.write_text(json.dumps(config_schema(), indent=2) + "\n", encoding="utf-8")
