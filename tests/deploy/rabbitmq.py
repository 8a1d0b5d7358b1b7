"""Debian's RabbitMQ with its MQTT plug-in, in a folder of its own and on loopback only."""

import os
import socket
from contextlib import contextmanager

from tests.support import HOST, Process, free_port

SERVER = "/usr/lib/rabbitmq/bin/rabbitmq-server"


@contextmanager
def rabbitmq(folder):
    """Gives the server's process, with its MQTT `port`."""
    port, names_port = free_port(), free_port()
    (folder / "plugins").write_text("[rabbitmq_mqtt].\n")
    (folder / "rabbitmq.conf").write_text(
        f"listeners.tcp = none\nmqtt.listeners.tcp.1 = {HOST}:{port}\ndistribution.listener.interface = {HOST}\n"
    )
    env = {
        "PATH": os.environ["PATH"],
        "LANG": "C.UTF-8",
        "HOME": str(folder),
        "ERL_EPMD_ADDRESS": HOST,
        "ERL_EPMD_PORT": str(names_port),
        "RABBITMQ_ALLOW_INPUT": "true",  # the script then execs the server, so that killing it ends both
        "RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS": "-noinput -start_epmd false",
        "RABBITMQ_NODENAME": "headend@localhost",
        "RABBITMQ_DIST_PORT": str(free_port()),
        "RABBITMQ_CONFIG_FILE": str(folder / "rabbitmq.conf"),
        "RABBITMQ_ENABLED_PLUGINS_FILE": str(folder / "plugins"),
        "RABBITMQ_MNESIA_BASE": str(folder / "data"),
        "RABBITMQ_LOG_BASE": str(folder / "log"),
        "RABBITMQ_LOGS": "-",
    }

    def listens():
        with socket.socket() as probe:
            return probe.connect_ex((HOST, port)) == 0

    with (
        Process(["epmd"], folder / "epmd.log", env).launch(),
        Process([SERVER], folder / "rabbitmq.log", env).launch() as server,
    ):
        server.port = port
        server.wait_for(listens, "RabbitMQ to listen", timeout=120)
        yield server
