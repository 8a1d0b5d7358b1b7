"""Middleware that checks the host, origin and token of every request, and adds the security headers."""

import ipaddress
import re
import socket
from collections.abc import Iterable

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from headend.web.token import Token

WITHOUT_TOKEN = "/healthz"
HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; img-src 'self' data:; object-src 'none'; base-uri 'none'; form-action 'self';"
        " frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
    "Referrer-Policy": "same-origin",  # with no-referrer, our own forms would be posted with `Origin: null`
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}
"""On every answer, unless its route has set the header itself."""
_CHALLENGE = {"WWW-Authenticate": 'Basic realm="headend", charset="UTF-8"'}
_AUTHORITY = re.compile(r"(\[[0-9a-f:.]+\]|[a-z0-9_.-]+)(?::[0-9]{1,5})?")


class Guard:
    def __init__(self, app: ASGIApp, hosts: Iterable[str], token: Token) -> None:
        self._app, self._token = app, token
        own = socket.gethostname()
        short = own.partition(".")[0]
        listed = (host.encode("idna").decode() for host in hosts)
        self._names = {name.lower().removesuffix(".") for name in ("localhost", own, short, f"{short}.local", *listed)}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        await (await self._refusal(scope) or self._app)(scope, receive, send_with_headers)

    async def _refusal(self, scope: Scope) -> Response | None:
        headers = Headers(scope=scope)
        # Only HTTP/1.0 can leave the Host out, as some health checks do and no browser does.
        if "host" in headers and not self._is_expected(headers["host"]):
            return PlainTextResponse("This host name is not expected. Add it to http.hosts.\n", 403)
        if _is_from_another_origin(scope["method"], headers):
            return PlainTextResponse("Requests from other origins are refused.\n", 403)
        if scope["path"] != WITHOUT_TOKEN and not await self._token.admits(headers.get("authorization", "")):
            return PlainTextResponse("Give the token, as a Bearer token or as the password.\n", 401, _CHALLENGE)
        return None

    def _is_expected(self, host: str) -> bool:
        """A foreign page can point its own name at this machine (DNS rebinding), but cannot do so with an address."""
        if not (match := _AUTHORITY.fullmatch(host.lower())):
            return False
        try:
            ipaddress.ip_address(match[1].strip("[]"))
        except ValueError:
            return match[1].removesuffix(".") in self._names
        return True


def _is_from_another_origin(method: str, headers: Headers) -> bool:
    """A browser adds a Basic login by itself, whichever page asks. Following a link to here is allowed."""
    if (origin := headers.get("origin")) is not None:
        host = headers.get("host", "").lower()
        own = (f"http://{host.removesuffix(':80')}", f"https://{host.removesuffix(':443')}")
        if origin.lower() not in own:
            return True
    is_link = method == "GET" and headers.get("sec-fetch-dest") == "document"
    return headers.get("sec-fetch-site") in ("cross-site", "same-site") and not is_link
