"""Many sites in one thread, on one connection. They send what a daemon sends, and answer as one does.

It writes MQTT 3.1.1 by hand, because a library would take more of the machine than the office does.
"""

import json
import select
import socket
import threading
import time
import uuid
from collections import deque
from itertools import cycle

from headend.bridges.summary import DEBOUNCE, REFRESH
from headend.support.payloads import timestamp
from tests.chaos.relay import PUBLISH, take_packet
from tests.support import HOST

CAMERAS = [f"cam{number}" for number in range(64)]
MONTH = 30 * 86400
OUTAGE = 60
_SETTINGS = {"mode": "continuous", "noise_filter": "off", "manual_cable": "cat5", "manual_length_ft": 0}
_SETTINGS |= {"manual_gain_db": 0} | dict.fromkeys(("freeze", "eq_disable", "force_color", "force_invert"), "pin")
_ATTENTION = {"acknowledged": None, "maintenance": None, "planned_maintenance": None, "in_service": True}


def _state(up):
    problem = {"reason": "no_signal", "severity": "major", "title": "No signal", "since": "NOW"}
    problem["advice"] = "Check the camera's power, and then the cable and its joints."
    state = {"link": "locked" if up else "lost", "up": up, "reason": None if up else "no_signal", "alarms": []}
    state |= {"glitches": 0, "polarity": "nominal", "color": True, "overload": False, "revision": 1}
    state |= dict.fromkeys(("signal_present", "dll_locked", "settled"), bool(up))
    state |= {"settings": _SETTINGS, **_ATTENTION, "walk_test": None, "since": "NOW"}
    return json.dumps(state | {"condition": "up" if up else "down", "problems": [] if up else [problem]})


_STATES = _state(0), _state(1)


def packet(header, body):
    length, prefix = len(body), bytearray([header])
    while length > 127:
        prefix.append(length & 127 | 128)
        length >>= 7
    prefix.append(length)
    return prefix + body


def text(words):
    return len(words).to_bytes(2) + words.encode()


def connected(port, name):
    connection = socket.create_connection((HOST, port))
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    connection.sendall(packet(0x10, text("MQTT") + b"\4\2\0\0" + text(name)))
    assert connection.recv(4) == b"\x20\2\0\0"
    return connection


class Site:
    def __init__(self, name, past):
        """Its journal begins with `past` events, which are spread over the last month."""
        self.name, self.run, self.offset = name, uuid.uuid4().hex, time.time() - (MONTH if past else 1)
        self.down, self.seq, self.past, self.summary_due = set(), past, past, 0
        self.journal = deque()
        """The clock, device, link and text of each event since the start that the office has not yet fetched."""

    def event(self, seq, wall, camera, up):
        kind = '"lock", "reason": null, "severity": "cleared", "down_seconds": 0.5'
        kind, words = (kind, "is locked again") if up else ('"loss", "reason": "no_signal", "severity": "major"', "")
        return (
            f'{{"id": "{uuid.UUID(int=hash((self.run, seq)) ** 3 % 2**128)}", "seq": {seq},'
            f' "time": "{timestamp(wall)}", "site": "{self.name}", "device": "{camera}", "event_type": {kind},'
            f' "message": "{camera} {words or "lost its video signal"}"}}'
        )

    def summary(self):
        counts = {"devices": len(CAMERAS), "up": len(CAMERAS) - len(self.down), "down": len(self.down), "unknown": 0}
        counts |= dict.fromkeys(("alarmed", "maintenance", "out_of_service", "incidents"), 0)
        return {**counts, "alarms": [], "acknowledged_alarms": {}, "outputs": {}, "time": timestamp(time.time())}

    def page(self, request):
        began, most = request["clock"] if request["run"] == self.run else 0, request["events"]
        while self.journal and self.journal[0][0] <= began:
            self.journal.popleft()
        found = [each for each, _ in zip(self._after(began), range(most), strict=False)]
        ended = found[-1][0] if len(found) == most else time.time() - self.offset
        changes = [(clock, camera, "link", "up" if up else "down") for clock, camera, up, _ in found]
        if not began:
            members = {each: (each, {"bus": "rack"}) for each in CAMERAS}
            opening = {"link": dict.fromkeys(CAMERAS, "up"), "member": members, "service": {}, "maintenance": {}}
            changes.append((0, "", "opening", opening))
        page = {"id": request["id"], "offsets": {self.run: self.offset}, "more": len(found) == most, "run": self.run}
        page |= {"began": began, "ended": ended, "changes": changes, "bins": []}
        return f'{json.dumps(page)[:-1]}, "events": [{", ".join(f"[{each[0]}, {each[3]}]" for each in found)}]}}'

    def _after(self, began):
        apart = MONTH / (self.past // 2 + 1)
        for number in range(max(0, 2 * int(began / apart) - 2), self.past):
            outage, up = divmod(number, 2)
            if (clock := (outage + 1) * apart + OUTAGE * up) > began:
                camera = CAMERAS[outage % len(CAMERAS)]
                yield clock, camera, up, self.event(number + 1, clock + self.offset, camera, up)
        yield from self.journal


class Fleet:
    """A `with` block publishes what the sites retain, and then keeps them alive."""

    def __init__(self, broker, count, past=0):
        self.sites = {name: Site(name, past) for name in (f"site{number}" for number in range(count))}
        self.events = 0
        self._connection, self._out = connected(broker.port, "fleet"), bytearray()
        self._thread, self._jobs = threading.Thread(target=self._run, daemon=True), deque()
        self._flapping, self._rate, self._flapped_until, self._is_alive, self._is_over = None, 0, 0, True, False
        self._has_answered = threading.Event()

    def __enter__(self):
        filters = "headend/+/history_request", "headend/+/device/+/do/+"
        self._out += packet(0x82, b"\0\1" + b"".join(text(each) + b"\0" for each in filters))
        common = {"model": "ISL59605", "kind": "equalizer", "bus": "rack", "labels": {}}
        devices, now = json.dumps([{"id": each, "name": each, **common} for each in CAMERAS]), time.time()
        info = {"version": "0.1.0", "started": timestamp(now), "clock_synced": True, "disk_free_mb": 9000}
        for number, site in enumerate(self.sites.values()):
            retained = {"devices": devices, "info": json.dumps(info), "incidents": "[]"}
            retained |= {f"device/{each}/state": _STATES[1].replace("NOW", timestamp(now)) for each in CAMERAS}
            for path, payload in {**retained, "summary": json.dumps(site.summary()), "status": "online"}.items():
                self._publish(site, path, payload, retain=True)
            site.summary_due = now + REFRESH * (number + 1) / len(self.sites)
        self._out += packet(0xC0, b"")  # its answer shows that the broker has it all
        self._thread.start()
        assert self._has_answered.wait(120)
        return self

    def __exit__(self, *_):
        self._is_over = True
        self._thread.join()
        self._connection.close()

    def flap(self, cameras, rate):
        """So many cameras of each site go down and up in turn, for `rate` events a second from the whole fleet."""
        self._flapping = cycle([(site, each) for each in CAMERAS[:cameras] for site in self.sites.values()])
        self._flapped_until, self._rate = time.time(), rate

    def calm(self):
        self._rate = 0
        self._jobs.append((done := threading.Event()).set)
        done.wait()

    def set_status(self, status):
        def publish():
            self._is_alive = status == "online"
            for site in self.sites.values():
                self._publish(site, "status", status, retain=True)

        self._jobs.append(publish)

    def _run(self):
        received, connection, looked_at = bytearray(), self._connection, 0
        connection.setblocking(False)
        while not self._is_over:
            readable, writable, _ = select.select([connection], [connection] if self._out else [], [], 0.01)
            if writable:
                del self._out[: connection.send(self._out)]
            received += connection.recv(1 << 20) if readable else b""
            while found := take_packet(received):
                self._take(*found)
            while self._jobs:
                self._jobs.popleft()()
            now = time.time()
            while self._rate and self._flapped_until < now - 0.01:
                self._flapped_until += 1 / self._rate
                self._toggle(*next(self._flapping))
            if self._is_alive and now > looked_at + 0.02:
                looked_at = now
                for site in (each for each in self.sites.values() if each.summary_due <= now):
                    site.summary_due = now + REFRESH
                    self._publish(site, "summary", json.dumps(site.summary()), retain=True)

    def _toggle(self, site, camera):
        now, up = time.time(), camera in site.down
        site.down ^= {camera}
        site.seq, site.summary_due, self.events = site.seq + 1, min(site.summary_due, now + DEBOUNCE), self.events + 1
        site.journal.append((now - site.offset, camera, up, event := site.event(site.seq, now, camera, up)))
        self._publish(site, f"device/{camera}/event", event)
        self._publish(site, f"device/{camera}/state", _STATES[up].replace("NOW", timestamp(now)), retain=True)

    def _take(self, header, body):
        if header == 0xD0:
            self._has_answered.set()
        elif header >> 4 == PUBLISH:
            end = 2 + int.from_bytes(body[:2])
            (_, name, *levels), request = body[2:end].decode().split("/"), json.loads(body[end:])
            if (site := self.sites.get(name)) and levels == ["history_request"]:
                self._publish(site, "history", site.page(request))
            elif site:
                given = {"by": request["by"], "time": timestamp(time.time()), "note": None}
                result = {"status": "ok", "data": {**_ATTENTION, "acknowledged": given}}
                result["transaction"] = request["transaction"]
                self._publish(site, f"device/{levels[1]}/result", json.dumps(result))

    def _publish(self, site, path, payload, retain=False):
        self._out += packet(0x32 | retain, text(f"headend/{site.name}/{path}") + b"\0\1" + payload.encode())
