"""What stands between a template's braces: one Jinja expression, in its sandbox. Jinja is slow to import."""

from collections.abc import Iterator
from typing import Any

from jinja2 import ChainableUndefined, TemplateSyntaxError, Undefined, nodes
from jinja2.exceptions import SecurityError
from jinja2.parser import Parser
from jinja2.sandbox import ImmutableSandboxedEnvironment

from headend.support import escaping, values
from headend.support.errors import Refused
from headend.support.payloads import Json

EXAMPLE_VALUES: Json = {
    **dict.fromkeys(("id", "time", "stamped_time", "site", "event_type", "reason", "severity", "message"), "text"),
    **dict.fromkeys(("subject", "since", "ending", "from", "to", "by", "action", "note", "until", "url"), "text"),
    **dict.fromkeys(("device", "camera", "name"), "text"),
    **dict.fromkeys(("seq", "down_seconds", "earlier"), 1),
    **dict.fromkeys(("flapping", "maintenance", "in_service", "intermittent", "reminder", "simulated", "test"), True),
    **{name: [] for name in ("devices", "alarms", "recovered", "removed", "out_of_service", "messages", "faults")},
    **{name: {} for name in ("labels", "changes", "still_down")},
}
"""Every name that a template may use, with a value of its type."""
_OF_ANY_TYPE = ("from", "to", "changes", "messages", "faults")


class _Sandbox(ImmutableSandboxedEnvironment):
    """A label is found in any letter case, as in a selector, and also if a dictionary has a method of its name."""

    def getitem(self, obj: Any, argument: Any) -> Any:
        return super().getitem(obj, _key_in(obj, argument) or argument)

    def getattr(self, obj: Any, attribute: str) -> Any:
        return obj[key] if (key := _key_in(obj, attribute)) else super().getattr(obj, attribute)


def _key_in(table: object, wanted: object) -> str | None:
    if not isinstance(table, dict) or not isinstance(wanted, str):
        return None
    return wanted if wanted in table else next((key for key in table if key.casefold() == wanted.casefold()), None)


def _plain(value: object) -> object:
    """What JSON can hold."""
    if isinstance(value, Undefined) or callable(value):
        return None
    return list(value) if isinstance(value, Iterator) else value


_SANDBOX = _Sandbox(undefined=ChainableUndefined)
_SANDBOX.globals.clear()
del _SANDBOX.filters["safe"]
_SANDBOX.filters["tojson"] = lambda value: escaping.json_value(_plain(value))
_SANDBOX.filters["urlencode"] = lambda value: escaping.percent_encoded(_plain(value))


class Expression:
    """Raises Refused. As the text may be a secret, no error quotes it."""

    def __init__(self, source: str) -> None:
        try:
            tree = nodes.Output([root := Parser(_SANDBOX, source, state="variable").parse_expression()])
            for used in tree.find_all((nodes.Filter, nodes.Test)):
                assert isinstance(used, nodes.Filter | nodes.Test)
                _check_name("filter", used.name, _SANDBOX.filters if isinstance(used, nodes.Filter) else _SANDBOX.tests)
            self._evaluate = _SANDBOX.compile_expression(source)
        except (TemplateSyntaxError, RecursionError):
            raise Refused("has a template that cannot be read.") from None
        self.names = {each.name for each in tree.find_all(nodes.Name)}
        self.labels = set(_labels(tree))
        self.last_filter = root.name if isinstance(root, nodes.Filter) else None
        for name in sorted(self.names):
            _check_name("name", name, EXAMPLE_VALUES)
        self._check_types(tree)

    def value(self, known: Json) -> object:
        """None if it needs something that this event lacks."""
        try:
            return _plain(self._evaluate({name: each for name, each in known.items() if each is not None}))
        except Exception:  # a filter can raise anything, and no event may stop the output
            return None

    def _check_types(self, tree: nodes.Node) -> None:
        for each in tree.find_all(nodes.Getattr):
            owner = EXAMPLE_VALUES[each.node.name] if isinstance(each.node, nodes.Name) else {}
            if each.attr.startswith("__") or not (isinstance(owner, dict) or hasattr(owner, each.attr)):
                raise Refused("has a template that asks a value for a part that it does not have.")
        try:
            self._evaluate(EXAMPLE_VALUES | {"labels": dict.fromkeys(self.labels, "text")})
        except Exception as error:
            # Any other failure may be due to the example, and so may one with a value whose type varies.
            if isinstance(error, TypeError | SecurityError) and self.names.isdisjoint(_OF_ANY_TYPE):
                raise Refused("has a template that cannot be worked out. Check its filters and operators.") from None


def _labels(tree: nodes.Node) -> Iterator[str]:
    for each in tree.find_all((nodes.Getattr, nodes.Getitem)):
        if isinstance(each, nodes.Getattr | nodes.Getitem) and each.node == nodes.Name("labels", "load"):
            key = each.attr if isinstance(each, nodes.Getattr) else getattr(each.arg, "value", None)
            if isinstance(key, str) and not hasattr(dict, key):
                yield key


def _check_name(kind: str, name: str, known: Json) -> None:
    if name not in known:
        raise Refused(f"has a template with an unknown {kind}.{values.suggest(name, known)}")
