"""The supervisor: it keeps one worker for each bus and one actor for each device, as the config says."""

import time
from collections.abc import Collection, Iterable, Mapping

import anyio
from anyio.abc import TaskGroup

from headend.buses.bus import Backend
from headend.buses.scheduler import Scheduler
from headend.buses.worker import STALL_CHECK_INTERVAL, BusWorker
from headend.chips.registry import driver_for
from headend.config.model import BusConfig, Config
from headend.core.actor import DeviceActor
from headend.core.alarm_commands import ALARM_ACTIONS, is_for_site, run_alarm_action
from headend.core.alarm_manager import AlarmManager
from headend.core.commands import Command, RateLimit, Transactions
from headend.core.degrading import RecentGlitches
from headend.core.message_bus import MessageBus
from headend.core.messages import DeviceState, Inventory, state_subject
from headend.core.service import Service
from headend.journal.journal import Journal
from headend.journal.last_day import LastDays
from headend.support import values, wire
from headend.support.errors import BackendMissing, BusInUse, LineInUse, Refused
from headend.support.payloads import Json
from headend.support.plugins import BUILT_IN_BACKENDS

FIRST_OPEN_TIMEOUT = 5.0
"""Opening a bus imports its backend, which is slow while the box boots."""
FIRST_READ_TIMEOUT = 1.0


class Site:
    """What a bridge sees of the daemon: `config`, `message_bus`, `journal`, `alarms` and `submit`."""

    def __init__(
        self,
        config: Config,
        message_bus: MessageBus,
        journal: Journal,
        tasks: TaskGroup,
        backends: Mapping[str, Backend],
    ) -> None:
        self.config, self.message_bus, self.journal = config, message_bus, journal
        self.workers: dict[str, BusWorker] = {}
        self.actors: dict[str, DeviceActor] = {}
        self.last_supervised = time.monotonic()
        """When the supervisor last looked at its buses."""
        self.simulated_wiring: Mapping[str, str] = {}
        """For the demo's walk test: by device, the other one whose simulated chip its camera is really on."""
        self._tasks, self._backends = tasks, backends
        self._scheduler = Scheduler()
        self._services: dict[str, Service] = {}
        self._rate, self._transactions = RateLimit(), Transactions()
        self.alarms = AlarmManager(config, journal, message_bus, self._republish)
        self.last_days = LastDays(journal.clock, self._republish)
        self._recent_glitches = RecentGlitches(journal, config.incidents.min_devices)
        self._record_service()
        journal.on_clock_set = self._correct_times

    async def start(self) -> None:
        """Raises if the buses belong to another daemon, before anything has been recorded or published."""
        await self.last_days.load(self.journal.folder)
        added = self._add_missing()
        with anyio.move_on_after(FIRST_OPEN_TIMEOUT):
            for worker in self.workers.values():
                await worker.tried_to_open.wait()
        for actor in added:
            for outcome, _ in actor.request.reports:
                if isinstance(outcome, BusInUse | LineInUse | BackendMissing):
                    raise outcome
        self._launch(added)

    async def reconfigure(self, config: Config) -> None:
        """A device whose own table and bus are unchanged is not touched."""
        used = {device.bus: config.buses[device.bus] for device in config.devices.values()}
        buses = [name for name, worker in self.workers.items() if used.get(name) != worker.config]
        devices = [
            device
            for device, actor in self.actors.items()
            if config.devices.get(device) != actor.driver.config or actor.driver.config.bus in buses
        ]
        await self._remove(devices, buses)
        self.config = config
        self.alarms.reconfigure(config)
        self._recent_glitches.mass = config.incidents.min_devices
        self._record_service()
        self._assign_requests()  # the old lines are released before another bus asks for them
        await self.first_reads()
        added = self._add_missing()
        await self.first_reads()
        self._launch(added)

    async def stop(self) -> None:
        await self._remove(list(self.actors), list(self.workers))

    async def supervise(self) -> None:
        while True:
            await anyio.sleep(STALL_CHECK_INTERVAL)
            for worker in self.workers.values():
                worker.check_for_stall()
            self.last_supervised = time.monotonic()

    def submit(self, command: Command, key: str | None = None, payload: bytes | None = None) -> None:
        """The one way in for commands. `payload`, if given, is parsed into the command's arguments."""
        try:
            if payload is not None:
                command.read(key, payload)
            command.log("Command received", arguments=[name[:64] for name in command.arguments])  # never the values
            self.admit(command.received)
            if command.device is None or values.find(command.action, ALARM_ACTIONS):
                self._run_alarm_action(command)
                return
            if (actor := self.actors.get(command.device)) is None:
                raise Refused(no_such_device(command.device, self.actors))
            actor.check_has_room()  # before the transaction is remembered, so that it can be tried again
        except Refused as refusal:
            command.fail(refusal)
            return
        if not self._transactions.is_repeat(command):
            actor.submit(command)

    def admit(self, received: float) -> None:
        """Counts a command towards the rate limit. Raises Refused."""
        self._rate.take(received)
        if self.config.read_only:
            raise Refused("This site is read_only, and refuses every command.")

    def delivery_status(self) -> wire.Delivery:
        """For the summary and the API."""
        return {
            "acknowledged_alarms": self.alarms.acknowledged_site_alarms(),
            "outputs": self.alarms.outputs(self.config.outputs),
        }

    def _run_alarm_action(self, command: Command) -> None:
        """These need no actor, so they work for a chip that is dead or restarting."""
        if not (action := values.find(command.action, ALARM_ACTIONS)):
            raise Refused(f"The site's actions are {', '.join(ALARM_ACTIONS)}, not {values.quoted(command.action)}.")
        if command.device is not None and command.device not in self.config.devices:
            raise Refused(no_such_device(command.device, self.config.devices))
        if self._transactions.is_repeat(command):
            return
        for_site = is_for_site(action, command)
        selector = None if command.device else command.arguments.pop("select", None)
        if not (command.device or isinstance(selector, str) or (selector is None and for_site)):
            raise Refused('Say which devices are meant, as in {"select": "bus=rack1"}.')
        devices = [command.device] if command.device else [] if selector is None else self.config.select(selector)
        warnings = run_alarm_action(self.alarms, action, command, devices, for_site)
        self.alarms.publish_incidents()
        data: Json = {**self.alarms.status(command.device)} if command.device else {"devices": devices}
        data |= {"site_alarms": sorted(self.alarms.acknowledged_site_alarms())} if for_site else {}
        self._tasks.start_soon(command.succeed_once_written, self.journal, data, warnings)

    def _record_service(self) -> None:
        for device, config in self.config.devices.items():
            self.journal.roster.record_service(device, config.in_service, self.config.timezone)

    def _republish(self, device: str) -> None:
        if actor := self.actors.get(device):
            actor.publisher.republish()

    def _correct_times(self) -> None:
        self.alarms.correct_times()
        for actor in self.actors.values():
            actor.publisher.correct_times()

    def _add_missing(self) -> list[DeviceActor]:
        added = []
        for device, config in self.config.devices.items():
            if config.bus not in self.workers:
                self.workers[config.bus] = self._new_worker(self.config.buses[config.bus])
            if device not in self.actors:
                worker = self.workers[config.bus]
                actor = DeviceActor(
                    driver_for(config),
                    worker,
                    self.message_bus,
                    self.journal,
                    self.alarms,
                    lambda: self.config.allow_unsafe,
                )
                actor.publisher.last_days, actor.publisher.recent_glitches = self.last_days, self._recent_glitches
                added.append(self.actors.setdefault(device, actor))
        self._assign_requests()
        return added

    def _new_worker(self, bus: BusConfig) -> BusWorker:
        """A plug-in is promised one thread for its bus, so it gets a scheduler to itself."""
        is_plug_in = bus.backend in self._backends or bus.backend not in BUILT_IN_BACKENDS
        return BusWorker(bus, self._backends.get(bus.backend), Scheduler() if is_plug_in else self._scheduler)

    def _assign_requests(self) -> None:
        for name, worker in self.workers.items():
            worker.set_requests([actor.request for actor in self.actors.values() if actor.driver.config.bus == name])

    async def first_reads(self) -> None:
        with anyio.move_on_after(FIRST_READ_TIMEOUT):
            async with anyio.create_task_group() as tasks:
                for worker in self.workers.values():
                    tasks.start_soon(worker.catch_up)

    def _launch(self, actors: Iterable[DeviceActor]) -> None:
        for actor in actors:
            device = actor.driver.config.id
            self._services[device] = Service(self._tasks, f"device {device}", actor.run)
        self.journal.links.keep_only(self.actors.__contains__)
        self.journal.settings.keep_only(self.actors.__contains__)
        self.journal.recent_glitches.keep_only(self.actors.__contains__)
        for device in self.journal.spans.devices - self.actors.keys():
            self.journal.spans.record(device, None, time.monotonic(), is_undecided=True)  # its history is kept
        self.journal.roster.keep_only(self.actors)
        for gone in {state.device for state in self.message_bus.latest(DeviceState)} - self.actors.keys():
            self.message_bus.withdraw(state_subject(gone))
        drivers = {device: self.actors[device].driver for device in self.config.devices}
        self.message_bus.publish(Inventory(drivers, self.config.read_only, self.config.allow_unsafe))

    async def _remove(self, devices: list[str], buses: list[str]) -> None:
        services = [self._services.pop(device) for device in devices if device in self._services]
        for service in services:
            service.cancel()
        for service in services:
            await service.stop()
        for device in devices:
            del self.actors[device]
        async with anyio.create_task_group() as tasks:
            for name in buses:
                tasks.start_soon(self.workers.pop(name).stop)


def no_such_device(device: str, known: Collection[str]) -> str:
    offer = values.suggest(device, known) if len(known) <= 64 else ""  # among more, a flood would cost too much
    return f"There is no device {values.quoted(device)}.{offer}"
