"""Middleware that checks the host, origin and token of every request, and adds the security headers."""

import ipaddress
import re
import socket

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import JSONResponse, PlainTextResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from headend.config.http import HttpConfig
from headend.support import values
from headend.web.token import Login, Token

WITHOUT_TOKEN = "/healthz"
ANY_HOST = "/metrics"  # a scraper knows the daemon by whatever name its discovery gives
_POLICY = "default-src 'self'; img-src 'self' data:; object-src 'none'; base-uri 'none'; form-action 'self'"
HEADERS = {
    "Content-Security-Policy": _POLICY,
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",  # with no-referrer, our own forms would be posted with `Origin: null`
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}
"""On every answer, unless its route has set the header itself."""
_CHALLENGE = {"WWW-Authenticate": 'Basic realm="headend", charset="UTF-8"'}
_AUTHORITY = re.compile(r"(\[[0-9a-f:.]+\]|[a-z0-9_.-]+)(?::[0-9]{1,5})?")


class Guard:
    def __init__(self, app: ASGIApp, http: HttpConfig, token: Token) -> None:
        self._app, self._token, self._ancestors = app, token, http.frame_ancestors
        own = socket.gethostname()
        short = own.partition(".")[0]
        listed = (host.encode("idna").decode() for host in http.hosts)
        self._names = {name.lower().removesuffix(".") for name in ("localhost", own, short, f"{short}.local", *listed)}
        ancestors = " ".join(self._ancestors) or "'none'"
        self._headers = HEADERS | {"Content-Security-Policy": f"{_POLICY}; frame-ancestors {ancestors}"}
        if not self._ancestors:
            self._headers["X-Frame-Options"] = "DENY"

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        request = Headers(scope=scope)
        authorization = request.get("authorization", "")
        # A health check must not wait while the token is read.
        login = scope["state"]["login"] = (
            None if scope["path"] == WITHOUT_TOKEN else await self._token.login(authorization)
        )
        refusal = await self._refusal(scope, request, login)
        # A refusal is only text, and has to be read where the dashboard would have been.
        added = HEADERS if refusal and _is_frame(scope, request) else self._headers

        async def send_guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in added.items():
                    headers.setdefault(name, value)
            elif message.get("more_body") and await self._token.login(authorization) != login:
                scope["state"]["connection"].abort()  # the token has been replaced while this stream was open
                return
            await send(message)

        await (refusal or self._app)(scope, receive, send_guarded)

    async def _refusal(self, scope: Scope, headers: Headers, login: Login | None) -> Response | None:
        authorization = headers.get("authorization", "")
        # Only HTTP/1.0 can leave the Host out, as some health checks do and no browser does.
        is_host_expected = "host" not in headers or self._is_expected(headers["host"])
        if not (is_host_expected or (scope["path"] == ANY_HOST and await self._token.admits_bearer(authorization))):
            name = values.quoted(_name(headers["host"]) or headers["host"])
            return PlainTextResponse(f"The host name {name} is not expected. Add it to http.hosts.\n", 403)
        if cause := self._why_foreign(scope, headers):
            return PlainTextResponse(f"{cause}\n", 403)
        if scope["path"] != WITHOUT_TOKEN and not login:
            text = "Give the token of http.token_file, as a Bearer token or as the password.\n"
            return PlainTextResponse(text, 401, _CHALLENGE)
        if login and login.is_viewer and scope["method"] not in ("GET", "HEAD"):
            return JSONResponse({"status": "error", "error": "This login is a viewer's, and can change nothing."}, 403)
        return None

    def _is_expected(self, authority: str) -> bool:
        """A foreign page can point its own name at this machine (DNS rebinding), but cannot do so with an address."""
        try:
            ipaddress.ip_address(name := _name(authority))
        except ValueError:
            return name in self._names
        return True

    def _why_foreign(self, scope: Scope, headers: Headers) -> str | None:
        """A browser adds a Basic login by itself, whichever page asks. Following a link to here is allowed."""
        is_foreign = headers.get("sec-fetch-site") in ("cross-site", "same-site")
        # A module script comes with an Origin too. It holds no secret, and without it the page could show no refusal.
        is_script = scope["method"] == "GET" and scope["path"].startswith("/static/")
        if "origin" in headers and not (is_script or self._is_own_origin(headers)):
            return (
                f"Requests from the origin {values.quoted(headers['origin'])} are refused."
                " If that is this dashboard behind a proxy, add its host name to http.hosts."
            )
        if _is_frame(scope, headers):
            parent = "/".join(headers.get("referer", "").split("/")[:3])
            # Where the parent hides its address, the browser still enforces frame-ancestors.
            if not self._ancestors or (is_foreign and parent and parent not in self._ancestors):
                origin = values.quoted(parent) if parent else "its origin"
                return f"This page may not show the dashboard in a frame. Add {origin} to http.frame_ancestors."
        elif is_foreign and (scope["method"], headers.get("sec-fetch-dest")) != ("GET", "document"):
            return "Requests from other origins are refused."
        return None

    def _is_own_origin(self, headers: Headers) -> bool:
        origin, host = headers["origin"].lower(), headers.get("host", "").lower()
        if origin in (f"http://{host.removesuffix(':80')}", f"https://{host.removesuffix(':443')}"):
            return True
        # A proxy may have replaced the Host, or taken off its port. Then only the browser knows.
        authority = origin.partition("://")[2]
        if headers.get("sec-fetch-site") == "same-origin":
            return self._is_expected(authority)
        # Over plain HTTP it does not say. But it sends JSON to another origin only after a preflight, which we refuse.
        name = _name(authority)
        is_proxy = name == host.strip("[]") or (name in self._names and name != _name(host))
        return bool(name) and is_proxy and headers.get("content-type") == "application/json"


def _name(authority: str) -> str:
    """Without the port. It is empty for what is malformed."""
    match = _AUTHORITY.fullmatch(authority.lower())
    return match[1].strip("[]").removesuffix(".") if match else ""


def _is_frame(scope: Scope, headers: Headers) -> bool:
    return scope["method"] == "GET" and headers.get("sec-fetch-dest") in ("iframe", "frame")
