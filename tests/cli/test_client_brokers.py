"""The clients with a login and TLS, and on the demo's embedded broker."""

import json
import os
import socketserver
import subprocess
import threading

import pytest
import trustme

from tests.support import HOST, ROOT, Broker, Daemon, Process, Watcher, free_port, headend, run_headend
from tests.support.daemon import to_toml

PASSWORD = "horse bättery#"


class RefusingBroker(socketserver.TCPServer):
    """Records the user name and the password of each MQTT 3.1.1 login, and refuses it."""

    def __init__(self):
        super().__init__((HOST, 0), None)
        self.port, self.logins = self.server_address[1], []
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def finish_request(self, request, _):
        fields, rest = [], request.recv(127)[12:]
        while rest:
            end = 2 + int.from_bytes(rest[:2])
            fields.append(rest[2:end].decode())
            rest = rest[end:]
        self.logins.append(fields[1:])  # the first is the client id
        request.sendall(b"\x20\x02\x00\x05")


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

        files = {"ca_file": "ca.crt", "cert_file": "own.crt", "key_file": "own.key"}
        (config := tmp_path / "other.toml").write_text(
            to_toml({"site": "depot", "mqtt": {"port": free_port(), **files}})
        )
        env = os.environ | {"HEADEND_CONFIG": str(config)}
        elsewhere = ["--port", port, "--username", "operator", "--password-file", tmp_path / "secret"]
        assert "--cert-file" in run_headend("status", *elsewhere, env=env).stderr  # it is for another broker
        assert run_headend("status", *elsewhere, "--config", config, env=env).returncode == 0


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


def test_the_login_of_the_config_in_the_environment_goes_only_to_its_own_broker(tmp_path):
    config, secret = tmp_path / "site.toml", tmp_path / "secret"
    secret.write_text("given")
    env = os.environ | {"HEADEND_CONFIG": str(config), "HEADEND_MQTT_PASSWORD": "ambient"}

    def run(mqtt, *options):
        config.write_text(to_toml({"site": "depot", "mqtt": {"port": other.port, "username": "headend", **mqtt}}))
        before = len(other.logins)
        done = run_headend("status", "--protocol", "3.1.1", *options, env=env)
        return other.logins[before:], done.stderr

    with RefusingBroker() as other:
        elsewhere = {"host": "broker.invalid", "password": "own"}
        logins, said = run(elsewhere, "--host", HOST)
        assert (logins, "--username" in said) == ([[]], True)
        assert run({"host": HOST, "port": free_port()}, "--port", other.port)[0] == [[]]
        assert run({**elsewhere, "host": HOST}, "--host", HOST, "--port", other.port)[0] == [["headend", "own"]]
        assert run(elsewhere, "--host", HOST, "--config", config)[0] == [["headend", "own"]]

        as_viewer = ("--host", HOST, "--username", "viewer")
        assert run(elsewhere, *as_viewer)[0] == [["viewer", "ambient"]]
        logins, said = run({"host": "broker.invalid"}, *as_viewer)  # now the variable is the config's password
        assert (logins, "--password-file" in said) == ([], True)
        assert run({"host": "broker.invalid"}, *as_viewer, "--password-file", secret)[0] == [["viewer", "given"]]
