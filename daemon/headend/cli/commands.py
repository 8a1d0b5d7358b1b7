"""The subcommands. Each is imported only when it is run."""

from collections.abc import Iterable
from pkgutil import resolve_name

import typer

from headend.cli.common import Version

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
    "diagnostics": "diagnostics:diagnostics",
    "scan": "scan:scan",
    "import": "schedule:import_schedule",
    "nagios": "nagios:nagios",
    "schema": "schema:schema",
    "plan": "plan:app",
    "office": "office:app",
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
        command = resolve_name(f"{__package__}.{COMMANDS[name]}")
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            command_class = resolve_name(f"{__package__}.nagios:PluginCommand") if name == "nagios" else None
            app.command(name, cls=command_class)(command)
    return app


def _options(version: Version = False) -> None:
    pass
