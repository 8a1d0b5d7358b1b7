"""A text with `{{ … }}` in it, and how it is filled in as a URL, a header, JSON or a body."""

import json
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import zip_longest
from typing import TYPE_CHECKING

from headend.support import escaping
from headend.support.errors import Refused
from headend.support.payloads import Json

if TYPE_CHECKING:
    from headend.support.expressions import Expression

_SOURCE = r"""((?:"[^"]*"|'[^']*'|[^"'])*?)"""
_IN_TEXT = re.compile(r"\{\{" + _SOURCE + r"\}\}")
_IN_URL = re.compile(r"\{\{ " + _SOURCE + r" \}\}")  # without the spaces it is a valid URL, and stays one
_TYPED_FILTERS = ("int", "float", "tojson")


@dataclass(frozen=True)
class Template:
    literals: tuple[str, ...]
    """The text before, between and after the expressions."""
    expressions: tuple["Expression", ...]

    def fill(self, known: Json, escape: Callable[[object], str]) -> str:
        values = (escape(each.value(known)) for each in self.expressions)
        return "".join(literal + value for literal, value in zip_longest(self.literals, values, fillvalue=""))

    def places(self) -> Iterator[tuple[str, "Expression"]]:
        """Each expression, with all the literal text before it."""
        for index, expression in enumerate(self.expressions):
            yield "".join(self.literals[: index + 1]), expression


@lru_cache(maxsize=1024)
def parse(text: str, *, is_url: bool = False) -> Template:
    """Raises Refused."""
    parts = (_IN_URL if is_url else _IN_TEXT).split(text)
    literals, sources = tuple(parts[::2]), parts[1::2]
    if not is_url and any("{{" in each for each in literals):
        raise Refused("has a template that is not closed.")
    if not is_url and any(re.search(r"\{%[-+]?\s*[a-z]+\b.*%\}", each) for each in literals):
        raise Refused('cannot hold {% … %}. For a choice, write {{ "on" if event_type == "loss" else "off" }}.')
    if not sources:
        return Template(literals, ())
    from headend.support.expressions import Expression

    return Template(literals, tuple(map(Expression, sources)))


def fill_url(url: str, known: Json) -> str | None:
    """None if a segment of the path would be empty."""
    # No literal and no encoded value holds a space, so spaces can mark where the values stand.
    marked = parse(url, is_url=True).fill(known, lambda value: f" {escaping.percent_encoded(value)} ")
    address, separator, query = marked.partition("?")
    segments = []
    for segment in address.split("/"):
        filled = segment.replace(" ", "")
        if " " in segment and not filled:
            return None
        # Servers resolve "." and ".." even when they are percent-encoded.
        segments.append("_" * len(filled) if " " in segment and filled in (".", "..") else filled)
    return "/".join(segments) + separator + query.replace(" ", "")


@lru_cache(maxsize=256)
def needs_device(url: str) -> bool:
    """Whether the URL means nothing without one: it has a device's value in its path, or the camera in its query."""
    for before, expression in parse(url, is_url=True).places():
        names = {"device", "camera"} if "?" in before else {"device", "camera", "name", "labels"}
        if names & expression.names:
            from headend.support.expressions import EXAMPLE_VALUES

            of_site = EXAMPLE_VALUES | dict.fromkeys(("device", "camera", "name", "labels"))
            if not escaping.text(expression.value(of_site)):
                return True
    return False


def fill_header(value: str, known: Json) -> str:
    return parse(value).fill(known, escaping.in_header).strip()


def fill_json(value: object, known: Json) -> object:
    """Text stays text, unless it is one template whose last filter asks for another type."""
    if isinstance(value, dict):
        return {key: fill_json(each, known) for key, each in value.items()}
    if isinstance(value, list):
        return [fill_json(each, known) for each in value]
    if not isinstance(value, str):
        return value
    template = parse(value)
    if template.literals == ("", "") and template.expressions[0].last_filter in _TYPED_FILTERS:
        return json.loads(template.fill(known, escaping.json_value))
    return template.fill(known, escaping.text)


def body_format(content_type: str) -> str:
    """Such as `json`, for both application/json and application/ld+json."""
    return re.split("[/+]", content_type.partition(";")[0].strip().lower())[-1]


def fill_body(body: str, content_type: str, known: Json) -> str:
    template, kind = parse(body), body_format(content_type)
    if kind != "json":
        escapes = {"xml": escaping.in_xml, "html": escaping.in_xml, "x-www-form-urlencoded": escaping.percent_encoded}
        return template.fill(known, escapes.get(kind, escaping.text))
    is_quoted = (re.sub(r"\\.", "", before).count('"') % 2 for before, _ in template.places())
    return template.fill(
        known, lambda each: (escaping.in_json_string if next(is_quoted) else escaping.json_value)(each)
    )
