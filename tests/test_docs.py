"""The docs say what the code does."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import textwrap
import tomllib

import pytest
import tomlkit
import typer
import yaml

from headend.cli.commands import COMMANDS, build_app
from headend.config import config_warnings, load_config, parse_config
from headend.config.json_schema import config_schema
from tests.monitoring.conftest import Web
from tests.support import ROOT, run_headend
from tools import reference

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def read(page):
    return (ROOT / page).read_text(encoding="utf-8")


def examples(page, language):
    blocks = re.findall(rf"^ *```{language}\n(.*?)^ *```", read(page), re.MULTILINE | re.DOTALL)
    return [textwrap.dedent(block) for block in blocks]


def python(folder, *arguments, env=os.environ):
    """Runs with `folder` first on the path, and returns what was printed."""
    env = {**env, "PYTHONPATH": str(folder), "STATE_DIRECTORY": str(folder / "state")}
    done = subprocess.run([sys.executable, *arguments], cwd=folder, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_generated_tables_are_current_and_links_lead_somewhere(page):
    text = page.read_text(encoding="utf-8")
    assert text == reference.regenerated(text), "run `make docs`"
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        linked = page.parent / target if target else page
        assert linked.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_the_contents_list_every_page_and_the_readme_every_part():
    contents = read("docs/README.md")
    assert [page for page in ROOT.glob("docs/*/*.md") if f"({page.relative_to(ROOT / 'docs')})" not in contents] == []
    for part in re.findall("^## (.*)", contents, re.MULTILINE):
        assert f"[{part}](docs/README.md#" in read("README.md")


def test_the_first_steps_give_a_good_config(tmp_path):
    (tables,) = examples("docs/set-up/first-alert.md", "toml")
    (tmp_path / "site.toml").write_text(read("systemd/headend.toml") + tables, encoding="utf-8")
    checked = run_headend("check-config", tmp_path / "site.toml")
    assert (checked.returncode, checked.stderr) == (0, "")


def test_every_command_in_the_manual_has_the_options_that_it_is_shown_with():
    blocks = [block for page in PAGES for language in ("sh", "console") for block in examples(page, language)]
    text = "".join(blocks).replace("\\\n", "")
    shown = re.findall(r"^(?:\$ |sudo (?:-u headend )?)?headend ([^#>&|\n]*)", text, re.MULTILINE)
    assert len(shown) > 40
    headend = typer.main.get_command(build_app(COMMANDS))
    for line in shown:
        command, words = headend, shlex.split(line)
        while hasattr(command, "commands"):
            command = command.commands[words.pop(0)]
        known = {name for parameter in command.params for name in (*parameter.opts, *parameter.secondary_opts)}
        assert {word for word in words if word.startswith("-")} <= known, line


def test_every_example_for_an_installer_fits_into_a_config(tmp_path):
    pages = [page for page in PAGES if page.parent.name in ("set-up", "operate", "integrations")]
    texts = [text for page in pages for text in examples(page, "toml") if not text.startswith("# office.toml")]
    assert len(texts) > 20
    for name in ("http_token", "nx_password"):
        (tmp_path / name).write_text("a-long-secret")
    for text in texts:
        example = tomllib.loads(text)
        devices = {"gate": {}} | example.pop("devices", {})
        site = {"site": "depot", **example}
        site["buses"] = {"rack1": {"type": "spi", "device": "/dev/spidev0.0"}} | example.get("buses", {})
        usual = {"model": "ISL59605", "bus": "rack1", "select": 17}
        site["devices"] = {name: table if "model" in table else usual | table for name, table in devices.items()}
        (tmp_path / "site.toml").write_text(tomlkit.dumps(site), encoding="utf-8")
        assert load_config(tmp_path / "site.toml").devices.keys() == devices.keys()


def test_every_example_for_the_office_is_a_good_config(tmp_path):
    (in_container,) = (text for text in examples("docs/set-up/container.md", "toml") if "office.toml" in text)
    secrets = yaml.safe_load(read("compose.office.yaml"))["services"]["office"]["secrets"]
    for name in secrets:
        (tmp_path / name).write_text("postgresql://headend:a-long-secret@postgres/headend")
    for text in (*examples("docs/office/README.md", "toml"), in_container):
        (config := tmp_path / "office.toml").write_text(text, encoding="utf-8")
        env = os.environ | ({"CREDENTIALS_DIRECTORY": str(tmp_path)} if text == in_container else {})
        checked = run_headend("office", "check-config", "--config", config, env=env)
        assert checked.returncode == 0, checked.stderr


def test_the_config_reference_has_every_table_and_spells_out_quantities():
    text = read("docs/reference/config.md")
    for key in config_schema()["properties"]:
        assert re.search(rf"^(\| `{key}` |## `\[{key}[].])", text, re.MULTILINE), key
    for row in ('`max_age` | `"400 days"`', '`max_size` | `"500 MB"`', '`poll_interval` | `"50 ms"`'):
        assert row in text


@pytest.mark.parametrize(
    ("page", "folder", "patterns"),
    [
        ("docs/development/architecture.md", "daemon/headend", ["*.py", "*/__init__.py"]),
        ("tests/README.md", "tests", ["*/*.py"]),
    ],
)
def test_every_part_is_listed(page, folder, patterns):
    paths = [path.relative_to(ROOT / folder) for pattern in patterns for path in (ROOT / folder).glob(pattern)]
    parts = {path.parts[0] + "/" * (len(path.parts) > 1) for path in paths}
    assert parts
    assert {part for part in parts if f"`{part}`" not in read(page)} == set()


def test_the_large_racks_pass_check_config_and_carry_their_polls_when_full(tmp_path):
    decoder, expanders = (text for text in examples("docs/set-up/wiring.md", "toml") if text.startswith("site"))
    for text, count in ((decoder, 256), (expanders, 16)):
        (tmp_path / "site.toml").write_text(text, encoding="utf-8")
        checked = run_headend("check-config", tmp_path / "site.toml")
        assert (checked.returncode, checked.stderr) == (0, "")
        site = tomllib.loads(text)
        full = {f"{name}{n}": {**table, "select": n} for name, table in site["devices"].items() for n in range(count)}
        assert config_warnings(parse_config({**site, "devices": full})) == []


def test_the_simulators_example_runs(tmp_path):
    shutil.copy(ROOT / "config/minimal.toml", tmp_path / "site.toml")
    python(tmp_path, "-c", examples("docs/development/simulator.md", "python")[0])


def test_the_python_example_publishes_a_loss(tmp_path, broker, watcher):
    site = read("config/minimal.toml")
    (tmp_path / "site.toml").write_text(f"{site}\n[mqtt]\nport = {broker.port}\n")
    python(tmp_path, "-c", examples("docs/development/python.md", "python")[0])
    watcher.wait_event("gate", "loss", reason="no_signal")


@pytest.fixture
def with_fibre(tmp_path):
    """A copy of the project with the manual's example chip: two new files, and one new line."""
    driver, simulator = examples("docs/development/adding-a-chip.md", "python")
    (line,) = examples("docs/development/adding-a-chip.md", "text")
    folder = tmp_path / "project"
    for part in ("daemon/headend", "docs", "tools", "config"):
        shutil.copytree(ROOT / part, folder / part.removeprefix("daemon/"))
    (folder / "headend/chips/fibre.py").write_text(driver)
    (folder / "headend/sim/fibre.py").write_text(simulator)
    registry = folder / "headend/chips/registry.py"
    assert line.count("\n") == 1
    registry.write_text(registry.read_text().replace("\n)\n", f"\n{line})\n", 1))
    return folder


def test_a_new_chip_has_its_own_loss_alarm_and_metric(with_fibre, daemon, watcher):
    site, web = tomllib.loads(examples("docs/development/adding-a-chip.md", "toml")[0]), Web()
    daemon.config |= {"buses": site["buses"], "devices": site["devices"], "http": {"listen": f"127.0.0.1:{web.port}"}}
    daemon.add_to_path(with_fibre)
    daemon.start(watcher)
    watcher.wait_state("tower", link="locked")
    watcher.do("tower", "simulate", fault="overheat")
    watcher.wait_event("tower", "error", reason="overheated", severity="minor")
    assert web.metric("light", device="tower") == 12
    watcher.do("tower", "simulate", fault="cut")
    watcher.wait_event("tower", "loss", reason="no_light", message="tower lost its light")
    problems = watcher.wait_state("tower", condition="down")["problems"]
    shown = [(each["title"], each["advice"]) for each in problems]
    assert shown == [("No light", "Check the fibre."), ("Overheated", "Check the fan.")]


def test_a_new_chip_is_found_by_scan_and_passes_doctor(with_fibre, rig):
    rig.modem(1, 0x1C, receiver=True)
    rig.modem(1, 0x1D).reg[:3] = [0xF1, 0xC1, 0]  # an FX100, where a modem could be
    found = python(with_fibre, "-m", "headend", "scan", "--i2c", rig.dev / "i2c-1", env=rig.env)
    models = {name: table["model"] for name, table in tomllib.loads(found)["devices"].items()}
    assert models == {"modem1-1c": "TW3811", "fibre1-1d": "FX100"}
    (with_fibre / "found.toml").write_text(found)
    report = python(with_fibre, "-m", "headend", "doctor", "-c", "found.toml", env=rig.env)
    assert re.search("FX100 +answers +The link is up", report)


def test_a_new_chip_gets_its_rows_in_the_manual(with_fibre):
    python(with_fibre, "tools/reference.py")
    for page, row in (
        ("reference/mqtt.md", "| `no_light` | the fibre has no light | `loss_after` |"),
        ("reference/mqtt.md", "| `overheated` | minor |"),
        ("integrations/monitoring.md", "| `headend_light` |"),
        ("reference/chips.md", "| `address` | required | 0x18 to 0x1F. |"),
        ("reference/chips.md", "| `gain` | Gain | `low`, `high` | `low` | 0x02[0] |"),
    ):
        assert row in read(with_fibre / "docs" / page)
