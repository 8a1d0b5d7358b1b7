"""Whether each configured device answers, and why not. The drivers name a chip's fault, and this adds the bus's."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import groupby

from headend.chips.device import DeviceConfig
from headend.chips.driver import Signal
from headend.commissioning.probe import Answer, probe
from headend.config import BusConfig, Config, config_warnings
from headend.config.i2c import route
from headend.journal.lock import is_in_use
from headend.support.errors import HeadendError

_WRITE_ONLY = "The chip is write-only, so it cannot be checked, and nothing was sent to it. Judge it by the picture."
_VERDICTS = {True: "answers", False: "FAILED", None: "unchecked"}
_DISCONNECT = "-2"  # a PCA954x's idle_state
_SHARED = {
    "3-wire": "the supply, the ground, the level shifter, SCK and SD, and that the config's gpio is the right chip",
    "4-wire": "the supply, the ground, the level shifter, SCK, MOSI's resistor and MISO, and the config's gpio",
    "i2c": "the supply, the ground, SDA and SCL with their pull-ups, and that the config's device is the right bus",
}


@dataclass(frozen=True)
class Finding:
    id: str
    model: str
    bus: str
    answers: bool | None
    """None if that cannot be known."""
    message: str
    reason: str | None = None
    """Why it does not answer, as in an `error` event."""
    signal: str | None = None
    alarms: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Report:
    ok: bool
    """No device has failed to answer."""
    devices: list[Finding]
    hints: list[str]
    """What follows from comparing the devices of one bus."""
    warnings: list[str]

    def lines(self) -> Iterator[str]:
        width = max((len(device.id) for device in self.devices), default=0)
        first_with: dict[tuple[str, str], str] = {}
        for device in self.devices:
            start = f"{device.id:{width}}  {device.model:8}  {_VERDICTS[device.answers]:9}  "
            first = first_with.setdefault((device.bus, device.message), device.id)
            message = f"The same as {first}." if device.answers is False and first != device.id else device.message
            yield start + f"\n{' ' * len(start)}".join([message, *device.notes])
        for label, texts in (("hint", self.hints), ("warning", self.warnings)):
            for text in texts:
                yield f"{label}: {text}"
        answers = [device.answers for device in self.devices]
        yield f"Answering: {answers.count(True)}, failed: {answers.count(False)}, unchecked: {answers.count(None)}."


def examine(config: Config) -> Report:
    _require_no_daemon(config)
    answers = probe(config)
    findings = [_finding(device, config.buses[device.bus], answers[name]) for name, device in config.devices.items()]
    hints: list[str] = []
    for name, group in groupby(sorted(config.devices.values(), key=lambda each: each.bus), lambda each: each.bus):
        devices = list(group)
        hints += [*_shared_wires(config.buses[name], devices, answers), *_swapped_addresses(devices, answers)]
    hints += _connected_muxes(config)
    return Report(all(each.answers is not False for each in findings), findings, hints, config_warnings(config))


def _require_no_daemon(config: Config) -> None:
    """A daemon holds no lock on a bus that it is waiting to open again, so the bus's own lock is not enough."""
    if is_in_use(config.state_dir):
        raise HeadendError(
            f"A headend daemon is running on {config.state_dir}, and its buses are in use."
            " Stop it first (systemctl stop headend)."
        )


def _finding(device: DeviceConfig, bus: BusConfig, answer: Answer) -> Finding:
    unknown = Finding(device.id, device.model, device.bus, None, _WRITE_ONLY)
    if error := answer.error:
        return replace(unknown, answers=False, message=str(error)[:1].upper() + str(error)[1:], reason=error.reason)
    if (sample := answer.sample) is None:
        return unknown
    if bus.type == "gpio" and sample.signal is not Signal.GOOD:
        return replace(unknown, message=f"LOCKED is low. {sample.advice}", signal=sample.signal.reason)
    alarms = {reason: text for reason, text in sample.alarms.items() if text}
    notes = [f"It {text}" for text in alarms.values()]
    signal = sample.signal
    message = f"It {signal.state}. {sample.advice or signal.advice}".strip()
    message = "The link is up." if signal is Signal.GOOD else message
    return replace(unknown, answers=True, message=message, signal=signal.reason, alarms=list(alarms), notes=notes)


def _shared_wires(bus: BusConfig, devices: list[DeviceConfig], answers: dict[str, Answer]) -> Iterator[str]:
    silent = [device.id for device in devices if answers[device.id].silent]
    working = [device.id for device in devices if answers[device.id].models]
    if bus.type == "gpio" or not silent:
        return
    if working:
        yield f"Bus {bus.name} works, as {working[0]} answers. Look at the board and own wires of {', '.join(silent)}."
    elif len(silent) > 1:
        shared = _SHARED[bus.wiring if bus.type == "spi" else bus.type]
        yield f"No chip on bus {bus.name} answers properly, so suspect what they share: {shared}."


def _swapped_addresses(devices: list[DeviceConfig], answers: dict[str, Answer]) -> Iterator[str]:
    """Only configured addresses have been read, so a modem at any other stays unseen."""
    for missing in (device for device in devices if answers[device.id].models != (device.model,)):
        for other in devices:
            if "address" in other.places and answers[other.id].error and missing.model in answers[other.id].models:
                yield (
                    f"The {missing.model} at 0x{other.places['address']:02X}, the address of {other.id},"
                    f" may be {missing.id}. Check the A1 and A0 pins against the config."
                )


def _connected_muxes(config: Config) -> Iterator[str]:
    buses = [bus for bus in config.buses.values() if bus.type == "i2c" and bus.backend == "linux"]
    for mux in sorted({mux for bus in buses for mux in route(bus.device or "").muxes}):
        with suppress(OSError):  # other kinds of mux have no such file
            if (state := (mux / "idle_state").read_text().strip()) != _DISCONNECT:
                yield (
                    f"The mux {mux.name} does not disconnect when idle (its idle_state is {state}). Modems behind two"
                    " muxes then answer together, and a mux that was reset is not selected again. Add"
                    f" disconnect_on_idle to its overlay, or write {_DISCONNECT} to {mux}/idle_state."
                )
