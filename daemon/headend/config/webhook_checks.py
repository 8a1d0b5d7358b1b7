"""Checks a webhook's request as a whole, once each of its keys is right by itself."""

import json
import re

from headend.config.model import Config
from headend.config.tables import Problems
from headend.config.templates import body_format, fill_body
from headend.config.webhook import content_type
from headend.support import values


def check_request(config: Config, name: str, problems: Problems) -> None:
    output, key = config.outputs[name], ("outputs", name)
    if output.method == "GET" and (output.json or output.body):
        problems.add((*key, "json" if output.json else "body"), 'cannot go with method = "GET", which has no body.')
    elif output.json and output.body:
        problems.add((*key, "body"), "and json are both given. Keep one.")
    elif output.body and not _is_valid_body(output.body.get_secret_value(), output.header_templates):
        example = """body = '{"text": "{{ message }}"}'"""
        problems.add((*key, "body"), f"is sent as JSON, and is not valid JSON. A good example is {example}")
    if output.url and re.search(r"\{\{(camera|device|name|site|message)\}\}", output.url.get_secret_value()):
        problems.warnings.append(
            f"outputs.{name}.url: braces without spaces are sent as they are. For a template, write {{{{ camera }}}}."
        )
    # It is no error, as the last device with a label must be able to leave the config.
    labels = {label.casefold() for device in config.devices.values() for label in device.labels}
    for field, templates in output.templates.items():
        used = {label for template in templates for each in template.expressions for label in each.labels}
        for label in sorted(each for each in used if each.casefold() not in labels):
            problems.warnings.append(
                f"outputs.{name}.{field}: a template has a label that no device has.{values.suggest(label, labels)}"
            )


def _is_valid_body(body: str, headers: dict[str, str]) -> bool:
    if body_format(kind := content_type(headers, body)) == "json":
        try:
            json.loads(fill_body(body, kind, {}))
        except ValueError:
            return False
    return True
