"""`headend diagnostics`. Every planted secret has "s3cret" in it."""

import json
import tomllib
import zipfile

import pytest

from headend.config import parse_config
from headend.config.http import HttpConfig
from headend.config.model import MqttConfig
from headend.config.outputs import OutputConfig
from headend.config.redaction import SECRET_KEYS
from tests.rig import NO_SIGNAL
from tests.support import HOST, free_port, run_headend

OLD_LOG = """\
Dec 24 box headend[1]: error: mqtt.host: is no host name: 'old-s3cret!'.
Dec 24 box headend[1]: {"event": "A plug-in failed with s3cret-option and s3cret-token at https://a.example/old-s3cret"}
"""


@pytest.fixture
def diagnose(daemon, tmp_path):
    """Its `journalctl` prints the daemon's log."""
    (program := tmp_path / "bin/journalctl").parent.mkdir()
    program.write_text(f"#!/bin/sh\nexec /bin/cat {daemon.log_path}\n")
    program.chmod(0o755)

    def diagnose(*options):
        env = {**daemon.env, "PATH": str(program.parent)}
        done = run_headend("diagnostics", "-c", daemon.config_path, "-o", tmp_path / "out.zip", *options, env=env)
        assert done.returncode == 0, done.stderr
        with zipfile.ZipFile(tmp_path / "out.zip") as archive:
            files = {name: archive.read(name).decode() for name in archive.namelist()}
        texts = {**files, "printed": done.stdout + done.stderr}
        assert [(name, line) for name, text in texts.items() for line in text.split("\n") if "s3cret" in line] == []
        return files

    return diagnose


def test_it_has_what_support_needs_and_no_secret(rack, daemon, start, watcher, broker, reload, diagnose, tmp_path):
    gate, away = rack.equalizer("gate", name="North gate"), f"{HOST}:{free_port()}"
    (tmp_path / "url").write_text(f"http://{away}/s3cret-ping")
    (tmp_path / "token").write_text("s3cret-token")
    daemon.config["mqtt"] |= {"username": "s3cret-user", "password": "s3cret-password"}
    daemon.config["http"] = {"listen": f"{HOST}:{free_port()}", "token": "s3cret-dashboard"}
    daemon.config["buses"]["other"] = {"type": "i2c", "backend": "sim", "options": {"login": {"key": "s3cret-option"}}}
    daemon.config["outputs"] = {
        "hook": {"type": "webhook", "url": f"http://a:s3cret@{away}/s3cret", "proxy": f"http://b:s3cret@{away}"},
        "get": {"type": "webhook", "url": f"http://{away}/", "headers": {"X-Key": "s3cret-header"}, "body": "s3cret"},
        "put": {"type": "webhook", "url": f"http://{away}/", "json": {"s3cret-key": ["s3cret {{ site }}"]}},
        "alive": {"type": "heartbeat", "url_file": "url", "token_file": "token"},
        "phone": {"type": "notify", "url": f"json://{away}/s3cret-topic"},
    }
    start()
    gate.reg[0x01] = NO_SIGNAL
    watcher.wait_latest("summary", {"outputs": {"hook": {"failing": True}, "alive": {"failing": True}}})
    good = daemon.config_path.read_text()
    reload(f'{good}timezone = "s3cret/zone"')
    daemon.config_path.write_text(f"# the router's login is s3cret\n{good.rstrip()} # s3cret\n")

    files = diagnose()
    status, config = json.loads(files["status.json"]), tomllib.loads(files["config.toml"])
    assert (status["status"], status["states"]["gate"]["reason"]) == ("online", "no_signal")
    assert json.loads(files["about.json"])["version"] == status["info"]["version"]
    assert config["devices"] == daemon.config["devices"]
    assert "# Left out: outputs.hook.url" in files["config.toml"]
    assert parse_config({**config, "outputs": {}}, folder=tmp_path).site == "depot"
    assert "North gate lost" in files["events.jsonl"]
    assert "timezone is not accepted" in files["log.txt"]

    daemon.stop()
    broker.kill()
    (tmp_path / "old.log").write_text(OLD_LOG)
    files = diagnose("--log", tmp_path / "old.log")
    journal = json.loads(files["journal.json"])
    assert "connection refused" in journal["outputs"]["hook"]["last_failure"]["cause"]
    assert ("gate" in journal["links"], "config_rejected" in journal["site_alarms"]) == (True, True)
    assert "A plug-in failed" in files["log.txt"]
    assert "lacks status.json" in files["about.json"]

    daemon.config_path.write_text(f"{good}password = s3cret")
    files = diagnose()
    assert sorted(files) == ["about.json", "events.jsonl", "journal.json", "log.txt"]
    assert "is not valid TOML (at line" in files["about.json"]


def test_secrets_in_the_wrong_places(daemon, diagnose):
    daemon.config["mqtt"] |= {"pasword": "s3cret-1", "username": "a", "password_file": "s3cret-2", "path": "/?s3cret"}
    daemon.config |= {"token": "s3cret-3", "output": {"phone": {"url": "s3cret-4"}}, "http": ["s3cret-5"]}
    daemon.config["buses"] = {"far": {"type": "i2c", "backend": "sim", "device": "tcp://a:s3cret@far.example"}}
    daemon.config["outputs"] = {
        "one": {"type": "webhok", "uri": "s3cret-6", "host": "a:s3cret@b", "url_file": "https://a.example/s3cret"},
        "two": {"type": "webhook", "headers": {"X-s3cret": "s3cret-7\n"}, "json": {"s3cret": [1]}, "body": "s3cret"},
    }
    daemon.write_config()
    files = diagnose()
    assert tomllib.loads(files["config.toml"])["outputs"]["two"] == {"type": "webhook"}
    assert "mqtt.pasword is not a known key" in json.loads(files["about.json"])["config_problems"]


def test_every_key_that_is_declared_secret_is_taken_out():
    for section, table in {"mqtt": MqttConfig, "http": HttpConfig, "outputs": OutputConfig}.items():
        declared = {name for name, each in table.model_fields.items() if "Secret" in str(each.annotation)}
        assert set() < declared <= set(SECRET_KEYS[section])
