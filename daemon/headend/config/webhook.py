"""A webhook's `url`, `headers`, `json` and `body`. They are secrets, so no error shows any part of them."""

import json
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Annotated, Any

from pydantic import PlainSerializer, PlainValidator, Secret, SecretStr, WithJsonSchema

from headend.config.templates import Template, parse
from headend.support.errors import Refused

_EXAMPLES = {
    "url": '"https://vms.example/api/{{ camera }}/trigger?text={{ message }}"',
    "headers": '{ X-Site = "{{ site }}" }',
    "json": '{ text = "{{ message }}", duration = 30 }',
    "body": '"{{ name }}: {{ message }}"',
}


@contextmanager
def _with_example(key: str) -> Iterator[None]:
    try:
        yield
    except Refused as problem:
        raise Refused(f"{problem} A good example is {key} = {_EXAMPLES[key]}") from None


def url_without_templates(url: str) -> str:
    """With a letter in the place of each, so that it can be checked as any other URL."""
    with _with_example("url"):
        literals = parse(url, is_url=True).literals
        if len(literals) > 1 and not re.match(r"[^/?]*//[^/?]*[/?]", literals[0]):
            raise Refused("can have templates only in its path and its query.")
        if re.search(r"\{\{|\}\}|\{%", plain := "x".join(literals)) and " " in plain:
            raise Refused("has a template that is not closed, or lacks the space after {{ or before }}.")
        if any(re.search("%.?$", each) for each in literals[:-1]):
            raise Refused("has a % just before a template. Write it as %25.")
        return plain


def _headers(table: object) -> dict[str, str]:
    if not isinstance(table, Mapping):
        raise Refused("must be a table.")
    for name, value in table.items():
        if not re.fullmatch(r"[A-Za-z0-9!#$%&'*+.^_`|~-]+", name):
            raise Refused('has a name that no header can have. Use letters, digits and "-".')
        if name.lower() in ("content-length", "transfer-encoding", "connection"):
            raise Refused("cannot set Content-Length, Transfer-Encoding or Connection.")
        if isinstance(value, bool) or not isinstance(value, str | int):
            raise Refused("must have text in quotes for each header.")
        template = parse(str(value))
        if not re.fullmatch(r"[ -~]*", "".join(template.literals)):
            raise Refused("must have one line of ASCII for each header.")
        if template.expressions and name.lower() in ("host", "content-type"):
            raise Refused("cannot have a template in Host or Content-Type.")
    if len({name.lower() for name in table}) < len(table):
        raise Refused("has two names that differ only in letter case.")
    return {name: str(value) for name, value in table.items()}


def _json(value: object) -> object:
    if not isinstance(value, dict | list):
        raise Refused("must be a table or a list. For text, use body.")
    try:
        copy = json.loads(json.dumps(value, allow_nan=False))
    except (ValueError, TypeError):
        raise Refused("holds a date, a time, inf or nan, which JSON lacks. Put it in quotes.") from None
    list(templates_in(copy))
    return copy


def _body(text: object) -> str:
    if not isinstance(text, str):
        raise Refused("must be text in quotes. For a table, use json.")
    parse(text)
    return text


def templates_in(value: object) -> Iterator[Template]:
    """Of a text, or of all the texts in a table or a list."""
    if isinstance(value, str):
        yield parse(value)
    elif isinstance(value, dict | list):
        if isinstance(value, dict) and any("{{" in key for key in value):
            raise Refused("can have templates only in its values, not in its keys.")
        for each in value.values() if isinstance(value, dict) else value:
            yield from templates_in(each)


def content_type(headers: Mapping[str, str], body: str | None) -> str:
    is_json = body is None or re.match(r'\s*(\[\s*)?\{\s*"', body)
    usual = "application/json" if is_json else "text/plain; charset=utf-8"
    return next((value for name, value in headers.items() if name.lower() == "content-type"), usual)


def _secret(key: str, check: Callable[[object], object]) -> PlainValidator:
    def validate(value: object) -> Secret[Any]:
        with _with_example(key):
            return Secret(check(value.get_secret_value() if isinstance(value, Secret | SecretStr) else value))

    return PlainValidator(validate)


_HIDDEN = PlainSerializer(str, when_used="json")
SecretHeaders = Annotated[
    Secret[dict[str, str]],
    _secret("headers", _headers),
    _HIDDEN,
    WithJsonSchema({"type": "object", "additionalProperties": {"type": ["string", "integer"]}}),
]
SecretJson = Annotated[Secret[Any], _secret("json", _json), _HIDDEN, WithJsonSchema({"type": ["object", "array"]})]
SecretBody = Annotated[Secret[str], _secret("body", _body), _HIDDEN, WithJsonSchema({"type": "string"})]
