"""Fills the templates of the printed pages. A user's text stays text."""

import re
from datetime import UTC, datetime
from functools import cache

import jinja2

from headend.documents import TEMPLATES
from headend.history import wording
from headend.support.version import __version__
from headend.support.wording import counted

_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\u202a-\u202e\u2066-\u2069]")


def render(template: str, stylesheet_url: str | None = None, **content: object) -> str:
    """The page holds its stylesheet, unless it is given the address of one."""
    return _environment().get_template(template).render(content, stylesheet_url=stylesheet_url, version=__version__)


def local(time: float | str) -> datetime:
    """From a wall time or a timestamp."""
    return (datetime.fromisoformat(time) if isinstance(time, str) else datetime.fromtimestamp(time, UTC)).astimezone()


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(TEMPLATES),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: _UNPRINTABLE.sub(" ", value) if type(value) is str else value,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "percent": wording.percent,
        "duration": wording.duration,
        "counted": counted,
        "minute": lambda time: local(time).strftime("%Y-%m-%d %H:%M"),
        "zone": lambda time: local(time).strftime("%Z"),
    }
    return environment
