"""Config keys and their named values, from `headend schema`. values.toml has those that the schema does not list."""

import json
from pathlib import Path

from headend import load_config
from tests.released.command_line import output

VALUES = Path(__file__).with_name("values.toml")


def observe(folder):
    load_config(VALUES)
    schema = json.loads(output("schema"))
    yield from _lines(schema, "", schema)


def _lines(node, path, schema):
    if not isinstance(node, dict):
        return
    if "$ref" in node:
        yield from _lines(schema["definitions"][node["$ref"].rpartition("/")[2]], path, schema)
    for value in _named_values(node):
        yield f"{path} = {json.dumps(value)}"
    for key, child in node.get("properties", {}).items():
        below = f"{path}.{key}" if path else key
        yield below
        yield from _lines(child, below, schema)
    yield from _lines(node.get("additionalProperties"), f"{path}.*", schema)
    for child in (node.get("items"), *node.get("allOf", []), *node.get("anyOf", []), *node.get("oneOf", [])):
        yield from _lines(child, path, schema)
    if "then" in node:
        # A device's keys depend on its model: devices.<TW3801>.address
        models = _named_values(node["if"]["properties"].get("model", {}))
        for below in [f"{path.removesuffix('*')}<{model}>" for model in models] or [path]:
            yield from _lines(node["then"], below, schema)


def _named_values(node):
    own = [node["const"]] if "const" in node else node.get("enum", [])
    return [*own, *(value for each in node.get("anyOf", []) for value in _named_values(each))]
