"""A real ntfy server on loopback."""

import json
import os
import shutil

import httpx

from tests.support import HOST, ROOT, Process, free_port, wait_for

NTFY = shutil.which("ntfy") or shutil.which("ntfy", path=ROOT / ".venv-ntfy/bin")


class Ntfy(Process):
    """It keeps its messages over a restart. `options` are those of `ntfy serve`."""

    def __init__(self, folder, *options):
        self.port = free_port()
        self.address = f"http://{HOST}:{self.port}"
        command = [NTFY, "serve", "--config", folder / "ntfy.yml", "--listen-http", f"{HOST}:{self.port}"]
        command += ["--cache-file", folder / "ntfy.db", "--visitor-request-limit-exempt-hosts", HOST, *options]
        super().__init__(command, folder / "ntfy.log", {"PATH": os.environ["PATH"]})
        (folder / "ntfy.yml").write_text("{}")  # in place of the machine's own

    def start(self):
        self.launch()
        wait_for(self._is_healthy, "ntfy to listen", seen=lambda: self.output)
        return self

    def url(self, *topics):
        return f"ntfy://{HOST}:{self.port}/{'/'.join(topics)}"

    def table(self, *topics, **keys):
        return {"type": "notify", "url": self.url(*topics), **keys}

    def messages(self, topic):
        """What a phone would show, oldest first. Each has `title`, `message`, and `priority` unless that is 3."""
        answer = self._get(f"/{topic}/json?poll=1").raise_for_status()
        return [json.loads(line) for line in answer.content.splitlines()]

    def wait_messages(self, topic, count):
        wait_for(lambda: len(self.messages(topic)) >= count, f"{count} messages", seen=lambda: self.messages(topic))
        return self.messages(topic)

    def _get(self, path):
        with httpx.Client(trust_env=False, verify=False) as client:  # plain HTTP, and loading authorities is slow
            return client.get(self.address + path)

    def _is_healthy(self):
        try:
            return self._get("/v1/health").is_success
        except httpx.TransportError:
            return False
