"""Middleware that checks the host, origin and login of every request, and adds the security headers."""

import ipaddress
import re
import socket

from starlette.datastructures import Headers, MutableHeaders
from starlette.requests import Request
from starlette.responses import JSONResponse, PlainTextResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from headend.config.http import HttpConfig
from headend.support import values
from headend.support.wire import failed
from headend.web.sign_in import PAGE_FILES, SESSION_PATH, SignIn, has_bearer
from headend.web.token import Login

WITHOUT_TOKEN = {"/healthz", *PAGE_FILES}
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
_AUTHORITY = re.compile(r"(\[[0-9a-f:.]+\]|[a-z0-9_.-]+)(?::[0-9]{1,5})?")


class Guard:
    def __init__(self, app: ASGIApp, http: HttpConfig, sign_in: SignIn) -> None:
        self._app, self._sign_in, self._ancestors = app, sign_in, http.frame_ancestors
        own = socket.gethostname()
        short = own.partition(".")[0]
        listed = (host.encode("idna").decode() for host in http.hosts)
        self._names = {name.lower().removesuffix(".") for name in ("localhost", own, short, f"{short}.local", *listed)}
        ancestors = " ".join(self._ancestors) or "'none'"
        self._headers = HEADERS | {"Content-Security-Policy": f"{_POLICY}; frame-ancestors {ancestors}"}
        if not self._ancestors:
            self._headers["X-Frame-Options"] = "DENY"

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        request, sign_in = Request(scope, receive), self._sign_in
        is_open = scope["path"] in WITHOUT_TOKEN
        # A health check must not wait while the token is read.
        login = scope["state"]["login"] = None if is_open else await sign_in.login(request)
        if not (login or is_open or (scope["path"], scope["method"]) == (SESSION_PATH, "POST")):
            await sign_in.slow_down(request)
        refusal = self._refusal(request, login)
        # A refusal is only text, and has to be read where the dashboard would have been.
        added = HEADERS if refusal and _is_frame(scope, request.headers) else self._headers
        if login and (cookie := sign_in.cookie_to_clear(request)):
            added = added | {"Set-Cookie": cookie}

        async def send_guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in added.items():
                    headers.setdefault(name, value)
            elif login and message.get("more_body") and await sign_in.login(request) != login:
                scope["state"]["connection"].abort()  # the token or the session has ended while this stream was open
                return
            await send(message)

        await (refusal or (self._app if is_open else await self._route(request, login)))(scope, receive, send_guarded)

    def _refusal(self, request: Request, login: Login | None) -> Response | None:
        headers = request.headers
        # Only HTTP/1.0 can leave the Host out, as some health checks do and no browser does.
        is_host_expected = "host" not in headers or self._is_expected(headers["host"])
        is_scraper = request.scope["path"] == ANY_HOST and login and login.has_token and has_bearer(request)
        if not (is_host_expected or is_scraper):
            name = values.quoted(_name(headers["host"]) or headers["host"])
            return PlainTextResponse(f"The host name {name} is not expected. Add it to http.hosts.\n", 403)
        if cause := self._why_foreign(request.scope, headers):
            return PlainTextResponse(f"{cause}\n", 403)
        return None

    async def _route(self, request: Request, login: Login | None) -> ASGIApp:
        if request.scope["path"] == SESSION_PATH:
            return await self._sign_in.answer(request, login)
        if not login:
            return self._sign_in.ask(request)
        if login.is_viewer and request.method not in ("GET", "HEAD"):
            return JSONResponse(failed("This login is a viewer's, and can change nothing."), 403)
        return self._app

    def _is_expected(self, authority: str) -> bool:
        """A foreign page can point its own name at this machine (DNS rebinding), but cannot do so with an address."""
        try:
            ipaddress.ip_address(name := _name(authority))
        except ValueError:
            return name in self._names
        return True

    def _why_foreign(self, scope: Scope, headers: Headers) -> str | None:
        """A browser adds a cookie or a Basic login by itself, whichever page asks. A link to here is allowed."""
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
