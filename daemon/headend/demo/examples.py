"""The configs that the demos start from."""

import tomllib
from importlib.resources import files

from headend.support.payloads import Json


def example(name: str) -> Json:
    return tomllib.loads(files("headend.demo").joinpath(name).read_text(encoding="utf-8"))
