"""The `[onvif]` and `[outputs.NAME]` tables."""

import re
import warnings
from collections.abc import Container
from contextlib import suppress
from typing import Annotated, Literal
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, SecretStr, ValidationInfo

from headend.chips.faults import ALARMS, LOSSES
from headend.chips.registry import DRIVER_TYPES
from headend.config.files import find_secret
from headend.config.names import Host, PortNumber, Topic, host
from headend.config.templates import Template, needs_device, parse
from headend.config.tls import VERIFYING_KEYS, Fingerprint
from headend.config.webhook import SecretBody, SecretHeaders, SecretJson, templates_in, url_without_templates
from headend.support import values
from headend.support.errors import ConfigError, Refused
from headend.support.fields import FilePath, Seconds, Secret, Table, Text, WeeklyHours, one_of, within
from headend.support.payloads import EVENT_TYPES, Json
from headend.support.selectors import check_syntax

_HTTP_KEYS = ("url", "token_file", "proxy", *VERIFYING_KEYS)
TYPE_KEYS = {
    "webhook": (*_HTTP_KEYS, "method", "headers", "json", "body"),
    "nx": (*_HTTP_KEYS, "username", "password_file"),
    "milestone": (),
    "zoneminder": (),
    "notify": ("url", "url_file"),
    "heartbeat": (*_HTTP_KEYS, "url_file", "method", "interval"),
}
"""For each type of output, those of its keys that not every type takes."""
OUTPUT_TYPES = tuple(TYPE_KEYS)
DEFAULT_PORTS = {"nx": 7001, "milestone": 1234, "zoneminder": 6802}
OUTPUT_DOWN, OUTPUT_REFUSED = OUTPUT_ALARMS = "output_down", "output_refused"
CONFIG_REJECTED = "config_rejected"
DEFAULT_INTERVAL = 60.0
SEVERITIES = ("major", "minor", "warning", "info")
SITE_SILENT, BAD_MESSAGES = "site_silent", "bad_messages"
BROKER_UNREACHABLE, DATABASE_UNREACHABLE = "broker_unreachable", "database_unreachable"
"""Only the office raises these four."""
MINOR_SITE_ALARMS = ("disk_low", BAD_MESSAGES)
REASONS = (
    *LOSSES,
    *ALARMS,
    *sorted({each.change for driver in DRIVER_TYPES for each in driver.readings if each.change}),
    *("settings", "action", "acknowledged", "maintenance", "planned_maintenance", "walk_test", "incident", "unwatched"),
    *("journal_unwritable", "journal_corrupt", "journal_deleted", "events_dropped"),
    *("mqtt_refused", "mqtt_too_large"),
    *(CONFIG_REJECTED, *MINOR_SITE_ALARMS),
    *OUTPUT_ALARMS,
    *(SITE_SILENT, BROKER_UNREACHABLE, DATABASE_UNREACHABLE),
)


def _source_token(text: str) -> str:
    if not re.fullmatch(r"[!-~]{1,64}", text) or re.search("[/+#&]", text):
        raise Refused(f"must be 1 to 64 ASCII characters, with no space, /, +, # or &, not {values.quoted(text)}.")
    return text


def _camera(text: str) -> str:
    if not re.fullmatch(r"[ -~]{1,200}", text) or re.search("[=;]", text):
        raise Refused(f"must be 1 to 200 ASCII characters, with no = or ;, not {values.quoted(text)}.")
    return text


def _url(secret: SecretStr) -> SecretStr:
    """No error shows any part of it."""
    url = secret.get_secret_value().strip()
    try:
        parts = urlsplit(url)
        is_usable = parts.scheme in ("http", "https") and parts.port != 0 and bool(host(parts.hostname or ""))
    except ValueError:
        is_usable = False
    if not is_usable or not re.fullmatch(r"[!-~]{1,4000}", url) or "#" in url:
        raise Refused(
            'must be like "https://vms.example/hook". Percent-encode spaces, # and non-ASCII letters, and also'
            " /, ? and @ in a password."
        )
    return SecretStr(url)


def _url_for_type(secret: SecretStr, info: ValidationInfo) -> SecretStr:
    """Apprise checks its own, later, as it is slow to import."""
    if info.data.get("type") == "webhook":
        _url(SecretStr(url_without_templates(url := secret.get_secret_value().strip())))
        return SecretStr(url)
    return secret if info.data.get("type") == "notify" else _url(secret)


def _proxy(secret: SecretStr) -> SecretStr:
    with suppress(Refused):
        if re.fullmatch(r"http://[^/?]+/?", (url := _url(secret)).get_secret_value()):
            return url
    raise Refused('must be like "http://proxy.example:3128". Percent-encode /, ?, # and @ in a password.')


def _listed(value: object) -> object:
    if isinstance(value, str):
        return [value]
    if not isinstance(value, list | tuple) or not value:
        raise Refused("must be a list of at least one name. Leave the key out to let everything through.")
    return value


def _allows(names: Container[str | None] | None, name: str | None) -> bool:
    return names is None or name in names


def _selector(text: str) -> str:
    check_syntax(text)
    return text


def severity_of(reason: str | None) -> str:
    """Of a loss or an alarm."""
    return ALARMS[reason].severity if reason in ALARMS else "minor" if reason in MINOR_SITE_ALARMS else "major"


def _severities(event_type: str, reason: str | None) -> tuple[str, ...]:
    """An end goes where its start went. Flapping stands for the losses that are held back meanwhile."""
    if event_type == "change":
        return ("info",)
    return ("minor", "major") if reason == "flapping" else (severity_of(reason),)


class OnvifConfig(Table):
    prefix: Topic | None = None
    """What comes before `/onvif-ej` in the topics. It is `<mqtt.prefix>/<site>` unless given."""
    tokens: dict[str, Annotated[Text, AfterValidator(_source_token)]] = {}
    """Each device's video source token. It is the device's id unless given."""

    def token(self, device: str) -> str:
        return self.tokens.get(device, device)


# The key `json` hides a method that pydantic has deprecated.
warnings.filterwarnings("ignore", 'Field name "json" in "OutputConfig"', UserWarning)


class OutputConfig(Table):
    type: Annotated[
        Literal["webhook", "nx", "milestone", "zoneminder", "notify", "heartbeat"], one_of(OUTPUT_TYPES)
    ] = Field(examples=["webhook"])
    """`webhook`, `nx`, `milestone`, `zoneminder`, `notify` or `heartbeat`."""
    url: Annotated[Secret, AfterValidator(_url_for_type)] | None = None
    """The address to call. For `notify` it is one or more Apprise URLs, for `webhook` it may hold templates, and for
    `nx` it can replace `host`. In an HTTP address, `user:password@` is sent as a Basic login."""
    url_file: FilePath | None = None
    """`notify` and `heartbeat`: a file that holds the URL."""
    method: Annotated[Literal["GET", "POST", "PUT"], one_of(("GET", "POST", "PUT"))] | None = None
    """`GET`, `POST` or `PUT`. A `webhook` uses `POST` unless given.
    A `heartbeat` uses `GET`, or `POST` if it has a token."""
    headers: SecretHeaders | None = None
    """`webhook`: further headers, as in `{ X-Site = "{{ site }}" }`."""
    json: SecretJson | None = None  # type: ignore[assignment]
    """`webhook`: the JSON to send in place of the event, as in `{ text = "{{ message }}" }`."""
    body: SecretBody | None = None
    """`webhook`: the text to send in place of the event. It may hold templates."""
    host: Host | None = None
    """`nx` (over HTTPS), `milestone` and `zoneminder`: the server."""
    port: PortNumber | None = None
    """The port of `host`: 7001 for `nx`, 1234 for `milestone` and 6802 for `zoneminder`, unless given."""
    token_file: FilePath | None = None
    """A file that holds the Bearer token."""
    username: Text | None = None
    """`nx`: the user to log in as, in place of a token."""
    password_file: FilePath | None = None
    """A file that holds that user's password."""
    ca_file: FilePath | None = None
    """The authority that signed the server's certificate, in place of the system's."""
    fingerprint: Fingerprint | None = None
    """The SHA-256 of the one certificate to accept. It then needs no authority."""
    server_name: Host | None = None
    """The name to expect in the certificate, where the server is given by its address."""
    proxy: Annotated[Secret, AfterValidator(_proxy)] | None = None
    """The HTTP proxy to go through, as in `http://user:password@proxy.example:3128`."""
    cameras: dict[str, Annotated[Text, AfterValidator(_camera)]] = {}
    """Each device's camera id in that system. For `zoneminder` it is the monitor's number."""
    devices: Annotated[tuple[Text, ...], BeforeValidator(_listed)] | None = None
    """Send only the events of these devices, and none of the whole site."""
    event_types: Annotated[tuple[Annotated[str, one_of(EVENT_TYPES)], ...], BeforeValidator(_listed)] | None = None
    """Send only events of these types."""
    reasons: Annotated[tuple[Annotated[str, one_of(REASONS)], ...], BeforeValidator(_listed)] | None = None
    """Send only events with these reasons. A `lock` has no reason, and passes."""
    select: Annotated[Text, AfterValidator(_selector)] | None = None
    """Send only what concerns the devices of this selector, and the alarms of the whole site."""
    severities: Annotated[tuple[Annotated[str, one_of(SEVERITIES)], ...], BeforeValidator(_listed)] | None = None
    """Send only problems of these severities, with their ends: `major`, `minor` or `warning`. `info` is for changes."""
    hours: WeeklyHours | None = None
    """With `send = "incidents"`: tell only in these hours. What is still wrong when they begin is told then."""
    escalate_after: Annotated[Seconds, within(1, 30 * 86400, "s")] | None = None
    """With `send = "incidents"`: tell only of problems that nobody has acknowledged after this long."""
    send: Annotated[Literal["events", "incidents"], one_of(("events", "incidents"))] | None = None
    """`events` sends every event. `incidents` sends the start and end of each problem, and is
    the default for `notify`."""
    repeat: Annotated[Seconds, within(1, 30 * 86400, "s")] | None = None
    """With `send = "incidents"`: remind this often of the problems that nobody has acknowledged."""
    interval: Annotated[Seconds, within(1, 86400, "s")] | None = None
    """`heartbeat`: the time between two requests, 60 s unless given."""
    timeout: Annotated[Seconds, within(0.1, 300, "s")] = 10.0
    """The longest that one try may take."""
    alarm_after: Annotated[Seconds, within(0, 86400, "s")] = 30.0
    """The site gets the alarm `output_down` when a message has been failing for this long."""

    _selected: frozenset[str] | None = None
    """The devices that `select` picks. The loader fills it in."""

    @property
    def is_for_people(self) -> bool:
        return self.type == "notify"

    @property
    def sends_incidents(self) -> bool:
        return self.send == "incidents" if self.send else self.is_for_people

    @property
    def header_templates(self) -> dict[str, str]:
        return self.headers.get_secret_value() if self.headers else {}

    @property
    def templates(self) -> dict[str, list[Template]]:
        """By key, the texts of a webhook that have something to fill in."""
        if self.type != "webhook" or not self.url:
            return {}
        found = {"url": [parse(self.url.get_secret_value(), is_url=True)]}
        for key, secret in (("headers", self.headers), ("json", self.json), ("body", self.body)):
            found[key] = list(templates_in(secret.get_secret_value())) if secret else []
        return {key: used for key, texts in found.items() if (used := [each for each in texts if each.expressions])}

    @property
    def is_per_device(self) -> bool:
        """Its URL names the device, so it has no place for what concerns the whole site or several devices."""
        return self.type == "webhook" and self.url is not None and needs_device(self.url.get_secret_value())

    @property
    def takes_summaries(self) -> bool:
        """A video system files each event under its camera, and would miss those in a summary."""
        return self.type in ("webhook", "notify") and not self.is_per_device

    @property
    def takes_incidents(self) -> bool:
        """ZoneMinder can only be told of one monitor at a time."""
        return self.sends_incidents and self.type != "zoneminder" and not self.is_per_device

    def takes(self, name: str, event: Json) -> bool:
        """Whether the output of this name is sent the event. None is told of its own failure."""
        if event["reason"] == "incident":  # it stands for its devices' faults, whatever their type and reason
            return self.takes_incidents and any(map(self.watches, event["devices"]))
        is_about_itself = not event["device"] and event["reason"] in OUTPUT_ALARMS and event["subject"] == name
        return not is_about_itself and self.wants(event["device"], event["event_type"], event["reason"])

    def takes_in_incident(self, device: str | None, reason: str) -> bool:
        """A fault that is part of an incident passes `reasons` and `event_types`."""
        return self.takes_incidents and self.watches(device) and _allows(self.severities, "major")

    def takes_change(self, reason: str) -> bool:
        """With `send = "incidents"`, a person hears of an acknowledgement or a gap, and a program only if it asks."""
        if self.event_types:
            return "change" in self.event_types
        return self.is_for_people or reason in (self.reasons or ())

    def watches(self, device: str | None) -> bool:
        return _allows(self.devices, device) and (_allows(self._selected, device) if device else not self.is_per_device)

    def camera_of(self, event: Json) -> str | None:
        """What the video system calls its device. At the office, `depot/gate` is one site's."""
        return self.cameras.get(f"{event.get('site')}/{event['device']}") or self.cameras.get(event["device"])

    def wants(self, device: str | None, event_type: str, reason: str | None) -> bool:
        return self.watches(device) and self.wants_kind(event_type, reason)

    def wants_kind(self, event_type: str, reason: str | None) -> bool:
        return (
            _allows(self.event_types, event_type)
            and (reason is None or _allows(self.reasons, reason))
            and any(_allows(self.severities, each) for each in _severities(event_type, reason))
        )

    def find_token(self, name: str) -> str | None:
        """Reads a file, and may raise ConfigError."""
        token = find_secret(f"output_{name}_token", self.token_file)
        if token is not None and not re.fullmatch(r"[!-~]+", token := token.strip()):
            raise ConfigError('The token must be ASCII with no space in it. Leave out the word "Bearer".')
        return token

    def find_url(self, name: str) -> str:
        """Reads a file, and may raise ConfigError."""
        url = self.url.get_secret_value() if self.url else find_secret(f"output_{name}_url", self.url_file)
        if url is None:
            raise ConfigError('url is missing. Add url = "ntfys://ntfy.example/topic", or url_file.')
        return url.strip()

    def find_heartbeat_url(self, name: str) -> str:
        """Reads a file, and may raise ConfigError."""
        if not (url := self.url.get_secret_value() if self.url else find_secret(f"output_{name}_url", self.url_file)):
            raise ConfigError('url is missing. Add url = "https://hc.example/ping/0b1c", or url_file.')
        try:
            return _url(SecretStr(url)).get_secret_value()
        except Refused as problem:
            raise ConfigError(f"The URL {problem}") from None

    def find_password(self, name: str) -> str:
        """Reads a file, and may raise ConfigError."""
        if (password := find_secret(f"output_{name}_password", self.password_file)) is None:
            raise ConfigError("password_file is missing, and username needs it.")
        return password
