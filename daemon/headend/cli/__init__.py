"""The `headend` command. Each subcommand imports what it needs only when it runs."""

import gc
import io
import os
import sys

import typer
from typer.models import CommandInfo

from headend.cli import (
    alarms,
    backup,
    check,
    common,
    demo,
    doctor,
    handover,
    history,
    nagios,
    plan,
    report,
    run,
    scan,
    schedule,
    schema,
    send,
    sites,
    status,
    trial,
    watch,
)
from headend.cli.common import Version, exit_code
from headend.support.errors import HeadendError

app = typer.Typer(
    help="Watches the video equalizers and coax modems of a CCTV site, and reports to MQTT.",
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
app.command()(status.status)
app.command()(sites.sites)
app.command()(watch.watch)
app.command("set")(send.set_settings)
app.command()(send.do)
app.command()(alarms.ack)
app.command()(alarms.maintenance)
app.command()(history.history)
app.command()(report.report)
app.command()(handover.handover)
app.command()(backup.backup)
app.command()(backup.restore)
app.command()(demo.demo)
app.command()(run.run)
app.command()(check.check_config)
app.command()(trial.test_output)
app.command()(doctor.doctor)
app.command()(scan.scan)
app.command("import")(schedule.import_schedule)
app.command(cls=nagios.PluginCommand)(nagios.nagios)
app.command()(schema.schema)
app.add_typer(plan.app, name="plan")


@app.callback()
def _options(version: Version = False) -> None:
    pass


def _name(command: CommandInfo) -> str:
    return command.name or getattr(command.callback, "__name__", "").replace("_", "-")


def _prepare_for_any_name() -> None:
    """A file or a pipe gets UTF-8. A terminal gets its own encoding, with escapes for the letters that it lacks."""
    if (
        sys.getfilesystemencoding() == "ascii" and "utf8" not in sys._xoptions
    ):  # arguments and paths could hold no other letters
        os.execv(sys.executable, [sys.executable, "-X", "utf8", *sys.orig_argv[1:]])
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding=stream.encoding if stream.isatty() else "utf-8", errors="backslashreplace")


def main() -> None:
    _prepare_for_any_name()
    gc.set_threshold(10_000)  # at the default of 700, collecting takes a seventh of the time that imports do
    # typer builds every command before it runs one.
    named = [each for each in app.registered_commands if [_name(each)] == sys.argv[1:2]]
    if named:
        app.registered_commands, app.registered_groups = named, []
    try:
        app(prog_name="headend")
    except HeadendError as error:
        common.report(error)
        sys.exit(exit_code(error))
