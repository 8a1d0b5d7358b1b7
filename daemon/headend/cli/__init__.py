"""The `headend` command. Each subcommand imports what it needs only when it runs."""

import gc
import io
import os
import sys
from collections.abc import Iterable
from pkgutil import resolve_name

import typer

from headend.cli import common
from headend.cli.common import Version, exit_code
from headend.support.errors import HeadendError

# Each is a function, or a group, in a module of this package.
COMMANDS = {
    "status": "status:status",
    "sites": "sites:sites",
    "watch": "watch:watch",
    "set": "send:set_settings",
    "do": "send:do",
    "ack": "alarms:ack",
    "maintenance": "alarms:maintenance",
    "history": "history:history",
    "report": "report:report",
    "handover": "handover:handover",
    "backup": "backup:backup",
    "restore": "backup:restore",
    "demo": "demo:demo",
    "run": "run:run",
    "check-config": "check:check_config",
    "test-output": "test_output:test_output",
    "doctor": "doctor:doctor",
    "scan": "scan:scan",
    "import": "schedule:import_schedule",
    "nagios": "nagios:nagios",
    "schema": "schema:schema",
    "plan": "plan:app",
}


def build_app(names: Iterable[str] = COMMANDS) -> typer.Typer:
    app = typer.Typer(
        help="Watches the video equalizers and coax modems of a CCTV site, and reports to MQTT.",
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
        callback=_options,
    )
    for name in names:
        command = resolve_name(f"{__name__}.{COMMANDS[name]}")
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            command_class = resolve_name(f"{__name__}.nagios:PluginCommand") if name == "nagios" else None
            app.command(name, cls=command_class)(command)
    return app


def _options(version: Version = False) -> None:
    pass


def _prepare_for_any_name() -> None:
    """A file or a pipe gets UTF-8. A terminal gets its own encoding, with escapes for the letters that it lacks."""
    # In ASCII, arguments and paths could hold no other letters.
    if sys.getfilesystemencoding() == "ascii" and "utf8" not in sys._xoptions:
        os.execv(sys.executable, [sys.executable, "-X", "utf8", *sys.orig_argv[1:]])
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding=stream.encoding if stream.isatty() else "utf-8", errors="backslashreplace")


def main() -> None:
    _prepare_for_any_name()
    gc.set_threshold(10_000)  # at the default of 700, collecting takes a seventh of the time that imports do
    try:
        build_app(COMMANDS.keys() & sys.argv[1:2] or COMMANDS)(prog_name="headend")
    except HeadendError as error:
        common.report(error)
        sys.exit(exit_code(error))
