"""Runs the demo site, with its faults and its screen."""

import random
import signal
import tempfile
from collections.abc import Sequence
from functools import partial

import anyio
from aiomqtt import MqttError
from rich.text import Text

from headend.app import Daemon
from headend.bridges.mqtt.client import connect, explain
from headend.bridges.watchdog import write_heartbeat
from headend.config import Config, parse_config
from headend.demo.examples import example
from headend.demo.faults import play_faults
from headend.demo.ports import free_ports
from headend.demo.screen import Screen
from headend.support.errors import HeadendError
from headend.support.payloads import Json

EXAMPLE = "gate"  # the device of the example commands, which a dead chip would refuse
GLITCHY, SPARE, RACK = "fuel", "spare", "power=PSU-2"
SWAPPED = {"fence-east": "fence-west", "fence-west": "fence-east"}  # for the walk test to find


async def show(mqtt: Json, http_port: int, seed: int | None, stop_signals: Sequence[signal.Signals]) -> None:
    screen, play = Screen(), partial(play_faults, spared=[EXAMPLE], glitchy=GLITCHY, spare=SPARE, rack=RACK)
    with (
        tempfile.TemporaryDirectory(prefix="headend-demo-") as folder,
        anyio.open_signal_receiver(*stop_signals) as stop,
    ):
        config = _config(folder, mqtt, http_port)
        if not config.mqtt.embedded:
            await _clear(config, [])  # the daemon would keep trying a broker that cannot be used
        async with Daemon(config) as daemon, anyio.create_task_group() as tasks:
            daemon.site.simulated_wiring = SWAPPED
            await screen.print(_introduction(config))
            tasks.start_soon(write_heartbeat, daemon.is_alive)
            tasks.start_soon(screen.print_events, daemon.site)
            tasks.start_soon(play, daemon.site, random.Random(seed), screen.print_fault)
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
    site = example("site.toml")
    if "host" in mqtt:
        (http_port,) = free_ports(http_port)
    else:
        broker_port, http_port = free_ports(mqtt.get("port", 1883), http_port)
        mqtt = {"embedded": True, "port": broker_port}
    http = {"listen": f"127.0.0.1:{http_port}"}
    return parse_config({**site, "state_dir": folder, "mqtt": mqtt, "http": http}).simulated()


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
