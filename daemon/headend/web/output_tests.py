"""Sends a test message to an output from the running daemon, with its network and its secrets."""

import time

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response

from headend.core.site import Site
from headend.outputs.trial import send_trial, trial_event
from headend.support import values
from headend.support.errors import HeadendError, Refused
from headend.support.log import log
from headend.web.api import JsonResponse


class OutputTests:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._running: set[str] = set()

    async def send(self, request: Request) -> Response:
        config, name = self._site.config, request.path_params["name"]
        try:
            self._site.admit(time.monotonic())
        except Refused as refusal:
            raise HTTPException(403 if config.read_only else 422, str(refusal)) from None
        if (output := config.outputs.get(name)) is None:
            raise HTTPException(404, f"There is no output {values.quoted(name)}.")
        if output.type == "heartbeat" and config.is_simulated:
            raise HTTPException(422, "A simulation sends no heartbeat, as that would vouch for the real site.")
        if name in self._running:
            raise HTTPException(422, f"A test of output {name} is still running.")
        log.info("Sending a test message", output=name, by=request.state.login.user)
        self._running.add(name)
        try:
            message = await send_trial(name, output, trial_event(config, name))
        except HeadendError as failure:
            raise HTTPException(422, str(failure)) from None
        finally:
            self._running.discard(name)
        return JsonResponse({"status": "ok", "data": {"message": message}})
