"""Runs the demo site, injects faults, and prints the events."""

import os
import random
import signal
import socket
import tempfile
import time
import tomllib
from collections.abc import Sequence
from contextlib import ExitStack
from importlib.resources import files

import anyio
from aiomqtt import MqttError
from rich.console import Console
from rich.text import Text

from headend.app import Daemon
from headend.bridges.mqtt.client import connect, explain
from headend.bridges.watchdog import write_heartbeat
from headend.config import Config, parse_config
from headend.core.commands import Command
from headend.core.site import Site
from headend.journal.events import Event
from headend.support.errors import HeadendError
from headend.support.payloads import Json

# (fault, description, seconds until it is repaired)
FAULTS = {
    "equalizer": (
        ("cut", "a cable is cut", 5),
        ("power_off", "a chip dies", 5),
        ("cut", "a camera is unplugged", 3),
        ("swap_pair", "a pair is wired the wrong way round", 4),
        ("power_cycle", "the power dips", 2),
        ("overload", "a termination falls off", 4),
    ),
    "modem": (
        ("cut", "a coax is cut", 5),
        ("power_off", "a chip dies", 5),
        ("ethernet_down", "an Ethernet lead is pulled", 4),
        ("noise", "water gets into a connector", 8),
    ),
}
EXAMPLE = "gate"  # the device of the example commands, which a dead chip would refuse
STYLES = {"lock": "green", "loss": "bold red", "error": "yellow", "clear": "green", "change": "cyan"}
GLITCHY = "fuel"  # its cable glitches, as one does that is about to fail
SPARE = "spare"  # nothing is plugged into it
PAUSE = 3.0
RACK, RACK_SECONDS = "power=PSU-2", 15  # these devices fail together, as one incident
SWAPPED = {"fence-east": "fence-west", "fence-west": "fence-east"}  # for the walk test to find
QUIET_SECONDS = 90  # from the start of a step of the walk test, so that the next one is not disturbed either


class _Console(Console):
    def on_broken_pipe(self) -> None:
        """The reader has gone, as with `| head`. rich would exit from its thread, with the daemon half stopped."""
        self.quiet = True
        os.kill(os.getpid(), signal.SIGTERM)


async def show(mqtt: Json, http_port: int, seed: int | None, stop_signals: Sequence[signal.Signals]) -> None:
    console = _Console(highlight=False, markup=False, soft_wrap=True)
    with (
        tempfile.TemporaryDirectory(prefix="headend-demo-") as folder,
        anyio.open_signal_receiver(*stop_signals) as stop,
    ):
        config = _config(folder, mqtt, http_port)
        if not config.mqtt.embedded:
            await _clear(config, [])  # the daemon would keep trying a broker that cannot be used
        async with Daemon(config) as daemon, anyio.create_task_group() as tasks:
            daemon.site.simulated_wiring = SWAPPED
            await _print(console, _introduction(config))
            tasks.start_soon(write_heartbeat, daemon.site)
            tasks.start_soon(_print_events, daemon.site, console)
            tasks.start_soon(_inject_faults, daemon.site, console, random.Random(seed))
            await anext(stop)
            tasks.cancel_scope.cancel()
        if not config.mqtt.embedded:
            await _clear(config, daemon.session.outgoing.retained_topics)


async def _clear(config: Config, topics: Sequence[str]) -> None:
    try:
        async with connect(config.mqtt, str(config.mqtt.client_id), lambda message: None) as client:
            for topic in topics:
                await client.publish(topic, "", retain=True)
    except MqttError as error:
        raise HeadendError(
            f"The broker {config.mqtt.host}:{config.mqtt.port} cannot be used: {explain(error)}"
        ) from None


def _config(folder: str, mqtt: Json, http_port: int) -> Config:
    site = tomllib.loads(files("headend.demo").joinpath("site.toml").read_text(encoding="utf-8"))
    with ExitStack() as held:  # so that the two cannot be given the same port
        if "host" not in mqtt:
            mqtt = {"embedded": True, "port": _free_port(mqtt.get("port", 1883), held)}
        http = {"listen": f"127.0.0.1:{_free_port(http_port, held)}"}
    return parse_config({**site, "state_dir": folder, "mqtt": mqtt, "http": http}).simulated()


def _free_port(preferred: int, held: ExitStack) -> int:
    try:
        listener = socket.create_server(("127.0.0.1", preferred))
    except OSError:
        listener = socket.create_server(("127.0.0.1", 0))
    return int(held.enter_context(listener).getsockname()[1])


def _introduction(config: Config) -> Text:
    assert config.http
    host, port, gate = config.mqtt.host, config.mqtt.port, f"headend/demo/device/{EXAMPLE}"
    remote = f"--port {port}" if config.mqtt.embedded else f"--host {host} --port {port}"
    return Text.assemble(
        (f"A simulated site of {len(config.devices)} devices, with a broker on {host}:{port}.", "bold"),
        " Ctrl-C stops it.\n\n  Dashboard:      ",
        (f"http://{config.http.listen}/", "bold underline"),
        f"\n  Walk test:      http://{config.http.listen}/walk",
        "\n\nIn another terminal:\n\n",
        f"  Change a mode:  headend set {EXAMPLE} mode=lock_until_signal_loss {remote} --site demo\n",
        f"  Watch:          mosquitto_sub -h {host} -p {port} -v -t 'headend/demo/#'\n",
        f"  Or over MQTT:   mosquitto_pub -h {host} -p {port} -t {gate}/set/mode -m lock_until_reset\n",
        f"""  Cut a cable:    mosquitto_pub -h {host} -p {port} -t {gate}/do/simulate -m '{{"fault": "cut"}}'\n""",
    )


async def _print_events(site: Site, console: Console) -> None:
    outbox = site.journal.outboxes.get("terminal", from_start=True)
    while True:
        for event in await outbox.next():
            await _print(console, _line(event))
            outbox.acknowledge(event.seq)


def _line(event: Event) -> Text:
    payload = event.payload
    what = f"{payload['event_type']} {payload['reason'] or ''}"
    return Text.assemble(
        (time.strftime("%H:%M:%S  "), "dim"),
        f"{event.device or 'site':<13}",
        (f"{what:<21}", STYLES[payload["event_type"]]),
        payload["message"],
        ("" if payload.get("in_service", True) else " (out of service, so nobody is told)", "dim"),
    )


async def _step_begun(site: Site) -> None:
    while not site.journal.walks.in_hand:
        await site.journal.events.wait_beyond(site.journal.events.last_seq)


async def _inject_faults(site: Site, console: Console, rng: random.Random) -> None:
    spared = {EXAMPLE, GLITCHY, SPARE, *site.config.select(RACK)}
    targets = {
        kind: [device for device, actor in site.actors.items() if actor.driver.kind == kind and device not in spared]
        for kind in FAULTS
    }
    # The families alternate, each in its own order, so that the first half minute shows the essentials.
    plan = sorted((turn, kind) for kind, faults in FAULTS.items() for turn in range(len(faults)))
    busy: set[str] = set()

    def simulate(device: str, **arguments: object) -> None:
        site.submit(Command(device, lambda result: None, "demo", "simulate", arguments))

    def is_walking() -> bool:
        step = site.journal.walks.step.get()
        return bool(step and (not step.outcome or time.monotonic() < step.began.monotonic + QUIET_SECONDS))

    async def inject(selector: str, fault: str, description: str, seconds: float) -> None:
        await _print(console, Text(f"{time.strftime('%H:%M:%S')}  {selector:<13}({description})", "dim italic"))
        devices = site.config.select(selector)
        if not is_walking():
            for device in devices:
                simulate(device, fault=fault)
            with anyio.move_on_after(seconds):  # a fault that lasted into a step would spoil it
                await _step_begun(site)
            for device in devices:
                simulate(device, fault="restore")
        await anyio.sleep(PAUSE)
        busy.discard(selector)

    async def glitch() -> None:
        while True:
            await anyio.sleep(PAUSE)
            if not is_walking():
                simulate(GLITCHY, fault="glitch", seconds=0.1)

    simulate(SPARE, fault="cut")
    async with anyio.create_task_group() as tasks:
        tasks.start_soon(glitch)
        while True:
            for place, (turn, kind) in enumerate(plan):
                await anyio.sleep(PAUSE)
                if is_walking():
                    continue
                if place == 2:
                    tasks.start_soon(inject, RACK, "power_off", "a rack's power supply dies", RACK_SECONDS)
                if free := [device for device in targets[kind] if device not in busy]:
                    busy.add(device := rng.choice(free))
                    tasks.start_soon(inject, device, *FAULTS[kind][turn])
            rng.shuffle(plan)


async def _print(console: Console, text: Text) -> None:
    await anyio.to_thread.run_sync(console.print, text, abandon_on_cancel=True)  # a terminal can be paused
