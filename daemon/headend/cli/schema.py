"""`headend schema`."""

import json

from headend.cli.common import UnusedConfig


def schema(config: UnusedConfig = None) -> None:
    """Print the JSON Schema of the config, for editors."""
    from headend.config.json_schema import config_schema

    print(json.dumps(config_schema(), indent=2))
