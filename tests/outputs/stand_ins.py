"""Loopback servers in place of a webhook, Nx Witness, Milestone and ZoneMinder."""

import json
import socketserver
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler

from tests.support import HOST, free_port, wait_for


class StandIn:
    """It has a port from the start, and listens only after `open`."""

    def __init__(self):
        self.port, self.taken, self.tls = free_port(), [], None
        self.closing = threading.Event()
        self._server = None

    def open(self):
        self._server = _Server((HOST, self.port), self.handler)
        self._server.stand_in = self
        if self.tls:
            self._server.socket = self.tls.wrap_socket(self._server.socket, server_side=True)
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def close(self):
        self.closing.set()
        if self._server:
            self._server.shutdown()
            self._server.server_close()

    def wait_taken(self, count):
        wait_for(lambda: len(self.taken) >= count, f"{count} events", seen=lambda: self.taken)
        return self.taken


class _Server(socketserver.ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True


class _HttpHandler(BaseHTTPRequestHandler):
    def do_POST(self):
        hook = self.server.stand_in
        self.body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        status = hook.answer(self)
        hook.tries.append(self)
        if status is None:
            hook.closing.wait()
            return
        if status < 300 and not (hook.deduplicates and self.body in hook.taken):
            hook.taken.append(self.body)
        self.send_response(status, self.path)  # servers do quote the URL back
        for header in hook.headers.items():
            self.send_header(*header)
        self.end_headers()
        self.wfile.write(getattr(self, "reply", b""))
        with suppress(OSError):
            while hook.endless:
                self.wfile.write(b"x" * 65536)

    def log_message(self, *_):
        pass


class Hook(StandIn):
    """`answer(request)` gives the status, or None to hang. It may set `request.reply`."""

    handler = _HttpHandler

    def __init__(self):
        super().__init__()
        self.tries, self.headers, self.endless, self.deduplicates = [], {}, False, False
        self.answer = lambda request: 200
        self.url = f"http://{HOST}:{self.port}/hook"

    def table(self, **keys):
        return {"type": "webhook", "url": self.url, **keys}

    def story(self, count):
        return [f"{each['event_type']} {each['reason'] or ''}".strip() for each in self.wait_taken(count)]


class Nx(Hook):
    """It gives a token for `password`, and takes events with one of its `tokens`."""

    def __init__(self):
        super().__init__()
        self.password, self.tokens, self.logins, self.events = "horse bättery", [], 0, []
        self.answer = self._answer

    def _answer(self, request):
        if request.path == "/rest/v4/login/sessions":
            if request.body != {"username": "ann", "password": self.password}:
                return 422
            self.logins += 1
            self.tokens.append(f"vms-s3cret-{self.logins}")
            request.reply = json.dumps({"token": self.tokens[-1], "expiresInS": 2592000}).encode()
        elif request.headers.get("Authorization", "").removeprefix("Bearer ") in self.tokens:
            assert request.path == "/rest/v4/events/generic"
            self.events.append(request.body)
        else:
            return 401
        return 200


class _EchoHandler(socketserver.StreamRequestHandler):
    def handle(self):
        self.server.stand_in.taken.append(package := self.rfile.read())
        self.wfile.write(package)


class LineServer(StandIn):
    """Milestone, or ZoneMinder's zmtrigger."""

    handler = _EchoHandler
