"""What is done to the cables, chips, buses, disk, daemon and broker. Each script is a generator that yields to wait.

No script sees an event or the journal. They know the chips' read counters, the answers to their requests, and
when one output was last tried.
"""

import json
import math
import random
import signal
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPConnection, HTTPException

from tests.chaos.comparison import Cause
from tests.chaos.site import POLL
from tests.telling.story import Span

# Seconds of being read, for which each is held.
LINK_HOLD = 0.5  # ten times loss_after and lock_after
POWER_HOLD = 2.0  # a chip's ID and settings are checked once a second
HANG_HOLD = 3.5  # bus_stalled is promised within 3 s
DISK_HOLD = 7.0  # a disk is given up after 5 s, which is checked once a second
CHECKPOINT_HOLD = 15.0  # more, if the disk hangs in a checkpoint, which is given 20 s
TOLD_HOLD = 4.0  # a second to notice a dead chip, and up to 2.5 s to see what else fails
WAKING = 2.0  # what a chip that answers again is given to find its link

LONGEST_HOLD = 90.0
LONGEST_STOP = 20.0
STARTING = 5.0  # with syncs that take 2 s; `follow_starts` adds what a busy machine takes
PULSE = 0.25
POWER_FAULT_EVERY = 30  # cuts of one device


class Scripts:
    def __init__(self, seed, daemon, broker, disk, buses):
        self.causes, self.done, self.unrestored = [], Counter(), []
        self.maintenances, self.downtimes = [], []
        self.ending = False
        """Each script finishes what it is doing, and returns."""
        self._seed, self._daemon, self._broker, self._disk, self._buses = seed, daemon, broker, disk, buses
        self._run = 0
        self.is_alive = True
        self._is_unsaved = False
        self._launched, self._pulses = math.inf, 0

    def pulse(self):
        """Counts the daemon's answers to one request after another. Its timers run no slower than this count.

        On a busy machine its buses can be read on time while its event loop, which has the timers, falls behind.
        """
        with ThreadPoolExecutor(1) as thread:
            while True:
                is_answered = thread.submit(_request, self._daemon.config["http"]["listen"], "GET", "/healthz")
                while not is_answered.done():
                    yield
                self._pulses += is_answered.result() is not None
                yield from _sleep(PULSE)

    def follow_starts(self, witness):
        """A start goes on until the new daemon has tried `witness`, an output that is sent events all the time."""
        while True:
            if witness.last_try < self._launched < math.inf:
                self.downtimes[-2:] = [(began, max(ended, time.time())) for began, ended in self.downtimes[-2:]]
            yield

    def opening(self, device):
        causes = [self._cause(device, "lock"), self._cause(device, "change", "settings")]
        yield from self._hold(POWER_HOLD, device.chip, device.bus, causes)

    def cable(self, device):
        dice = self._dice(device.id)
        faults = [self._brown_out] if device.chip is device.bus.witness else [self._brown_out, self._die]
        cuts_to_go = dice.randrange(POWER_FAULT_EVERY)
        while not self.ending:
            fault, cut = dice.choice(faults), dice.choice(list(device.cuts))
            hold = LINK_HOLD * dice.uniform(1, 1.2)
            if cuts_to_go <= 0 and not device.bus.is_hanging:
                cuts_to_go = POWER_FAULT_EVERY
                device.bus.power_faults += 1
                yield from fault(device, dice)
                device.bus.power_faults -= 1
            yield from self._hold(hold, device.chip, device.bus, [self._cut(device, cut)])
            yield from self._repair(device, hold)
            cuts_to_go -= 1

    def lone_faults(self, device):
        while not self.ending:
            yield from self._hold(TOLD_HOLD, device.chip, device.bus, [self._cut(device, "no_signal")])
            yield from self._repair(device, TOLD_HOLD)
            self.done["lone faults"] += 1

    def incidents(self, devices):
        """Their cables are cut together, and their chips die together, by turns."""
        bus = devices[0].bus
        while not self.ending:
            if is_dead := self.done["incidents"] % 2 == 0:
                run, causes = self._run, [self._cause(device, "error", "unreachable") for device in devices]
                for device in devices:
                    device.chip.powered = 0
            else:
                causes = [self._cut(device, "no_signal") for device in devices]
            yield from self._hold(TOLD_HOLD, bus.witness, bus, causes)
            yield from _together(
                self._power_up(each, run, each.good, [self._cause(each, "clear", "unreachable")], TOLD_HOLD)
                if is_dead
                else self._repair(each, TOLD_HOLD)
                for each in devices
            )
            self.done["incidents"] += 1

    def maintenance(self, mended, left):
        """Both are cut under maintenance, and one is still cut when that is ended."""
        select, bus = (mended.id, left.id), left.bus
        while not self.ending:
            spans = []
            for device in select:
                began = time.time()
                yield from self._command(device, "maintenance", {"for": "1 h"})
                spans.append(Span(device, began, time.time()))
            self.maintenances += spans
            yield from self._hold(POWER_HOLD, left.chip, bus, [self._cut(each, "no_signal") for each in (mended, left)])
            yield from self._repair(mended)
            for span in spans:
                span.ended = time.time()
                yield from self._command(span.device, "end_maintenance", {})
                span.ended_by = time.time()
            yield from self._hold(TOLD_HOLD, left.chip, bus, [])
            yield from self._repair(left, TOLD_HOLD)
            self.done["maintenances"] += 1

    def output_outages(self, set_down):
        dice = self._dice("outputs")
        while not self.ending:
            for is_down, seconds in ((True, dice.uniform(0.5, 4)), (False, dice.uniform(4, 10))):
                set_down(is_down)
                yield from self._pause(seconds)
            self.done["output outages"] += 1

    def hangs(self):
        dice = self._dice("hangs")
        while not self.ending:
            bus, other = dice.sample(self._buses, 2)
            bus.is_hanging = True
            while bus.power_faults:  # one alarm would take the place of the other, at a moment that cannot be told
                yield
            causes = [self._cause(device, "error", "bus_stalled") for device in bus.devices]
            bus.wire.stalled = 1
            yield from _together([self._hold(HANG_HOLD, other.witness, other, []), self._let_timers_run(HANG_HOLD)])
            _end(causes)
            causes = [self._cause(device, "clear", "bus_stalled") for device in bus.devices]
            bus.wire.stalled = 0
            bus.hangs += 1
            yield from self._hold(POWER_HOLD, bus.witness, bus, causes)
            bus.is_hanging = False
            self.done["bus hangs"] += 1
            yield from self._pause(dice.uniform(0, 3))

    def broker_outages(self):
        dice, broker = self._dice("broker"), self._broker
        outages = [("broker kills", broker.kill, broker.launch), ("broker freezes", broker.freeze, broker.thaw)]
        while not self.ending:
            for name, begin, end in dice.sample(outages, 2):
                yield from self._pause(dice.uniform(1, 5))
                if self.ending:
                    return
                cuts = self.done["cuts"]
                begin()
                yield from self._pause(dice.uniform(0.2, 6))
                end()
                self.done[name] += 1
                self.done["cuts during broker outages"] += self.done["cuts"] - cuts

    def disk_faults(self):
        dice, bus = self._dice("disk"), self._buses[0]
        while not self.ending:
            self._disk.set(sync_seconds=2)
            yield from self._pause(dice.uniform(2, 8))
            self.done["slow disks"] += 1
            for name, writes, seconds in (("hung disks", "hang", DISK_HOLD), ("full disks", "fail", 1)):
                self._disk.set()
                while not self.is_alive:
                    yield
                if self.ending:
                    return
                self._is_unsaved = True
                yield from self._hold(LINK_HOLD, bus.witness, bus, [])  # it has started
                for event_type, state, hold in (("error", writes, seconds), ("clear", "work", 3.5)):
                    self.causes.append(cause := Cause(None, event_type, "journal_unwritable", time.time()))
                    alarms = self._disk_alarms()
                    self._disk.set(writes=state)
                    yield from self._let_timers_run(hold)
                    if state == "hang" and self._disk_alarms() == alarms:  # the log only spares the longer wait
                        yield from _sleep(CHECKPOINT_HOLD)
                    cause.ended = time.time()
                self._is_unsaved = False
                self.done[name] += 1
                yield from self._pause(dice.uniform(0, 2))

    def daemon_outages(self, until_cuts):
        dice, daemon = self._dice("daemon"), self._daemon
        outages = [("daemon kills", signal.SIGKILL, -signal.SIGKILL), ("daemon stops", signal.SIGTERM, 0)]
        while self.done["cuts"] < until_cuts:
            # Every other daemon lives long enough for the longest hold.
            lives = dice.uniform(0.1, 3), POWER_HOLD + WAKING + dice.uniform(0.5, 3)
            for (name, number, expected), life in zip(dice.sample(outages, 2), lives, strict=True):
                bus = next(bus for bus in self._buses if not bus.is_hanging)
                yield from self._hold(life, bus.witness, bus, [])
                while self._is_unsaved:  # the manual says that such events are lost
                    yield
                self.is_alive = False
                daemon.signal(number)
                signalled = time.time()
                deadline = time.monotonic() + LONGEST_STOP
                while daemon.running and time.monotonic() < deadline:
                    yield
                code = daemon.wait_exit(0)
                ended = time.time()
                assert code == expected, f"The daemon's exit code after {number.name} was {code}."
                yield from self._pause(dice.uniform(0, 0.5))
                daemon.launch()
                self.downtimes += [(began, time.time() + STARTING) for began in (signalled, ended)]
                self._run, self.is_alive, self._launched = self._run + 1, True, time.time()
                self.done[name] += 1

    def _disk_alarms(self):
        return self._daemon.output.count('"journal_unwritable"')

    def _command(self, device, action, arguments):
        """Tries until a daemon has taken it."""
        address, deadline = self._daemon.config["http"]["listen"], time.monotonic() + LONGEST_HOLD
        with ThreadPoolExecutor(1) as thread:
            while True:
                assert time.monotonic() < deadline, f"No daemon took {action} for {device}."
                path = f"/api/devices/{device}/do/{action}"
                status = thread.submit(_request, address, "POST", path, json.dumps(arguments))
                while not status.done():
                    yield
                if status.result() == 200:
                    return
                yield from _sleep(0.2)

    def _cut(self, device, reason):
        cause = self._cause(device, "loss", reason)
        device.chip.reg[device.status_register] = device.cuts[reason]
        self.done["cuts"] += 1
        return cause

    def _repair(self, device, hold=LINK_HOLD):
        cause = self._cause(device, "lock")
        device.chip.reg[device.status_register] = device.good
        yield from self._hold(hold, device.chip, device.bus, [cause])

    def _brown_out(self, device, _dice):
        yield from self._power_up(device, self._run, device.good, [], POWER_HOLD)
        self.done["brown-outs"] += 1

    def _die(self, device, dice):
        """Its cable is whole throughout, or is cut before it dies, or while it is dead."""
        cut_when, reason = dice.choice(["never", "before", "meanwhile"]), dice.choice(list(device.cuts))
        if cut_when == "before":
            yield from self._hold(LINK_HOLD, device.chip, device.bus, [self._cut(device, reason)])
        run, cause = self._run, self._cause(device, "error", "unreachable")
        device.chip.powered = 0
        yield from self._hold(POWER_HOLD, device.bus.witness, device.bus, [cause])
        causes, hold = [self._cause(device, "clear", "unreachable")], POWER_HOLD
        if cut_when == "meanwhile":
            causes, hold = [*causes, self._cut(device, reason)], hold + WAKING
        status = device.good if cut_when == "never" else device.cuts[reason]
        yield from self._power_up(device, run, status, causes, hold)
        if cut_when != "never":
            yield from self._repair(device)
        self.done["chip deaths"] += 1

    def _power_up(self, device, run, status, causes, hold):
        """`run` is the daemon that last saw the chip with its settings."""
        alarm = [self._cause(device, event_type, "settings_lost") for event_type in ("error", "clear")]
        device.chip.power_cycle()
        device.chip.reg[device.status_register] = status
        yield from self._hold(hold, device.chip, device.bus, [*causes, *alarm])
        if self._run != run:  # a new daemon cannot tell a brown-out from a new config, and may call it either
            for cause in alarm:
                cause.required = False
            self.causes.append(Cause(device.id, "change", "settings", alarm[0].began, time.time(), required=False))
        register, value = device.setting
        if device.chip.reg[register] == value:
            self.done["settings restored"] += 1
        else:
            self.unrestored.append(f"{device.id}: register 0x{register:02X} is 0x{device.chip.reg[register]:02X}")

    def _hold(self, seconds, chip, bus, causes):
        """Waits until one living daemon has read `chip` for this long. A new daemon or a hang begins it again."""
        deadline = time.monotonic() + LONGEST_HOLD
        spell, credit, reads, last_read = None, 0.0, 0, None
        while credit < seconds:
            now = time.monotonic()
            assert now < deadline, f"A chip was not read for {seconds:.1f} s on end within {LONGEST_HOLD:g} s: {causes}"
            if spell != (self._run, bus.hangs) or not self.is_alive:
                spell, credit, reads, last_read = (self._run, bus.hangs), 0.0, chip.reads, None
            elif chip.reads != reads:
                credit += min(now - (last_read or now), 1.2 * POLL)  # a pause in the reads earns nothing
                reads, last_read = chip.reads, now
            if credit < seconds:
                yield
        _end(causes)

    def _let_timers_run(self, seconds):
        """Waits until the event loop of one living daemon has had this long."""
        deadline, run = time.monotonic() + LONGEST_HOLD, None
        while True:
            assert time.monotonic() < deadline, f"No daemon answered for {seconds:g} s within {LONGEST_HOLD:g} s."
            if run != self._run or not self.is_alive:
                run, goal = self._run, self._pulses + 1 + seconds / PULSE
            elif self._pulses >= goal:
                return
            yield

    def _pause(self, seconds):
        end = time.monotonic() + seconds
        while time.monotonic() < end and not self.ending:
            yield

    def _cause(self, device, event_type, reason=None):
        self.causes.append(Cause(device.id, event_type, reason, time.time()))
        return self.causes[-1]

    def _dice(self, name):
        return random.Random(f"{self._seed}/{name}")


def _end(causes):
    for cause in causes:
        cause.ended = time.time()


def _request(address, method, path, body=None):
    """The status of the answer, if there is one."""
    connection = HTTPConnection(address, timeout=5)
    try:
        connection.request(method, path, body)
        return connection.getresponse().status
    except (OSError, HTTPException):
        return None
    finally:
        connection.close()


def _together(scripts):
    playing = list(scripts)
    while playing := [script for script in playing if next(script, "ended") is None]:
        yield


def _sleep(seconds):
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        yield
