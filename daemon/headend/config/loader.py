"""Turns a config file into a Config, or into a list of everything that is wrong with it."""

import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from headend.chips.codecs import Value
from headend.chips.device import DeviceConfig
from headend.chips.driver import AnyDriver
from headend.chips.registry import DRIVERS
from headend.config import checks, output_checks
from headend.config.bounds import check_tables
from headend.config.defaults import DEVICE_KEYS, check_defaults, drop_repeats, with_default_settings
from headend.config.files import default_state_dir, read_toml
from headend.config.merge import with_defaults
from headend.config.model import BusConfig, Config, MqttConfig
from headend.config.names import identifier
from headend.config.nodes import EXAMPLE_NODES, wrong_kind
from headend.config.outputs import DEFAULT_PORTS, OutputConfig
from headend.config.redaction import SECRET_KEYS, leaves
from headend.config.tables import Key, Problems, unknown_key
from headend.config.tls import VERIFYING_KEYS
from headend.support import limits, values
from headend.support.errors import ConfigError, Refused
from headend.support.fields import Uncompared

OutputT = TypeVar("OutputT", bound=OutputConfig)


def load_config(path: str | os.PathLike[str], *, check_files: bool = True) -> Config:
    """Raises ConfigError. With `check_files`, the passwords and certificates that it names must be usable."""
    path = Path(path)
    problems = Problems(path.absolute().parent)
    return _checked(read_toml(path, problems.warnings), problems, check_files)


def parse_config(data: Mapping[str, Any], *, folder: Path | None = None, check_files: bool = True) -> Config:
    """As load_config, from the tables themselves. Relative paths start at `folder`."""
    return _checked(data, Problems(folder or Path.cwd()), check_files)


def _checked(data: Mapping[str, Any], problems: Problems, check_files: bool) -> Config:
    config = build_config(data, problems, check_files)
    if problems.found:
        raise ConfigError(*problems.lines(), warnings=problems.warnings)
    return config


def build_config(data: Mapping[str, Any], problems: Problems, check_files: bool) -> Config:
    """The result is usable only if nothing was added to `problems.found`."""
    check_tables(data)
    for key, value in leaves({section: data[section] for section in SECRET_KEYS if section in data}):
        if isinstance(value, float) and math.isnan(value):  # as `restore --config-to` marks a secret
            shown = key[:3]  # the keys within `json` are secret too
            problems.add(shown, "is missing a value. Put that, in quotes, in the place of nan.")
    data = dict(data)
    default_table = data.pop("defaults", {})
    bus_tables = dict(problems.tables(data.pop("buses", {}), ("buses",)))
    device_tables = dict(problems.tables(data.pop("devices", {}), ("devices",)))
    output_tables = dict(problems.tables(data.pop("outputs", {}), ("outputs",)))
    for section, tables, limit in (("buses", bus_tables, limits.BUSES), ("devices", device_tables, limits.DEVICES)):
        if len(tables) > limit:
            raise ConfigError(f"{section}: {len(tables)} is more than the limit of {limit}. Split the site in two.")

    data["mqtt"] = read_mqtt(data.get("mqtt", {}), problems)
    site = problems.validate(Config, data, (), state_dir=Path("/"))
    assert site  # each required key has an example to fall back on
    buses = {name: _bus(name, table, problems) for name, table in bus_tables.items()}
    defaults = check_defaults(default_table, buses, problems)
    _check_bare_times(defaults, ("defaults",), problems)
    devices = {
        name: device
        for name, table in device_tables.items()
        if (device := _device(name, table, defaults, buses, site.allow_unsafe, problems))
    }
    state_dir = site.state_dir if "state_dir" in data else default_state_dir(site.site)
    outputs = {name: read_output(name, table, problems, OutputConfig) for name, table in output_tables.items()}
    config = site.model_copy(update={"buses": buses, "devices": devices, "outputs": outputs, "state_dir": state_dir})
    output_checks.resolve_selectors(config, problems)
    checks.check_sharing(config, problems)
    checks.check_access(config, problems, check_files)
    checks.check_http(config, problems, check_files)
    output_checks.check_onvif(config, device_tables, problems)
    output_checks.check_outputs(config, device_tables, problems, check_files)
    drop_repeats(device_tables, problems)
    config._reading_warnings = Uncompared(tuple(problems.warnings))
    return config


def read_mqtt(table: object, problems: Problems) -> MqttConfig:
    if not isinstance(table, Mapping):
        problems.add(("mqtt",), "must be a table, as in [mqtt].")
        return MqttConfig()
    implied = {"tls": True} if table.keys() & {*VERIFYING_KEYS, "cert_file"} else {}
    mqtt = problems.validate(MqttConfig, {**implied, **table}, ("mqtt",)) or MqttConfig()
    plain, secure = (80, 443) if mqtt.transport == "websockets" else (1883, 8883)
    return mqtt if "port" in table else mqtt.model_copy(update={"port": secure if mqtt.tls else plain})


def _bus(name: str, table: dict[str, Any], problems: Problems) -> BusConfig:
    key = ("buses", name)
    _check_name(key, table, "name", problems)
    bus = problems.validate(BusConfig, {**table, "name": name}, key)
    assert bus
    if bus.type == "gpio" and bus.device is None and "gpio" in table:
        bus = bus.model_copy(update={"device": bus.gpio})
    if bus.decoder and bus.type != "spi":
        problems.add((*key, "decoder"), f"is only for a bus of type spi, and this one is of type {bus.type}.")
        bus = bus.model_copy(update={"decoder": None})
    if bus.backend == "linux" and not problems.under(*key, "backend"):
        example = EXAMPLE_NODES[bus.type]
        if bus.device is None:
            problems.add((*key, "device"), f'is missing. Add device = "{example}"')
        elif bus.type != "gpio" and not bus.device.startswith("/") and not problems.under(*key, "type"):
            problems.add((*key, "device"), f'must be a full path, such as "{example}".')
        elif not problems.under(*key, "type") and (mistake := wrong_kind(bus.device, bus.type)):
            problems.warnings.append(f"buses.{name}.device: {mistake}")
    return bus


def read_output(name: str, table: dict[str, Any], problems: Problems, kind: type[OutputT]) -> OutputT:
    key = ("outputs", name)
    _check_name(key, table, "name", problems)
    output = problems.validate(kind, table, key)
    assert output
    if output.host and output.port is None:
        return output.model_copy(update={"port": DEFAULT_PORTS.get(output.type)})
    return output


def _device(
    name: str,
    table: dict[str, Any],
    defaults: Mapping[str, Any],
    buses: Mapping[str, BusConfig],
    allow_unsafe: bool,
    problems: Problems,
) -> DeviceConfig | None:
    key = ("devices", name)
    _check_name(key, table, "id", problems)
    _check_bare_times(table, key, problems)
    table = with_defaults(table, defaults, ("model", "bus"))
    model = problems.pick(table, (*key, "model"), DRIVERS)
    bus_name = problems.pick(table, (*key, "bus"), buses)
    bus_type = buses[bus_name].type if bus_name and not problems.under("buses", bus_name, "type") else None
    table = {**table, "id": name, "model": model or "-", "bus": bus_name or "-"}
    default_name = name[:64] if not problems.found.get(key) else "-"
    if model is None:  # which keys it may have is unknown, but the common ones can still be checked
        common = {k: v for k, v in table.items() if k in DeviceConfig.model_fields}
        problems.validate(DeviceConfig, common, key, name=default_name)
        for unknown in (each for each in table if each not in (*DEVICE_KEYS, "id")):
            problems.add((*key, unknown), unknown_key(unknown, DEVICE_KEYS))
        return None

    drivers = {driver.bus_type: driver for driver in DRIVERS[model]}
    if bus_type and bus_type not in drivers:
        needed = " or ".join(drivers)
        problems.add((*key, "bus"), f"{bus_name} is of type {bus_type}, and the {model} needs type {needed}.")
    best_match = max(drivers.values(), key=lambda driver: len(table.keys() & driver.config_type.model_fields))
    driver_type = drivers.get(bus_type or "", best_match)
    table = with_defaults(table, defaults, driver_type.config_type.model_fields)
    if (device := problems.validate(driver_type.config_type, table, key, name=default_name)) is None:
        return None
    driver = driver_type(device)
    for subkey, problem in driver.problems().items():
        problems.add((*key, *subkey.split(".")), problem)
    settings = _settings(driver, with_default_settings(driver, defaults), (*key, "settings"), allow_unsafe, problems)
    return device.model_copy(update={"settings": settings})


def _settings(
    driver: AnyDriver, typed: Mapping[str, Any], key: Key, allow_unsafe: bool, problems: Problems
) -> dict[str, Value]:
    settings: dict[str, Value] = {}
    for name, value in typed.items():
        try:
            parsed = driver.parse({name: value})
            if parsed.keys() & settings.keys():
                raise Refused("is given twice.")
            settings |= parsed
        except Refused as problem:
            problems.add((*key, name), str(problem).removeprefix(f"{name} "))
    conflicts = []
    try:
        driver.resolve(settings, {})
    except Refused as problem:
        conflicts.append(str(problem))
    if not allow_unsafe and (hazard := driver.hazard(settings, settings)):
        conflicts.append(f"{hazard} can cut the link for good. To permit it, add allow_unsafe = true.")
    if conflicts:
        problems.add(key, " ".join(conflicts))
    return settings


def _check_bare_times(table: Mapping[str, Any], key: tuple[str, ...], problems: Problems) -> None:
    """A bare number is seconds. One of a hundred times the default was most likely meant as milliseconds."""
    for name in ("poll_interval", "loss_after", "lock_after", "unlocked_after"):
        try:
            number = values.number(table[name]) if name in table else 0
        except Refused:
            continue
        if number >= 100 * DeviceConfig.model_fields[name].default:
            problems.warnings.append(
                f'{".".join(key)}.{name}: {number:g} is taken as seconds. Did you mean "{number:g} ms"?'
                f' If not, write "{number:g} s".'
            )


def _check_name(key: tuple[str, str], table: Mapping[str, Any], reserved: str, problems: Problems) -> None:
    try:
        identifier(key[1])
    except Refused as problem:
        problems.add(key, f"the name {problem}")
    if reserved in table:
        problems.add((*key, reserved), "is not a known key. It comes from the table's heading.")
