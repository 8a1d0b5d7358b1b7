"""What every planner's answer has, and how it is worded."""

import re
import textwrap
from dataclasses import asdict, dataclass
from typing import Any

from headend.support.values import FEET_PER_METRE

Row = tuple[str, str]


@dataclass(frozen=True, kw_only=True)
class Plan:
    """The field names of a plan, and of all that it holds, are the keys of `headend plan --json`."""

    feasible: bool
    verdict: str
    length_ft: float
    limit_ft: float | None
    """The longest run that anything reaches, if the datasheet gives one."""
    notes: tuple[str, ...] = ()

    def rows(self) -> list[Row]:
        return []

    def config_lines(self) -> list[str]:
        return []

    def as_data(self) -> dict[str, Any]:
        return asdict(self, dict_factory=_with_metres)

    def as_text(self) -> str:
        table = "\n".join(_wrap(f"{label:<14}", text) for label, text in self.rows())
        config = "\n".join(["For the device's table in the config:", *lines]) if (lines := self.config_lines()) else ""
        notes = "\n".join(_wrap("- ", note) for note in self.notes)
        return "\n\n".join(filter(None, (self.verdict, table, config, notes)))


def distance(feet: float) -> str:
    return f"{round(feet, 1):.15g} ft ({round(feet / FEET_PER_METRE, 1):.15g} m)"


def _wrap(lead: str, text: str) -> str:
    """A number stays on one line with its unit."""
    glue = "\N{NO-BREAK SPACE}"
    glued = re.sub(r"(?<=\d) ", glue, text)
    lines = textwrap.fill(glued, 100, initial_indent=lead, subsequent_indent=" " * len(lead), break_on_hyphens=False)
    return lines.replace(glue, " ")


def _with_metres(fields: list[tuple[str, Any]]) -> dict[str, Any]:
    data: dict[str, Any] = {}
    for key, value in fields:
        data[key] = value
        if key.endswith("_ft"):
            data[key] = None if value is None else round(value, 2)
            data[f"{key.removesuffix('_ft')}_m"] = None if value is None else round(value / FEET_PER_METRE, 2)
    return data
