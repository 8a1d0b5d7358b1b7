"""The `[incidents]` table."""

from typing import Annotated

from pydantic import BeforeValidator

from headend.support import fields
from headend.support.errors import Refused
from headend.support.fields import Integer, Seconds, Table, Text


def _keys(keys: object) -> object:
    if isinstance(keys, str):
        return [keys]
    if not (isinstance(keys, list | tuple) and all(isinstance(key, str) for key in keys)):
        raise Refused('must be a list of label keys, such as ["bus", "power"].')
    return keys


class IncidentsConfig(Table):
    group_by: Annotated[tuple[Text, ...], BeforeValidator(_keys)] = ("bus",)
    """What devices can share: `bus`, and keys of their `labels`. With an empty list there are no incidents."""
    min_devices: Annotated[Integer, fields.within(2, 4096)] = 3
    """The fewest faults that make an incident."""
    within: Annotated[Seconds, fields.within(0, 600, "s")] = 2.0
    """How close together an incident's faults must begin. A notification waits this long, and at least 1.25 s."""
    intermittent_count: Annotated[Integer, fields.within(0, 100)] = 3
    """This many faults of one device within `intermittent_window` are told as one problem. 0 turns that off."""
    intermittent_window: Annotated[Seconds, fields.within(1, 30 * 86400, "s")] = 3600.0
    """The time within which those faults must begin."""
    steady_after: Annotated[Seconds, fields.within(0.1, 30 * 86400, "s")] = 600.0
    """The device is no longer intermittent once it has kept one state for this long."""
