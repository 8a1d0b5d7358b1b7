"""The choice of period and grouping above a report that is served."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class ReportForm:
    """The fields hold what was typed."""

    since: str
    until: str
    by: str
    groupings: Sequence[str]
