"""Who a request is from, by its session cookie or its Authorization header, and how the others are asked to sign in."""

from pathlib import Path

import anyio
from pydantic import BaseModel, ValidationError
from starlette.requests import ClientDisconnect, Request
from starlette.responses import FileResponse, JSONResponse, PlainTextResponse, Response

from headend.support import limits
from headend.support.wire import failed
from headend.web.sessions import Sessions
from headend.web.token import Login, Token, digest, offered
from headend.web.wrong_tries import WrongTries

STATIC = Path(__file__).with_name("static")
SESSION_PATH = "/session"
"""It lies beside the page, so the cookie's default path is the page's own, whatever a proxy has taken off."""
PAGE_FILES = {
    f"/static/{name}"
    for name in ("api.js", "base.css", "dom.js", "icon.svg", "sign-in.css", "sign-in.js", "storage.js", "theme.js")
}
"""What the sign-in page loads, and so needs no token."""
_PAGES = ("/", "/report", "/walk")
COOKIE_SECONDS = 400 * 86400  # the most that browsers allow
_SIGNED_OUT = "signed-out"
"""In place of a key. A browser cannot be made to forget a Basic login, so this has it ignored."""
_CHALLENGE = {"WWW-Authenticate": 'Basic realm="headend", charset="UTF-8"'}


class _Form(BaseModel):
    name: str = ""
    token: str


class SignIn:
    def __init__(self, token: Token, sessions: Sessions, name: str) -> None:
        """`name` is the site's. Servers on one host get each other's cookies, so each names its own differently."""
        self._token, self._sessions, self._wrong_tries = token, sessions, WrongTries()
        self._cookie = f"headend-{digest(f'{sessions.server_id} {name}'.encode()).hex()[:12]}"

    async def login(self, request: Request) -> Login | None:
        """A session wins over a Basic login, which the browser may have kept from earlier."""
        keys = [] if has_bearer(request) else self._keys(request)
        in_session = self._sessions.find(keys, await self._token.digests())
        return in_session or await self._token.login(*self._offered(request))

    async def slow_down(self, request: Request, token: bytes | None = None) -> None:
        """For a request that is not admitted. `token` is the one in its header unless given."""
        if token := token or self._offered(request)[1]:
            request.state.connection.give_way()
            await anyio.sleep(self._wrong_tries.delay(token))

    def ask(self, request: Request) -> Response:
        """A Basic challenge opens the browser's own login box, so a person's browser is given none."""
        path = request.scope["path"]
        if path in _PAGES and "text/html" in request.headers.get("accept", ""):
            return FileResponse(STATIC / "sign-in.html", 401, _CHALLENGE if _wants_basic(request) else None)
        if path.startswith("/api/") and "referer" in request.headers:  # over plain HTTP, nothing else tells our page
            return PlainTextResponse("Give the token again to sign in.\n", 401)
        text = "Give the token of http.token_file, as a Bearer token or as the password.\n"
        return PlainTextResponse(text, 401, _CHALLENGE)

    def cookie_to_clear(self, request: Request) -> str | None:
        """A Set-Cookie for an admitted request that has asked for a Basic login after a sign-out."""
        if _wants_basic(request):
            for name, value in self._cookies(request):
                if value == _SIGNED_OUT:
                    is_secure, is_framed = name != self._cookie, request.headers.get("sec-fetch-dest") == "iframe"
                    return f"{name}=; Max-Age=0; {_reach(is_secure, is_framed)}"
        return None

    async def answer(self, request: Request, login: Login | None) -> Response:
        """For SESSION_PATH."""
        if request.method == "POST":
            return await self._begin(request)
        if request.method == "DELETE":
            if login:
                await self._sessions.end(self._keys(request))
            return self._with_cookie(request, _SIGNED_OUT)
        if request.method == "GET":
            return JSONResponse({"signed_in": login is not None})
        return PlainTextResponse("Use GET, POST or DELETE.\n", 405, {"Allow": "GET, POST, DELETE"})

    async def _begin(self, request: Request) -> Response:
        body = b""
        try:
            async for chunk in request.stream():
                if len(body := body + chunk) > limits.PAYLOAD_BYTES:
                    return _error(413, f"The payload is larger than the limit of {limits.PAYLOAD_BYTES} bytes.")
            form = _Form.model_validate_json(body)
        except (ClientDisconnect, ValidationError):
            return _error(400, 'Send JSON, as in {"name": "Kim", "token": "…"}.')
        user, token = form.name.strip(), form.token.strip().encode()
        if not user.isprintable() or len(user) > 64:
            return _error(400, "The name must be one line of at most 64 characters.")
        if not (login := await self._token.login(user or None, token)):
            await self.slow_down(request, token)
            return _error(401, "That is not the token.")
        if not (digests := await self._token.digests()):
            return JSONResponse({"status": "ok"})
        return self._with_cookie(request, await self._sessions.begin(login, digests))

    def _with_cookie(self, request: Request, value: str) -> Response:
        """Only the Origin tells that a proxy has TLS. A Secure cookie would bar a plain one of the same name."""
        is_secure = request.headers.get("origin", "").startswith("https://")
        name, reach = "__Secure-" * is_secure + self._cookie, _reach(is_secure, "framed" in request.query_params)
        cookie = f"{name}={value}; Max-Age={COOKIE_SECONDS}; HttpOnly; {reach}"
        return JSONResponse({"status": "ok"}, headers={"Set-Cookie": cookie})

    def _cookies(self, request: Request) -> list[tuple[str, str]]:
        """One name can come twice, from two paths, and Starlette would keep only one."""
        pairs = (each.strip().partition("=") for each in ";".join(request.headers.getlist("cookie")).split(";"))
        return [(name, value) for name, _, value in pairs if name.removeprefix("__Secure-") == self._cookie]

    def _keys(self, request: Request) -> list[str]:
        return [value for _, value in self._cookies(request)]

    def _offered(self, request: Request) -> tuple[str | None, bytes]:
        is_ignored = _SIGNED_OUT in self._keys(request) and not (has_bearer(request) or _wants_basic(request))
        return offered("" if is_ignored else request.headers.get("authorization", ""))


def has_bearer(request: Request) -> bool:
    """It is the one form that a browser never adds by itself."""
    return request.headers.get("authorization", "").lower().startswith("bearer ")


def _wants_basic(request: Request) -> bool:
    return request.query_params.get("login") == "basic"


def _reach(is_secure: bool, is_framed: bool) -> str:
    """Lax lets a link in a message use the cookie. A partitioned one serves only frames in the same outer site."""
    if not is_secure:
        return "SameSite=Lax"
    return "Secure; SameSite=None; Partitioned" if is_framed else "Secure; SameSite=Lax"


def _error(status: int, text: str) -> Response:
    return JSONResponse(failed(text), status)
