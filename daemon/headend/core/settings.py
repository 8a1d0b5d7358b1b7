"""Keeps a chip's settings at what the config and the commands have asked for, and writes nothing else."""

import math
import time
from collections.abc import Awaitable, Callable, Collection, Mapping
from contextlib import suppress

from headend.chips.codecs import Value
from headend.chips.driver import AnyDriver, Registers, Settings
from headend.core.state_machine import DeviceStateMachine
from headend.journal.devices import CommandedSetting, SettingsRecord
from headend.journal.events import EventDraft
from headend.journal.journal import Journal
from headend.journal.writer import SLOW_WRITE
from headend.support.errors import ChipError, HeadendError, Refused
from headend.support.log import log
from headend.support.payloads import Json
from headend.support.wording import spoken

RETRY_INTERVAL = 2.0
UNKNOWN_AUTHOR = "an earlier command"


class SettingsReconciler:
    """Only one of its coroutines may run at a time."""

    def __init__(
        self,
        driver: AnyDriver,
        machine: DeviceStateMachine,
        journal: Journal,
        apply: Callable[[Settings], Awaitable[None]],
    ) -> None:
        """`apply` writes settings to the chip, and returns once the state machine has seen the result."""
        self._driver, self._machine, self._journal, self._apply = driver, machine, journal, apply
        self._configured: Settings = driver.config.settings
        stored = journal.settings.get(driver.config.id, SettingsRecord())
        self._commanded = self._still_valid(
            {
                name: each.value
                for name, each in stored.commanded.items()
                if each.configured == self._configured.get(name)
            }
        )
        self._authors = {name: each.by for name, each in stored.commanded.items()}
        self._to_restore = self._still_valid(stored.to_restore)
        self._held: Settings = {}
        self._hold_ends = self._retry_at = -math.inf
        self._confirmed: Settings | None = None
        self._known_to_agree: tuple[Settings, Registers] | None = None
        self._last_seen: Registers | None = None
        """The registers, once every change in them has been announced. None from a write until it is confirmed."""
        self._is_starting = True
        self._save()

    @property
    def wanted(self) -> dict[str, Value]:
        return {**self._to_restore, **self._configured, **self._commanded, **self._held}

    @property
    def has_pending_writes(self) -> bool:
        return bool(self._to_restore)

    @property
    def due(self) -> float:
        """When `reconcile` next has something to do."""
        hold_ends = self._hold_ends if self._held else math.inf
        if self._has_unannounced_change():
            return -math.inf
        if self._machine.sample is None or (self._confirmed == self._writable_now() and not self._has_drifted()):
            return hold_ends
        return min(hold_ends, self._retry_at)

    async def reconcile(self) -> None:
        if time.monotonic() >= self._hold_ends:
            self._held = {}
        if self._machine.sample is None:
            return
        self._announce_chip_changes()
        before = self._present()
        try:
            if self._has_drifted():
                if self._confirmed == self.wanted:
                    self._machine.set_alarm("settings_lost", "lost its settings, as it does in a power dip.")
                await self._write(self.wanted)
            if self._has_drifted():
                raise ChipError("they changed again at once.")
        except HeadendError as error:
            self._retry_at = time.monotonic() + RETRY_INTERVAL
            if self._machine.sample:
                self._machine.set_alarm("settings_lost", f"does not take its settings: {error}")
            return
        if self._is_starting:
            self._announce_start({name: value for name, value in before.items() if value is not None})
        self._confirm()

    async def change(self, changes: Settings, by: str, allow_unsafe: bool) -> Json:
        if held := changes.keys() & self._held.keys():
            raise Refused(f"{held.pop()} cannot be set while an action holds it.")
        before, wanted = self._present(), {**self._writable_now(), **changes}
        registers = self._machine.sample.registers if self._machine.sample else {}
        resolved = self._driver.resolve(wanted, registers)
        if not allow_unsafe and (hazard := self._driver.hazard(changes, wanted)):
            raise Refused(f"{hazard} can cut the link for good, and needs allow_unsafe = true in the config.")
        self._plan_restore(before, changes)  # so that a write which fails half-way is undone
        at_once = changes.keys() - self._driver.later_settings(wanted, registers)
        await self._write({**self.wanted, **changes}, at_once)
        self._commanded |= {name: resolved[name] for name in changes}
        self._authors |= dict.fromkeys(changes, by)
        self._announce(before, by)
        self._confirm()
        return {name: value for name, value in resolved.items() if name in changes or before[name] != value}

    def cautions(self, changes: Settings) -> list[str]:
        """What the sender of a command should be told, once `change` has returned."""
        waiting = sorted(changes.keys() - self._writable_now().keys())
        deferred = [f"{name} is not in force yet. It is written once the chip has settled." for name in waiting]
        return [*self._driver.cautions(changes), *deferred]

    async def reset(self, by: str) -> Json:
        """A commanded setting that the config does not name goes back to its power-on value, if that is safe."""
        before, commanded = self._present(), self._commanded
        settings = [self._driver.setting(name) for name in commanded]
        defaults = {each.name: each.default for each in settings if each.default not in (None, *each.unsafe)}
        self._confirmed = None
        await self._write({**self._to_restore, **defaults, **self._configured, **self._held})
        self._commanded = {}
        self._announce(before, by)
        self._confirm()
        return {name: value for name, value in self._present().items() if name in {*commanded, *self._configured}}

    async def hold(self, settings: Settings, seconds: float, grace_period: float) -> None:
        """The way back is on the disk before the first write, so that the hold ends even after a crash."""
        if self._held:
            raise Refused("One is under way already. Wait for it to end.")
        self._plan_restore(self._present(), settings)
        if not await self._journal.writer.flush(SLOW_WRITE):
            raise Refused("The journal cannot be written, so a crash would leave this in force for good.")
        self._machine.link.grant_grace_period(time.monotonic() + grace_period)
        await self._write({**self.wanted, **settings})
        self._held, self._hold_ends = settings, time.monotonic() + seconds
        self._machine.link.grant_grace_period(self._hold_ends + grace_period)
        self._confirm()

    async def release(self) -> None:
        """Ends a hold early, for a stop or a crash. If that raises ChipError, the next start ends it."""
        self._held = {}
        if self._to_restore:  # the last sample is no guide: a cancelled write may still be on its way
            await self._write(self.wanted)
            self._confirm()

    async def _write(self, wanted: Settings, at_once: Collection[str] = ()) -> None:
        """Leaves out what the chip is not ready for, unless it is named in `at_once`. Writing the rest may ready it."""
        first = self._writable_now(wanted) | {name: wanted[name] for name in at_once}
        await self._write_all(first)
        if self._machine.sample and (second := self._writable_now(wanted) | first) != first:
            await self._write_all(second)

    async def _write_all(self, wanted: Settings) -> None:
        present = self._present()
        upsets = [self._driver.setting(name).grace_period for name in wanted if wanted[name] != present[name]]
        if any(upsets):
            self._machine.link.grant_grace_period(time.monotonic() + max(upsets))
        self._last_seen = None
        await self._apply(wanted)

    def _has_unannounced_change(self) -> bool:
        sample = self._machine.sample
        return sample is not None and self._last_seen not in (None, sample.registers)

    def _announce_chip_changes(self) -> None:
        """A setting that is wanted raises `settings_lost` instead, and is written back."""
        if self._machine.sample and self._last_seen is not None:
            before = self._driver.decode(self._last_seen) if self._last_seen else {}
            self._last_seen = self._machine.sample.registers
            kept = set(self.wanted)
            with suppress(Refused):
                kept |= self._driver.resolve(self.wanted, self._last_seen).keys()  # with those that they imply
            self._announce({name: value for name, value in before.items() if name not in kept}, "chip")

    def _writable_now(self, wanted: Settings | None = None) -> dict[str, Value]:
        """What is wanted, less what the chip is not yet ready for."""
        wanted, sample = self.wanted if wanted is None else wanted, self._machine.sample
        deferred = self._driver.deferred_settings(wanted, sample) if sample else set()
        return {name: value for name, value in wanted.items() if name not in deferred}

    def _present(self) -> dict[str, Value]:
        return self._driver.decode(self._machine.sample.registers if self._machine.sample else {})

    def _has_drifted(self) -> bool:
        sample, wanted = self._machine.sample, self._writable_now()
        if sample is None or (wanted, sample.registers) == self._known_to_agree:
            return False
        with suppress(Refused):  # `apply` meets the same refusal, and it becomes an alarm
            if not self._driver.writes(wanted, sample.registers):
                self._known_to_agree = wanted, sample.registers
                return False
        return True

    def _plan_restore(self, present: Settings, names: Settings) -> None:
        self._confirmed = None
        self._to_restore = {name: present[name] for name in names if present[name] is not None} | self._to_restore
        self._save(lazily=True)

    def _confirm(self) -> None:
        self._to_restore = {name: value for name, value in self._to_restore.items() if name in self._held}
        self._confirmed, self._is_starting, self._retry_at = self._writable_now(), False, -math.inf
        self._last_seen = self._machine.sample.registers if self._machine.sample else {}
        self._machine.set_alarm("settings_lost", None)
        self._save()

    def _announce_start(self, before: Settings) -> None:
        """One event for the config, and one for each author of a commanded setting that the chip had lost."""
        asked: dict[str, Value] = {}
        left = dict(before)
        by_author: dict[str | None, dict[str, Value]] = {None: {}}
        for name, value in self.wanted.items():
            author = (self._authors.get(name) or UNKNOWN_AUTHOR) if name in self._commanded else None
            by_author.setdefault(author, {})[name] = value
        for author, settings in by_author.items():
            asked |= settings
            names = set(settings)
            with suppress(Refused):
                names |= self._driver.resolve(asked, {}).keys() - self.wanted.keys()  # those that they imply
            own = {name: left.pop(name) for name in before if name in names and name in left}
            self._announce(own, author or "config", "got back what was set" if author else "was changed")
        self._announce(left, "config")

    def _announce(self, before: Settings, by: str, verb: str = "was changed") -> None:
        after = self._present()
        changes = {name: {"from": old, "to": after[name]} for name, old in before.items() if after[name] != old}
        if changes and self._machine.sample:
            told = ", ".join(f"{name} from {spoken(c['from'])} to {spoken(c['to'])}" for name, c in changes.items())
            message = f"{self._driver.config.name} {verb} by {by}: {told}"
            self._machine.events.append(
                EventDraft("change", "settings", "info", message, {"by": by, "changes": changes})
            )

    def _save(self, *, lazily: bool = False) -> None:
        commanded = {
            name: CommandedSetting(value, self._configured.get(name), self._authors.get(name))
            for name, value in self._commanded.items()
        }
        record = SettingsRecord(commanded, dict(self._to_restore)) if commanded or self._to_restore else None
        self._journal.settings.put(self._driver.config.id, record, lazily=lazily)

    def _still_valid(self, stored: Mapping[str, object]) -> dict[str, Value]:
        """The device's model, or a setting that these depend on, may have changed since they were stored."""
        valid: dict[str, Value] = {}
        order = [setting.name for setting in self._driver.settings]  # each depends only on earlier ones
        for name in sorted(stored, key=lambda name: order.index(name) if name in order else 0):
            try:
                parsed = self._driver.parse({name: stored[name]})
                self._driver.resolve({**self._configured, **valid, **parsed}, {})
            except Refused as problem:
                log.warning(f"A stored setting is dropped: {problem}", device=self._driver.config.id)
            else:
                valid |= parsed
        return valid
