"""Reads the docstring below each config key as its description, for the schema and the manual.

pydantic can do this as it defines a class, but that would cost every command a tenth of a second.
"""

import ast
import inspect
from itertools import pairwise

from headend.support.fields import Table


def descriptions(table: type) -> dict[str, str]:
    """By key, with those that it inherits."""
    return {key: text for base in reversed(table.__mro__) if issubclass(base, Table) for key, text in _docstrings(base)}


def _docstrings(table: type) -> list[tuple[str, str]]:
    (definition,) = ast.parse(inspect.getsource(table)).body
    assert isinstance(definition, ast.ClassDef)
    return [
        (ast.unparse(key.target), inspect.cleandoc(str(below.value.value)))
        for key, below in pairwise(definition.body)
        if isinstance(key, ast.AnnAssign) and isinstance(below, ast.Expr) and isinstance(below.value, ast.Constant)
    ]
