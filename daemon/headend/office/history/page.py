"""Checks a page of a site's journal, which `journal/pages.py` has made, and turns it into rows."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, TypeAdapter

from headend.config.names import IDENTIFIER
from headend.history.faults import CHIP_FAULTS
from headend.journal.pages import HAS_LINK, LINK, MAINTENANCE, MEMBER, OPENING, SERVICE
from headend.office.events import LATEST, SiteEvent, read_event
from headend.office.history.rows import ATTENTION, HEARD, Batch, change_row, event_row
from headend.support.errors import Refused
from headend.support.hours import Hours
from headend.support.payloads import to_json

Name = Annotated[str, Field(pattern=f"^{IDENTIFIER}$")]
Marked = Annotated[str, Field(pattern=f"^({IDENTIFIER}(/[a-z]{{1,16}})?)?$")]
"""A device's id, perhaps with an ending such as `/walk`."""
Clock = Annotated[float, Field(ge=0, lt=LATEST)]
Offset = Annotated[float, Field(gt=-LATEST, lt=LATEST)]
Number = Annotated[int, Field(gt=-(2**40), lt=2**40)]
LinkState = Literal["up", "down", "unknown", "undecided"]
Description = tuple[str, dict[str, str]]


def _hours(text: str) -> str:
    Hours.parse(text)
    return text


Rule = tuple[bool | Annotated[str, AfterValidator(_hours)], Annotated[str, Field(pattern=r"^\w[\w/+-]{0,63}$")] | None]


class _Opening(BaseModel):
    link: dict[Name, LinkState]
    outage: dict[Name, bool] = {}
    member: dict[Name, Description]
    service: dict[Name, Rule]
    maintenance: dict[Marked, Clock]


_VALUES: dict[str, TypeAdapter[Any]] = {
    LINK: TypeAdapter(LinkState),
    HAS_LINK: TypeAdapter(bool),
    MEMBER: TypeAdapter(Description | None),
    SERVICE: TypeAdapter(Rule),
    MAINTENANCE: TypeAdapter(Offset),
    OPENING: TypeAdapter(_Opening),
}


class Page(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    offsets: dict[Name, Offset] = {}
    more: bool = False
    simulated: bool = False
    error: str | None = None
    run: Name | None = None
    """None if there is nothing new."""
    began: Clock = 0
    ended: Clock = 0
    events: list[tuple[Clock, dict[str, Any]]] = []
    changes: list[tuple[Clock, Marked, str, Any]] = []
    bins: list[tuple[Clock, Marked, Clock, Number, Number, Number]] = []


def rows_of(page: Page, site: str, key: str, began: float, rows: Batch) -> list[SiteEvent]:
    """Adds to `rows`, and returns the events. `began` is the start of its stretch. Raises ValueError."""
    if HEARD in page.offsets or (page.run and page.run not in page.offsets):
        raise Refused("its runs cannot be right")
    rows["offsets"].append({"site": key, "offsets": page.offsets})
    if not (run := page.run):
        return []
    offset, events = page.offsets[run], []
    if not (page.began < page.ended and page.began + offset >= 0 and page.ended + offset < LATEST):
        raise Refused("its times cannot be right")
    rows["runs"].append({"site": key, "run": run, "began": began, "ended": page.ended, "wall_offset": offset})
    for clock, facts in page.events:
        if not page.began <= clock <= page.ended:
            raise Refused("its times cannot be right")
        events.append(event := read_event(facts, site, facts.get("device")))
        rows["events"].append(event_row(key, event, clock + offset, run, clock))
        if event.device and event.reason in (*CHIP_FAULTS, "acknowledged"):
            value = to_json([event.event_type, event.reason])
            rows["changes"].append(change_row(key, run, offset, clock, event.device, ATTENTION, value))
    for clock, device, kind, typed in page.changes:
        if kind in _VALUES:  # a newer daemon may have more
            checked = _VALUES[kind].validate_python(typed)
            value = checked if kind == LINK else _VALUES[kind].dump_json(checked).decode()
            rows["links" if kind == LINK else "changes"].append(
                change_row(key, run, offset, clock, device, kind, value)
            )
    for clock, device, last, glitches, errors, segments in page.bins:
        place = {"site": key, "run": run, "clock": clock, "device": device, "time": clock + offset}
        rows["bins"].append(
            {**place, "seconds": last - clock, "glitches": glitches, "errors": errors, "segments": segments}
        )
    return events
