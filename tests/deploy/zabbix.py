"""Debian's Zabbix server, agent 2 and API, with a PostgreSQL of their own, on loopback only."""

import gzip
import json
import os
import shutil
import socket
import tempfile
import time
import urllib.request
from contextlib import ExitStack, contextmanager
from pathlib import Path

from tests.deploy.trees import run
from tests.support import HOST, Process, free_port, wait_for

PACKAGES = "zabbix-server-pgsql zabbix-agent2 zabbix-frontend-php php-cli php-pgsql postgresql"
SCHEMA = Path("/usr/share/zabbix-server-pgsql")
AS_POSTGRES = ["setpriv", "--reuid=postgres", "--regid=postgres", "--clear-groups"]
IMPORTED = ("templates", "items", "triggers", "discoveryRules", "valueMaps")


class Zabbix:
    def __init__(self, port):
        self._url, self._token, self.agent = f"http://{HOST}:{port}/api_jsonrpc.php", None, None
        self.is_v6 = self.call("apiinfo.version").startswith("6.0")
        self._token = self.call("user.login", username="Admin", password="zabbix")

    def call(self, method, **params):
        body = {"jsonrpc": "2.0", "id": 1, "method": method, "params": params, "auth": self._token}
        request = urllib.request.Request(self._url, json.dumps(body).encode(), {"Content-Type": "application/json"})
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=60) as response:
            answer = json.load(response)
        assert "result" in answer, answer
        return answer["result"]

    def add_host(self, template, macros):
        """Imports the template, and gives it to the agent's host."""
        groups = ["groups"] if self.is_v6 else ["template_groups"]
        rules = {kind: {"createMissing": True} for kind in (*IMPORTED, *groups)}
        self.call("configuration.import", format="yaml", source=template.read_text(), rules=rules)
        self.call(
            "host.create",
            host="box",
            groups=[{"groupid": self.call("hostgroup.create", name="CCTV")["groupids"][0]}],
            templates=self.call("template.get", output=["templateid"], filter={"host": "headend"}),
            macros=[
                {"macro": f"{{$HEADEND.{name}}}", "value": value, "type": int(name == "PASSWORD")}
                for name, value in macros.items()
            ],
        )

    def items(self):
        return self.call("item.get", host="box", output=["name", "lastvalue", "lastclock", "error"])

    def problems(self):
        return {each["description"] for each in self.call("trigger.get", host="box", filter={"value": 1})}

    def expect_values(self, values):
        def seen():
            return {each["name"]: each["lastvalue"] for each in self.items() if each["lastclock"] != "0"}

        self._until(lambda: values.items() <= seen().items(), values)

    def expect_problems(self, *names):
        self._until(lambda: self.problems() == {*names}, names)

    def _until(self, condition, what):
        def met():
            time.sleep(0.5)  # a call costs PHP time
            return condition()

        wait_for(met, what, 150, lambda: f"{self.problems()}\n{self.items()}\n{self.agent.output}")


@contextmanager
def zabbix(folder):
    assert SCHEMA.exists(), f"apt install --no-install-recommends {PACKAGES}"
    database_port, server_port, web_port = free_port(), free_port(), free_port()
    common = "LogType=console\n"
    (folder / "server.conf").write_text(
        f"{common}ListenIP={HOST}\nListenPort={server_port}\nPidFile={folder}/server.pid\nSocketDir={folder}\n"
        f"DBHost={HOST}\nDBPort={database_port}\nDBName=postgres\nDBUser=postgres\nAllowRoot=1\n"
        "CacheUpdateFrequency=2\nStartDiscoverers=0\n"
    )
    (folder / "agent.conf").write_text(
        f"{common}Hostname=box\nServerActive={HOST}:{server_port}\nPidFile={folder}/agent.pid\n"
        f"PluginSocket={folder}/plugins\nRefreshActiveChecks=60\nBufferSend=1\n"
    )
    (folder / "zabbix.conf.php").write_text(
        f"<?php $DB = ['TYPE' => 'POSTGRESQL', 'SERVER' => '{HOST}', 'PORT' => '{database_port}',"
        " 'DATABASE' => 'postgres', 'USER' => 'postgres', 'PASSWORD' => '', 'DOUBLE_IEEE754' => true];"
        f" $ZBX_SERVER = '{HOST}'; $ZBX_SERVER_PORT = '{server_port}';"
    )
    with ExitStack() as stack:

        def serve(name, port, *command):
            process = stack.enter_context(Process(list(map(str, command)), folder / f"{name}.log").launch())
            stack.callback(lambda: process.running and process.stop(60))  # a kill would leave its children
            process.wait_for(lambda: _listens(port), f"{name} to listen", 120)
            return process

        data = stack.enter_context(tempfile.TemporaryDirectory())  # PostgreSQL refuses root, whose `folder` is
        shutil.chown(data, "postgres")
        programs = max(Path("/usr/lib/postgresql").glob("*/bin"))
        run(*AS_POSTGRES, programs / "initdb", "--no-sync", "--auth=trust", "--locale=C.UTF-8", data, cwd=data)
        options = ["-D", data, "-h", HOST, "-p", database_port, "-k", data, "-F"]
        serve("postgres", database_port, *AS_POSTGRES, programs / "postgres", *options).wait_output("ready to accept")
        sql = [gzip.decompress((SCHEMA / f"{name}.sql.gz").read_bytes()) for name in ("schema", "images", "data")]
        sql.append(b"UPDATE hosts SET status = 1 WHERE status = 0;")  # the example host would poll this machine's agent
        psql = ["psql", "-qX", "-v", "ON_ERROR_STOP=1", "-h", HOST, "-p", database_port, "-U", "postgres"]
        run(*psql, input=b"\n".join(sql).decode(), env={"PATH": os.environ["PATH"]})

        # The API reads its config from /etc/zabbix and nowhere else.
        web = f'mount --bind "$0" /etc/zabbix && exec php -S {HOST}:{web_port} -t /usr/share/zabbix'
        serve("web", web_port, "unshare", "--mount", "sh", "-c", web, folder)
        serve("server", server_port, "zabbix_server", "--foreground", "--config", folder / "server.conf")
        api = Zabbix(web_port)
        api.agent = stack.enter_context(Process(["zabbix_agent2", "-c", folder / "agent.conf"], folder / "agent.log"))
        yield api


def _listens(port):
    with socket.socket() as probe:
        return probe.connect_ex((HOST, port)) == 0
