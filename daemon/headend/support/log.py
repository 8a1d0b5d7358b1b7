"""Logs: readable on a terminal, JSON otherwise. A thread writes them, so a full pipe cannot hold up an alarm."""

import logging
import os
import queue
import sys
import threading
import time
from contextlib import suppress

import structlog
from structlog.typing import FilteringBoundLogger, Processor

GATHER_SECONDS = 0.02  # an event goes out before its log line, and a storm's lines go out together

log: FilteringBoundLogger = structlog.get_logger()
_lines: queue.Queue[str | threading.Event] = queue.Queue(10_000)


class _QueuedLogger:
    def write(self, line: str) -> None:
        with suppress(queue.Full):
            _lines.put_nowait(line)

    debug = info = warning = error = critical = exception = write


class _LibraryHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        write = log.error if record.levelno >= logging.ERROR else log.warning
        write(record.getMessage(), logger=record.name, exc_info=record.exc_info)


def configure_logging(level: str = "info") -> None:
    processors: list[Processor] = [structlog.processors.add_log_level]
    if sys.stderr.isatty():
        processors += [
            structlog.processors.TimeStamper("%H:%M:%S", utc=False),
            # The richer formatter shows local variables, and one of those could be a password.
            structlog.dev.ConsoleRenderer(
                colors="NO_COLOR" not in os.environ, exception_formatter=structlog.dev.plain_traceback, sort_keys=False
            ),
        ]
    else:
        processors += [
            structlog.processors.TimeStamper("iso"),
            structlog.processors.format_exc_info,
            structlog.processors.JSONRenderer(),
        ]
    structlog.configure(
        processors,
        wrapper_class=structlog.make_filtering_bound_logger(level),
        logger_factory=lambda *_: _QueuedLogger(),
        cache_logger_on_first_use=True,
    )
    # At every level: below warnings, libraries quote logins and URLs.
    logging.basicConfig(handlers=[_LibraryHandler()], level=logging.WARNING, force=True)
    threading.Thread(target=_write_lines, name="log", daemon=True).start()


def flush_logs() -> None:
    written = threading.Event()
    with suppress(queue.Full):
        _lines.put_nowait(written)
    written.wait(0.5)


def _write_lines() -> None:
    while True:
        batch = [_lines.get()]
        time.sleep(GATHER_SECONDS)
        batch += [_lines.get() for _ in range(_lines.qsize())]
        with suppress(OSError):
            unwritten = "".join(f"{line}\n" for line in batch if isinstance(line, str)).encode(errors="replace")
            while unwritten:
                unwritten = unwritten[os.write(2, unwritten) :]
        for flush in batch:
            if isinstance(flush, threading.Event):
                flush.set()
