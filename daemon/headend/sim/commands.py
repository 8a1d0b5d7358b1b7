"""The `simulate` command: from what a user typed to a call of a chip's method."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

from headend.support import values
from headend.support.errors import Refused

_PARSERS: dict[str, Callable[[object], Any]] = {
    "floats": lambda typed: values.choice(typed, ("low", "high")),
    "errors": lambda typed: _within(values.integer(typed), 0, 0xFFFFFF),
    "seconds": lambda typed: _within(values.seconds(typed), 0.0001, 3600, " s"),
    "length": lambda typed: f"{values.feet(typed):.0f} ft",
}


def parse(name: str, typed: object) -> Any:
    """The value of a fault's argument."""
    try:
        return _PARSERS[name](typed)
    except Refused as problem:
        raise Refused(f"{name} {problem}") from None


def simulate(faults: Mapping[str, Callable[..., None]], typed: Mapping[str, object]) -> dict[str, object]:
    """A fault takes the arguments that its method does. Returns them as they were understood."""
    given = {values.slug(key): value for key, value in typed.items()}
    if len(given) < len(typed):
        raise Refused("simulate was given one argument in two spellings.")
    if "fault" not in given:
        raise Refused(f"simulate needs fault, which is one of {', '.join(faults)}.")
    try:
        fault = values.choice(given.pop("fault"), faults)
    except Refused as problem:
        raise Refused(f"fault {problem}") from None

    parameters = inspect.signature(faults[fault]).parameters
    for name in given:
        if name not in parameters:
            raise Refused(f"{fault} takes {', '.join(parameters) or 'no arguments'}, not {values.quoted(name)}.")
    arguments = {}
    for name, parameter in parameters.items():
        if name not in given and parameter.default is parameter.empty:
            raise Refused(f"The fault {fault} needs the argument {name}.")
        arguments[name] = parse(name, given.get(name, parameter.default))
    faults[fault](**arguments)
    return {"fault": fault, **arguments}


def _within(value: float, low: float, high: float, unit: str = "") -> float:
    if not low <= value <= high:
        raise Refused(f"must be from {low} to {high}{unit}, not {value}.")
    return value
