"""Fills the templates of the printed pages. A user's text stays text."""

import re
from datetime import UTC, datetime, tzinfo
from functools import cache

import jinja2
from jinja2.runtime import Context

from headend.documents import TEMPLATES
from headend.history import wording
from headend.support.version import __version__
from headend.support.wording import counted

_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\u202a-\u202e\u2066-\u2069]")


def render(template: str, stylesheet_url: str | None = None, zone: tzinfo | None = None, **content: object) -> str:
    """The page holds its stylesheet, unless it is given the address of one."""
    return (
        _environment()
        .get_template(template)
        .render(content, stylesheet_url=stylesheet_url, site_zone=zone, version=__version__)
    )


def _local(context: Context, time: float | str) -> datetime:
    """From a wall time or a timestamp."""
    moment = datetime.fromisoformat(time) if isinstance(time, str) else datetime.fromtimestamp(time, UTC)
    return moment.astimezone(context["site_zone"])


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
        "minute": jinja2.pass_context(lambda context, time: f"{_local(context, time):%Y-%m-%d %H:%M}"),
        "zone": jinja2.pass_context(lambda context, time: f"{_local(context, time):%Z}"),
    }
    return environment
