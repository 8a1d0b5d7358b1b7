"""The docs say what the code does."""

import os
import re
import shutil
import subprocess
import sys

import pytest

from headend.chips.faults import ALARMS, LOSSES
from headend.config.json_schema import config_schema
from tests.support import ROOT
from tools import reference

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def read(page):
    return (ROOT / page).read_text(encoding="utf-8")


def examples(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", read(page), re.MULTILINE | re.DOTALL)


def python(folder, *arguments):
    """Runs with `folder` first on the path, and returns what was printed."""
    env = {**os.environ, "PYTHONPATH": str(folder), "STATE_DIRECTORY": str(folder / "state")}
    done = subprocess.run([sys.executable, *arguments], cwd=folder, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_generated_tables_are_current_and_links_lead_somewhere(page):
    text = page.read_text(encoding="utf-8")
    assert text == reference.regenerated(text), "run `make docs`"
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        linked = page.parent / target if target else page
        assert linked.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


def test_the_mqtt_reference_has_every_reason_and_severity():
    text = (ROOT / "docs/mqtt.md").read_text(encoding="utf-8")
    for reason, (severity, _) in ALARMS.items():
        assert f"| `{reason}` | {severity} |" in text
    for reason in LOSSES:
        assert f"| `{reason}` |" in text


def test_the_config_reference_has_every_table_and_spells_out_quantities():
    text = read("docs/config.md")
    for key in config_schema()["properties"]:
        assert re.search(rf"^(\| `{key}` |## `\[{key}[].])", text, re.MULTILINE), key
    for row in ('`max_age` | `"400 days"`', '`max_size` | `"500 MB"`', '`poll_interval` | `"50 ms"`'):
        assert row in text


@pytest.mark.parametrize(
    ("page", "folder", "patterns"),
    [
        ("docs/architecture.md", "daemon/headend", ["*.py", "*/__init__.py"]),
        ("tests/README.md", "tests", ["*/*.py"]),
    ],
)
def test_every_part_is_listed(page, folder, patterns):
    paths = [path.relative_to(ROOT / folder) for pattern in patterns for path in (ROOT / folder).glob(pattern)]
    parts = {path.parts[0] + "/" * (len(path.parts) > 1) for path in paths}
    assert parts
    assert {part for part in parts if f"`{part}`" not in read(page)} == set()


def test_the_simulators_example_runs(tmp_path):
    shutil.copy(ROOT / "config/minimal.toml", tmp_path / "site.toml")
    python(tmp_path, "-c", examples("docs/simulator.md", "python")[0])


def test_the_python_example_publishes_a_loss(tmp_path, broker, watcher):
    site = read("config/minimal.toml")
    (tmp_path / "site.toml").write_text(f"{site}\n[mqtt]\nport = {broker.port}\n")
    python(tmp_path, "-c", examples("docs/python.md", "python")[0])
    watcher.wait_event("gate", "loss", reason="no_signal")


def test_a_chip_can_be_added_as_the_manual_says(tmp_path):
    page = "docs/adding-a-chip.md"
    package = shutil.copytree(ROOT / "daemon/headend", tmp_path / "headend")
    for folder, source in zip(("chips", "sim"), examples(page, "python"), strict=True):
        (package / folder / "fibre.py").write_text(source)
    for table, file, statement, entry in re.findall(r"^\| `(\w+)` in `(.+)` \| `(.+)` \| `(.+)` \|$", read(page), re.M):
        with (package / file).open("a") as registry:
            registry.write(f"{statement}\n{table} |= {{{entry}}}\n")
    (tmp_path / "fibre.toml").write_text(examples(page, "toml")[0])
    assert re.search("FX100 +answers +The link is up", python(tmp_path, "-m", "headend", "doctor", "-c", "fibre.toml"))
