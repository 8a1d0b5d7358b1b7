"""The broker and an output, behind the certificates that a usual Mosquitto how-to makes."""

import ssl
import subprocess

import pytest

from tests.outputs.stand_ins import Hook
from tests.support import HOST, Broker, Daemon, Watcher, free_port, run_headend

pytestmark = pytest.mark.mosquitto
CA, NAME = {"ca_file": "ca.crt"}, {"server_name": "broker.example"}


def openssl(folder, arguments):
    return subprocess.run(
        ["openssl", *arguments.split()], cwd=folder, check=True, capture_output=True, text=True
    ).stdout


@pytest.fixture
def fingerprint(tmp_path):
    """The authority states no key usage, and the server's name is only in its subject."""
    key = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
    for authority in ("ca", "other"):
        openssl(tmp_path, f"req -x509 {key} -subj /CN={authority} -keyout {authority}.key -out {authority}.crt")
    openssl(tmp_path, f"req {key} -subj /CN=broker.example -keyout server.key -out server.csr")
    openssl(tmp_path, "x509 -req -in server.csr -CA ca.crt -CAkey ca.key -CAcreateserial -out server.crt")
    return openssl(tmp_path, "x509 -noout -fingerprint -sha256 -in server.crt").strip().partition("=")[2]


@pytest.fixture
def site(tmp_path, simulated, fingerprint):
    """A daemon whose broker and webhook are both given the same keys."""
    port, hook = free_port(), Hook()
    files = {"cafile": "ca.crt", "certfile": "server.crt", "keyfile": "server.key"}
    listener = [f"listener {port} {HOST}", *(f"{key} {tmp_path / file}" for key, file in files.items())]
    hook.tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    hook.tls.load_cert_chain(tmp_path / "server.crt", tmp_path / "server.key")
    with (
        Broker(tmp_path, *listener) as broker,
        Watcher(broker) as watcher,
        Daemon(tmp_path, broker, **simulated) as daemon,
    ):

        def launch(keys):
            daemon.config["mqtt"] |= {"port": port, **keys}
            daemon.config["outputs"] = {"hook": hook.table(url=hook.url.replace("http", "https"), **keys)}
            return daemon.launch(), watcher, hook.open()

        yield launch
    hook.close()


@pytest.mark.parametrize("by", ["authority", "fingerprint"])
def test_the_right_certificate_is_accepted(site, fingerprint, tmp_path, by):
    keys = {"ca_file": tmp_path / "ca.crt"} | NAME if by == "authority" else {by: fingerprint.replace(":", "").lower()}
    daemon, watcher, hook = site(keys)
    assert [watcher.next_event("gate", "lock")] == hook.wait_taken(1)
    options = [f"--{key.replace('_', '-')}={value}" for key, value in keys.items()]
    assert "gate" in run_headend("status", "--port", daemon.config["mqtt"]["port"], *options).stdout


@pytest.mark.parametrize(
    "keys",
    [CA, CA | {"server_name": "other.example"}, NAME, {"ca_file": "other.crt"} | NAME, {"fingerprint": "AB" * 32}],
    ids=["address", "name", "system authorities", "authority", "fingerprint"],
)
def test_a_wrong_one_is_told_nothing_and_its_fingerprint_is_shown(site, fingerprint, keys):
    daemon, watcher, hook = site(keys)
    assert fingerprint in daemon.wait_log("No MQTT connection")["event"]
    daemon.wait_log(fingerprint, output="hook")
    assert fingerprint in run_headend("status", "--config", daemon.config_path).stderr
    assert watcher.messages == hook.tries == []
