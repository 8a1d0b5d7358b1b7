"""Real parts for the office's tests, chaos run and benchmark. Nothing here needs pytest."""

import json
import os
import pwd
import shutil
import signal
import subprocess
import tempfile
import time
import uuid
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx

from headend.support.payloads import timestamp
from tests.rig import LOCKED, NO_SIGNAL, Rig
from tests.support import HOST, Daemon, Process, Rack, Watcher, free_port, headend, run_headend, to_toml, wait_for

_POSTGRESQL_PATH = [*os.get_exec_path(), *map(str, sorted(Path("/usr/lib/postgresql").glob("*/bin"), reverse=True))]
INITDB = shutil.which("initdb", path=os.pathsep.join(_POSTGRESQL_PATH))


class Office(Process):
    """`headend office run`, with its config and state in `folder`. Edit `config` before a start."""

    def __init__(self, folder, broker, **config):
        self.config_path, self.url = Path(folder) / "office.toml", f"http://{HOST}:{(port := free_port())}"
        self.config = {
            "state_dir": Path(folder) / "office",
            "silent_after": 1,
            "mqtt": {"host": HOST, "port": broker.port},
            "http": {"listen": f"{HOST}:{port}"},
            "incidents": {"within": 0},
            "outputs": {},
            **config,
        }
        env = {**os.environ, "RUNTIME_DIRECTORY": str(folder)}
        super().__init__(headend("office", "run", "--config", self.config_path), Path(folder) / "office.log", env)

    def __exit__(self, *_):
        self.kill()
        for left in Daemon.last_seen_files(self):
            left.unlink()

    @property
    def state_dir(self):
        return self.config["state_dir"]

    def write_config(self):
        self.config_path.write_text(to_toml(self.config), encoding="utf-8")

    def launch(self):
        self.write_config()
        return super().launch()

    def start(self):
        """Waits until it has the broker."""
        before = self.output.count("Connected to the MQTT broker")
        self.launch().wait_for(lambda: self.output.count("Connected to the MQTT broker") > before, "the office")
        return self

    def reload(self):
        before = self.output.count("Reloaded the config")
        self.write_config()
        self.signal(signal.SIGHUP)
        self.wait_for(lambda: self.output.count("Reloaded the config") > before, "the reload")

    def run(self, command, *arguments):
        return run_headend("office", command, "--config", self.config_path, *arguments)

    def json(self, command, *arguments):
        done = self.run(command, "--json", *arguments)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    def get(self, path, **parameters):
        """None while it does not answer."""
        try:
            return httpx.get(self.url + path, params=parameters, timeout=30, trust_env=False).raise_for_status().json()
        except httpx.TransportError:
            return None

    def post(self, path, **body):
        return httpx.post(self.url + path, json=body, timeout=30, trust_env=False).json()

    def wait_site(self, name, **fields):
        """Its row in /api/sites, once that has these fields."""

        def found():
            rows = (row for row in self.get("/api/sites") or () if row["site"] == name)
            return next((row for row in rows if fields.items() <= row.items()), None)

        return wait_for(found, f"site {name} to have {fields}", seen=lambda: self.get("/api/sites"))


class Postgres(Process):
    """A server of one's own. A `with` block starts it. It will not run as root, so root runs it as nobody."""

    def __init__(self):
        self.port, self._folder = free_port(), Path(tempfile.mkdtemp(prefix="headend-postgres-"))
        self._programs, self._as_user = Path(INITDB).resolve().parent, []
        if os.geteuid() == 0:
            nobody = pwd.getpwnam("nobody")
            os.chown(self._folder, nobody.pw_uid, nobody.pw_gid)
            self._as_user = ["setpriv", f"--reuid={nobody.pw_uid}", f"--regid={nobody.pw_gid}", "--clear-groups"]
        options = ["-D", self._folder / "data", "-h", HOST, "-p", str(self.port), "-k", ""]
        super().__init__([*self._as_user, self._programs / "postgres", *options], self._folder / "postgres.log")

    def __enter__(self):
        options = ["-D", self._folder / "data", "-U", "headend", "-A", "trust", "-E", "UTF8", "--no-sync"]
        subprocess.run([*self._as_user, self._programs / "initdb", *options], cwd="/", check=True, capture_output=True)
        return self.start()

    def __exit__(self, *_):
        self.kill()
        shutil.rmtree(self._folder)

    def start(self):
        before = self.output.count("ready to accept connections")
        self.launch().wait_for(lambda: self.output.count("ready to accept connections") > before, "PostgreSQL")
        return self

    def kill(self):
        """As a crash would: every process ends at once, and the next start has to recover."""
        if self.running:
            self.signal(signal.SIGQUIT)
            self.wait_exit()

    @contextmanager
    def frozen(self):
        """With the processes that serve its connections."""
        self.freeze()
        pids = [self.pid, *map(int, Path(f"/proc/{self.pid}/task/{self.pid}/children").read_text().split())]
        try:
            _signal_all(pids, signal.SIGSTOP)
            yield
        finally:
            _signal_all(pids, signal.SIGCONT)

    def new_database(self):
        """Returns its address."""
        import psycopg

        server, name = f"postgresql://headend:s3cret@{HOST}:{self.port}", f"office_{uuid.uuid4().hex}"
        with psycopg.connect(f"{server}/postgres", autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name}")
        return f"{server}/{name}"


def _signal_all(pids, number):
    for pid in pids:
        with suppress(ProcessLookupError):
            os.kill(pid, number)


class RiggedSite(Daemon):
    """A real daemon on the rig. Its cables can be cut while it is dead, or has no broker."""

    def __init__(self, folder, broker, site, devices=("gate", "yard"), **config):
        rack = Rack(Rig(Path(folder) / site / "rig"))
        self.name, self.chips = site, {each: rack.equalizer(each, loss_after=0.05) for each in devices}
        super().__init__(Path(folder) / site, broker, rack, site=site, **config)

    def cut(self, device):
        self._set(device, NO_SIGNAL)

    def mend(self, device):
        self._set(device, LOCKED)

    def hold(self):
        """Waits until the daemon has read its chips for several times as long as it needs to decide."""
        chip = next(iter(self.chips.values()))
        goal = chip.status_reads + 25
        self.wait_for(lambda: chip.status_reads >= goal, "the chips to be read")

    def history(self):
        return json.loads(run_headend("history", "--config", self.config_path, "--json").stdout)

    def _set(self, device, status):
        self.chips[device].reg[1] = status
        if self.running:
            self.hold()


class SimulatedChips(Daemon):
    """A real daemon with simulated chips. It is no `--simulate` run, so the office takes it for a real site."""

    def __init__(self, folder, broker, site, devices=("gate", "yard"), **config):
        quick = {"model": "ISL59605", "bus": "rack", "poll_interval": 0.02, "loss_after": 0.05, "lock_after": 0.1}
        tables = {name: {**quick, "select": number, "flap_count": 1000} for number, name in enumerate(devices)}
        buses = {"rack": {"type": "spi", "backend": "sim"}}
        super().__init__(Path(folder) / site, broker, site=site, buses=buses, devices=tables, **config)
        self.watcher = Watcher(broker, site)

    def __enter__(self):
        self.watcher.__enter__()
        return self

    def __exit__(self, *failure):
        self.watcher.__exit__()
        super().__exit__(*failure)

    def start(self):
        """Waits until every link has been decided."""
        super().start(self.watcher)
        for device in self.config["devices"]:
            self.watcher.wait_for(lambda: self.watcher.state(device)["up"] is not None, device)  # noqa: B023
        return self

    def cut(self, device):
        self._fault(device, "cut", up=0)

    def kill_chip(self, device):
        self._fault(device, "power_off", alarms=["unreachable"])

    def mend(self, device):
        self._fault(device, "restore", up=1, alarms=[])

    def json(self, command, *arguments):
        done = run_headend(command, "--config", self.config_path, "--json", *arguments)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    def _fault(self, device, fault, **state):
        self.watcher.do(device, "simulate", fault=fault)
        self.watcher.wait_state(device, **state)


class StandInSite:
    """Publishes what a released daemon does, through any connected `Watcher`. It costs no process."""

    def __init__(self, watcher, name, devices=("gate", "yard"), labels=None):
        self._watcher, self.name, self.seq = watcher, name, 0
        self.states = {device: _state(up=1) for device in devices}
        self._labels = labels or {}

    def publish(self, path, payload, retain=True):
        self._watcher.publish(f"/headend/{self.name}/{path}", payload, retain=retain).wait_for_publish(10)

    def start(self):
        common = {"model": "ISL59605", "kind": "equalizer", "bus": "rack", "labels": self._labels}
        self.publish("devices", [{"id": each, "name": each.title(), **common} for each in self.states])
        for device, state in self.states.items():
            self.publish(f"device/{device}/state", state)
        self.summary()
        self.publish("status", "online")
        return self

    def stop(self):
        self.publish("status", "offline")

    def summary(self, age=0, **keys):
        down = sum(not each["up"] for each in self.states.values())
        counts = {"devices": len(self.states), "up": len(self.states) - down, "down": down, "unknown": 0, "alarms": []}
        self.publish("summary", {**counts, "time": timestamp(time.time() - age), **keys})

    def event(self, device, event_type, reason=None, **keys):
        self.seq += 1
        event = {"id": str(uuid.uuid4()), "seq": self.seq, "time": timestamp(time.time()), "site": self.name}
        event |= {"device": device, "event_type": event_type, "reason": reason, "severity": "major"}
        event |= {"message": f"{device} had a {event_type}", **keys}
        self.publish(f"device/{device}/event" if device else "event", event, retain=False)
        return event

    def set_state(self, device, up, **keys):
        self.states[device] = _state(up) | keys
        self.publish(f"device/{device}/state", self.states[device])

    def cut(self, device):
        self.set_state(device, 0)
        event = self.event(device, "loss", "no_signal")
        self.summary()
        return event

    def mend(self, device):
        self.set_state(device, 1)
        event = self.event(device, "lock")
        self.summary()
        return event


def _state(up):
    link = {"link": "locked" if up else "lost", "up": up, "reason": None if up else "no_signal"}
    return {**link, "since": timestamp(time.time()), "alarms": [], "glitches": 0, "maintenance": None}
