"""`headend schema`."""

import json


def schema() -> None:
    """Print the JSON Schema of the config, for editors."""
    from headend.config.json_schema import config_schema

    print(json.dumps(config_schema(), indent=2))
