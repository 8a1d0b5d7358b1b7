"""`headend scan`."""

import re
import sys
from typing import Annotated

import typer
from typer import Option

from headend.cli.common import UnusedConfig, parsing
from headend.support.errors import ConfigError

_EXAMPLES = """Say where to look, as scan probes nothing else. For example:
  headend scan --spi /dev/spidev0.0 --gpio /dev/gpiochip0 --select 17,22-27
  headend scan --i2c /dev/i2c-1"""
_OPTIONS = {
    r"^buses\.video\.device:": "--spi:",
    r"^buses\.modems\d+\.device:": "--i2c:",
    r"^buses\.video\.speed_hz:": "--speed-hz:",
    r"^buses\.video\.decoder\.address:": "--decoder:",
    r"^buses\.video\.decoder\.enable:": "--enable:",
    r"^buses\.video\.decoder\.enable_active:": "--enable-active:",
    r"buses\.video\.decoder\.address": "--decoder",
    r"buses\.video\.decoder\.enable": "--enable",
    r"^devices\.[\w-]+\.(select|gpio):": "--select:",
    r"^(?:buses\.video\.)?(gpio|wiring|site):": r"--\1:",
}


def scan(
    context: typer.Context,
    *,
    spi: Annotated[list[str] | None, Option(metavar="DEVICE", help="An SPI bus, such as /dev/spidev0.0.")] = None,
    gpio: Annotated[str | None, Option(metavar="CHIP", help="The selects' GPIO chip: a path or a label.")] = None,
    select: Annotated[
        list[str] | None,
        Option(metavar="LINES", help="The lines or decoder outputs to drive, such as 17,22-27, or CHIP:0-15."),
    ] = None,
    decoder: Annotated[str | None, Option(metavar="LINES", help="A decoder's address lines, lowest bit first.")] = None,
    enable: Annotated[str | None, Option(metavar="LINE", help="The decoder's enable line.")] = None,
    enable_active: Annotated[str, Option(metavar="high|low", help="The level that enables the decoder.")] = "high",
    deskew: Annotated[
        list[str] | None, Option(metavar="LINES", help="Lines with a deskew chip. They are held high, and not probed.")
    ] = None,
    trust_selects: Annotated[
        bool, Option("--trust-selects", help="Probe a line even if it rests high, as a deskew chip's enable does.")
    ] = False,
    wiring: Annotated[str, Option(metavar="3-wire|4-wire", help="A Raspberry Pi 5 needs 4-wire.")] = "3-wire",
    speed_hz: Annotated[str | None, Option(metavar="HZ", help="The SPI clock, 1 MHz unless given.")] = None,
    model: Annotated[str, Option(metavar="PART", help="The equalizers' part, which cannot be read.")] = "ISL59605",
    i2c: Annotated[
        list[str] | None, Option(metavar="DEVICE", help="An I2C bus, such as /dev/i2c-1. It can be repeated.")
    ] = None,
    site: Annotated[str, Option(metavar="NAME", help="The site's name in the config.")] = "my-site",
    config: UnusedConfig = None,
) -> None:
    """Find chips, and print config for them.

    It probes only the buses and lines that are named, and writes no register. The config goes to standard output and
    notes to standard error. It exits with 1 if no chip answers, or if a place could not be probed.
    """
    from headend.commissioning.scan import DESKEW_WARNING, SPI_MODELS, SpiSearch, parse_lines, parse_selects, search
    from headend.support import values

    if not (spi or i2c):
        context.fail(_EXAMPLES)
    if (spi or gpio or select or deskew or decoder) and not (spi and gpio and select):
        context.fail("A scan of SPI needs all of --spi, --gpio and --select.")
    if (decoder is None) != (enable is None):
        context.fail("A decoder needs both --decoder and --enable.")
    if spi and len(spi) > 1:
        context.fail("Give --spi once. Each SPI bus has its own select lines, and needs its own scan.")
    chips = [text.rpartition(":")[0] for text in (*(select or ()), *(deskew or ())) if ":" in text]
    for path in (*(spi or ()), *(i2c or ()), *([gpio] if gpio else ()), *chips):
        if not path or path != path.strip() or re.search(r"[\ud800-\udfff]", path):
            context.fail(f"{path!r} cannot stand in a config: it is empty, not UTF-8, or has a space at one end.")

    spi_search = None
    if spi and gpio and select:
        with parsing("--decoder"):
            address = None if decoder is None else parse_lines(decoder)
        with parsing("--enable"):
            line = None if enable is None else values.gpio_line(enable)
        table = {"address": address, "enable": line, "enable_active": enable_active} if address else None
        bus_gpio = None if table else gpio  # beside a decoder, the chip's name marks a line as no output
        with parsing("--deskew"):
            held = parse_selects(deskew or (), bus_gpio)
        with parsing("--select"):
            lines = [line for line in parse_selects(select, bus_gpio) if line not in held]
        with parsing("--model"):
            model = values.choice(model, SPI_MODELS)
        spi_search = SpiSearch(spi[0], gpio, table, lines, held, model, wiring, speed_hz, trust_selects)
    try:
        result = search(site, spi_search, i2c or ())
    except ConfigError as error:
        context.fail("\n".join(dict.fromkeys(map(_in_terms_of_options, error.problems))))

    for note in (*result.notes, *([f"note: {DESKEW_WARNING}"] if spi and not deskew else ())):
        print(note, file=sys.stderr)
    for problem in result.errors:
        print(f"error: {problem}", file=sys.stderr)
    print(result.toml, end="")
    raise typer.Exit(1 if result.errors else 0)


def _in_terms_of_options(problem: str) -> str:
    for key, option in _OPTIONS.items():
        problem = re.sub(key, option, problem)
    return problem
