"""The tables of the config file. A device's own keys are declared beside its driver."""

import re
from contextlib import suppress
from datetime import tzinfo
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer, SerializeAsAny

from headend.chips.device import DeviceConfig, Line
from headend.config.files import simulated_folder
from headend.config.homeassistant import HomeAssistantConfig
from headend.config.http import HttpConfig
from headend.config.incidents import IncidentsConfig
from headend.config.names import Host, Identifier, PortNumber, Topic, identifier
from headend.config.outputs import OnvifConfig, OutputConfig
from headend.config.tls import Fingerprint
from headend.support import values
from headend.support.errors import Refused
from headend.support.fields import (
    FilePath,
    Flag,
    Hertz,
    LongSeconds,
    Seconds,
    Secret,
    Size,
    Table,
    Text,
    Uncompared,
    one_of,
    within,
)
from headend.support.plugins import BUILT_IN_BACKENDS, backend_targets
from headend.support.selectors import Attributes, attributes, select


def _expanded(path: Path) -> Path:
    if unset := re.search(r"\$\{?[A-Za-z_]\w*\}?", str(path)):
        raise Refused(f"uses {unset[0]}, which is not set. Set it, or write the path in full.")
    return path


def _url_path(text: str) -> str:
    if not re.fullmatch(r"/[!-~]{0,2000}", text):  # it is not shown: its query may hold a token
        raise Refused('must begin with "/" and have no spaces, as in "/mqtt".')
    return text


def _timezone(name: str) -> str:
    from zoneinfo import ZoneInfo, available_timezones

    with suppress(KeyError, ValueError, OSError):
        return ZoneInfo(name).key
    known = available_timezones()
    if found := values.find(name, known):
        return found
    by_city = (zone for zone in sorted(known) if values.find(name, [zone.rpartition("/")[2]]))
    offer = next((f" Did you mean {zone}?" for zone in by_city), "") or values.suggest(name, known)
    offer = offer if known else " This box has no time zones: install the package tzdata."
    raise Refused(f'must be a zone such as "Europe/London", not {values.quoted(name)}.{offer}')


def zone_named(name: str | None) -> tzinfo | None:
    if name is None:
        return None
    from zoneinfo import ZoneInfo

    return ZoneInfo(name)


def _dashboard_url(url: str) -> str:
    """No error shows it, as it may hold a login."""
    if not (url.isascii() and url.isprintable() and re.fullmatch(r"https?://[^/?#@ ]+(/[^?# ]{0,500})?", url)):
        raise Refused('must be like "https://cctv.example/depot/", with no login, ? or #. Every message will show it.')
    return url.rstrip("/") + "/"


def _hidden(options: dict[str, Any]) -> dict[str, str]:
    """Only the plug-in knows which of its options are secret."""
    return dict.fromkeys(options, "**********")


def _backend(name: object) -> str:
    return values.find(name, BUILT_IN_BACKENDS) or values.choice(name, backend_targets())


Timezone = Annotated[Text, AfterValidator(_timezone)]
DashboardUrl = Annotated[Text, AfterValidator(_dashboard_url)]
StateFolder = Annotated[FilePath, AfterValidator(_expanded)]
BUS_TYPES = ("spi", "i2c", "gpio")


class MqttConfig(Table):
    host: Host = "127.0.0.1"
    """The broker."""
    port: PortNumber = 1883
    """The broker's port. Unless given, it is 8883 with TLS, and 80 or 443 for WebSockets."""
    protocol: Annotated[Literal["auto", "5", "3.1.1"], one_of(("auto", "5", "3.1.1")), BeforeValidator(str)] = "auto"
    """The MQTT version: `5`, `3.1.1`, or `auto` for 5 unless the broker refuses it."""
    transport: Annotated[Literal["tcp", "websockets"], one_of(("tcp", "websockets"))] = "tcp"
    """`tcp` or `websockets`."""
    path: Annotated[Text, AfterValidator(_url_path)] = "/mqtt"
    """The path of the broker's WebSocket."""
    embedded: Flag = False
    """Run a small broker inside the daemon, on loopback only."""
    prefix: Topic = "headend"
    """The start of every topic."""
    client_id: Annotated[Text, Field(max_length=200)] | None = None
    """It must be unique on the broker, and is `headend-<site>` unless given."""
    keepalive: Annotated[Seconds, within(1, 600, "s")] = 10.0
    """If the broker is silent for twice this time, the daemon connects again."""
    username: Text | None = None
    """The login."""
    password: Secret | None = None
    """The password itself. Prefer `password_file`."""
    password_file: FilePath | None = None
    """A file that holds the password."""
    tls: Flag = False
    """Connect with TLS. The broker's certificate is always verified. Any of the keys below implies it."""
    ca_file: FilePath | None = None
    """The authority that signed the broker's certificate, in place of the system's."""
    fingerprint: Fingerprint | None = None
    """The SHA-256 of the one certificate to accept. It then needs no authority."""
    server_name: Host | None = None
    """The name to expect in the certificate, where `host` is an address."""
    cert_file: FilePath | None = None
    """The client certificate."""
    key_file: FilePath | None = None
    """The client certificate's key, unencrypted."""


class JournalConfig(Table):
    max_age: Annotated[LongSeconds, within(1, 100 * 365 * 86400, "s")] = 400 * 86400.0
    """Older events are deleted. Only time during which the daemon ran counts."""
    max_size: Annotated[Size, within(200_000, 10**12, "bytes")] = 500_000_000
    """The oldest events are deleted to keep the journal below this size."""


def _address_lines(lines: object) -> object:
    if not isinstance(lines, list | tuple) or not 1 <= len(lines) <= 8:
        raise Refused("must be a list of one to eight GPIO lines, lowest bit first, such as [5, 6, 12, 13].")
    return lines


class DecoderConfig(Table):
    address: Annotated[tuple[Line, ...], BeforeValidator(_address_lines)] = Field(examples=[[5, 6, 12, 13]])
    """One to eight lines of the bus's `gpio` chip, lowest bit first."""
    enable: Line = Field(examples=[26])
    """The line that enables the addressed output."""
    enable_active: Annotated[Literal["high", "low"], one_of(("high", "low"))] = "high"
    """The level of `enable` that does so: `high` or `low`."""

    @property
    def outputs(self) -> int:
        return 1 << len(self.address)


class BusConfig(Table):
    name: str = Field(exclude=True)
    type: Annotated[Literal["spi", "i2c", "gpio"], one_of(BUS_TYPES)] = Field(examples=["spi"])
    """`spi`, `i2c`, or `gpio` for stand-alone equalizer boards."""
    backend: Annotated[str, BeforeValidator(_backend)] = "linux"
    """`linux`, `sim`, or the name of a plug-in."""
    device: Text | None = None
    """The device node. For `i2c` it may be a mux's `channel-N` link in sysfs, and for `gpio` a chip label."""
    gpio: Text = "/dev/gpiochip0"
    """SPI: the GPIO chip that has the select lines, as a path, a label, or an expander's folder in sysfs."""
    decoder: DecoderConfig | None = None
    """SPI: a decoder whose outputs select the chips."""
    wiring: Annotated[Literal["3-wire", "4-wire"], one_of(("3-wire", "4-wire"))] = "3-wire"
    """SPI: `3-wire`, or `4-wire` for a controller that lacks that mode, as the Raspberry Pi 5's does."""
    speed_hz: Annotated[Hertz, within(1000, 5_000_000, "Hz")] | None = None
    """SPI: the clock, 1 MHz unless given. I2C: the clock that the kernel uses, 100 kHz unless given."""
    options: Annotated[dict[str, Any], PlainSerializer(_hidden, when_used="json"), Field(repr=False)] = {}
    """Passed to a plug-in backend as they are. `--json` hides their values."""

    @property
    def clock_hz(self) -> int:
        return self.speed_hz or (1_000_000 if self.type == "spi" else 100_000)


class Config(Table):
    site: Identifier = Field(examples=["depot"])
    """The site's name in every topic: letters, digits, `-` and `_`."""
    state_dir: StateFolder
    """Where the journal is kept. Unless given, it is `$STATE_DIRECTORY`, or else `~/.local/state/headend/<site>`."""
    read_only: Flag = False
    """Refuse every command. The config's own `settings` are still written."""
    allow_unsafe: Flag = False
    """Permit commands and settings that can cut a link for good."""
    timezone: Timezone | None = None
    """The zone of hours, messages and reports, as in `Europe/London`. It is the box's own unless given."""
    dashboard_url: DashboardUrl | None = None
    """The address at which a phone reaches the dashboard. Each message then links to its problem."""
    mqtt: MqttConfig = MqttConfig()
    journal: JournalConfig = JournalConfig()
    http: HttpConfig | None = None
    homeassistant: HomeAssistantConfig = HomeAssistantConfig()
    onvif: OnvifConfig | None = None
    incidents: IncidentsConfig = IncidentsConfig()
    outputs: dict[str, OutputConfig] = {}
    buses: dict[str, BusConfig] = {}
    devices: dict[str, SerializeAsAny[DeviceConfig]] = {}

    _real: "Config | None" = None
    _reading_warnings: Uncompared[tuple[str, ...]] = Uncompared(())

    @property
    def reading_warnings(self) -> tuple[str, ...]:
        """The part of `config_warnings` that was found while reading."""
        return self._reading_warnings.value

    @property
    def zone(self) -> tzinfo | None:
        """None is the box's own."""
        return zone_named(self.timezone)

    def attributes(self) -> dict[str, Attributes]:
        """Each device's bus and labels, for selectors."""
        return {name: attributes(device.bus, device.labels) for name, device in self.devices.items()}

    def select(self, selector: str) -> list[str]:
        """Raises Refused if no device matches."""
        return select(selector, self.attributes())

    @property
    def real(self) -> "Config | None":
        """The config that this one simulates."""
        return self._real

    @property
    def is_simulated(self) -> bool:
        return self._real is not None

    def simulated(self, site: str | None = None) -> "Config":
        """With simulated chips, and a journal and client id of its own. As another `site`, it shares no topic."""
        name = self.site if site is None else identifier(site)
        update = {
            "site": name,
            "buses": {key: bus.model_copy(update={"backend": "sim"}) for key, bus in self.buses.items()},
            "state_dir": simulated_folder(self.state_dir, self.site, name),
            "mqtt": self.mqtt.model_copy(update={"client_id": f"{self.mqtt.client_id or 'headend'}-{name}-simulated"}),
        }
        if self.onvif and name != self.site:
            update["onvif"] = self.onvif.model_copy(update={"prefix": None})
        config = self.model_copy(update=update)
        config._real = self
        return config
