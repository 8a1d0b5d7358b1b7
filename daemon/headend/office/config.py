"""The office's config file."""

import os
import re
from datetime import tzinfo
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from headend.chips.device import Labels
from headend.config import checks, output_checks
from headend.config.bounds import check_tables
from headend.config.files import default_state_dir, find_secret, read_toml
from headend.config.http import HttpConfig, listen_address
from headend.config.incidents import IncidentsConfig
from headend.config.loader import read_mqtt, read_output
from headend.config.model import Config, DashboardUrl, MqttConfig, StateFolder, Timezone, zone_named
from headend.config.names import identifier, is_loopback
from headend.config.tables import Problems
from headend.office.filters import OfficeOutput
from headend.support import values
from headend.support.errors import ConfigError, Refused
from headend.support.fields import FilePath, Seconds, Secret, Table, Text, within

NAME = "office"
"""It stands in a message where a site's name would."""
HTTP_PORT = 8481
KEEPALIVE = 30.0
"""A large fleet's retained messages can hold up the broker's answers for longer than a site's 10 s."""
DEFAULT_DATABASE = "sqlite:///office.sqlite3"
_HOST_AND_PORT = r"(\[[0-9a-fA-F:.]+\]|[^\s/:@?]*)(:[0-9]{1,5})?"
_DATABASE = rf"sqlite:///[^?:]+|postgres(ql)?(\+psycopg)?://([^\s@]*@)?{_HOST_AND_PORT}([/?]\S*)?"


def _share(typed: object) -> float:
    found = re.fullmatch(r"([0-9]{1,3}(?:[.,][0-9]{1,6})?) ?(%?)", str(typed).strip())
    percent = float(found[1].replace(",", ".")) if found else -1
    if not (found and 0 <= percent <= 100 and (found[2] or percent > 1)):  # 0.995 was hardly meant as a percentage
        raise Refused(f'must be a percentage such as "99.5%", not {values.quoted(typed)}.')
    return round(percent / 100, 8)


Target = Annotated[float, BeforeValidator(_share)]


class OfficeHttp(HttpConfig):
    listen: Annotated[str, BeforeValidator(lambda value: listen_address(value, HTTP_PORT))] = f"127.0.0.1:{HTTP_PORT}"


class SiteConfig(Table):
    name: Annotated[Text, Field(max_length=200)] | None = None
    """What people call the site."""
    labels: Labels = {}
    """Your own keys and text, as in `{ customer = "Acme" }`, for selectors, the dashboard and the report."""
    target: Target | None = None
    """This site's promised availability, in place of the office's."""


class OfficeConfig(Table):
    database: Secret | None = None
    """`sqlite:///office.sqlite3` unless given, which lies in `state_dir`, or `postgresql://user@host/name`."""
    database_file: FilePath | None = None
    """A file that holds that address."""
    state_dir: StateFolder
    """Where the office keeps its files. It is `$STATE_DIRECTORY`, or else `~/.local/state/headend-office`."""
    silent_after: Annotated[Seconds, within(1, 30 * 86400, "s")] = 180.0
    """A site is silent once it has been offline, cut off or two summaries late for this long."""
    target: Target | None = None
    """The confirmed availability that was promised, as in `"99.5%"`."""
    timezone: Timezone | None = None
    """The zone of hours, messages and reports. It is the machine's own unless given."""
    dashboard_url: DashboardUrl | None = None
    """The address at which a phone reaches the office's dashboard. Each message then links to its site."""
    mqtt: MqttConfig = MqttConfig()
    http: OfficeHttp | None = None
    incidents: IncidentsConfig = IncidentsConfig()
    outputs: dict[str, OfficeOutput] = {}
    sites: dict[str, SiteConfig] = {}

    @property
    def zone(self) -> tzinfo | None:
        return zone_named(self.timezone)

    def site(self, name: str) -> SiteConfig:
        return self.sites.get(name, _UNLISTED)

    def title(self, site: str) -> str:
        return self.site(site).name or site

    def target_of(self, site: str) -> float | None:
        own = self.site(site).target
        return self.target if own is None else own

    def find_database(self) -> str:
        """Reads a file, and may raise ConfigError. No error shows the address, as it may hold a password."""
        address = (find_secret("database", self.database_file, self.database) or DEFAULT_DATABASE).strip()
        if not re.fullmatch(_DATABASE, address):
            raise ConfigError('must be like "sqlite:///office.sqlite3" or "postgresql://headend@db.example/headend".')
        return address


_UNLISTED = SiteConfig()


def load_office_config(path: Path, *, check_files: bool = True) -> OfficeConfig:
    """Raises ConfigError. With `check_files`, the passwords and certificates that it names must be usable."""
    problems = Problems(path.absolute().parent)
    return parse_office_config(read_toml(path, problems.warnings), problems, check_files)


def parse_office_config(data: dict[str, Any], problems: Problems, check_files: bool = True) -> OfficeConfig:
    check_tables(data)
    if data.keys() & {"buses", "devices"}:
        raise ConfigError("This is a site's config, as it has buses or devices. The office has a config of its own.")
    data, problems.top = dict(data), OfficeConfig
    outputs = {
        name: read_output(name, table, problems, OfficeOutput)
        for name, table in problems.tables(data.pop("outputs", {}), ("outputs",))
    }
    sites = {name: _site(name, table, problems) for name, table in problems.tables(data.pop("sites", {}), ("sites",))}
    mqtt = data.get("mqtt", {})
    data["mqtt"] = read_mqtt({"keepalive": KEEPALIVE, **mqtt} if isinstance(mqtt, dict) else mqtt, problems)
    found = problems.validate(OfficeConfig, data, (), state_dir=_default_state_dir())
    assert found
    config = found.model_copy(update={"outputs": outputs, "sites": sites})
    _check(config, problems, check_files)
    if problems.found:
        raise ConfigError(*problems.lines())
    return config


def office_warnings(config: OfficeConfig) -> list[str]:
    found = []
    if not any(each.type != "heartbeat" for each in config.outputs.values()):
        found.append("outputs: there is none that tells of problems, so nobody hears of a silent site.")
    if config.mqtt.username and not config.mqtt.tls and not is_loopback(config.mqtt.host):
        found.append("mqtt: the login crosses the network unencrypted. Set tls = true.")
    for name, output in config.outputs.items():
        found += [f"outputs.{name}: {text}" for text in output_checks.output_warnings(output)]
    return found


def _site(name: str, table: dict[str, Any], problems: Problems) -> SiteConfig:
    try:
        identifier(name)
    except Refused as problem:
        problems.add(("sites", name), f"the name {problem}")
    site = problems.validate(SiteConfig, table, ("sites", name)) or _UNLISTED
    for key in (key for key in site.labels if values.slug(key) == "site"):
        problems.add(("sites", name, "labels", key), "cannot be a label, as site=NAME selects a site. Use another key.")
    return site


def _check(config: OfficeConfig, problems: Problems, check_files: bool) -> None:
    as_site = Config.model_construct(
        site=NAME, state_dir=config.state_dir, mqtt=config.mqtt, http=config.http, outputs=dict(config.outputs)
    )
    named = {device for each in config.outputs.values() for device in (*each.cameras, *(each.devices or ()))}
    checks.check_access(as_site, problems, check_files)
    checks.check_http(as_site, problems, check_files)
    output_checks.check_outputs(as_site, named, problems, check_files)  # any site may have a device of that name
    if config.database and config.database_file:
        problems.add(("database_file",), "and database are both given. Keep one.")
    try:
        config.find_database()
    except ConfigError as error:
        problems.add(("database_file" if config.database_file else "database",), str(error))


def _default_state_dir() -> Path:
    folder = default_state_dir(NAME)
    return folder if os.environ.get("STATE_DIRECTORY") else folder.parent.with_name("headend-office")
