"""Checks that span more than one table."""

import re
import ssl
from collections.abc import Callable, Hashable, Iterator

from headend.chips.cables import CABLE_TYPES
from headend.chips.registry import driver_for
from headend.config.access import mqtt_password, with_client_certificate
from headend.config.capacity import capacity_warnings
from headend.config.lines import decoder_of, pi_warnings, used_lines
from headend.config.model import Config
from headend.config.names import is_loopback
from headend.config.nodes import real_node
from headend.config.output_checks import output_warnings, uncovered_hours
from headend.config.tables import Problems
from headend.config.tls import VERIFYING_KEYS, verifying_context
from headend.support import values
from headend.support.errors import ConfigError


def check_sharing(config: Config, problems: Problems) -> None:
    """No two buses on one set of wires, no two devices in one place, and no two ids that look alike."""
    wires: dict[Hashable, str] = {}
    for name, bus in config.buses.items():
        if bus.backend == "linux" and bus.device and bus.type != "gpio":
            # spidev0.0 and spidev0.1 are one clock and one data line, and two threads would garble each other.
            node = re.sub(r"(spidev\d+)\.\d+$", r"\1", real_node(bus.device))
            if (other := wires.setdefault(node, name)) != name:
                problems.add(("buses", name, "device"), f"is on the same wires as bus {other}. Use one bus for both.")

    taken: dict[Hashable, str] = {}
    for name in config.devices:
        if (other := taken.setdefault(name.casefold(), name)) != name:
            problems.add(("devices", name), f"differs from {other} only in letter case. Rename one of them.")
    for key, place, shown in _places(config, problems):
        if place in taken:
            problems.add(key, f"{shown} is taken by {taken[place]}. Each needs its own.")
        taken.setdefault(place, ".".join(key))


def _places(config: Config, problems: Problems) -> Iterator[tuple[tuple[str, ...], Hashable, str]]:
    """Each line, decoder output and I2C address: its key, what makes it unique, and its name in a message."""

    def is_sound(key: tuple[str, ...], bus: str) -> bool:
        """A key with a mistake holds an example in its place, which must not cause a second error."""
        keys = key[:3], (*key[:2], "bus"), (*key[:2], "gpio"), ("buses", bus, "type"), ("buses", bus, "decoder")
        return mistakes.isdisjoint(keys)

    mistakes = {key[:3] for key in problems.found}
    for key, bus, chip, line in used_lines(config):
        if is_sound(key, bus.name):  # several buses can draw their lines from one GPIO chip
            yield key, ("" if bus.backend == "linux" else bus.name, real_node(chip), line), f"line {line}"
    for name, device in config.devices.items():
        for field, place in device.places.items():
            if not is_sound(key := ("devices", name, field), device.bus):
                continue
            if (bus := config.buses[device.bus]).type == "i2c":
                yield key, (bus.name, place), f"0x{place:02X}"
            elif decoder := decoder_of(device, bus):
                if place >= decoder.outputs:
                    problems.add(key, f"must be from 0 to {decoder.outputs - 1}, the outputs of {bus.name}'s decoder.")
                yield key, (bus.name, place), f"output {place}"


def check_access(config: Config, problems: Problems, check_files: bool) -> None:
    mqtt = config.mqtt
    mistakes = {
        "host": mqtt.embedded and not is_loopback(mqtt.host) and "must be a loopback address with embedded = true.",
        "embedded": mqtt.embedded and (mqtt.tls or mqtt.username) and "has no TLS and no logins. Use Mosquitto.",
        "protocol": mqtt.embedded and mqtt.protocol == "5" and "cannot be 5: the embedded broker speaks only 3.1.1.",
        "transport": mqtt.embedded and mqtt.transport != "tcp" and "must be tcp with embedded = true.",
        "path": mqtt.path != "/mqtt" and mqtt.transport == "tcp" and 'is for transport = "websockets" only.',
        "tls": not mqtt.tls
        and any(getattr(mqtt, key) for key in (*VERIFYING_KEYS, "cert_file"))
        and "is false, but certificates are given.",
        "cert_file": mqtt.key_file and not mqtt.cert_file and "is missing, and key_file needs it.",
        "username": (mqtt.password or mqtt.password_file)
        and not mqtt.username
        and "is missing, and a password needs it.",
        "password": mqtt.password and mqtt.password_file and "and password_file are both given. Keep one.",
    }
    for key, mistake in mistakes.items():
        if mistake:
            problems.add(("mqtt", key), mistake)
    file_checks: tuple[tuple[str, Callable[[], object]], ...] = (
        ("password_file" if mqtt.password_file else "password", lambda: mqtt_password(mqtt)),
        ("ca_file", lambda: mqtt.ca_file and verifying_context(mqtt)),
        ("cert_file", lambda: with_client_certificate(ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT), mqtt)),
    )
    for key, use in file_checks if check_files else ():
        try:
            use()
        except ConfigError as error:
            problems.add(("mqtt", key), str(error).removeprefix(f"{key} "))


def check_http(config: Config, problems: Problems, check_files: bool) -> None:
    if not (config.http and check_files):
        return
    try:
        if (token := config.http.find_token()) is None and not config.http.is_loopback:
            problems.add(
                ("http", "token_file"),
                f"is missing. {config.http.listen} is not loopback, so it needs a token. Make one with:"
                " openssl rand -hex 24 > http_token",
            )
    except ConfigError as error:
        problems.add(("http", "token_file"), str(error))
        return
    try:
        config.http.find_viewer_token(token)
    except ConfigError as error:
        problems.add(("http", "viewer_token_file"), str(error))


def config_warnings(config: Config) -> list[str]:
    """What is allowed, but unlikely to work as its author hopes."""
    found = [] if config.devices else ["devices: there are none, so nothing is watched."]
    if config.mqtt.username and not config.mqtt.tls and not is_loopback(config.mqtt.host):
        found.append("mqtt: the login crosses the network unencrypted. Set tls = true.")
    if config.mqtt.port == 8883 and not config.mqtt.tls:
        found.append("mqtt: port 8883 is usually for TLS. Set tls = true.")
    labels = {"bus", *(key for device in config.devices.values() for key in device.labels)}
    for key in (key for key in config.incidents.group_by if values.slug(key) not in map(values.slug, labels)):
        found.append(f"incidents.group_by: no device has the label {values.quoted(key)}.{values.suggest(key, labels)}")
    for name, output in config.outputs.items():
        found += [f"outputs.{name}: {text}" for text in output_warnings(output)]
    found += uncovered_hours(config)
    for name, device in config.devices.items():
        driver = driver_for(device)
        found += [f"devices.{name}: {text}" for text in (*driver.warnings(), *driver.cautions(device.settings))]
    for cable in dict.fromkeys(device.cable.type for device in config.devices.values()):
        if cable and (assumption := CABLE_TYPES[cable].assumption):
            found.append(f"cable: {assumption}")
    return [*config.reading_warnings, *found, *pi_warnings(config), *capacity_warnings(config)]
