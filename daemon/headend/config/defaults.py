"""Checks `[defaults]`, and picks the default settings that a model has."""

from collections.abc import Collection, Mapping
from functools import cache
from typing import Any

from headend.chips.driver import AnyDriver
from headend.chips.registry import DRIVER_TYPES, DRIVERS
from headend.config.tables import Key, Problems, example_table, unknown_key
from headend.support import values
from headend.support.errors import Refused

DEVICE_KEYS = sorted({key for driver in DRIVER_TYPES for key in driver.config_type.model_fields} - {"id"})


def check_defaults(table: object, buses: Collection[str], problems: Problems) -> dict[str, Any]:
    """Reports each mistake once, whether 256 devices would take the key or none."""
    if not isinstance(table, Mapping):
        problems.add(("defaults",), "must be a table, as in [defaults].")
        return {}
    for key, known in (("model", DRIVERS), ("bus", buses)):
        if key in table:
            problems.pick(table, ("defaults", key), known)
    for key, value in table.items():
        if key not in DEVICE_KEYS:
            problems.add(("defaults", key), unknown_key(key, DEVICE_KEYS))
            continue
        owner = next(each.config_type for each in DRIVER_TYPES if key in each.config_type.model_fields)
        trial = Problems(problems.folder)
        trial.validate(owner, {key: value}, ("defaults",))
        for place, problem in trial.found.items():
            if place[1] == key and not problem.startswith("is missing."):  # each device may add what is missing
                problems.add(place, problem)
    if not isinstance(settings := table.get("settings"), Mapping):
        return dict(table)
    # One that is wrong is left out, or it would be looked up again for every device.
    return {
        **table,
        "settings": {name: value for name, value in settings.items() if _check_setting(name, value, problems)},
    }


def _check_setting(name: str, value: object, problems: Problems) -> bool:
    drivers = [example_driver(model, driver) for model, drivers in DRIVERS.items() for driver in drivers]
    known = {setting.name for driver in drivers for setting in driver.settings}
    problem = f"is no setting of any model.{values.suggest(name, known)}"
    for driver in (each for each in drivers if _has_setting(each, name)):
        try:
            driver.parse({name: value})
            return True
        except Refused as refusal:
            problem = str(refusal).removeprefix(f"{name} ")
    problems.add(("defaults", "settings", name), problem)
    return False


@cache
def example_driver(model: str, driver: type[AnyDriver]) -> AnyDriver:
    return driver(example_table(driver.config_type, model=model))


def _has_setting(driver: AnyDriver, name: str) -> bool:
    return values.find(name, (setting.name for setting in driver.settings)) is not None


def with_default_settings(driver: AnyDriver, defaults: Mapping[str, Any]) -> dict[str, Any]:
    """The device's own settings, and the defaults that its model has."""
    own: dict[str, Any] = driver.config.settings
    settings = defaults.get("settings")
    offered = settings.items() if isinstance(settings, Mapping) else ()
    return {name: value for name, value in offered if _has_setting(driver, name) and not values.find(name, own)} | own


def drop_repeats(device_tables: Mapping[str, Mapping[str, Any]], problems: Problems) -> None:
    """A mistake in `[defaults]` is not reported again for each device that took it."""

    def is_repeat(key: Key) -> bool:
        if key[0] != "devices" or ("defaults", *key[2:]) not in problems.found:
            return False
        own: object = device_tables.get(str(key[1]))
        for part in key[2:]:
            own = own.get(part) if isinstance(own, Mapping) else None
        return own is None

    problems.found = {key: problem for key, problem in problems.found.items() if not is_repeat(key)}
