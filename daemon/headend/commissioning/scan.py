"""Finds chips at the places that it is given, and writes their config.

Every place becomes a device in a trial config. What is printed is that config, less what did not answer.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import groupby
from operator import attrgetter
from pathlib import Path
from typing import NamedTuple

from headend.chips.device import DeviceConfig
from headend.chips.registry import DRIVER_TYPES, DRIVERS, driver_for
from headend.commissioning.probe import Answer, probe
from headend.commissioning.toml_text import Table, pair, table_lines
from headend.config import BusConfig, parse_config
from headend.support.errors import BusError, BusStalled, ChipError, GpioChipError, HeadendError, LineInUse, Refused

SPI_BUS = "video"
DESKEW_MODEL = "EL9115"
SPI_MODELS = [model for each in DRIVER_TYPES if each.framing and each.framing.read_flag for model in each.models]
DESKEW_WARNING = (
    "A deskew chip's enable must be high during a scan, or the scan overwrites its delays. Name its line in --deskew."
)
COMMENTS = "#"


class Select(NamedTuple):
    gpio: str
    """Empty for a line of the bus's own chip, or an output of its decoder."""
    line: int

    def __str__(self) -> str:
        return f"{self.line} of {self.gpio}" if self.gpio else str(self.line)


@dataclass(frozen=True)
class SpiSearch:
    device: str
    gpio: str
    decoder: Table | None
    select: Sequence[Select]
    deskew: Sequence[Select]
    model: str
    wiring: str
    speed_hz: str | None
    trust_selects: bool


@dataclass(frozen=True)
class Result:
    toml: str
    """Empty if no chip answered."""
    notes: list[str]
    errors: list[str]
    """Why a place could not be probed at all."""


def parse_lines(text: str) -> list[int]:
    """GPIO line numbers in the order given, from a list such as "17,22-27"."""
    lines: list[int] = []
    for part in text.split(","):
        found = re.fullmatch(r"\s*(\d{1,4})\s*(?:-\s*(\d{1,4})\s*)?", re.sub(r"(?i)gpio|bcm", "", part))
        span = range(int(found[1]), int(found[2] or found[1]) + 1) if found else None
        if not span or span[-1] > 1023:
            raise Refused(f"{part!r} is no GPIO line from 0 to 1023, or rising range of them. Write 17,22-27.")
        lines += span
    return lines


def parse_selects(typed: Sequence[str], bus_gpio: str | None) -> list[Select]:
    """Each is a list of lines, with "CHIP:" in front if they are not the bus's own."""
    selects: set[Select] = set()
    for chip, _, lines in (text.rpartition(":") for text in typed):
        gpio = "" if not chip or _chip(chip) == _chip(bus_gpio or "") else _chip(chip)
        selects.update(Select(gpio, line) for line in parse_lines(lines))
    return sorted(selects)


def search(site: str, spi: SpiSearch | None, i2c: Sequence[str]) -> Result:
    """Raises ConfigError before it touches anything, if what it is given would make a bad config."""
    buses, devices = _trial(spi, i2c)
    config = parse_config({"site": site, "buses": buses, "devices": devices})

    def pre_check(bus: BusConfig) -> None:
        if spi and bus.type == "spi" and not spi.trust_selects:
            _require_low(bus, spi.select)

    found: dict[str, Table] = {}
    notes: list[str] = []
    errors: list[str] = []
    answers = probe(config, pre_check)
    for name, answer in answers.items():
        table, bus = devices[name], config.buses[devices[name]["bus"]]
        place = _place(table, bus)
        if answer.models or not answer.error:
            model = answer.models[0] if answer.models else table["model"]
            settings = _recommended(config.devices[name], answer)
            table = {**table, "model": model, COMMENTS: _comments(answer)}
            found[DRIVERS[model][0].kind + name] = {**table, "settings": settings} if settings else table
        elif not answer.silent:
            whole_bus = isinstance(answer.error, BusError | BusStalled | GpioChipError)
            errors.append(f"{bus.device}{'' if whole_bus else f' {place}'}: {answer.error}")
            continue
        notes.append(f"{bus.device} {place}: {_describe(answer)}")
    if not any(answer.models for answer in answers.values()):
        return Result("", notes, [*dict.fromkeys(errors), "No chip answered."])
    return Result(_toml(config.site, buses, found), notes, list(dict.fromkeys(errors)))


def _trial(spi: SpiSearch | None, i2c: Sequence[str]) -> tuple[dict[str, Table], dict[str, Table]]:
    """A device's id lacks its start, which is the kind of chip that answers there."""
    buses: dict[str, Table] = {}
    devices: dict[str, Table] = {}
    if spi:
        speed = int(spi.speed_hz) if spi.speed_hz and re.fullmatch(r"[1-9][0-9]{0,9}", spi.speed_hz) else spi.speed_hz
        optional = {"decoder": spi.decoder, "speed_hz": speed}
        buses[SPI_BUS] = {"type": "spi", "device": _absolute(spi.device), "gpio": _chip(spi.gpio), "wiring": spi.wiring}
        buses[SPI_BUS] |= {key: value for key, value in optional.items() if value is not None}
        chips = sorted({"", *(each.gpio for each in (*spi.select, *spi.deskew))})
        for model, selects in ((spi.model, spi.select), (DESKEW_MODEL, spi.deskew)):
            for gpio, line in selects:
                name = f"-gpio{chips.index(gpio)}-{line}" if gpio else f"-{line}"
                devices[name] = {"model": model, "bus": SPI_BUS, **({"gpio": gpio} if gpio else {}), "select": line}
    for number, path in enumerate(dict.fromkeys(map(_absolute, i2c)), 1):
        bus = f"modems{number}"
        buses[bus] = {"type": "i2c", "device": path}
        for driver in DRIVER_TYPES:
            for at in driver.scan_addresses:
                devices.setdefault(f"{number}-{at:02x}", {"model": driver.models[0], "bus": bus, "address": at})
    return buses, devices


def _absolute(path: str) -> str:
    """Links are kept, as a mux's `channel-N` outlasts the bus number that it leads to."""
    return str(Path(path).absolute())


def _chip(name: str) -> str:
    return _absolute(name) if "/" in name else name


def _require_low(bus: BusConfig, selects: Sequence[Select]) -> None:
    """An idle SEN is low, which would enable a deskew chip for every frame. Its pull-up identifies it."""
    from gpiod import LineSettings
    from gpiod.line import Direction, Value

    from headend.buses.linux.gpio import GpioChip

    high = []
    for gpio, group in groupby((each for each in selects if each.gpio or not bus.decoder), attrgetter("gpio")):
        with closing(GpioChip(gpio or bus.gpio, beside=bus.device)) as chip:
            for select in group:
                try:
                    with chip.request({select.line: LineSettings(direction=Direction.INPUT)}) as request:
                        if request.get_value(select.line) is Value.ACTIVE:
                            high.append(str(select))
                except (GpioChipError, LineInUse):
                    raise
                except ChipError:  # it cannot be driven either, and attaching it says why
                    continue
    if high:
        raise HeadendError(
            f"Line {', '.join(high)} rests high, as a deskew chip's enable does, so nothing was sent on {bus.device}."
            " Name a deskew chip's line in --deskew. For an equalizer, fit a pull-down on SEN or add --trust-selects."
        )


def _place(table: Table, bus: BusConfig) -> str:
    if "address" in table:
        return f"0x{table['address']:02X}"
    select = Select(table.get("gpio", ""), table["select"])
    return f"{'output' if bus.decoder and not select.gpio else 'line'} {select}"


def _describe(answer: Answer) -> str:
    if answer.models:
        doubt = ", and cannot tell which" if len(answer.models) > 1 else ""
        return f"found {' or '.join(answer.models)}{doubt}."
    return f"left out: {answer.error}" if answer.error else "taken as a deskew chip, which cannot be checked."


def _toml(site: str, buses: dict[str, Table], devices: dict[str, Table]) -> str:
    lines = [pair("site", site)]
    used = {name: bus for name, bus in buses.items() if any(each["bus"] == name for each in devices.values())}
    for section, tables in (("buses", used), ("devices", devices)):
        for name, table in tables.items():
            comments = table.pop(COMMENTS, ())
            lines += table_lines(section, name, table, comments)
    return "\n".join(lines) + "\n"


def _recommended(device: DeviceConfig, answer: Answer) -> Table:
    driver = driver_for(device)
    held = driver.decode(answer.sample.registers if answer.sample else {})
    settings = (each for each in driver.settings if each.recommended is not None)
    return {each.name: each.recommended for each in settings if held[each.name] in (each.default, each.recommended)}


def _comments(answer: Answer) -> Iterator[str]:
    if not answer.models:
        yield "# Named in --deskew, and not probed. Correct the model if it is an ISL59920."
    if len(answer.models) > 1:
        yield f"# The part cannot be read from the chip. Check its marking: {', '.join(answer.models)}."
