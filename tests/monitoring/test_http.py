"""The server and its guard. Only loopback is ever bound."""

import base64
import signal
import socket
import time
from contextlib import ExitStack, asynccontextmanager
from pathlib import Path
from types import SimpleNamespace

import anyio
import pytest

from headend.config import parse_config
from headend.config.http import HttpConfig
from headend.support.errors import ConfigError
from headend.web import connections, routes
from tests.support import HOST, free_port, run_headend, wait_for

TOKEN = "s3cret:tökén"


def bearer(token):
    return {"Authorization": f"Bearer {token}".encode()}


def basic(user, password):
    return {"Authorization": b"Basic " + base64.b64encode(f"{user}:{password}".encode())}


def test_a_token_guards_all_but_healthz_and_a_reload_replaces_it(site, web, daemon, start, tmp_path):
    file = site["http"]["token_file"] = tmp_path / "http_token"
    file.write_text(f"{TOKEN}\r\n", encoding="utf-8")
    start()
    assert web.get("/healthz").status == 200
    for right in (bearer(TOKEN), basic("anyone", TOKEN), basic("", TOKEN)):
        assert web.get("/metrics", right).status == 200
    for wrong in ({}, bearer(""), bearer(TOKEN[:-1]), basic(TOKEN[:6], ""), {"Authorization": "Basic !"}):
        for path in ("/metrics", "/", "/api/devices", "/healthz/../metrics"):
            refused = web.get(path, wrong)
            assert (refused.status, refused.headers["WWW-Authenticate"].split()[0]) == (401, "Basic")

    foreign = {"Host": "other.example"}
    tries = [
        ("/metrics", bearer(TOKEN)),
        ("/metrics", bearer("x")),
        ("/metrics", basic("", TOKEN)),
        ("/", bearer(TOKEN)),
    ]
    assert [web.get(path, login | foreign).status for path, login in tries] == [200, 403, 403, 403]

    with socket.create_connection((HOST, web.port), 10) as stream:
        stream.sendall(f"GET /api/stream HTTP/1.0\r\nAuthorization: Bearer {TOKEN}\r\n\r\n".encode())
        assert stream.recv(12) == b"HTTP/1.1 200"
        file.write_text("another")
        daemon.signal(signal.SIGHUP)
        daemon.wait_log("Reloaded")
        wait_for(lambda: not stream.recv(1 << 20), "the stream to end")
    assert [web.get("/metrics", bearer(token)).status for token in (TOKEN, "another")] == [401, 200]
    assert daemon.stop() == 0
    assert "s3cret" not in daemon.output
    assert [entry for entry in daemon.logs if entry["level"] == "error"] == []
    assert "/metrics" not in daemon.output


def test_other_hosts_and_origins_are_refused(site, web, start):
    site["http"]["hosts"] = ["CCTV.example", "tür.example"]
    start()
    own = f"{HOST}:{web.port}"
    hosts = [own, "localhost", "[::1]:80", socket.gethostname(), "cctv.example.:443", "xn--tr-xka.example"]
    allowed = [{"Host": host} for host in hosts] + [
        {"Origin": f"http://{own}", "Sec-Fetch-Site": "same-origin"},
        {"Host": "cctv.example", "Origin": "https://cctv.example"},
        {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"},
    ]
    refused = [{"Host": host} for host in ("other.example", "localhost.other.example", f"other.example@{own}", "")]
    refused += [{"Origin": origin} for origin in ("http://other.example", "null", f"http://{HOST}:1")]
    refused += [{"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "script"}]
    refused += [
        {"Host": "other.example", **bearer("any")},
        {"Host": "cctv.example", "Origin": "http://cctv.example:81"},
    ]
    refused += [
        {"Origin": "https://other.example", "Sec-Fetch-Site": "same-origin", "Content-Type": "application/json"}
    ]
    for status, cases in ((200, allowed), (403, refused)):
        for headers in cases:
            response = web.get("/metrics", headers)
            assert response.status == status, headers
            assert "frame-ancestors 'none'" in response.headers["Content-Security-Policy"]
            assert response.headers["X-Content-Type-Options"] == "nosniff"


def test_silent_clients_keep_out_neither_a_request_nor_a_reload_nor_a_stop(site, web, daemon, start):
    start()
    assert web.get("/healthz").status == 200
    with ExitStack() as stack:
        silent = [
            stack.enter_context(socket.create_connection((HOST, web.port), 10))
            for _ in range(connections.MAX_CONNECTIONS)
        ]
        assert web.get("/healthz").status == 200
        assert silent[0].recv(1) == b""

        site["http"]["hosts"] = ["cctv.example"]
        daemon.write_config()
        daemon.signal(signal.SIGHUP)
        daemon.wait_log("Reloaded")
        assert web.get("/healthz", {"Host": "cctv.example"}).status == 200

        old, web.port = web.port, free_port()
        site["http"]["listen"] = f"{HOST}:{web.port}"
        daemon.write_config()
        daemon.signal(signal.SIGHUP)
        wait_for(lambda: daemon.output.count("Reloaded") == 2, "the second reload")
        socket.create_server((HOST, old)).close()
        stack.enter_context(socket.create_connection((HOST, web.port))).sendall(b"GET /met")
        assert web.get("/healthz").status == 200
        assert daemon.stop(timeout=10) == 0
    assert [entry for entry in daemon.logs if entry["level"] == "error"] == []


def test_a_taken_port_is_a_clear_error(web, daemon):
    with socket.create_server((HOST, web.port)):
        assert daemon.launch().wait_exit() == 1
    assert f"port {web.port} is already in use" in daemon.output


def test_check_config_wants_a_token_off_loopback(daemon):
    daemon.config["http"] = {"listen": "0.0.0.0:8480"}
    daemon.write_config()
    done = run_headend("check-config", daemon.config_path)
    assert done.returncode == 78
    assert "is not loopback, so it needs a token" in done.stderr
    with_token = parse_config({"site": "depot", "http": {"listen": "0.0.0.0:8480", "token": "s3cret"}})
    assert "s3cret" not in with_token.model_dump_json()


@pytest.mark.parametrize(
    ("table", "complaint"),
    [({"listen": "[::]:8480", "token": "  "}, "blank"), ({"token": "s3cret", "token_file": "file"}, "both given")],
)
def test_a_blank_or_second_token_is_refused(table, complaint):
    with pytest.raises(ConfigError, match=complaint):
        parse_config({"site": "depot", "http": table})


@pytest.mark.parametrize("origin", ["*", "ha.example", "https://ha.example/lovelace", "https://a; script-src *"])
def test_a_frame_ancestor_is_an_origin(origin):
    with pytest.raises(ConfigError, match="must be an origin"):
        parse_config({"site": "depot", "http": {"frame_ancestors": [origin]}})


def bare_site(**http):
    return SimpleNamespace(
        config=SimpleNamespace(http=HttpConfig(**http), site="depot"),
        journal=SimpleNamespace(folder=Path(__file__).with_name("no such folder")),
        last_supervised=time.monotonic(),
    )


@asynccontextmanager
async def connected(site):
    with socket.create_server((HOST, 0)) as listener:
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(routes.run, site, None, listener)
            async with await anyio.connect_tcp(*listener.getsockname()) as client:
                yield client
            tasks.cancel_scope.cancel()


async def test_healthz_fails_when_the_supervisor_stands_still():
    site = bare_site()
    site.last_supervised -= 60
    async with connected(site) as client:
        await client.send(b"GET /healthz HTTP/1.0\r\n\r\n")
        assert (await client.receive()).startswith(b"HTTP/1.1 503")


@pytest.mark.parametrize("half", [b"GET /hea", b"POST /api/devices/a/set HTTP/1.0\r\nContent-Length: 2\r\n\r\n{"])
async def test_half_a_request_is_not_awaited_for_ever(monkeypatch, half):
    monkeypatch.setattr(connections, "CLIENT_TIMEOUT", 0.05)
    async with connected(bare_site()) as client:
        await client.send(half)
        with anyio.fail_after(10), pytest.raises((anyio.EndOfStream, anyio.BrokenResourceError)):
            await client.receive()


async def test_nothing_is_served_off_loopback_if_the_token_has_gone():
    with socket.create_server((HOST, 0)) as listener, pytest.raises(ConfigError, match="needs a token"):
        await routes.run(bare_site(listen="0.0.0.0:8480"), None, listener)
