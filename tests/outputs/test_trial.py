"""`headend test-output`, also through a real proxy."""

import shutil
import socket
import ssl

import pytest
import trustme

from tests.outputs.stand_ins import LineServer
from tests.outputs.test_config import SITE
from tests.support import HOST, Process, free_port, run_headend, to_toml


@pytest.fixture
def trial(tmp_path):
    def run(table, name="a"):
        (tmp_path / "site.toml").write_text(to_toml(SITE | {"outputs": {"a": table}}))
        done = run_headend("test-output", name, "--config", tmp_path / "site.toml")
        assert "s3cret" not in done.stdout + done.stderr
        return done.returncode, done.stdout + done.stderr

    return run


def test_it_sends_one_marked_message_and_says_what_came_back(trial, stand_in):
    hook, zm = stand_in().open(), stand_in(LineServer).open()
    table = hook.table(url=f"{hook.url}/s3cret", event_types=["loss"])
    assert trial(table) == (0, "Output a took the test message, and answered with HTTP 200 OK.\n")
    assert [(each["event_type"], each["test"]) for each in hook.taken] == [("test", True)]
    hook.answer = lambda request: 404
    assert trial(table) == (1, "error: Output a did not take the test message: HTTP 404 Not Found.\n")
    assert len(hook.tries) == 2
    assert trial({"type": "zoneminder", "host": HOST, "port": zm.port, "cameras": {"gate": 3}})[0] == 0
    assert zm.taken == [b"3|on+5|255|Test|This is a test message from headend at site depot\n"]
    code, said = trial(table, name="b")
    assert code == 2 and "It has: a." in said


@pytest.mark.skipif(not shutil.which("tinyproxy"), reason="needs `apt install tinyproxy-bin`")
def test_http_and_https_go_through_a_proxy(trial, stand_in, tmp_path):
    plain, secure, authority, port = stand_in().open(), stand_in(), trustme.CA(), free_port()
    secure.tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("vms.example").configure_cert(secure.tls)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    secure.open()
    (tmp_path / "proxy.conf").write_text(f"Listen {HOST}\nPort {port}\nBasicAuth ann s3cret\nLogLevel Connect\n")
    through = {"proxy": f"http://ann:s3cret@{HOST}:{port}"}
    https = secure.table(
        url=secure.url.replace("http", "https"), ca_file="ca.pem", server_name="vms.example", **through
    )

    def listens():
        with socket.socket() as probe:
            return probe.connect_ex((HOST, port)) == 0

    assert "through the proxy, connection refused" in trial(https)[1]
    with Process(["tinyproxy", "-d", "-c", tmp_path / "proxy.conf"], tmp_path / "proxy.log").launch() as proxy:
        proxy.wait_for(listens, "the proxy to listen")
        assert trial(plain.table(**through))[0] == trial(https)[0] == 0
        assert "tinyproxy" in plain.tries[0].headers["Via"]
        proxy.wait_output(f"CONNECT {HOST}:{secure.port}")
        assert "the proxy did not connect to it (HTTP 407)" in trial(https | {"proxy": f"http://{HOST}:{port}"})[1]
        assert "is not the one that fingerprint names" in trial(https | {"fingerprint": "00" * 32})[1]
    assert len(secure.tries) == 1
