"""Makes requests, for the types of output that speak HTTP."""

import base64
import re
import ssl
import time
from collections.abc import AsyncIterator, Mapping
from contextlib import AbstractAsyncContextManager, aclosing, asynccontextmanager
from datetime import UTC
from email.utils import parsedate_to_datetime

import anyio
import httpx

from headend.config.outputs import OutputConfig
from headend.config.tls import verifying_context
from headend.outputs.sender import RETRIED_CLIENT_ERRORS, NotFound, Rejected, TryAgain, explain
from headend.support.errors import ConfigError
from headend.support.payloads import Json, to_json
from headend.support.version import __version__

LONGEST_RETRY_AFTER = 300
_USUAL_HEADERS = {"User-Agent": f"headend/{__version__}", "Connection": "close"}


class HttpSender:
    """On httpx's bare transport, which follows no redirect, keeps no cookie, reads no environment and logs no URL."""

    def __init__(self, name: str, config: OutputConfig) -> None:
        self.name, self.config = name, config
        self._tls: ssl.SSLContext | None = None

    def url(self) -> httpx.URL:
        config = self.config
        try:
            if config.url:
                return httpx.URL(config.url.get_secret_value())
            return httpx.URL(scheme="https", host=config.host, port=config.port)
        except httpx.InvalidURL:
            raise TryAgain("the url cannot be used") from None

    def post(self, url: httpx.URL, body: Json) -> AbstractAsyncContextManager[httpx.Response]:
        return self.request("POST", url, {"Content-Type": "application/json"}, to_json(body).encode())

    @asynccontextmanager
    async def request(
        self, method: str, url: httpx.URL, headers: Mapping[str, str] | None = None, content: bytes | None = None
    ) -> AsyncIterator[httpx.Response]:
        """Gives the response unread. Any failure on the way becomes TryAgain."""
        request = httpx.Request(method, url, headers=_USUAL_HEADERS, content=content)
        request.headers.update(headers)
        proxy = self.config.proxy.get_secret_value() if self.config.proxy else None
        try:
            tls = await anyio.to_thread.run_sync(self._prepare, request, abandon_on_cancel=True)
            async with (
                httpx.AsyncHTTPTransport(verify=tls, trust_env=False, proxy=proxy) as transport,
                aclosing(await transport.handle_async_request(request)) as response,
            ):
                yield response
        except ConfigError as error:
            raise TryAgain(str(error).rstrip(".")) from None
        except httpx.InvalidURL:
            raise TryAgain("the proxy's address cannot be used") from None
        except httpx.ProxyError as error:
            raise TryAgain(f"the proxy did not connect to it (HTTP {str(error)[:3]})") from None
        except (httpx.TransportError, OSError) as error:
            if self.config.ca_file:
                self._tls = None  # it may have been replaced by the next try
            raise TryAgain(("through the proxy, " if proxy else "") + explain(error)) from None

    def token(self) -> str | None:
        """It is read for every try, so that a new one needs no reload."""
        return self.config.find_token(self.name)

    def _prepare(self, request: httpx.Request) -> ssl.SSLContext:
        """Adds the login, and gives the TLS settings. Both may read files."""
        url, headers = request.url, request.headers
        if token := self.token():
            headers["Authorization"] = f"Bearer {token}"
        elif url.userinfo:
            headers["Authorization"] = "Basic " + base64.b64encode(f"{url.username}:{url.password}".encode()).decode()
        # Loading the system's authorities is slow, and plain HTTP needs none.
        is_plain = url.scheme == "http"
        self._tls = self._tls or (
            ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT) if is_plain else verifying_context(self.config)
        )
        return self._tls


def status_line(response: httpx.Response) -> str:
    """Not the server's own phrase, which may quote the URL."""
    return f"HTTP {response.status_code} {httpx.codes.get_reason_phrase(response.status_code)}".strip()


def judge(response: httpx.Response) -> str:
    """The status says it all, so the body is not read."""
    status, answer = response.status_code, status_line(response)
    if response.is_success:
        return answer
    if status in (404, 405):
        raise NotFound(answer)
    # These would meet every event alike, so skipping one would only lose them all.
    if status == 407:
        raise TryAgain(f"{answer}. Check the login in proxy")
    if status in (401, 403):
        raise TryAgain(f"{answer}. Check the token and its rights")
    if 300 <= status < 400:
        raise TryAgain(f"{answer}, and no redirect is followed. Put the final address in the url")
    if response.is_client_error and status not in RETRIED_CLIENT_ERRORS:
        raise Rejected(answer)
    raise TryAgain(answer, retry_after(response.headers))


def retry_after(headers: Mapping[str, str]) -> float:
    """The seconds that the server asks for, as a number or a date. A date counts from the server's own clock."""
    asked = headers.get("Retry-After", "").strip()
    if re.fullmatch(r"[0-9]+(\.[0-9]+)?", asked):
        wait = float(asked)
    else:
        wait = _http_date(asked) - (_http_date(headers.get("Date", "")) or time.time())
    return min(max(wait, 0), LONGEST_RETRY_AFTER)


def _http_date(text: str) -> float:
    """0 if it is no date."""
    try:
        moment = parsedate_to_datetime(text)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        return 0
