"""Imports headend once, and then forks a `python -m headend` for each request. `forking.py` runs it as a script.

It imports nothing from the tests, so that a fork holds only what headend itself would load.
"""

import gc
import json
import os
import pkgutil
import runpy
import socket
import sys
import time
from contextlib import suppress
from importlib import import_module

LARGEST_REQUEST = 200_000


def import_headend():
    import headend
    from headend.support.fields import Table
    from headend.support.imports import import_without

    import_without(["structlog"], {"rich", "greenlet"})  # as `headend run` does
    names = [module.name for module in pkgutil.walk_packages(headend.__path__, "headend.")]
    for name in (*names, "anyio._backends._asyncio"):
        if not name.endswith("__main__"):
            with suppress(ImportError):  # an extra may be missing
                import_module(name)
    build_models(Table)


def build_models(base):
    """pydantic would do this at their first use."""
    for model in base.__subclasses__():
        model.model_rebuild()
        build_models(model)


def serve(channel):
    """Returns only in a fork. That is a grandchild, so that the test's process adopts it and can wait for it."""
    while True:
        request, streams, _, _ = socket.recv_fds(channel, LARGEST_REQUEST, 3)
        if not request:
            os._exit(0)
        if not (child := os.fork()):
            if not (grandchild := os.fork()):
                channel.close()
                return json.loads(request), streams
            channel.send(str(grandchild).encode())
            os._exit(0)
        os.waitpid(child, 0)
        channel.send(b"adopted")
        for stream in streams:
            os.close(stream)


def become(request, streams):
    for number, stream in enumerate(streams):
        os.dup2(stream, number)
        os.close(stream)
    for number, name in enumerate(("stdin", "stdout", "stderr")):  # the old objects remember what they were opened on
        old = getattr(sys, name)
        buffering = 1 if name == "stderr" or request["env"].get("PYTHONUNBUFFERED") else -1
        new = open(number, old.mode, buffering, old.encoding, old.errors, closefd=False)  # noqa: SIM115
        setattr(sys, name, new)
        setattr(sys, f"__{name}__", new)
    os.chdir(request["cwd"])
    os.umask(request["umask"])
    os.environ.clear()
    os.environ.update(request["env"])
    time.tzset()
    sys.orig_argv, sys.argv = request["command"], request["command"][2:]


if __name__ == "__main__":
    gc.disable()
    import_headend()
    gc.freeze()
    gc.enable()
    become(*serve(socket.socket(fileno=int(sys.argv[1]))))
    runpy.run_module("headend", run_name="__main__", alter_sys=True)
