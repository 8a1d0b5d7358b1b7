"""What all commands share: where the config comes from, and names in any locale."""

import os
import pty
import subprocess
from datetime import datetime

import pytest
import typer.main
from typer.testing import CliRunner

from headend.cli import common
from headend.cli.commands import build_app
from headend.history.times import parse_time
from tests.support import run_headend
from tests.support.daemon import headend


def commands(group):
    for command in group.commands.values():
        yield from commands(command) if hasattr(command, "commands") else [command]


def test_every_command_takes_a_config():
    without = [
        each.name
        for each in commands(typer.main.get_command(build_app()))
        if not any("--config" in p.opts for p in each.params)
    ]
    assert without == []


def test_the_option_wins_over_the_variable_and_that_over_the_installed_config(tmp_path, monkeypatch):
    def run(*arguments, variable=None):
        result = CliRunner().invoke(
            build_app(), [*map(str, arguments)], env={"HEADEND_CONFIG": variable and str(variable)}
        )
        return result.output + str(result.exception)

    monkeypatch.setattr(common, "INSTALLED_CONFIG", installed := tmp_path / "installed")
    assert "Give --config FILE, or set $HEADEND_CONFIG" in run("doctor")
    for name in ("installed", "variable", "given"):
        (tmp_path / name).write_text(f'site = "{name}"\nstate_dir = "state-of-{name}"')
    variable, given = tmp_path / "variable", tmp_path / "given"
    assert "site installed" in run("check-config")
    assert "site variable" in run("check-config", variable=variable)
    assert "site given" in run("check-config", given, variable=variable)
    assert "site given" in run("check-config", "--config", given, variable=variable)
    assert "state-of-installed" in run("history")
    assert "state-of-variable" in run("history", variable=variable)
    assert "state-of-given" in run("history", "-c", given, variable=variable)

    installed.write_text("not TOML")
    assert "--config or --site" in run("nagios")
    assert "not valid TOML" in run("nagios", variable=installed)


def test_a_name_in_an_ascii_locale(tmp_path):
    ascii_only = {**os.environ, "LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONIOENCODING": "ascii"}
    (config := tmp_path / "Süd.toml").write_text('site = "a"\nstate_dir = "Север"', encoding="utf-8")
    piped = run_headend("history", "--config", config, env=ascii_only)
    assert "Север" in piped.stderr
    assert "Traceback" not in piped.stderr

    screen, terminal = pty.openpty()
    subprocess.run(headend("history", "--config", config), env=ascii_only, stderr=terminal, check=False)
    assert rb"\u0421\u0435" in os.read(screen, 4096)
    os.close(screen)
    os.close(terminal)


@pytest.mark.parametrize(
    ("typed", "since", "until"),
    [
        ("yesterday 18:00", "2027-01-12 18:00", "2027-01-12 18:00"),
        ("Today at 6:05", "2027-01-13 06:05", "2027-01-13 06:05"),
        ("2026-11", "2026-11-01", "2026-12-01"),
        ("last month", "2026-12-01", "2027-01-01"),
        ("this month", "2027-01-01", "2027-02-01"),
        ("last week", "2027-01-04", "2027-01-11"),
    ],
)
def test_a_named_time(typed, since, until):
    now = datetime(2027, 1, 13, 12).timestamp()
    assert parse_time(typed, now) == datetime.fromisoformat(since).timestamp()
    assert parse_time(typed, now, is_end=True) == datetime.fromisoformat(until).timestamp()
