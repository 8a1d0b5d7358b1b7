"""`headend nagios`, and the view of a site that it rests on."""

import os
import re
import subprocess
import time

import pytest

from headend.client.verdict import judge
from headend.client.view import Remote, open_view
from headend.config.model import MqttConfig
from headend.support.errors import HeadendError
from headend.support.payloads import timestamp
from tests.support import HOST, Broker, Watcher, free_port, run_headend

WORDS = ["OK", "WARNING", "CRITICAL", "UNKNOWN"]
DATUM = r"[a-z_]+=(\d+c?|U)(;\d*){0,4}"
UP = {"link": "locked", "up": 1, "since": "2026-01-01T00:00:00.000Z", "alarms": [], "glitches": 0}


def nagios(*arguments, env=None):
    """The status and the line, once the line has been checked against the plug-in syntax."""
    env = {key: value for key, value in (env or os.environ).items() if key != "PYTHONDONTWRITEBYTECODE"}  # for speed
    done = run_headend("nagios", *arguments, env=env)
    word = WORDS[done.returncode]
    assert re.fullmatch(rf"HEADEND {word} - [^|;\n]+(\|( {DATUM})+)?\n", done.stdout), done.stdout + done.stderr
    assert done.stderr == ""
    return word, done.stdout


def retain_site(watcher, states, site="depot", age=0, alarms=()):
    """Publishes what a daemon would. A state of None is left out."""
    topics = {f"device/{device}/state": UP | state for device, state in states.items() if state is not None}
    topics["devices"] = [{"id": device, "name": device, "model": "TW3801", "kind": "modem"} for device in states]
    topics["summary"] = {"up": 0, "down": 0, "unknown": 0, "alarms": alarms, "time": timestamp(time.time() - age)}
    for topic, payload in {**topics, "status": "online"}.items():
        sent = watcher.publish(f"/headend/{site}/{topic}", payload, retain=True)
    sent.wait_for_publish(20)


def remote(broker, site="depot", timeout=20):
    return Remote(MqttConfig(host=HOST, port=broker.port), site, timeout)


def test_it_follows_a_site_through_a_cut_a_dead_chip_and_a_dead_daemon(site, daemon, start, watcher):
    site["mqtt"]["client_id"] = "the-daemon"
    start()
    config = ("--config", daemon.config_path)
    assert nagios(*config) == (
        "OK",
        "HEADEND OK - depot: 2 up, 0 down, 0 unknown | up=2;;;0;2 down=0;;;0;2 unknown=0;;;0;2 alarms=0;;;0\n",
    )
    watcher.do("gate", "simulate", fault="cut")
    watcher.do("lobby", "simulate", fault="power_off")
    watcher.wait_latest("summary", {"down": 1, "unknown": 1})
    status, line = nagios("gate", *config)
    assert status == "CRITICAL"
    assert re.search(r'Tür "A" .* lost its video signal .*\| up=0;', line)
    status, line = nagios("lobby", *config)
    assert status == "CRITICAL"
    assert "lobby has a chip that does not answer, so its link is unknown | up=U;" in line

    watcher.do("gate", "simulate", fault="restore")
    watcher.wait_state("gate", up=1)
    assert [each.value for each in watcher.on("status")] == ["online"], "a check threw the daemon off the broker"
    daemon.kill()
    watcher.wait_status("offline")
    status, line = nagios("gate", *config)
    assert (status, "offline" in line, "|" in line) == ("CRITICAL", True, False)


def test_it_works_through_the_embedded_broker(site, daemon):
    site["mqtt"] |= {"embedded": True, "port": free_port(), "prefix": "cctv/north"}
    daemon.launch().wait_output("Connected to the MQTT broker")
    assert nagios("kvm", "--config", daemon.config_path)[0] == "OK"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--site", "depot", "--password", "s3cret"], "No such option"),
        ([], "--config or --site"),
        (["--site", "a/#"], "--site must be"),
        (["--site", "depot", "--timeout", "0"], "--timeout"),
        (["--config", "absent.toml"], "absent.toml cannot be read"),
        (["--site", "depot"], "Connection refused"),
    ],
)
def test_its_own_failures_are_unknown(arguments, cause):
    status, line = nagios("--host", HOST, "--port", free_port(), *arguments)
    assert status == "UNKNOWN"
    assert cause in line
    assert "s3cret" not in line


@pytest.mark.mosquitto
def test_a_login_that_may_only_read_is_enough(tmp_path):
    passwords, acl = tmp_path / "passwd", tmp_path / "acl"
    subprocess.run(["mosquitto_passwd", "-b", "-c", passwords, "viewer", "s3cret"], check=True)
    acl.write_text("topic readwrite #\nuser viewer\ntopic read headend/depot/#\n")
    with Broker(tmp_path, f"password_file {passwords}", f"acl_file {acl}") as broker, Watcher(broker) as watcher:
        retain_site(watcher, {"gate": {}})
        options = ("--host", HOST, "--port", broker.port, "--site", "depot", "--username", "viewer")
        assert nagios(*options, env=os.environ | {"HEADEND_MQTT_PASSWORD": "s3cret"})[0] == "OK"
        assert "refused the login" in nagios(*options, env=os.environ | {"HEADEND_MQTT_PASSWORD": "wrong"})[1]


async def test_verdicts(broker, watcher):
    cases = {
        "minor": ({"states": {"a": {"alarms": ["rs_errors"]}}}, None, "WARNING", "rs_errors"),
        "major": ({"states": {"a": {"alarms": ["ethernet_down"]}}}, "a", "CRITICAL", "ethernet_down"),
        "disk": ({"states": {"a": {}}, "alarms": ["journal_unwritable"]}, None, "WARNING", "journal_unwritable"),
        "unsure": ({"states": {"a": {"up": None}, "b": {}}}, None, "UNKNOWN", "1 up, 0 down, 1 unknown"),
        "many": ({"states": {"a": {"up": None}} | {name: {"up": 0} for name in "bcdefg"}}, None, "CRITICAL", "2 more"),
        "stale": ({"states": {"a": {}}, "age": 1000}, "a", "UNKNOWN", "last reported"),
        "typo": ({"states": {"gate": {}}}, "gat", "UNKNOWN", "Did you mean gate?"),
        "empty": ({"states": {}}, None, "UNKNOWN", "no devices"),
    }
    for name, (retained, *_) in cases.items():
        retain_site(watcher, site=name, **retained)
    async with open_view(remote(broker, site=None)) as view:
        assert view.sites.keys() == cases.keys()
        for name, (_, device, status, text) in cases.items():
            verdict = judge(view.sites[name], device, 300)
            assert (verdict.status.name, text in verdict.line()) == (status, True), verdict


@pytest.mark.mosquitto
async def test_a_site_larger_than_mosquittos_default_queue_arrives_whole(tmp_path):
    with Broker(tmp_path, "max_queued_messages 1000") as broker, Watcher(broker, only=["status"]) as watcher:
        retain_site(watcher, {f"camera{number}": {} for number in range(1500)})
        async with open_view(remote(broker)) as view:
            assert len(view.sites["depot"].states) == 1500


async def test_what_is_missing_or_misshapen_is_named(broker, watcher):
    retain_site(watcher, {"gate": {}, "yard": {"up": "yes"}})
    for site, topic in (("depot", "depot/device/yard/state"), ("dpeot", "dpeot/status")):
        with pytest.raises(HeadendError, match=f"nothing usable on headend/{topic}"):
            async with open_view(remote(broker, site, timeout=1)):
                pass
    async with open_view(remote(broker, site=None, timeout=1)) as view:
        assert view.sites["depot"].missing == "device/yard/state"


async def test_a_silent_or_lost_broker_is_an_error(broker, watcher):
    retain_site(watcher, {"gate": {}})
    with broker.frozen(), pytest.raises(HeadendError, match="does not answer"):
        async with open_view(remote(broker, timeout=0.3)):
            pass
    with pytest.raises(HeadendError, match="connection was lost"):
        async with open_view(remote(broker)) as view:
            broker.kill()
            await view.wait(lambda: False)
