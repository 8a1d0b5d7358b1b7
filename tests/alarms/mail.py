"""A real SMTP server on loopback."""

import asyncio
import email
import email.policy
import threading

from aiosmtpd.controller import Controller

from tests.outputs.stand_ins import StandIn
from tests.support import HOST


class MailServer(StandIn):
    """`taken` has each mail's subject and text. It answers a mail only while `answering` is set."""

    def __init__(self):
        super().__init__()
        self.url = f"mailto://{HOST}:{self.port}?from=s3cret@example.org&to=kim@example.org"
        self.mails, self.refusals, self.answering = [], {}, threading.Event()
        self.answering.set()

    def open(self):
        self._server = Controller(self, hostname=HOST, port=self.port, server_hostname="mail.example")
        self._server.start()
        return self

    def close(self):
        self.answering.set()
        if self._server:
            self._server.stop()
        self._server = None

    def table(self, **keys):
        return {"type": "notify", "url": self.url, **keys}

    async def handle_RCPT(self, _server, _session, envelope, address, _options):
        if address in self.refusals:
            return self.refusals[address]
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, _server, _session, envelope):
        self.mails.append(mail := email.message_from_bytes(envelope.content, policy=email.policy.default))
        self.taken.append((mail["Subject"], mail.get_content().replace("\r\n", "\n").rstrip()))
        await asyncio.to_thread(self.answering.wait)
        return "250 OK"
