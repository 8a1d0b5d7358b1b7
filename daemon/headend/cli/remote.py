"""What the commands share that reach a daemon through its broker."""

import functools
import inspect
import os
import re
import signal
import sys
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NoReturn

from typer import Argument, BadParameter, Option

from headend.cli.common import CONFIG_VARIABLE, config_option, exit_code, parsing, report
from headend.support import values
from headend.support.errors import ConfigError, HeadendError
from headend.support.wording import plain

if TYPE_CHECKING:
    from headend.client.view import Remote
    from headend.config.model import MqttConfig

_MQTT_KEYS: tuple[str, ...] = ("host", "port", "protocol", "transport", "path", "prefix", "username", "password_file")
_MQTT_KEYS += ("tls", "ca_file", "fingerprint", "server_name", "cert_file", "key_file")
_LOGIN_KEYS = ("username", "password", "password_file", "cert_file", "key_file")
_LONGEST_TIMEOUT = 3600
_BROKER_SECONDS = 5

Devices = Annotated[
    list[str] | None, Argument(metavar="DEVICE", help="Only these: an id, cam-*, bus=rack1, building=North.")
]
AllSites = Annotated[bool, Option("--all-sites", help="Every site on the broker.")]
MaxAge = Annotated[str, Option(metavar="SECONDS", help="An older summary makes a site stale. 0 never does.")]


def _file(text: str) -> Any:
    return Option(metavar="FILE", help=text, readable=False)


@dataclass(frozen=True)
class RemoteOptions:
    """Each field is an option. There is none for a password, as every user of a machine can see a command line."""

    config: Annotated[
        Path | None,
        config_option(f"Take the site and its broker from this config, else from ${CONFIG_VARIABLE}.", readable=False),
    ] = None
    site: Annotated[str | None, Option(metavar="NAME", help="The site. This and what follows override a config.")] = (
        None
    )
    host: Annotated[str | None, Option("--host", "-H", metavar="NAME", help="The broker, else 127.0.0.1.")] = None
    port: Annotated[str | None, Option(metavar="NUMBER", help="Its port, else 1883, or 8883 with TLS.")] = None
    protocol: Annotated[str | None, Option(metavar="VERSION", help="5 or 3.1.1, else what the broker speaks.")] = None
    transport: Annotated[str | None, Option(metavar="NAME", help="websockets, else tcp.")] = None
    path: Annotated[str | None, Option("--path", metavar="PATH", help="The WebSocket's path, else /mqtt.")] = None
    prefix: Annotated[str | None, Option(metavar="TOPIC", help="The start of every topic, else headend.")] = None
    username: Annotated[str | None, Option(metavar="NAME", help="The login.")] = None
    password_file: Annotated[Path | None, _file("Holds the password, else $HEADEND_MQTT_PASSWORD does.")] = None
    tls: Annotated[bool, Option("--tls", help="Connect with TLS. Giving a certificate implies it.")] = False
    ca_file: Annotated[Path | None, _file("The authority that signed the broker's certificate.")] = None
    fingerprint: Annotated[str | None, Option(metavar="SHA256", help="The one certificate to accept.")] = None
    server_name: Annotated[str | None, Option(metavar="NAME", help="The name to expect in the certificate.")] = None
    cert_file: Annotated[Path | None, _file("The client certificate.")] = None
    key_file: Annotated[Path | None, _file("The client certificate's key.")] = None
    timeout: Annotated[
        str | None,
        Option(
            "--timeout", "-t", metavar="SECONDS", help=f"How long to wait, else {_BROKER_SECONDS} s for the broker."
        ),
    ] = None

    def resolve(self, *, all_sites: bool = False, needs_site: bool = True) -> "Remote":
        """Raises ConfigError for a bad config, and BadParameter for a bad option. No secret is read yet."""
        from headend.client.view import Remote
        from headend.config import load_config, parse_config

        if all_sites and self.site is not None:
            raise BadParameter("give only one of them.", param_hint="--site or --all-sites")
        timeout = _BROKER_SECONDS if self.timeout is None else seconds(self.timeout, "--timeout")
        if not 0 < timeout <= _LONGEST_TIMEOUT:
            raise BadParameter(f"must be above 0 and at most {_LONGEST_TIMEOUT} s.", param_hint="--timeout")
        site, mqtt = self.site, {}
        config, advice = None, ""
        if path := self.config or os.environ.get(CONFIG_VARIABLE):
            config = load_config(Path(path), check_files=False)  # its other secrets may be readable by the daemon only
            unused = {"client_id", "embedded"}
            if self.username is not None or self.password_file:
                unused |= {"password", "password_file"}
            if self.cert_file:
                unused.add("key_file")
            if self.ca_file or self.fingerprint:
                unused |= {"ca_file", "fingerprint"}
            site = config.site if site is None else site
            mqtt = config.mqtt.model_dump(exclude_defaults=True, exclude=unused) | {"port": config.mqtt.port}
        if site is None and needs_site and not all_sites:
            raise BadParameter("give one of them, to say which site is meant.", param_hint="--config or --site")
        all_sites = all_sites or site is None
        mqtt |= {key: value for key in _MQTT_KEYS if (value := getattr(self, key)) not in (None, False)}
        try:
            tables = {"site": "all" if all_sites else site, "state_dir": "/", "mqtt": mqtt}
            checked = parse_config(tables, check_files=False)
        except ConfigError as error:
            raise BadParameter(" ".join(map(_in_terms_of_options, error.problems))) from None
        broker = checked.mqtt
        # Whoever types --config chooses its login too. A variable is easily forgotten.
        if config and not self.config and _address(broker) != _address(config.mqtt):
            broker, advice = self._without_login_of(config.mqtt, broker)
        return Remote(broker, None if all_sites else checked.site, timeout, advice)

    def _without_login_of(self, own: "MqttConfig", broker: "MqttConfig") -> tuple["MqttConfig", str]:
        """`broker` with only the secrets that the options give, and what to say if it then cannot be used."""
        from headend.config.access import mqtt_password

        is_another_login = self.username not in (None, own.username) and not self.password_file
        if is_another_login and not (own.password or own.password_file) and mqtt_password(own):
            raise BadParameter(
                f"give one. The password in the environment is that of ${CONFIG_VARIABLE}, for another broker.",
                param_hint="--password-file",
            )
        given = {key: getattr(broker, key) if getattr(self, key, None) else None for key in _LOGIN_KEYS}
        path = self.path or broker.path.partition("?")[0]  # a query may hold a token
        safe = broker.model_copy(update={**given, "path": path})
        advice = (
            f"The login and certificate of ${CONFIG_VARIABLE} are for another broker, and were not sent."
            " Give --username or --cert-file, or name that file with --config."
        )
        return safe, "" if safe == broker else advice


def with_remote_options(command: Callable[..., None]) -> Callable[..., None]:
    """Gives a command all of those options, gathered in its parameter `options`."""
    shared = inspect.signature(RemoteOptions).parameters
    own = [each for each in inspect.signature(command).parameters.values() if each.name != "options"]
    parameters = [each.replace(kind=each.KEYWORD_ONLY) for each in (*own, *shared.values())]

    @functools.wraps(command)
    def gathering(**given: Any) -> None:
        options = RemoteOptions(**{name: given.pop(name) for name in shared})
        command(options=options, **given)

    gathering.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    gathering.__annotations__ = {each.name: each.annotation for each in parameters}
    return gathering


def seconds(text: str, option: str) -> float:
    with parsing(option):
        return values.seconds(text)


def oldest_summary(max_age: str) -> float:
    if (oldest := seconds(max_age, "--max-age")) < 0:
        raise BadParameter("cannot be negative.", param_hint="--max-age")
    return oldest


def run_client(main: Callable[[], Awaitable[int]], interrupted: int = 128 + signal.SIGINT) -> None:
    """Exits with what `main` returns. A normal exit would overrun the time-out, waiting for a DNS look-up's thread."""
    signal.signal(signal.SIGINT, lambda *_: os._exit(interrupted))
    import anyio

    async def run_and_exit() -> NoReturn:
        try:
            code = await main()
        except HeadendError as error:
            report(error if isinstance(error, ConfigError) else HeadendError(plain(error)))
            code = exit_code(error)
        except BrokenPipeError:
            code = 128 + signal.SIGPIPE
        for stream in (sys.stdout, sys.stderr):
            with suppress(OSError):
                stream.flush()
        os._exit(code)

    anyio.run(run_and_exit)


def _address(mqtt: "MqttConfig") -> tuple[str, int]:
    return mqtt.host.casefold(), mqtt.port


def _in_terms_of_options(problem: str) -> str:
    return re.sub(r"^(?:mqtt\.)?(\w+):", lambda key: f"--{key[1].replace('_', '-')}", problem)
