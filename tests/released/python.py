"""The names in python.md and simulator.md in docs/development, and the ways in which each can be called."""

import inspect
from pkgutil import resolve_name

from headend import Daemon, load_config
from headend.sim import Simulator
from tests.released.config import VALUES

NAMES = {
    "headend": "Daemon Daemon.__aenter__ Daemon.__aexit__ Daemon.reload load_config parse_config Config "
    "Config.simulated HeadendError ConfigError __version__",
    "headend.backend": "Bus Bus.attach Bus.check Bus.close Port Port.read Port.write Port.close BusConfig "
    "DeviceConfig ChipError BusError RELEASE",
    "headend.sim": "Simulator Simulator.__call__ Simulator.__getitem__ SimulatedChip SimulatedEqualizer "
    "SimulatedStandaloneEqualizer SimulatedModem SimulatedDeskew",
}
BUILT_BY_USERS = ("Daemon", "Simulator")
CHIP_MEMBERS = (
    "registers written faults tx_rate_mbps rx_rate_code tie_freeze_to_locked restore power_off power_on power_cycle "
    "cut glitch length noise swap_pair overload monochrome color no_data_link ethernet_down ethernet_10 powered"
)


def observe(folder):
    yield from _module_names()
    config = load_config(VALUES)
    yield from _attributes("Config", config)
    yield from (f"headend.Daemon().{name}" for name in ["config"] if hasattr(Daemon(config), name))
    simulator = Simulator()
    for name in ("equalizer", "standalone", "modem", "deskew"):
        device = config.devices[name]
        simulator(config.buses[device.bus]).attach(device)
        for member in CHIP_MEMBERS.split():
            if hasattr(simulator[name], member):
                yield from _member(f'simulator["{name}"].{member}', getattr(simulator[name], member))


def _module_names():
    found = {}
    for module, names in NAMES.items():
        for name in names.split():
            try:
                found[f"{module}.{name}"] = resolve_name(f"{module}:{name}")
            except AttributeError:
                continue
    errors = {label: each for label, each in found.items() if inspect.isclass(each) and issubclass(each, Exception)}
    for label, each in found.items():
        yield from _member(label, each)
    for label, error in errors.items():
        yield from (
            f"{label} is a {base}" for base, each in errors.items() if base != label and issubclass(error, each)
        )


def _member(label, value):
    yield label
    name = label.rpartition(".")[2]
    if name in BUILT_BY_USERS or (inspect.isroutine(value) and not name.startswith("__")):
        suffix = " is awaited" if inspect.iscoroutinefunction(value) else ""
        yield from (f"{label}({', '.join(call)}){suffix}" for call in _calls(inspect.signature(value)))


def _calls(signature):
    """Calls that bind, so that a renamed, moved or newly required argument loses a line, and a new option does not."""
    parameters = [each for each in signature.parameters.values() if each.name != "self"]
    required = [each for each in parameters if each.default is each.empty and each.kind != each.VAR_KEYWORD]
    for last in (None, *parameters):
        given = [each for each in parameters if each in required or each is last]
        yield [each.name if each.kind == each.POSITIONAL_ONLY else f"{each.name}=" for each in given]
    if all(each.kind != each.KEYWORD_ONLY for each in required):
        positional = [each.name for each in parameters if each.kind <= each.POSITIONAL_OR_KEYWORD]
        yield from (positional[:count] for count in range(len(required), len(positional) + 1))


def _attributes(path, value):
    if isinstance(value, dict):
        for each in value.values():
            yield from _attributes(f"{path}[]", each)
    elif type(value).__module__.startswith("headend."):
        for name, each in vars(value).items():
            if not name.startswith("_"):
                yield f"{path}.{name}"
                yield from _attributes(f"{path}.{name}", each)
