"""One device's actor. Nothing else touches its chip, and its failures touch nobody else."""

import asyncio
import math
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import TypeVar

import anyio
from anyio.abc import TaskGroup

from headend.buses.requests import PollRequest
from headend.buses.worker import BusWorker
from headend.chips.declarations import Action, Data, PeriodicTask, Procedure
from headend.chips.driver import RESET_SETTINGS, AnyDriver, Settings, Signal
from headend.core.alarm_manager import AlarmManager
from headend.core.commands import Command
from headend.core.link import WAKING_SECONDS
from headend.core.message_bus import MessageBus
from headend.core.publisher import StatePublisher
from headend.core.settings import SettingsReconciler
from headend.journal.events import EventDraft
from headend.journal.journal import Journal
from headend.support import limits, values
from headend.support.errors import ChipError, HeadendError, Refused
from headend.support.log import log
from headend.support.wakeup import Wakeup
from headend.support.wording import spoken

T = TypeVar("T")


class DeviceActor:
    def __init__(
        self,
        driver: AnyDriver,
        worker: BusWorker,
        message_bus: MessageBus,
        journal: Journal,
        alarms: AlarmManager,
        allow_unsafe: Callable[[], bool],
    ) -> None:
        self.driver, self.request = driver, PollRequest(driver)
        self._worker, self._journal, self._allow_unsafe = worker, journal, allow_unsafe
        self.publisher = StatePublisher(self.request, message_bus, journal, alarms)
        self._machine = self.publisher.machine
        self._settings = SettingsReconciler(driver, self._machine, journal, self._apply)
        self._mailbox: list[Command] = []
        self._wakeup = Wakeup()
        self._is_down = False
        self._periodic_tasks: dict[str, anyio.CancelScope] = {}
        self._procedures: set[str] = set()

    def check_has_room(self) -> None:
        if self._is_down:
            raise Refused("The device is restarting. Try again shortly.")
        if len(self._mailbox) >= limits.QUEUED_COMMANDS:
            raise Refused(f"Too many commands: the limit is {limits.QUEUED_COMMANDS} waiting for one device.")

    def submit(self, command: Command) -> None:
        self._mailbox.append(command)
        self._wakeup.set()

    async def run(self) -> None:
        if self._is_down:
            self._is_down = False
            self.request.reports.clear()
            self._worker.refresh(self.request)
        try:
            if self._settings.has_pending_writes:  # the last run was cut short, and may have upset the link
                self._grant_grace_period(WAKING_SECONDS)
            if not self.request.reports:
                self.publisher.publish()  # so that a chip that has not been read yet shows as unknown
            async with anyio.create_task_group() as tasks:
                with self._listening(tasks):
                    for task in self.driver.periodic_tasks:
                        tasks.start_soon(self._repeat, task)
                    await self._serve(tasks)
        except Exception:
            await self._wind_down()
            self._machine.fail(ChipError("its driver crashed, and is being restarted. See the log."), time.monotonic())
            self.publisher.publish()
            raise
        finally:
            await self._wind_down()

    async def _wind_down(self) -> None:
        if self._is_down:
            return
        self._is_down = True
        while self._mailbox:
            self._mailbox.pop(0).fail("The device was stopped or restarted before the command ran.")
        with anyio.move_on_after(1, shield=True), suppress(Exception):  # what is still to be restored is in the journal
            await self._settings.release()

    @contextmanager
    def _listening(self, tasks: TaskGroup) -> Iterator[None]:
        """Reports are taken in a callback, so that no command can delay a loss."""
        timer: asyncio.TimerHandle | None = None

        def on_report() -> None:
            nonlocal timer
            if timer:
                timer.cancel()
            try:
                self.publisher.take_reports()
                if self._settings.due < math.inf:
                    self._wakeup.set()
            except Exception as crash:
                tasks.start_soon(_raise, crash)
            if (deadline := self.publisher.deadline) < math.inf:  # no timer decides anything: it asks the chip again
                timer = asyncio.get_running_loop().call_at(deadline, self._worker.refresh, self.request)

        self.request.on_report = on_report
        try:
            on_report()
            yield
        finally:
            self.request.on_report = None
            if timer:
                timer.cancel()

    async def _serve(self, tasks: TaskGroup) -> None:
        while True:
            if time.monotonic() >= self._settings.due:
                await self._settings.reconcile()
                if self._machine.events:
                    self.publisher.publish()
            if not self._mailbox:
                await self._wakeup.wait(self._settings.due)
                continue
            command = self._mailbox.pop(0)
            with self._answering(command):
                await self._execute(command, tasks)
            await anyio.lowlevel.checkpoint()

    async def _execute(self, command: Command, tasks: TaskGroup) -> None:
        if time.monotonic() - command.received > limits.COMMAND_SECONDS:
            raise Refused("The command timed out while it waited for the device, and was not run.")
        if command.action is None:
            changes = self.driver.parse(command.arguments)
            self._require_chip()
            data = await self._settings.change(changes, command.by, self._allow_unsafe())
            await self._confirm(command, data, self._settings.cautions(changes))
        elif values.find(command.action, ["simulate"]):
            command.succeed(await self._call(partial(self._simulate, command.arguments)))
        else:
            await self._act(self.driver.action(command.action), command, tasks)

    async def _act(self, action: Action, command: Command, tasks: TaskGroup) -> None:
        arguments = action.parse(command.arguments)
        if action.unsafe and not self._allow_unsafe():
            raise Refused(f"{action.name} can cut the link for good, and needs allow_unsafe = true in the config.")
        self._require_chip()
        if action.name in self._procedures:
            raise Refused(f"{action.name} is running already. Wait for its result.")
        if action is RESET_SETTINGS:
            before = self._machine.state()["settings"]
            data = await self._settings.reset(command.by)
            if self._machine.state()["settings"] == before:  # otherwise a `settings` event names its author
                self._record(action, command)
            await self._confirm(command, data, [])
            return
        with self._recording_failure(action, command):
            if action.holds:
                await self._settings.hold(action.holds, arguments["seconds"], action.grace_period)
                outcome: Data | Procedure = arguments
            else:
                self._grant_grace_period(action.grace_period)
                outcome = await self._call(partial(getattr(self.driver, action.name), **arguments))
        if isinstance(outcome, Generator):
            self._procedures.add(action.name)
            tasks.start_soon(self._finish, action, outcome, command)
        else:
            self._record(action, command)
            command.succeed(outcome, outcome.pop("warnings", None))

    def _record(self, action: Action, command: Command, ending: str = "") -> None:
        if action.only_reads:
            return
        given = ", ".join(f"{name} {spoken(value)}" for name, value in action.parse(command.arguments).items())
        text = f"{self.driver.config.name} had {action.name}{given and f' ({given})'} run by {command.by}{ending}"
        self._machine.events.append(
            EventDraft("change", "action", "info", text, {"by": command.by, "action": action.name})
        )
        self.publisher.publish()

    @contextmanager
    def _recording_failure(self, action: Action, command: Command) -> Iterator[None]:
        """An action that the chip has cut short may have taken effect. One that was refused has not."""
        try:
            yield
        except ChipError:
            self._record(action, command, ", and it failed")
            raise

    async def _confirm(self, command: Command, data: Data, warnings: list[str]) -> None:
        self.publisher.publish()
        await command.succeed_once_written(self._journal, data, warnings)

    async def _finish(self, action: Action, procedure: Procedure, command: Command) -> None:
        if task := self._periodic_tasks.get(action.name):
            task.cancel()
        try:
            with self._answering(command), self._recording_failure(action, command):
                data = await self._follow(procedure)
                self._record(action, command)
                trouble = action.alarm and self._machine.latest_trouble(action.alarm)
                command.succeed(data, [trouble] if trouble else None)
        finally:
            self._procedures.discard(action.name)

    async def _repeat(self, task: PeriodicTask) -> None:
        complaint = ""
        while True:
            sample = self._machine.sample
            if not sample or task.name in self._procedures or (task.needs_link and sample.signal is not Signal.GOOD):
                await anyio.sleep(min(task.interval, 0.25))
                continue
            with anyio.CancelScope() as self._periodic_tasks[task.name]:
                try:
                    outcome = await self._call(task.run, then_sample=False)
                    if isinstance(outcome, Generator):
                        await self._follow(outcome)
                    complaint = ""
                except HeadendError as error:
                    # A dead chip or a dropped link has an event of its own.
                    if self._machine.link.state == "locked" and complaint != (complaint := str(error)):
                        log.warning(complaint, device=self.driver.config.id, task=task.name)
            await anyio.sleep(task.interval)

    async def _follow(self, procedure: Procedure) -> Data:
        """Each step runs in a bus thread, and each wait here, with the bus free."""

        def step() -> float | Data:
            try:
                return next(procedure)
            except StopIteration as end:
                return dict(end.value)

        try:
            while True:
                outcome = await self._call(step, then_sample=False)
                if isinstance(outcome, dict):
                    return outcome
                await anyio.sleep(outcome)
        finally:
            with suppress(ChipError):
                await self._call(lambda: None)

    async def _apply(self, settings: Settings) -> None:
        await self._call(partial(self.driver.apply, settings))

    async def _call(self, work: Callable[[], T], *, then_sample: bool = True) -> T:
        try:
            return await self._worker.call(self.request, work, then_sample=then_sample)
        finally:
            self.publisher.take_reports()

    def _simulate(self, arguments: Data) -> Data:
        if not (simulate := getattr(self.request.port, "simulate", None)):
            raise Refused("simulate works only on simulated devices.")
        return dict(simulate(arguments))

    def _require_chip(self) -> None:
        if self._machine.sample is None:
            troubles = " ".join(self._machine.troubles().values())
            raise Refused(f"Nothing was written. {troubles or 'The chip has not been read yet.'}")

    def _grant_grace_period(self, seconds: float) -> None:
        if seconds:
            self._machine.link.grant_grace_period(time.monotonic() + seconds)

    @contextmanager
    def _answering(self, command: Command) -> Iterator[None]:
        """The one place where a failure becomes a result."""
        try:
            yield
        except ChipError as error:
            command.fail(f"The command failed on {self.driver.config.name}: {error}")
        except HeadendError as error:
            command.fail(error)
        except BaseException:
            command.fail("The device was stopped or restarted while the command ran.")
            raise


async def _raise(error: Exception) -> None:
    raise error
