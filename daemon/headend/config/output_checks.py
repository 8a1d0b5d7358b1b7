"""Checks `[onvif]` and `[outputs.NAME]` against the devices, and each output's keys against its type."""

import re
from collections import defaultdict
from collections.abc import Collection
from typing import Literal
from urllib.parse import urlsplit

from headend.chips.device import DeviceConfig
from headend.chips.registry import driver_for
from headend.config.apprise_url import find_recipients
from headend.config.model import Config
from headend.config.names import is_loopback
from headend.config.outputs import TYPE_KEYS, OutputConfig
from headend.config.tables import Key, Problems
from headend.config.tls import VERIFYING_KEYS, verifying_context
from headend.config.webhook_checks import check_request
from headend.support import values
from headend.support.errors import ConfigError, Refused
from headend.support.hours import Hours, first_gap
from headend.support.wording import listed


def check_onvif(config: Config, devices: Collection[str], problems: Problems) -> None:
    """`devices` includes those whose own table has a mistake."""
    if not (onvif := config.onvif):
        return
    links = {name for name, device in config.devices.items() if driver_for(device).watches_link}
    owners = {name: name for name in links - onvif.tokens.keys()}
    for name, token in onvif.tokens.items():
        key = ("onvif", "tokens", name)
        _check_device(key, name, devices, problems)
        if name in config.devices.keys() - links:
            problems.add(key, "has no link to lose, so it has no token.")
        if (other := owners.setdefault(token, name)) != name:
            problems.add(key, f"{values.quoted(token)} is the token of {other}. Each needs its own.")


def resolve_selectors(config: Config, problems: Problems) -> None:
    """One that matches nothing is no error: the last camera of a building must be able to leave the config."""
    for name, output in config.outputs.items():
        try:
            output._selected = None if output.select is None else frozenset(config.select(output.select))
        except Refused as problem:
            output._selected = frozenset()
            problems.warnings.append(f"outputs.{name}.select: matches nothing. {problem}")


def check_outputs(config: Config, devices: Collection[str], problems: Problems, check_files: bool) -> None:
    taken: dict[str, str] = {}
    for name, output in config.outputs.items():
        key = ("outputs", name)
        # Two such names would share the environment variable of their token.
        if (other := taken.setdefault(name.upper().replace("-", "_"), name)) != name:
            problems.add(key, f'differs from {other} only in letter case, "-" or "_". Rename one of them.')
        for device in output.cameras:
            _check_device((*key, "cameras", device), device, devices, problems)
        for device in output.devices or ():
            _check_device((*key, "devices"), device, devices, problems)
        if any(problems.under(*key, each) for each in ("type", "url", "host")):
            continue
        for field in dict.fromkeys(field for fields in TYPE_KEYS.values() for field in fields):
            if getattr(output, field) and field not in TYPE_KEYS[output.type]:
                problems.add((*key, field), f"is not for type {output.type}.")
        if output.type == "webhook":
            check_request(config, name, problems)
        if output.type == "heartbeat":
            _check_heartbeat(name, output, problems, check_files)
        if output.type == "zoneminder" and not problems.under(*key, "cameras"):
            _check_monitors((*key, "cameras"), output, problems)
        for field in ("hours", "escalate_after"):
            if getattr(output, field) and not output.sends_incidents:
                problems.add((*key, field), 'is only for an output with send = "incidents". Add that, or leave it out.')
        for field, mistake in _output_mistakes(output).items():
            if mistake:
                problems.add((*key, field), mistake)
        if check_files and "token_file" in TYPE_KEYS[output.type]:
            _check_output_files(name, output, problems)
        if check_files and output.type == "notify" and not problems.under(*key, "url_file"):
            _check_apprise_url(name, output, problems)


def _check_heartbeat(name: str, output: OutputConfig, problems: Problems, check_files: bool) -> None:
    key = ("outputs", name)
    for field in sorted(output.model_fields_set - {"type", "timeout", "alarm_after", *TYPE_KEYS["heartbeat"]}):
        problems.add((*key, field), "is not for type heartbeat.")
    if output.url and output.url_file:
        problems.add((*key, "url_file"), "and url are both given. Keep one.")
    try:
        if check_files:
            output.find_heartbeat_url(name)
    except ConfigError as error:
        problems.add((*key, "url_file" if output.url_file else "url"), str(error).removeprefix("url "))


def _check_monitors(key: Key, output: OutputConfig, problems: Problems) -> None:
    if not output.cameras:
        problems.add(key, "is missing. Give each device its monitor, as in cameras = { gate = 1 }")
    owners: dict[str, str] = {}
    for device, monitor in output.cameras.items():
        if not re.fullmatch(r"[1-9][0-9]*", monitor):
            problems.add((*key, device), f"must be a monitor's number, not {values.quoted(monitor)}.")
        elif (other := owners.setdefault(monitor, device)) != device:
            problems.add((*key, device), f"is the monitor of {other} too. One's lock would end the other's alarm.")


def _check_device(key: Key, name: str, devices: Collection[str], problems: Problems) -> None:
    if name not in devices:
        problems.add(key, f"there is no device {values.quoted(name)}.{values.suggest(name, devices)}")


def _output_mistakes(output: OutputConfig) -> dict[str, str | Literal[False] | None]:
    if output.type == "notify":
        return {
            "url_file": bool(output.url and output.url_file) and "and url are both given. Keep one.",
            **{key: getattr(output, key) and "is not for type notify." for key in ("host", "port", "cameras")},
        }
    if "url" not in TYPE_KEYS[output.type]:
        return {"host": not output.host and 'is missing. Add host = "vms.example"'}
    if output.url is None:
        is_complete = output.type == "heartbeat" or (output.type == "nx" and output.host is not None)
        return {"url": not is_complete and 'is missing. Add url = "https://vms.example"'}
    is_plain = urlsplit(output.url.get_secret_value()).scheme == "http"
    return {
        "host": output.host and "and url are both given. Keep url.",
        "port": bool(output.port) and not output.host and "belongs in the url.",
        **{key: getattr(output, key) and is_plain and "is given, but the url is not https." for key in VERIFYING_KEYS},
    }


def _check_apprise_url(name: str, output: OutputConfig, problems: Problems) -> None:
    try:
        find_recipients(output.find_url(name))
    except ConfigError as error:
        problems.add(("outputs", name, "url_file" if output.url_file else "url"), str(error).removeprefix("url "))


def _check_output_files(name: str, output: OutputConfig, problems: Problems) -> None:
    key = ("outputs", name)
    has_login = output.url is not None and urlsplit(output.url.get_secret_value()).username is not None
    secret = "password_file" if output.username else "token_file"
    try:
        token = None if output.username else output.find_token(name)
        if output.password_file and not output.username:
            problems.add((*key, "username"), "is missing, and a password needs it.")
        elif output.username and (output.token_file or has_login):
            problems.add((*key, "username"), "is given, and so is a token_file or a login in the url. Keep one.")
        elif output.username:
            output.find_password(name)
        elif token and has_login:
            problems.add((*key, "url"), "holds a login, and there is a token too. Keep one.")
        elif (token or has_login) and _has_authorization(output):
            problems.add((*key, "headers"), "has Authorization, and there is a token or a login too. Keep one.")
        elif output.type == "nx" and not (token or has_login):
            problems.add((*key, "token_file"), "is missing. Nx Witness needs it, or username and password_file.")
    except ConfigError as error:
        problems.add((*key, secret), str(error).removeprefix(f"{secret} "))
    try:
        if output.ca_file:
            verifying_context(output)
    except ConfigError as error:
        problems.add((*key, "ca_file"), str(error).removeprefix("ca_file "))


def _has_authorization(output: OutputConfig) -> bool:
    return "authorization" in map(str.lower, output.header_templates)


def output_warnings(output: OutputConfig) -> list[str]:
    found = []
    if output.url and output.type != "notify" and (url := urlsplit(output.url.get_secret_value())).scheme == "http":
        has_secret = output.token_file or url.username or output.type == "nx" or _has_authorization(output)
        if has_secret and not is_loopback(url.hostname or ""):
            found.append("the login crosses the network unencrypted. Use https.")
    if output.repeat and not output.sends_incidents:
        found.append('repeat has no effect without send = "incidents".')
    if output.sends_incidents and not {"loss", "error"} & {*(output.event_types or ["loss"])}:
        found.append("event_types has neither loss nor error, and no end is told without its start.")
    is_for_losses = "loss" in (output.event_types or ["loss"]) and "major" in (output.severities or ["major"])
    if is_for_losses and not output.wants_kind("error", "flapping"):
        found.append("the filter leaves out the flapping error, so nothing is sent for as long as a link flaps.")
    if output.type == "zoneminder" and not output.wants_kind("lock", None):
        found.append("the filter leaves out the lock, so no alarm ever ends.")
    return found


def unreported_death(config: Config) -> str | None:
    """It is no warning, as the config cannot show whether another machine watches the broker or the metrics."""
    if any(each.type == "heartbeat" for each in config.outputs.values()):
        return None
    return (
        "This site has no way to report its own death, unless another machine watches it."
        ' Add an output with type = "heartbeat".'
    )


def uncovered_hours(config: Config) -> list[str]:
    """Times at which the outputs' `hours` leave nobody to hear of a cut of some device."""
    outputs = [
        each for each in config.outputs.values() if each.sends_incidents and "major" in (each.severities or ["major"])
    ]
    gaps: dict[str, list[str]] = defaultdict(list)
    by_hours: dict[tuple[Hours, ...], list[DeviceConfig]] = defaultdict(list)
    for device in (each for each in config.devices.values() if each.in_service):
        hours = [each.hours for each in outputs if each.watches(device.id)]
        if hours and all(hours):
            off = [device.in_service.others()] if isinstance(device.in_service, Hours) else []
            by_hours[(*filter(None, hours), *off)].append(device)
    for covered, devices in by_hours.items():
        if gap := first_gap(covered):
            gaps[gap] += [each.id for each in devices]
    return [
        f"outputs: no output's hours cover {gap}, so a fault of {listed(devices)} is not told until they begin again."
        for gap, devices in gaps.items()
    ]
