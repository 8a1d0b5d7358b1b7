"""The `headend` command."""

import atexit
import gc
import io
import os
import sys

from headend.support.errors import HeadendError
from headend.support.imports import import_without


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
    atexit.register(gc.freeze)  # collecting the modules at exit takes a fifth of a short command's time
    if sys.argv[1:2] == ["run"]:
        import_without(["shutil", "zipfile"], {"bz2", "lzma"})  # libraries import these, and the daemon unpacks nothing
    from headend.cli import common
    from headend.cli.commands import COMMANDS, build_app

    try:
        build_app(COMMANDS.keys() & sys.argv[1:2] or COMMANDS)(prog_name="headend")
    except HeadendError as error:
        common.report(error)
        sys.exit(common.exit_code(error))
