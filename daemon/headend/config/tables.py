"""Validates one table, and carries on past its mistakes so that all of a file's problems are found at once."""

import json
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from headend.config.model import Config
from headend.support import limits, values
from headend.support.errors import ConfigError, Refused

TableT = TypeVar("TableT", bound=BaseModel)
Key = tuple[str | int, ...]
_LONGEST_PROBLEM = 1000  # characters
_SHOWN_OF_TOO_MANY = 20


@dataclass
class Problems:
    folder: Path
    """Where relative paths start."""
    found: dict[Key, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    """About how something was written, which the finished Config no longer shows."""
    top: type[BaseModel] = Config
    """The table of the whole file."""

    def add(self, key: Key, problem: str) -> None:
        if len(problem) > _LONGEST_PROBLEM:  # it may list every bus, and do so for every device
            problem = f"{problem[: _LONGEST_PROBLEM // 2]} ... {problem[-_LONGEST_PROBLEM // 2 :]}"
        self.found.setdefault(key, problem)
        if len(self.found) > limits.CONFIG_MISTAKES:
            stopped = f"The check stopped at the limit of {limits.CONFIG_MISTAKES:,} mistakes. These are the first."
            raise ConfigError(*self.lines()[:_SHOWN_OF_TOO_MANY], stopped)

    def under(self, *key: str) -> bool:
        return any(known[: len(key)] == key for known in self.found)

    def lines(self) -> list[str]:
        """A wrong bus comes first: it decides which keys a device may have, so other errors can follow from it."""
        keys = sorted(self.found, key=lambda key: key[-1] != "bus")
        return [f"{'.'.join(map(_key_part, key))}: {self.found[key]}" for key in keys]

    def tables(self, data: object, key: Key) -> Iterator[tuple[str, dict[str, Any]]]:
        """The named tables of a section such as [devices.*]."""
        example = f"must be a table, as in [{key[0]}.my-name]."
        if not isinstance(data, Mapping):
            self.add(key, example)
            return
        for name, table in data.items():
            if isinstance(table, Mapping):
                yield name, dict(table)
            else:
                self.add((*key, name), example)

    def pick(self, table: Mapping[str, Any], key: tuple[str, ...], known: Collection[str]) -> str | None:
        """The model or bus that the table names."""
        if not known:
            named = f" {values.quoted(table[key[-1]])}" if key[-1] in table else ""
            self.add(key, f"there is no bus{named}. Add a table such as [buses.rack1].")
        elif key[-1] not in table:
            self.add(key, f"is missing. It must be one of {', '.join(known)}.")
        elif isinstance(name := table[key[-1]], str) and name in known:
            return name
        else:
            try:
                return values.choice(str(name), known)
            except Refused as problem:
                self.add(key, str(problem))
        return None

    def validate(self, model: type[TableT], data: Mapping[str, Any], key: Key, **defaults: Any) -> TableT | None:
        """The table, with defaults or examples in place of its bad keys. None if it is invalid even then."""
        data = dict(data)
        for first_try in (True, False):
            try:
                return model.model_validate(defaults | data, context={"folder": self.folder})
            except ValidationError as failure:
                for error in failure.errors(include_url=False) if first_try else ():
                    self.add((*key, *error["loc"]), _explain(model, error, self.top))
                    name = str(error["loc"][0]) if error["loc"] else ""
                    data.pop(name, None)
                    if name in model.model_fields and (examples := model.model_fields[name].examples):
                        data[name] = examples[0]
        return None


def example_table(table: type[BaseModel], **given: object) -> BaseModel:
    """A table with all its optional tables, since some settings exist only then."""
    for name, declared in table.model_fields.items():
        for kind in (declared.annotation, *get_args(declared.annotation)):
            if isinstance(kind, type) and issubclass(kind, BaseModel):
                given[name] = example_table(kind)
        if declared.is_required():
            given.setdefault(name, None)
    return table.model_construct(None, **given)


def unknown_key(name: str, known: list[str], top: type[BaseModel] = Config) -> str:
    if name in top.model_fields and name not in known:
        return "is not a known key here. Move it to the top of the file, above the first [table]."
    return f"is not a known key.{values.suggest(name, known) or ' The keys here are: ' + ', '.join(known) + '.'}"


def _explain(model: type[BaseModel], error: ErrorDetails, top: type[BaseModel]) -> str:
    if isinstance(cause := error.get("ctx", {}).get("error"), Refused):
        return str(cause)
    name = str(error["loc"][-1])
    fields = _table_at(model, error["loc"][:-1]).model_fields
    if error["type"] == "extra_forbidden":
        return unknown_key(name, [key for key, declared in fields.items() if not declared.exclude], top)
    if error["type"] == "missing":
        examples = fields[name].examples
        shown = json.dumps(examples[0], separators=(", ", " = ")) if examples else "..."
        return f"is missing. Add {name} = {shown}"
    if error["type"] in ("model_type", "dict_type"):
        inner = _table_at(model, error["loc"])
        keys = ["key"] if error["type"] == "dict_type" else list(inner.model_fields)[:2]
        return f"must be a table, as in {name} = {{ {', '.join(f'{key} = ...' for key in keys)} }}."
    return f"{error['msg'].replace('Input should', 'must').replace('String should', 'must')}."


def _table_at(model: type[BaseModel], path: Key) -> type[BaseModel]:
    for part in path:
        if declared := model.model_fields.get(str(part)):
            options: tuple[Any, ...] = (declared.annotation, *get_args(declared.annotation))
            model = next((each for each in options if each and hasattr(each, "model_fields")), model)
    return model


def _key_part(part: str | int) -> str:
    text = str(part)
    return text if text.replace("-", "_").isidentifier() or text.isalnum() else json.dumps(text[:80])
