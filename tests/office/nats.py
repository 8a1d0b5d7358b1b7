"""Three NATS nodes behind a TCP balancer, set up as docs/office/scale.md says."""

import re
import shutil
import socket
import threading
from contextlib import ExitStack, suppress

from tests.support import HOST, ROOT, Process, free_port

NATS = shutil.which("nats-server") or shutil.which("nats-server", path="/usr/sbin")


class Cluster(ExitStack):
    """A `with` block starts it. The balancer sends every client to the first node that lives."""

    def __init__(self, folder):
        super().__init__()
        self._listener = self.enter_context(socket.create_server((HOST, free_port())))
        self.port, self.nodes = self._listener.getsockname()[1], {}
        (manual,) = re.findall(r"```\n(server_name.*?)```", (ROOT / "docs/office/scale.md").read_text(), re.DOTALL)
        routes = {f"10.0.0.{number}:6222": f"{HOST}:{free_port()}" for number in (1, 2, 3)}
        for number in (1, 2, 3):
            port, path = free_port(), folder / f"nats{number}.conf"
            config = manual.replace("listen: 10.0.0.1:6222", f"listen: 10.0.0.{number}:6222")
            own = {"10.0.0.1:1883": f"{HOST}:{port}", "10.0.0.1:4222": f"{HOST}:{free_port()}", **routes}
            for old, new in {**own, "nats1": path.stem, "/var/lib/nats": str(folder / path.stem)}.items():
                config = config.replace(old, new)
            path.write_text(config)
            self.nodes[port] = self.enter_context(Process([NATS, "-c", path], path.with_suffix(".log")))

    def __enter__(self):
        first, *_ = nodes = [node.launch() for node in self.nodes.values()]
        try:
            first.wait_for(lambda: any("new metadata leader" in each.output for each in nodes), "a leader")
        except BaseException:
            self.close()
            raise
        self.callback(self._listener.shutdown, socket.SHUT_RDWR)
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def kill_node_in_use(self):
        next(node for node in self.nodes.values() if node.running).kill()

    def _accept(self):
        with suppress(OSError):
            while True:
                threading.Thread(target=self._serve, args=self._listener.accept()[:1], daemon=True).start()

    def _serve(self, client):
        with client:
            for port in self.nodes:
                with suppress(OSError), socket.create_connection((HOST, port)) as node:
                    (answers := threading.Thread(target=_carry, args=(node, client), daemon=True)).start()
                    _carry(client, node)
                    answers.join()
                    return


def _carry(source, sink):
    with suppress(OSError):
        while data := source.recv(65536):
            sink.sendall(data)
    with suppress(OSError):
        sink.shutdown(socket.SHUT_RDWR)
