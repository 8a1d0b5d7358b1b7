"""Compiles wire.c or another library to preload, once for each version of it."""

import hashlib
import os
import platform
import shutil
import subprocess
import sys
from functools import cache
from importlib.util import find_spec
from pathlib import Path

SOURCE = Path(__file__).with_name("wire.c")
FLAGS = ["-O2", "-U_FORTIFY_SOURCE", "-shared", "-fPIC"]


@cache
def missing():
    """What the rig needs and this machine lacks, or None."""
    if sys.platform != "linux":
        return "Linux"
    if not shutil.which("gcc"):
        return "gcc"
    if not (find_spec("spidev") and find_spec("gpiod")):
        return "the `hardware` extra"
    return None


@cache
def library(source=SOURCE):
    digest = hashlib.sha256(source.read_bytes() + repr((FLAGS, platform.machine(), platform.libc_ver())).encode())
    built = source.with_name("__pycache__") / f"{source.stem}-{digest.hexdigest()[:16]}.so"
    if not built.exists():
        built.parent.mkdir(exist_ok=True)
        partial = built.with_suffix(f".{os.getpid()}")  # parallel workers may all be compiling it
        subprocess.run(["gcc", *FLAGS, "-o", partial, source, "-ldl"], check=True)
        partial.replace(built)
    return built
