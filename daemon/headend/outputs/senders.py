"""One try at handing over one event. A failure is told in our own words: a library's may quote the URL."""

import base64
import os
import socket
import ssl
from contextlib import suppress
from typing import Protocol

import anyio
import httpx

from headend.config.outputs import OutputConfig
from headend.support.errors import ConfigError
from headend.support.version import __version__

NX_PATH = "/rest/v4/events/generic"
LONGEST_RETRY_AFTER = 300


class TryAgain(Exception):
    """The fault is not the event's, and may pass or be mended."""

    def __init__(self, cause: str, wait: float = 0) -> None:
        super().__init__(cause)
        self.wait = wait


class Rejected(Exception):
    """The server will not take this event."""


class Sender(Protocol):
    async def send(self, body: bytes) -> None:
        """Raises TryAgain or Rejected. The caller limits its time."""


class TcpSender:
    def __init__(self, host: str, port: int) -> None:
        self._host, self._port = host, port

    async def send(self, body: bytes) -> None:
        try:
            async with await anyio.connect_tcp(self._host, self._port) as stream:
                await stream.send(body)
                await stream.send_eof()
                with suppress(anyio.EndOfStream):  # an echo or an orderly close is the only receipt there is
                    await stream.receive()
        except (OSError, anyio.BrokenResourceError) as error:
            raise TryAgain(_explain(error)) from None


class HttpSender:
    """On httpx's bare transport, which follows no redirect, keeps no cookie, knows no proxy and logs no URL."""

    def __init__(self, name: str, config: OutputConfig) -> None:
        self._name, self._config = name, config
        self._tls: ssl.SSLContext | None = None

    async def send(self, body: bytes) -> None:
        try:
            request, tls = await anyio.to_thread.run_sync(self._prepare, body, abandon_on_cancel=True)
            async with httpx.AsyncHTTPTransport(verify=tls, trust_env=False) as transport:
                response = await transport.handle_async_request(request)
                await response.aclose()  # the status says it all, so the body is never read
        except ConfigError as error:
            raise TryAgain(str(error).rstrip(".")) from None
        except httpx.InvalidURL:
            raise TryAgain("the url cannot be used") from None
        except (httpx.TransportError, OSError) as error:
            if self._config.ca_file:
                self._tls = None  # it may have been replaced by the next try
            raise TryAgain(_explain(error)) from None
        _judge(response)

    def _prepare(self, body: bytes) -> tuple[httpx.Request, ssl.SSLContext]:
        """The token is read for every try, so that a new one needs no reload."""
        config = self._config
        if config.url:
            url = httpx.URL(config.url.get_secret_value())
        else:
            url = httpx.URL(scheme="https", host=config.host, port=config.port)
        if config.type == "nx" and not url.path.endswith(NX_PATH):
            url = url.copy_with(path=url.path.rstrip("/") + NX_PATH)
        headers = {"Content-Type": "application/json", "User-Agent": f"headend/{__version__}", "Connection": "close"}
        if token := config.find_token(self._name):
            headers["Authorization"] = f"Bearer {token}"
        elif url.userinfo:
            headers["Authorization"] = "Basic " + base64.b64encode(f"{url.username}:{url.password}".encode()).decode()
        # Loading the system's authorities is slow, and plain HTTP needs none.
        tls = self._tls or (config.tls_context() if url.scheme == "https" else ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT))
        self._tls = tls
        return httpx.Request("POST", url, headers=headers, content=body), tls


def sender_for(name: str, config: OutputConfig) -> Sender:
    if config.type != "milestone":
        return HttpSender(name, config)
    assert config.host and config.port
    return TcpSender(config.host, config.port)


def _judge(response: httpx.Response) -> None:
    status = response.status_code
    answer = f"HTTP {status} {httpx.codes.get_reason_phrase(status)}".strip()
    if response.is_success:
        return
    # These would meet every event alike, so skipping one would only lose them all.
    if status in (401, 403, 407):
        raise TryAgain(f"{answer}. Check the token and its rights")
    if 300 <= status < 400:
        raise TryAgain(f"{answer}, and no redirect is followed. Put the final address in the url")
    if response.is_client_error and status not in (408, 425, 429):
        raise Rejected(answer)
    wait = response.headers.get("Retry-After", "")
    raise TryAgain(answer, min(float(wait), LONGEST_RETRY_AFTER) if wait.isascii() and wait.isdigit() else 0)


def _explain(failure: BaseException) -> str:
    error: BaseException | None = failure
    while error:
        if isinstance(error, ssl.SSLCertVerificationError):
            return f"its certificate is not trusted ({error.verify_message}). Check ca_file and the host name"
        if isinstance(error, ssl.SSLError):
            return "TLS failed. Check that the port speaks HTTPS"
        if isinstance(error, socket.gaierror):
            return "its host name cannot be looked up"
        if isinstance(error, OSError) and error.errno:
            return os.strerror(error.errno).lower()
        error = error.exceptions[0] if isinstance(error, ExceptionGroup) else error.__cause__ or error.__context__
    return "the connection ended without a valid answer"
