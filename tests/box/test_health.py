"""`config_rejected`, `disk_low` and `info`."""

import json
import socket

import httpx
import pytest

from headend import __version__
from headend.config import load_config
from headend.config.causes import without_values
from headend.support.errors import ConfigError
from tests.support import HOST, free_port, run_headend

SENSORS = """
import pathlib, shutil
from headend.bridges import info
from headend.core import box_health
folder = pathlib.Path({folder!r})
shutil.disk_usage = lambda path: (32 * 10**9, 0, int((folder / "free").read_text()) * 10**6)
box_health.THERMAL_ZONES, info.MEASURE_INTERVAL = folder, 0.05
"""


def test_a_refused_reload_is_an_alarm_until_a_reload_or_a_start_succeeds(daemon, watcher, reload, phone):
    def alarm():
        return httpx.get(f"http://{listen}/api/site").json()["alarms"].get("config_rejected")

    listen = f"{HOST}:{free_port()}"
    daemon.config |= {"outputs": {"phone": phone.table(send="incidents")}, "http": {"listen": listen}}
    daemon.start(watcher).wait_log("no way to report its own death")
    in_force = watcher.latest("info")["config_hash"]
    reload('site = "depot"\n[mqtt]\nhost = "mqtt://ann:s3cret@broker"\npasword = "s3cret"')
    (told,) = phone.wait_taken(1)
    assert (told["reason"], told["severity"]) == ("config_rejected", "major")
    assert "mqtt.pasword is not a known key. A start would fail too" in told["message"]
    assert "s3cret" not in json.dumps(told) + watcher.transcript(1000)
    assert watcher.latest("info")["config_hash"] == in_force
    reload()
    assert phone.story(2)[1] == "clear config_rejected"

    with socket.create_server((HOST, 0)) as taken:
        daemon.config["http"] = {"listen": f"{HOST}:{taken.getsockname()[1]}"}
        reload()
    assert "http.listen cannot be listened on. A start would fail too" in alarm()
    daemon.config |= {"http": {"listen": listen}, "mqtt": {**daemon.config["mqtt"], "prefix": "other"}}
    reload()
    assert "mqtt.prefix cannot change in a reload. Restart the daemon" in alarm()
    daemon.restart()
    assert alarm() is None


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('password = s3cret"', "the file is not valid TOML (at line 2, column 12)"),
        ("[mqtt]\nport = 73737", "mqtt.port must be from 1 to 65535"),
        ('[mqtt]\ntransport = "s3cret, not s3cret"', "mqtt.transport must be one of tcp, websockets"),
        ('[mqtt]\nusername = "a"\npassword_file = "s3cret"', "mqtt.password_file names a file that cannot be read"),
        ('state_dir = "$s3cret"', "state_dir is not accepted as it is written"),
        ('[mqtt]\n"s3cret: x" = 1', "mqtt is not a known key"),
    ],
)
def test_a_cause_quotes_no_value(tmp_path, text, cause):
    (tmp_path / "site.toml").write_text(f'site = "a"\n{text}')
    with pytest.raises(ConfigError) as caught:
        load_config(tmp_path / "site.toml")
    assert list(map(without_values, caught.value.problems)) == [cause]


def test_info_and_disk_low_follow_the_box(daemon, watcher, site_event, preload, reload, tmp_path):
    def sense(name, value):
        (tmp_path / "next").write_text(str(value))
        (tmp_path / "next").replace(tmp_path / name)

    def client(*command):
        return run_headend(*command, "-c", daemon.config_path).stdout

    (tmp_path / "thermal_zone0").mkdir()
    for name, value in {"free": 9000, "thermal_zone0/type": "cpu-thermal", "thermal_zone0/temp": 48312}.items():
        sense(name, value)
    preload(SENSORS.format(folder=str(tmp_path)))
    daemon.config["http"] = {"listen": (listen := f"{HOST}:{free_port()}")}
    daemon.start(watcher)
    first = watcher.wait_latest("info", {"version": __version__, "disk_free_mb": 9000, "cpu_celsius": 48.3})
    sense("thermal_zone0/temp", 50100)
    sense("free", 8990)
    assert json.loads(client("status", "--json"))["info"] == json.loads(client("sites", "--json"))[0]["info"] == first
    assert httpx.get(f"http://{listen}/api/site").json()["info"] == first
    assert f"config {first['config_hash']}, 9000 MB free, CPU at 48 C" in client("status")
    assert client("sites").split("\n")[1].split()[6:10] == [__version__, first["config_hash"], "9000", "48.3"]
    assert len(watcher.on("info")) == 1

    sense("free", 400)
    assert site_event("error", "disk_low")["severity"] == "minor"
    sense("free", 550)
    watcher.wait_latest("info", {"disk_free_mb": 550})
    assert len(watcher.on("event")) == 1
    sense("free", 700)
    site_event("clear", "disk_low")

    def hash_after_reload(**output):
        daemon.config["outputs"] = {"hook": {"type": "webhook", "event_types": ["loss"], **output}}
        reload()
        return httpx.get(f"http://{listen}/api/site").json()["info"]["config_hash"]

    one, other = (hash_after_reload(url=f"http://{HOST}:{free_port()}/{secret}") for secret in ("one", "other"))
    assert first["config_hash"] != one == other
