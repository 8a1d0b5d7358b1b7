"""Topics, payloads, routes, metrics, outputs and Home Assistant's ids, from a daemon that runs site.toml."""

import json
import re
import tomllib
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path

import httpx
from prometheus_client.parser import text_string_to_metric_families

from tests.outputs.stand_ins import Hook, LineServer
from tests.released.command_line import json_keys, output
from tests.released.payloads import keys
from tests.support import HOST, Broker, Daemon, Watcher, free_port, wait_for

SITE = tomllib.loads(Path(__file__).with_name("site.toml").read_text(encoding="utf-8"))
DEVICES = SITE["devices"]
COMMANDS = [
    ("equalizer", "do/reequalize", ""),
    ("equalizer", "do/registers", ""),
    ("equalizer", "set/mode", "lock_until_signal_loss"),
    ("equalizer", "set", {"mode": "continuous", "transaction": "a1", "by": "test"}),
    ("equalizer", "set/mode", "no such mode"),
    ("modem", "do/count_errors", ""),
    ("modem", "do/mdio_read", {"register": 1}),
    ("standalone", "do/maintenance", {"for": "1 h", "by": "test", "note": "new connectors"}),
    ("standalone", "do/end_maintenance", ""),
]
REQUESTS = [
    "GET /",
    "GET /healthz",
    "GET /api/site",
    "GET /api/devices",
    "GET /api/devices/equalizer",
    "GET /api/devices/modem",
    "GET /api/devices/missing",
    "GET /api/devices/modem/history?since=1h&until=2100-01-01",
    "GET /api/report?since=1h&until=2100-01-01",
    "GET /api/events?after=0&limit=1&device=modem",
    'POST /api/devices/deskew/set {"red_ns": 2}',
    "POST /api/devices/deskew/set/red_ns 4",
    "POST /api/devices/deskew/do/reset_settings",
    "GET /api/devices?select=building=North",
    "GET /api/report?select=building=North",
    "GET /api/events?before=100000&select=all&type=loss&since=1h&until=2100-01-01",
    "GET /report?since=1h&until=2100-01-01&by=building",
    'POST /api/do/maintenance {"select": "deskew", "for": "1 h"}',
    'POST /api/do/end_maintenance {"select": "deskew"}',
]
DURING_AN_INCIDENT = ["GET /api/incidents", "GET /api/site"]


def observe(folder):
    listen = f"{HOST}:{free_port()}"
    with (
        closing(Hook().open()) as hook,
        closing(Hook().open()) as nx,
        closing(LineServer().open()) as milestone,
        Broker(folder) as broker,
        Watcher(broker, only=["#", "/homeassistant/#"]) as watcher,
        Daemon(folder, broker, **SITE, http={"listen": listen}) as daemon,
        httpx.Client(base_url=f"http://{listen}", trust_env=False, timeout=20) as http,
    ):
        hook.answer = lambda request: 400  # for an alarm of the whole site
        (folder / "token").write_text("secret")
        shared = {"cameras": {"equalizer": "5d1c8b0e-7a43-4c1e-9f0a-2b6f3e8d9c11"}, "event_types": ["loss"]}
        daemon.config["outputs"] = {
            "hook": hook.table(**shared),
            "nx": {"type": "nx", "url": f"http://{HOST}:{nx.port}", "token_file": "token", **shared},
            "milestone": {"type": "milestone", "host": HOST, "port": milestone.port, **shared},
        }
        daemon.start(watcher)
        yield from _commands(watcher)
        _cause_events(watcher)
        with ThreadPoolExecutor(3) as pool:
            config = ("--config", daemon.config_path)
            wait_for(lambda: http.get("/api/devices/modem/history").json()["bins"], "the count to be stored")
            printed = [pool.submit(json_keys, command, *config) for command in ("status", "report")]
            csv = pool.submit(output, "history", *config, "--format", "csv")
            yield from _routes(http, REQUESTS)
            yield from _stream(http, watcher)
            yield from _declarations(http)
            yield from _metrics(http)
            yield from _outputs(hook, nx, milestone)
            yield from _home_assistant(watcher)
            yield from _outline(line for each in printed for line in each.result())
            for place, column in enumerate(csv.result().splitlines()[0].split(","), 1):
                yield f"headend history --format csv: column {place} is {column}"
            with _incident(watcher):
                printed = [pool.submit(json_keys, command, *config) for command in ("status", "sites")]
                printed.append(pool.submit(json_keys, "report", *config, "--by", "building"))
                yield from _routes(http, DURING_AN_INCIDENT)
                yield from _metrics(http)
                yield from _outline(line for each in printed for line in each.result())
            yield from _topics(watcher)


def _outline(lines):
    """Leaves out a state's keys, which are pinned with its topic, and keys that are the names of present faults."""
    return (line for line in lines if not re.search(r"\b(state|troubles|alarms)\.", line))


def _commands(watcher):
    for device in DEVICES.keys() - {"deskew"}:
        watcher.wait_event(device, "lock")
    for device in ("modem", "head-modem"):
        watcher.wait_state(device, phy={"link": True})
    for device, path, payload in COMMANDS:
        result = watcher.command(device, path, payload)
        # A dump's registers are for people to read, so only its outline is pinned.
        lines = keys(f"mqtt in device/{device}/{path} gives {result['status']}", result)
        yield from (line for line in lines if "registers" not in path or line.partition(": ")[2].count(".") < 2)


def _cause_events(watcher):
    """One event of each shape. The alarms that are left give every metric a series."""
    for fault, event_type, fields in [
        ("swap_pair", "change", {"reason": "polarity"}),
        ("cut", "loss", {}),
        ("restore", "lock", {}),
        ("overload", "error", {"reason": "overload"}),
        ("restore", "clear", {"reason": "overload"}),
        ("cut", "error", {"reason": "flapping"}),
        ("restore", "lock", {}),
    ]:
        watcher.do("equalizer", "simulate", fault=fault)
        watcher.wait_event("equalizer", event_type, **fields)
    watcher.wait_latest("event", {"reason": "output_refused"})


@contextmanager
def _incident(watcher):
    """Both modems lose their power, and that is acknowledged."""

    def simulate(fault):
        for device in ("modem", "head-modem"):
            watcher.do(device, "simulate", fault=fault)

    simulate("power_off")
    watcher.wait_latest("event", {"reason": "incident", "event_type": "error"})
    watcher.publish("do/acknowledge", {"select": "bus=i2c", "by": "test", "note": "van on its way"})
    watcher.wait_latest("result", {"status": "ok"})
    yield
    simulate("power_on")
    watcher.wait_latest("event", {"reason": "incident", "event_type": "clear"})


def _topics(watcher):
    for message in list(watcher.messages):
        if message.topic.startswith("/") or re.match(r"(device/[^/]+/)?(set|do)\b", message.topic):
            continue
        label, value = f"mqtt {message.topic}", message.value
        if message.topic.endswith(("/result", "/event")):
            label = re.sub("device/[^/]+", "device/+", label)
        yield label
        if message.topic.endswith("event"):
            lines = keys(f"{label} {value['event_type']}", value)
            yield from (re.sub(r"changes\.\w+", "changes.*", line) for line in lines)
        elif not message.topic.endswith("/result"):
            yield from keys(label, value)
        if value == "online":
            yield f"{label} = {value}"


def _home_assistant(watcher):
    def announced():
        found = {each.topic: each.value for each in list(watcher.messages) if each.topic.endswith("/config")}
        return len(found) > len(DEVICES) and found

    for topic, device in watcher.wait_for(announced, "the site and each device to be announced").items():
        yield f"homeassistant topic {topic[1:]}"
        yield from (f"homeassistant device {each}" for each in device["dev"]["ids"])
        yield from (f"homeassistant {each['p']} {each.get('uniq_id')}" for each in device["cmps"].values())


def _routes(http, requests):
    for request in requests:
        method, path, *body = request.split(" ", 2)
        response = http.request(method, path, content="".join(body))
        yield f"http {method} {path} gives {response.status_code}"
        if response.headers["content-type"] == "application/json":
            yield from _outline(keys(f"http {method} {path.partition('?')[0]}", response.json()))


def _stream(http, watcher):
    with http.stream("GET", "/api/stream") as response:
        watcher.set("deskew", green_ns=2)
        for count, line in enumerate(response.iter_lines()):
            field, _, value = line.partition(": ")
            if field == "event":
                event = value
            elif field == "data":
                first = json.loads(value)
                yield from (f"http stream {event}: {key}" for key in (first[0] if isinstance(first, list) else first))
                if event == "states" or count > 30:  # a `site` comes every second, so this ends
                    return


def _declarations(http):
    for device in DEVICES:
        details = http.get(f"/api/devices/{device}").json()
        yield from (f"{device} fault {name}" for name in details["simulated_faults"])
        yield from (f"{device} setting {each['name']}" for each in details["settings"])
        for action in details["actions"]:
            yield f"{device} action {action['name']}"
            yield from (f"{device} action {action['name']}: {each['name']}" for each in action["arguments"])


def _metrics(http):
    for family in text_string_to_metric_families(http.get("/metrics").text):
        for sample in family.samples:
            yield from (f"metric {sample.name} ({family.type}): {label}" for label in sample.labels)


def _outputs(hook, nx, milestone):
    yield from keys("output webhook", hook.tries[0].body)
    yield from keys("output nx", nx.wait_taken(1)[0])
    yield f"output nx posts to {nx.tries[0].path}"
    yield from (f"output milestone: {key}" for key in re.findall(r";(\w+)=", milestone.wait_taken(1)[0].decode()))
