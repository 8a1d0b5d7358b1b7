"""The compose files, as far as they can be checked without a container engine."""

import subprocess
import sys
import tomllib

import pytest
import yaml

from tests.support import ROOT, Broker, Watcher

COMPOSE, OFFICE = ROOT / "compose.yaml", ROOT / "compose.office.yaml"


def test_they_follow_the_compose_specification():
    command = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec", COMPOSE, OFFICE]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr


def test_it_passes_the_example_nodes_through_and_publishes_on_loopback_only():
    services = yaml.safe_load(COMPOSE.read_bytes())["services"]
    buses = tomllib.loads((ROOT / "config/headend.toml").read_text(encoding="utf-8"))["buses"].values()
    nodes = {bus[key] for bus in buses for key in ("device", "gpio") if key in bus}
    assert set(services["headend"]["devices"]) == {f"{node}:{node}" for node in nodes}
    assert {port.split(":")[0] for service in services.values() for port in service.get("ports", ())} == {"127.0.0.1"}


@pytest.mark.mosquitto
def test_its_broker_keeps_retained_messages_over_a_restart(tmp_path):
    text = (ROOT / "config/mosquitto.conf").read_text(encoding="utf-8").replace("/mosquitto/data", str(tmp_path))
    with Broker(tmp_path, *(line for line in text.splitlines() if not line.startswith("listener"))) as broker:
        with Watcher(broker) as watcher:
            watcher.publish("status", "offline", retain=True).wait_for_publish()
        broker.restart()
        with Watcher(broker) as watcher:
            watcher.wait_status("offline")


def test_the_offices_file_names_what_exists_and_opens_only_the_brokers_tls_port():
    compose = yaml.safe_load(OFFICE.read_bytes())
    services = compose["services"].values()
    assert (ROOT / f"requirements/{compose['services']['office']['build']['args']['LOCK']}.txt").exists()
    assert {name for each in services for name in each.get("secrets", ())} == compose["secrets"].keys()
    (config,) = (mount.split(":")[0] for each in services for mount in each["volumes"] if mount.startswith("."))
    assert "listener 8883\ncertfile" in (ROOT / config).read_text(encoding="utf-8")
    ports = [port for each in services for port in each.get("ports", ())]
    assert [port for port in ports if not port.startswith("127.0.0.1:")] == ["8883:8883"]
