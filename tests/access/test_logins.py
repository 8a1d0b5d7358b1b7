"""TLS, client certificates and passwords, against Mosquitto."""

from contextlib import ExitStack

import pytest
import trustme

from headend.config import parse_config
from headend.config.access import mqtt_password
from headend.support.errors import ConfigError
from tests.support import HOST, Broker, Daemon, Watcher, free_port

pytestmark = pytest.mark.mosquitto


def save(folder, name, issued):
    issued.cert_chain_pems[0].write_to_path(folder / f"{name}.crt")
    issued.private_key_pem.write_to_path(folder / f"{name}.key")


@pytest.fixture
def over_tls(tmp_path, simulated):
    """Makes a daemon for a broker's TLS listener. The watcher uses a second, plain listener."""
    authority, stranger = trustme.CA(), trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.crt")
    stranger.cert_pem.write_to_path(tmp_path / "other-ca.crt")
    save(tmp_path, "client", authority.issue_cert("headend.example"))
    save(tmp_path, "stranger", stranger.issue_cert("headend.example"))

    def make(*lines, name=HOST, **mqtt):
        save(tmp_path, "broker", authority.issue_cert(name))
        port = free_port()
        files = {"cafile": "ca.crt", "certfile": "broker.crt", "keyfile": "broker.key"}
        listener = [f"listener {port} {HOST}", *(f"{key} {tmp_path / file}" for key, file in files.items()), *lines]
        broker = stack.enter_context(Broker(tmp_path, *listener))
        daemon = stack.enter_context(Daemon(tmp_path, broker, mqtt={"port": port, **mqtt}, **simulated))
        return daemon, stack.enter_context(Watcher(broker))

    with ExitStack() as stack:
        yield make


@pytest.mark.parametrize("mutual", [False, True])
def test_events_and_commands_travel_over_tls(over_tls, mutual):
    client = {"cert_file": "client.crt", "key_file": "client.key"} if mutual else {}
    daemon, watcher = over_tls(f"require_certificate {str(mutual).lower()}", ca_file="ca.crt", **client)
    daemon.start(watcher)
    watcher.next_event("gate", "lock")
    assert watcher.set("gate", noise_filter="max") == {"noise_filter": "max"}


@pytest.mark.parametrize(
    ("keywords", "said"),
    [
        ({"ca_file": "other-ca.crt"}, "certificate was not accepted"),
        ({"tls": True}, "certificate was not accepted"),
        ({"ca_file": "ca.crt", "name": "broker.example"}, "mismatch"),
        ({}, "tls = true"),
    ],
    ids=["wrong authority", "system authorities", "wrong name", "no TLS"],
)
def test_a_broker_that_is_not_verified_is_told_nothing(over_tls, keywords, said):
    daemon, watcher = over_tls(**keywords)
    daemon.launch().wait_log(said)
    assert daemon.stop() == 0
    assert watcher.messages == []


@pytest.mark.parametrize("client", [{}, {"cert_file": "stranger.crt", "key_file": "stranger.key"}], ids=["none", "bad"])
def test_a_client_certificate_that_the_broker_refuses_is_named(over_tls, client):
    daemon, watcher = over_tls("require_certificate true", ca_file="ca.crt", **client)
    assert "certificate" in daemon.launch().wait_log("No MQTT connection")["event"]
    assert watcher.messages == []


def test_a_key_that_does_not_match_is_a_config_error(over_tls, tmp_path):
    with pytest.raises(ConfigError, match=r"mqtt\.cert_file: .*match its certificate"):
        parse_config({"site": "a", "mqtt": {"cert_file": "client.crt", "key_file": "stranger.key"}}, folder=tmp_path)


@pytest.mark.parametrize("source", ["file", "environment", "credential"])
def test_a_password_logs_in_and_shows_nowhere(tmp_path, logins, simulated, source):
    password = logins.password("headend")
    (tmp_path / "mqtt_password").write_text(f"{password}\r\n", encoding="utf-8-sig")
    mqtt = {"username": "headend", "password_file": "mqtt_password" if source == "file" else None}
    with (
        Broker(tmp_path, *logins.lines) as broker,
        logins.watcher(broker, "viewer", only=["/#"]) as watcher,
        Daemon(tmp_path, broker, mqtt=mqtt, **simulated) as daemon,
    ):
        if source == "environment":
            daemon.env["HEADEND_MQTT_PASSWORD"] = password
        if source == "credential":
            daemon.env["CREDENTIALS_DIRECTORY"] = str(tmp_path)
        daemon.start(watcher)
        watcher.next_event("gate", "lock")
        daemon.stop()
        assert "horse" not in daemon.output
        stored = [file.read_bytes() for file in daemon.state_dir.iterdir() if file.is_file()]
        assert not any(b"horse" in each for each in (*stored, *(message.payload for message in watcher.messages)))


def test_a_wrong_password_is_named_unshown_and_a_new_one_needs_no_restart(tmp_path, logins, simulated):
    (tmp_path / "secret").write_text("wrong horse")
    with (
        Broker(tmp_path, *logins.lines) as broker,
        logins.watcher(broker, "viewer") as watcher,
        Daemon(tmp_path, broker, mqtt={"username": "headend", "password_file": "secret"}, **simulated) as daemon,
    ):
        daemon.launch().wait_log("refused the login")
        (tmp_path / "secret").write_text(logins.password("headend"), encoding="utf-8")
        watcher.next_event("gate", "lock")
        assert "horse" not in daemon.output


def test_the_config_comes_before_the_environment_and_that_before_the_credential(tmp_path, monkeypatch):
    def password(**keys):
        return mqtt_password(parse_config({"site": "a", "mqtt": {"username": "me", **keys}}).mqtt)

    (tmp_path / "mqtt_password").write_text("credential")
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    monkeypatch.delenv("HEADEND_MQTT_PASSWORD", raising=False)
    assert password() == "credential"
    monkeypatch.setenv("HEADEND_MQTT_PASSWORD", "environment\r")  # from a file with Windows line endings
    assert password() == "environment"
    assert password(password=" config ") == " config "
