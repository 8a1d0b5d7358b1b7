"""Runs the office's demo: a simulated fleet, its office, and a terminal that stands in for a phone."""

import asyncio
import json
import os
import random
import re
import signal
import tempfile
import time
from collections.abc import Sequence
from contextlib import closing, suppress
from functools import partial
from pathlib import Path

import anyio
from rich.text import Text

from headend.bridges.watchdog import write_heartbeat
from headend.config.tables import Problems
from headend.demo.examples import example
from headend.demo.fleet import SimulatedSite, play_fleet, site_configs
from headend.demo.ports import free_ports
from headend.demo.screen import Screen
from headend.office.config import OfficeConfig, parse_office_config
from headend.office.service import Office

_STYLES = {"failure": "bold red", "success": "bold green"}


async def show(port: int, http_port: int, seed: int | None, stop_signals: Sequence[signal.Signals]) -> None:
    screen = Screen()
    os.environ["no_proxy"] = "127.0.0.1"  # Apprise would send the terminal's messages to a proxy
    with (
        tempfile.TemporaryDirectory(prefix="headend-office-demo-") as folder,
        anyio.open_signal_receiver(*stop_signals) as stop,
        closing(await asyncio.start_server(partial(_print_message, screen), "127.0.0.1", 0)) as phone,
    ):
        port, http_port = free_ports(port, http_port)
        config = _config(Path(folder), port, http_port, phone.sockets[0].getsockname()[1])
        async with Office(config).running() as office, anyio.create_task_group() as tasks:

            async def play() -> None:
                sites = [SimulatedSite(each, tasks) for each in site_configs(config)]
                async with anyio.create_task_group() as starting:
                    for site in sites:
                        starting.start_soon(site.start)
                while _count_found(office) < len(sites):  # noqa: ASYNC110 (no event marks it)
                    await anyio.sleep(0.1)
                await screen.print(_introduction(config))
                await play_fleet(sites, random.Random(seed), screen.print_fault)

            tasks.start_soon(write_heartbeat, office.is_alive)
            tasks.start_soon(play)
            await anext(stop)
            tasks.cancel_scope.cancel()


def _count_found(office: Office) -> int:
    return sum(bool(site.cameras) and not site.is_incomplete for site in office.fleet)


def _config(folder: Path, port: int, http_port: int, phone_port: int) -> OfficeConfig:
    own = {
        "state_dir": str(folder),
        "database": "sqlite:///office.sqlite3",  # or $HEADEND_DATABASE would name a real one
        "mqtt": {"embedded": True, "port": port},
        "http": {"listen": f"127.0.0.1:{http_port}"},
        "outputs": {"terminal": {"type": "notify", "url": f"json://127.0.0.1:{phone_port}"}},
    }
    return parse_office_config(example("office.toml") | own, Problems(folder))


async def _print_message(screen: Screen, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    """Takes one request from Apprise's `json://`."""
    with closing(writer), suppress(OSError, EOFError, ValueError, LookupError, asyncio.LimitOverrunError):
        length = re.findall(rb"(?i)content-length: (\d+)", await reader.readuntil(b"\r\n\r\n"))[0]
        told = json.loads(await reader.readexactly(int(length)))
        writer.write(b"HTTP/1.0 200 OK\r\n\r\n")
        title = told["title"], _STYLES.get(told["type"], "bold")
        text = "".join(f"\n{'':10}{line}" for line in told["message"].splitlines())
        await screen.print(Text.assemble((time.strftime("%H:%M:%S  "), "dim"), title, text))


def _introduction(config: OfficeConfig) -> Text:
    assert config.http
    customers = {each.labels["customer"] for each in config.sites.values()}
    return Text.assemble(
        (f"A simulated fleet of {len(config.sites)} sites of {len(customers)} customers, with its office.", "bold"),
        " Ctrl-C stops it.\n\n  Dashboard:    ",
        (f"http://{config.http.listen}/", "bold underline"),
        "\n\nIn another terminal:\n\n",
        f"  List sites:   headend sites --port {config.mqtt.port}\n",
        f"  Cut a cable:  headend do gate simulate fault=cut --site dairy --port {config.mqtt.port}",
        "\n\nWhat goes wrong is in brackets. The rest is what the office sends to a phone.\n",
    )
