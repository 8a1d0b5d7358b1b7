"""The clients with a login and TLS, and on the demo's embedded broker."""

import json
import os
import subprocess

import pytest
import trustme

from tests.support import HOST, ROOT, Broker, Daemon, Process, Watcher, free_port, headend, run_headend

PASSWORD = "horse bättery#"


@pytest.mark.mosquitto
def test_a_login_and_a_client_certificate(tmp_path, rack):
    authority, passwords, port = trustme.CA(), tmp_path / "passwd", free_port()
    authority.cert_pem.write_to_path(tmp_path / "ca.crt")
    issued = authority.issue_cert(HOST)
    issued.cert_chain_pems[0].write_to_path(tmp_path / "own.crt")
    issued.private_key_pem.write_to_path(tmp_path / "own.key")
    (tmp_path / "secret").write_text(PASSWORD, encoding="utf-8")
    passwords.write_text("".join(f"{user}:{PASSWORD}\n" for user in ("headend", "operator")), encoding="utf-8")
    passwords.chmod(0o600)
    subprocess.run(["mosquitto_passwd", "-U", passwords], check=True)
    lines = ["allow_anonymous false", f"password_file {passwords}", f"acl_file {ROOT}/config/mosquitto.acl"]
    lines += [f"listener {port} {HOST}", "require_certificate true", f"cafile {tmp_path}/ca.crt"]
    lines += [f"certfile {tmp_path}/own.crt", f"keyfile {tmp_path}/own.key"]
    rack.equalizer("gate")
    login = {"username": "headend", "password_file": "secret"}
    with Broker(tmp_path, *lines) as broker, Daemon(tmp_path, broker, rack, mqtt=login) as daemon:
        watcher = Watcher(broker)
        watcher.client.username_pw_set("operator", PASSWORD)
        with watcher:
            daemon.start(watcher)
        own = ["--port", port, "--username", "operator"]
        own += ["--cert-file", tmp_path / "own.crt", "--key-file", tmp_path / "own.key"]
        trusting = [*own, "--ca-file", tmp_path / "ca.crt"]

        done = run_headend("set", "gate", "noise_filter=max", *trusting, "--password-file", tmp_path / "secret")
        assert (done.returncode, done.stdout) == (0, "noise_filter = max\n"), done.stderr
        for options, password, said in ((trusting, "wrong", "refused the login"), (own, PASSWORD, "not accepted")):
            failed = run_headend("watch", *options, env=os.environ | {"HEADEND_MQTT_PASSWORD": password})
            assert (failed.returncode, said in failed.stderr) == (1, True), failed.stderr


def test_the_demo_needs_only_its_port(tmp_path):
    """With this seed, the demo's first faults spare the device that is set."""
    port = free_port()
    with (
        Process(headend("demo", "--seed", 1, "--port", port), tmp_path / "demo.log").launch() as demo,
        Watcher(port, "demo") as watcher,
    ):
        watcher.wait_status("online")
        with Process(headend("watch", "--port", port), tmp_path / "watch.log").launch() as watch:
            site = json.loads(run_headend("status", "--json", "--port", port).stdout)
            assert "gate" in [each["id"] for each in site["devices"]]
            watch.wait_output("Watching site demo")
            done = run_headend("set", "gate", "noise_filter=max", "--port", port)
            assert (done.returncode, done.stdout) == (0, "noise_filter = max\n"), done.stderr
            watch.wait_output("noise_filter")
        assert demo.stop() == 0
