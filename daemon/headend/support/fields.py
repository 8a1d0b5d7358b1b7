"""The base class and the field types of every table in the config."""

import os
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Generic, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    PlainSerializer,
    PlainValidator,
    SecretStr,
    ValidationInfo,
    WithJsonSchema,
)

from headend.support import values
from headend.support.errors import Refused
from headend.support.hours import Hours

T = TypeVar("T")


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)


@dataclass(frozen=True)
class Uncompared(Generic[T]):
    """Holds how something was written. Two configs that mean the same are still equal."""

    value: T = field(compare=False)


def one_of(options: Iterable[str]) -> BeforeValidator:
    """Marks a field whose value is one of these names, in any spelling."""
    names = tuple(options)
    return BeforeValidator(lambda value: values.choice(value, names))


def in_range(value: float, low: float, high: float, unit: str = "") -> float:
    if not low <= value <= high:
        raise Refused(f"must be from {low:.10g} to {high:.10g}{unit and ' '}{unit}, not {value:.10g}.")
    return value


def within(low: float, high: float, unit: str = "") -> AfterValidator:
    return AfterValidator(lambda value: in_range(value, low, high, unit))


def _text(value: object) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise Refused("must be text in quotes.")
    if not str(value).strip() or "\0" in str(value):
        raise Refused("cannot be empty or hold a NUL character.")
    return str(value).strip()


def _secret(value: object) -> object:
    if not isinstance(value, str | SecretStr):
        raise Refused("must be text in quotes.")
    return value


def _path(value: Any, info: ValidationInfo) -> Path:
    """A relative path starts at the config file, so that it means the same under systemd as in a shell."""
    folder: Path = (info.context or {}).get("folder", Path.cwd())
    if isinstance(value, str) and ("-----BEGIN" in value or re.search(r"[\0-\x1f]", value.strip())):
        # It is not shown: it may be a key that was pasted in place of its file's name.
        raise Refused("must be a path on one line, not a file's contents. Put one with backslashes in single quotes.")
    try:
        path = folder / Path(value if isinstance(value, Path) else os.path.expandvars(_text(value))).expanduser()
        os.fsencode(path)
        return path
    except UnicodeEncodeError as error:
        raise Refused(
            f"has a letter that this locale's encoding, {error.encoding}, lacks. Use a UTF-8 locale."
        ) from None
    except RuntimeError:
        raise Refused("starts with the home folder of an unknown user.") from None


def _flag_or_hours(value: object) -> bool | Hours:
    with suppress(Refused):
        return values.flag(value)
    return Hours.parse(value)


def _as_written(value: bool | Hours) -> bool | str:
    return value if isinstance(value, bool) else value.text


def _or_text(json_type: str) -> WithJsonSchema:
    return WithJsonSchema({"type": [json_type, "string"]})


Flag = Annotated[bool, BeforeValidator(values.flag), _or_text("boolean")]
Integer = Annotated[int, BeforeValidator(values.integer), _or_text("integer")]
GpioLine = Annotated[int, BeforeValidator(values.gpio_line), _or_text("integer")]
Number = Annotated[float, BeforeValidator(values.number), _or_text("number")]
Seconds = Annotated[float, BeforeValidator(values.seconds), _or_text("number")]
LongSeconds = Annotated[float, BeforeValidator(values.long_seconds), _or_text("number")]
Size = Annotated[int, BeforeValidator(values.size), _or_text("integer")]
Hertz = Annotated[int, BeforeValidator(values.hertz), _or_text("integer")]
Text = Annotated[str, BeforeValidator(_text)]
Secret = Annotated[SecretStr, BeforeValidator(_secret)]
FilePath = Annotated[Path, BeforeValidator(_path)]
WeeklyHours = Annotated[
    Hours, PlainValidator(Hours.parse), PlainSerializer(_as_written), WithJsonSchema({"type": "string"})
]
FlagOrHours = Annotated[bool | Hours, PlainValidator(_flag_or_hours), PlainSerializer(_as_written), _or_text("boolean")]
