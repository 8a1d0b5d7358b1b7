import json
import shlex

import pytest
from typer.testing import CliRunner

from headend.cli.commands import build_app


@pytest.fixture
def run():
    return lambda command: CliRunner().invoke(build_app(), ["plan", *shlex.split(command)], catch_exceptions=False)


@pytest.fixture
def plan(run):
    """A planner's JSON, once its text has been seen to open with the same verdict."""

    def plan(command):
        text, data = run(command), run(f"{command} --json")
        assert (text.exit_code, data.exit_code) == (0, 0), text.output
        answer = json.loads(data.stdout)
        assert text.stdout.splitlines()[0] == answer["verdict"]
        assert answer["verdict"].startswith("Yes: " if answer["feasible"] else "No: ")
        assert "None" not in text.stdout.replace("None is", "")
        return answer

    return plan
