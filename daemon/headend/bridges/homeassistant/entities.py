"""The entities of a chip and of a site, as components of a discovery message, in Home Assistant's abbreviations.

A component's key is part of its unique id, so it must never change.
"""

from functools import cache

from headend.bridges.mqtt.topics import Topics
from headend.chips.codecs import Choice, Scale, Switch
from headend.chips.declarations import Action, Reading, Setting
from headend.chips.driver import REGISTERS, RESET_SETTINGS, AnyDriver
from headend.support.payloads import Json, to_json

Components = dict[str, Json]

# Each may have six keys at most.
ESSENTIAL_OF_SITE = {"daemon", "problem", "event", "down", "alarmed", "incidents"}
ESSENTIAL_OF_CHIP = {"link", "problem", "event", "since", "acknowledge", "maintenance"}
_IN_MAINTENANCE = "(value_json.maintenance is mapping) if value else None"
_IN_SERVICE = "value_json.get('in_service',True) if value else None"
_BY = {"by": "Home Assistant"}

_UNITS: dict[str, Json] = {
    "": {},
    "Mb/s": {"unit_of_meas": "Mbit/s", "dev_cla": "data_rate"},
    "ft": {"unit_of_meas": "ft", "dev_cla": "distance"},
}
_FLAG_CLASSES = {"overload": "problem"} | dict.fromkeys(
    ("carrier", "data_link", "ethernet", "phy.link"), "connectivity"
)
_FLAG = {"pl_on": "True", "pl_off": "False"}
_DIAGNOSTIC = {"ent_cat": "diagnostic"}
# Delivery is at least once. Going by `seq` alone would silence a box whose journal has begun again.
_UNLESS_REPEATED = (
    "{{value if value and (value_json.seq>this.attributes.get('seq',0)"
    " or value_json.time>this.attributes.get('time',''))}}"
)


def of_site(topics: Topics) -> Components:
    counts = {"up": "Links up", "down": "Links down", "unknown": "Links unknown", "alarmed": "Devices with alarms"}
    counts["out_of_service"] = "Devices out of service"
    return {
        "daemon": {
            "p": "binary_sensor",
            "name": "Daemon",
            "dev_cla": "running",
            "stat_t": topics.status,
            "pl_on": "online",
            "pl_off": "offline",
            "avty": [],
        },
        "problem": _problem(topics.summary),
        **{key: _entity("sensor", name, key, stat_cla="measurement") for key, name in counts.items()},
        "incidents": _entity("sensor", "Incidents", "incidents", stat_cla="measurement")
        | {"json_attr_t": topics.incidents, "json_attr_tpl": "{{dict(open=value_json if value else [])|tojson}}"},
        "event": _event(topics.event(None), ["error", "clear", "change"]),
    }


def of_chip(topics: Topics, device: str, driver: AnyDriver, *, read_only: bool, allow_unsafe: bool) -> Components:
    state = topics.device(device, "state")
    event_types = [*(("lock", "loss") if driver.watches_link else ()), "error", "clear", "change"]
    found = _link(state) if driver.watches_link else {}
    found["problem"] = _problem(state) | {"avty": [{"t": topics.status}]}  # available while the chip does not answer
    found["event"] = _event(topics.event(device), event_types)
    for reading in driver.readings:
        found[reading.name.replace(".", "_")] = _reading(reading)
    if read_only:
        return found

    controls = _alarm_controls(topics, device)
    for setting in driver.settings:
        if allow_unsafe or not setting.unsafe:
            controls[f"set_{setting.name}"] = _setting(setting, topics.device(device, f"set/{setting.name}"))
    for action in driver.actions:
        if (allow_unsafe or not action.unsafe) and _suits_a_button(action, driver):
            controls[f"do_{action.name}"] = _button(action, topics.device(device, f"do/{action.name}"))
    return found | controls | {"result": _result(topics.device(device, "result"))}


def _alarm_controls(topics: Topics, device: str) -> Components:
    """They are needed most while the chip does not answer."""
    state, shared = topics.device(device, "state"), {"avty": [{"t": topics.status}]}
    button = {
        "p": "button",
        "name": "Acknowledge",
        "cmd_t": topics.device(device, "do/acknowledge"),
        "pl_prs": to_json(_BY),
    }
    switch = {
        "p": "switch",
        "name": "Maintenance",
        "cmd_t": topics.device(device, "do/maintenance"),
        "pl_on": to_json({"for": "2 h", **_BY}),
        "pl_off": to_json({"end": True, **_BY}),
        "val_tpl": "{{" + _IN_MAINTENANCE + "}}",
        "stat_on": "True",
        "stat_off": "False",
    }
    return {
        "acknowledge": button | shared | _attributes(state, "acknowledged"),
        "maintenance": switch | shared | _attributes(state, "maintenance"),
    }


def _link(state: str) -> Components:
    link = _entity("binary_sensor", "Link", "up", dev_cla="connectivity", pl_on="1", pl_off="0")
    states = ["locked", "acquiring", "no_signal", "unknown"]
    return {
        "link": link | _attributes(state, "reason", maintenance=_IN_MAINTENANCE, in_service=_IN_SERVICE),
        "link_state": _entity("sensor", "Link state", "link", dev_cla="enum", ops=states, **_DIAGNOSTIC),
        "since": _entity("sensor", "Link since", "since", dev_cla="timestamp", **_DIAGNOSTIC),
        "glitches": _entity("sensor", "Glitches", "glitches", stat_cla="total_increasing", **_DIAGNOSTIC),
    }


def _problem(topic: str) -> Json:
    template = "{{value_json.alarms!=[] and value_json.get('in_service',True) if value else None}}"
    sensor = {"p": "binary_sensor", "name": "Problem", "dev_cla": "problem", "val_tpl": template}
    return sensor | _FLAG | _attributes(topic, "alarms")


def _event(topic: str, types: list[str]) -> Json:
    """It stays available without the daemon.

    While unavailable it would have no attributes to tell a repeat by, and its return would fire state triggers.
    """
    event = {"p": "event", "name": "Event", "stat_t": topic, "evt_typ": types, "val_tpl": _UNLESS_REPEATED, "qos": 1}
    return event | {"avty": []}


def _result(topic: str) -> Json:
    """Home Assistant does not wait for an answer, so this is the only place where a refusal shows."""
    sensor = _entity("sensor", "Last command", "status", stat_t=topic, dev_cla="enum", ops=["ok", "error"])
    return sensor | _DIAGNOSTIC | _attributes(topic, "error")


def _reading(reading: Reading) -> Json:
    codec = reading.codec
    entity = _entity("sensor", reading.label, reading.name, **_category("diagnostic", reading.advanced))
    if isinstance(codec, Switch):
        entity |= {"p": "binary_sensor", **_FLAG}
        if reading.name in _FLAG_CLASSES:
            entity["dev_cla"] = _FLAG_CLASSES[reading.name]
    elif isinstance(codec, Choice) and not reading.unit:
        entity |= {"dev_cla": "enum", "ops": codec.options}
    elif codec and (reading.unit or not reading.bits):  # a bare field, such as a revision, measures nothing
        entity |= {"stat_cla": "measurement", **_unit(reading.unit)}
    return entity


def _setting(setting: Setting, topic: str) -> Json:
    codec = setting.codec
    entity = _entity("switch", setting.label, f"settings.{setting.name}", cmd_t=topic)
    entity |= _category("config", setting.advanced)
    if isinstance(codec, Switch):
        return entity | _FLAG
    if isinstance(codec, Choice):
        name = f"{setting.label} ({setting.unit})" if setting.unit else setting.label
        return entity | {"p": "select", "name": name, "ops": codec.options}
    limits = {"min": codec.low, "max": codec.high, "step": _step(codec)}
    return entity | {"p": "number", "mode": "box", **limits, **_unit(setting.unit)}


def _suits_a_button(action: Action, driver: AnyDriver) -> bool:
    """A button has no arguments to give, and nowhere to show an answer."""
    pointless = action is REGISTERS or (action is RESET_SETTINGS and not driver.settings)
    return not pointless and all(argument.default is not None for argument in action.arguments)


def _button(action: Action, topic: str) -> Json:
    return {"p": "button", "name": action.label, "cmd_t": topic, **_category("config", action.advanced)}


def _step(scale: Scale) -> float:
    if not scale.points:
        return 1
    (first_code, first), (last_code, last) = scale.points[0], scale.points[-1]
    return max(round(abs(last - first) / (last_code - first_code), 2), 0.01)


def _unit(unit: str) -> Json:
    return _UNITS.get(unit, {"unit_of_meas": unit})


def _category(category: str, advanced: bool) -> Json:
    return {"ent_cat": category, "en": False} if advanced else {"ent_cat": category}


def _entity(platform: str, name: str, path: str, **options: object) -> Json:
    return {"p": platform, "name": name, "val_tpl": "{{" + _lookup(path) + "}}", **options}


def _attributes(topic: str, key: str, **expressions: str) -> Json:
    pairs = ",".join(f"{name}={expression}" for name, expression in {key: _lookup(key), **expressions}.items())
    return {"json_attr_t": topic, "json_attr_tpl": f"{{{{dict({pairs})|tojson}}}}"}


@cache
def _lookup(path: str) -> str:
    """Gives None, which shows as unknown, for a null, for a missing key and for a cleared topic."""
    *parents, key = path.split(".")
    table = "value_json"
    for parent in parents:
        table = f"({table}.get({parent!r}) or dict())"
    return f"{table}.get({key!r}) if value else None"
