"""One device's actor. Nothing else touches its chip, and its failures touch nobody else."""

import math
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import TypeVar

import anyio
from anyio.abc import TaskGroup

from headend import limits, values
from headend.bell import Bell
from headend.buses.orders import Order
from headend.buses.worker import BusWorker
from headend.chips.declarations import Action, Chore, Data, Procedure
from headend.chips.driver import RESET_SETTINGS, AnyDriver, Settings, Signal
from headend.core.commands import Command
from headend.core.keeper import Keeper
from headend.core.link import WAKING_SECONDS
from headend.core.watcher import Watcher
from headend.errors import ChipError, HeadendError, Refused
from headend.hub import Hub
from headend.journal.journal import Journal
from headend.log import log

T = TypeVar("T")
NOT_SAVED = "The journal cannot be written, so this will not outlast a restart."


class DeviceActor:
    def __init__(
        self, driver: AnyDriver, worker: BusWorker, hub: Hub, journal: Journal, allow_unsafe: Callable[[], bool]
    ) -> None:
        self.driver, self.order = driver, Order(driver)
        self._worker, self._journal, self._allow_unsafe = worker, journal, allow_unsafe
        self._watcher = Watcher(self.order, worker, hub, journal)
        self._monitor = self._watcher.monitor
        self._keeper = Keeper(driver, self._monitor, journal, self._apply)
        self._mailbox: deque[Command] = deque()
        self._bell = Bell()
        self._is_down = False
        self._chores: dict[str, anyio.CancelScope] = {}
        self._procedures: set[str] = set()

    def check_has_room(self) -> None:
        if self._is_down:
            raise Refused("The device is restarting. Try again shortly.")
        if len(self._mailbox) >= limits.QUEUED_COMMANDS:
            raise Refused(f"Too many commands: the limit is {limits.QUEUED_COMMANDS} waiting for one device.")

    def submit(self, command: Command) -> None:
        self._mailbox.append(command)
        self._bell.ring()

    async def run(self) -> None:
        if self._is_down:
            self._is_down = False
            self.order.reports.clear()
            self._worker.refresh(self.order)
        try:
            if self._keeper.owes:  # the last run ended in the middle of something that may have upset the link
                self._excuse(WAKING_SECONDS)
            if not self.order.reports:
                self._watcher.publish()  # so that a chip that has not been read yet shows as unknown
            self._watcher.absorb()
            # Listening is a task of its own, so that no command can delay a loss.
            async with anyio.create_task_group() as tasks:
                tasks.start_soon(self._listen)
                for chore in self.driver.chores:
                    tasks.start_soon(self._repeat, chore)
                await self._serve(tasks)
        except Exception:
            await self._wind_down()
            self._monitor.fail(ChipError("its driver crashed, and is being restarted. See the log."), time.monotonic())
            self._watcher.publish()
            raise
        finally:
            await self._wind_down()

    async def _wind_down(self) -> None:
        if self._is_down:
            return
        self._is_down = True
        while self._mailbox:
            self._mailbox.popleft().fail("The device was stopped or restarted before the command ran.")
        with anyio.move_on_after(1, shield=True), suppress(Exception):  # what is still owed is in the journal
            await self._keeper.release()

    async def _listen(self) -> None:
        while True:
            self._watcher.absorb()
            if self._keeper.due < math.inf:
                self._bell.ring()
            await self._watcher.wait()

    async def _serve(self, tasks: TaskGroup) -> None:
        while True:
            if time.monotonic() >= self._keeper.due:
                await self._keeper.reconcile()
                if self._monitor.notices:
                    self._watcher.publish()
            if not self._mailbox:
                await self._bell.wait(self._keeper.due)
                continue
            command = self._mailbox.popleft()
            with self._answering(command):
                await self._execute(command, tasks)
            await anyio.lowlevel.checkpoint()

    async def _execute(self, command: Command, tasks: TaskGroup) -> None:
        if time.monotonic() - command.received > limits.COMMAND_SECONDS:
            raise Refused("The command timed out while it waited for the device, and was not run.")
        if command.action is None:
            changes = self.driver.parse(command.arguments)
            self._require_chip()
            data = await self._keeper.change(changes, command.by, self._allow_unsafe())
            await self._confirm(command, data, self.driver.cautions(changes))
        elif values.find(command.action, ["simulate"]):
            command.succeed(await self._call(partial(self._simulate, command.arguments)))
        else:
            await self._act(self.driver.action(command.action), command, tasks)

    async def _act(self, action: Action, command: Command, tasks: TaskGroup) -> None:
        arguments = action.parse(command.arguments)
        if action.unsafe and not self._allow_unsafe():
            raise Refused(f"{action.name} can cut the link for good, and needs allow_unsafe = true in the config.")
        self._require_chip()
        if action is RESET_SETTINGS:
            await self._confirm(command, await self._keeper.reset(command.by), [])
        elif action.holds:
            await self._keeper.hold(action.holds, arguments["seconds"], action.upsets_link)
            command.succeed(arguments)
        elif action.name in self._procedures:
            raise Refused(f"{action.name} is running already. Wait for its result.")
        else:
            self._excuse(action.upsets_link)
            outcome = await self._call(partial(getattr(self.driver, action.name), **arguments))
            if isinstance(outcome, Generator):
                self._procedures.add(action.name)
                tasks.start_soon(self._finish, action.name, outcome, command)
            else:
                command.succeed(outcome, outcome.pop("warnings", None))

    async def _confirm(self, command: Command, data: Data, warnings: list[str]) -> None:
        self._watcher.publish()
        command.succeed(data, warnings if await self._journal.flush() else [*warnings, NOT_SAVED])

    async def _finish(self, name: str, procedure: Procedure, command: Command) -> None:
        if chore := self._chores.get(name):
            chore.cancel()
        try:
            with self._answering(command):
                command.succeed(await self._follow(procedure))
        finally:
            self._procedures.discard(name)

    async def _repeat(self, chore: Chore) -> None:
        complaint = ""
        while True:
            sample = self._monitor.sample
            if not sample or chore.name in self._procedures or (chore.needs_link and sample.signal is not Signal.GOOD):
                await anyio.sleep(min(chore.interval, 0.25))
                continue
            with anyio.CancelScope() as self._chores[chore.name]:
                try:
                    outcome = await self._call(chore.run)
                    if isinstance(outcome, Generator):
                        await self._follow(outcome)
                    complaint = ""
                except HeadendError as error:
                    # A dead chip or a dropped link has an event of its own.
                    if self._monitor.link.state == "locked" and complaint != (complaint := str(error)):
                        log.warning(complaint, device=self.driver.config.id, chore=chore.name)
            await anyio.sleep(chore.interval)

    async def _follow(self, procedure: Procedure) -> Data:
        """Each step runs in the bus's thread, and each wait here, with the bus free."""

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
            return await self._worker.call(self.order, work, then_sample=then_sample)
        finally:
            self._watcher.absorb()

    def _simulate(self, arguments: Data) -> Data:
        if not (simulate := getattr(self.order.port, "simulate", None)):
            raise Refused("simulate works only on simulated devices.")
        return dict(simulate(arguments))

    def _require_chip(self) -> None:
        if self._monitor.sample is None:
            troubles = " ".join(self._monitor.troubles().values())
            raise Refused(f"Nothing was written. {troubles or 'The chip has not been read yet.'}")

    def _excuse(self, seconds: float) -> None:
        if seconds:
            self._monitor.link.excuse(time.monotonic() + seconds)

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
