"""Sends each event as JSON, or as the request that the output's templates describe."""

import httpx

from headend.config.templates import fill_body, fill_header, fill_json, fill_url
from headend.config.webhook import content_type
from headend.outputs.http import HttpSender, judge
from headend.outputs.sender import Rejected
from headend.support.payloads import Json, to_json


class Webhook(HttpSender):
    async def send(self, event: Json) -> str:
        config, device = self.config, event["device"]
        if device is None and config.is_per_device:  # such as one acknowledgement of several devices
            return "nothing, as its url needs a device"
        known = {"name": device, "labels": {}, **event, "camera": config.camera_of(event) or device}
        headers = {name: fill_header(value, known) for name, value in config.header_templates.items()}
        method, content = config.method or "POST", None
        if method != "GET":
            kind = content_type(headers, config.body.get_secret_value() if config.body else None)
            content = self._body(event, kind, known).encode()
            headers = {name: value for name, value in headers.items() if name.lower() != "content-type"}
            headers["Content-Type"] = kind
        async with self.request(method, self._url_for(known), headers, content) as response:
            return judge(response)

    def _body(self, event: Json, kind: str, known: Json) -> str:
        config = self.config
        if config.body:
            return fill_body(config.body.get_secret_value(), kind, known)
        if config.json:
            return to_json(fill_json(config.json.get_secret_value(), known))
        camera = {"camera": known["camera"]} if config.camera_of(event) else {}
        return to_json({key: value for key, value in event.items() if key not in ("name", "labels")} | camera)

    def _url_for(self, known: Json) -> httpx.URL:
        if not self.config.url or " " not in (template := self.config.url.get_secret_value()):
            return self.url()
        if (url := fill_url(template, known)) is None:
            raise Rejected('it has no value for a template in the path of the url. Add one with | default("other")')
        try:
            return httpx.URL(url)
        except httpx.InvalidURL:
            raise Rejected("its values make the url too long") from None
