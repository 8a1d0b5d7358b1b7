"""The config as a JSON Schema, for editors. It derives from the tables and from each driver's declarations.

It knows keys, types and names. Ranges, units and the checks that span tables are left to `headend check-config`.
"""

import re
from collections.abc import Iterable
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema, models_json_schema
from pydantic_core import core_schema

from headend.chips.codecs import Choice, Switch
from headend.chips.declarations import Setting
from headend.chips.driver import AnyDriver
from headend.chips.registry import DRIVER_TYPES, DRIVERS
from headend.config.defaults import example_driver
from headend.config.descriptions import descriptions
from headend.config.model import Config
from headend.config.names import IDENTIFIER

Schema = dict[str, Any]
_FILLED_IN = ("name", "state_dir")  # required of the tables, but the loader has a default
_FLAG_TYPES = ["boolean", "string", "integer"]  # true, "yes" or 1
_NAME = {"pattern": f"^{IDENTIFIER}$"}


class _ForToml(GenerateJsonSchema):
    """TOML has no null, and a table's name is in its heading."""

    def nullable_schema(self, schema: core_schema.NullableSchema) -> Schema:
        return self.generate_inner(schema["schema"])

    def default_schema(self, schema: core_schema.WithDefaultSchema) -> Schema:
        is_plain = isinstance(schema.get("default"), bool | int | float | str)
        return super().default_schema(schema) if is_plain else self.generate_inner(schema["schema"])

    def literal_schema(self, schema: core_schema.LiteralSchema) -> Schema:
        names = schema["expected"]
        return _named(names) if all(isinstance(name, str) for name in names) else super().literal_schema(schema)

    def str_schema(self, schema: core_schema.StringSchema) -> Schema:
        return {**super().str_schema(schema), "type": ["string", "integer"]}  # as in `site = 12`

    def field_title_should_be_set(self, schema: object) -> bool:
        return False

    def model_schema(self, schema: core_schema.ModelSchema) -> Schema:
        table = super().model_schema(schema)
        keys = {name: key for name, key in table["properties"].items() if not schema["cls"].model_fields[name].exclude}
        described = descriptions(schema["cls"])
        for name, key in keys.items():
            if name in described:
                key["description"] = described[name]
            if key.get("type") == ["boolean", "string"]:
                key["type"] = _FLAG_TYPES
            key.pop("format", None)  # pydantic's "path" and "password" are unknown to strict validators
        required = [name for name in table.pop("required", ()) if name in keys and name not in _FILLED_IN]
        return {**table, "properties": keys} | ({"required": required} if required else {})


def config_schema() -> Schema:
    """Draft 7, which TOML editors understand."""
    tables: set[type[BaseModel]] = {Config, *(driver.config_type for driver in DRIVER_TYPES)}
    _, found = models_json_schema(
        [(table, "validation") for table in tables], ref_template="#/definitions/{model}", schema_generator=_ForToml
    )
    definitions: dict[str, Schema] = found["$defs"]
    site = definitions.pop(Config.__name__)
    for section in ("buses", "devices"):
        site["properties"][section]["propertyNames"] = _NAME
    site["properties"]["devices"]["additionalProperties"] = _device(definitions)
    site["properties"]["defaults"] = _defaults(definitions)
    site |= _required_without_defaults(definitions)
    del definitions["DeviceConfig"]
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        **site,
        "title": "A headend site",
        "definitions": definitions,
    }


def _device(definitions: dict[str, Schema]) -> Schema:
    """A device's keys and settings follow from its model. Models that are alike share a rule."""
    alike: list[tuple[list[Schema], list[str]]] = []
    for model, drivers in DRIVERS.items():
        forms = [_form(model, driver) for driver in drivers]
        if models := next((models for known, models in alike if known == forms), None):
            models.append(model)
        else:
            alike.append((forms, [model]))
    common = definitions["DeviceConfig"]
    return {
        "type": "object",
        "properties": {"model": {**_named(DRIVERS), "description": common["properties"]["model"]["description"]}},
        "if": {"required": ["model"]},
        "else": {"$ref": "#/properties/defaults"},  # its model is a default, so it may have any device key
        "allOf": [
            {
                "if": {"required": ["model"], "properties": {"model": _named(models)}},
                "then": {"anyOf": forms} if len(forms) > 1 else forms[0],
            }
            for forms, models in alike
        ],
    }


def _defaults(definitions: dict[str, Schema]) -> Schema:
    tables = (definitions[driver.config_type.__name__] for driver in DRIVER_TYPES)
    keys = {name: key for table in tables for name, key in table["properties"].items()}
    drivers = (example_driver(model, driver) for model, drivers in DRIVERS.items() for driver in drivers)
    settings = dict.fromkeys(setting.name for driver in drivers for setting in driver.settings)
    keys["model"] = {**_named(DRIVERS), "description": keys["model"]["description"]}
    keys["settings"] = {**keys["settings"], "propertyNames": _named(settings)}
    return {
        "description": "Any device key. A device takes those that its model has, and its own value wins.",
        "type": "object",
        "properties": keys,
        "additionalProperties": False,
    }


def _required_without_defaults(definitions: dict[str, Schema]) -> Schema:
    """Any key may come from [defaults], so a device's required keys move into a rule for configs that have none."""
    common = definitions["DeviceConfig"]["required"]
    required = {each: definitions[each.config_type.__name__].pop("required") for each in DRIVER_TYPES}
    by_model = [
        {
            "if": {"properties": {"model": _named(models)}},
            "then": {"anyOf": [{"required": required[each]} for each in DRIVERS[models[0]]]},
        }
        for models in dict.fromkeys(driver.models for driver in DRIVER_TYPES)
    ]
    device = {"required": common, "allOf": by_model}
    return {"if": {"required": ["defaults"]}, "else": {"properties": {"devices": {"additionalProperties": device}}}}


def _form(model: str, driver: type[AnyDriver]) -> Schema:
    declared = example_driver(model, driver).settings
    settings = {
        "properties": {setting.name: _setting(setting) for setting in declared},
        "propertyNames": _named(setting.name for setting in declared) if declared else False,
    }
    return {"allOf": [{"$ref": f"#/definitions/{driver.config_type.__name__}"}], "properties": {"settings": settings}}


def _setting(setting: Setting) -> Schema:
    codec = setting.codec
    takes: Schema
    if isinstance(codec, Switch):
        takes = {"type": _FLAG_TYPES}
    elif not isinstance(codec, Choice):
        takes = {"type": ["number", "string"]}
    elif all(isinstance(option, str) for option in codec.codes):
        takes = _named(codec.options)
        if flags := [flag for name, flag in (("on", True), ("off", False)) if name in codec.codes]:
            takes["anyOf"].append({"enum": flags})
    else:
        takes = {"anyOf": [{"enum": list(codec.codes)}, {"type": "string"}]}
    return {"description": f"{setting.label}, in {setting.unit}." if setting.unit else f"{setting.label}.", **takes}


def _named(names: Iterable[str]) -> Schema:
    """An editor offers the `enum`. The pattern lets through the other spellings that the loader takes."""
    names, gap = list(names), r"[\s_-]*"
    spellings = (
        gap.join(f"[{each.lower()}{each.upper()}]" if each.isalpha() else re.escape(each) for each in letters)
        for letters in (re.sub(r"[\s_-]", "", name) for name in names)
    )
    return {"anyOf": [{"enum": names}, {"type": "string", "pattern": f"^{gap}({'|'.join(spellings)}){gap}$"}]}
