"""What a release has promised, as lines of text in surface/, and the observers that find those lines today.

An observer takes an empty folder, and yields lines. It sees headend as its users do, and imports only public names.
"""

from pathlib import Path

from tests.released import command_line, config, python, running

OBSERVERS = {"command_line": command_line, "config": config, "python": python, "running": running}


def surface_file(name):
    return Path(__file__).with_name("surface") / f"{name}.txt"


def pinned(name):
    return set(surface_file(name).read_text(encoding="utf-8").splitlines())
