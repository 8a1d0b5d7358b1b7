"""Gives each config key the docstring below it as its description, for the schema and the manual.

pydantic can do this as it defines a class, but that would cost every command a tenth of a second.
"""

import ast
import inspect
from functools import cache
from itertools import pairwise

from headend.support.fields import Table


@cache
def describe_tables() -> None:
    tables = _descendants(Table)
    for table in tables:
        found = {name: text for base in reversed(table.__mro__) if base in tables for name, text in _docstrings(base)}
        for name, field in table.model_fields.items():
            field.description = found.get(name)
    for table in tables:
        table.model_rebuild(force=True)


def _descendants(table: type[Table]) -> list[type[Table]]:
    return [each for child in table.__subclasses__() for each in (child, *_descendants(child))]


def _docstrings(table: type) -> list[tuple[str, str]]:
    (definition,) = ast.parse(inspect.getsource(table)).body
    assert isinstance(definition, ast.ClassDef)
    return [
        (ast.unparse(key.target), inspect.cleandoc(str(below.value.value)))
        for key, below in pairwise(definition.body)
        if isinstance(key, ast.AnnAssign) and isinstance(below, ast.Expr) and isinstance(below.value, ast.Constant)
    ]
