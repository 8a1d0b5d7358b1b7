"""Refuses lock files that other people's pip could not install from. `make lock` runs it on what it has made."""

import re
import sys
from collections.abc import Iterator
from pathlib import Path

PIN = re.compile(r"(?P<name>[A-Za-z0-9][\w.-]*)(\[[\w,.-]+\])?==(?P<version>[^\s;]+)")


def objection(entry: str) -> str | None:
    """What is wrong with one line of a lock, its continuations joined."""
    if "://" in entry:
        return "names a host or a URL"
    if not entry or entry.startswith("#"):
        return None
    if not (pin := PIN.match(entry)):
        return "is a path or an option, and not name==version"
    hashes = entry.count("--hash=")
    if pin["name"].lower() == "certifi":
        return "must stay unpinned"
    if "+" in pin["version"]:
        return "has a local version, which PyPI does not accept"
    if hashes == 0:
        return "has no hash"
    # Either sign alone is common on PyPI: a post-release with an sdist and a wheel, or a release with only an sdist.
    if hashes == 1 and re.search("post|dev", pin["version"]):
        return "is a post-release or a development release with a single file, as a mirror's own rebuild is"
    return None


def objections(lock: Path) -> Iterator[str]:
    for line in lock.read_text(encoding="utf-8").replace("\\\n", " ").splitlines():
        if reason := objection(line.strip()):
            yield f"{lock.name}: {line.partition('--hash=')[0].strip()} {reason}"


if __name__ == "__main__":
    if found := [each for name in sys.argv[1:] for each in objections(Path(name))]:
        sys.exit("\n".join([*found, "These pins look local. Lock against PyPI itself, or rule out those versions."]))
