"""Reads each device of a config, and writes nothing. Each bus has a thread, so a hung one holds up no other."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from typing import Any

from headend.buses.bus import load_backend
from headend.buses.poller import explained
from headend.chips.device import DeviceConfig
from headend.chips.driver import AnyDriver, Sample
from headend.chips.registry import DRIVER_TYPES, driver_for
from headend.config import BusConfig, Config
from headend.support.errors import BackendMissing, BusError, BusInUse, BusStalled, ChipError, LineInUse, WrongChip

SAMPLES = 3
"""A loose wire can pass one."""
STALL_AFTER = 3.0


@dataclass(frozen=True)
class Answer:
    """With neither a sample nor an error, the chip is one that cannot be read."""

    sample: Sample | None = None
    error: ChipError | None = None
    silent: bool = False
    """It was read, and no sample succeeded."""
    models: tuple[str, ...] = ()
    """Every model that the chip reads as."""


PreCheck = Callable[[BusConfig], None]
"""Runs once a bus is open, and before any line is driven. What it raises ends the whole probe."""


def probe(config: Config, pre_check: PreCheck | None = None) -> dict[str, Answer]:
    """By device id. Raises if another headend process has a bus or a line, or if a backend is not installed."""
    probes = [
        _BusProbe(bus, devices, pre_check)
        for name, bus in config.buses.items()
        if (devices := [device for device in config.devices.values() if device.bus == name])
    ]
    answers = {name: answer for each in probes for name, answer in each.wait().items()}
    for each in probes:
        if each.failure:
            raise each.failure
    return {name: answers[name] for name in config.devices}


class _BusProbe:
    def __init__(self, bus: BusConfig, devices: list[DeviceConfig], pre_check: PreCheck | None) -> None:
        self.failure: Exception | None = None
        self._bus, self._devices, self._pre_check = bus, devices, pre_check
        self._answers: dict[str, Answer] = {}
        self._last_progress = time.monotonic()
        # A daemon thread, because one that hangs in the kernel cannot be joined.
        self._thread = threading.Thread(target=self._run, name=f"bus {bus.name}", daemon=True)
        self._thread.start()

    def wait(self) -> dict[str, Answer]:
        while self._thread.is_alive() and (left := self._last_progress + STALL_AFTER - time.monotonic()) > 0:
            self._thread.join(left)
        stalled = BusStalled(
            f"bus {self._bus.name} has stalled: a transfer has not come back from the kernel after {STALL_AFTER:g} s."
            " Look in dmesg, and power-cycle the boards on it."
        )
        return {device.id: self._answers.get(device.id, Answer(error=stalled)) for device in self._devices}

    def _run(self) -> None:
        try:
            with ExitStack() as stack:
                for driver in self._attach_all(stack):
                    self._answers[driver.config.id] = self._probe(driver)
        except (BusInUse, LineInUse, BackendMissing) as error:
            self.failure = error
        except (ChipError, OSError) as error:
            for device in self._devices:
                self._answers.setdefault(device.id, Answer(error=explained(error)))
        except Exception as error:
            self.failure = error

    def _attach_all(self, stack: ExitStack) -> list[AnyDriver]:
        """Every select is driven inactive before the first frame, as a crash can leave one active."""
        bus = stack.enter_context(closing(load_backend(self._bus.backend)(self._bus)))
        if self._pre_check:
            self._pre_check(self._bus)
        attached = []
        for device in self._devices:
            self._last_progress = time.monotonic()
            driver = driver_for(device)
            try:
                driver.port = stack.enter_context(closing(bus.attach(device)))
                attached.append(driver)
            except (BusError, LineInUse):
                raise
            except (ChipError, OSError) as error:
                self._answers[device.id] = Answer(error=explained(error))
        return attached

    def _probe(self, driver: AnyDriver) -> Answer:
        if driver.framing and driver.framing.read_flag is None:
            return Answer()
        outcomes = [self._sample(driver) for _ in range(SAMPLES)]
        samples = [each for each in outcomes if isinstance(each, Sample)]
        errors = [each for each in outcomes if isinstance(each, ChipError)]
        if not errors:
            return Answer(samples[-1], models=(driver.config.model, *self._other_models(driver)))
        if samples:
            return Answer(error=ChipError(f"it answered only {len(samples)} of {SAMPLES} times: {errors[-1]}"))
        models = tuple(self._other_models(driver)) if isinstance(errors[-1], WrongChip) else ()
        return Answer(error=errors[-1], silent=not models, models=models)

    def _other_models(self, driver: AnyDriver) -> Iterator[str]:
        config = driver.config
        for each in DRIVER_TYPES:
            may_be_here = each is type(driver) or config.places.get("address") in each.scan_addresses
            for model in each.models if may_be_here else ():
                keys: dict[str, Any] = {**vars(config), "model": model}
                other = each(each.config_type.model_construct(**keys))
                other.port = driver.port
                if model != config.model and isinstance(self._sample(other), Sample):
                    yield model

    def _sample(self, driver: AnyDriver) -> Sample | ChipError:
        self._last_progress = time.monotonic()
        try:
            return driver.sample()
        except (BusError, BusStalled):
            raise
        except (ChipError, OSError) as error:
            return explained(error)
