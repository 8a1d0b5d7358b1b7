"""`python -m tests.released` pins what is new, at a release. It never removes a line."""

import tempfile
from pathlib import Path

from tests.released import OBSERVERS, pinned, surface_file

for name, observer in OBSERVERS.items():
    with tempfile.TemporaryDirectory() as folder:
        before = pinned(name)
        after = before | set(observer.observe(Path(folder)))
    surface_file(name).write_text("".join(f"{line}\n" for line in sorted(after)), encoding="utf-8")
    print(f"{name}: {len(after - before)} new lines")
