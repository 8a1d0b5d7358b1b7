"""Commands, flags and positional arguments, from `--help`; and the JSON of the commands that need no daemon."""

import json
import os
import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from tests.released.payloads import keys
from tests.support import run_headend

JSON_COMMANDS = {
    "doctor": ["--config", Path(__file__).with_name("site.toml")],
    "plan video": ["--length", "1300 ft"],
    "plan sloc": ["--length", "300 m"],
    "plan kvm": ["--length", "1200 ft", "--supply", "dual", "--crossover", "300 ft"],
}


def output(command, *arguments):
    result = run_headend(*command.split(), *arguments, env={**os.environ, "COLUMNS": "110"})
    assert result.stdout, f"headend {command} printed nothing: {result.stderr}"
    return result.stdout


def json_keys(command, *arguments):
    return list(keys(f"headend {command} --json", json.loads(output(command, *arguments, "--json"))))


def observe(folder):
    with ThreadPoolExecutor(4) as pool:
        printed = [pool.submit(json_keys, command, *arguments) for command, arguments in JSON_COMMANDS.items()]
        yield from _commands(pool, [""])
        for each in printed:
            yield from each.result()


def _commands(pool, commands):
    for command, text in zip(commands, pool.map(lambda each: output(each, "--help"), commands), strict=True):
        label = f"headend {command}".strip()
        yield label
        for place, entry in enumerate(_entries(text, "Arguments"), 1):
            yield f"{label}: argument {place} is {entry.split()[0]}{'...' if '<list' in entry else ''}"
        for entry in _entries(text, "Options"):
            flags, value = re.fullmatch(r"((?:-[\w-]+(?:, | / )?)+) ?(.*)", entry).groups()
            choices = value.strip("<>[]").split("|") if "|" in value else []
            for flag in re.findall(r"-[\w-]+", flags):
                yield f"{label} {flag} VALUE" if value else f"{label} {flag}"
                yield from (f"{label} {flag} {choice}" for choice in choices)
        yield from _commands(pool, [f"{command} {entry}".strip() for entry in _entries(text, "Commands")])


def _entries(text, heading):
    """The left column of one section of a help text."""
    section = text.partition(f"\n{heading}:\n")[2].partition("\n\n")[0]
    return re.findall(r"^  (\S.*?)(?:  |$)", section, re.MULTILINE)
