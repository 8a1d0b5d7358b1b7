"""The real way from a chip's report to an output's sender, on a virtual clock. Only chips and services are stand-ins.

with VirtualSite({"gate": {}}, {"pager": {}}) as site:
    site.cut("gate")
    site.wait(5)
    assert [each.message["event_type"] for each in site.received("pager")] == ["loss"]
"""

import asyncio
import copy
import json
import random
import selectors
import shutil
import tempfile
import time
from collections import defaultdict
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

from structlog.testing import capture_logs

from headend.buses.requests import PollRequest
from headend.chips.driver import Sample, Signal
from headend.chips.registry import driver_for
from headend.config.incidents import IncidentsConfig
from headend.config.loader import parse_config
from headend.core.alarm_commands import is_for_site, run_alarm_action
from headend.core.alarm_manager import AlarmManager
from headend.core.commands import Command
from headend.core.message_bus import MessageBus
from headend.core.messages import DeviceState, SiteAlarms, state_subject
from headend.core.publisher import StatePublisher
from headend.journal import backup
from headend.journal.journal import Journal
from headend.outputs import delivery
from headend.outputs.running import match_outboxes
from headend.outputs.sender import TryAgain
from headend.support.errors import BusStalled, ChipError, WrongChip
from tests.telling.story import Arrival

MIDNIGHT = 1_799_625_600.0  # Monday 11 January 2027, in UTC
DEBOUNCE = 0.05  # loss_after and lock_after
STEP = 0.1  # what each action takes, so that the daemon has seen it before the next
ANSWER_SECONDS = 0.02  # a message is in flight for this long after the service has taken it
CHIP_ERRORS = {error.reason: error for error in (ChipError, WrongChip, BusStalled)}


class VirtualSite:
    """`devices` and `outputs` are the config's tables, with defaults for what is left out; `more` are its other keys.

    Times are those of the virtual wall clock.
    """

    def __init__(self, devices, outputs, *, start_time=MIDNIGHT, check_interval=3600.0, **more):
        self._check_interval = check_interval  # hours would be slow with a check each second
        self.devices, self.outputs, self.more = copy.deepcopy((devices, outputs, more))
        self.cut_cables, self.dead_chips = set(), {}
        self._services = defaultdict(_Service)  # by URL, so that one outlasts the renaming of its output
        self._folder = Path(tempfile.mkdtemp(prefix="headend-", dir="/dev/shm" if Path("/dev/shm").is_dir() else None))
        self._state_dir, self._backup = self._folder / "state", self._folder / "backup"
        self._clock = _Clock(start_time)
        self._loop = asyncio.SelectorEventLoop(self._clock)
        self._jitter, self._daemon, self._lines = random.Random(0), None, {}

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        try:
            if self._daemon:
                self._run(self._daemon.close())
        finally:
            self._loop.close()
            shutil.rmtree(self._folder)

    @property
    def now(self):
        return self._clock.time()

    @property
    def is_running(self):
        return self._daemon is not None

    def received(self, output):
        """Each Arrival so far."""
        return self._service(output).arrivals

    def refused(self, output):
        """The time of each try during an outage."""
        return self._service(output).refusals

    def state(self, device):
        """As it is published."""
        return next(each.payload for each in self._daemon.message_bus.latest(DeviceState) if each.device == device)

    @property
    def site_alarms(self):
        return self._daemon.journal.alarms

    def events(self):
        """The latest of those that are published."""
        return [each.payload for each in self._daemon.journal.events.in_memory(0)]

    def wait(self, seconds):
        self._run(asyncio.sleep(seconds))

    def wait_for_message(self, longest):
        """Returns while the next message to any output is still in flight."""

        async def taken():
            self._daemon.taken.clear()
            with suppress(TimeoutError):
                await asyncio.wait_for(self._daemon.taken.wait(), longest)

        self._run(taken())

    def cut(self, *devices):
        self.cut_cables.update(devices)
        self._poll(devices)

    def mend(self, *devices):
        self.cut_cables.difference_update(devices)
        self._poll(devices)

    def kill_chip(self, *devices, reason="unreachable"):
        self.dead_chips.update(dict.fromkeys(devices, reason))
        self._poll(devices)

    def revive(self, *devices):
        for device in devices:
            self.dead_chips.pop(device, None)
        self._poll(devices)

    def set_site_alarm(self, key, text):
        with self._virtual():
            self.site_alarms.set(key, text)

    def acknowledge(self, *devices):
        """Like the next two, it returns the command's warnings."""
        return self.command("acknowledge", devices, {})

    def maintain(self, *devices, seconds):
        return self.command("maintenance", devices, {"for": seconds})

    def end_maintenance(self, *devices):
        return self.command("end_maintenance", devices, {})

    def outage(self, *outputs):
        for output in outputs:
            self._service(output).is_down = True

    def end_outage(self, *outputs):
        for output in outputs:
            self._service(output).is_down = False

    def answer(self, output, failure=lambda message: None, seconds=ANSWER_SECONDS):
        """Its service now raises what `failure` gives for a message, or takes it and answers after `seconds`."""
        self._service(output).failure, self._service(output).seconds = failure, seconds

    def step_clock(self, seconds):
        """The daemon notices that at its next check, so give the site a short `check_interval`."""
        self._clock.offset += seconds

    def reload(self):
        """Takes up what has been changed in `devices`, `outputs` and `more`."""
        self._run(self._daemon.reload(self._config()))
        self.wait(STEP)

    def start(self):
        self._daemon = _Daemon(self._config(), self._read_chip, self._services)
        self._run(self._daemon.start())
        self.wait(STEP)

    def stop(self):
        self._run(self._daemon.stop())
        self._daemon = None

    def kill(self, *, restart=True):
        """Only what the journal had written is left."""
        written = {path: path.read_bytes() for path in self._state_dir.iterdir() if not path.name.endswith("-shm")}
        self._run(self._daemon.close())
        self._daemon = None
        self._empty_state_dir()
        for path, content in written.items():
            path.write_bytes(content)
        if restart:
            self.start()

    def back_up(self):
        with self._virtual():
            backup.back_up(self._state_dir, self._backup)

    def restore(self, *, journal_lost=False):
        """Stops the daemon, restores the last backup, and starts it again."""
        if self.is_running:
            self.stop()
        if journal_lost:
            self._empty_state_dir()
        with self._virtual():
            backup.restore(self._backup, self._state_dir)
        self.start()

    def _empty_state_dir(self):
        shutil.rmtree(self._state_dir)
        self._state_dir.mkdir()

    def _service(self, output):
        """`output` is a name, or one of the URLs in a `url`."""
        return self._services[self.outputs[output]["url"] if output in self.outputs else output]

    def _config(self):
        devices = {}
        for device, table in self.devices.items():
            line = self._lines.setdefault(device, len(self._lines))
            timing = {"loss_after": DEBOUNCE, "lock_after": DEBOUNCE}
            devices[device] = {"model": "ISL59605", "bus": "rack", "select": line, **timing, **table}
        for name, table in self.outputs.items():
            scheme = "ntfy" if table.setdefault("type", "webhook") == "notify" else "http"
            table.setdefault("url", f"{scheme}://{name}.invalid/alarms")
            table.setdefault("send", "incidents")
        names = sorted({table["bus"] for table in devices.values()})
        buses = {name: {"type": "spi", "backend": "sim"} for name in names}
        # An older release, which this may be run against, refuses the keys that it does not know.
        incidents = {key: each for key, each in self.more.get("incidents", {}).items() if key in _INCIDENT_KEYS}
        tables = {"buses": buses, "devices": devices, "outputs": self.outputs, **self.more, "incidents": incidents}
        return parse_config({"site": "depot", "state_dir": str(self._state_dir), **tables}, check_files=False)

    def _read_chip(self, driver):
        device = driver.config.id
        if reason := self.dead_chips.get(device):
            return CHIP_ERRORS[reason]("it reads as all ones.")
        is_cut = device in self.cut_cables
        return Sample(int(is_cut), driver.losses[0] if is_cut else Signal.GOOD, {}, {})

    def _poll(self, devices):
        async def poll():
            for device in devices if self._daemon else ():
                self._daemon.poll(device)
            await asyncio.sleep(STEP)

        self._run(poll())

    def command(self, action, devices, arguments):
        async def submit():
            command = Command(None, lambda _: None, "Sam", action, arguments)
            warnings = run_alarm_action(self._daemon.alarms, action, command, devices, is_for_site(action, command))
            await self._daemon.journal.writer.flush()
            await asyncio.sleep(STEP)
            return warnings

        return self._run(submit())

    def _run(self, coroutine):
        with self._virtual():
            result = self._loop.run_until_complete(coroutine)
        if self._daemon:
            self._daemon.raise_crashes()
        return result

    @contextmanager
    def _virtual(self):
        """Only while the product runs, as pytest and Hypothesis need the real clocks."""
        stand_ins = {
            "time.monotonic": self._clock.monotonic,
            "time.time": self._clock.time,
            "anyio.to_thread.run_sync": _run_inline,
            "headend.journal.writer.WorkerThread": _InlineThread,
            "headend.journal.journal.CHECK_INTERVAL": self._check_interval,
            "headend.core.service.random": self._jitter,
            "headend.outputs.delivery.make_sender": lambda _, config, *more: self._daemon.sender(config, *more),
        }
        with ExitStack() as stack:
            for name, stand_in in stand_ins.items():
                stack.enter_context(patch(name, stand_in))
            stack.enter_context(capture_logs())
            yield


_INCIDENT_KEYS = IncidentsConfig.model_fields.keys()


class _Daemon:
    """One run, in the order of `app.py` and `core/site.py`. It is also the `site` that an output is given."""

    def __init__(self, config, read_chip, services):
        self.config, self.message_bus, self.taken = config, MessageBus(), asyncio.Event()
        self._read_chip, self._services = read_chip, services
        self._devices, self._timers, self._tasks, self._in_flight, self._crashes = {}, {}, {}, 0, []

    async def start(self):
        asyncio.get_running_loop().set_exception_handler(lambda _, context: self._crashes.append(context))
        config, publish = self.config, self.message_bus.publish
        self.journal = Journal(config.site, config.state_dir, config.journal, lambda each: publish(SiteAlarms(each)))
        await self.journal.__aenter__()
        self.alarms = AlarmManager(config, self.journal, self.message_bus, self._republish)
        self.journal.on_clock_set = lambda: self.alarms.correct_times()
        match_outboxes(self.journal, config.outputs)
        self._add_devices()
        self._tasks["journal"] = asyncio.create_task(self.journal.run())
        await asyncio.sleep(0.01)
        self._tasks["alarms"] = asyncio.create_task(self.alarms.run())
        self._add_outputs()

    async def reload(self, config):
        await self._drain()
        for name, section in self.config.outputs.items():
            if config.outputs.get(name) != section:
                await self._cancel(f"output/{name}")
        match_outboxes(self.journal, config.outputs)
        self._remove_devices([each for each, old in self.config.devices.items() if config.devices.get(each) != old])
        self.config = config
        self.alarms.reconfigure(config)
        await asyncio.sleep(0.01)
        self._add_devices()
        self._add_outputs()

    async def stop(self):
        self._remove_devices(list(self._devices))
        await self._drain()
        await self.close()

    async def close(self):
        self._remove_devices(list(self._devices))
        await self._cancel(*reversed(self._tasks))
        await self.journal.__aexit__()

    def raise_crashes(self):
        for task in self._tasks.values():
            if task.done():
                task.result()
        for context in self._crashes:
            raise AssertionError(context["message"]) from context.get("exception")

    def poll(self, device):
        if device not in self._devices:
            return
        loop, (request, publisher) = asyncio.get_running_loop(), self._devices[device]
        request.report(self._read_chip(request.driver), loop.time())
        publisher.take_reports()
        if timer := self._timers.pop(device, None):
            timer.cancel()
        if (deadline := publisher.machine.deadline) < float("inf"):
            self._timers[device] = loop.call_at(deadline, self.poll, device)

    def sender(self, config, recipient=0):
        url = config.url.get_secret_value()
        service = self._services[url.split()[recipient] if config.type == "notify" else url]

        async def send(message):
            service.take(message)
            self.taken.set()
            self._in_flight += 1
            try:
                await asyncio.sleep(service.seconds)
            finally:
                self._in_flight -= 1

        return SimpleNamespace(send=send)

    def _republish(self, device):
        if device in self._devices:
            self._devices[device][1].republish()

    def _add_devices(self):
        added = [device for device in self.config.devices if device not in self._devices]
        for device in added:
            request = PollRequest(driver_for(self.config.devices[device]))
            self._devices[device] = request, StatePublisher(request, self.message_bus, self.journal, self.alarms)
        self.journal.links.keep_only(self._devices.__contains__)
        for gone in {state.device for state in self.message_bus.latest(DeviceState)} - self._devices.keys():
            self.message_bus.withdraw(state_subject(gone))
        for device in added:
            self.poll(device)

    def _remove_devices(self, devices):
        for device in devices:
            del self._devices[device]

    def _add_outputs(self):
        for name, section in self.config.outputs.items():
            if f"output/{name}" not in self._tasks:
                self._tasks[f"output/{name}"] = asyncio.create_task(delivery.run(self, name, section))

    async def _drain(self):
        """Lets what is on its way arrive."""
        self.taken.clear()
        while self._in_flight or self.taken.is_set():
            self.taken.clear()
            await asyncio.sleep(1.5 * ANSWER_SECONDS)

    async def _cancel(self, *names):
        tasks = [self._tasks.pop(name) for name in names]
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


class _Service:
    def __init__(self):
        self.is_down, self.arrivals, self.refusals = False, [], []
        self.failure, self.seconds = lambda message: None, ANSWER_SECONDS

    def take(self, message):
        if failure := TryAgain("connection refused") if self.is_down else self.failure(message):
            self.refusals.append(time.time())
            raise failure
        self.arrivals.append(Arrival(time.time(), json.loads(json.dumps(message))))


class _Clock(selectors.SelectSelector):
    """An event loop with this selector jumps to its next timer."""

    def __init__(self, start_time):
        super().__init__()
        self._now = 1000.0
        self.offset = start_time - self._now

    def monotonic(self):
        return self._now

    def time(self):
        return self._now + self.offset

    def select(self, timeout=None):
        assert timeout is not None, "Every task waits, and no timer is set."
        self._now += timeout + 1e-6  # or rounding could keep it just short of a deadline for ever
        return []


class _InlineThread:
    def __init__(self, _name):
        pass

    def submit(self, work):
        return asyncio.ensure_future(_run_inline(work))

    def stop(self):
        pass


async def _run_inline(work, *arguments, **_):
    await asyncio.sleep(0)
    return work(*arguments)
