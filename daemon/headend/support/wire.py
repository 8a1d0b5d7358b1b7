"""The payloads, described once: mypy checks what the daemon builds, and pydantic what a client reads.

A client may meet an older daemon or a newer one. A key with a `_default` is filled in where it is left out, one that
is `NotRequired` stays out, and one that is not named here is kept. So a new key needs one of the two marks, and a word
that may gain values is a `str`. No client relies on a key that is `Unchecked`, so any value of it is passed on.
"""

from datetime import datetime
from typing import Annotated, Any, Literal, NotRequired

from pydantic import AfterValidator, ConfigDict, Field, with_config
from pydantic import SkipValidation as Unchecked
from typing_extensions import TypedDict  # before Python 3.12, pydantic cannot read that of `typing`


def _default(value: object) -> Any:
    return Field(default=value)


def _with_zone(stamp: str) -> str:
    if datetime.fromisoformat(stamp).tzinfo is None:
        raise ValueError("has no time zone")
    return stamp


Timestamp = Annotated[str, AfterValidator(_with_zone)]


@with_config(ConfigDict(extra="allow"))
class Payload(TypedDict):
    """By itself, it stands for keys that cannot be named here, such as a chip's readings."""


class Listing(Payload):
    """One entry of `devices`."""

    id: str
    name: str
    model: str
    kind: str
    bus: Annotated[str | None, _default(None)]
    labels: Annotated[dict[str, str], _default({})]
    in_service: NotRequired[bool]
    """It is there only for a spare, as false."""


class Acknowledgement(Payload):
    by: str
    time: NotRequired[Unchecked[str]]
    note: NotRequired[Unchecked[str | None]]


class Maintenance(Payload):
    until: str
    by: NotRequired[Unchecked[str]]
    note: NotRequired[Unchecked[str | None]]


_From = TypedDict("_From", {"from": NotRequired[Unchecked[str]]})


class PlannedMaintenance(Maintenance, _From):
    pass


class WalkTest(Payload):
    by: str
    time: str


class Problem(Payload):
    reason: str
    severity: str
    title: str
    advice: Annotated[str, _default("")]
    since: Annotated[str | None, _default(None)]


class ChipState(Payload):
    """The part of a state that samples give. It also has the chip's readings."""

    link: str
    up: Literal[0, 1] | None
    reason: Annotated[str | None, _default(None)]
    alarms: list[str]
    glitches: int
    settings: NotRequired[Unchecked[dict[str, Any]]]


class Muted(Payload):
    maintenance: Annotated[Maintenance | None, _default(None)]
    planned_maintenance: Annotated[PlannedMaintenance | None, _default(None)]
    in_service: Annotated[bool, _default(True)]


class Attention(Muted):
    """The part of a state that people give."""

    acknowledged: Annotated[Acknowledgement | None, _default(None)]
    walk_test: NotRequired[Unchecked[WalkTest | None]]


class State(ChipState, Attention):
    since: str
    condition: Annotated[str, _default("")]
    """An older daemon gives neither this nor `problems`. `SiteView.state` fills them in."""
    problems: Annotated[list[Problem], _default([])]


class Incident(Payload):
    """One entry of `incidents`."""

    since: str
    message: str
    acknowledged: Annotated[Acknowledgement | None, _default(None)]
    maintenance: Annotated[bool, _default(False)]
    subject: NotRequired[Unchecked[str]]
    advice: NotRequired[Unchecked[str]]
    devices: NotRequired[Unchecked[list[str]]]


class Failure(Payload):
    time: str
    cause: str


class Output(Payload):
    backlog: int
    last_success: Annotated[str | None, _default(None)]
    last_failure: Annotated[Failure | None, _default(None)]
    failing: Annotated[bool, _default(False)]


class Counts(Payload):
    devices: Annotated[int, _default(0)]
    up: int
    down: int
    unknown: int
    alarmed: NotRequired[Unchecked[int]]
    maintenance: NotRequired[Unchecked[int]]
    out_of_service: NotRequired[Unchecked[int]]
    incidents: Annotated[int | None, _default(None)]
    alarms: list[str]


class Delivery(Payload):
    acknowledged_alarms: Annotated[dict[str, Acknowledgement] | None, _default(None)]
    outputs: Annotated[dict[str, Output] | None, _default(None)]


class Mark(Payload):
    simulated: NotRequired[Annotated[bool, _default(False)]]


class Summary(Counts, Delivery, Mark):
    time: Timestamp


class Info(Payload):
    version: str
    started: Annotated[str | None, _default(None)]
    config_hash: Annotated[str | None, _default(None)]
    clock_synced: Annotated[bool | None, _default(None)]
    disk_free_mb: Annotated[int | None, _default(None)]
    cpu_celsius: Annotated[float | None, _default(None)]
    simulated: NotRequired[Unchecked[bool]]


class Event(Payload):
    """It also has the details of its kind."""

    id: str
    seq: int
    time: Timestamp
    site: NotRequired[Unchecked[str]]
    device: str | None
    event_type: str
    reason: NotRequired[Unchecked[str | None]]
    severity: NotRequired[Unchecked[str]]
    message: str


class Result(Payload):
    status: str
    transaction: NotRequired[str | int | None]
    data: NotRequired[dict[str, Any]]
    warnings: NotRequired[list[str]]
    error: NotRequired[str]


def failed(error: object) -> Result:
    return {"status": "error", "error": str(error)}
