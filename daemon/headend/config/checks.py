"""Checks that span more than one table."""

import os
import re
import ssl
from collections.abc import Callable, Hashable

from headend.chips.registry import driver_for
from headend.config.access import mqtt_password, verifying_context, with_client_certificate
from headend.config.model import BusConfig, Config
from headend.config.names import is_loopback
from headend.config.tables import Problems
from headend.errors import ConfigError


def check_sharing(config: Config, problems: Problems) -> None:
    """No two buses on one set of wires, no two devices in one place, and no two ids that look alike."""
    wires: dict[Hashable, str] = {}
    for name, bus in config.buses.items():
        if bus.backend == "linux" and bus.device and bus.type != "gpio":
            # spidev0.0 and spidev0.1 are one clock and one data line, and two threads would garble each other.
            node = re.sub(r"(spidev\d+)\.\d+$", r"\1", _node(bus.device))
            if (other := wires.setdefault(node, name)) != name:
                problems.add(("buses", name, "device"), f"is on the same wires as bus {other}. Use one bus for both.")

    taken: dict[Hashable, str] = {}
    for name, device in config.devices.items():
        if (other := taken.setdefault(name.casefold(), name)) != name:
            problems.add(("devices", name), f"differs from {other} only in letter case. Rename one of them.")
        for key, place in device.places.items():
            doubts = ("devices", name, key.split(".")[0]), ("devices", name, "bus"), ("buses", device.bus, "type")
            if any(problems.under(*doubt) for doubt in doubts):
                continue
            owner = f"devices.{name}.{key}"
            if (other := taken.setdefault((_shared(config.buses[device.bus]), place), owner)) != owner:
                shown = f"0x{place:02X}" if key == "address" else f"line {place}"
                problems.add(("devices", name, *key.split(".")), f"{shown} is taken by {other}. Each needs its own.")


def _shared(bus: BusConfig) -> Hashable:
    """What a device's place is on: several buses can draw their lines from one GPIO chip."""
    if bus.type == "i2c" or bus.backend != "linux":
        return ("bus", bus.name)
    return _node(bus.gpio if bus.type == "spi" else bus.device or "")


def _node(path: str) -> str:
    """Follows a link, such as one made by udev, if it leads to a bus's node."""
    target = os.path.realpath(path)
    return target if re.search(r"/(spidev|i2c-|gpiochip)[0-9.]+$", target) else os.path.normpath(path)


def check_access(config: Config, problems: Problems, check_files: bool) -> None:
    mqtt = config.mqtt
    mistakes = {
        "host": mqtt.embedded and not is_loopback(mqtt.host) and "must be a loopback address with embedded = true.",
        "embedded": mqtt.embedded and (mqtt.tls or mqtt.username) and "has no TLS and no logins. Use Mosquitto.",
        "tls": not mqtt.tls and (mqtt.ca_file or mqtt.cert_file) and "is false, but certificates are given.",
        "cert_file": mqtt.key_file and not mqtt.cert_file and "is missing, and key_file needs it.",
        "username": (mqtt.password or mqtt.password_file)
        and not mqtt.username
        and "is missing, and a password needs it.",
        "password": mqtt.password and mqtt.password_file and "and password_file are both given. Keep one.",
    }
    for key, mistake in mistakes.items():
        if mistake:
            problems.add(("mqtt", key), mistake)
    trials: tuple[tuple[str, Callable[[], object]], ...] = (
        ("password_file" if mqtt.password_file else "password", lambda: mqtt_password(mqtt)),
        ("ca_file", lambda: mqtt.ca_file and verifying_context(mqtt)),
        ("cert_file", lambda: with_client_certificate(ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT), mqtt)),
    )
    for key, use in trials if check_files else ():
        try:
            use()
        except ConfigError as error:
            problems.add(("mqtt", key), str(error).removeprefix(f"{key} "))


def check_http(config: Config, problems: Problems, check_files: bool) -> None:
    if not (config.http and check_files):
        return
    try:
        if config.http.find_token() is None and not config.http.is_loopback:
            problems.add(
                ("http", "token_file"),
                f"is missing. {config.http.listen} is not loopback, so it needs a token. Make one with:"
                " openssl rand -hex 24 > http_token",
            )
    except ConfigError as error:
        problems.add(("http", "token_file"), str(error))


def config_warnings(config: Config) -> list[str]:
    """What is allowed, but unlikely to work as its author hopes."""
    found = [] if config.devices else ["devices: there are none, so nothing is watched."]
    if config.mqtt.username and not config.mqtt.tls and not is_loopback(config.mqtt.host):
        found.append("mqtt: the login crosses the network unencrypted. Set tls = true.")
    if config.mqtt.port == 8883 and not config.mqtt.tls:
        found.append("mqtt: port 8883 is usually for TLS. Set tls = true.")
    for name, device in config.devices.items():
        driver = driver_for(device)
        found += [f"devices.{name}: {text}" for text in (*driver.warnings(), *driver.cautions(device.settings))]
    return found
