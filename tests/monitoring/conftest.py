"""A simulated site with an HTTP port."""

import http.client
import shutil
import subprocess

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.support import HOST, ROOT, free_port
from tests.support.rack import QUICK


class Web:
    def __init__(self):
        self.port = free_port()

    def get(self, path, headers=None, method="GET"):
        """The response, with its body as `text`."""
        connection = http.client.HTTPConnection(HOST, self.port, timeout=20)
        try:
            connection.request(method, path, headers=headers or {})
            response = connection.getresponse()
            response.text = response.read().decode()
            return response
        finally:
            connection.close()

    def samples(self):
        families = text_string_to_metric_families(self.get("/metrics").text)
        return [sample for family in families for sample in family.samples]

    def metric(self, metric, **labels):
        """The value of the site's one series with these labels, or None."""
        labels = {"site": "depot", **labels}.items()
        found = [each for each in self.samples() if each.name == f"headend_{metric}" and labels <= each.labels.items()]
        assert len(found) <= 1
        return found[0].value if found else None


@pytest.fixture
def site(daemon):
    """The config of a daemon that has not started yet."""
    daemon.config["buses"] = {"rack": {"type": "spi", "backend": "sim"}, "modems": {"type": "i2c", "backend": "sim"}}
    daemon.config["devices"] = {
        "gate": {"name": 'Tür "A" | x=1;\\n', "model": "ISL59605", "bus": "rack", "select": 17, **QUICK},
        "lobby": {"model": "TW3801", "bus": "modems", "address": 0x1C, **QUICK},
        "kvm": {"model": "EL9115", "bus": "rack", "select": 18},
    }
    return daemon.config


@pytest.fixture
def start(site, daemon, watcher):
    """Call it to start the daemon, and to wait until both links are up."""

    def start():
        daemon.start(watcher)
        watcher.wait_latest("summary", {"up": 2})

    return start


@pytest.fixture
def web(site):
    web = Web()
    site["http"] = {"listen": f"{HOST}:{web.port}"}
    return web


@pytest.fixture
def promtool():
    if not shutil.which("promtool"):
        pytest.skip("needs promtool: `apt install prometheus`")

    def run(*arguments, text=""):
        done = subprocess.run(["promtool", *arguments], input=text, cwd=ROOT, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr

    return run
