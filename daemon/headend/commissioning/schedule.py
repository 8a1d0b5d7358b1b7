"""Turns a cable schedule into `[devices.*]` tables. The config's own loader checks them."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from headend.chips.device import DeviceConfig
from headend.chips.registry import DRIVERS
from headend.commissioning.cameras import Camera, plain_name, read_camera, with_place
from headend.commissioning.layout import Layout, wrong_count
from headend.commissioning.sheet import Sheet
from headend.commissioning.toml_text import Table, table_lines
from headend.config import Config, config_warnings
from headend.config.loader import build_config
from headend.config.tables import Key, Problems
from headend.support import limits, values
from headend.support.errors import ConfigError, HeadendError

_KEY_ORDER = ("name", "model", "bus", "gpio", "select", "address", "in_service", "cable", "labels")


class Schedule:
    def __init__(self, sheet: Sheet) -> None:
        self._layout = layout = Layout(sheet)
        self.columns, self.mistakes = layout.columns, layout.mistakes
        self._cameras = [read_camera(number, row, self.columns) for number, row in layout.cameras.items()]
        self.notes = [*layout.notes, *(note for camera in self._cameras for note in camera.notes)]
        self.notes += (
            f"Row {each.number} is a spare, so it is not in service." for each in self._cameras if each.is_spare
        )
        if "cable.length" not in self.columns:
            self.notes += (
                f"warning: {column} is only a label."
                ' If it is the length of the cable, call it "Length (m)" or "Length (ft)".'
                for column in self.columns.values()
                if "length" in column.key
            )
        self.count = len(self._cameras)
        self._row_numbers: dict[str, int] = {}

    def cameras(self, defaults: object) -> list[Camera]:
        """A row with no usable id gets a stand-in, so that its other cells are still checked."""
        self._require_columns(defaults)
        if not 0 < len(self._cameras) <= limits.DEVICES:
            raise wrong_count(len(self._cameras))
        by_id: dict[str, Camera] = {}
        for camera in self._cameras:
            for key, problem in camera.problems.items():
                self.mistakes.add(camera.number, key, problem)
            other = by_id.get(camera.id)
            if other and "id" not in self.columns and other.keys.get("name") != camera.keys.get("name"):
                camera.id = with_place(camera)
                other = by_id.get(camera.id)
            if other or not camera.id:
                problem = (
                    f"gives the id {camera.id}, as row {other.number} does. Each needs its own."
                    if other
                    else "is empty."
                )
                self.mistakes.add(camera.number, "id" if "id" in self.columns else "name", problem)
                camera.id = f"unnamed-row-{camera.number}"
            by_id[camera.id] = camera
        return self._cameras

    def passed_over(self) -> list[Camera]:
        return [read_camera(number, row, self.columns) for number, row in self._layout.passed_over.items()]

    def as_toml(self, site: Mapping[str, Any]) -> tuple[str, list[str]]:
        """The tables, and warnings. `site` is the config that they are for, and may be empty."""
        cameras, present = self.cameras(site.get("defaults")), devices_of(site)
        service = {each.id: {"in_service": False} if each.is_spare else {} for each in cameras}
        config = self.check(
            site, present | {each.id: nested(each.keys | service[each.id]) for each in cameras}, cameras
        )
        tables = (
            table_lines("devices", each.id, nested(canonical(each, config.devices[each.id]) | service[each.id]))
            for each in cameras
        )
        toml = "".join(f"{line}\n" for lines in tables for line in lines)
        if len(toml.encode()) > limits.CONFIG_BYTES:
            raise HeadendError(f"The tables are larger than a config's limit of {limits.CONFIG_BYTES // 10**6} MB.")
        warnings = warnings_of(config)
        if twice := [each.id for each in cameras if each.id in present]:
            warnings.append(
                f"The config has {len(twice)} of these ids, such as {twice[0]}. Replace their tables, or use --write."
            )
        return toml, warnings

    def check(self, site: Mapping[str, Any], devices: dict[str, Table], cameras: list[Camera]) -> Config:
        """`devices` are those of the cameras, and the others. Raises BadRows, or ConfigError if `site` is at fault."""
        self._row_numbers = {camera.id: camera.number for camera in cameras}
        tables = {name: dict(devices[name]) for name in self._row_numbers}
        trial = {"site": "trial", "state_dir": "/"} | {
            key: site[key] for key in ("allow_unsafe", "defaults", "buses") if key in site
        }
        trial["devices"] = {name: table for name, table in devices.items() if name not in tables} | tables
        if not trial.get("buses"):
            trial["buses"] = self._assumed_buses(tables, site.get("defaults"))
        problems = Problems(Path.cwd())
        config = build_config(trial, problems, check_files=False)
        for key in [key for key in problems.found if key[0] == "devices" and key[1] in tables]:
            self._fail_as_cell(key, problems.found.pop(key), tables[str(key[1])])
        if problems.found:
            raise ConfigError(*problems.lines())
        self.mistakes.raise_any()
        return config

    def _require_columns(self, defaults: object) -> None:
        given = {*self.columns, *(defaults if isinstance(defaults, Mapping) else ())}
        needed = {
            "ID or Name": {"id", "name"},
            "Model": {"model"},
            "Bus": {"bus"},
            "Select or Address": {"select", "address"},
        }
        if missing := [name for name, keys in needed.items() if not keys & given]:
            raise HeadendError(
                f"Row {self._layout.header.last + 1} has no column for: {'; '.join(missing)}."
                " A model or a bus may also come from the [defaults] of --config."
            )

    def _assumed_buses(self, tables: dict[str, Table], defaults: object) -> dict[str, Table]:
        """With no config to name them, each bus is of the type that its first device needs."""
        inherited = dict(defaults) if isinstance(defaults, Mapping) else {}
        types: dict[str, str | None] = {}
        for device, own in tables.items():
            if "bus" not in (table := inherited | own):
                continue
            if not (plain := plain_name(str(table["bus"]))):
                self.mistakes.add(
                    self._row_numbers[device], "bus", 'must be a name of letters a to z, digits, "-" and "_".'
                )
                continue
            name = values.find(plain, types) or plain
            model = values.find(table.get("model"), DRIVERS)
            types[name] = types.get(name) or (DRIVERS[model][0].bus_type if model else None)
            if "bus" in own:
                own["bus"] = name
        return {name: {"type": kind or "spi", "backend": "sim"} for name, kind in types.items()}

    def _fail_as_cell(self, key: Key, problem: str, table: Table) -> None:
        """Words a problem of the loader's in terms of the sheet."""
        device, inner = str(key[1]), ".".join(map(str, key[2:])).removesuffix(".[key]")
        if problem.startswith("is missing.") or (inner == "bus" and "bus" not in table and "no bus." in problem):
            problem = "is empty." if inner in self.columns else "is needed for this model."
        elif problem.startswith("is not a known key."):
            problem = "must be empty for this model."

        def row_of(named: re.Match[str]) -> str:
            return f"row {self._row_numbers[named[1]]}" if named[1] in self._row_numbers else named[0]

        problem = re.sub(r"devices\.([\w-]+)\.\w+", row_of, problem).removeprefix("the name ")
        self.mistakes.add(self._row_numbers[device], inner or ("id" if "id" in self.columns else "name"), problem)


def devices_of(site: Mapping[str, Any]) -> dict[str, Table]:
    if not isinstance(devices := site.get("devices", {}), dict):
        raise ConfigError("devices: must be a table, as in [devices.my-name].")
    return devices


def warnings_of(config: Config) -> list[str]:
    return [each for each in config_warnings(config) if each.startswith(("devices.", "cable:"))]


def canonical(camera: Camera, device: DeviceConfig) -> Table:
    """The keys that the row gave, in the loader's spelling."""
    return {key: value if "." in key else getattr(device, key) for key, value in camera.keys.items()}


def nested(keys: Mapping[str, object]) -> Table:
    """A device's table, from keys such as `cable.type`."""
    table: Table = {}
    for key, value in sorted(keys.items(), key=lambda each: each[0] != "cable.type"):
        outer, _, inner = key.partition(".")
        (table.setdefault(outer, {}) if inner else table)[inner or outer] = value
    return {key: table[key] for key in _KEY_ORDER if key in table} | table
