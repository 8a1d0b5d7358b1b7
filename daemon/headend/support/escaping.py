"""A template's value, written for each place where it can stand."""

import json
import re
from urllib.parse import quote


class _PercentEncoded(str):
    """It is not encoded a second time."""


class _JsonValue(str):
    """It is not encoded a second time."""


def text(value: object) -> str:
    if isinstance(value, list | tuple):
        return ", ".join(map(text, value))
    written = "" if value is None else json_value(value) if isinstance(value, bool | dict) else str(value)
    return written.encode(errors="replace").decode()  # a lone surrogate has no UTF-8 form


def percent_encoded(value: object) -> str:
    return value if isinstance(value, _PercentEncoded) else _PercentEncoded(quote(text(value), safe=""))


def json_value(value: object) -> str:
    if isinstance(value, _JsonValue):
        return value
    try:
        return _JsonValue(json.dumps(value, ensure_ascii=False, allow_nan=False).encode(errors="replace").decode())
    except (ValueError, TypeError):  # such as the label "nan", as a float
        return _JsonValue("null")


def in_json_string(value: object) -> str:
    return json_value(text(value))[1:-1]


def in_xml(value: object) -> str:
    import html  # its table of entities takes half a megabyte

    escaped = text(value) if hasattr(value, "__html__") else html.escape(text(value))  # Jinja's `escape` marks it so
    return re.sub(r"[\0-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]", " ", escaped)


def in_header(value: object) -> str:
    one_line = re.sub(r"[\0-\x1f\x7f]+", " ", text(value))
    return re.sub(r"[^ -~]+", lambda letters: quote(letters[0]), one_line)
