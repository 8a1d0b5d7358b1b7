"""The test's side of core.py."""

import json
import os
import shutil
import socket
import time
from pathlib import Path

from tests.support import HOST, ROOT, Process, free_port, matches, wait_for

PYTHON = ROOT / ".venv-homeassistant/bin/python"
EXAMPLES = ROOT / "config/homeassistant"


class Home(Process):
    """Home Assistant, with one automation from a blueprint. It keeps its registries between starts."""

    def __init__(self, folder, broker, links=(), blueprint="link-alert.yaml", inputs=None):
        blueprints = folder / "blueprints/automation"
        blueprints.mkdir(parents=True)
        shutil.copy(EXAMPLES / blueprint, blueprints)
        inputs = inputs or {"links": links, "missing_after": {"seconds": 8}}
        automation = {"alias": "Alert", "use_blueprint": {"path": blueprint, "input": inputs}}
        (folder / "configuration.yaml").write_text(json.dumps({"automation": [automation]}))
        self._port = free_port()
        ports = map(str, (broker.port, free_port(), self._port))
        env = {key: value for key, value in os.environ.items() if not key.startswith("PYTHON")}
        super().__init__([PYTHON, "-P", Path(__file__).with_name("core.py"), folder, *ports], folder / "log", env)

    def start(self):
        starts = self.output.count("ready\n")
        self.launch().wait_for(lambda: self.output.count("ready\n") > starts, "Home Assistant to start", 180)
        return self

    def ask(self, method, *arguments):
        with socket.create_connection((HOST, self._port), 30) as connection, connection.makefile("rb") as answers:
            connection.sendall(json.dumps([method, arguments]).encode() + b"\n")
            return json.loads(answers.readline())

    def __getitem__(self, part):
        return self.ask("snapshot")[part]

    def call(self, entity, service, **data):
        self.ask("call", entity.partition(".")[0], service, {"entity_id": entity, **data})

    def until(self, part, condition, what):
        __tracebackhide__ = True

        def met():
            time.sleep(0.05)  # a snapshot costs Home Assistant time
            return condition(self[part])

        wait_for(met, what, 30, lambda: f"{json.dumps(self[part])}\n{self._tail()}")

    def expect(self, states):
        """Waits until each entity has its state, or the attributes in its dict."""
        __tracebackhide__ = True
        wanted = {entity: each if isinstance(each, dict) else {"state": each} for entity, each in states.items()}
        self.until("entities", lambda entities: matches(entities, wanted), wanted)

    def expect_notifications(self, *messages):
        __tracebackhide__ = True
        self.until("notifications", lambda sent: sent == [*messages], messages)

    @property
    def complaints(self):
        return [line for line in self.output.splitlines() if line.startswith(("WARNING", "ERROR", "CRITICAL"))]
