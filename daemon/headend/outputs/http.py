"""Posts JSON, for the types of output that speak HTTP."""

import base64
import ssl

import anyio
import httpx

from headend.config.outputs import OutputConfig
from headend.outputs.sender import Rejected, TryAgain, explain
from headend.support.errors import ConfigError
from headend.support.payloads import Json, to_json
from headend.support.version import __version__

LONGEST_RETRY_AFTER = 300


class HttpSender:
    """On httpx's bare transport, which follows no redirect, keeps no cookie, knows no proxy and logs no URL."""

    def __init__(self, name: str, config: OutputConfig) -> None:
        self.name, self.config = name, config
        self._tls: ssl.SSLContext | None = None

    async def post(self, body: Json, path: str = "") -> None:
        """`path` is added to the url, unless that ends with it."""
        try:
            request, tls = await anyio.to_thread.run_sync(self._prepare, body, path, abandon_on_cancel=True)
            async with httpx.AsyncHTTPTransport(verify=tls, trust_env=False) as transport:
                response = await transport.handle_async_request(request)
                await response.aclose()  # the status says it all, so the body is never read
        except ConfigError as error:
            raise TryAgain(str(error).rstrip(".")) from None
        except httpx.InvalidURL:
            raise TryAgain("the url cannot be used") from None
        except (httpx.TransportError, OSError) as error:
            if self.config.ca_file:
                self._tls = None  # it may have been replaced by the next try
            raise TryAgain(explain(error)) from None
        _judge(response)

    def _prepare(self, body: Json, path: str) -> tuple[httpx.Request, ssl.SSLContext]:
        """The token is read for every try, so that a new one needs no reload."""
        config = self.config
        if config.url:
            url = httpx.URL(config.url.get_secret_value())
        else:
            url = httpx.URL(scheme="https", host=config.host, port=config.port)
        if not url.path.endswith(path):
            url = url.copy_with(path=url.path.rstrip("/") + path)
        headers = {"Content-Type": "application/json", "User-Agent": f"headend/{__version__}", "Connection": "close"}
        if token := config.find_token(self.name):
            headers["Authorization"] = f"Bearer {token}"
        elif url.userinfo:
            headers["Authorization"] = "Basic " + base64.b64encode(f"{url.username}:{url.password}".encode()).decode()
        # Loading the system's authorities is slow, and plain HTTP needs none.
        tls = self._tls or (config.tls_context() if url.scheme == "https" else ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT))
        self._tls = tls
        return httpx.Request("POST", url, headers=headers, content=to_json(body).encode()), tls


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
