"""Nx Witness's generic events. What a rule there matches on holds no free text."""

import json
import re
from contextlib import suppress
from datetime import datetime

import anyio
import httpx

from headend.outputs.http import HttpSender, judge, status_line
from headend.outputs.sender import TryAgain
from headend.support.errors import ConfigError
from headend.support.payloads import Json

EVENTS_PATH, LOGIN_PATH = "/rest/v4/events/generic", "/rest/v4/login/sessions"
_LONGEST_LOGIN_ANSWER = 65536
_NO_MARKUP = str.maketrans("<>", "\u2039\u203a")


class Nx(HttpSender):
    _session_token: str | None = None

    async def send(self, event: Json) -> str:
        url, body = self._url_of(EVENTS_PATH), generic_event(event, self.config.camera_of(event))
        if self._session_token:
            async with self.post(url, body) as response:
                if response.status_code != httpx.codes.UNAUTHORIZED:
                    return judge(response)
            self._session_token = None  # it has expired, or the server has forgotten it
        if self.config.username:
            self._session_token = await self._log_in()
        async with self.post(url, body) as response:
            return judge(response)

    def token(self) -> str | None:
        return self._session_token if self.config.username else super().token()

    async def _log_in(self) -> str:
        """Whatever goes wrong here is not the event's fault."""
        try:
            password = await anyio.to_thread.run_sync(self.config.find_password, self.name, abandon_on_cancel=True)
        except ConfigError as error:
            raise TryAgain(str(error).rstrip(".")) from None
        login, answer = {"username": self.config.username, "password": password}, b""
        async with self.post(self._url_of(LOGIN_PATH), login) as response:
            if not response.is_success:
                suspect = "username and the password" if response.status_code in (400, 401, 403, 422) else "the server"
                raise TryAgain(f"the login failed with {status_line(response)}. Check {suspect}")
            async for chunk in response.aiter_raw():
                if len(answer := answer + chunk) > _LONGEST_LOGIN_ANSWER:
                    break
        with suppress(ValueError, LookupError, TypeError, RecursionError):
            if token := re.fullmatch(r"[!-~]+", json.loads(answer)["token"]):
                return token[0]
        raise TryAgain("the answer to the login holds no token. Check that the server is Nx Witness")

    def _url_of(self, path: str) -> httpx.URL:
        """The config's url is the server's, or that of its events."""
        url = self.url()
        return url.copy_with(path=url.path.rstrip("/").removesuffix(EVENTS_PATH) + path)


def generic_event(event: Json, camera: str | None) -> Json:
    """The brackets keep a keyword from matching part of another, as `lock` would match `unlocked`."""
    keywords = (event["event_type"], event["reason"], event.get("simulated") and "simulated")
    return {
        "timestamp": str(round(datetime.fromisoformat(event["time"]).timestamp() * 1000)),
        "source": f"[{'/'.join(filter(None, (event['site'], event['device'])))}]",
        "caption": " ".join(f"[{word}]" for word in keywords if word),
        "description": event["message"].translate(_NO_MARKUP),  # a client may show it as rich text
        "deviceIds": [camera] if camera else [],
        "state": "instant",
    }
